"""The checkpoint file: a tree of JSON values and arrays, versioned and checksummed.

    magic | version (u32) | length of the JSON (u64) | JSON | array bytes | SHA-256 of all before

In the JSON an array is {"$array": [dtype, shape, offset]}. All numbers are little-endian.
"""

import hashlib
import json
import math
import struct
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..connectors.disk import replacing
from .errors import CheckpointError

VERSION = 1
_MAGIC = b"DRIFTLINE CHECKPOINT\n"
_SIZES = struct.Struct("<IQ")
_DTYPES = ("<f8", "<i8", "|b1", "<M8[ns]")


def write(path: Path, tree: Mapping[str, Any]) -> None:
    """Write a checkpoint atomically.

    After a crash at any moment, the path holds either what it did before or all of this.
    """
    try:
        with replacing(path) as file:
            file.writelines(_parts(tree))
    except OSError as error:
        problem = f"cannot write {path}: {error.strerror}. Earlier checkpoints are unharmed."
        raise CheckpointError(problem) from None


def numbered(folder: Path) -> list[Path]:
    """The checkpoints in a run's folder, oldest first."""
    return sorted(folder.glob(f"{'[0-9]' * 12}.checkpoint"))


def encode(tree: Mapping[str, Any]) -> bytes:
    """What `write` puts in a file."""
    return b"".join(_parts(tree))


def _parts(tree: Mapping[str, Any]) -> Iterator[Any]:
    arrays: list[NDArray[Any]] = []
    size = 0

    def refer(array: NDArray[Any]) -> dict[str, Any]:
        nonlocal size
        arrays.append(np.ascontiguousarray(array, array.dtype.newbyteorder("<")))
        size += array.nbytes
        return {"$array": [arrays[-1].dtype.str, array.shape, size - array.nbytes]}

    text = json.dumps(tree, default=refer, separators=(",", ":")).encode()
    parts: list[Any] = [_MAGIC, _SIZES.pack(VERSION, len(text)), text]
    digest = hashlib.sha256()
    for part in (*parts, *(array.reshape(-1).view(np.uint8).data for array in arrays)):
        digest.update(part)
        yield part
    yield digest.digest()


def reading(path: Path) -> AbstractContextManager[dict[str, Any]]:
    """The tree in a file. Whatever shows it to be unfit inside the block names the file."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise CheckpointError(f"cannot read {path}: {error.strerror}") from None
    return decoding(content, str(path))


@contextmanager
def decoding(content: bytes, name: str) -> Iterator[dict[str, Any]]:
    """The tree in some bytes, which errors call by `name`."""
    body = memoryview(content)[: -hashlib.sha256().digest_size]
    if not _MAGIC.startswith(content[: len(_MAGIC)]):
        raise CheckpointError(f"{name} is not a Driftline checkpoint")
    start = len(_MAGIC) + _SIZES.size
    if len(body) < start or hashlib.sha256(body).digest() != content[len(body) :]:
        raise CheckpointError(f"{name} is damaged: it was cut short or changed after it was saved")
    version, length = _SIZES.unpack_from(body, len(_MAGIC))
    if version > VERSION:
        raise CheckpointError(f"{name} has format {version}, which needs a newer Driftline")

    def resolve(value: dict[str, Any]) -> Any:
        if "$array" not in value:
            return value
        dtype, shape, offset = value["$array"]
        if dtype not in _DTYPES:
            raise ValueError(f"it holds an array of {dtype!r}")
        return np.frombuffer(body[start + length :], dtype, math.prod(shape), offset).reshape(shape)

    try:
        yield json.loads(bytes(body[start : start + length]), object_hook=resolve)
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError) as error:
        raise CheckpointError(f"{name} does not hold what a checkpoint should: {error!r}") from None
    except ValueError as error:
        raise CheckpointError(f"{name} cannot be used: {error}") from None
