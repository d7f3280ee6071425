"""One program on several threads. Each takes the rows of its own keys, so no result changes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.core.step import Fields
from ...kernels.native.program import Program, compiled

_LEAST_ROWS = 8192
_CHUNK_ROWS = 65_536  # gathered at once, so that they stay in the cache
_NEIGHBOURS = 16  # slots in a row that go to one thread, since their records share cache lines


class Threads:
    """Like a `Program` whose columns are `inputs` to be read, the slots among them, and outputs."""

    def __init__(self, make: Callable[[], Program], count: int, inputs: int, slots: int) -> None:
        self._programs = [make() for _ in range(count)]
        self._inputs, self._slots = inputs, slots
        self._own_rows = compiled(_own_rows, "i1", "i1", "i1")

    def run(self, *arrays: NDArray[Any]) -> None:
        count = len(self._programs)
        if len(arrays[0]) < _LEAST_ROWS:
            self._programs[0].run(*arrays)
            return
        with ThreadPoolExecutor(count - 1) as pool:
            others = [pool.submit(self._share, thread, arrays) for thread in range(1, count)]
            self._share(0, arrays)
        for other in others:
            other.result()

    def _share(self, thread: int, arrays: tuple[NDArray[Any], ...]) -> None:
        is_own = (np.arange(1024) % len(self._programs) == thread).astype(np.int64)
        places = np.empty(_CHUNK_ROWS, np.int64)
        for start in range(0, len(arrays[0]), _CHUNK_ROWS):
            chunk = [array[start : start + _CHUNK_ROWS] for array in arrays]
            rows = places[: self._own_rows(chunk[self._slots], is_own, places)]
            inputs = [column.take(rows, mode="clip") for column in chunk[: self._inputs]]
            outputs = [np.empty(len(rows)) for _ in chunk[self._inputs :]]
            self._programs[thread].run(*inputs, *outputs)
            for column, output in zip(chunk[self._inputs :], outputs, strict=True):
                column[rows] = output


def _own_rows(slots: Fields, is_own: Fields, places: Fields) -> int:
    count = 0
    for row in range(len(slots)):
        places[count] = row
        count += is_own[(slots[row] // _NEIGHBOURS) & (len(is_own) - 1)]
    return count
