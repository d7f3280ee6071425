"""The open incident: what lasts of it, its reason, and the log of the last few."""

import math
from typing import Any

import numpy as np

from ..core.step import Fields
from . import gauges, novelty, patterns, trend
from .gauges import ERROR, JITTER
from .patterns import DAILY, SLOT, STEADY, WEEKLY

REASONS = (
    *("spike up", "spike down", "level rose", "level fell", "spread rose", "spread fell"),
    *("daily pattern broken", "weekly pattern broken", "flat line"),
)
SPIKE_UP, SPIKE_DOWN, _LEVEL_ROSE, _LEVEL_FELL, SPREAD_ROSE, SPREAD_FELL = range(1, 7)
_DAY_BROKEN, _WEEK_BROKEN, FLAT = range(7, 10)
TRIAL = 16  # rows after an alert; from half of them on, they show what lasts
_KEPT = 10
_TELLING_SECONDS = 7200.0
_REVIEW_SECONDS = 43_200.0
_RELEARNING = 4  # days or weeks
_FAR_BETTER = 2.0  # times less is left unexplained
_RESTLESS = 1.5  # times the usual jitter
_AS_WELL, _BETTER = 0.9, 1.02  # ratios of the mean squares that two reasons explain


def fields() -> dict[str, Any]:
    return {
        "alerts": 0,
        "incidents": 0,
        "reason": 0,  # of the incident that is open, if one is
        "age": 0,
        "size": 0.0,
        "incident_model": STEADY,
        "base": 0.0,  # what was expected as it opened, less any pattern
        "pattern_mean": 0.0,  # a pattern's swing is its distance from this
        "measured": 0,  # rows since it opened, and means over them
        "departures": 0.0,
        "squares": 0.0,  # of the departures
        "swings": 0.0,  # of their squares
        "products": 0.0,  # and of swing times departure
        "later_rows": 0,  # those from half-way through the trial, and means over them
        "later_values": 0.0,
        "later_expected": 0.0,
        "later_changes": 0.0,
        "is_jitter_novel": False,
        "rescaling": 0.0,  # the share by which the swing was last found to have grown
        "rescaled_at": 0.0,
        "counts": np.zeros(len(REASONS), np.int64),  # of incidents, by their last reasons
        "log_reasons": np.zeros(_KEPT, np.int64),
        "log_rows": np.zeros(_KEPT, np.int64),
        "log_times": np.zeros(_KEPT),
        "log_observed": np.zeros(_KEPT),
        "log_expected": np.zeros(_KEPT),
    }


def begin(state: Fields, model: int, size: float, offset: float) -> None:
    """Open an incident. The metric was expected to be `offset` from its usual value."""
    state.reason, state.age, state.size, state.incident_model = 0, 0, size, model
    state.base = offset + (state.usual[model] if model == STEADY else 0.0)
    state.pattern_mean = 0.0 if model == STEADY else patterns.mean_of(state, model)
    state.later_rows, state.is_jitter_novel = 0, False
    state.later_values = state.later_expected = state.later_changes = 0.0
    state.measured = 0
    state.departures = state.squares = state.swings = state.products = 0.0
    place = state.incidents % _KEPT
    state.log_rows[place], state.log_times[place] = state.rows - 1, state.seconds
    state.incidents += 1


def name(state: Fields, reason: int, observed: float, expected: float) -> int:
    """Give the open incident its reason, or a better one. That is an alert, which is returned."""
    if state.reason:
        state.counts[state.reason - 1] -= 1
    state.counts[reason - 1] += 1
    state.alerts += 1
    place = (state.incidents - 1) % _KEPT
    state.reason = state.log_reasons[place] = reason
    state.log_observed[place], state.log_expected[place] = observed, expected
    return reason


def give_figures(state: Fields, out: Fields) -> None:
    """Give the figures behind the alert that has just been raised."""
    place = (state.incidents - 1) % _KEPT
    out.alert_value, out.alert_expected = state.log_observed[place], state.log_expected[place]


