"""The loop around a step, and the executor around all loops, as LLVM IR.

A step handles one row. Its driver is a routine `void (call, columns, rows)` that runs it over a
block of rows. Every routine has this signature, so a graph is a table of calls.

A driver is written for one `Variant`. Extents and integer parameters become constants, so small
loops unroll and untaken options vanish; outputs that nobody reads are never computed; and small
fields are copied to locals, which end up in registers.
"""

from typing import Any, NamedTuple

import numpy as np

Schema = tuple[tuple[str, str, int], ...]
"""Name, kind ("f" or "i") and number of dimensions of each field in a group."""

DESCRIPTOR_WORDS = 4
BLOCK_ROWS = 1024
"""Rows that pass through all nodes at once; columns between nodes then stay in the L1/L2 cache."""
NO_TIME = -(2**63)

# Words of a call. The indices of its columns follow, in the order of `Variant.columns`.
CALL_ROUTINE, CALL_LENGTH, CALL_PARAMS, CALL_STATE, CALL_WORK, CALL_COLUMNS = range(6)

_LOCAL_WORDS = 96
_NAN = "0x7FF8000000000000"
_INFINITY = "0x7FF0000000000000"


class Variant(NamedTuple):
    """Everything besides the step that decides the machine code."""

    row: np.dtype[Any]
    params: np.dtype[Any]
    state: np.dtype[Any]
    out: np.dtype[Any]
    constants: tuple[tuple[str, tuple[int, ...]], ...]  # values of the integer parameters
    wanted: tuple[int, ...]  # words of `out` that are written to columns
    emits: bool  # whether the step decides `out.emitted`
    keyed: bool = False  # whether a column picks each row's state
    timed: bool = False
    gates: int = 0  # columns that must all be non-zero for a row to exist

    @property
    def schemas(self) -> tuple[Schema, ...]:
        return tuple(
            tuple((field.name, field.kind, len(field.shape)) for field in fields(group))
            for group in (self.row, self.params, self.state, self.out)
        )

    @property
    def columns(self) -> list[str]:
        return [
            *["slot"] * self.keyed,
            *["time"] * self.timed,
            *(f"gate{i}" for i in range(self.gates)),
            *(f"input{i}" for i in range(self.row["values"].shape[0])),
            *(f"output{word}" for word in self.wanted),
        ]


