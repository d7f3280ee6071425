"""One program on several threads. Each takes the rows of its own keys, so no result changes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.core.step import Fields
from ...kernels.native.program import Program, compiled
from . import strands
from .braiding import CHUNK_ROWS, Braid
from .conductor import Integers

LEAST_ROWS = 8192
"""Fewer rows are not worth sharing out."""
_CHUNK_ROWS = 32_768  # gathered at once, so that they stay in the cache
_SAMPLE_ROWS = 2048


class Threads:
    """Like a `Program` whose columns are `inputs` to be read, the slots among them, and outputs."""

    def __init__(
        self, make: Callable[[], Program | Braid], count: int, inputs: int, slots: int
    ) -> None:
        self._programs = [make() for _ in range(count)]
        # A braid gains by as many rows of each key as it can have.
        self._chunk = count * CHUNK_ROWS if isinstance(self._programs[0], Braid) else _CHUNK_ROWS
        self._inputs, self._slots = inputs, slots
        self._own_rows = compiled(_own_rows, "i1", "i1", "i1")
        self._gather, self._scatter = strands.movers()

    def run(self, *arrays: NDArray[Any]) -> None:
        count = len(self._programs)
        if len(arrays[0]) < LEAST_ROWS:
            self._programs[0].run(*arrays)
            return
        # Runs of slots with equal shares of the rows. Neighbouring records share cache lines.
        slots = arrays[self._slots]
        sample = np.sort(slots[:: len(slots) // _SAMPLE_ROWS])
        edges = np.array([0, *(part[0] for part in np.array_split(sample, count)[1:]), 2**62])
        shares = [(one, edges[i : i + 2], arrays) for i, one in enumerate(self._programs)]
        with ThreadPoolExecutor(count - 1) as pool:
            others = [pool.submit(self._share, *share) for share in shares[1:]]
            self._share(*shares[0])
        for other in others:
            other.result()

    def _share(
        self, program: Program | Braid, edges: Integers, arrays: tuple[NDArray[Any], ...]
    ) -> None:
        size = min(self._chunk, len(arrays[0]))
        places, own = np.empty(size, np.int64), np.empty((len(arrays), size))
        for start in range(0, len(arrays[0]), size):
            chunk = [array[start : start + size] for array in arrays]
            rows = places[: self._own_rows(chunk[self._slots], edges, places)]
            for column in range(self._inputs):
                self._gather(rows, chunk[column], own[column])
            program.run(*own[:, : len(rows)])
            for column in range(self._inputs, len(arrays)):
                self._scatter(rows, own[column], chunk[column])


def _own_rows(slots: Fields, edges: Fields, places: Fields) -> int:
    count = 0
    for row in range(len(slots)):
        places[count] = row
        count += (edges[0] <= slots[row]) & (slots[row] < edges[1])
    return count
