"""Reading a synthetic registry export, beside pandas.read_csv on the same file."""

import csv
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.harness import Case, NotInstalled
from survnb.datasets.synthetic.kidney import synthetic_kidney

PEER = "pandas.read_csv, which leaves dates as text"
LABELS = ["yes", "no", "not asked"]
NARROW = ["id", "center", "age", "listed", "death_date"]


@dataclass(frozen=True)
class Export:
    folder: tempfile.TemporaryDirectory[str]  # removed when this object is
    path: Path
    dialect: dict[str, Any]  # what pandas has to be told


@cache
def registry(rows: int) -> pd.DataFrame:
    table = synthetic_kidney(rows, 280).drop(columns="true_center_effect")
    listed = np.datetime64("2010-01-01") + np.random.default_rng(0).integers(0, 3652, rows)
    death = listed + table.pop("days").to_numpy()
    table.insert(0, "id", np.arange(1, rows + 1))
    table["listed"] = listed
    table["death_date"] = pd.Series(death).where(table["died"] == 1)
    return table


def export(
    scale: float,
    rows: int = 1_000_000,
    columns: list[str] | None = None,
    padded: bool = False,
    gaps: bool = False,
    **options: Any,
) -> Export:
    table = registry(int(rows * scale))[columns or slice(None)]
    if padded:
        table = table.assign(id=table["id"].astype(str).str.zfill(8))
    if gaps:
        table = table.assign(id=table["id"].astype("Int64").mask(table["id"] % 100 == 0))
    folder = tempfile.TemporaryDirectory()
    path = Path(folder.name) / "registry.csv"
    table.to_csv(path, index=False, **options)
    dialect = {name: options[name] for name in ("sep", "decimal") if name in options}
    return Export(folder, path, dialect | ({"dtype": {"id": str}} if padded else {}))


def ours(file: Export) -> object:
    read = sn.read_registry  # imported here: the patch would forget the import after each run
    with mock.patch.dict(sys.modules, pyarrow=None):  # CSV must not need the `files` extra
        return read(file.path)


def peer(file: Export) -> object:
    return pd.read_csv(file.path, **file.dialect)


def wide_export(scale: float) -> Export:
    rng, rows = np.random.default_rng(0), max(int(2000 * scale), 20)
    columns = {
        f"x{j}": [
            rng.normal(size=rows).round(3),
            rng.integers(0, 90, rows),
            rng.choice(LABELS, rows),
        ][j % 3]
        for j in range(1000)
    }
    folder = tempfile.TemporaryDirectory()
    pd.DataFrame(columns).to_csv(path := Path(folder.name) / "wide.csv", index=False)
    return Export(folder, path, {})


def workbook(scale: float) -> Export:
    """The identifiers are stored as numbers, and shown with leading zeros."""
    table = registry(int(50_000 * scale))
    table = table.drop(columns=table.columns[-4:-2])
    folder = tempfile.TemporaryDirectory()
    with pd.ExcelWriter(path := Path(folder.name) / "registry.xlsx", engine="openpyxl") as writer:
        table.to_excel(writer, index=False)
        for cell in writer.book.active["A"]:
            cell.number_format = "00000000"
    return Export(folder, path, {})


def decimal_workbook(scale: float) -> Export:
    """Decimals in full, so that no two cells are the same."""
    table = registry(int(15_000 * scale))[["id", "center", "listed", "died"]]
    decimals = np.random.default_rng(0).normal(50, 10, (14, len(table)))
    table = table.assign(**{f"x{j}": column for j, column in enumerate(decimals)})
    folder = tempfile.TemporaryDirectory()
    table.to_excel(path := Path(folder.name) / "decimals.xlsx", index=False, engine="openpyxl")
    return Export(folder, path, {})


def our_workbook(file: Export) -> object:
    table = sn.read_registry(file.path)
    assert table["id"][0] == "00000001"
    return table


def calamine(file: Export) -> object:
    if find_spec("python_calamine") is None:
        raise NotInstalled("python-calamine")
    return pd.read_excel(file.path, engine="calamine")


def dated(scale: float) -> pd.DataFrame:
    return registry(int(1_000_000 * scale))


def follow_up(table: pd.DataFrame) -> object:
    dates = table[["id", "listed", "death_date"]]
    return sn.follow_up(dates, entry="listed", death="death_date", closing="2020-12-31", id="id")


CASES = [
    Case("Reading a CSV file", "1,000,000 rows, 20 columns", export, ours, PEER, peer, max_ratio=2),
    Case(
        "Reading identifiers and dates",
        "1,000,000 rows, 5 columns, zero-padded identifiers",
        partial(export, columns=NARROW, padded=True),
        ours,
        PEER,
        peer,
        max_ratio=2,
    ),
    Case(
        "Reading identifiers with gaps",
        "1,000,000 rows, 4 columns, 1% of the integer identifiers missing",
        partial(export, columns=["id", "center", "age", "died"], gaps=True),
        ours,
        PEER,
        peer,
        max_ratio=2,
    ),
    Case(
        "Reading quoted fields, semicolons and decimal commas",
        "250,000 rows, 20 columns",
        partial(export, rows=250_000, sep=";", decimal=",", quoting=csv.QUOTE_ALL),
        ours,
        PEER,
        peer,
    ),
    Case(
        "Reading a wide CSV file",
        "2,000 rows, 1,000 columns, a third of them text",
        wide_export,
        ours,
        PEER,
        peer,
        max_ratio=3,
    ),
    Case(
        "Reading an Excel workbook",
        "50,000 rows, 18 columns, zero-padded identifiers",
        workbook,
        our_workbook,
        "pandas.read_excel with python-calamine, which drops the zeros",
        calamine,
        max_ratio=2,
    ),
    Case(
        "Reading an Excel workbook of decimals",
        "15,000 rows, 18 columns",
        decimal_workbook,
        lambda file: sn.read_registry(file.path),
        "pandas.read_excel with python-calamine",
        calamine,
        max_ratio=1.5,
    ),
    Case("Dates to follow-up", "1,000,000 patients", dated, follow_up, max_growth=15),
]
