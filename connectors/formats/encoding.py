"""Batches to bytes. What a row becomes never depends on the batch that it is in."""

import io
import re
from collections.abc import Callable
from itertools import repeat
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..batch import TIME, Batch, Labels
from ..errors import DataError, OptionError, offer, quote
from ..parsing.numbers import Literal
from ..parsing.times import NANOSECONDS
from ..wording import amount

if TYPE_CHECKING:
    from ..frames import pl

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_KEY_BYTES = 32


def _as_json(value: Any) -> Any:
    return msgspec.Raw(value.encode()) if isinstance(value, Literal) else str(value)


JSON = msgspec.json.Encoder(enc_hook=_as_json)
MSGPACK = msgspec.msgpack.Encoder(enc_hook=str)


def exact_times(
    time: NDArray[Any], unit: str, fraction: Callable[[str], Any] = Literal
) -> list[Any]:
    """Times with every digit: integers, ISO 8601 text, or what `fraction` makes of a decimal."""
    if time.dtype != TIME:
        return [int(x) if x.is_integer() and abs(x) < 2**63 else x for x in time.tolist()]
    if unit == "iso":
        return [text + "Z" for text in np.datetime_as_string(time).tolist()]
    times: list[Any] = time.view(np.int64).tolist()
    if (scale := NANOSECONDS[unit]) == 1:
        return times
    for row, count in enumerate(times):
        whole, part = divmod(abs(count), scale)
        if part or unit == "s":  # seconds keep their point, by which they are recognised
            decimals = str(scale + part)[1:].rstrip("0") or "0"
            times[row] = fraction(f"{'-' if count < 0 else ''}{whole}.{decimals}")
        else:
            times[row] = count // scale
    return times


def records(batch: Batch, unit: str, exact: bool = True) -> list[dict[str, Any]]:
    """A dict for each row, without the columns that have no row there.

    `exact` times are for the encoder `JSON` alone. Others are rounded to floats.
    """
    columns = []
    for name, column in batch.columns.items():
        if name == "time" and column.dtype != object:
            columns.append(exact_times(column, unit, msgspec.Raw if exact else float))
        else:
            columns.append(column.tolist())
    rows = list(map(dict, map(zip, repeat(batch.columns), zip(*columns, strict=True))))
    for name, present in batch.present.items():
        for row in np.flatnonzero(~present).tolist():
            del rows[row][name]
    return rows


def as_text(text: Any) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = str(text)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def frame(batch: Batch, label: Callable[[Any], str] = str) -> "pl.DataFrame":
    """The batch as a polars frame, in which null means that a column has no row."""
    from ..frames import pl

    columns = {}
    for name, column in batch.columns.items():
        if isinstance(column, Labels):
            series = pl.Series(list(map(label, column.names)), dtype=pl.String).gather(column.codes)
        elif column.dtype == object:
            cells = [x if x is None else label(x) if type(x) is str else str(x) for x in column]
            series = pl.Series(cells, dtype=pl.String)
        else:
            series = pl.Series(column)
        if name in batch.present:
            series = series.set(pl.Series(~batch.present[name]), None)
        columns[label(name)] = series
    return pl.DataFrame(columns)


def delimited(batch: Batch, unit: str, separator: str, header: bool) -> bytes:
    from ..frames import pl

    table, time = frame(batch, as_text), batch.columns.get("time")
    if time is not None and time.dtype == np.float64:
        table = table.with_columns(pl.col("time").cast(pl.String).str.strip_suffix(".0"))
    elif time is not None and time.dtype == TIME and unit != "iso":
        scale = NANOSECONDS[unit]
        counts = pl.col("time").cast(pl.Int64).cast(pl.Decimal(38, len(str(scale)) - 1))
        table = table.with_columns(counts / scale if scale > 1 else counts)
    text = io.BytesIO()
    iso = "%Y-%m-%dT%H:%M:%S%.9fZ"
    table.write_csv(text, include_header=header, separator=separator, datetime_format=iso)
    return text.getvalue()


def natural_type(batch: Batch, plain: bool) -> np.dtype[Any]:
    """A packed row for these columns. A `plain` one has integer times and a fixed width of text."""
    fields = []
    for name, column in batch.columns.items():
        if isinstance(column, Labels) or column.dtype == object:
            cells = column.names if isinstance(column, Labels) else column
            if all(isinstance(cell, int | float | None) for cell in cells) and len(cells):
                fields.append((name, "<f8"))
            else:
                longest = max((len(str(cell).encode()) for cell in cells), default=1)
                fields.append((name, f"S{_KEY_BYTES if plain else max(longest, 1)}"))
        else:
            fields.append((name, "<i8" if plain and column.dtype == TIME else column.dtype.str))
    return np.dtype(fields)


def spell(row: np.dtype[Any]) -> str:
    return ",".join(f"{name}:{row[name].str.lstrip('<|')}" for name in row.names or ())


def pack(batch: Batch, row: np.dtype[Any]) -> NDArray[Any]:
    """Fields take the columns of their names, or in order if they have none."""
    names = row.names or ()
    is_unnamed = all(name.isdigit() and name not in batch.columns for name in names)
    if is_unnamed and len(names) != len(batch.columns):
        raise OptionError(f"dtype has {amount(len(names), 'field')} for {', '.join(batch.columns)}")
    rows = np.zeros(len(batch), row)
    for name, source in zip(names, batch.columns if is_unnamed else names, strict=True):
        if source not in batch.columns:
            problem = f"dtype names {quote(source)}, which is none of {', '.join(batch.columns)}."
            raise OptionError(problem + offer(source, batch.columns))
        rows[name] = _fitted(source, batch.columns[source], row[name])
    return rows


def _fitted(name: str, column: Any, kind: np.dtype[Any]) -> Any:
    """A column as a field's type. Nothing is cut or wrapped to fit, though floats are rounded."""
    if isinstance(column, Labels):
        used, codes = np.unique(column.codes, return_inverse=True)  # other names need not fit
        return _fitted(name, np.array(column.names, object)[used], kind)[codes] if len(used) else 0
    if kind.kind in "SU":
        texts = [str(cell) for cell in column.tolist()]
        fitted = np.array(
            [text.encode() for text in texts] if kind.kind == "S" else texts, kind.kind
        )
        if fitted.itemsize > kind.itemsize:
            raise DataError(
                f"{name} {quote(max(texts, key=len))} does not fit {kind.str}: widen it in dtype"
            )
        return fitted
    if column.dtype == TIME and kind.kind != "M":
        column = column.view(np.int64) / 1e9 if kind.kind == "f" else column.view(np.int64)
    try:
        with np.errstate(all="ignore"):
            fitted = column.astype(kind)
        if (
            kind.kind in "fM"
            or (fitted == column.astype(column.dtype if column.dtype != object else float)).all()
        ):
            return fitted
    except (TypeError, ValueError, OverflowError):
        pass
    raise DataError(f"{name} has values that {kind.str} cannot hold: change its type in dtype")
