"""Regression on other columns, a polynomial trend and harmonics, by recursive least squares."""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, least_squares, summary
from ..core.checks import Floats, ParameterError
from ..core.model import Forecast, Model, publish
from ..core.step import Fields, unpack
from ..native.intrinsics import fma, rarely
from . import cochrane_orcutt, design, gaps, inference

_EAGER_ROWS = 256  # until then the errors' coefficients are estimated again at every row
_REFRESH_ROWS = 64  # and after that, once in so many
_CANCELLED = 1e-11  # a sum this small beside its terms is rounding error, and stands for zero
_MOST_COLUMNS = 1000


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    size, order = len(row.columns) - 1, len(state.ar)
    complete = True
    for i in range(len(row.values)):
        complete &= not math.isnan(row.values[i])
    if rarely(params.intercept and complete and state.rows == state.missing + 1):
        for i in range(len(row.values)):
            state.origin[i] = row.values[i]
    design.fill(row, params, state)
    design.age(state.factor, params, 0, True)
    learns, inflation = complete, 1.0
    for j in range(size + 1):
        row.carried[j] = 0.0
    if order:
        learns = complete and state.until_complete == 0
        _carry_errors(row, params, state)
        if rarely(not learns):
            inflation = gaps.carry(row, state, state.ar, not complete)

    if state.fitted > size + order:
        prediction, leverage = _predict(row, state)
        share = state.weight_squares / state.weight
        sigma2 = state.factor[size, size] / (state.weight - (size + order) * share)
        if leverage < math.inf:
            prediction += row.carried[size]
            publish(out, row.columns[size], prediction, sigma2 * (inflation + share * leverage))
            out.prediction += state.origin[0]
    if learns:
        _learn(row, params, state)
    for j in range(size + 1 if order else 0):
        for back in range(1, order):
            state.lagged[order - back, j] = state.lagged[order - back - 1, j]
        state.lagged[0, j] = row.columns[j] if complete else row.carried[j]


def _carry_errors(row: Fields, params: Fields, state: Fields) -> None:
    """The part of each column that the errors' autoregression predicts from earlier rows."""
    columns = len(row.columns)
    design.age(state.lagged, params, 0, False)
    for lag in range(len(state.ar) + 1):
        design.age(state.joint, params, lag * columns, True)
    for lag in range(len(state.ar)):
        for j in range(columns):
            row.carried[j] = fma(state.ar[lag], state.lagged[lag, j], row.carried[j])


def _predict(row: Fields, state: Fields) -> tuple[float, float]:
    """The fit at this row, and xᵀ(XᵀX)⁻¹x, which is not finite if earlier rows cannot say."""
    size = len(row.columns) - 1
    prediction = leverage = 0.0
    for j in range(size):
        novel = row.columns[j] - row.carried[j]
        magnitude = abs(novel)
        for i in range(j):
            novel -= row.filtered[i] * state.factor[i, j]
            magnitude += abs(row.filtered[i] * state.factor[i, j])
        row.filtered[j] = 0.0 if abs(novel) <= _CANCELLED * magnitude else novel
        if row.filtered[j] != 0.0:
            prediction = fma(novel, state.factor[j, size], prediction)
            leverage += novel * novel / state.factor[j, j]
    return prediction, leverage


def _learn(row: Fields, params: Fields, state: Fields) -> None:
    columns, order = len(row.columns), len(state.ar)
    for j in range(columns):
        row.filtered[j] = row.columns[j] - row.carried[j] if order else row.columns[j]
    least_squares.add_row(state.factor, row.filtered, params.forgetting)
    state.fitted += 1
    state.weight = params.forgetting * state.weight + 1.0
    state.weight_squares = params.forgetting**2 * state.weight_squares + 1.0
    if order:
        for j in range(columns):
            row.stacked[j] = row.columns[j]
            for lag in range(order):
                row.stacked[(lag + 1) * columns + j] = state.lagged[lag, j]
        least_squares.add_row(state.joint, row.stacked, params.forgetting)
        due = state.fitted < _EAGER_ROWS or state.fitted % _REFRESH_ROWS == 0
        if rarely(due and state.fitted >= 2 * (columns + order)):
            cochrane_orcutt.iterate(row, state)
    if rarely(not state.factor[columns - 1, columns - 1] < math.inf):
        least_squares.clear(state.factor)  # samples hundreds of decades apart: start again
        least_squares.clear(state.joint)
        state.fitted, state.weight, state.weight_squares = 0, 0.0, 0.0


