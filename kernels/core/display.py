"""Plain HTML tables, for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

_LONGEST_TEXT = 300


def table(caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [_row("th", header) if header else "", *(_row("td", row) for row in rows)]
    return f"<table><caption>{_text(caption)}</caption>{''.join(lines)}</table>"


def _row(tag: str, cells: Sequence[Any]) -> str:
    opening = f'<{tag} style="text-align:left">'
    return "<tr>" + "".join(f"{opening}{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        text = np.array2string(value, precision=4, threshold=12, separator=", ")
    else:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return escape(f"{text[:_LONGEST_TEXT]}…" if len(text) > _LONGEST_TEXT else text)
