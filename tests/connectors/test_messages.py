"""What other programs send over ZeroMQ and serial ports, and what they expect from us."""

import contextlib
import json
import math
import os
import pickle
import struct
import sys

import msgspec
import numpy as np
import pytest
import zmq

from driftline.connectors.batch import TIME, Batch, Labels
from driftline.connectors.control import Control
from driftline.connectors.errors import DataError, OptionError
from driftline.connectors.options import SinkOptions, parse
from driftline.connectors.sinks.choice import sink_for
from driftline.connectors.zeromq import make_keys
from support.reading import Reading


@contextlib.contextmanager
def peer(kind, uri="tcp://127.0.0.1:*"):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        socket.bind(uri) if kind in (zmq.XPUB, zmq.PUSH) else socket.connect(uri)
        yield socket


def publish(messages, wanted, expected, **options):
    with (
        peer(zmq.XPUB) as socket,
        Reading(socket.last_endpoint.decode(), wanted, **options) as reading,
    ):
        for _ in str(options.get("topic", "")).split(","):
            socket.recv()  # the subscription, after which nothing is missed
        for message in messages:
            socket.send_multipart(message if isinstance(message, list) else [message])
        return reading.take(expected)


def sink(uri="tcp://127.0.0.1:*", **options):
    notes = []
    opened = sink_for(
        parse(SinkOptions, {"uri": uri, **options}), Control(notes.append), is_live=False
    )
    opened.open(None)
    opened.notes = notes
    return opened


def described(array, dtype=None):
    return [
        json.dumps({"dtype": dtype or str(array.dtype), "shape": array.shape}).encode(),
        array.tobytes(),
    ]


def symbol(text):
    return struct.pack(">BH", 2, len(text)) + text


def tagged(first, items):
    rx_time = b"\x0c" + struct.pack(">I", 2) + struct.pack(">BQBd", 11, 5, 4, 0.5)
    table = b"\x09\x07" + symbol(b"a") + struct.pack(">BBIBB2f", 10, 8, 2, 1, 0, 1, 2) + b"\x06"
    tags = b"".join(
        struct.pack("<Q", first) + symbol(b"tag") + value + b"\x01" for value in (rx_time, table)
    )
    return struct.pack("<HBQQ", 0x5FF0, 1, first, 2) + tags + np.array(items, "f4").tobytes()


