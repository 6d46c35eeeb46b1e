import base64
import html
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import survnb as sn
from survnb.profiling.reports.exports import file_names
from survnb.profiling.reports.own_report import _coarse
from survnb.profiling.wording import Note

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
NAMES = [
    "Quixote",
    "Zanzibar",
    "zanzibar",
    "Ünter & <Ober>",
    "../Xylo",
    "Wombat",
    "Vesuvius",
    "Yak's",
]
FORMULA = "Surv(days, died) ~ age + diabetes"
METHODS = {
    "ratios": lambda d, **o: sn.center_ratios(FORMULA, d, center="center", **o),
    "survival": lambda d, **o: sn.center_survival_ratios(FORMULA, d, center="center", **o),
    "risks": lambda d, **o: sn.center_risks(FORMULA, d, center="center", **o),
    "mean": lambda d, **o: sn.center_mean_survival(
        "Surv(days, died) ~ diabetes", d, center="center", age="age", units_per_year=365.25, **o
    ),
}


@dataclass
class Charts:
    """The least that a report needs of a CUSUM."""

    labels: pd.Index
    observed: int = 40
    ratio: float = 2

    def table(self):
        return pd.DataFrame({"n": 99, "observed": self.observed, "signal": 5.0}, self.labels)

    def curve(self, center):
        days, line = pd.date_range("2020-01-01", periods=700), np.linspace(0, 6, 700)
        return pd.DataFrame({"excess": line, "cusum": line, "limit": 4.0}, days)

    def describe(self, center, exact=True):
        return Note(f"The chart has {self.observed} deaths.")


def registry(names=NAMES):
    data = sn.datasets.synthetic_kidney(4000, centers=len(names))
    return data.assign(center=np.array(names)[pd.factorize(data["center"])[0]])


def everything(path):
    """The file, with its pictures decoded and its entities undone."""
    page = path.read_text("utf-8")
    decoded = re.sub(r"base64,([\w+/=]+)", lambda m: base64.b64decode(m[1]).decode(), page)
    return html.unescape(decoded)


def text(path):
    return " ".join(BeautifulSoup(path.read_bytes(), "html.parser").body.get_text(" ").split())


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_no_other_center_or_patient_is_in_the_file(method, tmp_path):
    data = registry().rename(index=lambda i: f"patient-{i}")
    result = METHODS[method](data)
    entered = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(len(data)) % 700, "D")
    charts = sn.center_cusum(FORMULA, data.assign(on=entered), center="center", entry="on")
    options = {"t": 1000, "cusum": charts, "exclusions": {"Wombat closed": 30}}
    whole = everything(result.report(tmp_path / "all.html"))
    assert all(name in whole for name in NAMES) and "differ only in case" in whole
    own = everything(result.report(tmp_path / "own.html", center="Quixote", **options))
    assert [name for name in NAMES if name.strip("./") in own] == ["Quixote"]
    assert "patient-" not in own.replace("patient-level", "") and "<script" not in own
    assert own.count("<svg") == 3 and "analyst has a further warning" in own


@pytest.mark.slow
def test_numeric_labels_and_terms_do_not_leak(tmp_path):
    data = registry([7001 + 13 * k for k in range(8)])
    data["came_from"] = np.roll(data["center"], 1000)
    result = sn.center_ratios(f"{FORMULA} + C(came_from)", data, center="center")
    odd = "Something is odd at 7014.", "Something is odd in rows 123456, 5."
    result._origin = replace(result._origin, warnings=odd)
    said = text(result.report(tmp_path / "own.html", center=7001))
    assert set(re.findall(r"\b7\d\d\d\b|123456", said)) == {"7001"}


@pytest.mark.slow
def test_the_file_is_the_same_whatever_the_peers_are_called(tmp_path):
    others = [["Own", *"ABCDEFG"], ["Own", *"ZYXWVUT"]]
    results = (METHODS["ratios"](registry(names)) for names in others)
    one, other = (everything(r.report(tmp_path / "r.html", center="Own")) for r in results)
    assert one == other


@pytest.mark.slow
def test_few_peers_are_not_shown(tmp_path):
    data = registry(["Own", "Other"])
    said = text(METHODS["ratios"](data).report(tmp_path / "r.html", center="Own"))
    assert "too few other centers" in said and "All centers" not in said
    assert f"{len(data):,}" not in said and "lowest risk" not in said


