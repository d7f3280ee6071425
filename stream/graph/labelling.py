"""Keys as users give them, to `Labels`."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Labels
from ...kernels.core import frames
from ...kernels.core.step import Fields
from ...kernels.native.program import compiled

_FEW_ROWS = 512  # for which a dict is as quick
_THREAD_ROWS = 2**17  # that repay a thread
_FIRST_TABLE = 2**15
_FULL = -1
_GOLDEN = 0x9E3779B97F4A7C15 - 2**64


def labels(given: Any, threads: int = 1) -> Labels:
    if type(given) is np.ndarray and given.dtype.kind in "iuU" and given.ndim == 1:
        if len(given) > _FEW_ROWS and given.itemsize:
            return _from_array(given, min(threads, len(given) // _THREAD_ROWS))
    try:
        if frames.library(given):
            keys = Labels(*frames.encode(given))
        else:
            values = given.tolist() if hasattr(given, "tolist") else given
            keys = Labels.of([values] if isinstance(values, str | int) else list(values))
    except (TypeError, NotImplementedError):
        raise ValueError("key must be a vector of strings or integers") from None
    if not set(map(type, keys.names)) <= {str, int}:
        keys.names = [name.item() if isinstance(name, np.generic) else name for name in keys.names]
        for code, name in enumerate(keys.names):
            if not isinstance(name, str | int):
                row = int(np.argmax(keys.codes == code))
                problem = "every key must be a string or an integer"
                raise ValueError(f"key[{row}] is {name!r}: {problem}")
    return keys


def _from_array(given: NDArray[Any], threads: int) -> Labels:
    codes = np.empty(len(given), np.int64)
    if threads < 2:
        return Labels(_encode(given, codes), codes)
    parts = np.array_split(codes, threads)
    with ThreadPoolExecutor(threads) as pool:
        first, *others = pool.map(_encode, np.array_split(given, threads), parts)
    index = {name: code for code, name in enumerate(first)}
    for names, part in zip(others, parts[1:], strict=True):
        table = np.array([index.setdefault(name, len(index)) for name in names])
        table.take(part, out=part, mode="clip")
    return Labels(list(index), codes)


def _encode(given: NDArray[Any], codes: NDArray[np.int64]) -> list[Any]:
    """Fill in the codes, and return their names."""
    wide = np.ascontiguousarray(given, np.int32 if given.itemsize < 4 else None)
    words, size = wide.view(np.uint32).reshape(len(given), -1), _FIRST_TABLE
    number = compiled(_number, "u2", "i1", "u1", "u2")
    while True:
        distinct = np.empty((size // 4, words.shape[1]), np.uint32)
        if (count := number(words, codes, np.zeros(size, np.uint32), distinct)) != _FULL:
            return list(distinct[:count].view(wide.dtype).ravel().tolist())
        size *= 8


def _number(words: Fields, codes: Fields, table: Fields, distinct: Fields) -> int:
    """Number the distinct rows of `words` by open addressing. The table holds numbers plus one."""
    count, mask, width = 0, len(table) - 1, words.shape[1]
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
