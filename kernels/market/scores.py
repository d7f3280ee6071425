"""What a rate of breaches cannot show: whether the forecasts are any use, and the shortfall true.

A quantile that adapts is breached as often as it promises even if its variances are noise. Its
quantile loss, (risk_level - breach) (return + value at risk), is then above that of a naive
forecast: a multiple of the mean size of all returns so far, which settles on their quantile.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ..core import many, sequential
from ..core.step import Fields
from ..native.intrinsics import rarely

_LEAST_BREACHES = 5


def state(risk_level: float) -> dict[str, Any]:
    sums = ("scored", "mean_size", "compared", "own_loss", "naive_loss", "loss_gap_squares")
    normal = -NormalDist().inv_cdf(risk_level) * math.sqrt(math.pi / 2)
    return {**dict.fromkeys(sums, 0.0), "naive_multiple": normal}


def shortfall_state() -> dict[str, Any]:
    return dict.fromkeys(("shortfalls", "overruns", "overrun_squares"), 0.0)


def score(params: Fields, state: Fields, change: float, limit: float, weight: float) -> None:
    """Set a value at risk against the naive one, and teach that the return."""
    level, naive = params.risk_level, state.naive_multiple * state.mean_size
    surplus = (change < -naive) - level
    if state.scored * level >= 1.0:
        own_loss = (level - (change < -limit)) * (change + limit)
        naive_loss = -surplus * (change + naive)
        state.compared += weight
        state.own_loss += weight * own_loss
        state.naive_loss += weight * naive_loss
        state.loss_gap_squares += weight * (own_loss - naive_loss) ** 2
    state.scored += weight
    share = weight / state.scored
    state.mean_size += share * (abs(change) - state.mean_size)
    state.naive_multiple *= 1.0 + surplus * 0.4 * weight / (level * state.scored + 2.0)


def score_shortfall(state: Fields, change: float, limit: float, mean: float, weight: float) -> None:
    """On a breach, note the share by which the loss overran the `mean` forecast for such losses."""
    if rarely(change < -limit):  # alone, so that other rows need not work out `mean`
        weight, overrun = (weight, min(-change / mean, 1e6) - 1.0) if mean > 0.0 else (0.0, 0.0)
        state.shortfalls += weight
        state.overruns += weight * overrun
        state.overrun_squares += weight * overrun * overrun


def verdict(params: Fields, state: Fields) -> dict[str, Any]:
    """The ratio of the two losses, and Diebold and Mariano's test that they are equal."""
    expected, gap = state.compared * params.risk_level, state.own_loss - state.naive_loss
    found = {
        "loss_ratio": state.own_loss / state.naive_loss,
        "loss_p_value": many.each(_p_value, gap, state.loss_gap_squares),
        "sequential_loss_p_value": _sequential_p_value(gap, state.loss_gap_squares, expected),
    }
    return {name: many.pick(expected >= _LEAST_BREACHES, one) for name, one in found.items()}


def shortfall_verdict(state: Fields) -> dict[str, Any]:
    """The mean of loss over expected shortfall, and McNeil and Frey's test that it is 1."""
    count, total, squares = state.shortfalls, state.overruns, state.overrun_squares
    found = {
        "shortfall_ratio": 1.0 + total / count,
        "shortfall_p_value": many.each(_p_value, total, squares),
        "sequential_shortfall_p_value": _sequential_p_value(total, squares, count),
    }
    return {name: many.pick(count >= _LEAST_BREACHES, one) for name, one in found.items()}


def _p_value(total: float, squares: float) -> float:
    """The p-value of a two-sided test that some numbers have mean 0, with variance about 0."""
    return math.erfc(abs(total) / math.sqrt(2 * squares)) if squares > 0 else 1.0


def _sequential_p_value(total: float, squares: float, breaches: float) -> Any:
    """The same for any number of looks, where the few numbers from breaches make the variance."""
    # A spell with few breaches has few large squares. This keeps its evidence below Poisson's.
    surprise = abs(total) / np.sqrt(squares * breaches)
    variance = breaches * (1 + surprise + np.square(surprise) / 2)
    evidence = sequential.mixed_drifts(surprise * breaches, variance)
    return many.pick(squares > 0, sequential.p_value(evidence), 1.0)
