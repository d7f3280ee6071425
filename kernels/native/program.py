"""Compiled code as Python callables: tables of calls, scalar updates and functions of arrays."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from . import bridge, driver
from .variant import Array, Schema

_FAST_CALL = 0x80 | 0x02  # METH_FASTCALL | METH_KEYWORDS
_new_builtin = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


class Call(NamedTuple):
    """One routine with its memory. `columns` index the program's columns."""

    routine: int
    params: NDArray[Any]
    state: NDArray[Any]
    work: NDArray[Any]
    columns: Sequence[int]
    channels: int = 0
    scalar_routine: int = 0


class Program:
    """Some compiled calls, run in turn over blocks of rows.

    Columns are numbered: `given` that the caller supplies, then `between` block buffers.

    `run(*arrays)` takes contiguous arrays of 8-byte values and equal length, checks nothing,
    releases the GIL, and returns 0.
    """

    def __init__(self, calls: Sequence[Call], given: int, between: int = 0) -> None:
        words: list[int] = []
        for call in calls:
            memory = (array.ctypes.data for array in (call.params, call.state, call.work))
            words += [call.routine, driver.COLUMNS + len(call.columns), *memory]
            words += [call.channels, call.scalar_routine, *call.columns]
        table = np.array([*words, 0], np.uint64)
        # Not a power of two apart, or the buffers would compete for the same cache sets.
        buffers = np.zeros((between, bridge.BLOCK_ROWS + 8))
        self._columns = np.array([0] * given + [one.ctypes.data for one in buffers], np.uint64)
        block = bridge.BLOCK_ROWS if len(calls) > 1 else 2**62
        addresses = table.ctypes.data, self._columns.ctypes.data
        self.header = np.array([*addresses, len(self._columns), block], np.int64)
        self._given, self.address = given, self.header.ctypes.data
        self._held: list[object] = [table, self._columns, buffers, calls]  # what it points to
        self.run = builtin("run", (self.header, self._held))

    def pin(self) -> NDArray[np.float64]:
        """One row, with a cell for each given column, on which `run()` then works."""
        self._held.append(row := np.zeros(self._given))
        self._columns[: len(row)] = [row.ctypes.data + 8 * i for i in range(len(row))]
        return row


def unbound(call: Call, columns: int) -> Callable[..., int]:
    """`run(params, state, work, *arrays)`: the call on any memory of its layout.

    It keeps none of the call's own memory and changes nothing, so threads may share it.
    """
    nothing = np.zeros(0)
    program = Program([call._replace(params=nothing, state=nothing, work=nothing)], columns)
    return builtin("run_on", (program.header, program))


class Switch:
    """A built-in `update(x, time)` that runs pinned programs, and `fallback` where it has none."""

    def __init__(self, fallback: Callable[..., Any]) -> None:
        self._words = np.array([0, 0, id(float), id(np.float64)], np.uint64)
        self._programs: dict[bool, Program] = {}
        self.update = builtin("update", (self._words, fallback, self._programs), fallback.__doc__)

    def set(self, timed: bool, program: Program) -> None:
        self._programs[timed] = program
        self._words[bridge.TIMED if timed else bridge.UNTIMED] = program.address

    def clear(self) -> None:
        self._words[[bridge.UNTIMED, bridge.TIMED]] = 0
        self._programs.clear()


@cache
def compiled(function: Callable[..., int], *kinds: str | Schema) -> Callable[..., int]:
    """A function of contiguous arrays, which it does not check.

    An array is given by kind and dimensions, as "f2". The kinds are float64, int64, uint32 and
    byte. "a1" is a tuple of columns for `run_program`, and a schema is a named tuple of arrays.
    """
    from .backend import function_address

    arguments = tuple(Array(k[0], int(k[1])) if isinstance(k, str) else k for k in kinds)
    address = function_address(cast(FunctionType, function), arguments)
    return _bound(_definition(function.__name__, address, None), None)


def schema(example: Any) -> Schema:
    """Describes a named tuple of arrays. Compiled code sees one with no dimensions as a number."""
    return tuple((name, one.dtype.kind, one.ndim) for name, one in example._asdict().items())


class _Definition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


@cache  # which also keeps it alive, as Python requires
def _definition(name: str, address: int, doc: str | None) -> _Definition:
    text = doc and f"{name}(x, time=None)\n--\n\n{doc}".encode()
    return _Definition(name.encode(), address, _FAST_CALL, text)


def builtin(name: str, held: tuple[Any, ...], doc: str | None = None) -> Callable[..., Any]:
    """One of the functions of `bridge`, which finds `held` as its `self`."""
    from .backend import bridge_address

    return _bound(_definition(name, bridge_address(name), doc), held)


def _bound(definition: _Definition, held: object) -> Callable[..., Any]:
    made: Callable[..., Any] = _new_builtin(ctypes.addressof(definition), held, None)
    return made
