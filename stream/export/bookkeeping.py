"""What a run does around its nodes, for one key, as steps: it keeps the clock and counts alerts."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...kernels.core.step import Fields, Step, StepFunction
from ...kernels.native.driver import NO_TIME
from ..engine.conductor import FOREVER, NEVER, next_end
from .subject import Subject

CLOCK = {
    **dict.fromkeys(("latest", "clock", "closed", "now"), NEVER),
    **dict.fromkeys(("taken", "late", "timeless", "is_resuming", "shift"), 0),
    **dict.fromkeys(("steps", "span"), 0),  # from each row in order to the next, less restarts
}
"""Devices hold these in this order, so a change is a new format of `layout.py`."""
DAY = 86_400 * 10**9
LATEST_ROW = 10**9  # ns, by which a row may be behind the others and merely late


def shift_for(first: int, latest: int, clock: int) -> int:
    """What to add to every time, if the first after a pause shows that the clock started again.

    Nobody knows how long the pause was. Whole days keep bars on the device's own minutes.
    """
    return ((clock - first) // DAY + 2) * DAY if first + LATEST_ROW < latest else 0


def _admit(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    """Decide whether the nodes get the row, and leave its time for them in `now`."""
    state.taken += 1
    if row.time == NO_TIME:
        state.now, out.emitted = NO_TIME, not params.needs_time
        state.timeless += params.needs_time
        return
    carries_on = not state.is_resuming and state.latest != NEVER
    if state.is_resuming:
        state.shift += shift_for(row.time + state.shift, state.latest, state.clock)
    state.is_resuming, state.now = False, row.time + state.shift
    if state.now < state.latest:
        state.late += 1
        out.emitted = not params.drops_late
    else:
        if carries_on:
            state.steps, state.span = state.steps + 1, state.span + state.now - state.latest
        state.latest, state.clock = state.now, max(state.clock, state.now)
        out.emitted = True


def _advance(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    """Stop at the next end of a period, or if none comes before the row's time, move on to that."""
    time, end = row.time + state.shift, next_end(params.periods, state.clock, state.closed)
    if state.clock == NEVER or end > time or end == FOREVER:
        state.clock = max(state.clock, time)
    else:
        state.closed = state.now = end
        out.emitted = True


def _tally(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    if 1.0 <= row.x <= len(state.counts):
        state.counts[int(row.x) - 1] += 1


def admitting(subject: Subject) -> Step:
    nodes = subject.engine.wiring.nodes.values()
    needs_time = any(node.operator.needs_time for node in nodes)
    return _step(_admit, {"needs_time": needs_time, "drops_late": subject.drops_late}, CLOCK)


def advancing(subject: Subject) -> Step:
    """The step that moves the clock on. It shares the state of `admitting`."""
    return _step(_advance, {"periods": subject.engine.periods}, CLOCK)


def tallying(reasons: int) -> Step:
    return _step(_tally, {}, {"counts": np.zeros(reasons, np.int64)})


def _step(function: StepFunction, params: Mapping[str, Any], state: Mapping[str, Any]) -> Step:
    sizes: dict[str, Any] = {"inputs": 1, "outputs": (), "work": {}, "timed": False, "emits": True}
    return Step(function, "an export", params=params, state=state, **sizes)
