"""Spectral density by three estimators, in physical units."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, history, moments
from ..core.checks import Floats, ParameterError
from ..core.kernel import Kernel
from ..core.step import LARGEST, Fields
from ..dependence import autocovariance, recursions
from ..native.intrinsics import rarely
from . import fourier, peaks, sampling

_DEFAULT_LAGS = 32
_HANN_OVERLAP = 1 / 36  # the correlation of ordinates in segments that overlap by half
_HANN_BANDWIDTH = 1.5  # bins
_PARZEN_FREEDOM = 3.708614  # times n / lags

# A two-sided density per row, its degrees of freedom, and the bins between independent values.
_Estimate = tuple[Floats, float, float]


def _whiten(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    sampling.observe(row, state)
    sample = row.x
    for i in range(len(params.prewhiten)):
        row.x -= params.prewhiten[i] * state.unfiltered[i]
    history.push(state.unfiltered, sample)
    if len(params.prewhiten) and rarely(abs(row.x) > LARGEST):
        row.x = math.nan
    state.count += not math.isnan(row.x)
    out.value = row.x


def _lag_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    _whiten(row, params, state, out)
    autocovariance.observe(row, params, state)


def _welch_step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    _whiten(row, params, state, out)
    if state.filled or not math.isnan(row.x):
        state.samples[state.filled] = row.x
        state.filled += 1
    if rarely(state.filled == len(state.samples)):
        _add_segment(row, params, state)
        state.filled = half = len(state.samples) // 2
        for i in range(half):
            state.samples[i] = state.samples[i + half]


def _add_segment(row: Fields, params: Fields, state: Fields) -> None:
    level, energy = moments.of_whole(state.samples), 2 * params.least_energy
    has_gaps = math.isnan(level[moments.SUM])
    if rarely(has_gaps):
        level, energy = moments.EMPTY, 0.0
        for i in range(len(state.samples)):
            level = moments.add(level, state.samples[i], state.samples[i], 1.0)
            energy += 0.0 if math.isnan(state.samples[i]) else params.taper[i] ** 2
    if energy < params.least_energy:
        state.skipped += 1
        return
    pivot, offset = level[moments.PIVOT], 0.5 * level[moments.SUM] / level[moments.COUNT]
    for i in range(len(state.samples) // 2):
        row.real[0, i] = params.taper[2 * i] * ((state.samples[2 * i] - pivot) - offset)
        row.imaginary[0, i] = params.taper[2 * i + 1] * (
            (state.samples[2 * i + 1] - pivot) - offset
        )
    if rarely(has_gaps):
        _fill_gaps(row.real)
        _fill_gaps(row.imaginary)
    variance = moments.centred_product(level, level) / level[moments.COUNT]
    state.variance_sum = params.decay * state.variance_sum + variance
    state.variance_norm = math.hypot(params.decay * state.variance_norm, variance)
    fourier.add_power(row, params, state.power, params.decay, 1.0 / energy)
    state.weight = params.decay * state.weight + 1.0


def _fill_gaps(centred: Fields) -> None:
    for i in range(centred.shape[1]):
        centred[0, i] = 0.0 if math.isnan(centred[0, i]) else centred[0, i]


def _welch(params: Fields, state: Fields, segment: int) -> _Estimate:
    # A few loud segments can outweigh all the rest, and the average is then no surer than they are.
    segments = (state.variance_sum / state.variance_norm) ** 2
    freedom = 2 * segments / (1 + 2 * _HANN_OVERLAP * (1 - 1 / segments))
    return state.power[fourier.positions(segment)] / state.weight, freedom, _HANN_BANDWIDTH


def _lag_window(params: Fields, state: Fields, segment: int) -> _Estimate:
    estimate = autocovariance.estimate(params, state, state.count, correct_gaps=True)
    lags = len(estimate.acf) - 1
    u = np.arange(lags + 1) / lags
    parzen = np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)
    shape = 2 * np.fft.rfft(parzen * estimate.acf, segment).real - 1
    freedom = _PARZEN_FREEDOM * estimate.effective_n / lags
    return estimate.variance * np.maximum(shape, 0.0), freedom, _PARZEN_FREEDOM * segment / lags / 2


def _autoregressive(params: Fields, state: Fields, segment: int) -> _Estimate:
    estimate = autocovariance.estimate(params, state, state.count, correct_gaps=True)
    fits, n = recursions.yule_walker(estimate.acf), estimate.effective_n
    order = recursions.best_order(
        recursions.criterion(recursions.AICC, fits.error, np.arange(len(fits.error)), n)
    )
    if math.isnan(order):
        return np.full(segment // 2 + 1, np.nan), math.nan, math.nan
    density = estimate.variance * fits.error[int(order)] / _gain(fits.coef[int(order)], segment)
    return density, n / max(order, 1), segment / 2 / max(order, 1)


def _gain(coef: Floats, segment: int) -> Floats:
    """The power gain of the filter x[t] - coef[0] x[t-1] - ..., with NaN where it has none."""
    gain = abs(np.fft.rfft(np.append(1.0, -coef), segment)) ** 2
    return np.where(gain > 1e-28, gain, np.nan)


_ESTIMATORS = {"welch": _welch, "lag_window": _lag_window, "ar": _autoregressive}


class Spectrum(Kernel, name="spectrum"):
    """One-sided power spectral density, in the input's units squared per Hz, and its peaks.

    Args:
        segment: A power of two. Frequencies are `rate / segment` apart, from zero to Nyquist.
        method: "welch" averages the periodograms of half-overlapping segments, each centred and
            Hann-tapered, as `scipy.signal.welch` does. "lag_window" transforms the autocovariance
            under a Parzen window. "ar" is the spectrum of the Yule-Walker autoregression that
            AICc chooses, which suits short series.
        lags: For the last two methods: where the window ends, or the largest order. Default 32.
        rate: Samples per second. Left out, it comes from the timestamps of about the last 2,000
            rows, ignoring pauses. With neither, `unit` is "cycles/row" in place of "Hz".
        forgetting: The weight of a sample one row older, in (0, 1].
        prewhiten: AR coefficients, lag 1 first. The estimate is made on the residual of this filter
            and divided by its gain, so that strong frequencies leak less into weak ones.

    The output `value` is that residual, or the input itself. The report has `density` against
    `frequency`, and `freedom`, its equivalent χ² degrees of freedom. `peak_frequency` lists up to
    five peaks, highest first and padded with NaN, that are at least twice their background on both
    sides and more than noise would give; a rise towards zero or Nyquist is not a peak. With them
    come `peak_density`, `peak_ratio` to the background and, except for "ar", `peak_rms`, the root
    of the power above it.

    Rows are taken to be evenly spaced. Welch's estimate is NaN until a segment is complete. A
    missing sample counts as its segment's mean, which spreads a little power over all frequencies;
    a segment that is over half missing is counted in `skipped`. The other methods treat gaps as
    `Identify` does.

    >>> spectrum = Spectrum(segment=256, rate=400.0)
    >>> _ = spectrum.update_many(np.sin(2 * np.pi * 50 * np.arange(4000) / 400))
    >>> report = spectrum.report()
    >>> print(f"{report['peak_frequency'][0]:.1f} {report['unit']}, {report['peak_rms'][0]:.3f}")
    50.0 Hz, 0.707
    """

    def __init__(
        self,
        segment: int = 256,
        method: str = "welch",
        lags: int | None = None,
        rate: float | None = None,
        forgetting: float = 1.0,
        prewhiten: ArrayLike = (),
    ) -> None:
        self._segment = segment = checks.whole("segment", segment, least=8, most=2**16)
        if segment & (segment - 1):
            raise ParameterError(
                "segment", f"must be a power of two, such as {2 ** segment.bit_length()}"
            )
        self._method = checks.choice("method", method, *_ESTIMATORS)
        self._rate = None if rate is None else checks.number("rate", rate, "(0, inf)")
        forgetting = checks.number("forgetting", forgetting, "(0, 1]")
        prewhiten = checks.array("prewhiten", prewhiten, None)
        if len(prewhiten) >= segment:
            raise ParameterError("prewhiten", f"must be shorter than the segment of {segment}")

        if method == "welch":
            if lags is not None:
                raise ParameterError("lags", "applies to the methods 'lag_window' and 'ar' only")
            taper = np.sin(np.pi * np.arange(segment) / segment) ** 2
            params = {
                "decay": forgetting ** (segment // 2),
                "least_energy": taper @ taper / 2,
                "taper": taper,
                **fourier.params(segment),
            }
            state = {
                "filled": 0,
                "weight": 0.0,
                "variance_sum": 0.0,  # of the segments' weighted variances
                "variance_norm": 0.0,
                "samples": np.zeros(segment),
                "power": np.zeros(segment // 2 + 1),
            }
            step, work = _welch_step, fourier.work(segment)
        else:
            lags = min(_DEFAULT_LAGS, segment // 2) if lags is None else lags
            most = min(segment // 2, 1000) if method == "ar" else segment // 2
            lags = checks.whole("lags", lags, most=most)
            params, state = autocovariance.params(forgetting), autocovariance.state(lags)
            step, work = _lag_step, autocovariance.work(lags)
        super().__init__(
            step,
            outputs=("value",),
            params={"prewhiten": prewhiten, **params},
            state={
                "count": 0,
                "skipped": 0,
                "unfiltered": np.full(len(prewhiten), np.nan),
                **sampling.state(),
                **state,
            },
            work=work,
            time="optional" if rate is None else "ignored",
        )

    _swappable = frozenset({"forgetting"})

    def _carry_over(self, changes: Mapping[str, Any]) -> None:
        if "prewhiten" in changes:
            raise ValueError(
                "changing prewhiten changes what the state means; create a new kernel instead"
            )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        density, freedom, resolution = _ESTIMATORS[self._method](params, state, self._segment)
        rate = self._rate or sampling.rate(state)
        scale = 1.0 if math.isnan(rate) else rate
        density = 2 * density / _gain(params.prewhiten, self._segment) / scale
        density[[0, -1]] /= 2
        found, spacing = peaks.find(density, freedom, resolution), scale / self._segment
        return {
            "n": state.count,
            "skipped": state.skipped,
            "rate": rate,
            "unit": "cycles/row" if math.isnan(rate) else "Hz",
            "frequency": spacing * np.arange(len(density)),
            "density": density,
            "freedom": freedom,
            "peak_frequency": spacing * found.place,
            "peak_density": found.density,
            "peak_ratio": found.ratio,
            # An autoregression's peak can be far narrower than a bin, and its area is then unknown.
            "peak_rms": np.sqrt(found.area * (math.nan if self._method == "ar" else spacing)),
        }
