"""Keys as users give them, to `Labels`."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...connectors.batch import Labels
from ...kernels.core import frames
from ..engine.numbering import Numbering

_FEW_ROWS = 512  # for which a dict is as quick
_THREAD_ROWS = 2**17  # that repay a thread


def labels(given: Any, threads: int = 1, numbering: Numbering | None = None) -> Labels:
    if type(given) is np.ndarray and given.dtype.kind in "iuU" and given.ndim == 1:
        if len(given) > _FEW_ROWS and given.itemsize:
            threads = min(threads, len(given) // _THREAD_ROWS)
            return _from_array(given, threads, numbering or Numbering())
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


def _from_array(given: NDArray[Any], threads: int, numbering: Numbering) -> Labels:
    codes = np.empty(len(given), np.int64)
    if threads < 2:
        return Labels(numbering.encode(given, codes), codes)
    parts = np.array_split(codes, threads)
    with ThreadPoolExecutor(threads) as pool:
        own = [Numbering() for _ in parts]
        first, *others = pool.map(Numbering.encode, own, np.array_split(given, threads), parts)
    index = {name: code for code, name in enumerate(first)}
    for names, part in zip(others, parts[1:], strict=True):
        table = np.array([index.setdefault(name, len(index)) for name in names])
        table.take(part, out=part, mode="clip")
    return Labels(list(index), codes)
