"""Prices that can be trusted, from trades and quotes that cannot."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.kernel import Kernel
from ..core.step import Fields
from ..core.timestamps import Duration
from ..native.intrinsics import rarely
from . import clock

_MEMORY = 100  # moves


def _mid_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    bid, ask = row.values[0], row.values[1]
    if bid <= 0.0 or ask <= 0.0:
        state.nonpositive += 1
    elif bid > ask:
        state.crossed += 1
    elif bid <= ask:
        out.value = 0.5 * (bid + ask)
        out.spread = (ask - bid) / out.value
        state.quotes += 1
        state.spreads += out.spread


def _clean_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if rarely(not row.x > 0.0):
        state.nonpositive += row.x <= 0.0
        return
    move = _distance(row.x, state.price)
    allowed = max(params.threshold * state.typical_move, params.least_move)
    if rarely(clock.opens_session(row, params, state)):
        move = 0.0
    elif rarely(move > allowed):
        if not _distance(row.x, state.suspect) < move:
            state.suspect = row.x
            state.spikes += 1
            return
        state.spikes -= 1
        state.jumps += 1
        move = allowed
    if move > 0.0:
        state.moves = min(state.moves + 1, _MEMORY)
        state.typical_move += (move - state.typical_move) * (1.0 / state.moves)
    out.value = state.price = row.x
    state.suspect = math.nan


def _distance(first: float, second: float) -> float:
    """The higher price over the lower, less 1."""
    return abs(first - second) / min(first, second)


class MidPrice(Kernel, name="mid_price"):
    """The middle of a quote, from the inputs bid and ask, and its `spread` as a share of that.

        value = (bid + ask) / 2

    A quote gives NaN if a side is missing, if a side is zero or negative (counted in
    `nonpositive`) or if the bid is above the ask (`crossed`). A bid equal to the ask is valid.
    There is no warm-up. The report's `spread` is the mean over valid quotes.

    >>> MidPrice().update_many([[99.0, 101.0], [102.0, 101.0], [0.0, 101.0]])["value"]
    array([100.,  nan,  nan])
    """

    def __init__(self) -> None:
        super().__init__(
            _mid_step,
            inputs=("bid", "ask"),
            outputs=("value", "spread"),
            state={"nonpositive": 0, "crossed": 0, "quotes": 0, "spreads": 0.0},
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return {
            "nonpositive": state.nonpositive,
            "crossed": state.crossed,
            "spread": np.divide(state.spreads, state.quotes),
        }


class CleanPrice(Kernel, name="clean_price"):
    """Prices as they came, with NaN in place of those that are zero, negative or spikes.

    A move is the higher of two prices over the lower, less 1. A price is withheld if its

        move from the last good price > max(threshold * typical move, least_move)

    unless the price before it was withheld too and is the nearer of the two. So a real jump in
    level costs one tick, and two bad prices in a row that agree are taken for one.

    Args:
        threshold: The largest move that passes at once, in typical moves.
        least_move: A move up to this size always passes; 0.005 is half a percent.
        gap: A duration. The first price after a session break, as `LogReturn` defines it, passes.

    The typical move is the mean of about the last 100 that passed and were not zero. It starts at
    `least_move`, so there is no warm-up, but the first price passes unchecked. A missing price
    changes nothing. Each price removed is counted once: in `nonpositive`, in `jumps` if the next
    one confirmed it, or in `spikes`.

    >>> prices = [100.0, 100.1, 1001.0, 100.2, 0.0, 120.0, 120.1]
    >>> CleanPrice().update_many(prices)["value"]
    array([100. , 100.1,   nan, 100.2,   nan,   nan, 120.1])
    """

    def __init__(
        self, threshold: float = 15.0, least_move: float = 0.005, gap: Duration | None = None
    ) -> None:
        least_move = checks.number("least_move", least_move, "(0, 1]")
        super().__init__(
            _clean_step,
            outputs=("value",),
            params={
                "threshold": checks.number("threshold", threshold, "(1, 1e6]"),
                "least_move": least_move,
                **clock.session_params(gap),
            },
            state={
                "price": math.nan,
                "suspect": math.nan,
                "typical_move": least_move,
                "moves": 1,
                "nonpositive": 0,
                "spikes": 0,
                "jumps": 0,
                **clock.session_state(),
            },
            time="ignored" if gap is None else "optional",
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return {name: getattr(state, name) for name in ("nonpositive", "spikes", "jumps", "price")}
