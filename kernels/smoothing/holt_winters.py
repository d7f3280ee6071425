"""Exponential smoothing of level, trend and season."""

import math
from collections.abc import Mapping
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, criteria, fitting, many, summary, unused
from ..core.checks import ParameterError
from ..core.kernel import remade
from ..core.model import Model
from ..core.step import Fields
from . import holt_winters_fit, holt_winters_learning, holt_winters_recursion
from .holt_winters_fit import CONSTANTS


class HoltWinters(Model, name="holt_winters"):
    """Exponential smoothing: simple, with a trend that may be damped, and with a season.

        expected = level + damping trend
        level    = expected + alpha (x - season - expected)
        trend    = damping trend + beta (level - expected)
        season   = season + gamma (x - expected - season)

    A multiplicative season divides where this subtracts it, or `expected`, from x.

    Args:
        alpha: Smoothing of the level, in [0, 1].
        beta: Smoothing of the trend; leave out for no trend.
        gamma: Smoothing of the season; leave out for no season.
        period: Rows in a season.
        seasonal: "additive" or "multiplicative".
        damping: The share of the trend that is kept at each row, in (0, 1].
        initial_level: The level before the first row. Give all the model's starting values or none.
        initial_trend: The trend before the first row.
        initial_season: The season for each of the first `period` rows.
        learn: Whether to estimate the constants online, starting from those given. A damping of 1
            stays 1.
        forgetting: The weight of a sample one row older in that estimate, in [0.9, 1].

    Without starting values it takes them from the first period, or the first two with a trend, and
    outputs are NaN until then. A missing sample only advances the forecast. A multiplicative model
    treats a sample that is not positive as missing. If its level stops being positive, or unstable
    smoothing constants make any model diverge, it warms up again and counts a restart. `variance`
    is the mean squared one-step error, widened by horizon; for a multiplicative season that
    widening is approximate.

    Learning takes one Gauss-Newton step per sample on the squared one-step error, within the limits
    that `fit` has. It is approximate: it converges to the batch estimate but does not equal it. An
    error beyond 10 deviations teaches less the larger it is.

    >>> model = HoltWinters(alpha=0.5, beta=0.1)
    >>> _ = model.update_many([10.0, 12.0, 14.0, 16.0])
    >>> model.forecast(2).mean
    array([18., 20.])
    """

    _accuracy = "exact with given or fitted constants, approximate when learning"
    _is_reusable = True
    _estimated_parameters = CONSTANTS

    def __init__(
        self,
        alpha: float,
        beta: float | None = None,
        gamma: float | None = None,
        period: int | None = None,
        seasonal: str = "additive",
        damping: float = 1.0,
        initial_level: float | None = None,
        initial_trend: float | None = None,
        initial_season: ArrayLike | None = None,
        learn: bool = False,
        forgetting: float = 1.0,
    ) -> None:
        has_trend, has_season = beta is not None, gamma is not None
        multiplicative = (
            checks.choice("seasonal", seasonal, "additive", "multiplicative") != "additive"
        )
        if has_season != (period is not None) or (multiplicative and not has_season):
            raise ParameterError("gamma", "and period are both needed for a season")
        if damping != 1 and not has_trend:
            raise ParameterError("damping", "applies to a trend: give beta too")
        period = checks.whole("period", period, least=2) if has_season else 1

        given = initial_level is not None
        if (initial_trend is not None, initial_season is not None) != (
            given and has_trend,
            given and has_season,
        ):
            starts = ("initial_level", "initial_trend", "initial_season")
            parts = compress(starts, (True, has_trend, has_season))
            raise ParameterError(
                "initial_level", f"and its kin: give exactly {', '.join(parts)}, or none"
            )
        level = checks.number("initial_level", initial_level) if given else 0.0
        trend = 0.0 if initial_trend is None else checks.number("initial_trend", initial_trend)
        season = np.zeros(period)
        if initial_season is not None:
            season = checks.array("initial_season", initial_season, period)
            if multiplicative and min(level, *season) <= 0:
                raise ParameterError("initial_season", "and initial_level must be positive")

        damping = checks.number("damping", damping, "(0, 1]")
        forgetting = checks.number("forgetting", forgetting, "[0.9, 1]")
        self._learns = checks.flag("learn", learn)
        learning = holt_winters_learning
        super().__init__(
            holt_winters_recursion.step,
            outputs=("level", "trend", "season", "prediction", "variance", "residual", "z"),
            params={
                "has_trend": has_trend,
                "has_season": has_season,
                "multiplicative": multiplicative,
                **(learning.params(forgetting, damping) if learn else {}),
            },
            state={
                "alpha": checks.number("alpha", alpha, "[0, 1]"),
                "beta": checks.number("beta", beta, "[0, 1]") if has_trend else 0.0,
                "gamma": checks.number("gamma", gamma, "[0, 1]") if has_season else 0.0,
                "damping": damping,
                "level": level,
                "trend": trend,
                "phase": 0,
                "squared_errors": 0.0,
                "errors": 0,
                "gap": 0,  # rows since the last sample
                "reach": 0.0,  # how far a change of trend carries over that gap
                "inflation": 1.0,  # variance of the next error, over that of a one-step error
                "restarts": 0,
                "needed": 0 if given else period * (1 + has_trend),  # samples left in the warm-up
                "rise": 0.0,
                "run": 0,
                "season": season,
                "first_row": np.zeros(period, int),
                "stderr": np.full(len(CONSTANTS), np.nan),
                **(learning.state(period) if learn else {}),
                "loglik": math.nan,  # these three are of the last fit
                "fitted_samples": 0,
                "estimated": 0,  # its parameters, or none once they have been changed
            },
            work=learning.work() if learn else None,
        )
        if learn:
            self._step.expect_absent(learning.step, 0)
            self._step.has_short_loops = True
        elif forgetting != 1:
            unused.argument("forgetting", "learn is true")

    @fitting.class_only
    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        trend: bool = False,
        period: int | None = None,
        seasonal: str = "additive",
        damped: bool = False,
        learn: bool = False,
        forgetting: float = 1.0,
        *,
        time: Any = None,
    ) -> Self:
        """Fit a history by least squares on the one-step errors; return a kernel that has seen it.

        The smoothing constants and the starting values are estimated together, with gamma at most
        1 - alpha, any damping between 0.8 and 0.995, and beta low enough for the model to be
        stable. A season longer than 60 rows gets its starting values by backcasting instead.

        The report gains the history's Gaussian `loglik` and criteria, and standard errors from the
        curvature of that likelihood, which are NaN for a constant on a limit; `n` counts its
        samples. With `learn` the kernel goes on learning from there, and they are NaN once it has
        moved. `time` gives the dates of x, if it does not hold them itself.

        >>> x = 10 + 0.5 * np.arange(40) + np.resize([3, -3], 40) + 0.01 * np.sin(np.arange(40))
        >>> HoltWinters.fit(x, trend=True, period=2).forecast(2).mean.round(1)
        array([33. , 27.5])
        """
        if checks.flag("damped", damped) > checks.flag("trend", trend):
            raise ParameterError("damped", "applies to a trend: set trend too")
        if period is None and seasonal == "multiplicative":
            raise ParameterError("period", "is needed for a season")
        model: dict[str, Any] = {"beta": 0.1} if trend else {}
        model |= {} if period is None else {"gamma": 0.1, "period": period}
        model |= {} if seasonal == "additive" else {"seasonal": seasonal}
        model |= {"damping": 0.9} if damped else {}
        model |= {"learn": True} if checks.flag("learn", learn) else {}
        model |= {} if forgetting == 1 else {"forgetting": forgetting}
        return cls(0.5, **model)._fitted(fitting.samples(x, time))

    def _fitted(self, x: ArrayLike, time: Any = None) -> Self:
        values = fitting.samples(x)
        best = holt_winters_fit.estimate(remade(self, {"learn": False}), values)
        kernel = remade(self, best.arguments)
        if self._learns:
            kernel._state["held"] = True
        kernel.update_many(values, outputs=())
        if self._learns:
            kernel._state["held"] = False
        state = kernel._state
        state["stderr"], state["loglik"] = best.stderr, best.loglik
        state["fitted_samples"], state["estimated"] = state["errors"], best.estimated
        return kernel

    def replace(self, **changes: Any) -> Self:
        if changes.get("learn", self._learns) == self._learns:
            return super().replace(**changes)
        # Only a kernel that learns has room for derivatives, so the rest is copied across.
        other = remade(self, {"learn": changes["learn"]})
        state = np.repeat(other._state, len(self._state))
        for name in set(state.dtype.names or ()) & set(self._state.dtype.names or ()):
            state[name] = self._state[name]
        if self._learns:
            state["estimated"][state["errors"] != state["fitted_samples"]] = 0
        other._hold(state, self._channels)
        other._channel_names = self._channel_names
        return other.replace(**changes)

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        for name in changes.keys() & CONSTANTS:
            self._state[name] = self._step.initial[name]
            self._state["stderr"], self._state["estimated"] = np.nan, 0

    def _parameter_now(self, parameter: str) -> Any:
        is_absent = parameter in ("beta", "gamma") and self._arguments.get(parameter) is None
        return None if is_absent else super()._parameter_now(parameter)

    def _summary_sheet(self, report: dict[str, Any]) -> summary.Sheet:
        params = self._step.params[0]
        used = (True, params["has_trend"], params["has_season"], report["damping"] < 1)
        names = compress(CONSTANTS, used)
        figures = summary.figures(report, "level", *(["trend"] if params["has_trend"] else []))
        notes = []
        if math.isnan(report["loglik"]) and (self._learns or not self._state["estimated"][0]):
            notes.append(summary.LEARNING if self._learns else summary.NOT_FITTED)
        return summary.Sheet(summary.estimates(report, names, tested=False), figures, notes)

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        known, period = many.pick(state.needed == 0, 1.0), len(state.season)
        coming = (many.shared(np.arange(period), state.phase) + state.phase) % period
        stands = state.estimated > 0
        if self._learns:
            stands &= (state.errors == state.fitted_samples) & (state.restarts == 0)
        samples = many.pick(stands, state.fitted_samples, state.errors)
        return {
            "level": known * state.level,
            "trend": known * state.trend,
            "season": known * np.take_along_axis(state.season, coming, 0),
            **{name: getattr(state, name) for name in CONSTANTS},
            **{f"{name}_stderr": state.stderr[i] for i, name in enumerate(CONSTANTS)},
            "sigma2": state.squared_errors / state.errors,
            "restarts": state.restarts,
            "n": samples,
            **criteria.penalised(many.pick(stands, state.loglik), samples, state.estimated),
        }
