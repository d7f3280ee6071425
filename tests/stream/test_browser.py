"""Both pages in headless Chromium."""

import shutil
from typing import get_args

import numpy as np
import pytest

from driftline.kernels import AR, Orientation, simulation
from driftline.stream.viewing import plot
from driftline.stream.viewing.charts import Mark
from support.attitudes import COLUMNS, imu, nowhere, still
from support.commands import driftline
from support.viewing import SCRIPT, content, served, trades

pytest.importorskip("bokeh")
playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update"]
FIRST_PLOT = "gallery.cards[0]?.sources[0].data"
# How many of a plot's pixels are coloured, as axes and grids are not.
INK = """async (card) => {
  const canvas = (await card.view).export().canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let coloured = 0;
  for (let i = 0; i < data.length; i += 4) coloured += Math.abs(data[i] - data[i + 2]) > 60;
  return coloured;
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("there is no chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def tab(browser):
    """Fails the test on any error, warning or dialog."""
    with browser.new_page() as page:
        problems, page.requests_made = [], []
        page.on("console", lambda m: m.type in ("error", "warning") and problems.append(m.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: page.requests_made.append(request.url))
        yield page
        assert not problems


def until(tab, condition):
    """Playwright's own wait evaluates text in the page, which the page's policy forbids."""
    tab.evaluate(
        f"() => new Promise(done => {{ const look = () => ({condition}) ? done() : "
        "requestAnimationFrame(look); look(); })"
    )


def assert_drawn(tab, titles=None):
    until(tab, "gallery.cards.length && !document.querySelector('figure:not(.drawn)')")
    assert titles is None or tab.locator("figure h3").all_inner_texts() == titles
    assert min(tab.evaluate(f"Promise.all(gallery.cards.map({INK}))")) > 10


def assert_only_asked(tab, url):
    assert tab.requests_made
    assert not [one for one in tab.requests_made if not one.startswith((url, "data:"))]


def visit(tab, name):
    tab.locator("nav").get_by_text(name, exact=True).click()


def test_the_tick_report(tab, file, tmp_path):
    jumpy = "--set", "nodes.shift.threshold=3"
    driftline("run", "ticks", "--source", file(trades(0, 6000)), *jumpy, "--report", "t.html")
    tab.goto(url := (tmp_path / "t.html").as_uri())
    tab.select_option("#key", SCRIPT)
    assert tab.inner_text(".findings h2") == f"Findings for {SCRIPT}"
    assert tab.locator(".findings li").first.inner_text().startswith("Value at risk")
    assert_drawn(tab)
    assert tab.evaluate(f"{FIRST_PLOT}.y[0]") > 900
    visit(tab, "Keys")
    assert SCRIPT in tab.locator("td").all_inner_texts()
    tab.locator("td").get_by_text("AAA").click()
    assert tab.evaluate(f"{FIRST_PLOT}.y[0]") < 11

    (pages,) = (one["pages"] for one in content("t.html")["plotted"] if one["id"] == "AAA")
    nodes = "mean", "vol", "white", "shift"
    kinds = {m["kind"] for node in nodes for chart in pages[node]["charts"] for m in chart["marks"]}
    assert kinds == set(get_args(Mark.__annotations__["kind"])) - {"bars", "cells", "spans"}
    for node in nodes:
        visit(tab, node)
        assert_drawn(tab, [chart["title"] for chart in pages[node]["charts"]])
    visit(tab, "Alerts")
    assert SCRIPT in tab.locator("td").all_inner_texts()
    visit(tab, "Graph")
    tab.locator("svg .node", has_text="ValueAtRisk").click()
    assert_drawn(tab, ["Value at risk and its breaches", "Breaches by time of day, over a tick"])
    tab.go_back()
    tab.locator("svg.graph").wait_for()
    assert_only_asked(tab, url)


def test_the_report_on_a_book(tab, file, tmp_path):
    book = file(f"symbol,value\n{SCRIPT},1000\nAAA,-400\n", "book.csv")
    setting = f"nodes.portfolio.positions={book}"
    driftline(
        "run",
        "portfolio",
        "--source",
        file(trades(0, 6000)),
        "--set",
        setting,
        "--report",
        "b.html",
    )
    tab.goto(url := (tmp_path / "b.html").as_uri())
    assert tab.inner_text(".findings h2") == "Findings"
    profit = "The book’s profit over 5 minutes, and the value at risk"
    assert_drawn(tab, [profit, "Shares of the risk", "Correlations"])
    assert tab.evaluate(f"{FIRST_PLOT}.y.every(Number.isFinite)")
    assert (
        tab.evaluate("gallery.cards[2].sources[0].data.text") == ["1.00"] * 4
    )  # they share a walk
    assert_only_asked(tab, url)


@pytest.mark.parametrize(("job", "title"), [("imu", "Spectrum"), ("imu-calibrate", "Allan")])
def test_the_imu_reports(tab, file, tmp_path, job, title):
    driftline("simulate", "imu", "--to", "i.csv", "--rows", 8000)
    unit = "source.units.gx=$$<b>$$"  # neither TeX nor markup
    driftline("run", job, "--source", "i.csv", "--set", unit, "--report", "i.html")
    tab.goto(url := (tmp_path / "i.html").as_uri())
    assert_drawn(tab)
    assert title in " ".join(tab.locator("figure h3").all_inner_texts())
    assert tab.evaluate("gallery.cards[0].figure.yaxes[0].axis_label.text") == "gx ($$<b>$$)"
    assert_only_asked(tab, url)


def test_the_live_view_advances_and_switches_key(tab):
    with served("ticks") as run:
        tab.goto(run.url)
        tab.get_by_text("Waiting for the first rows.").wait_for()
        run.send(trades(0, 600))
        until(tab, f"{FIRST_PLOT}?.x.length === 300")
        assert_drawn(tab)
        assert tab.inner_text(".findings h2") == f"Findings for {SCRIPT}"
        run.send(trades(600, 1000))
        until(tab, f"{FIRST_PLOT}?.x.length === 500 && rows.textContent === '1,000'")
        assert tab.evaluate(f"{FIRST_PLOT}.y[0]") > 900
        tab.select_option("#key", "AAA")
        until(tab, f"{FIRST_PLOT}?.y[0] < 11")
        assert tab.inner_text(".findings h2") == "Findings for AAA"
        assert tab.inner_text("#latency").endswith("s")
        visit(tab, "Graph")
        assert tab.locator("svg .node").count() > 10
        assert_only_asked(tab, run.url)
        tab.goto("about:blank")


def test_a_notebook_cell(tab):
    tab.set_content(plot(AR(1), simulation.arima(ar=[0.5]).sample(300, seed=0))._repr_html_())
    cell = tab.frames[1]
    cell.locator("figure.drawn").first.wait_for()
    assert_drawn(cell)
    visit(cell, "Data")
    assert_drawn(cell, ["x"])
    box = cell.locator(".canvas").bounding_box()
    tab.mouse.move(box["x"] + 300, box["y"] + 40)
    tab.mouse.down()
    tab.mouse.move(box["x"] + 400, box["y"] + 140, steps=5)
    tab.mouse.up()
    until(cell, "gallery.cards[0].figure.x_range.end - gallery.cards[0].figure.x_range.start < 99")


def tips(tab):
    """Where the body's x, y and z end on the screen, and where east, north and up do."""
    places = tab.evaluate(
        "Object.fromEntries([...document.querySelectorAll('.body circle')].map(one => "
        "[one.nextSibling.textContent, [one.cx.baseVal.value, -one.cy.baseVal.value]]))"
    )
    own = np.array([places[name] for name in "xyz"])
    return own, np.array([places[name] for name in ("east", "north", "up")])


