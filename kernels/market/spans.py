"""Value at risk of the change in a level over a span of clock time, with its backtest.

Levels are averaged over steps of a tenth of the span, which cancels most bid-ask bounce. What is
left of it, and the averaging itself, correlate only neighbouring changes, so that one
autocorrelation turns the variance of a step into that of a span (Jacod and others, 2009).

    deviation of a span = size of a step * day's pattern over the span * sqrt(steps * correction)

Every step opens a trial, which ends a span later. Its outcome over that deviation teaches the tail.
Trials overlap, so each weighs only the share of a span by which it is later than the one before.
"""

import math
from typing import Any

import numpy as np

from ..core import zones
from ..core.checks import ParameterError
from ..core.step import Fields
from ..core.timestamps import Duration
from ..native.driver import NO_TIME
from ..native.intrinsics import rarely
from ..volatility import daily
from . import backtest, clock, hours, scores, tail

OUTPUTS = ("value_at_risk", "expected_shortfall", "outcome", "limit", "breach")
STEPS = 10
_WARM_UP = 20  # steps that moved
_LONGEST_STEP = 12.0  # spans; prices that are further apart say nothing about one
# The size of a step is a blend of three means, over about 7, 30 and 500 steps (Corsi, 2009).
_FAST, _MIDDLE, _SLOW = range(3)
_GAINS = (0.15, 0.03, 0.002)
_SWING_PRIOR = 1.0
_LARGEST_SIZE = 12.0  # usual sizes; a larger change teaches the model no more than this
_PAIR_KEPT = 0.9995
_PAIR_PRIOR = 20.0  # steps that an autocorrelation of 0 counts for
_SIZE_TO_DEVIATION = math.sqrt(math.pi / 2)
_ASSUMED_DEGREES, _ASSUMED_BREACHES = 15.0, 2.0  # the tail, until trials have shown it
_MIRRORED = 2.0  # expected breaches, after which a gain counts for half a loss
_FIRST_MARGIN_GAIN = 0.06
_TAIL_FORGETTING = 0.9998
_SCALE_PRIOR, _SCALE_MEMORY = 50.0, 300.0  # spans
# Of a trial. The blur of its first step is the mean distance in time between the levels in that.
_LEVEL, _BLUR, _DEVIATION, _LIMIT, _SHORTFALL, _WEIGHT = range(6)


def params(
    span: Duration, risk_level: float, gap: Duration | None, time_zone: str | None
) -> dict[str, Any]:
    length = clock.length("span", span)
    if length < 10**6:
        raise ParameterError("span", f"must be at least a millisecond, not {span!r}")
    return {
        "span": float(length),
        "gap": max(clock.session_params(gap)["gap"], float(length)),
        **backtest.params(risk_level),
        **tail.params(_TAIL_FORGETTING),
        **zones.params(time_zone),
    }


def state(risk_level: float) -> dict[str, Any]:
    sums = ["level_sum", "age_sum", "gathered", "steps", "moves", "step_seconds"]
    sums += ["last_z", "z_products", "z_squares", "trials", "breaches"]
    sums += ["swing_products", "swing_squares"]
    times = ("first_time", "last_time", "step_due", "last_step_time")
    unknown = ("last_level", "deviation", "value_at_risk", "expected_shortfall")
    return {
        **dict.fromkeys(sums, 0.0),
        **dict.fromkeys(times, NO_TIME),
        **dict.fromkeys(unknown, math.nan),
        "scale": 1.0,  # that trials have shown the deviation to need
        "margin": 1.0,  # for all hours, since each sees few trials
        "rounding": 0.0,  # the square of the level's step on the price grid
        "sizes": np.zeros(len(_GAINS)),
        **clock.session_state(),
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
        **daily.state(),
    }