class Field(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    offset: int  # in words
    words: int


def fields(group: np.dtype[Any]) -> list[Field]:
    return [
        Field(name, kind.base.kind, kind.shape, offset // 8, kind.itemsize // 8)
        for name, (kind, offset, *_) in (group.fields or {}).items()
    ]


class _Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []

    def do(self, instruction: str) -> None:
        self.lines.append(instruction)

    def let(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.do(f"{name} = {instruction}")
        return name

    def at(self, base: str, word: int | str) -> str:
        return self.let(f"getelementptr inbounds i64, ptr {base}, i64 {word}")

    def load(self, kind: str, base: str, word: int | str) -> str:
        return self.let(f"load {kind}, ptr {self.at(base, word)}")

    def store(self, value: str, base: str, word: int | str) -> None:
        self.do(f"store {value}, ptr {self.at(base, word)}")

    def copy(self, target: str, origin: str, words: int) -> None:
        self.do(
            f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {origin}, i64 {8 * words}, i1 0)"
        )

    def local(self, field: Field) -> str:
        return self.let(f"alloca [{field.words} x {'double' if field.kind == 'f' else 'i64'}]")

    def describe(self, table: str, group: np.dtype[Any], addresses: dict[str, str]) -> None:
        for i, field in enumerate(fields(group)):
            self.store(f"ptr {addresses[field.name]}", table, DESCRIPTOR_WORDS * i)
            for axis, extent in enumerate(field.shape):
                self.store(f"i64 {extent}", table, DESCRIPTOR_WORDS * i + 1 + axis)


def routine(variant: Variant) -> str:
    """IR of `@routine`, which calls an external `@step` on each row."""
    w = _Writer()
    groups = variant.row, variant.params, variant.state, variant.out
    tables = [w.let(f"alloca [{DESCRIPTOR_WORDS * len(fields(group))} x i64]") for group in groups]
    work, params, states = (w.load("ptr", "%call", i) for i in (CALL_WORK, CALL_PARAMS, CALL_STATE))
    column = {
        name: w.load("ptr", "%columns", w.load("i64", "%call", CALL_COLUMNS + i))
        for i, name in enumerate(variant.columns)
    }
    row = _localise(w, variant.row, work)
    settings = _localise(w, variant.params, params)
    for name, values in variant.constants:
        for i, value in enumerate(values):
            w.store(f"i64 {value}", settings[name], i)
    state = {} if variant.keyed else _localise(w, variant.state, states)
    out = {field.name: w.local(field) for field in fields(variant.out)}
    outputs = [w.at(out[f.name], i) for f in fields(variant.out) for i in range(f.words)]

    w.do("br label %start\nstart:\nbr label %row\nrow:")
    w.do("%i = phi i64 [0, %start], [%next, %write]")
    for address in outputs:
        w.do(f"store double {_NAN}, ptr {address}")
    w.store("double 0.0", out["emitted"], 0)
    for gate in range(variant.gates):
        is_open = w.let(f"fcmp one double {w.load('double', column[f'gate{gate}'], '%i')}, 0.0")
        w.do(f"br i1 {is_open}, label %open{gate}, label %write\nopen{gate}:")
    if not variant.emits:
        w.store("double 1.0", out["emitted"], 0)
    for i in range(variant.row["values"].shape[0]):
        w.store(f"double {w.load('double', column[f'input{i}'], '%i')}", row["values"], i)
    time = w.load("i64", column["time"], "%i") if variant.timed else NO_TIME
    w.store(f"i64 {time}", row["time"], 0)
    if variant.keyed:
        slot = w.load("i64", column["slot"], "%i")
        record = w.at(states, w.let(f"mul nsw i64 {slot}, {variant.state.itemsize // 8}"))
        state = {field.name: w.at(record, field.offset) for field in fields(variant.state)}
    for table, group, addresses in zip(tables, groups, (row, settings, state, out), strict=True):
        w.describe(table, group, addresses)
    w.do(f"call void @step({', '.join(f'ptr {table}' for table in tables)})")

    w.do("br label %write\nwrite:")
    for word in variant.wanted:
        # One spelling of "no value": infinities and every kind of NaN leave as the same NaN.
        result = w.let(f"load double, ptr {outputs[word]}")
        size = w.let(f"call double @llvm.fabs.f64(double {result})")
        finite = w.let(f"fcmp olt double {size}, {_INFINITY}")
        result = w.let(f"select i1 {finite}, double {result}, double {_NAN}")
        w.store(f"double {result}", column[f"output{word}"], "%i")
    w.do("%next = add nuw nsw i64 %i, 1\n%more = icmp slt i64 %next, %rows")
    w.do("br i1 %more, label %row, label %done\ndone:")
    if not variant.keyed:
        for field in fields(variant.state):
            if field.words <= _LOCAL_WORDS:
                w.copy(w.at(states, field.offset), state[field.name], field.words)
    body = "\n".join(w.lines)
    return f"""
        declare void @step(ptr, ptr, ptr, ptr)
        declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
        declare double @llvm.fabs.f64(double)
        define void @routine(ptr noalias %call, ptr noalias %columns, i64 %rows) nounwind {{
        {body}
        ret void
        }}"""


def _localise(w: _Writer, group: np.dtype[Any], record: str) -> dict[str, str]:
    """The address of each field: a local copy of the small ones, the original of the rest."""
    addresses = {}
    for field in fields(group):
        addresses[field.name] = original = w.at(record, field.offset)
        if field.words <= _LOCAL_WORDS:
            addresses[field.name] = w.local(field)
            w.copy(addresses[field.name], original, field.words)
    return addresses


def executor(x86: bool) -> str:
    """IR of `@routine(calls, columns, moving, rows)`, which runs every call over every block.

    `calls` ends with a null routine. The first `moving` columns span all rows and advance from
    block to block; the rest hold one block. On x86, subnormal numbers are flushed to zero for the
    duration, as decaying state would otherwise slow down up to a hundredfold.
    """
    enter = leave = ""
    if x86:
        enter = """
            %saved = alloca i32
            %flushing = alloca i32
            call void @llvm.x86.sse.stmxcsr(ptr %saved)
            %control = load i32, ptr %saved
            %flags = or i32 %control, 32832  ; flush-to-zero and denormals-are-zero
            store i32 %flags, ptr %flushing
            call void @llvm.x86.sse.ldmxcsr(ptr %flushing)"""
        leave = "call void @llvm.x86.sse.ldmxcsr(ptr %saved)"
    return f"""
        declare void @llvm.x86.sse.stmxcsr(ptr)
        declare void @llvm.x86.sse.ldmxcsr(ptr)
        declare i64 @llvm.smin.i64(i64, i64)
        define void @routine(ptr %calls, ptr %columns, i64 %moving, i64 %rows) nounwind {{
        entry:
            {enter}
            br label %block
        block:
            %left = phi i64 [%rows, %entry], [%after, %advance]
            %count = call i64 @llvm.smin.i64(i64 %left, i64 {BLOCK_ROWS})
            %after = sub i64 %left, %count
            br label %node
        node:
            %call = phi ptr [%calls, %block], [%next_call, %run]
            %address = load ptr, ptr %call
            %is_end = icmp eq ptr %address, null
            br i1 %is_end, label %block_done, label %run
        run:
            call void %address(ptr %call, ptr %columns, i64 %count)
            %length_at = getelementptr i64, ptr %call, i64 {CALL_LENGTH}
            %length = load i64, ptr %length_at
            %next_call = getelementptr i64, ptr %call, i64 %length
            br label %node
        block_done:
            %finished = icmp eq i64 %after, 0
            br i1 %finished, label %done, label %advance
        advance:
            %index = phi i64 [0, %block_done], [%next_index, %advance]
            %column_at = getelementptr ptr, ptr %columns, i64 %index
            %column = load ptr, ptr %column_at
            %moved = getelementptr i64, ptr %column, i64 {BLOCK_ROWS}
            store ptr %moved, ptr %column_at
            %next_index = add i64 %index, 1
            %all_moved = icmp sge i64 %next_index, %moving
            br i1 %all_moved, label %block, label %advance
        done:
            {leave}
            ret void
        }}"""
