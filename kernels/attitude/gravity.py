"""The accelerometer's unit, as gravity shows it."""

import math
from typing import Any

from ..core.step import Fields
from .rotations import squared, vector

GRAVITY = 9.80665
UNITS = {"m/s^2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}

_SPREAD = math.sqrt(GRAVITY)  # a sample within this factor of gravity fits the unit
_WEAKEST, _STRONGEST = (GRAVITY / _SPREAD) ** 2, (GRAVITY * _SPREAD) ** 2
_MOST_SUPPORT = 30.0  # seconds
_MISCALIBRATION = 1.2  # a larger factor at rest is another unit, such as a converter's counts


def state(scale: float) -> dict[str, Any]:
    return {
        "accel_scale": scale,  # m/s² in one of its units
        "support": 0.0,  # the seconds in which it fitted, less those in which it did not
        "gravity": GRAVITY,  # in m/s², as this sensor reads it at rest
    }


def vote(params: Fields, state: Fields, square: float, seconds: float) -> bool:
    """Weigh a sample of this squared length, and say whether the unit has changed."""
    if _WEAKEST < square * state.accel_scale**2 < _STRONGEST:
        state.support = min(state.support + seconds, _MOST_SUPPORT)
        return False
    state.support = max(state.support - seconds, 0.0)
    if state.support > 0.0:
        return False
    for scale in (params.given_scale, 1.0, GRAVITY, GRAVITY / 1000):
        if _WEAKEST < square * scale**2 < _STRONGEST:
            state.accel_scale, state.gravity = scale, GRAVITY
            return True
    if square * (GRAVITY / 1000) ** 2 >= _STRONGEST:  # too large for any unit but counts
        state.accel_scale, state.gravity = GRAVITY / math.sqrt(square), GRAVITY
        return True
    return False


def vouch(state: Fields) -> None:
    """Take a block. Vibration can put most samples beyond gravity, but leaves their mean at it."""
    seconds = state.block_time
    mean_square = squared(vector(state.block_accel)) / seconds**2
    if (
        _WEAKEST < mean_square < _STRONGEST
        and state.block_force_squared > 4 * mean_square * seconds
    ):
        state.support = min(state.support + 2 * seconds, _MOST_SUPPORT)  # which outvotes them


def calibrate(state: Fields, strength: float) -> bool:
    """Take the strength of gravity in a steady sensor, and say whether the unit has changed."""
    is_foreign: bool = not 1 / _MISCALIBRATION < strength / GRAVITY < _MISCALIBRATION
    # What is left once gravity has been taken out is steady too, but small in any unit.
    if is_foreign and strength / state.accel_scale > 1 / _MISCALIBRATION:
        state.accel_scale *= GRAVITY / strength
        state.gravity = GRAVITY
        return True
    return False


def unit(scale: float) -> str:
    return next((name for name, known in UNITS.items() if known == scale), "unknown")
