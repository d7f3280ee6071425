"""GARCH conditional variance: with given parameters, learning them online, or fitted."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, criteria, fitting, many, summary, unused, zones
from ..core.checks import Floats, ParameterError
from ..core.model import Model
from ..core.step import Fields
from . import distributions, generalised, likelihood, quasi_likelihood, recursion, seasonal

_WARM_UP = 20  # non-zero returns that set the starting variance
_STARTING_DEGREES = 10.0
_COEFFICIENTS = ("omega", "alpha", "gamma", "beta")
_ESTIMATES = ("mean", *_COEFFICIENTS, "shape")


class GARCH(Model, name="garch"):
    """Conditional variance of returns, with their value at risk and expected shortfall.

        e[t] = x[t] - mean
        variance[t] = omega + Σ (alpha[i] + gamma[i] (e[t-1-i] < 0)) e[t-1-i]²
                            + Σ beta[j] variance[t-1-j]

    Args:
        p: The number of lagged squared returns.
        q: The number of lagged variances.
        omega: The constant, in squared units of the input.
        alpha: A number, or p of them.
        beta: A number, or q of them.
        learn: Whether to estimate the parameters online, starting from any that are given. They
            always stay positive and stationary. If false, all must be given.
        forgetting: The weight of a return one row older in that estimate, in [0.9, 1].
        initial_variance: The variance and squared return before the first row.
        mean: The mean return.
        intercept: Whether learning and fitting estimate the mean.
        asymmetric: Whether a fall has its own weight (the GJR model). Giving gamma implies it.
        gamma: What a fall adds to alpha: a number, or p of them.
        errors: "normal", "t" (Student) or "ged" (generalised error), scaled to unit variance.
        shape: The degrees of freedom of "t", in [2.05, 500], or the exponent of "ged", in
            [0.5, 10].
        learn_shape: Whether learning moves the shape too. By default it does, except that an
            exponent that is given is held.
        risk_level: The probability of a loss beyond the value at risk.
        pattern: Whether to learn how the size of a return depends on the time of day, and on the
            time since the row before. The recursion then runs on returns divided by that size, the
            output `pattern` is the time of day's factor, and a fit takes no notice of either.
        time_zone: The zone of that day, such as "America/New_York"; by default that of the stamps.

    `value_at_risk` and `expected_shortfall` are forecasts made before the row is seen, and losses
    count as positive: the row breaches the first if x < -value_at_risk, and the second is the mean
    loss when it does. `sigma2` in the report is the `long_run_variance` of e.

    Learning takes one Gauss-Newton step per return, on the likelihood of the errors, or on the
    Gaussian one if an exponent is held. It is approximate: it converges to the batch estimate but
    does not equal it. It pauses after 50 zero returns in a row, and counts a return beyond 30
    deviations as one at 30. On the other two likelihoods it learns nothing from a return of exactly
    zero, so on ticks the variance is that of a return given that the price moves, and the value at
    risk errs high.

    The starting variance is `initial_variance`, else the long-run variance of given parameters,
    else the mean square of the returns up to the 20th that is not zero, with NaN outputs until
    then. A missing return is replaced by its expected square, and teaches nothing.

    >>> garch = GARCH(omega=0.1, alpha=0.1, beta=0.8, learn=False)
    >>> out = garch.update_many([3.0, 0.0])
    >>> out["variance"].round(6), out["value_at_risk"].round(3)
    (array([1. , 1.8]), array([2.326, 3.121]))
    """

    _accuracy = "exact with given or fitted parameters, approximate when learning"
    _is_reusable = True
    _estimated_parameters = _ESTIMATES
    _swappable = frozenset({"learn", "learn_shape", "forgetting", "risk_level", *_ESTIMATES})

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
        *,
        mean: float = 0.0,
        intercept: bool = False,
        asymmetric: bool = False,
        gamma: ArrayLike | None = None,
        errors: str = "normal",
        shape: float | None = None,
        risk_level: float = 0.01,
        pattern: bool = False,
        time_zone: str | None = None,
        learn_shape: bool | None = None,
    ) -> None:
        p, q = checks.whole("p", p, most=50), checks.whole("q", q, least=0, most=50)
        asymmetric = checks.flag("asymmetric", asymmetric) or gamma is not None
        self._errors = checks.choice("errors", errors, "normal", *distributions.SHAPES)
        if not checks.flag("learn", learn):
            values = omega, alpha, gamma if asymmetric else (), beta if q else ()
            for name, value in zip(_COEFFICIENTS, values, strict=True):
                if value is None:
                    raise ParameterError(name, "is needed when learn is false")
        theta = _starting_weights(p, q, alpha, gamma, beta, asymmetric)
        persistence = float(np.add.reduce(theta[1:]))
        if persistence > 1 + 1e-12 or (learn and persistence >= 1):
            bound = "less than 1 to learn" if learn else "at most 1"
            others = "and beta and half of gamma" if asymmetric else "and beta"
            raise ParameterError("alpha", f"{others} must sum to {bound}, not {persistence:.6g}")

        start = math.nan
        if omega is not None:
            theta[0] = checks.number("omega", omega, "(0, inf)" if learn else "[0, inf)")
            if theta[0] > 0 and persistence < 1 - 1e-12:
                start = theta[0] / (1 - persistence)
        if initial_variance is not None:
            start = checks.number("initial_variance", initial_variance, "(0, inf)")
            theta[0] = start * (1 - persistence) if omega is None else theta[0]
        risk_level = checks.number("risk_level", risk_level, "[1e-6, 0.25]")
        if learn_shape is None:
            learn_shape = errors != "ged" or shape is None
        self._learns_shape = checks.flag("learn_shape", learn_shape)
        if errors != "normal" and shape is None and not learn_shape:
            raise ParameterError("shape", "is needed when learn_shape is false")
        self._has_pattern = checks.flag("pattern", pattern)
        blank_state, work = _blanks(len(theta), q)
        super().__init__(
            seasonal.step if pattern else recursion.step,
            outputs=(
                *("variance", "next_variance", "prediction", "residual", "z"),
                *("value_at_risk", "expected_shortfall"),
                *(["pattern"] if pattern else []),
            ),
            params={
                "learn": learn,
                "forgetting": checks.number("forgetting", forgetting, "[0.9, 1]"),
                "intercept": checks.flag("intercept", intercept),
                "asymmetric": asymmetric,
                "student": errors == "t",
                "generalised": errors == "ged" and learn_shape,
                "learn_shape": learn_shape,
                **distributions.tail_params(errors, risk_level),
                **(zones.params(time_zone) if pattern else {}),
            },
            state={
                "needed": _WARM_UP * math.isnan(start),
                "samples": 0,
                "mean_square": 0.0,
                "mean": checks.number("mean", mean, "(-1e100, 1e100)"),
                "theta": theta,
                "shape": _starting_shape(errors, shape, learn),
                "squares": np.array([start] * (p * (1 + asymmetric))),
                "variances": np.array([start] * q),
                **blank_state,
                **(seasonal.state() if pattern else {}),
                "fitted_samples": 0,
            },
            work=work,
            time="optional" if pattern else "ignored",
        )
        if forgetting != 1 and not learn:
            unused.argument("forgetting", "learn is true")
        if time_zone is not None and not pattern:
            unused.argument("time_zone", "pattern is true")

    @fitting.class_only
    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        p: int = 1,
        q: int = 1,
        *,
        intercept: bool = True,
        asymmetric: bool = False,
        errors: str = "normal",
        learn: bool = False,
        forgetting: float = 1.0,
        risk_level: float = 0.01,
        time: Any = None,
    ) -> Self:
        """Fit a history by maximum likelihood, and return a kernel that has seen it.

        The report gains the history's `loglik` and criteria, and standard errors from the curvature
        of that likelihood; `n` counts its returns. With `learn` the kernel goes on learning from
        there, and they are NaN once it has moved. If over 2% of the returns are exactly zero, "t"
        and "ged" leave those out. `time` gives the dates of x, if it does not hold them itself.

        >>> from driftline.kernels import simulation
        >>> x = simulation.garch(omega=0.1, alpha=0.2, beta=0.7).sample(20_000, seed=1)
        >>> report = GARCH.fit(x).report()
        >>> round(report["alpha"], 1), round(report["beta"], 1)
        (0.2, 0.7)
        """
        model: dict[str, Any] = {"p": p, "q": q, "intercept": intercept, "errors": errors}
        model |= {"asymmetric": asymmetric, "forgetting": forgetting, "risk_level": risk_level}
        return cls(**model)._refit(
            fitting.samples(x, time, skip_holidays=True), checks.flag("learn", learn)
        )

    def _fitted(self, x: ArrayLike, time: Any = None) -> Self:
        return self._refit(x, bool(self._step.params["learn"][0]))

    def _refit(self, x: ArrayLike, learn: bool) -> Self:
        params, initial = self._step.params[0], self._step.initial[0]
        q, asymmetric = len(initial["variances"]), bool(params["asymmetric"])
        values = fitting.history(x, least=5 * (len(initial["theta"]) + 1))
        _, alpha, gamma, beta = recursion.unpack(initial["theta"], q, asymmetric)
        evaluator = GARCH(
            len(alpha), q, 1.0, alpha, beta, False, gamma=gamma if asymmetric else None
        )
        mean = None if params["intercept"] else float(initial["mean"])
        best = likelihood.estimate(evaluator, values, self._errors, mean)

        found = self._as_arguments(best.mean, best.theta, best.shape)
        found |= {"initial_variance": best.initial_variance, "learn": learn}
        kernel = type(self)(**self._arguments | found)
        state = kernel._state
        state["held"] = True
        kernel.update_many(values, outputs=("variance",))
        state["held"], state["fitted_at"] = False, state["learned"]
        state["loglik"], state["stderr"] = best.loglik, best.stderr
        state["fitted_samples"] = best.samples
        return kernel

    def _as_arguments(self, mean: float, theta: Floats, shape: float) -> dict[str, Any]:
        q, asymmetric = self._state["variances"].shape[1], self._step.params["asymmetric"][0]
        omega, *weights = recursion.unpack(theta, q, asymmetric)
        found: dict[str, Any] = {"mean": float(mean), "omega": float(omega)}
        for name, values in zip(_COEFFICIENTS[1:], weights, strict=True):
            found |= {name: np.squeeze(values).tolist()} if np.size(values) else {}
        found |= {} if math.isnan(shape) else {"shape": float(shape)}
        if self._errors == "ged" and self._learns_shape:
            found["learn_shape"] = True  # or the exponent, now that it is given, would be held
        return found

    def replace(self, **changes: Any) -> Self:
        state = self._state[0]
        if self._channels is None and not state["needed"]:
            # What was learned stands in for what was first given.
            changes = self._as_arguments(state["mean"], state["theta"], state["shape"]) | changes
        return super().replace(**changes)

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        given = self._step.initial[0]
        q, asymmetric = len(given["variances"]), self._step.params["asymmetric"][0]
        for state in self._state:
            before = np.hstack([state["mean"], state["theta"], state["shape"]])
            pairs = (recursion.unpack(record["theta"], q, asymmetric) for record in (state, given))
            mixed: list[Any] = [
                new if name in changes else old
                for name, old, new in zip(_COEFFICIENTS, *pairs, strict=True)
            ]
            state["theta"] = recursion.pack(*mixed)
            for name in changes.keys() & {"mean", "shape"}:
                state[name] = given[name]
            after = np.hstack([state["mean"], state["theta"], state["shape"]])
            if not np.allclose(before, after, rtol=1e-12, atol=0, equal_nan=True):
                state["loglik"] = state["stderr"] = np.nan

    def _summary_sheet(self, report: dict[str, Any]) -> summary.Sheet:
        params = self._step.params[0]
        names = [name for name in _ESTIMATES[1:] if name in report]
        estimates = summary.estimates(
            report, ["mean"] if params["intercept"] or report["mean"] else []
        )
        estimates += summary.estimates(report, names, tested=False)
        note = f"Standard errors assume that the errors are {self._errors}, and are not robust."
        if math.isnan(report["loglik"]):
            note = summary.LEARNING if params["learn"] else summary.NOT_FITTED
        figures = summary.figures(report, "persistence", "next_variance")
        return summary.Sheet(estimates, figures, [note])

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        known = many.pick(state.needed * params.learn == 0, 1.0)
        theta = known * state.theta
        coefficients = recursion.unpack(theta, len(state.variances), params.asymmetric)
        estimates: list[Any] = [known * state.mean, *coefficients, known * state.shape]
        as_fitted = many.pick(state.learned == state.fitted_at, 1.0)
        absent = {"gamma": not params.asymmetric, "shape": self._errors == "normal"}
        found, errors, stderr = {}, {}, as_fitted * state.stderr
        for name, value in zip(_ESTIMATES, estimates, strict=True):
            values = value if value.ndim == theta.ndim else value[None]
            error, stderr = stderr[: len(values)], stderr[len(values) :]
            if not absent.get(name):
                found[name], errors[f"{name}_stderr"] = (
                    (values[0], error[0]) if len(values) == 1 else (values, error)
                )
        persistence = many.total(theta[1:])
        reverts = persistence < likelihood.MOST_PERSISTENT - 1e-9  # a fit on that bound does not
        scale = np.square(state.pattern) if self._has_pattern else 1.0
        long_run_variance = many.pick(reverts, theta[0] / (1 - persistence))
        loglik = as_fitted * state.loglik
        # A fit that was stored without its count still has its likelihood.
        is_fitted = ~np.isnan(loglik) & (state.fitted_samples > 0)
        samples = many.pick(is_fitted, state.fitted_samples, state.rows - state.missing)
        estimated = len(theta) + params.intercept + (self._errors != "normal")
        report = {
            **found,
            **errors,
            "persistence": persistence,
            "long_run_variance": long_run_variance,
            "next_variance": many.pick(state.needed == 0, scale * recursion.next_variance(state)),
            **criteria.penalised(many.pick(is_fitted, loglik), samples, estimated),
            "loglik": loglik,
            "n": samples,
            "sigma2": long_run_variance,
        }
        if self._has_pattern:
            report |= {"pattern": state.pattern, "wait_power": state.wait_power}
        return report


@lru_cache(32)
def _blanks(size: int, q: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The state that no parameter's value decides, and the work. A kernel copies them."""
    of_fit = {
        "fitted_at": 0,  # the count of returns learned from, at the last fit
        "loglik": math.nan,
        "stderr": np.full(size + 2, np.nan),
    }
    return quasi_likelihood.state(size, q) | of_fit, quasi_likelihood.work(size)


