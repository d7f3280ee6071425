"""`driftline run` and its neighbours, on files and pipes."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline.connectors.batch import TIME, Batch
from driftline.stream.running.reorder import Reorder
from support.commands import PROGRAM, SMOOTH, driftline, report, started

TRADES = "DT,SYMBOL,PRICE\n1.5,A,10\n2.0,B,20\n2.0,A,20\n"
SMOOTHED = "time,key,smooth.mean\n1.500000000,A,10.0\n2.000000000,B,20.0\n2.000000000,A,15.0\n"


@pytest.fixture
def run(file):
    def command(content, *arguments, config=SMOOTH, status=0):
        options = ["--source", file(content), "--output", "out.csv", "--report", "r.json"]
        return driftline("run", file(config, "a.toml"), *options, *arguments, status=status)

    return command


def written(column):
    return pl.read_csv("out.csv")[column].to_list()


def test_outputs_report_and_summary(run):
    result = run(TRADES)
    assert Path("out.csv").read_text() == SMOOTHED
    found = report("r.json")
    assert (found["format"], found["rows"]) == (1, {"read": 3, "rejected": 0, "late": 0, "lost": 0})
    assert found["nodes"]["smooth"][1] == {
        "key": "B",
        "channel": None,
        "mean": 20,
        "variance": None,
        "rows": 1,
        "missing": 0,
    }
    assert "time = DT, taken as seconds; key = SYMBOL; price = PRICE" in result.err
    assert result.out == ""


def test_flags_change_the_config(run):
    run("5,10\n6,20\n7,0\n", "--column", "price=2", "--set", "nodes.smooth.alpha=0.1", "--limit", 2)
    assert Path("out.csv").read_text() == "smooth.mean\n10.0\n11.0\n"


def test_a_time_of_unknown_unit_is_passed_on_with_a_warning_and_never_used(run):
    assert "source.time_unit" in run("time,price\n100,1\n").err
    assert Path("out.csv").read_text() == "time,smooth.mean\n100,1.0\n"
    timed = SMOOTH.replace("alpha = 0.5", 'halflife = "1s"')
    assert "source.time_unit" in run("time,price\n100,1\n", config=timed, status=2).err


SLOW = """
[source.columns]
price = 1

[nodes.slow]
kernel = "decimate"
factor = 2
input = "price"

[[sinks]]
uri = "slow.csv"

[[sinks]]
uri = "both.jsonl"
columns = ["price", "slow"]

