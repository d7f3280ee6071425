"""The functions that a C program calls, as LLVM IR. They only call routines.

Values pass between routines in named cells. State is addressed in words of 8 bytes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..native.driver import NO_TIME
from ..native.flushing import flushing
from ..native.writer import Writer
from .routines import NAN, Routine
from .targets import Target


class Call(NamedTuple):
    routine: Routine
    params: NDArray[Any]
    state: int  # the word at which its record starts
    inputs: Sequence[str]  # cells. One that nothing has written is NaN
    outputs: Sequence[str]  # `emitted` first
    gates: Sequence[str] = ()  # it runs only if all of these cells are non-zero
    is_timed: bool = True


class Entry(NamedTuple):
    """One row's work. The first call decides whether there is a row, and the rest wait on it."""

    calls: Sequence[Call]
    inputs: Sequence[str]  # the cells of the input struct, after its time
    outputs: Sequence[str]
    is_timed: bool = True


class Interface(NamedTuple):
    name: str
    records: Sequence[NDArray[Any]]  # the state at the start. The first says whose it is
    step: Entry
    advance: Entry | None
    time_word: int  # where the first call of an entry leaves the time for the rest
    resuming_word: int  # which `resume` sets

    @property
    def functions(self) -> list[str]:
        kinds = ["init", "resume", "step", *(["advance"] if self.advance else [])]
        return [f"{self.name}_{kind}" for kind in kinds]

    @property
    def routines(self) -> dict[Routine, str]:
        """The distinct routines, each with its name in the object. Channels of a node share one."""
        calls = [*self.step.calls, *(self.advance.calls if self.advance else ())]
        distinct = dict.fromkeys(call.routine for call in calls)
        return {routine: f"{self.name}.routine{i}" for i, routine in enumerate(distinct)}


def text(interface: Interface, target: Target) -> str:
    name, constants = interface.name, _Constants()
    parts = [_init(interface, constants), _fits(interface), _resume(interface)]
    w, entry = Writer(), interface.step
    time = w.load("i64", "%in") if entry.is_timed else str(NO_TIME)
    _run(w, interface, entry, time, constants, target)
    w.do("ret void")
    parts.append(w.function(f"void @{name}_step(ptr %state, ptr %in, ptr %out)"))
    if interface.advance:
        has_row = _run(w := Writer(), interface, interface.advance, "%time", constants, target)
        w.do(f"ret i32 {w.let(f'zext i1 {has_row} to i32')}")
        parts.append(w.function(f"i32 @{name}_advance(ptr %state, i64 %time, ptr %out)"))
    for routine in interface.routines.values():
        parts.append(f"declare void @{routine}(ptr, ptr, i64, ptr, ptr) nounwind")
    return "\n".join([*constants.definitions(), *parts])


class _Constants:
    """Read-only words. Equal records are kept once."""

    def __init__(self) -> None:
        self._names: dict[bytes, str] = {}

    def of(self, record: NDArray[Any]) -> str:
        return self._names.setdefault(record.tobytes(), f"@words{len(self._names)}")

    def definitions(self) -> list[str]:
        return [
            f'{name} = private constant [{len(raw)} x i8] c"{_escaped(raw)}", align 8'
            for raw, name in self._names.items()
        ]


def _escaped(raw: bytes) -> str:
    return "".join(f"\\{byte:02X}" for byte in raw)


def _init(interface: Interface, constants: _Constants) -> str:
    w, word = Writer(), 0
    for record in interface.records:
        w.copy(w.at("%state", word), constants.of(record), record.nbytes // 8)
        word += record.nbytes // 8
    w.do("ret void")
    return w.function(f"void @{interface.name}_init(ptr %state)")


def _fits(interface: Interface) -> str:
    w = Writer()
    for word, tag in enumerate(interface.records[0].view(np.int64)):
        w.require(w.let(f"icmp eq i64 {w.load('i64', '%state', word)}, {tag}"), "foreign")
    w.do("ret i1 1\nforeign:\nret i1 0")
    return w.function("internal i1 @fits(ptr %state)")


def _resume(interface: Interface) -> str:
    w = Writer()
    with w.when(fits := w.let("call i1 @fits(ptr %state)")):
        w.store("i64 1", "%state", interface.resuming_word)
    w.do(f"ret i32 {w.let(f'zext i1 {fits} to i32')}")
    return w.function(f"i32 @{interface.name}_resume(ptr %state)")


def _run(
    w: Writer, interface: Interface, entry: Entry, time: str, constants: _Constants, target: Target
) -> str:
    """Write the entry's calls, and return whether there was a row."""
    (first, *others), routines = entry.calls, interface.routines
    made = [cell for call in entry.calls for cell in call.outputs]
    place = {cell: i for i, cell in enumerate(made)}  # so a call's outputs lie side by side
    cells, given = w.local(len(made)), w.local(max(len(call.inputs) for call in entry.calls))

    def bits(cell: str) -> str:
        if cell in place:
            return w.load("i64", cells, place[cell])
        if cell in entry.inputs:
            return w.load("i64", "%in", 1 + entry.inputs.index(cell))
        return str(int(NAN, 16))

    def is_set(cell: str) -> str:
        return w.let(f"icmp ne i64 {bits(cell)}, 0")

    def make(call: Call, time: str) -> None:
        is_open = "true"
        for gate in call.gates:
            is_open = w.let(f"and i1 {is_open}, {is_set(gate)}")
        w.store("i64 0", results := w.at(cells, place[call.outputs[0]]))
        with w.when(is_open):
            for i, cell in enumerate(call.inputs):
                w.store(f"i64 {bits(cell)}", given, i)
            memory = f"ptr {constants.of(call.params)}, ptr {w.at('%state', call.state)}"
            row = f"i64 {time if call.is_timed else NO_TIME}, ptr {given}, ptr {results}"
            w.do(f"call void @{routines[call.routine]}({memory}, {row})")

    with w.loop(0, len(made)) as each:
        w.store(f"double {NAN}", cells, each)
    w.store("i64 0", cells)
    with w.when(w.let("call i1 @fits(ptr %state)")):
        make(first, time)
    with w.when(has_row := is_set(first.outputs[0])), flushing(w, target.triple):
        time = w.load("i64", "%state", interface.time_word)
        for call in others:
            make(call, time)
    for i, cell in enumerate(entry.outputs):
        w.store(f"i64 {bits(cell)}", "%out", i)
    return has_row
