"""Tests and subset selection from the factor of a regression, with no second look at the data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import least_squares
from ..core.checks import Floats
from ..core.step import Fields
from . import design


def summary(params: Fields, state: Fields, kept: Sequence[int] | None = None) -> dict[str, Any]:
    """The usual table, for every term or for the fit on those `kept`."""
    from scipy import special

    factor, change = state.factor, design.from_first_row(params, state)
    if kept is None:
        kept = range(len(change))
    else:
        factor, change = _factor(_root(params, state)[:, [*kept, -1]]), np.eye(len(kept))
    size = len(kept)
    solution = np.zeros(size)
    least_squares.solve(factor, solution)
    unscaled = least_squares.unscaled_covariance(factor)
    if params.intercept:
        origins = np.zeros(len(state.factor) - 1)
        origins[1 : len(state.origin)] = state.origin[1:]
        change[0] -= origins[list(kept)] @ change
    coef = change @ solution if np.isfinite(unscaled).all() else np.full(size, np.nan)
    coef[: params.intercept] += state.origin[0]

    spare = _spare(state, size)
    share = state.weight_squares / state.weight
    residual = factor[size, size]
    sigma2 = residual / (spare * share)
    stderr = np.sqrt(np.diag(change @ unscaled @ change.T) * sigma2 * share)
    explained = (np.diag(factor)[:size] * factor[:size, size] ** 2)[params.intercept :].sum()
    tested = size - params.intercept
    r2 = explained / (explained + residual) if spare > 0 else math.nan
    f = explained / tested / (residual / spare) if np.isfinite(coef).all() else math.nan
    return {
        "n": state.fitted,
        "coef": coef,
        "stderr": stderr,
        "t": coef / stderr,
        "p_value": 2 * special.stdtr(spare, -abs(coef / stderr)),
        "sigma2": sigma2,
        "r2": r2,
        "adjusted_r2": 1 - (1 - r2) * (spare + tested) / spare,
        "f": f,
        "f_p_value": special.fdtrc(tested, spare, f),
    }


def compare(
    params: Fields, state: Fields, smaller: Sequence[int], larger: Sequence[int]
) -> tuple[float, float]:
    """F and its p-value for the terms that only the larger fit has; NaN if that is collinear."""
    from scipy import special

    added = [term for term in larger if term not in smaller]
    factor = _factor(_root(params, state)[:, [*smaller, *added, -1]])
    if not np.isfinite(least_squares.unscaled_covariance(factor)).all():
        return math.nan, math.nan
    explained = (np.diag(factor) * factor[:, -1] ** 2)[len(smaller) : -1].sum()
    spare = _spare(state, len(larger))
    f = explained / len(added) / (factor[-1, -1] / spare)
    return float(f), float(special.fdtrc(len(added), spare, f))


def stepwise(params: Fields, state: Fields, enter: float, leave: float) -> list[int]:
    """Efroymson's procedure, from the intercept alone."""
    kept, visited = list(range(params.intercept)), []

    def test(term: int) -> tuple[float, float]:
        others = [other for other in kept if other != term]
        f, p_value = compare(params, state, others, [*others, term])
        return (0.0, 1.0) if math.isnan(f) else (f, p_value)

    while kept not in visited:
        visited.append(kept)
        outside = [term for term in range(len(state.factor) - 1) if term not in kept]
        if outside and test(best := max(outside, key=test))[1] < enter:
            kept = sorted([*kept, best])
        while (inside := kept[params.intercept :]) and test(worst := min(inside, key=test))[
            1
        ] > leave:
            kept = [term for term in kept if term != worst]
    return kept


def _spare(state: Fields, size: int) -> float:
    """Residual degrees of freedom; with forgetting, from the effective number of rows."""
    spare = state.weight**2 / state.weight_squares - size - len(state.ar)
    return spare if spare > 1e-9 else math.nan


def _root(params: Fields, state: Fields) -> Floats:
    """A few rows with the cross-products of the whole stream, and time from its first row."""
    upper = np.triu(state.factor, 1) + np.eye(len(state.factor))
    root: Floats = np.sqrt(np.diag(state.factor))[:, None] * upper
    root[:, :-1] = root[:, :-1] @ design.from_first_row(params, state, -1)
    return root


def _factor(rows: Floats) -> Floats:
    upper = np.linalg.qr(rows, mode="r")
    pivots = np.diag(upper).copy()
    factor: Floats = upper / np.where(pivots == 0, 1.0, pivots)[:, None]
    np.fill_diagonal(factor, pivots**2)
    return factor