class Regression(Model, name="regression"):
    """Least squares of the first input on the others, on time and on cycles.

        y[t] = intercept + Σ b[i] x_i[t] + Σ c[n] tⁿ + Σ waves(2π k t / period) + u[t]
        u[t] = ar[0] u[t-1] + ... + e[t]

    Args:
        regressors: The number of inputs after the response.
        trend: The degree of a polynomial in t, which counts rows from 0.
        period: Rows in a cycle, which need not be whole; or a list of them.
        harmonics: Each period gets a cosine and a sine at k = 1 to this many cycles. A
            frequency that two periods share is fitted once, under the name of the first.
        intercept: Whether to fit a constant.
        forgetting: Each fitted row multiplies the weight of earlier ones by this, in (0, 1].
        error_order: The number of autoregressive lags in the errors.

    `coef` and its kin in the report follow `terms`, intercept first; they are NaN while the terms
    are collinear. `prediction` uses this row's regressors and the fit to earlier rows, and
    `variance` allows for the error of that fit. With k coefficients, outputs start after k + 1
    fitted rows. A row with a missing value is not fitted, but time advances.

    With `error_order` the report is conditional least squares, on rows whose lags are all present,
    and its tests and R² are those of the filtered rows. The outputs are then approximate: they use
    an estimate of `ar` that is at most 64 rows old.

    >>> line = Regression(regressors=1)
    >>> _ = line.update_many([[3.0, 1.0], [5.0, 2.0], [9.0, 4.0]])
    >>> line.terms, line.report()["coef"].round(6)
    (('intercept', 'x1'), array([1., 2.]))
    """

    _accuracy = "exact; with autocorrelated errors, the outputs are approximate"

    def __init__(
        self,
        regressors: int = 0,
        trend: int = 0,
        period: float | Sequence[float] | None = None,
        harmonics: int = 1,
        intercept: bool = True,
        forgetting: float = 1.0,
        error_order: int = 0,
    ) -> None:
        self._regressors = regressors = checks.whole(
            "regressors", regressors, least=0, most=_MOST_COLUMNS
        )
        trend = checks.whole("trend", trend, least=0, most=6)
        harmonics = checks.whole("harmonics", harmonics, most=_MOST_COLUMNS)
        order = checks.whole("error_order", error_order, least=0, most=50)
        intercept = checks.flag("intercept", intercept)
        periods = _periods(period, harmonics)
        if trend and not intercept:
            raise ParameterError("trend", "needs an intercept")
        self._terms = tuple(design.names(intercept, regressors, trend, periods, harmonics))
        size = len(self._terms)
        if not 0 < size * (order + 1) <= _MOST_COLUMNS:
            raise ParameterError(
                "regressors",
                f"and the other terms, with their lags, must number 1 to {_MOST_COLUMNS}, "
                f"not {size * (order + 1)}",
            )
        forgetting = checks.number("forgetting", forgetting, "(0, 1]")
        if forgetting <= (least := (size + order - 1) / (size + order + 1)):
            raise ParameterError(
                "forgetting",
                f"{forgetting} remembers too few rows for {size + order} coefficients: "
                f"use more than {least:.4g}",
            )
        repeats = design.repeats(periods, harmonics)
        super().__init__(
            _step,
            inputs=1 + regressors,
            outputs=("residual", "prediction", "variance", "z"),
            params={
                "forgetting": forgetting,
                "intercept": intercept,
                "trend": trend,
                "first_power": intercept + regressors,  # the column of t
                "periods": periods,
                "harmonics": harmonics,
                "alternates": periods == 2 * harmonics,  # then the last sine is always zero
                "has_repeats": repeats.any(),
                "repeats": repeats,
            },
            state={
                "fitted": 0,
                "weight": 0.0,
                "weight_squares": 0.0,
                "origin": np.zeros(1 + regressors),
                "phases": np.zeros(len(periods)),  # in rows
                "factor": np.zeros((size + 1, size + 1)),
                **cochrane_orcutt.state(size + 1, order),
            },
            work={
                "columns": np.zeros(size + 1),
                "carried": np.zeros(size + 1),
                **cochrane_orcutt.work(size + 1, order),
            },
        )
        self._step.has_short_loops = size <= least_squares.FEW_TERMS

    @property
    def terms(self) -> tuple[str, ...]:
        """Names of the coefficients, such as "intercept", "x1", "t^2" and "cos(1/12)"."""
        return self._terms

    def forecast(self, steps: int, regressors: ArrayLike | None = None) -> Forecast:
        """Forecast the response, given the regressors of the coming rows if the model has any."""
        return super().forecast(steps, regressors)

    def f_test(self, *terms: str) -> dict[str, float]:
        """`f` and `p_value` for the hypothesis that these terms all have a zero coefficient."""
        params, state = self._single_series()
        optional = self.terms[params.intercept :]
        if not terms:
            raise ParameterError("terms", "must name at least one term")
        tested = {checks.choice("term", term, *optional) for term in terms}
        others = [i for i, term in enumerate(self.terms) if term not in tested]
        with np.errstate(all="ignore"):
            f, p_value = inference.compare(params, state, others, range(len(self.terms)))
        return {"f": f, "p_value": p_value}

    def stepwise(self, enter: float = 0.05, leave: float = 0.1) -> dict[str, Any]:
        """Choose terms by stepwise selection: the report of their fit, with their names in `terms`.

        A term enters if its p-value is below `enter` and leaves if it is above `leave`. The
        intercept always stays. The p-values reported take no account of the search.
        """
        enter = checks.number("enter", enter, "(0, 1)")
        leave = checks.number("leave", leave, f"[{enter}, 1]")
        params, state = self._single_series()
        with np.errstate(all="ignore"):
            kept = inference.stepwise(params, state, enter, leave)
            report = inference.summary(params, state, kept)
        plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in report.items()}
        return {"terms": tuple(self.terms[i] for i in kept), **plain}

    def _summary_sheet(self, report: dict[str, Any]) -> summary.Sheet:
        columns = (report[name].tolist() for name in ("coef", "stderr", "p_value"))
        estimates = list(map(summary.Estimate, self.terms, *columns))
        estimates += summary.estimates(report, ["ar"] if "ar" in report else [])
        figures = summary.figures(report, "r2", "adjusted_r2", "f", "f_p_value")
        return summary.Sheet(estimates, figures)

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        if not len(state.ar):
            return inference.summary(params, state)
        known = 1.0 if _converge(state) else math.nan
        report = inference.summary(params, state)
        unscaled = np.diag(least_squares.unscaled_covariance(state.error_factor))
        stderr = np.sqrt(unscaled * report["sigma2"] * state.weight_squares / state.weight)
        report |= {"ar": state.ar, "ar_stderr": stderr}
        return {name: value if name == "n" else known * value for name, value in report.items()}

    def _single_series(self) -> tuple[Fields, Fields]:
        if self._channels is not None:
            raise ValueError("this needs a single series, and the kernel follows several")
        state = next(unpack(self._state))
        if len(state.ar):
            _converge(state)
        return next(unpack(self._step.params)), state


def _converge(state: Fields) -> bool:
    """Finish, on a copy of the state, the iteration that the step only keeps up with."""
    columns, order = len(state.factor), len(state.ar)
    if state.fitted < 2 * (columns + order):
        return False
    work = cochrane_orcutt.work(columns, order)
    row = SimpleNamespace(**work)
    with np.errstate(all="ignore"):
        for _ in range(500):
            before = state.ar.copy()
            cochrane_orcutt.iterate(row, state)
            if not abs(state.ar - before).max() > 1e-12:
                break
    return True


def _periods(period: float | Sequence[float] | None, harmonics: int) -> Floats:
    periods = checks.array("period", () if period is None else period, None)
    if not len(periods) and harmonics > 1:
        raise ParameterError("harmonics", "applies to a cycle: give period too")
    if (periods < 2 * harmonics).any():
        raise ParameterError("period", f"must be at least twice harmonics, not {period!r}")
    return periods
