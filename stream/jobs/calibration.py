"""The job `imu-calibrate`: what a still sensor's Allan deviations mean, and Kalibr's YAML."""

import math
import re
from collections.abc import Iterator, Mapping
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from . import oddities, readings
from .job import COUNTED, ExtraFile, Job, Reports, Suspicion, Units, span
from .readings import GYROSCOPE, Reading, Signs
from .sensors import SENSORS, Axes, Sensor, names

_TERMS = {  # what follows the axis's own unit
    "noise_density": "/√Hz",
    "bias_instability": "",
    "random_walk": "/√s",
    "quantisation": "·s",
    "ramp": "/s",
}
_POOR_FIT = 10.0
_NOTABLY_STUCK = 0.02  # the share of an axis's samples; it takes 1% off the noise density
_SI = {"gyroscope": ("rad/s", "rad/s^2"), "accelerometer": ("m/s^2", "m/s^3")}
_NO_RATE = "the rows have no times: give their rate as in --set source.rate=100"


def findings(reports: Reports, units: Units) -> list[str]:
    axes = reports["allan"]
    first = next(iter(axes.values()))
    if math.isnan(first["rate"]):
        if first["rows"] < 2:
            return ["There are too few rows to calibrate."]
        return [f"Noise terms need the sampling rate, and {_NO_RATE}.", *_units(axes, units)]
    signs, rate = _signs(axes), _row_rate(axes)
    read = {axis: readings.of_axis(axis, signs, units) for axis in axes}
    pace = f"{rate:.5g} Hz"
    if _sample_rate(axes) < first["rate"] * first["hold"] / 1.01:
        pace = f"{rate:.5g} Hz, with new samples at {_sample_rate(axes):.3g} Hz"
    said = [f"{first['rows']:,} rows at {pace}: {span(first['rows'] / rate)}.", *_warnings(axes)]
    said += dict.fromkeys(one.text for one in read.values() if one.text and not one.kind)
    if signs.wanders:
        said.append("The gyroscope's figures are those of its change per second.")
    said += [_terms(axis, report, read[axis], units) for axis, report in axes.items()]
    return [*said, *_unidentified(axes, read, units), *_units(axes, units)]


def _row_rate(axes: Axes) -> float:
    return next((float(one["rate"] * one["hold"]) for one in axes.values()), math.nan)


def _sample_rate(axes: Axes) -> float:
    """The rate of the axis with the most new samples. One that never changes has none to show."""
    rates = [one["rate"] for one in axes.values() if np.any(one["adev"] > 0)]
    return float(max(rates, default=_row_rate(axes)))


def _own(sensor: Sensor, axes: Axes) -> Axes:
    return {axis: report for axis, report in axes.items() if axis in sensor.axes}


def _signs(axes: Axes) -> Signs:
    gyro, accel = (_own(sensor, axes) for sensor in SENSORS)
    length = math.hypot(*(one["mean"] for one in accel.values()))
    # The deviation of a sample, or more if the sensor moved for a good part of the time.
    peaks = {axis: float(np.fmax.reduce(one["adev"][:12])) for axis, one in axes.items()}
    is_still = not any(one["moved"] or math.isnan(one["noise_density"]) for one in gyro.values())
    return Signs(
        list(axes),
        _sample_rate(gyro),
        _sample_rate(accel),
        length,
        math.hypot(*(peaks[axis] for axis in accel)) / length if length else math.nan,
        bool(gyro) and all(one["integrated"] for one in gyro.values()),
        max((peaks[axis] for axis in gyro), default=math.nan) if is_still else math.nan,
        _are_whole(gyro),
    )


def _are_whole(axes: Axes) -> bool:
    """An axis that never changes shows nothing."""
    lively = [one["whole_numbers"] for one in axes.values() if np.any(one["adev"] > 0)]
    return bool(lively) and all(lively)


def _reading_doubt(kind: str, reports: Reports, units: Units) -> str | None:
    return readings.doubt(kind, _signs(reports["allan"]), units)


def _stuck_shares(axes: Axes) -> dict[str | None, float]:
    """An axis that never changes is left to the findings, since it has no figure to be wrong."""
    return {
        axis: report["stuck_rows"] / report["n"]
        for axis, report in axes.items()
        if _NOTABLY_STUCK * report["n"] < report["stuck_rows"] < report["n"]
    }


