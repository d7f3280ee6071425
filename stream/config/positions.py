"""A book's positions from a file, which is read as any source is."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ...connectors.control import Control
from ...connectors.errors import DataError, MissingColumn, OptionError
from ...connectors.options import SourceOptions, parse
from ...connectors.parsing.names import Request, squeeze
from ...connectors.sources.intake import Intake, is_live
from ..errors import ConfigError
from .model import NodeSpec

_FORM = "It needs a column of symbols and one of the values held, as under the header symbol,value"
_VALUES = ("value", "marketvalue", "valueheld", "notional", "exposure", "position", "amount")
_COUNTS = ("quantity", "qty", "shares", "units", "contracts", "size", "lots", "weight", "price")
_SIDES = ("side", "direction", "longshort", "ls", "buysell", "position", "type")
_MOST_ROWS = 2**20


def require(nodes: Iterable[NodeSpec]) -> None:
    """Refuse to run a book that holds nothing, as the shipped one does until it is told."""
    for node in nodes:
        if node.operator.name == "portfolio" and not node.operator.roster:
            place = f"nodes.{node.name}.positions"
            raise ConfigError(
                place,
                f"the book is empty. Give --set {place}=book.csv, with the columns symbol and "
                f"value, or --set '{place}={{AAA=250000, BBB=-100000}}'",
            )


def given(setting: Any, place: str) -> Any:
    """A table as it is, or that in the file named. Lines with the same symbol are added up."""
    if not isinstance(uri := setting, str):
        return setting
    try:
        if is_live(parse(SourceOptions, {"uri": uri})):
            raise OptionError(f"{uri} is not a file")
        return _positions(uri, _columns(uri))
    except MissingColumn as error:
        raise ConfigError(place, f"{uri} has no {error.column} column. {_FORM}") from None
    except (DataError, OptionError) as error:
        raise ConfigError(place, str(error)) from None


def _opened(uri: str, columns: dict[str, str], request: Request) -> contextlib.closing[Intake]:
    options = parse(
        SourceOptions, {"uri": uri, "order": "file", "columns": {"time": "", **columns}}
    )
    intake = Intake([options], request, Control())
    intake.open()
    return contextlib.closing(intake)


def _columns(uri: str) -> dict[str, str]:
    with _opened(uri, {}, Request(rest=True)) as intake:
        converter = intake.feeds[0].source.converter
    assert converter is not None
    names = list(converter.names)
    key = converter.bound.get("key", [0])[0]
    others = {squeeze(name): i for i, name in enumerate(names) if i != key}
    for name, at in others.items():
        cells = {str(cell).strip().casefold() for cell in converter.survey.sample[at]}
        if name in _SIDES and cells & {"short", "sell", "s", "sh"}:
            problem = "make the short values negative, and remove that column"
            raise OptionError(f"{uri} gives the side in {names[at]!r}: {problem}")
        if name in ("currency", "ccy") and len(cells) > 1:
            problem = "give all values in one, and remove that column"
            raise OptionError(f"{uri} has several currencies in {names[at]!r}: {problem}")
    value = next((others[name] for name in _VALUES if name in others), None)
    if value is None and len(others) == 1:
        ((name, value),) = others.items()
        if name in _COUNTS:
            raise OptionError(f"{uri} gives {names[value]!r}, and not sums of money. {_FORM}")
    if value is None:
        raise MissingColumn("value", "")
    return {"key": str(key + 1), "value": str(value + 1)}


def _positions(uri: str, columns: dict[str, str]) -> dict[str, float]:
    held: dict[str, float] = defaultdict(float)
    with _opened(uri, columns, Request(("value",))) as intake:
        while (delivery := intake.read(_MOST_ROWS, 0)) is not None:
            if delivery.rejects:
                raise DataError(f"{delivery.rejects[0].place}: {delivery.rejects[0].cause}")
            if rows := delivery.batch:
                keys, values = (rows.columns[name].tolist() for name in ("key", "value"))
                for key, value in zip(keys, values, strict=True):
                    if not math.isfinite(value):
                        raise DataError(f"{uri} has no value for {key!r}")
                    held[key] += value
    return dict(held)
