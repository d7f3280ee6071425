import copy
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import (
    AR,
    EWMA,
    GARCH,
    Decimate,
    Difference,
    Expression,
    Kalman,
    Lag,
    LogReturn,
    ReferencePrice,
)
from driftline.stream import ConfigError, Graph, RunError
from support.contract import assert_same_bits
from support.series import autoregression, noise

ROWS = 3000
X, Y = noise(2, ROWS)
KEY = np.random.default_rng(1).choice(["a", "b", "c"], ROWS)


def chain(**limits):
    graph = Graph(**limits).add("change", Difference(), ["x", "y"])
    graph.add("slow", Decimate(3, "mean"), "change").add("model", AR(1), "slow", fit=20)
    return graph.add("size", Expression("abs(model.z) + x")).add(
        "smooth", EWMA(halflife="2s"), "size"
    )


def test_a_graph_equals_its_kernels_run_one_after_another_in_one_native_call(native_calls):
    price = 100 * np.exp(X.cumsum() / 100)
    graph = Graph().add("ret", LogReturn(), "price").add("mean", AR(2), "ret")
    graph.add("vol", GARCH(), "mean.residual")
    out = graph.process({"key": KEY, "price": price})
    assert len(native_calls) == 1
    for key in "abc":
        vol = GARCH()
        residual = AR(2).update_many(LogReturn().update_many(price[key == KEY])["value"])[
            "residual"
        ]
        assert_array_equal(out["vol.variance"][key == KEY], vol.update_many(residual)["variance"])
        assert graph.kernel("vol", key).forecast(2).variance[1] == vol.forecast(2).variance[1]
    assert [(entry["key"], entry["channel"]) for entry in graph.report()["vol"]] == [
        (k, None) for k in dict.fromkeys(KEY)
    ]


def test_channels_pass_down_pair_up_and_can_be_picked():
    graph = Graph().add("lag", Lag(), ["x", "y"]).add("fast", EWMA(alpha=0.5), ["x", "y"])
    graph.add("gap", Expression("fast - lag")).add("one", Lag(), "gap.value.y")
    out = graph.process({"x": X, "y": Y})
    gap = pd.Series(Y).ewm(alpha=0.5, adjust=False).mean() - pd.Series(Y).shift()
    assert_allclose(out["gap.value.y"], gap, atol=1e-12)
    assert_array_equal(out["one.value"][1:], out["gap.value.y"][:-1])
    assert list(graph.process({"x": X, "y": Y}, outputs=["gap", "one"])) == [
        "gap.value.x",
        "gap.value.y",
        "one.value",
    ]


def test_a_list_gives_a_kernel_with_several_inputs_those_inputs():
    model = Kalman(F=1, H=[[1], [1]], Q=0.1, R=np.eye(2))
    out = Graph().add("fused", model, ["x", "y"]).process({"x": X, "y": Y})
    assert_array_equal(
        out["fused.estimate"], model.update_many(np.column_stack([X, Y]))["estimate"]
    )


def test_below_a_slower_clock_no_row_differs_from_a_missing_value():
    graph = Graph().add("slow", Decimate(2), "x").add("before", Lag(), "slow")
    out = graph.process({"x": [1, 2, np.nan, np.nan, 5, 6, 7, 8]})
    assert out["before.emitted"].tolist() == [0, 1] * 4
    assert_array_equal(out["before.value"][1::2], [np.nan, 2, np.nan, 6])
    assert [graph.report()["before"][0][count] for count in ("rows", "missing")] == [4, 1]


def test_a_kernel_that_has_seen_data_starts_every_key_and_is_left_alone():
    kernel = EWMA(alpha=0.5)
    kernel.update(10.0)
    out = Graph().add("m", kernel, "x").process({"key": [1, 2], "x": [0, 20]})
    assert (out["m.mean"].tolist(), kernel.report()["rows"]) == ([5, 15], 1)


def test_a_node_is_fitted_to_the_first_rows_of_each_key():
    x = autoregression([0.3], ROWS) * np.where(KEY == "a", 1, 50)
    out = Graph().add("vol", GARCH(), "x", fit=300).process({"key": KEY, "x": x})["vol.variance"]
    for key in "ab":
        own = x[key == KEY]
        assert np.isnan(out[key == KEY][:300]).all()
        assert_array_equal(
            out[key == KEY][300:], GARCH()._fitted(own[:300]).update_many(own[300:])["variance"]
        )