@pytest.mark.slow
def test_a_center_reads_its_own_row(tmp_path):
    result = METHODS["ratios"](registry())
    row = result.table("smr", rule="optn-2022").loc["Wombat"]
    path = result.report(tmp_path / "r.html", "smr", center="Wombat", rule="optn-2022")
    cells = BeautifulSoup(path.read_bytes(), "html.parser").select(".numbers td")
    shown = [float(cell.get_text().replace(",", "")) for cell in cells[:6]]
    assert np.allclose(
        shown, list(row[["n", "observed", "expected", "estimate", "lower", "upper"]]), atol=0.0051
    )
    assert "14 July 2022" in text(path) and "not the regulator's own" in text(path)


@pytest.mark.slow
def test_small_counts_are_hidden_everywhere(tmp_path):
    data = registry()
    data.loc[data.index[:3], "age"] = 86
    data.loc[data.index[10:17], "center"] = "Tiny"
    result = METHODS["mean"](data)
    charts = Charts(result.table().index, observed=4)
    assert "3 patients entered at 85" in text(result.report(tmp_path / "r.html"))
    for options in (
        {"suppress_below": 11},
        {"center": "Wombat", "cusum": charts, "hide_own": True},
    ):
        said = text(result.report(tmp_path / "r.html", **options))
        assert "Fewer than 11 patients entered at 85" in said
        assert not re.search(r"\b\d (patient|death)", said)
    assert "gave a signal. It is not shown" in said
    path = result.report(
        tmp_path / "r.html", center="Tiny", cusum=Charts(charts.labels), hide_own=True
    )
    assert "numbers and curves are not shown" in text(path) and 'class="numbers"' not in everything(
        path
    )
    assert "This center<" not in everything(path) and everything(path).count("<svg") == 1


@pytest.mark.parametrize("ratio", [2, 0.5])
def test_a_coarse_chart_keeps_its_peak_and_no_date_of_death(ratio):
    data = registry().assign(on=np.random.default_rng(0).uniform(0, 900, 4000))
    charts = sn.center_cusum(FORMULA, data, center="center", entry="on", ratio=ratio)
    coarse = _coarse(curve := charts.curve("Wombat"))
    assert len(coarse) == 25 and np.allclose(np.diff(coarse.index, 2), 0)
    assert coarse["cusum"].max() == curve["cusum"].max()
    assert coarse["excess"].iloc[-1] == curve["excess"].iloc[-1]


def test_file_names_are_safe_and_distinct():
    labels = ["a/b", "a\\b", "a b", "A_B", "..", "", "CON", "nul.txt", "é", "e\u0301", "É", 1, "1"]
    labels += ["x" * 300, "x" * 301, "北" * 200, "ı", "I", "a\x00:*?", "end. "]
    names = file_names(pd.Index(labels))
    assert len({name.upper() for name in names}) == len(labels)
    assert all(re.fullmatch(r"center-[\w-]+\.html", n) and len(n.encode()) < 255 for n in names)


@pytest.mark.slow
def test_one_call_writes_every_report(tmp_path, visit):
    from joblib import parallel_config

    result, charts = METHODS["ratios"](registry()), Charts(pd.Index(NAMES[:-1]))
    with parallel_config("threading"):
        paths = result.reports(tmp_path / "a" / "b", cusum=charts, n_jobs=2)
    assert sorted(paths) == sorted(p for p in tmp_path.rglob("*") if p.is_file())
    assert set(paths.index) == set(NAMES) and "no patients who could be monitored" in text(
        paths["Yak's"]
    )
    single = result.report(tmp_path / "r.html", center=NAMES[3], cusum=charts)
    assert single.read_bytes() == paths[NAMES[3]].read_bytes()
    page = visit(single)
    assert page.locator("h1").inner_text() == f"Center report: {NAMES[3]}"
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * 3
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"center": "Nowhere"}, "no center 'Nowhere'"),
        ({"cusum": Charts(pd.Index(NAMES))}, "Pass center="),
        ({"center": "Wombat", "cusum": Charts(pd.Index([1]))}, "not those of this result"),
        ({"center": "Wombat", "cusum": "yes"}, "sn.center_cusum"),
        ({"center": "Wombat", "outer": 0.998}, "no funnel"),
        ({"center": "Wombat", "suppress_below": -1}, "suppress_below"),
    ],
)
def test_bad_options_write_nothing(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        METHODS["ratios"](registry()).report(tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_numbered_centers_are_listed_in_numeric_order(tmp_path):
    path = METHODS["ratios"](registry(["10", "9", "100"])).report(tmp_path / "r.html")
    cells = BeautifulSoup(path.read_bytes(), "html.parser").select("#centers tbody td:first-child")
    assert [cell.get_text() for cell in cells] == ["9", "10", "100"]
