"""What every sink does."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..batch import Batch
from ..control import Control
from ..errors import DataError, ReaderGone
from ..options import SinkOptions

_WAITING_SECONDS = 0.7  # after a stop, for a reader that is behind
_WRITING_SECONDS = 1.3  # for one that keeps up
_LEAST_SHARE = 0.3  # of those, for a sink that got its rows only long after the stop


class Patience:
    """How long a sink goes on with its last rows once the run has been asked to stop."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self._noticed_at: float | None = None

    def has_run_out(self, is_behind: bool, extra: float = 0.0) -> bool:
        """Whether a stopping run has waited long enough for the reader.

        `is_behind` says that the reader has no room, and `extra` adds seconds.
        """
        if not self._control.is_stopping():
            return False
        self._noticed_at = self._noticed_at or time.monotonic()
        allowed = (_WAITING_SECONDS if is_behind else _WRITING_SECONDS) + extra
        has_had_turn = time.monotonic() > self._noticed_at + _LEAST_SHARE * allowed
        return has_had_turn and self._control.is_stopping(allowed)


class Sink(ABC):
    """A run opens it, writes, and finishes and closes it. A checkpoint settles and commits it."""

    keeps_undelivered = False
    """Whether rows that a stop leaves undelivered go in the position, as they cannot come again."""

    def __init__(self, options: SinkOptions, control: Control) -> None:
        self.options, self.control = options, control
        self.name = "standard output" if options.uri == "-" else options.uri
        self.written = self.dropped = 0
        self.patience = Patience(control)

    @abstractmethod
    def open(self, position: Any) -> None:
        """Start afresh, or go back to a position and discard what was written after it."""

    @abstractmethod
    def write(self, batch: Batch) -> None:
        """Write some rows. The first batch may have no rows; it still shows the columns."""

    def drop(self, rows: int) -> None:
        if rows and not self.dropped and not self.control.is_stopping():
            self.control.tell(f"{self.name} is too slow or has no reader; dropped rows are counted")
        self.dropped += rows

    def finish(self, is_complete: bool) -> None:  # noqa: B027
        """Deliver what is still on its way, before the last checkpoint. No row follows."""

    def settle(self) -> bool:
        """Say whether a checkpoint may pass every row: each is delivered, or in the position."""
        return True

    def commit(self) -> Any:
        """Make all that was written safe from a crash, and return the position after it."""
        return None

    @abstractmethod
    def close(self, is_complete: bool) -> None:
        """Flush and close. `is_complete` says that the source came to its end."""

    def _doubt_delivery(self, rows: int) -> None:
        """Raise the doubt that some rows were not delivered.

        Call it on closing, after the last checkpoint, since resuming makes it untrue.
        """
        if rows:
            self.control.doubts.add(
                "undelivered",
                f"The run ended before a reader of {self.name} had taken every row. Up to "
                f"{rows:,} did not reach it, and count as dropped. With --checkpoint, the next run "
                "sends them.",
                subject=self.options.uri,
            )


@contextmanager
def writing(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise ReaderGone(f"{name} was closed by its reader") from None
    except OSError as error:
        raise DataError(f"cannot write {name}: {error.strerror or error}") from None