def test_rows_that_cannot_be_fitted_make_way_for_the_next():
    out = Graph().add("m", AR(1), "x", fit=20).process({"x": [*np.zeros(20), *X[:30]]})
    assert np.isfinite(out["m.z"]).tolist() == [False] * 40 + [True] * 10


@given(cuts=st.lists(st.integers(0, 600), max_size=5), idle=st.sampled_from([None, "3s"]))
def test_batches_and_saving_change_no_bit(tmp_path, cuts, idle):
    columns = {"time": np.arange(600) / 2 + Y[:600], "key": KEY[:600], "x": X[:600], "y": Y[:600]}
    whole, pieces, parts = chain(idle=idle), chain(idle=idle), []
    expected = whole.process(columns)
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 600], strict=True):
        parts.append(pieces.process({name: column[start:stop] for name, column in columns.items()}))
        pieces.save(tmp_path / "graph")
        pieces = Graph.load(tmp_path / "graph")
    assert_same_bits(
        {name: np.concatenate([part[name] for part in parts]) for name in expected}, expected
    )
    assert repr(pieces.report()) == repr(whole.report())


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda graph: pickle.loads(pickle.dumps(graph))]
)
def test_copies_are_independent(duplicate):
    graph = Graph().add("m", EWMA(alpha=0.5), "x")
    graph.process({"x": [2.0]})
    assert duplicate(graph).process({"x": [4.0]})["m.mean"] == 3
    assert graph.process({"x": [0.0]})["m.mean"] == 1


def test_idle_keys_are_evicted_start_afresh_and_give_back_their_memory():
    graph = Graph(idle="10s").add("before", Lag(), "x")
    out = graph.process({"time": [0, 1, 15, 25, 26], "key": list("ababa"), "x": [1, 2, 3, 4, 5]})
    assert_array_equal(out["before.value"], [np.nan, np.nan, 1, np.nan, 3])
    graph = Graph(idle="10s", max_keys=25).add("before", Lag(), "x")
    graph.process({"time": np.arange(ROWS), "key": np.arange(ROWS), "x": X})
    assert len(graph.report()["before"]) == 20


@pytest.mark.parametrize("limit", [{"max_keys": 2}, {"max_state_bytes": 2000}])
def test_too_many_keys_are_refused_before_any_row_is_taken(limit):
    graph = Graph(**limit).add("before", Lag(100), "x")
    with pytest.raises(RunError, match=f"no room for the key 'c'.*raise {next(iter(limit))}"):
        graph.process({"key": list("abac"), "x": X[:4]})
    assert graph.report()["before"][0]["rows"] == 0


@pytest.mark.parametrize(
    ("name", "kernel", "given", "message"),
    [
        ("m", Lag(), "x", "name of the node 'm': the graph already has"),
        ("a.b", Lag(), "x", "letters, digits"),
        ("x", Lag(), "y", "'m' already reads 'x' from the source"),
        ("n", Lag, "x", "needs a kernel"),
        ("n", Lag(), None, "input of the node 'n': must be the name"),
        ("n", Lag(), "m.varience", "no output 'varience'. Did you mean 'variance'"),
        ("n", Lag(), "m.mean.z", "no channel 'z'"),
        ("n", Expression("a + b"), "x", "takes a list of 2, not 1"),
    ],
)
def test_wiring_mistakes_are_named(name, kernel, given, message):
    with pytest.raises(ConfigError, match=message):
        Graph().add("m", EWMA(alpha=0.5), ["x", "y"]).add(name, kernel, given)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"xs": [1.0], "time": [0]}, "'m' reads 'x', which is not a column. Did you mean 'xs'"),
        ({"x": [1.0], "time": [0, 1]}, "differ in length"),
        ({"x": ["one"], "time": [0]}, "column 'x' must hold real numbers"),
        ({"x": [1.0, 2.0], "time": [0, 1], "key": ["a", None]}, r"key\[1\] is None"),
        ({"x": [1.0]}, "follows the clock"),
    ],
)
def test_unfit_columns_are_named(columns, message):
    with pytest.raises(ValueError, match=message):
        Graph().add("m", EWMA(halflife="1s"), "x").process(columns)


