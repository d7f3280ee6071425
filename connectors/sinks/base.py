"""What every sink does."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..batch import Batch
from ..control import Control
from ..errors import DataError, ReaderGone
from ..options import SinkOptions


class Sink(ABC):
    def __init__(self, options: SinkOptions, control: Control) -> None:
        self.options, self.control = options, control
        self.name = "standard output" if options.uri == "-" else options.uri
        self.written = self.dropped = 0

    @abstractmethod
    def open(self, position: Any) -> None:
        """Start afresh, or go back to a position and discard what was written after it."""

    @abstractmethod
    def write(self, batch: Batch) -> None:
        """The first batch may have no rows; it still shows the columns."""

    def drop(self, rows: int) -> None:
        if rows and not self.dropped and not self.control.is_stopping():
            self.control.tell(f"{self.name} is too slow or has no reader; dropped rows are counted")
        self.dropped += rows

    def commit(self) -> Any:
        """Make all that was written safe from a crash, and return the position after it."""
        return None

    @abstractmethod
    def close(self, is_complete: bool) -> None:
        """`is_complete` says that the source came to its end."""


@contextmanager
def writing(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise ReaderGone(f"{name} was closed by its reader") from None
    except OSError as error:
        raise DataError(f"cannot write {name}: {error.strerror or error}") from None
