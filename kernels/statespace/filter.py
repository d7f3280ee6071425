"""The Kalman recursion: factored, one observation at a time, with an exact diffuse start.

The covariance is L D Lᵀ + κ A Aᵀ with κ → ∞ (Durbin and Koopman, 2012, sections 5.2 and 6.4).
Each observation that sees the diffuse part A removes one of its dimensions.
"""

import math

from ..core.step import LARGEST, Fields
from ..native.intrinsics import fma, rarely
from . import factors

_CANCELLED = 1e-10  # a sum this small beside its terms is rounding error, and stands for zero
_SETTLED = 2.0**-51
_LOG_TWO_PI = math.log(2 * math.pi)


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    elapsed = params.dt if math.isnan(row.dt) else row.dt
    complete = True
    for m in range(len(row.values)):
        complete = complete and not math.isnan(row.values[m])
    _at(params.F, elapsed, row.transition)
    # Once a row leaves the covariance as it found it, the same kind of row will do so again.
    is_settled = (state.settled != 0) & complete & (elapsed == state.elapsed)
    if rarely(not is_settled):
        state.elapsed = elapsed
        if state.started:
            _predict_mean(row, state)
        _advance_covariance(row, params, state)
        _observe(row, params, state, out, is_settled)
        state.settled = state.started and complete and _is_unchanged(row, state)
        state.started = True
    else:
        _predict_mean(row, state)
        _observe(row, params, state, out, is_settled)
    if rarely(_has_overflowed(state)):
        _restart(state)

    for m in range(len(row.values)):
        if not (state.diffuse_rank and _diffuse_variance(params.H, m, state) > 0.0):
            out.estimate[m] = _expected(params.H, m, state.mean)
    for i in range(len(state.mean)):
        if not is_diffuse(state, i):
            out.state[i] = state.mean[i]


def _advance_covariance(row: Fields, params: Fields, state: Fields) -> None:
    _remember_covariance(row, state)
    if state.started:
        _predict_covariance(row, state)
    for m in range(len(row.values)):
        state.variances[m] = _variance(params, state, m)


def _observe(row: Fields, params: Fields, state: Fields, out: Fields, is_settled: bool) -> None:
    for m in range(len(row.values)):
        if not math.isnan(state.variances[m]):
            out.prediction[m] = _expected(params.H, m, state.mean)
            out.variance[m] = state.variances[m]
            out.residual[m] = row.values[m] - out.prediction[m]
            out.z[m] = out.residual[m] / math.sqrt(state.variances[m])
    _decorrelate(row, params, state)
    for m in range(len(row.values)):
        if not math.isnan(row.values[m]):
            _update(row, state, m, is_settled)


def is_diffuse(state: Fields, i: int) -> bool:
    if state.diffuse_rank:
        for j in range(len(state.mean)):
            if state.diffuse[i, j] != 0.0:
                return True
    return False


def _at(polynomial: Fields, elapsed: float, matrix: Fields) -> None:
    """Evaluate a matrix polynomial in the elapsed time."""
    terms = polynomial.shape[0]
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            value = polynomial[terms - 1, i, j]
            for back in range(1, terms):
                value = fma(value, elapsed, polynomial[terms - 1 - back, i, j])
            matrix[i, j] = value


def _expected(matrix: Fields, i: int, vector: Fields) -> float:
    total: float = matrix[i, 0] * vector[0]
    for j in range(1, len(vector)):
        total = fma(matrix[i, j], vector[j], total)
    return total


def _predict_mean(row: Fields, state: Fields) -> None:
    for i in range(len(state.mean)):
        row.vector[i] = _expected(row.transition, i, state.mean)
    for i in range(len(state.mean)):
        state.mean[i] = row.vector[i]


def _predict_covariance(row: Fields, state: Fields) -> None:
    """F P Fᵀ + Q."""
    size = len(state.mean)
    _at(state.Q, state.elapsed, row.square)
    factors.decompose(row.square, row.noise_lower, row.vector)
    for j in range(size):
        row.weights[j], row.weights[size + j] = state.scales[j], row.vector[j]
        for i in range(size):
            row.columns[i, j] = factors.loading(state.lower, row.transition, i, j)
            row.columns[i, size + j] = row.noise_lower[i, j]
    factors.combine(row.columns, row.weights, state.lower, state.scales)
    if state.diffuse_rank:
        for i in range(size):
            for j in range(size):
                row.square[i, j] = _diffuse_loading(row.transition, i, state, j)
        _set_diffuse(state, row.square)


def _variance(params: Fields, state: Fields, m: int) -> float:
    """The variance of observation m before this row is seen; NaN while it is infinite."""
    if state.diffuse_rank and _diffuse_variance(params.H, m, state) > 0.0:
        return math.nan
    variance: float = state.R[m, m]
    for j in range(len(state.mean)):
        variance += state.scales[j] * factors.loading(state.lower, params.H, m, j) ** 2
    return variance


