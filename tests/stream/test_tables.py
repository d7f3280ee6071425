"""A graph in Python reads a table as the command reads the file that it came from."""

import ast
import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from driftline.kernels import EWMA, Bars, Difference, LogReturn
from driftline.stream import Graph
from driftline.stream.graph.advice import in_python
from support import inertial, markets, tapes
from support.markets import MONDAY, walk

pytestmark = pytest.mark.filterwarnings("ignore:doubt", "ignore:rejected", "ignore:the last few")

SMOOTH = '[nodes.smooth]\nkernel = "ewma"\nhalflife = "5s"\ninput = "price"\n'
SAMPLED = SMOOTH + '[nodes.timing]\nkernel = "timing"\ninput = "price"\n'
ROWS = 600


def changed(column, rows, change):
    log = walk(ROWS)
    log.loc[rows, column] = change(log.loc[rows, column])
    return log


def stamps(log):
    return pd.to_datetime(log["time"], unit="s")


def usual():
    log = markets.many(2).head(ROWS).reset_index(drop=True)
    milliseconds = (log["time"] * 1000).astype("int64")
    return pd.DataFrame({"Timestamp": milliseconds, "Symbol": log["key"], "Last": log["price"]})


def stalled():
    time = np.arange(ROWS) * 0.01
    time[300:320] = time[319] - np.arange(20)[::-1] * 1e-5
    return walk(ROWS).assign(time=time)


LOGS = {
    "usual names": usual,
    "microseconds": lambda: walk(ROWS).assign(time=lambda d: (d["time"] * 1e6).astype("int64")),
    "nanoseconds": lambda: walk(ROWS).assign(time=lambda d: d["time"].astype("int64") * 10**9),
    "ISO text": lambda: walk(ROWS).assign(time=lambda d: stamps(d).dt.strftime("%FT%T+01:00")),
    "date and time": lambda: walk(ROWS).assign(
        date=lambda d: stamps(d).dt.strftime("%F"), time=lambda d: stamps(d).dt.strftime("%T")
    ),
    "unit changes": lambda: changed("time", slice(300, None), lambda time: time * 1000),
    "future stamp": lambda: changed("time", [300], lambda time: time + 10**7),
    "last stamp": lambda: changed("time", [ROWS - 1], lambda time: time + 10**7),
    "night": lambda: changed("time", slice(300, None), lambda time: time + 60_000),
    "no stamps": lambda: changed("time", slice(300, 320), lambda time: np.nan),
    "wrap": lambda: pd.DataFrame(
        {"time (ms)": (62_000 + 10 * np.arange(ROWS)) % 2**16, "price": walk(ROWS)["price"]}
    ),
    "reboot": lambda: walk(ROWS).assign(time=np.arange(ROWS) % 400 * 0.01),
    "stall": stalled,
    "dollars": lambda: walk(ROWS).assign(price=lambda d: d["price"].map("${:,.2f}".format)),
    "replayed": lambda: tapes.resent(tapes.tape(ROWS), 200, 300).to_pandas(),
    "venues": lambda: tapes.consolidated([0, 0.004], ROWS).to_pandas(),
}
OF_SENSORS = ("wrap", "reboot", "stall")


@pytest.fixture
def job(file):
    return lambda name="": file(SAMPLED if name in OF_SENSORS else SMOOTH, "job.toml")


def in_pieces(graph, log, size):
    pieces = (log[start : start + size] for start in range(0, len(log), size))
    return np.concatenate([out["smooth.mean"] for out in graph.stream(pieces)])


def kinds(graph):
    return [doubt["kind"] for doubt in graph.doubts()]


def require_as_reported(graph, report):
    assert graph.doubts() == [{**one, "text": in_python(one["text"])} for one in report["doubts"]]
    for name, entries in graph.report().items():
        for ours, theirs in zip(entries, report["nodes"][name], strict=True):
            assert (ours["key"], ours["rows"]) == (theirs["key"], theirs["rows"])
            for figure in ours.keys() & {"mean", "rate"}:
                assert_allclose(ours[figure], theirs[figure], rtol=1e-12)


@pytest.mark.parametrize("name", LOGS)
@pytest.mark.parametrize("read", [pd.read_csv, pytest.param(pl.read_csv, marks=pytest.mark.slow)])
def test_a_table_gives_the_figures_and_doubts_of_its_file(job, tmp_path, name, read):
    report = markets.run(tmp_path, job(name), LOGS[name]())
    graph, table = Graph.from_config(job(name)), read(tmp_path / "in.csv")
    assert len(graph.process(table)) == len(table)
    require_as_reported(graph, report)


