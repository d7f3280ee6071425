"""The versions of Numba and llvmlite that the compile layer works with, and those installed.

pip holds to the same bounds, but a later install of something else can break them.
"""

import importlib
import importlib.util
import re
import sys
from functools import cache
from pathlib import Path

import llvmlite

SUPPORTED = {"numba": ((0, 62), (0, 68)), "llvmlite": ((0, 45), (0, 50))}
"""The first and the last minor version. Before these, LLVM's pointers had types."""


class VersionError(ImportError):
    """Numba or llvmlite is missing, or is a version that cannot be used."""


@cache
def installed() -> dict[str, str]:
    """The version of each, by name. Raises VersionError unless both are supported."""
    found = {"numba": _numba_version(), "llvmlite": llvmlite.__version__}
    for name, (first, last) in SUPPORTED.items():
        if not first <= minor(found[name]) <= last:
            supported = f"{_dotted(first)} to {_dotted(last)}"
            raise _error(f"Driftline needs {name} {supported}, and this Python has {found[name]}")
    return found


def minor(version: str) -> tuple[int, ...]:
    """(0, 68) for "0.68.1rc2"."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def requirements() -> list[str]:
    """The supported versions, as pip takes them."""
    return [
        f"{name}>={_dotted(first)},<{last[0]}.{last[1] + 1}"
        for name, (first, last) in SUPPORTED.items()
    ]


def import_numba() -> str:
    """Import Numba and return its version. It refuses a NumPy that is newer than itself."""
    try:
        return str(importlib.import_module("numba").__version__)
    except ImportError as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise _error(f"Driftline needs numba, which cannot be imported: {cause}") from None


def _numba_version() -> str:
    """Read from Numba's file if it can be, since an import would double a warm start."""
    package = importlib.util.find_spec("numba")
    if package and package.origin:
        path = Path(package.origin).with_name("_version.py")
        if path.is_file() and (found := re.search(rb'"version": "(\d.*?)"', path.read_bytes())):
            return found[1].decode()
    return import_numba()


def _dotted(version: tuple[int, int]) -> str:
    return f"{version[0]}.{version[1]}"


def _error(problem: str) -> VersionError:
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    wanted = " ".join(f'"{one}"' for one in requirements())
    return VersionError(f"{problem}. This mends it: {python} -m pip install {wanted}")
