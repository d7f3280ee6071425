"""A program that writes the sheets of a workbook as tab-separated text.

The library holds a whole sheet in memory and aborts if it cannot, so it gets a process of its own.
It takes a JSON object on standard input, and answers with one: `sheets`, or `problem`.
"""

import contextlib
import csv
import datetime
import json
import sys
from pathlib import Path
from typing import Any

import python_calamine as calamine

_OWN_BYTES = 2**28  # for the interpreter and the library


def convert(
    path: str, folder: str, sheet: str | None, decimal: str, most_bytes: int
) -> dict[str, Any]:
    """Write 0.txt, 1.txt and so on into the folder, for the visible sheets or the one named."""
    _limit_memory(most_bytes + _OWN_BYTES)
    with open(path, "rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    tables = [one for one in book.sheets_metadata if one.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [one.name for one in tables if one.visible == calamine.SheetVisibleEnum.Visible]
    if sheet is not None:
        every = [one.name for one in tables]
        names = [name for name in every if name.casefold() == sheet.casefold()]
        if not names and sheet.isdecimal() and 1 <= int(sheet) <= len(every):
            names = [every[int(sheet) - 1]]
        if not names:
            return {"sheets": [], "known": every}
    for number, name in enumerate(names):
        _write(book.get_sheet_by_name(name), Path(folder, f"{number}.txt"), decimal)
    return {"sheets": names}


def _limit_memory(most: int) -> None:
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):  # a lower limit may be in force
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (most, most))


def _write(sheet: calamine.CalamineSheet, path: Path, decimal: str) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        if sheet.start is None:
            return
        # The library gives midnight as a date, though the rest of its column has times.
        timed = {
            column
            for row in sheet.iter_rows()
            for column, cell in enumerate(row)
            if type(cell) is datetime.datetime
        }
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for row in sheet.iter_rows():
            cells = [_text(cell, column in timed, decimal) for column, cell in enumerate(row)]
            writer.writerow(cells if any(cells) else [])


def _text(cell: Any, is_timed: bool, decimal: str) -> str:
    if type(cell) is float:
        is_whole = cell.is_integer() and abs(cell) < 1e19
        return str(int(cell)) if is_whole else repr(cell).replace(".", decimal)
    if type(cell) is str:
        return " ".join(cell.splitlines()).replace("\t", " ")
    if type(cell) is datetime.date and is_timed:
        return f"{cell} 00:00:00"
    if type(cell) is datetime.timedelta:
        return f"{cell.total_seconds():.6f}".replace(".", decimal)
    return str(cell)


def main() -> None:
    try:
        answer = convert(**json.load(sys.stdin))
    except calamine.PasswordError:
        answer = {"problem": "it has a password. Save it without one"}
    except (calamine.CalamineError, OSError) as error:
        answer = {"problem": f"it is not a whole, readable workbook: {error}"}
        if "Cell limit" in str(error):
            remedy = "Delete any stray cell far from the table, or save it as CSV"
            answer = {"problem": f"a sheet spans too many cells ({error}). {remedy}"}
    json.dump(answer, sys.stdout)


if __name__ == "__main__":
    main()
