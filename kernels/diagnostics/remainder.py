"""What is left of a series without its seasons and its trend: the usual tests, on an array."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.checks import Floats
from ..dependence import autoregression
from ..memory import estimators
from ..spectral.fourier import periodogram

LAGS = 20
_ARCH_LAGS = 5
_MEMORY = "whittle", "whittle_stderr", "arfima", "arfima_stderr", "arfima_evidence"
_LEAST_SEASONAL = 0.1  # a smaller correlation from one cycle to the next does not matter


def unknown() -> dict[str, Any]:
    tests = dict.fromkeys(("white_p_value", "ar_order", "arch_p_value", *_MEMORY), math.nan)
    return {"acf": np.full(LAGS + 1, np.nan), **tests, "evolves": False}


def describe(x: Floats, periods: Sequence[float]) -> dict[str, Any]:
    """Whiteness, AR order, ARCH, memory, and whether the seasons change as they repeat."""
    from scipy.special import chdtrc

    x = (x - np.nanmean(x)) / np.nanstd(x)
    acf, scores = np.transpose([_correlation(x, lag) for lag in range(LAGS + 1)])
    # As in the job: over the first two lags and over all, the smaller p-value, doubled.
    white = 2 * min(chdtrc(lags, np.nansum(scores[1 : lags + 1] ** 2)) for lags in (2, LAGS))
    model = autoregression.fit(x, LAGS)
    # Too few lags to reach a cycle back, or they would take up what is looked for.
    errors = (
        (autoregression.fit(x, min(model.order, int(period) // 2)).residuals, round(period))
        for period in periods
    )
    seasonal = (_correlation(*pair) for pair in errors)
    return {
        "acf": acf,
        "white_p_value": min(float(white), 1.0),
        "ar_order": model.order,
        "arch_p_value": _mcleod_li(model.residuals),
        "evolves": any(size > _LEAST_SEASONAL and score > 3 for size, score in seasonal),
        **_memory(x[~np.isnan(x)]),
    }


def _correlation(x: Floats, lag: int) -> tuple[float, float]:
    """The correlation of centred samples, also over a standard error that allows for ARCH."""
    products = x[lag:] * x[: max(len(x) - lag, 0)]
    products = products[~np.isnan(products)]
    if not len(products):
        return math.nan, math.nan
    return products.mean() / np.nanmean(x * x), products.sum() / np.sqrt(products @ products)


def _memory(x: Floats) -> dict[str, float]:
    power, gain, low = periodogram(x), estimators.log_gain(len(x)), slice(math.isqrt(len(x)))
    whittle = estimators.local_whittle(power[low], gain[low])
    fit = estimators.arfima(power, gain, len(x), LAGS)
    return dict(zip(_MEMORY, (*whittle, fit.hurst, fit.stderr, fit.evidence), strict=True))


def _mcleod_li(errors: Floats) -> float:
    from scipy.special import chdtrc

    if (n := np.isfinite(errors).sum()) < 50:
        return math.nan
    squares = errors**2 - np.nanmean(errors**2)
    acf = np.array([_correlation(squares, lag)[0] for lag in range(1, _ARCH_LAGS + 1)])
    return float(chdtrc(_ARCH_LAGS, n * acf @ acf))
