"""One HTML file that holds all it needs."""

import html
import importlib.util
import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from ..reporting.doubts import Doubt
from ..reporting.report import Event
from ..reporting.wording import safe
from ..running import account
from ..running.run import Run
from . import pages, status
from .traces import Tracer

NEEDS_BOKEH = "needs Bokeh, from the extra `plot`: pip install 'bokeh>=3.9,<4'"
_KEYS_LISTED, _KEYS_PLOTTED, _ALERTS_LISTED = 5000, 12, 1000
_PLOT_BYTES = 5_500_000  # with Bokeh and the tables, under 10 MB
_TABLE_BYTES = 1_000_000
# The browser itself then refuses anything from elsewhere.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'"
)
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<link rel="icon" href="data:,">
<title>{title} · Driftline</title>
<style>{style}</style>
</head>
<body>
<noscript><p>The plots need JavaScript.</p><ul>{findings}</ul></noscript>
<script type="application/json" id="content">{content}</script>
<script>{scripts}</script>
</body>
</html>
"""


def bokeh_folder() -> Path | None:
    """Where BokehJS is. Bokeh's Python half is slow to import, and is never needed."""
    found = importlib.util.find_spec("bokeh")
    return Path(found.origin).parent / "server/static/js" if found and found.origin else None


def of_run(run: Run, tracer: Tracer) -> str:
    if not run.has_started:
        tracer.watch(run.engine)
    state = status.status(run, _ALERTS_LISTED)
    state["alerts"]["recent"] = _within(state["alerts"]["recent"], _TABLE_BYTES // 2)
    about = account.units(run), run.config.findings, account.doubts(run), list(run.alerts.recent)
    content = contents(tracer, *about)
    return render({**status.title(run), "status": state, **content})


def contents(
    tracer: Tracer,
    units: Mapping[str, str],
    findings: str | None,
    doubts: Sequence[Doubt] = (),
    alerts: Sequence[Event] = (),
) -> dict[str, Any]:
    """The table of keys, and every page of the most notable keys, for as many as fit."""
    census, wiring = tracer.census(findings), tracer.engine.wiring
    keys = [key for key, *_ in census.notable(_KEYS_PLOTTED)] or [None]
    plotted: list[Any] = []
    room = _PLOT_BYTES
    for key in keys:
        scene, own = tracer.scene(key, units), {}
        for name in (pages.OVERVIEW, pages.DATA, *pages.sheets(wiring)):
            page = pages.page(scene, name, findings, doubts, alerts)
            if (room := room - len(json.dumps(page))) < 0:
                break
            own[name] = page
        if room >= 0 or not plotted:
            plotted.append({"id": "" if key is None else str(key), "pages": own})
        if room < 0:
            break
    table = pages.key_table(census, _KEYS_LISTED)
    table["rows"] = _within(table["rows"], _TABLE_BYTES) or table["rows"][:1]
    return {"outline": pages.outline(wiring, findings), "keys": table, "plotted": plotted}


def render(content: Mapping[str, Any]) -> str:
    first = content["plotted"][0]["pages"] if "plotted" in content else {}
    doubts = [f"Doubt: {text}" for text in content.get("status", content).get("doubts", [])]
    said = doubts + first.get(pages.OVERVIEW, {}).get("findings", [])
    return _PAGE.format(
        policy=_POLICY,
        title=html.escape(content["title"]),
        style=_own("page.css"),
        findings="".join(f"<li>{html.escape(safe(sentence))}</li>" for sentence in said),
        content=json.dumps(content, allow_nan=False).replace("<", "\\u003c"),
        scripts=_scripts(),
    )


def _within(rows: list[Any], room: int) -> list[Any]:
    return [row for row in rows if (room := room - len(json.dumps(row))) >= 0]


def _own(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@cache
def _scripts() -> str:
    folder = bokeh_folder()
    if folder is None:
        raise ImportError(f"plotting {NEEDS_BOKEH}")
    bokeh = [(folder / name).read_text("utf-8") for name in ("bokeh.min.js", "bokeh-api.min.js")]
    own = map(_own, ("elements.js", "charts.js", "graph.js", "body.js", "views.js", "page.js"))
    return "</script>\n<script>".join([*bokeh, *own])
