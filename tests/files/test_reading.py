"""Delimited text, as people save it."""

import bz2
import csv
import gzip
import io
import lzma
import pickle
import subprocess
import sys
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import survnb as sn
from survnb.base.checks import label_key

TABLE = pd.DataFrame(
    {
        "id": ["00123", "00124", "00125", "10126"],
        "center": ["Hôpital Süd", "St Mary", "Zürich", np.nan],
        "age": [54, 61, 47, 38],
        "weight": [71.5, 80.25, np.nan, 66.125],
        "cost": [12345.5, 2400, 1830, 1150200.75],
        "listed": pd.to_datetime(["2019-03-25", "2019-04-03", "1958-11-17", "2020-02-01"]).as_unit(
            "ns"
        ),
        "death": pd.to_datetime(["2021-01-04", None, None, "2020-08-03"]).as_unit("ns"),
    }
)
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
LINES = CLEAN.splitlines(keepends=True)


@pytest.fixture
def read(tmp_path):
    def read(content, name="export.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sn.read_registry(path, **options)

    return read


def column(read, *texts, name="x", **options):
    """Read one column of a file with semicolons."""
    rows = "".join(f"{i};{text}\n" for i, text in enumerate(texts))
    return read(f"n;{name}\n{rows}", **options)[name]


def saved(table=TABLE, **options):
    return table.to_csv(index=False, **{"lineterminator": "\n"} | options)


def grouped(thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    cost = [f"{x:,.2f}".removesuffix(".00").translate(marks) for x in TABLE["cost"]]
    return saved(TABLE.assign(cost=cost), sep=";" if decimal == "," else ",", decimal=decimal)


def zipped(content, *names):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        for name in names:
            file.writestr(name, content)
    return archive.getvalue()


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
DATES = ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y", "%Y/%m/%d", "%d%b%Y", "%d-%b-%Y"]
DATES += ["%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%d%b%Y:00:00:00", "%m/%d/%Y 12:00 AM"]
DATES += ["%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%Y-%m-%dT00:00:00+02:00", "%Y年%m月%d日"]
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ENCODINGS},
    **{f"dates {form}": saved(date_format=form) for form in DATES},
    **{f"missing {word}": saved(na_rep=word) for word in ["NA", "n/a", "NULL", ".", "#N/A", r"\N"]},
    **{f"separator {mark!r}": saved(sep=mark) for mark in ";\t|"},
    **{f"line end {end!r}": saved(lineterminator=end) for end in ["\r\n", "\r", "\r\r\n", "\n\n"]},
    **{f"thousands {m!r}": grouped(*m) for m in [",.", ".,", " ,", "\u202f,", "'."]},
    "decimal comma": saved(sep=";", decimal=","),
    "quoted decimal comma": saved(decimal=","),
    "all quoted": saved(quoting=csv.QUOTE_ALL),
    "quoted with spaces": saved(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "stray spaces": CLEAN.replace(",", "  , ").replace("\n", " \n"),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "no final line end": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "zero padding": CLEAN.replace("Mary", "Mary\0\0"),
    "title": "Kidney registry\n\n" + CLEAN,
    "title with commas": "Kidney registry, adults, 2024\n" + CLEAN,
    "title with a quote": 'The 5" report\n' + CLEAN,
    "padded title": "Kidney registry,,,,,,\nExported,2024-05-02,,,,,\n,,,,,,\n" + CLEAN,
    "group names": "Patient,,,Measures,,Dates,\n" + CLEAN,
    "filled group names": "Who,Who,Who,What,What,When,When\n" + CLEAN,
    "nearly full group names": "Who,Where,Age,Size,Money,Dates,\n" + CLEAN,
    "rule under the header": "".join([LINES[0], "NA,NA,---,---,---,---,---\n", *LINES[1:]]),
    "separator line": "sep=;\n" + saved(sep=";"),
    "empty rows": "".join([*LINES[:2], '\n  \n,,,,,,\n"",""\n', *LINES[2:], ",,,\n\n"]),
    "separator after every line": CLEAN.replace("\n", ",\n"),
    "separator after rows only": LINES[0] + "".join(LINES[1:]).replace("\n", ",\n"),
    "separator after header only": CLEAN.replace("\n", ",\n", 1),
    "empty first column": "".join("," + line for line in LINES),
    "joined exports": "".join([*LINES[:3], LINES[0], *LINES[3:]]),
    "whole numbers with a point": saved(TABLE.astype({"age": float})),
    "zeros guarded for Excel": saved(TABLE.assign(id='="' + TABLE["id"] + '"')),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN, "export.csv"),
}


