"""Regression with ARIMA errors: the filter follows the response less the regressors' effects.

The filter is linear in its input, so its prediction and its lags are linear in the *terms*: the
mean, if that is estimated, and a coefficient for each regressor. `row.filtered` and `responses`
are their derivatives. Least squares of the errors on `row.filtered` is then generalised least
squares, and when the terms move, `responses` makes the lags what they would have been all along.

`regression` is that problem's factor, laid out as in `least_squares`. Its last column stands for
the move that is still to be made.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import least_squares
from ..core.checks import Floats
from ..core.model import publish
from ..core.step import LARGEST, Fields
from ..native.intrinsics import fma, rarely
from . import filter as recursion
from .structure import Structure

_CANCELLED = 1e-11  # a sum this small beside its terms is rounding error, and stands for zero
_NO_INFORMATION = 1e-280
_PATIENCE = 20  # samples, and two for each term, before an estimate replaces given values
_SETTLING = 200.0  # samples, after which the filter changes too little to outdate its rows


def state(structure: Structure, coef: Floats, intercept: bool, waits: bool) -> dict[str, Any]:
    terms = len(coef) + intercept
    return {
        "coef": coef,
        "coef_stderr": np.full(len(coef), np.nan),  # of a fit
        "patience": _PATIENCE + 2 * terms if waits else 0,
        "responses": np.zeros((sum(structure.blocks), terms)),
        "regression": np.zeros((terms + 1, terms + 1)),
        "regression_weight": 0.0,
        "regression_weight_squares": 0.0,
    }


def work(terms: int) -> dict[str, Any]:
    vectors = dict.fromkeys(("magnitudes", "pivots", "shift"), np.zeros(terms))
    return {**vectors, "filtered": np.zeros(terms + 1)}


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    effect = 0.0
    for k in range(len(state.coef)):
        effect = fma(state.coef[k], row.values[k + 1], effect)
    if rarely(abs(effect) > 1e10 * LARGEST):
        effect = math.nan
        _start_again(params, state)
    row.x -= effect
    present = not math.isnan(row.x)
    if rarely(params.lost > 0 and state.unknown == params.lost and not present):
        return
    exact = state.settled and present
    value, carried, inflation = recursion.anticipate(row, params, state, exact)
    error = row.x - carried - state.mean - value
    _differentiate(row, params, state)
    leverage = _leverage(row, state)
    moves = params.learn and not state.held and not state.patience
    widened = inflation + leverage if moves else inflation
    if widened < math.inf and not state.needed and not math.isnan(effect):
        publish(out, error, 0.0, widened * state.squares / state.weight)
        out.prediction = effect + (carried + (state.mean + value))

    recursion.absorb(row, params, state, exact, value, carried, inflation)
    if present:
        _correct(row, params, state, exact)
    if present and inflation < math.inf:
        _add_row(row, params, state, error, inflation)
        state.patience -= state.patience > 0
        if moves:
            _move(row, params, state)
        if widened < math.inf:
            if moves:
                state.sum_logs += math.log(widened / inflation)
            recursion.count(row, params, state, error, widened)
    if rarely(recursion.has_diverged(value, inflation) or _has_overflowed(state)):
        _start_again(params, state)


def _differentiate(row: Fields, params: Fields, state: Fields) -> None:
    """Write the derivatives of this row's prediction, and move those of the lags on by a row."""
    size, terms = state.responses.shape
    for k in range(terms):
        is_mean = params.intercept and k == 0
        value = carried = 0.0
        for i in range(len(params.taps)):
            value = fma(row.loadings[params.taps[i]], state.responses[params.taps[i], k], value)
        for i in range(len(params.carries)):
            tap = params.levels + params.level_taps[i]
            carried = fma(params.carries[i], state.responses[tap, k], carried)
        direct = 1.0 if is_mean else row.values[k + 1 - params.intercept]
        row.filtered[k] = direct + carried + value
        row.magnitudes[k] = abs(direct) + abs(carried) + abs(value)
        for back in range(1, size):
            state.responses[size - back, k] = state.responses[size - back - 1, k]
        state.responses[0, k], state.responses[params.errors, k] = value, 0.0
        state.responses[params.levels, k] = row.filtered[k] if is_mean else carried + value


def _correct(row: Fields, params: Fields, state: Fields, exact: bool) -> None:
    """Apply to the derivatives the correction that this sample made to the lags."""
    size, terms = state.responses.shape
    for k in range(terms):
        if exact:
            state.responses[0, k] -= row.filtered[k]
            state.responses[params.errors, k] = -row.filtered[k]
        else:
            for i in range(size):
                state.responses[i, k] -= row.gain[i] * row.filtered[k]
        is_mean = params.intercept and k == 0
        state.responses[params.levels, k] = (
            0.0 if is_mean else -row.values[k + 1 - params.intercept]
        )


def _leverage(row: Fields, state: Fields) -> float:
    """What the error of the terms adds to this row's variance, over σ²; it may be infinite.

    It leaves in `row.pivots` the part of each term that those before it do not explain.
    """
    leverage = 0.0
    for k in range(len(row.pivots)):
        pivot, magnitude = row.filtered[k], row.magnitudes[k]
        for i in range(k):
            pivot -= row.pivots[i] * state.regression[i, k]
            magnitude += row.magnitudes[i] * abs(state.regression[i, k])
        row.pivots[k] = 0.0
        if abs(pivot) > _CANCELLED * magnitude and pivot * pivot > _NO_INFORMATION:
            row.pivots[k] = pivot
            leverage += pivot * pivot / state.regression[k, k]
    return leverage


