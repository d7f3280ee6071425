"""Samples of what users store. Run as a module, it adds those that are missing and changes none."""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from driftline.connectors import journal
from driftline.kernels import AR, Threshold
from driftline.stream import Graph, archive
from driftline.stream.export import export

from . import devices
from .catalogue import examples
from .commands import RETURNS, driftline

FOLDER = Path(__file__).parents[1] / "stored"
ROWS = 120


def rows(start):
    """Arithmetic alone, so that they are the same with every NumPy."""
    i = np.arange(start, start + ROWS)
    values = {f"x{k}": 20 + (i * i * (7 + k) + i * 13) % 101 / 25 + i / 64 for k in range(9)}
    return {"time": i / 2, **values}


def continuation(graph):
    """The count and the sum of each output's values, over the rows after the checkpoint."""
    out = graph.process(rows(ROWS))
    return {name: [int(np.isfinite(x).sum()), float(np.nansum(x))] for name, x in out.items()}


def add_kernels():
    covered = {path.stem for path in FOLDER.glob("kernels/*.checkpoint")}
    for name in sorted({kernel.name for kernel in examples()} - covered):
        kernel = min((one for one in examples() if one.name == name), key=lambda k: k._state.nbytes)
        inputs = [f"x{k}" for k in range(kernel._step.inputs - (kernel._watched_key is not None))]
        graph = Graph().add("node", kernel, inputs if inputs[1:] else inputs[0])
        graph.process(rows(0))
        graph.save(path := FOLDER / "kernels" / f"{name}.checkpoint")
        path.with_suffix(".json").write_text(json.dumps(continuation(graph)) + "\n")


RUN = ["run", "run.toml", "--source", "tape", "--output", "out.csv", "--checkpoint", "state"]


def add_run():
    """A recording that a crash left unfinished, and a run that stopped part of the way through."""
    folder = FOLDER / f"checkpoint-{archive.VERSION}-recording-{journal.RECORDING_FORMAT}"
    if folder.exists():
        return
    folder.mkdir()
    with contextlib.chdir(folder):
        Path("run.toml").write_text(RETURNS + '\n[time]\nreorder = "200ms"\n')
        driftline("simulate", "ticks", "--rows", 60, "--to", "a.csv")
        recording = ["run", "run.toml", "--source", "a.csv", "--record", "tape"]
        driftline(*recording, "--checkpoint", "scratch", "--limit", 40)
        with mock.patch.object(journal, "seal"):
            driftline(*recording, "--checkpoint", "scratch")
        driftline("run", "run.toml", "--source", "a.csv", "--output", "expected.csv")
        driftline(*RUN, "--limit", 25)
        shutil.rmtree("scratch")
        for leftover in ("a.csv", "tape/.lock", "state/.lock"):
            Path(leftover).unlink()


def add_export():
    """A device's state, and the file that was exported with its object."""
    if (folder := FOLDER / "export-2").exists():
        return
    graph = Graph().add("mean", AR(order=2), ["x0", "x1"]).add("high", Threshold(above=23), "x2")
    with tempfile.TemporaryDirectory() as scratch:
        export(graph, scratch)
        given = rows(0)
        inputs = devices.structs(*(given[name] for name in ("time", "x0", "x1", "x2")))
        state = devices.example(Path(scratch), inputs)[1]
        folder.mkdir()
        shutil.copy(Path(scratch, "graph.graph"), folder)
    (folder / "state").write_bytes(state)
    graph.process(given)
    (folder / "expected.json").write_text(json.dumps(continuation(graph)) + "\n")


if __name__ == "__main__":
    (FOLDER / "kernels").mkdir(parents=True, exist_ok=True)
    add_kernels()
    add_run()
    add_export()
