"""Lanes that take several rows at once, and give up on any that is not ordinary."""

import math
import re

import numpy as np
import pytest

from driftline.kernels import EWMA, Kernel
from driftline.kernels.native import backend, promotion
from driftline.kernels.native.intrinsics import rarely
from support.contract import assert_same_bits, state_of
from support.lanes import insisting, side_by_side


def guarded(row, params, state, out):
    """Only its rare branches keep it from a wild index, a division by zero and an endless loop."""
    if rarely(not abs(row.x) < 4.0):
        return
    state.table[int(row.x) + 4] += row.dt if row.dt > 0.0 else 1.0
    if rarely(state.divisor == 0):
        state.divisor = 37
    state.total += 1000 // state.divisor
    state.divisor -= 1
    state.place = (state.place + 1) & 7
    left = state.place
    while row.x == 3.5:
        left -= 1
        if rarely(left < 0):
            break
    out.value = state.table[state.place] + state.total + left


def new():
    state = {"table": np.zeros(8), "divisor": 20, "total": 0, "place": 0}
    return Kernel(guarded, outputs=["value"], state=state, time="optional")


def samples(channels):
    """Alike for long stretches, so that lockstep has both its successes and each way to fail."""
    x = np.tile(np.random.default_rng(0).uniform(-3, 3, (900, 1)), channels)
    x[100], x[150], x[200], x[250] = 1e18, -1e12, 3.5, math.nan
    x[300, 1], x[400, 2], x[700, 0] = 3.5, -x[400, 2], 1e18
    return x


def test_no_guard_is_passed_on_the_way_to_giving_up():
    x, kernel, time = samples(9), new(), np.arange(900) ** 1.5
    with insisting():
        out = kernel.update_many(x, time)["value"]
        assert list(map(bool, promotion._addresses.values())) == [True]
    for channel, values in enumerate(x.T):
        alone = new()
        assert out[:, channel].tobytes() == alone.update_many(values, time)["value"].tobytes()
        assert_same_bits(state_of(kernel, channel), state_of(alone))


@pytest.mark.parametrize("earlier", [(1, 1, 1, 1, 1), (1, 1, 1, 1, 3), (1, 1, 1, 500, 1)])
def test_lanes_may_start_from_different_places_and_times(earlier):
    kernels, x, time = [new() for _ in earlier], samples(len(earlier)), np.arange(900.0) + 10
    for kernel, last in zip(kernels, earlier, strict=True):
        kernel.update_many(np.zeros(last % 499), np.full(last % 499, float(last)))
    twins = [kernel.copy() for kernel in kernels]
    outputs = side_by_side(kernels, list(x.T), time)
    for kernel, twin, values, out in zip(kernels, twins, x.T, outputs, strict=True):
        assert_same_bits(out, twin.update_many(values, time))
        assert_same_bits(state_of(kernel), state_of(twin))


def test_the_usual_rows_have_none_of_the_rare_work():
    step = EWMA(alpha=0.1)._step
    routine = backend.routines[step.call(step.initial, [0], {"mean": 1}, channels=8).routine]
    text = str(backend.lanes_module(routine, 4))
    usual = re.search(r"^define [^\n]*@usual_rows\(.*?^}", text, re.M | re.S)[0]
    assert "@llvm.fma.v4f64" in usual
    assert re.search(r"@(llvm\.)?exp\b", text)
    assert not re.search(r"@(llvm\.)?exp\b", usual)


def test_like_kernels_share_their_wiring_and_no_state():
    x = np.random.default_rng(1).normal(size=(64, 8))
    with insisting():
        slow, fast = EWMA(alpha=0.1), EWMA(alpha=0.6)
        parts = [kernel.update_many(part)["mean"] for part in (x, -x) for kernel in (slow, fast)]
    for alpha, found in ((0.1, parts[::2]), (0.6, parts[1::2])):
        expected = EWMA(alpha=alpha).update_many(np.append(x[:, 5], -x[:, 5]))["mean"]
        assert np.concatenate(found)[:, 5].tobytes() == expected.tobytes()
