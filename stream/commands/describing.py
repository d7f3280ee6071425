"""The commands that describe a config or a kernel, and run nothing."""

import inspect

from rich.text import Text

from ...connectors.control import Control
from ...connectors.options import SinkOptions, SourceOptions
from ...connectors.sources.intake import is_live
from ...kernels.core import registry
from ...kernels.core.checks import ParameterError
from ..config import river
from ..config.model import Config
from ..engine.estimators import RiverOperator
from ..engine.wiring import references
from ..errors import ConfigError
from ..reporting.sources import choices, layout
from ..reporting.wording import safe
from ..running import safety
from ..running.run import Run
from .session import unused_columns
from .summary import add_row, indented, table
from .terminal import Terminal, console


def check(config: Config, terminal: Terminal) -> None:
    """Validate, against the data too if it is a file, and list what a run would do."""
    safety.keep_apart(config.sources, safety.outputs_of(config), filter(None, [config.path]))
    for warning in unused_columns(config):
        terminal.tell(warning)
    ends: list[SourceOptions | SinkOptions] = [*config.sources, *config.sinks, config.alerts]
    for end in ends:
        if end.is_websocket or end.is_mqtt:
            from ...connectors.feeds import checking

            for warning in checking.warnings(end):
                terminal.tell(warning)
        if end.is_zeromq:
            from ...connectors.zeromq import exposure

            binds = isinstance(end, SinkOptions) if end.bind is None else end.bind
            if exposed := exposure(end, binds):
                terminal.tell(exposed)

    engine, facts, request = config.engine()[0], table("", ""), config.request
    if config.sources and all(source.uri and not is_live(source) for source in config.sources):
        run = Run(config, Control(terminal.tell))
        run.examine()
        engine = run.engine
        for source in (feed.source for feed in run.intake.feeds):
            assert source.converter
            add_row(facts, "source", f"{source.name} ({layout(source.converter)})")
            add_row(facts, "columns", "; ".join(map(" = ".join, choices(source.converter))))
    else:
        for title, names in {"needs": request.required, "may use": request.optional}.items():
            if names:
                add_row(facts, title, ", ".join(names))
    add_row(facts, "state", f"{engine.bytes_per_key:,} bytes for each key")
    if shared := sum(one.initial.nbytes for one in engine.wiring.instances if one.node.is_shared):
        add_row(facts, "", f"{shared:,} bytes for all keys together")

    nodes = table("node", "kernel", "input", "outputs", "bytes", numbers_from=4)
    for node in engine.wiring.nodes.values():
        inputs = " ".join(references(node.operator, node.given or node.instances[0].inputs))
        size = sum(
            one.initial.nbytes for own in node.instances for one in (own, own.history) if one
        )
        kind, shown = node.operator.name, f"{size:,}"
        if isinstance(node.operator, RiverOperator):
            kind, shown = f"river's {node.operator.title}", "not counted"
        add_row(nodes, node.name, kind, inputs, " ".join(node.outputs), shown)
    out = console(stderr=False)
    out.print(Text(safe(f"{config.name} is valid. {config.description}".strip()) + "\n"))
    out.print(nodes, "", facts)


def kernels(name: str | None) -> None:
    out = console(stderr=False)
    if name is None:
        grid = table("kernel", "what it does")
        for known, factory in registry.catalogue().items():
            add_row(grid, known, (inspect.getdoc(factory) or "").partition("\n")[0])
        out.print(grid, "", "`driftline kernels NAME` gives the parameters of one.", sep="\n")
        return
    try:
        factory = river.find(name) if name.startswith(river.PREFIX) else registry.find(name)
    except ParameterError as error:
        raise ConfigError("kernels", error.problem) from None
    parameters = inspect.signature(factory).parameters.values()
    listed = (p.name if p.default is p.empty else f"{p.name}={p.default!r}" for p in parameters)
    out.print(Text(f"{name}({', '.join(listed)})\n", "bold"))
    out.print(indented(Text(inspect.getdoc(factory) or "")), width=104, crop=False)
