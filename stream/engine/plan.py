"""A graph laid out as one native program, for one shape of batch and one choice of outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Batch
from ...kernels.core.checks import Floats
from ...kernels.core.operator import KernelOperator
from ...kernels.native.program import Program
from ...kernels.native.promotion import LEAST_ROWS, Promotion
from . import braiding, threads
from .conductor import FOREVER, Runner
from .fitting import Fitting, Refusal
from .mixed import Mixed, PythonCall
from .schedule import NOTHING, Schedule, Shape, Task
from .wiring import Instance, Wiring

Columns = dict[str, NDArray[Any]]


class Plan:
    """The conductor runs `runner`, and leaves to `run` and `run_rest` the rows that need Python.

    It does so for a fit, a river node, threads or a braid.
    """

    def __init__(
        self,
        wiring: Wiring,
        shape: Shape,
        thread_count: int = 1,
        refuse: Refusal = lambda *_: None,
        may_braid: bool = False,
    ) -> None:
        self._shape = shape
        schedule = Schedule(wiring, shape)
        self._sources, self._sparse, self._made = schedule.sources, schedule.sparse, schedule.made
        self._clocks, self.rosters, tasks = schedule.clocks, schedule.rosters, schedule.tasks
        self.marks = [f"is key {key}" for key in wiring.watched]
        shown = [name for name in shape.outputs if name in self._made]
        # Closings on which nothing is shown have no rows to give.
        self.emits = [task.instance.signal("emitted") for task in tasks if task.closes and shown]
        if shape.masked:
            shown += [self._clocks[name] for name in shown if name in self._clocks] + self.emits

        models = [task.instance for task in tasks if task.instance.history]
        is_native = all(isinstance(task.instance.node.operator, KernelOperator) for task in tasks)
        is_threaded = is_native and thread_count > 1 and shape.keyed and not self.marks
        self.needs_python, rest = bool(models) or not is_native, list[Task]()
        if shape.masked and not (shape.closing or is_threaded or self.needs_python):
            tasks, rest = _split(tasks, wiring)
            made = {signal for task in tasks for signal in task.instance.signals.values()}
            shown += [name for task in rest for name in task.reads if name in made]

        inputs = [*(self._sources or [NOTHING]), *(self._clocks[name] for name in self._sparse)]
        engine_columns = (("key", shape.keyed), ("time", shape.timed))
        inputs += [
            *self.marks,
            *self.rosters,
            *(name for name, is_there in engine_columns if is_there),
        ]
        self._results = [name for name in dict.fromkeys(shown) if name not in inputs]
        self.given = inputs + self._results
        read = [name for task in tasks + rest for name in task.reads]
        number = {name: i for i, name in enumerate(dict.fromkeys(self.given + read))}
        sizes = len(self.given), len(number) - len(self.given)

        parts = (tasks if is_native else []), rest
        self._promotions = [Promotion([task.call(number) for task in part]) for part in parts]
        may_braid &= shape.keyed and not (shape.closing or self.needs_python)
        least = [braiding.least_rows(part, self.given) if may_braid else FOREVER for part in parts]
        python_rows = 1 if self.needs_python else threads.LEAST_ROWS if is_threaded else least[0]
        self._sizes, self._python_rows = sizes, (np.array(python_rows), np.array(least[1]))
        self._link()

        def program() -> Program | braiding.Braid:
            if least[0] < FOREVER:
                return braiding.Braid(tasks, self.given)
            return Program([task.call(number) for task in tasks], *sizes)

        self.run: PythonCall = program().run if least[0] < FOREVER else self.program.run
        self.run_rest = braiding.Braid(rest, self.given).run
        if is_threaded:
            self.run = threads.Threads(program, thread_count, len(inputs), number["key"]).run
        elif not is_native:
            self.run = Mixed([task.call(number) for task in tasks], *sizes).run
        if models:
            self.run = Fitting(self.run, models, number.get("key"), refuse).run

    def expect(self, rows: int) -> None:
        """Note that a batch is coming, for which some nodes may be moved into lanes."""
        if rows >= LEAST_ROWS and not self.needs_python:
            if sum(promotion.expect(rows) for promotion in self._promotions):
                self._link()

    def _link(self) -> None:
        self.program, self._rest = (Program(one.calls, *self._sizes) for one in self._promotions)
        self.runner = Runner(self.program.header, self._rest.header, *self._python_rows)

    def columns(self, batch: Batch, marks: Floats, into: Mapping[str, Floats]) -> Columns:
        """The program's columns for a batch, in order. Outputs go `into` buffers if given."""
        given, rows = batch.columns, len(batch)
        columns: Columns = {}
        for name in self._sources or [NOTHING]:
            values = given.get(name.removesuffix("?"))
            if values is None and (name == NOTHING or name.endswith("?")):
                values = np.full(rows, np.nan)
            columns[name] = np.ascontiguousarray(given[name] if values is None else values, float)
        for name in self._sparse:
            columns[self._clocks[name]] = batch.present[name].astype(np.float64)
        if self.marks:
            columns |= zip(self.marks, marks, strict=True)
        for name, roster in self.rosters.items():
            columns[name] = roster.places(given.get("key"), rows)
        if self._shape.keyed:
            columns["key"] = (np.empty if "key" in given else np.zeros)(rows, np.int64)
        if self._shape.timed:
            columns["time"] = np.ascontiguousarray(given["time"]).view(np.int64)
        for name in self._results:
            columns[name] = into[name] if name in into else np.empty(rows)
        return columns

    def outputs(self, columns: Columns, labels: Mapping[str, Any]) -> Batch:
        """The outputs among the program's columns, after the time and key among `labels`."""
        out = Batch({name: labels[name] for name in ("time", "key") if name in labels})
        for name in self._shape.outputs:
            if name not in self._made:
                out.columns[name] = columns[NOTHING]
                out.present[name] = np.zeros(len(columns[NOTHING]), bool)
                continue
            out.columns[name] = columns[name]
            if name in self._clocks and self._shape.masked:
                out.present[name] = columns[self._clocks[name]] != 0
        return out


def _split(tasks: list[Task], wiring: Wiring) -> tuple[list[Task], list[Task]]:
    """The tasks that close, those below them and all that these read; and the rest."""
    parents = {
        task.instance: {wiring.makers[name][0] for name in task.inputs if name in wiring.makers}
        for task in tasks
    }
    bound: set[Instance] = set()
    for instance, above in parents.items():
        if instance.node.operator.period or above & bound:
            bound.add(instance)
    for instance in reversed(parents):
        if instance in bound:
            bound |= parents[instance]
    return [t for t in tasks if t.instance in bound], [t for t in tasks if t.instance not in bound]
