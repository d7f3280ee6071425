"""What every stage of a run does, and how a batch goes down a line of them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ...connectors.batch import Batch
from ..engine.engine import Engine

Saved = Mapping[str, Any]


class Beat(Batch):
    """One row with a time and no values, by which the clock moves on while a feed is quiet."""


class Release(Batch):
    """An empty batch that tells the clock stage that it has waited long enough for more rows."""


class Stage:
    """Takes a batch and gives batches. As it stands it passes all on, and has no state."""

    def watch(self, engine: Engine) -> list[str]:
        """Meet the graph, and name the outputs that this stage needs."""
        return []

    def start(self, blank: Batch) -> Batch:
        """Learn the columns from a batch with no rows, and give the next stage its own."""
        return blank

    def take(self, batch: Batch) -> Iterable[Batch]:
        """Take a batch, and give those for the next stage.

        The batch may be a `Beat` or a `Release`, or empty after a read that brought nothing.
        """
        return (batch,)

    def finish(self, is_complete: bool) -> Iterable[Batch]:
        """Give all that is held, since no run will carry on. The source may have been stopped."""
        return ()

    def snapshot(self) -> dict[str, Any]:
        """This stage's entries in a checkpoint."""
        return {}

    def restore(self, saved: Saved) -> None:
        """Take this stage's entries from a checkpoint, before anything is opened."""

    def close(self, is_complete: bool) -> None:
        """Let go of files and sockets. It is called however the run ends."""


def push(batches: Iterable[Batch], line: Sequence[Stage], place: int = 0) -> None:
    """Send each batch to the end of the line before the next is made, so an error loses none."""
    for batch in batches:
        if place < len(line):
            push(line[place].take(batch), line, place + 1)
