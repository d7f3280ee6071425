"""The account of every row that did not simply go through."""

from typing import Any

from ...connectors.batch import Batch, Labels, Reject
from ...connectors.control import Control
from ...connectors.sinks.base import Sink
from ...connectors.wording import amount
from ..errors import RunError
from .stage import Saved, Stage

_SHOWN = 5
_KEPT = 20
_SAVED = ("read", "rejected", "lost", "examples")


class Ledger(Stage):
    """The stage that counts rows and keeps the rejects.

    It saves the doubts with the counts. `sink` keeps the rejects.
    """

    def __init__(self, control: Control, sink: Sink | None = None) -> None:
        self.read = self.rejected = self.lost = self.filtered = 0
        self.examples: list[dict[str, str]] = []
        self._tell, self._doubts, self._sink, self._shown = control.tell, control.doubts, sink, 0

    def start(self, blank: Batch) -> Batch:
        self.reject([])
        return blank

    def reject(self, rejects: list[Reject], quietly: bool = False) -> None:
        self.rejected += len(rejects)
        for reject in rejects[: _KEPT - len(self.examples)]:
            self.examples.append({"place": reject.place, "cause": reject.cause})
        for reject in rejects[: 0 if quietly else _SHOWN + 1 - self._shown]:
            self._shown += 1
            if self._shown <= _SHOWN:
                self._tell(f"rejected {reject.place}: {reject.cause}")
            else:
                self._tell("further rejects are only counted; --rejects FILE keeps them all")
        if self._sink:
            cells = {
                n: [_valid(getattr(r, n)) for r in rejects] for n in ("place", "cause", "text")
            }
            self._sink.write(Batch({name: Labels.of(texts) for name, texts in cells.items()}))

    def require_mostly_good(self, share: float) -> None:
        if self.rejected > share * (self.read + self.rejected):
            first = self.examples[0]
            types = self._said("mixed_messages") or self._said("unpriced_messages")
            total, verb = self.read + self.rejected, "was" if self.rejected == 1 else "were"
            raise RunError(
                f"{self.rejected:,} of {amount(total, 'row')} {verb} rejected, so the "
                f"data is probably not being read as it should. The first was {first['place']}: "
                f"{first['cause']}. `driftline inspect` shows how it is read; rejects.max_share "
                f"sets how much to tolerate. {types}".rstrip()
            )

    def require_rows(self, share: float) -> None:
        """Fail if too many rows of a whole source were rejected, or if all were left out."""
        self.require_mostly_good(share)
        if self.filtered and not self.read:
            raise RunError(self._said("no_row_selected") or "source.where selects no row")

    def _said(self, kind: str) -> str:
        return next((one["text"] for one in self._doubts.listed() if one["kind"] == kind), "")

    def snapshot(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in (*_SAVED, "filtered")}
        return {"ledger": counts, "doubts": self._doubts.snapshot()}

    def restore(self, saved: Saved) -> None:
        for name in _SAVED:
            setattr(self, name, saved["ledger"][name])
        self.filtered = saved["ledger"].get("filtered", 0)
        self._doubts.restore(saved.get("doubts", ()))


def _valid(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
