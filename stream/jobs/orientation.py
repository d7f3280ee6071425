"""The job `orientation`: where a sensor points, and whether its three parts agree."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...kernels.attitude.gravity import GRAVITY, UNITS
from ...kernels.attitude.units import find
from . import readings
from .job import Job, Reports, Suspicion, Units, span
from .sensors import SENSORS

Report = Mapping[str, Any]
_GYROSCOPE, _ACCELEROMETER = SENSORS[:2]
_DISAGREEMENT = 16.0  # degrees. An accelerometer whose scale is 4% off looks like this much
_LEAST_MOTION = 2.0  # seconds, to judge it by
_FASTEST = math.radians(4000)  # the widest range of the usual gyroscopes
_BRISK = math.radians(20)  # a sensor that is turned at all goes faster than this
_MOST_UNIT_CHANGES = 6
_MOSTLY = 0.75
_LEAST_TURNS = 3  # by which to judge the magnetometer
_ASTRAY, _OFTEN_ASTRAY = 0.5, 0.25  # shares of the turns: for a doubt, and for a remark
_STALE = 2.0  # seconds without the magnetometer or the accelerometer
_LAPSED = 0.25  # and without the gyroscope
_USUAL_BIAS = math.radians(1)
_UNCHECKED = {  # stands in for the report of `compass`, in a config without that node
    **dict.fromkeys(("stuck", "zero", "whole_numbers"), False),
    "stuck_seconds": 0.0,
    "turns": 0,
    "astray_share": math.nan,
}


def findings(reports: Reports, units: Units) -> list[str]:
    report = _attitude(reports)
    if math.isnan(report["yaw"]):
        return ["No row had both a rate and an acceleration, so the orientation is unknown."]
    return [
        _pose(report, units),
        _heading(report, _compass(reports)),
        *_soundness(report, _compass(reports)),
        _bias(report),
        *_gaps(report),
        *_assumption(report, units),
    ]


def _attitude(reports: Reports) -> Report:
    return reports["attitude"][None]


def _compass(reports: Reports) -> Report:
    return reports["compass"][None] if "compass" in reports else _UNCHECKED


def _up(report: Report) -> Any:
    w, x, y, z = report["quaternion"]
    return np.array([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])


def _pose(report: Report, units: Units) -> str:
    sensor = f"the frame {units['frame']}" if units.get("frame") else "the sensor"
    roll, pitch, yaw = (_rounded(report[name], 1) for name in ("roll", "pitch", "yaw"))
    up, when = _up(report), "At the last row"
    if report["gyro_age"] > _LAPSED:
        when = f"At the gyroscope's last sample, {span(report['gyro_age'])} before the last row"
    axis = int(np.argmax(np.abs(up)))
    slant = math.degrees(math.acos(min(abs(up[axis]), 1.0)))
    return (
        f"{when}, {sensor} has roll {roll}°, pitch {pitch}° and yaw {yaw}°. Its "
        f"{'xyz'[axis]} axis is {slant:.1f}° from straight {'up' if up[axis] > 0 else 'down'}."
    )


def _heading(report: Report, compass: Report) -> str:
    if not report["fields"]:
        lead = "Without a magnetometer,"
        if compass["zero"]:
            lead = "The magnetometer gives only zeros, as if it were switched off or not fitted. So"
        return f"{lead} yaw counts from 0 at the first row, and drifts."
    if compass["stuck"] or _is_field_unsteady(report) or _is_field_astray(compass):
        return "Yaw is not to be relied on, because of the doubt about the magnetic field."
    if report["field_age"] > _STALE:
        given = "nothing new" if compass is _UNCHECKED else "nothing"
        return (
            f"The magnetometer has given {'only zeros' if compass['zero'] else given} for "
            f"{span(report['field_age'])}, and yaw has been drifting from where it left it."
        )
    said = "Yaw is absolute: 0° with x to the magnetic east, and 90° with x to the north. The field"
    if not report["disturbed_share"] > 0:
        return f"{said} was never disturbed."
    said += f" was disturbed for {_share(report['disturbed_share'])} of the time"
    if report["fields"] > 1:
        said += (
            ", and changed for good. Either north has moved, or the magnetometer needs calibrating"
        )
    elif report["disturbed_share"] > 0.5:
        said += ", as an uncalibrated magnetometer would show it, so yaw may be 10° or more off"
    return said + (". It is disturbed now, so yaw is drifting." if report["disturbed"] else ".")


def _soundness(report: Report, compass: Report) -> Iterator[str]:
    """What is known of the magnetometer's soundness, short of a doubt."""
    if not report["fields"] or compass["stuck"] or _is_field_astray(compass):
        return
    if seconds := compass["stuck_seconds"]:
        yield f"The magnetometer was stuck for {span(seconds)} in all, while yaw drifted."
    if compass["turns"] < _LEAST_TURNS:
        need = "a full turn or so, within a minute or two"
        yield (
            "The magnetometer's axes and calibration, on which yaw depends, are not checked: that "
            f"takes {'the node compass of the shipped job' if compass is _UNCHECKED else need}."
        )
    elif compass["astray_share"] > _OFTEN_ASTRAY:
        yield f"{_astray(compass)}, so yaw may be 10° off. Calibrating the magnetometer may help."


