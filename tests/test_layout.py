"""Rules about the source as a whole."""

import ast
import graphlib
import importlib.util
import tomllib
from pathlib import Path

from driftline.configs import shipped_findings
from driftline.stream.config.loading import load
from driftline.stream.jobs import job
from support.catalogue import examples, shipped_kernels

ROOT = Path(__file__).parents[1]
PACKAGES = "kernels", "connectors", "stream", "configs"


def imported(path):
    package = ".".join(["driftline", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_no_module_imports_itself_through_others():
    """import-linter holds the layers, but lets a module import the package that imports it."""
    paths = {
        ".".join(["driftline", *path.relative_to(ROOT).with_suffix("").parts]): path
        for top in PACKAGES
        for path in (ROOT / top).rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    imports = {
        name: {one if one in paths else one.rpartition(".")[0] for one in imported(path)}
        for name, path in paths.items()
    }
    assert "driftline.kernels.core.kernel" in imports["driftline.kernels"]
    graphlib.TopologicalSorter(imports).prepare()


def test_every_job_has_its_module_and_front_page():
    for findings, name in shipped_findings().items():
        assert set(job.find(findings).front_page) <= {node.name for node in load(name).nodes}


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = (file.parent for top in PACKAGES for file in (ROOT / top).rglob("*.py"))
    assert set(listed) == {".".join(["driftline", *f.relative_to(ROOT).parts]) for f in folders}


def test_every_kernel_is_under_the_contract():
    assert {kernel.name for kernel in examples()} == set(shipped_kernels())
