"""Preparing a linked module so that LLVM folds all its helpers into one function."""

import re
from typing import Any

from llvmlite import binding as llvm

from . import versions

# Older ones put a function's attribute on its result, where LLVM ignores it or aborts.
_FIRST_TO_SET_ATTRIBUTES = (0, 48)
_HELPER = re.compile(r"^define internal .*\)(?: \w*unnamed_addr)?", re.MULTILINE)


def into(module: Any, name: str) -> Any:
    """The module, with all but the function `name` made private and marked for inlining."""
    helpers = [one for one in module.functions if not one.is_declaration and one.name != name]
    for one in (*helpers, *module.global_variables):
        if not one.is_declaration:
            one.linkage = "internal"
    if versions.minor(versions.installed()["llvmlite"]) < _FIRST_TO_SET_ATTRIBUTES:
        return llvm.parse_assembly(_HELPER.sub(r"\g<0> alwaysinline", str(module)))
    for helper in helpers:
        helper.add_function_attribute("alwaysinline")
    return module
