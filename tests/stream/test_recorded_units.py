import signal
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import zmq

from driftline.configs import shipped
from driftline.stream.config import loading
from support.attitudes import COLUMNS, imu
from support.commands import address, driftline, report, started

MOVING = imu(seconds=10)
IN_DEGREES = MOVING.rows[:, :6] * np.repeat([180 / np.pi, 1], 3)
LABELLED = [f"{name} (deg/s)" for name in COLUMNS[:3]] + COLUMNS[3:6]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(names=LABELLED, path="in.csv", start=0):
    table = pl.DataFrame(
        {"time": start + MOVING.time, **dict(zip(names, IN_DEGREES.T, strict=True))}
    )
    table.write_csv(path)
    return table


def run(source, *options, job="orientation"):
    driftline("run", job, "--source", source, "--output", "out.csv", "--report", "r.json", *options)
    found = report("r.json")
    return Path("out.csv").read_text(), found["findings"], found["doubts"]


@pytest.mark.parametrize("job", ["orientation", "imu"])
@pytest.mark.parametrize(
    "names, options", [(LABELLED, []), (COLUMNS[:6], ["--set", "source.units.gyro=deg/s"])]
)
def test_a_recording_gives_what_the_live_run_gave(job, names, options):
    write(names)
    assert run("in.csv", "--record", "tape", *options, job=job) == run("tape", job=job)


def test_a_setting_overrides_the_recorded_unit():
    write()
    wrong = run("in.csv", "--record", "tape", "--set", "source.units.gyro=rad/s")
    assert run("tape", "--set", "source.units.gyro=deg/s") == run("in.csv") != wrong


def test_a_log_keeps_its_frame(data):
    live = run(data / "logs" / "husky.bag", "--record", "tape")
    assert "the frame" in str(live[1]) and run("tape")[:2] == live[:2]


def test_replay_sends_the_units_of_a_file_and_of_its_recording():
    write()
    expected = run("in.csv", "--record", "tape")
    for source in "in.csv", "tape":
        driftline("replay", source, "--to", "sent.jsonl", "--speed", 0)
        assert run("sent.jsonl")[1:] == expected[1:]


def test_files_in_different_units_raise_a_doubt():
    Path("both").mkdir()
    write(path="both/1.csv")
    write([name.replace("deg", "rad") for name in LABELLED], "both/2.csv", start=10)
    for path in "both/1.csv", "both/2.csv":
        run(path, "--record", "tape")
    for source in "both/*.csv", "tape":
        assert "has gx in rad/s, but the file before it in deg/s" in str(run(source)[2])


@pytest.mark.slow
def test_rows_that_are_replayed_after_a_crash_keep_their_units():
    rows = write()[:50].write_ndjson().encode().splitlines()
    expected = run("in.csv", "--limit", 50)[0]
    live = ["run", "orientation", "--source", "tcp://127.0.0.1:*?bind=true&socket=pull"]
    live += ["--record", "tape", "--checkpoint", "state", "--set", "checkpoint.every=3600"]
    live += ["--output", "-?format=json", "--output", "live.csv"]
    for sent, ending in (rows, signal.SIGKILL), ([], signal.SIGTERM):
        with (
            started(*live, stdout=subprocess.PIPE) as process,
            zmq.Context() as context,
            context.socket(zmq.PUSH) as socket,
        ):
            socket.connect(address(process))
            for row in sent:
                socket.send(row)
            for _ in rows:
                process.stdout.readline()
            process.send_signal(ending)
            process.wait()
    assert Path("live.csv").read_text() == expected


def test_an_earlier_edition_is_found_although_the_run_gave_it_units(monkeypatch):
    write()
    old = Path("old.toml")
    old.write_text(shipped()["orientation"].read_text().replace('"4s"', '"3s"'))
    monkeypatch.setattr(loading, "earlier", lambda job: [old])
    expected = run("in.csv", job=old)[0]
    run("in.csv", "--checkpoint", "state", "--limit", 400, job=old)
    assert run("in.csv", "--checkpoint", "state")[0] == expected
