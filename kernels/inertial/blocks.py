"""The six axes of an IMU as blocks of samples, and what a stretch of blocks looks like.

Noise and motion differ in colour. Half the mean squared change between samples, here called
`fast`, equals the variance for white noise, and motion adds far more to the variance than to it.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from . import spikes
from .stillness import BLOCK

AXES = ("gx", "gy", "gz", "ax", "ay", "az")
ACCEL = 3  # the first of the accelerometer's axes
_RING = 32  # blocks kept; a power of two
_LEAST_SAMPLES = 4  # in a block, for an axis that is slower than the others
_BURST = 3.0  # one block's variance over the mean of the stretch
_WANDER = 0.15  # the variance of block means over that of samples; white noise has 1/64
_SMOOTH = 0.03  # `fast` over the variance; a sensor's own filter leaves more
_TONE = 0.005  # the share of the variance that a sine wave must leave unexplained


def state() -> dict[str, Any]:
    figures = ("counts", "means", "variances", "fast", "rough", "jumps", "block_spikes", "excess")
    return {
        "filled": np.zeros(len(AXES), np.int64),
        "samples": np.zeros((BLOCK, len(AXES))),
        "last_samples": np.full(len(AXES), np.nan),
        "blocks": 0,
        **{name: np.zeros((_RING, len(AXES))) for name in figures},
        # Blocks in all, those whose changes are white, and how far their means strode.
        **{name: np.zeros(len(AXES)) for name in ("lively", "walking", "strides")},
    }


def at(state: Fields, age: int) -> int:
    """Where a block is kept. The latest has age 0."""
    place: int = (state.blocks - age) & (_RING - 1)
    return place


def close(state: Fields) -> None:
    """Reduce the samples of each axis to the figures of a new block."""
    state.blocks += 1
    now = at(state, 0)
    for axis in range(len(AXES)):
        count, state.filled[axis] = state.filled[axis], 0
        state.counts[now, axis] = count
        state.variances[now, axis] = state.block_spikes[now, axis] = 0.0
        if count >= _LEAST_SAMPLES:
            if _measure(state, axis, count):
                _despike(state, axis, count)
            _note_walking(state, axis, count)
            state.last_samples[axis] = state.samples[count - 1, axis]


def _despike(state: Fields, axis: int, count: int) -> None:
    found = spikes.remove(state.samples, axis, count)
    if found:
        now = at(state, 0)
        with_spikes = state.variances[now, axis]
        _measure(state, axis, count)
        state.block_spikes[now, axis] = found
        state.excess[now, axis] = with_spikes - state.variances[now, axis]


def _measure(state: Fields, axis: int, count: int) -> bool:
    """Fill in the latest block, and say whether it may hold a spike."""
    pivot = state.samples[0, axis]
    before = change = state.samples[1, axis] - pivot
    total, squares, changes, jump = before, before**2, change**2, abs(change)
    lowest, highest = min(before, 0.0), max(before, 0.0)
    first_change, bends, pull = change, 0.0, 0.0
    for i in range(2, count):
        x = state.samples[i, axis] - pivot
        bend, change = x - before - change, x - before
        total, squares, changes = total + x, squares + x * x, changes + change * change
        bends, pull = bends + bend * bend, pull + bend * before
        lowest, highest, jump = min(lowest, x), max(highest, x), max(jump, abs(change))
        before = x
    now, mean = at(state, 0), total / count
    spread = max(squares - total * mean, 0.0)
    # A sine wave bends in proportion to its height, so regressing one on the other leaves nothing.
    pull -= mean * (change - first_change)
    state.rough[now, axis] = (bends - pull * (pull / spread)) / count if spread > 0.0 else 0.0
    state.means[now, axis], state.variances[now, axis] = pivot + mean, spread / (count - 1)
    state.fast[now, axis] = changes / (2 * (count - 1))
    entry = abs(pivot - state.last_samples[axis])
    state.jumps[now, axis] = entry if entry > jump else jump
    peak = max(highest - mean, mean - lowest)
    is_suspect: bool = peak**2 > spikes.suspect_square(spread, count)
    return is_suspect


def _note_walking(state: Fields, axis: int, count: int) -> None:
    """Gather signs of a random walk, which is what the angle of a still gyroscope does."""
    now, before = at(state, 0), at(state, 1)
    if state.variances[now, axis] == 0.0 or state.variances[before, axis] == 0.0:
        return
    state.lively[axis] += 1.0
    if state.variances[now, axis] > 3.0 * state.fast[now, axis]:
        slope = (state.samples[count - 1, axis] - state.samples[0, axis]) / (count - 1)
        changes = 2.0 * state.fast[now, axis] - slope**2
        if 1.3 * changes < state.rough[now, axis] < 2.6 * changes:  # white changes give 2
            stride = (state.means[now, axis] - state.means[before, axis]) ** 2
            state.walking[axis] += 1.0
            state.strides[axis] += min(stride / (count * changes), 2.0)


def is_integral(state: Fields, axis: int) -> bool:
    """For reports: whether an axis looks like the running sum of white noise."""
    lively, walking = state.lively[axis], state.walking[axis]
    return bool(lively >= 8 and walking > 0.85 * lively and state.strides[axis] > 0.25 * walking)


def stretches(count: int) -> dict[str, Any]:
    """Scratch for `summarise`, by stretch and axis."""
    figures = ("mean", "noise", "colour", "error", "freedom", "least", "slope", "trend")
    return {name: np.zeros((count, len(AXES))) for name in ("live", "steady", *figures)}


def summarise(row: Fields, state: Fields, stretch: int, first: int, count: int) -> None:
    """Describe `count` blocks, from the age `first` back, in the scratch arrays on `row`.

    An axis is `live` if it varied in each block, and `steady` if it looks like noise about one
    `mean`. `noise` is its variance, with about `freedom` degrees, and `least` the lowest of any
    block. `error` is the variance of a block's mean, `slope` its rise from block to block, and
    `trend` the square of that over its standard error.
    """
    for axis in range(len(AXES)):
        origin = state.means[at(state, first), axis]
        samples = total = squares = moment = noise = fast = rough = loudest = 0.0
        least = math.inf
        for age in range(count):
            i = at(state, first + age)
            offset, variance = state.means[i, axis] - origin, state.variances[i, axis]
            total, squares = total + offset, squares + offset * offset
            moment += offset * ((count - 1) / 2 - age)
            samples, noise = samples + state.counts[i, axis], noise + variance
            fast, rough = fast + state.fast[i, axis], rough + state.rough[i, axis]
            least, loudest = min(least, variance), max(loudest, variance)
        row.live[stretch, axis], row.steady[stretch, axis] = least > 0.0, False
        if least > 0.0:
            colour, each = fast / noise, samples / count
            is_smooth = colour < _SMOOTH or rough < _TONE * noise
            noise, scatter = noise / count, (squares - total * total / count) / (count - 1)
            # A sensor's filter leaves fewer independent samples, so its block means scatter more.
            independent = each * min(math.sqrt(colour), 1.0)
            row.steady[stretch, axis] = (
                not is_smooth
                and loudest <= (_BURST + 8.0 / each) * noise
                and scatter <= max(_WANDER, 4.0 / independent) * noise
            )
            row.mean[stretch, axis], row.noise[stretch, axis] = origin + total / count, noise
            row.colour[stretch, axis], row.least[stretch, axis] = colour, least
            row.error[stretch, axis] = max(scatter, noise / independent)
            row.freedom[stretch, axis] = (samples - count) * min(2.0 * colour, 1.0) + 1.0
            slope = row.slope[stretch, axis] = 12.0 * moment / (count * (count * count - 1))
            about_line = (scatter * (count - 1) - slope * moment) / (count - 2)
            row.trend[stretch, axis] = slope * moment / max(about_line, noise / independent)
