"""The outputs that a call asks for, in the rows that it gave and in any buffers of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...connectors.batch import Batch
from ...kernels.core.checks import Floats
from ..engine.conductor import Integers
from ..engine.engine import Engine
from .buffers import checked

_FLAGS = ("emitted", "alert")  # outputs that are 0 where nothing happened


class Asked:
    """Works out the full names of outputs. Most calls ask for the same as the last."""

    def __init__(self) -> None:
        self._last: Any = None
        self._names: tuple[str, ...] = ()

    def of(
        self, engine: Engine, outputs: Any, out: Any, columns: Mapping[str, Any], rows: int
    ) -> tuple[tuple[str, ...], dict[str, Floats]]:
        """The names of the outputs to compute, and the buffers for any of them."""
        wiring, listed = engine.wiring, outputs
        if listed is None and out is not None:
            listed = []
        if (now := (wiring, len(wiring.nodes), listed)) != self._last:
            self._names = (
                wiring.outputs if listed is None else tuple(wiring.select(listed, "outputs"))
            )
            self._last = now
        if out is None:
            return self._names, {}
        given = checked(out, wiring, columns, rows)
        return tuple(dict.fromkeys([*given, *self._names])), given


def placed(
    results: Batch,
    names: tuple[str, ...],
    places: Integers | None,
    rows: int,
    buffers: Mapping[str, Floats],
) -> dict[str, Floats]:
    """The results go to these `places` among so many rows, and the other rows have no output."""
    if places is None and not buffers:
        return {name: results.columns[name] for name in names}
    answer = {}
    for name in names:
        column = results.columns[name]
        if places is not None:
            output = name.partition(".")[2].partition(".")[0]
            whole = np.full(rows, 0.0 if output in _FLAGS else np.nan)
            whole[places], column = column, whole
        if name in buffers and column is not buffers[name]:
            buffers[name][:] = column
        answer[name] = buffers.get(name, column)
    return answer
