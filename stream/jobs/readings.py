"""What an IMU's numbers stand for, going by their stated units, by gravity and by their look."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .job import Units
from .sensors import SENSORS, Sensor, Unit, label, stated

GYROSCOPE, ACCELEROMETER = SENSORS
KINDS = ("wrong_unit", "unknown_unit", "angles", "increments", "not_rates")
_GRAVITY = 9.80665
_NEAR, _FAR = 1.12, 1.3  # ratios to 1 g: within the first a unit fits, beyond the second it cannot
_STEADY, _CONSTANT = 0.2, 0.05  # the spread of an acceleration that may be, or must be, gravity
_COUNTS = 1024  # to a g, the least of the usual scales, which is close to mg
_NOISY = 2e-3  # rad/s/√Hz, more than data sheets give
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
    is_whole: bool  # whether its samples are all whole numbers


class Reading(NamedTuple):
    """How to take one sensor's figures: times `scale`, they are in `unit`."""

    unit: Unit | None = None  # if it is not simply the stated one
    scale: float = 1.0
    kind: str = ""  # of the doubt that `text` is; without one, `text` is a finding
    text: str = ""

    def label(self, axis: str | None, units: Units) -> str:
        return self.unit.name if self.unit else label(axis, units)


_UNKNOWN = Unit("units", math.nan)


def of_axis(axis: str | None, signs: Signs, units: Units) -> Reading:
    """Raw counts are brought to the unit in which their sensitivity is given."""
    if axis not in GYROSCOPE.axes + ACCELEROMETER.axes:
        return Reading()
    read = (gyroscope if axis in GYROSCOPE.axes else accelerometer)(signs, units)
    unit = read.unit or stated(axis, units)
    if unit is None or unit.counted is None:
        return read
    return read._replace(unit=unit.counted, scale=read.scale * unit.in_si / unit.counted.in_si)


def belied_by_whole_numbers(unit: Unit | None) -> str:
    """The doubt about a gyroscope whose samples are whole numbers, if its unit is too large."""
    if unit is None or unit not in GYROSCOPE.units[:2]:
        return ""
    return (
        "The gyroscope's samples are all whole numbers, which look like raw counts and not "
        f"{unit.name}. If so, {GYROSCOPE.for_counts()}. If they are whole {unit.name}, give "
        f"1 LSB/{unit.name}."
    )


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
        return Reading(Unit(f"{label(axis, units)}/s", math.nan), 1.0, "angles", text)
    if summed is None:
        return _rates(GYROSCOPE.unit(axis, units), signs)
    lead, remedy = f"The gyroscope is in {units[axis]}", f"use {GYROSCOPE.setting(summed.name)}."
    if not signs.noise * math.sqrt(signs.rate) * summed.in_si < _NOISIEST:
        text = (
            f"{lead}, which is no rate, and nothing shows whether it gives angles or their "
            "increments: that takes the rate of the rows, and a spell at rest. If it gives rates, "
        )
        return Reading(None, 1.0, "not_rates", text + remedy)
    text = (
        f"{lead} and looks like increments, the angle turned in each sample. Its figures are "
        f"multiplied by the {signs.rate:.5g} Hz to give rates. If it gives rates already, "
    )
    return Reading(summed, signs.rate, "increments", text + remedy)


def _rates(given: Unit | None, signs: Signs) -> Reading:
    if signs.is_whole and (text := belied_by_whole_numbers(given)):
        return Reading(_UNKNOWN, 1.0, "unknown_unit", text)
    return Reading(text=_too_noisy(given, signs) if given else "")


def _too_noisy(given: Unit, signs: Signs) -> str:
    """A remark on a gyroscope that is too noisy for its stated unit.

    Nothing shows a gyroscope's unit as gravity does an accelerometer's, so this is no doubt.
    """
    radians, degrees = GYROSCOPE.units[:2]
    density = signs.noise * given.in_si / math.sqrt(signs.rate)
    if not density > _NOISY:
        return ""
    said = f"The gyroscope's noise, about {density:.2g} rad/s/√Hz, is more than a sound one has."
    if given == radians and density * degrees.in_si < _NOISY:
        remedy = GYROSCOPE.setting(degrees.name)
        return f"{said} If it gives deg/s and not rad/s as stated, use {remedy}."
    return f"{said} Unless it was shaking, its unit is not {given.name} as stated."


def accelerometer(signs: Signs, units: Units) -> Reading:
    if (axis := _common_axis(ACCELEROMETER, signs, units)) is None:
        return Reading()
    given, length = ACCELEROMETER.unit(axis, units), signs.gravity
    has_all = all(one in signs.axes for one in ACCELEROMETER.axes)
    if summed := ACCELEROMETER.unit_of_sum(axis, units):
        return _increments(signs, summed, has_all, f"The accelerometer is in {units[axis]}")
    if not signs.spread < _STEADY or (axis in units and not given):
        return Reading()
    # Fewer than three axes may see any part of gravity, but no more than all.
    weight = length * given.in_si / _GRAVITY if given else math.nan
    if 1 / _FAR < weight < _FAR or not (has_all or weight >= _FAR):
        return Reading()

    measured = f"Gravity measures {length:{'.4g' if length < 9999 else '.0f'}}"
    said = f", not {given.name} as stated" if given else ""
    for unit in ACCELEROMETER.units:
        if _is_gravity(length * unit.in_si) and length < (1000 + _COUNTS) / 2:
            text = f"{measured}, so the accelerometer is in {unit.name}{said}."
            if given:
                text += f" It is taken so, as with --set source.units.accel={unit.name}."
            return Reading(unit, 1.0, "wrong_unit" if given else "", text)
    if signs.spread > _CONSTANT:
        return Reading()
    if _is_gravity(length * signs.accel_rate):
        lead = f"{measured}, so the accelerometer is in m/s{said}"
        return _increments(signs, ACCELEROMETER.units[0], has_all, lead)
    if length < 0.5:  # gravity was taken out, and this is a bias
        return Reading()
    meaning = f", which is {weight:.3g} g in {given.name} as stated, and" if given else ", which is"
    text = (
        f"{measured}{meaning} 1 g in no known unit: the accelerometer gives raw counts, or its "
        "scale is wrong. Its figures are left in those units. To convert them, "
        f"{ACCELEROMETER.for_counts(length if has_all else None)}."
    )
    return Reading(_UNKNOWN, 1.0, "unknown_unit" if given else "", text)


def _is_gravity(acceleration: float) -> bool:
    return 1 / _NEAR < acceleration / _GRAVITY < _NEAR


def _increments(signs: Signs, unit: Unit, has_all: bool, lead: str) -> Reading:
    rate, remedy = signs.accel_rate, "If it gives acceleration, use --set source.units.accel=m/s^2."
    weight = signs.gravity * rate / _GRAVITY
    if math.isnan(rate) or weight > _FAR or (has_all and weight < 1 / _FAR):
        text = f"{lead}, but as increments at the rate of the rows it does not add up to gravity."
        return Reading(None, 1.0, "not_rates", f"{text} {remedy}")
    text = (
        f"{lead} and looks like increments, the speed gained in each sample. Its figures are "
        f"multiplied by the {rate:.5g} Hz to give acceleration."
    )
    return Reading(unit, rate, "increments", text)
