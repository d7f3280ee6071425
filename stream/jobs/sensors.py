"""What the IMU jobs share: the units of sensors however they are spelled, and names for axes."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

Axes = Mapping[str | None, Mapping[str, Any]]
_DEGREE, _GRAVITY = math.pi / 180, 9.80665
_SPELLINGS = str.maketrans({"°": "deg", "²": "2", "¹": "1", "⁻": "-", "−": "-"})
_PER_SECOND = "(/|per)?s(ec(ond)?)?(-1)?"
_PER_SECOND_SQUARED = "(/|per)?s(ec)?(-?2|/?s(ec)?)"


class Unit(NamedTuple):
    name: str
    in_si: float
    pattern: str


class Sensor(NamedTuple):
    name: str
    group: str  # its key in source.units
    axes: tuple[str, ...]
    units: tuple[Unit, ...]  # the SI unit first, then the other usual one

    def unit(self, axis: str, given: Mapping[str, str]) -> Unit | None:
        """The unit given for an axis, if it is one that such a sensor can have."""
        text = re.sub(r"[\s_^*·.]", "", given.get(axis, "").casefold().translate(_SPELLINGS))
        return next((unit for unit in self.units if re.fullmatch(unit.pattern, text)), None)

    def unit_of_sum(self, axis: str, given: Mapping[str, str]) -> Unit | None:
        """For an axis given as an angle or a speed, the unit of its change per second."""
        text = given.get(axis, "").strip().casefold()
        return self.unit(axis, {axis: f"{text}/s"}) if text and not self.unit(axis, given) else None

    def remedy(self, axis: str, given: Mapping[str, str]) -> str:
        """What to do about an axis for which `unit` finds none."""
        problem = f"is {given[axis]!r}, which is not known" if axis in given else "is not stated"
        names = [unit.name for unit in self.units]
        return (
            f"the unit of {axis} {problem}: give it as in --set source.units.{self.group}="
            f"{names[1]} (or {', '.join(names[:1] + names[2:])})"
        )


SENSORS = (
    Sensor(
        "gyroscope",
        "gyro",
        ("gx", "gy", "gz"),
        (
            Unit("rad/s", 1.0, f"rad(ians?)?{_PER_SECOND}"),
            Unit("deg/s", _DEGREE, f"deg(rees?)?{_PER_SECOND}|dps"),
            Unit("mdeg/s", _DEGREE / 1000, f"mdeg{_PER_SECOND}|mdps"),
            Unit("deg/h", _DEGREE / 3600, "deg/(h|hr|hour)"),
        ),
    ),
    Sensor(
        "accelerometer",
        "accel",
        ("ax", "ay", "az"),
        (
            Unit("m/s^2", 1.0, f"m{_PER_SECOND_SQUARED}|mps2"),
            Unit("g", _GRAVITY, "g"),
            Unit("mg", _GRAVITY / 1000, "mg"),
        ),
    ),
)


def label(axis: str | None, given: Mapping[str, str]) -> str:
    """An axis's unit for a sentence: our spelling if we know it, else the user's, else "units"."""
    for sensor in SENSORS:
        if axis in sensor.axes and (unit := sensor.unit(axis, given)):
            return unit.name
    return given.get(axis or "", "units")


def names(axes: Axes | list[str | None]) -> str:
    return ", ".join(axis or "the input" for axis in axes)
