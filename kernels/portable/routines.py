"""A step as a function of one row: `void (params, state, time, inputs, outputs)`.

It works on the state where that lies. The same parameters are compiled in as for Python, and no
others, so that LLVM can rewrite no sum that it leaves alone there.
"""

from collections.abc import Iterable
from types import FunctionType
from typing import Any, NamedTuple, cast

from ..core.step import Step, StepFunction
from ..native import backend
from ..native.driver import LOCAL_WORDS, Stepper
from ..native.variant import Variant, fields
from ..native.writer import Writer, preamble
from . import compiling
from .targets import Target

NAN = "0x7FF8000000000000"
_ARGUMENTS = "ptr noalias %params, ptr noalias %state, i64 %time, ptr noalias %in, ptr noalias %out"


class Routine(NamedTuple):
    function: StepFunction
    variant: Variant
    owner: str  # for errors

    @classmethod
    def of(cls, step: Step, outputs: Iterable[str], closing: bool = False) -> "Routine":
        """The routine that runs a step and writes these outputs, in this order."""
        groups = step.row.dtype, step.params.dtype, step.initial.dtype, step.out.dtype
        wanted = tuple(map(step.words.index, outputs))
        variant = Variant(*groups, step._constants, wanted, step.emits, "series", True, 0, False)
        return cls(step._closing if closing else step.function, variant, step.owner)

    def module(self, name: str, target: Target) -> Any:
        title = f"the step of {self.owner}"
        bitcode = backend.bitcode(cast(FunctionType, self.function), self.variant.schemas, title)
        return compiling.wrapped(target.parse(_text(self.variant, name)), name, bitcode, target)


def _text(variant: Variant, name: str) -> str:
    w = Stepper(variant)
    w.column = {f"input{i}": w.at("%in", i) for i in range(variant.inputs)} | {"time": w.local(1)}
    w.store("i64 %time", w.column["time"])
    row, out = (
        {one.name: w.local(one.words, one.type) for one in fields(group)}
        for group in (variant.row, variant.out)
    )
    params, compiled_in = {}, {name for name, _, _ in variant.constants}
    for one in fields(variant.params):
        params[one.name] = original = w.at("%params", one.offset)
        if one.name in compiled_in and one.words <= LOCAL_WORDS:
            params[one.name] = w.local(one.words, one.type)
            w.copy(params[one.name], original, one.words)
    w.place(row, params, out)
    w.step("0", "0", {one.name: w.at("%state", one.offset) for one in fields(variant.state)})
    for place, word in enumerate(variant.wanted):
        w.store(f"i64 {_tidy(w, w.load('i64', w.outputs[word]))}", "%out", place)
    w.do("ret void")
    return preamble(4) + w.function(f"void @{name}({_ARGUMENTS})")


def _tidy(w: Writer, bits: str) -> str:
    """`Stepper.tidy` on the bits, which spares a processor with no doubles two calls."""
    special = 0x7FF << 52
    is_special = w.let(f"icmp eq i64 {w.let(f'and i64 {bits}, {special}')}, {special}")
    return w.let(f"select i1 {is_special}, i64 {int(NAN, 16)}, i64 {bits}")
