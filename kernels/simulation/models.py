"""Series that follow the models: seasonal ARIMA, GARCH and fractional noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arima import polynomials
from ..arima.structure import FACTORS, Structure
from ..core import checks
from ..core.checks import Floats, ParameterError
from ..core.kernel import Kernel
from ..core.step import Fields
from ..volatility import recursion
from ..volatility.garch import GARCH
from .process import BLOCK, Blocks, Source, deviation, filtered, normal, recipe

_LONGEST_MEMORY = 2**18  # rows


@recipe
def arima(
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    d: int = 0,
    seasonal_ar: ArrayLike = (),
    seasonal_ma: ArrayLike = (),
    seasonal_d: int = 0,
    period: int | None = None,
    mean: float = 0.0,
    sigma: float = 1.0,
) -> Source:
    """The model of `ARIMA`, with normal innovations of standard deviation `sigma`.

    The differenced series has the given `mean` and is stationary from the first row. It is summed
    from zero, `d` times plainly and `seasonal_d` times at a lag of `period` rows.
    """
    given = zip(FACTORS, (ar, seasonal_ar, ma, seasonal_ma), strict=True)
    factors = {name: checks.array(name, value, None) for name, value in given}
    for name in ("ar", "seasonal_ar"):
        if not polynomials.is_stable(FACTORS[name], factors[name]):
            raise ParameterError(name, "must be causal; write a unit root as a difference")
    p, seasonal_p, q, seasonal_q = map(len, factors.values())
    d, seasonal_d = checks.whole("d", d, 0, 3), checks.whole("seasonal_d", seasonal_d, 0, 2)
    if bool(seasonal_p or seasonal_d or seasonal_q) != (period is not None):
        raise ParameterError("period", "and a seasonal term are both needed for a season")
    structure = Structure.checked((p, d, q), (seasonal_p, seasonal_d, seasonal_q, period))
    mean, sigma = checks.number("mean", mean), deviation(sigma)
    left, right = structure.expand(np.concatenate(list(factors.values())))
    values, errors, _ = structure.blocks
    covariance = polynomials.lag_covariance(left, right, values, errors)

    def blocks(rng: np.random.Generator) -> Blocks:
        from scipy.signal import lfiltic

        # The symmetric root is unique, so the samples do not depend on LAPACK's choice of signs.
        variances, axes = np.linalg.eigh(covariance)
        root = (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
        past = sigma * root @ rng.standard_normal(len(root))
        series = normal(rng, sigma)
        if len(left) + len(right) > 2:
            memory = lfiltic(right, left, past[:values], past[values:])
            series = filtered(series, right, left, memory)
        series = (block + mean for block in series)
        for lag in [1] * d + [structure.period] * seasonal_d:
            series = filtered(series, [1.0], polynomials.differencing(0, 1, lag))
        return series

    return blocks


@recipe
def garch(
    omega: float,
    alpha: ArrayLike,
    beta: ArrayLike = (),
    gamma: ArrayLike | None = None,
    errors: str = "normal",
    shape: float | None = None,
    mean: float = 0.0,
) -> Source:
    """Returns that follow `GARCH`, with "normal" or "t" errors, from their long-run variance."""
    checks.choice("errors", errors, "normal", "t")
    if errors == "t" and shape is None:
        raise ParameterError("shape", "is needed for 't' errors: it is their degrees of freedom")
    p, q = len(checks.array("alpha", alpha, None)), len(checks.array("beta", beta, None))
    model = GARCH(p, q, omega, alpha, beta, False, gamma=gamma, errors=errors, shape=shape)
    if model._state["needed"][0]:
        raise ParameterError("omega", "must be positive, and the persistence below 1, to simulate")
    mean = checks.number("mean", mean)

    def blocks(rng: np.random.Generator) -> Blocks:
        scaler = _Scaler(model)
        while True:
            if shape is None:
                shocks = rng.standard_normal(BLOCK)
            else:
                shocks = rng.standard_t(shape, BLOCK) * math.sqrt(1 - 2 / shape)
            yield mean + scaler.update_many(shocks)["value"]

    return blocks


def _scale(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    variance = recursion.next_variance(state)
    out.value = row.x * math.sqrt(variance)
    recursion.remember(params, state, out.value, variance)


class _Scaler(Kernel):
    """The recursion of a `GARCH`, fed with unit shocks instead of returns."""

    def __init__(self, model: GARCH) -> None:
        state = {name: model._state[name][0] for name in ("theta", "squares", "variances")}
        params = {"asymmetric": model._step.params["asymmetric"][0]}
        super().__init__(_scale, outputs=("value",), params=params, state=state)


@recipe
def fractional(hurst: float, sigma: float = 1.0) -> Source:
    """Fractional Gaussian noise with standard deviation `sigma` and a Hurst exponent in (0, 1).

    It is a moving average of 262,144 rows, so its memory ends there. Its autocorrelations are
    within 0.001 of the true ones to lag 200, and within 0.005 to lag 1000.
    """
    hurst, sigma = checks.number("hurst", hurst, "(0, 1)"), deviation(sigma)

    def blocks(rng: np.random.Generator) -> Blocks:
        response = np.fft.rfft(sigma * _fractional_weights(hurst), 2 * _LONGEST_MEMORY)
        latest = rng.standard_normal(_LONGEST_MEMORY)
        while True:
            before, latest = latest, rng.standard_normal(_LONGEST_MEMORY)
            yield np.fft.irfft(response * np.fft.rfft(np.append(before, latest)))[_LONGEST_MEMORY:]

    return blocks


def _fractional_weights(hurst: float) -> Floats:
    """The square root of the circulant matrix that holds the autocorrelations."""
    lags, power = np.arange(2.0, _LONGEST_MEMORY // 2 + 1), 2 * hurst
    # The second difference of lag^power, in a form that keeps its digits at long lags.
    bend = np.expm1(power * np.log1p(1 / lags)) + np.expm1(power * np.log1p(-1 / lags))
    correlations = np.concatenate([[1.0, 2 ** (power - 1) - 1], lags**power * bend / 2])
    spectrum = np.maximum(np.fft.hfft(correlations)[: len(correlations)], 0.0)
    weights: Floats = np.fft.fftshift(np.fft.irfft(np.sqrt(spectrum)))
    return weights
