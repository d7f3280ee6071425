"""What a perfect IMU reads in a known motion, and a minute of such motion to try things on.

The rotations are SciPy's, so they share nothing with the filter that is tried on them.
"""

from collections.abc import Callable

import numpy as np

from ..core.checks import Floats

Course = Callable[[Floats], Floats]
"""Three values for each of some times in seconds."""

GRAVITY = np.array([0.0, 0.0, 9.80665])  # m/s², east-north-up
FIELD = np.array([0.0, 20.0, -42.0])  # µT
_MAGNET = np.array([30.0, -10.0, 25.0])  # µT, at its nearest
_PERIOD = 60.0  # seconds
_NUDGE = 1e-3  # seconds, over which a place is differenced


def readings(
    angles: Course, place: Course, before: Floats, time: Floats, field: Floats = FIELD
) -> tuple[Floats, Floats]:
    """Rows of nine axes over each interval from `before` to `time`, and the linear acceleration.

    `angles` gives yaw, pitch and roll in radians, and `place` metres east, north and up.
    """
    from scipy.spatial.transform import Rotation

    middle = (before + time) / 2
    then, half, now = (Rotation.from_euler("ZYX", angles(t)) for t in (before, middle, time))
    to_sensor = half.inv()
    bend = place(middle + _NUDGE) - 2 * place(middle) + place(middle - _NUDGE)
    linear = to_sensor.apply(bend / _NUDGE**2)
    gyro = (then.inv() * now).as_rotvec() / (time - before)[:, None]
    return np.c_[gyro, linear + to_sensor.apply(GRAVITY), to_sensor.apply(field)], linear


def ramp(time: Floats, start: float, length: float = 3.0) -> Floats:
    """Goes from 0 to 1 with no jump in speed or acceleration."""
    u = np.clip((time - start) / length, 0, 1)
    risen: Floats = u**3 * (10 - 15 * u + 6 * u**2)
    return risen


def tour(time: Floats, interval: float, heading: Floats) -> tuple[Floats, Floats]:
    """Rows of nine axes, and the true roll, pitch and yaw in degrees. It repeats each minute.

    The sensor rests with a yaw of `heading` degrees, rolls, pitches, turns once around and rests.
    Then it is waved about while a magnet passes, and rests again.
    """

    def angles(at: Floats) -> Floats:
        at = at % _PERIOD
        yaw = heading + 360 * ramp(at, 17, 8)
        turns = np.c_[yaw, 40 * _spell(at, 11, 17), 60 * _spell(at, 5, 11)]
        waves = _waving(at, [0.9, 1.7, 2.3]) * [50, 25, 35]
        radians: Floats = np.radians(turns + waves)
        return radians

    def place(at: Floats) -> Floats:
        return 0.1 * _waving(at % _PERIOD, [3.1, 4.3, 2.6])

    field = FIELD + np.outer(_spell(time % _PERIOD, 39, 47), _MAGNET)
    rows, _ = readings(angles, place, time - interval, time, field)
    return rows, (np.degrees(angles(time))[:, ::-1] + 180) % 360 - 180


def _spell(time: Floats, start: float, end: float) -> Floats:
    """Rises from 0 to 1 after `start`, and is back by `end`."""
    return ramp(time, start) - ramp(time, end - 3)


def _waving(time: Floats, paces: list[float]) -> Floats:
    waves: Floats = _spell(time, 32, 53)[:, None] * np.sin(np.outer(time, paces))
    return waves
