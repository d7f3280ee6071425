import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import (
    Decimate,
    Difference,
    Expression,
    Lag,
    LogReturn,
    Rolling,
    SimpleReturn,
)
from support.contract import Contract
from support.series import noise, with_gaps


class TestSimpleReturn(Contract):
    examples = (SimpleReturn(),)

    def reference(self, x, time):
        return x / pd.Series(x).ffill().shift() - 1

    def warm_up(self):
        return 1


class TestLogReturn(TestSimpleReturn):
    examples = (LogReturn(), LogReturn(gap="1500ms"))

    def reference(self, x, time, gap=None):
        expected, rows = np.log1p(super().reference(x, time)), np.flatnonzero(x > 0)
        silences = np.diff(time[rows])
        for i in range(1, len(silences) if gap else 0):
            if silences[i] > max(1.5, 10 * silences[:i].mean()):
                expected[rows[i + 1]] = np.nan
        return expected

    def warm_up(self, gap=None):
        return 1


class TestLag(Contract):
    examples = (Lag(3),)

    def reference(self, x, time, lag=1):
        return pd.Series(x).shift(lag)

    def warm_up(self, lag=1):
        return lag


class TestDifference(TestLag):
    examples = (Difference(), Difference(12))

    def reference(self, x, time, lag=1):
        return pd.Series(x).diff(lag)


class TestRolling(Contract):
    examples = (Rolling(3), Rolling(30, ddof=0))

    def reference(self, x, time, window, ddof=1):
        return (
            pd.Series(x)
            .rolling(window, min_periods=1)
            .mean()
            .where(np.arange(len(x)) >= window - 1)
        )

    def warm_up(self, window, ddof=1):
        return window - 1


class TestDecimate(Contract):
    examples = (Decimate(3), Decimate(5, method="mean"))

    def reference(self, x, time, factor, method="last"):
        expected = np.full(len(x), np.nan)
        expected[factor - 1 :: factor] = (
            pd.Series(x).groupby(np.arange(len(x)) // factor).agg(method)
        )
        return expected

    def warm_up(self, factor, method="last"):
        return factor - 1


class TestExpression(Contract):
    formulas = {
        "(bid + ask) / 2": lambda a, b: (a + b) / 2,
        "-sqrt(abs(x - 20)) * +log(x) ** 2": lambda x: -np.sqrt(abs(x - 20)) * np.log(x) ** 2,
        "min(a.b, c) - max(c, a.b) ** 1.5": lambda a, c: np.minimum(a, c) - np.maximum(a, c) ** 1.5,
        "atan2(sin(a), cos(b)) / exp(1)": lambda a, b: np.arctan2(np.sin(a), np.cos(b)) / np.e,
    }
    examples = tuple(map(Expression, formulas))

    def reference(self, x, time, expression):
        return self.formulas[expression](*x.reshape(len(x), -1).T)


def test_bad_prices_are_counted_and_bridged():
    kernel = LogReturn()
    out = kernel.update_many([100, 0, -5, np.nan, 110])["value"]
    assert_allclose(out, [np.nan] * 4 + [np.log(1.1)])
    assert kernel.report()["missing"] == 3


def test_the_return_over_a_session_break_is_set_aside():
    kernel = LogReturn(gap="30m")
    prices, time = [100, 101, 102, 0, 90, 91], [0, 1, 2, 59_999, 60_000, 60_001]
    out = kernel.update_many(prices, time)["value"]
    assert_array_equal(np.isnan(out), [True, False, False, True, True, False])
    assert kernel.report()["breaks"] == 1
    assert np.nansum(out) + kernel.report()["break_return"] == pytest.approx(np.log(0.91))


@pytest.mark.parametrize("time", [pd.bdate_range("2024-01-04", periods=300).to_numpy(), None])
def test_daily_prices_and_prices_without_times_have_no_session_breaks(time):
    prices = 100 + noise(300)
    out = LogReturn(gap="30m").update_many(prices, time)["value"]
    assert_array_equal(out, LogReturn().update_many(prices)["value"])


@pytest.mark.parametrize("ddof", [0, 1])
def test_rolling_variance_matches_two_passes_at_a_large_offset(ddof):
    x, kernel = with_gaps(noise(1000)) + 1e9, Rolling(30, ddof)
    windows = np.lib.stride_tricks.sliding_window_view(x - 1e9, 30)
    expected = np.nanvar(windows, axis=1, ddof=ddof)
    assert_allclose(kernel.update_many(x)["variance"][29:], expected, rtol=1e-12)
    assert_allclose(kernel.report()["variance"], expected[-1], rtol=1e-12)


def test_rolling_variance_forgets_a_spike_and_is_exactly_zero_on_flat_data():
    assert_array_equal(Rolling(3).update_many([1e9] + [1, 2, 3] * 5)["variance"][3:], 1)
    assert_array_equal(Rolling(3).update_many([1e9, 0.3] + [0.1] * 20)["variance"][4:], 0)


def test_a_window_of_one_is_the_sample():
    assert_array_equal(Rolling(1).update_many([1, np.nan, 3])["mean"], [1, np.nan, 3])


def test_an_empty_group_is_emitted_as_missing():
    out = Decimate(2).update_many([1, 2, np.nan, np.nan])
    assert_array_equal(out["emitted"], [0, 1, 0, 1])
    assert np.isnan(out["value"][3])


def test_undefined_arithmetic_is_missing():
    assert_array_equal(
        Expression("1 / x + log(x)").update_many([0, -1, 1])["value"], [np.nan, np.nan, 1]
    )


def test_a_long_expression_compiles():
    assert Expression(" + ".join(["x"] * 200)).update(2.0) == 400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "is not a number, a name"),
        ("x[0]", "is not a number, a name"),
        ("(1).real + x", "is not a number, a name"),
        ("lambda: x", "is not a number, a name"),
        ("x + 'a'", "is not a number, a name"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("min(x)", "min takes 2 arguments"),
        ("x ^ 2", r"write powers with \*\*"),
        ("(x + ", "never closed"),
        ("1 + 2", "names no column"),
        ("-" * 999 + "x", "nested too deeply"),
        ("x" * 2000, "at most 1000 characters"),
        ("x\0", "null bytes"),
    ],
    ids=lambda value: value[:20].replace("\0", ""),
)
def test_anything_but_arithmetic_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        Expression(text)