def open_session(state: Fields) -> None:
    """Leave out the change over a break, and drop the trials that would span it."""
    state.level_sum = state.age_sum = state.gathered = 0.0
    state.last_level, state.last_z = math.nan, 0.0
    state.step_due, state.open_trials = NO_TIME, 0


def relearn(state: Fields) -> None:
    """Let the next steps outweigh all before, since the level is now that of something else."""
    state.steps = min(state.steps, 1.0)


def take(params: Fields, state: Fields, out: Fields, time: int, value: float) -> None:
    """Add a price, or with `params.is_level` a level, and end the step if it is due."""
    is_waiting = True
    while is_waiting:
        # After a silence, what was gathered before it is a step by itself.
        is_waiting = state.gathered > 0.0 and time - state.last_time > params.span / STEPS
        if not rarely(is_waiting):
            if rarely(state.gathered == 0.0):
                state.first_time = time
            state.level_sum += value
            state.age_sum += float(time - state.first_time)
            state.gathered += 1.0
            state.last_time = time
        if rarely(is_waiting or time >= state.step_due):
            mean = state.level_sum / state.gathered
            _end_step(params, state, out, mean if params.is_level else math.log(mean))


def describe(params: Fields, state: Fields) -> dict[str, Any]:
    return {
        "span": params.span / 1e9,
        "value_at_risk": state.value_at_risk,
        "expected_shortfall": state.expected_shortfall,
        "deviation": state.deviation,
        "step": state.step_seconds if state.steps else math.nan,
        "is_too_sparse": _is_too_sparse(params, state),
        "breaks": state.breaks,
        **backtest.coverage(params, float(state.trials), float(state.breaches)),
        **scores.verdict(params, state),
        **scores.shortfall_verdict(state),
        **hours.verdict(params, state),
    }


def _end_step(params: Fields, state: Fields, out: Fields, level: float) -> None:
    """Learn from the step whose mean `level` this is, and forecast the span from its end."""
    time = state.first_time + int(state.age_sum / state.gathered)
    blur = float(state.last_time - state.first_time) * (1.0 + 1.0 / state.gathered) / 3.0
    lapse = float(time - state.last_step_time) if not math.isnan(state.last_level) else 0.0
    if lapse > 0.0:
        _learn(params, state, time, level - state.last_level, lapse / 1e9)
    _end_trials(params, state, out, time, level, blur)
    _forecast(params, state)
    if lapse > 0.0 and state.deviation > 0.0 and state.open_trials < len(state.trial_times):
        _open_trial(state, time, level, blur, min(lapse / params.span, 1.0))
    state.last_step_time, state.last_level = time, level
    state.step_due = state.last_time + int(params.span / STEPS)
    state.level_sum = state.age_sum = state.gathered = 0.0


def _size(state: Fields) -> float:
    """The mean size of a change over one second, at a time of day whose factor is 1."""
    trust = (state.swing_products + _SWING_PRIOR * 0.7) / (state.swing_squares + _SWING_PRIOR)
    size: float = state.sizes[_SLOW] * (1.0 + min(max(trust, 0.0), 1.0) * _swing(state))
    return size


def _swing(state: Fields) -> float:
    """The share by which the recent size exceeds the slow one. How much of it lasts is learned."""
    if not state.sizes[_SLOW] > 0.0:
        return 0.0
    recent: float = 0.35 * state.sizes[_FAST] + 0.5 * state.sizes[_MIDDLE]
    return recent / float(state.sizes[_SLOW]) - 0.85


