"""Codes for the keys in NumPy arrays, by a compiled hash table that lasts from batch to batch."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.core.step import Fields
from ...kernels.native.program import compiled
from .conductor import Integers

_FIRST_TABLE = 2**15
_FULL = -1
_GOLDEN = 0x9E3779B97F4A7C15 - 2**64


class Numbering:
    """While no key is new, every batch has the same tuple of names, and none is looked up again."""

    def __init__(self) -> None:
        self._names: tuple[Any, ...] = ()
        self._kind: np.dtype[Any] | None = None

    def encode(self, given: NDArray[Any], codes: Integers) -> tuple[Any, ...]:
        """Fill in the codes of integers or strings. Returns the names, with any earlier ones."""
        keys = np.ascontiguousarray(given, np.int32 if given.itemsize < 4 else None)
        words = keys.view(np.uint32).reshape(len(keys), -1)
        # Starting again keeps the work and the memory in proportion to a batch.
        if self._kind is None or keys.dtype != self._kind or len(self._names) > 2 * len(keys):
            self._start(keys.dtype, _FIRST_TABLE, is_direct=keys.dtype == np.int64)
        while (count := self._number(words, codes)) == _FULL:
            self._start(keys.dtype, len(self._table) * (1 if self._is_direct else 8), False)
        if count > len(self._names):
            new = self._distinct[len(self._names) : count].view(keys.dtype)
            self._names += tuple(new.ravel().tolist())
        return self._names

    def _start(self, kind: np.dtype[Any], size: int, is_direct: bool) -> None:
        self._kind, self._names, self._is_direct = kind, (), is_direct
        self._table = np.zeros(size, np.uint32)
        self._distinct = np.empty((size if is_direct else size // 4, kind.itemsize // 4), np.uint32)

    def _number(self, words: NDArray[np.uint32], codes: Integers) -> int:
        count = np.array([len(self._names)])
        if self._is_direct:
            number = compiled(_number_directly, "i1", "i1", "u1", "i1", "i1")
        else:
            number = compiled(_number_by_hash, "u2", "i1", "u1", "u2", "i1")
        return number(words, codes, self._table, self._distinct, count)


def _number_directly(
    keys: Fields, codes: Fields, table: Fields, distinct: Fields, known: Fields
) -> int:
    """Number integers that are so small as to be places in the table."""
    count: int = known[0]
    for row in range(len(keys)):
        key = keys[row]
        if not 0 <= key < len(table):
            return _FULL
        if not table[key]:
            distinct[count], table[key] = key, count + 1
            count += 1
        codes[row] = table[key] - 1
    return count


def _number_by_hash(
    words: Fields, codes: Fields, table: Fields, distinct: Fields, known: Fields
) -> int:
    """Number the distinct rows of `words` by open addressing. The table holds numbers plus one."""
    count: int = known[0]
    mask, width = len(table) - 1, words.shape[1]
    for row in range(len(words)):
        digest = 0
        for i in range(width):
            digest = ((digest << 7) | ((digest >> 57) & 127)) ^ words[row, i]
        place = ((digest ^ (digest >> 29)) * _GOLDEN >> 32) & mask
        while True:
            if not table[place]:
                if count == len(distinct):
                    return _FULL
                for i in range(width):
                    distinct[count, i] = words[row, i]
                count += 1
                table[place] = count
            codes[row] = code = table[place] - 1
            same = 0
            while same < width and distinct[code, same] == words[row, same]:
                same += 1
            if same == width:
                break
            place = (place + 1) & mask
    return count
