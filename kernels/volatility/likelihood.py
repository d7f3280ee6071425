"""Maximum likelihood for GARCH, on the compiled recursion."""

import math
from typing import NamedTuple

import numpy as np

from ..core import fitting
from ..core.checks import Floats
from ..core.kernel import Kernel
from . import distributions, recursion

MOST_PERSISTENT = 1 - 1e-6
_STARTS = ((0.03, 0.96), (0.1, 0.85), (0.2, 0.6), (0.3, 0.1))  # sums of the alphas and the betas
_SHAPE_STARTS = {"t": 8.0, "ged": 1.5}
_ON_BOUND = 1e-7
_MOST_ZEROS = 0.02  # more are prices that did not move, onto which a free shape would collapse


class Estimate(NamedTuple):
    mean: float
    theta: Floats
    shape: float
    initial_variance: float
    loglik: float
    samples: int  # that it is the likelihood of
    stderr: Floats  # of the mean, omega, alpha, gamma, beta and the shape


def estimate(kernel: Kernel, x: Floats, errors: str, mean: float | None) -> Estimate:
    """Fit the model of a `kernel` that does not learn. A `mean` that is given is held.

    The squares and variances before the first row are the mean square of the residuals, as in the
    benchmark of Fiorentini, Calzolari and Panattoni.
    """
    from scipy.optimize import LinearConstraint

    present = ~np.isnan(x)
    centre = float(np.nanmean(x)) if mean is None else mean
    unit = math.sqrt(np.nanmean((x - centre) ** 2))
    scaled = (x - centre) / unit  # so the fit cannot depend on the scale of the returns
    average = np.nanmean(scaled)
    p, q = (kernel._state[name].shape[1] for name in ("squares", "variances"))
    if errors != "normal" and np.mean(x[present] == 0) > _MOST_ZEROS:
        present &= x != 0
    samples = int(present.sum())
    asymmetric = bool(kernel._step.params["asymmetric"][0])

    def presample(shift: float) -> float:
        return float(1 - 2 * shift * average + shift**2)

    def loglik(shift: float, theta: Floats, shape: float) -> float:
        kernel.reset()
        state = kernel._state
        state["mean"], state["theta"], state["needed"] = shift, theta, 0
        state["squares"] = state["variances"] = presample(shift)
        variance = kernel.update_many(scaled, outputs=("variance",))["variance"][present]
        with np.errstate(all="ignore"):
            z = (scaled[present] - shift) / np.sqrt(variance)
            return float(np.sum(distributions.log_density(errors, z, shape) - np.log(variance) / 2))

    # The search runs over the mean, log omega, the weights and 1 / shape, less any that are held.
    free = np.array([mean is None, *[True] * (1 + p + q), errors != "normal"])
    least, most = distributions.SHAPES.get(errors, (1.0, 1.0))
    bounds = np.array([(-1, 1), (-30, 5), *[(0, 1)] * (p + q), (1 / most, 1 / least)])

    def expand(point: Floats) -> tuple[float, Floats, float]:
        whole = np.append(np.zeros(len(free) - 1), math.nan)
        whole[free] = point
        return whole[0], np.append(np.exp(whole[1]), whole[2:-1]), 1 / whole[-1]

    def cost(point: Floats) -> float:
        return -loglik(*expand(point)) / samples

    starts = []
    for arch, garch in _STARTS:
        weights = [arch / p] * p + [garch / max(q, 1)] * q
        start = [0.0, math.log(1 - sum(weights)), *weights, 1 / _SHAPE_STARTS.get(errors, 1.0)]
        starts.append(np.array(start)[free])
    summed = np.array([0, 0, *[1] * (p + q), 0])[free]
    limit = LinearConstraint(summed, ub=MOST_PERSISTENT)
    best = fitting.minimise(cost, sorted(starts, key=cost)[:2], bounds[free].tolist(), limit)
    shift, theta, shape = expand(best)
    theta[1:] *= MOST_PERSISTENT / max(theta[1:].sum(), MOST_PERSISTENT)
    shape = min(max(shape, least), most)

    def by_coefficient(point: Floats) -> float:
        alpha, gamma, beta = np.split(point[2:-1], [p // (1 + asymmetric), p])
        return loglik(point[0], recursion.pack(point[1], alpha, gamma, beta), point[-1])

    point = np.hstack([shift, *recursion.unpack(theta, q, asymmetric), shape])
    weights_inside = theta[1:] > _ON_BOUND
    if asymmetric:  # alpha is on its bound with the weight of a rise, and gamma with that of a fall
        weights_inside[:p] = weights_inside[:p].reshape(-1, 2).T.ravel()
    shape_inside = least + _ON_BOUND < shape < most - 1e-3
    scales = np.hstack([free[0], theta[0], weights_inside, shape if shape_inside else 0.0])
    stderr = fitting.standard_errors(by_coefficient, point, scales)
    stderr[:2] *= unit, unit**2
    return Estimate(
        float(centre + unit * shift),
        np.append(unit**2 * theta[0], theta[1:]),
        float(shape),
        unit**2 * presample(shift),
        by_coefficient(point) - samples * math.log(unit),
        samples,
        stderr,
    )
