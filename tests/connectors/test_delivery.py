"""Sinks whose readers lag, stall, leave or never come."""

import json
import os
import sys
import threading

import numpy as np
import pytest
import zmq

from driftline.connectors import wires
from driftline.connectors.batch import Batch, Labels
from driftline.connectors.control import Control
from driftline.connectors.options import SinkOptions, parse
from driftline.connectors.sinks import base, pushing
from driftline.connectors.sinks.choice import sink_for
from support.readers import Reader

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="looks into Linux's buffers")
WIDE = "x" * 4000  # so that few rows fill every buffer
FLOOD = 2500
TRANSPORTS = ["tcp://127.0.0.1:*", "ipc://out"]


@pytest.fixture(autouse=True)
def impatient(monkeypatch, file):
    monkeypatch.setattr(pushing, "STALLED_SECONDS", 0.15)
    monkeypatch.setattr(base, "_WAITING_SECONDS", 0.01)


def rows(count, text=WIDE):
    return Batch({"key": Labels.repeat(text, count), "x": np.arange(count, dtype=float)})


def opened(uri, is_live=False, saved=None, on_note=lambda sink, note: None, **options):
    """A sink, which carries on from what `save` gave."""
    options = parse(SinkOptions, {"uri": uri, "seq": True, "queue": 50, **options})
    sink = sink_for(options, Control(lambda note: on_note(sink, note)), is_live)
    position, sink.written, sink.dropped = saved or (None, 0, 0)
    sink.open(position)
    return sink


def save(sink):
    return json.loads(json.dumps([sink.commit(), sink.written, sink.dropped]))


def stop_when_stalled(sink, note):
    if "stalled" in note:
        sink.control.stop()


def doubts(sink):
    return {doubt["kind"]: doubt["text"] for doubt in sink.control.doubts.listed()}


def pusher(reader, **options):
    return opened(reader.address, socket="push", bind=False, **options)


@pytest.mark.parametrize("uri", TRANSPORTS)
def test_rows_that_a_stop_leaves_undelivered_are_not_written_and_bar_a_checkpoint(uri):
    with Reader(bind=uri) as reader:
        sink = pusher(reader, on_note=stop_when_stalled)
        sink.write(rows(FLOOD))
        sink.finish(False)
        assert not sink.settle()
        sink.close(False)
        assert sink.written + sink.dropped == FLOOD
        assert f"Up to {sink.dropped:,} did not reach it" in doubts(sink)["undelivered"]
        assert 0 < sink.written <= len(reader.start().await_numbers(sink.written)) < FLOOD


@pytest.mark.parametrize("uri", TRANSPORTS)
def test_live_rows_that_a_stop_leaves_undelivered_are_sent_by_the_next_run(uri):
    with Reader(bind=uri) as reader:
        sink = pusher(reader, is_live=True, on_note=stop_when_stalled)
        sink.write(rows(FLOOD))
        sink.finish(False)
        assert sink.settle()
        saved = save(sink)
        sink.close(False)
        reader.start()
        sink = pusher(reader, is_live=True, saved=saved)
        sink.write(rows(1))
        sink.close(True)
        assert set(reader.await_numbers(FLOOD + 1)) == set(range(FLOOD + 1))
        assert (sink.written, sink.dropped, doubts(sink)) == (FLOOD + 1, 0, {})


@pytest.mark.parametrize("uri", TRANSPORTS)
@pytest.mark.parametrize("is_visible", [True, False])
def test_a_checkpoint_holds_the_rows_that_wait_in_a_queue(uri, is_visible, monkeypatch):
    monkeypatch.setattr(wires, "ARE_VISIBLE", is_visible)
    with Reader(bind=uri) as reader:
        sink = pusher(reader, queue=FLOOD)
        sink.write(rows(FLOOD))
        assert sink.settle()
        saved = save(sink)
        sink._link.close()  # as a kill would
        reader.start()
        sink = pusher(reader, saved=saved)
        sink.close(True)
        assert set(reader.await_numbers(FLOOD)) == set(range(FLOOD))
        assert (sink.written, sink.dropped) == (FLOOD, 0)


def test_a_checkpoint_holds_the_rows_that_wait_for_one_of_two_readers():
    sink = opened("ipc://out", socket="push", wait=2)
    with Reader(connect=sink.name) as stalled, Reader(connect=sink.name).start() as healthy:
        sink.write(rows(FLOOD))
        assert sink.settle()
        saved = save(sink)
        sink._link.close()
        stalled.socket.close(0)
        opened("ipc://out", socket="push", saved=saved).close(True)
        assert set(healthy.await_numbers(FLOOD)) == set(range(FLOOD))


def test_a_reader_that_keeps_up_gets_no_row_twice():
    with Reader().start() as reader:
        sink = pusher(reader)
        sink.write(rows(500))
        sink.finish(False)
        assert sink.settle()
        saved = save(sink)
        sink.close(False)
        sink = pusher(reader, saved=saved)
        sink.write(rows(1))
        sink.close(True)
        assert sorted(reader.await_numbers(501)) == list(range(501))
        assert doubts(sink) == {}


