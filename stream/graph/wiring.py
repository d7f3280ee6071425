"""Nodes, their channels, and the names by which they read each other.

A signal is a column of the source, or an output named `node.output` or `node.output.channel`.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from ...kernels import Expression, Kernel
from ...kernels.core.checks import suggestion
from ..errors import ConfigError
from . import fitting
from .estimators import RiverEstimator, is_from_river

RESERVED = ("time", "key")
Channels = dict[str | None, str]
"""A signal for each channel; one that has no channels is under None."""


@dataclass(eq=False)
class Instance:
    """One channel of a node."""

    node: "Node"
    channel: str | None
    inputs: tuple[str, ...]
    initial: NDArray[Any]  # the state that a new key starts from
    state: NDArray[Any]  # a record for each slot
    history: "Instance | None" = None  # collects the rows to fit on, and holds this one back

    def signal(self, output: str) -> str:
        return f"{self.node.name}.{output}" + ("" if self.channel is None else f".{self.channel}")


@dataclass(eq=False)
class Node:
    name: str
    kernel: Kernel
    given: str | list[str] | None  # the input as the user wrote it
    fit: int | None = None
    is_slow: bool = False  # whether it has a row less often than the source
    instances: list[Instance] = field(default_factory=list)

    @property
    def is_shared(self) -> bool:
        """Whether all keys have one state between them."""
        return self.kernel._watched_key is not None

    @property
    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.kernel.outputs, *["emitted"] * self.is_slow]))


def references(kernel: Kernel, given: str | Sequence[str] | None) -> list[str]:
    """The names that a node reads."""
    if given is None:
        return list(kernel.variables) if isinstance(kernel, Expression) else []
    return [given] if isinstance(given, str) else list(given)


class Wiring:
    """Nodes in an order in which each comes after all that it reads."""

    def __init__(self) -> None:
        self.nodes: dict[str, Node] = {}
        self.columns: dict[str, str] = {}  # what the source must bring, and who first reads it
        self.makers: dict[str, tuple[Instance, str]] = {}  # each signal's instance and output

    @property
    def instances(self) -> Iterator[Instance]:
        for node in self.nodes.values():
            for instance in node.instances:
                yield from filter(None, (instance.history, instance))

    def add(
        self, name: str, kernel: Kernel, given: str | Sequence[str] | None, fit: int | None
    ) -> Node:
        place = f"nodes.{name}"
        self._check_name(name, place)
        if is_from_river(kernel):
            kernel = RiverEstimator(kernel, name, given)
        if not isinstance(kernel, Kernel):
            raise ConfigError(place, f"needs a kernel such as EWMA(alpha=0.1), not {kernel!r}")
        rows = self._inputs(kernel, given, f"{place}.input")
        if kernel._channels not in (None, len(rows)):
            problem = f"its kernel follows {kernel._channels} channels, but it is given {len(rows)}"
            raise ConfigError(place, problem)

        listed = given if given is None or isinstance(given, str) else list(given)
        node = Node(name, kernel._with_state(kernel._state[:1]), listed, fit, kernel._step.emits)
        collector = None
        if fit is not None:
            collector = Node(
                f"{name} history", fitting.collector(kernel, fit, f"{place}.fit"), None
            )
        for position, (channel, inputs) in enumerate(rows.items()):
            initial = kernel._state[[position if kernel._channels else 0]]
            node.instances.append(Instance(node, channel, inputs, initial, initial.copy()))
            if collector is not None:
                blank = collector.kernel._state
                node.instances[-1].history = Instance(
                    collector, channel, inputs, blank, blank.copy()
                )
            for signal in inputs:
                if signal not in self.makers:
                    self.columns.setdefault(signal, name)
                node.is_slow |= self.is_slow(signal)
        for instance in node.instances:
            for output in kernel._step.words:
                self.makers[instance.signal(output)] = instance, output
        self.nodes[name] = node
        return node

    def is_slow(self, signal: str) -> bool:
        instance, output = self.makers.get(signal, (None, None))
        return instance is not None and instance.node.is_slow and output != "emitted"

    def resolve(self, reference: str, place: str) -> Channels:
        """What a name stands for. One that does not begin with a node is a column of the source."""
        name, output, channel = [*reference.split(".", 2), None, None][:3]
        if name not in self.nodes:
            return {None: reference}
        node = self.nodes[name]
        if output is None:
            output = node.outputs[0]
        elif output not in node.outputs:
            hint = suggestion(output, node.outputs)
            raise ConfigError(place, f"{name!r} has no output {output!r}. {hint}")
        signals = {instance.channel: instance.signal(output) for instance in node.instances}
        if channel is None:
            return signals
        if channel not in signals:
            hint = suggestion(channel, filter(None, signals))
            raise ConfigError(place, f"{name!r} has no channel {channel!r}. {hint}")
        return {None: signals[channel]}

    def select(self, names: Sequence[str], place: str) -> list[str]:
        """The signals that some names stand for, each once."""
        signals = [signal for name in names for signal in self.resolve(name, place).values()]
        for signal in signals:
            if signal not in self.makers and signal not in self.columns:
                hint = suggestion(signal.partition(".")[0], [*self.nodes, *self.columns])
                raise ConfigError(place, f"{signal!r} is not in the graph. {hint}")
        return list(dict.fromkeys(signals))

    def _check_name(self, name: str, place: str) -> None:
        if not isinstance(name, str) or not re.fullmatch(r"[\w-]+", name) or name in RESERVED:
            problem = "a node's name is letters, digits, _ and -, and is neither 'time' nor 'key'"
            raise ConfigError(place, problem)
        if name in self.nodes:
            raise ConfigError(place, "the graph already has a node of this name")
        for column, reader in self.columns.items():
            if column.partition(".")[0] == name:
                raise ConfigError(
                    place,
                    f"{reader!r} already reads {column!r} from the source. Add a node before "
                    "those that read it, or name it differently.",
                )

    def _inputs(
        self, kernel: Kernel, given: str | Sequence[str] | None, place: str
    ) -> dict[str | None, tuple[str, ...]]:
        """The signals that each channel reads."""
        names = references(kernel, given) if isinstance(given, str | Sequence | None) else []
        if not names or not all(name and isinstance(name, str) for name in names):
            raise ConfigError(place, "must be the name of a column or node, or a list of names")
        if reserved := set(names) & set(RESERVED):
            raise ConfigError(place, f"{reserved.pop()!r} belongs to the engine and is no input")
        resolved = [self.resolve(name, place) for name in names]

        needed = kernel._step.inputs - (kernel._watched_key is not None)
        if needed == 1 and not isinstance(given, str | None):
            if len(set(names)) < len(names):
                raise ConfigError(place, "lists a name twice")
            return {
                name if channel is None else f"{name}.{channel}": (signal,)
                for name, signals in zip(names, resolved, strict=True)
                for channel, signal in signals.items()
            }
        if len(names) != needed:
            raise ConfigError(place, f"{kernel!r} takes a list of {needed}, not {len(names)}")
        channels = next((list(signals) for signals in resolved if None not in signals), [None])
        if any(None not in signals and set(signals) != set(channels) for signals in resolved):
            raise ConfigError(place, f"the channels of {' and '.join(names)} differ")
        return {c: tuple(signals.get(c) or signals[None] for signals in resolved) for c in channels}
