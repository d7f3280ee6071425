"""What a recording keeps besides its rows, and what lies in it beyond a checkpoint."""

import contextlib
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from driftline.connectors.batch import TIME, Batch, Delivery, Labels, Reject
from driftline.connectors.control import Control
from driftline.connectors.options import SinkOptions, parse
from driftline.connectors.recording import Dial
from driftline.connectors.sinks.choice import sink_for
from driftline.connectors.sinks.recorder import Recorder
from support.reading import Reading, read

START = 1_700_000_000 * 10**9
EVERY = pytest.mark.parametrize("every", [0, 60], ids=["many files", "one file"])


def rows(start, stop):
    numbers = np.arange(start, stop)
    time, keys = (START + numbers).view(TIME), Labels(["A", "B"], numbers % 2)
    return Batch({"time": time, "key": keys, "x": numbers.astype(float)})


@contextlib.contextmanager
def recording(every=60, position=None, crashes=False, is_resumable=False):
    recorder = Recorder(Path("tape"), every, Control())
    recorder.is_resumable = is_resumable
    recorder.open(json.loads(json.dumps(position)))
    yield recorder
    if crashes:
        recorder._lock.close()
        recorder._journal._file.close()
    else:
        recorder.close(True)


@EVERY
@pytest.mark.parametrize("crashes", [False, True])
@pytest.mark.parametrize("most", [1, 4, 100])
def test_a_recording_gives_the_losses_of_the_live_run(file, every, crashes, most):
    with recording(every, crashes=crashes) as recorder:
        for batch, lost in [(rows(0, 3), 0), (rows(3, 6), 5), (Batch(), 20), (rows(6, 9), 100)]:
            recorder.record(Delivery(batch, lost=lost))
        recorder.record(Delivery(lost=1000))
    got = read("tape", "x", most)
    assert (got.x, got.lost, got.kinds) == (list(range(9)), 1125, [])
    with Reading("tape", "x") as before:
        while sum(map(len, before.batches)) < 7:
            before.step(1)
        position = before.intake.position()
    with Reading("tape", "x", position) as after:
        assert before.lost + after.to_end().lost == 1125
    if not crashes:
        assert pl.read_parquet("tape/*.parquet").columns == ["time", "key", "x"]


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (["4000000", "4001000"], {"time_unit": "us"}),
        (["23:59:58", "23:59:59"], {}),
        (["1700000000.5", "1700000001.5"], {}),
        (["2024-10-27 02:10:00", "2024-10-27 02:20:00"], {"time_zone": "Europe/Berlin"}),
    ],
)
def test_a_recording_keeps_the_kind_of_its_clock(file, cells, options):
    with Reading(file("time,x\n" + "".join(f"{c},1\n" for c in cells)), "x", **options) as reading:
        live = reading.to_end()
    with recording() as recorder:
        recorder.clock = Dial.of(live.converter.time)
        recorder.write(Batch.join(reading.batches))
    again = read("tape", "x", **options)
    assert (again.time, Dial.of(again.converter.time)) == (live.time, recorder.clock)


def test_times_that_are_known_to_be_utc_are_not_moved_by_a_zone(file):
    sink = sink_for(parse(SinkOptions, {"uri": "ours.parquet"}), Control(), is_live=False)
    sink.open(None), sink.write(rows(0, 2)), sink.close(True)
    naive = pl.read_parquet("ours.parquet")
    naive.write_parquet("naive.parquet")
    naive.with_columns(pl.col("time").dt.replace_time_zone("UTC")).write_parquet("utc.parquet")
    names = ("ours", "utc", "naive")
    times = [read(f"{name}.parquet", "x", time_zone="Asia/Tokyo").time[0] for name in names]
    assert times == [START, START, START - 9 * 3600 * 10**9]


@EVERY
def test_what_a_live_source_brought_after_a_checkpoint_is_given_back(file, every):
    bad = Reject("message 7", "it is not JSON", "{", 0)
    with recording(every, crashes=True, is_resumable=True) as recorder:
        recorder.record(Delivery(rows(0, 4), lost=1), b"first")
        position = recorder.commit()
        recorder.record(Delivery(rows(4, 6), lost=2), b"second")
        recorder.record(Delivery(rejects=[bad], filtered=3), b"third")
    with recording(every, position, crashes=True, is_resumable=True) as recorder:
        recorder.record(Delivery(rows(6, 7)), b"fourth")
    with recording(every) as recorder:  # another run, with no checkpoint
        recorder.write(rows(7, 9))
    with recording(every, position, is_resumable=True) as recorder:
        assert (recorder.last_state, recorder.commit()) == (b"fourth", position)
        given = list(recorder.replay())
        position = recorder.commit()
    batch = Batch.join(one.batch for one in given)
    assert batch.snapshot()["columns"][1] == ["key", ["A", "B", "A"]]
    assert (batch.clock - START).tolist() == batch.columns["x"].tolist() == [4, 5, 6]
    assert [sum(one.lost for one in given), sum(one.filtered for one in given)] == [2, 3]
    assert [reject for one in given for reject in one.rejects] == [bad]
    with recording(every, position, is_resumable=True) as recorder:
        assert list(recorder.replay()) == []


@EVERY
def test_rows_that_a_file_gives_again_are_not_recorded_again(file, every):
    with recording(every, crashes=True) as recorder:
        recorder.write(rows(0, 4))
        position = recorder.commit()
        recorder.record(Delivery(rows(4, 9), lost=5))
    with recording(every, position) as recorder:
        assert list(recorder.replay()) == []
        recorder.record(Delivery(rows(4, 6), lost=2))
        position = recorder.commit()
    with recording(every, position) as recorder:
        recorder.record(Delivery(rows(6, 12), lost=4))
    got = read("tape", "x")
    assert (got.x, got.lost) == (list(range(12)), 6)


def test_other_rows_than_those_recorded_are_recorded(file):
    with recording(crashes=True) as recorder:
        position = recorder.commit()
        recorder.write(rows(0, 4))
    with recording(60, position) as recorder:
        recorder.write(rows(10, 12))
    assert read("tape", "x").x == [0, 1, 2, 3, 10, 11]
