"""The kernel that checks a magnetometer against a gyroscope."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.kernel import Kernel
from ..core.step import Fields
from . import turns, units
from .rotations import DEGREE, ZERO, Vector, accumulate, plus, scaled, squared, store, vector

_INPUTS = ("gx", "gy", "gz", "mx", "my", "mz", "bias_x", "bias_y", "bias_z")
_PIECE = 0.029  # seconds. Rates are summed for this long before the costly work is done once
_LONG_GAP = 0.5  # seconds
_FASTEST = 400.0  # rad/s. No gyroscope measures more
_UNMISSABLE = 10 * DEGREE  # a turn that changes the reading of any magnetometer that works
_SLOWEST = 2.5  # seconds between the samples of one
_ROWS_APART = 8  # of the rates that are looked at for fractions
_MANY_WHOLE_RATES = 10  # fewer may be the round figures of a made-up motion


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    gyro = vector(row.values, 0)
    if state.whole_rates >= 0 and state.rows % _ROWS_APART == 0:
        _count_whole_rates(state, gyro)
    is_new = _take_field(state, vector(row.values, 3))
    if state.has_field:
        _take_gyro(params, state, gyro, params.interval if math.isnan(row.dt) else row.dt)
        is_wanted = is_new and (state.awaits_sample or state.piece_time >= _PIECE)
        if is_wanted or state.piece_time >= 2 * _PIECE:
            _close_piece(params, state, vector(row.values, 6), is_wanted)
    out.stuck = state.is_stuck


def _count_whole_rates(state: Fields, gyro: Vector) -> None:
    x, y, z = gyro
    if x > np.floor(x) or y > np.floor(y) or z > np.floor(z):
        state.whole_rates = -1
    elif abs(x + y + z - state.last_whole_rate) > 0.0:
        state.whole_rates += 1
        state.last_whole_rate = x + y + z


def _take_field(state: Fields, field: Vector) -> bool:
    """Keep a sample, and say whether it is a new one."""
    x, y, z = field
    if math.isnan(x) or math.isnan(y) or math.isnan(z):
        return False
    state.is_zero = x == 0.0 and y == 0.0 and z == 0.0
    if state.is_zero:
        return False
    state.is_held = x == state.field[0] and y == state.field[1] and z == state.field[2]
    if state.is_held:
        return False
    store(state.field, field)
    store(state.held_turn, ZERO)
    state.has_field, state.is_stuck, state.held_time = True, False, 0.0
    return True


def _take_gyro(params: Fields, state: Fields, gyro: Vector, dt: float) -> None:
    state.gyro_age += dt
    most = params.fastest
    if not (abs(gyro[0]) < most and abs(gyro[1]) < most and abs(gyro[2]) < most):
        return
    seconds, state.gyro_age = state.gyro_age, 0.0
    if seconds > _LONG_GAP:
        seconds = _LONG_GAP
        turns.give_up(state)
    store(state.gyro, gyro)
    accumulate(state.piece_gyro, gyro, seconds)
    state.piece_time += seconds


def _close_piece(params: Fields, state: Fields, bias: Vector, has_sample: bool) -> None:
    seconds = state.piece_time
    if squared(bias) < _FASTEST**2:
        angles = plus(scaled(vector(state.piece_gyro), params.gyro_scale), bias, -seconds)
        turns.advance(state, angles, seconds)
        if has_sample:
            turns.add(state, vector(state.field), scaled(vector(state.gyro), params.gyro_scale))
        else:
            _watch_for_sticking(state, angles, seconds)
        turns.judge(state)
    else:
        turns.give_up(state)
    state.piece_time, state.awaits_sample, state.is_held = 0.0, not has_sample, False
    store(state.piece_gyro, ZERO)


def _watch_for_sticking(state: Fields, angles: Vector, seconds: float) -> None:
    state.held_time += seconds
    if state.is_stuck:
        state.stuck_time += seconds
        return
    accumulate(state.held_turn, angles, 1.0)
    is_too_far = squared(vector(state.held_turn)) > _UNMISSABLE**2
    if is_too_far and state.held_time > _SLOWEST and state.is_held:
        state.is_stuck = True
        state.stuck_time += state.held_time


class Compass(Kernel, name="compass"):
    """Whether a magnetometer turns as the gyroscope says that the sensor does.

    A row is gx, gy, gz, then mx, my, mz in any unit, then the gyroscope's bias in rad/s, as
    `Orientation` gives it. The rates, less the bias, are integrated over each turn of 40°:

        astray = |field - field as the gyroscope has it| > 0.2 * how far it should have moved

    Args:
        rate: Rows a second, for data with no time.
        gyro_unit: As for `Orientation`. In a config, both follow the node that gives the bias.

    `stuck` is 1 once the magnetometer has repeated one value for 2.5 s and through a turn of 10°,
    until it changes, and otherwise 0. Either sensor may be NaN on a row. A turn is not judged if
    the bias is NaN in it, or the gyroscope is missing for half a second.

    The report has the `turns` that were judged, and the `astray_share` of the last 40 or so. `zero`
    says that the magnetometer now gives only zeros, and `whole_numbers` that the gyroscope's
    samples look like raw counts.

    >>> rows = np.tile([0.0, 0.0, 0.5, 0.0, 20.0, -40.0, 0.0, 0.0, 0.0], (300, 1))  # turning left
    >>> print(Compass(rate=100).update_many(rows)["stuck"][[200, 299]])
    [0. 1.]
    """

    _accuracy = "approximate"

    def __init__(self, *, rate: float | None = None, gyro_unit: str = "rad/s") -> None:
        scale = units.scale("gyro_unit", gyro_unit, units.GYROSCOPE, "131 LSB/deg/s")
        interval = 0.0 if rate is None else 1 / checks.number("rate", rate, "[0.1, 1e9]")
        super().__init__(
            step,
            inputs=_INPUTS,
            outputs="stuck",
            params={"interval": interval, "gyro_scale": scale, "fastest": _FASTEST / scale},
            state={
                **turns.state(),
                "gyro": np.zeros(3),  # the latest sample, as it came
                "gyro_age": 0.0,
                "piece_gyro": np.zeros(3),  # its integral
                "piece_time": 0.0,
                "field": np.zeros(3),  # the latest sample
                "has_field": False,
                "awaits_sample": True,  # since the last piece ended without one
                "is_zero": False,
                "is_held": False,  # whether this piece has had the same sample again
                "held_time": 0.0,  # since the last new sample
                "held_turn": np.zeros(3),  # likewise, until it is stuck
                "is_stuck": False,
                "stuck_time": 0.0,
                "whole_rates": 0,  # the different ones seen, or -1 once any has had a fraction
                "last_whole_rate": 0.0,
            },
            time="required" if rate is None else "optional",
        )
        self._step.expect_absent(step, 6)  # only a row that lacks a rate counts as missing

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return {
            "turns": state.turns,
            "astray_share": state.astray_share if state.turns else math.nan,
            "stuck": bool(state.is_stuck),
            "stuck_seconds": state.stuck_time,
            "zero": bool(state.is_zero),
            "whole_numbers": bool(state.whole_rates >= _MANY_WHOLE_RATES),
        }