def assert_points(tab, *directions):
    own, world = tips(tab)
    assert own / 0.95 == pytest.approx(np.array(directions) @ world / 1.3, abs=1)  # pixels


EAST, NORTH, UP = np.eye(3)


@pytest.mark.parametrize(
    ("angles", "directions"),
    [
        ({"yaw": 90}, (NORTH, -EAST, UP)),
        ({"pitch": 30}, (0.866 * EAST - 0.5 * UP, NORTH, 0.5 * EAST + 0.866 * UP)),
        ({"yaw": 90, "roll": 90}, (NORTH, UP, EAST)),
    ],
)
def test_the_body_points_as_the_sensor_does(tab, tmp_path, angles, directions):
    sensor = imu(still(**angles), nowhere, seconds=3, flaws=0)
    plot(Orientation(), sensor.rows, time=sensor.time).save(tmp_path / "body.html")
    tab.goto((tmp_path / "body.html").as_uri())
    assert_points(tab, *directions)
    (east, north, up) = tips(tab)[1]
    # Seen from above, north is anticlockwise from east. In a mirror it would not be.
    assert up[1] > 0 and north[1] > 0 and east[0] * north[1] - east[1] * north[0] > 0
    # The eye is above, so an axis that points up is in front of the box.
    upward = "xyz"[int(np.argmax(np.array(directions) @ UP))]
    assert tab.locator(f".body .face ~ .axis.{upward}").count() == 1


def test_the_live_body_follows_its_key_between_refreshes_of_the_plots(tab):
    def lines(key, start, **angles):
        sensor = imu(still(**angles), nowhere, seconds=2, flaws=0)
        rows = np.c_[start + sensor.time, sensor.rows].round(6).tolist()
        return "".join(f"{key},{','.join(map(str, row))}\n" for row in rows)

    def await_yaw(text):
        shown = "document.querySelector('.angles div:last-child b')?.textContent"
        until(tab, f"{shown} === '{text}' && body.drawn === body.target")

    with served("orientation", "--set", "source.time_unit=s") as run:
        run.send(f"key,time,{','.join(COLUMNS)}\n" + lines("a", 0) + lines("b", 2, yaw=-90))
        tab.goto(run.url + "#key=b")
        await_yaw("-90.0°")
        assert_drawn(tab, ["Roll", "Pitch", "Yaw"])
        assert "at rest" in tab.locator(".legend").first.inner_text()
        assert_points(tab, -NORTH, EAST, UP)
        tab.select_option("#key", "a")
        await_yaw("0.0°")
        tab.evaluate("() => { refreshView = () => {}; }")
        run.send(lines("a", 4, yaw=90, roll=90))
        await_yaw("90.0°")
        assert_points(tab, NORTH, UP, EAST)
        assert run.ask("/_pose?key=nobody&node=attitude").text == '{"pose": null}'
        assert run.ask("/_pose?key=a&node=nothing").text == '{"pose": null}'
        assert_only_asked(tab, run.url)
        tab.goto("about:blank")
