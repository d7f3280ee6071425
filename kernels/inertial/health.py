"""The faults of one axis of a sensor."""

import math
from typing import Any

import numpy as np

from ..core import checks
from ..core.kernel import Kernel
from ..core.step import Fields
from ..native.intrinsics import rarely
from . import stillness

_REASONS = ("bias stepped", "noise rose", "noise fell", "stuck", "saturated", "no samples")
_STUCK, _SATURATED, _SILENT = 4, 5, 6
_SHORTEST_FAULT = 16  # rows
_SURPRISE = 30.0  # a run is stuck when minus the log of its chance passes this
_FLAT_TOP = 4  # equal samples at the extreme that show clipping
_CLIPPED_RANGE = 200.0  # in counts; within less, flat tops come of rounding
_DUST = 1e-9  # of the range; a smaller change comes of arithmetic on equal readings
_EPISODE = 256  # rows clear of the limit before saturation is news again


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    alert, value = 0, row.x
    if rarely(math.isnan(row.x)):
        state.absent += 1
        if state.absent == _SHORTEST_FAULT:
            alert, value = _SILENT, float(state.absent)
            stillness.interrupt(state)
    else:
        state.absent = 0
        _follow_run(state, row.x)
        if len(row.values) > 1:
            # A driver may fill in for lost packets with the last row, which makes no flat top.
            is_copy = row.values[1] == stillness.REPEATED
            state.copies = state.copies + is_copy if state.run > 1 else 0
        if rarely(_is_saturated(params, state, row.x)):
            alert = _SATURATED if state.rows > state.quiet_until else 0
            state.quiet_until = state.rows + _EPISODE
            state.saturated_rows += 1
            stillness.interrupt(state)
        elif rarely(state.run >= _SHORTEST_FAULT) and _is_stuck(state):
            alert = 0 if state.stuck else _STUCK
            state.stuck_rows += 1 if state.stuck else state.run
            state.stuck = True
            stillness.interrupt(state)
        elif len(row.values) > 1:
            verdict, level, noise = row.values[1], row.values[2], row.values[3]
            alert = stillness.heed(state, verdict, level, noise)
            value = level if alert else value
        elif rarely(stillness.add(state, row.x)):
            resolution = state.resolution if state.resolution < math.inf else 0.0
            alert, size = stillness.judge(state, resolution)
            value = size if alert else value
    if rarely(alert > 0):
        state.alerts[alert - 1] += 1
    out.alert, out.value, out.still = alert, value, state.still


def _follow_run(state: Fields, x: float) -> None:
    change = abs(x - state.previous)
    if x == state.previous:
        state.run += 1
    else:
        # Runs teach how readily this axis repeats; a stuck one counts as no more than a long one.
        length = min(state.run, state.stuck_at) if rarely(state.stuck != 0) else state.run
        state.runs += 1
        state.repeats += max(length - 1, 0)
        state.repeats_of_repeats += max(length - 2, 0)
        state.run, state.stuck = 1, False
        # The step onto a rail is cut short by it, so the one before shows the speed.
        state.arrival, state.change = max(change, state.change), change
        if change < state.resolution:
            state.resolution = change
        dust = _DUST * (state.highest - state.lowest)
        if rarely((dust < change) & (change < state.one_count) | (state.one_count <= dust)):
            state.one_count = change
    state.previous = x
    state.lowest, state.highest = min(state.lowest, x), max(state.highest, x)


def _is_stuck(state: Fields) -> bool:
    if state.stuck:
        return True
    # The added counts make a young axis slow to be accused, and one fault quick to be forgotten.
    overall = (state.repeats + 20) / (state.repeats + state.runs + 20)
    once_begun = state.repeats_of_repeats / (state.repeats + 100)
    state.stuck_at = state.run
    is_stuck: bool = -state.run * math.log(max(overall, once_begun)) > _SURPRISE
    return is_stuck


