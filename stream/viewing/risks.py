"""Plots of risk: against what happened, by time of day, and across a book."""

from collections.abc import Iterator

import numpy as np

from ..engine.wiring import Instance
from ..jobs.job import ZONE
from ..jobs.market_words import length
from ..reporting.wording import safe
from .charts import BLUE, GREEN, GREY, RED, Axis, Chart, Mark
from .scene import Scene
from .series import breached, parted

_LEAST_EXPECTED = 1.0  # breaches, for a half hour's rate to be worth drawing
_MOST_SHARES, _MOST_MAPPED = 16, 24
_LONGEST_LABEL = 12


def span_signals(one: Instance) -> tuple[str, str]:
    return one.signal("outcome"), one.signal("limit")


def over_a_span(scene: Scene, one: Instance) -> Iterator[Chart]:
    is_book, span = one.node.is_shared, length(scene.report(one)["span"])
    what = "profit" if is_book else "return"
    title = f"{'The book’s profit' if is_book else 'Returns'} over {span}, and the value at risk"
    axis = Axis(f"{what} ({'currency' if is_book else 'log return'})")
    chart = breached(scene, title, span_signals(one), what, axis)
    chart.marks = list(map(_joined, chart.marks))
    yield chart


def _joined(mark: Mark) -> Mark:
    """Few rows end a span, and those between are no gaps. Nights are."""
    x, y = np.asarray(mark.x), np.asarray(mark.y)
    return parted(mark._replace(x=x[np.isfinite(y)], y=y[np.isfinite(y)]))


def by_hour(scene: Scene, one: Instance) -> Iterator[Chart]:
    from scipy.special import gammaincinv

    report = scene.report(one)
    if "hour_trials" not in report:
        return
    level, trials = report["risk_level"], report["hour_trials"]
    shown = np.flatnonzero(trials * level >= _LEAST_EXPECTED)
    if len(shown) < 2:
        return
    trials, hours = trials[shown], shown / 2
    # Limits for a Poisson count, made smooth by the gamma distribution.
    low, high = (100 * gammaincinv(trials * level + 0.5, p) / trials for p in (0.025, 0.975))
    edges = np.c_[hours, hours + 0.5].ravel()
    marks = [
        Mark("band", "95% of chance", GREY, edges, low.repeat(2), high.repeat(2)),
        Mark("dashes", "promised", RED, edges[[0, -1]], 100 * level),
        Mark(
            "stems", "breached", BLUE, hours + 0.25, 100 * report["hour_breaches"][shown] / trials
        ),
    ]
    x = Axis(f"hour of the day ({scene.units.get(ZONE, 'as stamped')})")
    of = length(report["span"]) if "span" in report else "a tick"
    yield Chart(f"Breaches by time of day, over {of}", x, Axis("breaches (%)"), marks)


def shares(scene: Scene, one: Instance) -> Iterator[Chart]:
    report = scene.report(one)
    shown, note = _largest(report["share"], _MOST_SHARES)
    shown = shown[np.argsort(-report["share"][shown], kind="stable")]
    values, places = 100 * report["share"][shown], np.arange(len(shown))
    marks = [
        Mark("bars", "adds risk", BLUE, places[values >= 0], values[values >= 0]),
        Mark("bars", "hedges", GREEN, places[values < 0], values[values < 0]),
    ]
    x = Axis("position", names=_labels(report["symbols"], shown))
    yield Chart("Shares of the risk", x, Axis("share (%)"), marks, note)


def correlations(scene: Scene, one: Instance) -> Iterator[Chart]:
    report = scene.report(one)
    shown, note = _largest(report["share"], _MOST_MAPPED)
    if len(shown) < 2:
        return
    matrix = report["correlation"][np.ix_(shown, shown)]
    order = np.argsort(np.linalg.eigh(matrix)[1][:, -1], kind="stable")  # like stands by like
    matrix, names = matrix[np.ix_(order, order)], _labels(report["symbols"], shown[order])
    rows, columns = np.indices(matrix.shape).reshape(2, -1)
    marks = [Mark("cells", "correlation", BLUE, columns, len(shown) - 1 - rows, matrix.ravel())]
    note = f"From red at −1 through white to blue at 1. {note}"
    yield Chart("Correlations", Axis("", names=names), Axis("", names=names[::-1]), marks, note)


def _largest(share: np.ndarray, most: int) -> tuple[np.ndarray, str]:
    """The places of the positions that matter most, and a note if there are others."""
    known = np.flatnonzero(np.isfinite(share))
    shown = known[np.argsort(-np.abs(share[known]), kind="stable")[:most]]
    is_all = len(shown) == len(share)
    return shown, "" if is_all else f"The {len(shown)} largest shares of {len(share):,} positions."


def _labels(symbols: list[str], places: np.ndarray) -> tuple[str, ...]:
    names = (safe(symbols[place]) for place in places.tolist())
    return tuple(n if len(n) <= _LONGEST_LABEL else n[: _LONGEST_LABEL - 1] + "…" for n in names)
