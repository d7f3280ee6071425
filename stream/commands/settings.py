"""From a command's flags to a config, or to the options of a lone source."""

import importlib
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import ConfigError

if TYPE_CHECKING:
    from ...connectors.options import SourceOptions
    from ..config.model import Config


def config_from(
    name: str,
    sources: list[str] | None,
    outputs: list[str] | None,
    columns: list[str] | None,
    settings: list[str] | None,
    plugins: list[str] | None,
    flags: Mapping[str, object],
) -> "Config":
    from ..config import edits
    from ..config.loading import load

    import_plugins(plugins)
    changes = [
        edits.addresses(section, uris)
        for section, uris in (("source", sources), ("sinks", outputs))
        if uris
    ]
    changes += [edits.setting(path, value) for path, value in flags.items() if value]
    return load(
        name, [*changes, *map(edits.column, columns or ()), *map(edits.assignment, settings or ())]
    )


def source_from(uri: str, columns: list[str] | None, settings: list[str] | None) -> "SourceOptions":
    from ..config import edits
    from ..config.loading import lone_source

    return lone_source(
        uri, [*map(edits.column, columns or ()), *map(edits.assignment, settings or ())]
    )


def import_plugins(plugins: list[str] | None) -> None:
    for plugin in plugins or ():
        try:
            if plugin.endswith(".py"):
                sys.path.insert(0, str(Path(plugin).resolve(strict=True).parent))
            importlib.import_module(Path(plugin).stem if plugin.endswith(".py") else plugin)
        except Exception as error:
            raise ConfigError("--plugin", f"{plugin}: {type(error).__name__}: {error}") from None
