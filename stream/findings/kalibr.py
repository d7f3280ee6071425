"""Kalibr's imu.yaml, from the reports of the calibration job."""

import math
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

from . import Reports
from .units import SENSORS, Sensor

_SI = {"gyroscope": ("rad/s", "rad/s^2"), "accelerometer": ("m/s^2", "m/s^3")}
NO_RATE = "the rows have no times: give their rate as in --set source.rate=100"


def kalibr_yaml(reports: Reports, units: Mapping[str, str]) -> str:
    """Each figure is the mean over a sensor's axes, in SI units. A `ValueError` has the remedy."""
    axes = reports.get("allan", {})
    known = [axes[axis] for sensor in SENSORS for axis in sensor.axes if axis in axes]
    if not known:
        raise ValueError("it needs a node named allan that reads a list of gx, gy, gz, ax, ay, az")
    rate = known[0]["rate"]
    if math.isnan(rate):
        raise ValueError(NO_RATE if known[0]["rows"] > 1 else "there are too few rows")
    lines = []
    if moved := [str(axis) for axis, report in axes.items() if report["moved"]]:
        lines.append(f"# WARNING: the sensor moved ({', '.join(moved)}), so these are too high.")
    for sensor in reversed(SENSORS):
        own = {axis: axes[axis] for axis in sensor.axes if axis in axes}
        lines += _section(sensor, own, units, bool(moved))
    return "\n".join([*lines, "rostopic: /imu0", f"update_rate: {rate:#.6g}  # Hz", ""])


def _section(
    sensor: Sensor, axes: Mapping[str, Mapping[str, Any]], units: Mapping[str, str], has_moved: bool
) -> Iterator[str]:
    if not axes:
        yield f"# The data has no {sensor.name}. Kalibr needs its two figures too."
        return
    densities, walks, bounded = [], [], []
    for axis, report in axes.items():
        if (unit := sensor.unit(axis, units)) is None:
            raise ValueError(sensor.remedy(axis, units))
        if math.isnan(report["noise_density"]):
            remedy = "it moved, so record it lying still" if has_moved else "record longer"
            raise ValueError(f"{axis} shows no white noise: {remedy}")
        densities.append(report["noise_density"] * unit.in_si)
        is_bounded = math.isnan(report["random_walk"])
        walks.append(report["random_walk_bound" if is_bounded else "random_walk"] * unit.in_si)
        bounded += [axis] * is_bounded
    density_unit, walk_unit = _SI[sensor.name]
    caveat = f"; an upper bound, as it is not identified on {', '.join(bounded)}" * bool(bounded)
    # YAML 1.1 reads 4e-06 as text: a float needs its point, and a sign on its exponent.
    yield f"{sensor.name}_noise_density: {fmean(densities):.4e}  # {density_unit}/sqrt(Hz)"
    yield f"{sensor.name}_random_walk: {fmean(walks):.4e}  # {walk_unit}/sqrt(Hz){caveat}"
