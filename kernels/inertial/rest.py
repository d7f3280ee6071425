"""When an IMU is at rest, by all its axes together, and the faults that show only then."""

import math
from typing import Any

import numpy as np

from ..core.kernel import Kernel
from ..core.step import Fields
from ..native.intrinsics import rarely
from . import blocks, changes, repeats, returns
from .blocks import ACCEL, AXES, at
from .changes import COMPARED, EARLIER, LATEST, RECENT, RECENT_BLOCKS
from .stillness import ADVICE, AT_REST, BIAS_STEPPED, BLOCK, MEASURED, MOVING, REPEATED, UNJUDGED

_SETTLING = 4  # blocks for which the stretch that shows a change may still hold some from before
_WAIT = COMPARED - changes.LATEST_BLOCKS  # and then until none from before is compared
_HOLD_EVERY = 16  # blocks between looks at whether samples are held, once there have been as many
_GROSS = 16.0  # times its block's variance, which a spike of some 30 standard deviations adds


def _step(row: Fields, params: Fields, state: Fields, out: Fields) -> None:
    is_full, present, fresh = False, 0, 0
    for axis in range(len(AXES)):
        x = row.values[axis]
        if not math.isnan(x):
            is_new = repeats.observe(state, axis, x)
            present, fresh = present + 1, fresh + is_new
            if is_new or not state.held[axis]:
                state.samples[state.filled[axis], axis] = x
                state.filled[axis] += 1
                is_full |= state.filled[axis] == BLOCK
    if rarely(is_full):
        _judge(row, params, state)
    out.still = state.verdict == AT_REST
    state.judged_rows += state.verdict != UNJUDGED
    state.still_rows += state.verdict == AT_REST
    verdict = REPEATED if present >= 3 and fresh == 0 else state.verdict
    for axis in range(len(AXES)):
        out.verdict[axis], out.level[axis], out.noise[axis] = verdict, 0.0, 0.0
    if rarely(state.has_news):
        _tell(row, state, out)


