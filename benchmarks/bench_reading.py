"""Reading a synthetic registry export, beside pandas.read_csv on the same file."""

import csv
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.harness import Case
from survnb.core.synthetic_kidney import synthetic_kidney

PEER = "pandas.read_csv, which leaves dates as text"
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
    Case("Dates to follow-up", "1,000,000 patients", dated, follow_up, max_growth=15),
]
