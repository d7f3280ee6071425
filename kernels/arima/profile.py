"""The likelihood of a regression with ARIMA errors, with the regression concentrated out.

For given ARMA coefficients, one pass of the filter gives the generalised least-squares terms. So
the search is over the ARMA coefficients alone, whatever the number and scales of the regressors.
"""

import math
from typing import Any

import numpy as np

from ..core import fitting, least_squares
from ..core.checks import Floats
from ..core.kernel import Kernel
from . import effects
from .likelihood import Estimate, Likelihood, criteria, difference
from .structure import Structure

_STEP = 1e-5  # in an ARMA coefficient, for the slope of the terms


class ProfileLikelihood(Likelihood):
    """A `Likelihood` for rows of a response and its regressors."""

    def __init__(self, kernel: Kernel, host: Structure, x: Floats, mean: float | None) -> None:
        self._kernel, self._host = kernel, host
        self._has_mean, self._given_mean = mean is None, mean or 0.0
        # Large offsets and effects would leave rounding noise in the gradient, so the search sees
        # centred regressors and what ordinary least squares leaves of the response.
        centres = np.nanmean(x, axis=0) * bool(self._has_mean or host.lost)
        self._rows = x - centres
        self._centres = centres * (not host.lost)  # differences undo the others
        state = self._pass(host, np.zeros(sum(host.counts)))
        _require_independent(state["regression"], self._has_mean, kernel)
        self._start = self._terms(state)[1:]
        self._rows[:, 0] -= self._rows[:, 1:] @ self._start
        sizes = abs(x[:, 0]) + abs(x[:, 1:]) @ abs(self._start)
        fitting.require_noise(difference(self._rows[:, 0], host), sizes, "regressors")
        super().__init__(kernel, host, self._rows[:, 0], mean)
        self._free_mean = False  # it is no part of the search

    def standard_errors(self, best: Estimate) -> Floats:
        """The standard errors of the ARMA coefficients, the mean and the regressors."""

        def at(point: Floats) -> Estimate:
            return self._evaluate(best.structure, point, math.nan)

        def loglik(point: Floats) -> float:
            return at(point).criteria["loglik"] if best.structure.is_stable(point) else math.nan

        point = best.coefficients
        of_arma = fitting.covariance(loglik, point, np.ones(len(point)))
        unscaled = effects.unscaled_covariance(self._pass(best.structure, point)["regression"])
        uncentring = np.eye(len(self._centres))
        uncentring[0, 1:] = -self._centres[1:]
        uncentring = uncentring[:, -len(unscaled) :]
        variances = best.sigma2 * np.diag(uncentring @ unscaled @ uncentring.T)
        # To that comes what the terms inherit from the error of the ARMA coefficients.
        if (free := np.isfinite(np.diag(of_arma))).any():
            moved = [at(point + step) for step in _STEP * np.eye(len(point))[free]]
            slopes = (
                np.array([[m.mean, *m.coef] for m in moved]) - [best.mean, *best.coef]
            ) / _STEP
            variances += np.diag(slopes.T @ of_arma[np.ix_(free, free)] @ slopes)
        variances[0] *= 1.0 if self._has_mean else math.nan
        errors: Floats = np.sqrt(np.append(np.diag(of_arma), variances))
        return errors

    def _pass(self, structure: Structure, coefficients: Floats) -> Any:
        return self._filter(structure, coefficients, self._given_mean, self._rows)

    def _terms(self, state: Any) -> Floats:
        """The mean and then the coefficients, for the rows as the search sees them."""
        terms = np.zeros(len(state["regression"]) - 1)
        least_squares.solve(state["regression"], terms)
        return terms if self._has_mean else np.append(self._given_mean, terms)

    def _evaluate(self, structure: Structure, coefficients: Floats, mean: float) -> Estimate:
        state = self._pass(structure, coefficients)
        samples, squares = state["samples"], state["regression"][-1, -1]
        with np.errstate(all="ignore"):
            terms = self._terms(state)
            coef = self._start + terms[1:]
            mean = terms[0] + self._centres[0] - self._centres[1:] @ coef
            sigma2 = math.nan if state["restarts"] else squares / samples
            estimated = len(coefficients) + len(state["regression"])
            scores = criteria(samples, squares, state["sum_logs"], sigma2, estimated)
        return Estimate(
            structure, coefficients, float(mean), float(sigma2), scores, tuple(coef.tolist())
        )


def _require_independent(factor: Floats, has_mean: bool, kernel: Kernel) -> None:
    scales = factor.diagonal()[:-1]
    totals = scales + scales @ np.triu(factor[:-1, :-1], 1) ** 2
    dependent = np.flatnonzero(~(scales > 1e-16 * totals)[int(has_mean) :])
    if len(dependent):
        place, names = int(dependent[0]) + 1, kernel._input_names
        raise ValueError(
            f"cannot fit: regressor {repr(names[place]) if names else place} adds nothing to the "
            "mean and the regressors before it, once differenced: leave it out"
        )