@pytest.mark.slow
@pytest.mark.parametrize("variant", SAME)
def test_gives_the_same_table_as_a_clean_file(read, variant):
    assert_frame_equal(read(SAME[variant]), TABLE, check_exact=True)


def test_text_with_runs_of_spaces_and_text_named_xls(read):
    aligned = saved(sep=" ", na_rep="NA").replace(" ", "   ").replace("l   S", "l S")
    assert_frame_equal(read(aligned.replace("t   M", "t M"), "export.txt"), TABLE)
    assert_frame_equal(read(saved(sep="\t"), "EXPORT.XLS"), TABLE)


def test_reports_what_it_detected_and_the_report_is_kept(read, tmp_path):
    text = "Title\n\n" + saved(sep=";", decimal=",", date_format="%d.%m.%Y", na_rep="NA")
    table = read(text.encode("cp1252"))
    detected = table.attrs["detected"]
    guesses = {"format": "text", "encoding": "cp1252", "separator": ";", "header_row": 3}
    guesses |= {"decimal": ",", "date_order": "dmy"}
    assert type(table) is pd.DataFrame and guesses.items() <= detected.items()
    assert detected["columns"]["death"] == "date, day first like the other dates"
    assert detected["columns"]["center"] == "text, with 'NA' as missing"
    assert_frame_equal(read(text.encode("cp1252"), **guesses), table)
    table.to_parquet(tmp_path / "kept.parquet")
    assert pd.read_parquet(tmp_path / "kept.parquet").attrs == table.attrs
    assert pickle.loads(pickle.dumps(table)).attrs == table.attrs


REFUSED = [
    ("id,d\n1,03/04/2020\n2,05/06/2020\n", r"'03/04/2020' \(line 2\).*date_order='dmy'"),
    ("id,d\n1,13/04/2020\n2,04/13/2020\n", r"No one order.*line 2.*line 3"),
    ("a,b,c\n13/04/2020,04/13/2020,03/04/2020\n", "'c' is ambiguous"),
    ("id,born\n1,25/03/55\n", r"two-digit year.*'25/03/55'.*latest_year"),
    ("id,born\n1,25-Mar-55\n", "two-digit year"),
    ("id,d\n1,25/03/19\n", "day first or year first.*two-digit year"),
    ("id,d\n1,31/02/19\n2,25/03/19\n", "date_order"),
    ("id;x\n1;1.234\n2;12\n", r"'1.234' \(line 2\).*decimal="),
    ("id\tx\n1\t1,234\n", "decimal="),
    ("a,b,c\n1,x,2\n2,y\n3,z,4\n", r"Line 3 has 2 fields.*skip_rows=\[3\]"),
    ("a,b,c\n1,x,\n2,y, z,\n3,z,4\n", "Line 3 has 4 fields"),
    ('a,b,c\n1,"x\ny",2\n\n2,y\n3,z,4\n', "Line 5 has 2 fields"),
    ("a,b,c\nP1,x,2\nP2,y,3\nP", "Line 4 has 1 field,.*cut short"),
    ("a,b\n1,71,5\n2,80,2\n", "header has 2"),
    ("a,b\nx,y\nu,v,w\nr,s\n", "Line 3 has 3 fields"),
    ('a,b\n1,"x\n2,y\n', "Line 2 opens a quotation mark"),
    ("1,North,54\n2,South,61\n", "names="),
    ("P1,North,F,A,B,54\nP2,South,M,C,D,61\n", "names="),
    ("id,age,kg\n,years,kg\n1,54,70\n2,61,80\n", r"skip_rows=\[2\]"),
    ("P1,N,F,A,B,C,D,E,54,\nP2,S,M,G,H,I,J,K,61,7\n", "names="),
    (",a,b\nr1,x,y\nr2,u,v\n", "line 1 could be"),
    ("a,b;c\n1,x;y\n", "Pass separator"),
    ("", "empty"),
    ("\n,,\n", "every row is empty"),
    ("id,age\n", "no rows"),
    ("id,age\n,\n", "no rows"),
    ("center\nКазань\n".encode("cp1251"), "line 2.*cp1251 gives 'Казань'"),
    ("center\n北京医院\n".encode("gbk"), "gbk gives '北京医院'"),
    ("center\nZürich\n".encode() + b"K\xf6ln\n", "mixes UTF-8.*line 3"),
    (CLEAN.encode("utf-16")[:-1], "Line 5 is not valid utf-16"),
    (np.random.default_rng(0).bytes(2000), "not text"),
    ("<html><table></table></html>", "web page"),
    (gzip.compress(CLEAN.encode())[:-20], "cut short"),
    (zipped(CLEAN, "a.csv", "b.csv"), "'a.csv', 'b.csv'"),
]


