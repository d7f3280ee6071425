"""A plot as plain data. `charts.js` draws it with Bokeh, wherever it is shown."""

import base64
import datetime
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.core.checks import Floats

BLUE, ORANGE, GREEN, RED, PURPLE = "#2563a8", "#e08214", "#1b8a6b", "#d1352b", "#8456b3"
GREY, BROWN, TEAL = "#7c8796", "#96613d", "#22a5bd"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED, BROWN, TEAL, GREY)
_MOST_POINTS = 1200


class Axis(NamedTuple):
    label: str
    scale: Literal["linear", "log", "date"] = "linear"  # dates are given in seconds
    zone: str | None = None  # in which dates are shown, if not UTC
    names: tuple[str, ...] = ()  # that stand at 0, 1, 2 and so on, in place of numbers

    def encoded(self) -> dict[str, Any]:
        named = {"names": self.names} if self.names else {}
        return {"label": self.label, "scale": self.scale, **named}


class Mark(NamedTuple):
    """One thing that is drawn on a chart.

    A band lies between `y` and `top`, and events are upright lines at `x`.

    A range fills between the lower and the higher of each pair of points. Room is not drawn, but
    the axes reach to it. Cells are squares, coloured by `top` from -1 to 1. Spans shade the whole
    height between each pair of `x`.
    """

    kind: Literal[
        "line", "range", "dashes", "dots", "stems", "band", "events", "room", "bars", "cells",
        "spans",
    ]  # fmt: skip
    label: str
    colour: str
    x: ArrayLike
    y: ArrayLike
    top: ArrayLike | None = None


@dataclass
class Chart:
    title: str
    x: Axis
    y: Axis
    marks: list[Mark]
    note: str = ""
    is_wide: bool = False

    def encoded(self) -> dict[str, Any] | None:
        """The chart for JSON, with arrays as base64 of float64. None if there is nothing to see."""
        marks = [(mark, self._columns(mark)) for mark in self.marks]
        marks = [(mark, data) for mark, data in marks if np.isfinite(data["y"]).any()]
        if all(mark.kind in ("room", "dashes", "spans") for mark, _ in marks):
            return None
        return {
            "title": self.title,
            "note": self.note,
            "wide": self.is_wide,
            "x": self.x.encoded(),
            "y": self.y.encoded(),
            "marks": [
                {"kind": mark.kind, "label": mark.label, "colour": mark.colour}
                | {"data": {name: _base64(column) for name, column in data.items()}}
                for mark, data in marks
            ],
        }

    def _columns(self, mark: Mark) -> dict[str, Floats]:
        given = [mark.x, mark.y, *([] if mark.top is None else [mark.top])]
        table = np.array(np.broadcast_arrays(*map(np.atleast_1d, given)), np.float64)
        good = np.isfinite(table).all(axis=0)
        good &= (table[0] > 0) | (self.x.scale != "log")
        good &= (table[1:] > 0).all(axis=0) | (self.y.scale != "log")
        table[1:, ~good] = np.nan
        if mark.kind not in ("line", "range") or self.x.scale == "log" or len(good) > _MOST_POINTS:
            table = table[:, good]  # in any other line, a gap stays a gap
        if table.shape[1] > _MOST_POINTS:
            table = table[:, _extremes(table[1], self.x.scale == "log")]
        if self.x.zone:
            table[0] += _offsets(table[0], ZoneInfo(self.x.zone))
        table[0] *= 1000 if self.x.scale == "date" else 1
        return dict(zip(("x", "y", "top"), table, strict=False))


def _extremes(y: Floats, is_logarithmic: bool) -> list[int]:
    """The places of the least and greatest value in each of some spans, even along the axis."""
    spread = np.geomspace if is_logarithmic else np.linspace
    edges = np.unique(spread(1, len(y) + 1, _MOST_POINTS // 2).round().astype(int) - 1).tolist()
    spans = zip(edges, np.split(y, edges[1:-1]), strict=False)
    return sorted({start + int(i) for start, span in spans for i in (span.argmin(), span.argmax())})


def _offsets(seconds: Floats, zone: ZoneInfo) -> Floats:
    """How far a zone is ahead of UTC at each time. That changes only on a quarter of an hour."""
    quarters, places = np.unique(np.nan_to_num(seconds) // 900, return_inverse=True)
    moments = (datetime.datetime.fromtimestamp(900 * one, zone) for one in quarters.tolist())
    return np.array([(one.utcoffset() or datetime.timedelta()).total_seconds() for one in moments])[
        places
    ]


def _base64(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()
