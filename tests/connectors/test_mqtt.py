"""The MQTT source and sink, against a real broker on loopback."""

import contextlib
import json
import select
import signal
import socket
import subprocess
import threading

import msgspec
import numpy as np
import pytest

from driftline.connectors.batch import Batch, Labels
from driftline.connectors.control import Control
from driftline.connectors.errors import DataError, OptionError
from driftline.connectors.feeds import line
from driftline.connectors.options import SinkOptions, parse
from driftline.connectors.sinks.choice import sink_for
from support.feeds import END, Broker, certificate, eventually, program
from support.reading import Reading, read


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as started:
        yield started


@contextlib.contextmanager
def subscribed(uri, wanted="value", **options):
    with Reading(uri, wanted, **options) as reading:
        reading.until(lambda: any("reading from" in note for note in reading.notes))
        yield reading


def opened(uri, position=None, is_live=False, **options):
    sink = sink_for(parse(SinkOptions, {"uri": uri, **options}), Control(), is_live)
    sink.open(position)
    return sink


def rows(start, stop):
    values = np.arange(start, stop)
    return Batch({"time": (values * 10**9).view("M8[ns]"), "value": values.astype(float)})


def numbers(start, stop, topic="t"):
    return [(topic, str(i)) for i in range(start, stop)]


def texts(control):
    return {one["kind"]: one["text"] for one in control.doubts.listed()}


@pytest.mark.parametrize(
    ("encode", "options"),
    [
        (str, {}),
        (lambda x: json.dumps({"data": {"value": x}, "unit": "C"}), {}),
        (lambda x: msgspec.msgpack.encode({"value": x}), {}),
        (lambda x: f"value:{x} other:1", {}),
        (lambda x: f"7,{x}", {"columns": {"value": 2}}),
        (lambda x: np.float32(x).tobytes(), {"dtype": "value:f4"}),
    ],
)
def test_wildcards_make_the_topic_the_key(broker, encode, options):
    with subscribed(f"{broker.uri}/site/+/heat", topic="hall/#", **options) as reading:
        sent = {"site/a/heat": 1.5, "site/a/damp": 9.0, "hall/x/y": -2.0, "site/b/heat": 3.0}
        broker.publish([*((topic, encode(x)) for topic, x in sent.items()), ("hall", END)])
        got = reading.to_end()
    assert (got.key, got.value) == (["site/a/heat", "hall/x/y", "site/b/heat"], [1.5, -2.0, 3.0])
    assert (got.rejects, got.doubts) == ([], [])


def test_other_topics_under_a_wildcard_are_rejected_but_not_fatal(broker):
    with subscribed(f"{broker.uri}/#?qos=2") as reading:
        status = [(f"{i}/status", '{"state":"online","name":"x"}') for i in range(30)]
        broker.publish([*status, ("a", '{"value":1.5}'), ("a", ""), ("a", "{"), ("a", END)], qos=2)
        got = reading.to_end()
    assert (got.value, len(got.rejects)) == ([1.5], 31)


@pytest.mark.parametrize(("query", "values"), [("", [7, 8, 9]), ("?retained=false", [8, 9])])
def test_a_retained_message_counts_once_at_most(broker, query, values):
    broker.publish([("t/a", "7"), ("t/b", END)], retain=True)
    with subscribed(f"{broker.uri}/t/+{query}") as reading:
        broker.publish([("t/a", "8")], retain=True)
        reading.take(len(values) - 1)
        broker.restart()
        reading.until(lambda: "connected again" in str(reading.notes))
        broker.publish([("t/a", "9"), ("t/a", END)])
        assert reading.to_end().value == values


