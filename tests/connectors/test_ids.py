"""An id is the same number whichever reader met it, and two ids are two numbers."""

import uuid

import numpy as np
import polars as pl
import pytest

from driftline.connectors.control import Control
from driftline.connectors.formats import delimited
from driftline.connectors.options import SourceOptions
from driftline.connectors.parsing import ids
from driftline.connectors.parsing.names import Request
from driftline.connectors.sources.intake import Intake
from driftline.kernels.native.program import compiled

ODD = ["7", "007", "+7", "-7", "7.0", " 7", "", "NA", "null", "9" * 19, "9" * 20, "x" * 129, "a b"]


def read(name, compiler=None, most=2**20):
    control = Control()
    control.compiler = compiler
    intake = Intake([SourceOptions(uri=name)], Request(("price",), asides=True), control)
    intake.open()
    parts = [one.batch for one in iter(lambda: intake.read(most, 0), None) if len(one.batch)]
    intake.close()
    return np.concatenate([part.columns["#trade_id"] for part in parts])


@pytest.mark.parametrize("more", [[], ["é1", "é2"]])
def test_the_three_readers_of_csv_agree(file, monkeypatch, more):
    texts = [*ODD, *more, *(str(uuid.UUID(int=7**n)) for n in range(40))] * 6
    name = file("trade_id,price\n" + "".join(f"{text},1.5\n" for text in texts))
    by_line = read(name, most=50)
    assert np.array_equal(read(name), by_line, equal_nan=True)
    monkeypatch.setattr(delimited, "_WORTH_COMPILING", 0)
    monkeypatch.setattr("driftline.connectors.formats.blocks.read", None)
    assert np.array_equal(read(name, compiled), by_line, equal_nan=True)
    assert [ODD[at] for at in np.flatnonzero(np.isnan(by_line[: len(ODD)]))] == [
        *("", "NA", "null", "x" * 129)
    ]


@pytest.mark.parametrize(
    "spell",
    [
        lambda n: str(2**63 + n),
        lambda n: str(n << 46),
        lambda n: f"{n:x}",
        lambda n: f"T{n:07}-{n % 7:07}-{n % 11:07}",
        lambda n: str(uuid.UUID(int=n << 64)),
    ],
)
def test_ids_that_differ_little_stay_apart(spell):
    texts = pl.Series([spell(n) for n in range(50_000)])
    assert len(np.unique(ids.column(ids.words_of_strings(texts)))) == len(texts)


def test_a_float_too_large_to_be_exact_is_no_id():
    assert np.isnan(ids.column(np.array([5.0, 2.0**53]))).tolist() == [False, True]
    assert np.isnan(ids.column(np.array([5, 2**24], np.float32))).tolist() == [False, True]