def _decorrelate(row: Fields, params: Fields, state: Fields) -> None:
    """Rewrite the observations that are present as ones with independent errors."""
    observations, size = row.design.shape
    for m in range(observations):
        row.noise[m] = state.R[m, m]
        for j in range(size):
            row.design[m, j] = params.H[m, j]
    if not params.correlated:
        return
    for m in range(observations):
        for k in range(observations):
            absent = math.isnan(row.values[m] + row.values[k])
            row.errors[m, k] = 0.0 if absent else state.R[m, k]
    factors.decompose(row.errors, row.errors_lower, row.noise)
    for m in range(observations):
        for k in range(m):
            if row.errors_lower[m, k] != 0.0:
                row.values[m] -= row.errors_lower[m, k] * row.values[k]
                for j in range(size):
                    row.design[m, j] -= row.errors_lower[m, k] * row.design[k, j]


def _update(row: Fields, state: Fields, m: int, is_settled: bool) -> None:
    size = len(state.mean)
    error = row.values[m] - _expected(row.design, m, state.mean)
    if not is_settled:
        diffuse_variance = _diffuse_variance(row.design, m, state) if state.diffuse_rank else 0.0
        if diffuse_variance > 0.0:
            _observe_diffuse(row, state, m, diffuse_variance)
            state.log_variances[m], state.precisions[m] = math.log(diffuse_variance), 0.0
        else:
            variance = factors.observe(
                state.lower, state.scales, row.design, m, row.noise[m], row.vector
            )
            informative = variance > 1e-300
            state.precisions[m] = 1.0 / variance if informative else 0.0
            state.log_variances[m] = math.log(variance) if informative else -_LOG_TWO_PI
            for i in range(size):
                state.gains[m, i] = row.vector[i] * state.precisions[m]
    for i in range(size):
        state.mean[i] = fma(state.gains[m, i], error, state.mean[i])
    state.loglik -= 0.5 * (
        _LOG_TWO_PI + state.log_variances[m] + error * state.precisions[m] * error
    )


def _observe_diffuse(row: Fields, state: Fields, m: int, diffuse_variance: float) -> None:
    """Take an observation while part of the state is still diffuse.

    With the gain K = A Aᵀ hᵀ / (h A Aᵀ hᵀ), both parts take the Joseph-form update.
    """
    size = len(state.mean)
    for j in range(size):
        row.vector[j] = _diffuse_loading(row.design, m, state, j)
    for i in range(size):
        state.gains[m, i] = gain = _expected(state.diffuse, i, row.vector) / diffuse_variance
        for j in range(size):
            left = state.diffuse[i, j] - gain * row.vector[j]
            row.square[i, j] = left if abs(left) > _CANCELLED * abs(state.diffuse[i, j]) else 0.0
            seen = factors.loading(state.lower, row.design, m, j)
            row.columns[i, j] = state.lower[i, j] - gain * seen
            row.columns[i, size + j] = gain
        row.weights[i], row.weights[size + i] = state.scales[i], 0.0
    row.weights[size] = row.noise[m]
    factors.combine(row.columns, row.weights, state.lower, state.scales)
    state.diffuse_rank -= 1
    _set_diffuse(state, row.square)


def _diffuse_loading(matrix: Fields, i: int, state: Fields, j: int) -> float:
    total, magnitude = 0.0, 0.0
    for k in range(len(state.mean)):
        total += matrix[i, k] * state.diffuse[k, j]
        magnitude += abs(matrix[i, k] * state.diffuse[k, j])
    return total if abs(total) > _CANCELLED * magnitude else 0.0


def _diffuse_variance(design: Fields, m: int, state: Fields) -> float:
    total = 0.0
    for j in range(len(state.mean)):
        total += _diffuse_loading(design, m, state, j) ** 2
    return total


def _set_diffuse(state: Fields, matrix: Fields) -> None:
    remains = False
    for i in range(len(state.mean)):
        for j in range(len(state.mean)):
            state.diffuse[i, j] = matrix[i, j] if state.diffuse_rank else 0.0
            remains = remains or matrix[i, j] != 0.0
    if not remains:
        state.diffuse_rank = 0


def _remember_covariance(row: Fields, state: Fields) -> None:
    for i in range(len(state.mean)):
        row.before[i, i] = math.nan if state.diffuse_rank else state.scales[i]
        for j in range(i):
            row.before[i, j] = state.lower[i, j]


def _is_unchanged(row: Fields, state: Fields) -> bool:
    """Whether the covariance moved by no more than its last bits, among which it may cycle."""
    unchanged = True
    for i in range(len(state.mean)):
        unchanged &= abs(row.before[i, i] - state.scales[i]) <= _SETTLED * state.scales[i]
        for j in range(i):
            moved = abs(row.before[i, j] - state.lower[i, j])
            unchanged &= moved <= _SETTLED * abs(state.lower[i, j])
    return unchanged


def _has_overflowed(state: Fields) -> bool:
    size = 0.0
    for i in range(len(state.mean)):
        size += state.mean[i] ** 2 + state.scales[i]
    return not size <= LARGEST**2.5


def _restart(state: Fields) -> None:
    """An explosive model that went unobserved for too long knows nothing: say so, exactly."""
    state.restarts += state.diffuse_rank < len(state.mean)  # only if something was known
    state.diffuse_rank, state.started, state.settled = len(state.mean), False, False
    for i in range(len(state.mean)):
        state.mean[i], state.scales[i] = 0.0, 0.0
        for j in range(len(state.mean)):
            state.lower[i, j] = state.diffuse[i, j] = 1.0 if i == j else 0.0
