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
    return {**dict.fromkeys(counts, 0), "spreads": 0.0, "usual": 0.0, "last_negative": 0.0}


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
        if params.widest < math.inf and rarely(_is_wide(params, state, spread, ask / bid)):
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


def _is_wide(params: Fields, state: Fields, spread: float, ratio: float) -> bool:
    if rarely(ratio >= _SENTINEL):
        return True
    allowed = max(params.widest * state.usual, _LEAST_WIDE) if state.quotes else math.inf
    # A wide quote raises the usual spread a little, so that one which stays wide comes to pass.
    taught = spread if spread <= allowed else max(2.0 * state.usual, allowed / params.widest)
    state.usual += (taught - state.usual) / min(state.quotes + 1.0, _MEMORY)
    return spread > allowed
