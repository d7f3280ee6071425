"""The public surface as lines of text. Run as a module, it adds new lines to the pinned ones.

A line holds one fact that a program may rely on, so an addition changes no existing line.
"""

import importlib
import inspect
import json
import re
import runpy
import tempfile
from pathlib import Path

import msgspec
import typer

from driftline.connectors.options import SinkOptions, SourceOptions
from driftline.kernels.core import registry
from driftline.stream import Graph, cli
from driftline.stream.config import loading, model
from driftline.stream.viewing import metrics, server

from .commands import SMOOTH, driftline

ROOT = Path(__file__).parents[2]
PINNED = ROOT / "tests" / "surface.txt"
MODULES = "kernels kernels.simulation stream stream.export stream.river stream.spark stream.viewing"
SECTIONS = {
    "source": SourceOptions,
    "sinks": SinkOptions,
    "time": model.Time,
    "limits": model.LimitOptions,
    "rejects": model.Rejects,
    "checkpoint": model.Checkpoint,
    "record": model.Record,
}


def signature(name, function):
    yield name
    parameters = inspect.signature(function).parameters.values()
    for place, one in enumerate(one for one in parameters if one.name != "self"):
        position = "keyword" if one.kind is one.KEYWORD_ONLY else place
        default = "" if one.default is one.empty else f"={one.default!r}"
        yield f"{name} {position} {one.name}{default}"


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("driftline.")


def names():
    for path in MODULES.split():
        module = importlib.import_module(f"driftline.{path}")
        for name in module.__all__:
            thing, place = getattr(module, name), f"{path}.{name}"
            if inspect.isfunction(thing) or is_ours(thing.__init__):
                yield from signature(place, thing.__init__ if inspect.isclass(thing) else thing)
            yield place
            if inspect.isclass(thing):
                yield from members(place, thing, module)


def members(place, kind, module):
    """Those that it has itself or from a private base; a public base stands for its own."""
    for base in kind.__mro__:
        if base is not kind and base.__name__ in module.__all__:
            yield f"{place} is a {base.__name__}"
        elif is_ours(base):
            for name in (
                name for name in vars(base) if name[0] != "_" and name not in ("describe", "name")
            ):
                member = getattr(kind, name)
                place_of = f"{place}.{name}"
                yield from signature(place_of, member) if callable(member) else [place_of]


def kernels():
    arguments = runpy.run_path(str(ROOT / "benchmarks" / "catalogue.py"))["ARGUMENTS"]
    for name, factory in registry.catalogue().items():
        if is_ours(factory):
            kernel = factory(**arguments.get(name, {}))
            yield f"kernel {name} main output {kernel.outputs[0]}"
            yield from (f"kernel {name} output {output}" for output in kernel.outputs)
            yield from (f"kernel {name} reports {key}" for key in kernel.report())


def configs():
    yield from (f"config {name}" for name in loading._SECTIONS.split())
    yield from (f"config nodes.{name}" for name in loading._NODE_KEYS)
    for section, kind in SECTIONS.items():
        for field in msgspec.structs.fields(kind):
            place = f"config {section}.{field.name}"
            yield f"{place}={getattr(kind(), field.name)!r}"
            yield from (f"{place} may be {word}" for word in re.findall("'(.*?)'", str(field.type)))
    for name in loading.shipped():
        for node in Graph.from_config(name)._engine.wiring.nodes.values():
            yield from (f"shipped {name} {one.signal(node.outputs[0])}" for one in node.instances)


def commands():
    group = typer.main.get_command(cli.app)
    yield from (f"command {flag}" for one in group.params for flag in one.opts)
    for name, command in group.commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for one in command.params for flag in one.opts)
    yield from (f"route {path}" for path in re.findall(r'"(/[a-z.]*)":', inspect.getsource(server)))
    for name in re.findall(r'\(\s*"([a-z_]+)",\s+"[A-Z]', inspect.getsource(metrics.exposition)):
        yield f"metric {name}"


def keys_of(value, place):
    if isinstance(value, list):
        yield from keys_of(value[0], place) if value else ()
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield f"{place}.{key}"
            yield from keys_of(inner, f"{place}.{key}") if key != "nodes" else ()


def files():
    with tempfile.TemporaryDirectory() as folder:
        config, data, report, alerts, rejects = (
            Path(folder, name) for name in ("a.toml", "a.csv", "r.json", "e.csv", "x.csv")
        )
        alarm = '[nodes.high]\nkernel = "threshold"\ninput = "price"\nabove = 1'
        config.write_text(f'findings = "risk"\n{SMOOTH}{alarm}')
        data.write_text("time,key,price\n0.5,A,1\n1.5,A,2\n2.5,A,2\n3.5,A,x\n")
        outputs = ["--report", report, "--alerts", alerts, "--rejects", rejects]
        driftline("run", config, "--source", data, *outputs)
        yield from keys_of(json.loads(report.read_text()), "report")
        yield f"alerts {alerts.read_text().splitlines()[0]}"
        yield f"rejects {rejects.read_text().splitlines()[0]}"


def current():
    lines = {line for part in (names, kernels, configs, commands, files) for line in part()}
    # An argument that was required may gain a default: programs that give it still run.
    return lines | ({line.partition("=")[0] for line in lines} & pinned())


def pinned():
    return set(PINNED.read_text("utf-8").splitlines())


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned() | current())), "utf-8")
