"""Value at risk from the tail that the data has shown (filtered historical simulation)."""

import math
from typing import Any

from ..core import checks, many, unused, zones
from ..core.kernel import Kernel
from ..core.step import Fields
from ..native.intrinsics import rarely
from . import backtest, hours, scores, tail


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    _forecast_and_learn(row, params, state, out, 1.0)


def _hourly_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    hours.move_to(row.time, params, state)
    _forecast_and_learn(row, params, state, out, state.margins[state.hour])
    if not math.isnan(out.breach):
        hours.count(state, state.hour, out.breach, 1.0)
        hours.adjust(params, state, state.hour, out.breach, 1.0)


def _forecast_and_learn(
    row: Fields, params: Fields, state: Fields, out: Fields, margin: float
) -> None:
    change, mean, variance = row.values[0], row.values[1], row.values[2]
    deviation = math.sqrt(variance) if variance > 0.0 else math.nan
    quantile, shortfall = tail.measure(params, state)
    out.value_at_risk = margin * quantile * deviation - mean
    out.expected_shortfall = margin * shortfall * deviation - mean
    loss = (mean - change) / deviation
    if rarely(math.isnan(loss)):
        state.missing += variance <= 0.0 and not math.isnan(change + mean)
    else:
        tail.count(params, state, loss, 1.0)
    # Last, since all of this waits for the forecast, and would hold up the counting.
    out.breach = backtest.judge(params, state, change, out.value_at_risk)
    scores.score_shortfall(state, change, out.value_at_risk, out.expected_shortfall, 1.0)


class ValueAtRisk(Kernel, name="value_at_risk"):
    """Value at risk and expected shortfall that assume no distribution, with their backtest.

    The inputs are a return and a model's `prediction` and `variance` for it. With the earlier rows'
    losses (prediction - return) / sqrt(variance), in which a gain counts as 0,

        value_at_risk = quantile * sqrt(variance) - prediction
        expected_shortfall = shortfall * sqrt(variance) - prediction

    where `quantile` is exceeded by a share `risk_level` of those losses and `shortfall` is their
    mean beyond it. Use it where neither normal nor Student-t errors fit, as on ticks.

    Args:
        risk_level: The probability of a loss beyond the value at risk.
        forgetting: The weight of a loss one row older, in [0.99, 1]. At least five losses beyond
            the quantile are always remembered.
        hourly: Whether to count breaches by half hour of the day, and to scale the quantile in each
            by a margin that rises after a breach and eases otherwise.
        time_zone: The zone of that day; by default that of the stamps.

    It is approximate: the quantile is interpolated in a histogram, with bins at most 8% wide from
    1.5 to 10 deviations. A loss beyond 1,000 deviations counts as one of 1,000. Outputs are NaN
    until 1 / risk_level - 1 rows have been seen. A row that lacks an input, or whose variance is
    not positive, counts as missing and teaches nothing. `breach` and the report are as for
    `Backtest`, with `quantile` and `shortfall` added. `shortfall_ratio` is the mean over breaches
    of the loss over its expected shortfall, and `shortfall_p_value` tests that it is 1.

    >>> returns = np.random.default_rng(1).laplace(size=200_000)
    >>> risk = ValueAtRisk()
    >>> _ = risk.update_many(np.column_stack([returns, 0 * returns, 1 + 0 * returns]))
    >>> round(risk.report()["quantile"], 1), round(risk.report()["rate"], 3)
    (3.9, 0.01)
    """

    _accuracy = "approximate: the quantile comes from a histogram"
    _learned_under = ("risk_level",)

    def __init__(
        self,
        risk_level: float = 0.01,
        *,
        forgetting: float = 1.0,
        hourly: bool = False,
        time_zone: str | None = None,
    ) -> None:
        params = backtest.params(risk_level)
        params |= tail.params(checks.number("forgetting", forgetting, "[0.99, 1]"))
        state = backtest.state(risk_level) | scores.shortfall_state() | tail.state()
        if checks.flag("hourly", hourly):
            params |= zones.params(time_zone)
            state |= hours.state() | hours.margins()
        elif time_zone is not None:
            unused.argument("time_zone", "hourly is true")
        super().__init__(
            _hourly_step if hourly else _step,
            inputs=("return", "prediction", "variance"),
            outputs=("value_at_risk", "expected_shortfall", "breach"),
            params=params,
            state=state,
            time="optional" if hourly else "ignored",
        )

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        quantile, shortfall = tail.describe(params, state)
        margin = many.entry(state.margins, state.hour) if self._step.timed else 1.0
        return {
            "quantile": margin * quantile,
            "shortfall": margin * shortfall,
            **backtest.verdict(params, state),
            **scores.shortfall_verdict(state),
            **(hours.verdict(params, state) if self._step.timed else {}),
        }
