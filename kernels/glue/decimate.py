"""Lowering the rate of a stream."""

import math

from ..core import checks
from ..core.kernel import Kernel
from ..core.step import Fields


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if not math.isnan(row.x):
        state.last = row.x
        state.total += row.x
        state.count += 1
    state.waiting += 1
    if state.waiting == params.factor:
        out.emitted = True
        if state.count:
            out.value = state.total / state.count if params.average else state.last
        state.waiting, state.count, state.total = 0, 0, 0.0


class Decimate(Kernel, name="decimate"):
    """One value for every `factor` rows. Nodes below it in a graph step only when it emits.

    Args:
        factor: Rows in each group; the value is emitted on the last of them.
        method: "last" takes the group's last sample; "mean" averages it, which damps aliasing.

    Missing samples are skipped, and a group with none present emits NaN. The output `emitted` is 1
    on the rows that have a value and 0 on the others.

    >>> Decimate(factor=2, method="mean").update_many([1.0, 2.0, 3.0, 4.0])
    {'value': array([nan, 1.5, nan, 3.5]), 'emitted': array([0., 1., 0., 1.])}
    """

    def __init__(self, factor: int, method: str = "last") -> None:
        super().__init__(
            _step,
            outputs=("value",),
            params={
                "factor": checks.whole("factor", factor, most=10**12),
                "average": checks.choice("method", method, "last", "mean") == "mean",
            },
            state={"waiting": 0, "count": 0, "total": 0.0, "last": 0.0},
            emits=True,
        )
