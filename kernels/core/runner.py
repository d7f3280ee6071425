"""A step wired to one kernel's state, with the programs that it has needed so far."""

from collections.abc import Callable
from types import MethodType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..native.bridge import INPUT_CELL, OUTPUT_CELL, TIME_CELL
from ..native.program import Program, Switch
from .checks import Floats
from .step import Step

_Method = TypeVar("_Method", bound=Callable[..., Any])


class Runner:
    def __init__(self, step: Step, state: NDArray[Any], channels: int | None) -> None:
        self._step, self._state, self._channels = step, state, channels or 0
        self._row: NDArray[Any] | None = None
        self._pinned: dict[bool, tuple[Program, Floats, NDArray[np.int64]]] = {}

    def many(
        self, values: Floats, stamps: NDArray[np.int64] | None, names: tuple[str, ...]
    ) -> dict[str, Floats]:
        """Step through `values`, a vector or rows by channels or inputs, and return the outputs."""
        shape = values.shape[:1] if self._step.inputs > 1 else values.shape
        results = {}
        for name in names:
            results[name] = np.empty(shape)
        self.fill(values, stamps, results)
        return results

    def fill(
        self, values: Floats, stamps: NDArray[np.int64] | None, results: dict[str, Floats]
    ) -> None:
        """Step through `values` into contiguous arrays, whose length nothing checks."""
        step = self._step
        if self._row is None:
            self._row = step.row
        if self._channels:
            wired = step.over_channels(tuple(results), stamps is not None, self._channels)
            run = wired.expect(len(values))
        else:
            run = step.over_arrays(tuple(results), stamps is not None)
        inputs = (
            np.ascontiguousarray(values.T) if step.inputs > 1 else [np.ascontiguousarray(values)]
        )
        times = () if stamps is None else (stamps,)
        run(step.params, self._state, self._row, *inputs, *results.values(), *times)

    def one(self, x: Any, stamp: int | None, switch: Switch | None) -> float:
        """A single row. The switch then sends later ones of its kind straight to native code."""
        timed, step = stamp is not None, self._step
        if timed not in self._pinned:
            inputs = range(INPUT_CELL, INPUT_CELL + step.inputs)
            time = TIME_CELL if timed else None
            call = step.call(self._state, inputs, {step.outputs[0]: OUTPUT_CELL}, time=time)
            program = Program([call], inputs.stop)
            row = program.pin()
            self._pinned[timed] = program, row, row.view(np.int64)
            if switch and step.inputs == 1:
                switch.set(timed, program)
                if not step.timed:  # so a time is ignored
                    switch.set(True, program)
        program, row, cells = self._pinned[timed]
        row[INPUT_CELL if step.inputs == 1 else slice(INPUT_CELL, None)] = x
        cells[TIME_CELL] = stamp or 0
        program.run()
        return row.item(OUTPUT_CELL)


class _BuiltIn:
    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, kernel: Any, owner: Any) -> Callable[..., Any]:
        if kernel is None:
            return self._method
        if type(kernel).update is not self._method:  # reached through super()
            return MethodType(self._method, kernel)
        switch = Switch(MethodType(self._method, kernel))
        vars(kernel).update(_switch=switch, update=switch.update)
        return switch.update


def built_in(method: _Method) -> _Method:
    """Makes `update` a built-in function of each kernel, which spares a float any Python frame."""
    return cast(_Method, _BuiltIn(method))
