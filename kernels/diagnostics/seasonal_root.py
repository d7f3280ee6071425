"""Whether each place in a cycle wanders by itself, as in x[t] = x[t - period] + noise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.checks import Floats
from ..dependence import autoregression
from ..spectral import season_search
from ..spectral.season import about_line
from . import level, remainder

_FEWEST_CYCLES = 6
_LEAST_ECHO = 0.2  # the autocorrelation of the changes, a cycle apart
_MOST_LAGS = 8
_WALK_SHOWS, _RETURN_SHOWS = 20.0, 8.0  # of twice the log-likelihood
_PROPORTIONAL = 1.5  # a ratio of spreads, from one end of the series to the other


def find(x: Floats, periods: Sequence[float]) -> int:
    """The period of a seasonal unit root, or 0. Its difference must leave no season.

    `periods` are only candidates, since a pattern that wanders passes for several steady ones.
    """
    for period in dict.fromkeys([_echo(x), *(round(one) for one in periods)]):
        if 2 <= period <= len(x) / _FEWEST_CYCLES and _wanders(x, period):
            if _spread_follows_level(x, period):
                return 0
            if not season_search.find(x[period:] - x[:-period]):
                return period
    return 0


def describe(x: Floats, period: int) -> dict[str, Any]:
    """The tests of the seasonal differences, or of their changes if they wander too."""
    rest = x[period:] - x[:-period]
    p_value = level.dickey_fuller(rest, 1)[0]
    tests = remainder.describe(np.diff(rest) if p_value >= 0.01 else rest, [])
    return tests | {
        "level": "seasonal unit root",
        "p_value": math.nan,
        "slope": math.nan,
        "change_p_value": p_value,
        "evolves": True,
    }


def _echo(x: Floats) -> int:
    """The first lag at which the changes repeat about as well as at any, or 0."""
    changes = about_line(np.diff(x))
    products = np.fft.irfft(abs(np.fft.rfft(changes, 2 << len(x).bit_length())) ** 2)
    acf = products[2 : len(x) // _FEWEST_CYCLES + 1] / (products[0] + 1e-300)
    return 2 + int(np.argmax(acf > 0.9 * acf.max())) if acf.max() > _LEAST_ECHO else 0


def _spread_follows_level(x: Floats, period: int) -> bool:
    """Whether the spread grows with the level, so that logarithms must come before differences."""
    changes = x[period:] - x[:-period]
    ends = [one[~np.isnan(one)] for both in (x, changes) for one in np.array_split(both, 3)[::2]]
    if np.nanmin(x) <= 0 or not all(map(len, ends)):
        return False
    first, last = ends[2].std(), ends[3].std()
    low, high = (first, last) if ends[0].mean() < ends[1].mean() else (last, first)
    return bool(high > _PROPORTIONAL * low)


def _wanders(x: Floats, period: int) -> bool:
    """Whether the places in the cycle wander, by the test of `level.wanders` on all together.

    Each place has a line of its own, so a pattern that grows steadily is no evidence.
    """
    from scipy.fft import dct

    changes = x[period:] - x[:-period]
    if np.isfinite(changes).sum() < len(x) / 4:
        return False
    short = autoregression.fit(changes - np.nanmean(changes), min(period // 2, _MOST_LAGS))
    x = about_line(x) + 0 * x
    # A damped cycle also echoes, but a few lags forecast it better than the difference does.
    plain = autoregression.fit(x, min(period - 1, _MOST_LAGS))
    if not np.nanvar(short.residuals) < np.nanvar(plain.residuals):
        return False
    white = np.convolve(x, np.append(1.0, -short.coef), "valid")
    cycles = len(white) // period
    table = np.ma.masked_invalid(white[-cycles * period :].reshape(cycles, period))
    table = table - table.mean(axis=0)
    table = (table - table.mean(axis=1)[:, None]).filled(0.0)  # the level may wander as it likes
    terms, ramp = dct(table, axis=0)[1:], dct(np.linspace(0, 1, cycles))[1:]
    power = (terms**2).sum(axis=1)
    j = cycles / np.pi * 2 * np.sin(np.pi * np.arange(1, cycles) / (2 * cycles))

    def best(laws: Floats) -> float:
        floors = np.append(0.0, np.logspace(-5, 1, 49))[:, None, None]
        weights = 1 / (laws / laws[:, :1] + floors)
        information = weights @ ramp**2
        lines = (((weights * ramp) @ terms) ** 2).sum(axis=2) / information
        squares = np.maximum(weights @ power - lines, 1e-300)
        fits = np.log(weights).sum(axis=2) - np.log(information) - (cycles - 2) * np.log(squares)
        return float((period - 1) * fits.max())

    walk, flat = best(j[None] ** -2.0), best(np.ones((1, cycles - 1)))
    returning = best(1 / (j**2 + np.geomspace(1, 2 * cycles, 16)[:, None] ** 2))
    return walk > max(flat + _WALK_SHOWS, returning - _RETURN_SHOWS)
