"""A table of compiled calls that runs with one native call, without the GIL."""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import driver


class Call(NamedTuple):
    """One routine with its memory. `columns` index the program's columns."""

    routine: int
    params: NDArray[Any]
    state: NDArray[Any]
    work: NDArray[Any]
    columns: Sequence[int]


class Program:
    """Columns are numbered: `given` that the caller supplies, then `between` block buffers."""

    def __init__(self, calls: Sequence[Call], given: int, between: int = 0) -> None:
        self._calls = calls  # keeps alive the memory that the table points to
        table: list[int] = []
        for call in calls:
            memory = (array.ctypes.data for array in (call.params, call.state, call.work))
            table += [call.routine, driver.CALL_COLUMNS + len(call.columns), *memory, *call.columns]
        self._table = (ctypes.c_uint64 * (len(table) + 1))(*table, 0)
        self._buffers = np.zeros((between, driver.BLOCK_ROWS))
        self._columns = (ctypes.c_uint64 * (given + between))()
        self._columns[given:] = [buffer.ctypes.data for buffer in self._buffers]
        self._given = given
        self._execute = _executor()

    def run(self, arrays: Sequence[NDArray[Any]]) -> None:
        """Run over contiguous arrays of 8-byte values and equal length. Nothing is checked."""
        if rows := arrays[0].size:
            self._columns[: self._given] = [array.ctypes.data for array in arrays]
            self._execute(self._table, self._columns, self._given, rows)

    def pin(self, row: NDArray[Any]) -> None:
        """Make each element of `row` a one-row column for `step`. The caller keeps it alive."""
        self._columns[: self._given] = [row.ctypes.data + 8 * i for i in range(self._given)]

    def step(self) -> None:
        self._execute(self._table, self._columns, 0, 1)


@cache
def _executor() -> Any:
    from .backend import executor_address

    pointer, count = ctypes.c_void_p, ctypes.c_int64
    return ctypes.CFUNCTYPE(None, pointer, pointer, count, count)(executor_address())