def _stuck(reports: Reports, units: Units) -> str | None:
    shares = _stuck_shares(reports["allan"])
    listed = ", ".join(f"{share:.0%} of {names([axis])}" for axis, share in shares.items())
    text = (
        f"Long runs of one value, which show no noise, make up {listed}. The sensor was stuck, or "
        "its steps are coarser than its noise. Choose a sound part with source.where, or record "
        "at a finer range."
    )
    return text if shares else None


def _moved(reports: Reports, units: Units) -> str | None:
    axes = reports["allan"]
    stuck = _stuck_shares(axes)  # beside a flat stretch, mere noise looks like a burst
    are_angles = GYROSCOPE.axes if _signs(axes).wanders else ()
    moved = [
        axis
        for axis, report in axes.items()
        if (report["moved"] and axis not in stuck)
        or (report["integrated"] and axis not in are_angles)
    ]
    text = (
        f"The sensor moved ({names(moved)}), and what it gave while it moved is not its noise. "
        f"Record it lying still, or choose a still part{_still_part(axes, units)}."
    )
    return text if moved else None


def _still_part(axes: Axes, units: Units) -> str:
    """The end of the advice: when all the axes were at their steadiest, if that is known."""
    if units.get("time") == COUNTED or math.isnan(_row_rate(axes)):
        return " with source.where"
    lively = [one for one in axes.values() if np.any(one["adev"] > 0)]
    start = np.ceil(np.max([one["steady_from"] for one in lively], initial=-math.inf))
    end = np.floor(np.min([one["steady_to"] for one in lively], initial=math.inf))
    if not 0 < end - start < math.inf:
        return " with a limit on the time in source.where, though none was found"
    return (
        f'. It was steadiest for the {span(end - start)} that --set "source.where=time between '
        f'{start:.0f}s and {end:.0f}s" selects'
    )


def _repeats(reports: Reports, units: Units) -> str | None:
    axes = reports["allan"]
    text = oddities.repeats({axis: one["hold"] for axis, one in axes.items()}, _row_rate(axes))
    return text and f"{text} The figures are those of the new samples."


def _spike_counts(axes: Axes, are_notable: bool) -> str | None:
    if any(one["spike_share"] > oddities.NOTABLE_SPIKES for one in axes.values()) != are_notable:
        return None
    return oddities.spikes({axis: one["spikes"] for axis, one in axes.items()})


def _spikes(reports: Reports, units: Units) -> str | None:
    # In motion a lone sample may be a blow.
    is_unsound = _moved(reports, units) or _stuck(reports, units)
    return None if is_unsound else _spike_counts(reports["allan"], True)


def _poor_fit(axes: Axes) -> str | None:
    poor = [axis for axis, report in axes.items() if report["misfit"] > _POOR_FIT]
    advice = "Look at the curve for vibration or temperature cycles."
    return f"The five terms fit {names(poor)} poorly. {advice}" if poor else None


def _warnings(axes: Axes) -> Iterator[str]:
    yield from filter(None, (_poor_fit(axes), _spike_counts(axes, False)))
    worst = max(axes.values(), key=lambda report: report["lost"] + report["missing"])
    if worst["gaps"] or worst["missing"]:
        absent = worst["lost"] + worst["missing"]
        yield (
            f"Gaps: {worst['gaps']:,}, closed up. Samples absent: {absent:,} "
            f"({absent / (worst['rows'] + worst['lost']):.2%})."
        )


def _terms(axis: str | None, report: Mapping[str, Any], read: Reading, units: Units) -> str:
    unit = read.label(axis, units)
    found = [
        f"{term.replace('_', ' ')} {report[term] * read.scale:.3g} {unit}{suffix}"
        for term, suffix in _TERMS.items()
        if not math.isnan(report[term])
    ]
    is_flat = report["adev"][0] == 0
    nothing = "it never changes" if is_flat else "too few samples to identify any term"
    return f"{names([axis])}: {', '.join(found) or nothing}."


