"""Remembering what was compiled from a step, for as long as nothing that it reaches has changed.

A fingerprint takes up to a millisecond, which is a long time to a new kernel on a short series. A
snapshot checks in microseconds that each name the step reaches still means the same object.
"""

from collections.abc import Callable, Hashable
from functools import lru_cache
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from . import program, source

_T = TypeVar("_T")
_REMEMBERED = 1024


def recall(function: FunctionType, purpose: Hashable, make: Callable[..., _T], *given: Any) -> _T:
    """What `make(*given)` last returned for this purpose, unless the function has changed.

    Threads that race here each make their own, and either may stay.
    """
    slot = _slot(function, purpose)
    snapshot, made = slot[0]
    if snapshot is None or not snapshot.is_current():
        snapshot = Snapshot(function)  # first, so that a change meanwhile is not missed
        slot[0] = snapshot, (made := make(*given))
    result: _T = made
    return result


@lru_cache(_REMEMBERED)
def _slot(function: FunctionType, purpose: Hashable) -> list[tuple[Any, Any]]:
    return [(None, None)]


class Snapshot:
    """The helpers and constants that a function reaches now, as `source.references` finds them."""

    def __init__(self, function: FunctionType) -> None:
        self._functions: list[FunctionType] = []
        self._cells: list[tuple[CellType, object]] = []
        self._arrays: list[np.ndarray[Any, Any]] = []
        self._scopes: dict[tuple[int, str], dict[str, Any]] = {}
        self._visit(function, [], ())
        self._contents = self._read_arrays()
        items = [(scope, name, scope.get(name)) for (_, name), scope in self._scopes.items()]
        functions = [(one, one.__code__, one.__defaults__) for one in self._functions]
        self._held = items, functions  # so that nothing else comes to have their addresses
        self._tables = (
            _table([(id(d), id(k), id(v) if k in d else 0) for d, k, v in items]),
            _table([(id(f), id(code), 0 if v is None else id(v)) for f, code, v in functions]),
        )
        self._unchanged = program.builtin("unchanged", ())

    def is_current(self) -> bool:
        for cell, value in self._cells:
            if cell.cell_contents is not value:
                return False
        if self._arrays and self._read_arrays() != self._contents:
            return False
        return bool(self._unchanged(*self._tables))

    def _read_arrays(self) -> list[object]:
        return [(array.dtype, array.shape, array.tobytes()) for array in self._arrays]

    def _visit(self, value: object, names: list[str], parents: tuple[ModuleType, ...]) -> None:
        """Note all that a value reaches.

        `names` are those that the function which uses the value may look up in it.
        """
        if function := source.helper_of(value):
            if function not in self._functions:
                self._functions.append(function)
                self._visit_function(function)
        elif isinstance(value, ModuleType):
            if not source.is_native(value.__name__) and value not in parents:
                members = vars(value)
                for name in filter(members.__contains__, names):
                    self._scopes[id(members), name] = members
                    self._visit(members[name], names, (*parents, value))
        elif isinstance(value, tuple):
            for item in value:
                self._visit(item, names, parents)
        elif isinstance(value, np.ndarray):
            self._arrays.append(value)

    def _visit_function(self, function: FunctionType) -> None:
        names, global_names = source.names_in(function.__code__)
        scope = function.__globals__
        for name in global_names:  # built-ins too, which a later global would hide
            self._scopes[id(scope), name] = scope
            self._visit(scope.get(name), names, ())
        for cell in function.__closure__ or ():
            self._cells.append((cell, cell.cell_contents))
            self._visit(cell.cell_contents, names, ())
        self._visit(function.__defaults__, names, ())


def _table(rows: list[tuple[int, int, int]]) -> np.ndarray[Any, Any]:
    return np.array(rows, np.uint64).reshape(-1, 3)
