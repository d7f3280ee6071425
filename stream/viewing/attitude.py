"""Pictures of an orientation: angles, bias and acceleration against time, and the latest pose."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..engine.wiring import Instance, Node
from . import angles
from .charts import BLUE, GREEN, GREY, ORANGE, RED, Axis, Chart, Mark
from .probes import Envelope, Probe
from .scene import Scene, Standing

ANGLES = ("roll", "pitch", "yaw")
_COLOURS = (RED, GREEN, BLUE)  # of x, y and z, here and on the body
_FLAGS = (("rest", "at rest", GREY), ("disturbed", "magnetic disturbance", ORANGE))
_VECTORS = (
    ("bias", "Gyroscope bias", "bias (deg/s)", 180 / np.pi),
    ("linear", "Acceleration without gravity", "acceleration (m/s²)", 1.0),
)
_STEEP = 80.0  # degrees of pitch


def is_shown(node: Node) -> bool:
    return node.operator.name == "orientation"


def needs(one: Instance) -> list[Probe]:
    plain = [flag for flag, *_ in _FLAGS]
    plain += [f"{vector}_{axis}" for vector, *_ in _VECTORS for axis in "xyz"]
    return [
        *(Probe(angles.ANGLE, (one.signal(name),)) for name in ANGLES),
        *(Probe("series", (one.signal(name),)) for name in plain),
    ]


def charts(scene: Scene, one: Instance) -> Iterator[Chart]:
    """The plots of an orientation.

    Each angle has its own axis, since a vehicle's yaw would flatten the other two.
    """
    roll, pitch, yaw = (scene.envelope(one.signal(name), kind=angles.ANGLE) for name in ANGLES)
    if roll is None or pitch is None or yaw is None:
        return
    report, shades = scene.report(one), list(_shades(scene, one))
    detail = f"The lowest and highest of every {roll.width:,} rows." if roll.width > 2 else ""
    if detail and shades:
        detail += " Paler shading is for some of them only."

    def chart(title: str, axis: str, marks: list[Mark], *notes: str) -> Chart:
        note = " ".join(filter(None, (*notes, detail)))
        return Chart(title, scene.time, Axis(axis), marks + shades, note, is_wide=True)

    is_steep = (np.abs(pitch.line()[1]) > _STEEP).any()
    for name, colour, trace in zip(ANGLES, _COLOURS, (roll, pitch, yaw), strict=True):
        at, values, note = angles.readable(*trace.line(), min(trace.width, 2), report[name])
        if is_steep and name != "pitch":
            note = f"{note} Roll and yaw swing together where pitch nears ±90°.".strip()
        title = name.capitalize()
        if name == "yaw" and not report["fields"]:
            title = "Yaw from the start, with no magnetometer"
        yield chart(title, f"{name} (°)", [_mark(trace, name, colour, at, values)], note)
    for vector, title, label, scale in _VECTORS:
        marks = []
        for axis, colour in zip("xyz", _COLOURS, strict=True):
            if part := scene.envelope(one.signal(f"{vector}_{axis}")):
                at, values = part.line()
                marks.append(_mark(part, axis, colour, at, scale * values))
        yield chart(title, label, marks)


def pose(standing: Standing, one: Instance) -> dict[str, Any] | None:
    """What `body.js` draws. None until the orientation is known."""
    report = standing.report(one)
    if not np.isfinite(report["quaternion"]).all():
        return None
    return {
        "quaternion": report["quaternion"].tolist(),
        "angles": [float(report[name]) for name in ANGLES],
        "flags": [label for flag, label, _ in _FLAGS if report[flag]],
        "hasNorth": bool(report["fields"]),
    }


def _mark(trace: Envelope, label: str, colour: str, at: Any, values: Any) -> Mark:
    return Mark("range" if trace.width > 4 else "line", label, colour, at, values)


def _shades(scene: Scene, one: Instance) -> Iterator[Mark]:
    """The shading for rest and disturbance.

    A bucket is shaded once if any of its rows has the flag, and again if they all do.
    """
    for flag, label, colour in _FLAGS:
        if (trace := scene.envelope(one.signal(flag))) is None or not (trace.high > 0).any():
            continue
        for name, is_set in ((label, trace.high > 0), ("", trace.low > 0)):
            first, after = np.flatnonzero(np.diff(np.r_[0, is_set, 0])).reshape(-1, 2).T
            edges = np.c_[trace.start[first], trace.end[after - 1]].ravel()
            yield Mark("spans", name, colour, edges, 0.0)