def _unidentified(axes: Axes, read: Mapping[str | None, Reading], units: Units) -> Iterator[str]:
    lacking: dict[str, list[str]] = {}
    for term in _TERMS:
        if without := [axis for axis, report in axes.items() if math.isnan(report[term])]:
            where = "any axis" if len(without) == len(axes) > 1 else names(without)
            lacking.setdefault(where, []).append(term.replace("_", " "))
    if lacking:
        listed = "; ".join(f"{', '.join(terms)} on {where}" for where, terms in lacking.items())
        yield f"Not identified, because the recording is too short or the term too small: {listed}."
    bounds = [
        f"{report['random_walk_bound'] * read[axis].scale:.2g} {read[axis].label(axis, units)}/√s "
        f"on {names([axis])}"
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
        try:
            _factors(sensor, axes, units)
        except ValueError as error:
            yield f"For Kalibr's YAML, {error}."


def _factors(sensor: Sensor, axes: Axes, units: Units) -> dict[str, float]:
    """What brings the figures of each of a sensor's axes to SI units."""
    factors, signs = {}, _signs(axes)
    for axis in (axis for axis in sensor.axes if axis in axes):
        read = readings.of_axis(axis, signs, units)
        if (unit := read.unit or sensor.unit(axis, units)) is None:
            raise ValueError(sensor.remedy(axis, units, _are_whole(_own(sensor, axes))))
        if math.isnan(unit.in_si):
            advice = sensor.for_counts(None if sensor is GYROSCOPE else signs.gravity)
            if sensor is GYROSCOPE and signs.wanders:
                advice = "give that of its angles as in --set source.units.gyro=rad (or deg)"
            raise ValueError(f"the unit of the {sensor.name} is not known: {advice}")
        factors[axis] = unit.in_si * read.scale
    return factors


def _kalibr_yaml(sensors: list[Reports], units: Units) -> str:
    """Kalibr's imu.yaml. Each figure is the mean over a sensor's axes, in SI units."""
    if len(sensors) > 1:
        raise ValueError(f"it describes one sensor, and the data has {len(sensors)} keys")
    axes = sensors[0].get("allan", {})
    known = [axes[axis] for sensor in SENSORS for axis in sensor.axes if axis in axes]
    if not known:
        raise ValueError("it needs a node named allan that reads a list of gx, gy, gz, ax, ay, az")
    if math.isnan(rate := _sample_rate(axes)):
        raise ValueError(_NO_RATE if known[0]["rows"] > 1 else "there are too few rows")
    notes = [_poor_fit(axes), _repeats(sensors[0], units), _overcounted(axes)]
    if not (gyro := readings.gyroscope(_signs(axes), units)).kind:
        notes.append(gyro.text.replace("√Hz", "sqrt(Hz)"))
    lines = [f"# {note}" for note in notes if note]
    for sensor in reversed(SENSORS):
        lines += _section(sensor, axes, units)
    topic = _scalar(units.get("topic") or "/imu0")
    return "\n".join([*lines, f"rostopic: {topic}", f"update_rate: {rate:#.6g}  # Hz", ""])


def _overcounted(axes: Axes) -> str | None:
    """A warning for the YAML, if samples repeat.

    Kalibr gives every message an independent error of noise density × √update_rate.
    """
    if _sample_rate(axes) >= _row_rate(axes) / 1.01:
        return None
    return (
        "Kalibr would take each repeat for a new sample, and trust the sensor too much. Leave the "
        f"repeats out of its bag, or set update_rate to that of the rows, {_row_rate(axes):.5g}."
    )


def _scalar(text: str) -> str:
    """Text for YAML: as it is if it is a plain topic, and otherwise quoted, in ASCII."""
    if re.fullmatch(r"/[\w/]*", text, re.ASCII):
        return text
    escaped = (c if " " <= c <= "~" and c not in '"\\' else f"\\U{ord(c):08x}" for c in text)
    return f'"{"".join(escaped)}"'


def _section(sensor: Sensor, axes: Axes, units: Units) -> Iterator[str]:
    if not (factors := _factors(sensor, axes, units)):
        yield f"# The data has no {sensor.name}. Kalibr needs its two figures too."
        return
    densities, walks, bounded = [], [], []
    for axis, factor in factors.items():
        report = axes[axis]
        if math.isnan(report["noise_density"]):
            raise ValueError(f"{axis} shows no white noise: record longer")
        densities.append(report["noise_density"] * factor)
        is_bounded = math.isnan(report["random_walk"])
        walks.append(report["random_walk_bound" if is_bounded else "random_walk"] * factor)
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
    # Every figure rests on the rate, and on the samples being those of a still sensor.
    withholds=dict.fromkeys(("late", "unsteady_rate", "moved", "stuck", "not_rates"), ()),
    suspicions=(
        Suspicion("moved", ("allan",), _moved),
        Suspicion("stuck", ("allan",), _stuck),
        Suspicion("repeated_samples", ("allan",), _repeats),
        Suspicion("spikes", ("allan",), _spikes),
        *(Suspicion(kind, ("allan",), partial(_reading_doubt, kind)) for kind in readings.KINDS),
    ),
)
