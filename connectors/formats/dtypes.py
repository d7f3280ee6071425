"""The type of a packed row, from an option or from the header of a NumPy message."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import OptionError, Unreadable, quote
from .records import load_json

_TYPE = re.compile(r"([1-9]\d{0,3})?([<>=|]?[A-Za-z?]+\d{0,4}(?:\[[a-zA-Z]{1,2}\])?)")
_PAIR = re.compile(r"\('([^']*)', '([^']*)'\)")
_TIME_UNITS = ("D", "h", "m", "s", "ms", "us", "ns")
_MOST_FIELDS = 20_000
_MOST_ROW_BYTES = 2**30
_HEADER_BYTES_A_FIELD = 100


def row_type(text: str, names: Sequence[str] = (), most: int = _MOST_FIELDS) -> np.dtype[Any]:
    """A packed row from "time:i8,gx:f4", "i8,3f4", or one type for all of `names`."""
    parts = [part.strip().rpartition(":") for part in text.split(",")]
    if len(parts) == 1 and not parts[0][0] and len(names) > 1 and not text[:1].isdigit():
        parts *= len(names)
    try:
        return _row([(name.strip(), kind.strip()) for name, _, kind in parts], most)
    except Unreadable as error:
        raise OptionError(f'dtype {quote(text)}: {error}; write it like "time:i8,gx:f4"') from None


def declared(header: bytes, width: int, most: int) -> tuple[np.dtype[Any], int]:
    """The row, and the bytes in all, that {"dtype": "float64", "shape": [100, 6]} describes.

    An array of one dimension has `width` cells to a row, and a row may have `most` columns.
    """
    if len(header) > _HEADER_BYTES_A_FIELD * max(most, _MOST_FIELDS):
        raise Unreadable(f"its first frame has {len(header):,} bytes, too many for a description")
    found = load_json(header)
    kind, shape = (found.get(name) if type(found) is dict else None for name in ("dtype", "shape"))
    if not isinstance(shape, list) or not all(type(n) is int and 0 <= n < 2**40 for n in shape):
        raise Unreadable("its first frame has no shape")
    if isinstance(kind, str) and kind.startswith("["):
        kind = _PAIR.findall(kind)
    if isinstance(kind, str) and len(shape) <= 2:
        width = shape[1] if len(shape) == 2 else width
        if width > most:
            raise too_wide(most)
        row = _row([("", kind)] * width, most)
        return row, math.prod(shape) * row.itemsize // width
    is_flat = isinstance(kind, list) and all(
        isinstance(field, list | tuple) and len(field) == 2 for field in kind
    )
    if isinstance(kind, list) and is_flat and len(shape) <= 8:
        row = _row([(str(name), str(text)) for name, text in kind], most)
        return row, math.prod(shape) * row.itemsize
    raise Unreadable("its first frame describes neither rows by columns nor flat records")


def too_wide(most: int) -> Unreadable:
    return Unreadable(f"it has more columns than source.max_columns ({most:,})")


def _row(fields: Sequence[tuple[str, str]], most: int) -> np.dtype[Any]:
    """The type of a raw row.

    Vectors and complex numbers are spread into columns, and void bytes are padding.
    """
    columns: list[tuple[str, np.dtype[Any], int]] = []
    size = 0
    for name, text in fields:
        count, kind = _field(text)
        if kind.kind == "V":
            size += kind.itemsize * (count or 1)
            continue
        parts = [f".{i}" for i in range(count)] if count else [""]
        if kind.kind == "c":
            parts = [part + half for part in parts for half in (".real", ".imag")]
            kind = np.dtype(f"{kind.str[0]}f{kind.itemsize // 2}")
        for part in parts:
            columns.append((name + part if name else str(len(columns) + 1), kind, size))
            size += kind.itemsize
        if len(columns) > most:
            raise too_wide(most)
    if size > _MOST_ROW_BYTES:
        raise Unreadable(f"one row would take {size:,} bytes")
    if len({name for name, _, _ in columns}) < max(len(columns), 1):
        raise Unreadable("it needs fields, each with its own name")
    names, formats, offsets = zip(*columns, strict=True)
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def _field(text: str) -> tuple[int, np.dtype[Any]]:
    """The length of a vector such as "3f4", which is 0 for a single cell, and the cells' type."""
    unknown = Unreadable(f"{quote(text)} is not a type of number, time or fixed text")
    match = _TYPE.fullmatch(text)
    if match is None or match[2].lstrip("<>=|").startswith("a"):  # which NumPy warns about
        raise unknown
    try:
        kind = np.dtype(match[2])
    except (TypeError, ValueError):
        raise unknown from None
    if kind.kind not in "biufcSUMmV" or not kind.itemsize:
        raise unknown
    if kind.kind in "Mm" and np.datetime_data(kind)[0] not in _TIME_UNITS:
        raise Unreadable(f"{quote(text)} has no unit from days to nanoseconds")
    return int(match[1] or 0), kind