@pytest.mark.parametrize("content, message", REFUSED, ids=[message for _, message in REFUSED])
def test_names_the_cause(read, content, message):
    with pytest.raises(sn.DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    "text, message, expected",
    [
        ("x\nSt Mary\nST MARY\n", "'ST MARY', 'St Mary'", ["St Mary", "ST MARY"]),
        ("x\nA B\nA  B\n", "spacing", ["A B", "A  B"]),
        ("x\nSt.Ann\nStAnn\n", "full stops", ["St.Ann", "StAnn"]),
        ("x\n007\n7\n", "leading zeros", ["007", "7"]),
        ("n,x\n1,1.5\n2,<0.1\n3,2\n", r"'<0.1' \(line 3\)", ["1.5", "<0.1", "2"]),
        ("n;x\n1;1.5\n2;2,5\n", "like the others", ["1.5", "2,5"]),
        ("x\n2020-01-31\n2020-02-31\n", "'2020-02-31'.*date", ["2020-01-31", "2020-02-31"]),
        ("x\n2020-01-31\n9999-12-31\n", "missing_values", ["2020-01-31", "9999-12-31"]),
        ("x\n2020-01-31\nunknown\n", "did not happen", [pd.Timestamp("2020-01-31"), pd.NaT]),
        ('n,x\n1,"1,234"\n', "taken to separate thousands", [1234]),
        ("n;x\n1.5;2,5\n", "unlike other columns", [2.5]),
        ("n,x\n1,5\n2,6\nTotal,11\n", "'Total' .line 4.*last_row=3", [5, 6]),
        ("n,x\n1,5\n2,6\n\n(2 rows affected)\n", "rows affected", [5, 6]),
        ("x,x\n1,2\n", "'x_2'", [1]),
        ('x,b,c\n1,",3\n4,",6\n', "whole rows", [1]),
        ("x\n" + "".join(f"{i} kg\n" for i in range(6)), "unit", [f"{i} kg" for i in range(6)]),
        ("x\nGenève\n".encode("cp1252"), "cp1250 gives 'Genčve'", ["Genève"]),
        ("x\nOrléans\n".encode("mac_roman"), "mac_roman gives 'Orléans'", ["OrlŽans"]),
    ],
)
def test_warns_of_doubts(read, text, message, expected):
    with pytest.warns(sn.DataWarning, match=message) as caught:
        assert read(text)["x"].tolist() == expected
    assert caught[0].filename == __file__


def test_warns_when_a_spreadsheet_has_converted_only_the_early_days(read):
    with pytest.warns(sn.DataWarning, match="swapped"):
        column(read, "2019-03-04", "25/03/2019", "2020-11-02", "17/11/2020")


def test_labels_that_look_like_other_things_stay_labels(read):
    labels = ["None", "Unknown", "-", "+", "INF", "=1+1", "<b>A&B</b>", "$x$", "5'11\"", "Total"]
    assert column(read, *labels).tolist() == labels
    assert read("kind,age\npartial,54\ntotal,61\nradical,3\ntotal,47\n")["age"].sum() == 165
    assert read("id,inf,age\n1,0,54\n").columns.tolist() == ["id", "inf", "age"]
    assert column(read, "1E5", "2E3", name="center").tolist() == ["1E5", "2E3"]
    assert column(read, "250.10", "250.1", name="icd9").tolist() == ["250.10", "250.1"]
    assert column(read, "250.5", "310", name="cd4").tolist() == [250.5, 310]
    assert column(read, "12345678901234567", "").tolist() == ["12345678901234567", np.nan]


