"""One program on several threads. Each takes the rows of its own keys, so no result changes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.core.step import Fields
from ...kernels.native.program import Program, compiled
from .conductor import Integers

LEAST_ROWS = 8192
"""Fewer rows are not worth sharing out."""
_CHUNK_ROWS = 32_768  # gathered at once, so that they stay in the cache
_SAMPLE_ROWS = 2048


class Threads:
    """Like a `Program` whose columns are `inputs` to be read, the slots among them, and outputs."""

    def __init__(self, make: Callable[[], Program], count: int, inputs: int, slots: int) -> None:
        self._programs = [make() for _ in range(count)]
        self._inputs, self._slots = inputs, slots
        self._own_rows = compiled(_own_rows, "i1", "i1", "i1")
        self._gather, self._scatter = (
            compiled(move, "i1", "i1", "i1") for move in (_gather, _scatter)
        )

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

    def _share(self, program: Program, edges: Integers, arrays: tuple[NDArray[Any], ...]) -> None:
        places, own = np.empty(_CHUNK_ROWS, np.int64), np.empty((len(arrays), _CHUNK_ROWS))
        for start in range(0, len(arrays[0]), _CHUNK_ROWS):
            chunk = [array[start : start + _CHUNK_ROWS] for array in arrays]
            rows = places[: self._own_rows(chunk[self._slots], edges, places)]
            for column in range(self._inputs):
                self._gather(rows, chunk[column], own[column])
            program.run(*own[:, : len(rows)])
            for column in range(self._inputs, len(arrays)):
                self._scatter(rows, chunk[column], own[column])


def _gather(rows: Fields, words: Fields, own: Fields) -> int:
    for i in range(len(rows)):
        own[i] = words[rows[i]]
    return 0


def _scatter(rows: Fields, words: Fields, own: Fields) -> int:
    for i in range(len(rows)):
        words[rows[i]] = own[i]
    return 0


def _own_rows(slots: Fields, edges: Fields, places: Fields) -> int:
    count = 0
    for row in range(len(slots)):
        places[count] = row
        count += (edges[0] <= slots[row]) & (slots[row] < edges[1])
    return count
