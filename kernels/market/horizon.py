"""What one symbol may lose over a span of clock time."""

import math
from typing import Any

from ..core.kernel import Kernel
from ..core.step import Fields
from ..core.timestamps import Duration
from ..native.intrinsics import rarely
from . import clock, grid, spans


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if rarely(not row.x > 0.0):
        state.missing += row.x <= 0.0
    else:
        if rarely(clock.opens_session(row, params, state)):
            spans.open_session(params, state, row.time)
        if row.x != state.price:
            state.grid_step = grid.step(state.grid_step, row.x - state.price)
            state.rounding = min(state.grid_step / row.x, 1.0) ** 2
            state.price = row.x
        spans.take(params, state, out, row.time, row.x)
    out.value_at_risk, out.expected_shortfall = state.value_at_risk, state.expected_shortfall


class Horizon(Kernel, name="horizon"):
    """Value at risk and expected shortfall of the log return over the next span, from prices.

    On a row at time t they are for (t, t + span], and losses count as positive. Ticks and bars
    both serve, and bid-ask bounce is averaged out. Volatility follows the recent past and the day's
    pattern. The tail starts as Student's t, and after some hundred spans is the data's own.

    Args:
        span: A duration such as "5m". Days are those of the calendar.
        risk_level: The probability of a loss beyond the value at risk.
        gap: A duration. The return over a session break, as `LogReturn` defines it, is left out
            unless the break is shorter than the span, and so is not in the risk.
        time_zone: The zone of the day's pattern; by default that of the stamps.

    The forecast is renewed ten times in a span, or at every price if they are further apart. It is
    NaN until 20 such steps have moved the price, and if prices are over 12 spans apart. Each is
    tested a span later: on that row, `outcome` is the return, `limit` its value at risk, and
    `breach` 1 or 0. The report has the tests of `ValueAtRisk(hourly=True)`, but for runs of
    breaches, and its `n` counts whole spans. A missing, zero or negative price is skipped.

    The report also has the `time` of the last price used; `last_breach`, the loss over its limit
    if the span just ended was a breach; the `breaks` left out and the `nights` kept in; and the
    `clock_changes`, at which sessions moved by an hour and `time_zone` did not.

    >>> seconds = np.arange(200_000)
    >>> rng = np.random.default_rng(1)
    >>> walk, bounce = rng.normal(0, 1e-4, 200_000).cumsum(), rng.choice([-3e-4, 3e-4], 200_000)
    >>> risk = Horizon("100s").update_many(np.exp(walk + bounce), time=seconds)["value_at_risk"]
    >>> bool(0.0022 < np.median(risk[100_000:]) < 0.0026)  # 2.33 deviations of 0.001
    True
    """

    _accuracy = "approximate: a model, with a tail from a histogram"

    def __init__(
        self,
        span: Duration = "5m",
        risk_level: float = 0.01,
        gap: Duration | None = "30m",
        time_zone: str | None = None,
    ) -> None:
        super().__init__(
            _step,
            outputs=spans.OUTPUTS,
            params=spans.params(span, risk_level, gap, time_zone) | {"is_level": False},
            state=spans.state(risk_level) | {"price": math.nan, "grid_step": 0.0},
            time="required",
        )
        self._step.expect_absent(_step, 0)

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return spans.describe(params, state)