PAIRS = np.array([[1.0, 2.0], [3.0, 4.0]])
RECORDS = [{"x": 1, "y": 2}, {"x": 3, "y": 4}]
NAMED = {"names": "x,y"}
FORMS = {
    "json": ([json.dumps(record).encode() for record in RECORDS], {}),
    "json array": ([json.dumps(RECORDS).encode()], {}),
    "json rows": ([b"[1, 2]", b"[[3, 4]]"], NAMED),
    "topic frame": ([[b"imu", json.dumps(record).encode()] for record in RECORDS], {}),
    "topic then json": ([b"imu " + json.dumps(record).encode() for record in RECORDS], {}),
    "msgpack": ([msgspec.msgpack.encode(record) for record in RECORDS], {}),
    "text with topic": ([b"imu 1 2", b"imu 3 4\n"], NAMED),
    "text with a numeric topic": ([b"10001 1 2", b"10001 3 4"], NAMED | {"topic": "10001"}),
    "text lines": ([b"1,2\n3,4\n"], NAMED),
    "labelled text": ([b"x:1 y:2", b"y:4 x:3"], {}),
    "numpy": ([described(PAIRS)], NAMED),
    "numpy vectors with topic": ([[b"imu", *described(row.astype(">i2"))] for row in PAIRS], NAMED),
    "numpy records": ([described(PAIRS.view([("x", "f8"), ("y", "f8")]).ravel())], {}),
    "raw rows": ([struct.pack("<fh", 1, 2), struct.pack("<fh", 3, 4)], {"dtype": "x:f4,y:i2"}),
    "gnuradio": (
        [[b"key", PAIRS.astype("f4").tobytes()]],
        NAMED | {"format": "gnuradio", "dtype": "c8"},
    ),
    "gnuradio with tags": (
        [tagged(7, [1, 2]), tagged(8, [3, 4])],
        NAMED | {"format": "gnuradio", "dtype": "f4"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_what_other_programs_send(form):
    messages, options = FORMS[form]
    got = publish(messages, "x y", 2, **options)
    assert (got.x, got.y, got.rejects, got.lost) == ([1, 3], [2, 4], [], 0)


def test_gnuradio_item_numbers_count_losses():
    got = publish(
        [tagged(0, [1, 2]), tagged(9, [3])],
        "value",
        3,
        format="gnuradio",
        dtype="f4",
        names="value",
    )
    assert (got.value, got.lost) == ([1, 2, 3], 7)


def test_bare_nan_is_a_missing_value():
    assert math.isnan(publish([b'{"x": NaN}'], "x", 1).x[0])


def test_topics_are_exact_unless_a_prefix_is_asked_for_and_serve_as_keys():
    messages = [b"imu10 9", b"imu1 1", [b"imu10", b"9"], [b"imu1", b"2"]]
    assert publish(messages, "x", 2, names="x", topic="imu1").x == [1, 2]
    assert (
        publish(messages, "x", 4, names="x", topic="imu1", prefix=True).key == ["imu10", "imu1"] * 2
    )


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize("options", [{}, {"format": "msgpack"}, {"dtype": "x:u1"}])
def test_a_pickle_is_refused_by_name(options):
    assert "send_pyobj" in publish([pickle.dumps(Bomb())], "x", 1, **options).rejects[0]


def test_malformed_messages_are_counted_and_the_feed_goes_on():
    messages = [b'{"welcome": 1}', b'{"x": 1}', b"{oops", b"", [b"a"] * 4, b" " * 2000, b'{"x": 2}']
    got = publish(messages, "x", 7, max_record_bytes=1000)
    assert got.x == [1, 2]
    assert [cause.split(": ")[0].split()[-1] for cause in got.rejects] == ["1", "3", "4", "5", "6"]


def test_an_array_that_its_header_misdescribes_is_rejected():
    messages = [described(PAIRS, "float32"), described(PAIRS, "object"), described(PAIRS)]
    got = publish(messages, "x", 4, **NAMED)
    assert (got.x, len(got.rejects)) == ([1, 3], 2)


def test_a_feed_that_never_has_the_column_fails():
    with pytest.raises(OptionError, match="no column 'price'"):
        publish([b'{"prize": 1}'] * 20, "price", 20)


@pytest.mark.parametrize("cause", ["restart", "a message far beyond the limit"])
def test_reading_resumes_after(cause, tmp_path):
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(peer(zmq.XPUB))
        uri = first.last_endpoint.decode()
        reading = stack.enter_context(Reading(uri, "x", max_record_bytes=100))
        first.recv()
        first.send(b'{"x": 1, "seq": 50}')
        reading.take(1)
        if cause == "restart":
            first.context.destroy()
            second = stack.enter_context(peer(zmq.XPUB, uri))
        else:
            (second := first).send(bytes(10_000))
        reading.until(lambda: second.poll(0) and second.recv() == b"\x01")
        second.send(b'{"x": 2, "seq": 0}')
        got = reading.take(2)
    assert (got.x, got.lost) == ([1, 2], 0)
    assert "started again" in got.notes


def test_two_sockets_feed_one_graph():
    with peer(zmq.PUSH) as one, peer(zmq.PUSH) as two:
        uris = [socket.last_endpoint.decode() for socket in (one, two)]
        with Reading(uris, "x y", socket="pull") as reading:
            one.send_json({"x": 1}), two.send_json({"y": 2})
            got = reading.take(2)
    assert sorted(np.nansum([got.x, got.y], axis=0)) == [1, 2]
    assert (got.present["x"] != got.present["y"]).all()


ROWS = Batch(
    {
        "time": np.array([1_700_000_000_250_000_000] * 2).view(TIME),
        "key": Labels.of(["A", "B"]),
        "vol.z": np.array([np.nan, 1.5]),
    }
)


@pytest.mark.parametrize("form", ["json", "msgpack"])
def test_plotjuggler_gets_a_topic_seconds_and_no_bare_nan(form):
    out = sink(format=form, topic="{key}", wait=1)
    with peer(zmq.SUB, out.name) as socket:
        socket.subscribe("")
        out.write(ROWS)
        topics, payloads = zip(*(socket.recv_multipart() for _ in range(2)), strict=True)
        out.close(True)
    records = [getattr(msgspec, form).decode(payload) for payload in payloads]  # which is strict
    assert topics == (b"A", b"B")
    assert records[1] == {"time": 1_700_000_000.25, "key": "B", "vol.z": 1.5}


def test_a_value_that_does_not_fit_its_packed_type_is_refused():
    out = sink(dtype="key:S1,vol.z:i2")
    with contextlib.closing(out._link), pytest.raises(DataError, match="vol.z has values that <i2"):
        out.write(ROWS)


def test_binding_takes_neither_a_used_port_nor_a_file(file):
    with peer(zmq.PUSH) as socket, pytest.raises(DataError, match="in use.*bind"):
        sink(socket.last_endpoint.decode())
    with pytest.raises(DataError, match="in use"):
        sink(f"ipc://{file('precious')}")
    assert os.path.isfile("data.csv")


def test_curve_lets_in_only_the_listed_keys(tmp_path):
    server, friend, stranger = (
        list(map(str, make_keys(tmp_path / name))) for name in ("server", "ok/friend", "stranger")
    )
    assert os.stat(server[1]).st_mode & 0o077 == 0 or sys.platform == "win32"
    out = sink(secret_key=server[1], allow=str(tmp_path / "ok"), wait=1)
    with (
        Reading(out.name, "vol.z", server_key=server[0], secret_key=stranger[1]) as refused,
        Reading(out.name, "vol.z") as plain,
        Reading(out.name, "vol.z", server_key=server[0], secret_key=friend[1]) as admitted,
    ):
        for outsider in (refused, plain):
            outsider.until(lambda: "handshake failed" in " ".join(outsider.notes))  # noqa: B023
        out.write(ROWS)
        assert admitted.take(2).key == ["A", "B"]
        refused.step(), plain.step()
        assert not any(map(len, refused.batches + plain.batches))
        out.close(True)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_serial_port_with_a_banner_noise_and_split_lines():
    device, port = os.openpty()
    with Reading(f"serial://{os.ttyname(port)}?baud=9600", "gx") as reading:
        os.write(device, b"\xff\xfeboot v2\r\nmillis,gx\r\n10,0.5\r\n20,1")
        assert reading.take(1).gx == [0.5]
        os.write(device, b".5\r\n3\xf0\r\n40,2.5\r\n50,3")
        got = reading.take(4)
        assert (got.time, got.gx, len(got.rejects)) == (
            [10**7, 2 * 10**7, 4 * 10**7],
            [0.5, 1.5, 2.5],
            1,
        )
        os.close(device)
        got = reading.take(5)
    os.close(port)
    assert "has gone" in got.notes
    assert (len(got.gx), len(got.rejects)) == (3, 2)


@pytest.mark.parametrize("separators", [(",", ":"), (", ", ": ")])
def test_a_feed_ends_at_its_end_message_however_that_is_spaced(separators):
    messages = [json.dumps(one, separators=separators) for one in ({"x": 1}, {"driftline": "end"})]
    with (
        peer(zmq.PUSH) as socket,
        Reading(socket.last_endpoint.decode(), "x", socket="pull") as feed,
    ):
        for message in messages:
            socket.send_string(message)
        found = feed.to_end()
    assert (found.x, found.rejects) == ([1], [])
