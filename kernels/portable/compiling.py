"""One Python function as an optimised module for a target."""

import re
from typing import Any

from llvmlite import binding as llvm

from ..native import inlining
from .targets import Target

# The caller has compiled the step for Python, which proves that it cannot raise. With loops left
# rolled to save room, LLVM may not see that again.
_NO_EXCEPTION = "define void @an_exception() { unreachable }"
# Of NaN, or of a number too large, x86 makes the least integer, and Arm would make others.
_TO_INTEGER = re.compile(r"fptosi double (\S+) to i64")
_WHOLE = """
    define i64 @whole(double %x) {
        %bits = bitcast double %x to i64
        %size = and i64 %bits, u0x7FFFFFFFFFFFFFFF
        %fits = icmp ult i64 %size, u0x43E0000000000000
        %whole = fptosi double %x to i64
        %result = select i1 %fits, i64 %whole, i64 u0x8000000000000000
        ret i64 %result
    }
"""


def wrapped(module: Any, name: str, bitcode: bytes, target: Target) -> Any:
    """Link a step into the function that wraps it.

    `module` defines the function `name`, which calls the frontend's bitcode as `@step`.
    """
    step = llvm.parse_bitcode(bitcode)
    if target.differs_from_x86 and "fptosi" in (text := str(step)):
        step = llvm.parse_assembly(_TO_INTEGER.sub(r"call i64 @whole(double \1)", text) + _WHOLE)
    module.link_in(target.adopt(step))
    module.link_in(target.parse(_NO_EXCEPTION))
    return optimised(inlining.into(module, name), target)


def optimised(module: Any, target: Target) -> Any:
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = False  # one row has little to gain
    builder = llvm.create_pass_builder(target.machine(), options)
    builder.getModulePassManager().run(module, builder)
    return module
