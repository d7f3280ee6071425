import asyncio
import pickle
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from driftline.kernels import EWMA, Expression, Kalman, Lag, Threshold
from driftline.stream import Graph

SECONDS = np.array([0, 1, 3, 3604, 3605, 3609])
STAMPS = pa.array(SECONDS + 1729989000, pa.timestamp("s", "Europe/Paris"))
INDEX = pd.DatetimeIndex(STAMPS.to_pandas())
KEY = list("abaabb")
X = [1, 2, None, 4, 5, 6]
TABLE = pa.table({"time": STAMPS, "key": KEY, "x": X, "note": list("uvwxyz")})
KINDS = {
    "pandas": lambda table: table.to_pandas(),
    "nullable": lambda table: table.to_pandas().convert_dtypes(),
    "arrow-backed": lambda table: table.to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "table": lambda table: pa.concat_tables([table[:2], table[2:]]),
    "batch": lambda table: table.to_batches()[0],
}


def smoother(**limits):
    return Graph(**limits).add("m", EWMA(halflife="1h"), "x")


EXPECTED = {"time": SECONDS, "key": KEY, "x": np.array(X, float)}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("encoded", [False, True])
def test_a_graph_answers_in_kind_across_a_change_of_the_clocks(kind, encoded):
    table = TABLE.set_column(1, "key", TABLE["key"].dictionary_encode()) if encoded else TABLE
    given, graph = KINDS[kind](table), smoother()
    out = graph.process(given)
    assert type(out) is type(given)
    assert_array_equal(np.asarray(out["m.mean"]), smoother().process(EXPECTED)["m.mean"])
    assert [(one["key"], one["missing"]) for one in graph.report()["m"]] == [("a", 1), ("b", 0)]
    assert len(graph.process(given[:0])) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_a_kernel_takes_a_column_a_table_of_channels_and_a_table_of_inputs(kind):
    table = KINDS[kind](pa.table({"time": TABLE["time"], "x": X, "y": [True, None, False] * 2}))
    values = np.array([X, [1, None, 0] * 2], float).T
    expected = EWMA(halflife="1h").update_many(values, SECONDS)["mean"]
    out = EWMA(halflife="1h").update_many(table["x"], table["time"])
    assert_array_equal(np.asarray(out["mean"]), expected[:, 0])
    out = EWMA(halflife="1h").update_many(table, outputs=["mean"])
    assert type(out) is type(table)
    assert_array_equal(np.column_stack([out["mean.x"], out["mean.y"]]), expected)
    fused = Kalman(F=1, H=[[1], [1]], Q=0.1, R=np.eye(2))
    out = fused.copy().update_many(table)
    assert_array_equal(np.asarray(out["estimate"]), fused.update_many(values)["estimate"])


def test_the_index_is_kept_and_one_of_times_is_the_time():
    frame = pd.DataFrame({"key": KEY, "x": pd.array([1, 2, pd.NA, 4, 5, 6], object), 7: 0}, INDEX)
    out = smoother().process(frame)
    assert out.index.equals(INDEX)
    assert_array_equal(out["m.mean"], smoother().process(EXPECTED)["m.mean"])
    out = EWMA(halflife="1h").update_many(frame["x"])
    assert out.index.equals(INDEX)
    assert_array_equal(out["mean"], EWMA(halflife="1h").update_many(X, SECONDS)["mean"])
    out = Lag().update_many(pd.Series([1.0, 2.0, 3.0], ["c", "a", "a"]))
    assert list(out["value"].items())[1:] == [("a", 1), ("a", 2)]


@pytest.mark.parametrize(
    "key",
    [
        pd.Categorical(KEY, list("zbya")),
        pl.Series(KEY, dtype=pl.Enum(list("zbya"))),
        pa.DictionaryArray.from_arrays([0, 1, 3, 0, 1, 1], ["a", "b", "z", "a", None]),
        pa.chunked_array([pa.array(part).dictionary_encode() for part in (KEY[:4], KEY[4:])]),
    ],
)
def test_only_the_categories_that_occur_become_keys(key):
    out = smoother(max_keys=2).process({**EXPECTED, "key": key})
    assert_array_equal(out["m.mean"], smoother().process(EXPECTED)["m.mean"])


