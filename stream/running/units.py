"""Telling nodes the units of their inputs, which a source shows only once it is open.

A kernel asks for a unit by having a parameter named after a sensor's key in `source.units`, as
`gyro_unit` is. Its node gets the unit of that sensor's columns, unless the config sets it there.
"""

import dataclasses
import inspect

from ...kernels.core import registry
from ..config.model import Config, NodeSpec
from ..engine.estimators import as_operator
from ..errors import ConfigError
from ..jobs.job import Units
from ..jobs.sensors import SENSORS


def needed(config: Config, stated: Units) -> dict[str, str]:
    """The units that some node asks for and the source gives, by parameter, in our spelling."""
    found = {}
    for sensor in SENSORS:
        parameter = f"{sensor.group}_unit"
        if any(_asks(node, parameter) for node in config.nodes):
            known = {axis: unit.name for axis in sensor.axes if (unit := sensor.unit(axis, stated))}
            if len(set(known.values())) > 1:
                listed = ", ".join(f"{axis} in {unit}" for axis, unit in known.items())
                problem = f"the axes of the {sensor.name} must share a unit, but it has {listed}"
                raise ConfigError(f"source.units.{sensor.group}", problem)
            if known:
                found[parameter] = known.popitem()[1]
    return found


def given(config: Config, units: Units) -> Config:
    """A config whose nodes have the units that `needed` found."""
    return dataclasses.replace(config, nodes=[_given(node, units) for node in config.nodes])


def as_configured(config: Config) -> Config:
    """A config whose nodes have the units of its own `source.units`, for when no source is open."""
    return given(config, needed(config, config.units))


def _given(node: NodeSpec, units: Units) -> NodeSpec:
    if not (asked := {name: unit for name, unit in units.items() if _asks(node, name)}):
        return node
    assert node.operator.factory is not None
    kernel = registry.create(node.operator.factory, {**node.operator.arguments, **asked})
    return dataclasses.replace(node, operator=as_operator(kernel, node.name, node.input))


def _asks(node: NodeSpec, parameter: str) -> bool:
    operator = node.operator
    if operator.factory is None or parameter in operator.arguments:
        return False
    axes = next(sensor.axes for sensor in SENSORS if parameter == f"{sensor.group}_unit")
    return not set(axes).isdisjoint(node.reads) and (
        parameter in inspect.signature(registry.find(operator.factory)).parameters
    )
