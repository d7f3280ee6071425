"""A program with Python in it: runs of compiled calls, and Python calls between them."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.native.program import Call, Program

_BLOCK_ROWS = 8192


class Failure(NamedTuple):
    row: int
    problem: str


PythonCall = Callable[..., Failure | None]
"""Reads and writes numbered columns, up to the row where it fails."""


class Mixed:
    """Like a `Program`, whose numbering of columns it shares."""

    def __init__(self, calls: Sequence[Call | PythonCall], given: int, between: int) -> None:
        self._buffers = np.zeros((between, _BLOCK_ROWS))
        self._parts: list[PythonCall] = []
        for is_compiled, group in groupby(calls, lambda call: isinstance(call, Call)):
            run: list[Any] = list(group)
            self._parts += [Program(run, given + between).run] if is_compiled else run

    def run(self, *arrays: NDArray[Any]) -> Failure | None:
        """Run the compiled and the Python parts in turn, a block at a time.

        After a failure, every column is complete up to its row.
        """
        for start in range(0, len(arrays[0]), _BLOCK_ROWS):
            block = [array[start : start + _BLOCK_ROWS] for array in arrays]
            block += list(self._buffers[:, : len(block[0])])
            failure = None
            for part in self._parts:
                if failed := part(*block):
                    failure, block = failed, [column[: failed.row] for column in block]
            if failure:
                return Failure(start + failure.row, failure.problem)
        return None
