"""The URIs of WebSocket and MQTT: their parts, whose each parameter is, and what is secret."""

import re
from typing import NamedTuple, Self
from urllib.parse import unquote

from .errors import OptionError

WEBSOCKET, MQTT = ("ws://", "wss://"), ("mqtt://", "mqtts://")
VARIABLE = r"\$\{([A-Za-z_]\w*)\}"
"""A value that comes from the environment."""

# The options that bear on a WebSocket. In its query, any other name is the server's.
_OF_A_WEBSOCKET = (
    "separator|dtype|names|label|where|decimal|missing|records|time_unit|time_format|time_zone|"
    "rate|seq_modulus|quiet_after|stop_at_end|stop_at_close|max_record_bytes|max_columns|"
    r"keepalive|ca|cert|cert_key|columns\..+|headers\..+"
)
_PARTS = (
    r"(?s)(\w+)://(?:([^/?:]*?)(?::([^/?]*))?@)?"
    r"(\[[^\]/]+\]|[^/?:@\s]+)(?::(\d{1,5}|\$\{\w+\}))?([/?].*)?"
)
_SECRET_NAME = (
    r"(?:[\w.-]*(?:token|secret|password|passwd|passphrase|pwd|signature|credentials?|jwt|cookie|"
    r"auth|authorization|(?:api|access|app|auth|secret|listen|license|private)[_-]?key(?:[_-]?id)?)"
    r"|key|pass|sig|sign)"
)
_SECRETS = (  # each has the secret as its only group
    r"^\w+://[^/?:]*:([^/?]+)@",
    r"^(?!mqtt)\w+://([^/?:]+)@",
    r"^(?!mqtt)\w+://[^?]*/((?=[a-z]*\d)[a-z\d]{32,})(?=[/?]|$)",  # a key as a step of the path
    rf"[?&]{_SECRET_NAME}=([^&]+)",
    rf'"{_SECRET_NAME}"\s*:\s*"((?:[^"\\]|\\.)+)"',
)


class Masked(str):
    """Text with *** for its secrets, so that whatever prints or stores an option gives none away.

    `as_given` has the text itself.
    """

    given: str
    secrets: list[str]

    @classmethod
    def of(cls, text: str, is_secret: bool = False) -> Self:
        """Mask what looks like a password or a token, or all of a text that `is_secret`."""
        shown, secrets = text, []

        def hide(match: re.Match[str]) -> str:
            if re.fullmatch(rf"(?:\w+ )?{VARIABLE}", match[1]):
                return match[0]
            secrets.append(match[1])
            return (
                f"{match.string[match.start() : match.start(1)]}***"
                + match.string[match.end(1) : match.end()]
            )

        for pattern in (r"(?s)(.+)",) if is_secret else _SECRETS:
            shown = re.sub(pattern, hide, shown, flags=re.IGNORECASE)
        masked = cls(shown)
        masked.given, masked.secrets = text, secrets
        return masked


def as_given(text: str) -> str:
    return text.given if isinstance(text, Masked) else text


def is_secret_name(name: str) -> bool:
    return bool(re.fullmatch(_SECRET_NAME, name, re.IGNORECASE))


class Address(NamedTuple):
    scheme: str
    user: str
    password: str
    host: str
    port: str
    rest: str  # the path and the query

    @classmethod
    def of(cls, uri: str) -> Self:
        match = re.fullmatch(_PARTS, as_given(uri))
        if match is None or ((match[5] or "").isdigit() and not 0 < int(match[5]) < 2**16):
            raise OptionError(  # it is not quoted, since where its password ends is not known
                f"the URI is not {uri.partition(':')[0]}://[USER:PASSWORD@]HOST[:PORT]/PATH. "
                "A password with / or ? in it can come from the environment, as ${NAME}"
            )
        return cls(*match.groups(""))

    @property
    def is_secure(self) -> bool:
        return self.scheme in ("wss", "mqtts")


def split_websocket(uri: str) -> tuple[str, list[str]]:
    """The URI that is for the server, and the `name=value` pairs that are options.

    If there is a `#`, the options follow it. If not, they are picked out of the query.
    """
    address, mark, options = uri.partition("#")
    if mark:
        return address, options.split("&")
    address, _, query = uri.partition("?")
    ours, theirs = [], []
    for pair in filter(None, query.split("&")):
        name, _, value = map(unquote, pair.partition("="))
        is_message = name in ("subscribe", "ping") and (
            value.lstrip()[:1] in ("{", "[") or value.lower() == "ping"
        )
        if is_message or re.fullmatch(_OF_A_WEBSOCKET, name):
            ours.append(pair)
            continue
        theirs.append(pair)
        if name == "format" and value in ("json", "csv", "msgpack"):  # it means the same to both
            ours.append(pair)
    return address + ("?" + "&".join(theirs) if theirs else ""), ours
