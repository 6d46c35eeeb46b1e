"""Single precision, code pages and counts of days in files."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import survnb as sn


@pytest.mark.parametrize("ending", ["dta", "parquet"])
def test_single_precision_means_its_decimals(ending, tmp_path):
    columns = {
        "t": [0.1, 0.2, 0.3, 0.4],
        "creat": [1.2, 1.2, 1.3, 1.3],
        "bmi": [99.9, 20.1, 25, None],
    }
    table, path = pd.DataFrame(columns, dtype="float32").assign(e=1), tmp_path / f"a.{ending}"
    table.to_stata(path, write_index=False) if ending == "dta" else table.to_parquet(path)
    read = sn.read_registry(path, missing_values={"bmi": [99.9]})
    assert (read["creat"] > 1.2).sum() == 2 and read["bmi"].isna().sum() == 2
    curves = sn.ipcw_survival("Surv(t, e) ~ I(creat > 1.2)", read, times=[0.1])
    assert curves["estimate"].tolist() == [0.5, 1]
    assert sn.read_registry(path, types={"creat": "text"})["creat"][0] == "1.2"


@pytest.mark.parametrize("ending", ["dta", "sav", "xpt"])
@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("euc-kr", "서울"),
        ("euc_jp", "東京"),
        ("shift-jis", "東京"),
        ("gbk", "北京"),
        ("macintosh", "Zürich"),
        ("mac_cyrillic", "Омск"),
        ("latin2", "Łódź"),
        ("koi8_r", "Омск"),
    ],
)
def test_code_pages_by_their_python_names(ending, encoding, word, tmp_path):
    path, stored = tmp_path / f"a.{ending}", word.encode(encoding)
    write = getattr(pyreadstat, "write_" + ending.replace("xpt", "xport"))
    write(pd.DataFrame({"center": ["Q" * len(stored)]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"Q" * len(stored), stored))
    assert sn.read_registry(path, encoding=encoding)["center"].tolist() == [word]
    with pytest.raises(sn.DataError, match="cannot be read with encoding='palmos'"):
        sn.read_registry(path, encoding="palmos")


@pytest.mark.parametrize("ending", ["csv", "xlsx", "dta"])
def test_serial_numbers_are_not_called_missing(ending, tmp_path):
    table, path = pd.DataFrame({"id": [1, 2], "listed": [43831, 43900.5]}), tmp_path / f"a.{ending}"
    if ending == "dta":
        table.to_stata(path, write_index=False)
    else:
        (table.to_csv if ending == "csv" else table.to_excel)(path, index=False)
    with pytest.raises(sn.DataError, match="'listed': 'excel_date'") as caught:
        sn.read_registry(path, types={"listed": "date"})
    assert "missing_values" not in str(caught.value)
    dates = sn.read_registry(path, types={"listed": "excel_date"})["listed"]
    assert dates[0] == np.datetime64("2020-01-01")


@pytest.mark.parametrize(("cell", "advice"), [(43831, "a date format"), (9999, "missing_values")])
def test_a_number_among_written_dates(cell, advice, tmp_path):
    (path := tmp_path / "a.csv").write_text(f"id,listed\n1,2020-03-04\n2,{cell}\n")
    with pytest.raises(sn.DataError, match=advice):
        sn.read_registry(path, types={"listed": "date"})
