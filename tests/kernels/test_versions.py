"""Other versions of Numba and llvmlite than the ones installed."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from llvmlite import binding as llvm

from driftline.kernels.native import cache, inlining, versions
from support.commands import PROGRAM, SMOOTH

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
HELPERS = """
    @table = constant i32 1
    define void @"a.helper(1)"(ptr dereferenceable(8) %a) unnamed_addr nounwind { ret void }
    define void @plain() { ret void }
    define void @routine() { ret void }
    declare double @exp(double)
"""


@pytest.fixture
def afresh():
    """Forgets which versions were found, as a new process would."""

    def forget():
        versions.installed.cache_clear()
        cache._compiler_digest.cache_clear()

    forget()
    yield forget
    forget()


def with_numba(folder, version, code, command):
    """Run a command where a stand-in for Numba has this version, and this code."""
    (package := folder / "numba").mkdir()
    (package / "_version.py").write_text(f'json = \'{{"version": "{version}"}}\'')
    (package / "__init__.py").write_text(code)
    path = os.pathsep.join([str(folder), os.environ.get("PYTHONPATH", "")])
    environment = {**os.environ, "PYTHONPATH": path, "DRIFTLINE_CACHE": str(folder / "cache")}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_pip_is_held_to_the_same_range():
    assert set(versions.requirements()) <= set(PROJECT["dependencies"])


def test_the_version_read_from_numbas_file_is_the_one_that_it_reports():
    assert versions.installed()["numba"] == versions.import_numba()


@pytest.mark.parametrize(
    ("version", "code", "problem"),
    [
        ("0.61.2", "assert False", "needs numba 0.62 to 0.68, and this Python has 0.61.2."),
        ("0.68.0", "raise ImportError('Numba needs NumPy 2.0 or less.')", "NumPy 2.0 or less."),
    ],
)
def test_the_command_names_what_it_found_and_the_remedy(tmp_path, version, code, problem):
    (tmp_path / "a.toml").write_text(SMOOTH)
    (tmp_path / "a.csv").write_text("price\n1\n2\n")
    done = with_numba(tmp_path, version, code, [*PROGRAM, "run", "a.toml", "--source", "a.csv"])
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert done.stderr.startswith("error: Driftline needs") and problem in done.stderr
    assert '-m pip install "numba>=0.62,<0.69"' in done.stderr


def test_python_gets_an_import_error_at_every_try(tmp_path):
    code = """
from driftline.kernels import EWMA
for _ in range(2):
    try:
        EWMA(alpha=0.5).update(1.0)
    except ImportError as error:
        print(error)
"""
    done = with_numba(tmp_path, "0.69.0rc1", "assert False", [sys.executable, "-c", code])
    assert (done.returncode, done.stdout.count("has 0.69.0rc1")) == (0, 2), done.stderr


def test_llvmlite_is_held_to_its_range_too(monkeypatch, afresh):
    monkeypatch.setattr("llvmlite.__version__", "0.44.0")
    with pytest.raises(ImportError, match=r"llvmlite 0\.45 to 0\.50, and this Python has 0\.44\.0"):
        versions.installed()


@pytest.mark.parametrize("changed", ["numba", "llvmlite", "numpy"])
def test_no_version_is_served_anothers_code(tmp_path, monkeypatch, afresh, changed):
    monkeypatch.setenv("DRIFTLINE_CACHE", str(tmp_path / "cache"))
    assert cache.fetch("step", lambda: b"first") == b"first"
    afresh()
    assert cache.fetch("step", lambda: b"second") == b"first"
    if changed == "numba":
        monkeypatch.setattr(versions, "_numba_version", lambda: "0.63.9")
    else:
        monkeypatch.setattr(f"{changed}.__version__", "0.46.9")
    afresh()
    assert cache.fetch("step", lambda: b"second") == b"second"


@pytest.mark.parametrize("as_the_oldest", [False, True])
def test_helpers_are_marked_for_inlining_and_nothing_else_is(monkeypatch, as_the_oldest):
    if as_the_oldest:
        monkeypatch.setattr(versions, "installed", lambda: {"llvmlite": "0.45.0"})
    module = inlining.into(llvm.parse_assembly(HELPERS), "routine")
    module.verify()
    marked = [one.name for one in module.functions if b"alwaysinline" in b"".join(one.attributes)]
    assert marked == ["a.helper(1)", "plain"]
    assert [one.linkage for one in module.global_variables] == [llvm.Linkage.internal]
