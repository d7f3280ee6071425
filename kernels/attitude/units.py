"""The units of gyroscopes and accelerometers however they are spelled, and their raw counts."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..core import checks
from .gravity import UNITS
from .rotations import DEGREE

_SPELLINGS = str.maketrans({"°": "deg", "º": "deg", "²": "2", "¹": "1", "⁻": "-", "−": "-"})
_PER_SECOND = "(/|per)?s(ec(ond)?)?(-1)?"
_PER_SECOND_SQUARED = "(/|per)?s(ec)?(-?2|/?s(ec)?)"
_NUMBER = r"\s*(\d{1,3}(?:,\d{3})+|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_COUNT = r"\s*(?:lsbs?|counts?|digits?|bits?)\s*"
_COUNTS_PER_UNIT = re.compile(rf"{_NUMBER}(?<!^0,\d\d\d){_COUNT}(?:/|per)(.+)")
_UNITS_PER_COUNT = re.compile(rf"{_NUMBER}(?<!^0,\d\d\d)(.+?)(?:/|per){_COUNT}")
_LONGEST = 60  # characters


class Unit(NamedTuple):
    name: str
    in_si: float
    pattern: str = ""
    counted: "Unit | None" = None  # for raw counts, the unit in which their size is given


GYROSCOPE = (
    Unit("rad/s", 1.0, f"rad(ians?)?{_PER_SECOND}"),
    Unit("deg/s", DEGREE, f"deg(rees?)?{_PER_SECOND}|dps"),
    Unit("mdeg/s", DEGREE / 1000, f"mdeg{_PER_SECOND}|mdps"),
    Unit("deg/h", DEGREE / 3600, "deg/(h|hr|hour)"),
)
ACCELEROMETER = (
    Unit("m/s^2", UNITS["m/s^2"], f"m{_PER_SECOND_SQUARED}|mps2"),
    Unit("g", UNITS["g"], "g"),
    Unit("mg", UNITS["mg"], "mg"),
)


def find(text: str, known: Sequence[Unit]) -> Unit | None:
    """One of the known units, or counts with a data sheet's sensitivity in one of them.

    >>> find("131 LSB/(°/s)", GYROSCOPE).name, find("8.75 mdps/digit", GYROSCOPE).name
    ('131 LSB/deg/s', '8.75 mdeg/s/LSB')
    """
    text = text.casefold().translate(_SPELLINGS).strip()
    if len(text) > _LONGEST:
        return None
    match = _COUNTS_PER_UNIT.fullmatch(text) or _UNITS_PER_COUNT.fullmatch(text)
    if match is None:
        return _spelled(text, known)
    number, unit = float(match[1].replace(",", "")), _spelled(match[2], known)
    if unit is None or not 1e-12 < number < math.inf:
        return None
    if match.re is _COUNTS_PER_UNIT:
        return Unit(f"{number:.12g} LSB/{unit.name}", unit.in_si / number, counted=unit)
    return Unit(f"{number:.12g} {unit.name}/LSB", unit.in_si * number, counted=unit)


def scale(name: str, value: str, known: Sequence[Unit], example: str) -> float:
    """The size in SI of the unit that a kernel's parameter names."""
    if not isinstance(value, str) or (unit := find(value, known)) is None:
        names = ", ".join(one.name for one in known)
        problem = f"cannot be {value!r}. Choose from: {names}, or a sensitivity such as {example}"
        raise checks.ParameterError(name, problem)
    return unit.in_si


def _spelled(text: str, known: Sequence[Unit]) -> Unit | None:
    text = re.sub(r"[\s_^*·.()]", "", text)
    return next((unit for unit in known if re.fullmatch(unit.pattern, text)), None)
