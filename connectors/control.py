"""What a run shares with its connectors: a voice, its doubts, a compiler, and the stop request."""

import time
from collections.abc import Callable

from .doubts import Doubts

Compiler = Callable[..., Callable[..., int]]
"""Takes a function of arrays and their kinds. Connectors work without one, only more slowly."""


class Control:
    def __init__(self, tell: Callable[[str], None] = lambda _: None) -> None:
        self.tell, self.doubts = tell, Doubts(tell)
        self.compiler: Compiler | None = None
        self.is_resumable = False
        """Whether a later run can carry on from this one's checkpoints."""
        self._stopped_at: float | None = None

    def stop(self) -> None:
        """Ask everything to finish. Safe in a signal handler, and from any thread."""
        if self._stopped_at is None:
            self._stopped_at = time.monotonic()

    def is_stopping(self, grace: float = 0.0) -> bool:
        """Whether a stop was asked for, at least `grace` seconds ago."""
        return self._stopped_at is not None and time.monotonic() >= self._stopped_at + grace
