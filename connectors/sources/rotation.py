"""The files into which a log has been rotated, such as imu.log.1 or imu-20240603.log.gz."""

import contextlib
import glob
import re
from pathlib import Path

from ..options import uncompressed
from .listing import rank
from .streams import identity

_MOST_DIGITS = 4  # of a generation's number; a longer one is a date


def siblings(log: Path) -> list[Path]:
    """The files that may once have been the log."""
    return sorted(filter(Path.is_file, log.parent.glob(f"{glob.escape(log.stem)}*")))


def with_identity(files: list[Path], wanted: tuple[int, int]) -> Path | None:
    for file in files:
        with contextlib.suppress(FileNotFoundError):
            if identity(file.stat()) == wanted:
                return file
    return None


def successor(log: Path, rotated: Path) -> tuple[Path | None, bool]:
    """The rotated file that was written next, if any, and whether one in between is missing."""
    family = {
        uncompressed(f.name): f for f in reversed(siblings(log)) if _form(f) == _form(rotated)
    }
    family.pop(log.name, None)
    family[uncompressed(rotated.name)] = rotated
    files = sorted(family.values(), key=lambda file: rank(Path(uncompressed(file.name))))
    numbers = {file: _generation(log, file) for file in files}
    counts_back = None not in numbers.values() and not _are_ever_newer(files)
    if counts_back:  # as logrotate numbers them: 1 is the newest
        files.reverse()
    following = next(iter(files[files.index(rotated) + 1 :]), None)
    if (number := numbers[rotated]) is None:
        return following, False
    if following is None:
        return None, counts_back and number > 1
    return following, abs((numbers[following] or 0) - number) > 1


def _form(file: Path) -> str:
    return re.sub(r"\d+", "0", uncompressed(file.name))


def _generation(log: Path, file: Path) -> int | None:
    """The number that rotation gave a file, unless it gave a date."""
    found = re.findall(
        r"\d+", uncompressed(file.name).removeprefix(log.stem).replace(log.suffix, "")
    )
    return int(found[0]) if len(found) == 1 and len(found[0]) <= _MOST_DIGITS else None


def _are_ever_newer(files: list[Path]) -> bool:
    """Whether higher numbers were written later, as some loggers have it.

    Compressing a file may give it a new time, so only those that are packed alike are compared.
    """
    plain = [file for file in files if uncompressed(file.name) == file.name]
    with contextlib.suppress(FileNotFoundError):
        times = [file.stat().st_mtime_ns for file in plain]
        if len(times) > 1:
            return times[0] < times[-1]
    # The older files are the ones that are compressed.
    return bool(plain) and len(plain) < len(files) and files[-1] in plain
