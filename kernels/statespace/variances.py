"""Maximum likelihood for the noise variances of a Kalman filter, on the compiled filter."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import fitting
from ..core.checks import Floats
from ..core.kernel import Kernel

Places = dict[str, tuple[str, tuple[int, ...]]]
"""For each of a builder's variances: the matrix that holds it, and its index there."""

_REACH = 60.0  # how far the logarithm of a variance may go from its start
_COARSE = np.arange(-24.0, 9.0, 2.0)  # on a log scale a search cannot climb out of near zero
_NEGLIGIBLE = 1e-6  # of the log-likelihood


def named(places: Places, Q: Floats, R: Floats) -> dict[str, Any]:
    """The noise of a model, under the names of the arguments that would build it."""
    if not places:
        return {"Q": Q[0], "R": R}
    return {name: (Q if matrix == "Q" else R)[at] for name, (matrix, at) in places.items()}


def as_arguments(places: Places, Q: Floats, R: Floats) -> dict[str, Any]:
    found = named(places, Q, R)
    return {name: float(value) for name, value in found.items()} if places else found


def estimate(
    model: Kernel, places: Places, x: ArrayLike, time: Any
) -> tuple[dict[str, Any], Floats, int]:
    """For a new model: the fitted arguments, their standard errors, and how many were free."""
    kernel = model.copy()
    Q, R = kernel._state["Q"][0].copy(), kernel._state["R"][0].copy()
    size, inputs = Q.shape[1], len(R)
    given = np.array([*named(places, Q, R).values()] if places else [*np.diag(Q[0]), *np.diag(R)])
    free = given > 0
    if not free.any():
        raise ValueError("cannot fit: every variance of this model is zero, and zeros stay zero")
    values = fitting.history(x, size + 2 * int(free.sum()) + 1, inputs)
    present = np.count_nonzero(~np.isnan(values))
    # A builder's Q and R are linear in its variances.
    units = [model.replace(**{k: float(k == name) for k in places})._state[0] for name in places]

    def matrices(variances: Floats) -> list[Floats]:
        if places:
            return [np.tensordot(variances, [unit[name] for unit in units], 1) for name in "QR"]
        states, errors = np.split(np.sqrt(variances / np.where(free, given, 1.0)), [size])
        return [Q * np.outer(states, states), R * np.outer(errors, errors)]

    def loglik(variances: Floats) -> float:
        if (variances < 0).any():
            return math.nan
        Kernel.reset(kernel)
        kernel._state["Q"], kernel._state["R"] = matrices(variances)
        kernel.update_many(values, time, outputs=())
        return math.nan if kernel._state["restarts"][0] else float(kernel._state["loglik"][0])

    # Rescaling every variance leaves the predictions much as they were, so one pass sets the scale.
    start = _starting_ratios(kernel, places, time) * free if places else given / given.max()
    kernel._state["Q"], kernel._state["R"] = matrices(start)
    out = kernel.update_many(values, time)
    errors = np.concatenate([out[name] for name in out if name.partition("_")[0] == "residual"])
    scores = np.concatenate([out[name] for name in out if name.partition("_")[0] == "z"])
    if np.isnan(scores).all():
        raise ValueError("cannot fit: the history never determines the state of this model")
    fitting.require_noise(errors, values)
    start = start * np.nanmean(scores**2)
    base = loglik(start)

    def expand(point: Floats) -> Floats:
        variances = start.copy()
        variances[free] *= np.exp(point)
        return variances

    def cost(point: Floats) -> float:
        return (base - loglik(expand(point))) / present

    point, bounds = np.zeros(free.sum()), [(-_REACH, _REACH)] * free.sum()
    for _ in range(3):
        point = before = fitting.minimise(cost, [point], bounds)
        for axis in np.eye(len(point)):
            tries = [point, *(point + (value - point) * axis for value in _COARSE)]
            costs = np.array([cost(candidate) for candidate in tries])
            if np.nanmin(costs) < costs[0] - _NEGLIGIBLE / present:
                point = tries[np.nanargmin(costs)]
        if point is before:
            break
    best = expand(point)
    # One that could as well be zero is on its bound, and has no standard error.
    inside = [
        not loglik(best * keep) > loglik(best) - 1e3 * _NEGLIGIBLE for keep in 1 - np.eye(len(best))
    ]
    stderr = fitting.standard_errors(loglik, best, best * inside)
    return as_arguments(places, *matrices(best)), stderr, int(free.sum())


def _starting_ratios(kernel: Kernel, places: Places, time: Any) -> Floats:
    """Variances that each add about 1 to the variance of a sample, over a typical row."""
    elapsed = kernel._step.params["dt"].item()
    if time is not None and time.max() > time.min():
        elapsed = float((time.max() - time.min()) / np.timedelta64(1, "s")) / (len(time) - 1)
    # State i is the i-th derivative of what is observed.
    return np.array([elapsed ** -(2 * at[1] + 1) if m == "Q" else 1.0 for m, at in places.values()])