def test_words_for_no_value_among_numbers_and_truth_values(read):
    values = column(read, "1", "-", "unknown", "missing", ".A", "#DIV/0!", "−2", "１２")
    np.testing.assert_array_equal(values, [1, *[np.nan] * 5, -2, 12])
    assert column(read, "TRUE", "false").tolist() == [True, False]
    assert column(read, "TRUE", "").tolist() == [True, pd.NA]


@pytest.mark.parametrize(
    "texts, options, expected",
    [
        (["03/04/2020"], {"date_order": "dmy"}, "2020-04-03"),
        (["03/04/2020"], {"date_order": {"x": "mdy"}}, "2020-03-04"),
        (["25/03/55"], {"latest_year": 2024}, "1955-03-25"),
        (["25/03/24"], {"latest_year": 2024, "date_order": "dmy"}, "2024-03-25"),
        (["25/03/24"], {"latest_year": {"x": 2005}, "date_order": "dmy"}, "1924-03-25"),
        (["19-03-25"], {"latest_year": 2024, "date_order": "ymd"}, "2019-03-25"),
        (["04/04/2020"], {}, "2020-04-04"),
        (["3 février 2020"], {}, "2020-02-03"),
        (["2020-03-01T23:30:00-05:00"], {}, "2020-03-01 23:30"),
        (["3/25/2020 1:05:09 PM"], {}, "2020-03-25 13:05:09"),
        (["20200403"], {"types": {"x": "date"}}, "2020-04-03"),
        (["3042020"], {"types": {"x": "date"}, "date_order": "dmy"}, "2020-04-03"),
        (["43549", ""], {"types": {"x": "excel_date"}}, "2019-03-25"),
        (["43549.5"], {"types": {"x": "excel_date"}}, "2019-03-25 12:00"),
        (["-1"], {"types": {"x": "sas_date"}}, "1959-12-31"),
        (["17980"], {"types": {"x": "r_date"}}, "2019-03-25"),
        (["2020-04-03", "9999-12-31"], {"missing_values": ["9999-12-31"]}, "2020-04-03"),
    ],
)
def test_dates(read, texts, options, expected):
    assert column(read, *texts, **options).dropna().tolist() == [pd.Timestamp(expected)]


def test_numbers_in_a_column_named_like_a_date(read):
    assert column(read, "20200403", "", name="TX_DT")[0] == pd.Timestamp("2020-04-03")
    assert column(read, "20200403", name="serial")[0] == 20200403
    with pytest.warns(sn.DataWarning, match="excel_date"):
        assert column(read, "43549", name="TX_DT")[0] == 43549
    assert column(read, "", name="death_date").dtype.kind == "M"


def test_each_guess_about_values_can_be_overridden(read):
    assert column(read, "1.234", decimal=".")[0] == 1.234
    assert column(read, "1.234", decimal={"x": ","})[0] == 1234
    assert column(read, "1.234", thousands=".")[0] == 1234
    assert column(read, "007", types={"x": "number"})[0] == 7
    assert column(read, "03/04/2020", "12", types={"x": "text"}).tolist() == ["03/04/2020", "12"]
    assert column(read, "NA", "EU", not_missing=["NA"]).tolist() == ["NA", "EU"]
    assert column(read, "1", "-99", "-99.0", missing_values=[-99]).count() == 1
    assert column(read, "1,5", "99,9", missing_values={"x": ["99,9"]}).count() == 1
    assert column(read, "1", "0", missing_values={"n": [0]}).count() == 2
    assert read("x\nКазань\n".encode("cp1251"), encoding="cp1251")["x"][0] == "Казань"
    for texts, options in [
        (["1", "x"], {"types": {"x": "number"}}),
        (["1 234"], {"types": {"x": "number"}, "thousands": ""}),
        (["soon"], {"types": {"x": "date"}}),
        (["20200403"], {"types": {"x": "excel_date"}}),
        (["13/04/2020"], {"date_order": "mdy"}),
    ]:
        with pytest.raises(sn.DataError, match=f"'x' holds '{texts[-1]}'"):
            column(read, *texts, **options)


