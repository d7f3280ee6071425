"""Refuses what would compile in a step, and then be lost or mean something else than in Python."""

import warnings
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core import compiler_machinery, errors, ir

from .lowering import ArrayField, Group

_Place = tuple[str, str | None]
"""An argument of a function, and the field of it that is meant, if it has fields."""

# For each function that was compiled: what it and its helpers store in, and on which line.
_stores: dict[Any, dict[_Place, Any]] = {}


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class RefuseSlips(compiler_machinery.AnalysisPass):  # type: ignore[misc]
    _name = "driftline_refuse_slips"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        kinds, function = state.typemap, state.func_id.func
        statements = [one for block in state.func_ir.blocks.values() for one in block.body]
        for statement in statements:
            if _truncates(statement, kinds):
                problem = "this stores a float in an integer: start it as 0.0, or use int()"
                raise errors.TypingError(problem, loc=statement.loc)
            if _counts_from_the_end(statement, kinds):
                problem = "an array field has no negative indices: use len(array) - 1"
                raise errors.TypingError(problem, loc=statement.loc)
        _stores[function] = stores = {
            place: line
            for statement in statements
            for variable, field, line in _targets(statement, kinds)
            for place in _origins(state.func_ir, variable, field, set())
        }
        if function.__module__.endswith("kernels.core.step"):  # which wraps every step
            _refuse_changed_params(stores)
            if calls := [one for one in statements if _is_call_of_step(one, state.func_ir)]:
                _refuse_lost_result(calls[0], kinds, stores)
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
    """Whether a statement uses a negative index. Only a constant index can be seen here."""
    if isinstance(statement, ir.StaticSetItem):
        array, index = statement.target, statement.index
    elif _operation(statement) == "static_getitem":
        array, index = statement.value.value, statement.value.index
    else:
        return False
    parts = index if isinstance(index, tuple) else (index,)
    return isinstance(kinds[array.name], ArrayField) and min(parts) < 0


def _operation(statement: Any) -> str:
    return getattr(statement.value, "op", "") if isinstance(statement, ir.Assign) else ""


def _targets(statement: Any, kinds: Any) -> Iterator[tuple[Any, str | None, Any]]:
    """The variables that a statement stores in, each with the field and the line that does it."""
    if isinstance(statement, ir.SetAttr | ir.SetItem | ir.StaticSetItem):
        yield statement.target, getattr(statement, "attr", None), statement.loc
    elif _operation(statement) == "call":
        call = statement.value
        if isinstance(callee := kinds[call.func.name], types.Dispatcher):
            helper = callee.dispatcher.py_func
            given = dict(zip(helper.__code__.co_varnames, call.args, strict=False)) | dict(call.kws)
            for (argument, field), line in _stores.get(helper, {}).items():
                if argument in given:
                    yield given[argument], field, line


def _origins(function: Any, variable: Any, field: str | None, seen: set[str]) -> Iterator[_Place]:
    """The arguments that a variable may stand for, or be a field of."""
    if not isinstance(variable, ir.Var) or variable.name in seen:
        return
    seen.add(variable.name)
    for value in function._definitions[variable.name]:
        operation = getattr(value, "op", "")
        if isinstance(value, ir.Arg):
            yield value.name, field
        elif operation == "getattr":
            yield from _origins(function, value.value, value.attr, seen)
        else:
            for source in value.incoming_values if operation == "phi" else [value]:
                yield from _origins(function, source, field, seen)


def _refuse_changed_params(stores: dict[_Place, Any]) -> None:
    for (argument, field), line in stores.items():
        if argument == "params":
            problem = f"params.{field} is fixed, and a change would not last: declare it in state"
            raise errors.TypingError(problem, loc=line)


def _is_call_of_step(statement: Any, function: Any) -> bool:
    if _operation(statement) != "call":
        return False
    callees = function._definitions[statement.value.func.name]
    return any(isinstance(one, ir.FreeVar) and one.name == "step" for one in callees)


def _refuse_lost_result(call: Any, kinds: Any, stores: dict[_Place, Any]) -> None:
    """Refuse a value returned in place of the main output. Beside it, a value gets a warning."""
    step = kinds[call.value.func.name].dispatcher.py_func
    name, place = step.__name__, (step.__code__.co_filename, step.__code__.co_firstlineno)
    outputs = list(kinds["out"].fields)[1:]  # the first is `emitted`
    remedy = f"write out.{outputs[0]} = ..." if outputs else "keep it in state"
    if not isinstance(kinds[call.target.name], types.NoneType):
        problem = f"what {name} returns is not used: {remedy}, and return nothing"
        if outputs and ("out", outputs[0]) not in stores:
            raise errors.TypingError(problem, loc=ir.Loc(*place))
        warnings.warn_explicit(problem, UserWarning, *place)
    elif outputs and not _stores[step]:
        warnings.warn_explicit(f"{name} stores nothing: {remedy}", UserWarning, *place)
