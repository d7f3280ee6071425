"""A config as a Python program uses it: with the program's settings, and fit to be saved."""

import copy
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec import structs

from ...connectors.errors import offer
from ...connectors.options import SourceOptions
from ..errors import ConfigError
from . import edits, loading
from .loading import Tree
from .model import Assumption, Config

OF_TABLES = (
    *("columns", "names", "label", "where", "order", "decimal", "missing"),
    *("time_unit", "time_format", "time_zone", "rate", "seq_modulus"),
)
"""The options of a source that bear on rows which are in memory already."""
_SETTINGS = (
    *(f"source.{name}" for name in (*OF_TABLES, "units")),
    *("time.mend", "rejects.strict", "rejects.max_share"),
)
_OF_CONFIGS = ("nodes", "limits")  # which a graph without one takes as arguments
_KEPT = ("description", "findings", "nodes", "time", "limits", "rejects")
_FORM = 'as in {"source.time_zone": "America/New_York"}'


class Recipe(NamedTuple):
    config: Config
    tree: Tree  # that gives the same again. It names no file, address or password.
    settings: tuple[str, ...]  # the keys that the program set itself

    def snapshot(self) -> dict[str, Any]:
        saved = {"name": self.config.name, "tree": self.tree, "settings": self.settings}
        return saved | {"doubts": [list(one) for one in self.config.doubts]}


def made(name: str | None, settings: Mapping[str, Any] | None) -> Recipe:
    """That of a config file or shipped job. With no name, it has no nodes."""
    if not isinstance(settings := {} if settings is None else settings, Mapping):
        raise TypeError(f"settings must be a dict, {_FORM}, not a {type(settings).__name__}")
    tree = {} if name is None else loading.read(loading.located(name), name)
    for path in settings:
        _require_setting(path, has_config=name is not None)
    try:
        for path, value in settings.items():
            plain = os.fspath(value) if isinstance(value, os.PathLike) else copy.deepcopy(value)
            edits.setting(path, plain)(tree)
        config = loading.build(tree, name or "Graph", needs_nodes=name is not None)
    except ConfigError as error:
        if (blamed := _blamed(error, settings)) is None:
            raise
        raise ConfigError(f'settings["{blamed}"]', error.problem) from None
    return Recipe(config, _trimmed(tree, config), tuple(settings))


def restored(saved: Mapping[str, Any]) -> Recipe:
    tree = saved["tree"]
    if any(isinstance(node.get("positions"), str) for node in tree.get("nodes", {}).values()):
        raise ValueError("it names a file of positions")
    config = loading.build(tree, saved["name"], needs_nodes="nodes" in tree)
    config.doubts = [Assumption(*one) for one in saved["doubts"]]
    return Recipe(config, tree, tuple(saved["settings"]))


def source_of(config: Config) -> SourceOptions:
    """How to read a table: as the first source says. Of several, none lends it its label."""
    given = _options(config.sources[0]) if config.sources else {}
    if config.sources[1:]:
        given["label"] = None
    return SourceOptions(uri="the table", **given)


def _options(source: SourceOptions) -> dict[str, Any]:
    return {name: value for name, value in structs.asdict(source).items() if name in OF_TABLES}


def _require_setting(path: Any, has_config: bool) -> None:
    steps = str(path).split(".")
    if isinstance(path, str) and ".".join(steps[:2]) in _SETTINGS:
        return
    problem = f"{path!r} is no setting of a graph in Python."
    if steps[0] in _OF_CONFIGS and steps[1:]:
        if has_config:
            return
        problem += " Give it to the kernel." if steps[0] == "nodes" else f" Pass {steps[1]} itself."
    elif near := [known for known in _SETTINGS if known.endswith(f".{steps[0]}")]:
        problem += f" Did you mean {'.'.join([near[0], *steps[1:]])!r}?"
    elif path == "source.wide":
        problem += " Each row has one answer, so melt the table to a row for each price."
    elif path in ("time.reorder", "time.late"):
        problem += " Rows are answered in the order given, so sort or filter them first."
    else:
        problem += offer(str(path), _SETTINGS) or f" They are {', '.join(_SETTINGS)}."
    raise ConfigError("settings", problem)


def _blamed(error: ConfigError, settings: Mapping[str, Any]) -> str | None:
    """The setting that an error is about, if it is about one."""
    near = [path for path in settings if f"{path}.".startswith(f"{error.place}.")]
    named = [path for path in near if path.split(".")[1] in error.problem]
    return next(iter(named or near), None)


def _trimmed(tree: Tree, config: Config) -> Tree:
    kept = {section: tree[section] for section in _KEPT if section in tree}
    kept["rejects"] = {"strict": config.rejects.strict, "max_share": config.rejects.max_share}
    kept["source"] = [_options(source) | {"units": config.units} for source in config.sources]
    kept["sinks"] = [{"columns": sink.columns} for sink in config.sinks]
    for node in config.nodes:
        if "positions" in node.operator.arguments:
            kept["nodes"][node.name]["positions"] = node.operator.arguments["positions"]
    return kept
