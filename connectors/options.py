"""The options of sources and sinks. A table key and a URI query parameter are the same thing.

One set serves every kind of source, and those that do not apply are ignored, so that one config
runs on a file and on a socket.
"""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import unquote

import msgspec
from msgspec import Meta, Struct

from .addresses import MQTT, WEBSOCKET, Address, Masked, is_secret_name, split_websocket
from .errors import OptionError, offer, quote

Unit = Literal["s", "ms", "us", "ns", "min", "h", "d"]
Column = str | int | list[str | int]
Positive = Annotated[float, Meta(gt=0, le=1e12)]
Count = Annotated[int, Meta(ge=1, le=2**62)]
Message = str | dict[str, Any]  # a table is sent as JSON
_T = TypeVar("_T", bound=Struct)
_SUFFIXES = {
    **dict.fromkeys([".json", ".jsonl", ".ndjson"], "json"),
    **dict.fromkeys([".parquet", ".pq"], "parquet"),
    **dict.fromkeys([".csv", ".tsv", ".txt"], "csv"),
    ".bin": "binary",
}
_SYNONYMS = {"jsonl": "json", "text": "csv", "tab": "\t", "\\t": "\t", "space": " "}
_SCHEMES = ("file://", "tcp://", "ipc://", "serial://", *WEBSOCKET, *MQTT)
_PRIVATE = ("password", "headers", "subscribe", "ping")  # options that may hold secrets


class Endpoint(Struct, kw_only=True):
    uri: str = ""
    format: str = "auto"
    separator: str | None = None
    dtype: str | None = None
    # ZeroMQ
    bind: bool | None = None
    queue: Annotated[int, Meta(ge=1, le=2**30)] = 1000  # messages
    secret_key: str | None = None
    server_key: str | None = None
    allow: str | None = None
    # WebSocket and MQTT
    ca: str | None = None
    cert: str | None = None
    cert_key: str | None = None
    keepalive: Annotated[float, Meta(ge=0.05, le=65535)] = 20.0  # seconds
    # MQTT
    qos: Annotated[int, Meta(ge=0, le=2)] = 1
    username: str | None = None
    password: str | None = None
    client_id: str | None = None

    def __post_init__(self) -> None:
        self.format = _SYNONYMS.get(self.format, self.format)
        if self.separator is not None:
            self.separator = _SYNONYMS.get(self.separator, self.separator)
            if len(self.separator.encode()) != 1 or self.separator in '"\r\n':
                raise ValueError('separator must be one character, "tab" or "space"')

    @property
    def is_socket(self) -> bool:
        """Whether rows travel as messages."""
        return self.is_zeromq or self.is_websocket or self.is_mqtt

    @property
    def is_zeromq(self) -> bool:
        return self.uri.startswith(("tcp://", "ipc://"))

    @property
    def is_websocket(self) -> bool:
        return self.uri.startswith(WEBSOCKET)

    @property
    def is_mqtt(self) -> bool:
        return self.uri.startswith(MQTT)

    @property
    def path(self) -> Path | None:
        """The file, folder or pattern, if the URI is one."""
        if self.uri == "-" or "://" in self.uri.removeprefix("file://"):
            return None
        prefix = "file:///" if re.match("file:///[A-Za-z]:", self.uri) else "file://"  # a drive
        return Path(os.path.expanduser(self.uri.removeprefix(prefix)))

    @property
    def named_format(self) -> str:
        """The format as stated, else as the file's name suggests."""
        name = self.path.name.lower().removesuffix(".gz").removesuffix(".zst") if self.path else ""
        suffix = Path(name).suffix
        return _SUFFIXES.get(suffix, "auto") if self.format == "auto" else self.format


class SourceOptions(Endpoint):
    format: Literal[
        "auto", "csv", "text", "json", "jsonl", "parquet", "binary", "msgpack", "numpy", "gnuradio"
    ] = "auto"
    columns: dict[str, Column] = {}
    names: str | list[str] | None = None
    label: str | None = None
    where: str | None = None
    wide: bool = False
    # Files
    order: Literal["auto", "file", "reversed"] = "auto"
    sheet: str | None = None
    member: str | None = None
    # Text
    encoding: str | None = None
    header: bool | None = None
    skip: Annotated[int, Meta(ge=0)] = 0
    comment: str | None = None
    decimal: Literal[".", ","] | None = None
    missing: str | float | list[str | float] = ""
    records: str | None = None
    # Time and order
    time_unit: Unit | None = None
    time_format: str | None = None
    time_zone: str | None = None
    rate: Annotated[float, Meta(ge=1e-6, le=1e9)] | None = None
    seq_modulus: Count | None = None
    # Live sources
    follow: bool = False
    quiet_after: Positive = 10.0
    baud: Count = 115200
    socket: Literal["sub", "pull"] = "sub"
    topic: str | list[str] = ""
    prefix: bool = False
    tags: bool | None = None
    stop_at_end: bool = True
    # WebSocket
    subscribe: Message | list[Message] = ""
    ping: Message = ""
    headers: dict[str, str] = {}
    stop_at_close: bool = False
    # MQTT
    retained: bool = True
    # Limits
    max_record_bytes: Count = 2**24
    max_columns: Count = 20_000
    max_block_bytes: Count = 2**32
    max_zip_bytes: Count = 2**36

    def format_of(self, name: str) -> str:
        """The format as stated, else as the name of one of the source's files suggests."""
        if self.format != "auto":
            return self.format
        return _SUFFIXES.get(Path(uncompressed(name.lower())).suffix, "auto")


