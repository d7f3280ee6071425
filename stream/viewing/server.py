"""The live view's read-only HTTP server."""

import contextlib
import errno
import ipaddress
import re
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any
from urllib.parse import parse_qs

from ..errors import ConfigError, RunError
from .access import Token, is_welcome
from .live import Busy, Live, Unknown

_ADDRESS = re.compile(r"(?:(?:\[(?P<six>[^\]]+)\]|(?P<host>[^:/\s]+)):)?(?P<port>[0-9]{1,5})")
_MOST_CONNECTIONS = 64
_TEXT, _HTML, _JSON = "text/plain; charset=utf-8", "text/html; charset=utf-8", "application/json"


def address(text: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(text)
    if not match or int(match["port"]) > 65535:
        raise ConfigError("--serve", f"give PORT or HOST:PORT, as in 8050, not {text!r}")
    return match["six"] or match["host"] or "127.0.0.1", int(match["port"])


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads, block_on_close = True, False
    allow_reuse_address = sys.platform != "win32"  # there, it would share a port that is in use
    request_queue_size = _MOST_CONNECTIONS

    def __init__(self, host: str, port: int, live: Live, tell: Callable[[str], None]) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.host, self.live, self.tell = host, live, tell
        self.is_loopback = ipaddress.ip_address(str(self.server_address[0])).is_loopback
        self.token = Token(self.is_loopback, self.server_address[1])
        self._places = threading.Semaphore(_MOST_CONNECTIONS)
        self._has_complained = False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        error = sys.exception()
        if not isinstance(error, OSError) and not self._has_complained:  # a browser may just leave
            self._has_complained = True
            self.tell(f"the live view could not answer, and the run goes on: {error!r}")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        server, live = self.server, self.server.live
        asked = {name: values[0] for name, values in parse_qs(query).items()}
        routes: dict[str, tuple[str, Callable[[], bytes]]] = {
            "/": (_HTML, live.index),
            "/healthz": (_TEXT, live.health),
            "/metrics": ("text/plain; version=0.0.4; charset=utf-8", live.metrics),
            "/report.json": (_JSON, lambda: live.report(asked.get("key"))),
            "/_status": (_JSON, live.status),
            "/_pose": (_JSON, lambda: live.pose(asked.get("key", ""), asked.get("node", ""))),
            "/_view": (_JSON, lambda: live.view(asked.get("key"), asked.get("page", ""))),
        }
        if not is_welcome(self.headers.get("Host", ""), path, server.host, server.is_loopback):
            self._refuse(HTTPStatus.FORBIDDEN, "ask by address, or by the name given to --serve")
        elif not server.token.admits(path, asked.get("token", ""), self.headers):
            how = "open the address that the run printed, or send `Authorization: Bearer TOKEN`"
            self._refuse(HTTPStatus.UNAUTHORIZED, f"this needs its token: {how}")
        elif path not in routes:
            self._refuse(HTTPStatus.NOT_FOUND, "there is /, /metrics, /healthz and /report.json")
        else:
            self._answer(path, *routes[path])

    do_HEAD = do_GET

    def do_POST(self) -> None:
        self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "the live view is read-only")

    do_PUT = do_PATCH = do_DELETE = do_POST

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing."""

    def _answer(self, path: str, kind: str, compose: Callable[[], bytes]) -> None:
        try:
            body = compose()
        except Busy as reason:
            if path.startswith("/_"):  # the page will ask again, and a browser logs any error
                self._send(HTTPStatus.OK, _JSON, b'{"busy": true}')
            else:
                self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, str(reason))
        except Unknown as reason:
            self._refuse(HTTPStatus.NOT_FOUND, str(reason))
        except Exception:
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, "see the run's messages")
            raise
        else:
            self._send(HTTPStatus.OK, kind, body)

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, _TEXT, f"{reason}\n".encode())

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if status == HTTPStatus.UNAUTHORIZED:
            self.send_header("WWW-Authenticate", "Bearer")
        elif status == HTTPStatus.OK and kind == _HTML and (token := self.server.token).text:
            self.send_header("Set-Cookie", f"{token.cookie}; HttpOnly; SameSite=Strict")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


@contextlib.contextmanager
def serving(host: str, port: int, live: Live, tell: Callable[[str], None]) -> Iterator[str]:
    """Serve from other threads, and give the URL."""
    shown = f"[{host}]" if ":" in host else host
    try:
        server = _Server(host, port, live, tell)
    except (OSError, TypeError) as error:  # the latter for a name that cannot be encoded
        problem = getattr(error, "strerror", None) or str(error)
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            problem = "the port is in use. Choose another, or give 0 for any that is free"
        raise RunError(f"--serve: cannot listen on {shown}:{port}: {problem}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
        try:
            token, url = server.token, f"http://{shown}:{server.server_address[1]}/"
            if token.is_made_up:  # one that the user chose stays out of logs
                url += f"?token={token.text}"
                tell(
                    "the view needs the token in this address; DRIFTLINE_TOKEN chooses a fixed one"
                )
            elif not (server.is_loopback or token.text):
                tell(f"warning: anyone who can reach {shown} can see this data, with no token")
            tell(f"live view at {url}")
            yield url
        finally:
            server.shutdown()
