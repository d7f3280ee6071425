"""Cells to a batch. Every format ends here, so the same cell gives the same number in all."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..batch import LEFT_OUT, Batch, Delivery, Labels, Reject
from ..doubts import Doubts
from ..errors import MissingColumn, OptionError, quote
from ..options import Column, SourceOptions
from . import asides, clocks, keys, names, wide
from .asides import MESSAGE_TYPE, Asides
from .cells import each, loosely, take
from .names import Request
from .readers import Cells, Readers
from .readers import Survey as Survey
from .selection import Selection
from .times import TimeReader

ORIGIN = "#origin"
"""The column with each row's place in a table that `is_traced`, if rows may have been dropped."""
_FEW_ROWS = 20  # of a live source, which do not show that a column is always empty
_COUNTED = ("key", "seq", "key_seq")  # what is needed to count a row that was left out


@dataclass(slots=True)
class Table:
    """Decoded records. A column is a list of cells, a typed array or `Labels`."""

    cells: dict[int, Any]
    origins: Sequence[int]  # for each row, the record that held it, in ascending order
    faults: list[tuple[int, str]] = field(default_factory=list)  # records that gave no row, and why
    unfit: dict[int, str] = field(default_factory=dict)  # rows to reject, unless `where` drops them
    is_traced: bool = False  # whether the caller must know which rows are left


