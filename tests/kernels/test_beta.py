import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import Beta, ReferencePrice
from driftline.kernels.core.checks import ParameterError
from driftline.stream import Graph
from support.contract import Contract, assert_same_bits, ordinary, state_of
from support.series import noise


class TestReferencePrice(Contract):
    examples = (ReferencePrice("2s", key=1),)

    def reference(self, x, time, every, key):
        prices = pd.Series(np.where(x[:, 1] > 0, x[:, 0], np.nan)).ffill().to_numpy()
        return np.append(np.nan, prices)[np.searchsorted(time, time // 2 * 2)]

    def warm_up(self, every, key):
        time = ordinary(self.examples[0], 90, seed=2)[1]
        return np.argmax(time // 2 > time[0] // 2)

    def test_interleaved_keys_do_not_disturb_each_other(self, example):
        """Keys share this state on purpose: only the prices of the reference may reach it."""
        x, time = ordinary(example, 3000, seed=3)
        x[::17] = np.nan
        key = np.random.default_rng(4).integers(0, 3, len(x))
        graph, alone = Graph().add("node", example, "x"), example.copy()
        out = graph.process({"time": time, "key": key, "x": x[:, 0]})
        others_changed = np.where(key == 1, x[:, 0], 2 * x[:, 0])
        expected = alone.update_many(np.column_stack([others_changed, key == 1]), time)
        assert_same_bits({name: out[f"node.{name}"] for name in expected}, expected)
        assert_same_bits(state_of(graph.kernel("node", 0)), state_of(alone))


class TestBeta(Contract):
    examples = (Beta(), Beta(forgetting=0.9, gap="1h"))

    def reference(self, x, time, forgetting=1.0, gap=None):
        # Here the interval differs on every row that has one.
        levels = np.log(np.column_stack([pd.Series(x[:, 0]).ffill().shift(), x[:, 1]]))
        rows = np.flatnonzero(~np.isnan(x[:, 0] + x[:, 2]))
        returns, expected = np.diff(levels[rows], axis=0), np.full(len(x), np.nan)
        complete = ~np.isnan(returns.sum(axis=1))
        returns, rows = returns[complete], rows[1:][complete]
        for n in range(3, len(rows) + 1):
            covariance = np.cov(returns[:n].T, aweights=forgetting ** np.arange(n)[::-1])
            expected[rows[n - 1] :] = covariance[0, 1] / covariance[1, 1]
        return expected

    def warm_up(self, **arguments):
        return 4


def graph_of(key=None, gap=None):
    graph = Graph().add("reference", ReferencePrice("1m", key, gap), "price")
    return graph.add("beta", Beta(gap=gap), ["price", "reference", "reference.interval"])


def by_key(graph):
    return {report["key"]: report for report in graph.report()["beta"]}


def market(betas, rows=60_000):
    """Symbols that trade in random order, about once a second between them."""
    which = np.random.default_rng(1).integers(0, len(betas), rows)
    own = noise(rows, len(betas), seed=2).cumsum(axis=0)[np.arange(rows), which] * (which > 0)
    level = np.array(betas)[which] * noise(rows).cumsum() + own
    return {"time": np.arange(rows), "key": which, "price": 50 * np.exp(1e-4 * level)}


def test_true_betas_are_found_whatever_the_batches_and_across_a_restore():
    columns, whole, pieces = market([1.0, 0.0, 2.0, -1.0]), graph_of(0), graph_of(0)
    expected, parts = whole.process(columns)["beta.beta"], []
    for rows in np.split(np.arange(60_000), [1, 2, 700, 31_000]):
        parts.append(pieces.process({name: c[rows] for name, c in columns.items()})["beta.beta"])
        pieces = pickle.loads(pickle.dumps(pieces))
    assert_array_equal(np.concatenate(parts), expected)
    assert_allclose([by_key(whole)[key]["beta"] for key in range(4)], [1, 0, 2, -1], atol=0.15)


@pytest.mark.parametrize("opens_late", [None, 0, 1])
def test_overnight_moves_are_left_out_whichever_symbol_opens_first(opens_late):
    columns = market([1.0, 2.0], rows=12_000)
    columns["time"][6000:] += 60_000
    columns["price"][6000:6600][columns["key"][6000:6600] == opens_late] = np.nan
    calm, shocked = graph_of(0, gap="30m"), graph_of(0, gap="30m")
    expected = calm.process(columns)["beta.beta"]
    columns["price"][6000:] *= np.where(columns["key"][6000:], 0.8, 1.1)
    assert_allclose(shocked.process(columns)["beta.beta"], expected, rtol=1e-8)
    assert by_key(shocked)[1]["n"] > 180


def test_symbols_that_do_not_overlap_in_the_stream_have_no_beta():
    columns, graph = market([1.0, 2.0], rows=6000), graph_of(0)
    order = np.argsort(columns["key"], kind="stable")
    graph.process({name: column[order] for name, column in columns.items()})
    assert np.isnan(by_key(graph)[1]["beta"])


def test_an_unknown_reference_shows_in_the_report():
    graph = graph_of("SPY")
    assert np.isnan(graph.process(market([1.0, 2.0], rows=600))["beta.beta"]).all()
    assert graph.report()["reference"][0]["prices"] == 0


def test_bad_parameters_are_named():
    with pytest.raises(ParameterError, match="key must be a string or an integer"):
        ReferencePrice("1m", key=1.5)
    with pytest.raises(ParameterError, match="every must be a duration"):
        ReferencePrice(60)
