"""The shipped tick-risk job, from its config to its sentences."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from driftline.configs import earlier
from driftline.connectors.batch import Batch
from driftline.kernels import simulation
from driftline.stream import Graph
from driftline.stream.graph.inputs import as_batch
from driftline.stream.jobs.risk import findings
from support.series import noise

TRADE_FILES = (
    "lean_ibm_trades.csv",
    "multi_symbol.csv",
    "tardis_trades.csv",
    "binance_trades.jsonl",
    "coinbase_multi.jsonl",
)
QUOTE_FILES = ("histdata_quotes.csv", "truefx_usdjpy.csv", "dukascopy_btcusd.json")


def epoch(name, unit):
    return pl.col(name).cast(int).cast(pl.Datetime(unit))


def text(name, layout):
    return pl.col(name).str.to_datetime(layout)


HEADERS = {
    "lean_ibm_trades.csv": ["time", "price", "size", "exchange", "condition", "suspicious"],
    "histdata_quotes.csv": ["time", "bid", "ask", "volume"],
}
COLUMNS = {
    "lean_ibm_trades.csv": {"time": epoch("time", "ms"), "price": "price", "size": "size"},
    "multi_symbol.csv": {
        "time": pl.col("DT").str.replace(".", "", literal=True).cast(int).cast(pl.Datetime("us")),
        "key": "SYMBOL",
        "price": "PRICE",
        "size": "SIZE",
    },
    "tardis_trades.csv": {
        "time": epoch("timestamp", "us"),
        "key": "symbol",
        "price": "price",
        "size": "amount",
    },
    "binance_trades.jsonl": {"time": epoch("T", "ms"), "key": "s", "price": "p", "size": "q"},
    "coinbase_multi.jsonl": {
        "time": text("time", "%Y-%m-%dT%H:%M:%S%.fZ"),
        "key": "product_id",
        "price": "price",
        "size": "last_size",
    },
    "histdata_quotes.csv": {"time": text("time", "%Y%m%d %H%M%S%3f"), "bid": "bid", "ask": "ask"},
    "truefx_usdjpy.csv": {
        "time": text("timestamp", "%Y-%m-%d %H:%M:%S%.f+00:00"),
        "bid": "bid",
        "ask": "ask",
    },
    "dukascopy_btcusd.json": {
        "time": epoch("timestamp", "ms"),
        "bid": "bidPrice",
        "ask": "askPrice",
    },
}


def recording(data, name):
    """A file's columns under the names that graphs use."""
    path, names = data / "ticks" / name, HEADERS.get(name)
    if path.suffix == ".csv":
        frame = pl.read_csv(path, has_header=not names, new_columns=names, infer_schema=False)
    else:
        frame = pl.read_json(path) if path.suffix == ".json" else pl.read_ndjson(path)
    frame = frame.unnest("data") if "data" in frame.columns else frame
    return frame.select(**COLUMNS[name]).with_columns(pl.exclude("time", "key").cast(float))


def run(table):
    columns = {name: np.asarray(table[name]) for name in getattr(table, "columns", table)}
    graph = Graph.from_config("ticks")
    return graph, graph.process(columns)


def reports(graph, key=None):
    chosen = {
        name: [report for report in listed if report["key"] in (key, None) or len(listed) == 1]
        for name, listed in graph.report().items()
    }
    return {name: report for name, (report,) in chosen.items()}


def sentences(graph, key=None):
    return "\n".join(findings({name: {None: r} for name, r in reports(graph, key).items()}, {}))


def feed(returns, rate=10):
    return {"time": np.arange(len(returns)) / rate, "price": 100 * np.exp(np.cumsum(returns))}


