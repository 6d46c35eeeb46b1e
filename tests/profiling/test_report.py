import csv
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import survnb as sn

NAMES = ["<b>A&B</b>", "=1+1", "$x$", "007", "</script><script>alert(1)</script>", "Hôpital {{7}}"]
FORMULA = "Surv(days, died) ~ age + diabetes"


@pytest.fixture(scope="module")
def result():
    data = sn.datasets.synthetic_kidney(3000, centers=len(NAMES))
    data["center"] = np.array(NAMES)[pd.factorize(data["center"])[0]]
    return sn.center_ratios(FORMULA, data, center="center")


@pytest.fixture(scope="module")
def national():
    data = sn.datasets.synthetic_kidney(20_000, centers=280)
    return sn.center_ratios(FORMULA, data, center="center")


def column(page, k):
    return page.locator(f"#centers tbody td:nth-child({k})").all_text_contents()


@pytest.mark.slow
def test_names_stay_text_in_the_browser(result, visit, tmp_path):
    path = result.report(tmp_path / "r.html", title="<i>Q1</i>", exclusions={"age < 18 <u>": 12})
    page = visit(path)
    assert column(page, 1) == sorted(NAMES)
    assert page.locator("h1").inner_text() == "<i>Q1</i>"
    assert page.locator("b, i, u").count() == 0
    assert "Excluded beforehand: age < 18 <u>" in page.inner_text("body")


@pytest.mark.slow
def test_280_centers_sort_draw_and_print(national, visit, tmp_path):
    table = national.table("smr")
    page = visit(national.report(tmp_path / "r.html", "smr", unit="days"))
    assert len(column(page, 1)) == page.locator(".curves figure").count() == 280
    assert page.locator(".curves svg").count() > 270
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True, True]
    for ascending in (True, False):
        page.get_by_role("button", name="Estimate").click()
        expected = table["estimate"].sort_values(ascending=ascending)
        assert np.allclose([float(v) for v in column(page, 5)], expected, atol=0.0051)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 1000})  # A4 less its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    assert 5 < len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) < 25


@pytest.mark.slow
def test_the_report_shows_the_table_and_no_patient(result, tmp_path):
    options = {"test": "gamma", "thresholds": [(1.1, 0.6)]}
    soup = BeautifulSoup(
        result.report(tmp_path / "r.html", "smr", **options).read_bytes(), "html.parser"
    )
    table = result.table("smr", **options)
    rows = [
        [cell.get_text() for cell in row.select("td")] for row in soup.select("#centers tbody tr")
    ]
    assert [row[-2] for row in rows] == list(table["flag"])
    assert np.allclose([float(row[4]) for row in rows], table["estimate"], atol=0.0051)
    assert len(soup.select("tr")) < 25
    assert f"survnb {sn.__version__}" in soup.get_text()
    assert not soup.select("[href], [src]:not([src^='data:'])")


@pytest.mark.slow
def test_small_counts_are_nowhere_in_the_file(national, tmp_path):
    table = national.table("smr")
    small = table.index[(table["n"] < 11) | (table["observed"] < 11)].astype(str)
    path = national.report(tmp_path / "r.html", "smr", suppress_below=11, exclusions={"minors": 3})
    soup = BeautifulSoup(path.read_bytes(), "html.parser")
    rows = {row.td.get_text(): row for row in soup.select("#centers tbody tr")}
    assert 0 < len(small) < 280
    for center in small:
        cells = rows[center].select("td[data-value]")
        assert {cell["data-value"] + cell.get_text() for cell in cells} == {""}
        assert not soup.find("svg", attrs={"aria-label": f"Curve of {center}"})
    assert "fewer than 11" in soup.find(string=re.compile("minors")).find_next("td").get_text()


def test_one_hidden_center_cannot_be_found_by_subtraction(result, tmp_path):
    deaths = result.table("smr")["observed"]
    path = result.export(tmp_path / "t.csv", "smr", suppress_below=int(deaths.min()) + 1)
    assert pd.read_csv(path)["observed"].isna().sum() == 2


@pytest.mark.slow
def test_a_failed_write_keeps_the_old_report(result, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("disk full")

    path = tmp_path / "r.html"
    path.write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="disk full"):
        result.report(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_exports_keep_text_as_text(result, tmp_path):
    table = result.table()
    sheet = openpyxl.load_workbook(result.export(tmp_path / "t.xlsx")).active
    assert [(c.value, c.data_type) for c in sheet["A"][1:]] == [(n, "s") for n in table.index]
    assert np.allclose([c.value for c in sheet["D"][1:]], table["estimate"])
    with result.export(tmp_path / "t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))[1:]
    assert [row[0] for row in rows] == [n.replace("=1+1", "'=1+1") for n in table.index]
    assert [row[3] for row in rows] == list(table["estimate"])
    with pytest.raises(ValueError, match="xlsx"):
        result.export(tmp_path / "t.xls")
