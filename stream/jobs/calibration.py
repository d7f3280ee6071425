"""The job `imu-calibrate`: what a still sensor's Allan deviations mean, and Kalibr's YAML."""

import math
from collections.abc import Iterator, Mapping
from statistics import fmean
from typing import Any

from .job import ExtraFile, Job, Reports, Units, span
from .sensors import SENSORS, Axes, Sensor, label, names

_TERMS = {  # what follows the axis's own unit
    "noise_density": "/√Hz",
    "bias_instability": "",
    "random_walk": "/√s",
    "quantisation": "·s",
    "ramp": "/s",
}
_POOR_FIT = 10.0
_SI = {"gyroscope": ("rad/s", "rad/s^2"), "accelerometer": ("m/s^2", "m/s^3")}
_NO_RATE = "the rows have no times: give their rate as in --set source.rate=100"


def findings(reports: Reports, units: Units) -> list[str]:
    axes = reports["allan"]
    first = next(iter(axes.values()))
    if math.isnan(first["rate"]):
        if first["rows"] < 2:
            return ["There are too few rows to calibrate."]
        return [f"Noise terms need the sampling rate, and {_NO_RATE}.", *_units(axes, units)]
    said = [
        f"{first['rows']:,} rows at {first['rate']:.5g} Hz: {span(first['rows'] / first['rate'])}.",
        *_warnings(axes),
    ]
    said += [_terms(axis, report, label(axis, units)) for axis, report in axes.items()]
    return [*said, *_unidentified(axes, units), *_units(axes, units)]


def _warnings(axes: Axes) -> Iterator[str]:
    if moved := [axis for axis, report in axes.items() if report["moved"]]:
        yield (
            f"The sensor moved ({names(moved)}), so these figures are not its noise. Record it "
            "lying still."
        )
    elif poor := [axis for axis, report in axes.items() if report["misfit"] > _POOR_FIT]:
        yield (
            f"The five terms fit {names(poor)} poorly. Look at the curve for vibration or "
            "temperature cycles."
        )
    worst = max(axes.values(), key=lambda report: report["lost"] + report["missing"])
    if worst["gaps"] or worst["missing"]:
        absent = worst["lost"] + worst["missing"]
        yield (
            f"Gaps: {worst['gaps']:,}, closed up. Samples absent: {absent:,} "
            f"({absent / (worst['rows'] + worst['lost']):.2%})."
        )


def _terms(axis: str | None, report: Mapping[str, Any], unit: str) -> str:
    found = [
        f"{term.replace('_', ' ')} {report[term]:.3g} {unit}{suffix}"
        for term, suffix in _TERMS.items()
        if not math.isnan(report[term])
    ]
    is_flat = report["adev"][0] == 0
    nothing = "it never changes" if is_flat else "too few samples to identify any term"
    return f"{names([axis])}: {', '.join(found) or nothing}."


def _unidentified(axes: Axes, units: Units) -> Iterator[str]:
    lacking: dict[str, list[str]] = {}
    for term in _TERMS:
        if without := [axis for axis, report in axes.items() if math.isnan(report[term])]:
            where = "any axis" if len(without) == len(axes) > 1 else names(without)
            lacking.setdefault(where, []).append(term.replace("_", " "))
    if lacking:
        listed = "; ".join(f"{', '.join(terms)} on {where}" for where, terms in lacking.items())
        yield f"Not identified, because the recording is too short or the term too small: {listed}."
    bounds = [
        f"{report['random_walk_bound']:.2g} {label(axis, units)}/√s on {names([axis])}"
        for axis, report in axes.items()
        if math.isnan(report["random_walk"]) and not math.isnan(report["random_walk_bound"])
    ]
    if bounds:
        yield (
            f"Random walk is at most {', '.join(bounds)}. Kalibr's YAML takes the bound; a longer "
            "recording tightens it."
        )


def _units(axes: Axes, units: Units) -> Iterator[str]:
    for sensor in SENSORS:
        unknown = [axis for axis in sensor.axes if axis in axes and not sensor.unit(axis, units)]
        if unknown:
            yield f"For Kalibr's YAML, {sensor.remedy(unknown[0], units)}."


def _kalibr_yaml(sensors: list[Reports], units: Units) -> str:
    """Kalibr's imu.yaml. Each figure is the mean over a sensor's axes, in SI units."""
    if len(sensors) > 1:
        raise ValueError(f"it describes one sensor, and the data has {len(sensors)} keys")
    axes = sensors[0].get("allan", {})
    known = [axes[axis] for sensor in SENSORS for axis in sensor.axes if axis in axes]
    if not known:
        raise ValueError("it needs a node named allan that reads a list of gx, gy, gz, ax, ay, az")
    rate = known[0]["rate"]
    if math.isnan(rate):
        raise ValueError(_NO_RATE if known[0]["rows"] > 1 else "there are too few rows")
    lines = []
    if moved := [str(axis) for axis, report in axes.items() if report["moved"]]:
        lines.append(f"# WARNING: the sensor moved ({', '.join(moved)}), so these are too high.")
    for sensor in reversed(SENSORS):
        own = {axis: axes[axis] for axis in sensor.axes if axis in axes}
        lines += _section(sensor, own, units, bool(moved))
    return "\n".join([*lines, "rostopic: /imu0", f"update_rate: {rate:#.6g}  # Hz", ""])


def _section(
    sensor: Sensor, axes: Mapping[str, Mapping[str, Any]], units: Units, has_moved: bool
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
        if is_bounded:
            bounded.append(axis)
    density_unit, walk_unit = _SI[sensor.name]
    caveat = f"; an upper bound, as it is not identified on {', '.join(bounded)}" if bounded else ""
    # YAML 1.1 reads 4e-06 as text: a float needs its point, and a sign on its exponent.
    yield f"{sensor.name}_noise_density: {fmean(densities):.4e}  # {density_unit}/sqrt(Hz)"
    yield f"{sensor.name}_random_walk: {fmean(walks):.4e}  # {walk_unit}/sqrt(Hz){caveat}"


JOB = Job(
    findings,
    front_page=("allan",),
    files=(ExtraFile("Kalibr's YAML", (".yaml", ".yml"), _kalibr_yaml),),
    withholds={"late": (), "unsteady_rate": ()},  # every figure rests on the rate
)
