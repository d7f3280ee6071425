"""A WebSocket server and an MQTT broker on loopback, with certificates and messages for them."""

import contextlib
import getpass
import json
import logging
import os
import shutil
import socket
import ssl
import struct
import subprocess
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
from paho.mqtt import client as paho
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

END = '{"driftline":"end"}'
NESTED = {"columns": {"time": "data.T", "price": "data.p", "key": "data.s"}}
_QUIET = logging.Logger("server", logging.CRITICAL + 1)


def trades(count, seed=0):
    """Nested JSON as exchanges send it. Stamps repeat, and prices are text."""
    random = np.random.default_rng(seed)
    times = 1_700_000_000_000 + np.cumsum(random.choice([0, 0, 3, 250], count))
    prices = 100 * np.exp(np.cumsum(random.normal(0, 1e-4, count)))
    return [
        json.dumps({"stream": "trade", "data": {"s": "AB"[i % 2], "t": i, "p": f"{p:.4f}", "T": t}})
        for i, (t, p) in enumerate(zip(times.tolist(), prices, strict=True))
    ]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never came about"
        time.sleep(0.005)


def program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def certificate(folder, name="server", host="IP:127.0.0.1"):
    """One that signs itself, and so is its own authority."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = [
        "req",
        "-x509",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:prime256v1",
        "-nodes",
        "-days",
        "2",
    ]
    command += ["-subj", f"/CN={name}", "-addext", f"subjectAltName={host}"]
    command += ["-out", cert, "-keyout", key]
    subprocess.run([program("openssl"), *command], check=True, capture_output=True)
    return SimpleNamespace(cert=cert, key=key)


@contextlib.contextmanager
def exchange(handle, tls=None, **options):
    """Calls `handle(connection, number)` for each client, and then waits for it to leave."""
    seen = SimpleNamespace(requests=[], failures=[])

    def handler(connection):
        seen.requests.append(connection.request)
        try:
            handle(connection, len(seen.requests) - 1)
            for _ in connection:
                pass
        except ConnectionClosed:
            pass
        except Exception as error:
            seen.failures.append(error)

    if tls:
        options["ssl"] = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        options["ssl"].load_cert_chain(tls.cert, tls.key)
    options = {"ping_interval": None, "close_timeout": 1, "logger": _QUIET, **options}
    with serve(handler, "127.0.0.1", 0, **options) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        seen.uri = f"{'wss' if tls else 'ws'}://127.0.0.1:{server.socket.getsockname()[1]}/feed"
        yield seen
    assert not seen.failures


def saying(*connections):
    """A handler that sends a list of messages on each connection, and closes all but the last."""

    def handle(connection, number):
        for message in connections[number] if number < len(connections) else ():
            connection.send(message)
        if number < len(connections) - 1:
            connection.close()

    return handle


def reset(connection):
    """Cut a connection with no farewell, once the peer's system has all that was sent."""
    assert connection.ping().wait(60)
    connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close_socket()


class Broker(contextlib.AbstractContextManager):
    """A mosquitto with these lines in its config."""

    def __init__(self, folder, *lines, is_persistent=True):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.uri, self._config = f"mqtt://127.0.0.1:{self.port}", folder / "mosquitto.conf"
        self._log, self._clients = folder / "mosquitto.log", []
        settings = [
            f"user {getpass.getuser()}",
            f"persistence {str(is_persistent).lower()}",
            f"persistence_location {folder}/",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            *(lines or ["allow_anonymous true", "max_queued_messages 100000"]),
        ]
        self._config.write_text("\n".join(settings) + "\n")
        self.start()

    def start(self):
        with self._log.open("w") as log:
            command = [program("mosquitto"), "-c", self._config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        eventually(lambda: " running" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def client(self, name="", credentials=None):
        """A client of paho's own, which connects again by itself. A named one keeps its session."""
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=not name)
        client.reconnect_delay_set(0.05, 0.2)
        if credentials:
            client.username_pw_set(*credentials)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        self._clients.append(client)
        eventually(client.is_connected)
        return client

    def publish(self, messages, qos=1, retain=False, credentials=None):
        """Send pairs of a topic and a payload, and wait until the broker has them."""
        client = self.client(credentials=credentials)
        for sent in [client.publish(*message, qos, retain) for message in messages]:
            sent.wait_for_publish(60)
        client.disconnect()

    def listen(self, topic):
        """A list that gains each message on a topic."""
        heard, subscribed = [], threading.Event()
        client = self.client(f"listener{len(self._clients)}")
        client.on_message = lambda _, __, message: heard.append(message)
        client.on_subscribe = lambda *_: subscribed.set()
        client.subscribe(topic, 1)
        assert subscribed.wait(60)
        return heard

    def __exit__(self, *_):
        for client in self._clients:
            client.disconnect()
        self.process.kill()
        self.process.wait()
