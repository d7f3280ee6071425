"""Runs that are stopped or killed while a reader lags, or while they record."""

import contextlib
import json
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
import zmq

from driftline.connectors import journal
from support.commands import SIPPING, SMOOTH, address, await_line, driftline, report, started
from support.readers import Reader

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="needs signals and Linux's buffers"),
]
RUN = ["run", "a.toml", "--checkpoint", "state", "--report", "r.json"]


def prepare(file, rows):
    file(SMOOTH, "a.toml")
    driftline("simulate", "ticks", "--rows", rows, "--to", "data.csv")
    driftline("run", "a.toml", "--source", "data.csv", "--output", "whole.csv")
    return [*RUN, "--source", "data.csv", "--output", "out.csv"]


def pushing(reader):
    return ["--output", f"{reader.address}?socket=push&bind=false&seq=true&queue=100"]


def is_whole():
    return Path("out.csv").read_bytes() == Path("whole.csv").read_bytes()


@pytest.mark.parametrize(
    ("wanted", "uri"),
    [
        (3, "ipc://out"),
        (50, "tcp://127.0.0.1:*"),
        (20, "ipc://out"),
    ],
)
def test_stops_at_random_moments_deliver_every_row(file, wanted, uri):
    rows = 12_000 if wanted < 10 else 90_000  # more than TCP's buffers hold
    command, dice, stops = prepare(file, rows), random.Random(0), 0
    signals = [signal.SIGKILL, signal.SIGTERM, signal.SIGINT]
    while stops < wanted:
        shutil.rmtree("state", ignore_errors=True)
        with Reader(bind=uri).start(pause=0.002) as reader:
            is_done = False
            while not is_done:
                every = ["--set", f"checkpoint.every={dice.choice([0, 0.2])}"]
                with started(*command, *pushing(reader), *every, program=SIPPING) as process:
                    await_line(process, "sending on")
                    with contextlib.suppress(subprocess.TimeoutExpired):
                        process.wait(dice.uniform(0, rows / 1e5) if stops < wanted else None)
                    if not (is_done := process.poll() == 0):
                        process.send_signal(signals[stops % 3])
                        stops += 1
                    assert process.wait() in (0, -signal.SIGKILL, -signal.SIGTERM, -signal.SIGINT)
            assert set(reader.await_numbers(rows)) == set(range(rows))
        means = pl.read_csv("whole.csv")["smooth.mean"].to_list()
        assert all(row["smooth.mean"] == means[row["seq"]] for row in reader.rows)
        assert is_whole()
        assert {(one["written"], one["dropped"]) for one in report("r.json")["sinks"]} == {
            (rows, 0)
        }


def test_a_stop_with_a_stalled_reader_says_so_and_the_next_run_delivers_all(file):
    command = prepare(file, 8000)
    with Reader(bind="ipc://out") as reader:
        with started(*command, *pushing(reader)) as process:
            reader.socket.poll()
            process.terminate()
            await_line(process, "did not reach it")
            assert process.wait() == 0
        claimed = report("r.json")["sinks"][1]
        assert claimed["written"] + claimed["dropped"] == 8000
        assert len(reader.start().await_numbers(claimed["written"])) < 8000
        driftline(*command, *pushing(reader))
        assert set(reader.await_numbers(8000)) == set(range(8000))
    assert is_whole()


def test_rows_that_are_owed_go_to_the_socket_that_takes_the_place_of_theirs(file):
    command = prepare(file, 3000)
    with (
        Reader(bind="ipc://old") as old,
        started(*command[:8], "--set", "source.follow=true", *pushing(old)) as process,
    ):
        old.socket.poll()
        process.terminate()
        assert process.wait() == 0
    owed = report("r.json")["sinks"][0]["dropped"]
    shutil.copytree("state", "twin")
    with Reader(bind="ipc://new").start() as new:
        driftline(*command[:8], *pushing(new))
        assert new.await_numbers(owed) == list(range(3000 - owed, 3000))
    assert owed > 1000
    assert "no longer an output" in driftline(*command[:8], "--checkpoint", "twin").err


def test_a_stop_ends_a_run_whose_output_nobody_reads_and_loses_no_row(file):
    command = [*prepare(file, 8000), "--output", "-"]
    with started(*command, stdout=subprocess.PIPE) as process:
        process.stdout.readline(), process.stdout.readline()
        process.terminate()
        assert process.wait() == 0
        lines = process.stdout.read().count("\n") + 1
    assert report("r.json")["sinks"][1] == {"uri": "-", "written": lines, "dropped": 8000 - lines}
    with started(*command, stdout=subprocess.PIPE) as process:
        assert process.communicate()[0] == Path("whole.csv").read_text()


def test_a_killed_run_replays_what_it_had_recorded_and_counts_what_it_missed(file):
    live = ["--source", "tcp://127.0.0.1:*?bind=true&socket=pull", "--record", "tape"]
    live += ["--output", "-?format=json", "--output", "out.csv", "--set", "source.rate=1"]
    file(SMOOTH, "a.toml")
    rounds = [  # the numbers sent, the rows replayed before them, and the end
        ([0, 1, 4], 0, signal.SIGKILL),  # before any checkpoint
        ([5], 3, signal.SIGTERM),
        ([6, None, 8, 10], 0, signal.SIGKILL),
        ([], 3, signal.SIGKILL),
        ([13], 3, signal.SIGTERM),
    ]
    for numbers, replayed, ending in rounds:
        with (
            started(*RUN, *live, stdout=subprocess.PIPE) as process,
            zmq.Context() as context,
            context.socket(zmq.PUSH) as socket,
        ):
            socket.connect(address(process))
            for number in numbers:
                socket.send(b"{" if number is None else b'{"seq":%d,"price":1}' % number)
            for _ in range(replayed + len(set(numbers) - {None})):
                process.stdout.readline()
            process.send_signal(ending)
            process.wait()
    assert pl.read_csv("out.csv")["time"].to_list() == [0, 1, 4, 5, 6, 8, 10, 13]
    counts = report("r.json")["rows"]
    assert (counts["read"], counts["rejected"], counts["lost"]) == (8, 1, 5)
    driftline("run", "a.toml", "--source", "tape", "--output", "whole.csv", "--report", "r.json")
    assert is_whole()
    assert report("r.json")["rows"]["lost"] == 5


@pytest.mark.parametrize("follows", [False, True])
@pytest.mark.parametrize("saved", [0, 100])
def test_a_crash_neither_repeats_nor_records_twice_the_rows_of_a_file(file, follows, saved):
    command = [
        *prepare(file, 1000),
        "--record",
        "tape",
        "--set",
        f"source.follow={json.dumps(follows)}",
    ]
    if saved:
        driftline(*command, "--limit", saved)
    with mock.patch("driftline.stream.running.loop._save"), mock.patch.object(journal, "seal"):
        driftline(*command, "--limit", 300)
    driftline(*command, "--limit", 50)
    driftline(*command, "--limit", 1000 - report("r.json")["rows"]["read"])
    assert is_whole()
    assert [one["written"] for one in report("r.json")["sinks"]] == [1000, 1000]
    os.remove("out.csv")
    driftline("run", "a.toml", "--source", "tape", "--output", "out.csv")
    assert is_whole()
