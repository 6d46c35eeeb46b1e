"""The guides run when a user changes their first cell, and nothing else."""

from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pytest

import survnb as sn

GUIDES = Path(__file__).parents[2] / "nbs" / "guides"
pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")


def run(guide, **changes):
    notebook = nbformat.read(GUIDES / f"{guide}.ipynb", as_version=4)
    first, *rest = (cell.source for cell in notebook.cells if cell.cell_type == "code")
    exec(first, names := {})
    assert set(changes) <= set(names)
    names |= {"IMPUTATIONS": 2} | changes
    for source in rest:
        exec(source, names)
        plt.close("all")
    return names


@pytest.fixture
def dialysis(tmp_path):
    """Six of the dialysis centers, as a file with dates."""
    data = sn.datasets.dialysis()
    data = data[data["center"].isin(data["center"].unique()[:6])].reset_index(drop=True)

    def days(months):
        return pd.to_timedelta((months * 30.4375).round(), "D")

    began = pd.Timestamp("1998-01-01") + days(data["begin"] - 1)
    end = began + days(data["months"])
    dates = {"began": began, "seen": end, "dead": end.where(data["died"] == 1)}
    path = tmp_path / "dialysis.csv"
    data[["center", "age", "disease"]].assign(**dates).to_csv(path, index_label="id")
    return data, {"FILE": path, "PATIENT": "id", "CENTER": "center", "CASE_MIX": "age + disease"}


@pytest.mark.slow
@pytest.mark.parametrize("case_mix", ["age + disease", "1"])
def test_own_registry_on_dialysis(dialysis, case_mix, tmp_path, capsys):
    data, changes = dialysis
    dates = {"entry": "began", "death": "dead", "last_contact": "seen", "closing": "2001-12-31"}
    changes |= {"DATES": dates, "CASE_MIX": case_mix, "REPORT": tmp_path / "report.html"}
    names, said = run("own_registry", **changes), capsys.readouterr().out
    assert "YEARS = 5" in said and str(tmp_path / "report.html") in said
    direct = sn.center_ratios(f"Surv(months, died) ~ {case_mix}", data, center="center")
    ours, theirs = (r.table("smr_stratified") for r in (names["centers"], direct))
    assert ours["observed"].tolist() == theirs["observed"].tolist()
    assert ours["estimate"].tolist() == pytest.approx(theirs["estimate"].tolist())


@pytest.mark.slow
def test_waitlist_score_with_other_names_and_no_fixed_columns(tmp_path):
    from survnb.datasets.synthetic.visits import synthetic_files

    files = dict(zip(["PATIENT_FILE", "VISIT_FILE"], synthetic_files(900, seed=1), strict=True))
    for path in files.values():
        table = pd.read_csv(path).rename(columns={"patient": "Px ID", "severity": "meld"})
        table.to_csv(path, index=False)
    terms = {"TERMS": "meld * landmark", "TRANSPLANT_TERMS": "meld", "LANDMARKS": [0, 90]}
    columns = {"PATIENT": "Px ID", "FIXED": [], "MEASURED": ["meld"]}
    names = run("waitlist_score", **files, **terms, **columns, MODEL_FILE=tmp_path / "score.json")
    listed, today = pd.read_csv(files["PATIENT_FILE"]), names["today"]
    assert len(today) == listed[["death", "transplant"]].isna().all(axis=1).sum()
    assert today["days_alive"].tolist() == pytest.approx(
        list(names["fit"].predict_rmst(today, 365))
    )


@pytest.mark.slow
def test_own_registry_on_the_synthetic_export(tmp_path):
    file, report = sn.datasets.synthetic_export(tmp_path), tmp_path / "report.html"
    rule = {"measure": "smr", "adjust": "holm"}
    names = run("own_registry", FILE=file, REPORT=report, YEARS=3, RULE=rule, CASE_MIX="Diagnosis")
    table = names["centers"].table(t=3, **rule)
    assert table.index[table["flag"] == "worse"].tolist() == ["Center 07"] and report.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("opening", "said"), [("2000-01-01", "DAYS = 1095"), ("1998-01-01", "with each other")]
)
def test_reporting_cycle_on_dialysis(dialysis, opening, said, tmp_path, capsys):
    _, changes = dialysis
    changes |= {"ENTRY": "began", "DATES": {"death": "dead", "last_contact": "seen"}}
    changes |= {"OPENING": opening, "CLOSING": "2001-06-30", "FOLDER": tmp_path / "reports"}
    names, printed = run("reporting_cycle", **changes), capsys.readouterr().out
    assert said in printed and str(tmp_path / "reports") in printed
    assert sorted(names["paths"]) == sorted((tmp_path / "reports").iterdir())
    assert len(names["paths"]) == 6 and (tmp_path / "registry.html").exists()


@pytest.mark.slow
def test_reporting_cycle_on_the_synthetic_export_with_forms(tmp_path):
    export = sn.read_registry(sn.datasets.synthetic_export(tmp_path))
    export[export["Center"].between("Center 05", "Center 10")].to_csv(
        tmp_path / "six.csv", index=False
    )
    changes = {
        "FILE": tmp_path / "six.csv",
        "FOLDER": tmp_path / "reports",
        "FORMS": [182, 365, 730, 1095],
    }
    names = run("reporting_cycle", **changes, RULE={"adjust": "fdr"}, CASE_MIX="BMI")
    quality = names["centers"].data_quality()
    assert quality["incomplete"].sum() == names["window"]["BMI"].isna().sum() > 0
    assert not quality["dropped"].any() and set(names["window"]["time_to_close"]) == set(
        names["FORMS"]
    )
    assert names["table"].loc["Center 07", "flag"] == "worse"
    assert "false discovery rate" in names["paths"]["Center 07"].read_text("utf-8")
