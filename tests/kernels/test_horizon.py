"""Value at risk over a span of clock time, for one price and for a book."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from driftline.kernels import Bars, CleanPrice, Horizon, Portfolio
from driftline.kernels.core.checks import ParameterError
from driftline.stream import Graph
from driftline.stream.errors import ConfigError
from support import markets
from support.contract import Contract, assert_same_bits, ordinary

CORRELATION = np.array(
    [[1, 0.8, 0.5, -0.3], [0.8, 1, 0.4, -0.2], [0.5, 0.4, 1, 0], [-0.3, -0.2, 0, 1]]
)
BOOK = {"A": 1e6, "B": -8e5, "C": 3e5, "D": 2e5}
NORMAL_99 = 2.3263


class SpanContract(Contract):
    def reference(self, x, time, **arguments):
        return None

    def test_warm_up_is_nan(self, example):
        x, time = ordinary(example, 300, seed=2)
        is_known = np.isfinite(example.copy().update_many(x, time)["value_at_risk"])
        assert not is_known[:20].any() and is_known[100:].all()

    def test_no_value_poisons_the_state(self, example):
        x, time = ordinary(example, 3000, seed=5)
        expected = example.copy().update_many(x, time)["value_at_risk"][-500:].mean()
        for wild in ([1e99], [1e-160, 1e99] * 9, [0, -1, np.inf]):
            dirty = x.copy()
            dirty.reshape(len(x), -1)[200 : 200 + len(wild), 0] = wild
            found = example.copy().update_many(dirty, time)["value_at_risk"][-500:].mean()
            assert 0.5 < found / expected < 3


class TestHorizon(SpanContract):
    examples = (Horizon("3s", gap="1h", time_zone="Asia/Kathmandu"),)


class TestPortfolio(SpanContract):
    # The suite's second input wanders about 20, and so picks among these.
    examples = (Portfolio({str(i): 1000 * (-1) ** i for i in range(40)}, "3s"),)

    def test_interleaved_keys_do_not_disturb_each_other(self, example):
        """Keys share this state on purpose, and each must find its own position."""
        x, time = ordinary(example, 3000, seed=3)
        key = np.random.default_rng(4).integers(0, 45, len(x))
        graph = Graph().add("node", example, "x")
        out = graph.process({"time": time[:-1], "key": key[:-1], "x": x[:-1, 0]})
        graph.update({"time": time[-1], "key": key[-1], "x": x[-1, 0]})
        last = graph.update({"time": time[-1] + 9, "key": 7, "x": 20.0})
        alone = example.copy()
        expected = alone.update_many(np.c_[x[:, 0], key + 1], time)
        assert_same_bits(
            {name: out[f"node.{name}"] for name in expected},
            {k: v[:-1] for k, v in expected.items()},
        )
        assert last["node.value_at_risk"] == alone.update([20.0, 8], time[-1] + 9)
        assert graph.report()["node"][0]["others"] == (key >= 40).sum()


@pytest.mark.parametrize("bounce", [0, 3e-4])
@pytest.mark.parametrize("span", [60, 300])
def test_the_horizon_is_the_true_quantile_whatever_the_bounce(span, bounce):
    trades, _ = markets.asynchronous([2], [[1]], 2000 * span, bounce)
    kernel = Horizon(f"{span}s")
    out = kernel.update_many(trades["price"].to_numpy(), trades["time"].to_numpy())
    deviation, later = 1e-4 * span**0.5, slice(len(trades) // 2, None)
    assert np.median(out["value_at_risk"][later]) == pytest.approx(NORMAL_99 * deviation, rel=0.1)
    assert np.median(out["expected_shortfall"][later]) == pytest.approx(2.6652 * deviation, rel=0.1)
    assert kernel.report()["n"] == pytest.approx(2000, abs=10)
    assert kernel.report()["kupiec_p_value"] > 0.01


def test_each_outcome_is_the_return_a_span_after_its_forecast():
    bars = markets.walk(500, step=300)
    out = Horizon("30m").update_many(bars["price"].to_numpy(), bars["time"].to_numpy())
    assert_allclose(out["outcome"][26:], np.log(bars["price"]).diff(6)[26:], rtol=1e-9)
    assert_allclose(out["limit"][6:], out["value_at_risk"][:-6])
    assert_allclose(out["breach"][26:], (out["outcome"] < -out["limit"])[26:])


@pytest.mark.parametrize("minutes", [5, 30])
@pytest.mark.slow
def test_the_horizon_foresees_a_busy_open_across_a_change_of_the_clocks(minutes):
    bars = markets.sessions(400)
    kernel = Horizon(f"{minutes}m", gap="30m", time_zone="America/New_York")
    limit = kernel.update_many(bars["price"].to_numpy(), bars["time"].to_numpy())["value_at_risk"]
    change = markets.ahead(bars["time"], np.log(bars["price"]), 60 * minutes)
    assert 0.007 < markets.breach_rate(change, limit) < 0.014
    assert markets.breach_rate(change, limit, (bars["minute"] <= 30).to_numpy()) < 0.018
    assert kernel.report()["loss_ratio"] < 1


@pytest.mark.parametrize("minutes", [5, 30])
def test_the_horizon_keeps_its_promise_on_a_liquid_fund(data, minutes):
    bars = pd.read_parquet(data / "intraday/us_etf_5m.parquet").query("key == 'TQQQ'")
    seconds = bars["time"].dt.as_unit("s").astype(int).to_numpy()
    kernel = Horizon(f"{minutes}m", gap="30m", time_zone="America/New_York")
    limit = kernel.update_many(bars["price"].to_numpy(), seconds)["value_at_risk"]
    change = markets.ahead(seconds, np.log(bars["price"]), 60 * minutes)
    assert 0.007 < markets.breach_rate(change, limit) < 0.014


def test_daily_prices_give_no_figure_for_minutes_and_one_for_a_day():
    time, medians = 86_400.0 * np.arange(1500), []
    for seed in range(10):
        price = markets.walk(1500, 0.01, seed)["price"].to_numpy()
        assert np.isnan(Horizon("5m").update_many(price, time)["value_at_risk"]).all()
        daily = Horizon("1d", gap="30m").update_many(price, time)["value_at_risk"]
        medians.append(np.median(daily[750:]))
    assert np.mean(medians) == pytest.approx(0.01 * NORMAL_99, rel=0.1)


def test_one_early_crash_does_not_become_the_quantile():
    ticks = markets.walk()
    ticks.loc[2000:, "price"] *= 0.92
    limit = Horizon().update_many(ticks["price"].to_numpy(), ticks["time"].to_numpy())[
        "value_at_risk"
    ]
    assert limit[1999] < limit[-1] < 3 * limit[1999]


def book_of(trades, positions=BOOK, **settings):
    graph = Graph().add("book", Portfolio(positions, **settings), "price")
    return graph.process(trades)["book.value_at_risk"].to_numpy(), graph.report()["book"][0]


@pytest.mark.parametrize("rates", [[2, 1, 0.2, 0.1], [1, 1, 1, 1]])
@pytest.mark.parametrize("span", [pytest.param("5s", marks=pytest.mark.slow), "5m"])
def test_correlations_of_asynchronous_bouncing_ticks_do_not_fade(rates, span):
    trades, _ = markets.asynchronous(rates, CORRELATION, 120_000, bounce=2e-4)
    _, report = book_of(trades, span=span)
    values = np.array(list(BOOK.values()))
    assert_allclose(report["correlation"], CORRELATION, atol=0.05)
    assert_allclose(
        report["share"],
        values * (CORRELATION @ values) / (values @ CORRELATION @ values),
        atol=0.05,
    )
    assert_allclose(report["volatility"], 1e-4 * report["span"] ** 0.5, rtol=0.05)


@pytest.mark.slow
def test_a_long_and_short_book_is_breached_one_time_in_a_hundred():
    trades, levels = markets.asynchronous([0.5, 0.3, 0.2, 0.1], CORRELATION, 1_000_000, 1e-4)
    limit, _ = book_of(trades)
    values, second = np.array(list(BOOK.values())), trades["time"].to_numpy().astype(int)
    change = markets.ahead(np.arange(len(levels)), levels @ values, 300)[second]
    truth = NORMAL_99 * 1e-4 * (300 * values @ CORRELATION @ values) ** 0.5
    assert np.nanmedian(limit) == pytest.approx(truth, rel=0.1)
    assert 0.007 < markets.breach_rate(change, limit) < 0.014


@pytest.mark.parametrize("minutes", [5, 30])
@pytest.mark.slow
def test_a_real_long_and_short_book_keeps_its_promise(data, minutes):
    bars = pd.read_parquet(data / "intraday/crypto_5m.parquet", columns=["time", "key", "price"])
    positions = {key: 1e5 * (-1) ** i for i, key in enumerate(bars["key"].unique())}
    graph = Graph().add("clean", CleanPrice(confirm=6), "price")
    graph.add("book", Portfolio(positions, f"{minutes}m"), "clean.adjusted")
    limit = graph.process(bars)["book.value_at_risk"].groupby(bars["time"]).last()
    worth = np.log(bars.pivot(index="time", columns="key", values="price").ffill()) @ pd.Series(
        positions
    )
    change = (worth.shift(-minutes // 5) - worth).to_numpy()
    assert 0.007 < markets.breach_rate(change, limit.to_numpy()) < 0.014


def test_many_correlations_from_few_bars_are_shrunk_towards_their_factor():
    rng, count, bars = np.random.default_rng(0), 200, 300
    loadings = rng.uniform(0.3, 0.8, count)
    returns = rng.normal(size=(bars, 1)) * loadings + rng.normal(size=(bars, count)) * np.sqrt(
        1 - loadings**2
    )
    rows = {"time": 60 * np.arange(bars).repeat(count), "key": np.tile(np.arange(count), bars)}
    table = pd.DataFrame(rows | {"price": np.exp(1e-3 * returns.cumsum(axis=0)).ravel()})
    _, report = book_of(table, dict.fromkeys(range(count), 1.0))
    truth = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    neighbours = returns[1:].T @ returns[:-1]
    products = returns.T @ returns + neighbours + neighbours.T
    unshrunk = products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    assert_allclose(report["volatility"], 1e-3 * np.sqrt(5 * products.diagonal() / bars), rtol=0.05)
    assert np.std(report["correlation"] - truth) < 0.7 * np.std(unshrunk - truth)
    assert np.linalg.eigvalsh(report["correlation"]).min() > -0.01


def test_a_bad_book_is_refused_by_name():
    for positions in (
        {"A": "much"},
        {"A": np.nan},
        ["A"],
        dict.fromkeys(range(2001), 1),
    ):
        with pytest.raises(ParameterError, match=r"^positions "):
            Portfolio(positions)
    with pytest.raises(ParameterError, match=r"^time_zone must"):
        Horizon(time_zone="Mars/Olympus")
    with pytest.raises(ConfigError, match="slower clock"):
        Graph().add("bars", Bars("1m"), ["price", "size"]).add("book", Portfolio(BOOK), "bars")


@pytest.mark.parametrize(("silence", "gap"), [(1200, "30m"), (60_000, None)])
def test_a_silence_that_is_no_break_spoils_nothing(silence, gap):
    ticks = markets.walk(20_000)
    time = ticks["time"].to_numpy() + silence * (np.arange(20_000) // 4007)
    limit = Horizon(gap=gap).update_many(ticks["price"].to_numpy(), time)["value_at_risk"]
    assert np.median(limit[10_000:]) == pytest.approx(NORMAL_99 * 1e-4 * 300**0.5, rel=0.25)


@pytest.mark.parametrize("price", [1.5, 3, 10])
def test_on_a_coarse_grid_the_risk_is_near_the_quantile_of_the_rounded_prices(price):
    ticks = markets.walk(200_000, 1e-4, step=2)
    prices, time = (ticks["price"].to_numpy() * price / 100).round(2), ticks["time"].to_numpy()
    limit = Horizon().update_many(prices, time)["value_at_risk"][100_000:]
    truth = -np.nanquantile(markets.ahead(time, np.log(prices), 300)[100_000:], 0.01)
    assert 0.7 * truth < np.median(limit) < np.quantile(limit, 0.99) < 1.7 * truth


def test_constant_volatility_gives_a_steady_forecast_that_is_no_worse_than_a_naive_one():
    bars = markets.walk(20_000, step=300)
    kernel = Horizon()
    limit = kernel.update_many(bars["price"].to_numpy(), bars["time"].to_numpy())["value_at_risk"]
    assert np.std(np.log(limit[10_000:])) < 0.1 and kernel.report()["loss_ratio"] < 1.04


@pytest.mark.slow
def test_a_long_absence_does_not_dilute_a_correlation():
    trades, _ = markets.asynchronous([1, 1], CORRELATION[:2, :2], 150_000, 1e-4)
    trades["time"] += 60_000 * (trades["time"] // 25_000)
    is_absent = (trades["key"] == "B") & trades["time"].between(150_000, 420_000)
    _, report = book_of(trades[~is_absent], {"A": 1, "B": 1})
    assert report["correlation"][0, 1] == pytest.approx(0.8, abs=0.05)


def test_a_book_that_lacks_a_bar_still_looks_ahead_from_the_present():
    bars = markets.sessions(60, minutes=5).assign(key="A")
    whole, lacking = (
        book_of(bars, positions, time_zone="America/New_York")[0][-780:].reshape(10, -1).mean(0)
        for positions in ({"A": 1}, {"A": 1, "B": 1})
    )
    assert_allclose(lacking, whole, rtol=0.1)


@pytest.mark.parametrize(("step", "span", "error"), [(86_400, "1d", 0.06), (60, "5m", 0.1)])
@pytest.mark.slow
def test_correlations_of_a_few_symbols_are_not_inflated(step, span, error):
    loadings, misses = np.array([0.8, 0.8, 0.35, 0.6, -0.3]), []
    truth = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    time, places = step * np.arange(250.0).repeat(5), np.tile(np.arange(1, 6), 250)
    for seed in range(400):
        returns = np.random.default_rng(seed).multivariate_normal(np.zeros(5), 1e-4 * truth, 250)
        book = Portfolio(dict.fromkeys("ABCDE", 1), span)
        book.update_many(np.c_[np.exp(returns.cumsum(axis=0)).ravel(), places], time)
        outwards = (book.report()["correlation"] - truth) * np.sign(truth)
        misses.append(outwards[np.triu_indices(5, 1)])
    assert abs(np.mean(misses)) < 0.015 and np.std(misses) < error


@pytest.mark.parametrize("night", [0, 0.5, 2])
def test_the_risk_of_a_day_from_bars_weighs_nights_by_their_own_moves(night):
    opens = pd.bdate_range("2023-01-02", periods=20).as_unit("s").asi8 + 34_200
    time, figures = (opens[:, None] + 300 * np.arange(79)).ravel(), []
    for seed in range(30):
        sizes = 0.01 * np.r_[night, np.full(78, 78**-0.5)]
        returns = sizes * np.random.default_rng(seed).standard_normal((20, 79))
        figures.append(
            Horizon("1d").update_many(np.exp(returns.cumsum()), time)["value_at_risk"][-1]
        )
    assert 1 < np.median(figures) / (NORMAL_99 * 0.01 * np.hypot(1, night)) < 1.25
