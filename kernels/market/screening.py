"""The step of `CleanPrice`. A far price is withheld until those after it show what it was."""

import math
from typing import Any

from ..core.step import Fields
from ..native.driver import NO_TIME
from ..native.intrinsics import rarely
from . import clock, quotes, splits

_MEMORY = 100  # moves
_PATIENCE = 60 * 10**9  # a new level that has lasted so long needs only two prices
_NIGHT = 6 * 3600.0  # seconds
_OPENING_NIGHTS = 5.0  # usual moves overnight, by which a session may open at once
_NIGHT_GAIN = 0.1
_WILDEST_CLOSE = 0.9  # a larger move, near to half or twice the price, must be proved
_ABSURD = 9.0  # a tenfold move, which needs more prices
_ABSURD_PRICES = 5  # times as many
_NEW_UNIT = 90.0  # a lasting move of this size is no market's
_SOON = 100  # prices


def state(least_move: float) -> dict[str, Any]:
    counts = ["nonpositive", "negative", "spikes", "jumps", "delayed", "bad_starts", "round_trips"]
    counts += ["splits", "run", "since_open", "is_rested", "is_opening", "jumped_at"]
    return {
        **dict.fromkeys(("price", "suspect", "first_suspect", "close", "jumped_from"), math.nan),
        **dict.fromkeys(counts, 0),
        **dict.fromkeys(("suspect_time", "split_time"), NO_TIME),
        "typical_move": least_move,
        "moves": 1,
        "night_move": 0.01,
        "last_negative": 0.0,
        "split": math.nan,
        "adjustment": 1.0,
        **clock.session_state(),
    }


def step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    price = row.x + params.offset
    if rarely(not price > 0.0):
        state.nonpositive += price <= 0.0
        quotes.note_negative(state, price)
        return
    move = _distance(price, state.price)
    allowed = max(params.threshold * state.typical_move, params.least_move)
    if rarely(clock.opens_session(row, params, state)):
        state.close, state.suspect, state.is_opening = state.price, math.nan, True
    if rarely(state.rows <= params.checked_start and not row.dt >= _PATIENCE / 1e9):
        allowed = min(allowed, 2.0 * params.least_move)  # no typical move is known yet
    if rarely(move > allowed or state.is_opening != 0 or state.suspect > 0.0):
        if not _passes(row, params, state, price, allowed):
            return
        move = 0.0 if state.is_opening else min(move, allowed)
        state.suspect, state.is_opening = math.nan, False
    if move > 0.0:
        state.moves = min(state.moves + 1, _MEMORY)
        state.typical_move += (move - state.typical_move) * (1.0 / state.moves)
    state.price = price
    state.since_open += 1
    out.value, out.adjusted = row.x, price * state.adjustment


def _distance(first: float, second: float) -> float:
    """The higher price over the lower, less 1."""
    return abs(first - second) / min(first, second)


def _passes(row: Fields, params: Fields, state: Fields, price: float, allowed: float) -> bool:
    """Judge a price that is far, opens a session, or follows one that was withheld."""
    move = _distance(price, state.price)
    agrees = _distance(price, state.suspect) < move
    if state.is_opening:
        allowed = max(allowed, _OPENING_NIGHTS * state.night_move)
        if not state.suspect > 0.0:
            state.night_move += _NIGHT_GAIN * (min(move, allowed) - state.night_move)
        if move <= allowed or not params.checked_start:
            state.since_open = 0
            return True
    if not agrees:
        if move <= allowed or _is_close(row, params, state, price):
            return True
        state.run, state.first_suspect, state.suspect_time = 0, price, row.time
        state.is_rested = state.is_opening != 0 or row.dt >= _NIGHT
    elif move <= allowed or _is_confirmed(row, params, state, move):
        _accept(params, state, price)
        return True
    state.suspect = price
    state.run += 1
    state.spikes += 1
    return False


def _is_close(row: Fields, params: Fields, state: Fields, price: float) -> bool:
    """Whether a far price passes at once, as a day's close does that is like no split or slip."""
    seconds = float(state.last_stamp - state.first_stamp) / 1e9
    is_daily = row.dt >= _NIGHT and seconds >= 3.0 * _NIGHT * (state.stamps - 1) > 0.0
    if not (is_daily and params.checked_start and _distance(price, state.price) < _WILDEST_CLOSE):
        return False
    if splits.ratio(state.price, price, state.typical_move) != 1.0:
        return False
    _note_jump(state, price)
    return True


def _is_confirmed(row: Fields, params: Fields, state: Fields, move: float) -> bool:
    needed = params.confirm
    if _doubts_start(params, state):
        needed = min(needed, state.since_open + 1)
    elif params.checked_start and move > _ABSURD and _split(state) == 1.0:
        needed *= _ABSURD_PRICES
    elif row.time != NO_TIME and row.time - state.suspect_time >= _PATIENCE:
        needed = 2
    is_confirmed: bool = max(state.run, 1) + 1 >= needed
    return is_confirmed


def _doubts_start(params: Fields, state: Fields) -> bool:
    """Whether the session's few prices so far are the odd ones, rather than those withheld."""
    if state.since_open >= params.checked_start or state.is_opening:
        return False
    return not _distance(state.price, state.close) <= _distance(state.first_suspect, state.close)


def _split(state: Fields) -> float:
    if not state.is_rested:
        return 1.0
    usual = state.night_move if state.is_opening else state.typical_move
    return splits.ratio(state.price, state.first_suspect, usual)


def _accept(params: Fields, state: Fields, price: float) -> None:
    """Take the withheld prices for a new level, and say what kind of move led to it."""
    withheld, ratio = max(state.run, 1), _split(state)
    state.spikes -= withheld
    state.delayed += withheld
    if params.checked_start and ratio == 1.0 and _distance(price, state.price) > _NEW_UNIT:
        ratio = 10.0 ** float(math.floor(math.log10(state.price / price) + 0.5))
    if _doubts_start(params, state) and not state.is_rested:
        state.bad_starts += state.since_open
        state.since_open = withheld
        _adjust(state, state.price / state.first_suspect)
    elif ratio != 1.0 and params.splits:
        state.splits += 1
        state.split, state.split_time = ratio, state.suspect_time
        _adjust(state, ratio)
    else:
        _note_jump(state, price)


def _note_jump(state: Fields, price: float) -> None:
    is_back = _distance(price, state.jumped_from) < 0.2 * _distance(price, state.price)
    state.round_trips += is_back and state.rows - state.jumped_at < _SOON
    state.jumps += 1
    state.jumped_from, state.jumped_at = state.price, state.rows


def _adjust(state: Fields, ratio: float) -> None:
    state.adjustment *= ratio
    if rarely(not 1e-90 < state.adjustment * state.first_suspect < 1e90):
        state.adjustment = 1.0
