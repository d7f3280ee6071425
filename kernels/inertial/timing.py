"""The rate, jitter and dropouts of a regularly sampled stream."""

from typing import Any

from ..core.kernel import Kernel
from ..core.step import Fields
from ..native.intrinsics import rarely
from . import cadence

_EPISODE = 256  # rows without a dropout before another is news


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.alert, out.value = 0.0, row.dt
    if rarely(cadence.observe(state, row.dt)):
        out.alert = state.rows > state.quiet_until
        state.quiet_until = state.rows + _EPISODE


class Timing(Kernel, name="timing"):
    """The sampling rate that timestamps show, their jitter, and an alert when rows drop out.

        dropout:  interval > median + max(0.6 median, 5 (median - first decile))

    The quantiles are those of 64 intervals, taken afresh every 4,096 rows. Where stamps come in
    bursts, the limit is three times the usual pause between bursts. Stamps that often step by 2 ms
    and otherwise by 1 ms are taken to be rounded.

    `value` is the seconds since the last row. `alert` is 1 on the first row after a dropout, unless
    there was another in the 256 rows before. Dropouts among the first 64 intervals are counted but
    not raised. The report has `rate` (Hz) and `jitter` (the standard deviation of the regular
    intervals, in seconds), `dropouts`, the rows `lost` in them, and `longest_dropout` (seconds).
    Only the times matter: a row whose sample is missing still counts as having come.

    >>> import numpy as np
    >>> time = np.delete(np.arange(1000) / 200, [500, 501, 502])
    >>> timing = Timing()
    >>> np.flatnonzero(timing.update_many(np.zeros(997), time)["alert"])
    array([500])
    >>> round(timing.report()["rate"], 6), timing.report()["lost"]
    (200.0, 3)
    """

    _reasons = ("dropout",)

    def __init__(self) -> None:
        super().__init__(
            _step,
            outputs=("alert", "value"),
            state={"quiet_until": 0, **cadence.state()},
            time="required",
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return cadence.describe(state)
