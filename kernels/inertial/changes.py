"""Steps in bias or noise that come while an IMU lies still.

The latest blocks are compared with earlier ones, across one block that is left for the change
itself. A fault is abrupt, keeps the colour of the noise, and disturbs no other axis.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from .blocks import ACCEL, AXES, at
from .stillness import BIAS_STEPPED, NO_CHANGE, NOISE_FELL, NOISE_ROSE

RECENT, LATEST, EARLIER = range(3)  # stretches
LATEST_BLOCKS, RECENT_BLOCKS, EARLIER_BLOCKS = 6, 8, 16
GAP = RECENT_BLOCKS  # the age of the block between the recent and the earlier ones
COMPARED = RECENT_BLOCKS + 1 + EARLIER_BLOCKS
NOISE_CHANGE = 1.6**2  # ratios of variances, here and below
VIBRATION = 5.0**2
_SAME_COLOUR = 0.7
_LEAST_STEP, _STEP_ERRORS = 0.5, 8.0  # in standard deviations of a sample, and of the step
_NOISE_STEP = 8.0  # the squared step that noise alone implies, over the variance of its mean
_DRIFT_MEMORY = 1024  # blocks
_CHANCE = 5.0  # standard errors that noise stays within


def params() -> dict[str, Any]:
    """The age of each stretch's latest block, and its length."""
    # As floats they are not compiled in, which would unroll the loops into far more code.
    spans = np.array([RECENT_BLOCKS, LATEST_BLOCKS, EARLIER_BLOCKS], float)
    return {"ages": np.array([0, 0, GAP + 1], float), "spans": spans}


def is_undisturbed(row: Fields, state: Fields) -> bool:
    """Whether no axis shows more movement of late than the one edge that a fault would leave."""
    shaken = 0
    for axis in range(len(AXES)):
        if row.live[RECENT, axis] and state.rest_noise[axis] > 0.0:
            colour, stirs = min(state.rest_colour[axis], 1.0), 0
            for age in range(GAP + 3):
                i, before = at(state, age), at(state, age + 1)
                count, fast = state.counts[i, axis], state.fast[i, axis]
                noise = max(fast / colour, state.rest_noise[axis])
                shift = (state.means[i, axis] - state.means[before, axis]) ** 2
                stirs += (
                    state.variances[i, axis] > (2.0 + 16.0 / count) * noise
                    or shift * count * colour > 2.0 * _CHANCE**2 * noise
                )
            if stirs > 2:
                return False
            ratio = row.noise[LATEST, axis] / state.rest_noise[axis]
            shaken += axis >= ACCEL and not 1.0 / VIBRATION < ratio < VIBRATION
    return shaken < 2


def find(row: Fields, state: Fields, axis: int) -> tuple[int, float]:
    """The change on an undisturbed axis, with the step or the new standard deviation."""
    old = row.noise[EARLIER, axis]
    was_at_rest = row.steady[EARLIER, axis] and old < NOISE_CHANGE * state.rest_noise[axis]
    if not (was_at_rest and row.steady[LATEST, axis] and row.live[RECENT, axis]):
        return NO_CHANGE, 0.0
    new, colours = row.noise[LATEST, axis], row.colour[LATEST, axis] / row.colour[EARLIER, axis]
    error = 2.0 / row.freedom[LATEST, axis] + 2.0 / row.freedom[EARLIER, axis]
    if abs(math.log(new / old)) > max(math.log(NOISE_CHANGE), 6.0 * math.sqrt(error)):
        if new < old:
            return NOISE_FELL if colours * _SAME_COLOUR < 1.0 else NO_CHANGE, math.sqrt(new)
        is_even = row.least[LATEST, axis] > max(1.3 * old, 0.3 * new)
        return NOISE_ROSE if is_even and colours > _SAME_COLOUR else NO_CHANGE, math.sqrt(new)
    if not row.steady[RECENT, axis]:
        return NO_CHANGE, 0.0
    step = row.mean[RECENT, axis] - row.mean[EARLIER, axis]
    least = max(_LEAST_STEP**2 * old, _STEP_ERRORS**2 * _step_error(row, axis))
    least = max(least, _CHANCE**2 * state.drift[axis])
    if step**2 <= least or not _is_abrupt(row, state, axis, step):
        return NO_CHANGE, 0.0
    if is_tilting(row, RECENT) or is_tilting(row, EARLIER):
        return NO_CHANGE, 0.0
    return NO_CHANGE if axis >= ACCEL and _was_tilted(row, state) else BIAS_STEPPED, step


