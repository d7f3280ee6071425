"""What every source does."""

from abc import ABC, abstractmethod
from typing import Any

from ..batch import Batch, Delivery
from ..control import Control
from ..options import SourceOptions
from ..parsing.converter import Converter
from ..parsing.names import Request

Position = dict[str, Any]
UNBOUND_RECORDS = 20
"""A live feed may open with greetings, so a missing column is an error only after this many."""


class Source(ABC):
    is_live = False
    """Whether rows arrive in their own time."""
    can_rewind = False
    """Whether reading can start again from a position."""

    def __init__(self, options: SourceOptions, request: Request, control: Control) -> None:
        self.options, self.request, self.control = options, request, control
        self.name = "standard input" if options.uri == "-" else options.uri
        self.converter: Converter | None = None  # set once the first rows have been seen
        self.last_seq: int | None = None  # of the whole stream, if its end said so

    @abstractmethod
    def open(self, position: Position | None) -> None:
        """A source that is not live has its converter after this."""

    @abstractmethod
    def read(self, most: int, wait: float) -> Delivery | None:
        """About `most` rows at most: an empty delivery after `wait` seconds, or None at the end."""

    @abstractmethod
    def close(self) -> None: ...

    def empty(self) -> Batch:
        """A batch with the columns that it gives and no rows, once there is a converter."""
        assert self.converter is not None
        return self.converter.empty()

    def position(self) -> Position | None:
        """The place after all that was read."""
        return None

    def progress(self) -> tuple[int, int] | None:
        """Bytes done and bytes in all."""
        return None
