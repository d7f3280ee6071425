import copy
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from river import anomaly, drift, linear_model, preprocessing, stats

from driftline.kernels import EWMA, Decimate, Lag
from driftline.stream import CheckpointError, ConfigError, Graph, RunError
from driftline.stream.config.loading import build
from support.commands import driftline
from support.contract import assert_same_bits
from support.series import noise

ROWS = 1500
X, Y = noise(2, ROWS)
X = X + 5 * (np.arange(ROWS) > 700)
Y = Y + 2 * X
X[[3, 50]], X[90], Y[[7, 50]] = np.nan, np.inf, np.nan
KEY = np.random.default_rng(1).choice(["a", "b"], ROWS)
COLUMNS = {"key": KEY, "x": X, "y": Y}


def regressor():
    return preprocessing.StandardScaler() | linear_model.LinearRegression()


def mixed():
    graph = Graph().add("slow", Decimate(2), "x").add("drift", drift.ADWIN(), "slow")
    graph.add("before", Lag(), "drift.value").add("fit", regressor(), ["y", "x"])
    return graph.add("smooth", EWMA(alpha=0.5), "fit")


def test_a_detector_has_state_for_each_key_and_channel_and_skips_missing_values():
    graph = Graph().add("drift", drift.ADWIN(), ["x", "y"])
    out = graph.process(COLUMNS)
    for entry in graph.report()["drift"]:
        rows, detector, expected = entry["key"] == KEY, drift.ADWIN(), []
        values = COLUMNS[entry["channel"]][rows]
        for value in values:
            if np.isfinite(value):
                detector.update(value)
            expected.append(np.isfinite(value) and detector.drift_detected)
        assert_array_equal(out[f"drift.alert.{entry['channel']}"][rows], expected)
        assert entry["alerts"] == sum(expected) > 0
        assert (entry["rows"], entry["missing"]) == (rows.sum(), (~np.isfinite(values)).sum())
        assert graph.kernel("drift", entry["key"], entry["channel"]).width == detector.width


def test_models_answer_before_they_learn():
    def trees():
        return anomaly.HalfSpaceTrees(n_trees=2, height=3, window_size=20, seed=1)

    graph = Graph().add("fit", regressor(), ["y", "x"]).add("odd", trees(), ["y", "x"])
    graph.add("sign", linear_model.LogisticRegression(), ["up", "x"])
    out = graph.add("mean", stats.Mean(), "x").process({"x": X, "y": Y, "up": Y > 3})
    model, scorer, classifier = regressor(), trees(), linear_model.LogisticRegression()
    expected = np.full((ROWS, 3), np.nan)
    for i in np.flatnonzero(np.isfinite(X)):
        x, y = float(X[i]), float(Y[i])
        expected[i, :2] = model.predict_one({"x": x}), classifier.predict_proba_one({"x": x})[True]
        classifier.learn_one({"x": x}, y > 3)
        if np.isfinite(y):
            expected[i, 2] = scorer.score_one({"y": y, "x": x})
            model.learn_one({"x": x}, y)
            scorer.learn_one({"y": y, "x": x})
    got = [out[name] for name in ("fit.prediction", "sign.probability", "odd.score")]
    assert_array_equal(np.column_stack(got), expected)
    assert_array_equal(out["fit.residual"], Y - expected[:, 0])
    assert out["mean.value"][-1] == pytest.approx(X[np.isfinite(X)].mean())


def test_nodes_around_it_stay_compiled_and_keep_their_clock(native_calls):
    out = mixed().process(COLUMNS)
    assert len([call for call in native_calls if call != "conductor"]) == 3
    assert_array_equal(out["before.emitted"], out["slow.emitted"])
    assert_array_equal(np.isnan(out["drift.alert"]), out["slow.emitted"] == 0)
    rows = (KEY == "a") & (out["slow.emitted"] == 1)
    assert_array_equal(out["before.value"][rows][1:], out["slow.value"][rows][:-1])


@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda g: pickle.loads(pickle.dumps(g))]
)
def test_batches_blocks_and_copies_change_no_bit(twin):
    expected, graph, parts = mixed().process(COLUMNS), mixed(), []
    with mock.patch("driftline.stream.engine.mixed._BLOCK_ROWS", 100):
        for rows in np.split(np.arange(ROWS), [1, 1, 4, 777]):
            batch = {name: column[rows] for name, column in COLUMNS.items()}
            graph, original = twin(graph), graph
            original.process(batch)
            parts.append(graph.process(batch))
    assert_same_bits({n: np.concatenate([part[n] for part in parts]) for n in expected}, expected)


