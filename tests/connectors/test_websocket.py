"""The WebSocket source, against a server on loopback."""

import contextlib
import json
import select
import socket
import threading
import time
from urllib.parse import urlsplit

import msgspec
import pytest
from websockets.server import ServerProtocol

from driftline.connectors.errors import DataError, OptionError
from driftline.connectors.feeds import line
from driftline.connectors.options import SourceOptions, parse
from support.feeds import END, NESTED, certificate, eventually, exchange, reset, saying, trades
from support.reading import Reading, read

CHATTER = [
    '{"event":"welcome","connection":"8f3a","version":2.1}',
    "Welcome to the feed",
    '{"result":null,"id":1}',
    '{"type":"heartbeat","time":"2023-11-14T22:13:20.123Z"}',
    "pong",
    '[17,"hb"]',
    "",
]


def tick(second, price=1.5, **more):
    return json.dumps({"time": 1_700_000_000 + second, "price": price, **more})


def doubt(got, kind):
    (text,) = (one["text"] for one in got.doubts if one["kind"] == kind)
    return text


def dropping(messages, cut, again):
    """Eleven connections, each of which starts with the last `again` messages of those before."""
    ends = [len(messages) * i // 11 for i in range(12)]

    def handle(connection, number):
        assert connection.recv() == '{"op":"subscribe"}'
        connection.send(json.dumps({"event": "subscribed", "connection": number}))
        for message in messages[max(ends[number] - again, 0) : ends[number + 1]]:
            connection.send(message)
        connection.send(END) if number == 10 else cut(connection)

    return handle


@pytest.mark.parametrize(
    ("cut", "again"), [(lambda one: one.close(), 0), (reset, 7)], ids=["closed", "reset"]
)
def test_ten_drops_lose_no_row_and_count_none_twice(file, cut, again):
    messages = trades(1100)
    with exchange(dropping(messages, cut, again)) as server:
        got = read(server.uri, "price", subscribe={"op": "subscribe"}, **NESTED)
    assert got.columns == read(file("\n".join(messages), "t.jsonl"), "price", **NESTED).columns
    assert not got.rejects
    assert "was down 10 times" in doubt(got, "connection_gap")
    assert got.kinds == ["connection_gap"] + ["sent_again"] * bool(again)
    assert not again or "70 rows again" in doubt(got, "sent_again")


@pytest.mark.parametrize(
    ("name", "options", "again"), [("binance_trades", NESTED, 300), ("coinbase_multi", {}, 3)]
)
def test_recorded_feeds_survive_ten_drops(data, name, options, again):
    path = data / "ticks" / f"{name}.jsonl"
    with exchange(dropping(path.read_text().splitlines(), reset, again)) as server:
        got = read(server.uri, "price", subscribe='{"op":"subscribe"}', **options)
    assert got.columns == read(path, "price", **options).columns
    assert not got.rejects


a, b, c, d = tick(1, 1.5), tick(1, 2.5), tick(2, 3.5), tick(3, 4.5)
one, two = '{"price":1.5}', '{"price":2.5}'


@pytest.mark.parametrize(
    ("connections", "prices"),
    [
        ([[a, a, a]], [1.5, 1.5, 1.5]),  # honest twins on an unbroken connection
        ([[a, a], [a, a, a, c]], [1.5, 1.5, 1.5, 3.5]),  # a third follows the two sent again
        ([[a], [b, a]], [1.5, 2.5, 1.5]),  # a twin after a new row with the same stamp
        ([[a, c], [d, c, a]], [1.5, 3.5, 4.5]),  # sent again newest first
        ([[c, d], [a, c, d]], [3.5, 4.5, 1.5]),  # from further back than the run goes
        ([[a, b], [b], [a, b, c]], [1.5, 2.5, 3.5]),
        ([[one, two], [two, '{"price":3.5}', one]], [1.5, 2.5, 3.5, 1.5]),
        ([[one, one, two], [two, one]], [1.5, 1.5, 2.5, 2.5, 1.5]),  # it often says the same
    ],
)
def test_repeats_are_told_from_honest_twins(connections, prices):
    with exchange(saying(*connections[:-1], [*connections[-1], END])) as server:
        assert read(server.uri, "price").price == prices


def test_rows_sent_again_after_a_resume_count_once():
    with exchange(saying([a, b], [a, b, c, END])) as server:
        with Reading(server.uri, "price", stop_at_close=True) as first:
            first.to_end()
            position = first.intake.position()
        got = read(server.uri, "price", position=position)
    assert got.price == [3.5]
    assert "the run was stopped" in doubt(got, "connection_gap")


@pytest.mark.parametrize("most", [1, 2**30])
def test_chatter_is_neither_fatal_nor_rejected(file, most):
    messages = trades(50)
    mixed = CHATTER * 30 + [text for trade in messages for text in (trade, *CHATTER)]
    with exchange(saying([*mixed, '{"data":{"p":', END])) as server:
        got = read(server.uri, "price", most, quiet_after=1e-3, **NESTED)
    assert got.columns == read(file("\n".join(messages), "t.jsonl"), "price", **NESTED).columns
    assert len(got.rejects) == 1
    assert "message 611: it is not JSON" in got.rejects[0]
    assert not got.doubts


def test_a_greeting_is_not_taken_for_the_only_column():
    greetings = ['{"event":"hello"}', '{"id":1}', "hello 2 you", '{"pong":17.5}']
    with exchange(saying([*greetings, '{"celsius":21.5}', '{"id":2}', END])) as server:
        got = read(server.uri, "value")
    assert (got.value, got.rejects) == ([21.5], [])


def test_heartbeats_that_use_sequence_numbers_are_not_lost_rows():
    beat = '{"type":"heartbeat","seq":2}'
    with exchange(saying([tick(1, seq=1), beat, tick(2, seq=3), tick(3, seq=6), END])) as server:
        assert read(server.uri, "price").lost == 2


@pytest.mark.parametrize("options", [{}, {"records": "data"}])
@pytest.mark.parametrize("first", [1, 2])
def test_each_entry_of_a_list_is_a_row(options, first):
    rows = [{"instId": "X", "px": f"{i}.5", "ts": str(1_700_000_000_000 + i)} for i in range(4)]
    lists = [json.dumps({"arg": {}, "data": some}) for some in (rows[:first], [], rows[first:])]
    with exchange(saying([*CHATTER, *lists, *CHATTER, END])) as server:
        got = read(server.uri, "price", **options)
    assert (got.price, got.key, got.rejects) == ([0.5, 1.5, 2.5, 3.5], ["X"] * 4, [])


def test_where_chooses_among_messages():
    messages = [tick(i, i + 0.5, type=kind) for i, kind in enumerate(["open", "match"] * 30)]
    with exchange(saying([*CHATTER[:3], *messages, *CHATTER, END])) as server:
        got = read(server.uri, "price", where="type == 'match'")
    assert (got.price, got.filtered) == ([i + 0.5 for i in range(1, 60, 2)], 30)


def test_text_binary_and_fragmented_messages():
    with exchange(saying([[a[:9], a[9:], ""], b.encode(), END])) as server:
        assert read(server.uri, "price").price == [1.5, 2.5]
    packed = [msgspec.msgpack.encode(one) for one in ({"hello": "you"}, {"price": 1.5}, {"hb": 1})]
    with exchange(saying([*packed, END])) as server:
        got = read(server.uri, "price")
    assert (got.price, got.rejects) == ([1.5], [])
    with exchange(saying([*CHATTER, "1.5,7", *CHATTER, "2.5,8", END])) as server:
        got = read(server.uri, "price", columns={"price": 1})
    assert (got.price, got.rejects) == ([1.5, 2.5], [])


def test_data_without_the_columns_is_an_error():
    with (
        exchange(saying([*CHATTER, *trades(30), *CHATTER])) as server,
        pytest.raises(OptionError, match=r"no column 'price'.*'data\.p'"),
    ):
        read(server.uri, "price", quiet_after=0.1)


def test_data_that_stops_having_the_columns_is_a_doubt():
    with exchange(saying([a, *trades(30), END])) as server:
        assert "30 messages" in doubt(read(server.uri, "price"), "other_messages")


def test_an_error_from_the_server_is_a_doubt():
    with exchange(saying(['{"error":null}', '{"error":"no such symbol"}', a, END])) as server:
        assert "no such symbol" in doubt(read(server.uri, "price"), "server_error")


def test_messages_that_are_too_long():
    long, hopeless = tick(1, pad="x" * 150), tick(1, pad="x" * 1000)
    with exchange(saying([a, long, hopeless], [c, END])) as server:
        got = read(server.uri, "price", max_record_bytes=100)
    assert (got.price, len(got.rejects)) == ([1.5, 3.5], 1)
    assert "max_record_bytes" in doubt(got, "connection_gap")


@pytest.mark.parametrize(
    ("query", "sent", "unit"),
    [
        ("?streams=a@trade/b@trade&time_unit=ms&x=%20", "?streams=a@trade/b@trade&x=%20", "ms"),
        (
            "?subscribe=trade:X&encoding=json&topic=t",
            "?subscribe=trade:X&encoding=json&topic=t",
            None,
        ),
        ("?format=json&flag", "?format=json&flag", None),
        ("?time_unit=x&label=y#time_unit=ms", "?time_unit=x&label=y", "ms"),
    ],
)
def test_the_query_is_shared_with_the_server(query, sent, unit):
    with exchange(saying([a, END])) as server:
        read(server.uri + query, "price")
        assert server.requests[0].path == "/feed" + sent
    assert parse(SourceOptions, {"uri": server.uri + query}).time_unit == unit


def test_several_subscriptions_and_pings():
    heard = []

    def handle(connection, _):
        heard.extend(connection.recv() for _ in range(2))
        connection.send(END)

    with exchange(handle) as server:
        read(server.uri + '?subscribe={"a":1}&subscribe=[2]', "price")
        read(server.uri, "price", ping={"op": "ping"}, keepalive=0.3)
    assert heard == ['{"a":1}', "[2]", '{"op":"ping"}', '{"op":"ping"}']


def test_a_connection_that_falls_silent_is_made_again():
    def serve():
        for messages in ([a], [c, END]):  # and it never answers a ping
            connections.append(connection := listener.accept()[0])
            protocol = ServerProtocol()
            protocol.receive_data(connection.recv(4096))
            protocol.send_response(protocol.accept(protocol.events_received()[0]))
            for message in messages:
                protocol.send_text(message.encode())
            connection.sendall(b"".join(protocol.data_to_send()))

    connections = []
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        got = read(f"ws://127.0.0.1:{listener.getsockname()[1]}", "price", keepalive=0.2)
    for connection in connections:
        connection.close()
    assert got.price == [1.5, 3.5]
    text = doubt(got, "connection_gap")
    assert "nothing was heard" in text
    assert float(text.split("for ")[1].split()[0]) >= 0.4  # the silence is part of the gap


def test_a_normal_close_ends_the_run_only_if_asked():
    def handle(connection, number):
        connection.send([a, c][number])
        connection.close([1001, 1000][number])

    with exchange(handle) as server:
        assert read(server.uri + "?stop_at_close=true", "price").price == [1.5, 3.5]


@pytest.mark.parametrize("status", [401, 403, 404, 200])
def test_a_refusal_is_an_error_at_once(status):
    tries = []

    def refuse(connection, request):
        tries.append(request)
        return connection.respond(status, "no")

    with (
        exchange(saying(), process_request=refuse) as server,
        pytest.raises(DataError, match=f"cannot connect to {server.uri}: .*HTTP {status}"),
    ):
        read(server.uri, "price")
    assert len(tries) == 1


def test_a_busy_server_is_tried_ever_more_slowly():
    times = []

    def refuse(connection, _):
        times.append(time.monotonic())
        return connection.respond(503, "busy") if len(times) < 4 else None

    with exchange(saying([a, END]), process_request=refuse) as server:
        got = read(server.uri, "price")
    assert (got.price, got.doubts) == ([1.5], [])
    assert times[3] - times[2] > 0.25
    assert got.notes.count("HTTP 503") == 1


def test_a_refusal_that_comes_later_and_lasts_ends_the_run(monkeypatch):
    monkeypatch.setattr(line, "_REFUSED_SECONDS", 0.1)

    def refuse(connection, _):
        return connection.respond(401, "expired") if server.requests else None

    with (
        exchange(saying([a], []), process_request=refuse) as server,
        Reading(server.uri, "price") as reading,
        pytest.raises(DataError, match="again.*401"),
    ):
        reading.to_end()
    assert reading.result().price == [1.5]
    assert "has not come back" in doubt(reading.result(), "connection_gap")


def test_a_login_that_is_turned_down_is_an_error():
    with (
        exchange(lambda connection, _: connection.close(1008, "bad key")) as server,
        pytest.raises(DataError, match="1008: bad key"),
    ):
        read(server.uri, "price")


def test_certificates_are_checked(tmp_path):
    own, other = certificate(tmp_path), certificate(tmp_path, "other", "DNS:other.invalid")
    with exchange(lambda connection, _: saying([a, END])(connection, 0), tls=own) as server:
        with pytest.raises(DataError, match="certificate is not trusted.*option ca"):
            read(server.uri, "price")
        assert read(f"{server.uri}?ca={own.cert}", "price").price == [1.5]
    with exchange(saying(), tls=other) as server, pytest.raises(DataError, match="mismatch"):
        read(server.uri, "price", ca=str(other.cert))


def test_the_proxy_that_the_environment_names_is_used(monkeypatch):
    def tunnel():
        with proxy.accept()[0] as near, socket.create_connection(("127.0.0.1", port)) as far:
            asked.append(near.recv(4096))
            near.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            with contextlib.suppress(OSError):
                while data := (side := select.select([near, far], [], [])[0][0]).recv(2**16):
                    (far if side is near else near).sendall(data)

    asked = []
    with exchange(saying([a, END])) as server, socket.create_server(("127.0.0.1", 0)) as proxy:
        port = urlsplit(server.uri).port
        threading.Thread(target=tunnel, daemon=True).start()
        monkeypatch.setenv("https_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "other.invalid")
        assert read("ws://feed.invalid:81/feed", "price").price == [1.5]
    assert asked[0].startswith(b"CONNECT feed.invalid:81 ")


def test_a_slow_reader_holds_little_and_loses_nothing(monkeypatch):
    """Though the server pings, and has gone by the time that the pong is written."""
    monkeypatch.setattr(line, "_INBOX_BYTES", 2**12)
    monkeypatch.setattr("driftline.connectors.feeds.websocket._READ_BYTES", 2**10)
    messages, is_done = trades(300), threading.Event()

    def handle(connection, number):
        for i, message in enumerate([END] if number else messages):
            connection.send(message)
            if i % 50 == 49:
                connection.ping()
        connection.close_socket()
        is_done.set()

    with (
        exchange(handle, compression=None) as server,
        Reading(server.uri, "price", keepalive=0.05, **NESTED) as reading,
    ):
        inbox = reading.intake.feeds[0].source._line.inbox
        eventually(lambda: inbox.has_been_full and is_done.is_set())
        assert len(inbox) < 40
        assert len(reading.to_end().price) == 300