class SinkOptions(Endpoint):
    format: Literal[
        "auto", "csv", "text", "json", "jsonl", "parquet", "binary", "msgpack", "numpy"
    ] = "auto"
    columns: str | list[str] = ""
    time_unit: Literal["s", "ms", "us", "ns", "iso"] = "s"
    when_slow: Literal["block", "drop"] | None = None
    socket: Literal["pub", "push"] = "pub"
    topic: str = ""
    wait: Annotated[int, Meta(ge=0)] = 0
    rows: Count | None = None
    seq: bool = False
    end: bool = False
    retain: bool = False


def uncompressed(name: str) -> str:
    """A file's name without the suffix of its compression."""
    return re.sub(r"\.(gz|zst|bz2|xz)$", "", name, flags=re.IGNORECASE)


def listed(value: Any) -> list[Any]:
    """An option that takes several values, given as a list or with commas."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return value if isinstance(value, list) else [value]


def parse(kind: type[_T], table: Mapping[str, Any], **defaults: Any) -> _T:
    """Validate a table, with the query of its `uri` laid over it."""
    if not isinstance(table, Mapping):
        raise OptionError(f"must be a table, not {quote(table)}")
    given = {**defaults, **table}
    if isinstance(uri := given.get("uri"), str):
        given["uri"], pairs = _split(uri)
        _overlay(given, pairs)
    for name in given:
        if name not in kind.__struct_fields__:
            raise OptionError(
                f"{quote(name)} is not an option.{offer(name, kind.__struct_fields__)}"
            )
    return _build(kind, given)


def _split(uri: str) -> tuple[str, list[str]]:
    """A URI without its options, and those as `name=value`."""
    address, mark, query = uri.rpartition("?")
    pairs = query.split("&")
    if uri.startswith(WEBSOCKET):
        address, pairs = split_websocket(uri)
    elif uri.startswith(MQTT) and mark:
        address, _, query = uri.partition("?")
        pairs = query.split("&")
    elif not mark or ("=" not in query and "://" not in address) or os.path.exists(uri):
        address, pairs = uri, []
    if address.startswith((*WEBSOCKET, *MQTT)):
        Address.of(address)
    elif "://" in address and not address.startswith(_SCHEMES):
        raise OptionError(
            f"{quote(Masked.of(address))} is not a path, -, or a tcp://, ipc://, serial://, "
            "ws://, wss://, mqtt:// or mqtts:// URI"
        )
    return address, pairs


def _overlay(given: dict[str, Any], pairs: list[str]) -> None:
    messages = []
    for pair in filter(None, pairs):
        name, _, value = map(unquote, pair.partition("="))
        table, dot, entry = name.partition(".")
        if dot and table in ("columns", "headers") and isinstance(given.get(table, {}), Mapping):
            given[table] = {**given.get(table, {}), entry: value}
        elif name == "subscribe":
            messages.append(value)
            given[name] = messages
        else:
            given[name] = value


def _build(kind: type[_T], given: Mapping[str, Any]) -> _T:
    fields = {field.name: field for field in msgspec.structs.fields(kind)}
    values = {}
    for name, value in given.items():
        try:
            values[name] = _convert(value, fields[name].type)
        except msgspec.ValidationError as error:
            shown = "that" if name in _PRIVATE else quote(value)
            raise OptionError(
                f"{name} cannot be {shown}: {_expected(fields[name].type, error)}"
            ) from None
        if name in _PRIVATE:
            values[name] = _masked(name, values[name])
        elif name == "uri" and value and values[name].startswith((*WEBSOCKET, *MQTT)):
            values[name] = Masked.of(value)
    try:
        return kind(**values)
    except ValueError as error:
        raise OptionError(str(error)) from None


def _masked(name: str, value: Any) -> Any:
    if name == "headers":
        return {header: Masked.of(text, is_secret_name(header)) for header, text in value.items()}
    if isinstance(value, list):
        return [_masked(name, message) for message in value]
    if isinstance(value, dict):
        value = json.dumps(value, separators=(",", ":"), default=str)
    return value and Masked.of(value, name == "password")


def _convert(value: Any, kind: Any) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        if type(value) in (int, float) and kind in (str, str | None, str | list[str]):
            return str(value)
        return msgspec.convert(value, kind, strict=False)  # a query gives every value as text


def _expected(kind: Any, error: msgspec.ValidationError) -> str:
    info = msgspec.inspect.type_info(kind)
    for part in getattr(info, "types", [info]):
        if isinstance(part, msgspec.inspect.LiteralType):
            return f"choose from {', '.join(map(repr, part.values))}"
    return str(error).replace("`", "").replace("Expected", "expected").partition(", got")[0]
