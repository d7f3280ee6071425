"""What the IMU jobs share: the stated units of sensors, advice on them, and names for axes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...kernels.attitude import units
from ...kernels.attitude.units import Unit as Unit

Axes = Mapping[str | None, Mapping[str, Any]]
_NEARLY = 0.15  # octaves, by which gravity may miss the power of two that a data sheet gives


class Sensor(NamedTuple):
    name: str
    group: str  # its key in source.units
    axes: tuple[str, ...]
    units: tuple[Unit, ...]  # the SI unit first, then the other usual one
    usual_counts: int  # in one of that other unit, for an example

    def unit(self, axis: str, given: Mapping[str, str]) -> Unit | None:
        """The unit given for an axis, if it is one that such a sensor can have."""
        return units.find(given.get(axis, ""), self.units)

    def unit_of_sum(self, axis: str, given: Mapping[str, str]) -> Unit | None:
        """For an axis given as an angle or a speed, the unit of its change per second."""
        text = given.get(axis, "").strip().casefold()
        return self.unit(axis, {axis: f"{text}/s"}) if text and not self.unit(axis, given) else None

    def setting(self, unit: str) -> str:
        """The option that gives a unit, in quotes if a shell needs them."""
        text = f"source.units.{self.group}={unit}"
        return f'--set "{text}"' if " " in unit else f"--set {text}"

    def for_counts(self, seen: float | None = None) -> str:
        """What to do about raw counts, of which `seen` seem to make the usual unit."""
        counts = seen or self.usual_counts
        if seen and abs(math.log2(seen) - round(math.log2(seen))) < _NEARLY:
            counts = 2 ** round(math.log2(seen))
        example = self.setting(f"{counts:.6g} LSB/{self.units[1].name}")
        return f"give the sensitivity from the data sheet, for the range in use, as in {example}"

    def remedy(self, axis: str, given: Mapping[str, str], is_whole: bool = False) -> str:
        """What to do about an axis for which `unit` finds none, and whose samples may be whole."""
        problem = f"is {given[axis]!r}, which is not known" if axis in given else "is not stated"
        if is_whole:
            problem += ", and its samples are whole numbers, as raw counts are"
            return f"the unit of {axis} {problem}: {self.for_counts()}"
        names = [unit.name for unit in self.units]
        return (
            f"the unit of {axis} {problem}: give it as in {self.setting(names[1])} (or "
            f"{', '.join(names[:1] + names[2:])}, or for counts {self.usual_counts} LSB/{names[1]})"
        )


SENSORS = (
    Sensor("gyroscope", "gyro", ("gx", "gy", "gz"), units.GYROSCOPE, 131),
    Sensor("accelerometer", "accel", ("ax", "ay", "az"), units.ACCELEROMETER, 16384),
)


def stated(axis: str | None, given: Mapping[str, str]) -> Unit | None:
    """The unit given for an axis of either sensor, if it is known."""
    return next((one.unit(str(axis), given) for one in SENSORS if axis in one.axes), None)


def label(axis: str | None, given: Mapping[str, str]) -> str:
    """An axis's unit for a sentence: our spelling if we know it, else the user's, else "units"."""
    return unit.name if (unit := stated(axis, given)) else given.get(axis or "", "units")


def names(axes: Axes | list[str | None]) -> str:
    return ", ".join(axis or "the input" for axis in axes)
