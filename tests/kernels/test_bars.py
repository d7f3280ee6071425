import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.connectors.batch import Batch
from driftline.kernels import Bars, LogReturn
from driftline.kernels.core.checks import ParameterError
from driftline.stream import Graph
from driftline.stream.graph.inputs import as_batch
from support.contract import Contract, ordinary

FIELDS = ["start", "open", "high", "low", "close", "volume", "count", "vwap"]


def groups(x, time, every=None, ticks=None, volume=None):
    """The rows of each finished bar, by the row on which it is emitted."""
    seconds, bars, rows = every and pd.Timedelta(every).total_seconds(), {}, []
    for row in range(len(x)):
        if every and rows and time[row] // seconds > time[rows[0]] // seconds:
            bars[row], rows = rows, []
        if not np.isnan(x[row, 0]):
            rows.append(row)
        if len(rows) == ticks or (volume and np.nansum(x[rows, 1]) >= volume):
            bars[row], rows = rows, []
    return bars


class TestBars(Contract):
    examples = (Bars(every="3s"), Bars(ticks=3), Bars(volume=50))

    def reference(self, x, time, **rule):
        expected = np.full(len(x), np.nan)
        for row, members in groups(x, time, **rule).items():
            expected[row] = x[members[-1], 0]
        return expected

    def warm_up(self, **rule):
        return min(groups(*ordinary(Bars(**rule), 90, seed=2), **rule))

    def test_infinities_are_missing_and_every_row_is_counted(self, example):
        """A row without a size still counts towards its bar, so it has a count of its own."""
        x, time = ordinary(example, 90, seed=8)
        x[3:90:7, 0], x[3:90:5, 1] = np.nan, np.nan
        for bad in (np.inf, -np.inf, 1.7e308):
            kernel, twin = example.copy(), example.copy()
            out = kernel.update_many(np.where(np.isnan(x), bad, x), time)
            np.testing.assert_equal(out, twin.update_many(x, time))
            report = kernel.report()
            assert report == twin.report()
            assert report["missing"] == np.isnan(x[:, 0]).sum()
            assert report["unsized"] == (np.isnan(x[:, 1]) & ~np.isnan(x[:, 0])).sum()
            assert np.nansum(out["count"]) + report["pending"] + report["missing"] == 90

    def test_every_field_of_every_bar(self, example):
        x, time = ordinary(example, 500, seed=9)
        x[::11, 0] = np.nan
        out, bars = example.copy().update_many(x, time), groups(x, time, **example._arguments)
        assert np.flatnonzero(out["emitted"]).tolist() == list(bars)
        for row, members in bars.items():
            (price, size), first = x[members].T, time[members[0]]
            start = first // 3 * 3 if "every" in example._arguments else first
            expected = [start, price[0], price.max(), price.min(), price[-1], size.sum()]
            expected += [len(members), np.average(price, weights=size)]
            assert_allclose([out[name][row] for name in FIELDS], expected, rtol=1e-13)


def minute_bars():
    return Graph().add("bars", Bars(every="1m"), ["price", "size"])


def table(*pieces):
    """The bars in some outputs of a graph, in order of key and time."""
    frames = [
        pl.DataFrame({"key": list(out["key"])} | {name: out[f"bars.{name}"] for name in FIELDS})
        for out in pieces
        if len(out["key"])
    ]
    return pl.concat(frames).drop_nans("close").sort("key", "start")


def fed(graph, columns, size):
    """Outputs with bars closed by the stream's own time, as in a run."""
    batch, engine = as_batch(columns, graph._engine), graph._engine
    parts = (batch[start : start + size] for start in range(0, len(batch), size))
    out = Batch.join(o for part in parts for o in engine.feed(part, graph.outputs, closing=True))
    return out.columns | {"key": out.columns["key"].tolist()}


def test_closing_on_the_clock_changes_when_bars_come_but_not_what_follows_from_them():
    rng = np.random.default_rng(0)
    columns = {
        "time": rng.choice([0, 1, 5, 200], 2000, p=[0.2, 0.5, 0.28, 0.02]).cumsum() - 1000,
        "key": rng.choice(["a", "b", "rare"], 2000, p=[0.6, 0.38, 0.02]),
        "price": rng.uniform(99, 101, 2000),
        "size": rng.uniform(1, 9, 2000),
    }
    results = []
    for size in (None, 7, 2000):
        graph = minute_bars().add("change", LogReturn(), "bars")
        out = fed(graph, columns, size) if size else columns | graph.process(columns)
        bars = table(out, graph.advance(10**6))
        results.append((bars.rows(), graph.report(), graph.kernel("change", "rare").update(1.0)))
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("idle", [None, "2m"])
def test_a_batch_is_one_native_call_however_many_bars_close_and_keys_go(native_calls, idle):
    minutes = np.arange(4000) // 4
    keys = np.where(np.arange(4000) % 4, np.arange(4000) % 4, 10 + minutes % 7)
    columns = {"time": 60 * minutes, "key": keys, "price": np.ones(4000), "size": np.ones(4000)}
    graph = Graph(idle=idle).add("bars", Bars(every="1m"), ["price", "size"])
    fed(graph, {name: column[:2000] for name, column in columns.items()}, 2000)
    native_calls.clear()
    out = fed(graph, {name: column[2000:2400] for name, column in columns.items()}, 400)
    assert native_calls == ["conductor"]
    assert np.nansum(out["bars.count"]) == 400
    # In minute 599, the keys of minutes 0 to 595 have been silent for a whole period.
    assert graph._engine.evicted == (596 if idle else 0)


def test_a_bar_closes_without_a_tick_and_a_late_tick_joins_the_open_one():
    graph = minute_bars()
    graph.process({"time": [10, 20], "price": [5, 6], "size": [1, 1]})
    assert len(graph.advance(59.999)["time"]) == 0
    closed = graph.advance(60)
    assert (closed["bars.start"].tolist(), closed["bars.close"].tolist()) == ([0], [6])
    assert graph.process({"time": [50], "price": [7], "size": [1]})["bars.emitted"] == 0
    closed = graph.advance(500)
    assert (closed["bars.start"].tolist(), closed["bars.count"].tolist()) == ([60], [1])
    assert len(graph.advance(1000)["time"]) == 0


def test_a_long_bar_stays_open_while_short_ones_close():
    graph = minute_bars().add("long", Bars(every="5m"), ["price", "size"])
    graph.process({"time": [10], "price": [5], "size": [1]})
    out = graph.advance(400)
    assert_array_equal(out["time"], np.array([60, 300], "M8[s]"))
    assert_array_equal([out["bars.close"], out["long.close"]], [[5, np.nan], [np.nan, 5]])


def test_without_sizes_or_times_a_bar_still_has_its_prices():
    out = Bars(ticks=2).update_many([[1, np.nan], [2, -1], [3, np.nan], [4, 5]])
    assert_array_equal([out[name][1] for name in FIELDS], [np.nan, 1, 2, 1, 2, np.nan, 2, np.nan])
    assert (out["volume"][3], out["vwap"][3]) == (5, 4)


@pytest.mark.parametrize(
    "rule", [{}, {"every": "1m", "ticks": 5}, {"every": 60}, {"ticks": 0}, {"volume": -1}]
)
def test_a_bar_needs_one_valid_rule(rule):
    with pytest.raises(ParameterError, match=f"^{next(iter(rule), 'every')} "):
        Bars(**rule)
