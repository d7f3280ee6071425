"""Making sure that nothing a run writes lands on something it reads, or on another output."""

import fnmatch
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from ...connectors.options import SinkOptions as Output
from ...connectors.options import SourceOptions, parse
from ...connectors.sources.listing import matches
from ..config.model import Config
from ..errors import ConfigError


def outputs_of(config: Config) -> dict[str, Path | None]:
    """The files and folders that a config writes, by their place in it."""
    places = {f"sinks.{number}": sink for number, sink in enumerate(config.sinks, 1)}
    places |= {
        "alerts": config.alerts,
        "rejects.file": parse(Output, {"uri": config.rejects.file or ""}),
    }
    if sum(sink.uri == "-" for sink in places.values()) > 1:
        raise ConfigError("sinks", "only one output can go to standard output")
    paths = {place: sink.path for place, sink in places.items() if sink.uri}
    return paths | {"record.folder": Path(config.record.folder) if config.record.folder else None}


def keep_apart(
    sources: Iterable[SourceOptions],
    outputs: Mapping[str, Path | None],
    others: Iterable[Path] = (),
) -> None:
    patterns = [source.path for source in sources if source.path]
    inputs = {_identity(file) for path in (*patterns, *others) for file in (path, *matches(path))}
    if any(source.uri == "-" for source in sources):
        inputs.add(_identity(0))
    taken: dict[object, str] = {}
    for place, path in outputs.items():
        if path is None or (path.exists() and not path.is_file() and not path.is_dir()):
            continue
        if _identity(path) in inputs or any(_would_read(pattern, path) for pattern in patterns):
            raise ConfigError(
                place, f"{path} is also an input, and would be overwritten or read back"
            )
        if (other := taken.setdefault(_identity(path), place)) != place:
            raise ConfigError(place, f"{path} is already written by {other}")


def _identity(path: Path | int) -> object:
    try:
        status = os.stat(path)
    except OSError:
        return path if isinstance(path, int) else path.resolve()
    return status.st_dev, status.st_ino


def _would_read(pattern: Path, path: Path) -> bool:
    pattern, path = pattern.resolve(), path.resolve()
    if pattern.is_dir():
        return path.parent == pattern and path.suffix == ".parquet"
    if "**" in pattern.parts:
        return fnmatch.fnmatchcase(str(path), str(pattern).replace(f"**{os.sep}", "*"))
    return not pattern.exists() and path.match(str(pattern))
