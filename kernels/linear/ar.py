"""Autoregression by recursive least squares."""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arima import theory
from ..core import checks, criteria, fitting, least_squares, many, summary
from ..core.checks import ParameterError
from ..core.history import push
from ..core.model import Model, publish
from ..core.step import LARGEST, Fields
from ..native.intrinsics import rarely
from . import gaps, orders


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    order = len(state.lags)
    if params.intercept and rarely(state.rows == state.missing + 1) and not math.isnan(row.x):
        state.origin = row.x  # working relative to the first sample keeps digits at large offsets
    value = row.x - state.origin
    if params.intercept:
        row.regressors[0] = 1.0
    for i in range(order):
        row.regressors[params.intercept + i] = state.lags[i]
    ready = state.fitted >= 2 * len(row.coefficients)
    variance = _innovation_variance(state.factor, state.weight, state.weight_squares)

    if rarely(state.until_complete != 0 or math.isnan(value)):
        prediction = _predict(row, state) if ready else math.nan
        for i in range(order):
            row.weights[i] = row.coefficients[params.intercept + i] if ready else 0.0
        variance *= gaps.carry(row, state, row.weights, math.isnan(value))
    else:
        prediction = _learn(row, params, state, value)
    push(state.lags, prediction if math.isnan(value) else value)
    if not rarely(not ready or math.isnan(prediction)):
        publish(out, value, prediction, variance)
        out.prediction += state.origin


def _learn(row: Fields, params: Fields, state: Fields, value: float) -> float:
    size = len(row.coefficients)
    row.regressors[size] = value
    prediction = least_squares.add_row(state.factor, row.regressors, params.forgetting)
    state.fitted += 1
    state.weight = params.forgetting * state.weight + 1.0
    state.weight_squares = params.forgetting**2 * state.weight_squares + 1.0
    if rarely(not state.factor[size, size] < math.inf):  # samples hundreds of decades apart
        least_squares.clear(state.factor)
        state.fitted, state.weight, state.weight_squares = 0, 0.0, 0.0
    return prediction


def _predict(row: Fields, state: Fields) -> float:
    least_squares.solve(state.factor, row.coefficients)
    prediction = least_squares.predict(state.factor, row.regressors)
    return prediction if abs(prediction) <= LARGEST else math.nan


def _innovation_variance(factor: Fields, weight: float, weight_squares: float) -> float:
    size = factor.shape[0] - 1
    variance: float = factor[size, size] * weight / (weight * weight - size * weight_squares)
    return variance