@pytest.mark.parametrize("options", [{}, {"client_id": "desk"}], ids=["passing", "lasting"])
def test_a_restart_of_the_broker_loses_no_row_and_repeats_none(broker, options):
    """The numbers have no time and are alike, so only packets can show which came before."""
    values = [i % 3 for i in range(900)]
    with subscribed(f"{broker.uri}/t", **options) as reading:
        for start in (0, 300, 600):
            broker.publish([("t", str(value)) for value in values[start : start + 300]])
            while sum(map(len, reading.batches)) < start + 100:
                reading.step(50)
            broker.restart()
        broker.publish([("t", END)])
        got = reading.to_end()
    assert got.value == values
    assert "A broker keeps the messages" in texts(reading.control)["connection_gap"]


def test_what_a_forgetful_broker_loses_is_counted(tmp_path, monkeypatch):
    records = [("t", json.dumps({"seq": i, "value": i})) for i in range(30)]
    with Broker(tmp_path, is_persistent=False) as broker, subscribed(f"{broker.uri}/t") as reading:
        broker.publish(records[:10])
        reading.take(10)
        with monkeypatch.context() as patch:  # so that it stays away
            patch.setattr(line, "_FIRST_DELAY", 1e9)
            patch.setattr(reading.intake.feeds[0].source._line, "_longest_delay", 1e9)
            reading.intake.feeds[0].source._line._failures = 1
            broker.restart()
            broker.publish(records[10:17])
        reading.until(lambda: "connected again" in str(reading.notes))
        broker.publish([*records[17:], ("t", END)])
        got = reading.to_end()
    assert (len(got.value), got.lost) == (23, 7)
    assert "forgotten the session" in texts(reading.control)["connection_gap"]


def test_a_named_session_keeps_what_a_run_has_not_read(broker):
    with subscribed(f"{broker.uri}/t?client_id=desk") as reading:
        broker.publish(numbers(0, 100))
        while (count := sum(map(len, reading.batches))) < 30:
            reading.step(30 - count)
        position = reading.intake.position()
    broker.publish([*numbers(100, 120), ("t", END)])
    got = read(f"{broker.uri}/t?client_id=desk", "value", position=position)
    assert got.value == list(range(30, 120))


def test_a_burst_whose_acknowledgements_were_lost_in_a_crash_counts_once(broker, monkeypatch):
    uri = f"{broker.uri}/t?client_id=desk"
    with subscribed(uri) as reading:
        subscriber = reading.intake.feeds[0].source._subscriber
        monkeypatch.setattr(subscriber, "acknowledge", lambda *_: None)
        broker.publish([("t", str(i % 3)) for i in range(800)])
        eventually(lambda: len(subscriber.inbox) == 800)
        reading.take(800)
        reading.step()
        position = reading.intake.position()
    broker.publish([("t", "7"), ("t", END)])
    assert read(uri, "value", position=position).value == [7]


def test_a_run_leaves_no_session_behind(broker):
    with subscribed(f"{broker.uri}/t"):
        pass
    eventually(lambda: "disconnected" in broker.log)
    broker.stop()
    assert b"driftline" not in (broker._config.parent / "mosquitto.db").read_bytes()


def test_what_a_publisher_sends_again_counts_once(broker):
    records = [("t", json.dumps({"time": 1.7e9 + i, "value": i})) for i in range(40)]
    with subscribed(f"{broker.uri}/t") as reading:
        broker.publish(records[:30])
        reading.take(30)
        broker.restart()
        broker.publish([*records[27:35], *records[32:], ("t", END)])
        assert reading.to_end().value == list(range(40))


def test_honest_twins_are_kept(broker):
    with subscribed(f"{broker.uri}/t") as reading:
        broker.publish([("t", '{"time":1.7e9,"value":1}')] * 3 + [("t", END)])
        assert reading.to_end().value == [1, 1, 1]


