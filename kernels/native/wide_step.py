"""A step in lanes: LLVM's best scalar code for it, widened.

There are two. The full step takes any one row, and the usual step takes a few in `lockstep`.

A lane that falls out must be left as it was. State that changes on ordinary rows is therefore
*deferred*: the step works on copies, and the caller stores them for the lanes that stayed in. The
rest is written in place and logged, which costs more for a store, and nothing on rows without one.
"""

import re
from collections.abc import Callable
from contextlib import nullcontext
from typing import NamedTuple

from . import flow, listing, lockstep, sparing, widening
from .driver import LOCAL_WORDS, Stepper
from .variant import Field, Variant, fields
from .vectors import Vectors
from .widening import Memory, Unsuited
from .writer import preamble

_MOST_INSTRUCTIONS = 6000  # more would take several seconds to compile
_GROUPS: dict[str, Memory] = {"row": "own", "params": "shared", "state": "logged", "out": "own"}
_LEADING: dict[str, Memory] = {
    "%time": "shared",
    "%state": "unchanging",
    "%new": "own",
    "%row": "shared",
    "%params": "shared",
    "%stride": "shared",
}
Place = tuple[str, Field]
"""A field, with the name of its group."""
Optimiser = Callable[[str], str]
"""Links IR with the step, and optimises it."""


class WideStep(NamedTuple):
    """A function of a mask, a log, the arguments of `_LEADING`, `columns` and `in_memory`.

    `%new` has a vector for each word of state, where the deferred words are left, and one more for
    each word, which is cleared if that is unchanged. `%row` and `%params` are the ordinary records.
    `%stride` has the words from one row of a column to the next.
    """

    name: str
    text: str
    rows: int  # that it takes at a time
    needs: dict[str, str]  # the IR of the constants and functions that it refers to, by name
    columns: list[int]  # the places in `Variant.columns` of those that differ between lanes
    in_memory: list[Place]
    deferred: list[Field]


def usual_step(variant: Variant, optimise: Optimiser, vectors: Vectors) -> WideStep:
    """The step in lockstep. Like `full_step`, it raises `Unsuited` if it cannot be widened."""
    in_memory = [place for place in _places(variant) if place[1].words > LOCAL_WORDS]
    return _widened(variant, optimise, vectors, in_memory, is_full=False)


def full_step(variant: Variant, optimise: Optimiser, vectors: Vectors, usual: WideStep) -> WideStep:
    """The step for any row. It defers the state that `usual` does."""
    in_memory = [
        (group, field)
        for group, field in _places(variant)
        if (group, field) in usual.in_memory or (group == "state" and field not in usual.deferred)
    ]
    return _widened(variant, optimise, vectors, in_memory, is_full=True)


def _places(variant: Variant) -> list[Place]:
    groups = zip(_GROUPS, map(fields, variant.groups), strict=True)
    return [(name, field) for name, group in groups for field in group]


def _widened(
    variant: Variant, optimise: Optimiser, vectors: Vectors, in_memory: list[Place], is_full: bool
) -> WideStep:
    name, count = ("wide", 1) if is_full else ("lockstep", lockstep.ROWS)
    while True:
        rows = _Rows(variant, in_memory, count)
        module = optimise(rows.text() + ("" if is_full else lockstep.DEFINITIONS))
        # A copy that is indexed by a variable stays in memory, and would be made on every row.
        left = set(re.findall(r"(%local\d+)\S* = alloca", module))
        if not (more := [place for local, place in rows.copies.items() if local in left]):
            break
        in_memory = in_memory + more
    module = listing.with_constants_under(name, module)  # both steps end up in one module
    arguments, blocks = listing.read(module)
    if sum(map(len, blocks.values())) > _MOST_INSTRUCTIONS:
        raise Unsuited
    named = dict(zip(rows.arguments, arguments, strict=True))
    memory = {named[given]: kind for given, kind in rows.arguments.items()}
    deferred = list(rows.deferred.values())
    if is_full:
        sparing.spare(blocks, named["%state"], named["%new"], variant.state.itemsize // 8)
        text = widening.widen(blocks, memory, vectors)
    else:
        changed = sparing.changed_words(blocks, named["%state"], named["%new"])
        deferred = [
            one for one in deferred if any(one.offset + i in changed for i in range(one.words))
        ]
        text = lockstep.widen(blocks, memory, vectors, _alike(variant, blocks, named["%state"]))
    return WideStep(name, text, count, listing.needs(module), rows.in_lanes, in_memory, deferred)


def _alike(variant: Variant, blocks: listing.Blocks, state: str) -> set[str]:
    """The loads of state that lanes can be expected to share: the time, and places in arrays."""
    integers = [field for field in fields(variant.state) if field.kind == "i" and field.words == 1]
    names, indices = {field.offset: field.name for field in integers}, flow.in_indices(blocks)
    return {
        value
        for value, word in flow.words_loaded(blocks, state).items()
        if word in names and (value in indices or (variant.timed and names[word] == "time"))
    }


class _Rows(Stepper):
    """A few rows, with local copies of the fields that do not stay in memory."""

    def __init__(self, variant: Variant, in_memory: list[Place], rows: int) -> None:
        super().__init__(variant)
        self._given = {place: f"%field{i}" for i, place in enumerate(in_memory)}
        self.column = {name: f"%{name}" for name in variant.columns}
        if variant.layout == "keys" and variant.timed:
            self.column["time"] = "%times"  # one for each lane
        addressed = list(self.column.values())
        self.in_lanes = [i for i, name in enumerate(addressed) if name not in _LEADING]
        self.arguments = dict(_LEADING)
        self.arguments.update((addressed[i], "column") for i in self.in_lanes)
        self.arguments.update((name, _GROUPS[group]) for (group, _), name in self._given.items())
        self.copies: dict[str, Place] = {}
        addresses: dict[str, dict[str, str]] = {name: {} for name in _GROUPS}
        for place in _places(variant):
            addresses[place[0]][place[1].name] = self._given.get(place) or self._copy(*place)
        self.place(addresses["row"], addresses["params"], addresses["out"])
        with self.loop(0, rows) if rows > 1 else nullcontext("0") as row:
            cell = self.times(row, self.load("i64", "%stride"))
            self.step(row, cell, addresses["state"])
            self.write(cell)
            if rows > 1:
                self.do(lockstep.END_OF_ROW)
        self.deferred = {local: one for local, (of, one) in self.copies.items() if of == "state"}
        for local, field in self.deferred.items():
            for i in range(field.words):
                value = f"{field.type} {self.load(field.type, local, i)}"
                self.store(value, "%new", field.offset + i)
        self.do("ret void")

    def _copy(self, group: str, field: Field) -> str:
        local = self.local(field.words, field.type)
        self.copies[local] = group, field
        for i in range(0 if group == "out" else field.words):
            value = self.load(field.type, f"%{group}", field.offset + i)
            self.store(f"{field.type} {value}", local, i)
        return local

    def text(self) -> str:
        arguments = ", ".join(f"ptr noalias {name}" for name in self.arguments)
        # A loop that shifts a few lags would become a `memmove`, which keeps them in memory.
        loops_stay = '"no-builtin-memmove" "no-builtin-memcpy"'
        return preamble(4) + self.function(f"void @routine({arguments}) {loops_stay}")
