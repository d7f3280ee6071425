"""Opening and closing ZeroMQ sockets, with CURVE security where it is asked for."""

import ipaddress
import os
import socket as sockets
import struct
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import zmq
import zmq.auth
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from . import wires
from .errors import DataError, OptionError
from .options import Endpoint

_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_JOINED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_WATCHED = _REFUSED | _JOINED | zmq.EVENT_HANDSHAKE_SUCCEEDED
_WATCHED |= zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_HEARTBEAT_SECONDS = 30


def make_keys(name: Path) -> tuple[Path, Path]:
    """Write a public and a secret key file. Only the owner can read the second."""
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in paths:
        if path.exists():
            raise OptionError(f"{path} exists already; choose another name")
    name.parent.mkdir(parents=True, exist_ok=True)
    paths[1].touch(0o600, exist_ok=False)
    zmq.auth.create_certificates(name.parent, name.name)
    return paths


def exposure(options: Endpoint, binds: bool) -> str | None:
    """A warning, if anyone on the network could join this socket."""
    host = options.uri.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    if not binds or options.allow or not options.uri.startswith("tcp://"):
        return None
    try:
        if host in ("localhost", "lo", "lo0") or ipaddress.ip_address(host).is_loopback:
            return None
    except ValueError:
        pass
    return (
        f"{options.uri} lets anyone on the network connect. Bind to 127.0.0.1, or make keys with "
        "`driftline keys` and set secret_key and allow."
    )