@pytest.mark.parametrize("closing", [False, True])
@pytest.mark.parametrize("name", TRADE_FILES)
def test_bars_equal_polars_on_real_trades(data, name, closing):
    trades = recording(data, name).sort("time", maintain_order=True)
    trades = trades if "key" in trades.columns else trades.with_columns(key=pl.lit("IBM"))
    price, size = pl.col("price"), pl.col("size")
    exact = {"open": price.first(), "high": price.max(), "low": price.min(), "close": price.last()}
    sums = {"volume": size.sum(), "vwap": (price * size).sum() / size.sum()}
    expected = (
        trades.group_by_dynamic("time", every="1m", group_by="key")
        .agg(**exact, **sums, count=pl.len())
        .with_columns(start=pl.col("time").dt.epoch("s"))
        .sort("key", "start")
    )

    graph = run(trades.clear())[0]
    engine, batch = graph._engine, as_batch({c.name: c.to_numpy() for c in trades}, graph._engine)
    pieces = [*engine.feed(batch, graph.outputs, closing=closing)]
    out = Batch.join([*pieces, *engine.advance(int(batch.clock[-1]) + 10**11, graph.outputs)])
    fields = {field: out.columns[f"bars.{field}"] for field in (*exact, *sums, "count", "start")}
    actual = pl.DataFrame({"key": out.columns["key"].tolist(), **fields})
    actual = actual.drop_nans("close").sort("key", "start")
    for field in ("key", "start", "count", *exact):
        assert_array_equal(actual[field], expected[field], err_msg=field)
    for field in sums:  # polars adds in another order
        assert_allclose(actual[field], expected[field], rtol=1e-12, err_msg=field)


def test_beta_equals_a_regression_of_minute_returns_on_real_trades(data):
    trades = recording(data, "multi_symbol.csv")
    graph, _ = run(trades)
    minutes = trades.group_by_dynamic("time", every="1m", group_by="key").agg(pl.last("price"))
    closes = minutes.pivot("key", index="time").sort("time").fill_null(strategy="forward")
    returns = {key: np.diff(np.log(closes[key].to_numpy()[:-1])) for key in ("ETF", "AAA", "BBB")}
    for key in ("AAA", "BBB"):
        report, fit = reports(graph, key)["beta"], stats.linregress(returns["ETF"], returns[key])
        covariance = np.cov(returns["ETF"], returns[key])[0, 1]
        assert_allclose(
            [report[name] for name in ("n", "beta", "beta_stderr", "correlation", "covariance")],
            [len(returns[key]), fit.slope, fit.stderr, fit.rvalue, covariance],
            rtol=1e-9,
        )
        assert f"Beta to the first symbol seen is {fit.slope:.2f}" in sentences(graph, key)
    assert "Beta" not in sentences(graph, "ETF")


@pytest.mark.parametrize("name", TRADE_FILES + QUOTE_FILES)
def test_every_real_file_gets_a_usable_value_at_risk_and_few_alerts(data, name):
    ticks = recording(data, name)
    graph, out = run(ticks)
    for risk in graph.report()["risk"]:
        text = sentences(graph, risk["key"])
        assert "nan" not in text and "inf" not in text
        if risk["rows"] < 100:
            assert text.startswith("No value at risk yet")
            continue
        own = (ticks["key"] == risk["key"]).to_numpy() if risk["key"] else slice(None)
        change, forecast = out["ret.value"][own], out["risk.value_at_risk"][own]
        rate = (change < -forecast).sum() / np.isfinite(change + forecast).sum()
        assert 0.01 / 1.5 < rate < 0.01 * 1.5
        assert f"{rate:.2%} of" in text
    assert np.isfinite(out["clean.value"]).all()
    assert np.nansum(out["shift.alert"] > 0) <= 3


@pytest.mark.parametrize("timed", [True, False])
def test_volatility_survives_zeros_repeats_bounce_and_an_outlier(data, timed):
    trades = recording(data, "lean_ibm_trades.csv")
    graph, out = run(trades if timed else trades.select("price"))
    variance, change = out["vol.variance"], out["ret.value"]
    assert np.mean(change == 0) > 0.55
    assert (np.isfinite(variance[100:]) & (variance[100:] > 0)).all()
    assert "Prices bounce" in sentences(graph)

    # The file's largest return is among its last rows, so the morning is played again after it.
    assert np.nanmax(abs(change)) > 35 * np.nanstd(change)
    again = trades[1000:3000].with_columns(
        time=trades["time"].max() + (pl.col("time") - pl.first("time")),
        price=pl.col("price") * trades["price"][-1] / pl.first("price"),
    )
    columns = {c.name: c.to_numpy() for c in again if timed or c.name == "price"}
    after = graph.process(columns)["vol.variance"]
    assert np.median(after[100:300] / variance[1100:1300]) == pytest.approx(1, abs=0.3)


def test_value_at_risk_is_breached_one_time_in_a_hundred_on_garch_t_returns():
    process = simulation.garch(0.05, 0.1, 0.85, errors="t", shape=6)
    graph, _ = run(feed(1e-4 * process.sample(200_000, seed=1)))
    assert 0.009 < reports(graph)["risk"]["rate"] < 0.011
    assert "within chance of the 1% promised" in sentences(graph)
    assert "autocorrelation" not in sentences(graph)


