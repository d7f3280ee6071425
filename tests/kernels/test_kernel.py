"""What the base class gives every kernel: scalar calls, channels, times and errors."""

import datetime
import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline.kernels import AR, EWMA, Kalman
from driftline.kernels.core.timestamps import instant, nanoseconds
from support.contract import assert_same_bits, state_of


@pytest.mark.parametrize(
    "kernel",
    [EWMA(alpha=0.3), EWMA(halflife=4, weighting="normalized"), EWMA(halflife="2s"), AR(2)],
    ids=repr,
)
def test_each_channel_gets_the_bits_it_would_alone(kernel):
    x, time = np.random.default_rng(0).normal(5, 1, (700, 19)), np.arange(700) / 3
    x[[0, 300, 301, 640], [2, 9, 9, 18]] = np.nan, np.inf, np.nan, -1e200
    together = kernel.copy()
    pieces = [together.update_many(x[rows], time[rows]) for rows in (slice(9), slice(9, None))]
    for channel in range(x.shape[1]):
        alone = kernel.copy()
        expected = alone.update_many(x[:, channel], time)
        actual = {k: np.concatenate([piece[k][:, channel] for piece in pieces]) for k in expected}
        assert_same_bits(actual, expected)
        assert_same_bits(state_of(together, channel), state_of(alone))


def test_an_update_that_was_looked_up_earlier_follows_a_reset():
    kernel = EWMA(alpha=0.5)
    update = kernel.update
    assert [update(2.0), update(4.0)] == [2, 3]
    twin = kernel.copy()
    kernel.reset()
    assert [update(10.0), update(20.0), twin.update(5.0)] == [10, 15, 4]
    assert (kernel.report()["rows"], twin.report()["rows"]) == (2, 3)
    kernel.reset()
    assert update([1.0, 2.0]).tolist() == [1, 2]
    with pytest.raises(ValueError, match="following 2 channels"):
        update(1.0)


def test_update_takes_any_number_and_keywords():
    kernel = EWMA(alpha=1.0)
    given = [1.0, 2, np.float64(3), np.float32(4), True, np.array(6.0), None]
    assert [kernel.update(x) for x in given] == [1, 2, 3, 4, 1, 6, 6]
    assert kernel.update(x=7.0, time=1.0) == kernel.update(7.0, 2.0) == kernel.update(7.0, None)
    assert list(inspect.signature(kernel.update).parameters) == ["x", "time"]
    with pytest.raises(ValueError, match="real numbers"):
        kernel.update("seven")
    with pytest.raises(TypeError):
        kernel.update()


def test_a_subclass_may_wrap_update():
    class Doubled(EWMA):
        def update(self, x, time=None):
            return 2 * super().update(x, time)

    kernel = Doubled(alpha=1.0)
    assert [kernel.update(1.0), kernel.update(2.0)] == [2, 4]


@given(st.floats(-9e9, 9e9) | st.integers(-(10**9), 10**9) | st.floats(-1e-8, 1e-8))
def test_a_time_is_the_same_nanosecond_by_every_route(seconds):
    kernel = EWMA(halflife="1s")
    for time in (-9.1e9, seconds):  # the second call takes the native route
        kernel.update(1.0, time)
    assert kernel._state["time"][0] == instant(seconds) == nanoseconds([seconds])[0]


@pytest.mark.parametrize("time", [float("nan"), 1.7e12, np.datetime64("NaT", "ns"), [1.0, 2.0]])
def test_a_bad_time_is_refused_and_changes_nothing(time):
    kernel = Kalman.local_level(1.0, 1.0)
    kernel.update(1.0, 0.0)
    with pytest.raises(ValueError, match="time"):
        kernel.update(2.0, time)
    assert kernel.report()["rows"] == 1


def test_dates_keep_their_nanoseconds():
    assert instant(np.datetime64("2024-01-01T00:00:00.000000001")) == 1_704_067_200 * 10**9 + 1
    zone = datetime.timezone(datetime.timedelta(hours=1))
    assert instant(datetime.datetime(1970, 1, 1, 1, tzinfo=zone)) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: AR(1).update_many([1.0], outputs=["residuals"]), "Did you mean 'residual'"),
        (lambda: AR(1).update_many(np.ones((2, 2, 2))), "rows by channels"),
        (lambda: EWMA(halflife="1s").update(1.0), "follows the clock"),
        (lambda: EWMA(halflife="1s").update_many([1.0], [1, 2]), "1 rows but time has 2"),
        (lambda: Kalman.constant_velocity(1, 1, axes=2).update(1.0), "must hold 2 values"),
        (lambda: AR(1).replace(order=2), "changes what the state means"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()
