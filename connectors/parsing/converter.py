"""Cells to a batch. Every format ends here, so the same cell gives the same number in all."""

import contextlib
import math
import unicodedata
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..batch import TIME, Batch, Delivery, Labels, Reject
from ..doubts import Doubts
from ..errors import OptionError, Unreadable, quote
from ..options import SourceOptions, listed
from . import dates, names, numbers
from .names import Request
from .times import TimeReader

_LONGEST_KEY = 1000  # characters


class Survey(NamedTuple):
    """What the first records show."""

    names: list[str]
    sample: list[Sequence[Any]]  # the cells of each column
    facts: Mapping[str, Any] = {}  # detected options
    time_unit: str | None = None  # of an integer time, where the format has a convention


@dataclass(slots=True)
class Table:
    """Decoded records. A column is a list of cells, a typed array or `Labels`."""

    cells: dict[int, Any]
    origins: Sequence[int]  # for each row, the record that held it, in ascending order
    faults: list[tuple[int, str]] = field(default_factory=list)  # records that gave no row, and why
    unfit: dict[int, str] = field(default_factory=dict)  # rows to reject, unless `where` drops them


class Converter:
    """Finds the graph's columns in the data and settles how each is read."""

    def __init__(
        self, survey: Survey, options: SourceOptions, request: Request, doubts: Doubts
    ) -> None:
        self.survey, self._options, self._doubts = survey, options, doubts
        self.names = list(survey.names)
        if (given := listed(options.names or "")) and len(given) <= len(self.names):
            self.names[: len(given)] = given
        elif given:
            raise OptionError(f"names lists {len(given)} columns, but there are {len(self.names)}")
        mapping = dict(options.columns)
        self.rate = options.rate
        if options.is_socket:  # a replay sends the columns that it was told of by their graph names
            bare = [name.partition(" [")[0] for name in self.names]
            for column, origin in options.columns.items():
                if column in bare and origin != "" and origin not in self.names:
                    mapping[column] = self.names[bare.index(column)]
        if survey.facts.get("recording"):  # its columns have their graph names, and its time is set
            mapping = {c: given for c, given in mapping.items() if c not in self.names}
            mapping = {c: given for c, given in mapping.items() if c not in names.ENGINE}
            self.rate = None if "time" in self.names else self.rate
        for column, option in (("time", self.rate), ("key", options.label)):
            if option is not None:
                mapping[column] = ""
        self.bound = names.bind(self.names, request, mapping)
        if "time" in self.bound and "time" not in mapping:
            self._find_date()
        if "time" not in self.bound:
            self.rate = self.rate or survey.facts.get("rate")
        self.decimal = options.decimal or numbers.decimal_mark(
            cell for column in survey.sample for cell in column
        )
        self._numbers = {
            column: self._number_reader(at[-1])
            for column, at in self.bound.items()
            if column != "key"
        }
        self.time = self._time_reader() if "time" in self.bound else None
        self.has_whole_times = False
        """Whether a decoder may try the time as integers. It clears this if they are not."""
        if self.time and self.time.unit and self.time.style is None:
            self.has_whole_times = {str(cell).isdigit() for cell in self.time_sample} == {True}
        taken = {i for positions in self.bound.values() for i in positions}
        rest = set(range(len(self.names))) - taken if request.rest else set()
        self._rest = {i: self._number_reader(i) for i in sorted(rest)}
        self.positions = sorted(taken | rest)

    @property
    def roles(self) -> dict[int, str]:
        """How a decoder may deliver each needed column: "number", "time", "label" or "cell"."""
        roles = dict.fromkeys(self.positions, "cell")
        for column, positions in self.bound.items():
            if sum(positions[0] in others for others in self.bound.values()) > 1:
                continue
            if column == "key":
                roles[positions[0]] = "label"
            elif len(positions) == 1:
                roles[positions[0]] = "time" if column == "time" else "number"
        return roles

    @property
    def shape(self) -> list[str]:
        """The columns that it gives, in a form that shows whether two sources agree."""
        is_vague = self.time is not None and not self.time.is_known
        return [f"{c} of unknown unit" if c == "time" and is_vague else c for c in self.bound]

    @property
    def decimals(self) -> set[str]:
        return {reader.decimal or "." for reader in self._numbers.values()}

    def convert(self, table: Table, locate: Callable[[int], tuple[str, Any]]) -> Delivery:
        """`locate` gives the place and text of a record."""
        bad = dict(table.unfit)
        batch = Batch()
        for column, positions in self.bound.items():
            cells = table.cells[positions[0]]
            if len(positions) == 2:
                cells = _joined(cells, table.cells[positions[1]])
            faults: dict[int, str] = {}
            batch.columns[column] = self._column(column, cells, faults)
            for row, cause in faults.items():
                bad.setdefault(row, f"{quote(self.names[positions[-1]])}: {cause}")
        for position, reader in self._rest.items():
            batch.columns[f"#{position}"] = _loosely(table.cells[position], reader)
        if not bad and not table.faults:
            return Delivery(batch)

        found = [
            (bisect_left(table.origins, record), 0, record, why) for record, why in table.faults
        ]
        found += [(row, 1, table.origins[row], why) for row, why in bad.items()]
        rejects, dropped = [], 0
        for row, is_row, record, why in sorted(found):
            place, text = locate(record)
            shown = text.decode(errors="backslashreplace") if isinstance(text, bytes) else str(text)
            rejects.append(Reject(place, why, shown, row - dropped))
            dropped += is_row
        good = np.ones(len(table.origins), bool)
        good[list(bad)] = False
        return Delivery(batch[good], rejects)

    def empty(self) -> Batch:
        """A batch with the right columns and no rows."""
        return self.convert(Table({i: [] for i in self.positions}, ()), lambda _: ("", "")).batch

    def _column(self, column: str, cells: Any, faults: dict[int, str]) -> Any:
        if column == "key":
            return _keys(cells, faults)
        typed = isinstance(cells, np.ndarray)
        if column == "time" and self.time:
            if typed and (time := self.time.array(cells)) is not None:
                return time
            if typed and cells.dtype.kind in "Mm":
                return _stamps(cells, self.time.valid, faults)
            values = _each(self.time, cells, faults)
            return (
                np.array(values, np.int64).view(TIME)
                if self.time.is_known
                else np.array(values, float)
            )
        reader = self._numbers[column]
        if not (typed and cells.dtype.kind in "biuf"):
            cells = _each(reader, cells, faults)
        result = cells
        if isinstance(cells, list) or cells.dtype != np.float64:
            with np.errstate(invalid="ignore", over="ignore"):
                result = np.asarray(cells, np.float64)
        if reader.sentinels:
            result = np.where(np.isin(result, reader.sentinels), np.nan, result)
        return result

    def _number_reader(self, position: int) -> numbers.NumberReader:
        sample = self.survey.sample[position]
        decimal = self._options.decimal or numbers.decimal_mark(sample) or self.decimal
        if decimal is None and any(position in at for c, at in self.bound.items() if c != "key"):
            # Semicolons are the sign of a locale in which a point marks thousands.
            doubtful = ",." if self.survey.facts.get("separator") == ";" else ","
            for cell in sample:
                if type(cell) is str and any(mark in cell for mark in doubtful):
                    if found := numbers.readings(cell):
                        raise OptionError(
                            f"{quote(cell)} in {quote(self.names[position])} could be "
                            f'{" or ".join(found.values())}. Set source.decimal to "." or ",".'
                        )
        return numbers.NumberReader(decimal, listed(self._options.missing))

    def _find_date(self) -> None:
        """Join a time of day with the date that stands in a column of its own."""
        at = self.bound["time"][0]
        days = [i for i, name in enumerate(self.names) if names.squeeze(name) in ("date", "day")]
        cells = [str(cell).strip() for cell in self.survey.sample[at]]
        if len(days) == 1 and days != [at] and any(map(dates.TIME_OF_DAY.fullmatch, cells)):
            self.bound["time"] = [days[0], at]

    def _time_reader(self) -> TimeReader:
        positions, options = self.bound["time"], self._options
        sample = self.survey.sample[positions[0]]
        if len(positions) == 2:
            sample = _joined(sample, self.survey.sample[positions[1]])
        name, unit, self.time_sample = self.names[positions[-1]], options.time_unit, sample
        if unit is None and self.survey.time_unit == "unknown":
            sample = []
        elif unit is None and not names.unit_of(name) and all(type(c) is int for c in sample):
            unit = self.survey.time_unit  # type: ignore[assignment]
        return TimeReader(name, sample, self._numbers["time"], unit, options.time_format)


