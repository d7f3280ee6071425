"""Compiled code on disk, named by a digest of all that produced it.

What is read here is run, so it must be the user's own, and beyond the reach of other users.
"""

import contextlib
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from . import versions

LARGEST_BYTES = 2**28
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OURS = re.compile(r"[0-9a-f]{40}(\.\w+\.part)?")
_ONE_IN = 32  # files that are written starts a pruning, by the luck of its name


def fetch(identity: object, build: Callable[[], bytes]) -> bytes:
    """What `build` returns, from disk if it is there and whole. Works with nothing writable."""
    folder = _folder()
    if folder is None or not _is_safe(folder):
        return build()
    path = folder / hashlib.sha256(_compiler_digest() + repr(identity).encode()).hexdigest()[:40]
    with contextlib.suppress(OSError), path.open("rb") as file:
        # The file is asked as well as its folder, which could have been swapped since.
        stored = b"" if _flaw(os.fstat(file.fileno())) else file.read()
        if _checksum(path, stored[_CHECKSUM_BYTES:]) == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    content = build()
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        handle, part = tempfile.mkstemp(".part", f"{path.name}.", folder)
        with open(handle, "wb") as target:
            target.write(_checksum(path, content) + content)
        os.replace(part, path)
        if int(path.name, 16) % _ONE_IN == 0:
            prune(folder, LARGEST_BYTES)
    return content


def prune(folder: Path, largest: int) -> None:
    """Keep so many bytes of the files that were used last. Files that are not ours are left."""
    files = {path: path.stat() for path in folder.iterdir() if _OURS.fullmatch(path.name)}
    for path in sorted(files, key=lambda one: -max(files[one].st_atime, files[one].st_mtime)):
        if (largest := largest - files[path].st_size) < 0:
            path.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _is_safe(folder: Path) -> bool:
    try:
        flaw = _flaw(folder.stat())
    except OSError:
        return True  # it is yet to be made, or cannot be read at all
    if flaw:
        _complain(folder, flaw)
    return flaw is None


def _flaw(status: os.stat_result) -> str | None:
    if sys.platform == "win32":  # which has no such owners, and a private folder for each user
        return None
    if status.st_uid != os.geteuid():
        return "it belongs to another user. Set DRIFTLINE_CACHE to a folder of your own"
    return "other users can write to it. `chmod go-w` mends that" if status.st_mode & 0o22 else None


@cache  # so that it is said once
def _complain(folder: Path, flaw: str) -> None:
    import logging

    text = "warning: compiling afresh, as the code in %r cannot be trusted: %s"
    logging.getLogger("driftline").warning(text, str(folder), flaw)


def _folder() -> Path | None:
    if chosen := os.environ.get("DRIFTLINE_CACHE"):
        return Path(chosen)
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(base, "driftline")
    try:
        return Path.home() / ".cache" / "driftline"
    except RuntimeError:
        return None


@cache
def _compiler_digest() -> bytes:
    """Of the compile layer and what it is built on. Numba follows NumPy's rules by version."""
    tools = repr((sys.version, np.__version__, versions.installed())).encode()
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(tools + b"".join(path.read_bytes() for path in sources)).digest()
