"""The moves overnight of a market that trades by day, for a span that is long enough to hold one.

A night is most of a day and seldom most of its variance, so neither can stand for the other.

    variance of a span = trading's share of the time * what it would be with no nights
                         + span * Σ squared moves overnight / all the time
"""

from typing import Any

from ..core.step import Fields

_NIGHT = 6 * 3600e9  # nanoseconds, at least
_KEPT = 0.99  # at each night


def state() -> dict[str, Any]:
    sums = ("night_squares", "night_seconds", "open_seconds", "last_lapse")
    return {"nights": 0, **dict.fromkeys(sums, 0.0)}


def takes(params: Fields, state: Fields, change: float, lapse: float) -> bool:
    """Note a step of `lapse` nanoseconds, and say whether it was a night."""
    before, state.last_lapse = state.last_lapse, lapse
    if not (0.0 < before < _NIGHT and max(_NIGHT, 2.0 * before) < lapse < 1.5 * params.span):
        state.open_seconds += lapse / 1e9
        return False
    state.nights += 1
    state.moves += change != 0.0
    state.night_squares = _KEPT * state.night_squares + change * change
    state.night_seconds = _KEPT * state.night_seconds + lapse / 1e9
    state.open_seconds *= _KEPT
    return True


def blended(state: Fields, while_open: float, seconds: float) -> float:
    """The variance over some seconds, given what it would be if trading never stopped."""
    if state.nights == 0:
        return while_open
    total: float = state.open_seconds * while_open + state.night_squares * seconds
    return total / float(state.open_seconds + state.night_seconds)