@pytest.mark.parametrize("name", LOGS)
def test_what_a_graph_comes_to_know_does_not_depend_on_cuts_or_on_saving(job, name):
    log, whole = LOGS[name](), Graph.from_config(job(name))
    expected = whole.process(log)["smooth.mean"].to_numpy()
    cut = Graph.from_config(job(name))
    in_pieces(cut, log[:301], 43)
    cut.save("saved")
    cut = Graph.load("saved")
    in_pieces(cut, log[301:305], 2)
    cut = pickle.loads(pickle.dumps(cut.copy()))
    found = in_pieces(cut, log[305:], 150)
    assert_equal(cut.report(), whole.report())
    assert cut.doubts() == whole.doubts()
    assert_array_equal(found, expected[305:])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["usual names", "future stamp", "night", *OF_SENSORS])
def test_single_rows_leave_the_state_that_a_whole_table_does(job, name):
    log, whole, single = LOGS[name](), *(Graph.from_config(job(name)) for _ in range(2))
    expected = whole.process(log)["smooth.mean"].to_numpy()
    found = [single.update(row)["smooth.mean"] for row in log.to_dict("records")]
    assert_equal(single.report(), whole.report())
    assert single.doubts() == whole.doubts()
    assert_array_equal(found[-100:], expected[-100:])


def test_answers_that_later_rows_show_to_have_had_wrong_times_are_owned_up_to(job):
    with pytest.warns(UserWarning, match="answered too soon after an odd stamp"):
        in_pieces(Graph.from_config(job()), LOGS["future stamp"](), 301)


def test_ordinary_single_rows_do_not_pass_through_the_converter(job, native_calls):
    graph, rows = Graph.from_config(job()), usual().to_dict("records")
    for row in rows[:100]:
        graph.update(row)
    native_calls.clear()
    for row in rows[100:]:
        graph.update(row)
    assert "conductor" not in native_calls


def test_rows_that_wait_are_safe_from_a_caller_who_reuses_its_arrays(job):
    log, whole, cut = LOGS["future stamp"](), *(Graph.from_config(job()) for _ in range(2))
    expected = whole.process(log)["smooth.mean"]
    columns, out = {"time": np.empty(10), "price": np.empty(10)}, {"smooth.mean": np.empty(10)}
    for start in range(0, ROWS, 10):
        for name, array in columns.items():
            array[:] = log[name][start : start + 10]
        cut.process(columns, out=out)
        if start >= 310:
            assert_array_equal(out["smooth.mean"], expected[start : start + 10])


def test_rows_that_the_command_drops_have_no_outputs_and_the_rest_keep_their_places(job):
    clean = tapes.tape(ROWS)
    expected = Graph.from_config(job()).process(clean)["smooth.mean"].to_numpy()
    out = Graph.from_config(job()).process(tapes.resent(clean, 200, 300))["smooth.mean"]
    assert_array_equal(out, np.insert(expected, 300, [np.nan] * 100))


def test_a_table_that_is_newest_first_is_answered_in_its_own_order(job):
    log, graph = usual(), Graph.from_config(job())
    expected = Graph.from_config(job()).process(log)
    with pytest.warns(UserWarning, match="doubt: The rows are newest first"):
        assert graph.process(log[::-1]).equals(expected[::-1])
    by_symbol = log[::-1].sort_values("Symbol", kind="stable")
    assert Graph.from_config(job()).process(by_symbol).sort_index().equals(expected)


def test_pieces_of_a_table_that_is_newest_first_are_refused(job):
    with pytest.raises(ValueError, match="newest first.*in one call, or else sort"):
        in_pieces(Graph.from_config(job()), usual()[::-1], 100)