@pytest.mark.parametrize("data", [[1.0], np.ones(3), 1.0])
@pytest.mark.parametrize("method", ["process", "update"])
def test_data_without_names_is_refused(method, data):
    graph = Graph().add("m", EWMA(alpha=0.5), "x")
    graph.update({"x": 1.0})
    with pytest.raises(TypeError, match="reads columns by name"):
        getattr(graph, method)(data)


def test_keys_cannot_go_idle_without_a_time():
    with pytest.raises(ValueError, match="idle follows the clock"):
        Graph(idle="1h").add("m", Lag(), "x").process({"key": ["a", "b"], "x": [1.0, 2.0]})


def test_a_key_of_the_wrong_type_is_offered_in_the_right_one():
    graph = Graph().add("m", Lag(), "x")
    graph.update({"key": 1, "x": 1.0})
    with pytest.raises(ValueError, match=r"no key '1'. Did you mean 1\?"):
        graph.kernel("m", "1")


def test_processing_into_given_buffers_allocates_nothing_that_grows_with_rows():
    graph, peaks = Graph().add("m", EWMA(alpha=0.1), ["x", "y"]).add("slow", Decimate(4), "m"), []
    for rows in (1000, 1000, 1_000_000):
        x, y = noise(2, rows)
        columns = {"time": np.arange(rows).astype("M8[ns]"), "x": x, "y": y}
        out = {"m.mean.x": np.zeros(rows), "slow.value.y": np.zeros(rows)}
        expected = copy.deepcopy(graph).process(columns, outputs=list(out))
        tracemalloc.start()
        graph.process(columns, out=out)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert_same_bits(out, expected)
    assert peaks[2] <= peaks[1] + 1000


def test_buffers_are_filled_where_fits_and_evictions_cut_the_batch():
    columns = {"time": np.arange(ROWS) / 2, "key": KEY, "x": X, "y": Y}
    expected = chain(idle="100s").process(columns, ["smooth.mean.y", "x", "model.emitted.x"])
    out = {"smooth.mean.y": np.zeros(ROWS), "x": np.zeros(ROWS)}
    got = chain(idle="100s").process(columns, ["model.emitted.x"], out)
    assert_same_bits(got, expected)
    assert got["smooth.mean.y"] is out["smooth.mean.y"]


SHARED = np.zeros(6)


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ({"n": [0.0] * 4}, "NumPy array, not a list"),
        ({"n": np.zeros(4, "f4")}, "float64, not float32"),
        ({"n": np.zeros(4, ">f8")}, "float64, not >f8"),
        ({"n": np.zeros(3)}, "vector of 4 rows"),
        ({"n": np.zeros(8)[::2]}, "contiguous"),
        ({"n": np.zeros(33, "u1")[1:].view("f8")}, "aligned"),
        ({"n": np.frombuffer(bytes(32))}, "writeable"),
        ({"n": X[2:6]}, "shares memory with the column 'x'"),
        ({"n": SHARED[:4], "m.mean.x": SHARED[2:]}, r"shares memory with out\['n'\]"),
        ({"n": np.zeros(4), "n.value": np.zeros(4)}, "second buffer"),
        ({"m": np.zeros(4)}, "each of m.mean.x, m.mean.y"),
        ({"nn": np.zeros(4)}, "not in the graph"),
        (np.zeros(4), "must map"),
    ],
)
def test_unfit_buffers_are_refused_before_any_row_is_taken(out, message):
    graph = Graph().add("m", EWMA(alpha=0.5), ["x", "y"]).add("n", Lag(), "x")
    with pytest.raises(ValueError, match=message):
        graph.process({"x": X[:4], "y": Y[:4]}, out=out)
    assert graph.report()["n"][0]["rows"] == 0


def test_rows_without_keys_are_the_watched_key_on_a_connected_feed_too():
    graph = Graph().add("index", ReferencePrice("1s", key="SPY"), "x")
    graph._engine.always_keyed = True
    out = graph.process({"time": [0, 1, 2], "x": [5.0, 6.0, 7.0]})
    assert_array_equal(out["index.price"], [np.nan, 5, 6])
