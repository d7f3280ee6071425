"""The doubts of a run: those that were raised along the way, and those that its counts raise."""

from collections.abc import Callable
from typing import Any

from ...connectors.doubts import Doubts
from ..reporting.doubts import Doubt, counted
from .stage import Saved, Stage

_ENOUGH_ROWS = 1000  # for a share of them to be worth announcing


class Doubting(Stage):
    """`counts` gives the rows by their fate, and those that a shared node met far too late."""

    def __init__(
        self, doubts: Doubts, counts: Callable[[], tuple[dict[str, int], int]], drops_late: bool
    ) -> None:
        self._doubts, self._counts, self._drops_late = doubts, counts, drops_late
        self._announced: set[str] = set()

    def listed(self) -> list[Doubt]:
        """Causes come before the counts that they led to. It is safe from any thread."""
        return [*self._doubts.listed(), *counted(*self._counts(), self._drops_late)]

    def announce_counts(self) -> None:
        """Announce each kind of count when it first grows too large to ignore."""
        rows, far_behind = self._counts()
        for doubt in counted(rows, far_behind, self._drops_late):
            if doubt["kind"] not in self._announced and rows["read"] >= _ENOUGH_ROWS:
                self._announced.add(doubt["kind"])
                self._doubts.announce(f"doubt: {doubt['text']}")

    def snapshot(self) -> dict[str, Any]:
        return {"doubts": self._doubts.snapshot()}

    def restore(self, saved: Saved) -> None:
        self._doubts.restore(saved.get("doubts", ()))
