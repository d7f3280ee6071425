"""Single rows, threads and arrays of keys are short cuts, and must change no bit."""

import numpy as np
import pytest

from driftline.kernels import AR, EWMA, GARCH, Bars, LogReturn, ReferencePrice
from driftline.stream import Graph
from driftline.stream.engine.threads import Threads
from support.contract import assert_same_bits


def returns(**options):
    graph = Graph(**options).add("ret", LogReturn(), "price").add("mean", AR(2), "ret")
    return graph.add("vol", GARCH(), "mean.residual")


def ticks(rows, keys):
    rng = np.random.default_rng(0)
    price = np.where(rng.random(rows) < 0.02, np.nan, rng.lognormal(4, 0.01, rows))
    time = np.arange(rows) / 7 - 9 * (rng.random(rows) < 0.05)
    return {"time": time, "key": rng.integers(keys, size=rows), "price": price}


def saved(graph, path):
    graph.save(path)
    return path.read_bytes()


@pytest.mark.parametrize("left_out", [(), ("key",), ("time", "key")])
@pytest.mark.parametrize("options", [{}, {"idle": "2s"}])
def test_rows_one_by_one_equal_a_batch(left_out, options):
    def make():
        graph = returns(**options).add("bars", Bars(ticks=3), ["price", "size?"])
        return graph if left_out else graph.add("index", ReferencePrice("1s", key="3"), "price")

    columns = {name: c for name, c in ticks(600, 9).items() if name not in left_out}
    whole, single = make(), make()
    expected = whole.process(columns)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    results = [single.update(dict(zip(columns, row, strict=True))) for row in rows]
    assert_same_bits({name: [one[name] for one in results] for name in expected}, expected)
    assert repr(single.report()) == repr(whole.report())
    assert (single._engine.late, single._engine.keys.clock) == (
        whole._engine.late,
        whole._engine.keys.clock,
    )


@pytest.mark.parametrize("unit", ["f8", "M8[ms]", "M8[ns]"])
def test_arrays_of_one_row_equal_a_batch(unit):
    columns, whole, single = ticks(300, 3), returns(), returns()
    columns["time"] = (1000 * columns["time"]).astype(np.int64).astype(unit)
    expected = whole.process(columns)
    results = [single.process({n: c[[row]] for n, c in columns.items()}) for row in range(300)]
    assert_same_bits({n: np.concatenate([one[n] for one in results]) for n in expected}, expected)
    assert single._engine.keys.latest[:3].tolist() == whole._engine.keys.latest.tolist()
    with pytest.raises(ValueError, match="real numbers"):
        single.process({name: columns["time"][:1].astype("M8[ns]") for name in ("time", "price")})


def test_a_single_row_may_be_odd_and_nodes_may_be_added_between_rows():
    graph = Graph().add("m", EWMA(alpha=0.5), "x")
    assert [graph.update({"x": x}, "m") for x in (2, 4.0, None)][1:] == [{"m.mean": 3.0}] * 2
    with pytest.raises(ValueError, match="'m' reads 'x'"):
        graph.update({"y": 1.0}, "m")
    with pytest.raises(ValueError, match="real numbers"):
        graph.update({"x": "five"}, "m")
    graph.add("n", EWMA(alpha=1.0), "x").update({"x": 5.0}, "m")
    assert graph.report()["n"][0]["mean"] == 5
    assert graph.report()["m"][0]["rows"] == 4


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_change_no_bit(monkeypatch, threads):
    programs, share = set(), Threads._share
    monkeypatch.setattr(Threads, "_share", lambda *given: programs.add(given[1]) or share(*given))
    columns, one, several = ticks(400_000, 100), returns(), returns(threads=threads)
    assert_same_bits(several.process(columns), one.process(columns))
    assert repr(several.report()) == repr(one.report())
    assert len(programs) == threads


@pytest.mark.parametrize("kind", ["i1", "u2", ">i4", "i8", "u8", "U3", ">U9"])
def test_an_array_of_keys_equals_a_list_of_them(tmp_path, kind):
    columns = ticks(40_000, 20_000)
    columns["key"] = (columns["key"] * 2**20 + columns["key"] - 50).astype(kind)
    first, second = (Graph().add("ret", LogReturn(), "price") for _ in range(2))
    expected = first.process({**columns, "key": columns["key"].tolist()})
    assert_same_bits(second.process(columns), expected)
    assert saved(first, tmp_path / "a") == saved(second, tmp_path / "b")
