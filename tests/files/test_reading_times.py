"""Dates, durations and missing codes, as each program stores them."""

from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from pandas.testing import assert_frame_equal

import survnb as sn

DAY = pd.Timestamp("2023-01-01")
SAS_DAY = 23011
SPSS_DAY = (DAY.date() - date(1582, 10, 14)).days * 86400


@pytest.fixture
def stored(tmp_path):
    """Write numbers with display formats, one column for each format."""

    def write(program, values, formats, **options):
        table = pd.DataFrame({f"x{j}": values for j in range(len(formats))})
        shown = dict(zip(table, formats, strict=True))
        writer = getattr(pyreadstat, f"write_{program}")
        writer(table, tmp_path / "a", variable_format=shown, **options)
        return tmp_path / "a"

    return write


SAS_DATES = """YEAR4. YYQ6. date9. YYQR8. YYQS7. MONYY7. MONNAME9. QTR1. DAY2. DOWNAME9. WEEKDAY1.
    JULDAY3. JULIAN7. WEEKV11. NLDATEYM. E8601DA10. MMDDYYS10. EURDFMY7. MINGUO9. WEEKDATX29."""
SAS_DATETIMES = """E8601DX. DTDATE9. DTYEAR4. DTMONYY7. DTYYQC6. datetime20. B8601DZ20. E8601DN10.
    E8601LX25. NLDATMDT. MDYAMPM19. DATEAMPM22.2 TOD8. TIMEAMPM11."""


@pytest.mark.parametrize(
    "program, formats, value, expected",
    [
        ("xport", SAS_DATES, SAS_DAY, DAY),
        ("xport", SAS_DATETIMES, SAS_DAY * 86400, DAY),
        (
            "xport",
            "TIME8. time11.2 HHMM5. HOUR4. MMSS8. TOD8. E8601TM8.",
            90000,
            timedelta(hours=25),
        ),
        ("xport", "TIME8.", -90000.5, -timedelta(hours=25, seconds=0.5)),
        ("xport", "BEST12. COMMA8. DOLLAR8.2 DATEGRP. TIMEPT. 8.", SAS_DAY, SAS_DAY),
        (
            "sav",
            "DATE11 ADATE10 EDATE10 JDATE7 QYR8 MOYR8 WKYR10 DATETIME20 YMDHMS20",
            SPSS_DAY,
            DAY,
        ),
        ("sav", "TIME8 TIME11.2 DTIME11 MTIME8", 90000, timedelta(hours=25)),
        ("sav", "WKDAY3 MONTH3 F8.2", 3, 3),
        ("dta", "%td %d %-td %tdCCYY", SAS_DAY, DAY),
        ("dta", "%tc %tcDDmonCCYY %tcHH:MM", SAS_DAY * 86400_000, DAY),
        ("dta", "%tC", (SAS_DAY * 86400 + 27) * 1000, DAY),
        ("dta", "%tcHH:MM:SS %tchh:MM_am", 90000_000, timedelta(hours=25)),
        ("dta", "%tw", 63 * 52 + 1, DAY + timedelta(7)),
        ("dta", "%tw", -1, pd.Timestamp("1959-12-24")),
        ("dta", "%ty %tg %9.0g", 2023, 2023),
    ],
)
def test_every_display_format(stored, program, formats, value, expected):
    table = sn.read_registry(stored(program, [float(value), np.nan, value], formats.split()))
    assert table.iloc[0].tolist() == [expected] * table.shape[1]
    assert table.iloc[1].isna().all()


def test_types_and_a_display_format(stored):
    path = stored("xport", [SAS_DAY * 1.0], ["YEAR4.", "DATE9.", "TIME8."])
    table = sn.read_registry(path, types={"x0": "sas_date", "x1": "number", "x2": "text"})
    assert table.iloc[0].tolist() == [DAY, SAS_DAY, "06:23:31"]


def test_a_business_calendar_is_not_guessed(stored):
    with pytest.warns(sn.DataWarning, match="business calendar"):
        assert sn.read_registry(stored("dta", [5.0], ["%tbwards"]))["x0"][0] == 5


