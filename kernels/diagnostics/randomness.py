"""Tests that samples are independent, by their order and by their periodogram."""

import math
from typing import Any

import numpy as np

from ..core import checks, history
from ..core.checks import Floats
from ..core.kernel import Kernel
from ..core.step import Fields
from ..spectral.fourier import periodogram

_FEWEST = 8  # samples for a test over the window
_CERTAIN = 10.0  # ordinates expected above g, from which Fisher's alternating sum loses its digits


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    history.remember(state, row.x)
    n = state.rows - state.missing
    if not math.isnan(row.x):
        if n > 1:
            rising = row.x > state.previous
            if row.x == state.previous:
                rising = _lot(n) > _lot(n - 1)
                state.ties += 1
            state.rises += rising
            state.turns += (n > 2) & (rising != state.rising)
            state.rising = rising
        state.previous = row.x
    out.turning_points, out.difference_signs = _scores(state, n)


def _lot(n: int) -> Any:
    """A fixed number for the n-th sample that behaves as if drawn at random (SplitMix64)."""
    bits = np.uint64(n) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    return (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)


def _scores(state: Fields, n: int) -> tuple[float, float]:
    if n < 3 or state.ties == n - 1:
        return math.nan, math.nan
    turning_points = (state.turns - 2 * (n - 2) / 3) / math.sqrt((16 * n - 29) / 90)
    return turning_points, (state.rises - (n - 1) / 2) / math.sqrt((n + 1) / 12)


def _rank_test(x: Floats) -> tuple[float, float]:
    from scipy.stats import kendalltau

    result = kendalltau(np.arange(len(x)), x, method="asymptotic")
    return float(result.statistic), float(result.pvalue)


def _cumulative_test(shares: Floats) -> tuple[float, float]:
    """Bartlett's statistic and its p-value.

    Under white noise the cumulated shares, all but the last, are ordered uniform draws.
    """
    from scipy.stats import kstwo

    points = np.cumsum(shares)[:-1]
    above = np.arange(1, len(points) + 1) / len(points) - points
    distance = max(above.max(), 1 / len(points) - above.min())
    return distance, float(kstwo.sf(distance, len(points)))


def _fisher_p_value(g: float, ordinates: int) -> float:
    from scipy.special import gammaln

    one_exceeds = max(1 - g, 0.0) ** (ordinates - 1)
    if ordinates * one_exceeds > _CERTAIN:
        return 1 - (1 - one_exceeds) ** ordinates  # over 0.9999, and within that of the truth
    k = np.arange(1, min(math.ceil(1 / g), ordinates + 1))
    ways = gammaln(ordinates + 1) - gammaln(k + 1) - gammaln(ordinates - k + 1)
    terms = np.exp(ways + (ordinates - 1) * np.log1p(-k * g))
    return float(np.clip(terms[::2].sum() - terms[1::2].sum(), 0.0, 1.0))


class Randomness(Kernel, name="randomness"):
    """Five tests that the samples are independent and alike, each with a `_p_value`.

        turning_points          (peaks and troughs - 2 (n - 2) / 3) / √((16 n - 29) / 90)
        difference_signs        (rises - (n - 1) / 2) / √((n + 1) / 12)
        rank                    Kendall's τ between value and time, which finds a trend
        cumulative_periodogram  its greatest distance from the straight line of white noise
        fisher_g                the largest ordinate's share of the periodogram

    The first two are also the outputs, NaN until the third sample, and cover all `n` samples.
    The others have no one-pass form and cover the `window_n` samples in the last `window` rows,
    once there are eight. `fisher_period` is the period of the largest ordinate, in rows.

    Args:
        window: The number of rows kept for the last three tests.

    The first three close up gaps; the periodogram fills them with the mean. Equal neighbours are
    counted in `ties` and ordered by a fixed pseudo-random lot, which keeps the first two tests at
    their level on rounded data. Everything is NaN on flat data.

    >>> test = Randomness()
    >>> _ = test.update_many(np.sin(np.arange(120) * np.pi / 6))
    >>> test.report()["fisher_period"], test.report()["turning_points_p_value"] < 0.001
    (12.0, True)
    """

    _accuracy = "exact; rank and periodogram tests over its window"

    def __init__(self, window: int = 1024) -> None:
        super().__init__(
            _step,
            outputs=("turning_points", "difference_signs"),
            state={
                "previous": math.nan,
                "rising": 0,
                "rises": 0,
                "turns": 0,
                "ties": 0,
                **history.ring(checks.whole("window", window, least=_FEWEST)),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        n, x = state.rows - state.missing, history.in_order(state)
        present = x[~np.isnan(x)]
        turning_points, difference_signs = (
            (score, math.erfc(abs(score) / math.sqrt(2))) for score in _scores(state, n)
        )
        rank = cumulative = fisher = math.nan, math.nan
        period = math.nan
        if len(present) >= _FEWEST and np.ptp(present) > 0:
            rank = _rank_test(present)
            power = periodogram(x)
            # An exact alternation has all its power at the Nyquist frequency, which is left out.
            if power.sum() > 1e-20 * len(x) * present.var():
                shares = power / power.sum()
                cumulative = _cumulative_test(shares)
                fisher = shares.max(), _fisher_p_value(shares.max(), len(shares))
                period = len(x) / (1 + int(shares.argmax()))
        report = {"n": n, "ties": state.ties, "window_n": len(present)}
        for name, result in {
            "turning_points": turning_points,
            "difference_signs": difference_signs,
            "rank": rank,
            "cumulative_periodogram": cumulative,
            "fisher_g": fisher,
        }.items():
            report[name], report[f"{name}_p_value"] = result
        return {**report, "fisher_period": period}
