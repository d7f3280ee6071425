"""Graphs from Python: beside csp, over many keys, row by row and on two threads."""

import datetime
import hashlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import EWMA, Expression, LogReturn
from driftline.stream import Graph
from measure import Race, Races, Size, Timer, each, timer
from workloads import KEYS, ticks, volatility

ROWS = 10_000_000
OUTPUTS = ["vol.variance"]


def graph(size: Size) -> Races:
    import csp
    import csp.stats

    price = ticks(size(200_000), 1)["price"]
    time = np.datetime64("2024-01-01", "ns") + np.arange(len(price)) * np.timedelta64(1, "ms")
    ours = Graph().add("ret", LogReturn(), "price").add("smooth", EWMA(alpha=0.1), "ret")
    ours.add("deviation", Expression("sqrt(smooth.variance)"))
    columns, outputs = {"time": time, "price": price}, ["smooth.mean", "deviation.value"]

    @csp.graph
    def peer() -> None:
        prices = csp.curve(float, (time, price))
        ret = csp.diff(csp.ln(prices), 1)
        mean = csp.stats.ema(ret, alpha=0.1, adjust=False)
        csp.add_graph_output(outputs[0], mean)
        csp.add_graph_output(outputs[1], csp.stats.ema_std(ret, alpha=0.1, adjust=False, bias=True))

    def theirs() -> dict[str, tuple[np.ndarray, np.ndarray]]:
        start, span = datetime.datetime(2024, 1, 1), datetime.timedelta(days=1)
        return csp.run(peer, starttime=start, endtime=span, output_numpy=True)

    found, expected = ours.process(columns, outputs), theirs()
    for name in outputs:
        assert_allclose(found[name][-500:], expected[name][1][-500:], rtol=1e-6, atol=1e-12)
    yield Race(
        "Graph: log return, EW mean and deviation",
        "csp",
        30,
        timer(lambda: ours.process(columns, outputs), len(price), 10),
        timer(theirs, len(price)),
        9,
    )


def processing(columns: dict[str, np.ndarray], threads: int = 1) -> Timer:
    graph = volatility(threads)
    return timer(lambda: graph.process(columns, OUTPUTS), len(columns["price"]))


def hashing(data: bytes, threads: int) -> Timer:
    def work() -> None:
        with ThreadPoolExecutor(threads) as pool:
            pool.map(hashlib.sha256, [data, data])

    return timer(work, 2 * len(data))


def keys(size: Size) -> Races:
    many = ticks(size(ROWS))
    one = processing({"price": ticks(size(ROWS), 1)["price"]})
    work = f"Graph: returns, AR(2) and GARCH, {KEYS:,} keys"
    yield Race(work, "no key", 2.5, processing(many), one, 9, is_cost=True)
    assert_array_equal(*(volatility(n).process(many, OUTPUTS)["vol.variance"] for n in (1, 2)))
    yield Race(
        "That graph, two threads", "one thread", 1.6, processing(many, 2), processing(many), 9
    )
    data = bytes(size(2**26))
    work, peer = "The machine's own limit: SHA-256 on two threads", "one thread"
    yield Race(work, peer, None, hashing(data, 2), hashing(data, 1))


def rows(size: Size) -> Races:
    from river import stats

    prices = ticks(size(20_000), 1)["price"]
    single, batched = volatility(), volatility()
    records = [{"key": "A", "price": price} for price in prices.tolist()]
    last = [single.update(record, OUTPUTS) for record in records][-1]
    assert last["vol.variance"] == batched.process({"price": prices})["vol.variance"][-1]

    def update() -> None:
        for record in records:
            single.update(record, OUTPUTS)

    peer, name = each(stats.EWMean(0.1).update, prices.tolist()), "river `EWMean.update`"
    ours = timer(update, len(records))
    yield Race("That graph, one row by `Graph.update`", name, 20, ours, peer, is_cost=True)
    arrays = [{"price": price} for price in prices[:2000, None]]
    ours = each(lambda columns: batched.process(columns, OUTPUTS), arrays)
    yield Race("That graph, one row by `Graph.process`", name, None, ours, peer, is_cost=True)


GROUPS = graph, keys, rows
