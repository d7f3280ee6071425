"""A WebSocket client.

It drives the library's protocol layer by hand. The ready-made clients discard what has arrived
but is unread when a write fails, as a pong does once the server has gone.
"""

import contextlib
import http.client
import logging
import re
import socket
import time

from websockets.client import ClientProtocol
from websockets.exceptions import InvalidMessage, InvalidStatus, PayloadTooBig
from websockets.extensions.permessage_deflate import ClientPerMessageDeflateFactory
from websockets.frames import CloseCode, Frame, Opcode
from websockets.protocol import State
from websockets.uri import WebSocketURI

from .line import CONNECT_SECONDS, TICK_SECONDS, Dropped, Line, Message, Refused
from .settings import WebSocketSettings

_READ_BYTES = 2**16
_HOPELESS = 4  # times the limit on a message, beyond which it is not even received
_SPACING_SECONDS = 0.25  # between subscribe messages: a login takes time, and rates are limited
_PASSING = (408, 418, 425, 429)  # refusals that do not last, as those from 500 up do not
_ADVICE = {
    401: "Check the credentials",
    403: "Check the credentials, and that this machine may connect",
    404: "Check the path",
}
_SILENT = logging.Logger("driftline.websocket", logging.CRITICAL + 1)  # it would log headers


class WebSocketLine(Line):
    _settings: WebSocketSettings

    def _serve(self) -> None:
        settings = self._settings
        path, _, query = settings.resource.partition("?")
        host = settings.host.encode("idna").decode()
        self._protocol = ClientProtocol(
            WebSocketURI(bool(settings.tls), host, settings.port, path, query),
            extensions=[ClientPerMessageDeflateFactory()],
            max_size=_HOPELESS * settings.most_bytes,
            logger=_SILENT,
        )
        self._fragments = bytearray()
        with contextlib.ExitStack() as stack:
            self._socket = stack.enter_context(self._dial(host))
            if settings.tls:
                secure = settings.tls.wrap_socket(self._socket, server_hostname=settings.host)
                self._socket = stack.enter_context(secure)
            self._shake_hands()
            self._opened()
            self._listen()

    def _dial(self, host: str) -> socket.socket:
        if self._settings.proxy is None:
            return socket.create_connection((host, self._settings.port), CONNECT_SECONDS)
        proxy, port, headers = self._settings.proxy
        tunnel = http.client.HTTPConnection(proxy, port, timeout=CONNECT_SECONDS)
        tunnel.set_tunnel(host, self._settings.port, headers)
        try:
            tunnel.connect()
        except (OSError, http.client.HTTPException) as error:
            tunnel.close()
            kind = Refused if re.search(r"failed: 40[137]", str(error)) else Dropped
            raise kind(f"the proxy {proxy}:{port} gave no connection: {error}") from None
        connection: socket.socket = tunnel.sock
        return connection

    def _shake_hands(self) -> None:
        protocol, deadline = self._protocol, time.monotonic() + CONNECT_SECONDS
        request = protocol.connect()
        for name, value in {"User-Agent": "driftline", **self._settings.headers}.items():
            if name in request.headers:
                del request.headers[name]
            request.headers[name] = value
        protocol.send_request(request)
        self._flush()
        while protocol.state is State.CONNECTING and protocol.handshake_exc is None:
            if time.monotonic() > deadline:
                raise TimeoutError
            if data := self._socket.recv(_READ_BYTES):
                protocol.receive_data(data)
            else:
                protocol.receive_eof()
        if (error := protocol.handshake_exc) is not None:
            raise _refusal(error)
        if protocol.state is State.CLOSED:
            raise Dropped("it hung up without an answer")

    def _listen(self) -> None:
        protocol, settings = self._protocol, self._settings
        unsent, send_at = list(settings.subscribe), 0.0
        pinged_at = alive_at = time.monotonic()
        while not self._is_closing.is_set():
            self._collect()
            if protocol.state is not State.OPEN or protocol.parser_exc:
                self._flush()
                raise self._closure()
            now = time.monotonic()
            if unsent and now >= send_at:
                protocol.send_text(unsent.pop(0))
                send_at = now + _SPACING_SECONDS
            if now >= pinged_at + settings.keepalive:
                protocol.send_ping(b"")
                if settings.ping:
                    protocol.send_text(settings.ping)
                pinged_at = now
            self._flush()
            if not self.inbox.await_room() or self._receive():  # no silence, if we did not listen
                alive_at = time.monotonic()
            elif now > alive_at + 2 * settings.keepalive + 2 * TICK_SECONDS:
                raise Dropped(f"nothing was heard for {now - alive_at:.3g} s, not even a pong")
        if protocol.state is State.OPEN:
            protocol.send_close(CloseCode.NORMAL_CLOSURE)
            self._flush()

    def _receive(self) -> bool:
        self._socket.settimeout(TICK_SECONDS)
        try:
            data = self._socket.recv(_READ_BYTES)
        except TimeoutError:
            return False
        except OSError:
            data = b""
        self._heard_at = time.time()
        if data:
            self._protocol.receive_data(data)
        else:
            self._protocol.receive_eof()
        return True

    def _collect(self) -> None:
        """Pass on the messages that are whole."""
        messages = []
        for frame in self._protocol.events_received():
            if not isinstance(frame, Frame) or frame.opcode > Opcode.BINARY:
                continue
            if frame.fin and not self._fragments:
                messages.append(Message(bytes(frame.data)))
                continue
            self._fragments += frame.data
            if frame.fin:
                messages.append(Message(bytes(self._fragments)))
                self._fragments.clear()
        if messages:
            self.inbox.put(*messages)

    def _flush(self) -> None:
        """Write what is due. A failure shows when reading, after all that has arrived."""
        if data := b"".join(self._protocol.data_to_send()):
            with contextlib.suppress(OSError):
                self._socket.settimeout(CONNECT_SECONDS)
                self._socket.sendall(data)

    def _closure(self) -> Dropped:
        close, error = self._protocol.close_rcvd, self._protocol.parser_exc
        if close is not None:
            code = 1000 if close.code == CloseCode.NO_STATUS_RCVD else int(close.code)
            said = f": {close.reason}" if close.reason else ""
            return Dropped(f"the server closed it with the code {code}{said}", code)
        if isinstance(error, PayloadTooBig):
            return Dropped("a message was far longer than source.max_record_bytes")
        if error is None or isinstance(error, EOFError):
            return Dropped("it broke off")
        return Dropped(f"the server broke the protocol: {error}")


def _refusal(error: Exception) -> Dropped:
    if isinstance(error, InvalidMessage) and isinstance(error.__cause__, EOFError):
        return Dropped("it hung up without an answer. If the port is one for TLS, use wss://")
    if not isinstance(error, InvalidStatus):
        return Refused(f"it does not answer as a WebSocket server does: {error}")
    status, headers = error.response.status_code, error.response.headers
    reason = f"the server answered HTTP {status} {error.response.reason_phrase}".rstrip()
    if status in _PASSING or status >= 500:
        asked = "".join(headers.get_all("Retry-After")[:1])
        return Dropped(reason, delay=min(float(asked), 3600) if asked.isdecimal() else 0)
    if places := headers.get_all("Location"):  # it is not followed, as the secrets would go along
        return Refused(f"{reason}, and points to {places[0].partition('?')[0]}. Give that address")
    return Refused(f"{reason}. {_ADVICE.get(status, 'Check that the address is a WebSocket')}")
