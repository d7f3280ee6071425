"""Autocorrelation, and what follows from it."""

import math
from typing import Any

import numpy as np

from ..core import checks, moments
from ..core.checks import Floats, ParameterError
from ..core.history import advance
from ..core.kernel import Kernel
from ..core.moments import COUNT, Moments
from ..core.step import Fields
from ..native.intrinsics import fma, rarely
from . import lag_products

_SQUARES, _NEIGHBOURS = 0, 1  # rows of `near`: the pairs at lag 0 and at lag 1
_FORGOTTEN = 1e-3
_NORMAL_975 = 1.959963984540054


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if rarely(state.near[_SQUARES, COUNT] < _FORGOTTEN) and not math.isnan(row.x):
        _move_pivot(state, row.x)  # the old mean says nothing about where the data is now
    squares = moments.add(moments.load(state.near, _SQUARES), row.x, row.x, params.forgetting)
    neighbours = moments.load(state.near, _NEIGHBOURS)
    neighbours = moments.add(neighbours, row.x, state.previous, params.forgetting)
    moments.store(state.near, _SQUARES, squares)
    moments.store(state.near, _NEIGHBOURS, neighbours)
    state.previous = row.x
    present = 0.0 if math.isnan(row.x) else 1.0
    state.weight_squares = fma(params.forgetting**2, state.weight_squares, present)
    if lag_products.collect(row, state):
        pivot = moments.mean(squares) if squares[COUNT] > _FORGOTTEN else squares[moments.PIVOT]
        lag_products.add_block(row, params, state, pivot)
        _move_pivot(state, pivot)
    out.lag1 = math.sqrt(params.forgetting) * _lag1(neighbours, squares)


def _move_pivot(state: Fields, pivot: float) -> None:
    for lag in range(state.near.shape[0]):
        moments.store(state.near, lag, moments.about(moments.load(state.near, lag), pivot))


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


def partial_autocorrelations(acf: Floats) -> Floats:
    """The Durbin-Levinson recursion, from lag 0."""
    pacf = np.full(len(acf), np.nan)
    pacf[0] = error = acf[0]
    coefficients = np.empty(0)
    for k in range(1, len(acf)):
        if not error > 0:
            break
        pacf[k] = (acf[k] - coefficients @ acf[k - 1 : 0 : -1]) / error
        coefficients = np.append(coefficients - pacf[k] * coefficients[::-1], pacf[k])
        error *= 1 - pacf[k] ** 2
    return pacf


class ACF(Kernel, name="acf"):
    """Autocorrelation, partial autocorrelation and the Ljung-Box test of whiteness.

        acf[k] = Σ (x[t] - mean)(x[t-k] - mean) / Σ (x[t] - mean)²

    Args:
        lags: The largest lag.
        forgetting: The weight of a sample one row older, in (0, 1]. A pair has the geometric mean
            of its two weights, so the result is always a valid autocorrelation.
        window: Instead of forgetting, use only the last `window` rows.

    A missing sample keeps its place, so lags stay aligned, and is left out of every sum and of
    `n`. A lag is NaN until there are more samples than that lag, and all are NaN on flat data.
    `band` is the 95% half-width for white noise, and `ljung_box` uses all lags; with forgetting
    both are large-sample approximations that use `effective_n`.

    >>> acf = ACF(lags=2)
    >>> _ = acf.update_many([1.0, 2.0, 3.0, 4.0, 5.0])
    >>> acf.report()["acf"]
    array([ 1. ,  0.4, -0.1])
    """

    def __init__(self, lags: int, forgetting: float = 1.0, window: int | None = None) -> None:
        self._lags = lags = checks.whole("lags", lags, most=100_000)
        forgetting = checks.number("forgetting", forgetting, "(0, 1]")
        self._windowed = window is not None
        if window is None:
            super().__init__(
                _step,
                outputs=("lag1",),
                params=lag_products.params(forgetting),
                state={
                    "previous": math.nan,
                    "weight_squares": 0.0,
                    "near": np.zeros((2, 4)),
                    **lag_products.state(lags),
                },
                work=lag_products.work(lags),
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

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        from scipy.special import chdtrc

        lags = np.arange(1, self._lags + 1)
        if self._windowed:
            squares = moments.in_window(state.squares, state.position)
            recent = np.roll(state.samples, -state.position)[::-1]
            products = lag_products.products_of(recent, squares, np.ones(len(recent)), self._lags)
            n = effective_n = np.int64(squares[COUNT])
        else:
            squares = moments.load(state.near, _SQUARES)
            products = lag_products.centred_products(params, state, squares)
            n, effective_n = state.rows - state.missing, squares[COUNT] ** 2 / state.weight_squares
        spread = np.maximum(moments.centred_product(squares, squares), 0.0)
        acf = np.append(spread, products * params.forgetting ** (lags / 2)) / spread
        acf[n if spread > 0 else 0 :] = np.nan

        # The variance of each autocorrelation of white noise, times n + 2.
        shrinkage = (n - lags) / n
        if (decay := 2 * np.log(params.forgetting)) < 0:
            shrinkage = (
                np.exp(decay * lags / 2) * np.expm1(decay * (n - lags)) / np.expm1(decay * n)
            )
        ljung_box = (effective_n + 2) * np.sum(acf[1:] ** 2 / shrinkage)
        return {
            "n": n,
            "effective_n": np.float64(effective_n if n else 0),
            "mean": moments.mean(squares),
            "variance": spread / squares[COUNT] if n > 1 else math.nan,
            "acf": acf,
            "pacf": partial_autocorrelations(acf),
            "band": _NORMAL_975 / np.sqrt(effective_n) if n > 1 else math.nan,
            "ljung_box": ljung_box,
            "p_value": chdtrc(self._lags, ljung_box),
        }
