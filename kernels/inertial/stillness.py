"""Whether an axis lies still, and how its bias and noise change while it does.

Samples are summed in blocks. The latest blocks are compared with earlier ones across one block
that is left for the change itself, so that a change is only seen from one steady state to another.
"""

import math
from typing import Any

import numpy as np

from ..core import history
from ..core.step import Fields
from ..native.intrinsics import rarely

BLOCK = 64
NO_CHANGE, BIAS_STEPPED, NOISE_ROSE, NOISE_FELL = range(4)
# What a `Rest` says of an axis on each row. Its verdict on a change is MEASURED plus the change.
ADVICE = ("verdict", "level", "noise")
REPEATED, UNJUDGED, MOVING, AT_REST, MEASURED = range(5)  # REPEATED: the whole row, so no news
_RECENT, _EARLIER = 8, 16  # blocks
_KEPT = _RECENT + 1 + _EARLIER
_BURST = 3.0  # one block's variance over the mean of its neighbours'
_WANDER = 0.15  # the variance of block means over that of samples; white noise has 1/64
_LOUDEST_STILL = 25.0  # variance over the quietest seen; more is vibration
_NOISE_CHANGE = 1.6**2
_LEAST_STEP, _STEP_ERRORS = 0.5, 8.0  # in standard deviations of a sample, and of the step


def state() -> dict[str, Any]:
    return {
        "filled": 0,
        **dict.fromkeys(("pivot", "total", "squares"), 0.0),
        "blocks": 0,
        "usable": 0,  # blocks since the last fault
        "means": np.zeros(_KEPT),  # the latest first
        "variances": np.zeros(_KEPT),
        "quietest": math.inf,
        "still": False,
        "still_blocks": 0,
        # The block means of the present still spell, as sums for a line through them.
        **dict.fromkeys(("spell", "spell_mean", "spell_trend", "spell_variance"), 0.0),
        **dict.fromkeys(("longest_spell", "bias", "bias_change", "noise"), 0.0),
        # Under advice, blocks are not all as long, so rows are counted.
        **dict.fromkeys(("judged_rows", "resting_rows", "spell_rows", "longest_rows"), 0),
    }


def add(state: Fields, x: float) -> bool:
    """Take a sample, and say whether it completes a block."""
    if state.filled == 0:
        state.pivot, state.total, state.squares = x, 0.0, 0.0
    state.total += x - state.pivot
    state.squares += (x - state.pivot) ** 2
    state.filled = history.advance(state.filled, BLOCK)
    is_complete: bool = state.filled == 0
    return is_complete


def interrupt(state: Fields) -> None:
    """Compare nothing across this moment."""
    state.usable, state.spell, state.still = 0, 0.0, False


