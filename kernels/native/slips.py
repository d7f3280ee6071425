"""Refuses stores and indices that would compile, and then mean something else than in Python."""

from typing import Any

from numba import types
from numba.core import compiler_machinery, errors, ir

from .lowering import ArrayField, Group


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class RefuseSlips(compiler_machinery.AnalysisPass):  # type: ignore[misc]
    _name = "driftline_refuse_slips"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.body:
                if _truncates(statement, state.typemap):
                    problem = "this stores a float in an integer: start it as 0.0, or use int()"
                    raise errors.TypingError(problem, loc=statement.loc)
                if _counts_from_the_end(statement, state.typemap):
                    problem = "an array field has no negative indices: use len(array) - 1"
                    raise errors.TypingError(problem, loc=statement.loc)
        return False


def _truncates(statement: Any, kinds: Any) -> bool:
    if not isinstance(statement, ir.SetAttr | ir.SetItem | ir.StaticSetItem):
        return False
    target = kinds[statement.target.name]
    if isinstance(target, Group):
        held = target.fields[statement.attr]
    else:
        held = target.dtype if isinstance(target, ArrayField) else None
    return isinstance(held, types.Integer) and isinstance(kinds[statement.value.name], types.Float)


def _counts_from_the_end(statement: Any, kinds: Any) -> bool:
    """Only a constant index can be seen here."""
    if isinstance(statement, ir.StaticSetItem):
        array, index = statement.target, statement.index
    elif (
        isinstance(statement, ir.Assign) and getattr(statement.value, "op", "") == "static_getitem"
    ):
        array, index = statement.value.value, statement.value.index
    else:
        return False
    parts = index if isinstance(index, tuple) else (index,)
    return isinstance(kinds[array.name], ArrayField) and min(parts) < 0
