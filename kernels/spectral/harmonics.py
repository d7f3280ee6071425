"""The evidence for a season at each of its harmonics, whatever the spectrum beneath it.

Over a whole number of cycles a season has all its power in every so-many-th bin of the
periodogram, its teeth. The bins between them hold only the background, against which each tooth is
measured. So a random walk or a broad hump, which raises them all, is no evidence.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..core.checks import Floats

Integers = NDArray[np.int64]

FEWEST_CYCLES = 3
CLEAR = 8.0  # a surprise that one tooth in 3,000 has by chance

_NEAR, _WIDE = 8, 48  # bins on each side of a tooth
_MOST_ABOVE_NEAR = 5.0  # how much surprise the wide background may add to the near one's
_FLAT = 2.2  # the mean of the first bins over the median of more; chance gives 1.44
_WORTH_FITTING = 1.5  # chance gives a mean surprise of 1
_ROUNDING = 1e-24  # below this share of the largest power lies only rounding error


class Teeth(NamedTuple):
    """How far each harmonic stands out, from the first."""

    surprise: Floats  # minus the logarithm of the p-value
    background: Floats  # the mean power of a bin there, per row, after whitening
    cycles: int
    lag1: float  # the autocorrelation of the background, by which it was whitened


def whiten(x: Floats, lag1: float) -> Floats:
    """x[t] - lag1 x[t-1], which is NaN for the first row."""
    return np.append(math.nan, x[1:] - lag1 * x[:-1])


def response(lag1: float, frequency: NDArray[np.floating]) -> NDArray[np.complex128]:
    """What whitening multiplies a wave by."""
    return np.asarray(1 - lag1 * np.exp(-2j * np.pi * frequency))


def whole_cycles(rows: int, period: float) -> int:
    """A last cycle that is nearly whole counts, since the period is itself an estimate."""
    return int(rows / period + 0.06)


def teeth(x: Floats, period: float) -> Teeth:
    """Measure a series that has no gaps and holds at least two cycles."""
    cycles, lag = whole_cycles(len(x), period), round(period)
    time = np.arange(round(cycles * period))
    if (lacking := len(time) - len(x)) > 0:
        x = np.append(x, x[-lag:][:lacking] + (x[-1] - x[-1 - lag]))
    x = x[-len(time) :]
    # A line through the means of whole cycles owes nothing to the season.
    cycle = time * cycles // len(time)
    means = np.bincount(cycle, x) / np.bincount(cycle)
    x = x - np.polyfit(np.arange(cycles), means, 1)[0] * time / period

    bins = np.arange(len(x) // 2 + 1)
    is_between, on = bins % cycles > 0, bins[cycles::cycles]
    between = abs(np.fft.rfft(x)[is_between]) ** 2 + 1e-300
    lag1 = float(between @ np.cos(2 * np.pi * bins[is_between] / len(x)) / between.sum())
    white = whiten(x, lag1)
    white[0] = white[lag]
    power = abs(np.fft.rfft(white - white.mean())) ** 2 / len(x)
    power = np.maximum(power, _ROUNDING * power.max() + 1e-300)
    height = np.where(2 * on == len(x), 0.5, 1.0) * power[on]  # Nyquist's has a longer tail
    between, below = power[is_between], on - on // cycles

    near, near_level = _evenly_against(height, between, below, _NEAR)
    # The wide background is the surer, wherever the near one shows that it is level. For the
    # lowest teeth it lies mostly to one side, which will do only if the spectrum starts flat.
    lowest = between[: 2 * _WIDE]
    starts_flat = np.mean(lowest[: len(lowest) // 6 + 1]) < _FLAT * np.median(lowest)
    against = _against if starts_flat else _evenly_against
    wide, wide_level = against(height, between, below, _WIDE)
    is_level = (near_level < 2 * wide_level) & (wide_level < 3 * near_level)
    surprise = np.where(is_level, np.minimum(wide, near + _MOST_ABOVE_NEAR), near)
    return Teeth(surprise, np.where(is_level, wide_level, near_level), cycles, lag1)


def _evenly_against(
    height: Floats, between: Floats, below: Integers, reach: int
) -> tuple[Floats, Floats]:
    """Compare each tooth with the bins around it.

    With no more bins above a tooth than lie below it, so that a slope does not mislead.
    """
    surprise, level = _against(height, between, below, reach)
    for i in np.flatnonzero(below < reach):
        one = slice(i, i + 1)
        surprise[one], level[one] = _against(height[one], between, below[one], below[i])
    return surprise, level


def _against(height: Floats, between: Floats, below: Integers, reach: int) -> tuple[Floats, Floats]:
    """The surprise of each height, and the mean level, by the median of the bins around it.

    For independent exponential bins, the chance of such a ratio to their median is a product.
    """
    reach = min(reach, len(between) // 2)
    first = np.clip(below - reach, 0, len(between) - 2 * reach)
    around = sliding_window_view(between, 2 * reach)[first]
    median = np.partition(around, reach - 1)[:, reach - 1]
    shares = 1 / np.arange(reach + 1, 2 * reach + 1)
    return np.log1p(np.outer(height / median, shares)).sum(axis=1), median / shares.sum()


def together(surprise: Floats, cycles: float) -> float:
    """The surprise of the first so-many teeth at once, for the best such number, less its cost."""
    count = np.arange(1, len(surprise) + 1)
    mean = np.maximum(np.cumsum(surprise) / count, 1.0)
    # Chernoff's bound. Close teeth share a background, and so its error.
    joint = count * (mean - 1 - np.log(mean)) / (1 + 2 / (cycles - 1)) - 2 * np.log(count)
    return float(max(surprise[0], joint.max()))


def worth_fitting(surprise: Floats) -> Integers:
    """The harmonics of a season. A lone tooth far above the rest may be another season's."""
    gains = np.cumsum(np.minimum(surprise, CLEAR) - _WORTH_FITTING)
    chosen = list(range(1, int(gains.argmax()) + 2))
    for harmonic in 1 + np.flatnonzero(surprise > CLEAR):
        if chosen[-1] < harmonic <= 2 * chosen[-1] + 1:
            chosen.append(int(harmonic))
    return np.array(chosen)
