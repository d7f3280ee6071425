"""Small tables of ticks, and the ways in which people store them."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow
import xlsxwriter

from support.reading import Reading

MONDAY = 1_709_546_400  # 10:00 UTC
DAY = 86_400


def ticks(count=60, start=MONDAY, step=1, price=50.0, seed=0, **constants):
    """Records of a time in seconds and a price that wanders."""
    moves = np.random.default_rng(seed).normal(0, 2e-4, count).cumsum()
    return [
        {"time": start + i * step, **constants, "price": round(price * float(np.exp(move)), 4)}
        for i, move in enumerate(moves)
    ]


def by_time(*tables):
    return sorted((row for table in tables for row in table), key=lambda row: row["time"])


def as_csv(rows):
    lines = [rows[0], *(row.values() for row in rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines).encode()


def as_zip(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def as_workbook(sheets, hidden=()):
    """Each sheet is a list of records, or of lists of cells."""
    options = {"in_memory": True, "default_date_format": "yyyy-mm-dd hh:mm:ss"}
    with xlsxwriter.Workbook(buffer := io.BytesIO(), options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            if rows and isinstance(rows[0], dict):
                rows = [list(rows[0]), *(list(row.values()) for row in rows)]
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            if name in hidden:
                sheet.hide()
    return buffer.getvalue()


def as_parquet(rows):
    pl.DataFrame(rows).write_parquet(buffer := io.BytesIO(), row_group_size=25)
    return buffer.getvalue()


WRITERS = {
    "csv": as_csv,
    "csv.gz": lambda rows: gzip.compress(as_csv(rows)),
    "csv.zst": lambda rows: pyarrow.compress(as_csv(rows), "zstd", asbytes=True),
    "csv.bz2": lambda rows: bz2.compress(as_csv(rows)),
    "csv.xz": lambda rows: lzma.compress(as_csv(rows)),
    "jsonl": lambda rows: "".join(json.dumps(row) + "\n" for row in rows).encode(),
    "json": lambda rows: json.dumps(rows).encode(),
    "parquet": as_parquet,
    "zip": lambda rows: as_zip({"ticks.csv": as_csv(rows)}),
    "xlsx": lambda rows: as_workbook({"Ticks": rows}),
}


def save(name, rows):
    """Write records in the format that the name says, and return the name."""
    suffix = max((suffix for suffix in WRITERS if name.endswith(f".{suffix}")), key=len)
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(WRITERS[suffix](rows))
    return name


def records(got):
    """What was read, in the form that `ticks` gives."""
    columns = {"time": [time / 10**9 for time in got.time], "price": got.price}
    if "key" in got.columns:
        columns["symbol"] = got.key
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def with_restarts(uris, every, **options):
    """Read prices, carrying on from a saved position after every few reads."""
    position, batches, rejects, filtered = None, [], [], 0
    while True:
        with Reading(uris, "price", position, **options) as reading:
            is_over = not all(reading.step(7) for _ in range(every))
            position = reading.intake.position()
        batches, rejects = batches + reading.batches, rejects + reading.rejects
        filtered += reading.filtered
        if is_over:
            reading.batches, reading.rejects, reading.filtered = batches, rejects, filtered
            return reading.result()
