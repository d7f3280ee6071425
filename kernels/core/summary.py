"""A model's estimates and figures of fit, laid out for a prompt or a notebook."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from . import criteria, display

FIGURES = ("n", "missing", "sigma2", "loglik", *criteria.NAMES)
LEARNING = "The estimates are learned online, so there is no likelihood of them to compare."
NOT_FITTED = "These values are not the result of a fit, so they have no errors or criteria."

_NO_STDERR = "A value with no standard error is on a bound, is ill determined, or was given."
_HEADER = ("", "estimate", "stderr", "p_value")
_WIDTH = 80


class Estimate(NamedTuple):
    name: str
    value: float
    stderr: float
    p_value: float  # for a true value of zero


class Sheet(NamedTuple):
    """What a summary says of one series. A figure that is NaN is left out."""

    estimates: Sequence[Estimate]
    figures: Mapping[str, Any]
    notes: Sequence[str] = ()


class Summary(str):
    """Text that shows without quotes at a prompt, and as tables in a notebook."""

    html = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def estimates(
    report: Mapping[str, Any], names: Iterable[str], tested: bool = True
) -> list[Estimate]:
    """Those under some keys of a report, one for each lag, or each variance of a matrix.

    The test is the normal one. It does not hold for a parameter that cannot be negative.
    """
    found = []
    for name in names:
        values, errors = report[name], np.ravel(report[f"{name}_stderr"]).tolist()
        listed = (np.diag(values) if np.ndim(values) == 2 else np.ravel(values)).tolist()
        for place, (value, error) in enumerate(zip(listed, errors, strict=True), 1):
            p_value = math.erfc(abs(value / error) / 2**0.5) if tested and error > 0 else math.nan
            found.append(
                Estimate(f"{name} {place}" if np.ndim(values) else name, value, error, p_value)
            )
    return found


def figures(report: Mapping[str, Any], *more: str) -> dict[str, Any]:
    """The figures that all models share, and some more."""
    return {name: report[name] for name in (*FIGURES, *more) if name in report}


def without_likelihood(shown: Mapping[str, Any]) -> dict[str, Any]:
    """For a model whose running `loglik` may be a sum over parameters that it has since left."""
    return {name: one for name, one in shown.items() if name not in ("loglik", *criteria.NAMES)}


def laid_out(sheets: Mapping[str, Sheet]) -> Summary:
    """Sheets by their titles."""
    texts, pages = [], []
    for title, sheet in sheets.items():
        table = _table(sheet.estimates)
        known = [[name, _cell(value, 7)] for name, value in sheet.figures.items()]
        known = [row for row in known if row[1]]
        notes = list(sheet.notes)
        has_fit = not math.isnan(sheet.figures.get("aic", math.nan))
        if has_fit and any(math.isnan(one.stderr) for one in sheet.estimates):
            notes.insert(0, _NO_STDERR)
        prose = "\n".join(textwrap.fill(note, _WIDTH) for note in notes)
        texts.append("\n\n".join(filter(None, (title, _aligned(table), _aligned(known), prose))))
        pages.append(display.table(title, table[0] if table else (), table[1:]))
        pages.append(display.table("", (), known))
        pages += [f"<p>{escape(note)}</p>" for note in notes]
    summary = Summary("\n\n\n".join(texts))
    summary.html = "".join(pages)
    return summary


def _table(listed: Sequence[Estimate]) -> list[list[str]]:
    """A header and the rows, without columns that would be empty."""
    rows = [[one.name, _cell(one.value, 5) or "-", _cell(one.stderr, 3), _p(one)] for one in listed]
    kept = [i for i in range(len(_HEADER)) if any(row[i] for row in rows)]
    return [[row[i] for i in kept] for row in (_HEADER, *rows)] if rows else []


def _p(estimate: Estimate) -> str:
    if math.isnan(estimate.p_value):
        return ""
    return "<0.001" if estimate.p_value < 0.001 else f"{estimate.p_value:.3f}"


def _cell(value: Any, digits: int) -> str:
    if np.isnan(value).all():
        return ""
    if np.ndim(value):
        return " ".join(_cell(one, digits) or "-" for one in np.ravel(value).tolist())
    if isinstance(value, int):
        return f"{value:,}"
    # Criteria are compared by their differences, so a large one keeps its units.
    return f"{value:.1f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def _aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
