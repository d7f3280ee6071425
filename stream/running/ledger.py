"""The account of every row that did not simply go through."""

from collections.abc import Callable, Mapping
from typing import Any

from ...connectors.batch import Batch, Labels, Reject
from ..errors import RunError

_SHOWN = 5
_KEPT = 20


class Ledger:
    def __init__(self, tell: Callable[[str], None]) -> None:
        self.read = self.rejected = self.lost = 0
        self.examples: list[dict[str, str]] = []
        self._tell, self._shown = tell, 0

    def reject(self, rejects: list[Reject], quietly: bool = False) -> Batch:
        """Count rejects, and return them as rows for the rejects file."""
        self.rejected += len(rejects)
        for reject in rejects[: _KEPT - len(self.examples)]:
            self.examples.append({"place": reject.place, "cause": reject.cause})
        for reject in rejects[: 0 if quietly else _SHOWN + 1 - self._shown]:
            self._shown += 1
            if self._shown <= _SHOWN:
                self._tell(f"rejected {reject.place}: {reject.cause}")
            else:
                self._tell("further rejects are only counted; --rejects FILE keeps them all")
        fields = ("place", "cause", "text")
        return Batch(
            {name: Labels.of([_valid(getattr(r, name)) for r in rejects]) for name in fields}
        )

    def require_mostly_good(self, share: float) -> None:
        if self.rejected > share * (self.read + self.rejected):
            first = self.examples[0]
            raise RunError(
                f"{self.rejected:,} of {self.read + self.rejected:,} rows were rejected, so the "
                f"data is probably not being read as it should. The first was {first['place']}: "
                f"{first['cause']}. `driftline inspect` shows how it is read; rejects.max_share "
                "sets how much to tolerate."
            )

    def snapshot(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("read", "rejected", "lost", "examples")}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name in self.snapshot():
            setattr(self, name, saved[name])


def _valid(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