class AR(Model, name="ar"):
    """Autoregression, equal to ordinary least squares on the rows seen so far.

        x[t] = intercept + coef[0] x[t-1] + ... + coef[order-1] x[t-order] + e[t]

    Args:
        order: The number of lags.
        forgetting: Each fitted row multiplies the weight of earlier ones by this, in (0, 1].
        intercept: Whether to fit a constant.

    With k coefficients the report starts at k fitted rows and the outputs at 2k. `sigma2` divides
    by n - k. A row is fitted only if it and its lags are all present. Prediction carries on through
    a gap, with missing lags replaced by their predictions and the variance widened to match.
    Collinear data (a flat line) gives one of the exact fits, and NaN standard errors.

    `ar` and `ar_stderr` in the report are `coef` and `stderr`, under the names that `ARIMA` has.
    `loglik` is conditional on the lags, and it and the criteria are NaN with forgetting.

    >>> ar = AR(order=1)
    >>> _ = ar.update_many([0.0, 8.0, 12.0, 14.0, 15.0])
    >>> ar.report()["coef"].round(6), ar.forecast(2).mean.round(6)
    (array([0.5]), array([15.5 , 15.75]))
    """

    _is_reusable = True

    def __init__(self, order: int, forgetting: float = 1.0, intercept: bool = True) -> None:
        order = checks.whole("order", order, most=orders.MOST)
        forgetting = checks.number("forgetting", forgetting, "(0, 1]")
        size = order + checks.flag("intercept", intercept)
        if forgetting <= (least := (size - 1) / (size + 1)):
            raise ParameterError(
                "forgetting",
                f"{forgetting} remembers too few rows for {size} coefficients: "
                f"use more than {least:.4g}",
            )
        super().__init__(
            _step,
            outputs=("residual", "prediction", "variance", "z"),
            params={"forgetting": forgetting, "intercept": intercept},
            state={
                "fitted": 0,
                "weight": 0.0,
                "weight_squares": 0.0,
                "origin": 0.0,
                "until_complete": order,  # rows until every lag is a real sample
                "lags": np.full(order, np.nan),
                "factor": np.zeros((size + 1, size + 1)),
                "lag_errors": np.zeros((order, order)),  # their covariance, over σ²
            },
            work={
                "regressors": np.zeros(size + 1),
                "coefficients": np.zeros(size),
                "weights": np.zeros(order),
                "cross": np.zeros(order),
            },
        )
        self._step.has_short_loops = size <= least_squares.FEW_TERMS

    @fitting.class_only
    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        order: int | Iterable[int] | None = None,
        *,
        criterion: str = "aic",
        intercept: bool = True,
        forgetting: float = 1.0,
        time: Any = None,
    ) -> Self:
        """Fit a history by least squares, and return a kernel that has seen it.

        Like any `AR`, it goes on learning. `order` may be a list or range, and by default goes from
        1 to at most 24; the one with the lowest `criterion` ("aic", "aicc" or "bic") is taken.
        `time` gives the dates of x, if it does not hold them itself.

        >>> from driftline.kernels import simulation
        >>> AR.fit(simulation.arima(ar=[1.2, -0.5]).sample(2000, seed=1), criterion="bic")
        AR(order=2)
        """
        checks.choice("criterion", criterion, *criteria.NAMES)
        values = fitting.samples(x, time)
        if order is None or (isinstance(order, Iterable) and not isinstance(order, str)):
            order = orders.best(values, order, checks.flag("intercept", intercept), criterion)
        options: dict[str, Any] = {} if intercept is True else {"intercept": intercept}
        options |= {} if forgetting == 1 else {"forgetting": forgetting}
        return cls(order, **options)._fitted(values)

    def _fitted(self, x: ArrayLike, time: Any = None) -> Self:
        kernel = type(self)(**self._arguments)
        size = kernel._state["factor"].shape[1] - 1
        kernel.update_many(fitting.history(x, least=2 * size + 1), outputs=self.outputs[:1])
        if (rows := kernel._state["fitted"][0]) <= size:
            raise ValueError(f"cannot fit: only {rows} samples have all their lags")
        return kernel

    def theory(self) -> theory.ARMA:
        """The process with the coefficients estimated so far: its roots, ACF and spectrum."""
        report = self.report()
        return theory.estimated(report["coef"], np.zeros(0), report["sigma2"])

    def _summary_sheet(self, report: dict[str, Any]) -> summary.Sheet:
        names = ["ar", "intercept"] if self._step.params["intercept"][0] else ["ar"]
        forgets = self._state["weight"][0] < report["n"]
        notes = ["Earlier rows count for less, so there is no likelihood."] if forgets else []
        return summary.Sheet(summary.estimates(report, names), summary.figures(report), notes)

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        order, size = len(state.lags), len(state.factor) - 1
        solution = np.empty_like(state.factor[0, :size])
        least_squares.solve(state.factor, solution)
        solution = np.where(state.fitted >= size, solution, np.nan)
        sigma2 = _innovation_variance(state.factor, state.weight, state.weight_squares)
        sigma2 = many.pick(state.fitted > size, sigma2)
        covariance = least_squares.unscaled_covariance(state.factor.T.swapaxes(-1, -2))
        covariance *= np.asarray(sigma2 * state.weight_squares / state.weight)[..., None, None]
        intercept = intercept_stderr = 0.0
        if params.intercept:
            from_origin = np.stack([np.ones_like(state.origin), *[-state.origin] * order], -1)
            intercept = solution[0] + state.origin * (1 - many.total(solution[1:]))
            spread = (from_origin[..., None, :] @ covariance)[..., 0, :]
            intercept_stderr = np.sqrt(np.vecdot(spread, from_origin))
        coef, stderr = solution[-order:], np.sqrt(covariance.diagonal(0, -2, -1).T[-order:])
        has_likelihood = (state.fitted > size) & (state.weight == state.fitted)
        squares = many.pick(has_likelihood, state.factor[size, size])
        loglik = criteria.gaussian(state.fitted, squares, 0.0, squares / state.fitted)
        return {
            "n": state.fitted,
            "coef": coef,
            "stderr": stderr,
            "intercept": intercept,
            "intercept_stderr": intercept_stderr,
            "sigma2": sigma2,
            "ar": coef,
            "ar_stderr": stderr,
            **criteria.penalised(loglik, state.fitted, size + 1),
        }