def test_each_guess_about_layout_can_be_overridden(read):
    assert read("1,A\n2,B\n", names=["n", "c"])["n"].tolist() == [1, 2]
    assert (
        read("a b\n1 x 5\n", "r.txt", names=["n", "a", "b"], header_row=1, separator=" ").size == 3
    )
    assert read("c,2019,2020\nA,1,2\n", header_row=1).columns.tolist() == ["c", "2019", "2020"]
    assert read("a,b\n1,2\n3\n4,5\n6,7\n", skip_rows=[3], last_row=4)["a"].tolist() == [1, 4]
    assert read("a,b\nx,1\ny,2\nTotal,3\n", last_row=4)["a"].tolist() == ["x", "y", "Total"]
    assert read('a\tb\n"Big" one\t2\n', quote="")["a"][0] == '"Big" one'
    assert read("a,b\n'x,y',2\n", quote="'")["a"][0] == "x,y"
    assert read("a~b\n1~2\n", separator="~").shape == (1, 2)
    assert read("a,d,b\n1,03/04/2020,2\n", columns=["b", "a"]).to_numpy().tolist() == [[2, 1]]
    assert read(",a\n0,x\n1,y\n").columns.tolist() == ["column_1", "a"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"types": {"wieght": "text"}}, "Did you mean 'weight'"),
        ({"columns": ["Age"]}, "Did you mean 'age'"),
        ({"types": {"age": int}}, "types must be one of"),
        ({"date_order": "DD/MM"}, "date_order must be one of"),
        ({"latest_year": 24}, "latest_year"),
        ({"decimal": ",", "thousands": ","}, "different"),
        ({"encoding": "ansi?"}, "encoding must be"),
        ({"separator": "::"}, "one character"),
        ({"header_row": 0}, "counts from 1"),
        ({"header_row": 40}, "header_row is 40"),
        ({"skip_rows": 2}, "must be a list"),
        ({"sheet": "a"}, "does not apply"),
        ({"max_megabytes": float("nan")}, "max_megabytes"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN, **options)


def test_only_local_files(tmp_path):
    for address in ["https://example.invalid/a.csv", "s3://bucket.invalid/a.csv"]:
        with pytest.raises(sn.DataError, match="local files only"):
            sn.read_registry(address)
    with pytest.raises(FileNotFoundError):
        sn.read_registry(tmp_path / "absent.csv")
    with pytest.raises(sn.DataError, match="folder"):
        sn.read_registry(tmp_path)


def test_size_limit(read, tmp_path):
    large = b"a,b\n" + b"1,2\n" * 500_000
    for content in [large, gzip.compress(large), zipped(large, "a.csv")]:
        with pytest.raises(sn.DataError, match="limit of 1 MB.*max_megabytes"):
            read(content, max_megabytes=1)
    assert len(read(large, max_megabytes=3)) == 500_000


@pytest.mark.parametrize(
    "late, expected",
    [("007", "007"), ("2.5", 2.5), ('"1,234.5"', 1234.5), ("9" * 17, "9" * 17), ("TRUE", "TRUE")],
)
@pytest.mark.filterwarnings("ignore::survnb.base.checks.DataWarning")
def test_a_late_row_counts_as_much_as_an_early_one(read, late, expected):
    assert read("x,y\n" + "12,0.5\n" * 60_000 + f"{late},0.5\n")["x"].iloc[-1] == expected


