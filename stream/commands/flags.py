"""The arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...configs import shipped


class Engine(StrEnum):
    local = "local"
    spark = "spark"


class Target(StrEnum):
    native = "native"
    x86_64 = "x86_64"
    aarch64 = "aarch64"
    cortex_m7 = "cortex-m7"
    cortex_m4 = "cortex-m4"


ConfigName = Annotated[
    str, Argument(metavar="CONFIG", help=f"A TOML file, or one of: {', '.join(shipped())}.")
]
File = Annotated[
    str, Argument(metavar="FILE", help="A file, a pattern, a recording, or any source URI.")
]
Sources = Annotated[
    list[str] | None,
    Option(
        "--source",
        metavar="URI",
        help="A file, a pattern, -, tcp://, ipc://, serial://, ws[s]:// or mqtt[s]://.",
    ),
]
Outputs = Annotated[
    list[str] | None,
    Option(
        "--output",
        metavar="URI",
        help="A .csv, .jsonl or .parquet file, -, tcp://, ipc:// or mqtt[s]://.",
    ),
]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="NAME=COLUMN", help="Where a column is, by name or from 1."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="PATH=VALUE", help="Change a setting, as in source.rate=100."),
]
Plugins = Annotated[
    list[str] | None,
    Option("--plugin", metavar="MODULE", help="A module or .py file that defines kernels."),
]
Reports = Annotated[
    list[Path] | None,
    Option(
        "--report", metavar="FILE", help="Write the results as .html, .json, or Kalibr's .yaml."
    ),
]
Limit = Annotated[int | None, Option(metavar="ROWS", min=1, help="Stop after this many rows.")]
To = Annotated[
    str,
    Option(
        "--to",
        "--output",
        metavar="URI",
        help="A file, -, tcp://, ipc:// or mqtt[s]://. ZeroMQ waits for a reader.",
    ),
]
Speed = Annotated[
    float,
    Option(
        min=0,
        metavar="FACTOR",
        help="1 is the pace of the times, 10 is ten times that, 0 is flat out.",
    ),
]
