"""The data and the graph that several benchmarks share."""

import subprocess
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftline.kernels import AR, GARCH, LogReturn, simulation
from driftline.stream import Graph

KEYS = 5000
DRIFTLINE = [sys.executable, "-m", "driftline.stream"]
CONFIG = """
[nodes.ret]
kernel = "log_return"
input = "price"

[nodes.mean]
kernel = "ar"
order = 2
input = "ret"

[nodes.vol]
kernel = "garch"
input = "mean.residual"
"""


def volatility(threads: int = 1) -> Graph:
    """The graph of `CONFIG`."""
    graph = Graph(threads=threads).add("ret", LogReturn(), "price").add("mean", AR(2), "ret")
    return graph.add("vol", GARCH(), "mean.residual")


def returns(rows: int) -> NDArray[np.float64]:
    return simulation.garch(omega=0.05, alpha=0.1, beta=0.85).sample(rows, seed=0)


def ticks(rows: int, keys: int = KEYS) -> dict[str, Any]:
    """Symbols in random order, each with GARCH returns of its own."""
    codes = np.random.default_rng(1).integers(keys, size=rows)
    price = np.empty(rows)
    price[codes.argsort(kind="stable")] = 100 * np.exp(1e-4 * returns(rows).cumsum())
    names = np.array([f"S{code}" for code in range(keys)])
    return {"key": names[codes], "price": price}


def peak_megabytes(command: list[str], stdout: Any = subprocess.DEVNULL) -> float:
    """The greatest resident memory of a command, which must succeed."""
    # A process starts with its parent's figure, so the parent has to be a small one.
    code = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *command], stdout=stdout, stderr=subprocess.PIPE, text=True
    )
    assert done.returncode == 0, done.stderr
    return int(done.stderr.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e6
