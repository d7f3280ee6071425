"""Whole runs on a WebSocket and on MQTT: secrets, checkpoints, recordings and the live view."""

import base64
import importlib.util
import json
import subprocess
import threading
import urllib.request
from pathlib import Path

import polars as pl
import pytest

from support.commands import SMOOTH, await_line, driftline, report, started
from support.feeds import END, Broker, eventually, exchange, saying, trades

COLUMNS = ["--column", "time=data.T", "--column", "price=data.p", "--column", "key=data.s"]
SECRETS = {"IN_URL": "u/r+l&secret=1", "IN_HEADER": "header-secret", "IN_MESSAGE": 'say "secret"\\'}
LITERALS = "written-token", "written-word", "written-key", "0123456789abcdef" * 2


@pytest.fixture
def config(file):
    return file(SMOOTH, "smooth.toml")


def all_that_was_written():
    for path in Path().rglob("*.*"):
        if path.suffix == ".parquet":
            yield pl.read_parquet(path).write_csv()
        yield path.read_bytes().decode(errors="replace")


def test_secrets_reach_the_server_and_nothing_else(config, monkeypatch):
    for name, value in SECRETS.items():
        monkeypatch.setenv(name, value)
    logins = []

    def echo(connection, number):
        logins.append(json.loads(login := connection.recv()))
        said = [connection.request.path, login, *connection.request.headers.values()]
        said += logins[-1].values()
        for words in said:  # as a greeting, an error, a key, a bad price, a field and a torn record
            connection.send(json.dumps({"welcome": words}))
            connection.send(json.dumps({"error": words}))
            connection.send(json.dumps({"time": 1.7e9, "symbol": words, "price": 1.5, words: 1}))
            connection.send(json.dumps({"time": 1.7e9, "symbol": "A", "price": "x" * 30 + words}))
            connection.send("{" + words)
        connection.send(END) if number % 2 else connection.close(1011, SECRETS["IN_HEADER"])

    with exchange(echo) as server:
        uri = server.uri.replace("//", f"//me:{LITERALS[1]}@")
        uri += f"/{LITERALS[3]}?token={LITERALS[0]}&x=${{IN_URL}}"
        settings = ["--set", "source.headers.X-Desk=${IN_HEADER}", "--set"]
        settings += [f'source.subscribe={{"login":"${{IN_MESSAGE}}","apiKey":"{LITERALS[2]}"}}']
        files = ["--record", "tape", "--checkpoint", "saved", "--rejects", "bad.csv"]
        files += ["--output", "out.csv", "--report", "r.json", "--report", "r.html"]
        results = [
            driftline("run", config, "--source", uri, *settings, *files),
            driftline("inspect", uri, *settings),
            driftline("check", config, "--source", uri, *settings),
            driftline("run", config, "--source", uri, "--engine", "spark", status=2),
            driftline("run", config, "--source", uri.replace("ws:", "http:"), status=2),
            driftline("run", config, "--source", "ws://me:written-word/x@127.0.0.1", status=2),
        ]
    request, basic = server.requests[0], base64.b64encode(b"me:written-word").decode()
    assert request.path.endswith(f"{LITERALS[3]}?token=written-token&x=u%2Fr%2Bl%26secret%3D1")
    assert request.headers["X-Desk"] == SECRETS["IN_HEADER"]
    assert request.headers["Authorization"] == f"Basic {basic}"
    assert logins[0] == {"login": SECRETS["IN_MESSAGE"], "apiKey": LITERALS[2]}
    assert report("r.json")["rows"]["rejected"] > 10
    assert "cannot replay" in results[3].err
    for text in [*(one.out + one.err for one in results), *all_that_was_written()]:
        for part in ("written-", "-secret", "secret%3D", "&secret", "secret\\", LITERALS[3], basic):
            assert part not in text


def test_a_short_secret_changes_no_number(config, monkeypatch):
    monkeypatch.setenv("PIN", "12345678")
    messages = ['{"price":12345678.5}', "{12345678", END]
    with exchange(saying(messages)) as server:
        source = ["--source", server.uri + "?pin=${PIN}"]
        driftline("run", config, *source, "--output", "out.csv", "--rejects", "bad.csv")
    assert "12345678.5" in Path("out.csv").read_text()
    assert "{${PIN}" in Path("bad.csv").read_text()


