"""A report names the right model and no other center, hides small counts, and mixes no runs."""

import re

import numpy as np
import pandas as pd
import pytest
from test_own_reports import everything, text

import survnb as sn
from survnb.profiling.reports import own_report
from survnb.profiling.reports.report import is_hidden, suppressed

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
METHODS = {
    "ratios": sn.center_ratios,
    "risks": sn.center_risks,
    "survival": sn.center_survival_ratios,
    "mean": lambda *a, **o: sn.center_mean_survival(*a, age=None, **o),
}
CALLS = METHODS | {"cusum": lambda *a, **o: sn.center_cusum(*a, entry="on", **o)}
FORMULA = "Surv(days, death) ~ age"


def registry(centers="ABCDEFG", size=80):
    rng, n = np.random.default_rng(0), len(centers) * size
    age, rate = rng.uniform(20, 70, n), np.repeat(np.linspace(0.6, 1.8, len(centers)), size)
    days = np.ceil(rng.exponential(900 / rate / np.exp(0.02 * (age - 45))))
    columns = {"age": age, "bmi": rng.normal(26, 4, n), "on": rng.integers(0, 300, n)}
    outcome = {"days": days.clip(max=600), "death": days < 600}
    return pd.DataFrame({"center": np.repeat(list(centers), size), **columns, **outcome})


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cox", "ratios"])
def test_a_report_gives_the_model_of_its_reference(kind, tmp_path):
    data, formula = registry(), f"{FORMULA} + bmi"
    m = sn.cox(formula, data) if kind == "cox" else sn.center_ratios(formula, data, center="center")
    options = {"center": "center", "reference": m}
    result = sn.center_ratios("Surv(days, death) ~ 1", data, **options)
    said = text(result.report(tmp_path / "all.html"))
    assert formula in said and "~ 1" not in said
    assert all(f"{np.exp(b):.4g}" in said for b in sn.cox(formula, data).params)
    assert "adjusted for age, bmi" in text(result.report(tmp_path / "own.html", center="A"))
    assert formula in repr(CALLS["cusum"]("Surv(days, death) ~ 1", data, **options))


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_center_that_was_not_analysed_is_not_named(method, tmp_path):
    data = registry([*"ABCDEFG", "Birch", "birch"])
    gone, rng = data["center"].str.lower() == "birch", np.random.default_rng(1)
    data["came_from"] = rng.choice(["Alder", "Birch"], len(data))
    data.loc[data["days"] < 60, "came_from"] = "Birch"  # so that its effect changes with time
    data["exit"] = np.where(~data["death"] & (rng.random(len(data)) < 0.3), "to Birch", "other")
    options = {"ratios": {"after": 30}, "risks": {"competing": "exit == 'to Birch'"}}.get(method)
    if method == "ratios":
        data.loc[gone, "days"] = 20
    else:
        data.loc[gone, "age"] = np.nan
    formula = f"{FORMULA} + I(came_from == 'Birch')"
    result = METHODS[method](formula, data, center="center", missing="drop", **options or {})
    assert "Birch" in text(result.report(tmp_path / "all.html"))
    own = everything(result.report(tmp_path / "own.html", center="A"))
    assert "birch" not in own.lower() and "age, came_from" in own


@pytest.mark.slow
def test_a_rerun_sets_aside_what_it_does_not_replace(tmp_path):
    data = registry("ABCD")
    first = sn.center_ratios(FORMULA, data, center="center").reports(tmp_path, suppress_below=99)
    first["B"].write_bytes(edited := first["B"].read_bytes() + b"My remarks")
    first["C"].write_bytes(b"Mine")
    (tmp_path / "center-notes.html").write_bytes(b"Notes")
    dropped = first["D"].read_bytes()
    result = sn.center_ratios(FORMULA, data[data["center"] != "D"], center="center")
    with pytest.warns(sn.DataWarning, match="center-D.html.*set-aside-1"):
        second = result.reports(tmp_path, title="Second", suppress_below=99)
    aside = tmp_path / "set-aside-1"
    assert set(tmp_path.iterdir()) == {*second, aside, tmp_path / "center-notes.html"}
    assert [p.read_bytes() for p in sorted(aside.iterdir())] == [edited, b"Mine", dropped]
    assert all("Second" in text(path) for path in second)
    result.reports(tmp_path, suppress_below=99)
    assert not (tmp_path / "set-aside-2").exists()


