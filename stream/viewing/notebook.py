"""The report's plots for a kernel or a graph in Python."""

import html
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels import Expression, Kernel, Orientation
from ...kernels.core import checks, frames
from ...kernels.core.kernel import as_rows
from ...kernels.core.operator import KernelOperator
from ..engine.engine import Engine
from ..engine.state import Limits
from ..graph import advice, inputs
from ..graph.graph import Graph, unwrap
from ..graph.rehearsal import Rehearsal
from ..reporting.doubts import Doubt, counted
from ..reporting.wording import safe

_HEIGHT = 760  # pixels
_IMU = ("gx", "gy", "gz", "ax", "ay", "az", "mx", "my", "mz")


class Page:
    """Shows itself in a notebook."""

    def __init__(self, text: str) -> None:
        self._text = text

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as one HTML file."""
        Path(path).write_text(self._text, encoding="utf-8")

    def _repr_html_(self) -> str:
        style = f"width: 100%; height: {_HEIGHT}px; border: 1px solid #dde2e8"
        return f'<iframe style="{style}" srcdoc="{html.escape(self._text)}"></iframe>'

    def __repr__(self) -> str:
        return "<Page of plots: show it in a notebook, or save(path)>"


def plot(
    subject: Kernel | Graph,
    data: Any = None,
    *,
    time: Any = None,
    units: str | Mapping[str, str] | None = None,
) -> Page:
    """The plots of a report, as a page that shows in a notebook and has `save(path)`.

    Args:
        subject: A kernel or a graph. It is left as it is.
        data: What `update_many` or `process` takes. A copy of the subject runs over it, which
            gives the plots against time. Without it, only what the subject now knows is plotted.
        time: For a kernel, the time of each row. A graph's is a column of its data.
        units: The unit of a kernel's data, or of each column of a graph's.
    """
    from . import document
    from .traces import Tracer

    if document.bokeh_folder() is None:
        raise ImportError(f"plot {document.NEEDS_BOKEH}")
    stated: Mapping[str, str]
    doubts: Sequence[Doubt]
    if isinstance(subject, Kernel):
        engine, data = (_imu if isinstance(subject, Orientation) else _alone)(subject, data, time)
        title, config, stated = type(subject).__name__, None, {}
        batch = None if data is None else inputs.as_batch(data, engine)
    elif isinstance(subject, Graph):
        if time is not None:
            raise ValueError("a graph takes its time from the column 'time' of the data")
        (engine, config), batch, stated = unwrap(subject, None), None, {}
        if data is not None:
            read = Rehearsal.of(subject, data)
            engine, batch, stated = read.engine, read.rows, read.units
        title = config.name if config else "Graph"
    else:
        raise TypeError(f"plot takes a kernel or a graph, not {type(subject).__name__}")

    tracer = Tracer()
    signals = tuple(dict.fromkeys(tracer.watch(engine)))
    for rows in () if batch is None else tracer.paths.take(batch):
        tracer.take(*engine.feed(rows, signals))
    if isinstance(subject, Kernel):
        doubts = _doubts_of_order(0 if batch is None else len(batch), engine.late)
    else:
        doubts = subject.doubts() if data is None else read.doubts()
    known = dict.fromkeys(engine.wiring.columns, units) if isinstance(units, str) else units or {}
    findings = config.findings if config else None
    content = document.contents(tracer, {**stated, **known}, findings, doubts)
    content["doubts"] = [safe(advice.in_python(doubt["text"])) for doubt in doubts]
    if isinstance(subject, Kernel):
        content["first"] = content["outline"]["nodes"][0]["pages"][0]
    return Page(document.render({"title": title, "untraced": data is None, **content}))


def _doubts_of_order(rows: int, late: int) -> list[Doubt]:
    """The doubts about a kernel's rows, if many were late. It has no setting that sorts them."""
    counts = {"read": rows, "late": late, "rejected": 0, "lost": 0}
    return [
        {**doubt, "text": doubt["text"].partition(", or set time.reorder")[0] + "."}
        for doubt in counted(counts, Counter(), are_late_dropped=False)
    ]


def _imu(kernel: Kernel, data: Any, time: Any) -> tuple[Engine, dict[str, Any] | None]:
    """Like `_alone`, for a kernel that takes six columns or nine, and picks a table's by name."""
    engine = Engine(Limits())
    engine.add("orientation", KernelOperator(kernel), list(_IMU), None)
    if data is None:
        return engine, None
    table = inputs.by_name(data) if frames.library(data) else {}
    if "gx" in table:
        wanted = _IMU if any(name in table for name in _IMU[6:]) else _IMU[:6]
        if not set(wanted) <= set(table):
            raise ValueError(f"the data needs the columns {', '.join(wanted)}")
        data = np.column_stack([table[name] for name in wanted])
        time = table.get("time") if time is None else time
    values = checks.as_floats(data, "x")
    if values.shape[1:] == (6,):
        values = np.c_[values, np.full((len(values), 3), np.nan)]
    columns = dict(zip(_IMU, as_rows(kernel, values).T, strict=True))
    return engine, columns | ({} if time is None else {"time": time})


def _alone(kernel: Kernel, data: Any, time: Any) -> tuple[Engine, dict[str, Any] | None]:
    """A graph of one kernel, and its data as columns."""
    operator, values = KernelOperator(kernel), None if data is None else as_rows(kernel, data)
    width = operator.channels or operator.inputs
    if values is not None:
        values = values[:, None] if values.ndim == 1 else values
        width = values.shape[1]
    names = ["x"] if width == 1 else [f"x{i}" for i in range(width)]
    if isinstance(kernel, Expression) and len(kernel.variables) == width:
        names = list(kernel.variables)
    engine = Engine(Limits())
    engine.add(kernel.name or "kernel", operator, names[0] if width == 1 else names, None)
    if values is None:
        return engine, None
    columns = dict(zip(names, np.transpose(values), strict=True))
    return engine, columns | ({} if time is None else {"time": time})
