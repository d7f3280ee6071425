import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from driftline.kernels import EWMA
from support.contract import Contract
from support.series import noise, with_gaps


class TestEWMA(Contract):
    examples = (
        EWMA(alpha=0.3),
        EWMA(halflife=4, weighting="normalized"),
        EWMA(halflife="2s"),
        EWMA(halflife="2s", weighting="normalized"),
    )

    def reference(self, x, time, alpha=None, halflife=None, weighting="recursive"):
        stamps = pd.to_datetime(time, unit="s")
        adjust = weighting == "normalized"
        if not isinstance(halflife, str):
            return pd.Series(x).ewm(alpha=alpha, halflife=halflife, adjust=adjust).mean()
        if adjust:
            return pd.Series(x).ewm(halflife=halflife, times=stamps).mean()
        frame = pl.DataFrame({"x": pl.Series(x, nan_to_null=True), "t": stamps.to_numpy()})
        means = frame.select(pl.col("x").ewm_mean_by("t", half_life=halflife).forward_fill())
        return means["x"].to_numpy()


@pytest.mark.parametrize("weighting", ["recursive", "normalized"])
def test_variance_matches_pandas_at_a_large_offset(weighting):
    x = with_gaps(noise(500)) + 1e6
    expected = pd.Series(x).ewm(alpha=0.1, adjust=weighting == "normalized", min_periods=2)
    actual = EWMA(alpha=0.1, weighting=weighting).update_many(x)["variance"]
    assert_allclose(actual, expected.var(bias=True), rtol=1e-7)


def test_equal_timestamps_follow_the_named_definition():
    x, time = [0.0, 4.0, 8.0], [0.0, 1.0, 1.0]
    assert EWMA(halflife="1s").update_many(x, time)["mean"][-1] == pytest.approx(2)
    normalized = EWMA(halflife="1s", weighting="normalized")
    assert normalized.update_many(x, time)["mean"][-1] == pytest.approx(12 / 2.5)


def test_a_backward_stamp_does_not_turn_the_clock_back():
    out = EWMA(halflife="1s").update_many([0.0, 9.0, 4.0], time=[10, 5, 11])
    assert_allclose(out["mean"], [0, 0, 2])


@pytest.mark.parametrize(
    "halflife", ["1500ms", datetime.timedelta(seconds=1.5), np.timedelta64(1500, "ms")]
)
def test_durations_may_be_written_in_several_ways(halflife):
    assert EWMA(halflife=halflife).update_many([0, 2], time=[0, 1.5])["mean"][1] == pytest.approx(1)


def test_flat_data_has_exactly_no_variance():
    out = EWMA(alpha=0.1).update_many(np.full(100, 0.1))
    assert (out["mean"] == 0.1).all()
    assert (out["variance"][1:] == 0).all()
