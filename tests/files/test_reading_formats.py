"""Excel, SAS, Stata, SPSS and Parquet."""

import bz2
import gzip
import lzma
import re
import sys
import tracemalloc
import zipfile
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import survnb as sn

STORED = Path(__file__).parents[1] / "reference"
TABLE = pd.DataFrame(
    {
        "id": ["00123", "00124", "00125"],
        "center": ["Hôpital Süd", "St Mary", "Zürich"],
        "age": [54, 61, 47],
        "weight": [71.5, np.nan, 66.125],
        "listed": pd.to_datetime(["2019-03-25", "1958-04-03", None]).as_unit("ns"),
    }
)
WRITERS = {
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "xls": lambda path: path.write_bytes((STORED / "reading.xls").read_bytes()),
    "sas7bdat": lambda path: path.write_bytes((STORED / "reading.sas7bdat").read_bytes()),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, path),
    "dta": lambda path: TABLE.to_stata(path, write_index=False, version=118),
    "old.dta": lambda path: TABLE.to_stata(path, write_index=False, convert_dates={"listed": "td"}),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "z.sav": lambda path: pyreadstat.write_sav(TABLE, path, compress=True),
    "parquet": lambda path: TABLE.set_index("id").to_parquet(path),
}


@pytest.fixture(params=WRITERS)
def file(request, tmp_path):
    path = tmp_path / f"export.{request.param}"
    WRITERS[request.param](path)
    return path


def test_every_format_gives_the_same_table_whatever_its_ending(file):
    format = file.suffix[1:]
    table = sn.read_registry(file.rename(file.with_suffix(".dat")))
    assert_frame_equal(table, TABLE, check_exact=True, check_like=format == "parquet")
    assert table.attrs["detected"]["format"] == format


def test_options_about_values_apply_to_every_format(file):
    options = {"types": {"age": "text"}, "missing_values": [71.5, "St Mary", date(1958, 4, 3)]}
    table = sn.read_registry(file, columns=["listed", "weight", "age", "center"], **options)
    assert table.count().to_dict() == {"listed": 1, "weight": 1, "age": 3, "center": 2}
    assert table["age"].tolist() == ["54", "61", "47"]


def test_an_absent_extra_gives_the_install_command(file, monkeypatch):
    for module in ("openpyxl", "xlrd", "pyreadstat", "pyarrow"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pip install.*\[files\]"):
        sn.read_registry(file)


def test_a_file_cut_short_is_refused(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2 + 1])
    with pytest.raises(sn.DataError, match="cut short"):
        sn.read_registry(file)


