"""The size of returns at each time of day, as a multiple of a slow level.

The day is cut into five-minute slots. A visit is one slot on one day, and shows the mean size of
its returns over the level. A slot's factor is the mean of its visits, drawn towards that of its
neighbours. How far a slot may differ from them is learned too: a stock's first minutes stand out
every day, while in a market that never closes such a difference is mostly chance.
"""

from typing import Any

import numpy as np

from ..core import zones
from ..core.step import Fields
from ..native.driver import NO_TIME
from ..native.intrinsics import rarely

SLOTS = 288
SLOT = zones.DAY // SLOTS
_REACH = 6  # slots on either side that count as neighbours
_KEPT = 0.98  # of a slot's past, at each visit
_LEVEL_KEPT = 0.98  # of the level, at each visit to any slot
_TRUST_KEPT = 0.9998
# Weights are in returns, but a visit counts for no more than a few: it is still only one day.
_MOST_WEIGHT = 5.0
_FLAT_WEIGHT = 15.0  # of the guess that there is no pattern
_NEIGHBOUR_WEIGHT = 5.0  # of the guess that a slot is like its neighbours
_TRUST_WEIGHT = 3.0  # of the guess that half of its difference from them will recur
_LEAST_FACTOR = 0.05


def state() -> dict[str, Any]:
    sums = ["visit_sizes", "visit_expected", "visit_count", "level", "level_weight"]
    sums += ["all_sizes", "all_weights", "standout", "recurred", "stood_out"]
    return {
        "pattern": 1.0,  # the factor of the current slot
        "day_slot": 0,
        "day_slot_end": NO_TIME,
        **dict.fromkeys(sums, 0.0),
        "day_sizes": np.zeros(SLOTS),
        "day_weights": np.zeros(SLOTS),
    }


def move_to(time: int, params: Fields, state: Fields) -> None:
    """Set `state.pattern` for a return that ends at this time."""
    if rarely(time > state.day_slot_end):
        if state.visit_count > 0.0:
            _end_visit(state)
        slot, end = zones.slot_of(time, SLOT, params)
        pattern, standout = _factor(state, slot)
        state.day_slot, state.day_slot_end = slot, end
        state.pattern, state.standout = pattern, standout


def note(state: Fields, size: float, expected: float) -> None:
    """Count the size of a return, and the size that was forecast for it."""
    state.visit_sizes += size
    state.visit_expected += expected
    state.visit_count += 1.0


def factor(state: Fields, slot: int) -> float:
    return _factor(state, slot % SLOTS)[0]


def _factor(state: Fields, slot: int) -> tuple[float, float]:
    """A slot's factor, and the share by which its own visits exceed its neighbours'."""
    mean = (state.all_sizes + _FLAT_WEIGHT) / (state.all_weights + _FLAT_WEIGHT)
    sizes, weights = _FLAT_WEIGHT * mean, _FLAT_WEIGHT
    for step in range(-_REACH, _REACH + 1):
        nearness, other = 1.0 - abs(step) / (_REACH + 1), (slot + SLOTS + step) % SLOTS
        sizes += nearness * state.day_sizes[other]
        weights += nearness * state.day_weights[other]
    around, weight = sizes / weights, state.day_weights[slot]
    standout = (state.day_sizes[slot] / around - weight) / (weight + _NEIGHBOUR_WEIGHT)
    return max(around / mean * (1.0 + _trust(state) * standout), _LEAST_FACTOR), standout


def _trust(state: Fields) -> float:
    """How much of a slot's standing out has recurred on its next visit."""
    slope: float = (state.recurred + 0.5 * _TRUST_WEIGHT) / (state.stood_out + _TRUST_WEIGHT)
    return min(max(slope, 0.0), 1.0)


def _end_visit(state: Fields) -> None:
    slot, size = state.day_slot, state.visit_sizes / state.visit_count
    weight = _MOST_WEIGHT * state.visit_count / (state.visit_count + _MOST_WEIGHT - 1.0)
    if state.level > 0.0 and state.visit_expected > 0.0:
        sizes = _KEPT * state.day_sizes[slot] + weight * min(size / state.level, 100.0)
        weights = _KEPT * state.day_weights[slot] + weight
        state.all_sizes += sizes - state.day_sizes[slot]
        state.all_weights += weights - state.day_weights[slot]
        state.day_sizes[slot], state.day_weights[slot] = sizes, weights
        surprise = min(state.visit_sizes / state.visit_expected, 5.0)
        excess = surprise * (1.0 + _trust(state) * state.standout) - 1.0
        state.recurred = _TRUST_KEPT * state.recurred + weight * state.standout * excess
        state.stood_out = _TRUST_KEPT * state.stood_out + weight * state.standout**2
    state.level_weight = _LEVEL_KEPT * state.level_weight + 1.0
    state.level += (size / state.pattern - state.level) / state.level_weight
    state.visit_sizes = state.visit_expected = state.visit_count = 0.0