def test_a_value_at_risk_that_is_breached_too_often_is_called_out():
    returns = 1e-4 * noise(30_000)
    returns[20_000::20] = -5e-4
    slow = Graph.from_config(earlier("ticks")[0])  # whose tail neither forgets nor has margins
    slow.process(feed(returns))
    assert "It understates the risk" in sentences(slow)
    assert reports(run(feed(returns))[0])["risk"]["rate"] < 0.012


def hour(seed):
    """Ten ticks a second, with heavy tails and clustered volatility."""
    return 1e-4 * simulation.garch(0.05, 0.1, 0.85, errors="t", shape=6).sample(36_000, seed)


@pytest.mark.parametrize("seed", range(8))
def test_a_clean_hour_raises_no_alert_and_loses_no_tick(seed):
    _, out = run(feed(hour(seed)))
    assert_array_equal(out["shift.alert"], 0)
    assert np.isfinite(out["clean.value"]).all()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("factor", "delay"), [(2, 2700), (3, 600), (5, 260)])
def test_a_jump_in_volatility_raises_one_alert_in_time(factor, delay, seed):
    returns = hour(seed)
    returns[18_000:] *= factor
    graph, out = run(feed(returns))
    (row,) = np.flatnonzero(out["shift.alert"])
    assert 18_000 <= row < 18_000 + delay
    assert (
        graph.kernel("shift")._reasons[int(out["shift.alert"][row]) - 1] == "return variance rose"
    )
    assert "Volatility per tick changed level: it rose 1 time." in sentences(graph)


def test_a_jump_in_price_is_flagged_and_is_not_a_change_of_volatility():
    returns = hour(0)
    returns[18_000] = -0.03
    graph, out = run(feed(returns))
    assert out["realised.jump"][18_005] == out["risk.breach"][18_005] == 1
    assert_array_equal(out["shift.alert"], 0)
    assert "1 large move proved real" in sentences(graph)


def test_dirty_quotes_give_the_risk_of_clean_ones_and_are_accounted_for():
    clean = feed(1e-4 * noise(5000))
    mid = clean.pop("price")
    clean["time"][3000:] += 60_000
    mid[3000:] *= 1.02
    bid, ask = mid - 0.01, mid + 0.01
    expected = reports(run(clean | {"bid": bid, "ask": ask})[0])
    bid[500], ask[[600, 700]], bid[800], ask[800] = 0, 90, 1000, 1001
    graph, out = run(clean | {"bid": bid, "ask": ask})
    assert np.nanmax(abs(out["ret.value"])) < 1e-3
    for node, name in (("realised", "robust_variance"), ("vol", "next_variance")):
        assert reports(graph)[node][name] == pytest.approx(expected[node][name], rel=0.02)
    text = sentences(graph)
    assert "Cleaning removed 1 zero or negative price, 2 crossed quotes, 1 spike." in text
    assert f"1 session break, {mid[3000] / mid[2999] - 1:+.2%} in all" in text


@pytest.mark.parametrize("prices", [[], [5.0], [np.nan] * 500, [0.0] * 500, [5.0] * 500])
def test_a_price_that_says_nothing_gets_no_figures(prices):
    graph, _ = run({"time": np.arange(len(prices)), "price": np.array(prices)})
    text = sentences(graph)
    assert text.startswith("No value at risk yet")
    assert "nan" not in text and "Backtest" not in text


def test_findings_pass_over_absent_nodes():
    everything = reports(run(feed(1e-4 * noise(3000)))[0])
    assert findings({}, {}) == []
    for absent in everything:
        assert findings({k: {None: v} for k, v in everything.items() if k != absent}, {})


def test_thousands_of_interleaved_symbols_each_get_their_own_answer_in_a_few_kilobytes():
    symbols, ticks = 2000, 200
    prices = 100 * np.exp(1e-4 * noise(ticks, symbols).cumsum(axis=0))
    time, key = np.arange(ticks).repeat(symbols), np.tile(np.arange(symbols), ticks)
    graph, out = run({"time": time, "key": key, "price": prices.ravel()})
    _, alone = run({"time": np.arange(ticks), "price": prices[:, 1234]})
    assert np.isfinite(alone["risk.value_at_risk"][-1])
    for name in (name for name in alone if not name.startswith(("reference", "beta"))):
        assert_array_equal(out[name][1234::symbols], alone[name], err_msg=name)
    assert graph._engine.bytes_per_key < 22_000  # half is the day's pattern, for tick and span
