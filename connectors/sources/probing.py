"""A look at both ends of each part, from which to decide in what order the parts are read."""

import contextlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import structs

from ..batch import Batch, Delivery
from ..control import Control
from ..errors import DataError, OptionError
from ..formats.base import FEW_ROWS
from ..options import SourceOptions
from ..parsing.converter import Converter
from ..parsing.names import ENGINE, Request
from .base import Position, Source
from .direction import Direction, times_of
from .files import Reader
from .parts import Part, Shelf
from .reader import StreamReader, naming

_END_ROWS = FEW_ROWS - 1  # so that a look needs no block reader
_BLOCK_ROWS = 2**16
_MOST_REJECTS = 10_000  # before a first row
_DAY = 86_400 * 10**9
_PRICES = ("price", "bid", "ask")
_MIX = np.int64(0x9E3779B97F4A7C15 - 2**64)


@dataclass
class Edge:
    """The rows at one end of a part, from the outermost inwards."""

    time: float  # of the outermost that has no wild stamp
    near_time: float  # typical of the outermost few, and so not that of a row out of order
    inner_time: float
    marks: Any  # a hash of each
    price: float  # a typical one near the end; NaN if there is none
    price_range: float


@dataclass
class Glimpse:
    """What a part's ends show. It has no edges if it has no times, or cannot be read."""

    part: Part
    error: DataError | OptionError | None = None
    shape: list[str] = field(default_factory=list)
    has_rows: bool = False
    direction: tuple[int, int] = (0, 0)  # steps forward and back
    is_backward: bool = False
    keys: frozenset[Any] = frozenset()  # some of them
    edges: tuple[Edge, Edge] | None = None  # in the order of the file

    @property
    def oldest(self) -> Edge:
        assert self.edges
        return self.edges[1 if self.is_backward else 0]

    @property
    def newest(self) -> Edge:
        assert self.edges
        return self.edges[0 if self.is_backward else 1]

    @property
    def start(self) -> float:
        return self.oldest.time

    @property
    def end(self) -> float:
        return self.newest.time