def _astray(compass: Report) -> str:
    share = compass["astray_share"]
    return f"In {share:.0%} of recent turns the magnetic field did not turn as the gyroscope did"


def _bias(report: Report) -> str:
    if not report["rest_share"] > 0:
        return (
            "It was never at rest, so the gyroscope's bias is only roughly known. A few seconds "
            "of rest make all the angles better. If it did lie still for that long, check the "
            "gyroscope's unit and nodes.attitude.largest_bias."
        )
    x, y, z = (_rounded(bias, 3) for bias in np.degrees(report["bias"]))
    said = (
        f"It was at rest for {_share(report['rest_share'])} of {span(report['seconds'])}. The "
        f"gyroscope's bias is {x}, {y} and {z} deg/s about x, y and z."
    )
    if not report["fields"] and abs(_up(report) @ report["bias"]) > _USUAL_BIAS:
        said += (
            " A slow, steady turn about the vertical looks the same: if it was turning, lower "
            "nodes.attitude.largest_bias."
        )
    return said


def _gaps(report: Report) -> Iterator[str]:
    if missing := report["missing"]:
        yield f"Rows that lacked a rate or an acceleration: {missing:,} of {report['rows']:,}."
    if (age := report["accel_age"]) > report["gyro_age"] + _STALE:
        yield f"The accelerometer has given nothing for {span(age)}, so roll and pitch drift."
    if report["gaps"]:
        lost = "" if report["fields"] else " Any turn about the vertical in them is not in yaw."
        yield f"Gaps after which the filter started again: {report['gaps']:,}.{lost}"


def _assumption(report: Report, units: Units) -> Iterator[str]:
    if report["gyro_unit"] == "rad/s" and units.keys().isdisjoint(_GYROSCOPE.axes):
        yield "The data does not state the gyroscope's unit, and it was read as rad/s."


def _rounded(value: float, places: int) -> str:
    return f"{round(float(value), places) + 0.0:.{places}f}"  # which drops the sign of -0.0


def _share(share: float) -> str:
    return "under 1%" if share < 0.01 else f"{share:.0%}"


def _lacks_gravity(report: Report) -> bool:
    is_unfit = report["seconds"] > _LEAST_MOTION and not report["shows_gravity"]
    return bool(is_unfit or report["unit_changes"] > _MOST_UNIT_CHANGES)


def _no_gravity(reports: Reports, units: Units) -> str | None:
    if not _lacks_gravity(_attitude(reports)):
        return None
    return (
        "The accelerometer does not show gravity in m/s^2, g or mg, so nothing says which way is "
        "up. If gravity has been taken out of these columns, choose the raw ones, as in --column "
        f"ax=NAME. If they are raw counts, {_ACCELEROMETER.for_counts()}."
    )


def _accel_unit(reports: Reports, units: Units) -> str | None:
    report = _attitude(reports)
    found, given = report["accel_unit"], report["given_accel_unit"]
    if found == given or _lacks_gravity(report) or _disagrees(report):
        return None
    if found == "unknown":
        gravity = GRAVITY / report["accel_scale"]
        names = "m/s^2, g and mg" if given in UNITS else f"m/s^2, g, mg and {given}"
        return (
            f"Gravity reads {gravity:.5g} on the accelerometer, which fits none of {names}. Its "
            "samples were scaled to make that 1 g. If they are raw counts, "
            f"{_ACCELEROMETER.for_counts(gravity)}."
        )
    claim = "The accelerometer's unit is not stated"
    if given != "m/s^2" or any(_ACCELEROMETER.unit(axis, units) for axis in _ACCELEROMETER.axes):
        claim = f"The accelerometer is said to be in {given}"
    return (
        f"{claim}, but gravity shows that it is in {found}, and it was read so. To confirm that, "
        f"give --set source.units.accel={found}."
    )


def _gyro_unit(reports: Reports, units: Units) -> str | None:
    report = _attitude(reports)
    taken, is_whole = report["gyro_unit"], _compass(reports)["whole_numbers"]
    for axis in _GYROSCOPE.axes:
        if axis in units and not _GYROSCOPE.unit(axis, units):
            remedy = _GYROSCOPE.remedy(axis, units, is_whole)
            return f"The gyroscope was read as {taken}, but {remedy}."
    if not is_whole:
        return None
    return readings.belied_by_whole_numbers(find(taken, _GYROSCOPE.units)) or None


