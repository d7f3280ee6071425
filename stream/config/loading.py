"""Reading a config, laying the command line's changes over it, and checking all of it."""

import codecs
import graphlib
import tomllib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct

from ...configs import earlier, shipped, shipped_findings
from ...connectors.errors import OptionError, offer
from ...connectors.options import SinkOptions, SourceOptions, listed, parse
from ...connectors.parsing.readers import check_options
from ...kernels.core import checks, registry
from ...kernels.core.checks import ParameterError, suggestion
from ...kernels.core.timestamps import duration
from ..engine.estimators import RiverOperator, as_operator
from ..engine.snapshot import unsavable
from ..engine.state import Limits
from ..errors import ConfigError
from . import editions, positions, river
from .model import Assumption, Checkpoint, Config, LimitOptions, NodeSpec, Record, Rejects, Time

Tree = dict[str, Any]
Edit = Callable[[Tree], None]
_T = TypeVar("_T", bound=Struct)
_SECTIONS = "description findings source nodes sinks alerts time limits rejects checkpoint record"
_NODE_KEYS = ("kernel", "input", "optional", "fallback", "internal", "fit")
_LARGEST_BYTES = 2**24
_SOURCE_ZONE = "source"  # as a node's time_zone, stands for source.time_zone


def load(name: str, edits: Iterable[Edit] = ()) -> Config:
    """Read and check a config, by its path or the name of a shipped one."""
    path, changes = located(name), list(edits)
    config = _edited(path, name, changes)
    if config.checkpoint.folder and path == shipped().get(name):
        return editions.matching(
            config, (partial(_edited, old, name, changes) for old in earlier(name))
        )
    return config


def located(name: str) -> Path:
    """The file of a config. A user's own comes before a shipped one of that name."""
    return Path(name) if Path(name).is_file() else shipped().get(name, Path(name))


def _edited(path: Path, name: str, edits: Iterable[Edit]) -> Config:
    tree = read(path, name)
    for edit in edits:
        edit(tree)
    return build(tree, name, path)


def build(tree: Tree, name: str, path: Path | None = None, needs_nodes: bool = True) -> Config:
    """Check the tables of a config, and make its kernels."""
    for section in tree:
        if section not in _SECTIONS.split():
            raise ConfigError(
                section, f"is not a section. {suggestion(section, _SECTIONS.split())}"
            )
    sources = []
    units: dict[str, str] = {}
    for place, table in tables(tree, "source"):
        units |= _units(table.get("units", {}), f"{place}.units")
        sources.append(_source({k: table[k] for k in table.keys() - {"units"}}, place))
    time, limits = (
        _section(Time, tree.get("time", {}), "time"),
        _section(LimitOptions, tree.get("limits", {}), "limits"),
    )
    if "findings" in tree and str(tree["findings"]) not in shipped_findings():
        raise ConfigError("findings", suggestion(str(tree["findings"]), shipped_findings()))
    idle = _nanoseconds("limits.idle", limits.idle)
    doubts: list[Assumption] = []
    config = Config(
        name,
        path,
        _nodes(tree.get("nodes"), sources, doubts) if needs_nodes else [],
        sources,
        [_section(SinkOptions, table, place) for place, table in tables(tree, "sinks")],
        _section(SinkOptions, tree.get("alerts", {}), "alerts"),
        Limits(limits.max_keys, limits.max_state_bytes, idle, limits.threads),
        time,
        _nanoseconds("time.reorder", time.reorder),
        _section(Rejects, tree.get("rejects", {}), "rejects"),
        _section(Checkpoint, tree.get("checkpoint", {}), "checkpoint"),
        _section(Record, tree.get("record", {}), "record"),
        str(tree.get("description", "")),
        tree.get("findings"),
        units,
        doubts,
    )
    for node in config.nodes if config.checkpoint.folder else ():
        if isinstance(node.operator, RiverOperator):
            raise ConfigError("checkpoint", unsavable(node.name))
    engine = config.engine()[0]
    if engine.bytes_per_key > limits.max_state_bytes:
        raise ConfigError("limits.max_state_bytes", f"one key alone takes {engine.bytes_per_key:,}")
    for number, sink in enumerate(config.sinks, 1):
        engine.wiring.select(output_names(sink), f"sinks.{number}.columns")
    return config