class Prober(Source):
    """Reads parts as their source would, but unfiltered, and tells nobody what it meets."""

    def __init__(self, options: SourceOptions, request: Request, shelf: Shelf) -> None:
        quiet = structs.replace(options, where=None, follow=False)
        super().__init__(quiet, request, Control())
        self._shelf = shelf
        self._names: list[str] = []
        self._model: StreamReader | None = None  # which saves a survey of each file like it

    def open(self, position: Position | None) -> None:
        pass

    def read(self, most: int, wait: float) -> Delivery | None:
        return None

    def close(self) -> None:
        pass

    def glimpse(self, part: Part, needs_end: bool = True) -> Glimpse:
        """Look at the ends of a file.

        The end is looked at only if it is needed, or the start runs backwards.
        """
        found = Glimpse(part)
        try:
            with self._reading(part) as reader, naming(part.name):
                if reader.converter is not None:
                    found.shape = reader.converter.shape
                    self._look(reader, reader.converter, found, needs_end)
        except (DataError, OptionError) as error:
            found.error = error
        return found

    def converter_of(self, part: Part) -> Converter | None:
        """How a part would be read, if it can be."""
        with contextlib.suppress(DataError, OptionError), self._reading(part) as reader:
            return reader.converter
        return None

    def repeats(self, earlier: Glimpse, later: Glimpse) -> bool:
        """Whether the first rows of one part are rows of another too, as in two downloads."""
        wanted = later.oldest.marks[: _END_ROWS // 10]
        low, high = later.start, later.oldest.inner_time
        seen = np.zeros(len(wanted), bool)
        with contextlib.suppress(DataError, OptionError), self._reading(earlier.part) as reader:
            while (delivery := reader.read(_BLOCK_ROWS, 0)) is not None:
                if len(batch := delivery.batch):
                    seen |= np.isin(wanted, _marks(batch))
                    reached = np.median(times_of(batch)[-_END_ROWS:])
                    if reached < low if earlier.is_backward else reached > high:
                        break
        return bool(seen[:2].all() and len(np.unique(wanted[seen])) > 1)

    def _reading(self, part: Part) -> contextlib.closing[Reader]:
        return contextlib.closing(self._shelf.reader(part, self, self._names, self._model))

    def _look(
        self,
        reader: Reader,
        converter: Converter,
        found: Glimpse,
        needs_end: bool,
    ) -> None:
        head, tail, direction = Batch(), Batch(), Direction()
        is_timed = "time" in converter.bound and not converter.survey.facts.get("recording")
        most, rejects = _END_ROWS, 0
        while not direction.is_settled and (delivery := reader.read(most, 0)) is not None:
            head, tail = _first(head, delivery.batch), _last(tail, delivery.batch)
            direction.add(delivery.batch)
            rejects += len(delivery.rejects)
            if rejects > _MOST_REJECTS or (len(head) and not is_timed):
                break
            if len(head) == _END_ROWS and direction.forward + direction.back < _END_ROWS // 2:
                most = min(4 * most, _BLOCK_ROWS)
        found.has_rows = bool(len(head))
        if found.has_rows or self.converter is None:
            self.converter, self._names = converter, converter.survey.names
        if found.has_rows and isinstance(reader, StreamReader):
            self._model = reader
        if not found.has_rows or not is_timed:
            return
        found.direction = direction.forward, direction.back
        found.is_backward = direction.is_backward or self.options.order == "reversed"
        if needs_end or found.is_backward:
            # Damage further on is for the run to report, after the rows before it.
            with contextlib.suppress(DataError):
                reader.skip_to_end()
                while (delivery := reader.read(_BLOCK_ROWS, 0)) is not None:
                    tail = _last(tail, delivery.batch)
        if found.is_backward and self.options.order == "auto":
            (at_end := Direction()).add(tail[::-1])
            found.is_backward = not (at_end.is_backward and at_end.back > _END_ROWS // 4)
        found.edges = _edge(head), _edge(tail[::-1])
        if "key" in head.columns:
            keys = {*head.columns["key"].tolist(), *tail.columns["key"].tolist()}
            found.keys = frozenset(sorted(keys, key=str)[:16])


def _first(head: Batch, batch: Batch) -> Batch:
    if len(head) == _END_ROWS or not len(batch):
        return head
    return Batch.join([head, batch[: _END_ROWS - len(head)]])


def _last(tail: Batch, batch: Batch) -> Batch:
    return Batch.join([tail, batch[-_END_ROWS:]])[-_END_ROWS:] if len(batch) else tail


def _edge(rows: Batch) -> Edge:
    times = times_of(rows)
    if len(times) >= 4:
        ordered = np.sort(times).tolist()
        low, high = ordered[len(times) // 4], ordered[-1 - len(times) // 4]
        room = 100 * (high - low)
        if rows.clock is not None and abs(low) > 365 * _DAY:
            room = max(room, 5 * _DAY)
        times = times[
            (times >= float(low - room) - 1e-9 * abs(low)) & (times <= float(high + room))
        ]
    prices = next((rows.columns[name] for name in _PRICES if name in rows.columns), np.empty(0))
    price = spread = np.nan
    if len(prices := prices[np.isfinite(prices)]):
        price, spread = np.median(prices[:9]), np.ptp(np.percentile(prices, [5, 95]))
    near = np.sort(times[:9])[4] if len(times) >= 50 else times[0]
    ends = times[0].item(), near.item(), times[-1].item()
    return Edge(*ends, _marks(rows), float(price), float(spread))


def _marks(rows: Batch) -> Any:
    marks = np.zeros(len(rows), np.int64)
    for name in sorted(rows.columns):
        if name == "time" or (name not in ENGINE and not name.startswith("#")):
            if (column := rows.columns[name]).itemsize == 8:
                marks = (marks ^ (marks >> 29) ^ column.view(np.int64)) * _MIX
    return marks
