"""Choosing the format of some text by its first lines."""

import re
from collections.abc import Sequence

from ..control import Compiler
from ..errors import OptionError
from ..options import SourceOptions
from .base import StreamFormat, text_of, whole_lines
from .delimited import Delimited
from .dialect import is_value
from .documents import Documents
from .messages import is_labelled
from .stamped import is_stamped

HEAD_BYTES = 2**18
_LONGEST_LEAD = 2**14  # bytes
_JSON_ARRAY = re.compile(rb'\s*\[\s*([\[{\]]|[-\d"][^\n,]*+,[^\n]*\]\s*(\n|$))')
_GAP = re.compile(rb"(?m)(?:^[ \t\r]*\n){64}")


def text_format(
    head: bytes,
    suggested: str,
    options: SourceOptions,
    wanted: Sequence[str],
    compiler: Compiler | None,
) -> StreamFormat:
    """The stated format, else the one that the content shows, else that which a name suggests."""
    kind = options.format
    if kind not in ("auto", "csv", "json"):
        raise OptionError(f"the format {kind} cannot be read from here")
    first = whole_lines(head[:HEAD_BYTES], True, 40).splitlines()
    lines = [line.strip() for line in first if line.strip() and line[:1] not in b"#/"]
    if kind != "csv":
        if is_stamped(lines):
            return Documents("stamped", options)
        objects = sum(line.startswith(b"{") for line in lines)
        is_json = 2 * objects > len(lines) or lines[:1] == [b"{"] or _JSON_ARRAY.match(head)
        if is_json or suggested == "json":
            return Documents("json", options)
    if is_labelled(lines):
        return Documents("labelled", options)
    return Delimited(options, wanted, compiler)


def lead_before_gap(head: bytes) -> bytes | None:
    """The titles or header that many blank lines part from the first row; None if none do."""
    if (gap := _GAP.search(head, 0, _LONGEST_LEAD)) is None:
        return None
    lead = head[: gap.start()]
    if b"{" in lead or any(map(is_value, re.split(r"[\s,;|:=]+", text_of(lead)))):
        return None
    return lead