def _add_row(row: Fields, params: Fields, state: Fields, error: float, inflation: float) -> None:
    """A Givens update on `row.pivots`. Unlike `least_squares.add_row`, it takes no rounding error
    for information, which would send the coefficients of collinear regressors far away."""
    terms, forgetting = len(row.pivots), 1.0
    if params.learn and not state.held:
        # Early rows were filtered with poor coefficients, so they are let go.
        memory = 10.0 + 2.0 * terms + state.samples * (1.0 + state.samples / _SETTLING) / 3.0
        forgetting = min(params.forgetting, 1.0 - 1.0 / memory)
    state.regression_weight = fma(forgetting, state.regression_weight, 1.0)
    state.regression_weight_squares = fma(forgetting**2, state.regression_weight_squares, 1.0)
    row.filtered[terms], weight = error, 1.0 / inflation
    for k in range(terms):
        pivot, kept = row.pivots[k], forgetting * state.regression[k, k]
        total = fma(weight * pivot, pivot, kept)
        state.regression[k, k] = total if total > _NO_INFORMATION else 0.0
        if total > _NO_INFORMATION:
            take = weight * pivot / total
            weight *= kept / total
            for j in range(k + 1, terms + 1):
                row.filtered[j] = fma(-pivot, state.regression[k, j], row.filtered[j])
                state.regression[k, j] = fma(take, row.filtered[j], state.regression[k, j])
    left = row.filtered[terms]
    state.regression[terms, terms] = forgetting * state.regression[terms, terms] + weight * left**2


def _move(row: Fields, params: Fields, state: Fields) -> None:
    size, terms = state.responses.shape
    least_squares.solve(state.regression, row.shift)
    for k in range(terms):
        state.regression[k, terms] = 0.0
        if params.intercept and k == 0:
            state.mean += row.shift[k]
        else:
            state.coef[k - params.intercept] += row.shift[k]
        for i in range(size):
            state.lags[i] = fma(state.responses[i, k], row.shift[k], state.lags[i])


def _has_overflowed(state: Fields) -> bool:
    """Samples that lie a hundred decades apart can do it."""
    total = abs(state.mean) + abs(state.lags[0])
    for k in range(len(state.coef)):
        total += abs(state.coef[k])
    terms = state.responses.shape[1]
    return not (total < 1e30 * LARGEST and state.regression[terms, terms] < math.inf)


def _start_again(params: Fields, state: Fields) -> None:
    recursion.restart(params, state)
    least_squares.clear(state.responses)
    least_squares.clear(state.regression)
    state.regression_weight = state.regression_weight_squares = 0.0
    if params.learn:
        for k in range(len(state.coef)):
            state.coef[k] = 0.0
        if params.intercept:
            state.mean = 0.0


def carry_over(structure: Structure, state: Any, given: Any, changes: Mapping[str, Any]) -> None:
    """Give a record the mean and coefficients that `replace` was asked for."""
    before = np.append(state["mean"], state["coef"])
    for name in changes.keys() & {"mean", "coef"}:
        state[name] = given[name]
    shift = np.append(state["mean"], state["coef"]) - before
    terms = state["responses"].shape[1]
    if terms < len(shift):  # the mean is no term, so only its direct effect is known
        state["lags"][: structure.blocks[0]] -= shift[0]
    state["lags"] += state["responses"] @ shift[-terms:]
    if shift.any():
        state["regression"][:terms, terms] = 0.0
        state["stderr"] = state["coef_stderr"] = np.nan
        state["fitted_samples"] = 0
    if "learn" in changes and given["patience"]:
        state["patience"] = max(given["patience"] - state["samples"], 0)


def unscaled_covariance(factor: Floats) -> Floats:
    """The terms' covariance over σ². It is NaN for those that the rows do not yet tell apart."""
    scales = factor.diagonal()[:-1]
    upper = np.triu(factor[:-1, :-1], 1) + np.eye(len(scales))
    inverse, seen = np.linalg.inv(upper), scales > 0
    known = np.where(inverse[:, ~seen].any(axis=1), np.nan, 1.0)
    covariance: Floats = (inverse[:, seen] / scales[seen]) @ inverse[:, seen].T
    covariance *= np.outer(known, known)
    return covariance


def describe(params: Fields, state: Fields, sigma2: float) -> dict[str, Any]:
    """The report's entries for the regressors, and for a mean that is learned with them."""
    if not params.learn or state.samples <= state.fitted_samples or state.needed:
        coef = state.coef * (math.nan if state.needed else 1.0)
        return {"coef": coef, "coef_stderr": state.coef_stderr}
    share = state.regression_weight_squares / state.regression_weight
    variances = np.diag(unscaled_covariance(state.regression))
    stderr = np.sqrt(variances * sigma2 * share) * (math.nan if state.patience else 1.0)
    known = np.where(np.isnan(variances) & (not state.patience), np.nan, 1.0)
    first = int(params.intercept)
    report = {"coef": known[first:] * state.coef, "coef_stderr": stderr[first:]}
    if params.intercept:
        report |= {"mean": known[0] * state.mean, "mean_stderr": stderr[0]}
    return report