def _tell(row: Fields, state: Fields, out: Fields) -> None:
    """Give each axis its news on a row where it has a sample, since it is stepped on no other."""
    state.has_news = False
    middle = at(state, RECENT_BLOCKS // 2)  # the latest block may hold the start of a movement
    for axis in range(len(AXES)):
        if math.isnan(row.values[axis]):
            state.has_news |= state.changes[axis] > 0 or state.measured[axis] > 0
        elif state.changes[axis]:
            out.verdict[axis], out.level[axis] = MEASURED + state.changes[axis], state.sizes[axis]
            state.changes[axis] = state.measured[axis] = 0
        elif state.measured[axis]:
            out.verdict[axis], out.level[axis] = MEASURED, state.means[middle, axis]
            out.noise[axis], state.measured[axis] = math.sqrt(state.variances[middle, axis]), 0


def _judge(row: Fields, params: Fields, state: Fields) -> None:
    blocks.close(state)
    _weigh(state)
    if state.blocks < _HOLD_EVERY or state.blocks % _HOLD_EVERY == 0:
        for axis in range(len(AXES)):
            is_held = repeats.always_repeats(state, axis)
            if is_held != state.held[axis]:  # the blocks so far are of another kind
                state.held[axis], state.rest_noise[axis], state.wait[axis] = is_held, 0.0, _WAIT
    if state.blocks < RECENT_BLOCKS:
        return
    for stretch in range(3 if state.blocks >= COMPARED else 1):
        blocks.summarise(row, state, stretch, int(params.ages[stretch]), int(params.spans[stretch]))
    if state.blocks >= COMPARED:
        _find_steps(row, state)

    live = steady = 0.0
    for axis in range(len(AXES)):
        live, steady = live + row.live[RECENT, axis], steady + row.steady[RECENT, axis]
    state.settled = state.settled + 1 if steady == live > 0 else 0
    is_still = state.settled > 0 and returns.is_at_rest(row, state)
    state.verdict = AT_REST if is_still else MOVING if live else UNJUDGED
    state.has_news = True
    for axis in range(len(AXES)):
        state.measured[axis] = is_still and row.live[RECENT, axis] > 0.0
    if is_still:
        state.still_blocks += 1
        returns.remember(row, state)
        _count_spikes(state)
    else:
        returns.note_absence(state)
        _count_other_spikes(state)
    state.calm_blocks += row.steady[RECENT, ACCEL] == row.live[RECENT, ACCEL]


def _find_steps(row: Fields, state: Fields) -> None:
    for axis in range(len(AXES)):
        changes.overlook_knocks(row, state, axis)
    is_undisturbed = changes.is_undisturbed(row, state)
    for axis in range(len(AXES)):
        state.wait[axis] = max(state.wait[axis] - 1, 0)
        if state.wait[axis] or not (row.live[EARLIER, axis] and row.live[RECENT, axis]):
            continue
        changes.learn_drift(row, state, axis)
        change, size = changes.find(row, state, axis)
        # A turn may be eased into and then stopped dead, which leaves the rate as it was at rest.
        distance = abs(row.mean[RECENT, axis] - state.rest_mean[axis])
        is_back = change == BIAS_STEPPED and state.away > COMPARED and distance < abs(size) / 4
        if change and not is_back and is_undisturbed:
            state.changes[axis], state.sizes[axis] = change, size
            state.wait[axis] = _WAIT + _SETTLING
    for axis in range(len(AXES)):
        if state.wait[axis] > _WAIT and row.steady[LATEST, axis]:
            returns.adopt(row, state, LATEST, axis)


def _count_spikes(state: Fields) -> None:
    """Count those with rest on both sides. Elsewhere one may be a blow, or the edge of a step."""
    for age in range(1, RECENT_BLOCKS):
        for axis in range(len(AXES)):
            i = at(state, age)
            if state.block_spikes[i, axis] and state.rest_noise[axis] > 0.0:
                if not _borders_on_stuck(state, age, axis):
                    state.spikes[axis] += state.block_spikes[i, axis]
                    state.spike_power[axis] += state.excess[i, axis] / state.rest_noise[axis]
                state.block_spikes[i, axis] = 0.0


def _count_other_spikes(state: Fields) -> None:
    """In motion, count only those that are too large to be the edge of a movement."""
    i = at(state, 1)
    for axis in range(len(AXES)):
        found = state.block_spikes[i, axis]
        is_gross = found > 0 and state.excess[i, axis] > _GROSS * state.variances[i, axis]
        if is_gross and not _borders_on_stuck(state, 1, axis):
            state.other_spikes[axis] += int(found)


def _borders_on_stuck(state: Fields, age: int, axis: int) -> bool:
    """Beside a block with no noise, what looks like a spike is the edge of being stuck."""
    before, after = (
        state.variances[at(state, age + 1), axis],
        state.variances[at(state, age - 1), axis],
    )
    is_beside: bool = after == 0.0 or (before == 0.0 and age + 1 < state.blocks)
    return is_beside


def _weigh(state: Fields) -> None:
    """Keep the length of the acceleration in the block where it varied least beside that."""
    now, length, noise = at(state, 0), 0.0, 0.0
    for axis in range(ACCEL, len(AXES)):
        if state.counts[now, axis] < 4:
            return
        length, noise = length + state.means[now, axis] ** 2, noise + state.variances[now, axis]
    if length > 0.0:
        # Blocks count for more the quieter they are, so that any rest outweighs the motion.
        weight = 1.0 / (noise / length + 1e-6)
        state.weights += weight
        surprise = math.sqrt(length) - state.gravity
        state.gravity += surprise * weight / state.weights
        state.gravity_squares += weight * surprise * (math.sqrt(length) - state.gravity)
        state.weighed += 1


class Rest(Kernel, name="rest"):
    """Whether an IMU is at rest, and steps in its bias or noise, in any units and at any rate.

    The inputs are gx, gy, gz, ax, ay and az. One that is missing or stuck is left out. Samples are
    taken in blocks of 64, less their spikes and, where each comes several times, their repeats.

    `still` is 1 while, over the last 512 samples, every axis looks like noise about one level, no
    louder than at the last rest, and the gyroscope's level is as it was then. The other outputs
    are for a `SensorHealth` that names this node as its `rest`, and raises the alerts.

    The report has `still_share`, and `gravity`, the length of the acceleration when it is
    steadiest, which varies by the share `gravity_spread`. For each axis it has the rows for which
    a sample is held, `hold`, the `spikes` seen at rest, the `spike_share` that they would add to
    its variance, and gross `other_spikes` in motion, which may be blows. `integrated` says that the
    gyroscope wanders as the angles of a still one do.

    >>> x = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.81], 0.01, (3000, 6))
    >>> x[1500:, 0] += np.sin(np.arange(1500) / 10)
    >>> Rest().update_many(x)["still"][[1400, 2900]]
    array([1., 0.])
    """

    def __init__(self) -> None:
        counts = ("judged_rows", "still_rows", "still_blocks", "calm_blocks", "weighed", "has_news")
        of_axes = ("held", "wait", "changes", "measured", "other_spikes")
        super().__init__(
            _step,
            inputs=AXES,
            outputs={"still": "still", **{w: [f"{w}_{axis}" for axis in AXES] for w in ADVICE}},
            params=changes.params(),
            state={
                "verdict": UNJUDGED,
                **dict.fromkeys(counts, 0),
                **dict.fromkeys(("gravity", "gravity_squares", "weights"), 0.0),
                **{name: np.zeros(len(AXES), np.int64) for name in of_axes},
                **{name: np.zeros(len(AXES)) for name in ("sizes", "spikes", "spike_power")},
                **repeats.state(len(AXES)),
                **blocks.state(),
                **returns.state(),
            },
            work=blocks.stretches(3),
        )
        self._step.expect_absent(_step, 0)
        self._step.has_short_loops = True

    def describe(self, params: Fields, state: Fields) -> dict[str, Any]:
        # A gyroscope that wanders while the accelerometer does too is simply moving.
        is_calm = state.calm_blocks >= 0.5 * (state.blocks - RECENT_BLOCKS)
        wander = [blocks.is_integral(state, axis) for axis in range(ACCEL) if state.lively[axis]]
        unsteadiness = state.weighed + state.gravity_squares / state.gravity**2
        return {
            "still": bool(state.verdict == AT_REST),
            "still_share": state.still_rows / state.judged_rows,
            "gravity": state.gravity if state.weighed else math.nan,
            "gravity_spread": np.sqrt(unsteadiness / state.weights),
            "hold": np.array([repeats.hold(counts).rows for counts in state.run_counts]),
            "spikes": state.spikes.astype(np.int64),
            "other_spikes": state.other_spikes,
            "spike_share": state.spike_power / max(state.still_blocks, 1),
            "integrated": bool(wander and all(wander) and is_calm),
        }