def test_a_reader_that_leaves_with_rows_on_their_way_is_a_doubt():
    def replace(sink, note):
        if "stalled" in note:
            first.socket.close(0)
            second.socket.connect(sink.name)
            second.start()

    sink = opened("ipc://out", socket="push", on_note=replace)
    with Reader(connect=sink.name) as first, Reader() as second:
        sink.write(rows(FLOOD))
        sink.close(True)
    assert list(doubts(sink)) == ["reader_left"]


def test_rows_in_the_queue_of_a_reader_that_leaves_at_the_end_are_not_written(monkeypatch):
    monkeypatch.setattr(pushing, "_INSTANT_SECONDS", 60)

    def leave(_, note):
        if "stalled" in note:
            reader.socket.close(0)

    with Reader(bind="ipc://out") as reader:
        sink = pusher(reader, queue=500, on_note=leave)
        sink.write(rows(400))
        sink.close(True)
    assert (sink.settle(), sink.written, list(doubts(sink))) == (False, 0, ["undelivered"])


@pytest.mark.parametrize("uri", TRANSPORTS)
@pytest.mark.parametrize("is_live", [False, True])
def test_a_stalled_subscriber_costs_the_others_nothing(uri, is_live):
    sink = opened(uri, is_live, wait=2, end=True)
    with Reader(zmq.SUB, sink.name) as stalled, Reader(zmq.SUB, sink.name).start() as healthy:
        for done in range(0, FLOOD, 25):
            sink.write(rows(25))
            while is_live and len(healthy.rows) < done:  # a feed that it can keep up with
                assert not sink.dropped
                threading.Event().wait(0.001)
        sink.close(True)
        assert healthy.await_numbers(FLOOD) == list(range(FLOOD))
        assert stalled.socket.poll(0)
    assert (sink.written, sink.dropped, list(doubts(sink))) == (FLOOD, 0, ["slow_subscriber"])


def test_a_publisher_that_is_told_to_block_waits_for_every_subscriber():
    def wake(_, note):
        if "stalled" in note:
            late.start()

    sink = opened("ipc://out", wait=2, when_slow="block", on_note=wake)
    with Reader(zmq.SUB, sink.name) as late, Reader(zmq.SUB, sink.name).start() as healthy:
        sink.write(rows(500))
        sink.close(True)
        assert late.await_numbers(500) == healthy.await_numbers(500) == list(range(500))
    assert doubts(sink) == {}


def test_a_burst_beyond_the_queue_is_not_dropped_while_the_subscriber_has_room():
    sink = opened(TRANSPORTS[0], is_live=True, wait=1, queue=2)
    with Reader(zmq.SUB, sink.name).start() as reader:
        sink.write(rows(300, "A"))
        sink.close(True)
        assert reader.await_numbers(300) == list(range(300))


@pytest.mark.parametrize("is_live", [False, True])
def test_a_publisher_with_no_subscriber_says_that_nobody_listened(is_live):
    sink = opened(TRANSPORTS[0], is_live)
    sink.write(rows(30))
    sink.close(True)
    assert (sink.written, sink.dropped) == (0, 30)
    assert doubts(sink)["nobody_listened"].startswith(f"Nobody listened to {sink.name}")


@pytest.mark.parametrize(("topic", "written"), [(b"A", 2), (b"C", 0)])
def test_only_the_topics_that_someone_wants_count_as_written(topic, written):
    sink = opened(TRANSPORTS[0], topic="{key}", wait=1)
    with Reader(zmq.SUB, sink.name, topic=topic):
        sink.write(Batch({"key": Labels.of(["B", "A", "B", "A"]), "x": np.zeros(4)}))
        sink.close(True)
    assert (sink.written, sink.dropped) == (written, 4 - written)
    assert list(doubts(sink)) == ([] if written else ["nobody_listened"])


def test_a_stop_before_the_awaited_subscriber_has_come_bars_a_checkpoint():
    sink = opened(TRANSPORTS[0], wait=1)
    sink.control.stop()
    sink.write(rows(3))
    sink.finish(False)
    assert (sink.settle(), sink.written) == (False, 0)


@pytest.mark.parametrize("name", ["pipe.csv", "pipe.jsonl", "pipe.bin?dtype=key:S9,x:f8"])
def test_a_stop_leaves_whole_rows_in_a_stalled_pipe_and_the_next_run_sends_the_rest(name):
    os.mkfifo(path := name.partition("?")[0])
    end = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    counts, saved = [], None
    while not saved or saved[2]:
        sink = opened(name, is_live=True, saved=saved)
        sink.control.stop()
        sink.write(rows(0 if saved else 9000, "ABC"))
        assert sink.settle()
        saved = save(sink)
        sink.close(False)
        data = os.read(end, 2**20)
        if "bin" in name:
            counts += np.frombuffer(data, "S9,f8")["f1"].tolist()
        elif "csv" in name:
            counts += [float(line[4:]) for line in data.split(b"\n")[1:-1]]
        else:
            counts += [json.loads(line)["x"] for line in data.splitlines()]
        assert (sink.written, sink.dropped) == (len(counts), 9000 - len(counts))
    os.close(end)
    assert counts == list(range(9000))
