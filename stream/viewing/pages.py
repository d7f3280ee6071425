"""What the pages hold, as data for `page.js`: the outline, a key's pages, and the tables."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ...kernels import ACF, Allan, Model
from ..engine.wiring import Instance, Node, Wiring
from ..jobs import job
from ..reporting.doubts import OF_TIMES, Doubt, suspected, withheld
from ..reporting.report import Event, explain, is_about_all_keys
from ..reporting.wording import figure, safe
from . import attitude, plots, series
from .charts import Chart
from .scene import Census, Scene

OVERVIEW, DATA = "/overview", "/data"  # no node's name has a slash
_SIDE_BY_SIDE = 9  # channels on one page
_LONGEST_LIST = 12
_LONGEST_TEXT = 200
_MOST_COLUMNS = 32


def label(key: Any) -> str:
    text = safe(key)
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def sheets(wiring: Wiring) -> dict[str, list[Instance]]:
    """The channels on each node's pages, by the name of the page."""
    return {name: ones for node in wiring.nodes.values() for name, ones in _sheets(node).items()}


def _sheets(node: Node) -> dict[str, list[Instance]]:
    has_several_plots = isinstance(node.operator.kernel, Model | ACF)
    if len(node.instances) > (1 if has_several_plots else _SIDE_BY_SIDE):
        return {f"{node.name}.{one.channel}": [one] for one in node.instances}
    return {node.name: node.instances}


def _titles(findings: str | None) -> Mapping[str, str]:
    return job.find(findings).titles if findings else {}


def outline(wiring: Wiring, findings: str | None = None) -> dict[str, Any]:
    """The graph, which is also the table of contents."""

    def origin(signal: str) -> str:
        made = wiring.makers.get(signal)
        return made[0].node.name if made else f"/{signal.removesuffix('?')}"

    return {
        "columns": list(dict.fromkeys(map(origin, wiring.columns))),
        "nodes": [
            {
                "name": node.name,
                "title": _capital(_titles(findings).get(node.name, "")) or node.name,
                "kind": node.operator.title,
                "kernel": label(node.operator),
                "reads": list(dict.fromkeys(origin(s) for i in node.instances for s in i.inputs)),
                "pages": list(_sheets(node)),
            }
            for node in wiring.nodes.values()
        ],
    }


def page(
    scene: Scene,
    name: str,
    findings: str | None,
    doubts: Sequence[Doubt],
    alerts: Sequence[Event] = (),
) -> dict[str, Any]:
    scene.titles = _titles(findings)
    if name == OVERVIEW:
        has_rows = any(scene.report(one)["rows"] for one in _instances(scene))
        said = []
        if findings and has_rows:
            said = explain(findings, scene.reports(), scene.units, doubts, scene.key, alerts)
        return {
            "findings": said,
            "charts": _headlines(scene, findings),
            "common": is_about_all_keys(findings),
            **_body(scene, _front_nodes(scene, findings), findings, doubts),
        }
    if name == DATA:
        charts = _tidy(_columns(scene), len(series.columns(scene.wiring)))
        return {"charts": charts, "traced": bool(scene.records)}
    shown = sheets(scene.wiring)[name]
    charts = _tidy((chart for one in shown for chart in plots.charts(scene, one)), len(shown))
    found = {"charts": charts, "estimates": _estimates(scene, shown), "traced": bool(scene.records)}
    return found | _body(scene, [shown[0].node], findings, doubts)


def key_table(census: Census, most: int) -> dict[str, Any]:
    rows = [
        {"id": str(key), "label": label(key), "rows": rows, "alerts": alerts, "surprise": surprise}
        for key, rows, alerts, surprise in census.notable(most)
        if key is not None
    ]
    return {"count": len(census.slots.keys() - {None}), "rows": rows}


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _instances(scene: Scene) -> Iterator[Instance]:
    return (one for node in scene.wiring.nodes.values() for one in node.instances)


def _columns(scene: Scene) -> Iterator[Chart]:
    signals = series.columns(scene.wiring)[:_MOST_COLUMNS]
    return (series.column(scene, signal) for signal in signals)


def _encoded(charts: Iterable[Chart]) -> Iterator[dict[str, Any]]:
    return filter(None, (chart.encoded() for chart in charts))


def _tidy(charts: Iterable[Chart], channels: int) -> list[dict[str, Any]]:
    """Several channels stand two abreast, to be compared without scrolling."""
    return [chart | {"wide": chart["wide"] and channels < 4} for chart in _encoded(charts)]


def _front_nodes(scene: Scene, findings: str | None) -> list[Node]:
    return plots.headlines(scene.wiring, job.find(findings).front_page if findings else ())


def _body(
    scene: Scene, nodes: list[Node], findings: str | None, doubts: Sequence[Doubt]
) -> dict[str, Any]:
    """The pose of the first orientation among some nodes, if there is one."""
    if (node := next(filter(attitude.is_shown, nodes), None)) is None:
        return {}
    is_doubted = False
    if findings:
        own = suspected(job.find(findings).suspicions, None, scene.reports(), scene.units)
        bearing = [d for d in doubts if d["kind"] in OF_TIMES or d["key"] in (None, scene.key)]
        is_doubted = withheld(findings, [*bearing, *own]) is None
    pose = attitude.pose(scene, node.instances[0])
    return {"body": {"node": node.name, "pose": pose, "isDoubted": is_doubted}}


def _headlines(scene: Scene, findings: str | None) -> list[dict[str, Any]]:
    """An attitude's angles or else the first column of the data, and a few nodes' first plots."""
    nodes = _front_nodes(scene, findings)
    has_attitude = any(map(attitude.is_shown, nodes))
    chosen = job.find(findings).front_channels(scene.reports()) if findings else {}
    shows_data = has_attitude or any(
        node.operator.name in ("watch", "sensor_health") for node in nodes
    )
    has_column = not shows_data and not is_about_all_keys(findings)
    found = list(islice(_encoded(_columns(scene)), 1)) if has_column else []
    for node, times in Counter(nodes).items():
        count = len(attitude.ANGLES) if attitude.is_shown(node) else times
        usual = node.instances[: _SIDE_BY_SIDE if isinstance(node.operator.kernel, Allan) else 1]
        named = [one for one in node.instances if one.channel in chosen.get(node.name, ())]
        for one in named or usual:
            link = {"page": next(name for name, ones in _sheets(node).items() if one in ones)}
            found += [chart | link for chart in islice(_encoded(plots.charts(scene, one)), count)]
    return [chart | {"wide": has_attitude or i < len(found) % 2} for i, chart in enumerate(found)]


def _estimates(scene: Scene, shown: list[Instance]) -> dict[str, Any]:
    """Whatever in the reports is short enough to read, with a column for each channel."""
    reports = [scene.report(one) for one in shown]
    rows = [
        [label(name), *(label(figure(report.get(name))) for report in reports)]
        for name, value in reports[0].items()
        if _is_short(value, _LONGEST_LIST if len(shown) == 1 else 3)
    ]
    known = [row for row in rows if any(cell.strip("- ") for cell in row[1:])]
    return {"channels": [one.channel or "" for one in shown], "rows": known}


def _is_short(value: Any, most: int) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim < 2 and 0 < value.size <= most
    if isinstance(value, list | tuple):
        return 0 < len(value) <= most
    return not isinstance(value, Mapping)
