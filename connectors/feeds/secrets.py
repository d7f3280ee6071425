"""Values from the environment, and keeping them out of whatever a server says."""

import json
import os
import re
from collections.abc import Callable
from urllib.parse import quote, quote_plus, unquote

from ..addresses import VARIABLE, Masked, as_given
from ..errors import OptionError

_UNMISTAKABLE = 8  # characters; a shorter secret could be a piece of honest data
_SHORTEST = 3
_LIKE_A_NUMBER = re.compile(r"[-+.:,\deETZ ]*")


class Unset(OptionError):
    """An option names an environment variable that has no value."""


class Secrets:
    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # what stands for each spelling of a secret
        self._in_data: list[tuple[bytes, bytes]] = []
        self._literals = 0

    def __bool__(self) -> bool:
        return bool(self._names)

    def expand(self, text: str, escape: Callable[[str], str] = str, is_secret: bool = True) -> str:
        """An option as it is to be sent, with the escaped value of each ${NAME}."""

        def value_of(match: re.Match[str]) -> str:
            if not (value := os.environ.get(match[1], "").strip("\r\n")):
                raise Unset(f"the environment variable {match[1]} is not set")
            if not value.isprintable():
                raise OptionError(f"the environment variable {match[1]} is not one line of text")
            if is_secret:
                self.add(value, match[0])
            return escape(value)

        self.add_masked(text)
        return re.sub(VARIABLE, value_of, as_given(text))

    def add_masked(self, text: str) -> None:
        """Note the secrets that were written out in an option."""
        for secret in text.secrets if isinstance(text, Masked) else ():
            for part in (secret, unquote(secret), secret.rpartition(" ")[2]):  # as in "Bearer x"
                self.add(part)

    def add(self, secret: str, name: str | None = None) -> None:
        if len(secret) < _SHORTEST or secret in self._names:
            return
        if name is None:  # no two are alike, lest two keys become one
            self._literals += 1
            name = "***" if self._literals == 1 else f"***{self._literals}"
        in_json = as_json(secret)
        spellings = {secret, in_json, in_json.replace("/", "\\/"), as_json(in_json)}
        spellings |= {quote(secret), in_url(secret), quote_plus(secret), repr(secret)[1:-1]}
        self._names |= dict.fromkeys(spellings, name)
        self._names = dict(sorted(self._names.items(), key=lambda pair: -len(pair[0])))
        self._in_data = [
            (spelling.encode(), stand_in.encode())
            for spelling, stand_in in self._names.items()
            if len(spelling) >= _UNMISTAKABLE and not _LIKE_A_NUMBER.fullmatch(spelling)
        ]

    def scrub(self, text: str) -> str:
        """A server's words, fit to be shown."""
        for spelling, name in self._names.items():
            text = text.replace(spelling, name)
        return text

    def scrub_data(self, payload: bytes) -> bytes:
        """A message without its secrets. No number changes, and MessagePack keeps its lengths."""
        for spelling, name in self._in_data:
            if spelling in payload:
                if payload[:1] >= b"\x80" or b"\0" in payload:
                    name = name.ljust(len(spelling), b"*")[: len(spelling)]
                payload = payload.replace(spelling, name)
        return payload


def in_url(value: str) -> str:
    return quote(value, safe="")


def as_json(value: str) -> str:
    """Text as it stands between the quotes of a JSON string."""
    return json.dumps(value)[1:-1]