def test_a_stored_date_for_not_yet(stored):
    path = stored("xport", [SAS_DAY, 2936549.0, 9999], ["DATE9."])
    with pytest.warns(sn.DataWarning, match="9999-12-31"):
        sn.read_registry(path)
    found = sn.read_registry(path, missing_values=["9999-12-31", 9999])["x0"]
    assert found.tolist() == [DAY, pd.NaT, pd.Timestamp("1987-05-18")]
    assert sn.read_registry(path, missing_values={"x0": [2936549, 9999]})["x0"].count() == 1


@pytest.mark.parametrize("case", ["stata", "sas", "spss", "spss range", "spss label only"])
def test_a_coded_date_of_death_gets_a_warning(stored, case):
    if case == "stata":
        code, options = ".u", {"missing_user_values": {"x0": ["u"]}}
        path = stored("dta", [float(SAS_DAY), "u", np.nan], ["%td"], **options)
    elif case == "sas":
        code, path = ".U", stored("xport", [SAS_DAY, np.nan, np.nan], ["DATE9."])
        path.write_bytes(path.read_bytes().replace(b"." + bytes(7) + b".", b"U" + bytes(7) + b"."))
    else:
        ranges = {"spss": {"x0": [9]}, "spss range": {"x0": [{"lo": 1, "hi": 99}]}}.get(case)
        options = {"variable_value_labels": {"x0": {9: "dead, date unknown"}}}
        code = 9
        path = stored("sav", [SPSS_DAY, 9, np.nan], ["DATE11"], missing_ranges=ranges, **options)
    with pytest.warns(sn.DataWarning, match=rf"'{code}.*\(row 2\), read as missing. In follow_up"):
        assert sn.read_registry(path)["x0"].tolist() == [DAY, pd.NaT, pd.NaT]
    assert sn.read_registry(path, missing_values=[code])["x0"].tolist() == [DAY, pd.NaT, pd.NaT]


def test_missing_codes_among_numbers_are_missing(stored):
    path = stored("dta", [54.0, "a"], ["%9.0g"], missing_user_values={"x0": ["a"]})
    assert sn.read_registry(path)["x0"].fillna(0).tolist() == [54, 0]
    path = stored("sav", [54.0, 999], ["F8"], missing_ranges={"x0": [999]})
    assert sn.read_registry(path)["x0"].fillna(0).tolist() == [54, 0]


@pytest.mark.parametrize(
    "day, code, types",
    [("2023-01-01", ".u", {}), ("20230101", "unknown", {}), (23011, ".U", {"dod": "sas_date"})],
)
def test_a_coded_date_in_text_gets_the_warning(tmp_path, day, code, types):
    (tmp_path / "a.csv").write_text(f"id,dod\n1,{day}\n2,{code}\n", encoding="utf-8")
    with pytest.warns(sn.DataWarning, match="did not happen"):
        assert sn.read_registry(tmp_path / "a.csv", types=types)["dod"].tolist() == [DAY, pd.NaT]


def test_a_workbook_that_counts_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH
    book.active.append(["tx", "listed"])
    book.active.append([42373, datetime(2020, 1, 5)])
    book.save(tmp_path / "a.xlsx")
    table = sn.read_registry(tmp_path / "a.xlsx", types={"tx": "excel_date"})
    assert table.iloc[0].tolist() == [pd.Timestamp("2020-01-05")] * 2


def test_an_old_workbook_that_counts_from_1904(tmp_path, request):
    content = (request.path.parents[1] / "reference" / "reading.xls").read_bytes()
    record = b"\x22\x00\x02\x00"  # the date system
    (tmp_path / "a.xls").write_bytes(content.replace(record + b"\0\0", record + b"\1\0", 1))
    table = sn.read_registry(tmp_path / "a.xls", types={"age": "excel_date"})
    assert table["age"][0] == pd.Timestamp("1904-02-24")
    assert table["listed"][0] == pd.Timestamp("2019-03-25") + timedelta(1462)


