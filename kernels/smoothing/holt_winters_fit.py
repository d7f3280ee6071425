"""Least squares for the constants and starting values of exponential smoothing."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arima import polynomials
from ..core import criteria, fitting
from ..core.checks import Floats
from ..core.kernel import Kernel
from .holt_winters_learning import LEAST_DAMPING, MOST_DAMPING

CONSTANTS = ("alpha", "beta", "gamma", "damping")

_GRID = {"alpha": (0.05, 0.3, 0.8), "beta": (0.02, 0.3), "gamma": (0.05, 0.6), "damping": (0.95,)}
_DAMPING = LEAST_DAMPING, MOST_DAMPING
_ON_BOUND = 1e-5
_NUDGE = 1e-6  # of a starting value, for its derivative
_LONGEST_FREE_SEASON = 60  # each free value costs a pass over the history at every iteration
_START_CYCLES = 5
_SEARCHES = 3
_BACKCASTS = 2
_DIVERGED = 1e6
_ROUNDING = 1e-26  # a mean square this small is a perfect fit, which has no likelihood
_ON_CIRCLE = 1 - 1e-7  # a constant of zero puts roots on the unit circle, where they do no harm


class Estimate(NamedTuple):
    arguments: dict[str, Any]
    stderr: Floats  # of `CONSTANTS`
    loglik: float
    estimated: int  # as statsmodels counts: the constants, each starting value, and σ²


def estimate(model: Kernel, values: Floats) -> Estimate:
    """Fit a model that does not learn. Starting values that it was given are kept."""
    from scipy.optimize import least_squares

    flags, given = model._step.params[0], model._step.initial[0]
    has_trend, has_season = bool(flags["has_trend"]), bool(flags["has_season"])
    multiplicative, period = bool(flags["multiplicative"]), len(given["season"])
    used = (True, has_trend, has_season, given["damping"] < 1)
    names = list(itertools.compress(CONSTANTS, used))
    if multiplicative:
        values = np.where(values > 0, values, np.nan)
    values = fitting.history(values, 2 * period + 2 * len(names) + has_trend)
    present = ~np.isnan(values)
    # The search sees a series of order one, so that its steps mean the same at any scale.
    offset = 0.0 if multiplicative else float(np.nanmean(values))
    unit = float(np.nanmean(abs(values - offset)))
    scaled = (values - offset) / unit
    units = np.array([unit, unit, *[1.0 if multiplicative else unit] * period])

    if given["needed"]:
        start = _decompose(scaled, period, has_trend, multiplicative)
        # The last of the season is held, as otherwise the level and the season could trade places.
        free = np.array([True, has_trend, *[period <= _LONGEST_FREE_SEASON] * (period - 1), False])
    else:
        start = np.array([given["level"] - offset, given["trend"], *given["season"]]) / units
        free = np.zeros(len(start), bool)

    def unpack(point: Floats) -> tuple[dict[str, float], Floats]:
        constants = dict(zip(names, point.tolist(), strict=False))
        if has_season:
            constants["gamma"] *= 1 - constants["alpha"]
        initial = start.copy()
        initial[free] = point[len(names) :]
        return constants, initial

    kernel = model.copy()

    def errors(point: Floats) -> Floats:
        """The errors, scaled so that their least sum of squares is the greatest likelihood."""
        out = _run(kernel, *unpack(point), scaled)
        if kernel._state["restarts"][0] or not (abs(out["z"][present]) < _DIVERGED).all():
            return np.full(present.sum(), _DIVERGED)
        weighted: Floats = out["z"][present] * np.exp(np.log(out["variance"][present]).mean() / 2)
        return weighted

    def cost(point: Floats) -> float:
        return float(np.sum(errors(point) ** 2))

    def descend(point: Floats) -> Floats:
        if cost(point) == 0 or errors(point)[0] == _DIVERGED:
            return point
        return least_squares(
            errors, point, bounds=(low, high), ftol=1e-10, gtol=1e-15, max_nfev=100
        ).x

    floors = np.full(len(start), 1e-9 if multiplicative and given["needed"] else -np.inf)
    floors[1] = -np.inf
    start = np.maximum(start, floors)
    low, high = np.transpose(
        [_DAMPING if name == "damping" else (0, 1) for name in names]
        + [(least, np.inf) for least in floors[free]]
    )
    grid = [np.append(c, start[free]) for c in itertools.product(*(_GRID[n] for n in names))]
    best = min(map(descend, sorted(grid, key=cost)[:_SEARCHES]), key=cost)
    for _ in range(_BACKCASTS if given["needed"] and period > _LONGEST_FREE_SEASON else 0):
        before, start = start, np.maximum(_backcast(kernel, *unpack(best), scaled), floors)
        again = descend(np.append(best[: len(names)], start[free]))
        if errors(again)[0] == _DIVERGED:
            start = before
            break
        best = again
    # Well-chosen starting values can hide an unstable mode, until new data sets it off.
    for attempts_left in (2, 1, 0) if has_trend and has_season else ():
        beta = _stable_beta(period, **unpack(best)[0])
        if beta == best[1]:
            break
        best[1], high[1] = beta, beta + 1e-12
        best = descend(best) if attempts_left else best
    if errors(best)[0] == _DIVERGED:
        raise ValueError("cannot fit: the model diverges on this history, or its level reaches 0")

    stderr = np.full(len(CONSTANTS), np.nan)
    is_inside = ((best - low > _ON_BOUND) & (high - best > _ON_BOUND))[: len(names)]
    stderr[list(used)] = _standard_errors(errors, best, names, is_inside)
    samples, squares = int(present.sum()), cost(best)
    sigma2 = squares / samples if squares > _ROUNDING * samples else math.nan
    loglik = criteria.gaussian(samples, squares, 0.0, sigma2)
    starts = 1 + has_trend + period * has_season if given["needed"] else 0
    constants, initial = unpack(best)
    initial *= units
    if has_season and given["needed"]:
        centre = initial[2:].mean()
        if multiplicative:
            initial[:2], initial[2:] = initial[:2] * centre, initial[2:] / centre
        else:
            initial[0], initial[2:] = initial[0] + centre, initial[2:] - centre
    found: dict[str, Any] = {**constants, "initial_level": float(initial[0] + offset)}
    found |= {"initial_trend": float(initial[1])} if has_trend else {}
    found |= {"initial_season": initial[2:].tolist()} if has_season else {}
    return Estimate(found, stderr, loglik - samples * math.log(unit), len(names) + starts + 1)


def _standard_errors(
    errors: Callable[[Floats], Floats], best: Floats, names: list[str], is_inside: Any
) -> Floats:
    """The standard errors of the smoothing constants.

    From the likelihood of the constants, with the variance and starting values at their best.

    The search has gamma as a share of 1 - alpha. On a limit it is that share which is held.
    """
    count, is_inside = len(names), is_inside.copy()
    gamma = names.index("gamma") if "gamma" in names else None
    if "beta" in names and best[0] <= _ON_BOUND:  # beta acts only through alpha
        is_inside[1] = False
    if gamma is not None and best[0] >= 1 - _ON_BOUND:
        is_inside[gamma] = False
    is_converted = gamma is not None and is_inside[gamma]

    def loglik(constants: Floats) -> float:
        point = np.append(constants, best[count:])
        if is_converted:
            point[gamma] /= 1 - point[0]
        residual = errors(point)
        if residual[0] == _DIVERGED:
            return math.nan
        squares = residual @ residual
        if len(nudges := _NUDGE * np.eye(len(point))[count:]):
            # The errors are linear in the starting values, or nearly, so one step finds the best.
            slopes = np.array([errors(point + nudge) - residual for nudge in nudges])
            pull = slopes @ residual
            squares -= pull @ np.linalg.lstsq(slopes @ slopes.T, pull)[0]
        return -len(residual) / 2 * math.log(squares) if squares > 0 else math.nan

    constants = best[:count].copy()
    if is_converted:
        constants[gamma] *= 1 - constants[0]
    return fitting.standard_errors(loglik, constants, np.where(is_inside, constants, 0.0))


def _run(
    kernel: Kernel, constants: dict[str, float], start: Floats, x: Floats
) -> dict[str, Floats]:
    """Filter from `start`, which holds the level, the trend and the season."""
    kernel.reset()
    state = kernel._state[0]
    for name, value in constants.items():
        state[name] = value
    state["level"], state["trend"], state["season"] = start[0], start[1], start[2:]
    # An overwhelming prior pins σ² at 1, so that `variance` shows only what gaps add.
    state["needed"], state["errors"], state["squared_errors"] = 0, 2**62, 2.0**62
    return kernel.update_many(x, outputs=("z", "variance"))


def _backcast(kernel: Kernel, constants: dict[str, float], start: Floats, x: Floats) -> Floats:
    """Better starting values: filter to the end of the history, turn round, and filter back."""
    for series in (x, x[::-1]):
        _run(kernel, constants, start, series)
        state = kernel._state[0]
        season = np.roll(state["season"], -state["phase"])[::-1]
        start = np.array([state["level"] + state["trend"], -state["trend"], *season])
    return start


def _stable_beta(
    period: int, alpha: float, beta: float, gamma: float, damping: float = 1.0
) -> float:
    """`beta`, or less if that is needed for the effect of an error to die out.

    It does so if the equivalent ARIMA model is invertible, which for a long season leaves room only
    for a small beta. The test is exact for an additive season, and close for a multiplicative one.
    """
    lags = np.arange(period + 2)
    reach = np.cumsum(damping**lags) - 1
    differences = np.convolve([1, -damping], polynomials.differencing(0, 1, period))
    while beta > 1e-9:
        effects = alpha * (1 + beta * reach) + gamma * (lags % period == 0)
        moving_average = np.convolve([1, *effects[1:]], differences)[lags] * _ON_CIRCLE**lags
        if polynomials.is_stable(polynomials.MOVING_AVERAGE, moving_average[1:]):
            return beta
        beta *= 0.8
    return beta


def _decompose(x: Floats, period: int, has_trend: bool, multiplicative: bool) -> Floats:
    """The level before the first row, the trend and the season, from the first few cycles."""
    rows = np.flatnonzero(~np.isnan(x))[: max(_START_CYCLES * period, 10)]
    phases, values = rows % period, x[rows]
    counts = np.bincount(phases, minlength=period)

    def by_phase(series: Any) -> Floats:
        means: Floats = np.bincount(phases, series, period) / np.maximum(counts, 1)
        return means

    later = rows - by_phase(rows)[phases]  # compared within each phase, the season drops out
    trend = later @ values / (later @ later) if has_trend and later.any() else 0.0
    level = np.mean(values - trend * (rows + 1))
    if multiplicative and min(level, level + trend * (rows[-1] + 1)) <= 0:
        level, trend = values.mean(), 0.0
    line = level + trend * (rows + 1)
    season = by_phase(values / line if multiplicative else values - line)
    return np.array([level, trend, *np.where(counts, season, float(multiplicative))])