@pytest.fixture
def workbook(tmp_path):
    def write(change=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_an_untidy_sheet(workbook):
    def pad(book):
        book["data"]["B5"].number_format = "00000"

    rows = [
        ["Kidney registry"],
        [],
        [None, "id ", "center", "age", "weight", "listed"],
        [None, "00123", " Hôpital Süd", "54", "71,5", "25/03/2019"],
        [None, 124, "St Mary", 61, "#N/A", datetime(1958, 4, 3)],
        [],
        [None, "00125", "Zürich", 47.0, 66.125, "-"],
        [None, "Total", None, 162],
    ]
    path = workbook(pad, notes=[["About this file"], ["It is synthetic."]], data=rows)
    with pytest.warns(sn.DataWarning, match=r"'Total' \(row 8\)"):
        table = sn.read_registry(path)
    assert_frame_equal(table, TABLE, check_exact=True)
    assert {"sheet": "data", "header_row": 3}.items() <= table.attrs["detected"].items()
    assert_frame_equal(sn.read_registry(path, header_row=3, last_row=7), TABLE)


def test_stored_numbers_do_not_settle_typed_ones(workbook):
    path = workbook(data=[["n", "x"], [1, 1.234], [2, "1,234"]])
    with pytest.raises(sn.DataError, match=r"'1,234' \(row 3\)"):
        sn.read_registry(path)
    assert sn.read_registry(path, decimal=",")["x"].tolist() == [1.234, 1.234]


def test_several_tables_need_a_choice(workbook):
    path = workbook(**{"2019": [["a", "b"], [1, 2]], "2020": [["a", "b"], [3, 4]]})
    with pytest.raises(sn.DataError, match="'2019', '2020'.*sheet="):
        sn.read_registry(path)
    assert [sn.read_registry(path, sheet=s)["a"][0] for s in ("2020", 2020, 1)] == [3, 3, 1]
    with pytest.raises(sn.DataError, match="counted from 1"):
        sn.read_registry(path, sheet=0)


def test_a_formula_without_a_value_is_not_read_as_missing(workbook):
    with pytest.raises(sn.DataError, match="B3 holds a formula"):
        sn.read_registry(workbook(data=[["a", "b"], [1, 2], [3, "=A3*2"]]))


def rewrite(path, change):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    parts["xl/worksheets/sheet1.xml"] = change(parts["xl/worksheets/sheet1.xml"])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in parts.items():
            new.writestr(name, content)


def test_a_wrong_stated_size_does_not_cut_the_sheet(workbook):
    path = workbook(data=[["a", "b"], [1, 2], [3, 4]])
    rewrite(path, lambda xml: xml.replace(b'ref="A1:B3"', b'ref="A1:A2"'))
    assert sn.read_registry(path).shape == (2, 2)


def test_the_limit_applies_to_unpacked_sizes(workbook, tmp_path, monkeypatch):
    path = workbook(data=[["a", "b"], [1, 2]])
    rewrite(path, lambda xml: xml + b" " * 5_000_000)
    assert len(sn.read_registry(path)) == 1
    monkeypatch.setattr(zipfile.ZipFile, "open", None)  # so the refusal comes before any unpacking
    for limit, message in [(2, "unpacks to 5.0 MB"), (100, "so densely")]:
        with pytest.raises(sn.DataError, match=message):
            sn.read_registry(path, max_megabytes=limit)
    zeros = pd.DataFrame({"a": np.zeros(200_000)})
    zeros.to_parquet(tmp_path / "a.parquet")
    pyreadstat.write_sav(zeros, tmp_path / "a.zsav", compress=True)
    for name in ("a.parquet", "a.zsav"):
        with pytest.raises(sn.DataError, match="unpacks to 1.6 MB"):
            sn.read_registry(tmp_path / name, max_megabytes=1)


@pytest.mark.parametrize("kind, padded", [("dta", "%05.0f"), ("sav", "N5")])
def test_value_labels_and_padded_numbers(tmp_path, kind, padded):
    table = pd.DataFrame({"id": [7, 12, 105], "dx": [2, 1, 2], "age": [54, 999, 61]})
    labels = {"dx": {1: "other", 2: "diabetes", 3: "unused"}, "age": {999: "not known"}}
    path, write = tmp_path / f"a.{kind}", getattr(pyreadstat, f"write_{kind}")
    write(table, path, variable_value_labels=labels, variable_format={"id": padded})
    with pytest.warns(sn.DataWarning, match="999 = not known"):
        found = sn.read_registry(path)
    assert found["id"].tolist() == ["00007", "00012", "00105"]
    assert found["dx"].tolist() == ["diabetes", "other", "diabetes"]
    assert found["dx"].cat.categories.tolist() == ["other", "diabetes"]
    found = sn.read_registry(path, types={"dx": "number"}, missing_values={"age": [999]})
    assert found["dx"].tolist() == [2, 1, 2] and found["age"].count() == 2


def test_a_transport_file_in_a_code_page(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"center": ["Z_rich"]}), path)
    path.write_bytes(path.read_bytes().replace(b"Z_rich", b"Z\xfcrich"))
    with pytest.raises(sn.DataError, match="encoding="):
        sn.read_registry(path)
    for name in ("cp1252", "latin-1"):
        assert sn.read_registry(path, encoding=name)["center"][0] == "Zürich"


