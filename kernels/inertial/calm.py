"""The steadiest stretch of a recording: the part to choose, if the sensor was moved in the rest."""

import math
from typing import Any

from ..core.step import Fields
from ..native.driver import NO_TIME
from ..native.intrinsics import rarely

_ALIKE = 4.0  # a ratio of powers
_LEAST_BLOCKS = 4


def state() -> dict[str, Any]:
    # A stretch's first and last blocks are left out of its times, since they may hold some motion.
    times = ("calm_from", "calm_to", "calm_latest", "steady_from", "steady_to")
    return {
        **dict.fromkeys(times, NO_TIME),
        **dict.fromkeys(("calm_blocks", "calm_means", "calm_powers", "steady_blocks"), 0.0),
        "steady_power": math.inf,
    }


def observe(state: Fields, mean: float, power: float, time: int) -> None:
    """Take a block that ends at `time`. One that is unlike those before it starts a stretch."""
    blocks, usual = state.calm_blocks, state.calm_powers
    shift = (mean * blocks - state.calm_means) ** 2
    if rarely(
        power * blocks >= _ALIKE * usual
        or _ALIKE * power * blocks < usual
        or shift > _ALIKE * usual * blocks
    ):
        keep_if_steadiest(state)
        state.calm_blocks = state.calm_means = state.calm_powers = 0.0
        state.calm_from = time
    state.calm_blocks += 1.0
    state.calm_means += mean
    state.calm_powers += power
    state.calm_to, state.calm_latest = state.calm_latest, time


def keep_if_steadiest(state: Fields) -> None:
    """The present stretch wins if it is far quieter than the best, or as quiet and longer."""
    if state.calm_blocks < _LEAST_BLOCKS:
        return
    power = state.calm_powers / state.calm_blocks
    is_longer = state.calm_blocks > state.steady_blocks
    if power < state.steady_power * (_ALIKE if is_longer else 1 / _ALIKE):
        state.steady_from, state.steady_to = state.calm_from, state.calm_to
        state.steady_blocks, state.steady_power = state.calm_blocks, power


def describe(state: Fields) -> dict[str, float]:
    keep_if_steadiest(state)
    ends = {"steady_from": state.steady_from, "steady_to": state.steady_to}
    return {name: math.nan if end == NO_TIME else end / 1e9 for name, end in ends.items()}
