"""The Hurst exponent."""

import math
from typing import Any

import numpy as np

from ..core import checks, history, moments
from ..core.kernel import Kernel
from ..core.moments import COUNT
from ..core.step import Fields
from ..spectral.fourier import periodogram
from . import estimators

_SCALES = 48  # block sizes from 1 to 2^47
_FEWEST_BLOCKS = 16
_FEWEST = 64  # samples; also how often the output is refreshed


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if not math.isnan(row.x):
        history.remember(state, row.x)
        n = state.rows - state.missing
        if n == 1:
            state.origin = row.x  # keeps the digits of block means at large offsets
        _add_to_blocks(state, row.x - state.origin, n)
        if n % _FEWEST == 0:
            state.estimate = _variance_plot(state.blocks)
    out.variance_plot = state.estimate


def _add_to_blocks(state: Fields, mean: float, n: int) -> None:
    """Blocks close as a binary counter carries, so a sample touches two scales on average."""
    for scale in range(_SCALES):
        sums = moments.add(moments.load(state.blocks, scale), mean, mean, 1.0)
        moments.store(state.blocks, scale, sums)
        if n >> scale & 1:
            state.first_halves[scale] = mean
            break
        mean = 0.5 * (state.first_halves[scale] + mean)


def _variance_plot(blocks: Fields) -> float:
    scales, total, weighted = 0, 0.0, 0.0
    while scales < _SCALES and blocks[scales, COUNT] >= _FEWEST_BLOCKS:
        sums = moments.load(blocks, scales)
        variance = moments.centred_product(sums, sums) / (sums[COUNT] - 1.0)
        if not variance > 0.0:
            return math.nan
        height = math.log2(variance)
        total, weighted, scales = total + height, weighted + scales * height, scales + 1
    if scales < 3:
        return math.nan
    slope = (weighted - total * (scales - 1) / 2) * 12 / (scales * (scales * scales - 1))
    return 1.0 + slope / 2


class Hurst(Kernel, name="hurst"):
    """The Hurst exponent H: a half for short memory, and up to 1 for stationary long memory.

        variance_plot    the variance of means of m samples falls as m^(2H - 2)
        rescaled_range   R/S grows as m^H; corrected so that white noise gives a half
        log_periodogram  the periodogram falls as frequency^(1 - 2H), by least squares
        whittle          the same law by local Whittle likelihood, which is more precise
        arfima           Whittle's fit of ARFIMA(p, H - 1/2, 0) over all frequencies

    The first two read low when H is high. The first four also read a strong AR part as memory,
    which `arfima` allows for: BIC chooses its `arfima_order`, and `arfima_evidence` is how far its
    BIC is below that of the best plain autoregression (over 6 is strong). The last three have a
    `_stderr`. Whittle's fits are NaN if H seems to lie outside 0 to 1.75.

    The variance plot covers all `n` samples, in blocks of 1, 2, 4, ... while there are 16 of them,
    and is also the output, refreshed on every 64th sample. The others have no one-pass form and
    cover the last `window_n` samples. All are NaN before the 64th. Missing samples are closed up.

    Args:
        window: The number of samples kept.
        bandwidth: `log_periodogram` and `whittle` use the lowest `window_n ** bandwidth`
            frequencies. Less resists short memory better, and more is more precise.
        max_order: The largest AR order in `arfima`.

    >>> hurst = Hurst()
    >>> _ = hurst.update_many(np.random.default_rng(0).normal(size=30_000))
    >>> round(hurst.report()["whittle"], 1)
    0.5
    """

    _accuracy = "exact; all but the variance plot over its window"

    def __init__(self, window: int = 32768, bandwidth: float = 0.75, max_order: int = 4) -> None:
        self._bandwidth = checks.number("bandwidth", bandwidth, "[0.3, 1]")
        self._max_order = checks.whole("max_order", max_order, least=0, most=100)
        super().__init__(
            _step,
            outputs=("variance_plot",),
            state={
                "origin": 0.0,
                "estimate": math.nan,
                "first_halves": np.zeros(_SCALES),
                "blocks": np.zeros((_SCALES, 4)),
                **history.ring(checks.whole("window", window, least=_FEWEST)),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        x = history.in_order(state)
        rescaled_range, arfima = math.nan, estimators.Arfima()
        regression = whittle = math.nan, math.nan
        if len(x) >= _FEWEST and np.ptp(x) > 0:
            rescaled_range = estimators.rescaled_range(x)
            power, gain = periodogram(x), estimators.log_gain(len(x))
            low = slice(int(len(x) ** self._bandwidth))
            # An exactly periodic series has nothing but rounding error at most frequencies.
            if np.median(power[low]) > 1e-20 * x.var():
                regression = estimators.log_periodogram(power[low], gain[low])
                whittle = estimators.local_whittle(power[low], gain[low])
                arfima = estimators.arfima(power, gain, len(x), self._max_order)
        return {
            "n": state.rows - state.missing,
            "window_n": len(x),
            "variance_plot": _variance_plot(state.blocks),
            "rescaled_range": rescaled_range,
            "log_periodogram": regression[0],
            "log_periodogram_stderr": regression[1],
            "whittle": whittle[0],
            "whittle_stderr": whittle[1],
            "arfima": arfima.hurst,
            "arfima_stderr": arfima.stderr,
            "arfima_order": arfima.order,
            "arfima_evidence": arfima.evidence,
        }
