"""An alert when a value passes a limit."""

import math
from typing import Any

from ..core import checks
from ..core.checks import ParameterError
from ..core.kernel import Kernel
from ..core.step import Fields
from ..core.timestamps import Duration, duration
from ..native.intrinsics import rarely
from .wording import phrase

_INSIDE, _ABOVE, _BELOW = range(3)
_LONGEST_HOLDOFF = 10**18  # rows or nanoseconds


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    side = _side(row.x, params, state.side)
    if rarely(side != state.side):
        state.side, state.pending = side, side != _INSIDE
        state.episodes += state.pending
    out.alert = 0.0
    if rarely(state.pending != 0 and not math.isnan(row.x)):
        now = row.time if params.in_time else state.rows
        if state.alerts == 0 or now - state.alerted_at > params.holdoff:
            out.alert = side if params.two_sided else 1
            state.alerts += 1
            state.alerted_at, state.pending = now, False
    state.active_rows += side != _INSIDE
    out.value, out.active = row.x, side != _INSIDE


def _side(x: float, params: Fields, before: int) -> int:
    if x > params.above:
        return _ABOVE
    if x < params.below:
        return _BELOW
    if before == _ABOVE and x <= params.above - params.hysteresis:
        return _INSIDE
    if before == _BELOW and x >= params.below + params.hysteresis:
        return _INSIDE
    return before


class Threshold(Kernel, name="threshold"):
    """One alert for each episode in which the input is beyond a limit.

    An episode begins when x > above and ends when x ≤ above - hysteresis; likewise for `below`.

    Args:
        above: The upper limit, in the input's units.
        below: The lower limit. Give either or both.
        hysteresis: How far back inside its limit the input must come to end an episode.
        holdoff: The quiet spell after an alert: a number of rows, or a duration such as "30s". An
            episode that begins in it is raised when it is over, if the episode still lasts.
        reason: Text for the alert, in place of "above 5" or "below 1".

    `alert` is 0, or on the row that raises one 1; with both limits, 1 is above and 2 below. `value`
    is the input, and `active` is 1 throughout an episode. The report counts `episodes`, `alerts`
    and `active_rows`. There is no warm-up. A missing sample neither begins nor ends an episode.

    >>> Threshold(above=5, hysteresis=1).update_many([4, 6, 4.5, 6, 3, 6])["alert"]
    array([0., 1., 0., 0., 0., 1.])
    """

    def __init__(
        self,
        above: float | None = None,
        below: float | None = None,
        hysteresis: float = 0.0,
        holdoff: int | Duration = 0,
        reason: str | None = None,
    ) -> None:
        given = {"above": above, "below": below}
        limits = {side: checks.number(side, x) for side, x in given.items() if x is not None}
        if not limits:
            raise ParameterError("above", "or below must be given")
        upper, lower = limits.get("above", math.inf), limits.get("below", -math.inf)
        if lower >= upper:
            raise ParameterError("below", f"must be less than above, which is {upper:g}")
        hysteresis = checks.number("hysteresis", hysteresis, "[0, inf)")
        if hysteresis > upper - lower:
            raise ParameterError(
                "hysteresis", f"cannot exceed the distance between the limits, {upper - lower:g}"
            )
        if isinstance(holdoff, Duration):
            quiet = min(round(duration("holdoff", holdoff) * 1e9), _LONGEST_HOLDOFF)
        else:
            quiet = checks.whole("holdoff", holdoff, least=0, most=_LONGEST_HOLDOFF)
        in_time = isinstance(holdoff, Duration)
        self._reasons = tuple(
            f"{side} {limit:.12g}" if reason is None else phrase("reason", reason)
            for side, limit in limits.items()
        )
        super().__init__(
            _step,
            outputs=("alert", "value", "active"),
            params={
                "above": upper,
                "below": lower,
                "hysteresis": hysteresis,
                "holdoff": float(quiet),  # an integer would cost a compilation for each value
                "in_time": in_time,
                "two_sided": len(limits) == 2,
            },
            state={
                "side": _INSIDE,
                "pending": False,  # whether this episode is still to be raised
                "alerted_at": 0,
                "episodes": 0,
                "alerts": 0,
                "active_rows": 0,
            },
            time="required" if in_time else "ignored",
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        return {
            "alerts": state.alerts,
            "episodes": state.episodes,
            "active": state.side != _INSIDE,
            "active_rows": state.active_rows,
        }