[[sinks]]
uri = "both.parquet"
columns = ["price", "slow"]
"""


def test_sinks_tell_no_row_from_a_missing_value(file):
    driftline("run", file(SLOW, "a.toml"), "--source", file("x\n1\n2\nNA\nNA\n"))
    assert Path("slow.csv").read_text() == "slow.value\n2.0\nNaN\n"
    assert [json.loads(line) for line in Path("both.jsonl").read_text().splitlines()[2:]] == [
        {"price": None},
        {"price": None, "slow.value": None},
    ]
    assert str(pl.read_parquet("both.parquet")["slow.value"].to_list()) == "[None, 2.0, None, nan]"


def test_standard_input_to_standard_output_row_by_row(file):
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 1}
    with started(
        "run", file(SMOOTH, "a.toml"), "--source", "-", "--output", "-", **options
    ) as process:
        given, expected = TRADES.splitlines(True), SMOOTHED.splitlines(True)
        process.stdin.write(given[0] + given[1])
        assert [process.stdout.readline() for _ in range(2)] == expected[:2]
        for row, output in zip(given[2:], expected[2:], strict=True):
            process.stdin.write(row)
            assert process.stdout.readline() == output
        process.stdin.close()
        assert process.wait() == 0


def test_a_reader_that_leaves_early_is_no_error():
    with started("simulate", "white()", "--rows", 0, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), "Traceback" in process.stderr.read()) == (0, False)


def test_reports_are_written_though_nobody_reads_the_summary(file):
    reports = ["--report", "a.json", "--report", "b.json"]
    with started("run", file(SMOOTH, "a.toml"), "--source", file("price\n1\n2\n"), *reports) as run:
        run.stderr.close()
        run.wait()
    assert [report(name)["rows"]["read"] for name in ("a.json", "b.json")] == [2, 2]


def test_rejects_are_counted_shown_and_kept(run):
    result = run(TRADES + "3.0,A,=1+1\n4.0,A,25\n", "--rejects", "bad.csv")
    assert "data.csv line 5: 'PRICE': '=1+1' is not a number" in result.err
    assert report("r.json")["rows"] == {"read": 4, "rejected": 1, "late": 0, "lost": 0}
    assert pl.read_csv("bad.csv").row(0) == (
        "data.csv line 5",
        "'PRICE': '=1+1' is not a number",
        "3.0,A,=1+1",
    )


def test_strict_stops_at_the_first_and_keeps_what_came_before(run):
    assert (
        "error: data.csv line 5: it has 2"
        in run(TRADES + "3.0,A\n4.0,A,25\n", "--strict", status=1).err
    )
    assert Path("out.csv").read_text() == SMOOTHED
    assert report("r.json")["rows"]["read"] == 3


def test_a_file_that_is_mostly_rejected_fails(run):
    assert "4 of 7 rows were rejected" in run(TRADES + "3.0,A,x\n" * 4, status=1).err
    run(TRADES + "3.0,A,x\n" * 4, "--set", "rejects.max_share=0.9")


JUMBLED = "time,key,price\n1.0,A,1\n3.0,A,3\n2.5,B,9\n2.0,A,2\n3.0,A,4\n"


@pytest.mark.parametrize(
    ("setting", "times", "late", "status"),
    [
        ("late=keep", [1, 3, 2.5, 2, 3], 1, 0),
        ("late=drop", [1, 3, 2.5, 3], 1, 0),
        ("late=fail", [1, 3, 2.5], 1, 1),
        ("reorder=2s", [1, 2, 2.5, 3, 3], 0, 0),
    ],
)
def test_backward_stamps_are_judged_by_key_and_follow_the_policy(run, setting, times, late, status):
    run(JUMBLED, "--set", f"time.{setting}", status=status)
    assert (written("time"), report("r.json")["rows"]["late"]) == (times, late)


@given(st.lists(st.integers(0, 30), min_size=1, max_size=40), st.integers(1, 9), st.integers(1, 6))
def test_the_reorder_buffer_is_bounded_and_ignores_batching(times, size, most):
    batch = Batch({"time": np.array(times).view(TIME), "row": np.arange(len(times))})
    results = []
    for step in (size, len(times)):
        buffer, parts = Reorder(delay=5, most=most), []
        for start in range(0, len(times), step):
            parts += buffer.take(batch[start : start + step])
            assert len(buffer.held) <= most
        results.append(Batch.join([*parts, *buffer.finish(True)]).columns["row"].tolist())
    assert results[0] == results[1]
    assert sorted(results[0]) == list(range(len(times)))


def test_the_key_limit_stops_a_run_after_the_rows_that_fit(run):
    assert "no room for the key 'B'" in run(TRADES, "--set", "limits.max_keys=1", status=1).err
    assert written("key") == ["A"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["--output", "./data.csv"],
        ["--output", "link.csv"],
        ["--rejects", "data.csv"],
        ["--alerts", "a.toml"],
        ["--output", "twice.json", "--report", "twice.json"],
        ["--source", "*.tsv", "--output", "new.tsv"],
    ],
    ids=" ".join,
)
def test_an_output_never_overwrites_an_input_or_another_output(file, arguments):
    os.link(file(TRADES), "link.csv")
    result = driftline("run", file(SMOOTH, "a.toml"), "--source", "data.csv", *arguments, status=2)
    assert "also an input" in result.err or "already written" in result.err
    assert (Path("data.csv").read_text(), Path("a.toml").read_text()) == (TRADES, SMOOTH)


def test_standard_input_counts_as_an_input(file):
    with open(file(TRADES)) as given:
        command = [*PROGRAM, "run", file(SMOOTH, "a.toml"), "--source", "-", "--output", "data.csv"]
        assert subprocess.run(command, stdin=given, capture_output=True).returncode == 2
    assert Path("data.csv").read_text() == TRADES


def test_text_from_the_data_stays_text_in_the_terminal(run):
    shown = run("key,price\n[red]a[/],1\n\x1b[2J:smile:,2\n").err
    assert "[red]a[/]" in shown
    assert r"\x1b[2J:smile:" in shown


@pytest.mark.parametrize(
    "content",
    ["Log\nDate;Time;Price\n15.03.2024;10:00:01;1,5\n".encode("utf-16"), b"1 2.5\n2 3.5\n"],
)
def test_inspect_prints_a_table_that_reads_the_file_the_same_way(file, content):
    given = ["--column", "price=2", "--column", "time=1", "--set", "source.time_unit=ms"] * content[
        :1
    ].isdigit()
    table = "[source]" + driftline("inspect", file(content), *given).out.partition("[source]")[2]
    assert tomllib.loads(table)["source"]["uri"] == "data.csv"
    driftline("run", file(table + SMOOTH, "pasted.toml"), "--output", "pasted.csv")
    driftline("run", file(SMOOTH, "a.toml"), "--source", "data.csv", "--output", "out.csv", *given)
    assert Path("pasted.csv").read_text() == Path("out.csv").read_text()
    assert written("time")[0] in (1710496801, 0.001)


@pytest.mark.parametrize("what", ["imu", "ticks", "arima(ar=[0.5]) + white(sigma=0.1)"])
def test_a_simulation_is_set_by_its_seed(file, what):
    texts = []
    for rows, seed in ((5000, 1), (50, 1), (50, 2)):
        driftline("simulate", what, "--rows", rows, "--seed", seed, "--keys", 2, "--to", "out.csv")
        texts.append(Path("out.csv").read_text().splitlines())
    assert len(texts[0]) == 5001
    assert texts[0][:51] == texts[1] != texts[2]


def test_kernels_are_listed_and_described():
    assert "kalman.local_level" in driftline("kernels").out
    assert "ar(order, forgetting=1.0" in driftline("kernels", "ar").out
    assert "Did you mean 'garch'" in driftline("kernels", "gach", status=2).err


PLUGIN = """
from driftline.kernels import Kernel

