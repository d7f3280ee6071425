"""Every shipped kernel, and the examples of them that the contract suite runs on."""

import functools
import runpy
from pathlib import Path

from driftline.kernels.core import registry

from .contract import Contract


def shipped_kernels():
    return {
        name: kind
        for name, kind in registry.catalogue().items()
        if "." not in name and kind.__module__.startswith("driftline.")
    }


@functools.cache
def examples():
    found = []
    for path in sorted((Path(__file__).parents[1] / "kernels").glob("test_*.py")):
        if "Contract" in path.read_text("utf-8"):
            for name, suite in runpy.run_path(str(path)).items():
                if name.startswith("Test") and issubclass(suite, Contract):
                    found += suite.examples
    return found
