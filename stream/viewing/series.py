"""Plots against time. Each gives nothing where its signals were not traced."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..engine.conductor import NEVER
from ..engine.wiring import Instance, Wiring
from ..reporting import units
from .charts import BLUE, GREY, PALETTE, RED, Axis, Chart, Mark
from .paths import parameters, path
from .probes import Envelope, Probe, coverage
from .scene import Scene

_SLACK = 0.03  # by which the share of rows within a 95% band may differ from that
_EVEN_LIMITS = 1.3  # the outermost limits of a run of rows, over its middle ones
_MOST_RUNS = 0.9
_SILENCE, _VISIBLE = 6.0, 0.01  # usual spacings of the points, and of the whole axis


def columns(wiring: Wiring) -> list[str]:
    """The source's columns, each once, though some nodes read it as one that may be absent."""
    given = wiring.columns
    return [name for name in given if not (name.endswith("?") and name[:-1] in given)]


def name_of(scene: Scene, signal: str) -> str:
    """A signal in the job's words, or else as a config would write it most briefly."""
    if signal not in scene.wiring.makers:
        return signal.removesuffix("?")
    one, output = scene.wiring.makers[signal]
    if signal in scene.titles:
        return scene.titles[signal]
    if output == one.node.outputs[0] and one.channel is None and one.node.name in scene.titles:
        return scene.titles[one.node.name]
    return one.node.name if output == "value" and one.channel is None else signal


def unit_of(scene: Scene, signal: str) -> str:
    return units.unit(signal, scene.wiring, scene.units)


def axis_of(scene: Scene, signal: str, name: str = "") -> Axis:
    return Axis(units.labelled(name or name_of(scene, signal), unit_of(scene, signal)))


def _line(
    scene: Scene,
    signal: str,
    colour: str,
    label: str = "",
    change: Callable[[Any], Any] = np.copy,
) -> list[Mark]:
    if (envelope := scene.envelope(signal)) is None:
        return []
    at, values = envelope.line()
    mark = Mark("line", label or name_of(scene, signal), colour, at, change(values))
    # A line through many extremes would look like an oscillation.
    return [parted(mark._replace(kind="range") if envelope.width > 4 else mark)]


def parted(mark: Mark) -> Mark:
    """A line or a range with a gap at each long silence, such as a night."""
    x, y, size = np.asarray(mark.x), np.asarray(mark.y), 2 if mark.kind == "range" else 1
    if mark.kind not in ("line", "range") or len(x) < 3 * size:
        return mark
    usual = np.median(np.diff(x[::size]))
    ends = np.flatnonzero(np.diff(x) > max(_SILENCE * usual, _VISIBLE * (x[-1] - x[0]))) + 1
    if size == 2:  # a range is made of pairs, so one that spans a silence becomes two
        copies = np.ones(len(x), int)
        copies[ends[ends % 2 == 1]] = copies[ends[ends % 2 == 1] - 1] = 2
        x, y, ends = x.repeat(copies), y.repeat(copies), copies.cumsum()[ends - 1]
    ends = ends.repeat(size)
    return mark._replace(x=np.insert(x, ends, x[ends - 1]), y=np.insert(y, ends, np.nan))


def _chart(scene: Scene, title: str, signal: str, y: Axis, marks: list[Mark]) -> Chart:
    envelope = scene.envelope(signal)
    width = envelope.width if envelope else 1
    note = f"The lowest and highest of every {width:,} rows." if width > 2 else ""
    if title.startswith(tuple(scene.titles.values())) and signal in scene.wiring.makers:
        title = title[:1].upper() + title[1:]
    return Chart(title, scene.time, y, marks, note, is_wide=True)


def column(scene: Scene, signal: str) -> Chart:
    title = name_of(scene, signal)
    return _chart(scene, title, signal, axis_of(scene, signal), _line(scene, signal, BLUE))


def main_output(scene: Scene, one: Instance) -> Iterator[Chart]:
    yield column(scene, one.signal(one.node.outputs[0]))


def smoothed(scene: Scene, one: Instance) -> Iterator[Chart]:
    given, made = one.inputs[0], one.signal(one.node.outputs[0])
    marks = [*_line(scene, given, GREY), *_line(scene, made, BLUE)]
    title = f"{name_of(scene, made)} over {name_of(scene, given)}"
    yield _chart(scene, title, given, axis_of(scene, given), marks)


def components(scene: Scene, one: Instance) -> Iterator[Chart]:
    for output in ("season", "remainder"):
        yield column(scene, one.signal(output))


def forecasts(scene: Scene, one: Instance) -> Iterator[Chart]:
    given, signals = one.inputs[0], (one.signal("prediction"), one.signal("variance"))
    lower, upper = (scene.envelope(*signals, kind=kind) for kind in ("lower", "upper"))
    if lower is None or upper is None:
        return
    marks = _line(scene, given, GREY)
    title = f"{name_of(scene, given)} with one-step forecasts"
    chart = _chart(scene, title, given, axis_of(scene, given), marks)
    if flaw := band_flaw(scene, one):
        chart.note = f"{chart.note} {flaw}".strip()
    elif lower.width == 1:
        marks.append(Mark("band", "95% band", BLUE, lower.start, lower.low, upper.high))
    else:
        marks += _limits_of_runs(lower, upper, chart)
    marks += _line(scene, signals[0], BLUE, "forecast")
    yield chart