def _as_list(cells: Any) -> list[Any]:
    return cells.tolist() if isinstance(cells, np.ndarray | Labels) else list(cells)


def _joined(days: Any, times: Any) -> list[str]:
    pairs = zip(_as_list(days), _as_list(times), strict=True)
    return [f"{str(day).strip()} {str(time).strip()}" for day, time in pairs]


def _each(read: Callable[[Any], Any], cells: Any, faults: dict[int, str]) -> list[Any]:
    cells = _as_list(cells)
    with contextlib.suppress(Unreadable):
        return list(map(read, cells))
    values = [0] * len(cells)
    for row, cell in enumerate(cells):
        try:
            values[row] = read(cell)
        except Unreadable as error:
            faults[row] = str(error)
    return values


def _stamps(cells: Any, valid: range, faults: dict[int, str]) -> Any:
    """Typed times of which some are missing or out of range."""
    time = cells.astype(f"{cells.dtype.kind}8[ns]")
    counts = time.view(np.int64)
    is_bad = (time.astype(cells.dtype) != cells) | (counts < valid.start) | (counts >= valid.stop)
    for row in np.flatnonzero(is_bad).tolist():
        faults[row] = "it is missing" if np.isnat(cells[row]) else f"{cells[row]} is out of range"
    return time.view(TIME)


