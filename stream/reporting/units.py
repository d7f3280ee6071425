"""The unit of any signal, followed through the graph from the units of the source's columns."""

import inspect
from collections.abc import Mapping

from ..engine.wiring import Wiring
from ..jobs.sensors import SENSORS, stated

_AS_INPUT = frozenset(
    {"prediction", "residual", "mean", "level", "trend", "season", "remainder", "adjusted"}
    | {"close", "open", "high", "low", "vwap", "price", "estimate", "noise", "mae", "rmse"}
    | {"value_at_risk", "expected_shortfall"}
)
_SQUARED = frozenset({"variance", "next_variance", "bipower", "robust_variance", "square"})
# Kernels whose `value` is in the unit of their input, and those that give it a unit of their own.
_KEEPING = frozenset(
    {"difference", "lag", "decimate", "clean_price", "mid_price", "fractional_difference"}
    | {"threshold"}
)
_OWN = {"log_return": "log return", "simple_return": "fraction", "timing": "s"}
_OF_ORIENTATION = {"roll": "deg", "pitch": "deg", "yaw": "deg", "bias": "rad/s", "linear": "m/s²"}


def unit(signal: str, wiring: Wiring, units: Mapping[str, str]) -> str:
    """The unit of a column or an output, or nothing if it is unknown."""
    if signal not in wiring.makers:
        column = signal.removesuffix("?")
        known = stated(column, units)
        return "LSB" if known and known.counted else units.get(column, "")
    one, output = wiring.makers[signal]
    kernel = one.node.operator.name or ""
    if kernel == "orientation":
        return _OF_ORIENTATION.get(output.partition("_")[0], "")
    if (kernel, output) == ("bars", "start"):
        return "s"
    if output == "z":
        return "σ"
    if output == "value" and kernel not in _KEEPING:
        return _OWN.get(kernel, "")
    given = unit(one.inputs[0], wiring, units)
    if output in _SQUARED:
        return squared(given)
    return given if output in _AS_INPUT or output == "value" else ""


def assumed(column: str, wiring: Wiring) -> str:
    """The unit in which a node takes a sensor's column, if one is told that by a parameter."""
    for sensor in (one for one in SENSORS if column in one.axes):
        for one in (one for one in wiring.instances if column in one.inputs):
            operator, name = one.node.operator, f"{sensor.group}_unit"
            if parameter := inspect.signature(type(operator.kernel)).parameters.get(name):
                return str(operator.arguments.get(name, parameter.default))
    return ""


def squared(unit: str) -> str:
    return unit and (f"{unit}²" if unit.isalpha() else f"({unit})²")


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