def test_parquet_keeps_what_it_declares(tmp_path):
    columns = {
        "long": [2**53 + 1, None],
        "digits": ["12", "13"],
        "written": ["25/03/2019", None],
        "day": [date(2019, 3, 25), date(9999, 12, 31)],
        "zoned": pd.to_datetime(["2019-03-25 23:30", None]).tz_localize("America/New_York"),
        "money": [Decimal("1.234"), None],
        "truth": [True, None],
        "lists": [[1], [2, 3]],
        "group": pd.Categorical(["b", "a"], ["b", "a"]),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    table = sn.read_registry(tmp_path / "a.parquet", missing_values=["9999-12-31"])
    day = pd.Timestamp("2019-03-25")
    expected = [str(2**53 + 1), "12", day, day, day + pd.Timedelta("23.5h"), 1.234, True, [1], "b"]
    assert table.iloc[0].tolist() == expected and pd.isna(table["day"][1])
    assert table["group"].cat.categories.tolist() == ["b", "a"]


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
def test_reads_what_survnb_exports(tmp_path, ending):
    assert_frame_equal(sn.read_registry(sn.export_table(TABLE, tmp_path / f"a{ending}")), TABLE)


@pytest.mark.parametrize(
    "writer, shown_as, stored",
    [
        ("xport", "DATE9", 21633),
        ("xport", "WORDDATE18", 21633),
        ("xport", "DDMMYYP10", 21633),
        ("xport", "DATETIME21.2", 21633 * 86400),
        ("dta", "%tdDD/NN/CCYY", 21633),
        ("dta", "%tcCCYY-NN-DD_HH:MM", 21633 * 86400_000),
        ("sav", "SDATE8", (date(2019, 3, 25) - date(1582, 10, 14)).days * 86400),
    ],
)
def test_dates_in_any_display_format(tmp_path, writer, shown_as, stored):
    write = getattr(pyreadstat, f"write_{writer}")
    write(pd.DataFrame({"x": [float(stored)]}), tmp_path / "a", variable_format={"x": shown_as})
    assert sn.read_registry(tmp_path / "a")["x"][0] == pd.Timestamp("2019-03-25")


def test_a_cell_merged_down_a_column_counts_in_each_row(tmp_path):
    book = openpyxl.Workbook()
    rows = [["center", "id", "Weight"], [None, None, "before", "after"], ["North", 1, 70, 71]]
    for row in [*rows, [None, 2, 80, 81], [None, 3, 60, 61], ["South", 4, 65, 66]]:
        book.active.append(row)
    for cells in ("A1:A2", "B1:B2", "C1:D1", "A3:A4"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "x.xlsx")
    table = sn.read_registry(tmp_path / "x.xlsx")
    assert list(table) == ["center", "id", "before", "after"]
    assert table["center"].fillna("").tolist() == ["North", "North", "", "South"]


def test_codes_that_share_a_label_stay_apart(tmp_path):
    labels = {"center": {1: "St Mary", 2: "St Mary", 3: "East"}}
    table = pd.DataFrame({"center": [1, 2, 3]})
    pyreadstat.write_sav(table, tmp_path / "x.sav", variable_value_labels=labels)
    found = sn.read_registry(tmp_path / "x.sav")["center"]
    assert found.tolist() == ["St Mary (1)", "St Mary (2)", "East"]


@pytest.mark.parametrize("period", ["tm", "tq", "th"])
def test_stata_months_and_quarters_are_dates(tmp_path, period):
    table = pd.DataFrame(
        {"n": [1, 2, 3], "born": pd.to_datetime(["1955-07", None, "2020-01"]).as_unit("ns")}
    )
    table.to_stata(tmp_path / "x.dta", write_index=False, convert_dates={"born": period})
    assert_frame_equal(sn.read_registry(tmp_path / "x.dta"), table)


def test_an_spss_portable_file_is_named(tmp_path):
    pyreadstat.write_por(TABLE[["age"]], tmp_path / "x.por")
    with pytest.raises(sn.DataError, match="SPSS portable"):
        sn.read_registry(tmp_path / "x.por")


def test_escaped_characters_do_not_make_a_second_center(workbook):
    centers = ["North", "North_x000D_\n", "_x0009_North", "St_x000D_\nMary", "St\nMary"]
    path = workbook(data=[["id", "center"], *enumerate(centers)])
    assert sn.read_registry(path)["center"].tolist() == ["North"] * 3 + ["St\nMary"] * 2


SHEET_XML = {
    "styles that are not defined": lambda xml: xml.replace(b' t="n"', b' s="99" t="n"'),
    "no addresses": lambda xml: re.sub(rb' r="\w+"', b"", xml),
    "address last": lambda xml: re.sub(rb'<c (r="\w+")([^>]*)>', rb"<c\2 \1>", xml),
    "single quotes": lambda xml: xml.replace(b'"', b"'"),
    "indented": lambda xml: xml.replace(b"><", b">\n  <"),
    "prefixed": lambda xml: re.sub(rb"<(/?)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    "a comment": lambda xml: xml.replace(b"</row>", b'<!-- <c r="C2"><v>1</v></c> --></row>'),
    "utf-16": lambda xml: xml.decode().encode("utf-16"),
    "empty rows": lambda xml: xml.replace(b"</sheetData>", b'<row r="9"/></sheetData>'),
    "calculated": lambda xml: xml.replace(b"<v>54</v>", b"<f>6*9</f><v>54</v>"),
}


@pytest.mark.parametrize("change", SHEET_XML)
def test_sheets_as_other_programs_write_them(workbook, change):
    path = workbook(data=[["center", "age"], ["A & B", 54], ["Süd", 61.5]])
    rewrite(path, SHEET_XML[change])
    assert sn.read_registry(path).to_dict("list") == {"center": ["A & B", "Süd"], "age": [54, 61.5]}


def test_shared_strings_with_runs_and_phonetics(workbook):
    path = workbook(data=[["id", "center"], [1, "x"]])
    main = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(
        "<Override", f'<Override PartName="/xl/texts.xml" ContentType="{main}"/><Override', 1
    )
    runs = "<r><rPr><b/></rPr><t>No</t></r><r><t>rth_x000D_</t></r><rPh><t>kita</t></rPh>"
    parts["xl/texts.xml"] = f"<sst><si><t>id</t></si><si><t>center</t></si><si>{runs}</si></sst>"
    numbers, sheet = iter(range(3)), "xl/worksheets/sheet1.xml"
    parts[sheet] = re.sub(
        r't="(inlineStr|s)">.*?</c>', lambda _: f't="s"><v>{next(numbers)}</v></c>', parts[sheet]
    )
    with zipfile.ZipFile(path, "w") as new:
        for name, content in parts.items():
            new.writestr(name, content)
    assert sn.read_registry(path).to_dict("list") == {"id": [1], "center": ["North"]}


@pytest.mark.slow
@pytest.mark.parametrize("library", [gzip, bz2, lzma])
def test_a_stream_that_holds_too_much_is_refused_without_holding_it(tmp_path, library):
    (tmp_path / "a").write_bytes(library.compress(b"0,0\n" * 250_000) * 4000)  # 4 GB
    tracemalloc.start()
    with pytest.raises(sn.DataError, match="so densely"):
        sn.read_registry(tmp_path / "a", max_megabytes=3000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6


def test_numbers_of_every_size_are_read_exactly(tmp_path):
    numbers = [0.1, -2.5e-7, 1e22, -3, 0, 99_999_999_999_999, 123_456_789_012_345, 1 / 3]
    pd.DataFrame({"id": range(8), "x": numbers}).to_excel(path := tmp_path / "a.xlsx", index=False)
    assert sn.read_registry(path)["x"].tolist() == numbers
