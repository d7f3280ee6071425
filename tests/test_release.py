"""A program and files of the last release, made from its own commit, under today's code."""

import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from support import released

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
RELEASE = "3a478da"
ROOT = Path(__file__).parents[1]
STORE = """
import released
from support.catalogue import examples
released.store((kernel.copy(), kernel._step.inputs) for kernel in examples())
"""
RESUME = "import released; released.resume()"


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Where the release carried on with its own files, and where today's code did."""
    packed = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if packed.returncode:
        pytest.skip(f"this copy lacks the commit {RELEASE}")
    top = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
        archive.extractall(top / "source" / "driftline", filter="data")
    shutil.copy(released.__file__, top)
    then, now = top / "then", top / "now"

    def python(code, folder, *paths):
        path = os.pathsep.join(map(str, [*paths, top, os.environ.get("PYTHONPATH", top)]))
        environment = os.environ | {"PYTHONPATH": path}
        subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True)

    source = top / "source", top / "source" / "driftline" / "tests"
    then.mkdir()
    python(STORE, then, *source)
    shutil.copytree(then, now)
    python(RESUME, then, *source)
    python(RESUME, now)
    return then, now


def test_pickled_kernels_and_saved_graphs_carry_on_as_they_did(folders):
    then, now = (np.load(folder / "outputs.npz") for folder in folders)
    assert len(then.files) > 300
    assert set(then.files) <= set(now.files)
    for name in then.files:
        assert_allclose(now[name], then[name], rtol=1e-7, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("name", [*released.FEEDS, "replayed"])
def test_each_job_and_a_recording_give_the_file_that_they_did(folders, name):
    then, now = (pl.read_csv(one / f"{name}-out.csv", infer_schema_length=None) for one in folders)
    assert len(then) >= 6000  # a bar may add a row
    assert_frame_equal(now, then, rel_tol=1e-7, abs_tol=1e-12)


@pytest.mark.parametrize("job", released.FEEDS)
def test_each_report_keeps_its_keys(folders, job):
    then, now = (json.loads((folder / f"{job}.json").read_text("utf-8")) for folder in folders)
    assert "doubts" in now.keys() - then.keys(), "both sides ran the same version"
    assert then.keys() <= now.keys()
    assert then["rows"].items() <= now["rows"].items()
    for node, entries in then["nodes"].items():
        assert entries[0].keys() <= now["nodes"][node][0].keys(), node
