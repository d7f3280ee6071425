"""The command line. Each command imports what it needs, so that all of them start quickly."""

import gc
import io
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ..connectors.errors import DataError, OptionError
from ..kernels.native.source import StepError
from .commands.flags import (
    Columns,
    ConfigName,
    Engine,
    File,
    Limit,
    Outputs,
    Plugins,
    Reports,
    Settings,
    Sources,
    Speed,
    Target,
    To,
)
from .commands.settings import config_from, import_plugins, source_from
from .commands.terminal import Terminal
from .errors import CheckpointError, ConfigError, RunError
from .reporting.wording import safe

app = typer.Typer(
    help="Streaming time-series analysis: the batch answer, live, in fixed memory.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_ALL = 2**62
_YOUNG_OBJECTS = 50_000  # between collections; imports make many, and none of them is garbage


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib import metadata

        print(f"driftline {metadata.version('driftline')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    config: ConfigName,
    source: Sources = None,
    output: Outputs = None,
    column: Columns = None,
    settings: Settings = None,
    report: Reports = None,
    serve: Annotated[
        str | None,
        Option(metavar="[HOST:]PORT", help="Show a live view, and /metrics. 0 picks a port."),
    ] = None,
    limit: Limit = None,
    checkpoint: Annotated[
        str | None, Option(metavar="DIR", help="Save state here, and carry on from it.")
    ] = None,
    record: Annotated[
        str | None, Option(metavar="DIR", help="Record the rows here as they arrive.")
    ] = None,
    alerts: Annotated[str | None, Option(metavar="URI", help="Write alerts here.")] = None,
    rejects: Annotated[str | None, Option(metavar="FILE", help="Keep malformed rows here.")] = None,
    strict: Annotated[bool, Option("--strict", help="Stop at the first malformed row.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="No progress, alerts or summary.")] = False,
    plugin: Plugins = None,
    engine: Annotated[Engine, Option(help="Run in this process, or on Spark.")] = Engine.local,
    master: Annotated[
        str | None, Option(metavar="URL", help="Spark's master; by default, this machine.")
    ] = None,
) -> None:
    """Run a config on a file or a live feed."""
    if engine is Engine.local and master is not None:
        raise ConfigError("--master", "it is for Spark: add --engine spark")
    if engine is Engine.spark and serve is not None:
        raise ConfigError("--serve", "there is no live view with --engine spark")
    flags = {"checkpoint.folder": checkpoint, "record.folder": record, "alerts.uri": alerts}
    given = {**flags, "rejects.file": rejects, "rejects.strict": strict}
    loaded = config_from(config, source, output, column, settings, plugin, given)
    if engine is Engine.spark:
        from .commands import on_spark

        on_spark.perform(loaded, report or [], limit, master, Terminal(quiet))
    else:
        from .commands import session

        session.perform(loaded, report or [], limit, Terminal(quiet), serve)


@app.command()
def check(
    config: ConfigName,
    source: Sources = None,
    output: Outputs = None,
    column: Columns = None,
    settings: Settings = None,
    plugin: Plugins = None,
) -> None:
    """Validate a config, and show its nodes and the size of their state."""
    from .commands import describing

    describing.check(config_from(config, source, output, column, settings, plugin, {}), Terminal())


@app.command()
def inspect(
    file: File, column: Columns = None, settings: Settings = None, limit: Limit = 1_000_000
) -> None:
    """Show how a file is read, and print a [source] table for it."""
    from .commands import inspecting
    from .commands.session import controlled

    with controlled(terminal := Terminal()) as control:
        inspecting.inspect(source_from(file, column, settings), limit or _ALL, terminal, control)


@app.command()
def kernels(
    name: Annotated[str | None, Argument(help="A kernel to describe.")] = None,
    plugin: Plugins = None,
) -> None:
    """List the kernels, or describe one."""
    from .commands import describing

    import_plugins(plugin)
    describing.kernels(name)


@app.command()
def simulate(
    what: Annotated[
        str,
        Argument(
            help="imu (still), motion (a moving IMU, with its true angles), ticks, metric (with "
            'incidents), or a process: "arima(ar=[0.5]) + white(sigma=0.1)".'
        ),
    ],
    to: To = "-",
    rows: Annotated[int, Option(metavar="ROWS", min=0, help="How many; 0 never ends.")] = 10_000,
    rate: Annotated[
        float | None, Option(metavar="HZ", min=1e-4, max=1e6, help="Rows a second.")
    ] = None,
    keys: Annotated[
        int | None, Option(metavar="N", min=1, max=100_000, help="How many symbols or sensors.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same one gives the same rows.")] = 0,
    speed: Speed = 0,
) -> None:
    """Make a simulated feed."""
    from .commands import feeds, sending
    from .commands.session import controlled

    batches = feeds.feed(what, rows or _ALL, rate, keys, seed)
    with controlled(terminal := Terminal()) as control:
        sending.deliver(batches, sending.destination(to), speed, terminal, control)


@app.command()
def replay(
    file: File,
    to: To,
    speed: Speed = 0,
    column: Columns = None,
    settings: Settings = None,
    limit: Limit = None,
) -> None:
    """Send a file or a recording to a socket, or convert it."""
    from .commands import sending
    from .commands.session import controlled

    source, sink = source_from(file, column, settings), sending.destination(to)
    with controlled(terminal := Terminal()) as control:
        sending.replay(source, sink, speed, limit or _ALL, terminal, control)


@app.command()
def export(
    config: ConfigName,
    to: Annotated[Path, Option(metavar="DIR", help="The folder to write to.")],
    target: Annotated[Target, Option(help="The processor.")] = Target.native,
    name: Annotated[
        str | None,
        Option("--name", metavar="NAME", help="Of the files and in C; else the config's."),
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="PATH", help="Start from what this has learned.")
    ] = None,
    key: Annotated[
        str | None,
        Option("--key", metavar="KEY", help="Whose state and rows, if there are several."),
    ] = None,
    without: Annotated[
        list[str] | None, Option(metavar="NODE", help="Leave out a node and all that reads it.")
    ] = None,
    source: Annotated[
        list[str] | None,
        Option(metavar="URI", help="Take the columns, units and the example's rows from this."),
    ] = None,
    limit: Annotated[int, Option(metavar="ROWS", min=1, help="How many to take.")] = 10_000,
    column: Columns = None,
    settings: Settings = None,
    plugin: Plugins = None,
) -> None:
    """Write a config as a C header and object, for firmware."""
    from .commands import exporting

    # By the folder of its checkpoints, a shipped job is found as it was when they were saved.
    folder = checkpoint and str(checkpoint if checkpoint.is_dir() else checkpoint.parent)
    loaded = config_from(
        config, source, None, column, settings, plugin, {"checkpoint.folder": folder}
    )
    choices = name, checkpoint, key, without or [], bool(source), limit
    exporting.export(loaded, exporting.Request(target.value, to, *choices), Terminal())


@app.command()
def explain(
    exported: Annotated[
        str,
        Argument(metavar="EXPORT", help="The folder of an export, its .graph file or its config."),
    ],
    state: Annotated[Path, Argument(metavar="STATE", help="The bytes of the device's NAME_state.")],
    report: Reports = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="PATH=VALUE",
            help="Only if EXPORT is a config: a setting that it was exported with.",
        ),
    ] = None,
    plugin: Plugins = None,
) -> None:
    """Give the findings of a state that a device has dumped."""
    from .commands import explaining
    from .export.folder import is_export

    import_plugins(plugin)
    if is_export(path := Path(exported)) and settings:
        raise ConfigError("--set", "the device has the settings of its export: export it again")
    if is_export(state):
        raise ConfigError("STATE", f"{state} is an export, which comes first, and the state second")
    origin = (
        path if is_export(path) else config_from(exported, None, None, None, settings, None, {})
    )
    explaining.explain(origin, state, report or [], Terminal())


@app.command()
def keys(name: Annotated[Path, Argument(help="Writes NAME.key and NAME.key_secret.")]) -> None:
    """Make a pair of keys for an encrypted, authenticated socket."""
    from ..connectors.zeromq import make_keys

    public, secret = make_keys(name)
    print(safe(f"{public} is for the other end. Keep {secret} to yourself."), file=sys.stderr)


@app.command()
def demo() -> None:
    """See IMU health, orientation and tick risk run over a socket, and risk on real data."""
    from .commands import demo

    demo.demo()


def main() -> None:
    """Exit status: 0 done, 1 failed, 2 wrong usage or config."""
    gc.set_threshold(_YOUNG_OBJECTS)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows has no Greek
    try:
        # On Windows, typer would expand patterns and variables, even those in quotes.
        app(prog_name="driftline", windows_expand_args=False)
    except (ConfigError, OptionError, StepError) as error:
        _fail(str(error), 2)
    except (CheckpointError, DataError, RunError) as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except MemoryError:
        _fail("there is not enough memory; see limits.max_keys and limits.idle", 1)


def _fail(message: str, status: int) -> None:
    print("error: " + "\n".join(map(safe, message.split("\n"))), file=sys.stderr)
    sys.exit(status)