def random_table(rng, rows):
    def words(alphabet, longest):
        pool = ["".join(rng.choice(list(alphabet), rng.integers(longest))) for _ in range(rows)]
        return rng.choice([f"w{word}z" for word in pool], rows)

    table = {
        "key": [f"{i:0{rng.integers(6, 30)}}" for i in range(1, rows + 1)],
        "short": words("ab", 6),
        "awkward": words('é北,;\t|"\nx', rng.choice([8, 30, 150])),
        "real": rng.normal(0, 10.0 ** rng.integers(4), rows).round(rng.integers(4, 9)),
        "whole": rng.integers(-(10**12), 10**12, rows),
        "day": np.datetime64("1940-01-31", "ns") + rng.integers(30_000, size=rows).astype("m8[D]"),
    }
    table = pd.DataFrame(table).sample(frac=1, axis=1, random_state=rng)
    for name in ("short", "real", "day"):
        table[name] = table[name].where((rng.random(rows) < 0.8) | (table.index == 0))
    table.loc[0, "day"] = pd.Timestamp("1999-12-31")
    return table


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.filterwarnings("ignore:.*(whole rows|differ only)")
def test_random_tables_survive_any_dialect(read, agree, seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng, 5000 if seed == 0 else int(rng.integers(1, 400)))
    choices = {
        "sep": list(",;\t|"),
        "decimal": list(".,"),
        "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL],
        "lineterminator": ["\n", "\r\n"],
        "date_format": DATES,
        "na_rep": ["", "NA"],
    }
    dialect = {name: values[rng.integers(len(values))] for name, values in choices.items()}
    text = "Title\n\n" * int(rng.integers(2)) + saved(table, **dialect)
    found = read(text.encode(rng.choice(ENCODINGS[:2])))
    assert_frame_equal(found, table, check_exact=True)
    against = "the table that was saved"
    agree("read_registry: numbers", against, found["real"].dropna(), table["real"].dropna(), 0)


@pytest.mark.slow
def test_csv_needs_no_extra(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    code = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['pyarrow', 'openpyxl', 'pyreadstat', 'xlrd']))\n"
        "import survnb as sn; print(sn.read_registry(sys.argv[1]).shape)"
    )
    command = [sys.executable, "-c", code, tmp_path / "a.csv"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "(4, 7)\n"


@pytest.mark.parametrize(
    "names",
    [
        ["Hôpital Pitié-Salpêtrière", "Liège"],
        ["A Coruña", "Málaga"],
        ["São João", "Conceição"],
        ["Århus", "Tromsø", "Malmö"],
        ["St Mary’s – East", "kg/m²"],
    ],
)
def test_western_languages_need_no_warning(read, names):
    assert read("\n".join(["x", *names]).encode("cp1252"))["x"].tolist() == names


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("Gdańsk\nKraków", "cp1250"),
        ("Győr\nPécs", "cp1250"),
        ("Třebíč\nČáslav", "cp1250"),
        ("Kovač\nPetrović", "cp1250"),
        ("Bacău\nBrăila", "cp1250"),
        ("Muğla\nÇorum", "cp1254"),
    ],
)
def test_eastern_languages_are_not_taken_for_western(read, names, page):
    with pytest.warns(sn.DataWarning, match=f"{page} gives"):
        read(f"x\n{names}".encode(page))


@pytest.mark.parametrize("written", ["{}", "{}.0", '"{}"'])
@pytest.mark.parametrize("late", ["", "NA", "1E2", "12e3", "250.00", "250.10"])
def test_identifiers_with_gaps_are_numbers_unless_one_is_a_code(read, written, late):
    ids = [written.format(i) for i in range(1, 400)]
    found = column(read, *ids, "", late, name="patient_id")
    if late in ("", "NA"):
        np.testing.assert_array_equal(found, [*range(1, 400), np.nan, np.nan])
    else:
        assert found.iloc[-1] == late


def test_ordinary_columns_are_not_mistaken_for_their_lookalikes(read):
    causes = ["1 Diabetes", "2 Hypertension", "3 GN", "4 PKD", "5 Other"]
    assert column(read, *causes).tolist() == causes
    assert column(read, "13-02-2001", name="patient_id").tolist() == ["13-02-2001"]
    assert column(read, "12.5", "3.25", name="km_to_center").tolist() == [12.5, 3.25]
    assert column(read, "25-MAR-2020 01.30.00.000000 PM")[0] == pd.Timestamp("2020-03-25 13:30")


def test_warns_of_rounded_identifiers_and_of_none_among_counts(read):
    with pytest.warns(sn.DataWarning, match="rounded these identifiers"):
        column(read, "1,23457E+11", "1,23457E+11", name="id")
    with pytest.warns(sn.DataWarning, match="If it means zero"):
        assert column(read, "None", "1", "2").isna().tolist() == [True, False, False]
    assert column(read, "None", "1", "2", missing_values=["None"]).count() == 2


def test_one_key_for_labels_that_look_alike():
    assert label_key("St. Mary") == label_key("ＳＴ MARY ")
    assert [label_key(text) for text in ("007", "0", "00", "1.5")] == ["7", "0", "0", "1.5"]