class Converter:
    """Finds the graph's columns in the data and settles how each is read."""

    def __init__(
        self, survey: Survey, options: SourceOptions, request: Request, doubts: Doubts
    ) -> None:
        self.survey, self._options, self._doubts = survey, options, doubts
        readers = Readers(survey, options)
        self.names = readers.names
        self.rate = options.rate
        if survey.facts.get("recording") and "time" in self.names:
            self.rate = None
        mapping = self._mapping()
        self.second_key = self._split_key(mapping, request)
        """The position of a column that is joined to the key, as a venue may be."""
        if request.rest:  # where an id or a venue is passed on as it is
            numbers = tuple(name for name in request.optional if name not in asides.SETTINGS)
            request = request._replace(optional=numbers)
        self.stacker: wide.Stacker | None = None
        if options.wide and not (request.rest or survey.facts.get("recording")):
            mapping = wide.engine_columns(readers) | mapping
            self.bound = names.bind(self.names, Request(rest=True), mapping)
            self.stacker = wide.Stacker(readers, [at for own in self.bound.values() for at in own])
            self.bound |= self.stacker.positions
        else:
            self.bound = _bound(readers, request, mapping)
        if "time" in self.bound and "time" not in mapping:
            self._find_time(readers)
        if "time" not in self.bound:
            self.rate = self.rate or survey.facts.get("rate")
        self.selection = self._selection(readers)
        kept = readers.among(self.selection.first_rows()) if self.selection else readers
        self._choose_keys(kept, is_chosen="key" in mapping)
        self._choose_time(readers, kept, is_chosen="time" in mapping)
        self._numbers = {
            column: kept.number(at[0], doubts)
            for column, at in self.bound.items()
            if column not in ("key", "time")
        }
        taken = {i for positions in self.bound.values() for i in positions}
        rest = set(range(len(self.names))) - taken if request.rest else set()
        self.asides = self._find_asides(readers, mapping) if request.asides else None
        taken |= {*self.second_key, *(self.asides.at.values() if self.asides else ())}
        self._rest = {i: kept.plain_number(i) for i in sorted(rest)}
        self._read_positions = sorted(taken | rest | self.empty_keys.keys())
        self.roles = self._roles()
        """How a decoder may deliver each column: "number", "time", "label", "id" or "cell"."""
        self.positions = sorted(self.roles)
        in_use = [*self._numbers.values(), *(self.selection.numbers if self.selection else ())]
        in_use += [self.time.number] if self.time else []
        self.decimals = {reader.decimal or "." for reader in in_use}
        """The decimal marks of the columns that are read as numbers."""
        # Feed counts periods and sequence numbers, and a recording's masks go by row.
        is_counted = self.rate or "seq" in self.bound or "key_seq" in self.bound
        self._marks_rows = bool(is_counted or survey.facts.get("recording"))

    @property
    def shape(self) -> list[str]:
        """The columns that it gives, in a form that shows whether two sources agree."""
        is_vague = self.time is not None and not self.time.is_known
        given = self.empty().columns if self.stacker else self.bound
        return [f"{c} of unknown unit" if c == "time" and is_vague else c for c in given]

    @property
    def units(self) -> dict[str, str]:
        """Each graph column's unit: what ends its name in the data, or what a recording kept."""
        found, recorded = {}, self.survey.facts.get("units", {})
        for column, (position, *_) in self.bound.items():
            name = self.names[position]
            own = None if column in names.ENGINE else names.unit_of(name)
            if unit := recorded.get(name, own):
                found[column] = unit
        return found

    def convert(self, table: Table, locate: Callable[[int], tuple[str, Any]]) -> Delivery:
        """Read a table's cells. `locate` gives the place and text of a record.

        Rows that `source.where` leaves out are counted and dropped. Where Feed has to see them,
        they stay as stand-ins, marked in the column `LEFT_OUT`.
        """
        delivery = self._converted(table, locate)
        return self.stacker.stacked(delivery) if self.stacker else delivery

    def _converted(self, table: Table, locate: Callable[[int], tuple[str, Any]]) -> Delivery:
        if self.selection is None:
            batch, bad = self._read(table.cells)
            bad = bad | table.unfit if table.unfit else bad
            self._count_types(batch, bad)
            if table.is_traced and bad:
                batch.columns[ORIGIN] = np.arange(len(batch))
            return _delivery(batch, bad, table, locate)
        is_kept = self.selection.keeps(table.cells)
        rows = np.flatnonzero(is_kept)
        cells = table.cells
        if len(rows) < len(is_kept):
            cells = {at: take(cells[at], rows) for at in self._read_positions}
        batch, faults = self._read(cells)
        bad = {int(rows[row]): cause for row, cause in faults.items()}
        bad |= {row: cause for row, cause in table.unfit.items() if is_kept[row]}
        self._count_types(batch, rows.searchsorted(list(bad)).tolist() if bad else ())
        if self._marks_rows:
            batch = self._with_stand_ins(batch, table.cells, is_kept)
        if table.is_traced:
            batch.columns[ORIGIN] = np.arange(len(is_kept)) if self._marks_rows else rows
        if self._marks_rows:
            return _delivery(batch, bad, table, locate)
        if bad or table.faults:
            table = Table(cells, take(table.origins, rows), table.faults)
            bad = {int(rows.searchsorted(row)): cause for row, cause in bad.items()}
        delivery = _delivery(batch, bad, table, locate)
        delivery.filtered = len(is_kept) - len(rows)
        return delivery

    def empty(self) -> Batch:
        """A batch with the right columns and no rows."""
        batch = self._read({i: [] for i in self.positions})[0]
        return self.stacker.stacked(Delivery(batch)).batch if self.stacker else batch

    def _read(self, cells: Cells) -> tuple[Batch, dict[int, str]]:
        """The batch, and why some of its rows are to be rejected."""
        bad: dict[int, str] = {}
        batch = Batch()
        for column, positions in self.bound.items():
            faults: dict[int, str] = {}
            batch.columns[column] = self._column(column, cells, faults)
            for row, cause in faults.items():
                bad.setdefault(row, f"{quote(self.names[positions[-1]])}: {cause}")
        for position, reader in self._rest.items():
            batch.columns[f"#{position}"] = loosely(cells[position], reader)
        for position, watch in self.empty_keys.items():
            watch.check(cells[position])
        if self.asides:
            batch.columns |= self.asides.read(cells)
        return batch, bad

    def _count_types(self, batch: Batch, rejected: Collection[int]) -> None:
        if self.asides and MESSAGE_TYPE in batch.columns:
            self.asides.census.add(batch.columns[MESSAGE_TYPE], batch.columns["price"], rejected)

    def _column(self, column: str, table: Cells, faults: dict[int, str]) -> Any:
        if column == "time" and self.time:
            return self.time.column(self._time_cells(table), faults)
        cells = table[self.bound[column][0]]
        if column == "key":
            return self._extended(self._keys.column(cells, faults), table, faults)
        reader = self._numbers[column]
        if not (isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf"):
            cells = each(reader, cells, faults)
        result = cells
        if isinstance(cells, list) or cells.dtype != np.float64:
            with np.errstate(invalid="ignore", over="ignore"):
                result = np.asarray(cells, np.float64)
        if reader.sentinels:
            result = np.where(np.isin(result, reader.sentinels), np.nan, result)
        return result

    def _extended(self, key: Labels, cells: Cells, faults: dict[int, str]) -> Labels:
        for at in self.second_key:
            reader = keys.KeyReader(self.names[at], True, self._doubts)
            key = keys.joined(key, reader.read(cells[at], faults)[0])
        return key

    def _with_stand_ins(self, kept: Batch, cells: Cells, is_kept: Any) -> Batch:
        """All rows. One that was left out copies the one before, but for what it is counted by."""
        if len(kept):
            batch = kept[np.maximum(is_kept.cumsum() - 1, 0)]
        else:
            batch = Batch(dict.fromkeys(kept.columns))
            for name, blank in kept.columns.items():
                if isinstance(blank, Labels):
                    batch.columns[name] = Labels.repeat("", len(is_kept))
                else:
                    batch.columns[name] = np.zeros(len(is_kept), blank.dtype)
        for column in self.bound.keys() & _COUNTED:
            faults: dict[int, str] = {}
            if column == "key":
                key = self._keys.read(cells[self.bound[column][0]], faults)[0]
                batch.columns[column] = self._extended(key, cells, faults)
            else:
                batch.columns[column] = counts = self._column(column, cells, faults).copy()
                counts[list(faults)] = np.nan
        batch.columns[LEFT_OUT] = ~is_kept
        return batch

    def _mapping(self) -> dict[str, Column]:
        """Where the options say that the graph's columns are, with "" for those not to look for."""
        options, mapping = self._options, dict(self._options.columns)
        if options.is_socket:  # a replay sends the columns that it was told of by their graph names
            bare = [name.partition(" [")[0] for name in self.names]
            for column, origin in options.columns.items():
                if column in bare and origin != "" and origin not in self.names:
                    mapping[column] = self.names[bare.index(column)]
        if self.survey.facts.get("recording"):  # its columns have their graph names
            mapping = {c: given for c, given in mapping.items() if c not in self.names}
            mapping = {c: given for c, given in mapping.items() if c not in names.ENGINE}
        for column, option in (("time", self.rate), ("key", options.label)):
            if option is not None:
                mapping[column] = ""
        return mapping

    def _split_key(self, mapping: dict[str, Column], request: Request) -> list[int]:
        """Take the second of two columns out of the mapping of the key, and give its position."""
        given = mapping.get("key")
        if isinstance(given, str) and given not in self.names:
            given = list(given.split("+"))
        if not isinstance(given, list) or len(given) != 2:
            return []
        mapping["key"], second = given[0], names.mapped("key", given[1], self.names)
        return [] if request.rest else second  # where both are passed on, for the reader to join

    def _find_asides(self, readers: Readers, mapping: dict[str, Column]) -> Asides | None:
        if not asides.has_prices(self.bound):
            return None
        is_recording = bool(self.survey.facts.get("recording"))
        found = Asides(readers, self.bound, mapping, self.second_key, is_recording)
        return found if found.at else None

    def _find_time(self, readers: Readers) -> None:
        """Join a time with its date. One with a rare name gives way if it is not clearly a time."""
        at = self.bound["time"][0]
        self.bound["time"] = clocks.find_date(self.names, readers.sample, at)
        if not names.is_usual("time", self.names[at]):
            try:
                _, times, faults = readers.first_times(self.bound["time"], is_main=True)
                has_times = 2 * len(faults) < max(len(times), 1)
            except OptionError:
                has_times = False
            if not has_times or "rate" in self.survey.facts:
                del self.bound["time"]

    def _selection(self, readers: Readers) -> Selection | None:
        if not (where := (self._options.where or "").strip()):
            return None
        renamed = {  # in a replay or a recording
            origin: self.bound[column]
            for column, origin in self._options.columns.items()
            if isinstance(origin, str) and column in self.bound
        }
        try:
            return Selection(where, readers, renamed | self.bound)
        except MissingColumn as error:
            if not self.survey.facts.get("recording"):
                raise
            self._doubts.add(
                "where_not_applied",
                f"source.where was not applied, since the recording has no {quote(error.column)}. "
                "It holds the rows that the recorded run selected.",
            )
            return None

    def _choose_keys(self, readers: Readers, is_chosen: bool) -> None:
        self.empty_keys: dict[int, keys.EmptyKeys] = {}
        """The position of the column that would be the key, if it were not empty."""
        if "key" not in self.bound:
            return
        at = self.bound["key"][0]
        is_empty = keys.are_empty(readers.sample[at])
        is_live = self._options.follow or self._options.path is None
        if is_empty and not is_chosen and not (is_live and len(readers.sample[at]) < _FEW_ROWS):
            del self.bound["key"]
            self.empty_keys[at] = keys.EmptyKeys(self.names[at], self._doubts)
        else:
            self._keys = keys.KeyReader(self.names[at], is_empty, self._doubts)

    def _choose_time(self, readers: Readers, kept: Readers, is_chosen: bool) -> None:
        self.time: TimeReader | None = None
        self.has_whole_times = False
        """Whether a decoder may try the time as integers. It clears this if they are not."""
        if not (positions := self.bound.get("time")):
            return
        try:  # the more rows, the more they show
            self.time, self._time_cells = readers.time(positions, self._doubts, self.bound)
        except OptionError:
            self.time, self._time_cells = kept.time(positions, self._doubts, self.bound)
        self.time_sample = self._time_cells({at: readers.sample[at] for at in positions})
        if self.time.unit:
            self.has_whole_times = {str(cell).isdigit() for cell in self.time_sample} == {True}
        if not is_chosen:
            clocks.note_other_clocks(self.names, positions, readers.first_times, self._doubts)

    def _roles(self) -> dict[int, str]:
        uses: dict[int, set[str]] = {at: {"cell"} for at in self._rest}
        for at in (*self.empty_keys, *self.second_key):
            uses.setdefault(at, set()).add("label")
        for column, positions in self.bound.items():
            role = {"key": "label", "time": "time"}.get(column, "number")
            for at in positions:
                uses[at] = {"cell"} if at in uses or len(positions) > 1 else {role}
        for at, role in self.asides.roles.items() if self.asides else ():
            if role == "id" or uses.get(at, set()) | self._selected(at) != {"number"}:
                uses.setdefault(at, set()).add(role)
        for at, roles in self.selection.uses.items() if self.selection else ():
            uses[at] = uses.get(at, set()) | roles
        return {
            at: roles.pop() if len(roles) == 1 else "cell" for at, roles in sorted(uses.items())
        }

    def _selected(self, at: int) -> set[str]:
        """How `source.where` reads a column, if it does."""
        return self.selection.uses.get(at, set()) if self.selection else set()


def _bound(readers: Readers, request: Request, mapping: dict[str, Column]) -> dict[str, list[int]]:
    try:
        return names.bind(readers.names, request, mapping)
    except OptionError:
        if "price" not in mapping and (advice := wide.advice(readers, request)):
            raise MissingColumn("price", advice) from None
        raise


def _delivery(
    batch: Batch, bad: dict[int, str], table: Table, locate: Callable[[int], tuple[str, Any]]
) -> Delivery:
    """A batch without its bad rows, and with the rejects in the order of their records."""
    if not bad and not table.faults:
        return Delivery(batch)
    found = [(bisect_left(table.origins, record), 0, record, why) for record, why in table.faults]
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