def test_check_finds_what_is_wrong_without_connecting(config, monkeypatch):
    def check(*arguments, status=0):
        return driftline("check", config, *arguments, status=status).err

    assert "NOT_SET is not set" in check("--source", "wss://feed.invalid?x=${NOT_SET}")
    assert "not encrypted" in check("--source", "mqtt://me:word@broker.invalid/t")
    assert "no.pem" in check("--source", "wss://feed.invalid?ca=no.pem", status=2)
    assert "one topic" in check("--output", "mqtt://broker.invalid/a/#", status=2)
    assert "cannot be written" in check("--output", "ws://feed.invalid", status=2)
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    assert "the extra `feeds`" in check("--source", "ws://feed.invalid", status=2)


def test_a_limit_a_resume_and_a_recording_give_the_file_s_outputs(config, file):
    messages = trades(200)
    driftline(
        "run",
        config,
        "--source",
        file("\n".join(messages), "t.jsonl"),
        *COLUMNS,
        "--output",
        "file.csv",
    )

    def handle(connection, number):
        for message in [*messages[110:], END] if number else messages:
            connection.send(message)

    with exchange(handle) as server:
        run = ["run", config, "--source", server.uri, *COLUMNS, "--output", "live.csv"]
        run += ["--checkpoint", "saved", "--record", "tape"]
        driftline(*run, "--limit", 120)
        assert "the run was stopped" in driftline(*run).err
    driftline("run", config, "--source", "tape", "--output", "tape.csv")
    assert Path("live.csv").read_text() == Path("file.csv").read_text()
    assert Path("tape.csv").read_text() == Path("file.csv").read_text()


@pytest.mark.slow
def test_the_live_view_hides_secrets_and_ctrl_c_ends_a_run(config):
    with exchange(saying(trades(40), [])) as server:
        source = ["--source", server.uri + "?token=written-token", *COLUMNS]
        with started("run", config, *source, "--serve", 0, "--report", "r.json") as run:
            url = next(word for word in await_line(run, "http://").split() if "://" in word)
            await_line(run, "doubt: The connection")
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            pages = [opener.open(url.rstrip("/") + path).read() for path in ("/", "/metrics")]
            run.send_signal(2)
            assert run.wait() == 0
    assert not any(b"written-token" in page for page in pages)
    assert report("r.json")["rows"]["read"] == 40


def test_replay_through_a_broker_gives_the_file_s_outputs_and_alerts(file, tmp_path):
    alarm = '[nodes.jump]\nkernel = "cusum"\ninput = "price"\n'
    config = file(SMOOTH + alarm, "alarm.toml")
    file(
        "time,symbol,price\n"
        + "".join(f"{1.7e9 + i},A,{i % 7 + 50 * (i > 600)}\n" for i in range(700))
    )
    driftline("run", config, "--source", "data.csv", "--output", "file.csv", "--alerts", "a.jsonl")
    with Broker(tmp_path) as broker:
        alerts = broker.listen("alerts")
        source = ["--source", f"{broker.uri}/ticks/%23?client_id=desk"]
        with_session = broker.client("desk")  # so that the broker keeps what is sent before the run
        subscribed = threading.Event()
        with_session.on_subscribe = lambda *_: subscribed.set()
        with_session.subscribe("ticks/#", 1)
        assert subscribed.wait(60)
        with_session.disconnect()
        eventually(lambda: "desk disconnected" in broker.log)
        sent = driftline("replay", "data.csv", "--to", f"{broker.uri}/ticks/{{key}}?rows=16")
        assert "sent 700 rows" in sent.err
        driftline(
            "run", config, *source, "--output", "live.csv", "--alerts", f"{broker.uri}/alerts"
        )
        expected = list(map(json.loads, Path("a.jsonl").read_text().splitlines()))
        eventually(lambda: len(alerts) == len(expected) > 0)
    assert [json.loads(alert.payload) for alert in alerts] == expected
    assert Path("live.csv").read_text() == Path("file.csv").read_text()


@pytest.mark.slow
def test_a_killed_run_that_records_loses_no_message(config, tmp_path):
    def send(start, stop):
        broker.publish([("t", json.dumps({"price": i % 5})) for i in range(start, stop)])

    with Broker(tmp_path) as broker:
        run = ["run", config, "--source", f"{broker.uri}/t", "--output", "live.csv"]
        run += ["--checkpoint", "saved", "--record", "tape", "--report", "r.json"]
        for start in (0, 1000):
            with started(*run, stdout=subprocess.DEVNULL) as process:
                await_line(process, "reading from")
                send(start, start + 800)
                eventually(lambda: Path("live.csv").read_text().count("\n") > start + 1)  # noqa: B023
            send(start + 800, start + 1000)
        broker.publish([("t", END)])
        driftline(*run)
    assert pl.read_parquet("tape/*.parquet")["price"].to_list() == [i % 5 for i in range(2000)]
    assert report("r.json")["rows"]["read"] == pl.read_csv("live.csv").height == 2000
