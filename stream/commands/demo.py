"""`driftline demo`: both jobs over a real socket, and one on real data."""

import csv
import gzip
import os
import tempfile
import threading
from pathlib import Path

from rich.text import Text

from ...connectors.control import Control
from ...connectors.sinks.choice import sink_for
from ..config import edits
from ..config.loading import load
from ..reporting.wording import safe
from ..viewing import document
from . import feeds, sending
from .session import perform
from .terminal import Terminal, console

# With a tick a day, a weekend is no break in the session.
_DAILY = {
    **{f"{node}.gap": "7d" for node in ("clean", "ret", "reference", "beta")},
    "reference.every": "1d",
    "bars.every": "7d",
}


def demo() -> None:
    _announce("1/3  IMU health. The feed is SIMULATED: two minutes of a still sensor at 200 Hz.")
    console().print("The first run compiles the kernels, which takes a little while.")
    if _over_socket("imu", 24_000):
        _announce("2/3  Tick risk. The feed is SIMULATED: an hour of trades in three symbols.")
        if _over_socket("ticks", 72_000):
            _announce(
                "3/3  The same graph on REAL data: river's ten S&P 500 stocks, with a tick a day."
            )
            _finish(_on_stocks())


def _finish(page: Path | None) -> None:
    console().print("\nNow try your own data: driftline run imu|ticks|diagnose --source FILE")
    if page is None:
        console().print(f"A report with plots {document.NEEDS_BOKEH}", soft_wrap=True)
    else:
        console().print(Text(f"Open the plots in a browser: {safe(page)}", "bold"), soft_wrap=True)


def _announce(text: str) -> None:
    console().print(Text(f"\n{text}", "bold"))


def _over_socket(job: str, rows: int) -> bool:
    """Says whether it ran to the end."""
    control = Control()
    sink = sink_for(sending.destination("tcp://127.0.0.1:*"), control, is_live=False)
    sink.open(None)
    feed = feeds.feed(job, rows, None, None, seed=1)
    sender = threading.Thread(target=sending.send, args=(feed, sink, 0, Terminal(quiet=True)))
    sender.start()
    try:
        run = perform(load(job, [edits.addresses("source", [sink.name])]), [], None, Terminal())
    finally:
        control.stop()
        sender.join()
    return not run.control.is_stopping()


def _on_stocks() -> Path | None:
    """Gives the report, if there is Bokeh to write one."""
    from river.datasets import SP500Stocks

    prices: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stocks.csv")
        with gzip.open(SP500Stocks().path, "rt") as days, path.open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["time", "symbol", "price"])
            for day in csv.DictReader(days):  # river's own reader drops the dates
                for symbol in filter(str.isupper, day):  # the graph starts from prices
                    prices[symbol] = prices.get(symbol, 100.0) * (1 + float(day[symbol]) / 100)
                    writer.writerow([day["date"], symbol, prices[symbol]])
        changes = [edits.setting(f"nodes.{name}", value) for name, value in _DAILY.items()]
        config = load("ticks", [edits.addresses("source", [str(path)]), *changes])
        pages = [_place_for_report()] if document.bokeh_folder() else []
        perform(config, pages, None, Terminal())
    return next(iter(pages), None)


def _place_for_report() -> Path:
    folder = Path.cwd() if os.access(".", os.W_OK) else Path(tempfile.mkdtemp())
    return folder / "driftline-demo.html"
