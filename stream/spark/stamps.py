"""Spark reads files side by side, so it cannot mend a clock. It finds out whether one needs it."""

from collections.abc import Iterable

from ...connectors.batch import Batch
from ...connectors.doubts import Doubts
from ...connectors.parsing.dial import Dial
from ..engine.engine import Engine
from ..errors import RunError
from ..running.beats import apart, are_beats
from ..running.clock.scanning import WINDOW
from ..running.clock.stage import Clock
from ..running.stage import push


class StampCheck:
    """Raises a RunError at the first stamp that one process would change."""

    def __init__(self, dial: Dial | None, engine: Engine) -> None:
        self.doubts = Doubts(lambda _: None)
        self.clock = Clock(self.doubts)
        if dial is not None:
            self.clock.set(dial, engine)

    def see(self, batch: Batch) -> None:
        for part in apart(batch):
            self._require_unchanged(self.clock.take(part))

    def finish(self, is_complete: bool) -> None:
        self._require_unchanged(self.clock.finish(is_complete))

    def _require_unchanged(self, batches: Iterable[Batch]) -> None:
        push(batches, [])
        if self.clock.has_mended:
            causes = (doubt["text"].partition(". ")[0] for doubt in self.doubts.listed())
            cause = next(causes, "The local time passes through an hour that comes twice")
            raise RunError(
                f"Spark cannot mend a clock, and this one needs it. {cause}. Run it in one "
                "process, or set time.mend=false to take the stamps as they are."
            )


def edges(batch: Batch) -> Batch:
    """The times and keys of a batch's first and last rows, which show how it meets the others."""
    rows = batch[~are_beats(batch)] if batch.present else batch
    rows = Batch({name: rows.columns[name] for name in ("time", "key") if name in rows.columns})
    if len(rows) <= 4 * WINDOW:
        return rows
    return Batch.join([rows[: 2 * WINDOW], rows[-2 * WINDOW :]])
