"""A step with its fields, and the bookkeeping that every step gets for free."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from types import FunctionType, SimpleNamespace
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ..native.driver import NO_TIME
from ..native.intrinsics import rarely
from ..native.program import Call, unbound
from ..native.promotion import OverArrays
from ..native.snapshot import recall
from ..native.variant import Constants, Layout, Variant
from .layout import Outputs, Values, output_fields, pack

Fields: TypeAlias = Any
"""Named numbers and arrays, read and written as attributes."""
StepFunction = Callable[[Fields, Fields, Fields, Fields], None]
_T = TypeVar("_T")

LARGEST = 1e100
"""Larger samples count as missing: they are sentinels or garbage, and their squares overflow."""
_UNPACKED_AT_ONCE = 256


class Step:
    """A recursion and its memory layout. It holds no running state, so kernels can share it."""

    period: int | None = None
    has_short_loops = False
    """Whether loops rewrite short arrays from shifting starts, where vectors would stall."""

    def __init__(
        self,
        function: StepFunction,
        owner: str,
        inputs: int,
        outputs: Outputs,
        params: Values,
        state: Values,
        work: Values,
        timed: bool,
        emits: bool,
    ) -> None:
        self.function = _wrapped(function, timed, None)
        self.owner, self.inputs, self.timed, self.emits = owner, inputs, timed, emits
        self._layout, self._buffer = layout, buffer = pack(params, state, work, inputs, timed)
        self._out, self.words, self.outputs = output_fields(outputs, emits, owner)
        self.params: NDArray[Any] = np.ndarray(1, layout.params, buffer)
        self._compiled: dict[object, Any] = {}  # which it keeps, whatever is edited later
        if timed:
            self.initial["time"] = NO_TIME

    @property
    def initial(self) -> NDArray[Any]:
        return np.ndarray(1, self._layout.state, self._buffer, self._layout.state_start)

    @property
    def row(self) -> NDArray[Any]:
        """A new record for a row and its scratch arrays."""
        return np.ndarray(1, self._layout.row, self._buffer[self._layout.row_start :])

    @property
    def out(self) -> NDArray[Any]:
        return np.zeros(1, self._out)

    @property
    def size(self) -> int:
        """The bytes of all its fields."""
        return len(self._buffer)

    def new_state(self) -> NDArray[Any]:
        """A copy of `initial`. NumPy would make it a field at a time."""
        layout = self._layout
        return np.ndarray(1, layout.state, self._buffer[layout.state_start : layout.row_start])

    def twin(self) -> "Step":
        """A step like this one, with memory of its own, that has compiled nothing."""
        other = object.__new__(Step)
        other.__dict__ = vars(self).copy()
        other._buffer, other._compiled = self._buffer[:], {}
        other.params = np.ndarray(1, self._layout.params, other._buffer)
        return other

    def widened(self, more: int) -> "Step":
        """The same step on the same state, with more values in each row."""
        other = self.twin()
        other.inputs += more
        params, state, work = (
            {name: record[name][0] for name in (record.dtype.names or ())[reserved:]}
            for record, reserved in (
                (self.params, 0),
                (self.initial, 2 + self.timed),
                (self.row, 4),
            )
        )
        other._layout, other._buffer = pack(params, state, work, other.inputs, self.timed)
        other.params = np.ndarray(1, other._layout.params, other._buffer)
        other.initial[:] = self.initial
        return other

    def close_on_clock(self, period: int, function: StepFunction) -> None:
        """Have `function` run for every key when the stream's time passes a multiple of `period`.

        It gets that multiple, in nanoseconds, as `row.time`, and has no values. It lets a kernel
        emit on time without waiting for the key's next row.
        """
        self.period, self._closing = period, cast(FunctionType, _clocked(function))

    def expect_absent(self, function: StepFunction, inputs: int) -> None:
        """Count no row as missing for lack of its last few inputs. `function` is the step.

        It is then compiled once and not twice over, which also suits a long step.
        """
        self.function = _wrapped(function, self.timed, inputs)

    def over_arrays(self, names: tuple[str, ...], timed: bool) -> Callable[..., int]:
        """`run(params, state, row, *inputs, *outputs, [times])`. Like kernels share it."""
        mode = names, timed
        run: Callable[..., int] | None = self._compiled.get(mode)
        return run or self._share(self.function, mode, Step._wire, mode)

    def over_channels(self, names: tuple[str, ...], timed: bool, channels: int) -> OverArrays:
        """Likewise, where each array is rows by channels."""
        mode = names, timed, channels
        found: OverArrays | None = self._compiled.get(mode)
        return found or self._share(self.function, mode, Step._wire_channels, mode)

    def _wire(self, names: tuple[str, ...], timed: bool) -> Callable[..., int]:
        return unbound(*self._in_order(names, timed, 0))

    def _wire_channels(self, names: tuple[str, ...], timed: bool, channels: int) -> OverArrays:
        return OverArrays(*self._in_order(names, timed, channels))

    def _in_order(self, names: tuple[str, ...], timed: bool, channels: int) -> tuple[Call, int]:
        """A call on the inputs, those outputs and any times, and the count of its columns."""
        columns = {name: self.inputs + i for i, name in enumerate(names)}
        count = self.inputs + len(names)
        time = count if timed else None
        # By a twin, since others must not get code that this step kept from before an edit.
        inputs, twin = range(self.inputs), self.twin()
        return twin.call(twin.initial, inputs, columns, time=time, channels=channels), count + timed

    def call(
        self,
        state: NDArray[Any],
        inputs: Sequence[int],
        outputs: Mapping[str, int],
        *,
        slot: int | None = None,
        time: int | None = None,
        gates: Sequence[int] = (),
        closing: bool = False,
        channels: int = 0,
    ) -> Call:
        """This step wired to numbered columns, compiled if need be."""
        wanted = tuple(sorted(self.words.index(name) for name in outputs))
        time = time if self.timed else None
        layout: Layout = "channels" if channels else "series" if slot is None else "keys"
        row, params, initial = self._layout.row, self._layout.params, self._layout.state
        mode = wanted, self.emits, layout, time is not None, len(gates), self.has_short_loops
        variant = Variant(row, params, initial, self._out, self._constants, *mode)
        leading = [column for column in (slot, time) if column is not None]
        columns = [*leading, *gates, *inputs, *(outputs[self.words[word]] for word in wanted)]
        routine = self._routine(variant, closing)
        return Call(routine, self.params, state, self.row, columns, channels)

    def constants(self) -> Constants:
        """The integer parameters, which give the state its meaning."""
        return tuple(one for one in self._constants if isinstance(one[2], int))

    @cached_property
    def _constants(self) -> Constants:
        """What is compiled in: integers, and ones, by which nothing then need be multiplied."""
        return tuple(
            (name, place, value)
            for name in self.params.dtype.names or ()
            for place, value in enumerate(self.params[name].ravel().tolist())
            if isinstance(value, int) or value == 1.0
        )

    def _routine(self, variant: Variant, closing: bool) -> int:
        mode = variant.wanted, variant.layout, variant.timed, variant.gates, closing
        function = self._closing if closing else self.function
        address: int | None = self._compiled.get(mode)
        return address or self._share(function, mode, Step._compile, (function, variant))

    def _compile(self, function: FunctionType, variant: Variant) -> int:
        from ..native.backend import routine_address

        return routine_address(function, variant, self.owner)

    def _share(
        self, function: FunctionType, mode: object, make: Callable[..., _T], given: tuple[Any, ...]
    ) -> _T:
        """`make(self, *given)`, or what that gave in this mode for a step with the same code."""
        layout = self._layout
        fields = layout, layout.compiled_in(self._buffer), self.words, self._out
        # Whatever else comes to decide the machine code must be listed here too.
        purpose = fields, self.emits, self.has_short_loops, mode
        made = self._compiled[mode] = recall(function, purpose, make, self, *given)
        return made


def unpack(records: NDArray[Any], places: Sequence[int] = (0,)) -> Iterator[Fields]:
    """Copies of the fields of some records, for Python to read as a step does."""
    names = records.dtype.names or ()
    for start in range(0, len(places), _UNPACKED_AT_ONCE):
        some = records.take(places[start : start + _UNPACKED_AT_ONCE])
        for _, *values in zip(range(len(some)), *(some[name] for name in names), strict=True):
            yield SimpleNamespace(**dict(zip(names, values, strict=True)))


@lru_cache(256)  # so that like kernels have the very same function
def _wrapped(step: StepFunction, timed: bool, absent: int | None) -> FunctionType:
    step = _clocked(step) if timed else step
    return cast(FunctionType, _counted(step) if absent is None else _counted_but_for(absent, step))


def _counted(step: StepFunction) -> StepFunction:
    def counted(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
        row.x, row.dt = row.values[0], math.nan
        state.rows += 1
        # The step is called twice over so that its usual copy is compiled with no test for NaN.
        if rarely(not _is_complete(row.values)):
            _blank(row.values)
            row.x = row.values[0]
            state.missing += 1
            step(row, params, state, out)
        else:
            step(row, params, state, out)

    return counted


def _is_complete(values: Fields) -> bool:
    complete = True
    for i in range(len(values)):
        complete &= abs(values[i]) <= LARGEST
    return complete


def _blank(values: Fields) -> None:
    """Make NaN of what is missing from an incomplete row."""
    for i in range(len(values)):
        if len(values) == 1 or not abs(values[i]) <= LARGEST:
            values[i] = math.nan


def _counted_but_for(absent: int, step: StepFunction) -> StepFunction:
    def counted(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
        complete = True
        for i in range(len(row.values)):
            is_there = abs(row.values[i]) <= LARGEST
            row.values[i] = row.values[i] if is_there else math.nan
            complete &= is_there | (i >= len(row.values) - absent)
        row.x, row.dt = row.values[0], math.nan
        state.rows += 1
        state.missing += not complete
        step(row, params, state, out)

    return counted


def _clocked(step: StepFunction) -> StepFunction:
    def clocked(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
        if row.time != NO_TIME:
            if state.time != NO_TIME:
                row.time = max(row.time, state.time)  # the clock never runs backwards
                row.dt = np.uint64(row.time - state.time) / 1e9
            state.time = row.time
        step(row, params, state, out)

    return clocked
