"""What a center's director reads, and what an exported table says of itself."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from test_explaining import FORMULA, registry
from test_own_reports import Charts, everything, text

import survnb as sn
from survnb.profiling.reports.findings import _hidden
from survnb.profiling.reports.report import COVERING, HIDDEN, suppressed

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")


def part(path, selector):
    found = BeautifulSoup(path.read_bytes(), "html.parser").select(selector)
    return [" ".join(tag.get_text(" ").split()) for tag in found]


@pytest.fixture(scope="module")
def data():
    table = registry(n=2400, rate=[1, 1, 1, 2.5, 1, 1, 1, 0.025])
    return table.assign(dx=table["dx"].mask(np.arange(2400) % 60 == 0, "rare"))


@pytest.fixture(scope="module")
def result(data):
    return sn.center_ratios(FORMULA, data, center="center", tau=730)


@pytest.mark.slow
def test_one_plain_sentence_its_numbers_and_the_next_step(result, tmp_path):
    path = result.report(tmp_path / "r.html", "smr", center="C03", test="gamma")
    row = result.table("smr", test="gamma").loc["C03"]
    counted = f"{row['observed']} patients died where about {row['expected']:.0f} were expected"
    assert part(path, ".finding") == [
        f"At this center {counted}, and the registry's rule "
        "flags the center as worse than expected."
    ]
    plain = row["observed"] / row["expected"]
    assert f"is {plain:.2f}. The estimate is {row['estimate']:.2f}, because" in text(path)
    assert "review the deaths" in part(path, ".steps")[0]
    assert f"C03 : {counted}" in text(result.report(tmp_path / "all.html", "smr"))


@pytest.mark.slow
def test_the_analyst_s_advice_goes_to_the_analyst(data, tmp_path):
    leaving = (data["center"] < "C03") & (data["family"] % 2 == 0) & (data["days"] > 50)
    data = data.assign(days=data["days"].mask(leaving, 50), died=data["died"] & ~leaving)
    earlier = sn.cox(f"{FORMULA} + center", data)  # which gives a warning with a remedy
    result = sn.center_ratios(FORMULA, data, center="center", reference=earlier)
    own = text(result.report(tmp_path / "own.html", center="C00", rule="optn-2025"))
    assert "leave follow-up early" in own and "analyst has" in own
    assert not re.findall(r"\w=|\bsn\.|in force", own)
    whole = result.report(tmp_path / "all.html", rule="optn-2025")
    [analyst] = part(whole, "#analyst")
    assert "censoring= in sn.center_ratios" in analyst and "as the reference" in analyst
    assert not re.findall(r"\w=|\bsn\.", text(whole).replace(analyst, ""))


@pytest.mark.slow
def test_a_signal_without_a_flag_is_explained(result, tmp_path):
    table = result.table("smr")
    center = table.index[table["flag"] == "as expected"][0]
    path = result.report(tmp_path / "r.html", "smr", center=center, cusum=Charts(table.index))
    assert "gave a signal: for a stretch" in text(path) and "the two can differ" in text(path)
    assert "signal" in part(path, ".steps")[0] and "no action" not in text(path)


@pytest.mark.slow
def test_a_center_with_few_deaths_gets_its_own_numbers(result, tmp_path):
    deaths = result.table("smr").loc["C07", "observed"]
    own = text(result.report(tmp_path / "r.html", "smr", center="C07"))
    assert 1 < deaths < 11 and f"{deaths} patients died" in own and "do not publish" in own
    for options in ({"suppress_below": 11}, {"hide_own": True}):
        own = text(result.report(tmp_path / "r.html", "smr", center="C07", **options))
        assert "patients died" not in own and "are not shown" in own


def test_a_center_that_covers_another_is_not_called_small():
    table = pd.DataFrame({"n": [197, 300, 400], "observed": [8, 25, 60], "flag": "", "note": ""})
    assert suppressed(table, 11)["note"].tolist() == [HIDDEN, COVERING, ""]


@pytest.mark.slow
def test_case_mix_gives_no_small_count_and_no_unlisted_level(result, data, tmp_path):
    path, mix = tmp_path / "r.html", result.case_mix("C03")
    assert "cystic" not in everything(result.report(path, "smr", center="C03"))
    rows = part(result.report(path, "smr", center="C03", levels=["dx"]), "#mix tr")
    share = mix.loc["diabetes"]
    assert any(
        row.startswith(f"diabetes {share['center']:.0%} {share['registry']:.0%}") for row in rows
    )
    assert 0 < ((data["dx"] == "rare") & (data["center"] == "C03")).sum() < 11
    assert "dx: rare hidden 2%" in rows and "dx hidden" in rows
    assert sum(row.startswith("dx: ") and "hidden" in row for row in rows) == 2
    with pytest.raises(sn.DataError, match="the model reads"):
        result.report(path, center="C03", levels=["sex"])
    moved = sn.center_ratios(
        f"{FORMULA} + was", data.assign(was=np.roll(data["center"], 1)), center="center"
    )
    with pytest.raises(sn.DataError, match="label of a center"):
        moved.report(path, center="C03", levels=["was"])


def test_hidden_levels_cannot_be_found_by_subtraction():
    for counts in np.random.default_rng(0).integers(0, 30, (200, 4)):
        hide = _hidden(counts, 11)
        assert hide[counts < 11].all()
        assert not hide.any() or hide.all() or (hide.sum() > 1 and counts[hide].sum() >= 11)


@pytest.fixture(scope="module")
def waitlist(data):
    listed = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["on"], "D")
    end = listed + pd.to_timedelta(data["days"], "D")
    dates = {"listed": listed, "dead": end.where(data["died"]), "organ": end.where(data["moved"])}
    table = data[["center", "age"]].assign(**dates)
    roles = {"entry": "listed", "death": "dead", "transplant": "organ"}
    return sn.follow_up(table, **roles, opening="2020-01-01", closing="2022-06-30")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["dates", "competing", "censoring"])
def test_a_wait_list_report_counts_the_transplants(how, waitlist, tmp_path):
    table, options = waitlist.drop(columns="exit"), {"competing": "transplanted"}
    table = table.drop(columns="start")
    if how == "dates":
        table, options = waitlist.drop(columns="start"), {}
    elif how == "censoring":
        options = {"censoring": sn.censoring_model("Surv(time, transplanted) ~ age", table)}
    result = sn.center_ratios("Surv(time, died) ~ age", table, center="center", **options)
    gone = table["center"][table["transplanted"].astype(bool) & (table["time"] < 365)]
    for center, n in [(None, len(gone)), ("C01", (gone == "C01").sum())]:
        said = text(result.report(tmp_path / "r.html", "smr", 365, center=center))
        assert f"follow-up ended early at transplant for {n} patients" in said
        assert "from 2020-01-01 to 2022-06-30" in said


def test_an_export_can_be_understood_a_year_later(waitlist, tmp_path):
    formula = "Surv(start, time, died) ~ age"
    result = sn.center_ratios(
        formula, waitlist, center="center", reference=sn.cox(formula, waitlist)
    )
    options = {"measure": "smr", "t": 365, "rule": "optn-2025"}
    book = pd.read_excel(result.export(tmp_path / "t.xlsx", **options), sheet_name=None)
    about = dict(book.pop("about").to_numpy())
    assert about["measure"] == "Standardized mortality ratio" and about["horizon"] == "365 days"
    assert about["window"] == "from 2020-01-01 to 2022-06-30" and "optn-2025" in about["rule"]
    assert "earlier period" in about["reference"] and about["formula"] == formula
    assert sn.__version__ in about["version"] and pd.Timestamp(about["date"]) <= pd.Timestamp.now()
    plain = sn.export_table(result.table(**options), tmp_path / "plain.csv")
    assert result.export(tmp_path / "t.csv", **options).read_bytes() == plain.read_bytes()
    assert list(book.popitem()[1]) == list(pd.read_csv(plain))
    lines = (tmp_path / "t.about.txt").read_text("utf-8").splitlines()
    assert dict(line.split(": ", 1) for line in lines) == about


@pytest.mark.slow
def test_an_axis_ends_at_a_round_time(data, tmp_path):
    years = data.assign(days=data["days"] * 4.99932 / 900)
    result = sn.center_ratios(FORMULA, years, center="center")
    path = result.report(tmp_path / "r.html", "smr", unit="years")
    assert "5 years" in part(path, ".curves text") and "4.99" not in text(path)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs poppler")
def test_no_printed_page_is_nearly_empty(data, tmp_path, visit):
    result = sn.center_ratios("Surv(days, died) ~ 1", data, center="center")
    path = result.report(tmp_path / "r.html", "smr", center="C01")
    assert "No checks apply" not in text(path) and "cannot be checked" in text(path)
    pdf = visit(path).pdf(format="A4")
    pages = subprocess.run(["pdftotext", "-", "-"], input=pdf, capture_output=True, check=True)
    assert min(map(len, pages.stdout.split(b"\f")[:-1])) > 500


@pytest.mark.slow
def test_reports_do_not_blame_centers_for_a_drift(tmp_path):
    new = registry(2, 3000, 12, rate=[4, *[1.5] * 11])
    result = sn.center_ratios(
        FORMULA, new, center="center", reference=sn.cox(FORMULA, registry(1, 6000))
    )
    assert result.table().loc[["C00", "C01"], "flag"].tolist() == ["worse"] * 2
    usual, poor, whole = (
        result.report(tmp_path / f"{c}.html", center=c) for c in ("C01", "C00", None)
    )
    assert "does not single it out" in text(usual) and "review" not in part(usual, ".steps")[0]
    assert "well above that" in text(poor) and "review" in part(poor, ".steps")[0]
    for path in (usual, poor, whole):
        assert "drift together" in text(path) and "recalibrate" in part(path, ".steps")[0]
        assert "5 had more deaths than the earlier" in text(path)
    assert "model.recalibrate(" in part(whole, "#analyst")[0] and "model.rec" not in text(usual)


@pytest.mark.slow
def test_one_center_is_one_center(data, tmp_path):
    own = data[data["center"] == "C01"]
    result = sn.center_ratios(FORMULA, own, center="center", reference=sn.cox(FORMULA, data))
    assert "of 1 center\n" in repr(result)
    assert "1 centers" not in text(result.report(tmp_path / "r.html"))


@pytest.mark.slow
def test_reports_do_not_grow_with_the_centers(tmp_path):
    result = sn.center_ratios(FORMULA, registry(n=20_000, centers=1500), center="center")
    own = result.report(tmp_path / "r.html", "smr", center="C01", suppress_below=0)
    assert own.stat().st_size < 120_000
    assert len(part(result.report(tmp_path / "all.html", "smr"), ".curves figure")) == 100
