"""The sheets of a workbook, as files of text that are then read as any others are."""

import json
import subprocess
import sys
from pathlib import Path

from ..errors import DataError, OptionError, offer, quote
from ..options import SourceOptions

_PROGRAM = Path(__file__).with_name("sheets_to_text.py")
_MARKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def is_workbook(members: list[str]) -> bool:
    """Whether a zip with these members is one: .xlsx, .xlsm, .xlsb or .ods."""
    return not _MARKS.isdisjoint(members)


def too_large(options: SourceOptions) -> DataError:
    limit = f"source.max_block_bytes ({options.max_block_bytes:,})"
    return DataError(f"it unpacks to more than {limit}. Save it as CSV")


def sheets(path: Path, folder: Path, options: SourceOptions) -> dict[str, Path]:
    """Write the sheets into an empty folder, and return the file of each by its name."""
    request = {
        "path": str(path),
        "folder": str(folder),
        "sheet": options.sheet,
        "decimal": options.decimal or ".",
        "most_bytes": options.max_block_bytes,
    }
    done = subprocess.run(
        [sys.executable, "-P", str(_PROGRAM)],
        input=json.dumps(request).encode(),
        capture_output=True,
        start_new_session=True,  # Ctrl-C is for the run to answer
    )
    if done.returncode:
        complaint = done.stderr.decode(errors="replace").strip()
        if "memory allocation" in complaint or "MemoryError" in complaint:
            raise too_large(options)
        reason = quote(complaint.rpartition("\n")[2], 200)
        raise DataError(f"it is not a whole, readable workbook: {reason}")
    answer = json.loads(done.stdout)
    if "problem" in answer:
        raise DataError(answer["problem"])
    if options.sheet is not None and not answer["sheets"]:
        known = ", ".join(map(quote, answer["known"][:20]))
        near = offer(options.sheet, answer["known"])
        raise OptionError(f"it has no sheet {quote(options.sheet)}.{near} It has {known}.")
    return {name: folder / f"{number}.txt" for number, name in enumerate(answer["sheets"])}
