"""Arrays that the caller owns and native code writes to, so nothing about them is assumed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.core.checks import Floats
from ..engine.wiring import Wiring


def checked(
    out: Mapping[str, Any], wiring: Wiring, columns: Mapping[str, Any], rows: int
) -> dict[str, Floats]:
    """The buffers by the full names of their outputs."""
    if not isinstance(out, Mapping) or not all(isinstance(name, str) for name in out):
        raise ValueError("out must map the names of outputs to arrays")
    buffers: dict[str, Floats] = {}
    others = {f"the column {n!r}": c for n, c in columns.items() if isinstance(c, np.ndarray)}
    for name, buffer in out.items():
        place, signals = f"out[{name!r}]", wiring.select([name], "out")
        if len(signals) > 1:
            raise ValueError(f"{place} has channels; give a buffer to each of {', '.join(signals)}")
        if signals[0] in buffers:
            raise ValueError(f"{place} is a second buffer for {signals[0]}")
        if problem := _problem(buffer, rows):
            raise ValueError(f"{place} must be {problem}")
        for other, array in others.items():
            if np.may_share_memory(buffer, array):
                raise ValueError(f"{place} shares memory with {other}")
        buffers[signals[0]] = others[place] = buffer
    return buffers


def _problem(buffer: Any, rows: int) -> str | None:
    if not isinstance(buffer, np.ndarray) or isinstance(buffer, np.ma.MaskedArray):
        return f"a NumPy array, not a {type(buffer).__name__}"
    if buffer.dtype != np.float64:
        return f"float64, not {buffer.dtype}"
    if buffer.shape != (rows,):
        return f"a vector of {rows} rows, not shape {buffer.shape}"
    if not (buffer.flags.c_contiguous and buffer.flags.aligned):
        return "contiguous and aligned"
    return None if buffer.flags.writeable else "writeable"