class Link:
    """One socket, in a context of its own so that closing it can be waited for."""

    def __init__(
        self,
        options: Endpoint,
        kind: int,
        binds: bool,
        settings: dict[int, Any],
        tell: Callable[[str], None],
    ) -> None:
        self._uri, self._binds, self._tell = options.uri, binds, tell
        self.is_local = self._uri.startswith("ipc://")
        if self.is_local and not (zmq.has("ipc") and hasattr(sockets, "AF_UNIX")):
            raise OptionError(f"{self._uri}: this system has no ipc://. Use tcp://127.0.0.1:PORT")
        others = wires.threads()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.socket = self._context.socket(kind)
        self._threads = wires.threads() - others  # a context starts them with its first socket
        self.peers = self.departures = 0
        self._connections: set[int] = set()  # descriptors, of those yet to shake hands too
        self._authenticator: Any = None
        self._was_refused, self._dropped_at = False, 0.0
        self._monitor = self.socket.get_monitor_socket(_WATCHED)
        common: dict[int, Any] = {
            zmq.LINGER: 0,
            zmq.IPV6: "[" in self._uri,
            zmq.RECONNECT_IVL_MAX: 1000,
        }
        # A peer that vanishes without closing, as when its power fails, is found out by TCP.
        common |= {zmq.TCP_KEEPALIVE: 1, zmq.TCP_KEEPALIVE_IDLE: _HEARTBEAT_SECONDS}
        common |= {zmq.TCP_KEEPALIVE_INTVL: 5, zmq.SNDHWM: options.queue, zmq.RCVHWM: options.queue}
        try:
            for option, value in {**common, **settings}.items():
                self.socket.set(option, value)
            self._secure(options)
            if warning := exposure(options, binds):
                tell(warning)
            self._attach()
        except BaseException:
            self.close()
            raise

    @property
    def address(self) -> str:
        """The URI, with the port that the system chose if it was given as *."""
        return self.socket.get_string(zmq.LAST_ENDPOINT) if self._binds else self._uri

    def attend(self) -> None:
        """Keep track of peers. Call it when there is nothing to read, or nobody to write to."""
        while self._monitor.poll(0):
            message = recv_monitor_message(self._monitor)
            event = message["event"]
            if event & _JOINED:
                self._connections.add(message["value"])
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.peers, self._was_refused = self.peers + 1, False
            elif event == zmq.EVENT_DISCONNECTED:
                self._connections.discard(message["value"])
                self._dropped_at = time.monotonic()
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._dropped_at = 0.0
            elif not self._was_refused:
                self._was_refused = True
                self._tell(
                    f"{self._uri}: a handshake failed. Check both ends' socket types and keys."
                )
            if self.peers > len(self._connections):  # events do not say who has shaken hands
                self.peers, self.departures = len(self._connections), self.departures + 1
        # After a protocol error, such as an oversized message, ZeroMQ gives up on the peer.
        if not self._binds and self._dropped_at and time.monotonic() > self._dropped_at + 1:
            self._dropped_at = 0.0
            if not self._was_refused:
                self._tell(
                    f"{self._uri}: dropped the peer. Its socket type does not fit this end's, "
                    "or its message was malformed or far too long"
                )
            self.socket.disconnect(self._uri)
            self._attach()

    def ready(self) -> int:
        """How many peers keep up, so that their connections have room."""
        return max(self.peers - wires.count_full(self._connections), 0)

    def unsent(self) -> list[int]:
        """For each connection, the bytes that have left ZeroMQ and wait in the operating system."""
        return [wires.unsent(descriptor, self.is_local) for descriptor in self._connections]

    def is_idle(self) -> bool:
        """Whether ZeroMQ has passed on all that the connections have room for."""
        return wires.are_asleep(self._threads)

    def is_drained(self) -> bool:
        """Whether every message is known to have left. Asking takes a millisecond."""
        if not wires.ARE_VISIBLE:
            return False
        for _ in range(2):  # a thread may also sleep for an instant on a lock
            time.sleep(0.0005)
            if any(self.unsent()) or not self.is_idle() or any(self.unsent()):
                return False
        return True

    def close(self, patience: Callable[[], bool] = lambda: False) -> bool:
        """Close, sending what is queued for as long as `patience` lasts. Says whether all went."""
        if self.socket.closed:
            return True
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(linger=-1 if patience() else 0)
        if self._authenticator:
            self._authenticator.stop()
        closing = threading.Thread(target=self._context.term, daemon=True)
        closing.start()
        closing.join(0.2)
        while closing.is_alive() and patience():
            closing.join(0.02)
        return not closing.is_alive()

    def _attach(self) -> None:
        try:
            if self._binds:
                self._refuse_taken_path()
                self.socket.bind(self._uri.replace("//localhost:", "//127.0.0.1:"))
            else:
                self.socket.connect(self._uri)
        except zmq.ZMQError as error:
            action, reason = "bind" if self._binds else "connect to", zmq.strerror(error.errno or 0)
            if error.errno == zmq.EADDRINUSE:
                reason += ". One end binds and the other connects: see the option bind"
            raise DataError(f"cannot {action} {self._uri}: {reason}") from None

    def _refuse_taken_path(self) -> None:
        """Refuse an ipc:// path that is in use.

        ZeroMQ would delete whatever is at an ipc:// path, be it a file or a live socket.
        """
        path = Path(self._uri.removeprefix("ipc://"))
        if self.is_local and os.path.exists(path):
            with sockets.socket(sockets.AF_UNIX) as probe:
                if not path.is_socket() or probe.connect_ex(str(path)) == 0:
                    raise zmq.ZMQError(zmq.EADDRINUSE)

    def _secure(self, options: Endpoint) -> None:
        """The end that is given `server_key` is the client, whichever of them binds."""
        if options.allow and (options.server_key or not options.secret_key):
            raise OptionError(
                "allow is for the server's end, which has secret_key and no server_key"
            )
        if options.secret_key or options.server_key:
            public, secret = (
                _key_pair(options.secret_key) if options.secret_key else zmq.curve_keypair()
            )
            if secret is None:
                raise OptionError(
                    f"{options.secret_key} is a public key: give the .key_secret file"
                )
            self.socket.curve_publickey, self.socket.curve_secretkey = public, secret
            if options.server_key:
                self.socket.curve_serverkey = _key_pair(options.server_key)[0]
            else:
                self.socket.curve_server = True
        if options.allow:
            from zmq.auth.thread import ThreadAuthenticator

            folder = Path(options.allow)
            files = sorted(folder.glob("*.key")) if folder.is_dir() else [folder]
            if not files:
                raise OptionError(f"allow: {folder} holds no .key file")
            guests = _GuestList({_key_pair(str(file))[0] for file in files})
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=guests)


class _GuestList:
    def __init__(self, keys: set[bytes]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


def _key_pair(path: str) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
        if all(len(z85.decode(key)) == 32 for key in (public, secret or public)):
            return public, secret
    except (OSError, ValueError, KeyError, struct.error):
        pass
    raise OptionError(f"{path} is not a readable key file; make one with `driftline keys NAME`")