@pytest.mark.parametrize("kind", ["pandas", "polars", "table"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"key": ["a", None]}, r"key\[1\] is None"),
        ({"key": [0.5, 1.5]}, r"key\[0\] is 0.5"),
        ({"time": pa.array([1, None], pa.timestamp("s"))}, r"time\[1\] is NaT"),
        ({"x": ["one", "two"]}, "column 'x' must hold real numbers"),
        ({"x": TABLE["time"][:2]}, "column 'x' must hold real numbers"),
    ],
)
def test_unfit_columns_are_named(kind, change, message):
    table = pa.table({"time": [0, 1], "key": ["a", "b"], "x": [1.0, 2.0]} | change)
    with pytest.raises(ValueError, match=message):
        smoother().process(KINDS[kind](table))


def test_what_is_not_a_table_for_it_is_refused():
    with pytest.raises(ValueError, match="collect"):
        smoother().process(pl.from_arrow(TABLE).lazy())
    with pytest.raises(ValueError, match="not one column"):
        smoother().process(pd.Series([1.0]))
    with pytest.raises(ValueError, match="key column to a Graph"):
        Lag().update_many(TABLE)
    with pytest.raises(ValueError, match="iterable of batches"):
        smoother().stream(TABLE)


def test_iterators_are_read_only_as_far_as_they_are_asked():
    graph = smoother()
    answers = graph.stream(TABLE.to_reader(max_chunksize=2), ["m"])
    first = next(answers)
    assert sum(one["rows"] for one in graph.report()["m"]) == 2
    got = pa.Table.from_batches([first, *answers])["m.mean"]
    assert_array_equal(got, smoother().process(EXPECTED)["m.mean"])


def test_asyncio_drives_a_graph_row_by_row():
    async def rows():
        for row in zip(*EXPECTED.values(), strict=True):
            yield dict(zip(EXPECTED, row, strict=True))

    async def main():
        return [out["m.mean"].item() async for out in smoother().stream(rows())]

    assert_array_equal(asyncio.run(main()), smoother().process(EXPECTED)["m.mean"])


def test_notebooks_get_tables_in_which_text_stays_text():
    kernel = Threshold(above=1, reason="<script>&")
    graph = Graph().add("big", kernel, "<b>").add("twice", Expression("2 * big"))
    for shown, texts in ((kernel, ["alerts", "0"]), (graph, ["<b>", "big", "twice"])):
        page = ElementTree.fromstring(shown._repr_html_())
        assert {element.tag for element in page.iter()} == {"table", "caption", "tr", "th", "td"}
        assert set(texts) <= set(page.itertext())
        assert "<script>&" in "".join(page.itertext())


def test_arrays_load_no_library_of_frames_nor_river():
    script = """import sys
from driftline.kernels import EWMA
from driftline.stream import Graph
EWMA(alpha=0.5).update_many([1.0])
Graph().add("m", EWMA(alpha=0.5), "x").process({"x": [1.0], "key": ["a"]})
print(*{"narwhals", "pandas", "polars", "pyarrow", "river"} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


def test_channels_are_known_by_name_from_one_table_to_the_next():
    kernel = EWMA(alpha=0.5)
    kernel.update_many(pd.DataFrame({"a": [1], "b": [100]}))
    twins = kernel.copy(), kernel.replace(alpha=0.5), pickle.loads(pickle.dumps(kernel))
    for one in (kernel, *twins):
        out = one.update_many(pl.DataFrame({"b": [200], "a": [3]}), outputs=["mean"])
        assert out.to_dicts() == [{"mean.a": 2, "mean.b": 150}]
    other = pd.DataFrame({"a": [1], "c": [2]})
    with pytest.raises(ValueError, match="takes the columns a, b, but x has a, c"):
        kernel.update_many(other)
    kernel.reset()
    assert kernel.update_many(other)["mean.c"].item() == 2


def test_named_inputs_are_never_swapped():
    for table in ({"a": [1], "note": ["x"], "b": [10]}, {"p": [10], "q": [1]}):
        assert Expression("b - a").update_many(pd.DataFrame(table))["value"].item() == 9
    with pytest.raises(ValueError, match="takes the columns b, a, but x has a, c"):
        Expression("b - a").update_many(pd.DataFrame({"a": [1], "c": [10]}))
    with pytest.raises(ValueError, match=r"must hold 2 values \(b, a\)"):
        Expression("b - a").update_many([1.0, 2.0])