def learn_drift(row: Fields, state: Fields, axis: int) -> None:
    """Follow the mean square of the steps that this axis's own drift makes between stretches."""
    if row.steady[EARLIER, axis] and not state.away:
        step = row.slope[EARLIER, axis] * (COMPARED + 1) / 2
        of_noise = _NOISE_STEP * row.noise[EARLIER, axis] / row.freedom[EARLIER, axis]
        memory = min(state.blocks, _DRIFT_MEMORY)
        state.drift[axis] += (step**2 - of_noise - state.drift[axis]) / memory


def _block_error(row: Fields, axis: int) -> float:
    error: float = (row.error[RECENT, axis] + 2.0 * row.error[EARLIER, axis]) / 3.0
    return error


def _step_error(row: Fields, axis: int) -> float:
    return _block_error(row, axis) * (1 / RECENT_BLOCKS + 1 / EARLIER_BLOCKS)


def _is_abrupt(row: Fields, state: Fields, axis: int, step: float) -> bool:
    """Whether a step came between two samples. A body needs time to start turning."""
    old, gap, reach = row.mean[EARLIER, axis], at(state, GAP), 4.0**2 * _block_error(row, axis)
    before = state.means[at(state, GAP + 1), axis] - old
    after = state.means[at(state, GAP - 1), axis] - old
    nearby = 0.0  # the step as three blocks on each side have it, of which a slope gives little
    for apart in range(1, 4):
        nearby += state.means[at(state, GAP - apart), axis] / 3
        nearby -= state.means[at(state, GAP + apart), axis] / 3
    if before**2 > reach or (after - step) ** 2 > reach or nearby / step < 0.65:
        return False
    # A block that is split between two levels has a variance that its mean foretells.
    share = min(max((state.means[gap, axis] - old) / step, 0.0), 1.0)
    edge, noise = share * (1.0 - share) * step**2, row.noise[RECENT, axis]
    slack = noise + math.sqrt(reach) * abs(step * (1.0 - 2.0 * share))
    jump = max(state.jumps[gap, axis], state.jumps[at(state, GAP - 1), axis])
    is_abrupt: bool = 0.75 * edge - slack < state.variances[
        gap, axis
    ] < 1.5 * edge + slack + 2.0 * noise and jump > 0.5 * abs(step)
    return is_abrupt


def is_tilting(row: Fields, stretch: int) -> bool:
    """Whether gravity is moving across the accelerometer, so that a rate of turn is real."""
    evidence = 0.0
    for axis in range(ACCEL, len(AXES)):
        if row.live[stretch, axis]:
            evidence += row.trend[stretch, axis]
    return evidence > _CHANCE**2


def _was_tilted(row: Fields, state: Fields) -> bool:
    """Whether the gyroscope felt a nudge, or gravity kept its length through a large step."""
    for axis in range(ACCEL):
        if row.live[RECENT, axis] and row.live[EARLIER, axis]:
            old, new = row.mean[EARLIER, axis], row.mean[LATEST, axis]
            louder = max(row.noise[LATEST, axis] / row.noise[EARLIER, axis], 1.0)
            error = min(louder * row.error[EARLIER, axis], louder * row.error[LATEST, axis])
            reach = abs(new - old) / 2 + _CHANCE * math.sqrt(error)
            for age in range(GAP - 3, GAP + 4):
                if abs(state.means[at(state, age), axis] - (old + new) / 2) > reach:
                    return True
    old_length = new_length = step = error = 0.0
    for axis in range(ACCEL, len(AXES)):
        if not (row.live[RECENT, axis] and row.live[EARLIER, axis]):
            return False
        old, new = row.mean[EARLIER, axis], row.mean[RECENT, axis]
        old_length, new_length = old_length + old**2, new_length + new**2
        step, error = step + (new - old) ** 2, max(error, _step_error(row, axis))
    old_length, new_length = math.sqrt(old_length), math.sqrt(new_length)
    # A bias across gravity would have lengthened it by step² / 2g.
    lengthening = step / (old_length + new_length)
    allowed = min(lengthening / 2, 0.1 * math.sqrt(step))
    return lengthening**2 > _STEP_ERRORS**2 * error and abs(new_length - old_length) < allowed
