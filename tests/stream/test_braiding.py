"""Long batches are taken key by key, and must give the bits that short ones give."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline.connectors.batch import Batch
from driftline.kernels import AR, Bars, Beta, LogReturn, ReferencePrice
from driftline.kernels.native import promotion
from driftline.stream import Graph
from driftline.stream.engine import braiding, strands
from driftline.stream.graph import graph as graphs
from driftline.stream.graph.labelling import labels
from support.contract import assert_same_bits
from support.lanes import insisting

ROWS, SHORT = 12_000, 1500


@given(st.lists(st.integers(0, 8), min_size=1, max_size=80))
def test_a_braid_has_every_row_once_and_each_key_in_order(keys):
    slots, table = np.array(keys), np.empty((9, strands.SLOT_WORDS), int)
    places, braided = np.empty_like(slots), np.empty_like(slots)
    strands.braid(slots, places, braided, table)
    assert sorted(places) == list(range(len(keys)))
    assert braided[places].tolist() == keys
    for key in set(keys):
        assert (np.diff(places[slots == key]) > 0).all()
    counts = np.bincount(slots)
    deepest = max(n for n in range(len(keys) + 1) if np.minimum(counts, n).sum() >= 4 * n)
    assert all(len(set(four)) == 4 for four in braided[: 4 * deepest].reshape(-1, 4))


def ticks(shares, seed=0):
    rng = np.random.default_rng(seed)
    price = 100 * np.exp(1e-3 * rng.normal(size=ROWS).cumsum())
    price[rng.random(ROWS) < 0.01] = np.nan
    time = np.cumsum(rng.exponential(size=ROWS) + 500 * (rng.random(ROWS) < 0.001))
    key = rng.choice(len(shares), ROWS, p=np.divide(shares, np.sum(shares)))
    return {"time": time, "key": key, "price": price}


def models(**limits):
    graph = Graph(**limits).add("ret", LogReturn(gap="5m"), "price")
    return graph.add("mean", AR(2), "ret").add("again", AR(2), "mean")


def market(**limits):
    graph = models(**limits).add("bars", Bars(every="1m"), ["price", "price"])
    graph.add("slow", AR(2), "bars").add("reference", ReferencePrice("1m"), "mean.prediction")
    return graph.add("beta", Beta(), ["price", "reference.price", "reference.interval"])


@pytest.fixture
def braided(monkeypatch):
    """The number of rows in each braid. Any graph is thought worth one."""
    lengths, run = [], braiding.Braid.run
    monkeypatch.setattr(braiding, "_BYTES_FOR_A_COLUMN", 0)
    monkeypatch.setattr(braiding, "CHUNK_ROWS", 4999)
    monkeypatch.setattr(
        braiding.Braid, "run", lambda *given: lengths.append(len(given[1])) or run(*given)
    )
    return lengths


def in_parts(graph, table, rows):
    parts = [
        graph.process({name: x[start : start + rows] for name, x in table.items()})
        for start in range(0, ROWS, rows)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def reports(graph):
    with np.printoptions(floatmode="unique"):
        return repr(graph.report())


@pytest.mark.parametrize("shares", [[1] * 10, [1] * 200, [20, 5, 1, 1, 1], [1, 1, 1, 0, 0.001]])
@pytest.mark.parametrize("make", [market, lambda: market(idle="1h"), lambda: models(threads=2)])
def test_a_long_batch_gives_the_bits_of_short_ones(braided, make, shares):
    table, short, long = ticks(shares), make(), make()
    expected = in_parts(short, table, SHORT)
    assert not braided
    assert_same_bits(long.process(table), expected)
    assert braided
    assert reports(long) == reports(short)


@pytest.mark.parametrize("shares", [[1] * 10, [1] * 200, [20, 5, 1, 1, 1]])
def test_keys_in_lanes_give_the_bits_that_they_give_alone(braided, shares):
    table, short, long = ticks(shares), models(), models()
    expected = in_parts(short, table, SHORT)
    with insisting():
        assert_same_bits(long.process(table), expected)
        assert len(promotion._addresses) >= 2
        assert all(promotion._addresses.values())
    assert reports(long) == reports(short)


@pytest.mark.parametrize("every", ["1m", "1h"])
@pytest.mark.parametrize("late", ["keep", "drop"])
def test_nodes_on_either_side_of_bars_that_close_on_the_clock_are_braided(braided, late, every):
    table = ticks([1] * 10)
    table["time"][[100, 5000]] -= 1000
    table["time"], table["key"] = (table["time"] * 1e9).astype("M8[ns]"), labels(table["key"])

    def run(rows):
        graph = models().add("bars", Bars(every=every), ["ret", "price"])
        engine, whole = graphs.parts(graph)[0], Batch(table)
        parts = [whole[start : start + rows] for start in range(0, ROWS, rows)]
        outs = [out for one in parts for out in engine.feed(one, graph.outputs, late, True)]
        return {name: Batch.join(outs).columns[name] for name in graph.outputs}, reports(graph)

    expected, found = run(SHORT), run(ROWS)
    assert braided
    assert_same_bits(found[0], expected[0])
    assert found[1] == expected[1]
