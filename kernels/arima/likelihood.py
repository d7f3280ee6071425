"""Exact Gaussian maximum likelihood for ARIMA, on the compiled filter."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..core import fitting
from ..core.checks import Floats
from ..core.criteria import gaussian, penalised
from ..core.kernel import Kernel
from . import polynomials
from .structure import FACTORS, Structure

_WIDEST = 7.0  # bounds the search at reflections of tanh(7), which is 1 - 2e-6
_START_ROWS = 20_000  # more would not improve a starting value


class Estimate(NamedTuple):
    structure: Structure
    coefficients: Floats
    mean: float
    sigma2: float
    criteria: dict[str, float]
    coef: tuple[float, ...] = ()  # of any regressors


def criteria(
    samples: int, sum_squares: float, sum_logs: float, sigma2: float, estimated: int
) -> dict[str, float]:
    """The log-likelihood and its penalised forms. `estimated` counts σ² too."""
    return penalised(gaussian(samples, sum_squares, sum_logs, sigma2), samples, estimated)


class Likelihood:
    """The likelihood of one history under any model that fits in `host`, less its σ².

    Smaller models run in the host's filter with zeros for what they lack, so a search over orders
    compiles once. `mean` is that of the differenced series, or None to estimate it.
    """

    def __init__(self, kernel: Kernel, host: Structure, x: Floats, mean: float | None) -> None:
        self._kernel, self._host, self._free_mean = kernel, host, mean is None
        differenced = difference(x, host)
        fitting.require_noise(differenced, x)
        known = differenced[~np.isnan(differenced)]
        self._spread = float(known.std() if len(known) > 1 else np.nanstd(x))
        self._mean = mean if mean is not None else float(known.mean()) if len(known) else 0.0
        self._centred = np.nan_to_num(differenced - self._mean)[:_START_ROWS]
        # A large offset would leave rounding noise in the gradient, and changes nothing else.
        self._offset = 0.0 if host.lost else self._mean
        self._x = x - (np.nanmean(x) if host.lost else self._offset)

    def maximise(self, structure: Structure) -> Estimate:
        count = sum(structure.counts)
        present = np.count_nonzero(~np.isnan(self._x))

        def estimate(point: Floats) -> Estimate:
            factors = structure.split(np.tanh(point[:count]))
            signed = [-sign * polynomials.step_up(factors[name]) for name, sign in FACTORS.items()]
            mean = self._mean + self._spread * point[count:].sum()
            return self._evaluate(structure, np.concatenate(signed), mean)

        def cost(point: Floats) -> float:
            return -estimate(point).criteria["loglik"] / present - math.log(self._spread)

        starts = [np.append(_hannan_rissanen(self._centred, structure), [0.0] * self._free_mean)]
        if structure.p * structure.q + structure.seasonal_p * structure.seasonal_q:
            starts.append(np.zeros_like(starts[0]))  # factors that can cancel make several peaks
        bounds = [(-_WIDEST, _WIDEST)] * count + [(-math.inf, math.inf)] * self._free_mean
        return estimate(fitting.minimise(cost, starts, bounds))

    def standard_errors(self, best: Estimate) -> Floats:
        """The standard errors of the coefficients, and then of the mean."""

        def loglik(point: Floats) -> float:
            if not best.structure.is_stable(point[:-1]):
                return math.nan
            return self._evaluate(best.structure, point[:-1], point[-1]).criteria["loglik"]

        scales = np.append(np.ones(len(best.coefficients)), self._spread * self._free_mean)
        return fitting.standard_errors(loglik, np.append(best.coefficients, best.mean), scales)

    def _filter(self, structure: Structure, coefficients: Floats, mean: float, x: Floats) -> Any:
        """The state of the filter after these rows."""
        self._kernel.reset()
        state: Any = self._kernel._state[0]
        padded = self._host.split(state["coefficients"])
        for name, values in structure.split(coefficients).items():
            padded[name][: len(values)] = values
        state["mean"] = mean
        try:
            state["covariance"] = self._host.covariance(state["coefficients"])
        except np.linalg.LinAlgError:  # several roots within rounding of the unit circle
            state["covariance"] = math.nan
        self._kernel.update_many(x, outputs=())
        return state

    def _evaluate(self, structure: Structure, coefficients: Floats, mean: float) -> Estimate:
        state = self._filter(structure, coefficients, mean - self._offset, self._x)
        sums = state["samples"], state["sum_squares"], state["sum_logs"]
        with np.errstate(all="ignore"):
            sigma2 = math.nan if state["restarts"] else state["sum_squares"] / state["samples"]
            scores = criteria(*sums, sigma2, len(coefficients) + self._free_mean + 1)
        return Estimate(structure, coefficients, float(mean), float(sigma2), scores)


def difference(x: Floats, structure: Structure) -> Floats:
    for lag in [1] * structure.d + [structure.period] * structure.seasonal_d:
        x = x[lag:] - x[:-lag]
    return x


def _hannan_rissanen(values: Floats, structure: Structure) -> Floats:
    """Starting reflections, through atanh: regress on lags and on the errors of a long AR."""
    from scipy.linalg import solve_toeplitz

    rows, period = len(values), structure.period
    if not values.any():
        return np.zeros(sum(structure.counts))
    order = max(min(max(2 * max(structure.blocks[:2]), int(math.log(rows) ** 2)), rows // 3), 1)
    products = np.array([values[lag:] @ values[: rows - lag] for lag in range(order + 1)])
    long_ar = solve_toeplitz(products[:-1], products[1:])
    errors = np.convolve(values, np.append(1.0, -long_ar))[:rows]
    columns = [
        np.concatenate([np.zeros(lag * spacing), series])[:rows]
        for series, spacing, count in zip(
            (values, values, errors, errors), (1, period, 1, period), structure.counts, strict=True
        )
        for lag in range(1, count + 1)
    ]
    solution: Any = np.linalg.lstsq(np.reshape(columns, (-1, rows)).T, values)[0]
    factors = structure.split(solution)
    return np.concatenate([_inside(-sign * factors[name]) for name, sign in FACTORS.items()])


def _inside(coefficients: Floats) -> Floats:
    while polynomials.step_down(reflections := coefficients.copy(), len(coefficients)) > 0.99:
        coefficients = coefficients * 0.95 ** np.arange(1, len(coefficients) + 1)
    return np.arctanh(reflections)