def judge(state: Fields, resolution: float) -> tuple[int, float]:
    """Close a block. Returns the change seen, with the step or the new standard deviation."""
    variance = max(state.squares - state.total**2 / BLOCK, 0.0) / (BLOCK - 1)
    history.push(state.means, state.pivot + state.total / BLOCK)
    history.push(state.variances, variance)
    state.blocks += 1
    state.usable += 1
    if state.usable < _RECENT:
        state.still_blocks += state.still
        return NO_CHANGE, 0.0
    floor = resolution**2 / 12  # an axis that seldom leaves one count has no variance to compare
    steady, mean, noise, scatter = _summary(state, 0, _RECENT, floor)
    if steady:
        state.quietest = min(state.quietest, noise)
    state.still = steady and noise <= _LOUDEST_STILL * state.quietest
    if state.still:
        state.still_blocks += 1
        # A block from the middle: the latest may hold the start of a movement too faint to see.
        _extend_spell(state, state.means[_RECENT // 2], state.variances[_RECENT // 2])
    else:
        state.spell = 0.0
    if not steady or state.usable < _KEPT:
        return NO_CHANGE, 0.0

    was_steady, old_mean, old_noise, old_scatter = _summary(state, _RECENT + 1, _EARLIER, floor)
    step = mean - old_mean
    between = state.variances[_RECENT] + (state.means[_RECENT] - (mean + old_mean) / 2) ** 2
    if not was_steady or between > _BURST * max(noise, old_noise) + step**2 / 2:
        return NO_CHANGE, 0.0
    if noise > _NOISE_CHANGE * old_noise:
        change, value = NOISE_ROSE, math.sqrt(noise)
    elif old_noise > _NOISE_CHANGE * noise:
        change, value = NOISE_FELL, math.sqrt(noise)
    else:
        error = (scatter + old_scatter) / 2 * (1 / _RECENT + 1 / _EARLIER)
        if step**2 <= max(_LEAST_STEP**2 * noise, _STEP_ERRORS**2 * error):
            return NO_CHANGE, 0.0
        change, value = BIAS_STEPPED, step
    state.usable, state.spell = 0, 0.0
    return change, value


def _summary(
    state: Fields, first: int, count: int, floor: float
) -> tuple[bool, float, float, float]:
    """Whether some blocks are steady; their mean, variance, and the variance of their means."""
    total = squares = noise = loudest = 0.0
    for i in range(first, first + count):
        offset = state.means[i] - state.means[first]
        total += offset
        squares += offset * offset
        noise += state.variances[i]
        loudest = max(loudest, state.variances[i])
    noise, scatter = noise / count + floor, (squares - total * total / count) / (count - 1)
    steady = noise > 0.0 and loudest <= _BURST * noise and scatter <= _WANDER * noise
    return steady, state.means[first] + total / count, noise, scatter


def heed(state: Fields, verdict: float, level: float, noise: float) -> int:
    """Follow a `Rest` in place of `add` and `judge`. Returns the change that it saw."""
    state.usable += 1  # here, rows since the last fault
    # A `Rest` does not know of this axis's other faults, and must first be clear of them.
    is_clear = state.usable >= _RECENT * BLOCK or state.usable == state.rows - state.missing
    if verdict != REPEATED:
        state.still = is_clear and AT_REST <= verdict <= MEASURED
    state.judged_rows += verdict > UNJUDGED or state.judged_rows > 0
    state.resting_rows += state.still
    state.spell_rows += 1
    if not state.still:
        state.spell = 0.0
    elif rarely(verdict == MEASURED):
        _extend_spell(state, level, noise * noise)
        if state.spell == state.longest_spell:
            state.longest_rows = state.spell_rows
    return int(verdict) - MEASURED if is_clear and verdict > MEASURED else NO_CHANGE


def _extend_spell(state: Fields, mean: float, variance: float) -> None:
    if state.spell == 0.0:
        state.spell_rows = BLOCK
        state.spell_mean, state.spell_trend, state.spell_variance = mean, 0.0, variance
    state.spell += 1.0
    state.spell_trend += (mean - state.spell_mean) * (state.spell - 1.0) / 2
    state.spell_mean += (mean - state.spell_mean) / state.spell
    state.spell_variance += (variance - state.spell_variance) / state.spell
    if state.spell > state.longest_spell:
        state.longest_spell, state.bias = state.spell, state.spell_mean
        state.noise = math.sqrt(state.spell_variance)
        state.bias_change = 12 * state.spell_trend / max(state.spell**2 - 1.0, 1.0)


def describe(state: Fields) -> dict[str, Any]:
    known = 1.0 if state.longest_spell else math.nan
    judged = state.blocks - _RECENT + 1
    share = state.still_blocks / judged if judged > 0 else math.nan
    return {
        "still": bool(state.still),
        "still_share": state.resting_rows / state.judged_rows if state.judged_rows else share,
        "still_rows": state.longest_rows or int(state.longest_spell) * BLOCK,
        "bias": known * state.bias,
        "bias_drift": state.bias_change if state.longest_spell >= _RECENT else math.nan,
        "noise": known * state.noise,
    }
