"""The tables that a program hands over, as a source like any other."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

from msgspec import structs

from ...connectors.batch import Delivery
from ...connectors.control import Control
from ...connectors.options import SourceOptions
from ...connectors.parsing import names
from ...connectors.parsing.converter import ORIGIN, Converter, Survey, Table
from ...connectors.parsing.counts import Counts
from ...connectors.parsing.names import Request
from ...connectors.sources.base import Position, Source
from ..engine.numbering import Numbering
from .cells import Columns, restored_sample, saved_sample
from .labelling import labels
from .options import for_table

_MOST_LAYOUTS = 8


@dataclasses.dataclass
class _Layout:
    """How tables with one set of columns are read."""

    converter: Converter
    request: Request
    form: str  # of the times
    has_own_key: bool  # a column `key`, whose strings and integers are taken as they are
    has_label: bool


class TableSource(Source):
    """`convert` reads a table. Its rows count only once they are put in `delivery` and read."""

    def __init__(self, options: SourceOptions, firm: Collection[str], control: Control) -> None:
        """`firm` are the settings that the program gave, as opposed to its config file."""
        super().__init__(options, Request(), control)
        self._firm, self.has_keys = firm, False
        self.delivery, self._numbering = Delivery(), Numbering()
        self._layouts: dict[tuple[str, ...], _Layout] = {}
        self._latest: _Layout | None = None

    def convert(self, table: Mapping[Any, Any], threads: int) -> tuple[Delivery, int]:
        """The rows that can be read, and how many were given."""
        columns = Columns(table, (*self.request.required, *self.request.optional))
        layout = self._layouts.get(columns.names)
        cells = _cells(layout.converter, columns) if layout else {}
        if layout is None or layout.form != _form(layout.converter, columns, cells):
            layout = self._laid_out(self._survey(columns), self.request)
            cells = _cells(layout.converter, columns)
            layout.form = _form(layout.converter, columns, cells)
            if self._latest and _share_time(layout, self._latest):
                layout = self._with_time_of(self._latest, layout)
            if columns.rows:
                self._remember(columns.names, layout)
        self.converter = layout.converter
        self._latest = layout if columns.rows else self._latest
        keys = (
            labels(columns.given["key"], threads, self._numbering) if layout.has_own_key else None
        )
        rows = Table(cells, range(columns.rows), is_traced=True)
        delivery = layout.converter.convert(rows, lambda row: (f"the row at position {row}", ""))
        if keys is not None:
            places = delivery.batch.columns.get(ORIGIN)
            delivery.batch.columns["key"] = keys if places is None else keys[places]
        self.has_keys = "key" in delivery.batch.columns or layout.has_label
        return delivery, columns.rows

    def forget_layouts(self) -> None:
        """Look for the columns afresh in the next table. Its times are read as before."""
        self._layouts.clear()

    def read(self, most: int, wait: float) -> Delivery:
        delivery, self.delivery = self.delivery, Delivery()
        return delivery

    def position(self) -> Position | None:
        """The first cells of the columns in use, from which the same choices follow again."""
        if (layout := self._latest) is None:
            return None
        survey, used = layout.converter.survey, layout.converter.positions
        sample: list[Any] = [
            saved_sample(c) if at in used else [] for at, c in enumerate(survey.sample)
        ]
        saved = {"names": survey.names, "sample": sample, "facts": survey.facts}
        return saved | {"request": list(layout.request), "form": layout.form}

    def open(self, position: Position | None) -> None:
        if position is not None:
            sample: list[Any] = list(map(restored_sample, position["sample"]))
            survey = Survey(position["names"], sample, position["facts"])
            required, optional, *flags = position["request"]
            layout = self._laid_out(survey, Request(tuple(required), tuple(optional), *flags))
            layout.form, self._latest, self.converter = position["form"], layout, layout.converter
            if set(self.request.required + self.request.optional) <= {*required, *optional}:
                self._remember(tuple(survey.names), layout)

    def close(self) -> None:
        """A table holds nothing open."""

    def _remember(self, columns: tuple[str, ...], layout: _Layout) -> None:
        if len(self._layouts) == _MOST_LAYOUTS:
            self._layouts.clear()
        self._layouts[columns] = layout

    def _survey(self, columns: Columns) -> Survey:
        sample: list[Any] = [columns.sample(name) for name in columns.names]
        pairs = zip(columns.names, sample, strict=True)
        zoned = [name for name, cells in pairs if _has_stamps(cells) and columns.is_zoned(name)]
        facts = {"format": "table", "zoned": zoned, "seconds": "time"}
        return Survey(list(columns.names), sample, facts)

    def _laid_out(self, survey: Survey, request: Request) -> _Layout:
        options = for_table(self.options, self._firm, survey, self.control.doubts)
        has_own_key = "key" in survey.names and "key" not in options.columns
        if has_own_key:
            options = structs.replace(options, columns=options.columns | {"key": ""})
        is_bare = not request.required and set(survey.names) <= set(names.ENGINE)
        converter = Converter(
            survey, options, Request() if is_bare else request, self.control.doubts
        )
        if isinstance(time := converter.time, Counts) and (time.name, time.unit) == ("time", "s"):
            time.rounds_floats = False  # as in any other graph or kernel
        return _Layout(converter, request, "", has_own_key, options.label is not None)

    def _with_time_of(self, earlier: _Layout, layout: _Layout) -> _Layout:
        """A layout whose times are read as those of the same name were in earlier tables."""
        old, new = earlier.converter, layout.converter
        sample = list(new.survey.sample)
        for before, now in zip(old.bound["time"], new.bound["time"], strict=True):
            sample[now] = old.survey.sample[before]
        again = self._laid_out(new.survey._replace(sample=sample), layout.request)
        return dataclasses.replace(again, form=layout.form)


def _has_stamps(sample: list[Any]) -> bool:
    return bool(sample) and hasattr(sample[0], "dtype")


def _cells(converter: Converter, columns: Columns) -> dict[int, Any]:
    return {at: columns.cells(columns.names[at], role) for at, role in converter.roles.items()}


def _form(converter: Converter, columns: Columns, cells: Mapping[int, Any]) -> str:
    return "".join(
        columns.form(columns.names[at], cells[at]) for at in converter.bound.get("time", ())
    )


def _share_time(one: _Layout, other: _Layout) -> bool:
    first, second = (
        [c.names[at] for at in c.bound.get("time", ())] for c in (one.converter, other.converter)
    )
    return bool(first) and first == second and one.form == other.form
