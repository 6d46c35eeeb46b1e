"""Standardized risks: against R, against the definition, and where no flag may be given."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

import survnb as sn
from survnb.datasets import synthetic_centers

MEASURES = ["risk", "risk_ratio", "risk_difference"]
EXITS, FORMULA = ["status == 2", "status == 3"], "Surv(years, died) ~ age"
NAME = "Standardized risk"


def fit(data, formula=FORMULA, **options):
    return sn.center_risks(formula, data, center="center", **options)


def by_time(result, times, column="estimate"):
    return np.array([result.table("risk", t)[column] for t in times])


@pytest.mark.parametrize("name", ["plain", "late", "competing", "competing_late"])
def test_risks_equal_the_mean_of_survfit_curves(name, reference, agree):
    data, theirs = reference("center_risks.csv"), reference("center_risks.json")
    formula = f"Surv({'start, ' * ('late' in name)}time, status == 1) ~ x + z"
    result = fit(data, formula, competing=EXITS if "competing" in name else None)
    agree(NAME, "R survfit of coxph", by_time(result, theirs["times"]), theirs[name]["risk"], 1e-6)
    ours = result.registry_risk(theirs["times"])["estimate"]
    agree(NAME, "R survfit of coxph", ours, theirs[name]["registry"], 1e-6)


@pytest.mark.parametrize(
    ("name", "against", "formula", "competing"),
    [
        ("crude", "R survfit (Aalen-Johansen)", "Surv(time, status == 1) ~ 1", EXITS),
        ("ate", "R riskRegression ate", "Surv(exact, status == 1) ~ x + z", None),
    ],
)
def test_risks_and_errors_equal_r(name, against, formula, competing, reference, agree):
    theirs = reference("center_risks.json")
    result = fit(reference("center_risks.csv"), formula, competing=competing)
    agree(NAME, against, by_time(result, theirs["times"]), theirs[name]["risk"], 1e-6)
    agree(
        f"{NAME}: error", against, by_time(result, theirs["times"], "se"), theirs[name]["se"], 1e-6
    )


def literal(rows, w, t, causes, censoring):
    """The three measures from the definitions. `censoring` holds fixed weights, by time and row."""
    times = np.unique(rows["stop"])
    start, stop, x = (rows[name].to_numpy() for name in ("start", "stop", "x"))
    center, patient = rows["center"].to_numpy(), rows["id"].to_numpy()
    first = rows.reset_index().sort_values("start").groupby("id")["index"].first().to_numpy()
    member = center == np.unique(center)[:, None]
    at_risk = ((start < times[:, None]) & (times[:, None] <= stop)) * censoring * w[patient]
    at_risk, hazards = at_risk * member[:, None], []  # by center, time and row
    for cause in causes:
        exits = at_risk * (stop == times[:, None]) * (rows["status"] == cause).to_numpy()
        d, beta = exits.sum(axis=2), 0
        for _ in range(8):
            s0, s1, s2 = (at_risk @ (np.exp(beta * x) * x**k) for k in range(3))
            s0 = np.maximum(s0, 1e-300)
            beta += ((exits @ x).sum() - (d * s1 / s0).sum()) / (
                d * (s2 / s0 - (s1 / s0) ** 2)
            ).sum()
        hazards.append((d / s0)[:, times <= t, None] * np.exp(beta * x[first]))
    total = sum(hazards)
    each = (np.exp(total - total.cumsum(axis=1)) * hazards[0] * special.exprel(-total)).sum(axis=1)
    risk, registry = each @ w / w.sum(), (each * member[:, first]).sum(axis=0) @ w / w.sum()
    return np.array([risk, risk / registry, risk - registry])


@pytest.mark.slow
@pytest.mark.parametrize("design", ["competing", "transfers", "weighted"])
def test_errors_are_case_weight_derivatives(design, reference, agree):
    data = reference("center_risks.csv").head(60).assign(id=np.arange(60), stop=lambda d: d["time"])
    causes, options, fixed = [1, 2, 3], {"competing": EXITS, "id": "id"}, 1
    if design == "transfers":
        moved = data[(data["stop"] > 2) & (data["start"] < 1)].head(15)
        before = moved.assign(stop=1.5, status=0, center="A")
        data = pd.concat(
            [moved.assign(start=1.5), data.drop(moved.index), before], ignore_index=True
        )
    if design == "weighted":
        data, times = data.assign(start=0.0), np.unique(data["stop"])
        model = sn.censoring_model(
            "Surv(stop, status == 3) ~ z", data, id="id", died="status.isin([1, 2])"
        )
        causes, options = [1, 2], {"competing": "status == 2", "censoring": model}
        stop, own = (
            data["stop"].to_numpy(),
            data["center"].to_numpy() == data[["center"]].to_numpy(),
        )
        leaving = ((stop == times[:, None]) & (data["status"] == 3).to_numpy()) * 1.0 @ own
        hazard = leaving / np.maximum((stop >= times[:, None]) * 1.0 @ own, 1)
        fixed = model.weights(times).to_numpy().T * np.exp(hazard - hazard.cumsum(axis=0))
    result = fit(data, "Surv(start, stop, status == 1) ~ x", **options)
    tables = [result.table(measure, t=4) for measure in MEASURES]
    ours = [table["estimate"] for table in tables]
    agree(NAME, "the definition", ours, literal(data, np.ones(60), 4, causes, fixed), 1e-6)
    moves = [
        (literal(data, 1 + h, 4, causes, fixed) - literal(data, 1 - h, 4, causes, fixed)) / 2e-5
        for h in 1e-5 * np.eye(60)
    ]
    errors = [table["se"] for table in tables]
    agree(f"{NAME}: error", "finite differences", errors, np.linalg.norm(moves, axis=0), 1e-6)


def test_interpolation_is_accurate_for_many_patients_and_wide_scores(agree):
    data = synthetic_centers(4000, 4, age_effect=0.08).patients
    data["x"] = np.random.default_rng(0).normal(size=4000) + data["transplanted"]
    data["years"] = np.ceil(12 * data["years"])
    result = fit(data, "Surv(years, died) ~ age + x", competing="transplanted")
    hazards = []
    for cause in ("died", "transplanted"):
        cox = sn.cox(f"Surv(years, {cause}) ~ age + x", data, strata="center")
        base = cox.baseline_hazard(centered=True)["cumulative_hazard"].unstack(0)
        steps = np.diff(base.reindex(np.arange(25.0)).ffill().fillna(0), axis=0)
        hazards.append(steps[:, :, None] * np.exp(cox.predict(data).to_numpy()))
    total = sum(hazards)
    each = (np.exp(total - total.cumsum(axis=0)) * hazards[0] * special.exprel(-total)).sum(axis=0)
    agree(NAME, "the definition", result.table(t=24)["estimate"], each.mean(axis=1), 1e-7)


@pytest.fixture(scope="module")
def waitlist():
    return synthetic_centers(1200, 6, center_sd=0.3, age_sd=3, loss=0.1)


@pytest.mark.parametrize("censoring", [None, "~ age + strata(center)"])
def test_tau_equals_ending_follow_up_by_hand(waitlist, censoring):
    data, options = waitlist.patients, {"competing": "transplanted", "censoring": censoring}
    early = data["years"] <= 1
    cut = data.assign(years=data["years"].clip(upper=1), died=data["died"] * early)
    cut["transplanted"] *= early
    pd.testing.assert_frame_equal(
        fit(data, tau=1, **options).table(t=1), fit(cut, **options).table(t=1)
    )


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_curves_tables_plots_and_report_agree(waitlist, measure, tmp_path):
    result = pickle.loads(pickle.dumps(fit(waitlist.patients, competing="transplanted")))
    table, columns = result.table(measure, t=2), ["estimate", "se", "lower", "upper"]
    curve = result.curve("C2", measure, times=[1, 2])
    np.testing.assert_allclose(curve.loc[2, columns], table.loc["C2", columns].astype(float))
    band = result.curve("C2", measure, times=[1, 2], band="simultaneous")
    assert (band["lower"] < curve["lower"]).all() and (band["upper"] > curve["upper"]).all()
    null = {"risk": result.registry_risk(2)["estimate"].item(), "risk_ratio": 1}.get(measure, 0)
    assert ((table["lower"] > null) == (table["flag"] == "worse")).all()
    assert ((table["upper"] < null) == (table["flag"] == "better")).all()
    assert table["flag"].nunique() > 1
    assert result.funnel(measure, t=2).has_data() and result.plot_curve("C2", measure).has_data()
    page = result.report(tmp_path / "report.html", measure, t=2).read_text("utf-8")
    assert "competing exit" in page and "own center" in page


def test_the_causes_add_up_and_each_has_its_model(waitlist):
    data = waitlist.patients.assign(gone=lambda d: d["died"] + d["transplanted"])
    died = fit(data, "Surv(years, died) ~ 1", competing="transplanted")
    moved = fit(data, "Surv(years, transplanted) ~ 1", competing="died")
    gone = fit(data, "Surv(years, gone) ~ 1")
    np.testing.assert_allclose(by_time(died, [2]) + by_time(moved, [2]), by_time(gone, [2]))
    model = fit(data, competing="transplanted").competing_models["transplanted"]
    alone = sn.cox("Surv(years, transplanted) ~ age", data, strata="center")
    pd.testing.assert_frame_equal(model.ph_test(), alone.ph_test())


def ended(data, centers, at):
    """The list with follow-up at some centers ended early."""
    cut = data["center"].isin(centers) & (data["years"] > at)
    exits = {name: data[name] * ~cut for name in ("died", "transplanted")}
    return data.assign(years=data["years"].mask(cut, at), **exits)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("formula", [FORMULA, "Surv(years, died) ~ 1"])
def test_no_deaths_and_short_follow_up_earn_no_flag(measure, formula):
    data = synthetic_centers(3000, 30, transplant=(0.1, 0.1)).patients
    one = data.index[(data["center"] == "C02") & (data["years"] == 3)][:1]
    data = pd.concat([ended(data, ["C01", "C02"], 0.7).drop(one), data.loc[one]])
    data.loc[data["center"] == "C03", "died"] = 0
    table = fit(data, formula, competing="transplanted").table(measure, t=3).head(3)
    assert table["flag"].isna().all() and table["lower"].isna().all()
    assert table["note"].str.split("; incomplete data").str[0].tolist() == [
        "follow-up ends before t",
        "very few at risk for part of the time",
        "no deaths",
    ]


@pytest.mark.slow
@pytest.mark.parametrize("exit", ["died", "transplanted"])
@pytest.mark.parametrize("formula", [FORMULA, "Surv(years, died) ~ 1"])
def test_the_exit_of_a_last_healthy_patient_earns_no_flag(exit, formula):
    data = ended(synthetic_centers(9000, 30, transplant=(0.1, 0.1)).patients, ["C01"], 1)
    last = {"id": [0], "center": "C01", "age": -20, "years": 1.1, "died": 0, "transplanted": 0}
    data = pd.concat([data, pd.DataFrame(last | {exit: 1})], ignore_index=True)
    result = fit(data, formula, competing="transplanted")
    assert all(pd.isna(result.table(measure, t=3).loc["C01", "flag"]) for measure in MEASURES)


def test_a_center_that_empties_its_list_is_judged():
    data = synthetic_centers(3000, 10, transplant=(0.1, 0.1)).patients
    own, wait = data["center"] == "C01", np.random.default_rng(0).uniform(0, 1.5, 3000)
    moved = own & (wait < data["years"])
    data.loc[moved, ["died", "transplanted"]], data.loc[moved, "years"] = [0, 1], wait[moved]
    assert fit(data, competing="transplanted").table(t=3).loc["C01", "flag"] == "better"


def test_centers_that_end_early_do_not_make_the_others_look_worse():
    data = ended(synthetic_centers(6000, 6, transplant=(0, 0)).patients, ["C1", "C2"], 1)
    with pytest.warns(sn.DataWarning, match="registry's risk too low"):
        assert fit(data).table("risk_ratio", t=3)["flag"].isna().all()


def test_late_entry_that_hides_competing_exits_earns_no_flag():
    data = synthetic_centers(6000, 6, transplant=(0.5, 0.5)).patients
    data = data.assign(start=(data["center"] == "C1") * 0.5).query("years > start")
    result = fit(data, "Surv(start, years, died) ~ age", competing="transplanted")
    row = result.table(t=3).loc["C1"]
    assert pd.isna(row["flag"]) and row["note"] == "nobody at risk for part of the time"


@pytest.mark.filterwarnings("ignore:The effect of the term 'sick' changes")
def test_a_verdict_that_depends_on_later_follow_up_is_withheld():
    rng, center = np.random.default_rng(0), np.repeat(["A", "B"], 4000)
    sick = rng.random(8000) < np.where(center == "A", 0.8, 0.2)
    early = rng.random(8000) < np.where(sick, 0.3, 0.06)
    days = np.where(early, rng.uniform(0, 10, 8000), 14 + rng.exponential(100, 8000))
    data = pd.DataFrame({"center": center, "sick": sick, "days": days, "died": 1})
    with pytest.warns(sn.DataWarning, match="tau=14"):
        assert fit(data, "Surv(days, died) ~ sick").table(t=14)["flag"].isna().all()
    ended_early = fit(data, "Surv(days, died) ~ sick", tau=14).table("risk_ratio", t=14)
    assert (ended_early["flag"] == "as expected").all()


def test_what_has_no_risk_is_refused(waitlist):
    history, formula = waitlist.history, "Surv(start, stop, died) ~ age"
    whole = fit(waitlist.patients, competing="transplanted").table(t=2)
    split = fit(history, formula, id="id", competing="transplanted").table(t=2)
    pd.testing.assert_frame_equal(whole, split, rtol=1e-6)
    with pytest.raises(sn.DataError, match="covariates change"):
        fit(history, formula + " + ill", id="id")
    with pytest.raises(sn.DataError, match="goes on after the event"):
        fit(history.assign(died=1), formula, id="id")
    model = sn.censoring_model("Surv(start, stop, transplanted) ~ ill", history, id="id")
    with pytest.raises(sn.DataError, match="cannot be both"):
        fit(waitlist.patients, competing="transplanted", censoring=model)
    with pytest.raises(sn.DataError, match="20,000 times"):
        fit(waitlist.patients).curve("C1", times=np.linspace(1, 2, 20_000))


def test_an_exit_that_nobody_has_changes_nothing(waitlist):
    with pytest.warns(sn.DataWarning, match="Nobody has the competing exit"):
        result = fit(waitlist.patients.assign(none=0), competing="none")
    pd.testing.assert_frame_equal(result.table(t=2), fit(waitlist.patients).table(t=2))


def test_a_censoring_model_that_ignores_unequal_centers_draws_a_warning(waitlist):
    model = sn.censoring_model("Surv(start, stop, transplanted) ~ ill", waitlist.history, id="id")
    with pytest.warns(sn.DataWarning, match=r"strata\(center\)"):
        fit(waitlist.patients, censoring=model)
