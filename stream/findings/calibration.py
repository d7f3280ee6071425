"""What the Allan deviations of a still sensor mean, in plain sentences."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from . import Reports
from .kalibr import NO_RATE
from .units import SENSORS, label

Axes = Mapping[str | None, Mapping[str, Any]]

_TERMS = {  # what follows the axis's own unit
    "noise_density": "/√Hz",
    "bias_instability": "",
    "random_walk": "/√s",
    "quantisation": "·s",
    "ramp": "/s",
}
_POOR_FIT = 10.0


def findings(reports: Reports, units: Mapping[str, str]) -> list[str]:
    axes = reports["allan"]
    first = next(iter(axes.values()))
    if math.isnan(first["rate"]):
        if first["rows"] < 2:
            return ["There are too few rows to calibrate."]
        return [f"Noise terms need the sampling rate, and {NO_RATE}.", *_units(axes, units)]
    said = [
        f"{first['rows']:,} rows at {first['rate']:.5g} Hz: {span(first['rows'] / first['rate'])}.",
        *_warnings(axes),
    ]
    said += [_terms(axis, report, label(axis, units)) for axis, report in axes.items()]
    return [*said, *_unidentified(axes, units), *_units(axes, units)]


def span(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
    return f"{seconds / 60:.3g} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def names(axes: Axes | list[str | None]) -> str:
    return ", ".join(axis or "the input" for axis in axes)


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


def _unidentified(axes: Axes, units: Mapping[str, str]) -> Iterator[str]:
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


def _units(axes: Axes, units: Mapping[str, str]) -> Iterator[str]:
    for sensor in SENSORS:
        unknown = [axis for axis in sensor.axes if axis in axes and not sensor.unit(axis, units)]
        if unknown:
            yield f"For Kalibr's YAML, {sensor.remedy(unknown[0], units)}."