def lone_source(uri: str, edits: Iterable[Edit]) -> SourceOptions:
    """The source of a command that takes a file and no config."""
    tree: Tree = {"source": {"uri": uri}}
    for edit in edits:
        edit(tree)
    if other := tree.keys() - {"source"}:
        raise ConfigError("--set", f"only the source can be set here: try source.{other.pop()}")
    return _source(tree["source"], "source")


def output_names(sink: SinkOptions) -> list[str]:
    return [name for name in listed(sink.columns) if name not in ("time", "key")]


def tables(tree: Tree, section: str) -> list[tuple[str, Tree]]:
    """A section that may be one table or several, with the place of each."""
    given = tree.get(section, [])
    found = [(section, given)]
    if isinstance(given, list):
        found = [(f"{section}.{number}", table) for number, table in enumerate(given, 1)]
    for place, table in found:
        if not isinstance(table, dict):
            raise ConfigError(place, f'must be a table, as in [{section}] uri = "data.csv"')
    return found


def read(path: Path, name: str) -> Tree:
    """The tables of a config file, unchecked."""
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_BYTES)
    except OSError as error:
        problem = f"is neither a file nor a shipped config. {suggestion(name, shipped())}"
        raise ConfigError(name, str(error.strerror) if path.is_file() else problem) from None
    try:
        is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if is_wide else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ConfigError(name, f"line {line} is not UTF-8; save the file as that") from None
    except (ValueError, RecursionError) as error:
        hint = ""
        if path.suffix != ".toml":
            hint = ". The config comes first, and the data after --source"
        elif "\\" in str(error) or "hex" in str(error):
            hint = ". Write a Windows path in 'single quotes'"
        raise ConfigError(name, f"is not TOML: {error}{hint}") from None


def _section(kind: type[_T], table: Any, place: str) -> _T:
    try:
        return parse(kind, table)
    except OptionError as error:
        raise ConfigError(place, str(error)) from None


def _source(table: Any, place: str) -> SourceOptions:
    options = _section(SourceOptions, table, place)
    try:
        check_options(options)
    except OptionError as error:
        raise ConfigError(place, str(error)) from None
    return options


def _units(table: Any, place: str) -> dict[str, str]:
    if not isinstance(table, dict) or not all(isinstance(unit, str) for unit in table.values()):
        raise ConfigError(place, 'must be a table such as { gyro = "deg/s", accel = "g" }')
    groups = {"gyro": ("gx", "gy", "gz"), "accel": ("ax", "ay", "az")}
    shared = {axis: table[name] for name, axes in groups.items() if name in table for axis in axes}
    return shared | {name: unit for name, unit in table.items() if name not in groups}


def _nanoseconds(place: str, text: str | None) -> int | None:
    try:
        return None if text is None else min(max(round(duration(place, text) * 1e9), 1), 2**62)
    except ParameterError as error:
        raise ConfigError(place, error.problem) from None


