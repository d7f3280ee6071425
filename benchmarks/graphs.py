"""Graphs from Python: beside csp, over many keys, row by row and on two threads."""

import datetime
import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from driftline.kernels import AR, EWMA, GARCH, Expression, HoltWinters, Kalman, Kernel, LogReturn
from driftline.stream import Graph
from measure import Race, Races, Size, Timer, each, timer
from workloads import KEYS, returns, ticks, volatility

ROWS = 10_000_000
OUTPUTS = ["vol.variance"]
EARLIER = Path(__file__).resolve().parents[1] / "configs" / "earlier"
BATCH = 50_000
JOBS = ("ticks", 10, 2_000_000), ("ticks", 2000, 2_000_000), ("imu", 0, 1_000_000)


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

    def afresh() -> dict[str, np.ndarray]:
        ours.reset()
        return ours.process(columns, outputs)

    found, expected = afresh(), theirs()
    for name in outputs:
        assert_allclose(found[name][-500:], expected[name][1][-500:], rtol=1e-6, atol=1e-12)
    yield Race(
        "Graph: log return, EW mean and deviation",
        "csp",
        30,
        timer(afresh, len(price), 10),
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


MODELS = {
    "AR(2)": (lambda: AR(2), "prediction"),
    "GARCH(1,1), learning": (GARCH, "variance"),
    "GARCH(1,1), fixed": (lambda: GARCH(omega=0.05, alpha=0.1, beta=0.85, learn=False), "variance"),
    "Holt-Winters": (lambda: HoltWinters(0.3, 0.1, 0.2, period=12), "prediction"),
    "Kalman, one state": (lambda: Kalman.local_level(0.1, 1.0), "estimate"),
    "Kalman, two states": (lambda: Kalman.local_trend(0.1, 0.01, 1.0), "estimate"),
}


def channels(size: Size) -> Races:
    """A new kernel takes the same number of values as 64 series, and as one."""
    x = returns(64 * size(10_000, 200))
    block = np.ascontiguousarray(x.reshape(64, -1).T)

    def stepping(make: Callable[[], Kernel], output: str, values: np.ndarray) -> Timer:
        return timer(lambda: make().update_many(values, outputs=[output]), values.size, 3)

    for name, (make, output) in list(MODELS.items())[: 1 if size.is_tiny else None]:
        ours, one = (stepping(make, output, values) for values in (block, x))
        ours()  # by now its lanes are compiled
        together, alone = (make().update_many(y, outputs=[output]) for y in (block, block[:, 9]))
        assert_array_equal(together[output][:, 9], alone[output])
        yield Race(f"{name}, 64 channels", "one channel", 2, ours, one)


def trades(rows: int, keys: int) -> dict[str, np.ndarray]:
    """A trade every 10 ms, of symbols in random order."""
    time = np.datetime64("2024-01-01", "ns") + np.arange(rows) * np.timedelta64(10, "ms")
    sizes = np.random.default_rng(2).integers(1, 500, rows).astype(float)
    table = ticks(rows, keys)
    codes = np.unique(table["key"], return_inverse=True)[1]
    return {"time": time, "key": codes, "price": table["price"], "size": sizes}


def readings(rows: int) -> dict[str, np.ndarray]:
    """Six axes of a sensor that lies still, at 200 Hz."""
    time = np.datetime64("2024-01-01", "ns") + np.arange(rows) * np.timedelta64(5, "ms")
    noise = np.random.default_rng(3).normal(size=(6, rows))
    levels = {"gx": 0.002, "gy": -0.001, "gz": 0.003, "ax": 0.0, "ay": 0.0, "az": 9.81}
    axes = zip(levels.items(), noise, [0.002] * 3 + [0.02] * 3, strict=True)
    return {"time": time, **{axis: level + size * x for (axis, level), x, size in axes}}


def job(config: str, keys: int, rows: int, has_outputs: bool) -> Timer:
    """A new graph takes all the rows, in batches."""
    columns = trades(rows, keys) if keys else readings(rows)
    starts = range(0, rows, BATCH)
    batches = [{name: x[start : start + BATCH] for name, x in columns.items()} for start in starts]

    def work() -> None:
        graph = Graph.from_config(EARLIER / f"{config}.1.toml")
        for batch in batches:
            graph.process(batch, None if has_outputs else [])

    return timer(work, rows)


def configs(size: Size) -> Races:
    """`make bench ARGS="release configs"` sets the same rows against the release."""
    for config, keys, rows in JOBS[2:] if size.is_tiny else JOBS:
        for has_outputs in (False,) if size.is_tiny else (False, True):
            work = f"The first `{config}` config" + f", {keys:,} keys" * bool(keys)
            work += ", every output" if has_outputs else ", no outputs"
            ours, shorter = (job(config, keys, size(n), has_outputs) for n in (rows, rows // 10))
            ours()  # by now its lanes are compiled
            yield Race(work, "a tenth of the rows", 1.1, ours, shorter, 5, is_cost=True)


GROUPS = graph, keys, rows, channels, configs
