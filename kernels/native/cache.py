"""Compiled code on disk, named by a digest of all that produced it."""

import contextlib
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def fetch(identity: object, build: Callable[[], bytes]) -> bytes:
    """What `build` returns, from disk if it is there and whole. Works with nothing writable."""
    folder = _folder()
    if folder is None:
        return build()
    path = folder / hashlib.sha256(_compiler_digest() + repr(identity).encode()).hexdigest()[:40]
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_CHECKSUM_BYTES:]).digest() == stored[:_CHECKSUM_BYTES]:
            return stored[_CHECKSUM_BYTES:]
    content = build()
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        os.replace(file.name, path)
    return content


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
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(sys.version.encode() + b"".join(p.read_bytes() for p in sources)).digest()