def _key(cell: Any) -> str:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="surrogateescape")
    if isinstance(cell, numbers.Literal):
        cell = cell.removesuffix(".0")
    elif isinstance(cell, float):
        cell = None if math.isnan(cell) else str(cell).removesuffix(".0")
    if isinstance(cell, list | dict):
        raise Unreadable(f"{quote(cell)} is not a name")
    if cell is None or not (name := str(cell).strip()):
        raise Unreadable("it is missing")
    if len(name) > _LONGEST_KEY:
        raise Unreadable(f"it is longer than {_LONGEST_KEY} characters")
    if not name.isascii() and any("\ud800" <= letter <= "\udfff" for letter in name):
        raise Unreadable("it is not UTF-8: set source.encoding")
    return unicodedata.normalize("NFC", name)  # é is one key, however its accent was typed


def _are_clean(names: Any) -> bool:
    """Whether `_key` would leave them all as they are, found without a call for each."""
    return (
        set(map(type, names)) == {str}
        and all(names)
        and (text := "".join(names)).isascii()
        and text.isprintable()
        and " " not in text
        and max(map(len, names)) <= _LONGEST_KEY
    )


def _keys(given: Any, faults: dict[int, str]) -> Labels:
    try:
        cells = given if isinstance(given, Labels) else Labels.of(_as_list(given))
    except TypeError:
        return Labels.of(_each(_key, given, faults))
    if _are_clean(cells.names):
        return cells
    unfit: dict[int, str] = {}
    clean = _each(_key, cells.names, unfit)
    if unfit:
        for row in np.flatnonzero(np.isin(cells.codes, list(unfit))).tolist():
            faults[row] = unfit[cells.codes[row]]
    if clean == cells.names:
        return Labels(clean, cells.codes)
    merged = Labels.of(clean)  # " A" and "A" are one key
    return Labels(merged.names, merged.codes[cells.codes])


def _loosely(cells: Any, reader: numbers.NumberReader) -> Any:
    """A column that is only passed on: numbers where they are numbers, and text elsewhere."""

    def read(cell: Any) -> Any:
        if not isinstance(cell, str | bytes):
            return cell if isinstance(cell, int | float | None) else str(cell)
        text = cell.decode(errors="replace") if isinstance(cell, bytes) else cell
        with contextlib.suppress(Unreadable):
            plain = reader.plain(text)
            if plain is None or not plain.lstrip("-").isdigit():
                return math.nan if plain is None else float(plain)
            if len(plain) < 19 and str(int(plain)) == plain:
                return int(plain)
        return text.encode(errors="replace").decode()

    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
        return cells
    return np.array([read(cell) for cell in _as_list(cells)], object)
