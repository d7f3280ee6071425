"""A look at all the files of a source: which parts are read, by what plan, and with what doubts."""

from itertools import groupby, pairwise
from pathlib import Path

from ..errors import DataError, MissingColumn, OptionError, quote
from ..formats.dialect import is_value
from ..options import SourceOptions
from ..parsing.converter import Converter
from ..parsing.names import Request
from .base import Source
from .parts import Part, Shelf
from .planning import Planner, in_turn
from .probing import Glimpse, Prober

_AS_KEPT = 'set source.order to "file"'
_MOST_NOTES = 2  # numbers in a column of a sheet that is no table
_STOP_SECONDS = 2.0
_SAMPLED = 64  # times, by which a file is seen to run forward


def runs_forward(converter: Converter) -> bool:
    """Whether the sample leaves no need to look further at the order of a file."""
    if converter.time is None:
        return True
    sample = converter.time_sample
    times = converter.time.peek(sample[:: len(sample) // _SAMPLED + 1]).tolist()
    forward = sum(later > earlier for earlier, later in pairwise(times))
    back = sum(later < earlier for earlier, later in pairwise(times))
    return forward > 3 * back + 2


class Study:
    def __init__(self, source: Source, files: list[Path], shelf: Shelf, needs_ends: bool) -> None:
        self._shelf = shelf
        self._name, self._doubts, options = source.name, source.control.doubts, source.options
        parts = [part for file in files for part in shelf.parts(file, str(file))]
        self.prober = Prober(options, source.request, shelf)
        self._left_out: dict[str, list[Glimpse]] = {}
        self._is_stated = options.order != "auto"
        self.glimpses: list[Glimpse] = []
        for holder, own in groupby(parts, lambda part: part.holder):
            found = []
            for part in own:
                if source.control.is_stopping(_STOP_SECONDS):
                    raise DataError(f"{self._name}: stopped while looking through its files")
                found.append(self._glimpse(part, needs_ends or len(parts) > 1))
            self.glimpses += found if holder is None else self._tables(holder, found)
        if not self.glimpses:
            raise DataError(f"{self._name}: it is empty")
        if options.order == "file":
            self.plan = in_turn(self.glimpses)
        else:
            may_key = options.label is None and "key" not in options.columns
            self.plan = Planner(self.glimpses, may_key, self.prober.repeats).plan()

    @property
    def first(self) -> Part:
        """The part that settles how cells are read."""
        for glimpse in self.glimpses:
            if glimpse.has_rows or glimpse.error is not None:
                return glimpse.part
        if not (headed := [glimpse.part for glimpse in self.glimpses if glimpse.shape]):
            raise DataError(f"{self._name}: it is empty")
        return headed[0]

    def announce(self) -> None:
        """Raise a doubt for each way in which the plan departs from the files as they are."""
        for holder, glimpses in self._left_out.items():
            self._doubts.add("left_out", _left_out(holder, glimpses), subject=holder)
        if (backward := self._backward()) and not self._is_stated:
            text = f"{backward} newest first, and read oldest first. Otherwise, {_AS_KEPT}."
            self._doubts.add("newest_first", text, subject=self._name)
        if self.plan.keys:
            text = keyed_by_name(f"{self._name}: its {self._noun()}", self.plan.keys)
            self._doubts.add("keyed_by_name", text, subject=self._name)
        elif self.plan.is_reordered and not self.plan.is_merged:
            first = next(entry.glimpse.part.name for entry in self.plan.entries)
            self._doubts.add(
                "file_order",
                f"{self._name}: the names of its {self._noun()} are not in order of time. They "
                f"are read by time as one series, from {first}. Otherwise, {_AS_KEPT}.",
                subject=self._name,
            )

    def doubt_unarranged(self, why: str) -> None:
        """Raise a doubt if the files need a plan that cannot be followed."""
        if backward := self._backward():
            kind, problem = "read_backwards", f"{backward} newest first"
        elif self.plan.keys or self.plan.is_merged:
            kind, problem = "read_unmerged", f"{self._name}: its files cover the same times"
        elif self.plan.is_reordered:
            kind, problem = "read_unmerged", f"{self._name}: its names are not in order of time"
        else:
            return
        self._doubts.add(
            kind,
            f"{problem}, but {why}. So time steps back, and the figures may be wrong. A fresh run "
            "without source.follow puts the rows in order.",
            subject=self._name,
        )

    def _glimpse(self, part: Part, needs_end: bool) -> Glimpse:
        order = self.prober.options.order
        if order == "file" and part.holder is None:
            return Glimpse(part, has_rows=part.size > 0)
        if part.holder is not None:  # a table of notes must not settle how the data is read
            self.prober.converter = None
        found = self.prober.glimpse(part, needs_end and order != "file")
        if order != "auto":
            found.is_backward = order == "reversed" and found.has_rows
        return found

    def _tables(self, holder: str, found: list[Glimpse]) -> list[Glimpse]:
        """The largest part of a zip or workbook that can be read, and those like it."""
        by_size = sorted(found, key=lambda glimpse: -glimpse.part.size)
        usable = [glimpse for glimpse in by_size if glimpse.has_rows and not glimpse.error]
        if not usable:
            if failed := [glimpse.error for glimpse in by_size if glimpse.error]:
                raise _with_choices(failed[0], found)
            return [glimpse for glimpse in by_size if glimpse.shape][:1]
        main = next((glimpse for glimpse in usable if glimpse.edges), usable[0])
        kept = [one for one in usable if one.shape == main.shape]
        if main.part.is_sheet and not main.edges:  # only times can show that sheets continue
            kept = [next(one for one in found if one.has_rows and one.shape == main.shape)]
        names = {one.part.name for one in kept}
        others = [one for one in found if one.part.name not in names and self._is_table(one)]
        if others:
            self._left_out[holder] = others
        return [one for one in found if one.part.name in names]

    def _is_table(self, glimpse: Glimpse) -> bool:
        """Whether a part holds rows of numbers, as opposed to notes or nothing."""
        if glimpse.error is None:
            return glimpse.has_rows
        if not isinstance(glimpse.error, MissingColumn):
            return "no rows of numbers" not in str(glimpse.error)
        anything = Prober(SourceOptions(columns={"time": ""}), Request(rest=True), self._shelf)
        converter = anything.converter_of(glimpse.part)
        return converter is None or any(
            sum(is_value(str(cell)) for cell in column) > _MOST_NOTES
            for column in converter.survey.sample
        )

    def _backward(self) -> str:
        """The start of a sentence on the parts that are newest first; empty if none is."""
        names = [one.part.name for one in self.glimpses if one.is_backward]
        if len(names) > 1:
            return f"{names[0]} and other {self._noun()} of {self._name} are"
        return f"{names[0]} is" if names else ""

    def _noun(self) -> str:
        return "sheets" if all(one.part.is_sheet for one in self.glimpses) else "files"


def keyed_by_name(subject: str, keys: list[str]) -> str:
    some = ", ".join(map(quote, keys[:3])) + (", ..." if len(keys) > 3 else "")
    return (
        f"{subject} have no key column and do not continue one another. They are keys, by their "
        f"names ({some}), and are merged by time. If they are one series, add --column key= or "
        "set source.label."
    )


def _option(part: Part) -> str:
    return "source.sheet" if part.is_sheet else "source.member"


def _inner(part: Part) -> str:
    return quote(part.name.removeprefix(f"{part.holder}/"), 100)


def _left_out(holder: str, glimpses: list[Glimpse]) -> str:
    first = glimpses[0]
    names = ", ".join(_inner(one.part) for one in glimpses[:5])
    why = "it has other columns than the largest, or no time by which to join it"
    if isinstance(first.error, MissingColumn):
        why = f"it has no column {quote(first.error.column)}"
    elif first.error is not None:
        why = str(first.error).removeprefix(f"{first.part.name}: ").rstrip(".")
    remedy = f"To choose what is read, set {_option(first.part)}."
    if len(glimpses) == 1:
        return f"{holder}: {names} is not read, since {why}. {remedy}"
    if len(glimpses) > 5:
        names += " and others"
    return f"{holder}: {names} are not read, the first since {why}. {remedy}"


def _with_choices(error: DataError | OptionError, found: list[Glimpse]) -> Exception:
    if len(found) == 1:
        return error
    names = ", ".join(_inner(one.part) for one in found[:20])
    text = f"{str(error).rstrip('.')}. {_option(found[0].part)} chooses among {names}."
    return (
        MissingColumn(error.column, text) if isinstance(error, MissingColumn) else type(error)(text)
    )
