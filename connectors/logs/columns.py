"""The columns that a topic gives: its time, its sensors by their usual names, and its fields."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from . import sensors
from .series import SECONDS, Block, Series, header_stamps

Column = Callable[[Block], Any]
_ABSENT = -1  # as the first element of a covariance
_YEAR_1980 = 315_532_800 * 10**9  # before which a time counts from a start, and is no date


def columns_of(series: Series, mentioned: Collection[str]) -> dict[str, Column]:
    """A topic's columns, by name. Fields that are only clutter are left out unless `mentioned`."""
    first = series.first
    columns: dict[str, Column] = {"time": _time(lambda block: block.time, first)}
    vectors = [v for v in sensors.vectors_of(series.topic) if v.fields[0] in series.kinds]
    for vector in vectors:
        is_paired = vector.letter == "m" and sensors.is_imu(series.topic)
        if not is_paired and not is_absent(vector, first):
            for name, field in zip(vector.columns, vector.fields, strict=True):
                columns[name] = partial(_number, field)
    renamed = {field for vector in vectors for field in vector.fields}
    for field, kind in series.kinds.items():
        is_stamp = field.startswith("timestamp") and kind is int and sensors.is_px4(series.topic)
        is_clutter = field.startswith("header.") or field in renamed or is_stamp
        is_clutter |= bool(vectors) and "_covariance." in field
        if is_clutter and not _is_mentioned(field, mentioned):
            continue
        name = f"message.{field}" if field in ("time", "recorded") else field
        if kind is str:
            columns[name] = partial(_text, field)
        elif is_stamp:
            columns[f"{name} [us]"] = partial(_integer, field)
        else:
            is_sure = kind is int and not any(map(str.isdigit, field.split(".")))
            columns[name] = partial(_integer if is_sure else _number, field)
    if "recorded" in mentioned:
        columns["recorded"] = _time(lambda block: block.recorded, first)
    if "header.stamp" in mentioned and SECONDS in series.kinds:
        columns["header.stamp"] = _time(header_stamps, first)
    return columns


def is_absent(vector: sensors.Vector, block: Block) -> bool:
    """Whether all the messages say that they do not measure this."""
    return bool((block.fields.numbers(f"{vector.field}_covariance.0") == _ABSENT).all())


def _is_mentioned(field: str, mentioned: Collection[str]) -> bool:
    return any(name == field or field.endswith(f".{name}") for name in mentioned)


def _time(nanoseconds: Column, first: Block) -> Column:
    kind = "M8[ns]" if np.median(nanoseconds(first)) > _YEAR_1980 else "m8[ns]"
    return lambda block: nanoseconds(block).view(kind)


def _number(field: str, block: Block) -> Any:
    values, parent = block.fields.numbers(field), field.rpartition(".")[0]
    if parent in ("orientation", "angular_velocity", "linear_acceleration"):
        values[block.fields.numbers(f"{parent}_covariance.0") == _ABSENT] = np.nan
    return values


def _integer(field: str, block: Block) -> Any:
    return block.fields.numbers(field, int)


def _text(field: str, block: Block) -> Any:
    return block.fields.texts(field)
