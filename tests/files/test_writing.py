"""Exported tables are whole, or are not written."""

import os

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import survnb as sn


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: pd.DataFrame({"note": ["x" * 40_000]}), "40,000 characters.*row 2 of 'note'"),
        (lambda: pd.DataFrame({"note": ["\U0001f600" * 20_000]}), "20,000 characters"),
        (lambda: pd.DataFrame({"x" * 40_000: [1]}), "row 1"),
        (lambda: pd.DataFrame(np.zeros((1, 17_000))), "17,000 columns"),
        (lambda: pd.DataFrame(np.zeros((1, 16_384)), index=["a"]), "16,385 columns"),
        (lambda: pd.DataFrame(np.zeros((1_048_576, 1))), "1,048,576 rows"),
        (lambda: pd.DataFrame({"note": ["a\uffff"]}), "uffff"),
        (lambda: pd.DataFrame({"note": ["a\x01"]}), "control character"),
        (lambda: pd.DataFrame({"note": ["a\udc80"]}, dtype=object), "udc80"),
    ],
)
def test_what_excel_cannot_hold_is_refused_and_the_old_file_kept(tmp_path, make, message):
    path = tmp_path / "a.xlsx"
    path.write_bytes(b"old")
    with pytest.raises(sn.DataError, match=message):
        sn.export_table(make(), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_invalid_text_is_refused_in_csv(tmp_path):
    with pytest.raises(sn.DataError, match="not valid text"):
        sn.export_table(pd.DataFrame({"note": ["a\udc80"]}, dtype=object), tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())


def test_text_at_the_limits_survives(tmp_path):
    table = pd.DataFrame({"n": [1, 2, 3], "note": ["x" * 32_767, "a_x0041_b", "two\nlines"]})
    found = sn.read_registry(sn.export_table(table, tmp_path / "a.xlsx"))
    assert found["note"].tolist() == table["note"].tolist()


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    path = tmp_path / "a.csv"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        sn.export_table(pd.DataFrame({"a": [1]}), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_other_tables_give_what_pandas_gives(tmp_path, library):
    table = sn.datasets.stanford_heart()[["id", "acceptance_date", "death_date"]]
    other = pa.Table.from_pandas(table).cast(
        pa.schema({"id": pa.int64(), "acceptance_date": pa.date32(), "death_date": pa.date32()})
    )
    if library == "polars":
        other = pytest.importorskip("polars").from_arrow(other)
    dates = {"entry": "acceptance_date", "death": "death_date", "closing": "1973-03-01"}
    assert sn.follow_up(other, **dates)["time"].equals(sn.follow_up(table, **dates)["time"])
    ours, theirs = (
        sn.read_registry(sn.export_table(t, tmp_path / "a.csv")) for t in (table, other)
    )
    assert ours.equals(theirs)