@pytest.mark.parametrize("shown_as", ["[h]:mm", "h:mm:ss", "[$-409]h:mm AM/PM", "[mm]:ss"])
def test_durations_in_a_workbook(tmp_path, shown_as):
    book = openpyxl.Workbook()
    for row in [["id", "cold"], [1, 25 / 24], [2, 0.125], [3, "unknown"], [4, "30:15"]]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = shown_as
    book.save(tmp_path / "a.xlsx")
    hours = sn.read_registry(tmp_path / "a.xlsx")["cold"] / timedelta(hours=1)
    np.testing.assert_array_equal(hours, [25, 3, np.nan, 30.25])


def test_a_clock_in_text_is_a_duration_only_when_asked(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("id,cold\n1,25:00\n2,03:30:00\n", encoding="utf-8")
    assert sn.read_registry(path)["cold"].tolist() == ["25:00", "03:30:00"]
    found = sn.read_registry(path, types={"cold": "duration"})["cold"]
    assert found.tolist() == [timedelta(hours=25), timedelta(hours=3.5)]
    with pytest.raises(sn.DataError, match="cannot be read as a duration"):
        sn.read_registry(path, types={"id": "duration"})


def write_counts(program, epoch, units, formats):
    def write(table, path):
        start, counts = np.datetime64(epoch, "s"), table.copy()
        for name, unit in zip(["day", "moment", "cold"], units, strict=True):
            values = table[name].to_numpy()
            elapsed = values if name == "cold" else values.astype("datetime64[s]") - start
            counts[name] = elapsed / np.timedelta64(1, unit)
        shown = dict(zip(["day", "moment", "cold"], formats.split(), strict=True))
        getattr(pyreadstat, f"write_{program}")(counts, path, variable_format=shown)

    return write


def write_cells(table, path):
    book = openpyxl.Workbook()
    for row in [list(table), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]:
        book.active.append(row)
    book.save(path)


WRITERS = {
    "exported.csv": sn.export_table,
    "exported.xlsx": sn.export_table,
    "pandas.csv": lambda table, path: table.to_csv(path, index=False),
    "cells.xlsx": write_cells,
    "a.parquet": pd.DataFrame.to_parquet,
    "a.xpt": write_counts("xport", "1960", ["D", "s", "s"], "DATE9. DATETIME20. TIME8."),
    "a.dta": write_counts("dta", "1960", ["D", "ms", "ms"], "%td %tc %tcHH:MM:SS"),
    "a.sav": write_counts("sav", "1582-10-14", ["s"] * 3, "DATE11 DATETIME20 TIME8"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("seed", range(3))
def test_dates_and_durations_survive_a_round_trip(tmp_path, name, seed):
    rng, n = np.random.default_rng(seed), 60
    columns = {
        "day": np.datetime64("1900-01-02") + rng.integers(0, 60_000, n),
        "moment": np.datetime64("1901-01-01T00:00:00") + rng.integers(0, 5 * 10**9, n),
        "cold": rng.integers(-86400, 10 * 86400, n).astype("timedelta64[s]"),
    }
    table = pd.DataFrame({k: v.astype(f"{v.dtype.kind}8[ns]") for k, v in columns.items()})
    table = table.mask(rng.random(table.shape) < 0.2)
    table.insert(0, "id", np.arange(n))
    WRITERS[name](table, tmp_path / name)
    assert_frame_equal(sn.read_registry(tmp_path / name), table, check_exact=True)


def test_times_of_day_are_text(stored, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["x0"])
    book.active.append([datetime(2020, 1, 1, 10, 30).time()])
    book.save(tmp_path / "a.xlsx")
    for path in (tmp_path / "a.xlsx", stored("xport", [37800, np.nan, 0], ["TOD8."])):
        assert sn.read_registry(path)["x0"].dropna()[0] == "10:30:00"
        assert sn.read_registry(path, types={"x0": "duration"})["x0"][0] == timedelta(hours=10.5)
    assert sn.read_registry(path)["x0"].fillna("").tolist() == ["10:30:00", "", "00:00:00"]
    assert sn.read_registry(stored("xport", [np.nan, np.nan], ["TOD8."]))["x0"].isna().all()