def name_shift(state: Fields, x: float, departure: float) -> int:
    """Name an incident that opens with a departure from the usual value."""
    model, swing = state.incident_model, _swing(state)
    usual = state.usual[model] + trend.lag(state, model)
    is_broken = _explained(swing * swing, swing * (x - usual)) > 0.0
    return name(state, _shift(state, x, departure, is_broken), usual + departure, usual)


def follow(row: Fields, params: Fields, state: Fields) -> int:
    """Measure what lasts of the open incident. Returns another alert if its reason was wrong."""
    model = state.incident_model
    state.is_jitter_novel |= row.found[gauges.of(model, JITTER)] > 0
    expected = _expected(state)
    if math.isnan(expected) or state.reason == FLAT:
        return 0
    _measure(state, row.x - expected)
    if state.age > TRIAL // 2:
        state.later_rows += 1
        state.later_values += (row.x - state.later_values) / state.later_rows
        state.later_expected += (expected - state.later_expected) / state.later_rows
        state.later_changes += (state.change[model] - state.later_changes) / state.later_rows
    # A small flaw in the pattern does not explain a large spike.
    has_lasted = state.reason > SPIKE_DOWN or 9 * state.squares > state.size**2
    if state.reason <= _LEVEL_FELL and has_lasted and _is_rescaled(state):
        return _rename_broken(state)
    if state.reason <= SPIKE_DOWN:
        return _follow_spike(state, row.x) if state.age >= TRIAL else 0
    return _conclude(state, row.x) if state.age == params.quiet else 0


def review(state: Fields, x: float) -> int:
    """Where rows come fast, a new level may turn out to be a new swing only hours later."""
    place = (state.incidents + _KEPT - 1) % _KEPT
    reason, expected = state.log_reasons[place], _expected(state)
    is_recent = state.seconds - state.log_times[place] < _REVIEW_SECONDS
    if not (is_recent and _LEVEL_ROSE <= reason <= _LEVEL_FELL) or math.isnan(expected):
        return 0
    _measure(state, x - expected)
    if not _is_rescaled(state):
        return 0
    state.reason = reason
    return _rename_broken(state)


def latest(state: Fields) -> dict[str, list[Any]]:
    """For reports: the last few incidents as columns, the oldest first."""
    places = np.arange(max(state.incidents - _KEPT, 0), state.incidents) % _KEPT
    return {
        "row": state.log_rows[places].tolist(),
        "time": state.log_times[places].tolist(),
        "reason": [REASONS[reason - 1] for reason in state.log_reasons[places]],
        "observed": state.log_observed[places].tolist(),
        "expected": state.log_expected[places].tolist(),
    }


def _expected(state: Fields) -> float:
    model = state.incident_model
    expected: float = state.base + (0.0 if model == STEADY else state.usual[model])
    return expected


def _measure(state: Fields, departure: float) -> None:
    swing = _swing(state)
    state.measured += 1
    state.departures += (departure - state.departures) / state.measured
    state.squares += (departure * departure - state.squares) / state.measured
    state.swings += (swing * swing - state.swings) / state.measured
    state.products += (swing * departure - state.products) / state.measured


def _is_rescaled(state: Fields) -> bool:
    """Whether a larger or smaller swing fits the incident far better than a new level does.

    If so that is remembered, since the pattern will be out in the same way until it is relearned.
    """
    if state.measured < TRIAL or not state.swings > 0.0:
        return False
    if state.trials[state.incident_model] * max(state.interval, SLOT) < 86_400:
        return False  # the pattern has not yet been tried on a whole day, and may be chance
    left_by_level = state.squares - state.departures**2
    left_by_swing = state.squares - state.products * (state.products / state.swings)
    noise = novelty.sigma(state, gauges.of(state.incident_model, ERROR)) ** 2
    # The more rows there are, the less of a difference chance can make.
    if not left_by_level > (_FAR_BETTER + TRIAL / state.measured) * max(left_by_swing, noise):
        return False
    state.rescaling, state.rescaled_at = state.products / state.swings, state.seconds
    return True


