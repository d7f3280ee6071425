"""A graph laid out as one native program, for one shape of batch and one choice of outputs."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Batch
from ...kernels.core.checks import Floats
from ...kernels.native.program import Call, Program
from ..errors import ConfigError
from . import stages
from .keys import UNKNOWN, Integers
from .threads import Threads
from .wiring import Instance, Wiring

_NOTHING = "nothing at all"  # a column of NaN; names with spaces here are not the user's
INTO = "buffer for "  # before an output's name: a column of the batch that receives that output


class Shape(NamedTuple):
    outputs: tuple[str, ...]
    keyed: bool
    timed: bool
    sparse: tuple[str, ...] = ()  # source columns that lack some rows
    closing: bool = False  # whether the rows are ticks of the clock, with no values
    buffered: bool = False  # whether the batch brings a buffer for every output


class _Task(NamedTuple):
    instance: Instance
    inputs: list[str]
    gates: list[str]
    closes: bool

    def call(self, number: Mapping[str, int]) -> Call:
        """The step, wired to columns by their numbers."""
        step = self.instance.node.kernel._step
        signals = {word: self.instance.signal(word) for word in step.words}
        return step.call(
            self.instance.state,
            [number[name] for name in self.inputs],
            {word: number[name] for word, name in signals.items() if name in number},
            slot=None if self.instance.node.is_shared else number.get("key"),
            time=number.get("time"),
            gates=[number[name] for name in self.gates],
            closing=self.closes,
        )


class Plan:
    """Columns stay dense. A slower clock is a column of ones and zeros that gates its readers."""

    def __init__(self, wiring: Wiring, shape: Shape, threads: int = 1) -> None:
        self._shape = shape
        self._sources = [] if shape.closing else list(wiring.columns)
        self._sparse = [column for column in self._sources if column in shape.sparse]
        self._clocks = {column: f"{column} is present" for column in self._sparse}
        self.watched: dict[str, str] = {}  # keys by the name of the column that marks their rows
        self._made = set(self._sources)
        tasks = [task for instance in wiring.instances if (task := self._task(instance, wiring))]
        self._ticks = [task.instance.signal("emitted") for task in tasks if task.closes]

        given = [*(self._sources or [_NOTHING]), *(self._clocks[name] for name in self._sparse)]
        given += [*self.watched, *["key"] * shape.keyed, *["time"] * shape.timed]
        shown = [name for name in shape.outputs if name in self._made]
        if not shape.buffered:
            shown += [self._clocks[name] for name in shown if name in self._clocks] + self._ticks
        self._results = [name for name in dict.fromkeys(shown) if name not in given]
        given += self._results
        read = [name for task in tasks for name in (*task.inputs, *task.gates)]
        number = {name: i for i, name in enumerate(dict.fromkeys(given + read))}

        self._given = {name: number[name] for name in given}

        def program() -> Any:
            calls = [task.call(number) for task in tasks]
            return stages.program(calls, len(given), len(number) - len(given))

        self._program = program()
        if threads > 1 and shape.keyed and not self.watched and isinstance(self._program, Program):
            inputs = len(given) - len(self._results)
            self._program = Threads(program, threads, inputs, number["key"])

    def pin(self) -> tuple[Callable[[], None], Floats, dict[str, int]] | None:
        """If all is compiled: what runs one row, that row's cells, and each column's cell."""
        if not isinstance(self._program, Program):
            return None
        return self._program.run, self._program.pin(), self._given

    def run(self, batch: Batch, slots: Integers | None, known: Mapping[Any, int]) -> Batch:
        """The outputs for a batch, after its time and key. `known` gives the slot of each key."""
        columns, rows = batch.columns, len(batch)
        arrays: list[NDArray[Any]]
        arrays = [np.ascontiguousarray(columns[name], np.float64) for name in self._sources]
        arrays = arrays or [np.full(rows, np.nan)]
        arrays += [batch.present[name].astype(np.float64) for name in self._sparse]
        arrays += [_marks(key, slots, known, rows) for key in self.watched.values()]
        arrays += [np.ascontiguousarray(a, np.int64) for a in (slots, batch.clock) if a is not None]
        if self._shape.buffered:
            return self._fill(columns, arrays)
        results = {name: np.empty(rows) for name in self._results}
        failure = self._program.run(*arrays, *results.values())

        out = Batch({name: columns[name] for name in ("time", "key") if name in columns})
        for name in self._shape.outputs:
            if name not in self._made:
                out.columns[name], out.present[name] = arrays[0], np.zeros(rows, bool)
                continue
            out.columns[name] = results[name] if name in results else columns[name]
            if name in self._sparse:
                out.present[name] = batch.present[name]
            elif name in self._clocks:
                out.present[name] = results[self._clocks[name]] != 0
        if failure:
            out = out[: failure.row]
        if self._ticks:
            out = out[np.flatnonzero(sum(results[name][: len(out)] for name in self._ticks))]
        if failure:
            raise stages.Interrupted(failure.problem, out)
        return out

    def _fill(self, columns: Mapping[str, Any], arrays: list[NDArray[Any]]) -> Batch:
        if failure := self._program.run(*arrays, *(columns[INTO + n] for n in self._results)):
            raise stages.Interrupted(failure.problem)
        for name in self._shape.outputs:
            if name in self._sources:
                columns[INTO + name][:] = columns[name]
        return Batch()

    def _task(self, instance: Instance, wiring: Wiring) -> _Task | None:
        """How an instance runs, if it does. Notes the clock of its outputs."""
        kernel, inputs = instance.node.kernel, list(instance.inputs)
        if kernel._needs_time and not self._shape.timed:
            problem = f"{kernel!r} follows the clock, but the rows have no time with a known unit"
            raise ConfigError(f"nodes.{instance.node.name}", problem)
        gates = list(dict.fromkeys(self._clocks[name] for name in inputs if name in self._clocks))
        closes = False
        if self._shape.closing:
            idle = [name for name in inputs if name not in self._made]
            if not gates or any(wiring.is_slow(name) for name in idle):
                if kernel._step.period is None:
                    return None
                closes, gates = True, []
            inputs = [_NOTHING if name in idle else name for name in inputs]
        if kernel._watched_key is not None:
            inputs.append(f"is key {kernel._watched_key}")
            self.watched[inputs[-1]] = kernel._watched_key

        self._made.update(map(instance.signal, kernel._step.words))
        if gates or kernel._step.emits:
            outputs = (instance.signal(name) for name in kernel.outputs if name != "emitted")
            self._clocks |= dict.fromkeys(outputs, instance.signal("emitted"))
        held = [instance.history.signal("emitted")] if instance.history else []
        return _Task(instance, inputs, gates + held, closes)


def watched_slot(key: str, known: Mapping[Any, int]) -> int:
    """An empty name stands for the first key seen, and any name for rows that have no key."""
    if not key or None in known:
        return next(iter(known.values()), UNKNOWN)
    return known.get(key, known.get(int(key), UNKNOWN) if key.isdecimal() else UNKNOWN)


def _marks(key: str, slots: Integers | None, known: Mapping[Any, int], rows: int) -> Floats:
    """1 on the rows of a key."""
    return np.ones(rows) if slots is None else np.where(slots == watched_slot(key, known), 1.0, 0.0)
