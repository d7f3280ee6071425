"""Choosing how to read a column, from its first cells and the options."""

import contextlib
import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..doubts import Doubts
from ..errors import OptionError, quote
from ..options import SourceOptions, listed
from . import clocks, conditions, dates, digits, money, names, notation, numbers, zones
from .cells import as_decoded, take
from .times import TimeColumn, TimeReader

Cells = Mapping[int, Any]
"""The cells of some columns, by position."""


class Survey(NamedTuple):
    """What the first records show."""

    names: list[str]
    sample: list[Sequence[Any]]  # the cells of each column
    facts: Mapping[str, Any] = {}  # detected options
    time_unit: str | None = None  # of an integer time, where the format has a convention


def check_options(options: SourceOptions) -> None:
    """Refuse a zone or a condition that is wrong, before a live source has to be waited for."""
    if options.time_zone is not None:
        zones.named(options.time_zone)
    if options.where and options.where.strip():
        conditions.parse(options.where)


class Readers:
    """Makes readers for the columns of a survey. Those that are given no `doubts` raise none."""

    def __init__(self, survey: Survey, options: SourceOptions) -> None:
        self._survey, self._options = survey, options
        self.names, self.sample = list(survey.names), survey.sample
        if len(given := listed(options.names or "")) > len(self.names):
            raise OptionError(f"names lists {len(given)} columns, but there are {len(self.names)}")
        self.names[: len(given)] = given
        self.clock = survey.facts.get("clock")  # the field from which a log's `time` is made
        self._zone = zones.named(options.time_zone) if options.time_zone else None

    def first_cells(self, positions: Collection[int]) -> Cells:
        """The sample of some columns, as a decoder would give it."""
        return {at: as_decoded(self.sample[at]) for at in positions}

    def among(self, is_kept: Any) -> "Readers":
        """Readers that go by only some rows of the sample, in the columns that have every row."""
        narrowed, rows = copy.copy(self), np.flatnonzero(is_kept)
        if len(rows):
            narrowed.sample = [take(c, rows) if len(c) == len(is_kept) else c for c in self.sample]
        return narrowed

    def number(self, at: int, doubts: Doubts | None = None) -> numbers.NumberReader:
        """A column that the graph reads has `doubts`, and must not leave its decimal mark open."""
        texts = [cell for cell in self.sample[at] if type(cell) is str]
        decimal = self._decimal(at)
        if decimal is None and doubts is not None:
            self._require_clear(at)
        amounts = filter(None, map(numbers.amount_in, texts if doubts else ()))
        currencies = [amount.currency for amount in amounts if amount.currency]
        watch = money.Watch(self.names[at], currencies, doubts or _unheard())
        return numbers.NumberReader(decimal, listed(self._options.missing), watch)

    def plain_number(self, at: int) -> numbers.NumberReader:
        """A reader that takes no money."""
        return numbers.NumberReader(self._decimal(at), listed(self._options.missing))

    def time(
        self,
        positions: list[int],
        doubts: Doubts | None = None,
        wanted: Collection[str] = (),
        is_main: bool = True,
    ) -> tuple[TimeReader, Callable[[Cells], Any]]:
        """The reader of a time in one column or two, and how to get its cells from a table.

        The options about units and formats are for the `is_main` time only.
        """
        at, facts = positions[-1], self._survey.facts
        unit: str | None = self._options.time_unit if is_main else None
        time_format = self._options.time_format if is_main else None
        cells_of: Callable[[Cells], Any] = itemgetter(at)
        if len(positions) == 2:
            cells_of = self._joiner(positions, time_format)
            time_format = None if time_format in digits.CLOCKS else time_format
        elif self._decimal(at) is None and doubts is not None:
            self._require_clear(at)
        sample = cells_of({i: self.sample[i] for i in positions})
        if unit is None and self._survey.time_unit == "unknown":
            sample = []
        elif unit is None and not names.unit_of(self.names[at]):
            if names.is_px4(self.names) and self.names[at].startswith("timestamp"):
                unit = None if any("." in str(cell) for cell in sample) else "us"
            elif all(type(cell) is int for cell in sample):
                unit = self._survey.time_unit
        is_utc = facts.get("recording") or self._survey.names[at] in facts.get("zoned", ())
        column = TimeColumn(
            self.names[at], sample, self.plain_number(at), self._zone, doubts or _unheard()
        )
        if is_main and facts.get("seconds") == self.names[at] and not (unit or time_format):
            return notation.seconds_by_default(column, bool(is_utc), wanted), cells_of
        return notation.reader_for(column, unit, time_format, bool(is_utc), wanted), cells_of

    def first_times(self, positions: list[int], is_main: bool) -> clocks.FirstTimes:
        """Read the sample of a time column, raising no doubt."""
        reader, cells_of = self.time(positions, is_main=is_main)
        faults: dict[int, str] = {}
        return reader, reader.column(cells_of(self.first_cells(positions)), faults), faults

    def _joiner(self, positions: list[int], time_format: str | None) -> Callable[[Cells], Any]:
        day, clock = positions
        layout = time_format if time_format in digits.CLOCKS else None
        if time_format is None or "%H:%M" in time_format:
            with contextlib.suppress(OptionError):
                found = digits.clock_layout(self.names[clock], self.sample[clock], has_date=True)
                layout = found.time_format if found else None
        packed = dates.compile_format(layout) if layout else None
        return lambda cells: clocks.joined(cells[day], cells[clock], packed)

    def _decimal(self, at: int) -> str | None:
        return self._options.decimal or numbers.decimal_mark(self.sample[at]) or self._usual_decimal

    @cached_property
    def _usual_decimal(self) -> str | None:
        return numbers.decimal_mark(cell for column in self._survey.sample for cell in column)

    def _require_clear(self, at: int) -> None:
        # Semicolons are the sign of a locale in which a point marks thousands.
        doubtful = ",." if self._survey.facts.get("separator") == ";" else ","
        for cell in self.sample[at]:
            if type(cell) is str and any(mark in cell for mark in doubtful):
                if len(found := numbers.readings(cell)) > 1:
                    raise OptionError(
                        f"{quote(cell)} in {quote(self.names[at])} could be "
                        f'{" or ".join(found.values())}. Set source.decimal to "." or ",".'
                    )


def _unheard() -> Doubts:
    return Doubts(lambda _: None)
