"""The job `imu`: what its reports mean for one sensor, in plain sentences."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...kernels.inertial.blocks import AXES
from . import oddities, readings
from .job import ALERTS, COUNTED, Job, Reports, Suspicion, Units, span
from .readings import ACCELEROMETER, GYROSCOPE, Reading, Signs
from .sensors import Axes, names

_FAULTS = {
    "stuck": "Stuck",
    "saturated": "Saturated",
    "no_samples": "Without samples",
    "bias_stepped": "Bias stepped",
    "noise_rose": "Noise rose",
    "noise_fell": "Noise fell",
}
_SIZES = {"bias_stepped": "by {:+.3g}", "noise_rose": "to {:.3g}", "noise_fell": "to {:.3g}"}
_UNJUDGED = "Not judged: bias and noise in motion, and any magnetometer (run orientation for that)."
# A long recording makes every flaw significant, so a flaw must also be large enough to matter.
_SIGNIFICANT, _AUTOCORRELATION = 0.01, 0.05
_LEAST_RESIDUALS = 200
_MOSTLY = 0.9  # of the time at rest; with less, motion is in the spectrum
_FASTEST_BIAS = 0.35  # rad/s, about the most that data sheets allow
_MOST_FAULTY_SHOWN = 3  # axes on the front page
_LEAST_SPIKES = 3  # for a doubt, since one or two may be knocks


def findings(reports: Reports, units: Units) -> list[str]:
    """The sentences for one sensor, most urgent first. Only the node `health` must be there."""
    axes, rest = reports["health"], reports.get("rest", {}).get(None)
    signs = _signs(reports) if rest else None
    read = {axis: readings.of_axis(axis, signs, units) if signs else Reading() for axis in axes}
    share = rest["still_share"] if rest else _least_share(axes)
    said = [
        *_faults(reports, share > 0, read, units),
        _UNJUDGED,
        *_timing(reports.get("timing"), units.get("time") == COUNTED, _least_hold(reports)),
        *dict.fromkeys(one.text for one in read.values() if one.text and not one.kind),
    ]
    if signs and signs.wanders:
        return [*said, "Stillness, bias, noise and vibration are judged on rates, not on angles."]
    said.append(_stillness(share, rest is not None))
    if rest and not _spikes(reports, units):
        said += filter(None, [_spike_counts(reports)])
    if rest:
        said += _other_spikes(reports)
    return [
        *said,
        *_levels(axes, _row_rate(reports), read, units),
        *_vibration(reports.get("vibration", {}), not share >= _MOSTLY, read, units),
        *_whiteness(reports.get("white", {}), not share >= _MOSTLY),
    ]


def _row_rate(reports: Reports) -> float:
    return next((report["rate"] for report in reports.get("timing", {}).values()), math.nan)


def _of_axes(reports: Reports, figure: str) -> dict[str | None, Any]:
    """A figure from the node `rest`, for the axes that the data has."""
    values = zip(AXES, reports["rest"][None][figure].tolist(), strict=True)
    return {axis: value for axis, value in values if axis in reports["health"]}


def _least_hold(reports: Reports) -> float:
    return min(_of_axes(reports, "hold").values(), default=1.0) if reports.get("rest") else 1.0


def _least_share(axes: Axes) -> float:
    shares = (one["still_share"] for one in axes.values())
    return min((share for share in shares if not math.isnan(share)), default=math.nan)


def _signs(reports: Reports) -> Signs:
    axes, rest, holds = reports["health"], reports["rest"][None], _of_axes(reports, "hold")
    gyro, accel = ([a for a in one.axes if a in axes] for one in (GYROSCOPE, ACCELEROMETER))
    length, spread = rest["gravity"], rest["gravity_spread"]
    if 0 < len(accel) < 3 and (length := math.hypot(*(axes[a]["bias"] for a in accel))):
        spread = math.hypot(*(axes[axis]["noise"] for axis in accel)) / length
    rates = (_row_rate(reports) / (holds[some[0]] if some else 1.0) for some in (gyro, accel))
    noise = max((axes[axis]["noise"] for axis in gyro), default=math.nan)
    is_whole = bool(gyro) and all(axes[axis]["whole_numbers"] for axis in gyro)
    wanders = rest["integrated"]
    return Signs(list(axes), next(rates), next(rates), length, spread, wanders, noise, is_whole)


def _reading_doubt(kind: str, reports: Reports, units: Units) -> str | None:
    return readings.doubt(kind, _signs(reports), units)


def _repeats(reports: Reports, units: Units) -> str | None:
    text = oddities.repeats(_of_axes(reports, "hold"), _row_rate(reports))
    return text and f"{text} Bias and noise are judged on the new samples."


def _spike_counts(reports: Reports) -> str | None:
    return oddities.spikes(_of_axes(reports, "spikes"))


def _spikes(reports: Reports, units: Units) -> str | None:
    counts, shares = _of_axes(reports, "spikes"), _of_axes(reports, "spike_share")
    are_notable = any(
        shares[axis] > (oddities.NOTABLE_SPIKES if count >= _LEAST_SPIKES else 1.0)
        for axis, count in counts.items()
    )
    return _spike_counts(reports) if are_notable else None


def _other_spikes(reports: Reports) -> Iterator[str]:
    counts = _of_axes(reports, "other_spikes")
    if listed := ", ".join(f"{count:,} on {axis}" for axis, count in counts.items() if count):
        yield (
            f"Lone samples far from their neighbours, in motion: {listed}. Nothing tells a "
            "blow from a glitch there, so if the sensor was not struck, look at them."
        )


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _faults(
    reports: Reports, was_still: bool, read: Mapping[str | None, Reading], units: Units
) -> list[str]:
    said = []
    for fault, title in _FAULTS.items():
        cases = [
            _case(reports, axis, fault, read[axis], units)
            for axis, report in reports["health"].items()
            if report[fault]
        ]
        if cases:
            said.append(f"{title}: {'; '.join(cases)}.")
    steps = ", or stepped in bias or noise while steady" if was_still else ""
    return said or [f"No axis was stuck or saturated{steps}."]


def _case(reports: Reports, axis: str | None, fault: str, read: Reading, units: Units) -> str:
    """How often an axis had a fault, with the size and the time of the last alert for it."""
    report = reports["health"][axis]
    said, last = f"{names([axis])} {_times(report[fault])}", []
    if f"{fault}_rows" in report:
        said += f", for {report[f'{fault}_rows']:,} rows"
    if raised := reports.get(ALERTS, {}).get(axis, {}).get(fault.replace("_", " ")):
        if size := _SIZES.get(fault):
            last.append(f"{size.format(raised.value * read.scale)} {read.label(axis, units)}")
        if raised.when and "timing" in reports:  # without which a time has no known unit
            last.append(f"found at {raised.when}")
    if last:
        said += f", {'the last ' if report[fault] > 1 else ''}{', '.join(last)}"
    return said


def _timing(timing: Axes | None, is_counted: bool, hold: float) -> Iterator[str]:
    if timing is None:
        yield "The rows have no times, so rate, jitter and dropouts are unknown."
    elif (report := next(iter(timing.values()), None)) and not math.isnan(report["rate"]):
        jitter = report["jitter"]
        steadiness = f"a jitter of {span(jitter)}" if jitter >= 1e-6 else "under 1 µs of jitter"
        dropouts = "No dropouts."
        if is_counted:
            steadiness = "times counted from it, so jitter is unknown"
            dropouts = "A dropout would show only as a gap in sequence numbers."
        if report["dropouts"]:
            dropouts = (
                f"Dropouts: {report['dropouts']:,}, the longest {span(report['longest_dropout'])}. "
                f"Going by the times, about {report['lost']:,} rows are absent."
            )
        rate = f"The rate is {report['rate']:.5g} Hz"
        if hold > 1:
            rate = (
                f"The rate is {report['rate'] / hold:.3g} Hz, repeated in {report['rate']:.5g} "
                "rows a second"
            )
        yield f"{rate}, with {steadiness}. {dropouts}"


def _stillness(share: float, is_joint: bool) -> str:
    if math.isnan(share):
        return "There are too few samples to judge stillness, bias and noise."
    if not is_joint:
        # One axis can be steady in flight, but the sensor is still only while all of them are.
        return f"The least steady axis was still for {share:.0%} of the time."
    if share == 0:
        return (
            "The sensor was never seen at rest for 512 samples, so its bias and noise are unknown. "
            "Motion, vibration or heavily smoothed samples hide them."
        )
    return (
        f"The sensor was still for {f'{share:.0%}' if share >= 0.01 else 'under 1%'} of the time."
    )


def _levels(
    axes: Axes, rate: float, read: Mapping[str | None, Reading], units: Units
) -> Iterator[str]:
    turning = []
    for axis, report in axes.items():
        if math.isnan(report["bias_drift"]):
            continue
        rows, one = report["still_rows"], read[axis]
        length = f"{rows:,} rows" if math.isnan(rate) else span(rows / rate)
        mean, noise, drift = (report[name] * one.scale for name in ("bias", "noise", "bias_drift"))
        yield (
            f"{names([axis])}, in its longest steady spell of {length}: mean {mean:.4g} "
            f"{one.label(axis, units)}, noise {noise:.3g}, drift {drift:+.2g}."
        )
        unit = axis in GYROSCOPE.axes and (one.unit or GYROSCOPE.unit(str(axis), units))
        if unit and abs(mean) * unit.in_si > _FASTEST_BIAS:
            turning.append(axis)
    if turning:
        yield f"The mean of {names(turning)} is too large for a bias: it may be a steady turn."


def _vibration(
    spectra: Axes, may_have_moved: bool, read: Mapping[str | None, Reading], units: Units
) -> Iterator[str]:
    peaks = [
        f"{names([axis])} {report['peak_frequency'][0]:.3g} {report['unit']} "
        f"({report['peak_rms'][0] * one.scale:.2g} {one.label(axis, units)} rms)"
        for axis, report in spectra.items()
        if not math.isnan(report["peak_frequency"][0])
        for one in [read.get(axis, Reading())]
    ]
    if peaks:
        caveat = " A peak may be the sensor's motion." if may_have_moved else ""
        yield f"Strongest vibration: {'; '.join(peaks)}.{caveat}"
    elif any(report["freedom"] > 0 for report in spectra.values()):
        yield "No vibration peak stands out."


def _whiteness(residuals: Axes, has_moved: bool) -> Iterator[str]:
    judged = {
        axis: report
        for axis, report in residuals.items()
        if report["n"] >= _LEAST_RESIDUALS and not math.isnan(report["p_value"])
    }
    large = {
        axis: report
        for axis, report in judged.items()
        if np.abs(report["acf"][1:]).max() > _AUTOCORRELATION
    }
    coloured = [axis for axis in large if large[axis]["sequential_p_value"] < _SIGNIFICANT]
    suspect = [axis for axis in large if large[axis]["p_value"] < _SIGNIFICANT]
    if coloured:
        cause = "as motion leaves them"
        if not has_moved:
            cause = "as vibration or the sensor's filter leaves them"
        yield (
            f"The model's residuals are correlated on {names(coloured)}, {cause}. That is no "
            "fault, and needs no action unless you use the outputs of the node ar."
        )
    elif suspect:
        yield f"It is not yet clear whether the model's residuals are white on {names(suspect)}."
    elif judged:
        yield "The model's residuals are close to white."


def _front_channels(reports: Reports) -> dict[str, list[str | None]]:
    """The axes that had faults, and the one whose vibration stands out the most."""
    axes, spectra = reports.get("health", {}), reports.get("vibration", {})
    faulty = [axis for axis, report in axes.items() if any(report.get(one) for one in _FAULTS)]
    ratios = {a: np.nan_to_num(one.get("peak_ratio", [0])[0]) for a, one in spectra.items()}
    return {
        "health": faulty[:_MOST_FAULTY_SHOWN],
        "vibration": sorted(ratios, key=lambda axis: -ratios[axis])[:1],
        **dict.fromkeys(("bias", "white"), faulty[:1]),
    }


_suspicion = partial(Suspicion, nodes=("health", "rest"), also=("timing",))
JOB = Job(
    findings,
    front_page=("health", "vibration", "bias", "white"),
    front_channels=_front_channels,
    withholds={
        **dict.fromkeys(("late", "unsteady_rate"), ("timing", "vibration")),
        "clock_set": ("timing",),
        "repeated_samples": ("vibration", "white"),  # repeats colour the spectrum
    },
    suspicions=(
        _suspicion("repeated_samples", text=_repeats),
        _suspicion("spikes", text=_spikes),
        *(_suspicion(kind, text=partial(_reading_doubt, kind)) for kind in readings.KINDS),
    ),
)
