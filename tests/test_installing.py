"""What we tell users to install is what pyproject.toml says."""

import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from driftline.connectors import extras

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    "extra", sorted(PROJECT["optional-dependencies"].keys() - {"bench", "dev"})
)
@pytest.mark.parametrize("has_pip", [True, False])
def test_an_extras_command_installs_its_libraries_into_this_python(monkeypatch, extra, has_pip):
    python = "/my projects/bin/python"
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(extras, "find_spec", lambda name: name if has_pip else None)
    listed = PROJECT["optional-dependencies"][extra]
    wanted = [one for one in listed if ";" not in one or Requirement(one).marker.evaluate()]
    start = [python, "-m", "pip", "install"] if has_pip else ["uv", "pip", "install", "--python"]
    start += [] if has_pip else [python]
    command = extras.named(extra).removeprefix(f"the extra `{extra}`: ")
    assert shlex.split(command) == start + [one.partition(";")[0] for one in wanted]


def test_make_accepts_the_pythons_that_pip_does():
    bounds = re.search(r"\(3, (\d+)\) <= .* < \(3, (\d+)\)", (ROOT / "Makefile").read_text())
    assert PROJECT["requires-python"] == ">=3.{},<3.{}".format(*bounds.groups())
