"""A block of delimited lines at once, through polars.

This is a short cut only. It declines any block on which it might differ from reading by line.
"""

import codecs
import re
from typing import Any, cast

from ..batch import TIME, Labels
from ..frames import pl
from ..parsing.converter import Converter
from ..parsing.ids import words_of_strings
from ..parsing.times import DECIMALS, TimeReader
from .base import count_byte, text_of
from .dialect import Dialect

_USUAL_MISSING = ["NA", "N/A", "null", "NULL", "None"]
_MOST_QUOTED = 2**16  # separators within the quotes of one line
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?(Z|[-+]\d\d:\d\d)?")


def read(block: bytes, rows: int, dialect: Dialect, converter: Converter) -> dict[int, Any] | None:
    """The columns that the converter needs, or None."""
    if dialect.separator == " ":
        if _has_odd_blanks(block):
            return None
        block = _single_spaced(block)
    # polars would drop a byte-order mark, but only on the first line.
    if block.startswith(codecs.BOM_UTF8) or not _may_be_regular(block, rows, dialect):
        return None
    roles = converter.roles | dict.fromkeys(range(len(dialect.names), dialect.fields), "nothing")
    has_commas = "," in converter.decimals
    if has_commas and (b"." in block or len(converter.decimals) > 1):
        roles = {i: "cell" if role in ("number", "time") else role for i, role in roles.items()}
    types = {i: _type(role, converter) for i, role in roles.items()}
    last = dialect.fields - 1
    try:
        frame = pl.read_csv(
            block,
            has_header=False,
            separator=dialect.separator,
            schema={str(i): types.get(i, pl.String()) for i in range(dialect.fields)},
            columns=sorted({*roles, last}),
            decimal_comma=has_commas and dialect.separator != ",",
            # Where there are names, NA may be one.
            null_values=None if "label" in roles.values() else _USUAL_MISSING,
        )
    except pl.exceptions.PolarsError:
        if pl.Int64 not in types.values():
            return None
        converter.has_whole_times = False
        return read(block, rows, dialect, converter)
    if not _is_regular(block, rows, dialect, may_be_short=frame[str(last)].has_nulls()):
        return None
    frame = frame if last in roles else frame.drop(str(last))
    if dialect.header and not any(column.dtype.is_numeric() for column in frame):
        if dialect.header[-1].encode(errors="surrogateescape") in block:  # it may be repeated
            return None
    if len(frame) != rows or (all(c.has_nulls() for c in frame) and _has_empty_row(frame)):
        return None

    cells = {}
    for position, role in roles.items():
        column = frame[str(position)]
        if role == "nothing":
            if column.null_count() < rows:
                return None
        elif role == "time" and converter.time:
            cells[position] = _times(column, converter.time)
        elif role == "label":
            cells[position] = labels(column)
        elif role == "id":
            cells[position] = words_of_strings(column)
        else:
            cells[position] = column.to_numpy() if role == "number" else _texts(column)
    return None if any(column is None for column in cells.values()) else cells


def labels(column: pl.Series) -> Labels:
    """A column of strings, or of categories that no other column shares."""
    if column.dtype == pl.String or column.has_nulls():
        column = column.cast(pl.String).fill_null("").cast(pl.Categorical(pl.Categories.random()))
    assert isinstance(column.dtype, pl.Categorical)
    known, older = column.dtype.categories, cast(Any, column.cat)  # polars before 1.44
    names = known.to_series() if hasattr(known, "to_series") else older.get_categories()
    return Labels(names.to_list(), column.to_physical().to_numpy())


def _has_odd_blanks(block: bytes) -> bool:
    """Whether it holds a blank that parts fields for the reader of lines, but not for polars."""
    if block.isascii():
        return any(code in block for code in b"\x0b\x0c\x1c\x1d\x1e\x1f")
    return bool(re.search(r"[^\S \t\r\n]", text_of(block)))


def _single_spaced(block: bytes) -> bytes:
    block = block.replace(b"\t", b" ").replace(b"\r\n", b"\n")
    while b"  " in block:
        block = block.replace(b"  ", b" ")
    return block.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")


def _may_be_regular(block: bytes, rows: int, dialect: Dialect) -> bool:
    """A quick test that spares polars blank lines, and lines of millions of fields."""
    separator = dialect.separator.encode()
    surplus = count_byte(block, separator) - rows * (dialect.fields - 1)
    if surplus < 0 or len(block) < 2 * rows:
        return False
    if surplus == 0 or b'"' not in block:
        return surplus == 0
    return surplus < _MOST_QUOTED or max(map(len, block.split(b"\n"))) < _MOST_QUOTED


def _is_regular(block: bytes, rows: int, dialect: Dialect, may_be_short: bool) -> bool:
    """Whether every line is one row of the usual width. polars would pad a short one silently."""
    separator = dialect.separator.encode()
    marks = {mark.encode()[:1] for mark in dialect.comments}
    if not may_be_short and not any(mark in block for mark in (b'"', *marks)):
        return True  # the separators have been counted
    kept = separator + b'\n"' + b"".join(marks)
    skeleton = block.translate(None, bytes(set(range(256)) - set(kept)))
    for mark in marks:
        if mark in skeleton:
            if re.search(rb"(?m)^\s*" + re.escape(mark), block):
                return False
            skeleton = skeleton.replace(mark, b"")
    if b'"' in skeleton:
        if separator + b' "' in block or b'\n "' in block:
            return False
        skeleton = skeleton.replace(b'""', b"")
    return skeleton == (separator * (dialect.fields - 1) + b"\n") * rows


def _has_empty_row(frame: pl.DataFrame) -> bool:
    return bool(frame.select(pl.all_horizontal(pl.all().is_null()).any()).item())


def _type(role: str, converter: Converter) -> pl.DataType:
    time = converter.time
    if role == "number" or (role == "time" and time and not time.is_known):
        return pl.Float64()
    if role == "time" and converter.has_whole_times:
        return pl.Int64()
    if role == "time" and time and time.style is None and time.current_unit in DECIMALS:
        return pl.Decimal(38, DECIMALS[time.current_unit])
    return pl.Categorical(pl.Categories.random()) if role == "label" else pl.String()


def _texts(column: pl.Series) -> list[str]:
    return column.fill_null("").to_list()


def _times(column: pl.Series, time: TimeReader) -> Any:
    if column.dtype == pl.String:
        if (stamps := _iso(column, time)) is not None:
            return stamps
        return _texts(column)
    if column.has_nulls():
        return None
    if column.dtype in (pl.Float64, pl.Int64):
        return column.to_numpy()
    counts = column.to_physical().cast(pl.Int64, strict=False)
    return None if counts.has_nulls() else time.array(counts.to_numpy().view(TIME))


def _iso(column: pl.Series, time: TimeReader) -> Any:
    first = _ISO.fullmatch(column[0] or "")
    if not first or not time.takes_iso(has_offset=bool(first[2])):
        return None
    if column.has_nulls() or not column.str.contains(f"^{_ISO.pattern}$").all():
        return None
    layout = f"%Y-%m-%d{first[1]}%H:%M:%S%.f{'%#z' if first[2] else ''}"
    stamps = column.str.to_datetime(layout, time_unit="ns", strict=False)
    years = column.str.head(4)
    if stamps.has_nulls() or not years.is_between(pl.lit("1700"), pl.lit("2200")).all():
        return None
    return stamps.to_physical().to_numpy().view(TIME)
