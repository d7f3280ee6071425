"""Copying and resetting a graph, and what it says of a program's slips."""

import copy
import re

import numpy as np
import pytest
from numpy.testing import assert_equal
from river import stats

from driftline.kernels import AR, EWMA, Bars, Lag
from driftline.stream import Graph
from driftline.stream.graph.advice import in_python
from support.commands import SMOOTH


def rows(start, stop):
    rng = np.random.default_rng(start)
    keys = rng.choice(list("abc"), stop - start)
    return {"time": np.arange(start, stop), "key": keys, "x": rng.normal(9, 1, stop - start)}


def mixed():
    warm = EWMA(alpha=0.5)
    warm.update(100.0)
    graph = Graph(idle="1h").add("smooth", warm, "x").add("model", AR(1), "x", fit=40)
    return graph.add("bars", Bars(every="7s"), ["x", "size?"]).add("mean", stats.Mean(), "x")


@pytest.mark.parametrize("copied", [Graph.copy, copy.copy, copy.deepcopy])
def test_a_copy_carries_on_alike_and_shares_nothing(copied):
    graph, untouched = mixed(), mixed()
    for one in (graph, untouched):
        one.process(rows(0, 100))
    other, expected = copied(graph), untouched.process(rows(100, 200))
    assert_equal(other.process(rows(100, 200)), expected)
    assert_equal(graph.process(rows(100, 200)), expected)


def test_a_graph_that_is_reset_is_as_it_was_built():
    graph = mixed()
    graph.process(rows(100, 300))
    graph.update({"time": 300, "key": "a", "x": 1.0})
    graph.reset()
    assert_equal(graph.report(), mixed().report())
    assert_equal(graph.process(rows(0, 200)), mixed().process(rows(0, 200)))


def test_a_loaded_graph_is_reset_to_the_kernels_that_were_added(tmp_path):
    warm = EWMA(alpha=0.5)
    warm.update(100.0)
    graph = Graph().add("smooth", warm, "x")
    graph.process(rows(0, 10))
    graph.save(tmp_path / "saved")
    (graph := Graph.load(tmp_path / "saved")).reset()
    assert graph.update({"x": 0.0})["smooth.mean"] == 50


def test_after_a_reset_the_next_columns_choose_the_nodes_of_a_config(file):
    optional = '[nodes.slow]\nkernel = "ewma"\nhalflife = "1s"\ninput = "price"\noptional = true'
    source = '[source]\nuri = "mqtt://127.0.0.1/a"\npassword = "hunter2"\n'
    graph = Graph.from_config(file(source + SMOOTH + optional, "job.toml"))
    graph.add("before", Lag(), "smooth").process({"Last": [1.0]})
    assert list(graph.report()) == ["smooth", "before"]
    graph.save("saved")
    with open("saved", "rb") as saved:
        assert b"hunter2" not in saved.read()
    (graph := Graph.load("saved")).reset()
    graph.process({"time": [0], "close": [1.0]})
    assert list(graph.report()) == ["smooth", "slow", "before"]


def smoothing(**arguments):
    return Graph(**arguments).add("smooth", EWMA(alpha=0.5), "x")


@pytest.mark.parametrize("name", ["threads", "max_key", "idle", "smooth", "alpha", "time_zone"])
def test_an_attribute_that_would_be_ignored_is_refused(name):
    graph = smoothing()
    with pytest.raises(AttributeError, match=f"setting {name} would not change this graph"):
        setattr(graph, name, 2)
    graph.title = "mine"
    assert graph.copy().title == "mine"


SLIPS = [
    (lambda: Graph(settings=["a"]), "settings must be a dict"),
    (lambda: Graph(settings={"time_zone": "UTC"}), "Did you mean 'source.time_zone'"),
    (lambda: Graph(settings={"source.time_unit": "sec"}), 'settings["source.time_unit"]: '),
    (lambda: Graph(settings={"source.follow": True}), "no setting of a graph in Python"),
    (lambda: Graph(settings={"time.reorder": "5s"}), "sort or filter them first"),
    (lambda: Graph.from_config(None), "config must be a string or a path"),
    (
        lambda: Graph.from_config("imu", settings={"nodes.ar.order": -1}),
        'settings["nodes.ar.order"]',
    ),
    (lambda: Graph.from_config("portfolio").process({"price": [1, 2]}), '{"AAA": 250000, '),
    (lambda: Graph.from_config("ticks").process({"p": [1, 2]}), '{"source.columns.price": "NAME"}'),
    (lambda: Graph.from_config("ticks").process({"price": [1, 2]}, "bars"), "data has no time"),
    (lambda: Graph(idle=5), "idle must be a duration"),
    (lambda: smoothing().advance([1, 2]), "time must be one time"),
    (lambda: Graph.from_config("ticks").process(dict.fromkeys(["t", "AAA", "BBB"], 1)), "melt the"),
    (lambda: Graph.load(3), "path must be a string or a path"),
    (lambda: smoothing().save(None), "path must be a string or a path"),
    (lambda: smoothing().add("a", EWMA, "x"), "kernel of the node 'a'"),
    (lambda: smoothing().add("a.b", Lag(), "x"), "name of the node 'a.b'"),
    (lambda: smoothing().add("a", Lag(), "smooth.maen"), "input of the node 'a'"),
    (lambda: smoothing().add("a", Lag(), "x", fit=5), "fit of the node 'a'"),
    (lambda: smoothing().process("data.csv"), "read it first"),
    (lambda: smoothing().process({"x": [1]}, 3), "outputs must be names"),
    (lambda: smoothing().update({"x": 1}, 3), "outputs must be names"),
    (lambda: smoothing().stream(3), "batches must be iterable"),
    (lambda: smoothing(max_keys=1).process({"x": [1, 2], "key": [1, 2]}), "raise max_keys"),
    (lambda: smoothing(settings={"source.columns.x": "y"}).process({"x": [1]}), "no column 'y'"),
]


@pytest.mark.parametrize(("slip", "message"), SLIPS)
def test_an_error_names_the_python_argument(slip, message):
    with pytest.raises((TypeError, ValueError, RuntimeError), match=re.escape(message)) as raised:
        slip()
    assert not re.search(r'--\w|(?<![\'" ])\s(nodes|limits|source)\.\w', str(raised.value))


@pytest.mark.parametrize(
    ("command", "python"),
    [
        ("add --column key=", 'add settings={"source.columns.key": ""}'),
        ("give --column mx=.", 'give settings={"source.columns.mx": ""}.'),
        ("--column time='a b', or", 'settings={"source.columns.time": "a b"}, or'),
        ("Set time.mend=false to", 'Set settings={"time.mend": False} to'),
        ("--set source.units.accel=m/s^2.", 'settings={"source.units.accel": "m/s^2"}.'),
        ("--set \"source.where=a == 'b'\"", 'settings={"source.where": "a == \'b\'"}'),
        ("'source.rate' is 3.5", "'source.rate' is 3.5"),
    ],
)
def test_a_remedy_is_worded_for_python(command, python):
    assert in_python(command) == python


@pytest.mark.slow
def test_what_was_assumed_of_a_book_is_a_doubt_that_outlives_its_file(file):
    book = file("symbol,quantity,price\nAAA,10,5\n", "book.csv")
    Graph.from_config("portfolio", settings={"nodes.portfolio.positions": book}).save("saved")
    file("", book)
    graph = Graph.load("saved")
    with pytest.warns(UserWarning, match="doubt: book.csv: 'quantity' is taken for a count"):
        graph.process({"time": [0, 1], "Symbol": ["AAA"] * 2, "Last": [5, 5]}, [])
