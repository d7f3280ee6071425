"""What an Allan curve needs when a still sensor's data has spikes, repeats or angles for rates."""

from typing import Any

import numpy as np

from ..core.checks import Floats
from ..core.step import Fields
from . import cascade, repeats, spikes
from .cascade import BLOCK, Integers

_LEVELS, _CHANGES = range(2)  # columns of the open block
_WHITE_SIZES = 64  # samples, up to which the changes of an angle must be about white
_NEARLY = 3.0  # a ratio of deviations


def state(levels: Integers, is_wanted: bool) -> dict[str, Any]:
    sums = cascade.state(levels if is_wanted else np.zeros(1, np.int64))
    return {
        "samples": np.zeros((BLOCK if is_wanted else 1, 2)),
        "spikes": 0,
        "spike_power": 0.0,
        "clean_power": 0.0,
        # The changes have a curve of their own, for as long as every block wanders like an angle.
        "wanders": is_wanted,
        "last_level": 0.0,
        **{f"change_{name}": value for name, value in sums.items()},
        **repeats.state(1),
    }


def keep(state: Fields, x: float) -> None:
    repeats.observe(state, 0, x)
    state.samples[state.count & (BLOCK - 1), _LEVELS] = x


def close(state: Fields, count: int) -> None:
    """Mend the `count` samples of the open block, before the curve takes them."""
    if state.wanders:
        _sum_changes(state, count)
    mean = state.block_total / count
    power = max(state.block_squares - state.block_total * mean, 0.0)
    limit, suspects = spikes.suspect_square(power, count), 0
    for i in range(count):
        suspects += (state.samples[i, _LEVELS] - state.pivot - mean) ** 2 > limit
    found = spikes.remove(state.samples, _LEVELS, count) if suspects else 0
    clean = _spread(state.samples, _LEVELS, count) if found else power
    state.spikes += found
    state.spike_power += power - clean
    state.clean_power += clean
    if found:
        if state.count <= BLOCK:
            state.pivot = state.samples[0, _LEVELS]
        state.block_total = state.block_squares = 0.0
        for i in range(count):
            sample = state.samples[i, _LEVELS] - state.pivot
            state.block_total += sample
            state.block_squares += sample * sample
            state.totals[0, BLOCK + 1 + i] = state.block_total


def _spread(samples: Fields, column: int, count: int) -> float:
    """The sum of squares about the mean."""
    total = squares = 0.0
    for i in range(count):
        x = samples[i, column] - samples[0, column]
        total, squares = total + x, squares + x * x
    return max(squares - total * total / count, 0.0)


def _sum_changes(state: Fields, count: int) -> None:
    before = state.last_level
    if state.count <= BLOCK:
        before = 2.0 * state.samples[0, _LEVELS] - state.samples[1, _LEVELS]
    for i in range(count):
        state.samples[i, _CHANGES] = state.samples[i, _LEVELS] - before
        before = state.samples[i, _LEVELS]
    state.last_level = before
    spikes.remove(state.samples, _CHANGES, count)  # as where an angle wraps round
    total = 0.0
    for i in range(count):
        total += state.samples[i, _CHANGES]
        state.change_totals[0, BLOCK + 1 + i] = total
    if count == BLOCK:
        changes = _spread(state.samples, _CHANGES, count)
        state.wanders = _spread(state.samples, _LEVELS, count) > 2.0 * changes


def of_changes(params: Fields, state: Fields, sizes: Floats, variance: Floats) -> Floats | None:
    """The Allan variance of the changes between samples, if these are a still sensor's rates."""
    if not state.wanders or state.count < BLOCK:
        return None
    sums = state.change_totals, state.change_squares
    changes = cascade.mean_squares(params, *sums, int(state.count)) / (2 * sizes**2)
    densities = (changes * sizes)[sizes <= _WHITE_SIZES]
    if len(densities) < 2 or not densities.max() < _NEARLY**2 * densities.min():
        return None
    # Noise that is merely filtered stops wandering at longer scales, and a sum never does.
    longest = np.flatnonzero(sizes <= max(state.count / 16, _WHITE_SIZES))[-1]
    walk = densities[-1] * sizes[longest] / 3
    is_sum = _NEARLY**2 * variance[longest] > walk and variance[longest] > _NEARLY * variance[0]
    return changes if is_sum else None


def of_new_samples(hold: repeats.Hold, sizes: Floats, variance: Floats) -> Floats:
    """The Allan variance as it would be if no sample were repeated; NaN at too short a scale.

    White noise of variance σ², held for L rows, has σ² (E[L²] - (E[L³] - E[L]) / 2m) / (m E[L])
    over windows of m rows, where the samples alone would have σ² E[L] / m.
    """
    held = hold.second - (hold.third - 1) / (2 * sizes)
    return np.where(sizes >= 2 * hold.rows, variance * hold.rows / held, np.nan)