def _is_still_rescaled(state: Fields, departure: float) -> bool:
    days = _RELEARNING * (1 if state.incident_model == DAILY else 7)
    due = state.rescaling * _swing(state)
    is_recent = state.seconds - state.rescaled_at < days * 86_400
    return bool(is_recent and departure * due > 0.0 and abs(departure) < 2 * abs(due))


def _rename_broken(state: Fields) -> int:
    """Rename the latest incident as a broken pattern.

    It keeps its figures, since by now the pattern may be passing its mean, and not be out.
    """
    place = (state.incidents - 1) % _KEPT
    return name(state, _broken(state), state.log_observed[place], state.log_expected[place])


def _broken(state: Fields) -> int:
    return _DAY_BROKEN if state.incident_model == DAILY else _WEEK_BROKEN


def _follow_spike(state: Fields, x: float) -> int:
    """Judge a spike again by the rows after it.

    It was no spike if half of it lasts, or if the noise has grown.
    """
    departure = state.later_values - state.later_expected
    explained = _explained(state.swings, state.products)
    if state.age == TRIAL and max(2 * departure * state.size, 4 * explained) > state.size**2:
        reason = _shift(state, x, departure, explained > _AS_WELL * state.departures**2)
        return name(state, reason, state.later_values, state.later_expected)
    usual = gauges.usual_jitter(state, state.incident_model)
    if state.is_jitter_novel and state.later_changes > _RESTLESS * usual:
        return name(state, SPREAD_ROSE, state.later_changes, usual)
    return 0


def _conclude(state: Fields, x: float) -> int:
    """An alert comes as soon as it can, so it understates a change that lasts, and may not yet
    tell a new level from a broken pattern.
    """
    place = (state.incidents - 1) % _KEPT
    observed, expected = state.later_values, state.later_expected
    first = state.log_observed[place] - state.log_expected[place]
    if SPREAD_ROSE <= state.reason <= SPREAD_FELL:
        observed, expected = state.later_changes, state.log_expected[place]
    else:
        by_level = state.departures**2
        by_pattern = _explained(state.swings, state.products)
        was_broken = state.reason >= _DAY_BROKEN
        own, other = (by_pattern, by_level) if was_broken else (by_level, by_pattern)
        # Within an hour or two a pattern hardly moves, and its absence looks like a new level.
        is_long = state.age * state.interval >= _TELLING_SECONDS
        could_be_other = not was_broken or (is_long and state.departures * first > 0.0)
        could_be_other &= not _is_rescaled(state)
        if could_be_other and other > max(_BETTER * own, first**2 / 4):
            reason = _shift(state, x, observed - expected, not was_broken)
            if reason != state.reason:
                return name(state, reason, observed, expected)
    if (observed - expected) * first > first**2:
        state.log_observed[place], state.log_expected[place] = observed, expected
    return 0


def _shift(state: Fields, x: float, departure: float, is_broken: bool) -> int:
    is_broken |= _is_still_rescaled(state, departure)
    if is_broken or (state.incident_model == WEEKLY and patterns.is_like_another_day(state, x)):
        return _broken(state)
    return _LEVEL_ROSE if departure > 0.0 else _LEVEL_FELL


def _swing(state: Fields) -> float:
    model = state.incident_model
    swing: float = 0.0 if model == STEADY else state.usual[model] - state.pattern_mean
    return swing


def _explained(swings: float, products: float) -> float:
    """The mean square departure that is due to a pattern's swing being mostly absent, or reversed.

    The arguments are the means of the squared swing, and of its product with the departure.
    """
    return products * (products / swings) if 0.5 * swings < -products < 3.0 * swings else 0.0
