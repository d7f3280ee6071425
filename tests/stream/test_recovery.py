"""Checkpoints: crashes, full disks, and checkpoints that do not fit."""

import contextlib
import os
import random
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline.connectors.sources import streams
from driftline.kernels import EWMA, Kernel
from driftline.kernels.core import registry
from driftline.stream import CheckpointError, Graph, archive
from driftline.stream.running.checkpoints import Store
from driftline.stream.running.outlets import Outlets
from support.commands import PROGRAM, RETURNS, SIPPING, await_line, driftline, report, started

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
OUTPUTS = ("out.csv", "out.jsonl", "out.parquet")
RUN = [
    "run",
    "a.toml",
    "--source",
    "data.csv",
    "--rejects",
    "bad.csv",
    "--report",
    "r.json",
    "--quiet",
]
RUN += [f"--output={name}" for name in OUTPUTS]
SAVING = [*RUN, "--checkpoint", "state", "--set", "checkpoint.every=0"]


def prepare(file, rows):
    file(RETURNS + '[time]\nreorder = "200ms"', "a.toml")
    driftline("simulate", "ticks", "--rows", rows, "--to", "data.csv")
    lines = Path("data.csv").read_text().splitlines(True)
    for at in range(rows // 3, rows, rows // 3):
        lines[at : at + 2] = [lines[at + 1], "garbage\n", lines[at]][: len(lines) - at + 1]
    file("".join(lines))
    driftline(*RUN)
    return results()


def results():
    texts = [Path(name).read_bytes() for name in (*OUTPUTS[:2], "bad.csv", "r.json")]
    return [*texts, pl.read_parquet(OUTPUTS[2]).write_csv()]


@posix
@pytest.mark.parametrize("wanted", [5, 50])
def test_kills_at_random_moments_change_no_output(file, wanted):
    expected, dice, kills = prepare(file, 60_000), random.Random(0), 0
    while kills < wanted:
        shutil.rmtree("state", ignore_errors=True)
        for name in OUTPUTS:
            os.remove(name)
        status = None
        while status != 0:
            before = os.stat("out.csv").st_mtime_ns if os.path.exists("out.csv") else None
            with started(*SAVING, program=SIPPING) as process:
                while process.poll() is None and before == (
                    os.stat("out.csv").st_mtime_ns if os.path.exists("out.csv") else None
                ):
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.wait(0.002)  # until it is past starting up
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(dice.uniform(0, 0.5) if kills < wanted else None)
                process.kill()
                status = process.wait()
                assert status in (0, -signal.SIGKILL), process.stderr.read()
            kills += status != 0
        assert results() == expected


def test_a_stop_while_reading_ahead_loses_no_row(file, monkeypatch):
    expected = prepare(file, 30_000)
    monkeypatch.setattr(streams, "CHUNK_BYTES", 2**18)
    write = Outlets.take

    def write_and_stop(outlets, batch):
        write(outlets, batch)
        if len(batch):
            outlets.sinks[0].control.stop()
        return ()

    with mock.patch.object(Outlets, "take", write_and_stop):
        driftline(*RUN, "--checkpoint", "state")
    assert 0 < report("r.json")["rows"]["read"] < 30_000
    driftline(*SAVING)
    assert results() == expected


def test_stopping_anywhere_and_carrying_on_changes_no_output(file):
    expected = prepare(file, 1000)
    for limit in (1, 331, 2, 400):
        driftline(*SAVING, "--limit", limit)
    for _ in range(2):  # the second finds nothing left to do
        assert "carrying on from state" in driftline(*SAVING).err
        assert results() == expected
    assert len(list(Path("state").glob("*.checkpoint"))) == 2
    assert Graph.load(max(Path("state").glob("*.checkpoint"))).report()["mean"][0]["rows"] > 300


@posix
@pytest.mark.parametrize("victim", ["out.csv", ".checkpoint"])
def test_a_full_disk_is_reported_and_spoils_no_checkpoint(file, victim):
    import resource

    expected = prepare(file, 1000)
    driftline(*SAVING, "--limit", 300)
    saved = {path: path.read_bytes() for path in Path("state").iterdir()}
    room, command = (
        (os.path.getsize("out.parquet") * 3, SAVING)
        if victim in OUTPUTS
        else (500, [*SAVING[:4], *SAVING[-4:]])
    )
    failed = subprocess.run(
        [*PROGRAM, *command],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert failed.returncode == 1
    assert "error: cannot write" in failed.stderr
    assert victim in failed.stderr
    assert {path: path.read_bytes() for path in Path("state").iterdir()} == saved
    driftline(*SAVING)
    assert results() == expected


def test_a_torn_checkpoint_is_refused_and_the_one_before_still_serves(file):
    expected = prepare(file, 1000)
    driftline(*SAVING, "--limit", 300), driftline(*SAVING, "--limit", 300)
    earlier, latest = sorted(Path("state").glob("*.checkpoint"))
    latest.write_bytes(latest.read_bytes()[:-100])
    message = driftline(*SAVING, status=1).err
    assert f"{latest} is damaged" in message
    assert f"Delete it to carry on from {earlier.name}" in message
    latest.unlink()
    driftline(*SAVING)
    assert results() == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: ["--set", "nodes.mean.order=3"], "nodes.mean.order was 2 and is now 3"),
        (lambda: ["--set", 'nodes.x={kernel="lag", input="ret"}'], "the node 'x' is new"),
        (lambda: ["--set", "sinks.1.columns=ret"], "the columns or format of out.csv have changed"),
        (lambda: ["--column", "key="], "the data had time, key, price and now has time, price"),
        (lambda: ["--column", "price=size"], "price was read from"),
        (
            lambda: driftline("simulate", "ticks", "--seed", 9, "--to", "data.csv") and [],
            "data.csv: it has changed",
        ),
        (lambda: os.remove("out.jsonl") or [], "out.jsonl no longer holds"),
        (lambda: os.remove("out.parquet") or [], "out.parquet no longer holds"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_checkpoint_that_does_not_fit_fails_at_once_with_the_remedy(file, change, message):
    prepare(file, 1000)
    driftline(*SAVING, "--limit", 300)
    kept = {path: path.read_bytes() for path in (*Path("state").iterdir(), Path("out.csv"))}
    result = driftline(*SAVING, *change(), status=1)
    assert message in result.err
    assert "To start afresh, delete state" in result.err
    assert {path: path.read_bytes() for path in kept} == kept


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_resuming_never_overwrites_the_rows_of_an_output(file, name):
    prepare(file, 1000)
    command = [*RUN[:4], "--checkpoint", "state", "--limit", 100]
    driftline(*command, "--output", name)
    driftline(*command, "--output", Path(name).resolve())
    assert len((pl.read_csv if name == "a.csv" else pl.read_parquet)(name)) > 190
    kept = Path(name).read_bytes()
    driftline(*command)
    assert "would be overwritten" in driftline(*command, "--output", name, status=1).err
    assert Path(name).read_bytes() == kept


def test_an_output_added_on_resuming_survives_a_crash_before_the_next_checkpoint(file):
    prepare(file, 1000)
    command = [*RUN[:4], "--checkpoint", "state"]
    driftline(*command, "--limit", 100)
    shutil.copytree("state", "twin")
    driftline(*RUN[:4], "--checkpoint", "twin", "--output", "whole.csv")
    with mock.patch("driftline.stream.running.loop._save"):
        assert "b.csv is new" in driftline(*command, "--output", "b.csv", "--limit", 500).err
    driftline(*command, "--output", "b.csv")
    assert Path("b.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_two_runs_cannot_share_a_folder(file):
    prepare(file, 10)
    with contextlib.closing(Store(Path("state"))):
        assert "another run is using state" in driftline(*SAVING, status=1).err
    driftline(*SAVING)


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_drains_flushes_and_saves(file, number):
    expected = prepare(file, 1000)
    with started(*RUN, "--checkpoint", "state", "--set", "source.follow=true") as process:
        await_line(process, "rejected data.csv")
        process.send_signal(number)
        assert process.wait() == 0
    assert report("r.json")["rows"]["read"] == 1000
    assert len(pl.read_parquet("out.parquet")) > 980  # but for those that wait to be reordered
    driftline(*SAVING)
    assert results() == expected


@given(st.data())
def test_no_damage_goes_unnoticed(tmp_path, draws):
    graph, path = Graph().add("m", EWMA(alpha=0.5), "x"), tmp_path / "graph"
    graph.save(path)
    whole = path.read_bytes()
    at = draws.draw(st.integers(0, len(whole) - 1))
    path.write_bytes(
        draws.draw(
            st.sampled_from([whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]])
            | st.binary()
        )
    )
    with pytest.raises(CheckpointError, match="damaged|not a Driftline checkpoint"):
        Graph.load(path)


def test_a_newer_format_and_a_foreign_kernel_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "graph"
    Graph().add("m", EWMA(alpha=0.5), "x").save(path)
    with archive.reading(path) as saved:
        saved["graph"]["nodes"][0]["kernel"] = "os.system"
    archive.write(path, saved)
    with pytest.raises(CheckpointError, match="'os.system' is unknown"):
        Graph.load(path)
    monkeypatch.setattr(archive, "VERSION", 0)
    with pytest.raises(CheckpointError, match="needs a newer Driftline"):
        Graph.load(path)


def counting(row, params, state, out):
    state.total += row.x
    out.total = state.total + state.offset


def test_state_follows_its_name_when_a_layout_changes(tmp_path):
    layout = {"total": 0.0, "offset": 0.0}

    class Moving(Kernel, name="moving"):
        def __init__(self):
            super().__init__(counting, outputs=["total"], state=layout)

    try:
        graph = Graph().add("sum", Moving(), "x")
        graph.process({"x": [5.0]})
        graph.save(tmp_path / "graph")
        layout = {"new": [1, 2], "offset": 9.0, "total": 9.0}
        assert Graph.load(tmp_path / "graph").process({"x": [1.0]})["sum.total"] == 6
        layout = {"offset": 0.0}
        with pytest.raises(CheckpointError, match="no place for the state 'total'"):
            Graph.load(tmp_path / "graph")
    finally:
        del registry._factories["moving"]
