"""What each of `CUSUM`'s sums must give up on noise that is not normal.

If exp(tilt × evidence) has a mean of at most 1, a sum passes its threshold by chance less often
than once in exp(tilt × threshold) samples. Counts, skew and heavy tails can put that mean above 1:
a run of zeros looks like a fall in variance. So it is measured on the baseline, and taken off.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from ..native.intrinsics import fma

_TILT = 0.8  # under 1, so that normal noise is clear of any handicap
_RARE_ENOUGH = 20.0  # a higher threshold is there to let bursts pass, and needs less tilt
_FEWEST = 100
_THOROUGH, _THINNING = 2000, 64  # after so many samples, one in so many is tried
_REFRESH = 20  # samples between updates until then, which cost roots and divisions
_ERRORS = 2.0


def params(threshold: float) -> dict[str, Any]:
    return {"tilt": _TILT * min(_RARE_ENOUGH / threshold, 1.0)}


def state(tests: int) -> dict[str, Any]:
    return {
        "tried": 0,
        **dict.fromkeys(("handicaps", "payoffs", "payoff_squares"), np.zeros(tests)),
    }


def evidence(params: Fields, test: int, z: float) -> float:
    """The log-likelihood ratio of a sample, were the noise normal."""
    ratio: float = params.constant[test] + z * (params.linear[test] + z * params.square[test])
    return min(ratio, float(params.most_evidence))


def is_due(state: Fields) -> bool:
    return bool(state.tried < _THOROUGH or state.count % _THINNING == 0)


def learn(params: Fields, state: Fields, z: float) -> None:
    state.tried += 1
    for test in range(len(state.handicaps)):
        payoff = _exp(params.tilt * evidence(params, test, z))
        state.payoffs[test] += payoff
        state.payoff_squares[test] += payoff * payoff
    if state.tried % _REFRESH == 0 or state.tried > _THOROUGH:
        _refresh(params, state)


def _exp(x: float) -> float:
    """exp(x / 32) by its series, squared five times. Unlike `math.exp`, it takes all tests at once.

    A tilted evidence is under 5.4. Up to there, the error is under 1e-9 of 1 or of the result.
    """
    u = max(x * (1 / 32), -0.75)
    u2 = u * u
    later = fma(fma(u, 1 / 5040, 1 / 720), u2, fma(u, 1 / 120, 1 / 24))
    power = fma(fma(later, u2, fma(u, 1 / 6, 1 / 2)), u2, 1.0 + u)
    for _ in range(5):
        power *= power
    return power


def _refresh(params: Fields, state: Fields) -> None:
    share = 1.0 / state.tried
    for test in range(len(state.handicaps)):
        mean = state.payoffs[test] * share
        spread = max(fma(-mean, state.payoffs[test], state.payoff_squares[test]), 0.0)
        margin = _ERRORS * math.sqrt(spread) * share
        # In full once the mean is surely over 1, and by degrees while that is in doubt.
        excess = min(mean + margin - 1.0, 2.0 * (mean - 1.0))
        is_needed = state.tried >= _FEWEST and excess > 0.0
        state.handicaps[test] = math.log1p(excess) / params.tilt if is_needed else 0.0


def forget(state: Fields) -> None:
    state.tried = 0
    for test in range(len(state.handicaps)):
        state.handicaps[test] = state.payoffs[test] = state.payoff_squares[test] = 0.0
