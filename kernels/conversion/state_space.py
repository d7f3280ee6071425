"""A statsmodels state-space result as a Kalman filter that starts from its last predicted state."""

import math
import warnings
from typing import Any

import numpy as np

from ..core.checks import Floats
from ..statespace.kalman import Kalman

_MATRICES = ("design", "transition", "selection", "state_cov", "obs_cov")
_HIGHEST_DEGREE = 3
_STEPS_CHECKED = 5


def from_state_space(result: Any) -> Kalman:
    filtered = result.filter_results
    _require_supported(result.model, filtered)
    H, F, selection, noise, R = (getattr(filtered, name)[:, :, -1] for name in _MATRICES)
    mean, covariance = filtered.predicted_state[:, -1], filtered.predicted_state_cov[:, :, -1]

    # `Kalman` has no intercepts, so further states hold the powers of time: 1, t, t² and so on.
    trend = _polynomial(np.vstack(_intercepts(filtered)))
    size, powers = len(F), trend.shape[1]
    tick = np.array([[math.comb(i, j) for j in range(powers)] for i in range(powers)], np.float64)
    kernel = Kalman(
        F=np.block([[F, trend[:size]], [np.zeros((powers, size)), tick.reshape(powers, powers)]]),
        H=np.hstack([H, trend[size:]]),
        Q=np.pad(selection @ noise @ selection.T, (0, powers)),
        R=np.array(R),
        x0=np.append(mean, np.eye(1, powers)),
        P0=np.pad(_semi_definite(covariance), (0, powers)),
    )
    _require_agreement(kernel, result)
    return kernel


def _require_supported(model: Any, filtered: Any) -> None:
    if getattr(model, "simple_differencing", False) and _lost(model):
        raise ValueError("with simple_differencing it knows only the differences; fit without that")
    for name in _MATRICES:
        if np.ptp(getattr(filtered, name), axis=-1).any():
            raise ValueError(f"its {name} matrix varies with time")
    if filtered.predicted_state is None or filtered.predicted_state_cov is None:
        raise ValueError("it kept no state; fit it without low_memory")
    if filtered.nobs_diffuse and filtered.predicted_diffuse_state_cov[:, :, -1].any():
        raise ValueError("the history is too short to determine its diffuse state")


def _lost(model: Any) -> int:
    return int(model.orig_k_diff + model.orig_k_seasonal_diff)


def _intercepts(filtered: Any) -> list[Floats]:
    pair = filtered.state_intercept, filtered.obs_intercept
    rows = max(one.shape[1] for one in pair)
    return [np.broadcast_to(one, (len(one), rows)) for one in pair]


def _polynomial(intercepts: Floats) -> Floats:
    """Each intercept's coefficients in the rows since the history ended, constant term first."""
    if not np.isfinite(intercepts).all():
        raise ValueError("its trend is not known at the end of the history")
    if not np.ptp(intercepts, axis=1).any():
        return intercepts[:, : int(intercepts.any())]
    rows = intercepts.shape[1]
    for degree in range(1, min(_HIGHEST_DEGREE, rows - 2) + 1):
        basis = np.vander(np.arange(-rows, 0) / rows, degree + 1, increasing=True)
        weights = np.linalg.lstsq(basis, intercepts.T)[0]
        if (abs(basis @ weights - intercepts.T) <= 1e-12 * abs(intercepts).max(axis=1)).all():
            coefficients: Floats = weights.T / float(rows) ** np.arange(degree + 1)
            return coefficients
    raise ValueError(
        f"its intercept is not a polynomial in time of degree {_HIGHEST_DEGREE} or less"
    )


def _semi_definite(covariance: Floats) -> Floats:
    """An unfactored filter leaves variances that should be zero a rounding error below it."""
    values, vectors = np.linalg.eigh((covariance + covariance.T) / 2)
    root: Floats = vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T


def _require_agreement(kernel: Kalman, result: Any) -> None:
    """Refuse a model whose forecasts the kernel does not reproduce.

    A model may do more than its matrices say, such as standardise its data.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the index of a forecast, which is not used
        theirs = result.get_prediction(
            result.nobs, result.nobs + _STEPS_CHECKED - 1, index=range(_STEPS_CHECKED)
        )
    ours = kernel.forecast(_STEPS_CHECKED)
    mean = np.asarray(theirs.predicted_mean).reshape(ours.mean.shape)
    if not (abs(ours.mean - mean) <= 1e-8 * (abs(mean) + np.sqrt(ours.variance))).all():
        raise ValueError("its forecasts do not follow from its state-space matrices alone")
