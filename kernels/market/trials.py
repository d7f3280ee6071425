"""Forecasts over a span, each held until its outcome is known, and what those outcomes teach.

Every step of `spans` opens a trial. Trials overlap, so each weighs only the share of a span by
which it is later than the one before. They are the backtest, and they set the tail, a scale for the
deviation, and the margins.
"""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from . import backtest, hours, scores, tail

STEPS = 10
"""In a span."""
SIZE_TO_DEVIATION = math.sqrt(math.pi / 2)
_LARGEST_SIZE = 12.0  # usual sizes; a larger outcome teaches the scale no more than this
_ASSUMED_DEGREES, _ASSUMED_BREACHES = 15.0, 2.0  # the tail, until trials have shown it
_MIRRORED = 2.0  # expected breaches, after which a gain counts for half a loss
_FIRST_MARGIN_GAIN = 0.06
_TAIL_FORGETTING = 0.9998
_SCALE_PRIOR, _SCALE_MEMORY = 50.0, 300.0  # spans
# Of a trial. The blur of its first step is the mean distance in time between the levels in that.
_LEVEL, _BLUR, _DEVIATION, _LIMIT, _SHORTFALL, _WEIGHT = range(6)


def params(risk_level: float) -> dict[str, Any]:
    return backtest.params(risk_level) | tail.params(_TAIL_FORGETTING)


def state(risk_level: float) -> dict[str, Any]:
    return {
        **dict.fromkeys(("trials", "breaches"), 0.0),
        "scale": 1.0,
        "margin": 1.0,  # for all hours, since each sees few trials
        **scores.state(risk_level),
        **scores.shortfall_state(),
        "oldest_trial": 0,
        "open_trials": 0,
        "trial_times": np.zeros(STEPS + 2, np.int64),
        "trial_hours": np.zeros(STEPS + 2, np.int64),
        "trial_facts": np.zeros((STEPS + 2, _WEIGHT + 1)),
        **hours.state(),
        **hours.margins(),
        **tail.assumed(risk_level, _ASSUMED_DEGREES, _ASSUMED_BREACHES / risk_level),
    }


def verdict(params: Fields, state: Fields) -> dict[str, Any]:
    return {
        **backtest.coverage(params, float(state.trials), float(state.breaches)),
        **scores.verdict(params, state),
        **scores.shortfall_verdict(state),
        **hours.verdict(params, state),
    }


def begin(state: Fields, time: int, level: float, blur: float, weight: float) -> None:
    place = (state.oldest_trial + state.open_trials) % len(state.trial_times)
    state.open_trials += 1
    state.trial_times[place], state.trial_hours[place] = time, state.hour
    state.trial_facts[place, _LEVEL] = level
    state.trial_facts[place, _BLUR] = blur
    state.trial_facts[place, _DEVIATION] = state.deviation
    state.trial_facts[place, _LIMIT] = state.value_at_risk
    state.trial_facts[place, _SHORTFALL] = state.expected_shortfall
    state.trial_facts[place, _WEIGHT] = weight


def end(params: Fields, state: Fields, out: Fields, time: int, level: float, blur: float) -> None:
    """Judge those that have run for a span. Each outcome is scaled to just that length."""
    while state.open_trials > 0:
        place = state.oldest_trial
        lapse = float(time - state.trial_times[place])
        if lapse < params.span * (1.0 - 0.5 / STEPS):
            break
        state.oldest_trial = (place + 1) % len(state.trial_times)
        state.open_trials -= 1
        lapse = max(lapse - 0.5 * (blur + state.trial_facts[place, _BLUR]), 0.5 * lapse)
        cover = params.span / lapse
        outcome = (level - state.trial_facts[place, _LEVEL]) * math.sqrt(cover)
        weight = state.trial_facts[place, _WEIGHT] * min(1.5 * cover, 1.0) ** 2
        _judge(params, state, out, place, outcome, weight)


def _judge(
    params: Fields, state: Fields, out: Fields, place: int, outcome: float, weight: float
) -> None:
    limit, hour = state.trial_facts[place, _LIMIT], state.trial_hours[place]
    breach = 1.0 if outcome < -limit else 0.0
    if not out.breach > 0.0:  # of several that end on one row, show a breach
        out.outcome, out.limit, out.breach = outcome, limit, breach
    state.trials += weight
    state.breaches += weight * breach
    scores.score(params, state, outcome, limit, weight)
    scores.score_shortfall(state, outcome, limit, state.trial_facts[place, _SHORTFALL], weight)
    hours.count(state, hour, breach, weight)
    hours.adjust(params, state, hour, breach, weight)
    gain = hours.gain(params, state.trials, _FIRST_MARGIN_GAIN)
    state.margin = hours.adjusted(params, state.margin, breach, weight * gain)
    z = outcome / state.trial_facts[place, _DEVIATION]
    tail.count(params, state, -z, weight)
    # While trials are few, a gain teaches the tail as a loss of its size would.
    tail.count(params, state, z, weight / (1.0 + state.trials * params.risk_level / _MIRRORED))
    surprise = min(abs(z) * SIZE_TO_DEVIATION, _LARGEST_SIZE) - 1.0
    state.scale *= 1.0 + weight * surprise / min(state.trials + _SCALE_PRIOR, _SCALE_MEMORY)
    state.scale = min(max(state.scale, 0.2), 5.0)
