"""Signs that a sensor which should have lain still was moved."""

import math
from typing import Any

from ..core.checks import Floats
from ..core.step import Fields
from . import calm
from .cascade import BLOCK

_BURST = 16.0  # the power of the worst block over the geometric mean of all
_JUMP = 60.0  # the largest squared step between block means over the mean of the others
_HUMP = 16.0
_LEAST_STEPS = 32
_NOISE_SECONDS, _MOTION_SECONDS = 0.1, (0.25, 4.0)


def state() -> dict[str, Any]:
    sums = ("block_mean", "log_powers", "most_power", "jumps", "most_jump")
    return {"lively_blocks": 0, **dict.fromkeys(sums, 0.0), **calm.state()}


def observe(state: Fields, total: float, squares: float, is_first: bool, time: int) -> None:
    """Take the sum and the sum of squares of a block that ends at `time`."""
    mean = total / BLOCK
    jump = 0.0 if is_first else (mean - state.block_mean) ** 2
    power = squares / BLOCK - mean * mean + jump
    state.block_mean = mean
    state.jumps += jump
    state.most_jump = max(state.most_jump, jump)
    if power > 1e-12 * mean * mean:  # a flat block has only rounding error
        state.lively_blocks += 1
        state.log_powers += math.log(power)
        state.most_power = max(state.most_power, power)
        calm.observe(state, mean, power, time)


def was_jolted(state: Fields) -> bool:
    """Whether there was a burst or a step."""
    blocks = state.lively_blocks
    burst = blocks > 0 and state.most_power > _BURST * math.exp(state.log_powers / blocks)
    others = (state.jumps - state.most_jump) / (blocks - 2)
    step = blocks > _LEAST_STEPS and state.most_jump > _JUMP * others
    return bool(burst or step)


def sways(seconds: Floats, adev: Floats, least: Floats, most: Floats) -> bool:
    """Whether a curve, with its limits, has a shape that no still sensor's has."""
    known = adev > 0
    seconds, adev, least, most = seconds[known], adev[known], least[known], most[known]
    fast = adev[seconds <= _NOISE_SECONDS]
    slow = least[(seconds >= _MOTION_SECONDS[0]) & (seconds <= _MOTION_SECONDS[1])]
    if len(fast) and len(slow) and slow.max() > fast.max():
        return True
    # τ × variance is level for white noise. A filter makes it rise, but only a swing makes a hump.
    low, high = least**2 * seconds, most**2 * seconds
    return any(low[i] > _HUMP * max(high[0], high[i:].min()) for i in range(len(low)))
