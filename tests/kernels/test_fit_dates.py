import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import AR, ARIMA, FARIMA, GARCH, HoltWinters, Kalman
from driftline.kernels.core.fitting import samples
from support.series import garch_returns, noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROWS = np.arange(96)
X = 100 + 3 * ROWS + 20 * np.sin(np.pi * ROWS / 2) + noise(96).cumsum() + noise(96, seed=1)
ABSENT = np.isin(ROWS, [10, 41, 42, 43, 90])
HOLED = np.where(ABSENT, np.nan, X)
MONTHS = pd.date_range("2010", periods=96, freq="MS")
FITS = {
    "ar": lambda x, **time: AR.fit(x, 1, **time),
    "arima": lambda x, **time: ARIMA.fit(x, (1, 0, 0), **time),
    "farima": lambda x, **time: FARIMA.fit(x, 1, 1, **time),
    "garch": GARCH.fit,
    "holt_winters": lambda x, **time: HoltWinters.fit(x, trend=True, period=4, **time),
    "kalman": lambda x, **time: Kalman.fit(x, Kalman(F=1, H=1, Q=1, R=1), **time),
}


def untidy(dates, x=X):
    """Newest first, with some rows absent and one given twice."""
    series = pd.Series(x, dates)[~ABSENT]
    return pd.concat([series.iloc[:20], series.iloc[19:]]).iloc[::-1]


@pytest.mark.parametrize("name", FITS)
def test_every_fit_respects_dates(name):
    fit, series = FITS[name], untidy(MONTHS)
    expected = fit(HOLED).forecast(5)
    for model in (fit(series), fit(series.to_numpy(), time=series.index)):
        assert_array_equal(model.forecast(5).mean, expected.mean)
        assert_array_equal(model.forecast(5).variance, expected.variance)


def test_a_kalman_filter_that_follows_the_clock_takes_its_rows_oldest_first():
    days = pd.date_range("2020", periods=96)
    series = untidy(days)
    expected = Kalman.fit(HOLED).forecast(5).mean
    assert_allclose(Kalman.fit(series).forecast(5).mean, expected, rtol=1e-4)
    found = Kalman.fit(series.to_numpy(), time=series.index.to_numpy())
    assert_allclose(found.forecast(5).mean, expected, rtol=1e-4)


def sessions(zone):
    """Eight half hours on each business day, across the end of summer time."""
    days = pd.bdate_range("2023-10-30", periods=12)
    local = pd.DatetimeIndex(
        [d + pd.Timedelta(minutes=570 + 30 * i) for d in days for i in range(8)]
    )
    return local.tz_localize("America/New_York").tz_convert(zone)


CALENDARS = {
    **{
        step: pd.date_range("2020-02-01", periods=96, freq=step)
        for step in ("10ms", "h", "D", "B", "W", "4W", "SMS", "MS", "ME", "BME", "QE", "YS")
    },
    "local days": pd.date_range("2020-02-01", periods=96, tz="Europe/Paris"),
    "local hours": pd.date_range("2020-10-23", periods=96, freq="h", tz="Europe/Paris"),
    "six days a week": pd.bdate_range("2020", periods=96, freq="C", weekmask="1111110"),
    "three days a week": pd.bdate_range("2020", periods=96, freq="C", weekmask="1010100"),
    "sessions": sessions("UTC"),
    "jitter": pd.to_datetime(ROWS + 0.03 * noise(96), unit="s"),
    "durations": pd.to_timedelta(ROWS, unit="min"),
    "periods": pd.period_range("1500-01", periods=96, freq="Q"),
    "date objects": pd.Index(MONTHS.date),
    "text": MONTHS.strftime("%Y-%m"),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_each_step_of_a_calendar_is_a_row(name):
    assert_array_equal(samples(pd.Series(X, CALENDARS[name])), X)
    assert_array_equal(samples(untidy(CALENDARS[name])), HOLED)
    assert_array_equal(samples(untidy(CALENDARS[name]).sample(frac=1, random_state=0)), HOLED)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    ("column", "dates"),
    [
        ("time", MONTHS.to_numpy()),
        ("month", list(MONTHS.date)),
        ("Date", list(MONTHS.strftime("%Y-%m-%d"))),
        ("time", np.round(1959 + ROWS / 12, 4)),
        ("time", MONTHS.year * 100 + MONTHS.month),
        ("time", CALENDARS["B"].strftime("%Y%m%d").astype(int)),
        ("time", CALENDARS["B"].as_unit("ms").asi8),
    ],
)
def test_a_column_of_dates_serves_in_any_table(table, column, dates):
    rows = untidy(ROWS).index
    given = [dates[i] for i in rows] if isinstance(dates, list) else np.asarray(dates)[rows]
    assert_array_equal(samples(table({column: given, "x": X[rows]})), HOLED)


def test_sessions_of_uneven_length_have_no_rows_at_weekends():
    days = pd.bdate_range("2024", periods=30)
    lengths = np.random.default_rng(0).integers(6, 12, 30)
    hours = [
        day + pd.Timedelta(hours=8 + i)
        for day, n in zip(days, lengths, strict=True)
        for i in range(n)
    ]
    with pytest.warns(UserWarning, match="sessions open and close at varying times"):
        assert not np.isnan(samples(pd.Series(noise(len(hours)), hours))).any()


def test_an_index_of_numbers_is_no_date():
    assert_array_equal(samples(pd.Series(X)[~ABSENT][::-1]), X[~ABSENT][::-1])


def test_dates_that_cannot_be_read_are_told_of():
    with pytest.warns(UserWarning, match="text such as '01/01/2010'"):
        assert_array_equal(samples(pd.Series(X, MONTHS.strftime("%d/%m/%Y"))), X)


def test_a_market_holiday_is_no_missing_return():
    returns = garch_returns(0.1, 0.2, 0.7, 96)[~ABSENT]
    dated = pd.Series(returns, CALENDARS["B"][~ABSENT])[::-1]
    assert GARCH.fit(dated).report()["loglik"] == GARCH.fit(returns).report()["loglik"]


@pytest.mark.parametrize("resolution", ["us", "s"])
def test_ticks_are_only_put_in_order(resolution):
    seconds = np.random.default_rng(0).exponential(1.0, 96).cumsum()
    ticks = pd.Series(X, pd.to_datetime(seconds, unit="s").floor(resolution))
    with pytest.warns(UserWarning, match="not evenly spaced") as caught:
        assert_array_equal(samples(ticks[::-1]), X)
    assert caught[0].filename == __file__


def test_a_date_with_two_values_is_told_of_and_two_series_in_one_are_refused():
    series = pd.Series(X, MONTHS)
    with pytest.warns(UserWarning, match="1 of the dates come again .* first 2010-03-01: "):
        found = samples(pd.concat([series, series[2:3] + 2]))
    assert_allclose(found, X + (ROWS == 2))
    with pytest.raises(ValueError, match="96 of the dates come again"):
        samples(pd.concat([series, series + 2]))


def test_a_value_needs_a_date():
    dates = MONTHS.where(ROWS != 10)
    assert_array_equal(samples(pd.Series(HOLED, dates)), HOLED)
    with pytest.raises(ValueError, match="row 10 has a value and no time"):
        samples(pd.Series(X, dates))
