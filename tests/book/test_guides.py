"""The guides run when a user changes their first cell, and nothing else."""

import ast
import random
import re
from pathlib import Path

import pandas as pd
import pytest
from cells import NBS, code_cells, is_advice, shown, statements

import survnb as sn
from survnb.datasets.synthetic.visits import synthetic_files

FIRST = {p.stem: cells[0] for p in (NBS / "guides").glob("*.ipynb") if (cells := code_cells(p))}
FIRST = {guide: cell for guide, cell in sorted(FIRST.items()) if "# edit me" in cell}
# A setting or an entry of one, with a comment that ends in another value or calls it optional.
SUGGESTED = re.compile(r'(?m)^(.+?(?: =|":) ).+?(,?)  # (?:optional.*|[^"{\[\n]*(["{\[].*))$')
NUMBER = re.compile(r'"[^"\n]*"|\b(\d+)\b')  # outside strings
# These settings change only the table that is analysed, so the slow reports are left out.
ABOUT_THE_FILE = re.compile(r'FILE|READING|FORMS|DATES|\s+"')

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::survnb.DataWarning")]


def run(guide, first=None, reports=True, **changes):
    """Run a guide with another first cell, or other settings. Returns its variables and text."""
    steps = statements(code_cells(NBS / "guides" / f"{guide}.ipynb")[1:])
    exec(first or FIRST[guide].replace("IMPUTATIONS = 5", "IMPUTATIONS = 2"), names := {})
    assert set(changes) <= set(names)
    names |= changes
    if not reports:
        steps = steps[: next(k for k, step in enumerate(steps) if "TITLE" in step.reads)]
    return names, "\n".join(shown(steps, names))


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Small synthetic tables, by the name that the guides suggest for their files."""
    export = sn.read_registry(sn.datasets.synthetic_export(tmp_path_factory.mktemp("export")))
    patients, visits = map(pd.read_csv, synthetic_files(700, seed=1))
    kidney = export[export["Center"].between("Center 06", "Center 08")].iloc[::2]
    return {"kidney": kidney, "patients": patients, "visits": visits}


@pytest.fixture
def small(tables, tmp_path, monkeypatch):
    """Work in an empty folder. Returns a function that points a first cell at small files."""
    monkeypatch.chdir(tmp_path)

    def prepare(first):
        first = first.replace("sn.datasets.synthetic_export()", '"kidney.csv"')
        first = first.replace("synthetic_files()", '"patients.csv", "visits.csv"')
        for path in map(Path, re.findall(r'"([\w/]+\.(?:csv|xlsx))"', re.sub("#.*", "", first))):
            path.parent.mkdir(exist_ok=True)
            sn.export_table(tables[path.stem].reset_index(drop=True), path)
        return first.replace("IMPUTATIONS = 5", "IMPUTATIONS = 2")

    return prepare


def suggestions():
    for guide, first in FIRST.items():
        for found in SUGGESTED.finditer(first):
            setting, comma, value = found.groups()
            line = f"{setting}{value}{comma}" if value else ""
            name = "-".join([guide, *re.findall(r"\w+", setting)])
            yield pytest.param(guide, first.replace(found[0], line), setting, bool(value), id=name)


def test_every_quoted_suggestion_is_found():
    assert set(FIRST) == {"own_registry", "reporting_cycle", "waitlist_score"}
    for first in FIRST.values():
        values = [found[3] for found in SUGGESTED.finditer(first) if found[3]]
        assert len(values) == len(re.findall(r'#.*["{\[]', first)) > 0
        assert all(ast.literal_eval(value) for value in values)


@pytest.mark.parametrize(("guide", "first", "setting", "must_run"), list(suggestions()))
def test_a_suggestion_of_the_first_cell(guide, first, setting, must_run, small):
    """Another value runs. Leaving out an optional line may stop, if the case mix needs it."""
    try:
        run(guide, small(first), reports=not ABOUT_THE_FILE.match(setting))
    except Exception as error:
        if must_run or not is_advice(error):
            raise


def number_edits(first):
    code = re.sub(r"  #.*", "", first)
    for found in (each for each in NUMBER.finditer(code) if each[1]):
        for new in {int(found[0]) * 10, int(found[0]) // 4, 0} - {int(found[0])}:
            yield f"{code[: found.start()]}{new}{code[found.end() :]}"


@pytest.mark.parametrize("guide", FIRST)
def test_an_edited_number_runs_or_says_what_to_change(guide, small):
    first = random.Random(guide).choice(sorted(number_edits(small(FIRST[guide]))))
    try:
        run(guide, first, reports="TITLE" not in first)
    except Exception as error:
        if not is_advice(error):
            error.add_note(first)
            raise


@pytest.fixture
def dialysis(tmp_path):
    """Four of the dialysis centers, as a file with dates."""
    data = sn.datasets.dialysis()
    data = data[data["center"].isin(data["center"].unique()[:4])].reset_index(drop=True)

    def days(months):
        return pd.to_timedelta((months * 30.4375).round(), "D")

    began = pd.Timestamp("1998-01-01") + days(data["begin"] - 1)
    end = began + days(data["months"])
    dates = {"began": began, "seen": end, "dead": end.where(data["died"] == 1)}
    path = tmp_path / "dialysis.csv"
    data[["center", "age", "disease"]].assign(**dates).to_csv(path, index_label="id")
    return data, {"FILE": path, "PATIENT": "id", "CENTER": "center", "CASE_MIX": "age + disease"}


def test_own_registry_on_dialysis(dialysis, tmp_path):
    data, changes = dialysis
    dates = {"entry": "began", "death": "dead", "last_contact": "seen", "closing": "2001-12-31"}
    names, said = run("own_registry", **changes, DATES=dates, REPORT=tmp_path / "report.html")
    assert "YEARS = 5" in said and str(tmp_path / "report.html") in said
    direct = sn.center_ratios("Surv(months, died) ~ age + disease", data, center="center")
    ours, theirs = (r.table("smr_stratified") for r in (names["centers"], direct))
    assert ours["observed"].tolist() == theirs["observed"].tolist()
    assert ours["estimate"].tolist() == pytest.approx(theirs["estimate"].tolist())


def test_reporting_cycle_on_dialysis(dialysis, tmp_path):
    _, changes = dialysis
    changes |= {"ENTRY": "began", "DATES": {"death": "dead", "last_contact": "seen"}}
    changes |= {"CLOSING": "2001-06-30", "FOLDER": tmp_path / "reports"}
    _, said = run("reporting_cycle", reports=False, **changes, OPENING="1998-01-01")
    assert "with each other" in said
    names, said = run("reporting_cycle", **changes, OPENING="2000-01-01", RULE={"adjust": "fdr"})
    assert "DAYS = 1095" in said and str(tmp_path / "reports") in said
    assert sorted(names["paths"]) == sorted((tmp_path / "reports").iterdir())
    assert len(names["paths"]) == 4 and (tmp_path / "registry.html").exists()
    assert "false discovery rate" in names["paths"].iloc[0].read_text("utf-8")


def test_reporting_cycle_imputes_blanks_and_ends_follow_up_at_a_form(small):
    changes = {"FORMS": [182, 365, 730, 1095], "RULE": {"adjust": "fdr"}, "CASE_MIX": "BMI"}
    names, _ = run("reporting_cycle", small(FIRST["reporting_cycle"]), reports=False, **changes)
    quality, window = names["centers"].data_quality(), names["window"]
    assert quality["incomplete"].sum() == window["BMI"].isna().sum() > 0
    assert not quality["dropped"].any() and set(window["time_to_close"]) == set(changes["FORMS"])
    assert names["table"].loc["Center 07", "flag"] == "worse"


def test_waitlist_score_with_other_names_and_no_fixed_columns(tables, tmp_path):
    files = {"PATIENT_FILE": tmp_path / "patients.csv", "VISIT_FILE": tmp_path / "visits.csv"}
    for path in files.values():
        table = tables[path.stem].rename(columns={"patient": "Px ID", "severity": "meld"})
        table.to_csv(path, index=False)
    terms = {"TERMS": "meld * landmark", "TRANSPLANT_TERMS": "meld", "LANDMARKS": [0, 90]}
    columns = {"PATIENT": "Px ID", "FIXED": [], "MEASURED": ["meld"]}
    names, _ = run("waitlist_score", **files, **terms, **columns, MODEL_FILE=tmp_path / "a.json")
    today, waiting = names["today"], tables["patients"][["death", "transplant"]].isna().all(axis=1)
    assert len(today) == waiting.sum()
    assert today["days_alive"].tolist() == pytest.approx(
        list(names["fit"].predict_rmst(today, 365))
    )