def _nodes(given: Any, sources: list[SourceOptions], doubts: list[Assumption]) -> list[NodeSpec]:
    if not isinstance(given, dict) or not given:
        raise ConfigError(
            "nodes", 'a config needs at least one, as in [nodes.mean] kernel = "ewma"'
        )
    mapped = {column for source in sources for column in source.columns}
    for name in given:
        _require_kernel(name, given)
    given = {name: _like_its_filter(table, given) for name, table in given.items()}
    nodes = {name: _node(name, table, sources, doubts) for name, table in given.items()}
    parents: dict[str, list[str]] = {}
    for name, node in nodes.items():
        heads = {
            read: read.partition(".")[0]
            for read in node.reads
            if read not in mapped or read != name
        }
        for read, head in heads.items():
            if head not in nodes and head != read and read not in mapped:
                problem = f"there is no node {head!r}. {suggestion(head, nodes)}"
                raise ConfigError(f"nodes.{name}.input", problem)
        parents[name] = [head for head in heads.values() if head in nodes]
    try:
        graphlib.TopologicalSorter(parents).prepare()
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        problem = f"this is a cycle: {' reads '.join(cycle)}"
        if len(cycle) == 2:
            problem += ". If a column of that name is meant, name the node differently"
        raise ConfigError(f"nodes.{cycle[0]}.input", problem) from None
    ordered: dict[str, NodeSpec] = {}
    while len(ordered) < len(nodes):  # as written, but for nodes that read a later one
        ready = next(n for n in nodes if n not in ordered and all(p in ordered for p in parents[n]))
        ordered[ready] = nodes[ready]
    return list(ordered.values())


def _like_its_filter(table: Tree, nodes: Tree) -> Tree:
    """A `compass` reads the gyroscope as does the `orientation` that gives it the bias."""
    if table["kernel"] == "compass" and isinstance(reads := table.get("input"), list):
        for other in (nodes.get(str(read).partition(".")[0], {}) for read in reads):
            if other.get("kernel") == "orientation":
                return {key: other[key] for key in ("gyro_unit", "rate") if key in other} | table
    return table


def _require_kernel(name: str, nodes: Tree) -> None:
    """A node without one is most often a setting that was meant for another."""
    whole = {
        n: t for n, t in nodes.items() if isinstance(t, Mapping) and type(t.get("kernel")) is str
    }
    if name in whole:
        return
    problem = 'needs a kernel, as in kernel = "ewma"; `driftline kernels` lists them.'
    table = nodes[name] if isinstance(nodes[name], Mapping) else {}
    if whole and table and table.keys().isdisjoint(("kernel", "input")):
        meant = [f"nodes.{n}.{key}" for n, other in whole.items() for key in table if key in other]
        hint = offer(name, whole) or (f" Did you mean {' or '.join(meant[:3])}?" if meant else "")
        problem = f"there is no such node among {', '.join(whole)}.{hint} A new one {problem}"
        raise ConfigError(f"nodes.{name}", problem)
    raise ConfigError(f"nodes.{name}", problem + offer(name, sorted(whole)))


def _node(
    name: str, table: Tree, sources: list[SourceOptions], doubts: list[Assumption]
) -> NodeSpec:
    place = f"nodes.{name}"
    given = table.get("input")
    if not isinstance(given, str | None) and not (
        isinstance(given, list) and all(isinstance(item, str) for item in given)
    ):
        raise ConfigError(
            f"{place}.input", "must be the name of a column or node, or a list of names"
        )
    arguments = {key: value for key, value in table.items() if key not in _NODE_KEYS}
    if arguments.get("time_zone") == _SOURCE_ZONE:
        arguments["time_zone"] = next((one.time_zone for one in sources if one.time_zone), None)
    if table["kernel"] == "portfolio" and "positions" in arguments:
        arguments["positions"] = positions.given(
            arguments["positions"], f"{place}.positions", sources, doubts
        )
    try:
        create = river.create if table["kernel"].startswith(river.PREFIX) else registry.create
        kernel: Any = create(table["kernel"], arguments, _NODE_KEYS)
        flags = {key: checks.flag(key, table.get(key, False)) for key in _NODE_KEYS[2:5]}
    except ParameterError as error:
        if error.problem.startswith(("and ", "or ")):
            raise ConfigError(place, str(error)) from None
        raise ConfigError(f"{place}.{error.parameter}", error.problem) from None
    except (TypeError, ValueError, MemoryError) as error:
        raise ConfigError(place, str(error) or "its state does not fit in memory") from None
    return NodeSpec(name, as_operator(kernel, name, given), given, table.get("fit"), **flags)
