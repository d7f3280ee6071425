"""One row of `Orientation`: which samples it has, and what follows from them."""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from ..native.intrinsics import rarely
from . import gravity, heading, kalman, levelling, rest, strapdown, tilt
from .kalman import BIAS, HEADING
from .rotations import (
    ZERO,
    Vector,
    bearing,
    euler,
    matrix,
    plus,
    quaternion,
    rotated,
    scaled,
    squared,
    store,
    vector,
)

_BLOCK = 0.099  # seconds; a little under a tenth, so that rounding adds no sample
_FRESH = 0.25  # the seconds for which a sample stands in for missing ones, or three intervals
_LONG_GAP = 0.5  # seconds, and four intervals
_FASTEST = 400.0  # rad/s. No gyroscope measures more,
_HARDEST = 400 * gravity.GRAVITY  # nor an IMU's accelerometer
_LEAST, _MOST = 1e-40, 1e40  # squared lengths. Zero is what a sensor gives when it has nothing
NEW, LOST, LEVEL, BLIND = range(4)
"""Stages: before the first start, awaiting another, running, and in a block that lacks forces."""


def state(accel_scale: float, largest_bias: float) -> dict[str, Any]:
    return {
        **kalman.state(largest_bias / 10),
        **strapdown.state(),
        **gravity.state(accel_scale),
        **rest.state(),
        **tilt.state(),
        **levelling.state(),
        **heading.state(),
        "accel": np.zeros(3),  # the latest sample, as it came
        "accel_age": math.inf,
        "gyro_age": 0.0,
        "stage": NEW,
        "gaps": 0,
        "unit_changes": 0,
        "total_time": 0.0,
        "fastest": 0.0,  # the largest mean square of a block's rates
        # Over the blocks that are not at rest: the time, and the integrals of two forces.
        "moving_time": 0.0,
        "moving_strength": 0.0,
        "moving_upward": 0.0,
    }


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    gyro = scaled(vector(row.values, 0), params.gyro_scale)
    accel, field = vector(row.values, 3), vector(row.values, 6)
    dt = params.interval if math.isnan(row.dt) else row.dt
    state.gyro_age += dt
    has_accel = _take_accel(params, state, accel, dt)
    has_gyro = squared(gyro) < _FASTEST**2
    fresh = max(_FRESH, 3 * state.interval)
    force = scaled(vector(state.accel), state.accel_scale) if state.accel_age <= fresh else ZERO

    seconds = _take_interval(state) if has_gyro else 0.0
    if _is_level(state) and seconds > 0.0:
        frame = strapdown.advance(state, gyro, force, seconds)
        if state.accel_age > fresh:
            state.stage = BLIND
    else:
        if has_gyro and not _is_level(state) and state.accel_age <= fresh:
            _start(state, gyro, force)
        frame = matrix(quaternion(state.attitude))
    if not _is_level(state) or state.gyro_age > fresh:
        return
    if _LEAST < squared(field) < _MOST:
        heading.add(state, frame, field)
        if rarely(state.fields == 0 and state.block_fields > 0.0):
            heading.adopt(state)
            heading.correct(state)
    if rarely(state.block_time >= _BLOCK):
        _close_block(row, params, state)

    q = heading.oriented(state)
    out.qw, out.qx, out.qy, out.qz = q
    out.roll, out.pitch, out.yaw = euler(q)
    out.bias_x, out.bias_y, out.bias_z = vector(state.estimate, BIAS)
    if has_accel:
        out.linear_x, out.linear_y, out.linear_z = plus(force, frame[2], -state.gravity)
    out.rest, out.disturbed = state.is_at_rest, state.is_disturbed


def _is_level(state: Fields) -> bool:
    is_level: bool = state.stage >= LEVEL
    return is_level


def _take_accel(params: Fields, state: Fields, accel: Vector, dt: float) -> bool:
    """Keep a sample, and say whether it was one."""
    state.accel_age += dt
    square = squared(accel)
    if not _LEAST < square < _MOST:
        return False
    seconds = min(state.accel_age, _FRESH) if _is_level(state) else 0.0
    if rarely(gravity.vote(params, state, square, seconds)):
        _change_unit(state)
    if square * state.accel_scale**2 > _HARDEST**2:
        return False
    store(state.accel, accel)
    state.accel_age = 0.0
    return True


def _change_unit(state: Fields) -> None:
    state.stage = min(state.stage, LOST)
    state.unit_changes += 1
    state.moving_time = state.moving_strength = state.moving_upward = 0.0


def _take_interval(state: Fields) -> float:
    """The seconds since the gyroscope's last sample. After too many, the filter starts again."""
    seconds: float = state.gyro_age if state.stage != NEW else 0.0
    state.gyro_age = 0.0
    if seconds > 0.0:
        if rarely(state.interval == 0.0):
            state.interval = min(seconds, _LONG_GAP)
        longest = max(_LONG_GAP, 4 * state.interval)
        if rarely(seconds > longest):
            state.gaps += _is_level(state)
            state.stage = min(state.stage, LOST)
        state.interval += (min(seconds, 4 * state.interval + 0.01, 5.0) - state.interval) / 32
    return seconds


def _start(state: Fields, gyro: Vector, force: Vector) -> None:
    """Level the frame by one sample. What is known of the sensor itself is kept."""
    levelling.start(state, rotated(matrix(quaternion(state.attitude)), force))
    if state.stage == NEW:
        (east, _, _), (north, _, _), _ = matrix(quaternion(state.attitude))
        state.estimate[HEADING] = -bearing(north, east)  # so that yaw starts at zero
        heading.correct(state)
    store(state.rate, gyro)
    state.stage = LEVEL
    state.is_at_rest, state.steady_time = False, 0.0
    state.field_time = min(state.field_time, 2.0)  # it may be somewhere else by now
    _begin_block(state)


def _close_block(row: Fields, params: Fields, state: Fields) -> None:
    seconds = state.block_time
    state.total_time += seconds
    state.field_age += seconds
    state.fastest = max(state.fastest, state.block_rate_squared / seconds)
    tilt.predict(row, state)
    if state.block_fields > 0.0:
        heading.observe(row, params, state)
    elif state.field_age > 2.0:
        state.is_disturbed = False
    if state.is_disturbed:
        state.disturbed_time += seconds
        state.disturbed_moving_time += 0.0 if state.is_at_rest else seconds
    if state.stage == BLIND:
        state.is_at_rest, state.steady_time = False, 0.0
        tilt.correct(state)
    else:
        _follow_gravity(row, params, state)
    heading.correct(state)
    _begin_block(state)


def _follow_gravity(row: Fields, params: Fields, state: Fields) -> None:
    is_settling = state.level_time < levelling.SETTLING
    state.level_time += state.block_time
    gravity.vouch(state)
    rest.judge(row, params, state)
    if is_settling:
        levelling.settle(state)
    else:
        tilt.observe(row, params, state)
        tilt.correct(state)
        levelling.watch(params, state)
    if not state.is_at_rest:
        state.moving_time += state.block_time
        state.moving_strength += math.sqrt(state.block_force_squared * state.block_time)
        state.moving_upward += state.block_force[2]
    elif gravity.calibrate(state, math.sqrt(squared(vector(state.steady_accel)))):
        _change_unit(state)


def _begin_block(state: Fields) -> None:
    strapdown.begin_block(state)
    heading.begin_block(state)
    state.stage = min(state.stage, LEVEL)
