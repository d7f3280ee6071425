"""An alert when the price falls or rises suddenly, in one tick or as a slide."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.kernel import Kernel
from ..core.step import Fields
from ..core.timestamps import Duration
from ..native.intrinsics import rarely
from . import clock, grid

_REASONS = ("price fell suddenly", "price rose suddenly")
_RATIO = 8.0
_SECONDS = (15.0, 15.0 * _RATIO, 15.0 * _RATIO**2)  # the time constants of the recent moves
_MEMORY = 200.0  # time constants, or prices if those are further apart
_WARM_UP = 6.0
_LEAST_PRICES = 20
_LARGE = 5.0  # least moves
_LARGEST_TAUGHT = 3.0  # usual sizes
_ONE_WAY = 4.0  # a move over the root of its squared returns; a burst both ways stays under this
_SLIDE_SHARE = 0.3  # of the threshold, that is enough for a move so steady, or a large one
_CALM_SHARE = 0.15  # under which an episode is over
_FIRST_NIGHT, _NIGHT_GAIN = 0.01, 0.03
_GRID_STEPS = 2.5  # a move of fewer may be bounce


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    price, factor = row.x, row.values[len(row.values) - 1] if params.seasonal else 1.0
    out.alert = 0.0
    state.waited += row.dt if row.dt >= 0.0 else 1.0
    if rarely(not price > 0.0):
        return
    if rarely(not factor > 0.0):
        factor = 1.0
    change = min(price / state.price - 1.0, 1e6) if state.price > 0.0 else 0.0
    if rarely(clock.opens_session(row, params, state)):
        alarming = _over_night(params, state, change)
    else:
        alarming = _in_session(params, state, change, factor)
    if abs(alarming) * state.price < _GRID_STEPS * state.grid_step:
        alarming = 0.0
    state.grid_step = grid.step(state.grid_step, change * state.price)
    state.price, state.waited = price, 0.0
    out.value = state.moves[0]
    if rarely(alarming != 0.0):
        way = 1 if alarming < 0.0 else 2
        if state.way != way:
            state.way, out.alert, out.value = way, way, alarming
            state.falls += way == 1
            state.rises += way == 2
            state.largest = alarming if abs(alarming) > abs(state.largest) else state.largest


def _over_night(params: Fields, state: Fields, change: float) -> float:
    limit = max(_SLIDE_SHARE * params.threshold * state.night, params.least_move)
    state.night += _NIGHT_GAIN * (min(abs(change), limit) - state.night)
    state.way = 0
    for i in range(len(_SECONDS)):
        state.moves[i] = state.travels[i] = 0.0
    return change if abs(change) > limit else 0.0


def _in_session(params: Fields, state: Fields, change: float, factor: float) -> float:
    """Bring the recent moves up to date, and give the largest that is alarming, or 0."""
    alarming, is_calm, weigh = 0.0, True, 1.0 / (factor * factor)
    usual = math.nan
    state.prices += 1
    for i in range(len(_SECONDS)):
        spent = min(state.waited * (1.0 / _SECONDS[i]), 1e3)
        kept = 1.0 / (1.0 + spent * (1.0 + spent))
        move = state.moves[i] = kept * state.moves[i] + change
        state.travels[i] = kept * kept * state.travels[i] + change * change
        square, weight = move * move * weigh, state.weights[i]
        usual *= _RATIO  # as for a random walk, until this time constant has its own
        if weight >= _WARM_UP and state.prices > _LEAST_PRICES:
            usual = state.squares[i] / weight
        is_steady = move * move > _ONE_WAY**2 * state.travels[i]
        is_large = abs(move) > _LARGE * params.least_move
        if usual >= 0.0:
            if rarely(abs(move) > 0.5 * params.least_move):
                sizes = math.sqrt(square / usual) if usual > 0.0 else math.inf
                is_calm = is_calm and sizes < _CALM_SHARE * params.threshold
                needed = params.threshold * (_SLIDE_SHARE if is_steady or is_large else 1.0)
                if sizes > needed and abs(move) > max(params.least_move, abs(alarming)):
                    alarming = move
            square = min(square, max(_LARGEST_TAUGHT**2 * usual, (0.02 * params.least_move) ** 2))
        elif rarely(abs(move) > 2.0 * params.least_move and state.waited < 60.0):
            is_calm = False
            dwarfs_all = state.prices > 3 and change**2 > 0.9 * state.travels[len(_SECONDS) - 1]
            if is_steady or (is_large and dwarfs_all and i == len(_SECONDS) - 1):
                alarming = move
        share = min(spent, 1.0)
        ageing = 1.0 - share * (1.0 / _MEMORY)
        state.weights[i] = ageing * weight + share
        state.squares[i] = ageing * state.squares[i] + share * square
    if is_calm:
        state.way = 0
    return alarming


class Crash(Kernel, name="crash"):
    """One alert for each sudden fall or rise of a price, whether in one tick or as a slide.

    Three recent moves are kept, each a sum of returns that fade with a time constant: 15 seconds,
    2 minutes and 16 minutes. One is alarming if

        |move| > least_move,  and  |move| > threshold * factor * its usual size

    A steady slide, whose returns nearly all go one way, needs 0.3 of that threshold. So does a move
    of five times `least_move`, and one over a session break, which is set against the mean size of
    those. One or two steps of the price's grid never raise an alert.

    Args:
        threshold: In usual sizes, which are root mean squares over 200 time constants.
        least_move: No smaller move raises an alert; 0.01 is one percent.
        gap: A duration, which defines session breaks as for `LogReturn`.
        seasonal: Whether a second input gives the factor, which is otherwise 1: how much larger
            returns are at this time of day, as `pattern` of `GARCH` has it.

    `alert` is 1 for a fall and 2 for a rise, and `value` is the move as a share of the price. The
    price must calm before there is another alert the same way. Until a usual size is known, after
    90 seconds and 20 prices, only so large a tick or a long steady slide raises one. Rows with
    no time count as a second apart. A missing, zero or negative price is skipped.

    >>> prices = 100 + 0.01 * np.sin(np.arange(300.0))
    >>> prices[200:] -= np.minimum(0.2 * np.arange(100), 4)
    >>> np.flatnonzero(Crash().update_many(prices)["alert"])
    array([206])
    """

    _reasons = _REASONS

    def __init__(
        self,
        threshold: float = 20.0,
        least_move: float = 0.01,
        gap: Duration | None = None,
        seasonal: bool = False,
    ) -> None:
        super().__init__(
            _step,
            inputs=("price", "factor") if checks.flag("seasonal", seasonal) else 1,
            outputs=("alert", "value"),
            params={
                "threshold": checks.number("threshold", threshold, "(0, 1e6]"),
                "least_move": checks.number("least_move", least_move, "(0, 1]"),
                "seasonal": seasonal,
                **clock.session_params(gap),
            },
            state={
                **dict.fromkeys(("prices", "way", "falls", "rises"), 0),
                **dict.fromkeys(("price", "grid_step", "waited", "largest"), 0.0),
                **dict.fromkeys(("moves", "travels", "squares", "weights"), np.zeros(3)),
                "night": _FIRST_NIGHT,
                **clock.session_state(),
            },
            time="optional",
        )
        self._step.expect_absent(_step, 0)

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        largest = state.largest if state.falls + state.rises else math.nan
        return {"falls": state.falls, "rises": state.rises, "largest": largest}
