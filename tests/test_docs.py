"""Examples in the README, the manual and the docstrings run, and print what they show."""

import doctest
import importlib
import pkgutil
import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import driftline.kernels as kernels
import driftline.stream as stream
from driftline.connectors.options import SinkOptions, SourceOptions
from driftline.kernels.core import registry
from driftline.stream.config.model import Checkpoint, LimitOptions, Record, Rejects, Time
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
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(registry, "_factories", registry.catalogue())
    text, names = page.read_text("utf-8"), {}
    configs = []
    for kind, block in BLOCK.findall(text):
        if named := re.match(r"# ([\w-]+\.\w+)\n", block):
            Path(named[1]).write_text(block[named.end() :], "utf-8")
            configs += [named[1]] * (kind == "toml")
        elif kind == "pycon":
            examples = doctest.DocTestParser().get_doctest(block, names, page.name, page.name, 0)
            assert not doctest.DocTestRunner(optionflags=FLAGS).run(examples, clear_globs=False)[0]
            names = examples.globs
        elif kind == "console":
            run_console(block)
        elif (page.name, kind) != ("scale-out.md", "python"):  # the Spark tests run that one
            assert kind in ("sh", "text", "c", "yaml"), f"this would go untested:\n{block}"
    for config in configs:
        driftline("check", config)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    for page in PAGES:
        text = BLOCK.sub("", page.read_text("utf-8"))
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / (file or page.name)
            assert target.exists(), (page.name, file)
            assert not anchor or anchor in anchors(target), (page.name, file, anchor)


def test_the_catalogue_is_current():
    catalogue = runpy.run_path(str(ROOT / "benchmarks" / "catalogue.py"))
    expected = [tuple(cells) for _, cells in catalogue["described"]()]
    assert list(catalogue["listed"]()) == expected, "run `make records`"


def test_every_setting_is_documented():
    pages = ("config.md", "connectors.md", "columns.md", "sockets.md", "feeds.md")
    text = "".join((ROOT / "docs" / name).read_text("utf-8") for name in pages)
    for kind in (SourceOptions, SinkOptions, Time, LimitOptions, Rejects, Checkpoint, Record):
        for name in kind.__struct_fields__:
            assert name == "uri" or re.search(rf"[`.]{name}`", text), name