@pytest.mark.slow
def test_an_interrupted_run_changes_nothing(tmp_path, monkeypatch):
    result, write = sn.center_ratios(FORMULA, registry("ABC"), center="center"), own_report._write
    before = {path: path.read_bytes() for path in result.reports(tmp_path, suppress_below=99)}

    def interrupted(page):
        if page.path.name == "center-C.html":
            raise KeyboardInterrupt
        return write(page)

    monkeypatch.setattr(own_report, "_write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        result.reports(tmp_path, title="Second", suppress_below=99)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_few_survivors_are_hidden(method, tmp_path):
    data = registry()
    data.loc[data.index[data["death"]][::15][:14], "center"] = "Fatal"
    result = METHODS[method](FORMULA, data, center="center")
    assert result.table(t=500).loc["Fatal", "n"] == 14
    assert result.table(t=500).loc["Fatal", "observed"] >= 11
    file = result.export(tmp_path / "t.csv", t=500, suppress_below=11)
    assert pd.read_csv(file, index_col=0).loc["Fatal", ["n", "observed", "estimate"]].isna().all()
    assert "Fatal 14" not in text(result.report(tmp_path / "r.html", t=500, suppress_below=11))
    options = {
        "center": "Fatal",
        "hide_own": True,
        "cusum": CALLS["cusum"](FORMULA, data, center="center"),
    }
    said = text(result.report(tmp_path / "own.html", t=500, **options))
    assert "numbers and curves are not shown" in said and "It is not shown" in said


def test_hidden_survivors_cannot_be_found_by_subtraction():
    table = pd.DataFrame({"n": [14, 15, 90, 99], "observed": [14, 13, 30, 40]})
    table = table.assign(flag="worse", note="")
    assert suppressed(table, 11)["note"].map(is_hidden).tolist() == [True, True, True, False]
    assert suppressed(table, 11, repeats=True).equals(table)


@pytest.mark.parametrize("call", CALLS)
def test_the_users_names_stay_as_typed(call):
    data, options = registry(), {"center": "center", "event_name": "graft loss"}
    with pytest.raises(sn.DataError) as error:
        CALLS[call](FORMULA, data.assign(death=data["death"] + 1), **options)
    assert "could be death == 2" in str(error.value) and "graft loss" not in str(error.value)
    with pytest.raises(sn.DataError, match="(no|Nobody has had a) graft loss by tau"):
        CALLS[call](FORMULA, data, tau=0.5, **options)
    with pytest.raises(ValueError, match="event_name is a noun"):
        CALLS[call](FORMULA, data, center="center", event_name=" ")


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_reports_speak_of_the_event_and_keep_the_columns(method, tmp_path):
    data = registry().rename(columns={"age": "mortality"})
    formula, options = "Surv(days, death) ~ mortality", {"event_name": "graft loss"}
    result = METHODS[method](formula, data, center="center", **options)
    charts = CALLS["cusum"](formula, data, center="center", tau=500, **options)
    whole = everything(result.report(tmp_path / "r.html"))
    own = everything(result.report(tmp_path / "r.html", center="D", cusum=charts, unit="days"))
    assert formula in whole and "<code>mortality</code>" in own and "up to 500 days after" in own
    said = whole.replace(formula, "") + own + repr(result) + repr(charts)
    assert "Graft losses" in said and result.event_name == "graft loss"
    assert not re.findall(r"(?i).{0,30}\b(?:deaths?|died?|alive|survivors)\b", said)


def test_the_rule_of_2025():
    result = sn.center_ratios(FORMULA, registry(), center="center")
    table = result.table("smr", rule="optn-2025")
    pd.testing.assert_frame_equal(
        table, result.table("smr", test="gamma", thresholds=[(2.25, 0.5)])
    )
    assert "6 March 2025" in table.attrs["source"]
    assert "replaced it" in result.table("smr", rule="optn-2022").attrs["source"]


@pytest.mark.parametrize("method", ["ratios", "risks", "survival"])
def test_tiny_centers_have_no_reliability(method):
    result = METHODS[method](FORMULA, registry(range(100), 5), center="center")
    [row] = result.reliability(t=200).to_dict("records")
    assert np.isnan([row["estimate"], row["lower"]]).all() and "cannot say" in row["note"]


def test_many_small_equal_centers_are_not_found_to_differ():
    """When every patient dies, robust errors alone give a reliability of about 0.25."""
    days = np.ceil(np.random.default_rng(0).exponential(100, 12_000))
    data = pd.DataFrame({"center": np.arange(12_000) // 12, "days": days, "death": 1})
    found = sn.center_ratios("Surv(days, death) ~ 1", data, center="center").reliability("smr")
    assert found.loc["all", "centers"] == 1000 and found.loc["all", "lower"] == 0
