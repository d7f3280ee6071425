"""From options to what a connection needs. No library of the extra is imported here."""

import importlib.util
import ipaddress
import os
import re
import ssl
from base64 import b64encode
from itertools import combinations, zip_longest
from urllib.parse import quote as percent_encode
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies, proxy_bypass

from .. import extras
from ..addresses import Address
from ..errors import OptionError, quote
from ..options import Endpoint, SinkOptions, SourceOptions, listed
from .secrets import Secrets, as_json, in_url

_PORTS = {"ws": 80, "wss": 443, "mqtt": 1883, "mqtts": 8883}
_LEFT_IN_A_URL = "%!$&'()*+,/:;=?@[]|"
_HEADER = re.compile(r"[\w!#$%&'*+.^`|~-]+: [ -~]*", re.ASCII)


class Settings:
    """A feed's options, checked. Whatever is wrong without connecting is an OptionError."""

    def __init__(self, options: Endpoint, library: str) -> None:
        if importlib.util.find_spec(library) is None:
            raise OptionError(f"it needs {extras.named('feeds')}")
        if options.format in ("numpy", "gnuradio", "parquet"):
            raise OptionError(f"its messages cannot be in the format {options.format}")
        self.name, self.keepalive, self.secrets = options.uri, options.keepalive, Secrets()
        self.address = address = Address.of(options.uri)
        self.secrets.add_masked(options.uri)
        self.host = self.secrets.expand(address.host, is_secret=False).strip("[]")
        port = self.secrets.expand(address.port, is_secret=False) or str(_PORTS[address.scheme])
        if not (port.isdecimal() and 0 < int(port) < 2**16):
            raise OptionError("its port is not a number from 1 to 65535")
        self.port = int(port)
        self.tls = _tls(options) if address.is_secure else None
        self.has_credentials = False

    @property
    def exposure(self) -> str | None:
        """A warning, if secrets would cross the network as plain text."""
        if self.tls or not self.has_credentials or _is_loopback(self.host):
            return None
        return f"{self.name} is not encrypted, so its secrets can be read on the way"


class WebSocketSettings(Settings):
    def __init__(self, options: SourceOptions) -> None:
        super().__init__(options, "websockets")
        expand, address = self.secrets.expand, self.address
        path, mark, query = address.rest.partition("?")
        resource = (expand(path) or "/") + mark + expand(query, in_url)
        self.resource = percent_encode(resource, _LEFT_IN_A_URL)
        self.headers = {name: expand(value) for name, value in options.headers.items()}
        for name, value in self.headers.items():
            if not _HEADER.fullmatch(f"{name}: {value}"):
                raise OptionError(f"the header {quote(name)} is not one line of ASCII")
        if address.user or address.password:
            user = expand(unquote(address.user), is_secret=not address.password)
            both = _basic(user, expand(unquote(address.password)))
            self.secrets.add(both)
            self.headers["Authorization"] = f"Basic {both}"
        messages = options.subscribe if isinstance(options.subscribe, list) else [options.subscribe]
        self.subscribe = [self._message(text) for text in messages if text]
        self.ping = self._message(options.ping)
        self.most_bytes = options.max_record_bytes
        self.has_credentials = bool(self.secrets)
        self.proxy = self._proxy()

    def _proxy(self) -> tuple[str, int, dict[str, str]] | None:
        """The host, port and headers of the proxy that the environment names for this server."""
        if _is_loopback(self.host) or proxy_bypass(self.host):
            return None
        proxies = getproxies()
        if not (named := proxies.get("https") or (None if self.tls else proxies.get("http"))):
            return None
        try:
            parts = urlsplit(named if "://" in named else f"http://{named}")
            host, port = parts.hostname if parts.scheme == "http" else None, parts.port or 80
        except ValueError:
            host = None
        if not host:
            raise OptionError(
                "https_proxy must be http://HOST:PORT, or no_proxy must name the server"
            )
        if parts.username is None:
            return host, port, {}
        login = _basic(unquote(parts.username), unquote(parts.password or ""))
        return host, port, {"Proxy-Authorization": f"Basic {login}"}

    def _message(self, text: object) -> bytes:
        assert isinstance(text, str)  # tables became JSON when the options were parsed
        is_json = text.lstrip()[:1] in ("{", "[")
        return self.secrets.expand(text, as_json if is_json else str).encode(errors="replace")


class MqttSettings(Settings):
    def __init__(self, options: SourceOptions | SinkOptions) -> None:
        super().__init__(options, "paho")
        expand, address = self.secrets.expand, self.address
        self.qos, self.client_id = options.qos, expand(options.client_id or "", is_secret=False)
        self.user = expand(options.username or unquote(address.user), is_secret=False)
        self.password = expand(options.password or unquote(address.password))
        self.has_credentials = bool(self.password)
        if self.password and not self.user:
            raise OptionError("it has a password, but no username")
        named = listed(options.topic) if isinstance(options, SourceOptions) else [options.topic]
        given = filter(None, [unquote(address.rest[1:]), *named])
        self.topics = list(dict.fromkeys(expand(topic, is_secret=False) for topic in given))
        if not self.topics:
            raise OptionError(f"it names no topic, as in {address.scheme}://HOST/sensors/imu")
        if not all(topic.isprintable() and len(topic) < 2**14 for topic in self.topics):
            raise OptionError("a topic is not one line of text")
        if isinstance(options, SourceOptions):
            _require_filters(self.topics)
        elif len(self.topics) > 1 or re.search("[+#]", self.topics[0]):
            raise OptionError("a sink takes one topic, with no + or #. {key} stands for the key")


def unshared(topic_filter: str) -> str:
    """A filter without the group of a shared subscription."""
    return re.sub(r"^\$share/[^/]+/|^\$queue/", "", topic_filter)


def _require_filters(filters: list[str]) -> None:
    for one in filters:
        if not re.fullmatch(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)", one):
            raise OptionError(
                f"{quote(one)} is not a topic filter: + stands for one whole level, and # for all "
                "that follow"
            )
    for one, other in combinations(filters, 2):
        if _overlap(unshared(one), unshared(other)):
            raise OptionError(
                f"the topics {quote(one)} and {quote(other)} overlap, so a message could come twice"
            )


def _overlap(one: str, other: str) -> bool:
    for levels in zip_longest(one.split("/"), other.split("/")):
        if "#" in levels:
            return True
        if None in levels or (levels[0] != levels[1] and "+" not in levels):
            return False
    return True


def _tls(options: Endpoint) -> ssl.SSLContext:
    ca, cert, key = (
        path and os.path.expanduser(path) for path in (options.ca, options.cert, options.cert_key)
    )
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError:
        raise OptionError(f"ca: {ca} is not a readable file of PEM certificates") from None
    if cert or key:
        try:
            context.load_cert_chain(cert or "", key, password="")
        except OSError:
            raise OptionError(
                "cert and cert_key must be a PEM certificate and its key, with no passphrase"
            ) from None
    return context


def _basic(user: str, password: str) -> str:
    return b64encode(f"{user}:{password}".encode()).decode()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
