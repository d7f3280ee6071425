"""Autocorrelation, and what follows from it."""

import math
from typing import Any

import numpy as np

from ..core import checks, many, moments
from ..core.checks import Floats, ParameterError
from ..core.history import advance
from ..core.kernel import Kernel
from ..core.moments import COUNT, Moments
from ..core.step import Fields
from . import autocovariance, lag_products, recursions, whiteness
from .autocovariance import Estimate
from .recursions import partial_autocorrelations

NORMAL_975 = 1.959963984540054


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    whiteness.before_sample(row, params, state)
    squares, neighbours = autocovariance.observe(row, params, state)
    whiteness.after_sample(params, state)
    out.lag1 = math.sqrt(params.forgetting) * _lag1(neighbours, squares)


def _window_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    squares = moments.slide(state.squares, state.position, row.x, row.x)
    neighbours = moments.slide(state.neighbours, state.pair_position, row.x, state.previous)
    state.samples[state.position] = state.previous = row.x
    state.position = advance(state.position, len(state.samples))
    state.pair_position = advance(state.pair_position, len(state.samples) - 1)
    out.lag1 = _lag1(neighbours, squares)


def _lag1(neighbours: Moments, squares: Moments) -> float:
    spread = moments.centred_product(squares, squares)
    return moments.centred_product(neighbours, squares) / spread if spread > 0.0 else math.nan


def _variance_inflation(pacf: Floats, n: Any) -> Any:
    """The long-run variance over the variance, for the autoregression that AICc chooses."""
    orders = many.shared(np.arange(len(pacf)), n)
    scores = recursions.criterion(recursions.AICC, recursions.prediction_errors(pacf), orders, n)
    order = np.where(usable := np.isfinite(scores), scores, np.inf).argmin(0)
    gains = np.where(orders[1:] <= order, (1 + pacf[1:]) / (1 - pacf[1:]), 1.0)
    return many.pick(usable.any(0), gains.cumprod(0)[-1] * n / (n - order - 1))


class ACF(Kernel, name="acf"):
    """Autocorrelation, partial autocorrelation and the portmanteau tests of whiteness.

        acf[k] = Σ (x[t] - mean)(x[t-k] - mean) / Σ (x[t] - mean)²

    Args:
        lags: The largest lag.
        forgetting: The weight of a sample one row older, in (0, 1]. A pair has the geometric mean
            of its two weights, so the result is always a valid autocorrelation.
        window: Instead of forgetting, use only the last `window` rows.
        fitted: When the input is a model's residuals, its number of AR and MA coefficients. The
            tests have `lags - fitted` degrees of freedom.

    A missing sample keeps its place, so lags stay aligned, and is left out of every sum and of
    `n`. A lag is NaN until there are more samples than that lag, and all are NaN on flat data.

    `band` is the 95% half-width for white noise, and `bartlett_band[k]` that for lag k if the true
    autocorrelation ends before it. `ljung_box` (with `p_value`) and `box_pierce` use all lags.
    `mean_stderr` allows for autocorrelation through the Yule-Walker autoregression that AICc
    chooses; it is too small under long memory. With forgetting all of these are large-sample
    approximations that use `effective_n`.

    `p_value` holds for one look. `sequential_p_value` holds however often it is looked at, also
    under heavy tails and clustered volatility. With forgetting or a window it is about the recent
    rows, and grows stricter as they are replaced.

    >>> acf = ACF(lags=2)
    >>> _ = acf.update_many([1.0, 2.0, 3.0, 4.0, 5.0])
    >>> acf.report()["acf"]
    array([ 1. ,  0.4, -0.1])
    """

    _is_reusable = True

    def __init__(
        self, lags: int, forgetting: float = 1.0, window: int | None = None, fitted: int = 0
    ) -> None:
        self._lags = lags = checks.whole("lags", lags, most=100_000)
        forgetting = checks.number("forgetting", forgetting, "(0, 1]")
        self._freedom = lags - checks.whole("fitted", fitted, least=0, most=lags - 1)
        self._windowed = window is not None
        if window is None:
            super().__init__(
                _step,
                outputs=("lag1",),
                params=autocovariance.params(forgetting),
                state=autocovariance.state(lags) | whiteness.state(lags),
                work=autocovariance.work(lags),
            )
            return
        if forgetting < 1:
            raise ParameterError("window", "and forgetting cannot be combined; choose one")
        window = checks.whole("window", window, least=lags + 1)
        super().__init__(
            _window_step,
            outputs=("lag1",),
            params={"forgetting": 1.0, "lags": lags},
            state={
                "previous": math.nan,
                "position": 0,
                "pair_position": 0,
                "samples": np.full(window, np.nan),
                "squares": moments.window(window),
                "neighbours": moments.window(window - 1),
            },
        )

    _swappable = frozenset({"forgetting"})

    @property
    def _describes_many(self) -> bool:
        return super()._describes_many and not self._windowed

    @many.at_once
    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        from scipy.special import chdtrc

        estimate = self._estimate(params, state)
        n, acf, pacf = estimate.effective_n, estimate.acf, partial_autocorrelations(estimate.acf)
        ljung_box, box_pierce = autocovariance.portmanteau(estimate, params.forgetting)
        band = many.pick(estimate.n > 1, NORMAL_975 / np.sqrt(n))
        widening = np.sqrt(2 * np.cumsum(acf[:-1] ** 2, 0) - 1)
        return {
            **estimate._asdict(),
            "mean_stderr": np.sqrt(estimate.variance * _variance_inflation(pacf, n) / n),
            "pacf": pacf,
            "band": band,
            "bartlett_band": band * np.concatenate([np.zeros_like(acf[:1]), widening]),
            "ljung_box": ljung_box,
            "p_value": chdtrc(self._freedom, ljung_box),
            "box_pierce": box_pierce,
            "box_pierce_p_value": chdtrc(self._freedom, box_pierce),
            "sequential_p_value": self._sequential_p_value(params, state, estimate),
        }

    def _sequential_p_value(self, params: Fields, state: Fields, estimate: Estimate) -> Any:
        if self._windowed:
            return whiteness.of_window(state, estimate) if estimate.variance > 0 else math.nan
        return many.pick(estimate.variance > 0, whiteness.of_stream(params, state, estimate))

    def _estimate(self, params: Fields, state: Fields) -> Estimate:
        if not self._windowed:
            return autocovariance.estimate(params, state, state.rows - state.missing)
        squares = moments.in_window(state.squares, state.position)
        recent = np.roll(state.samples, -state.position)[::-1]
        products = lag_products.products_of(recent, squares, np.ones(len(recent)), self._lags)
        return autocovariance.from_products(
            products, squares, int(squares[COUNT]), squares[COUNT], 1.0
        )