def _starting_weights(
    p: int,
    q: int,
    alpha: ArrayLike | None,
    gamma: ArrayLike | None,
    beta: ArrayLike | None,
    asymmetric: bool,
) -> Floats:
    """`theta` with omega unknown. Weights that are not given leave room for those that are."""
    gammas = np.zeros(p * asymmetric) if gamma is None else checks.array("gamma", gamma, p)
    alphas = _weights("alpha", alpha, p, 0.05 if q else 0.3)
    room = max(0.95 - alphas.sum() - gammas.sum() / 2, 0.0) if beta is None else 0.0
    betas = _weights("beta", beta, q, room)
    if alpha is None and beta is not None:
        alphas = np.minimum(alphas, max(1 - betas.sum() - gammas.sum() / 2, 0.0) / (2 * p))
    theta = recursion.pack(math.nan, alphas, gammas, betas)
    if min(theta[1:].tolist()) < 0:
        raise ParameterError("gamma", f"must be at least -alpha, not {gamma!r}")
    return theta


def _weights(name: str, value: ArrayLike | None, count: int, default_sum: float) -> Floats:
    if value is None:
        return np.full(count, default_sum / max(count, 1))
    weights = checks.array(name, value, count)
    if min(weights.tolist(), default=0) < 0:
        raise ParameterError(name, f"must not be negative, not {value!r}")
    return weights


def _starting_shape(errors: str, shape: float | None, learn: bool) -> float:
    if shape is not None:
        if errors == "normal":
            raise ParameterError("shape", "applies only when errors is 't' or 'ged'")
        return checks.number("shape", shape, str(list(distributions.SHAPES[errors])))
    if errors != "normal" and not learn:
        raise ParameterError("shape", "is needed when learn is false")
    return {"t": _STARTING_DEGREES, "ged": generalised.START}.get(errors, math.nan)