@pytest.mark.parametrize("qos", [1, 2])
def test_a_sink_loses_no_row_when_the_broker_restarts(broker, qos):
    heard = broker.listen("t")
    with subscribed(f"{broker.uri}/t", time_unit="s") as reading:
        sink = opened(f"{broker.uri}/t?qos={qos}&seq=true&end=true")
        for start in (0, 400, 800):
            sink.write(rows(start, start + 400))
            broker.restart()
        sink.close(True)
        got = reading.to_end()
    assert (got.value, got.lost) == (list(range(1200)), 0)
    eventually(lambda: any(b"driftline" in message.payload for message in heard))
    assert {json.loads(one.payload).get("value") for one in heard} == {*range(1200), None}
    assert (sink.written, sink.dropped) == (1200, 0)
    assert "connection_gap" in texts(sink.control)


@pytest.mark.parametrize("qos", [0, 1])
def test_a_sink_has_a_topic_for_each_key(broker, qos):
    heard = broker.listen("out/#")
    sink = opened(f"{broker.uri}/out/{{key}}?qos={qos}&retain=true&end=true")
    sink.write(Batch({"key": Labels.of(["a/b", "c+#"]), "value": np.array([1.0, 2.0])}))
    sink.close(True)
    eventually(lambda: len(heard) == 4)
    assert [message.topic for message in heard[:2]] == ["out/a/b", "out/c%2B%23"]
    later = broker.listen("out/a/b")
    eventually(lambda: later)
    assert json.loads(later[0].payload) == {"key": "a/b", "value": 1.0}


def test_no_checkpoint_passes_a_row_that_the_broker_lacks(broker):
    heard = broker.listen("t")
    sink = opened(f"{broker.uri}/t", is_live=True, queue=20)
    sink.write(rows(0, 10))
    eventually(lambda: len(heard) == 10 and sink.settle() and sink.commit() == [("t", 10)])
    broker.stop()
    sink.write(rows(10, 20))
    assert sink.settle()
    assert len(sink.commit()["owed"]) == 10
    sink.control.stop()
    sink.write(rows(20, 50))
    sink.finish(False)
    assert sink.settle()
    position = json.loads(json.dumps(sink.commit()))
    sink.close(False)
    assert (sink.written, sink.dropped) == (10, 40)
    assert "Up to 40" in texts(sink.control)["undelivered"]

    broker.start()
    sink = opened(f"{broker.uri}/t", position, is_live=True)
    sink.write(rows(50, 60))
    sink.close(True)
    eventually(lambda: b"59" in heard[-1].payload)
    values = [json.loads(message.payload)["value"] for message in heard]
    assert list(dict.fromkeys(values)) == list(range(60))


def test_rows_of_a_file_that_a_stop_leaves_forbid_a_checkpoint(broker):
    sink = opened(f"{broker.uri}/t")
    broker.process.send_signal(signal.SIGSTOP)
    sink.write(rows(0, 5))
    sink.control.stop()
    sink.finish(False)
    assert not sink.settle()
    assert (sink.written, sink.dropped) == (0, 5)


def test_a_sink_that_may_drop_counts_what_it_drops(broker):
    sink = opened(f"{broker.uri}/t?when_slow=drop&queue=10")
    broker.stop()
    sink.write(rows(0, 25))
    broker.start()
    eventually(lambda: not sink._sender._line.owed)
    sink.close(True)
    assert (sink.written, sink.dropped) == (10, 15)
    assert "10 of its rows" in texts(sink.control)["nobody_listened"]


def test_credentials_and_permissions(tmp_path, monkeypatch):
    secret = "s3cr:t/@?#%41"
    command = [program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "driftline", secret]
    subprocess.run(command, check=True)
    (tmp_path / "acl").write_text("user driftline\ntopic readwrite driftline/#\n")
    monkeypatch.setenv("WHO", "driftline"), monkeypatch.setenv("WORD", secret)
    with Broker(tmp_path, f"password_file {tmp_path}/users", f"acl_file {tmp_path}/acl") as broker:
        host = broker.uri.removeprefix("mqtt://")
        with pytest.raises(DataError, match=r"driftline:\*\*\*@.*Check the username"):
            read(f"mqtt://driftline:wrong@{host}/t", "value")
        with subscribed(f"mqtt://${{WHO}}:${{WORD}}@{host}/driftline/a") as reading:
            login = {"username": "driftline", "password": "${WORD}"}
            sink = opened(f"{broker.uri}/driftline/a?end=true", **login)
            sink.write(rows(0, 2))
            sink.close(True)
            assert reading.to_end().key == ["driftline/a"] * 2
        sink = opened(f"{broker.uri}/forbidden", **login)
        sink.write(rows(0, 2))
        with pytest.raises(DataError, match="refused a message to 'forbidden': not authorized"):
            sink.close(True)
        assert (sink.written, sink.dropped) == (0, 2)


