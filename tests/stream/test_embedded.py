"""The lean job on raw binary rows."""

import re
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zmq

from driftline.stream import Graph
from support.commands import driftline, report
from support.series import noise

HEAVY = {"polars", "river", "pyarrow", "pandas", "bokeh", "matplotlib"}
LISTING_MODULES = """
import atexit, sys
from driftline.stream.cli import main
atexit.register(lambda: print(*{name.partition(".")[0] for name in sys.modules}))
main()
"""
AXES = ("gx", "gy", "gz", "ax", "ay", "az")


@pytest.fixture
def rows():
    """What a device would send, with gy stuck from row 1,500."""
    values = noise(2000, 6).astype(np.float32)
    values[1500:, 1] = 0.5
    return values, b"".join(struct.pack("<q6f", i * 5_000_000, *v) for i, v in enumerate(values))


def lean(source, sent=None):
    """Run the job in a new process, check its results, and return the packages that it loaded."""
    arguments = ["run", "embedded", "--source", source, "--report", "r.json", "--limit", "2000"]
    arguments += ["--output", "out.bin?columns=smooth", "--alerts", "alerts.jsonl"]
    command = [sys.executable, "-c", LISTING_MODULES, *arguments]
    done = subprocess.run(command, input=sent, capture_output=True, timeout=80, check=False)
    assert done.returncode == 0, done.stderr.decode()
    found = report("r.json")
    assert found["rows"]["read"] == 2000
    assert [(a["channel"], a["reason"]) for a in found["alerts"]["recent"]] == [("gy", "stuck")]
    return set(done.stdout.decode().split())


@pytest.mark.parametrize("source", ["imu.bin", "-"])
def test_a_run_loads_no_heavy_library(file, rows, source):
    values, packed = rows
    file(packed, "imu.bin")
    loaded = lean(source, packed)
    assert "numpy" in loaded
    assert not loaded & {*HEAVY, "zmq"}
    smooth, keep = values[0].astype(float), 0.5**0.1
    for row in values[1:].astype(float):
        smooth = keep * smooth + (1 - keep) * row
    np.testing.assert_allclose(np.fromfile("out.bin", "<i8,6<f8")[-1][1], smooth)


def test_a_run_from_a_socket_loads_no_heavy_library(file, rows):
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.setsockopt(zmq.LINGER, 0)
        socket.setsockopt(zmq.SNDTIMEO, 60_000)
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        with ThreadPoolExecutor(1) as pool:
            pool.submit(socket.send, rows[1])  # it waits for the job to connect
            loaded = lean(f"tcp://127.0.0.1:{port}?socket=pull")
    assert "zmq" in loaded
    assert not loaded & HEAVY


def test_check_prints_the_exact_bytes_of_state(rows):
    printed = re.search(r"state +([\d,]+) bytes", driftline("check", "embedded").out)[1]
    graph = Graph.from_config("embedded")
    graph.process({"time": np.arange(2000), **dict(zip(AXES, rows[0].T, strict=True))})
    kernels = [graph.kernel("timing")]
    kernels += [graph.kernel(node, channel=axis) for node in ("health", "smooth") for axis in AXES]
    assert int(printed.replace(",", "")) == sum(kernel._state.nbytes for kernel in kernels)


@pytest.mark.parametrize("name", ["imu.csv", "imu.jsonl"])
def test_text_is_not_taken_for_raw_rows(file, name):
    driftline("simulate", "imu", "--rows", 300, "--to", name)
    assert "300 read, 0 rejected" in driftline("run", "embedded", "--source", name).err
    unnamed = file(Path(name).read_bytes(), "capture")
    assert "it is text" in driftline("run", "embedded", "--source", unnamed, status=1).err
