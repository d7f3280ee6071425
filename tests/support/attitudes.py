"""An IMU whose orientation is known. The rotations are SciPy's, and none of ours."""

from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from driftline.kernels.simulation.motion import FIELD as FIELD
from driftline.kernels.simulation.motion import GRAVITY as GRAVITY
from driftline.kernels.simulation.motion import ramp, readings

COLUMNS = ["gx", "gy", "gz", "ax", "ay", "az", "mx", "my", "mz"]
BIAS = np.radians([0.4, -0.3, 0.5])


def tumbling(time):
    """Still for five seconds, and then yaw, pitch and roll in radians."""
    waves = np.sin(np.outer(time, [0.9, 1.7, 2.3]) + [0, 1, 2]) * [2.0, 0.9, 1.3]
    return [0.7, -0.2, 0.3] + ramp(time, 5)[:, None] * waves


def swaying(time):
    return ramp(time, 5)[:, None] * 0.2 * np.sin(np.outer(time, [3.1, 4.3, 2.6]))


def still(yaw=0.0, pitch=0.0, roll=0.0):
    return lambda time: np.tile(np.radians([yaw, pitch, roll]), (len(time), 1))


def nowhere(time):
    return np.zeros((len(time), 3))


def imu(angles=tumbling, place=swaying, seconds=40, rate=100, time=None, flaws=1.0):
    """Rows of nine columns, each the mean since the row before, and the truth at their times."""
    time = np.arange(1, seconds * rate + 1) / rate if time is None else time
    before = np.r_[2 * time[0] - time[1], time[:-1]]
    rows, linear = readings(angles, place, before, time)
    now = Rotation.from_euler("ZYX", angles(time))
    noise = np.random.default_rng(0).normal(size=rows.shape) * np.repeat([0.002, 0.03, 0.3], 3)
    rows += flaws * (noise + np.r_[BIAS, np.zeros(6)])
    return SimpleNamespace(time=time, rows=rows, truth=now, linear=linear)


def errors(out, truth, prefix=""):
    """Degrees of inclination error and of total error, on each row."""
    q = np.column_stack([out[prefix + name] for name in ("qx", "qy", "qz", "qw")])
    error = Rotation.from_quat(q) * truth.inv()
    upward = np.clip(error.apply([0.0, 0.0, 1.0])[:, 2], -1, 1)
    return np.degrees(np.arccos(upward)), np.degrees(error.magnitude())