def _limits_of_runs(lower: Envelope, upper: Envelope, chart: Chart) -> list[Mark]:
    """A band for each run of rows, if one can stand for the limits of them all.

    Where forecasts or variances move within a run, its outermost limits hold far more than 95%.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = (lower.low + lower.high) / 2, (upper.low + upper.high) / 2
        stretch = (upper.high - lower.low) / (high - low)
    is_even = stretch < _EVEN_LIMITS
    if is_even.sum() >= _MOST_RUNS * np.isfinite(stretch).sum():
        at = np.c_[lower.start, lower.end].ravel()
        low, high = (np.where(is_even, side, np.nan).repeat(2) for side in (low, high))
        return [Mark("band", "95% band", BLUE, at, low, high)]
    note = "Each row's 95% limits move too fast to be drawn as a band at this scale."
    chart.note = f"{chart.note} {note}".strip()
    return []


def band_flaw(scene: Scene, one: Instance) -> str:
    """Why a model's 95% limits are not to be drawn, if they held another share of the rows."""
    record = scene.records.get(Probe("ranks", (one.signal("z"),)))
    inside, rows = (0, 0) if record is None else coverage(record)
    chance = 3 * (0.95 * 0.05 / max(rows, 1)) ** 0.5
    if not rows or (
        abs(inside / rows - 0.95) <= max(_SLACK, chance) and not is_off_scale(scene, one)
    ):
        return ""
    side = "above" if inside > 0.95 * rows else "below"
    return (
        f"The 95% band is left out: it would hold {inside / rows:.1%} of the rows, since the "
        f"model's variances are {side} the data's."
    )


def is_band_proven(scene: Scene, one: Instance) -> bool:
    """Whether a model's 95% limits were seen to hold. A device's state has no record of that."""
    record = scene.records.get(Probe("ranks", (one.signal("z"),)))
    return record is not None and bool(record["rows"] > 20) and not band_flaw(scene, one)


def is_off_scale(scene: Scene, one: Instance) -> bool:
    """Whether every residual is tiny beside its forecast deviation, as when a filter was given
    only the ratio of its variances. The data would be a flat line inside such a band.
    """
    record = scene.records.get(Probe("ranks", (one.signal("z"),)))
    return record is not None and bool(0 < record["largest"] < 0.25 and record["rows"] > 20)


def residuals(scene: Scene, one: Instance) -> Iterator[Chart]:
    z = one.signal("z")
    yield _chart(scene, "Standardised residuals", z, Axis("z (σ)"), _line(scene, z, BLUE, "z"))


def volatility(scene: Scene, one: Instance) -> Iterator[Chart]:
    variance, given = one.signal("variance"), one.inputs[0]
    marks = _line(scene, variance, BLUE, "forecast deviation", np.sqrt)
    title = f"Volatility of {name_of(scene, given)}"
    yield _chart(scene, title, variance, axis_of(scene, given, "σ a row"), marks)


def risk_signals(one: Instance) -> tuple[str, str]:
    """The return and its value at risk, which a backtest is given and others make."""
    is_own = "value_at_risk" in one.node.outputs
    return one.inputs[0], one.signal("value_at_risk") if is_own else one.inputs[1]


def value_at_risk(scene: Scene, one: Instance) -> Iterator[Chart]:
    signals = risk_signals(one)
    name, axis = name_of(scene, signals[0]), axis_of(scene, signals[0])
    yield breached(scene, "Value at risk and its breaches", signals, name, axis)


def breached(scene: Scene, title: str, signals: tuple[str, str], name: str, y: Axis) -> Chart:
    """Returns over their value at risk, with those beyond it marked."""
    given, limit = signals
    marks = _line(scene, given, GREY, name) + _line(
        scene, limit, BLUE, "value at risk", np.negative
    )
    breaches = scene.envelope(given, limit, kind="breach")
    if breaches is not None:
        label = "breach" if breaches.width == 1 else "worst breach"
        marks.append(Mark("dots", label, RED, breaches.low_at, breaches.low))
    return _chart(scene, title, given, y, marks)


def alerts(scene: Scene, one: Instance) -> Iterator[Chart]:
    shown = alarming_signal(one)
    marks, lead = _line(scene, shown, BLUE), "No alerts"
    if (raised := scene.envelope(one.signal("alert"))) is not None:
        marks.append(Mark("events", "alert", RED, raised.high_at[raised.high > 0], 0.0))
        lead = "Alerts" if (raised.high > 0).any() else lead
    is_input = shown in one.inputs
    title = f"{lead} on {name_of(scene, shown) if is_input else 'the time between rows'}"
    yield _chart(scene, title, shown, axis_of(scene, shown, "" if is_input else "interval"), marks)


def alarming_signal(one: Instance) -> str:
    return one.signal("value") if one.node.operator.name == "timing" else one.inputs[0]


def parameter_paths(scene: Scene, one: Instance) -> Iterator[Chart]:
    if not scene.samples:
        return
    now = parameters(one, scene.report(one))
    earlier = path(scene.samples, one, scene.key)
    places = [(sample, sample.places[scene.key]) for sample in scene.samples]
    if scene.latest == NEVER:
        x = Axis("row")
        at = [*(s.records[one]["rows"][i] for s, i in places), scene.report(one)["rows"]]
    else:
        x, at = scene.time, [*(s.times[i] / 1e9 for s, i in places), scene.latest / 1e9]
    marks = [
        Mark("line", name, colour, at, [values[name] for values in (*earlier, now)])
        for name, colour in zip(now, PALETTE, strict=False)
    ]
    note = f"The first {len(marks)} of {len(now)}." if len(now) > len(marks) else ""
    yield Chart("Parameter paths", x, Axis("estimate"), marks, note)
