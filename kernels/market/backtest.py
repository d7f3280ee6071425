"""Whether a value at risk is breached as promised, at independent times, and usefully."""

import math
from typing import Any

import numpy as np

from ..core import checks, many, sequential, unused, zones
from ..core.kernel import Kernel
from ..core.step import Fields
from . import hours, scores

_UNKNOWN = 2  # in place of a breach (1) or none (0), for a row that could not be judged
_REPEAT_RATE = 0.25  # the mean of a vague prior for the chance of a breach after one


def params(risk_level: float) -> dict[str, Any]:
    return {"risk_level": checks.number("risk_level", risk_level, "[1e-6, 0.25]")}


def state(risk_level: float) -> dict[str, Any]:
    return {
        "trials": 0,
        "breaches": 0,
        "previous": _UNKNOWN,
        "transitions": np.zeros((_UNKNOWN + 1, 2), np.int64),
        **scores.state(risk_level),
    }


def judge(params: Fields, state: Fields, change: float, value_at_risk: float) -> float:
    """Count a return against its forecast. Gives 1 for a breach, 0 for none, NaN for no trial."""
    if math.isnan(change + value_at_risk):
        state.previous = _UNKNOWN
        return math.nan
    breach = 1 if change < -value_at_risk else 0
    state.trials += 1
    state.breaches += breach
    state.transitions[state.previous, breach] += 1
    state.previous = breach
    scores.score(params, state, change, value_at_risk, 1.0)
    return float(breach)


def coverage(params: Fields, n: float, breaches: float) -> dict[str, Any]:
    """The rate of breaches, and Kupiec's test that it is the promised one."""
    level = params.risk_level
    kupiec = many.each(_ratio, n - breaches, breaches, n * (1 - level), n * level)
    return {
        "n": many.each(round, n),
        "breaches": many.each(round, breaches),
        "rate": many.pick(n != 0, np.divide(breaches, n)),
        "risk_level": level,
        "kupiec": kupiec,
        "kupiec_p_value": many.each(math.erfc, np.sqrt(kupiec / 2)),
        "sequential_kupiec_p_value": sequential.p_value(_against_rate(params, n, breaches)),
    }


def _against_rate(params: Fields, n: float, breaches: float) -> Any:
    """The log of a martingale against the promised rate."""
    mixed = sequential.mixed_rates(n, breaches, params.risk_level)
    return many.pick(n != 0, mixed - sequential.at_rate(n, breaches, params.risk_level))


def _sequential(params: Fields, state: Fields) -> dict[str, Any]:
    """The tests of independence and of both at once, against a chain with two rates."""
    level, trials, breaches = params.risk_level, state.transitions.sum(1), state.transitions[:, 1]
    chain = sequential.mixed_rates(trials[0], breaches[0], level)
    chain += sequential.mixed_rates(trials[1], breaches[1], _REPEAT_RATE, strengths=(0.5,))
    n, seen = trials[:_UNKNOWN].sum(0), breaches[:_UNKNOWN].sum(0)
    both = [
        _against_rate(params, state.trials, state.breaches),
        chain - sequential.at_rate(n, seen, level),
    ]
    runs = chain - sequential.at_rate(n, seen, seen / n)
    return {
        "sequential_christoffersen_p_value": sequential.p_value(runs),
        "sequential_p_value": sequential.p_value(sequential.log_mean(np.array(both))),
    }


def verdict(params: Fields, state: Fields) -> dict[str, Any]:
    found = coverage(params, state.trials, state.breaches)
    pairs = state.transitions[:_UNKNOWN]
    expected = pairs.sum(1)[:, None] * (pairs.sum(0) / pairs.sum((0, 1)))
    christoffersen = many.each(_ratio, *pairs[0], *pairs[1], *expected[0], *expected[1])
    return {
        **found,
        "repeat_rate": pairs[1, 1] / pairs[1].sum(0),
        "christoffersen": christoffersen,
        "christoffersen_p_value": many.each(math.erfc, np.sqrt(christoffersen / 2)),
        "p_value": many.each(math.exp, -(found["kupiec"] + christoffersen) / 2),
        **scores.verdict(params, state),
        **_sequential(params, state),
    }


def _ratio(*counts: float) -> float:
    """Twice the log likelihood ratio of some counts, given with what a hypothesis expects next."""
    observed, expected = counts[: len(counts) // 2], counts[len(counts) // 2 :]
    terms = [o * math.log(o / e) for o, e in zip(observed, expected, strict=True) if o]
    return max(2 * math.fsum(terms), 0.0) if terms else math.nan


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    out.breach = judge(params, state, row.values[0], row.values[1])
    out.rate = state.breaches / state.trials


def _hourly_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    _step(row, params, state, out)
    hours.move_to(row.time, params, state)
    if not math.isnan(out.breach):
        hours.count(state, state.hour, out.breach, 1.0)


class Backtest(Kernel, name="backtest"):
    """A running backtest, from two inputs: a return and the value at risk forecast for it.

        breach = return < -value at risk,  rate = breaches / n

    Args:
        risk_level: The probability of a breach that the forecast promises.
        hourly: Whether to count `hour_trials` and `hour_breaches` by half hour of the day. Then
            `hour_p_value` tests that the rate is the same all day, and `worst_rate` is that between
            the two `worst_hours`.
        time_zone: The zone of that day; by default that of the stamps.

    The report has two likelihood-ratio statistics, each with a p-value from χ²(1). `kupiec` tests
    that the rate is `risk_level`. `christoffersen` tests that a breach does not change the chance
    of one on the next row, which is `repeat_rate`. `p_value` tests both at once, from χ²(2). They
    need about five expected breaches, and hold for one look at the data. `sequential_p_value`
    tests both however often it is looked at, from a mixture of likelihood ratios. Each of the other
    p-values has such a twin, as in `sequential_kupiec_p_value`.

    A forecast can pass all those and still be noise. `loss_ratio` is its quantile loss over that of
    a naive one, which takes the quantile of all returns so far: under 1 is better, and
    `loss_p_value` tests that the two are equal.

    A row that lacks either input is no trial, and its neighbours are not a pair. `rate` is NaN
    until the first trial.

    >>> backtest = Backtest(risk_level=0.25)
    >>> backtest.update_many([[-3.0, 2.0], [3.0, 2.0], [-1.0, 2.0], [-2.0, 2.0]])["breach"]
    array([1., 0., 0., 0.])
    >>> backtest.report()["kupiec_p_value"]
    1.0
    """

    _learned_under = ("risk_level",)

    def __init__(
        self, risk_level: float = 0.01, *, hourly: bool = False, time_zone: str | None = None
    ) -> None:
        if time_zone is not None and hourly is False:
            unused.argument("time_zone", "hourly is true")
        super().__init__(
            _hourly_step if checks.flag("hourly", hourly) else _step,
            inputs=("return", "value_at_risk"),
            outputs=("rate", "breach"),
            params=params(risk_level) | (zones.params(time_zone) if hourly else {}),
            state=state(risk_level) | (hours.state() if hourly else {}),
            time="optional" if hourly else "ignored",
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return verdict(params, state) | (hours.verdict(params, state) if self._step.timed else {})
