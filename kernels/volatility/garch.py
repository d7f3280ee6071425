"""GARCH conditional variance, with given parameters or learning them online."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks
from ..core.checks import Floats, ParameterError
from ..core.history import push
from ..core.model import Model, publish
from ..core.step import Fields
from ..native.intrinsics import fma, rarely
from . import quasi_likelihood
from .quasi_likelihood import OMEGA

_WARM_UP = 20  # non-zero returns that set the starting variance


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    square = row.x * row.x
    if rarely(state.needed > 0):
        _warm_up(params, state, square)
    else:
        variance = _next_variance(state)
        publish(out, row.x, 0.0, variance)
        if params.learn:
            quasi_likelihood.learn(row, params, state, square, variance)
        if rarely(math.isnan(square)):
            square = variance
        push(state.squares, square)
        push(state.variances, variance)
    if not state.needed:
        out.next_variance = _next_variance(state)


def _next_variance(state: Fields) -> float:
    p, q = len(state.squares), len(state.variances)
    variance: float = state.theta[OMEGA]
    for i in range(p):
        variance = fma(state.theta[1 + i], state.squares[i], variance)
    for back in range(1, q + 1):  # the latest variance last: it alone is on the critical path
        variance = fma(state.theta[1 + p + q - back], state.variances[q - back], variance)
    return variance


def _warm_up(params: Fields, state: Fields, square: float) -> None:
    if math.isnan(square):
        return
    state.samples += 1
    state.mean_square += (square - state.mean_square) / state.samples
    state.needed -= square > quasi_likelihood.TINY
    if state.needed == 0:
        for _ in range(max(len(state.squares), len(state.variances))):
            push(state.squares, state.mean_square)
            push(state.variances, state.mean_square)
        if math.isnan(state.theta[OMEGA]):
            state.theta[OMEGA] = state.mean_square * (
                1.0 - quasi_likelihood.persistence(state.theta)
            )


class GARCH(Model, name="garch"):
    """Conditional variance of zero-mean returns, such as the residuals of an `AR`.

        variance[t] = omega + Σ alpha[i] x[t-1-i]² + Σ beta[j] variance[t-1-j]

    Args:
        p: The number of lagged squared returns.
        q: The number of lagged variances.
        omega: The constant, in squared units of the input.
        alpha: A number, or p of them.
        beta: A number, or q of them.
        learn: Whether to estimate the parameters online, starting from any that are given. They
            always stay positive and stationary. If false, all must be given.
        forgetting: The weight of a return one row older in that estimate, in (0, 1].
        initial_variance: The variance and squared return before the first row.

    Learning takes one Gauss-Newton step on the Gaussian quasi-likelihood per return. It is
    approximate: it converges to the batch estimate but does not equal it. It pauses after 50 zero
    returns in a row, and counts a return beyond 30 deviations as one at 30.

    The starting variance is `initial_variance`, else the long-run variance of given parameters,
    else the mean square of the returns up to the 20th that is not zero, with NaN outputs until
    then. A missing return is replaced by its expected square, and teaches nothing.

    >>> garch = GARCH(omega=0.1, alpha=0.1, beta=0.8, learn=False)
    >>> garch.update_many([3.0, 0.0])["variance"].round(6)
    array([1. , 1.8])
    """

    def __init__(
        self,
        p: int = 1,
        q: int = 1,
        omega: float | None = None,
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        learn: bool = True,
        forgetting: float = 1.0,
        initial_variance: float | None = None,
    ) -> None:
        p, q = checks.whole("p", p, most=50), checks.whole("q", q, least=0, most=50)
        if not checks.flag("learn", learn):
            for name, value in {"omega": omega, "alpha": alpha, "beta": beta if q else ()}.items():
                if value is None:
                    raise ParameterError(name, "is needed when learn is false")
        alphas = _weights("alpha", alpha, p, 0.05 if q else 0.3)
        betas = _weights("beta", beta, q, max(0.95 - alphas.sum(), 0.0))
        if alpha is None and beta is not None:
            alphas = np.minimum(alphas, (1 - betas.sum()) / (2 * p))
        persistence = alphas.sum() + betas.sum()
        if persistence > 1 + 1e-12 or (learn and persistence >= 1):
            bound = "less than 1 to learn" if learn else "at most 1"
            raise ParameterError("alpha", f"and beta must sum to {bound}, not {persistence:.6g}")

        start = math.nan
        constant = math.nan
        if omega is not None:
            constant = checks.number("omega", omega, "(0, inf)" if learn else "[0, inf)")
            if constant > 0 and persistence < 1 - 1e-12:
                start = constant / (1 - persistence)
        if initial_variance is not None:
            start = checks.number("initial_variance", initial_variance, "(0, inf)")
            constant = start * (1 - persistence) if omega is None else constant
        size = 1 + p + q
        super().__init__(
            _step,
            outputs=("variance", "next_variance", "prediction", "residual", "z"),
            params={
                "learn": learn,
                "forgetting": checks.number("forgetting", forgetting, "[0.9, 1]"),
            },
            state={
                "needed": _WARM_UP * math.isnan(start),
                "samples": 0,
                "mean_square": 0.0,
                "theta": np.concatenate([[constant], alphas, betas]),
                "squares": np.full(p, start),
                "variances": np.full(q, start),
                **quasi_likelihood.state(size, q),
            },
            work=quasi_likelihood.work(size),
        )

    _accuracy = "exact with given parameters, approximate when learning"
    _swappable = frozenset({"learn", "omega", "alpha", "beta", "forgetting"})

    def replace(self, **changes: Any) -> "GARCH":
        if self._channels is None and not self._state["needed"].any():
            report = self.report()  # what was learned stands in for what was first given
            learned = {name: report[name] for name in ("omega", "alpha", "beta")}
            changes = learned | changes
        return super().replace(**changes)

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        p = self._state["squares"].shape[1]
        places = {"omega": slice(1), "alpha": slice(1, 1 + p), "beta": slice(1 + p, None)}
        for name in places.keys() & changes.keys():
            self._state["theta"][:, places[name]] = self._step.initial["theta"][:, places[name]]

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        theta = state.theta * (math.nan if state.needed and params.learn else 1.0)
        alpha, beta = np.split(theta[1:], [len(state.squares)])
        persistence = theta[1:].sum()
        return {
            "omega": theta[OMEGA],
            "alpha": alpha[0] if len(alpha) == 1 else alpha,
            "beta": beta[0] if len(beta) == 1 else beta,
            "persistence": persistence,
            "long_run_variance": theta[OMEGA] / (1 - persistence) if persistence < 1 else math.nan,
            "next_variance": math.nan if state.needed else _next_variance(state),
        }


def _weights(name: str, value: ArrayLike | None, count: int, default_sum: float) -> Floats:
    if value is None:
        return np.full(count, default_sum / max(count, 1))
    weights = checks.array(name, value, count)
    if (weights < 0).any():
        raise ParameterError(name, f"must not be negative, not {value!r}")
    return weights
