"""Rules about the source as a whole."""

import ast
import importlib.util
import tomllib
from pathlib import Path

import pytest

from support.catalogue import examples, shipped_kernels

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {"kernels": set(), "connectors": set(), "stream": {"kernels", "connectors", "configs"}}


def imported(path):
    package = ".".join(["driftline", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_go_one_way(package):
    ours = {
        (name.split(".")[1], path)
        for path in (ROOT / package).rglob("*.py")
        for name in imported(path)
        if name.startswith("driftline.")
    }
    assert ours
    assert not [pair for pair in ours if pair[0] not in {package, *MAY_IMPORT[package]}]


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = (
        file.parent for top in (*MAY_IMPORT, "configs") for file in (ROOT / top).rglob("*.py")
    )
    assert set(listed) == {".".join(["driftline", *f.relative_to(ROOT).parts]) for f in folders}


def test_every_kernel_is_under_the_contract():
    assert {kernel.name for kernel in examples()} == set(shipped_kernels())