def _learn(params: Fields, state: Fields, time: int, change: float, seconds: float) -> None:
    daily.move_to(time, params, state)
    size, expected = abs(change) / math.sqrt(seconds), _size(state) * state.pattern
    if state.moves >= _WARM_UP / 4 and expected > 0.0:
        if state.steps > 1.0:
            size = min(size, _LARGEST_SIZE * expected)
        daily.note(state, size, expected)
        z = math.copysign(min(size / expected, 4.0), change)
        state.z_products = _PAIR_KEPT * state.z_products + z * state.last_z
        state.z_squares = _PAIR_KEPT * state.z_squares + z * z
        state.last_z = z
        slow = state.sizes[_SLOW] * state.pattern
        swing = _swing(state) * slow / expected  # weighed, like the surprise, by what was expected
        surprise = (min(size, 4.0 * expected) - slow) / expected
        state.swing_products = _PAIR_KEPT * state.swing_products + swing * surprise
        state.swing_squares = _PAIR_KEPT * state.swing_squares + swing * swing
    state.steps += 1.0
    state.moves += size > 0.0
    for i in range(len(_GAINS)):
        gain = max(_GAINS[i], 1.0 / state.steps)
        state.sizes[i] += gain * (size / state.pattern - state.sizes[i])
    if state.steps > 1.0:
        seconds = min(seconds, 4.0 * state.step_seconds)  # a thin symbol's nights are no guide
    state.step_seconds += (seconds - state.step_seconds) * max(0.01, 1.0 / state.steps)


def _is_too_sparse(params: Fields, state: Fields) -> bool:
    is_sparse: bool = state.step_seconds * 1e9 > _LONGEST_STEP * params.span
    return is_sparse


def _forecast(params: Fields, state: Fields) -> None:
    state.deviation = math.nan
    if state.moves >= _WARM_UP and not _is_too_sparse(params, state):
        autocorrelation = state.z_products / (state.z_squares + _PAIR_PRIOR)
        joints = max(1.0 - state.step_seconds * 1e9 / params.span, 0.0)  # for each step
        variance = max(1.0 + 2.0 * autocorrelation * joints, 0.02) * params.span / 1e9
        variance *= _mean_square_pattern(params, state)
        deviation = state.scale * _SIZE_TO_DEVIATION * _size(state) * math.sqrt(variance)
        state.deviation = math.sqrt(deviation * deviation + 0.25 * max(state.rounding, 0.0))
    hours.move_to(state.last_time + 1, params, state)
    quantile, shortfall = tail.measure(params, state)
    scale = state.deviation * state.margin * state.margins[state.hour]
    state.value_at_risk, state.expected_shortfall = quantile * scale, shortfall * scale


def _mean_square_pattern(params: Fields, state: Fields) -> float:
    """Over the coming span, less the times of day at which there has never been a price."""
    slot, end = zones.slot_of(state.last_time + 1, daily.SLOT, params)
    left, part = min(params.span, float(zones.DAY)), float(end - state.last_time)
    squares = covered = 0.0
    while left > 0.0:
        part = min(part, left)
        if covered == 0.0 or state.day_weights[slot] > 0.0:
            squares += part * daily.factor(state, slot) ** 2
            covered += part
        left, part, slot = left - part, float(daily.SLOT), (slot + 1) % daily.SLOTS
    return squares / covered


def _open_trial(state: Fields, time: int, level: float, blur: float, weight: float) -> None:
    place = (state.oldest_trial + state.open_trials) % len(state.trial_times)
    state.open_trials += 1
    state.trial_times[place], state.trial_hours[place] = time, state.hour
    state.trial_facts[place, _LEVEL] = level
    state.trial_facts[place, _BLUR] = blur
    state.trial_facts[place, _DEVIATION] = state.deviation
    state.trial_facts[place, _LIMIT] = state.value_at_risk
    state.trial_facts[place, _SHORTFALL] = state.expected_shortfall
    state.trial_facts[place, _WEIGHT] = weight


def _end_trials(
    params: Fields, state: Fields, out: Fields, time: int, level: float, blur: float
) -> None:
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
    surprise = min(abs(z) * _SIZE_TO_DEVIATION, _LARGEST_SIZE) - 1.0
    state.scale *= 1.0 + weight * surprise / min(state.trials + _SCALE_PRIOR, _SCALE_MEMORY)
    state.scale = min(max(state.scale, 0.2), 5.0)
