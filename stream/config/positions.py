"""A book's positions from a file, which is read as any source is."""

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...connectors.control import Control
from ...connectors.errors import DataError, OptionError, quote
from ...connectors.options import SourceOptions, parse
from ...connectors.parsing import numbers
from ...connectors.parsing.converter import Converter
from ...connectors.parsing.names import Request, listing, squeeze
from ...connectors.sources.intake import Intake, is_live
from ..errors import ConfigError
from .last_prices import last_prices
from .model import Assumption, NodeSpec

_FORM = "It needs a column of symbols, and one headed value (money held) or quantity (shares held)"
# Patterns over squeezed names, of which an earlier one is preferred.
_CURRENCY = "(usd|eur|gbp|jpy|chf|base)?"
_VALUES = (
    f"(market|mkt)val(ue)?{_CURRENCY}|mv",
    f"(current|position|net)?value(held)?{_CURRENCY}",
    f"(net)?(notional|exposure){_CURRENCY}",
)
_QUANTITIES = ("(quantity|qty|shares|units)(held|owned)?|qtyquantity|(no|num|number)(of)?shares",)
_PRICES = ("(last|market|mkt|current|close|closing|mark)(price|px)?", "price|px")
_EITHER = ("positions?|pos|amount|holdings?|size|balance",)
_NEITHER = "contracts|lots|weights?|percent|pct|allocation|price|.*cost.*|"
_SIDES = ("side", "direction", "longshort", "ls", "buysell", "position", "type")
_TOTAL = re.compile(r"((grand|sub|account|portfolio|book|net)\W?)?totals?\W*", re.IGNORECASE)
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


def given(setting: Any, place: str, sources: list[SourceOptions], doubts: list[Assumption]) -> Any:
    """A table as it is, or the values in the file named. What was assumed joins the doubts."""
    if not isinstance(uri := setting, str):
        return setting
    try:
        if is_live(parse(SourceOptions, {"uri": uri})):
            raise OptionError(f"{uri} is not a file")
        held, assumed = _book(uri, sources)
    except (DataError, OptionError) as error:
        raise ConfigError(place, str(error)) from None
    if assumed:
        doubts.append(Assumption("positions", f"{uri}: {assumed}"))
    return held


def _book(uri: str, sources: list[SourceOptions]) -> tuple[dict[str, float], str]:
    """The value held in each symbol, and what had to be assumed."""
    with _opened(uri, {}, Request(rest=True)) as intake:
        converter = intake.feeds[0].source.converter
    assert converter is not None
    names, key = converter.names, converter.bound.get("key", [0])[0]
    others = {at: squeeze(name) for at, name in enumerate(names) if at != key}
    _require_signed_and_alike(uri, converter, others)
    value, quantity, price, either = (
        _find(patterns, others) for patterns in (_VALUES, _QUANTITIES, _PRICES, _EITHER)
    )
    if value is None and either is not None and _is_money(converter, either):
        value = either
    if value is not None:
        return _held(uri, key, value), ""
    if quantity is not None:
        units = f"{quote(names[quantity])} is taken for a count of shares, with no multiplier"
        remedy = "To decide otherwise, give a column headed value."
        if price is not None:
            how = f"{units}, each worth its {quote(names[price])}. {remedy}"
            return _held(uri, key, quantity, price), how
        held = _held(uri, key, quantity)
        prices = last_prices(sources, list(held), uri)
        some = ", ".join(f"{symbol} at {prices[symbol]:g}" for symbol in list(held)[:3])
        some += ", ..." if len(held) > 3 else ""
        how = f"{units}, each worth its last price in the data ({some}). {remedy}"
        return {symbol: count * prices[symbol] for symbol, count in held.items()}, how
    if either is not None:
        raise OptionError(
            f"in {uri}, {quote(names[either])} could be shares or money. Head it quantity if it "
            "is shares, or value if it is money"
        )
    if len(others) == 1:
        ((at, name),) = others.items()
        if re.fullmatch(_NEITHER, name):
            raise OptionError(f"{uri} gives {quote(names[at])}, and not sums of money. {_FORM}")
        how = "Its numbers are taken for money. If they are shares, head them quantity, else value."
        return _held(uri, key, at), "" if _is_money(converter, at) else how
    raise OptionError(f"{uri} has no column of positions. {listing(names)} {_FORM}")


def _opened(uri: str, columns: dict[str, str], request: Request) -> contextlib.closing[Intake]:
    options = parse(
        SourceOptions, {"uri": uri, "order": "file", "columns": {"time": "", **columns}}
    )
    intake = Intake([options], request, Control())
    intake.open()
    return contextlib.closing(intake)


def _find(patterns: Iterable[str], names: dict[int, str]) -> int | None:
    found = (at for one in patterns for at, name in names.items() if re.fullmatch(one, name))
    return next(found, None)


def _is_money(converter: Converter, at: int) -> bool:
    """Whether a column's cells or header name a currency."""
    amounts = (numbers.amount_in(str(cell)) for cell in converter.survey.sample[at])
    is_named = re.search(
        r"[$€£¥]|(?<![a-z])(usd|eur|gbp|jpy|chf)$", converter.names[at].lower().strip(")]")
    )
    return bool(is_named) or any(amount and amount.currency for amount in amounts)


def _require_signed_and_alike(uri: str, converter: Converter, others: dict[int, str]) -> None:
    for at, name in others.items():
        cells = {str(cell).strip().casefold() for cell in converter.survey.sample[at]} - {""}
        if name in _SIDES and cells & {"short", "sell", "s", "sh"}:
            problem = "make the short values negative, and remove that column"
            raise OptionError(f"{uri} gives the side in {converter.names[at]!r}: {problem}")
        if name in ("currency", "ccy") and len(cells) > 1:
            problem = "give all values in one, and remove that column"
            raise OptionError(f"{uri} has several currencies in {converter.names[at]!r}: {problem}")
        if (
            name in ("multiplier", "mult")
            and cells - {"1", "1.0"}
            and _find(_VALUES, others) is None
        ):
            raise OptionError(
                f"{uri} has multipliers: give the money held in a column headed value"
            )


def _held(uri: str, key: int, *factors: int) -> dict[str, float]:
    """By symbol, the product of some columns. Lots are added up, and totals left out."""
    held: dict[str, float] = defaultdict(float)
    spellings: dict[str, str] = {}
    for symbol, value in _lines(uri, key, factors):
        if not _TOTAL.fullmatch(symbol):
            if not math.isfinite(value):
                raise DataError(f"{uri} has no value for {symbol!r}")
            is_plain = symbol in (symbol.lower(), symbol.capitalize())
            held[spellings.setdefault(symbol.upper() if is_plain else symbol, symbol)] += value
    return dict(held)


def _lines(uri: str, key: int, factors: tuple[int, ...]) -> Iterator[tuple[str, float]]:
    columns = {f"factor{at}": str(at + 1) for at in factors}
    with _opened(uri, {"key": str(key + 1), **columns}, Request(tuple(columns))) as intake:
        while (delivery := intake.read(_MOST_ROWS, 0)) is not None:
            if delivery.rejects:
                first = delivery.rejects[0]
                raise DataError(f"{first.place}: {first.cause}. If it is no position, remove it")
            if rows := delivery.batch:
                values = np.prod([rows.columns[name] for name in columns], axis=0)
                yield from zip(map(str, rows.columns["key"].tolist()), values.tolist(), strict=True)
