"""Whole runs over sockets, between processes. Nothing here waits by sleeping."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import zmq

from support.commands import (
    RETURNS,
    SIPPING,
    SMOOTH,
    address,
    await_line,
    driftline,
    report,
    started,
)

pytestmark = pytest.mark.slow

ANY_PORT = "tcp://127.0.0.1:*"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals or ipc://")


def assert_replay_equals_file(config, path, wire, *shared, receiver=""):
    def run(source, name):
        driftline(
            "run",
            config,
            "--source",
            source,
            *shared,
            "--output",
            f"{name}.csv",
            "--report",
            f"{name}.json",
        )
        return Path(f"{name}.csv").read_bytes(), report(f"{name}.json")["nodes"]

    expected = run(path, "file")
    with started("replay", path, "--to", f"{ANY_PORT}?{wire}", *shared) as sender:
        assert run(f"{address(sender)}?{receiver}", "live") == expected
        assert sender.wait() == 0
    assert report("live.json")["rows"] == report("file.json")["rows"]


@pytest.mark.parametrize(
    ("wire", "receiver"),
    [
        ("", ""),
        ("socket=push&rows=50", "socket=pull"),
        ("format=msgpack&topic=t", "topic=t"),
        ("format=numpy", ""),
        ("format=binary", "dtype=time:i8,key:S32,price:f8,size:f8,seq:i8"),
        ("dtype=i8,S8,2f8", "dtype=time:i8,key:S8,price:f8,size:f8"),
    ],
)
def test_a_replay_gives_the_same_bits_as_the_file(file, wire, receiver):
    driftline("simulate", "ticks", "--rows", 3000, "--to", "data.csv")
    assert_replay_equals_file(file(RETURNS, "a.toml"), "data.csv", wire, receiver=receiver)


@pytest.mark.parametrize(
    ("content", "shared"),
    [
        (
            "Day;Time;Cost\n15.03.2024;10:00:00,5;1,5\n15.03.2024;10:00:01;2\n",
            ["--column", "price=Cost"],
        ),
        (
            "100,007,1.5\n250,007,2\n",
            ["--set", "source.names=time,key,price", "--set", "source.time_unit=ms"],
        ),
        ("100,x,1.5\n250,y,2\n", ["--column", "time=1", "--column", "price=3"]),
        (
            '{"d": {"p": "1.5", "T": 1700000000000}}\n',
            ["--column", "price=d.p", "--column", "time=d.T"],
        ),
        ("price\n1\n2\n", ["--set", "source.rate=3"]),
    ],
)
def test_the_options_of_a_file_fit_its_replay(file, content, shared):
    assert_replay_equals_file(file(SMOOTH, "a.toml"), file(content), "", *shared)


@pytest.mark.parametrize(
    ("config", "name", "shared"),
    [
        ("imu", "imu/euroc.csv", []),
        ("imu", "imu/xio_fusion.csv", []),
        ("ticks", "ticks/multi_symbol.csv", []),
        ("ticks", "ticks/lean_ibm_trades.csv", ["--column", "time=1", "--column", "price=2"]),
    ],
)
def test_real_recordings_replay_bit_for_bit(file, data, config, name, shared):
    assert_replay_equals_file(config, data / name, "", *shared)


def test_a_paced_replay_holds_a_row_back_until_its_time(file):
    path = file("time,x\n0.0,1\n0.01,2\n3600.0,3\n")
    with (
        started("replay", path, "--speed", 1, "--to", f"{ANY_PORT}?socket=push") as sender,
        zmq.Context() as context,
        context.socket(zmq.PULL) as socket,
    ):
        socket.connect(address(sender))
        assert [socket.recv_json()["x"] for _ in range(2)] == [1, 2]
        assert not socket.poll(100)


@pytest.mark.parametrize("transport", ["tcp", pytest.param("ipc", marks=posix)])
def test_push_and_pull_lose_nothing_to_a_slow_sink(file, transport):
    uri = ANY_PORT if transport == "tcp" else "ipc://feed"
    with started(
        "simulate", "ticks", "--rows", 60_000, "--to", f"{uri}?socket=push&format=numpy&queue=5"
    ) as sender:
        source = await_line(sender, "sending on").split()[2] + "?socket=pull&queue=5"
        with started(
            "run",
            file(SMOOTH, "a.toml"),
            "--source",
            source,
            "--output",
            "-",
            "--report",
            "r.json",
            stdout=subprocess.PIPE,
        ) as receiver:
            lines = 0
            while chunk := receiver.stdout.read(4096):
                lines += chunk.count("\n")
            assert (receiver.wait(), sender.wait(), lines) == (0, 0, 60_001)
    assert report("r.json")["rows"] == {"read": 60_000, "rejected": 0, "late": 0, "lost": 0}


def test_over_an_overloaded_publisher_received_plus_lost_is_sent(file):
    rows = 1_000_000
    with started(
        "simulate",
        "white()",
        "--rows",
        rows,
        "--to",
        f"{ANY_PORT}?format=numpy&queue=2&when_slow=drop",
    ) as sender:
        arguments = [
            "--source",
            f"{address(sender)}?queue=2",
            "--column",
            "price=value",
            "--output",
            "-",
            "--report",
            "r.json",
        ]
        with started("run", file(SMOOTH, "a.toml"), *arguments, stdout=subprocess.PIPE) as receiver:
            await_line(sender, "too slow")  # which it is, since nothing reads its output yet
            lines = receiver.communicate()[0].count("\n") - 1
        sent = await_line(sender, "sent ")
    counts = report("r.json")["rows"]
    assert (counts["read"], counts["lost"]) == (lines, rows - lines)
    assert f"dropped {counts['lost']:,}" in sent


def test_a_slow_sink_that_may_drop_counts_what_it_drops(file):
    driftline("simulate", "ticks", "--rows", 150_000, "--to", "data.csv")
    arguments = [
        "--source",
        "data.csv",
        "--output",
        "-?when_slow=drop&queue=1",
        "--report",
        "r.json",
    ]
    config = file(SMOOTH, "a.toml")
    with started("run", config, *arguments, program=SIPPING, stdout=subprocess.PIPE) as process:
        await_line(process, "too slow")
        lines = process.communicate()[0].count("\n") - 1
    assert report("r.json")["sinks"] == [{"uri": "-", "written": lines, "dropped": 150_000 - lines}]


@posix
@pytest.mark.parametrize("waiting", ["for rows", "for a subscriber", "for a puller"])
def test_an_interrupt_ends_a_run_that_has_no_peer(file, waiting):
    ends = {
        "for rows": ["--source", f"{ANY_PORT}?bind=true"],
        "for a subscriber": ["--source", file("price\n1\n"), "--output", f"{ANY_PORT}?wait=1"],
        "for a puller": ["--source", "data.csv", "--output", f"{ANY_PORT}?socket=push"],
    }
    with started("run", file(SMOOTH, "a.toml"), "--output", "out.csv", *ends[waiting]) as process:
        await_line(process, "waiting for a peer" if "puller" in waiting else " on tcp://")
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=2) == 0
    assert "puller" not in waiting or Path("out.csv").read_text() == "smooth.mean\n1.0\n"


def live_run(config, *arguments):
    source = f"{ANY_PORT}?bind=true&socket=pull"
    return started(
        "run",
        config,
        "--source",
        source,
        "--output",
        "-?format=json",
        *arguments,
        stdout=subprocess.PIPE,
    )


@posix
@pytest.mark.parametrize("ending", [signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_a_recording_replays_exactly_however_the_run_ended(file, ending):
    config, seen = file(RETURNS, "a.toml"), []
    for every in (0.001, 60):  # a second run adds to the same folder
        with live_run(
            config,
            "--record",
            "tape",
            "--set",
            f"record.every={every}",
            "--checkpoint",
            "state",
            "--set",
            "checkpoint.every=0",
        ) as process:
            with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
                socket.connect(address(process))
                for price in np.random.default_rng(len(seen)).uniform(9, 11, 15):
                    socket.send_json({"t": 1.7e9 + len(seen) / 7, "ticker": "A", "last": price})
                    seen.append(process.stdout.readline())
            process.send_signal(signal.SIGTERM if every < 1 else ending)
            process.wait()
    driftline("run", config, "--source", "tape", "--output", "again.jsonl")
    assert Path("again.jsonl").read_text() == "".join(seen)
    assert json.loads(seen[-1])["mean.residual"] is not None
    assert len(pl.read_parquet("tape/0*.parquet")) == (30 if ending == signal.SIGTERM else 15)


BARS = """
[time]
grace = 0

[nodes.bars]
kernel = "bars"
input = ["price", "size?"]
every = "100ms"
"""


@posix
def test_a_live_bar_closes_without_a_tick_and_a_recording_agrees(file):
    config = file(BARS, "a.toml")
    with (
        live_run(config, "--record", "tape") as process,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as socket,
    ):
        socket.connect(address(process))
        seen = []
        for offset, price in ((0.01, 10), (0.02, 11), (0.55, 12)):  # the second misses its bar
            socket.send_json({"time": 1.7e9 + offset, "symbol": "A", "price": price})
            if price != 11:
                seen.append(process.stdout.readline())
        seen.append(process.stdout.readline())
        process.terminate()
    assert [json.loads(line)["bars.close"] for line in seen] == [10, 11, 12]
    driftline("run", config, "--source", "tape", "--output", "again.jsonl")
    assert Path("again.jsonl").read_text() == "".join(seen)
