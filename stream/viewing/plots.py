"""Which plots each kernel has, and what must be traced for them."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...kernels import Kernel, Model
from ..graph.wiring import Instance, Node, Wiring
from . import curves, series
from .charts import Chart
from .probes import Probe

if TYPE_CHECKING:
    from .scene import Scene


class Plot(NamedTuple):
    draw: Callable[["Scene", Instance], Iterator[Chart]]
    needs: Callable[[Instance], list[Probe]] = lambda _: []


def _series(*signals: str) -> list[Probe]:
    return [Probe("series", (signal,)) for signal in signals]


def _main(one: Instance) -> str:
    return one.signal(one.node.outputs[0])


def _forecast_needs(one: Instance) -> list[Probe]:
    signals = one.signal("prediction"), one.signal("variance")
    return [*_series(one.inputs[0], signals[0]), Probe("lower", signals), Probe("upper", signals)]


def _risk_needs(one: Instance) -> list[Probe]:
    signals = series.risk_signals(one)
    return [*_series(*signals), Probe("breach", signals)]


def _paths(scene: "Scene", one: Instance) -> Iterator[Chart]:
    return series.parameter_paths(scene, one, parameters(one.node.kernel, scene.report(one)))


_MAIN = Plot(series.main_output, lambda one: _series(_main(one)))
_SMOOTHED = Plot(series.smoothed, lambda one: _series(one.inputs[0], _main(one)))
_FORECASTS = Plot(series.forecasts, _forecast_needs)
_RISK = Plot(series.value_at_risk, _risk_needs)
_AHEAD = Plot(curves.ahead)
_ALERTS = Plot(series.alerts, lambda one: _series(series.alarming_signal(one), one.signal("alert")))
_RESIDUALS = (
    Plot(series.residuals, lambda one: _series(one.signal("z"))),
    Plot(
        curves.residual_checks,
        lambda one: [Probe(kind, (one.signal("z"),)) for kind in ("ranks", "correlation")],
    ),
)
# Tests give only a table: asking for their statistic on every row would slow the run.
_BY_NAME: dict[str | None, tuple[Plot, ...]] = {
    **dict.fromkeys(("adf", "arch_test", "hurst", "information", "moments", "randomness"), ()),
    **dict.fromkeys(("acf", "robust_acf"), (Plot(curves.autocorrelations),)),
    **dict.fromkeys(("ewma", "moving_average", "rolling", "clean_price"), (_SMOOTHED,)),
    **dict.fromkeys(("value_at_risk", "backtest"), (_RISK,)),
    "allan": (Plot(curves.allan),),
    "ccf": (Plot(curves.cross_correlation),),
    "decomposition": (
        _SMOOTHED,
        Plot(series.components, lambda one: _series(*map(one.signal, ("season", "remainder")))),
    ),
    "garch": (
        Plot(series.volatility, lambda one: _series(one.signal("variance"))),
        _RISK,
        *_RESIDUALS,
        Plot(_paths),
    ),
    "identify": (Plot(curves.orders),),
    "reference_price": (),
    "spectrum": (Plot(curves.spectrum),),
    "volatility_pattern": (Plot(curves.daily_pattern),),
}
_PARAMETERS: dict[str | None, tuple[str, ...]] = {
    "ar": ("coef",),
    "arima": ("ar", "ma", "seasonal_ar", "seasonal_ma"),
    "garch": ("alpha", "gamma", "beta", "persistence"),
    "holt_winters": ("alpha", "beta", "gamma"),
    "regression": ("coef", "ar"),
}
_HEADLINES = ("value_at_risk", "allan", "garch", "spectrum", "model", "acf")


def _plots(kernel: Kernel) -> tuple[Plot, ...]:
    if kernel.name in _BY_NAME:
        return _BY_NAME[kernel.name]
    if isinstance(kernel, Model):
        estimate = [_MAIN] * (kernel.outputs[0] not in ("residual", "prediction"))
        paths, ahead = [Plot(_paths)] * learns(kernel), [_AHEAD] * (kernel._step.inputs == 1)
        return _FORECASTS, *estimate, *_RESIDUALS, *paths, *ahead
    return (_ALERTS,) if kernel._reasons else (_MAIN,)


def charts(scene: "Scene", one: Instance) -> Iterator[Chart]:
    for plot in _plots(one.node.kernel):
        yield from plot.draw(scene, one)


def probes(wiring: Wiring) -> list[Probe]:
    found = _series(*wiring.columns)
    for node in wiring.nodes.values():
        for plot in _plots(node.kernel):
            found += [probe for one in node.instances for probe in plot.needs(one)]
    return list(dict.fromkeys(found))


def warm(wiring: Wiring) -> None:
    """Compile what drawing will need, so that it need not be done beside a running stream."""
    for node in wiring.nodes.values():
        if isinstance(node.kernel, Model) and _AHEAD in _plots(node.kernel):
            node.kernel.forecast(1)


def headlines(wiring: Wiring) -> list[Node]:
    """A node of each kind whose first plot says the most, best first."""
    first: dict[str | None, Node] = {}
    for node in wiring.nodes.values():
        first.setdefault("model" if _FORECASTS in _plots(node.kernel) else node.kernel.name, node)
    return [first[kind] for kind in _HEADLINES if kind in first]


def learns(kernel: Kernel) -> bool:
    return kernel.name in _PARAMETERS


def parameters(kernel: Kernel, report: Mapping[str, Any]) -> dict[str, float]:
    """The coefficients in a report, which have comparable sizes, one number each."""
    found: dict[str, float] = {}
    for name in _PARAMETERS[kernel.name]:
        values = np.ravel(np.asarray(report.get(name, ()), np.float64)).tolist()
        found |= {f"{name} {i}" if len(values) > 1 else name: v for i, v in enumerate(values, 1)}
    return found
