"""Nodes, their channels, and the names by which they read each other.

A signal is a column of the source, or an output named `node.output` or `node.output.channel`.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...kernels import Expression
from ...kernels.core.checks import suggestion
from ...kernels.core.operator import Operator, Records
from ..errors import ConfigError
from .collector import collector

RESERVED = ("time", "key")
Channels = dict[str | None, str]
"""A signal for each channel; one that has no channels is under None."""


@dataclass(eq=False)
class Instance:
    """One channel of a node."""

    node: "Node"
    channel: str | None
    inputs: tuple[str, ...]
    initial: Records  # the state that a new key starts from
    state: Records  # a record for each slot
    history: "Instance | None" = None  # collects the rows to fit on, and holds this one back

    def signal(self, output: str) -> str:
        return f"{self.node.name}.{output}" + ("" if self.channel is None else f".{self.channel}")

    @property
    def signals(self) -> dict[str, str]:
        """The signal of each output. `emitted`, which is 1 where it has a row, is among them."""
        return {output: self.signal(output) for output in ("emitted", *self.node.operator.outputs)}


@dataclass(eq=False)
class Node:
    name: str
    operator: Operator
    given: str | list[str] | None  # the input as the user wrote it
    fit: int | None = None
    is_slow: bool = False  # whether it has a row less often than the source
    instances: list[Instance] = field(default_factory=list)

    @property
    def is_shared(self) -> bool:
        """Whether all keys have one state between them."""
        return self.operator.watched_key is not None

    @property
    def follows_first_key(self) -> bool:
        return self.operator.watched_key == "" and not self.operator.roster

    @property
    def outputs(self) -> tuple[str, ...]:
        if self.is_slow and "emitted" not in self.operator.outputs:
            return (*self.operator.outputs, "emitted")
        return self.operator.outputs

    def instance(self, channel: str | None, inputs: tuple[str, ...], record: int) -> Instance:
        """Add a channel that starts from one of the operator's records."""
        initial = self.operator.records[[record]]
        self.instances.append(Instance(self, channel, inputs, initial, initial.copy()))
        return self.instances[-1]


def references(operator: Operator, given: str | Sequence[str] | None) -> list[str]:
    """The names that a node reads."""
    return [*_input_names(operator, given), *filter(None, [operator.adviser])]


def _input_names(operator: Operator, given: str | Sequence[str] | None) -> list[str]:
    if given is None:
        return list(operator.kernel.variables) if isinstance(operator.kernel, Expression) else []
    return [given] if isinstance(given, str) else list(given)


class Wiring:
    """Nodes in an order in which each comes after all that it reads."""

    def __init__(self) -> None:
        self.nodes: dict[str, Node] = {}
        self.columns: dict[str, str] = {}  # what the source must bring, and who first reads it
        self.makers: dict[str, tuple[Instance, str]] = {}  # each signal's instance and output
        self.watched: list[str] = []  # the keys that shared nodes follow

    @property
    def instances(self) -> Iterator[Instance]:
        for node in self.nodes.values():
            for instance in node.instances:
                yield from filter(None, (instance.history, instance))

    @property
    def outputs(self) -> tuple[str, ...]:
        nodes = self.nodes.values()
        return tuple(one.signal(out) for n in nodes for out in n.outputs for one in n.instances)

    def add(
        self, name: str, operator: Operator, given: str | Sequence[str] | None, fit: int | None
    ) -> Node:
        place = f"nodes.{name}"
        self._check_name(name, place)
        rows = self._inputs(operator, given, f"{place}.input")
        if (channels := operator.channels) not in (None, len(rows)):
            problem = f"its kernel follows {channels} channels, but it is given {len(rows)}"
            raise ConfigError(place, problem)

        listed = given if given is None or isinstance(given, str) else list(given)
        node, history = Node(name, operator, listed, fit, operator.emits), None
        if fit is not None:
            history = Node(f"{name} history", collector(operator, fit, f"{place}.fit"), None)
        for position, (channel, inputs) in enumerate(rows.items()):
            inputs += self._advice(operator, channel, place)
            instance = node.instance(channel, inputs, position if channels else 0)
            instance.history = history.instance(channel, inputs, 0) if history else None
            for signal in inputs:
                if signal not in self.makers:
                    self.columns.setdefault(signal, name)
                node.is_slow |= self.is_slow(signal)
        if operator.roster and node.is_slow:
            raise ConfigError(f"{place}.input", "must have every row, and not a slower clock")
        for instance in node.instances:
            self.makers |= {signal: (instance, out) for out, signal in instance.signals.items()}
        if operator.watched_key is not None and operator.watched_key not in self.watched:
            self.watched.append(operator.watched_key)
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

    def _advice(self, operator: Operator, channel: str | None, place: str) -> tuple[str, ...]:
        if (name := operator.adviser) is None:
            return ()
        if name not in self.nodes:
            raise ConfigError(place, f"there is no node {name!r}. {suggestion(name, self.nodes)}")
        signals = tuple(f"{name}.{word}_{channel}" for word in operator.advice)
        return signals if all(signal in self.makers for signal in signals) else ()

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
        self, operator: Operator, given: str | Sequence[str] | None, place: str
    ) -> dict[str | None, tuple[str, ...]]:
        """The signals that each channel reads."""
        names = _input_names(operator, given) if isinstance(given, str | Sequence | None) else []
        if not names or not all(name and isinstance(name, str) for name in names):
            raise ConfigError(place, "must be the name of a column or node, or a list of names")
        if reserved := set(names) & set(RESERVED):
            raise ConfigError(place, f"{reserved.pop()!r} belongs to the engine and is no input")
        resolved = [self.resolve(name, place) for name in names]

        needed = operator.inputs
        if needed == 1 and not isinstance(given, str | None):
            if len(set(names)) < len(names):
                raise ConfigError(place, "lists a name twice")
            return {
                name if channel is None else f"{name}.{channel}": (signal,)
                for name, signals in zip(names, resolved, strict=True)
                for channel, signal in signals.items()
            }
        if len(names) != needed:
            raise ConfigError(place, f"{operator} takes a list of {needed}, not {len(names)}")
        channels = next((list(signals) for signals in resolved if None not in signals), [None])
        if any(None not in signals and set(signals) != set(channels) for signals in resolved):
            raise ConfigError(place, f"the channels of {' and '.join(names)} differ")
        return {c: tuple(signals.get(c) or signals[None] for signals in resolved) for c in channels}
