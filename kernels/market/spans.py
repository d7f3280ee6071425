"""Value at risk of the change in a level over a span of clock time, with its backtest.

Levels are averaged over steps of a tenth of the span, which cancels most bid-ask bounce. What is
left of it, and the averaging itself, correlate only neighbouring changes, so that one
autocorrelation turns the variance of a step into that of a span (Jacod and others, 2009).

    deviation of a span = size of a step * day's pattern over the span * sqrt(steps * correction)

A span that is long enough to hold a night gets the variance of nights apart, from `nights`.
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
from . import clock, hours, nights, tail, trials
from .trials import SIZE_TO_DEVIATION, STEPS

OUTPUTS = ("value_at_risk", "expected_shortfall", "outcome", "limit", "breach")
_WARM_UP = 20  # steps that moved
_LONGEST_STEP = 12.0  # spans; prices that are further apart say nothing about one
# The size of a step is a blend of three means, over about 7, 30 and 500 steps (Corsi, 2009).
_FAST, _MIDDLE, _SLOW = range(3)
_GAINS = (0.15, 0.03, 0.002)
_FAST_SHARE, _MIDDLE_SHARE = 0.35, 0.5  # at most
_FIRST_TRUST, _SWING_PRIOR = 0.7, 1.0
_LARGEST_SIZE = 12.0  # usual sizes; a larger change teaches the model no more than this
_PAIR_KEPT = 0.9995
_PAIR_PRIOR = 20.0  # steps that an autocorrelation of 0 counts for


def params(
    span: Duration, risk_level: float, gap: Duration | None, time_zone: str | None
) -> dict[str, Any]:
    length = clock.length("span", span)
    if length < 10**6:
        raise ParameterError("span", f"must be at least a millisecond, not {span!r}")
    return {
        "span": float(length),
        "gap": max(clock.session_params(gap)["gap"], float(length)),
        **trials.params(risk_level),
        **zones.params(time_zone),
    }


def state(risk_level: float) -> dict[str, Any]:
    sums = ["level_sum", "age_sum", "gathered", "steps", "moves", "step_seconds"]
    sums += ["last_z", "z_products", "z_squares", "swing_products", "swing_squares"]
    times = ("first_time", "last_time", "step_due", "last_step_time")
    unknown = ("last_level", "deviation", "value_at_risk", "expected_shortfall", "last_breach")
    return {
        **dict.fromkeys(sums, 0.0),
        **dict.fromkeys(times, NO_TIME),
        **dict.fromkeys(unknown, math.nan),
        "rounding": 0.0,  # the square of the level's step on the price grid
        "sizes": np.zeros(len(_GAINS)),
        **clock.session_state(),
        **clock.opening_state(),
        **nights.state(),
        **trials.state(risk_level),
        **daily.state(),
    }


def open_session(params: Fields, state: Fields, time: int) -> None:
    """Leave out the change over a break, and drop the trials that would span it."""
    clock.note_opening(time, params, state)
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


def forecast(params: Fields, state: Fields, time: int) -> None:
    """Set the risk of the span that starts at this time."""
    state.deviation = math.nan
    if state.moves >= _WARM_UP and not _is_too_sparse(params, state):
        autocorrelation = state.z_products / (state.z_squares + _PAIR_PRIOR)
        joints = max(1.0 - state.step_seconds * 1e9 / params.span, 0.0)  # for each step
        variance = max(1.0 + 2.0 * autocorrelation * joints, 0.02) * params.span / 1e9
        variance *= _mean_square_pattern(params, state, time)
        deviation = state.scale * SIZE_TO_DEVIATION * _size(state) * math.sqrt(variance)
        variance = nights.blended(state, deviation * deviation, state.scale**2 * params.span / 1e9)
        state.deviation = math.sqrt(variance + 0.25 * max(state.rounding, 0.0))
    hours.move_to(time + 1, params, state)
    quantile, shortfall = tail.measure(params, state)
    scale = state.deviation * state.margin * state.margins[state.hour]
    state.value_at_risk, state.expected_shortfall = quantile * scale, shortfall * scale


def describe(params: Fields, state: Fields) -> dict[str, Any]:
    return {
        "span": params.span / 1e9,
        "value_at_risk": state.value_at_risk,
        "expected_shortfall": state.expected_shortfall,
        "deviation": state.deviation,
        "step": state.step_seconds if state.steps else math.nan,
        "is_too_sparse": _is_too_sparse(params, state),
        "time": state.last_time / 1e9 if state.last_time != NO_TIME else math.nan,
        "last_breach": state.last_breach,
        "breaks": state.breaks,
        "nights": state.nights,
        "clock_changes": state.clock_changes,
        **trials.verdict(params, state),
    }


def _end_step(params: Fields, state: Fields, out: Fields, level: float) -> None:
    """Learn from the step whose mean `level` this is, and forecast the span from its end."""
    time = state.first_time + int(state.age_sum / state.gathered)
    blur = float(state.last_time - state.first_time) * (1.0 + 1.0 / state.gathered) / 3.0
    lapse = float(time - state.last_step_time) if not math.isnan(state.last_level) else 0.0
    if lapse > 0.0 and not nights.takes(params, state, level - state.last_level, lapse):
        _learn(params, state, time, level - state.last_level, lapse / 1e9)
    trials.end(params, state, out, time, level, blur)
    state.last_breach = -out.outcome / out.limit if out.breach > 0.0 else math.nan
    forecast(params, state, state.last_time)
    if lapse > 0.0 and state.deviation > 0.0 and state.open_trials < len(state.trial_times):
        trials.begin(state, time, level, blur, min(lapse / params.span, 1.0))
    state.last_step_time, state.last_level = time, level
    state.step_due = state.last_time + int(params.span / STEPS)
    state.level_sum = state.age_sum = state.gathered = 0.0


def _size(state: Fields) -> float:
    """The mean size of a change over one second, at a time of day whose factor is 1."""
    trust = (state.swing_products + _SWING_PRIOR * _FIRST_TRUST) / (
        state.swing_squares + _SWING_PRIOR
    )
    size: float = state.sizes[_SLOW] * (1.0 + min(max(trust, 0.0), 1.0) * _swing(state))
    return size


def _swing(state: Fields) -> float:
    """The share by which the recent size exceeds the slow one. How much of it lasts is learned."""
    if not state.sizes[_SLOW] > 0.0:
        return 0.0
    recent: float = _FAST_SHARE * state.sizes[_FAST] + _MIDDLE_SHARE * state.sizes[_MIDDLE]
    return recent / float(state.sizes[_SLOW]) - (_FAST_SHARE + _MIDDLE_SHARE)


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


def _mean_square_pattern(params: Fields, state: Fields, time: int) -> float:
    """Over the coming span, less the times of day at which there has never been a price."""
    slot, end = zones.slot_of(time + 1, daily.SLOT, params)
    left, part = min(params.span, float(zones.DAY)), float(end - time)
    squares = covered = 0.0
    while left > 0.0:
        part = min(part, left)
        if covered == 0.0 or state.day_weights[slot] > 0.0:
            squares += part * daily.factor(state, slot) ** 2
            covered += part
        left, part, slot = left - part, float(daily.SLOT), (slot + 1) % daily.SLOTS
    return squares / covered
