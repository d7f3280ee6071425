"""Examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import importlib
import pkgutil
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import driftline.kernels as kernels
import driftline.stream as stream
from driftline.kernels.core import registry
from support.commands import driftline

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def with_examples(package):
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if ">>>" in Path(found.module_finder.find_spec(found.name).origin).read_text("utf-8"):
            yield found.name


@pytest.mark.parametrize("name", [*with_examples(kernels), *with_examples(stream)])
def test_docstrings(name):
    result = doctest.testmod(
        importlib.import_module(name), optionflags=FLAGS, extraglobs={"np": np}
    )
    assert result.attempted > 0
    assert result.failed == 0


def run_console(text):
    for example in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, *shown = example.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        if program == "cat":
            printed = Path(*arguments).read_text("utf-8")
        else:
            assert program == "driftline", command
            fails = any(line.startswith("error:") for line in shown)
            result = driftline(*arguments, status=(1, 2) if fails else 0)
            printed = f"{result.out} {result.err}"
        printed = " ".join(printed.split())
        for line in shown:
            parts = (re.escape(" ".join(part.split())) for part in line.split("..."))
            assert re.search(".*".join(parts), printed), f"{command}\n{line}\nis not in\n{printed}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, tmp_path, monkeypatch):
    """A block whose first line is `# name.ext` is a file. One marked `sh` is not run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(registry, "_factories", dict(registry._factories))
    text, names = page.read_text("utf-8"), {}
    for kind, block in BLOCK.findall(text):
        if named := re.match(r"# ([\w-]+\.\w+)\n", block):
            Path(named[1]).write_text(block, "utf-8")
            if kind == "toml":
                driftline("check", named[1])
        elif kind == "pycon":
            examples = doctest.DocTestParser().get_doctest(block, names, page.name, page.name, 0)
            assert not doctest.DocTestRunner(optionflags=FLAGS).run(examples, clear_globs=False)[0]
            names = examples.globs
        elif kind == "console":
            run_console(block)
        else:
            assert kind in ("sh", "text"), f"a block of {kind!r} would go untested:\n{block}"
    for target in re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / target).exists(), target
