"""Applying `source.where` to the cells of a table, a column at a time."""

import math
import operator
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..batch import Labels
from ..errors import MissingColumn, OptionError, Unreadable, offer, quote
from ..options import SourceOptions
from . import conditions, dates, instants, names, numbers
from .cells import as_list
from .conditions import Among, Comparison, Condition, Logic, Term
from .notation import STORED
from .readers import Cells, Readers, Survey
from .times import TimeReader
from .zones import DAY, wall_clock

Test = Callable[[Cells], NDArray[np.bool_]]
_OPERATORS = {"==": operator.eq, "<": operator.lt, "<=": operator.le}
_OPERATORS |= {">": operator.gt, ">=": operator.ge}
_MIRRORED = {"==": "==", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_FLAGS = {"true": ("true", "t", "yes", "y", "1"), "false": ("false", "f", "no", "n", "0")}
_VALUES_SHOWN = 6


class Selection:
    """A condition, bound to the columns of some data.

    A cell is read as what it is compared with: a number, a time or text. One that is missing, or
    cannot be read so, is equal to nothing, and neither less nor greater.

    `bound` has the positions of the graph's columns, by any name that they go by.
    """

    def __init__(self, where: str, readers: Readers, bound: Mapping[str, list[int]]) -> None:
        self._readers, self._bound = readers, bound
        self._columns, self._sample = readers.names, readers.sample
        self.uses: dict[int, set[str]] = {}
        """The columns that it reads, and how a decoder may deliver each."""
        self.numbers: list[numbers.NumberReader] = []
        self.keeps: Test = self._compile(conditions.parse(where))

    def first_rows(self) -> NDArray[np.bool_]:
        """Which rows of the sample it keeps; none is given if its columns do not line up."""
        if len({len(self._sample[at]) for at in self.uses}) > 1:
            return np.zeros(0, bool)
        return self.keeps(self._readers.first_cells(self.uses))

    def examples(self) -> str:
        """What its columns hold in the first rows, to show why none may match."""
        parts = []
        for at in list(self.uses)[:_VALUES_SHOWN]:
            values = [quote(v, 30) for v in dict.fromkeys(map(text_of, self._sample[at]))]
            shown = [*values[:_VALUES_SHOWN], "..."] if len(values) > _VALUES_SHOWN else values
            parts.append(f"{self._columns[at][:40]} holds {', '.join(shown)}")
        return "; ".join(parts)

    def _compile(self, condition: Condition) -> Test:
        if isinstance(condition, Logic):
            tests = [self._compile(part) for part in condition.parts]
            if condition.operator == "not":
                return lambda cells: ~tests[0](cells)
            join = operator.and_ if condition.operator == "and" else operator.or_
            return lambda cells: reduce(join, (test(cells) for test in tests))
        if isinstance(condition, Among):
            left, at = condition.left, self._require(condition.left)
            if self._is_time(at):
                each = tuple(Comparison("==", left, choice) for choice in condition.choices)
                return self._compile(Logic("or", each))
            return self._among(at, condition.choices)
        if condition.operator == "!=":
            return self._compile(Logic("not", (condition._replace(operator="=="),)))
        return self._comparison(condition)

    def _comparison(self, comparison: Comparison) -> Test:
        sign, left, right = comparison
        if left.kind not in ("name", "word") and right.kind in ("name", "word"):
            # In SQL's "Trade Type" = T, the quotes hold the name.
            if left.kind != "text" or self._find(right) or not self._find(Term("name", left.text)):
                sign, left, right = _MIRRORED[sign], right, left
        elif instants.NUMBER.fullmatch(left.text) and left.kind == "word" and not self._find(left):
            sign, left, right = _MIRRORED[sign], right, left  # as in 30s < time
        at, compare = self._require(left), _OPERATORS[sign]
        if right.kind != "name" and instants.NUMBER.fullmatch(right.text):
            if test := self._against_number(compare, at, left.text, right.text):
                return test
        if right.kind == "name" or (right.kind == "word" and sign != "=="):
            return self._two_columns(compare, at, self._require(right))
        if right.kind == "word" and right.text in self._columns:
            return self._two_columns(compare, at, [self._columns.index(right.text)])
        if right.kind == "word" and right.text in self._bound:
            return self._two_columns(compare, at, self._bound[right.text])
        if right.kind == "text" and dates.is_date(right.text) and not numbers.is_number(right.text):
            try:
                return self._against_time(compare, at, right.text)
            except OptionError:
                if sign != "==":  # text can still be equal
                    raise
        if sign == "==":
            return self._among(at, [right])
        if numbers.is_number(right.text) and (right.kind == "number" or self._is_numeric(at[-1])):
            read, value = self._numbers(at[-1]), _number(numbers.NumberReader("."), right.text)
            return lambda cells: compare(read(cells), value)
        return self._by_text(at[-1], lambda text: bool(text) and compare(text, right.text))

    def _among(self, positions: list[int], choices: Sequence[Term]) -> Test:
        at, values, texts, flags = positions[-1], [], set(), set[str]()
        for kind, text in choices:
            if kind == "flag":
                flags.update(_FLAGS[text])
            elif kind == "number" and not (text.isdigit() and len(text) > 15):
                values.append(float(text))
            else:  # an id too long for a float is compared digit by digit
                texts.add(text_of(text))
        tests: list[Test] = []
        if values:
            read = self._numbers(at)
            if len(values) == 1:
                tests.append(lambda cells: read(cells) == values[0])
            else:
                tests.append(lambda cells: np.isin(read(cells), values))
        if "" in texts and self._is_numeric(at):
            texts.remove("")
            any_number = self._numbers(at)
            tests.append(lambda cells: np.isnan(any_number(cells)))
        if texts or flags:
            tests.append(self._by_text(at, lambda text: text in texts or text.lower() in flags))
        return lambda cells: reduce(operator.or_, (test(cells) for test in tests))

    def _two_columns(self, compare: Any, left: list[int], right: list[int]) -> Test:
        if self._is_numeric(left[-1]) or self._is_numeric(right[-1]):
            first, second = self._numbers(left[-1]), self._numbers(right[-1])
            return lambda cells: compare(first(cells), second(cells))
        for at in (left[-1], right[-1]):
            self._use(at, "label")

        def test(cells: Cells) -> Any:
            one, other = (labels_of(cells[at]) for at in (left[-1], right[-1]))
            a, b = (np.array([*map(text_of, c.names), ""], object)[c.codes] for c in (one, other))
            return compare(a, b) & (a != "") & (b != "")

        return test

    def _against_time(self, compare: Any, positions: list[int], text: str) -> Test:
        """A test of a column against a date or a time of day.

        A time of day is compared with that of each stamp, in the zone of the source.
        """
        is_main = positions == self._bound.get("time")
        reader, cells_of = self._readers.time(positions, is_main=is_main)
        style = dates.detect([text])
        if style is None or not reader.is_known:
            problem = f"its unit is unknown: {reader.advice}" if style else "that is no real time"
            column = quote(self._columns[positions[-1]])
            raise OptionError(f"where compares {column} with {quote(text)}, but {problem}")
        is_dated = dates.has_date(style)
        if is_dated and reader.is_time_of_day:
            raise OptionError(f"where compares times that have no date with {quote(text)}")
        try:
            limit = reader.instant(dates.parse(style, text), is_dated)
        except Unreadable as error:
            raise OptionError(f"in where, {error}") from None
        return self._time_test(compare, positions, reader, cells_of, limit, is_dated)

    def _against_number(
        self, compare: Any, positions: list[int], name: str, text: str
    ) -> Test | None:
        """None if the cells are to be compared as plain numbers."""
        if not self._is_time(positions):
            if names.squeeze(self._columns[positions[-1]]) == self._readers.clock:
                raise OptionError(
                    f"where compares {quote(name)} with {text}, but that field is in the log's own "
                    "unit. Compare `time`, which is in seconds"
                )
            return None
        is_main, has_numbers = positions == self._bound.get("time"), self._is_numeric(positions[-1])
        try:
            first, stamps, faults = self._readers.first_times(positions, is_main)
        except OptionError:  # the sample may be mostly of rows that are to be left out
            return None
        stamps = np.delete(stamps.view(np.int64), list(faults))
        if (limit := instants.meant(text, name, first, stamps, has_numbers)) is None:
            return None
        reader, cells_of = self._readers.time(positions, is_main=is_main)
        return self._time_test(compare, positions, reader, cells_of, limit, is_dated=True)

    def _time_test(
        self,
        compare: Any,
        positions: list[int],
        reader: TimeReader,
        cells_of: Callable[[Cells], Any],
        limit: int,
        is_dated: bool,
    ) -> Test:
        for at in positions:
            self._use(at, "time" if positions == self._bound.get("time") else "cell")

        def test(cells: Cells) -> Any:
            faults: dict[int, str] = {}
            time = reader.column(cells_of(cells), faults).view(np.int64)
            if not is_dated and reader.is_epoch:
                time = wall_clock(time, reader.zone or reader.home) % DAY
            result = compare(time, limit)
            result[list(faults)] = False
            return result

        return test

    def _numbers(self, at: int) -> Callable[[Cells], NDArray[np.float64]]:
        self._use(at, "number" if self._is_numeric(at) else "label")
        self.numbers.append(reader := self._readers.number(at))

        def read(cells: Cells) -> Any:
            column = cells[at]
            if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
                values = _as_floats(column)
            elif isinstance(column, Labels):
                values = np.array([_number(reader, cell) for cell in column.names])[column.codes]
            else:
                values = np.array([_number(reader, cell) for cell in as_list(column)])
            is_missing = np.isinf(values)
            if reader.sentinels:
                is_missing |= np.isin(values, reader.sentinels)
            return np.where(is_missing, np.nan, values)

        return read

    def _by_text(self, at: int, matches: Callable[[str], bool]) -> Test:
        self._use(at, "label")
        known: list[Any] = [None, None]  # a decoder gives the same names for block after block

        def test(cells: Cells) -> Any:
            labels = labels_of(cells[at])
            if labels.names is not known[0]:
                verdicts = np.array([matches(text_of(name)) for name in labels.names], bool)
                known[:] = labels.names, verdicts
            return known[1][labels.codes]

        return test

    def _use(self, at: int, role: str) -> None:
        self.uses.setdefault(at, set()).add(role)

    def _is_time(self, positions: list[int]) -> bool:
        is_stored = any(isinstance(cell, STORED) for cell in self._sample[positions[-1]])
        return is_stored or positions == self._bound.get("time")

    def _is_numeric(self, at: int) -> bool:
        texts = [text for text in map(text_of, self._sample[at]) if not numbers.is_missing(text)]
        return 2 * sum(map(numbers.is_number, texts)) > len(texts)

    def _find(self, term: Term) -> list[int]:
        """A name that the data has comes first, then one of the graph's, then a near one."""
        name = term.text
        if name in self._bound and (name not in self._columns or len(self._bound[name]) > 1):
            return self._bound[name]
        found = names.find(name, self._columns, exact=True)
        found = found or names.find(name, self._columns, exact=False)
        if len(found) > 1:
            rivals = " or ".join(quote(self._columns[at]) for at in found[:4])
            raise OptionError(f"{quote(name)} in where could be {rivals}: spell it exactly")
        if not found and name.isdecimal() and len(name) < 9 and 0 < int(name) <= len(self._columns):
            return [int(name) - 1]
        return found or self._bound.get(name.casefold(), [])

    def _require(self, term: Term) -> list[int]:
        if term.kind in ("number", "flag"):
            raise OptionError(
                f"where compares {term.text} with no column. A column that is known by its "
                "position goes in backticks, as in `3` == 1"
            )
        if found := self._find(term):
            return found
        raise MissingColumn(
            term.text,
            f"there is no column {quote(term.text)}, which source.where reads."
            f"{offer(term.text, self._columns)} {names.listing(self._columns)}",
        )


def leaves_out(survey: Survey, options: SourceOptions) -> bool:
    """Whether `source.where` leaves out all of a message, which need then have no other column."""
    if not options.where:
        return False
    try:
        kept = Selection(options.where, Readers(survey, options), {}).first_rows()
    except OptionError:
        return False
    return len(kept) > 0 and not kept.any()


def text_of(cell: Any) -> str:
    """A cell as text, the same whichever format it came in."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, float | numbers.Literal):
        return str(cell).removesuffix(".0")
    text = str(cell).lower() if isinstance(cell, bool) else str(cell).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def _number(reader: numbers.NumberReader, cell: Any) -> float:
    try:
        return float(cell) if isinstance(cell, bool) else reader(cell)
    except Unreadable:
        return math.nan


def _as_floats(column: NDArray[Any]) -> NDArray[Any]:
    """A column as floats.

    Narrow floats stay so, since NumPy then rounds what they are compared with to match.
    """
    return column if column.dtype.kind == "f" else column.astype(np.float64)


def labels_of(cells: Any) -> Labels:
    """The cells of a column that has few distinct values."""
    if isinstance(cells, Labels):
        return cells
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biufS":
        distinct, codes = np.unique(cells, return_inverse=True)
        return Labels(distinct.tolist(), codes)
    return Labels.of([cell if type(cell) is str else text_of(cell) for cell in as_list(cells)])
