"""Kernels are imported when they are first named, and nothing else shows it."""

import subprocess
import sys

from driftline import kernels
from driftline.kernels.core import registry


def in_a_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    return done.stdout.strip() or done.stderr.strip().splitlines()[-1]


def test_a_config_name_imports_its_own_kernel_and_no_other_family():
    code = """
import sys
from driftline.kernels.core import registry
print(registry.find("log_return").__name__, "driftline.kernels.watch" in sys.modules)
"""
    assert in_a_new_process(code) == "LogReturn False"


def test_the_name_of_a_kernel_that_is_not_yet_imported_is_taken():
    code = "from driftline.kernels import Kernel\nclass Mine(Kernel, name='holt_winters'): ..."
    assert "'holt_winters' is taken by driftline.kernels" in in_a_new_process(code)


def test_every_config_name_leads_to_its_module():
    for name, factory in registry.catalogue().items():
        if factory.__module__.startswith("driftline.kernels."):
            assert name.partition(".")[0].replace("_", "") in map(str.lower, kernels.__all__)


def test_type_checkers_are_shown_every_name():
    with open(kernels.__file__) as file:
        shown = [line.split()[-1] for line in file if line.startswith("    from ")]
    assert sorted(shown) == sorted(kernels.__all__)
    assert all(getattr(kernels, name).__name__.endswith(name) for name in shown)
