"""The augmented Dickey-Fuller test."""

import math
from typing import Any

import numpy as np

from ..core import checks, history, least_squares
from ..core.checks import Floats
from ..core.kernel import Kernel
from ..core.step import Fields
from ..dependence import recursions
from . import regression

_TRENDS = "none", "constant", "linear"  # the position is the number of deterministic terms
_ROUNDING = 1e-13  # errors below this share of the samples' size are not information

# MacKinnon's (1994) approximation, by trend: the p-value is Φ of a polynomial in the statistic.
# The three bounds are where the lower polynomial starts, the upper takes over, and that one ends.
_BOUNDS = (-19.04, -1.04, math.inf), (-18.83, -1.61, 2.74), (-16.18, -2.89, 0.7)
_LOWER = (0.6344, 1.2378, 0.032496), (2.1659, 1.4412, 0.038269), (3.2512, 1.6047, 0.049588)
_UPPER = (
    (0.4797, 0.93557, -0.06999, 0.033066),
    (1.7339, 0.93202, -0.12745, -0.010368),
    (2.5261, 0.61654, -0.37956, -0.060285),
)


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    value = row.x
    if state.unbroken >= len(state.recent) and not math.isnan(value):
        _fill(row.regressors, params.terms, state.span, value, state.recent)
        state.fitted = regression.learn(state.factor, row.regressors, state.fitted)
        state.size = abs(value) + abs(state.recent[0])
    state.unbroken = 0 if math.isnan(value) else state.unbroken + 1
    history.keep_opening(state, value)
    history.push(state.recent, value)
    out.statistic = _statistic(state.factor, state.fitted, state.size)


def _fill(regressors: Fields, terms: int, time: int, value: float, recent: Fields) -> None:
    """Trend terms, lagged changes, the level, then the change that they are to explain."""
    for power in range(terms):
        regressors[power] = time if power else 1.0
    for i in range(len(recent) - 1):
        regressors[terms + i] = recent[i] - recent[i + 1]
    regressors[len(regressors) - 2] = recent[0]
    regressors[len(regressors) - 1] = value - recent[0]


def _statistic(factor: Fields, fitted: int, size: float) -> float:
    """The t-ratio of the level, which can be read off because it is the last regressor."""
    last = factor.shape[0] - 1
    unexplained = min(factor[last - 1, last - 1], factor[last, last])
    if fitted <= last or not unexplained > fitted * (_ROUNDING * size) ** 2:
        return math.nan
    sigma2 = factor[last, last] / (fitted - last)
    ratio: float = factor[last - 1, last] * math.sqrt(factor[last - 1, last - 1] / sigma2)
    return ratio


def _choose_lags(root: Floats, terms: int, fitted: int, criterion: int) -> int:
    """The number of lags that the criterion prefers.

    With the level moved before the lags, each further lag explains one entry of R.
    """
    level = len(root) - 2
    columns = [*range(terms), level, *range(terms, level), level + 1]
    parts = np.linalg.qr(root[:, columns]).R[terms + 1 :, -1] ** 2
    unexplained = np.cumsum(parts[::-1])[::-1]
    values = recursions.criterion(criterion, unexplained, np.arange(len(parts)), fitted)
    return int(np.argmin(values))


def _refit(root: Floats, terms: int, lags: int, state: Fields) -> tuple[Floats, int]:
    """The factor with fewer lags, and with the opening rows that fewer lags make usable."""
    rows, fitted = list(root[:, [*range(terms + lags), -2, -1]]), state.fitted
    for time in range(lags + 1, len(state.opening)):
        regressors = np.empty(terms + lags + 2)
        _fill(regressors, terms, time, state.opening[time], state.opening[:time][::-1][: lags + 1])
        if np.isfinite(regressors).all():
            rows.append(regressors)
            fitted += 1
    upper = np.linalg.qr(np.array(rows)).R
    scales = np.diag(upper)
    factor = upper / scales[:, None]
    np.fill_diagonal(factor, scales**2)
    return factor, fitted


def p_value(statistic: float, terms: int) -> float:
    low, middle, high = _BOUNDS[terms]
    if statistic < low or statistic > high:
        return float(statistic > high)
    polynomial = _LOWER[terms] if statistic <= middle else _UPPER[terms]
    score = sum(coefficient * statistic**power for power, coefficient in enumerate(polynomial))
    return 0.5 * math.erfc(-score / math.sqrt(2))


class ADF(Kernel, name="adf"):
    """The augmented Dickey-Fuller test. A small p-value is evidence against a unit root.

        Δx[t] = trend + γ x[t-1] + b[1] Δx[t-1] + ... + b[lags] Δx[t-lags] + e[t]

    The statistic is the t-ratio of γ, and its p-value is MacKinnon's large-sample approximation.
    With a linear trend, `slope` is the rise per row of the line that x returns to, if it does.

    Args:
        lags: The number of lagged changes; with `criterion`, the most that are tried.
        trend: "none", "constant" or "linear".
        criterion: "aic" or "bic" makes the report choose the number of lags, as statsmodels'
            `autolag` does. The per-row output always uses them all.

    A row is fitted only if it and the `lags + 1` before it are present, and `n` counts such rows.
    The statistic is NaN until there are more of them than coefficients, and on data that follows
    its past exactly, such as a flat or straight line.

    >>> test = ADF(lags=2)
    >>> _ = test.update_many(np.random.default_rng(0).normal(size=200))
    >>> test.report()["p_value"] < 0.01
    True
    """

    def __init__(self, lags: int, trend: str = "constant", criterion: str | None = None) -> None:
        lags = checks.whole("lags", lags, least=0, most=1000)
        terms = _TRENDS.index(checks.choice("trend", trend, *_TRENDS))
        if criterion is not None:
            checks.choice("criterion", criterion, "aic", "bic")
        self._criterion, size = criterion, terms + lags + 2
        super().__init__(
            _step,
            outputs=("statistic",),
            params={"terms": terms},
            state={
                "size": 0.0,  # of the latest samples fitted
                "unbroken": 0,  # rows since the last missing one
                "fitted": 0,
                "recent": np.full(lags + 1, np.nan),
                "factor": np.zeros((size, size)),
                **history.opening(lags + 1),
            },
            work={"regressors": np.zeros(size)},
        )
        self._step.has_short_loops = size <= least_squares.FEW_TERMS

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        factor, fitted, lags = state.factor, state.fitted, len(state.recent) - 1
        if self._criterion and not math.isnan(_statistic(factor, fitted, state.size)):
            root = np.sqrt(np.diag(factor))[:, None] * (np.triu(factor, 1) + np.eye(len(factor)))
            criterion = recursions.CRITERION_NAMES.index(self._criterion)
            lags = _choose_lags(root, params.terms, fitted, criterion)
            factor, fitted = _refit(root, params.terms, lags, state)
        statistic = _statistic(factor, fitted, state.size)
        coef = np.full(len(factor) - 1, np.nan)
        if not math.isnan(statistic):
            least_squares.solve(factor, coef)
        return {
            "n": fitted,
            "lags": lags,
            "statistic": statistic,
            "p_value": p_value(statistic, params.terms),
            "gamma": coef[-1],
            "slope": -coef[1] / coef[-1] if params.terms == 2 else math.nan,
        }
