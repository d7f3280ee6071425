"""A config's source describes a file. Some of that does not hold for a table made for the graph."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from msgspec import structs

from ...connectors.doubts import Doubts
from ...connectors.options import Column, SourceOptions, listed
from ...connectors.parsing import names
from ...connectors.parsing.converter import Survey
from ...connectors.parsing.counts import EPOCH_YEARS


def for_table(
    options: SourceOptions, firm: Collection[str], survey: Survey, doubts: Doubts
) -> SourceOptions:
    """Without the options that the table's own names and types overrule, unless they are `firm`."""
    columns, changes = survey.names, dict[str, Any]()
    if options.names and not set(columns).isdisjoint([*listed(options.names), "time", "key"]):
        changes["names"] = None
    if "key" in columns:
        changes["label"] = None
    mapping, is_renamed = dict(options.columns), bool(changes.get("names", options.names))
    for column, given in options.columns.items():
        is_firm = not {"source.columns", f"source.columns.{column}"}.isdisjoint(firm)
        if column in columns and not (is_firm or is_renamed or _has(columns, given)):
            del mapping[column]
    if "time" in columns and mapping.get("time", "time") == "time":
        cells = survey.sample[columns.index("time")]
        if mapping.get("time") != options.columns.get("time") or _are_seconds(cells, options):
            changes |= {"time_unit": None, "time_format": None}
        elif options.time_unit not in (None, "s") and "source.time_unit" not in firm:
            _doubt_fractions(cells, options, doubts)
    changes = {name: value for name, value in changes.items() if f"source.{name}" not in firm}
    return structs.replace(options, columns=mapping, **changes)


def _has(columns: list[str], given: Column) -> bool:
    """Whether a mapping finds its columns by name. A position is one in the file."""
    parts = given if isinstance(given, list) else str(given).split("+")
    known = set(map(names.squeeze, columns))
    return given in ("", *columns) or all(names.squeeze(str(part)) in known for part in parts)


def _are_seconds(cells: Sequence[Any], options: SourceOptions) -> bool:
    """Whether a program has plainly made seconds of what the file holds in another way."""
    if not (numbers := [cell for cell in cells if type(cell) in (int, float) and cell == cell]):
        return False
    if options.time_format:
        is_text = not re.fullmatch(r"\w+|(%3?\w|\.)+", options.time_format)
        return is_text or _is_epoch_second(numbers[0])
    if options.time_unit in (None, "s") or type(numbers[0]) is not float:
        return False
    if options.time_unit in ("ns", "us") and not any(numbers):
        return True
    if not any(number % 1 for number in numbers):
        return options.time_unit == "ms" and _is_epoch_second(numbers[0])
    return options.time_unit in ("ns", "us") or _is_epoch_second(numbers[0])


def _is_epoch_second(number: float) -> bool:
    return EPOCH_YEARS.start <= number * 1e9 < EPOCH_YEARS.stop


def _doubt_fractions(cells: Sequence[Any], options: SourceOptions, doubts: Doubts) -> None:
    if any(type(cell) is float and cell % 1 > 0 and cell < 1e9 for cell in cells):
        doubts.add(
            "time_notation",
            f"The numbers in 'time' were read in {options.time_unit}, as the config says, though "
            f"they have fractions. Confirm that with --set source.time_unit={options.time_unit}, "
            "or if they are seconds, give --set source.time_unit=s.",
            subject="time",
        )
