"""Message definitions as plain lists of fields.

A definition is data from a file. rosbags would write Python from it and run that, so only its
parsers are used here, and they are given nothing but types and names.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..errors import DataError, quote
from .base import Topic
from .chunks import from_extra

COUNTED = -1
"""The length of an array that each message states for itself."""
NUMBERS = {"bool": "u1", "byte": "u1", "octet": "u1", "char": "u1"}
NUMBERS |= {f"{kind}{8 * n}": f"{kind[0]}{n}" for kind in ("int", "uint") for n in (1, 2, 4, 8)}
NUMBERS |= {"float32": "f4", "float64": "f8"}
"""NumPy's code for each kind of number."""
MOST_LEVELS = 32
_MOST_CHARACTERS = 2**17  # without comments
_SEPARATOR = "=" * 80 + "\n"
_MSG_LINE = re.compile(r"MSG: \S+|=+$|[\w/<=]+(?:\[[\d<=]*\])?[ \t]+\w++(?![ \t]*=)", re.ASCII)
_IDL_REMARKS = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|//.*|/\*(?s:.*?)(?:\*/|\Z)|(?m:^(?:#|IDL:|==).*)')
_IDL_VALUES = re.compile(r"@\w+\s*+(?:\((?:[^()]|\([^()]*+\))*+\))?|\bconst\s[^;]*+;?")
_IDL_EMPTY = re.compile(r"\bmodule\s+\w+\s*\{\s*\}\s*;")
_ULOG_FIELD = re.compile(r"(\w+?)(?:_t)?(?:\[([0-9]{1,5})\])? (\w+)", re.ASCII)
_ULOG_KINDS = {"float": "float32", "double": "float64"}
_TIME, _DURATION = "builtin_interfaces/msg/Time", "builtin_interfaces/msg/Duration"


class Field(NamedTuple):
    name: str
    kind: str  # a number's, "string", or the name of another type
    length: int | None = None  # if it is an array


class Schema(NamedTuple):
    root: str
    types: Mapping[str, list[Field]]


def schema_of(topic: Topic) -> Schema:
    """A topic's schema: the log's own definition, else the standard type of the same name."""
    if topic.encoding == "ulog":
        formats = {line.partition(":")[0]: line for line in topic.definition.split("\n")}
        return Schema(topic.type, _ulog_types(topic.type, formats, {}))
    if topic.encoding not in ("ros1", "cdr"):
        raise DataError(f"it is encoded as {quote(topic.encoding)}, and not as ROS messages are")
    root = topic.type if topic.type.count("/") > 1 else topic.type.replace("/", "/msg/")
    typesys, is_ros1 = from_extra("rosbags.typesys"), topic.encoding == "ros1"
    types = _ros_types(_parsed(topic.definition, root, typesys), is_ros1)
    if _lacking(root, types):
        # Humble was the last release whose SQLite files hold no definitions.
        store = typesys.Stores.ROS1_NOETIC if is_ros1 else typesys.Stores.ROS2_HUMBLE
        types = _ros_types(typesys.get_typestore(store).fielddefs, is_ros1) | types
    if lacking := _lacking(root, types):
        raise DataError(
            f"the log holds no readable definition of {quote(lacking, 80)}, which is no standard "
            "type. Recordings in MCAP hold their definitions"
        )
    return Schema(root, types)


def _parsed(definition: str, root: str, typesys: Any) -> dict[str, Any]:
    """rosbags' description of the types in a definition. Empty if it cannot be parsed."""
    is_idl = re.search(r"(?m)^[ \t]*module \w+ *\{", definition)
    if is_idl:
        plain = _IDL_EMPTY.sub("", _IDL_VALUES.sub("", _IDL_REMARKS.sub("", definition)))
        if re.search(r"[(*]|<<|<\s*sequence", plain):  # sums, which the parser would work out
            return {}
    else:
        lines = (_MSG_LINE.match(line.strip()) for line in definition.splitlines())
        plain = "".join(_SEPARATOR if m[0][0] == "=" else f"{m[0]}\n" for m in lines if m)
    if not definition.strip() or len(plain) > _MOST_CHARACTERS:
        return {}
    try:
        return dict(
            typesys.get_types_from_idl(plain) if is_idl else typesys.get_types_from_msg(plain, root)
        )
    except Exception:  # the parsers fail in many ways
        return {}


def _ros_types(described: Mapping[str, Any], is_ros1: bool) -> dict[str, list[Field]]:
    def field(name: str, node: Any, about: Any) -> Field:
        if node.name in ("ARRAY", "SEQUENCE"):
            length = max(about[1], 0) if node.name == "ARRAY" else COUNTED
            return field(name, *about[0])._replace(length=length)
        kind = about if node.name == "NAME" else about[0]
        return Field(name, "int8" if is_ros1 and kind == "byte" else kind)

    types = {
        kind: [field(name, *description) for name, description in fields]
        for kind, (_, fields) in described.items()
    }
    types[_TIME] = [Field("sec", "uint32" if is_ros1 else "int32"), Field("nanosec", "uint32")]
    types[_DURATION] = [Field("sec", "int32"), Field("nanosec", "int32" if is_ros1 else "uint32")]
    return types


def _lacking(root: str, types: Mapping[str, list[Field]]) -> str | None:
    """A type that is needed and is not defined."""
    needed = [root]
    for kind in needed:
        if kind not in types:
            return kind or "its type"
        needed += sorted({field.kind for field in types[kind]} - {*needed, *NUMBERS, "string"})
    return None


def _ulog_types(
    kind: str, formats: Mapping[str, str], types: dict[str, list[Field]], level: int = 0
) -> dict[str, list[Field]]:
    """Add a type to `types`, after those that it holds."""
    items = formats.get(kind, "").partition(":")[2].split(";")
    found = [_ULOG_FIELD.fullmatch(item) for item in items if item]
    if not found or not all(found) or level > MOST_LEVELS:
        raise DataError(f"the log holds no readable definition of {quote(kind, 80)}")
    fields = []
    for match in filter(None, found):
        own = _ULOG_KINDS.get(match[1], match[1])
        if own not in NUMBERS and own not in types:
            _ulog_types(own, formats, types, level + 1)
        fields.append(Field(match[3], own, int(match[2]) if match[2] else None))
    types[kind] = fields
    return types


def ulog_sizes(kind: str, formats: Mapping[str, str]) -> range:
    """The bytes that a message of a type may have, since padding at its end need not be logged."""
    sizes = {name: int(code[1]) for name, code in NUMBERS.items()}
    for name, fields in (types := _ulog_types(kind, formats, {})).items():
        sizes[name] = sum(sizes[field.kind] * (field.length or 1) for field in fields)
    last = types[kind][-1]
    padding = (last.length or 1) if last.name.startswith("_padding") else 0
    return range(sizes[kind] - padding, sizes[kind] + 1)
