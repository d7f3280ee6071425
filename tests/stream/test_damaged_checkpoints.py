"""Checkpoints whose content is wrong although their checksum is right."""

import contextlib
import hashlib
import random
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from driftline.stream import CheckpointError, Graph, archive
from support import mutation, stored
from support.commands import driftline

KERNELS = stored.FOLDER / "kernels"
RUN = stored.FOLDER / "checkpoint-1-recording-1"


def damage(dice, source, target):
    """Change the tree, or the bytes, and give the result a right checksum."""
    if dice.random() < 0.8:
        with archive.reading(source) as tree:
            content = archive.encode(mutation.of_tree(dice, tree))
    else:
        body = mutation.of_bytes(dice, source.read_bytes()[:-32])
        content = body + hashlib.sha256(body).digest()
    target.write_bytes(content)


def try_loading(seed, names="*"):
    dice = random.Random(seed)
    damage(dice, dice.choice(sorted(KERNELS.glob(f"{names}.checkpoint"))), Path("graph"))
    try:
        Graph.load("graph")
    except CheckpointError as error:
        assert "\n" not in str(error)


def try_resuming(seed):
    shutil.rmtree("state", ignore_errors=True)
    shutil.copytree(RUN, ".", dirs_exist_ok=True)
    path = Path("state/000000000001.checkpoint")
    damage(random.Random(seed), path, path)
    result = driftline(*stored.RUN, status=(0, 1))
    assert not result.status or "error: " in result.err


def try_resuming_a_job(seed):
    """The same for a checkpoint of today, with alerts, bars, a recording and a publisher."""
    command = ["run", "ticks", "--source", "a.csv", "--checkpoint", "state", "--record", "tape"]
    command += ["--output=a.parquet", "--output=a.jsonl", "--output=ipc://out", "--report=r.json"]
    if not Path("sound").exists():
        Path("sound").mkdir()
        with contextlib.chdir("sound"):
            driftline("simulate", "ticks", "--rows", 300, "--to", "a.csv")
            driftline(*command, "--limit", 200)
    shutil.rmtree("damaged", ignore_errors=True)
    with contextlib.chdir(shutil.copytree("sound", "damaged", ignore=lambda *_: ["out"])):
        path = Path("state/000000000001.checkpoint")
        damage(random.Random(seed), path, path)
        result = driftline(*command, status=(0, 1, 2))
    assert not result.status or "error: " in result.err


def test_a_graph_is_loaded_or_refused(file):
    for seed in range(100):
        try_loading(seed)


def test_a_run_carries_on_or_refuses(file):
    for seed in range(25):
        try_resuming(seed)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs ipc://")
def test_a_job_carries_on_or_refuses(file):
    for seed in range(100):
        try_resuming_a_job(seed)


@pytest.mark.parametrize("value", [-(2**40), 2**40])
@pytest.mark.parametrize(
    "index",
    ["acf.waiting", "backtest.previous", "decomposition.phase", "information.recent"]
    + ["lag.position", "robust_acf.pairs", "rolling.position", "spectrum.filled"]
    + ["spectrum.next_stretch", "value_at_risk.cursor", "volatility_pattern.slot"],
)
@pytest.mark.parametrize("part", ["state", "initial"])
def test_an_index_beyond_its_array_never_reaches_a_step(file, index, value, part):
    kernel, field = index.split(".")
    with archive.reading(KERNELS / f"{kernel}.checkpoint") as tree:
        fields = tree["graph"]["nodes"][0][part][0]
        fields[field] = np.full_like(fields[field], value)
    archive.write(Path("graph"), tree)
    with pytest.raises(CheckpointError, match=f"{field!r} of 'node' is out of range"):
        Graph.load("graph")
