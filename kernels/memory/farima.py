"""Forecasts of a series with long memory."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arima import polynomials
from ..arima.likelihood import criteria
from ..arima.polynomials import AUTOREGRESSIVE, MOVING_AVERAGE
from ..core import checks, fitting, summary
from ..core.checks import Floats, ParameterError
from ..core.model import Model
from ..core.step import Fields
from . import filter as recursion
from . import mixture

_MOST_LAGS = 12
_LEAST_D, _MOST_STATIONARY_D, _MOST_D = -0.499, 0.499, 1.25  # of a fit
_WIDEST = 4.0  # bounds the search at reflections of tanh(4), which is 0.9993


class FARIMA(Model, name="farima"):
    """Fractionally integrated ARMA, whose memory fades as a power of the lag: H = d + 1/2.

        (1 - ar(B)) (1 - B)^d (x - mean) = (1 + ma(B)) e

    Args:
        d: The order of integration, above -0.5 and up to 1.25. Below 0.5, x is stationary.
        ar: Autoregressive coefficients, lag 1 first. They must be causal.
        ma: Moving-average coefficients. They must be invertible.
        mean: If left out, it is estimated from the samples so far, and `variance` allows for its
            error, which long memory makes large. From d = 0.5 there is no mean.
        sigma2: The variance of e. If left out, it is the mean square of the errors so far.

    Forecasts use the whole past, through any gaps, in fixed memory: a Kalman filter follows 23
    time scales from one row to 10⁸. They are within 0.2% of a standard deviation of the exact ones.
    Outputs are NaN for one sample without `mean`; `variance` and `z` for one more without `sigma2`.
    Without `mean`, `loglik` is that of the differences from the first sample.

    >>> model = FARIMA(d=0.4, mean=0.0, sigma2=1.0)
    >>> _ = model.update_many([3.0])
    >>> model.forecast(3).mean.round(2)
    array([2.  , 1.75, 1.62])
    """

    _accuracy = "within 0.2% of a standard deviation"
    _estimated_parameters = ("d", "ar", "ma", "mean", "sigma2")

    def __init__(
        self,
        d: float,
        ar: ArrayLike = (),
        ma: ArrayLike = (),
        mean: float | None = None,
        sigma2: float | None = None,
    ) -> None:
        d = checks.number("d", d, f"(-0.5, {_MOST_D}]")
        ar, ma = _factor("ar", ar, AUTOREGRESSIVE), _factor("ma", ma, MOVING_AVERAGE)
        has_mean, variance_given = mean is not None, sigma2 is not None
        if has_mean and d >= 0.5:
            raise ParameterError("mean", f"does not exist with d = {d}, which is not below 0.5")
        system = mixture.system(d, ar, ma, has_mean)
        expected = np.zeros((len(system["covariance"]), 1))
        expected[0] = checks.number("mean", mean, "(-1e100, 1e100)") if has_mean else 0.0
        super().__init__(
            recursion.step,
            outputs=("residual", "prediction", "variance", "z"),
            params={"p": len(ar), "q": len(ma), "has_mean": has_mean, "mean": expected[0, 0]},
            state={
                **system,
                "expected": expected,
                "diffuse": not has_mean,
                "variance_given": variance_given,
                "squares": checks.number("sigma2", sigma2, "(0, inf)") if variance_given else 0.0,
                "weight": float(variance_given),  # σ² is squares / weight
                "samples": 0,  # these three make up the likelihood
                "sum_squares": 0.0,
                "sum_logs": 0.0,
                "stderr": np.full(1 + len(ar) + len(ma), np.nan),  # of a fit: d, ar, ma
            },
            work=recursion.work(len(expected)),
        )
        self._step.expect_absent(recursion.step, 0)

    @fitting.class_only
    @classmethod
    def fit(
        cls, x: ArrayLike, p: int = 0, q: int = 0, *, mean: float | None = None, time: Any = None
    ) -> Self:
        """Fit d and p + q lags by Gaussian likelihood; return a kernel that has seen the history.

        An unknown mean is integrated out of the likelihood. To estimate it there would bias d low.
        `time` gives the dates of x, if it does not hold them itself.

        >>> from driftline.kernels import FractionalDifference, simulation
        >>> shocks = simulation.white().sample(6000, seed=1)
        >>> x = FractionalDifference(d=-0.2, window=1000).update_many(shocks)["value"]
        >>> round(FARIMA.fit(x).report()["d"], 1)
        0.2
        """
        p, q = (checks.whole(*one, least=0, most=_MOST_LAGS) for one in (("p", p), ("q", q)))
        return cls(0.0, np.zeros(p), np.zeros(q), mean)._fitted(fitting.samples(x, time))

    def _fitted(self, x: ArrayLike, time: Any = None) -> Self:
        p, q, has_mean, mean = self._step.params[0].tolist()
        values = fitting.history(x, least=2 * (p + q) + 8)
        fitting.require_noise(np.diff(values), values)
        # The search sees a series of order one, whose offset leaves no noise in the gradient.
        scaled = (values - (mean if has_mean else np.nanmean(values))) / np.nanstd(values)
        evaluator = FARIMA(0.0, np.zeros(p), np.zeros(q), 0.0 if has_mean else None)
        most = _MOST_STATIONARY_D if has_mean else _MOST_D

        def loglik(point: Floats) -> float:
            d, ar, ma = point[0], point[1 : 1 + p], point[1 + p :]
            stable = polynomials.is_stable(AUTOREGRESSIVE, ar)
            if not (_LEAST_D <= d <= most and stable and polynomials.is_stable(MOVING_AVERAGE, ma)):
                return math.nan
            return evaluator._loglik(scaled, d, ar, ma)

        def coefficients(point: Floats) -> Floats:
            ar, ma = (polynomials.step_up(np.tanh(part)) for part in np.split(point[1:], [p]))
            return np.concatenate([point[:1], ar, -ma])

        starts = [np.append(0.2, np.zeros(p + q))]
        if p:  # a root near 1 can stand in for a whole unit of d, which makes a second peak
            starts.append(np.concatenate([[-0.1, 1.0], np.zeros(p + q - 1)]))
        bounds = [(_LEAST_D, most)] + [(-_WIDEST, _WIDEST)] * (p + q)
        present = np.count_nonzero(~np.isnan(values))
        best = coefficients(
            fitting.minimise(lambda point: -loglik(coefficients(point)) / present, starts, bounds)
        )

        found: dict[str, Any] = {"d": float(best[0])}
        found |= {"ar": best[1 : 1 + p].tolist()} if p else {}
        found |= {"ma": best[1 + p :].tolist()} if q else {}
        kernel = type(self)(**found | ({"mean": mean} if has_mean else {}))
        kernel.update_many(values, outputs=())
        kernel._state["stderr"] = fitting.standard_errors(loglik, best, np.ones(len(best)))
        return kernel.replace(sigma2=kernel.report()["sigma2"])

    def _loglik(self, x: Floats, d: float, ar: Floats, ma: Floats) -> float:
        """Start afresh with other coefficients, and score a history with σ² concentrated out."""
        self.reset()
        try:
            system = mixture.system(d, ar, ma, bool(self._step.params["has_mean"][0]))
        except np.linalg.LinAlgError:  # several roots within rounding of the unit circle
            return math.nan
        for name, value in system.items():
            self._state[name] = value
        self.update_many(x, outputs=())
        n, squares, logs = (self._state[k].item() for k in ("samples", "sum_squares", "sum_logs"))
        with np.errstate(all="ignore"):
            return float(criteria(n, squares, logs, squares / n, 0)["loglik"])

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        if others := sorted(changes.keys() - {"sigma2"}):
            raise ValueError(
                f"changing {', '.join(others)} changes what the state means; "
                "create a new kernel instead"
            )
        if changes:
            given = self._step.initial
            self._state["variance_given"] = given["variance_given"]
            if changes["sigma2"] is not None:
                self._state["weight"] = np.maximum(self._state["weight"], 1.0)
                self._state["squares"] = given["squares"] * self._state["weight"]

    def _summary_sheet(self, report: dict[str, Any]) -> summary.Sheet:
        names = ["d", "ar", "ma"] if math.isnan(report["mean"]) else ["d", "ar", "ma", "mean"]
        notes = []
        if not self._step.params["has_mean"][0]:
            notes.append("The likelihood is of the differences from the first sample.")
        return summary.Sheet(summary.estimates(report, names), summary.figures(report), notes)

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        p, q, sigma2 = params.p, params.q, state.squares / state.weight
        mean, mean_stderr = params.mean if params.has_mean else math.nan, math.nan
        if not (params.has_mean or state.diffuse) and state.d < 0.5:
            of_mean = np.concatenate([[1.0], -1 / state.rates, np.zeros(len(state.shock))])
            mean = of_mean @ state.expected[:, 0]
            mean_stderr = np.sqrt(sigma2 * (of_mean @ state.covariance @ of_mean + state.slowest))
        estimated = p + q + 3 - params.has_mean
        return {
            "n": state.samples,
            "d": state.d,
            "ar": state.feedback[:p],
            "ma": state.shock[1 : 1 + q],
            "mean": mean,
            "sigma2": sigma2,
            "d_stderr": state.stderr[0],
            "ar_stderr": state.stderr[1 : 1 + p],
            "ma_stderr": state.stderr[1 + p :],
            "mean_stderr": mean_stderr,
            **criteria(state.samples, state.sum_squares, state.sum_logs, sigma2, estimated),
        }


def _factor(name: str, value: ArrayLike, sign: float) -> Floats:
    coefficients = checks.array(name, value, None)
    if len(coefficients) > _MOST_LAGS:
        raise ParameterError(name, f"may have {_MOST_LAGS} lags, not {len(coefficients)}")
    if not polynomials.is_stable(sign, coefficients):
        kind = "causal" if name == "ar" else "invertible"
        raise ParameterError(name, f"must be {kind}, with every root beyond 1, not {value!r}")
    return coefficients
