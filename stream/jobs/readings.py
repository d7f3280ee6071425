"""What an IMU's numbers stand for, going by their stated units, by gravity and by their look."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .job import Units
from .sensors import SENSORS, Sensor, Unit, label

GYROSCOPE, ACCELEROMETER = SENSORS
KINDS = ("wrong_unit", "unknown_unit", "angles", "increments", "not_rates")
_GRAVITY = 9.80665
_NEAR, _FAR = 1.12, 1.3  # ratios to 1 g: within the first a unit fits, beyond the second it cannot
_STEADY, _CONSTANT = 0.2, 0.05  # the spread of an acceleration that may be, or must be, gravity
_COUNTS = 1024  # to a g, the least of the usual scales, which is close to mg
_NOISIEST = 5e-3  # rad/s/√Hz, several times the poorest gyroscope's


class Signs(NamedTuple):
    """What the reports of some nodes show of one IMU."""

    axes: Sequence[str | None]
    rate: float  # of new samples from the gyroscope, and then from the accelerometer
    accel_rate: float
    gravity: float  # the length of the mean acceleration, over the axes that there are
    spread: float  # how much the acceleration varies, as a share of that
    wanders: bool  # whether the gyroscope looks like a running sum
    noise: float  # the deviation of the gyroscope's samples at rest, if it ever was


class Reading(NamedTuple):
    """How to take one sensor's figures: times `scale`, they are in `unit`."""

    unit: Unit | None = None  # if it is not simply the stated one
    scale: float = 1.0
    kind: str = ""  # of the doubt that `text` is; without one, `text` is a finding
    text: str = ""

    def label(self, axis: str | None, units: Units) -> str:
        return self.unit.name if self.unit else label(axis, units)


_UNKNOWN = Unit("units", math.nan, "")


def of_axis(axis: str | None, signs: Signs, units: Units) -> Reading:
    if axis in ACCELEROMETER.axes:
        return accelerometer(signs, units)
    return gyroscope(signs, units) if axis in GYROSCOPE.axes else Reading()


def doubt(kind: str, signs: Signs, units: Units) -> str | None:
    readings = gyroscope(signs, units), accelerometer(signs, units)
    return " ".join(one.text for one in readings if one.kind == kind) or None


def _common_axis(sensor: Sensor, signs: Signs, units: Units) -> str | None:
    """One of a sensor's axes, if it has some and they are all stated to be in one unit, or none."""
    axes = [axis for axis in sensor.axes if axis in signs.axes]
    return axes[0] if len({label(axis, units) for axis in axes}) == 1 else None


def gyroscope(signs: Signs, units: Units) -> Reading:
    if (axis := _common_axis(GYROSCOPE, signs, units)) is None:
        return Reading()
    summed, setting = GYROSCOPE.unit_of_sum(axis, units), "--set source.units.gyro="
    if signs.wanders:
        looks = "The gyroscope's columns look like angles, not rates: each is a running sum"
        if summed:
            return Reading(summed, 1.0, "angles", f"{looks}, in {units[axis]}.")
        if GYROSCOPE.unit(axis, units):
            text = f"{looks}, though its unit is given as {label(axis, units)}."
            return Reading(_UNKNOWN, 1.0, "not_rates", f"{text} If so, use {setting}rad (or deg).")
        text = f"{looks}. Give their unit as in {setting}rad (or deg)."
        return Reading(Unit(f"{label(axis, units)}/s", math.nan, ""), 1.0, "angles", text)
    if summed is None:
        return Reading()
    stated, remedy = f"The gyroscope is in {units[axis]}", f"use {setting}{summed.name}."
    if not signs.noise * math.sqrt(signs.rate) * summed.in_si < _NOISIEST:
        text = (
            f"{stated}, which is no rate, and nothing shows whether it gives angles or their "
            "increments: that takes the rate of the rows, and a spell at rest. If it gives rates, "
        )
        return Reading(None, 1.0, "not_rates", text + remedy)
    text = (
        f"{stated} and looks like increments, the angle turned in each sample. Its figures are "
        f"multiplied by the {signs.rate:.5g} Hz to give rates. If it gives rates already, "
    )
    return Reading(summed, signs.rate, "increments", text + remedy)


def accelerometer(signs: Signs, units: Units) -> Reading:
    if (axis := _common_axis(ACCELEROMETER, signs, units)) is None:
        return Reading()
    stated, length = ACCELEROMETER.unit(axis, units), signs.gravity
    is_whole = all(one in signs.axes for one in ACCELEROMETER.axes)
    if summed := ACCELEROMETER.unit_of_sum(axis, units):
        return _increments(signs, summed, is_whole, f"The accelerometer is in {units[axis]}")
    if not signs.spread < _STEADY or (axis in units and not stated):
        return Reading()
    # Fewer than three axes may see any part of gravity, but no more than all.
    weight = length * stated.in_si / _GRAVITY if stated else math.nan
    if 1 / _FAR < weight < _FAR or not (is_whole or weight >= _FAR):
        return Reading()

    measured = f"Gravity measures {length:.4g}"
    said = f", not {stated.name} as stated" if stated else ""
    for unit in ACCELEROMETER.units:
        if _is_gravity(length * unit.in_si) and length < (1000 + _COUNTS) / 2:
            text = f"{measured}, so the accelerometer is in {unit.name}{said}."
            if stated:
                text += f" It is taken so, as with --set source.units.accel={unit.name}."
            return Reading(unit, 1.0, "wrong_unit" if stated else "", text)
    if signs.spread > _CONSTANT:
        return Reading()
    if _is_gravity(length * signs.accel_rate):
        lead = f"{measured}, so the accelerometer is in m/s{said}"
        return _increments(signs, ACCELEROMETER.units[0], is_whole, lead)
    if length < 0.5:  # gravity was taken out, and this is a bias
        return Reading()
    text = (
        f"{measured}{' ' + stated.name if stated else ''}, which is 1 g in no known unit: the "
        "accelerometer gives raw counts, or its scale is wrong. Its figures are left in those "
        "units. Scale the columns as its data sheet says."
    )
    return Reading(_UNKNOWN, 1.0, "unknown_unit" if stated else "", text)


def _is_gravity(acceleration: float) -> bool:
    return 1 / _NEAR < acceleration / _GRAVITY < _NEAR


def _increments(signs: Signs, unit: Unit, is_whole: bool, lead: str) -> Reading:
    rate, remedy = signs.accel_rate, "If it gives acceleration, use --set source.units.accel=m/s^2."
    weight = signs.gravity * rate / _GRAVITY
    if math.isnan(rate) or weight > _FAR or (is_whole and weight < 1 / _FAR):
        text = f"{lead}, but as increments at the rate of the rows it does not add up to gravity."
        return Reading(None, 1.0, "not_rates", f"{text} {remedy}")
    text = (
        f"{lead} and looks like increments, the speed gained in each sample. Its figures are "
        f"multiplied by the {rate:.5g} Hz to give acceleration."
    )
    return Reading(unit, rate, "increments", text)
