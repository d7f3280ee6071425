"""An autocorrelation that outliers cannot swamp."""

import math
from typing import Any

import numpy as np

from ..core import checks, history
from ..core.kernel import Kernel
from ..core.step import Fields

_FEWEST_PAIRS = 4


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    leaving = history.remember(state, row.x)
    oldest, pairs = state.samples[state.position], state.pairs
    history.exchange(state.sums, pairs, oldest + leaving, row.x + state.previous)
    state.pairs = history.exchange(
        state.differences, pairs, oldest - leaving, row.x - state.previous
    )
    state.previous = row.x
    out.lag1 = _correlation(state.sums, state.differences, state.pairs)


def _correlation(sums: Fields, differences: Fields, pairs: int) -> float:
    together, apart = _spread(sums, pairs) ** 2, _spread(differences, pairs) ** 2
    if pairs < _FEWEST_PAIRS or min(together, apart) == 0.0:  # ties would pass for ±1
        return math.nan
    return (together - apart) / (together + apart)


def _spread(ordered: Fields, count: int) -> float:
    return history.quantile(ordered, count, 0.75) - history.quantile(ordered, count, 0.25)


class RobustACF(Kernel, name="robust_acf"):
    """Autocorrelation from the spreads of sums and differences (Gnanadesikan and Kettenring).

        acf[k] = (S² - D²) / (S² + D²),   S = IQR(x[t] + x[t-k]),   D = IQR(x[t] - x[t-k])

    Quartiles have no one-pass form, so this is exact over the last `window` rows only. It stays
    bounded while under an eighth of the samples are outliers of any size. On clean normal data its
    standard error is about 1.65 times that of `ACF`, and the lags are estimated separately, so
    together they need not be a valid autocorrelation.

    Args:
        lags: The largest lag.
        window: The number of rows. A step moves about two thirds of that many values.

    A missing sample keeps its place. A lag is NaN with fewer than four pairs, and when so many
    values are equal that a spread is zero. On data with only a few distinct values it is coarse.

    >>> x = np.sin(np.arange(200.0) / 3)
    >>> x[100] = 1000.0
    >>> RobustACF(lags=1).update_many(x)["lag1"][-1].round(2).item()
    0.94
    """

    _accuracy = "exact over its window"

    def __init__(self, lags: int, window: int = 1000) -> None:
        self._lags = checks.whole("lags", lags, most=100_000)
        window = checks.whole("window", window, least=self._lags + _FEWEST_PAIRS)
        super().__init__(
            _step,
            outputs=("lag1",),
            state={
                "previous": math.nan,
                "pairs": 0,
                "sums": np.zeros(window),  # these two are sorted
                "differences": np.zeros(window),
                **history.ring(window),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        x = history.in_order(state)
        acf = np.full(self._lags + 1, np.nan)
        for lag in range(1, min(len(acf), len(x))):
            later, earlier = x[lag:], x[:-lag]
            sums, differences = np.sort(later + earlier), np.sort(later - earlier)  # NaN goes last
            acf[lag] = _correlation(sums, differences, int(np.isfinite(sums).sum()))
        acf[0] = 1.0 if np.isfinite(acf).any() else math.nan
        return {"n": np.isfinite(x).sum(), "acf": acf}
