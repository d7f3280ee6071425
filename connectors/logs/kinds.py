"""Telling a log from other files, by its first bytes and by its name."""

import re
from pathlib import Path

BAG, MCAP, SQLITE, ULOG = b"#ROSBAG V", b"\x89MCAP0\r\n", b"SQLite format 3\0", b"ULog\x01\x12\x35"
ENCRYPTED_ULOG = b"ULogEnc"
MAGIC = (BAG, MCAP, SQLITE, ULOG, ENCRYPTED_ULOG)
MAGIC_BYTES = 16
METADATA = "metadata.yaml"
_NAME = re.compile(r"\.(bag(\.active)?|mcap|db3|ulg)(\.(gz|zstd?|bz2|xz))?$", re.IGNORECASE)
_SPLIT = re.compile(r"(.*?)(?:_([0-9]{1,6}))?\.(?:mcap|db3)(?:\.zstd)?")


def has_log_name(name: str) -> bool:
    return bool(_NAME.search(name))


def logs_in(folder: Path) -> list[Path]:
    return [file for file in folder.glob("[!.]*") if has_log_name(file.name) and file.is_file()]


def splits_of(folder: Path) -> dict[int, Path]:
    """The files of a ROS 2 bag by their numbers, in order. Empty if the folder is not one bag."""
    found = [(_SPLIT.fullmatch(file.name), file) for file in sorted(logs_in(folder))]
    named = [(match, file) for match, file in found if match]
    if len({match[1] for match, _ in named}) != 1:
        return {}
    splits: dict[int, Path] = {}
    for match, file in named:  # a file comes before its packed copy, which may be unfinished
        splits.setdefault(int(match[2] or 0), file)
    return dict(sorted(splits.items()))


def size_of(path: Path) -> int:
    """The bytes of a file, or of a ROS 2 bag's folder."""
    files = splits_of(path).values() if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files)
