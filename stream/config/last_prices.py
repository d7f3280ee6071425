"""The last prices in a run's files, at which a book that is given in shares is valued."""

import contextlib
from collections.abc import Sequence

import numpy as np

from ...connectors.control import Control
from ...connectors.errors import OptionError
from ...connectors.options import SourceOptions
from ...connectors.parsing.names import Request
from ...connectors.sources.intake import Intake, is_live
from ..engine.keys import Roster

_REMEDY = "Give it a column headed price or value"
_WILDEST = 1.5  # the ratio of the last two prices, beyond which the last may be a slip
_MOST_ROWS = 2**20


def last_prices(
    sources: list[SourceOptions], symbols: Sequence[str], book: str
) -> dict[str, float]:
    """It reads the sources through. Raises OptionError unless each symbol has a sound price."""
    if not sources or any(not source.uri or is_live(source) for source in sources):
        raise OptionError(f"{book} gives shares, which only a file of prices can value. {_REMEDY}")
    latest = _last_two(sources, symbols)
    if lacking := [symbol for symbol, own in zip(symbols, latest, strict=True) if not own]:
        named = ", ".join(lacking[:5]) + (", ..." if len(lacking) > 5 else "")
        raise OptionError(f"{book} gives shares, but the data has no price for {named}. {_REMEDY}")
    prices = {}
    for symbol, own in zip(symbols, latest, strict=True):
        before, last = own[0][1], own[-1][1]
        if not 1 / _WILDEST < last / before < _WILDEST:
            problem = f"the last price of {symbol}, {last:g}, is far from the {before:g} before it"
            raise OptionError(f"{book} gives shares, but {problem}. {_REMEDY}")
        prices[symbol] = last
    return prices


def _last_two(
    sources: list[SourceOptions], symbols: Sequence[str]
) -> list[list[tuple[int, float]]]:
    """For each symbol, the times and values of its last two prices, or mid prices."""
    roster, request = Roster(symbols), Request(optional=("price", "bid", "ask"))
    latest: list[list[tuple[int, float]]] = [[] for _ in symbols]
    with contextlib.closing(Intake(sources, request, Control())) as intake:
        intake.open()
        while (delivery := intake.read(_MOST_ROWS, 0)) is not None:
            if not (rows := len(batch := delivery.batch)):
                continue
            price, bid, ask = (
                batch.columns.get(name, np.full(rows, np.nan)) for name in request.optional
            )
            price = np.where(
                price > 0, price, np.where((bid > 0) & (bid <= ask), (bid + ask) / 2, 0)
            )
            places = roster.places(batch.columns.get("key"), rows).astype(int) * (price > 0)
            times = np.zeros(rows, int) if batch.clock is None else batch.clock
            order = np.lexsort((times, places))
            is_last = places[order] != np.append(places[order], [-1, -1])[2:]
            for row in order[is_last & (places[order] > 0)].tolist():
                own = latest[places[row] - 1]
                own[:] = sorted([*own, (times[row], price[row].item())], key=lambda one: one[0])[
                    -2:
                ]
    return latest