def test_the_source_of_a_config_holds_for_a_table(file, tmp_path):
    source = """[source]
columns = { price = "P", key = "Who", time = "When" }
time_zone = "Asia/Tokyo"
where = "Kind == 'trade' and time >= 12:01"
"""
    log = usual().set_axis(["When", "Who", "P"], axis=1)
    log = log.assign(
        When=pd.to_datetime(log["When"], unit="ms"), Kind=["trade", "bid", "ask"] * 200
    )
    job = file(
        source + SMOOTH + '[nodes.bars]\nkernel="bars"\nevery="1m"\ninput=["price","size?"]',
        "j.toml",
    )
    graph = Graph.from_config(job)
    out = graph.process(log)
    require_as_reported(graph, markets.run(tmp_path, job, log))
    assert_array_equal(out["smooth.mean"].notna(), (log["Kind"] == "trade") & (log.index >= 120))
    assert out["bars.start"].min() == MONDAY + 60 - 9 * 3600
    in_utc = log.assign(When=log["When"].dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"))
    assert Graph.from_config(job).process(in_utc).equals(out)


def test_a_remedy_that_a_doubt_gives_works_as_it_is_written(job):
    graph, log = Graph.from_config(job()), LOGS["venues"]()
    with pytest.warns(UserWarning, match="doubt: The venues") as heard:
        graph.process(log)
    assert heard[0].filename == __file__
    remedies = [
        part.partition("}")[0] + "}" for part in graph.doubts()[0]["text"].split("settings=")
    ]
    for remedy in remedies[1:]:
        mended = Graph.from_config(job(), settings=ast.literal_eval(remedy))
        mended.process(log)
        assert not mended.doubts()
    assert len(remedies) == 3


def test_each_doubt_is_a_warning_once_and_clean_rows_give_none(job):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        in_pieces(Graph.from_config(job()), usual(), 50)
        assert not heard
        graph = Graph.from_config(job())
        in_pieces(graph, LOGS["replayed"](), 50)
        graph.copy().report()
    assert len(heard) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ticks", "imu", "orientation"])
def test_a_shipped_job_finds_in_a_table_what_it_finds_in_the_file(tmp_path, name):
    log = usual()
    if name != "ticks":
        x = inertial.lying(2000) * np.repeat([180 / np.pi, 1 / 9.80665], 3)
        names = [
            f"{s}_{axis} ({unit})"
            for s, unit in (("gyro", "deg/s"), ("acc", "g"))
            for axis in "xyz"
        ]
        log = pd.DataFrame(x, columns=names).assign(TimeUS=np.arange(2000) * 5000)
    report, graph = markets.run(tmp_path, name, log), Graph.from_config(name)
    graph.process(log, [])
    assert graph.findings() == [
        {**one, "text": list(map(in_python, one["text"]))} for one in report["findings"]
    ]
    assert graph.doubts() == report["doubts"] == []


@pytest.mark.parametrize(
    "form",
    [
        lambda log: log.to_dict("list"),
        lambda log: {name: log[name].to_numpy() for name in log},
        lambda log: log.set_index(["Timestamp", "Symbol"]),
        lambda log: log.astype({"Symbol": "category", "Timestamp": "Int64"}),
        lambda log: pa.table(log),
        lambda log: pl.from_pandas(log).select(data=pl.struct(pl.all())),
        lambda log: pl.from_pandas(log).cast({"Timestamp": pl.Datetime("ms", "Asia/Tokyo")}),
    ],
)
def test_a_graph_built_by_hand_takes_the_usual_names_in_any_kind_of_table(form):
    log = usual()
    own = {"time": log["Timestamp"] / 1000, "key": log["Symbol"], "price": log["Last"]}
    graphs = [Graph().add("smooth", EWMA(halflife="5s"), "price") for _ in range(2)]
    assert_array_equal(
        graphs[0].process(form(log))["smooth.mean"], graphs[1].process(own)["smooth.mean"]
    )
    assert_equal(graphs[0].report(), graphs[1].report())


def test_advance_takes_a_time_as_the_rows_have_it():
    graph = Graph().add("bars", Bars(every="1m"), ["price", "size?"])
    graph.process(usual()[:10])
    assert not len(graph.advance((MONDAY + 59) * 1000)["time"])
    assert graph.advance((MONDAY + 60) * 1000)["key"].tolist() == ["S0", "S1"]


def test_a_unit_that_was_learnt_holds_for_tables_with_other_columns(job):
    graph = Graph.from_config(job())
    clock = [93_000 + 100 * minute + second for minute in range(3) for second in range(60)]
    graph.process({"time": clock, "price": np.ones(180)})
    graph.save("saved")
    out = Graph.load("saved").process({"price": [3.0], "note": ["new"], "time": [93_304]})
    assert_allclose(out["smooth.mean"], 2)  # five seconds on, which is one half-life


def test_a_refused_table_changes_nothing(job):
    graph, log = Graph.from_config(job()), tapes.tape(ROWS)
    graph.process(log[:100])
    for slip in ({"outputs": ["smoth"]}, {"out": {"smooth": np.empty(3)}}):
        with pytest.raises(ValueError, match="out"):
            graph.process(log[100:], **slip)
    with pytest.raises(ValueError, match="500 of 600 rows cannot be read.*position 0.*'free'"):
        graph.process(log[100:].with_columns(price=pl.lit("free")))
    graph.process(log[100:])
    assert (graph.report()["smooth"][0]["rows"], graph.doubts()) == (ROWS, [])


def test_small_numbers_under_time_stay_seconds(job):
    graph = Graph.from_config(job())
    assert graph.process({"time": [0, 5], "price": [1.0, 3.0]})["smooth.mean"][1] == 2
    assert not graph.doubts()
    graph.reset()
    graph.process({"time": np.arange(50) * 5000, "price": np.ones(50)})
    assert 'settings={"source.time_unit": "s"}, or else add' in graph.doubts()[0]["text"]
    with pytest.raises(ValueError, match="unit of the time is unknown.*settings"):
        Graph.from_config(job()).process({"Timestamp": [0, 5], "price": [1.0, 3.0]})


@pytest.mark.parametrize(
    "source",
    [
        'columns = { price = "P", time = "T" }\ntime_unit = "ms"',
        "columns = { price = 1, time = 2 }",
        'time_unit = "ns"',
        'time_format = "%d/%m/%Y %H:%M"',
        'names = "price,time"',
    ],
)
def test_a_table_made_for_the_graph_overrules_what_a_config_says_of_its_file(file, source):
    graph = Graph.from_config(file(f"[source]\n{source}\n{SMOOTH}", "job.toml"))
    assert graph.process({"time": [0.5, 5.5], "price": [1.0, 3.0]})["smooth.mean"][1] == 2


def test_seconds_and_keys_under_the_graphs_own_names_are_taken_to_the_bit(job):
    rng = np.random.default_rng(0)
    columns = {"time": MONDAY + rng.random(300).cumsum(), "key": rng.integers(3, size=300)}
    columns |= {"price": rng.random(300), "Symbol": np.arange(300), "Last": np.zeros(300)}
    by_hand, graph = Graph().add("smooth", EWMA(halflife="5s"), "price"), Graph.from_config(job())
    assert_equal(graph.process(columns), by_hand.process(columns))
    assert_equal(graph.report(), by_hand.report())


def test_columns_that_a_working_graph_ignored_raise_a_doubt_and_change_nothing():
    def make():
        return Graph().add("ret", LogReturn(gap="1h"), "x")

    graph, columns = make(), {"x": [1.0, 2.0, 4.0], "device": list("aba"), "Timestamp": [0, 1, 9]}
    with pytest.warns(UserWarning, match="doubt: "):
        assert_equal(graph.process(columns), make().process({"x": columns["x"]}))
    assert kinds(graph) == ["unread_time", "unread_key"]


@pytest.mark.parametrize("size", [1, 3, 6])
def test_prices_of_several_symbols_are_never_one_series(size):
    log = pd.DataFrame({"Symbol": list("aaabab"), "Last": [1.0, 2, 4, 100, 8, 400]})
    graph, found = Graph().add("ret", LogReturn(), "Last"), []
    for start in range(0, 6, size):
        assert start != 3 or graph.report()["ret"][0]["key"] is None
        rows = log[start : start + size]
        found += (
            [graph.update(dict(rows.iloc[0]))["ret.value"]]
            if size == 1
            else [*graph.process(rows)["ret.value"]]
        )
        graph = copy.copy(graph) if start == 3 else graph
    assert_allclose(np.exp(found), [np.nan, 2, 2, np.nan, 2, 4])
    assert [one["key"] for one in graph.report()["ret"]] == ["a", "b"]


def test_late_rows_raise_a_doubt_in_a_graph_built_by_hand():
    graph = Graph().add("change", Difference(), "price")
    with pytest.warns(UserWarning, match="599 of 600 rows.*Sort the data by time.$"):
        graph.process(walk(ROWS)[::-1])
    assert kinds(graph) == ["out_of_order"]


def test_a_kernel_takes_a_column_of_timestamps_as_its_time_and_warns_of_counts():
    log = walk(50)
    expected = EWMA(halflife="5s").update_many(log)
    dated = pd.DataFrame({"Timestamp": stamps(log), "price": log["price"]})
    assert EWMA(halflife="5s").update_many(dated).equals(expected)
    with pytest.warns(UserWarning, match="'Timestamp' looks like times"):
        EWMA(alpha=0.5).update_many(usual()[["Timestamp", "Last"]])


def test_one_series_may_come_with_its_symbol_and_without(job):
    log, graph = usual().query("Symbol == 'S0'"), Graph.from_config(job())
    expected = Graph.from_config(job()).process(log)["smooth.mean"]
    bare = log.drop(columns="Symbol")
    found = [graph.process(part)["smooth.mean"] for part in (bare[:100], log[100:200], bare[200:])]
    assert pd.concat(found).equals(expected)
    assert graph.kernel("smooth").report()["rows"] == len(log)


def test_a_level_of_the_index_tells_symbols_apart_too():
    log = usual().set_index(["Timestamp", "Symbol"])
    graph = Graph().add("ret", LogReturn(), "Last")
    found = pd.concat(graph.stream([log[:100], log[100:]]))["ret.value"]
    assert_allclose(found, np.log(log["Last"]).groupby("Symbol").diff(), atol=1e-14)


def test_a_kernel_that_cannot_be_saved_can_still_take_rows_again():
    class Mine(EWMA):
        pass

    graphs = [Graph().add("smooth", kind(halflife="5s"), "price") for kind in (Mine, EWMA)]
    log = LOGS["future stamp"]().rename(columns={"time": "Timestamp"})
    found, expected = in_pieces(graphs[0], log, 301), in_pieces(graphs[1], log, ROWS)
    assert_array_equal(found[301:], expected[301:])