def step(row, params, state, out):
    state.total += row.x
    out.total = state.total

class Total(Kernel, name="total"):
    def __init__(self):
        super().__init__(step, outputs=["total"], state={"total": 0.0})
"""


def test_a_users_kernel_runs_from_a_config_and_resumes(file):
    config = file('[nodes.sum]\nkernel = "total"\ninput = "price"', "a.toml")
    command = [
        *PROGRAM,
        "run",
        config,
        "--plugin",
        file(PLUGIN, "mine.py"),
        "--source",
        file(TRADES),
    ]
    for limit in ("1", "5"):
        subprocess.run(
            [*command, "--output", "out.csv", "--checkpoint", "state", "--limit", limit], check=True
        )
    assert written("sum.total") == [10, 20, 30]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_key_cannot_colour_the_terminal_that_shows_the_output(file):
    screen, terminal = os.openpty()
    command = ["run", file(SMOOTH, "a.toml"), "--source", file("key,price\n\x1b[31mA,1\n")]
    subprocess.run([*PROGRAM, *command, "--output", "-"], stdout=terminal, check=True)
    shown = b""
    while shown.count(b"\n") < 2:
        shown += os.read(screen, 4096)
    os.close(screen), os.close(terminal)
    assert shown.splitlines()[1] == rb"\x1b[31mA,1.0"


def test_a_model_that_was_never_fitted_is_named_in_the_summary(run):
    config = '[nodes.level]\nkernel = "ar"\norder = 1\ninput = "price"\nfit = 6'
    rows = "key,price\nB,1\n" + "".join(f"A,{i * i % 7}\n" for i in range(6))
    assert "not fitted level for 1 of 2 keys (it waits for 6 rows)" in run(rows, config=config).err
    assert "not fitted" not in run(rows.replace("B,", "A,"), config=config).err


@pytest.mark.parametrize(("unit", "shown"), [((), "100"), (("source.time_unit=s",), "100.000 s")])
def test_an_alert_gives_a_time_no_unit_that_is_unknown(run, unit, shown):
    config = '[nodes.high]\nkernel = "threshold"\ninput = "price"\nabove = 1'
    said = run("time,price\n100,2\n", *(f"--set={one}" for one in unit), config=config).err
    assert f"alert {shown} high: above 1 (2)" in said
    assert report("r.json")["alerts"]["recent"][0]["channel"] is None


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("o.xlsx", "end the name in .csv"), ("o.parquet.gz", "leave off .gz"), ("o/", "is a folder")],
)
def test_an_output_whose_name_would_mislead_is_refused(run, name, remedy):
    assert remedy in run(TRADES, "--output", name, status=2).err
    assert not Path(name).exists()


@pytest.mark.parametrize("uri", ["o", "o.1", "o.xlsx?format=csv"])
def test_an_output_with_no_ending_or_a_stated_format_is_written(run, uri):
    run(TRADES, "--output", uri)
    assert Path(uri.partition("?")[0]).read_text() == SMOOTHED


def test_a_folder_of_text_and_a_misspelt_node_get_their_remedies(run, file):
    assert "Did you mean 'smooth'?" in run(TRADES, "--set", "nodes.smoth.alpha=1", status=2).err
    assert "'*.csv'" in driftline("run", "a.toml", "--source", ".", status=1).err
