"""The kernel that finds which way an IMU points."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import checks, frames
from ..core.kernel import Kernel, chosen_outputs
from ..core.step import Fields
from ..core.timestamps import Duration, duration, nanoseconds
from ..native.program import compiled
from . import gravity, heading, kalman, step, units
from .kalman import BIAS
from .rotations import DEGREE, euler, fill_angles

_INPUTS = ("gx", "gy", "gz", "ax", "ay", "az", "mx", "my", "mz")
_QUATERNION, _ANGLES = ("qw", "qx", "qy", "qz"), ("roll", "pitch", "yaw")
_OUTPUTS = (
    *(*_QUATERNION, *_ANGLES, "rest", "disturbed"),
    *("bias_x", "bias_y", "bias_z", "linear_x", "linear_y", "linear_z"),
)
_PIECE = 4008  # rows. Columns that are a power of two apart would compete for the same cache sets


class Orientation(Kernel, name="orientation"):
    """Which way a sensor points, from its gyroscope, accelerometer and any magnetometer.

    The gyroscope is integrated. Ten times a second, a Kalman filter corrects the result, and learns
    the gyroscope's bias and scale, from these measurements:

        horizontal velocity = 0                 give or take how large it has lately been
        direction of the field = north          give or take how disturbed it looks
        rate = bias                             at rest

    A row is gx, gy, gz, ax, ay, az, and optionally mx, my, mz in any unit, all in the same
    right-handed axes. The accelerometer reads +1 g along the axis that points up.

    Args:
        rate: Rows a second, for data with no time.
        gyro_unit: "rad/s", "deg/s", "mdeg/s" or "deg/h". For raw counts, the data sheet's
            sensitivity, such as "131 LSB/deg/s" or "8.75 mdeg/s/LSB".
        accel_unit: "m/s^2", "g", "mg", or a sensitivity such as "16384 LSB/g". If gravity shows
            another unit, that one is used.
        tilt_time: The time constant with which tilt follows the accelerometer in gentle motion.
            It lengthens by itself, up to four times, as speeds vary more.
        heading_time: Likewise for heading, in a level field. It is longer in a steep or uneven one.
        rest_time: How long the sensor must be steady to be at rest. A field that keeps turning
            for about 10 s ends a rest, since that is a slow turn and not bias.
        largest_bias: In deg/s. A slower steady rate about the vertical, before any rest, is taken
            for bias unless a magnetometer goes on to show the turn. A faster one is a real turn.

    `qw`, `qx`, `qy` and `qz` rotate from the sensor's axes to east-north-up. `roll`, `pitch` and
    `yaw` are the same rotation as Rz(yaw) Ry(pitch) Rx(roll), in degrees. Yaw is 0 with x to the
    magnetic east and 90 with x to the north; without a magnetometer it starts at 0. `rest` and
    `disturbed` are 0 or 1. `bias_x` to `bias_z`, in rad/s, and `linear_x` to `linear_z`, the
    acceleration without gravity in m/s², are in the sensor's axes.

    Outputs begin once there is a sample of both gyroscope and accelerometer. Any of the three
    sensors may be NaN on a row, and only the first two count as `missing`. After a quarter of a
    second without the gyroscope the outputs are NaN, and after half a second the filter starts
    again from gravity and the field. A slow magnetometer may also repeat its last sample. One that
    does so through 2.5 s of turning is not used until it changes. `Compass` checks it further.

    >>> rows = np.tile([0.0, 0.0, 0.5, 0.0, 0.0, 9.81], (201, 1))  # level, and turning left
    >>> out = Orientation(rate=100).update_many(rows)
    >>> print(f"{out['yaw'][-1]:.1f}")
    57.3
    """

    _accuracy = "approximate"

    def __init__(
        self,
        *,
        rate: float | None = None,
        gyro_unit: str = "rad/s",
        accel_unit: str = "m/s^2",
        tilt_time: Duration = "4s",
        heading_time: Duration = "20s",
        rest_time: Duration = "1.5s",
        largest_bias: float = 5.0,
    ) -> None:
        gyro_scale = units.scale("gyro_unit", gyro_unit, units.GYROSCOPE, "131 LSB/deg/s")
        accel_scale = units.scale("accel_unit", accel_unit, units.ACCELEROMETER, "16384 LSB/g")
        bias = checks.number("largest_bias", largest_bias, "(0, 90]") * DEGREE
        interval = 0.0 if rate is None else 1 / checks.number("rate", rate, "[0.1, 1e9]")
        super().__init__(
            step.step,
            inputs=_INPUTS,
            outputs=_OUTPUTS,
            params={
                "interval": interval,
                "gyro_scale": gyro_scale,
                "tilt_time": _seconds("tilt_time", tilt_time),
                "heading_time": _seconds("heading_time", heading_time),
                "rest_time": _seconds("rest_time", rest_time),
                "largest_bias": bias,
                "given_scale": accel_scale,
            },
            state=step.state(accel_scale, bias),
            work=kalman.work(),
            time="required" if rate is None else "optional",
        )
        self._step.expect_absent(step.step, 3)  # a magnetometer is often slower, or not fitted

    def update(self, x: Any, time: Any = None) -> Any:
        """Take one row of six or nine values, and return `qw`. `report` has the rest."""
        values = checks.as_floats(x, "x")
        return super().update(np.append(values, [np.nan] * 3) if values.size == 6 else x, time)

    def update_many(self, x: Any, time: Any = None, outputs: Sequence[str] | None = None) -> Any:
        """Take rows of six or nine values, or a table that has such columns among its own."""
        if frames.library(x):
            return super().update_many(x, time, outputs)
        values = checks.as_floats(x, "x")
        if values.ndim != 2 or values.shape[1] not in (6, 9):
            raise ValueError(
                "each row of x must hold gx, gy, gz, ax, ay, az, and may hold mx, my, mz too; "
                f"x has shape {values.shape}"
            )
        names = tuple(chosen_outputs(self, outputs))
        self._require_time(time is not None)
        stamps = None if time is None else nanoseconds(time)
        if stamps is not None and len(stamps) != len(values):
            raise ValueError(f"x has {len(values)} rows but time has {len(stamps)}")
        # Angles cost far less after the step, when several rows can be worked on at once.
        has_angles = not set(names).isdisjoint(_ANGLES)
        made = dict.fromkeys((*_QUATERNION, *_ANGLES, *names) if has_angles else names)
        results = dict(zip(made, np.empty((len(made), len(values))), strict=True))
        # The step reads nine columns. They are laid out a piece at a time, within the cache.
        columns = np.full((len(_INPUTS), min(len(values), _PIECE)), np.nan)
        for start in range(0, len(values), _PIECE):
            piece = slice(start, start + _PIECE)
            rows = columns[:, : len(values) - start].T
            rows[:, : values.shape[1]] = values[piece]
            stepped = {name: results[name][piece] for name in made if name not in _ANGLES}
            self._runner.fill(rows, None if stamps is None else stamps[piece], stepped)
            if has_angles:
                parts = [results[name][piece] for name in _QUATERNION + _ANGLES]
                compiled(fill_angles, *["f1"] * len(parts))(*parts)
        return {name: results[name] for name in names}

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        known = math.nan if state.stage == step.NEW else 1.0
        q = heading.oriented(state)
        roll, pitch, yaw = known * np.array(euler(q))
        # Whatever the motion, the force averages to gravity along the true vertical.
        expected = min(state.gravity * state.moving_time, state.moving_strength)
        has_field, moved = state.fields > 0, state.total_time - state.rest_time
        given = self._arguments.get("accel_unit", "m/s^2")
        is_as_given = state.accel_scale == params.given_scale
        return {
            "quaternion": known * np.array(q),
            "roll": roll,
            "pitch": pitch,
            "yaw": yaw,
            "bias": known * state.estimate[BIAS : BIAS + 3],
            "largest_bias": params.largest_bias / DEGREE,
            "rest": bool(state.is_at_rest),
            "disturbed": bool(state.is_disturbed),
            "seconds": state.total_time,
            "rest_share": state.rest_time / state.total_time,
            "disturbed_share": state.disturbed_time / state.total_time if has_field else math.nan,
            "disturbed_share_moving": state.disturbed_moving_time / moved
            if has_field
            else math.nan,
            "fields": state.fields,
            "field_age": state.field_age if has_field else math.nan,
            "gyro_age": known * state.gyro_age,
            "accel_age": known * state.accel_age,
            "gaps": state.gaps,
            "gyro_unit": self._arguments.get("gyro_unit", "rad/s"),
            "given_accel_unit": given,
            "accel_unit": given if is_as_given else gravity.unit(state.accel_scale),
            "accel_scale": state.accel_scale,
            "shows_gravity": bool(state.support > 0.0),
            "unit_changes": state.unit_changes,
            "fastest_rate": math.sqrt(state.fastest),
            "disagreement": np.degrees(np.arccos(np.clip(state.moving_upward / expected, -1, 1))),
        }

    def _update_frame(self, frame: frames.Frame, time: Any, outputs: Sequence[str] | None) -> Any:
        names = frame.value_names
        has_field = any(name in names for name in _INPUTS[6:])
        wanted = _INPUTS if has_field or (len(names) == 9 and "gx" not in names) else _INPUTS[:6]
        if not set(wanted) <= set(names) and len(names) != len(wanted):
            raise ValueError(f"x needs the columns {', '.join(wanted)}, but has {names}")
        rows = frame.stacked(frames.in_order(names, wanted, has_channels=False))
        return frame.answer(self.update_many(rows, frame.times(time), outputs))

    def _require_time(self, given: bool) -> None:
        if self._needs_time and not given:
            raise ValueError("pass time, in seconds or datetime64, or give Orientation a rate")


def _seconds(name: str, value: Duration) -> float:
    if not isinstance(value, Duration):
        raise checks.ParameterError(name, f"must be a duration such as '4s', not {value!r}")
    seconds = duration(name, value)
    if not 0.1 <= seconds <= 3600:
        raise checks.ParameterError(name, f"must be from 100ms to 1h, not {value!r}")
    return seconds
