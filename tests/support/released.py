"""A program written against the last release. It runs in its working directory, under any version.

`store` leaves what a user might keep: pickled kernels, a saved graph, and each job's checkpoint,
recording and unfinished output. `resume` carries on with them all.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np

from driftline.kernels import AR, ARIMA, GARCH, Bars, LogReturn, simulation
from driftline.stream import Graph

ROWS = 600
FEEDS = {
    "ticks": ("ticks", "ticks.csv"),
    "imu": ("imu", "imu.csv"),
    "imu-calibrate": ("imu", "imu.csv"),
    "embedded": ("imu", "imu.bin?dtype=i8,6f4"),
    "diagnose": ("arima(ar=[0.5])", "series.csv"),
}


def command(*arguments):
    subprocess.run([sys.executable, "-m", "driftline.stream", *map(str, arguments)], check=True)


def run(job, *more):
    files = (
        "--source",
        FEEDS[job][1].partition("?")[0],
        "--output",
        f"{job}-out.csv",
        "--report",
        f"{job}.json",
    )
    command("run", job, *files, "--checkpoint", f"{job}-state", "--quiet", *more)


def rows(inputs, part):
    values = 20 + np.random.default_rng(part).normal(size=(ROWS, inputs)) / 50
    return values.squeeze(), part * ROWS + np.arange(ROWS)


def trades(part):
    values, time = rows(1, part)
    return {"time": time, "key": ["A", "B"] * (ROWS // 2), "price": values}


def store(examples):
    """`examples` are kernels, each with its number of inputs."""
    history = simulation.garch(0.05, 0.1, 0.85).sample(2000, seed=1)
    kernels = {"fitted_garch": (GARCH.fit(history), 1)}
    kernels["fitted_arima"] = ARIMA.fit(history, order=(1, 0, 1)), 1
    for kernel, inputs in examples:
        if kernel.name not in kernels:
            kernel.update_many(*rows(inputs, 0), outputs=())
            kernels[kernel.name] = kernel, inputs
    Path("kernels.pickle").write_bytes(pickle.dumps(kernels))

    graph = Graph().add("ret", LogReturn(), "price").add("mean", AR(2), "ret")
    graph.add("bars", Bars(every="1m"), ["price", "size?"]).process(trades(0))
    graph.save("graph.checkpoint")
    Path("graph.pickle").write_bytes(pickle.dumps(graph))

    for feed, uri in set(FEEDS.values()):
        command("simulate", feed, "--rows", 6000, "--to", uri)
    for job in FEEDS:
        run(job, "--limit", 3000)
    command("run", "ticks", "--source", "ticks.csv", "--record", "tape", "--quiet")


def resume():
    found = {}
    for name, (kernel, inputs) in pickle.loads(Path("kernels.pickle").read_bytes()).items():
        found |= {f"{name}.{k}": x for k, x in kernel.update_many(*rows(inputs, 1)).items()}
        found |= {f"{name}:{k}": np.shape(x) for k, x in kernel.report().items()}
    pickled = pickle.loads(Path("graph.pickle").read_bytes())
    for name, graph in ("saved", Graph.load("graph.checkpoint")), ("pickled", pickled):
        found |= {f"{name}.{k}": x for k, x in graph.process(trades(1)).items()}
    np.savez("outputs.npz", **found)

    for job in FEEDS:
        run(job)
    command("replay", "tape", "--to", "replayed-out.csv")
