"""The files that a path, a pattern or a folder stands for, and the order of their names."""

import glob
import re
from pathlib import Path
from typing import Any

from ..logs.kinds import METADATA, logs_in, splits_of


def matches(path: Path, unfinished: bool = True) -> list[Path]:
    """The files that a path stands for, with numbers in their names compared as numbers.

    The folder of a ROS 2 bag counts as one file.
    """
    if path.is_dir():
        found = list(path.glob("[!._]*.parquet"))
        journals = path.glob("_*.parquet.journal") if unfinished else ()
        found += [file for file in journals if final_name(file) not in found]
        found = found or ([path] if splits_of(path) else logs_in(path))
    elif path.exists():
        return [path.parent if path.name == METADATA and splits_of(path.parent) else path]
    else:
        found = list(map(Path, glob.glob(str(path), recursive=True)))
        bags = {file for file in found if file.is_dir() and splits_of(file)}
        bags |= {file.parent for file in found if file.name == METADATA and splits_of(file.parent)}
        found = [*bags, *(file for file in found if file.is_file() and file.parent not in bags)]
        found = [file for file in found if not file.name.startswith("~$")]  # Excel's lock files
    return sorted(found, key=rank)


def is_journal(path: Path) -> bool:
    return path.name.startswith("_") and path.suffix == ".journal"


def final_name(path: Path) -> Path:
    """The name that a file has once it is complete."""
    return path.with_name(path.stem[1:]) if is_journal(path) else path


def recording_number(path: Path) -> int | None:
    """The place of a file in a recording, if it has the name of one."""
    match = re.fullmatch(r"(0[0-9]{8})\.parquet", final_name(path).name)
    return int(match[1]) if match else None


def rank(path: Path) -> tuple[list[Any], str]:
    parts = re.split(r"([0-9]+)", name := str(final_name(path)))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
