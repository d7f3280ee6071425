"""The job `imu`: what its reports mean for one sensor, in plain sentences."""

import math
from collections.abc import Iterator

import numpy as np

from .job import COUNTED, Job, Reports, Units, span
from .sensors import Axes, label, names

_FAULTS = {
    "stuck": "Stuck",
    "saturated": "Saturated",
    "no_samples": "Without samples",
    "bias_stepped": "Bias stepped",
    "noise_rose": "Noise rose",
    "noise_fell": "Noise fell",
}
# A long recording makes every flaw significant, so a flaw must also be large enough to matter.
_SIGNIFICANT, _AUTOCORRELATION = 0.01, 0.05
_LEAST_RESIDUALS = 200


def findings(reports: Reports, units: Units) -> list[str]:
    """The sentences for one sensor, most urgent first. Only the node `health` must be there."""
    axes, timing = reports["health"], reports.get("timing", {})
    rate = next((report["rate"] for report in timing.values()), math.nan)
    return [
        *_faults(axes),
        *_timing(reports.get("timing"), units.get("time") == COUNTED),
        *_stillness(axes, rate, units),
        *_vibration(reports.get("vibration", {}), units),
        *_whiteness(reports.get("white", {})),
    ]


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"


def _faults(axes: Axes) -> list[str]:
    said = []
    for fault, title in _FAULTS.items():
        cases = [
            f"{names([axis])} {_times(report[fault])}"
            + (f", for {report[f'{fault}_rows']:,} rows" if f"{fault}_rows" in report else "")
            for axis, report in axes.items()
            if report[fault]
        ]
        if cases:
            said.append(f"{title}: {'; '.join(cases)}.")
    return said or ["No axis was stuck or saturated, or stepped in bias or noise while steady."]


def _timing(timing: Axes | None, is_counted: bool) -> Iterator[str]:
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
                f"Rows lost in them: about {report['lost']:,}."
            )
        yield f"The rate is {report['rate']:.5g} Hz, with {steadiness}. {dropouts}"


def _stillness(axes: Axes, rate: float, units: Units) -> Iterator[str]:
    shares = [r["still_share"] for r in axes.values() if not math.isnan(r["still_share"])]
    if not shares:
        yield "There are too few samples to judge stillness, bias and noise."
        return
    # One axis can be steady in flight, but the sensor is still only while all of them are.
    yield f"The least steady axis was still for {min(shares):.0%} of the time."
    for axis, report in axes.items():
        if not math.isnan(drift := report["bias_drift"]):
            rows = report["still_rows"]
            length = f"{rows:,} rows" if math.isnan(rate) else span(rows / rate)
            yield (
                f"{names([axis])}, in its longest steady spell of {length}: mean "
                f"{report['bias']:.4g} {label(axis, units)}, noise {report['noise']:.3g}, "
                f"drift {drift:+.2g}."
            )


def _vibration(spectra: Axes, units: Units) -> Iterator[str]:
    peaks = [
        f"{names([axis])} {report['peak_frequency'][0]:.3g} {report['unit']} "
        f"({report['peak_rms'][0]:.2g} {label(axis, units)} rms)"
        for axis, report in spectra.items()
        if not math.isnan(report["peak_frequency"][0])
    ]
    if peaks:
        yield f"Strongest vibration: {'; '.join(peaks)}."
    elif any(report["freedom"] > 0 for report in spectra.values()):
        yield "No vibration peak stands out."


def _whiteness(residuals: Axes) -> Iterator[str]:
    judged = {
        axis: report
        for axis, report in residuals.items()
        if report["n"] >= _LEAST_RESIDUALS and not math.isnan(report["p_value"])
    }
    coloured = [
        axis
        for axis, report in judged.items()
        if report["p_value"] < _SIGNIFICANT and np.abs(report["acf"][1:]).max() > _AUTOCORRELATION
    ]
    if coloured:
        yield (
            f"The model's residuals are correlated on {names(coloured)}, as motion or vibration "
            "leaves them. A higher nodes.ar.order may absorb it."
        )
    elif judged:
        yield "The model's residuals are close to white."


JOB = Job(
    findings,
    front_page=("vibration", "bias", "white"),
    withholds={
        **dict.fromkeys(("late", "unsteady_rate"), ("timing", "vibration")),
        "clock_set": ("timing",),
    },
)
