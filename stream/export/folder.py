"""The folder that an export is written to, and the file in it by which states are opened."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import msgspec

from ...configs import shipped
from ...connectors.disk import replacing
from ...kernels.portable import linking, targets
from ...kernels.portable.budget import Budget
from .. import archive
from ..engine import snapshot
from ..engine.engine import Engine
from ..errors import CheckpointError, ConfigError
from . import example, layout, program, templates
from .example import Trial
from .header import Header
from .layout import Layout
from .subject import Subject, nodes_of

SUFFIX = ".graph"


class Exported(NamedTuple):
    """What a state is opened with."""

    engine: Engine  # with no keys
    layout: Layout
    findings: str | None = None
    units: Mapping[str, str] = {}
    drops_late: bool = False
    rate: float | None = None  # rows a second, of the data that it was made for


def write(subject: Subject, trial: Trial, folder: Path, name: str, target: str) -> Budget:
    """Write an export's files, and return what it takes.

    `name` is an identifier. The trial has compiled the steps, and so refused any that raise.
    """
    if name.lower() == "board":
        raise ConfigError("name", "the example has a board.h of its own; choose another")
    header, places = Header(subject, name), layout.of(subject.engine)
    texts = {f"{name}.h": header.text(target, places.size)}
    texts |= example.sources(subject, header, name, target)
    for file in texts:
        _require_ours(folder / file)
    code, budget = linking.build(program.interface(subject, places, name), targets.named(target))
    files = {file: text.encode() for file, text in texts.items()} | {f"{name}.o": code}
    files |= {f"{name}.rows": trial.inputs, f"{name}.expected": trial.outputs}
    with contextlib.suppress(CheckpointError):  # a kernel has no config name, and Python must do
        files[name + SUFFIX] = _description(subject, places)
    folder.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        with replacing(folder / file) as stream:
            stream.write(content)
    return budget


def _require_ours(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if templates.MARK.encode() not in file.readline(200):
                problem = "is not from an export, and would be overwritten. Choose another folder"
                raise ConfigError(str(path), problem)


def _description(subject: Subject, places: Layout) -> bytes:
    """A checkpoint of the graph, with what else it takes to open and explain its states."""
    about = {"layout": msgspec.to_builtins(places), "findings": subject.findings}
    about |= {"units": dict(subject.units), "drops_late": subject.drops_late, "rate": subject.rate}
    return archive.encode({"graph": snapshot.capture(subject.engine), "export": about})


def is_export(path: Path) -> bool:
    """Whether it is meant as one, rather than as a config. A folder may share a job's name."""
    is_folder = path.is_dir() and (str(path) not in shipped() or any(path.glob(f"*{SUFFIX}")))
    return is_folder or path.suffix == SUFFIX


def read(path: Path, state: bytes) -> Exported:
    """Load an export from a .graph file, or from the one in a folder that fits the state."""
    files = sorted(path.glob(f"*{SUFFIX}")) if path.is_dir() else [path]
    if not files:
        raise CheckpointError(f"{path} holds no {SUFFIX} file, as the folder of an export does")
    found = [_read(file) for file in files]
    return next((one for one in found if one.layout.owns(state)), found[0])


def _read(path: Path) -> Exported:
    with archive.reading(path) as tree:
        if "export" not in tree:
            raise CheckpointError("it is a checkpoint, and not the .graph file of an export")
        about, engine = tree["export"], snapshot.rebuild(tree["graph"])
        units = msgspec.convert(about["units"], dict[str, str])
        places = msgspec.convert(about["layout"], Layout)
        rate = about.get("rate") and msgspec.convert(about["rate"], float)
        findings, drops_late = about["findings"], about["drops_late"]
        return Exported(nodes_of(engine), places, findings, units, drops_late, rate)
