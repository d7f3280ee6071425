"""A simulated IMU that lies still or turns, as rows of gx, gy, gz, ax, ay, az in SI units."""

import numpy as np
from scipy.spatial.transform import Rotation

from driftline.kernels import Rest, SensorHealth
from driftline.stream import Graph

AXES = ["gx", "gy", "gz", "ax", "ay", "az"]
DENSITY = np.repeat([2e-4, 2e-3], 3)
RATE = 200
SIGMA = DENSITY * RATE**0.5


def noise(rows, seed=0, rate=RATE):
    return np.random.default_rng(seed).normal(size=(rows, 6)) * DENSITY * rate**0.5


def lying(rows, seed=0, rate=RATE):
    return noise(rows, seed, rate) + [0.002, -0.001, 0.003, 0, 0, 9.81]


def turning(rates, seed=0, rate=RATE):
    """A sensor that starts level and turns at these rates about its own axes."""
    total = Rotation.from_rotvec(rates / rate)
    shift = 1
    while shift < len(rates):  # the running product, by doubling
        total = Rotation.concatenate([total[:shift], total[:-shift] * total[shift:]])
        shift *= 2
    gravity = total.inv().apply([0, 0, 9.81]) - [0, 0, 9.81]
    return lying(len(rates), seed, rate) + np.c_[rates, gravity]


def eased(rows, start, stop, ramp=200):
    """One between two rows, and zero a ramp's length beyond them."""
    return np.interp(np.arange(rows), [start - ramp, start, stop, stop + ramp], [0, 1, 1, 0])


def tumbled(rows, start, stop, seed=0):
    """Picked up, turned about all axes, and put down another way up."""
    rng, seconds = np.random.default_rng(seed), np.arange(rows)[:, None] / RATE
    rates = sum(np.sin(seconds * rng.uniform(0.5, 9, 3) + rng.uniform(0, 6, 3)) for _ in range(3))
    return turning(rates * eased(rows, start, stop)[:, None], seed)


def judged(x, axes=AXES):
    """The row, axis, reason and value of each alert, whether each row is still, and the reports."""
    graph = Graph().add("rest", Rest(), [f"{axis}?" for axis in AXES])
    graph.add("health", SensorHealth(rest="rest"), axes)
    out = graph.process({axis: x[:, AXES.index(axis)] for axis in axes})
    alerts = [
        (row, axis, SensorHealth._reasons[int(code) - 1], out[f"health.value.{axis}"][row])
        for axis in axes
        for row in np.flatnonzero(out[f"health.alert.{axis}"]).tolist()
        for code in [out[f"health.alert.{axis}"][row]]
    ]
    return sorted(alerts), out["rest.still"], graph.report()


def as_log(x, rate=RATE, gyro="rad/s", accel="m/s^2"):
    """Columns for a file, with these units in their names."""
    units = [gyro] * 3 + [accel] * 3
    names = [f"{axis} ({unit})" if unit else axis for axis, unit in zip(AXES, units, strict=True)]
    return {"time": np.arange(len(x)) / rate, **dict(zip(names, x.T.round(10), strict=True))}