@pytest.mark.filterwarnings("ignore:Exception ignored in.*SSLSocket")  # paho leaves it unclosed
def test_certificates_are_checked_both_ways(tmp_path):
    own, client = certificate(tmp_path), certificate(tmp_path, "client")
    lines = f"certfile {own.cert}", f"keyfile {own.key}", f"cafile {client.cert}"
    with Broker(tmp_path, *lines, "require_certificate true", "allow_anonymous true") as broker:
        uri = broker.uri.replace("mqtt", "mqtts") + "/t"
        with pytest.raises(DataError, match="certificate is not trusted"):
            opened(uri)
        uri += f"?ca={own.cert}&cert={client.cert}&cert_key={client.key}"
        with subscribed(uri) as reading:
            sink = opened(uri, end=True)
            sink.write(rows(0, 300))
            sink.close(True)
            assert reading.to_end().value == list(range(300))


def test_a_broker_that_is_not_there_is_given_up(broker, monkeypatch):
    monkeypatch.setattr(line, "_ABSENT_SECONDS", 0.1)
    broker.stop()
    with pytest.raises(DataError, match="cannot connect to mqtt.*connection refused"):
        read(f"{broker.uri}/t", "value")


@pytest.mark.slow
def test_a_broker_that_falls_silent_is_noticed(broker):
    with subscribed(f"{broker.uri}/t?keepalive=1") as reading:
        broker.process.send_signal(signal.SIGSTOP)
        reading.until(lambda: "keep alive timeout" in str(reading.notes))
        broker.process.send_signal(signal.SIGCONT)
        broker.publish([("t", "1"), ("t", END)])
        assert reading.to_end().value == [1]


def test_a_broker_that_speaks_only_the_older_version(broker):
    def relay(near):
        with (
            near,
            socket.create_connection(("127.0.0.1", broker.port)) as far,
            contextlib.suppress(OSError),
        ):
            while data := (side := select.select([near, far], [], [])[0][0]).recv(2**16):
                if b"\x04MQTT\x05" in data:
                    return near.sendall(b"\x20\x02\x00\x01")
                (far if side is near else near).sendall(data)

    def accept():
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=relay, args=listener.accept()[:1], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        uri = f"mqtt://127.0.0.1:{listener.getsockname()[1]}/t"
        with subscribed(uri) as reading:
            sink = opened(uri, end=True)
            sink.write(rows(0, 50))
            sink.close(True)
            got = reading.to_end()
        listener.shutdown(socket.SHUT_RDWR)
    assert (got.value, got.doubts) == (list(range(50)), [])


@pytest.mark.parametrize(
    ("rest", "problem"),
    [
        ("", "names no topic"),
        ("/a/#/b", "not a topic filter"),
        ("/a/+?topic=a/b", "overlap"),
        ("/t?qos=3", "qos cannot be"),
        ("/t?password=${NOT_SET_ANYWHERE}", "NOT_SET_ANYWHERE is not set"),
        ("/t?format=numpy", "format numpy"),
    ],
)
def test_wrong_options_are_refused_before_connecting(broker, rest, problem):
    with pytest.raises(OptionError, match=problem):
        read(broker.uri + rest, "value")
    assert "New connection" not in broker.log
