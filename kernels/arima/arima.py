"""Seasonal ARIMA: with given coefficients, learning them online, or fitted to a history."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, fitting, least_squares, summary, unused
from ..core.checks import Floats, ParameterError
from ..core.criteria import NAMES as CRITERIA
from ..core.model import Model
from ..core.step import Fields
from . import design, effects, learning, orders, polynomials, theory
from . import filter as recursion
from .likelihood import Likelihood, criteria
from .profile import ProfileLikelihood
from .structure import FACTORS, Structure

_WARM_UP = 20  # errors seen before a model that learns from nothing gives outputs


class ARIMA(Model, name="arima"):
    """Autoregressive integrated moving average, with an optional season and regressors.

        w = (1 - B)^d (1 - B^s)^D (x - Σ coef[i] regressor_i)
        (1 - ar(B)) (1 - seasonal_ar(B^s)) (w - mean) = (1 + ma(B)) (1 + seasonal_ma(B^s)) e

    Args:
        order: (p, d, q): autoregressive lags, differences and moving-average lags.
        seasonal: (P, D, Q, s): the same at multiples of a period of s rows.
        ar: p coefficients, lag 1 first. They must be causal.
        ma: q coefficients. They must be invertible.
        seasonal_ar: P coefficients.
        seasonal_ma: Q coefficients.
        mean: The mean of w, which is a drift if x is differenced. Zero unless given or estimated.
        sigma2: The variance of e. If left out, it is the mean square of the errors so far.
        learn: Whether to estimate all these online, starting from any that are given. If false,
            every coefficient must be given.
        forgetting: The weight of a sample one row older in that estimate, in [0.9, 1].
        intercept: Whether learning and fitting estimate the mean. By default they do unless x is
            differenced.
        regressors: The number of inputs after x, or their names, by which tables are then read.
        coef: A coefficient for each regressor.

    With given coefficients the forecasts and the likelihood are exact, from the first sample and
    through any gaps. Learning takes one Gauss-Newton step on the prediction errors per sample and
    stays causal and invertible. It is approximate: it converges to the batch estimate but does not
    equal it, and `loglik` and `aic` then score the forecasts as they were made.

    Outputs are NaN until the differences are determined, which takes d + D s samples. Learning
    from nothing takes 20 more, and one for the mean. After a gap a row costs the square of the
    number of lags, until the gap's effect has died out.

    `prediction` uses this row's regressors, and a row that lacks one is missing and has no outputs.
    `coef` and the mean are learned by least squares on the filtered rows, which takes a sample for
    each, and `variance` then allows for their error. A row has no outputs if earlier rows cannot
    tell the effect of its regressors, as when a dummy is first switched on.

    >>> model = ARIMA((1, 1, 0), ar=[0.5], sigma2=1.0, learn=False)
    >>> _ = model.update_many([0.0, 8.0, 12.0])
    >>> model.forecast(2)
    Forecast(mean=array([14., 15.]), variance=array([1.  , 3.25]))
    """

    _accuracy = "exact with given or fitted coefficients, approximate when learning"
    _estimated_parameters = (*FACTORS, "coef", "mean", "sigma2")
    _swappable = frozenset({*_estimated_parameters, "learn", "forgetting"})

    def __init__(
        self,
        order: Sequence[int],
        seasonal: Sequence[int] | None = None,
        *,
        ar: ArrayLike | None = None,
        ma: ArrayLike | None = None,
        seasonal_ar: ArrayLike | None = None,
        seasonal_ma: ArrayLike | None = None,
        mean: float | None = None,
        sigma2: float | None = None,
        learn: bool = True,
        forgetting: float = 1.0,
        intercept: bool | None = None,
        regressors: int | Sequence[str] = 0,
        coef: ArrayLike | None = None,
    ) -> None:
        self._structure = structure = Structure.checked(order, seasonal)
        learn = checks.flag("learn", learn)
        intercept = not structure.lost if intercept is None else checks.flag("intercept", intercept)
        given = list(
            zip(FACTORS, (ar, seasonal_ar, ma, seasonal_ma), structure.counts, strict=True)
        )
        coefficients = np.concatenate([_factor(*factor, learn) for factor in given])
        centring = learn and intercept and mean is None
        from_nothing = centring or any(count and value is None for _, value, count in given)
        variance_given = sigma2 is not None
        inputs = design.inputs(regressors)
        self._regressors = count = (inputs if isinstance(inputs, int) else len(inputs)) - 1
        if coef is None and count and not learn:
            raise ParameterError("coef", "is needed when learn is false")
        if coef is not None and np.size(coef) and not count:
            raise ParameterError("coef", "applies to regressors: give their number too")
        effects_state, effects_work = {}, {}
        if count:
            from_nothing |= coef is None
            slopes = np.zeros(count) if coef is None else checks.array("coef", coef, count)
            effects_state = effects.state(structure, slopes, intercept, learn and not from_nothing)
            effects_work = effects.work(count + intercept)
        super().__init__(
            effects.step if count else recursion.step,
            inputs=inputs,
            outputs=("residual", "prediction", "variance", "z"),
            params={
                "learn": learn,
                "intercept": intercept,
                "plain_mean": intercept and not count,  # else it is learned with the regressors
                "forgetting": checks.number("forgetting", forgetting, "[0.9, 1]"),
                **recursion.params(structure),
            },
            state={
                "needed": _WARM_UP * from_nothing,
                "centring": centring,  # whether the mean still waits for its first value
                "mean": 0.0 if mean is None else checks.number("mean", mean, "(-1e100, 1e100)"),
                "variance_given": variance_given,
                "squares": checks.number("sigma2", sigma2, "(0, inf)") if variance_given else 0.0,
                "weight": float(variance_given),  # σ² is squares / weight
                "fitted_samples": 0,
                "stderr": np.full(len(coefficients) + 1, np.nan),  # of that fit; the mean's is last
                **recursion.state(structure, coefficients),
                **learning.state(sum(structure.blocks), len(coefficients)),
                **effects_state,
            },
            work=recursion.work(structure) | learning.work(len(coefficients)) | effects_work,
        )
        if count:
            self._step.expect_absent(effects.step, 0)
        if forgetting != 1 and not learn:
            unused.argument("forgetting", "learn is true")

    @fitting.class_only
    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        order: orders.Orders | None = None,
        seasonal: orders.Orders | None = None,
        *,
        criterion: str = "aic",
        intercept: bool | None = None,
        learn: bool = False,
        forgetting: float = 1.0,
        regressors: ArrayLike | None = None,
        time: Any = None,
    ) -> Self:
        """Fit a history by exact Gaussian maximum likelihood, and return a kernel that has seen it.

        Any of p, q, P and Q may be a list or range; the candidate with the lowest `criterion`
        ("aic", "aicc" or "bic") is returned. With `learn` the kernel goes on learning from there.

        Without `order`, x is differenced until the Dickey-Fuller test finds no unit root, a clear
        drift is kept, and p and q are tried from 0 to 2. No season is looked for.

        `time` gives the dates of x, if it does not hold them itself.

        `regressors` has a row for each row of x; if both have dates, they are matched by those.
        Or x holds them too, and this is their number after its first column, or their names.

        >>> from driftline.kernels import simulation
        >>> x = simulation.arima(ar=[0.7], d=1).sample(2000, seed=1)
        >>> ARIMA.fit(x, order=(range(3), 1, range(2)), criterion="bic")
        ARIMA(order=(1, 1, 0), ar=[0.6...], ...)
        """
        checks.choice("criterion", criterion, *CRITERIA)
        terms: Any = 0
        if regressors is None:
            x = fitting.samples(x, time)
        else:
            x, terms = design.joined(x, regressors, time)
        if order is None:
            if terms:
                raise ParameterError("order", "is needed with regressors")
            order, drifts = orders.suited(x, seasonal)
            intercept = True if drifts and intercept is None else intercept
        candidates = orders.candidates(order, seasonal)
        options: dict[str, Any] = {"learn": checks.flag("learn", learn)}
        options |= {} if intercept is None else {"intercept": intercept}
        options |= {} if forgetting == 1 else {"forgetting": forgetting}
        largest = Structure(*map(max, zip(*candidates, strict=True)))
        options |= {"regressors": terms} if terms else {}
        host = cls(**_orders(largest), intercept=intercept, forgetting=forgetting, regressors=terms)
        return host._best(x, candidates, criterion, options)

    def _fitted(self, x: ArrayLike, time: Any = None) -> Self:
        options = {k: v for k, v in self._arguments.items() if k in _OPTIONS}
        return self._best(x, [self._structure], "aic", options)

    def _best(
        self, x: ArrayLike, candidates: list[Structure], criterion: str, options: dict[str, Any]
    ) -> Self:
        """Fit each candidate, none larger than this model, and build the best with `options`."""
        host, count = self._structure, sum(self._structure.counts)
        intercept = self._step.params["intercept"].item()
        least = host.lost + 2 * (count + intercept + self._regressors) + 3
        zeros: dict[str, Any] = host.split(np.zeros(count))
        kind = Likelihood
        if self._regressors:
            values, kind = design.history(x, least), ProfileLikelihood
            zeros |= {"regressors": options["regressors"], "coef": np.zeros(self._regressors)}
        else:
            values = fitting.history(x, least)
        evaluator = ARIMA(**_orders(host), **zeros, learn=False, intercept=bool(intercept))
        mean = None if intercept else self._step.initial["mean"].item()
        likelihood = kind(evaluator, host, values, mean)
        best = min(map(likelihood.maximise, candidates), key=lambda fit: fit.criteria[criterion])

        found = {
            k: v.tolist() for k, v in best.structure.split(best.coefficients).items() if len(v)
        }
        found |= {"coef": list(best.coef)} if self._regressors else {}
        options = {"mean": best.mean, "sigma2": best.sigma2, **options}
        kernel = type(self)(**_orders(best.structure), **found, **options)
        kernel._state["held"] = True
        kernel.update_many(values, outputs=())
        kernel._state["held"] = False
        kernel._state["fitted_samples"] = kernel._state["samples"]
        errors = likelihood.standard_errors(best)
        kernel._state["stderr"] = errors[: len(best.coefficients) + 1]
        if self._regressors:
            kernel._state["coef_stderr"] = errors[len(best.coefficients) + 1 :]
            kernel._state["patience"] = 0
        return kernel

    def theory(self) -> theory.ARMA:
        """The process that w follows, with the seasons multiplied out."""
        report = self.report()
        coefficients = np.concatenate([report[name] for name in FACTORS], axis=-1)
        ar, ma = self._structure.expand(np.atleast_2d(coefficients)[0])
        return theory.estimated(-ar[1:], ma[1:], report["sigma2"])

    def replace(self, **changes: Any) -> Self:
        if changes.get("learn") is False and self._channels is None:
            report = self.report()  # what was learned stands in for what was first given
            if not math.isnan(report["sigma2"]):
                learned = {name: report[name] for name in (*FACTORS, "mean", "sigma2")}
                if self._regressors:  # the report withholds those of collinear regressors
                    learned |= {name: self._state[name][0].tolist() for name in ("mean", "coef")}
                changes = learned | changes
        other = super().replace(**changes)
        if self._step.params["learn"][0]:
            for state in other._state:
                if state["samples"] > state["fitted_samples"]:
                    other._disown_fit(state)
        return other

    def _disown_fit(self, state: Any) -> None:
        """For a record whose coefficients are no longer those that were fitted."""
        state["stderr"], state["fitted_samples"] = np.nan, 0
        if self._regressors:
            state["coef_stderr"] = np.nan

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        given = self._step.initial[0]
        for state in self._state:
            before = np.append(state["coefficients"], state["mean"])
            for name, values in self._structure.split(state["coefficients"]).items():
                if name in changes:
                    values[:] = self._structure.split(given["coefficients"])[name]
            if self._regressors:
                effects.carry_over(self._structure, state, given, changes)
            elif "mean" in changes:
                state["lags"][: self._structure.blocks[0]] += state["mean"] - given["mean"]
                state["mean"], state["centring"] = given["mean"], given["centring"]
            if changes.get("sigma2") is not None:
                state["weight"] = max(state["weight"], 1.0)
                state["squares"] = given["squares"] * state["weight"]
            if "sigma2" in changes:
                state["variance_given"] = given["variance_given"]
            if not given["needed"]:
                state["needed"] = state["centring"] = 0
            if not state["rows"]:
                state["covariance"] = self._structure.covariance(state["coefficients"])
            if (before != np.append(state["coefficients"], state["mean"])).any():
                self._disown_fit(state)

    def _summary_sheet(self, report: dict[str, Any]) -> summary.Sheet:
        params, state = self._step.params[0], self._state[0]
        names = [*FACTORS, "mean"] if params["intercept"] or state["mean"] else [*FACTORS]
        estimates, figures = summary.estimates(report, names), summary.figures(report)
        if self._regressors:
            slopes = summary.estimates(report, ["coef"])
            labels = self._input_names[1:] or [one.name for one in slopes]
            estimates += [one._replace(name=n) for one, n in zip(slopes, labels, strict=True)]
        has_learned = params["learn"] and state["samples"] != state["fitted_samples"]
        if state["fitted_samples"] and not has_learned:
            return summary.Sheet(estimates, figures)
        note = summary.LEARNING if params["learn"] else summary.NOT_FITTED
        return summary.Sheet(estimates, summary.without_likelihood(figures), [note])

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        known = math.nan if state.needed else 1.0
        sigma2, stderr = known * state.squares / state.weight, state.stderr
        if params.learn and state.samples > state.fitted_samples:
            stderr = known * self._running_stderr(params, state, sigma2)
        fixed = state.variance_given and not params.learn
        scale = sigma2 if fixed else known * state.sum_squares / state.samples
        estimated = len(state.coefficients) + params.intercept + self._regressors + 1
        return {
            "n": state.samples,
            **self._structure.split(known * state.coefficients),
            "mean": known * state.mean,
            "sigma2": sigma2,
            **{f"{k}_stderr": v for k, v in self._structure.split(stderr[:-1]).items()},
            "mean_stderr": stderr[-1],
            **(effects.describe(params, state, sigma2) if self._regressors else {}),
            **criteria(state.samples, state.sum_squares, state.sum_logs, scale, estimated),
            "restarts": state.restarts,
        }

    def _running_stderr(self, params: Fields, state: Fields, sigma2: float) -> Floats:
        share = state.weight_squares / state.weight
        variances = np.diag(least_squares.unscaled_covariance(state.information)) * share
        ar, ma = self._structure.expand(state.coefficients)
        of_mean = sigma2 * (ma.sum() / ar.sum()) ** 2 * share / state.weight
        errors: Floats = np.sqrt(np.append(variances, of_mean if params.intercept else np.nan))
        return errors


_OPTIONS = ("learn", "forgetting", "intercept", "regressors")


def _factor(name: str, value: ArrayLike | None, count: int, learn: bool) -> Floats:
    if value is None:
        if count and not learn:
            raise ParameterError(name, "is needed when learn is false")
        return np.zeros(count)
    coefficients = checks.array(name, value, count)
    if not polynomials.is_stable(FACTORS[name], coefficients):
        kind = "causal" if name.endswith("ar") else "invertible"
        raise ParameterError(name, f"must be {kind}, with every root beyond 1, not {value!r}")
    return coefficients


def _orders(structure: Structure) -> dict[str, Any]:
    seasonal = {"seasonal": structure[3:]} if any(structure[3:6]) else {}
    return {"order": structure[:3], **seasonal}
