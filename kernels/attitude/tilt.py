"""Which way is up.

One sample of acceleration says little, but its integral does: nothing keeps gathering speed. So the
filter is told that horizontal velocity is zero, give or take how large it has lately been.
"""

from typing import Any

from ..core.step import Fields
from . import kalman, strapdown
from .gravity import GRAVITY
from .kalman import BIAS, HEADING, SCALE, SKEW, TILT, VELOCITY
from .rotations import normalised, product, quaternion, scaled, store_quaternion

WANDER = 1e-3
"""The random walk of the integrated attitude, in rad/√s. It stands for all that is not modelled."""
_UNDERSAMPLING = 0.03  # of the change in a sample's turn
_BIAS_WANDER = 3e-5  # rad/s/√s
_BIAS_WANDER_TURNING = 3e-4  # rad/s/√s, approached beyond the next rate
_SCALE_WANDER = 1e-4  # per √s, likewise
_BRISK_RATE = 1.5  # rad/s
_ACCEL_NOISE = 3e-3  # m/s²/√Hz
_GENTLE_SPEED = 0.3  # m/s. Beyond it, the accelerometer is trusted less,
_HIGH_SPEED = 5.0  # but only up to this, since an error in tilt looks like speed too
_SPEED_MEMORY = 10.0  # seconds


def state() -> dict[str, Any]:
    return {"speed_squared": 0.0}  # its recent mean


def predict(row: Fields, state: Fields) -> None:
    """Carry the filter across a block."""
    seconds = state.block_time
    strapdown.fill_slopes(row, state)
    kalman.propagate(row, state)
    for i in range(TILT, HEADING + 1):
        kalman.widen(state, i, WANDER**2 * seconds + _UNDERSAMPLING**2 * state.block_roughness)
    # What a gyroscope gets wrong in motion, such as its response to acceleration, acts as bias.
    turning = state.block_rate_squared / (state.block_rate_squared + _BRISK_RATE**2 * seconds)
    for i in range(BIAS, BIAS + 3):
        kalman.widen(state, i, (_BIAS_WANDER**2 + _BIAS_WANDER_TURNING**2 * turning) * seconds)
    for i in range(SCALE, SKEW):
        kalman.widen(state, i, _SCALE_WANDER**2 * turning * seconds)
    for i in range(2):
        kalman.widen(state, VELOCITY + i, _ACCEL_NOISE**2 * seconds)
        state.estimate[VELOCITY + i] += state.block_force[i]


def observe(row: Fields, params: Fields, state: Fields) -> None:
    seconds = state.block_time
    speed_squared = state.estimate[VELOCITY] ** 2 + state.estimate[VELOCITY + 1] ** 2
    share = seconds / min(state.level_time, _SPEED_MEMORY + seconds)
    state.speed_squared += share * (speed_squared - state.speed_squared)
    # In gentle motion, this density makes a second-order filter whose time constant is `tilt_time`.
    density = (GRAVITY * WANDER * params.tilt_time**2) ** 2
    allowed = max(state.speed_squared, speed_squared / 2)  # a sudden speed is not to be believed
    allowed /= 1.0 + allowed / _HIGH_SPEED**2
    noise = density * (1.0 + allowed / _GENTLE_SPEED**2) / seconds
    up = state.block_slopes[2, 0], state.block_slopes[2, 1], state.block_slopes[2, 2]
    for i in range(VELOCITY, VELOCITY + 2):
        surprise, spread = -state.estimate[i], kalman.variance(state, i) + noise
        kalman.observe(row, state, i, surprise, noise)
        # Gravity says so little of turns about itself that manoeuvres would pass for them.
        kalman.spare_heading(row, state, scaled(up, 1 / seconds), surprise, spread)


def correct(state: Fields) -> None:
    """Level the frame by as much as the filter has found it tilted."""
    correction = 1.0, state.estimate[TILT] / 2, state.estimate[TILT + 1] / 2, 0.0
    store_quaternion(state.attitude, normalised(product(correction, quaternion(state.attitude))))
    for pull in (state.pull, state.slow_pull):
        pull[0] += GRAVITY * state.estimate[TILT + 1]
        pull[1] -= GRAVITY * state.estimate[TILT]
    state.estimate[TILT] = state.estimate[TILT + 1] = 0.0