def _is_saturated(params: Fields, state: Fields, x: float) -> bool:
    if params.limit < math.inf:
        is_beyond: bool = abs(x) >= params.limit
        return is_beyond
    if not rarely((x == state.lowest) | (x == state.highest)):
        return False
    if (
        state.run - state.copies >= _FLAT_TOP
        # A sensor that is polled faster than it updates repeats every value.
        and state.run * state.runs > (_FLAT_TOP - 1) * (state.runs + state.repeats)
        and abs(x) >= 0.9 * max(state.highest, -state.lowest)
        and state.highest - state.lowest > _CLIPPED_RANGE * state.one_count
        and state.arrival > 4 * state.one_count
    ):
        state.rail = abs(x)
    is_at_rail: bool = abs(x) == state.rail
    return is_at_rail


class SensorHealth(Kernel, name="sensor_health"):
    """Alerts for one axis of a sensor, in any units and at any rate, and its bias while still.

    Args:
        limit: The magnitude at which the axis saturates, in the input's units. Left out, it is
            recognised by four equal samples at the extreme of a wide range.
        rest: In a graph, the name of a `Rest` node. For the channels gx to az, that node then
            judges stillness, bias and noise, by all the axes together.

    `alert` is 0, or on the row that raises one:

    1. bias stepped, by `value`: over half the noise's standard deviation and 8 standard errors;
    2. noise rose, or
    3. noise fell, by a factor over 1.6, to the standard deviation `value`;
    4. stuck: at least 16 equal samples, and more than this axis's habit of repeating explains;
    5. saturated, unless it also was within the last 256 rows;
    6. no samples for 16 rows. Fewer missing samples are just skipped.

    The first three come within 640 samples, and need 1,600 since the start or the last fault.
    `value` is otherwise the input. An axis judged alone compares its last 512 samples with 1,024
    before them if both are steady, and may take steady motion for noise. `still` is then 1 while
    the last 512 are steady and at most five times as noisy as the quietest such spell.

    The report counts each kind of alert, and has `still_share`. For the longest still spell, of
    `still_rows`, it has the mean `bias`, the `noise`, and `bias_drift`, the rise of a fitted line.
    `whole_numbers` says that the extremes, the last sample and the least step have no fractions.

    >>> x = np.random.default_rng(0).normal(size=5000)
    >>> x[3000:] = x[3000]
    >>> alert = SensorHealth().update_many(x)["alert"]
    >>> np.flatnonzero(alert), alert.max().item()
    (array([3015]), 4.0)
    """

    _reasons = _REASONS
    _advice = stillness.ADVICE

    def __init__(self, limit: float | None = None, rest: str | None = None) -> None:
        if not isinstance(rest, str | None):
            raise checks.ParameterError("rest", f"must be the name of a node, not {rest!r}")
        self._adviser = rest or None
        runs = ("run", "runs", "repeats", "repeats_of_repeats", "stuck", "stuck_at", "copies")
        super().__init__(
            _step,
            outputs=("alert", "value", "still"),
            params={
                "limit": math.inf if limit is None else checks.number("limit", limit, "(0, inf)")
            },
            state={
                **dict.fromkeys((*runs, "absent", "quiet_until"), 0),
                **dict.fromkeys(("stuck_rows", "saturated_rows"), 0),
                **dict.fromkeys(("previous", "change", "arrival", "rail"), math.nan),
                "resolution": math.inf,  # the smallest change between samples
                "one_count": math.inf,  # the smallest that is not dust
                "lowest": math.inf,
                "highest": -math.inf,
                "alerts": np.zeros(len(_REASONS), np.int64),
                **stillness.state(),
            },
        )

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        counts = zip(_REASONS, state.alerts, strict=True)
        marks = np.array([state.lowest, state.highest, state.previous, state.resolution])
        return {
            **{reason.replace(" ", "_"): count for reason, count in counts},
            "stuck_rows": state.stuck_rows,
            "saturated_rows": state.saturated_rows,
            **stillness.describe(state),
            "whole_numbers": bool(np.isfinite(marks).all() and not (marks % 1).any()),
        }
