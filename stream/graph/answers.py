"""Outputs in the rows that the caller gave, and in any buffers of the caller's."""

from collections.abc import Mapping

import numpy as np

from ...connectors.batch import Batch
from ...kernels.core.checks import Floats
from ..engine.conductor import Integers

_FLAGS = ("emitted", "alert")  # outputs that are 0 where nothing happened


def placed(
    results: Batch,
    names: tuple[str, ...],
    places: Integers | None,
    rows: int,
    buffers: Mapping[str, Floats],
) -> dict[str, Floats]:
    """The results go to these `places` among so many rows, and the other rows have no output."""
    answer = {}
    for name in names:
        column, output = results.columns[name], name.partition(".")[2].partition(".")[0]
        if places is not None:
            whole = np.full(rows, 0.0 if output in _FLAGS else np.nan)
            whole[places], column = column, whole
        if name in buffers and column is not buffers[name]:
            buffers[name][:] = column
        answer[name] = buffers.get(name, column)
    return answer
