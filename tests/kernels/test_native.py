"""The compile layer: its cache, and what it refuses."""

import os
import subprocess
import sys

import numpy as np
import pytest

from driftline.kernels import EWMA, Kernel

KERNEL = """
import sys
import helper
from driftline.kernels import Kernel

def step(row, params, state, out):
    out.value = helper.scale(row.x)

print(Kernel(step, outputs=["value"]).update(1.0), "numba" in sys.modules)
"""
HELPER = "FACTOR = {}\ndef scale(x):\n    return FACTOR * x{}\n"


def python(code, folder, **environment):
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **environment}
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env={name: value for name, value in environment.items() if value is not None},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_cache_serves_a_second_process_until_a_helper_changes_or_it_is_torn(tmp_path):
    def run(factor, extra=""):
        (tmp_path / "helper.py").write_text(HELPER.format(factor, extra))
        return python(KERNEL, tmp_path, DRIFTLINE_CACHE=str(tmp_path / "cache"))

    assert run(2) == ["2.0", "True"]
    assert run(2) == ["2.0", "False"]
    assert run(3) == ["3.0", "True"]
    assert run(3, " + 1") == ["4.0", "True"]
    for file in (tmp_path / "cache").iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert run(2) == ["2.0", "True"]


def test_kernels_run_where_nothing_can_be_written(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER.format(2, ""))
    home = tmp_path / "helper.py" / "home"  # not even root can make a folder inside a file
    nowhere = dict.fromkeys(["DRIFTLINE_CACHE", "XDG_CACHE_HOME", "LOCALAPPDATA"])
    assert python(KERNEL, tmp_path, HOME=str(home), **nowhere) == ["2.0", "True"]


def test_using_a_kernel_loads_no_large_library(tmp_path):
    code = "import sys\nfrom driftline.kernels import AR\nAR(2).update(1.0)\nprint(*sys.modules)"
    large = {"polars", "river", "zmq", "bokeh", "pandas", "pyarrow", "narwhals", "pyspark"}
    assert not large & set(python(code, tmp_path))


def raises(row, params, state, out):
    if row.x < 0:
        raise ValueError("negative")
    out.value = row.x


def allocates(row, params, state, out):
    out.value = np.ones(int(row.x)).sum()


def misspells(row, params, state, out):
    out.valeu = row.x


def recurses(row, params, state, out):
    recurses(row, params, state, out)


def truncates(row, params, state, out):
    state.count += row.x


def truncates_an_element(row, params, state, out):
    state.counts[0] += row.x


def reads_from_the_end(row, params, state, out):
    out.value = state.counts[-1]


def writes_from_the_end(row, params, state, out):
    state.counts[-1] = 1


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (raises, "may raise, allocate or call Python"),
        (allocates, "the step of Kernel"),
        (misspells, "valeu"),
        (recurses, "calls itself"),
        (truncates, "stores a float in an integer"),
        (truncates_an_element, "stores a float in an integer"),
        (reads_from_the_end, "no negative indices"),
        (writes_from_the_end, "no negative indices"),
    ],
)
def test_a_step_that_cannot_run_natively_is_refused(step, message):
    state = {"count": 0, "counts": np.zeros(2, np.int64)}
    with pytest.raises(TypeError, match=message):
        Kernel(step, outputs=["value"], state=state).update(1.0)


def test_subnormals_are_flushed_inside_a_call_and_only_there():
    kernel = EWMA(alpha=0.5)
    kernel.update(1.0)
    decayed = kernel.update_many(np.zeros(1050))["mean"]
    assert decayed[-1] == 0.0
    assert np.float64(2.0**-1000) * 2.0**-50 > 0.0


def sum_by_turns(limit):
    """Variables that are assigned on some paths only, in a loop that has two ways back."""
    total, count = 0.0, 0
    while count < limit:
        count += 1
        if count % 3 == 0:
            continue
        if count % 2:
            odd = count
        total += odd
    return total


def checked_root(x):
    if x < 0:
        raise ValueError("negative")
    return x**0.5


def test_a_helper_with_tangled_paths_computes_what_python_does():
    def step(row, params, state, out):
        out.value = sum_by_turns(int(row.x))

    found = Kernel(step, outputs=["value"]).update_many(np.arange(20.0))["value"]
    assert found.tolist() == [sum_by_turns(limit) for limit in range(20)]


def test_a_step_is_refused_if_a_helper_of_it_may_raise():
    def step(row, params, state, out):
        out.value = checked_root(row.x)

    with pytest.raises(TypeError, match="may raise"):
        Kernel(step, outputs=["value"]).update(1.0)