def test_an_evicted_key_starts_again_from_the_estimator_as_it_was_given():
    total = stats.Sum()
    total.update(100)
    graph = Graph(idle="10s").add("total", total, "x")
    out = graph.process({"time": [0, 1, 50, 51], "key": list("aaba"), "x": [1, 2, 3, 4]})
    assert (out["total.value"].tolist(), total.get()) == ([101, 103, 103, 104], 100)


def test_a_failure_names_the_node_and_ends_the_graph():
    graph = Graph().add("errors", drift.binary.DDM(), "x")
    with pytest.raises(RunError, match=r"node 'errors': DDM failed on 0.5 \(ValueError"):
        graph.process({"x": [0, 1, 0.5, 1]})
    with pytest.raises(RunError, match="cannot carry on after an earlier error: node 'errors'"):
        copy.deepcopy(graph).process({"x": [0]})


def test_saving_is_refused_and_writes_nothing(tmp_path):
    with pytest.raises(CheckpointError, match="'drift' is a river estimator"):
        mixed().save(tmp_path / "graph")
    assert not list(tmp_path.iterdir())
    nodes = {"d": {"kernel": "river.drift.ADWIN", "input": "x"}}
    with pytest.raises(ConfigError, match="checkpoint: the node 'd' is a river estimator"):
        build({"nodes": nodes, "checkpoint": {"folder": "state"}}, "job")


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"kernel": "river.drift.ADWINN"}, "Did you mean 'river.drift.ADWIN'"),
        ({"kernel": "river.drift.ADWIN.__init__"}, "not in a module"),
        ({"kernel": "river.drift.adwin.ADWIN"}, "not in a module"),
        ({"kernel": "river.drift.__builtins__"}, "is unknown"),
        ({"kernel": "river.drift.binary"}, "is not a drift detector"),
        ({"kernel": "river.compose.FuncTransformer", "func": "print"}, "not in a module"),
        ({"kernel": "river.datasets.Bikes"}, "not in a module"),
        ({"kernel": "river.stats.Cov"}, "is not a drift detector"),
        ({"kernel": "river.drift.ADWIN", "delt": 1}, "nodes.n.delt: .*Did you mean 'delta'"),
        ({"kernel": "river.drift.KSWIN", "alpha": 7}, "refused its parameters"),
        ({"kernel": "river.drift.ADWIN", "fit": 10}, "no parameters to fit"),
        ({"kernel": "river.linear_model.LinearRegression"}, "the target, then features"),
    ],
)
def test_a_config_names_rivers_estimators_and_nothing_else(node, message):
    with pytest.raises(ConfigError, match=message):
        build({"nodes": {"n": {"input": "x", **node}}}, "job")


def test_an_estimator_with_no_place_in_a_graph_is_refused():
    with pytest.raises(ConfigError, match="river's StandardScaler is not a drift detector"):
        Graph().add("n", preprocessing.StandardScaler(), "x")


def test_a_run_raises_the_detectors_alerts_and_refuses_a_checkpoint(file):
    file("x\n" + "\n".join(map(str, X[100:])))
    file('nodes.d = {kernel = "river.drift.ADWIN", delta = 0.1, input = "x"}', "job.toml")
    job = ["job.toml", "--source", "data.csv"]
    assert "river's ADWIN" in driftline("check", *job).out
    assert "delta=" in driftline("kernels", "river.drift.ADWIN").out
    assert "ADWIN(delta=0.1, " in driftline("run", *job, "--set", "alerts.uri=alerts.csv").err
    detector = drift.ADWIN(delta=0.1)
    expected = [x for x in X[100:] if detector.update(x) or detector.drift_detected]
    events = [line.split(",") for line in Path("alerts.csv").read_text().splitlines()[1:]]
    assert [(float(event[2]), event[3]) for event in events] == [(x, "drift") for x in expected]
    assert expected
    assert "river estimator" in driftline("run", *job, "--checkpoint", "state", status=2).err


def test_a_run_writes_the_rows_before_a_failure(file):
    file("x\n0\n1\n0.5\n1\n")
    file('nodes.d = {kernel = "river.drift.binary.DDM", input = "x"}', "job.toml")
    ended = driftline("run", "job.toml", "--source", "data.csv", "--output", "out.csv", status=1)
    assert "nodes.d: DDM failed on 0.5" in ended.err
    assert len(Path("out.csv").read_text().splitlines()) == 1 + 2
