"""The step of `MidPrice`: one price from a bid and an ask."""

import math
from typing import Any

from ..core.step import Fields
from ..native.intrinsics import rarely

_MEMORY = 100.0  # quotes
_LEAST_WIDE = 0.01  # as a share of the price
_SENTINEL = 100.0  # an ask so many times the bid stands for none


def state() -> dict[str, Any]:
    counts = ("nonpositive", "crossed", "quotes", "wide", "negative")
    numbers = ("spreads", "usual", "middle", "last_negative")
    return {**dict.fromkeys(counts, 0), **dict.fromkeys(numbers, 0.0)}


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    bid, ask = row.values[0] + params.offset, row.values[1] + params.offset
    if bid <= 0.0 or ask <= 0.0:
        state.nonpositive += 1
        if bid <= ask:
            note_negative(state, ask)
    elif bid > ask:
        state.crossed += 1
    elif bid <= ask:
        spread = (ask - bid) / (0.5 * (bid + ask))
        if params.widest < math.inf and rarely(_is_wide(params, state, bid, ask, spread)):
            state.wide += 1
            return
        out.value, out.spread = 0.5 * (row.values[0] + row.values[1]), spread
        state.quotes += 1
        state.spreads += spread


def note_negative(state: Fields, price: float) -> None:
    """Count negative prices that move, unlike a -1 that stands for none."""
    if price < 0.0 and price != state.last_negative:
        state.negative += 1
        state.last_negative = price


def _is_wide(params: Fields, state: Fields, bid: float, ask: float, spread: float) -> bool:
    middle = 0.5 * (bid + ask)
    if rarely(ask >= _SENTINEL * bid):
        return True
    if rarely(spread > max(params.widest * state.usual, _LEAST_WIDE) and state.middle > 0.0):
        # If one side alone has gone, the middle has moved by half the spread. In a real move the
        # other side follows, and in a nervous market both draw back.
        if 0.25 < abs(middle - state.middle) / (ask - bid) < 0.75:
            return True
    state.usual += (spread - state.usual) / min(state.quotes + 1.0, _MEMORY)
    state.middle = middle
    return False