def _disagrees(report: Report) -> bool:
    moved = report["seconds"] * (1 - report["rest_share"])
    return bool(moved > _LEAST_MOTION and report["disagreement"] > _DISAGREEMENT)


def _disagreement(reports: Reports, units: Units) -> str | None:
    report = _attitude(reports)
    unit, fastest = report["gyro_unit"], report["fastest_rate"]
    if _lacks_gravity(report) or _gyro_unit(reports, units):
        return None
    if unit == "rad/s" and fastest > _FASTEST and units.keys().isdisjoint(_GYROSCOPE.axes):
        return (
            f"Read as rad/s, the gyroscope reaches {fastest / math.tau:.0f} turns a second, so its "
            "unit is probably another. Give it, as in --set source.units.gyro=deg/s."
        )
    if not _disagrees(report):
        return _outlandish_bias(report)
    said = f"Read as {unit}, the gyroscope disagrees with the direction of gravity."
    if _compass(reports)["whole_numbers"]:
        said += f" If it gives raw counts, {_GYROSCOPE.for_counts()}."
    elif unit != "rad/s" and fastest < _BRISK:
        said += " Its unit is probably rad/s: give --set source.units.gyro=rad/s."
    elif unit == "rad/s":
        said += " If its unit is deg/s, give --set source.units.gyro=deg/s."
    return (
        f"{said} Other causes are axes that are swapped or reversed between the two sensors, a "
        "wrong rate or unit of time, and an accelerometer from which gravity has been taken out."
    )


def _outlandish_bias(report: Report) -> str | None:
    """The doubt about a bias too large to be one.

    A still sensor's rates in the wrong unit are explained away as bias, but leave it no rest.
    """
    bias = math.degrees(float(np.linalg.norm(report["bias"])))
    if report["rest_share"] > 0 or not bias > 2 * report["largest_bias"]:
        return None
    return (
        f"Read as {report['gyro_unit']}, the gyroscope agrees with gravity only if it has a bias "
        f"of {bias:.0f} deg/s. If its unit is another, give it, as in --set "
        "source.units.gyro=deg/s. If the bias is real, raise nodes.attitude.largest_bias."
    )


def _is_field_unsteady(report: Report) -> bool:
    return bool(report["disturbed_share_moving"] > _MOSTLY or report["fields"] > 3)


def _is_field_astray(compass: Report) -> bool:
    share = compass["astray_share"]
    return bool(share > _ASTRAY and share * compass["turns"] > _LEAST_TURNS - 0.5)


def _can_judge_field(reports: Reports, units: Units) -> bool:
    """The magnetometer is judged by the other two sensors, so they must be sound."""
    is_unsound = _gyro_unit(reports, units) or _disagreement(reports, units)
    return not (is_unsound or _lacks_gravity(_attitude(reports)))


def _stuck_field(reports: Reports, units: Units) -> str | None:
    compass = _compass(reports)
    if not compass["stuck"] or not _can_judge_field(reports, units):
        return None
    return (
        "The magnetometer is stuck: it has kept one value while the sensor turned, for "
        f"{span(compass['stuck_seconds'])} in all. Yaw is not to be trusted: it drifts, and that "
        "value may have pulled it back. To do without the magnetometer, give --column mx=."
    )


def _unsteady_field(reports: Reports, units: Units) -> str | None:
    report, compass = _attitude(reports), _compass(reports)
    if _is_field_unsteady(report):
        sign = "The magnetic field keeps changing in strength or dip as the sensor moves"
    elif _is_field_astray(compass):
        sign = _astray(compass)
    else:
        return None
    if not _can_judge_field(reports, units):
        return None
    return (
        f"{sign}, so yaw may be far from the true heading. The magnetometer may need calibrating "
        "where it is mounted, be near iron or a magnet, or have other axes than the gyroscope, as "
        "in an MPU-9250. If it is sound, check the gyroscope's unit. To do without it, give "
        "--column mx=."
    )


JOB = Job(
    findings,
    front_page=("attitude",),
    titles={"attitude": "attitude", "compass": "compass"},
    withholds=dict.fromkeys(("no_gravity", "gyro_unit", "sensors_disagree"), ()),
    suspicions=tuple(
        Suspicion(kind, ("attitude",), text, also=("compass",))
        for kind, text in {
            "no_gravity": _no_gravity,
            "accel_unit": _accel_unit,
            "gyro_unit": _gyro_unit,
            "sensors_disagree": _disagreement,
            "unsteady_field": _unsteady_field,
            "stuck_field": _stuck_field,
        }.items()
    ),
)
