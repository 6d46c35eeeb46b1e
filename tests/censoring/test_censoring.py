"""Histories, the censoring model, its weights, and the weighted Cox fit."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.censoring.weights import censoring_columns, resolve
from survnb.datasets.synthetic.lung import LUNG_CENSORING
from survnb.fitting.concordance import concordance
from survnb.formula.formula import parse

CENSORING = "Surv(start, stop, transplanted) ~ score + age"
OUTCOME = "Surv(days, died)"
build = partial(
    sn.build_history, id="id", time="days", measured="day", events=["died", "transplanted"]
)
model = partial(sn.censoring_model, CENSORING, id="id", strata="dx", eligible="active", died="died")


@pytest.fixture
def patients(reference):
    return reference("censoring_patients.csv")


@pytest.fixture
def visits(reference):
    return reference("censoring_visits.csv")


@pytest.fixture
def history(patients, visits):
    return build(patients, visits)


@pytest.fixture
def r(reference):
    return reference("censoring.json")


def weights_of(censoring, data, **options):
    return resolve(
        censoring, parse(OUTCOME, data, columns=censoring_columns(censoring, data)), **options
    )


def test_history_equals_tmerge(patients, visits, r, agree):
    before = patients.copy(), visits.copy()
    ours = build(patients, visits.sample(frac=1, random_state=0))
    columns = ["id", "start", "stop", "died", "transplanted", "score", "active"]
    agree(
        "build_history: rows and values",
        "R tmerge",
        ours[columns],
        pd.DataFrame(r["history"]),
        1e-12,
    )
    assert patients.equals(before[0]) and visits.equals(before[1])


def test_history_from_dates_durations_and_text_ids(patients, visits, history):
    entry = pd.Timestamp("2010-01-01") + pd.to_timedelta(patients["id"], "D")
    days = partial(pd.to_timedelta, unit="D")
    dated = build(
        patients.assign(
            entry=entry, days=entry + days(patients["days"]), id="p" + patients["id"].astype(str)
        ),
        visits.assign(
            day=pd.Timestamp("2010-01-01") + days(visits["id"] + visits["day"]),
            id="p" + visits["id"].astype(str),
        ),
        entry="entry",
    )
    durations = build(
        patients.assign(days=days(patients["days"])), visits.assign(day=days(visits["day"]))
    )
    for other in (dated, durations):
        pd.testing.assert_frame_equal(
            other[["start", "stop", "score"]], history[["start", "stop", "score"]]
        )


def test_history_before_the_first_measurement():
    patients = pd.DataFrame(
        {"id": [7, 8], "days": [0.3, 5], "died": [True, False], "x": [1.0, None]}
    )
    visits = pd.DataFrame(
        {"id": [7, 8], "day": [0.1 + 0.2, 2], "x": 9.0, "y": pd.Categorical(["u", "u"])}
    )
    rows = build(patients, visits, events="died", initial={"x": 4, "y": "none"})
    assert rows[["x", "y", "died"]].to_numpy().tolist() == [
        [1, "none", True],
        [4, "none", False],
        [9, "u", False],
    ]
    assert build(patients, visits, events="died")["y"].isna().tolist() == [True, True, False]
    assert len(build(patients, visits[:0], events="died")) == 2
    twice = pd.concat([visits, visits.assign(x=3.0)])
    assert build(patients, twice, events="died", duplicates="last")["x"].iloc[-1] == 3


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda p, v: (p.iloc[1:], v), "measurements of 1, whom"),
        (lambda p, v: (pd.concat([p, p[:1]]), v), "'id' is repeated"),
        (lambda p, v: (p.assign(days=-1), v), "before entry"),
        (lambda p, v: (p.assign(days=np.inf), v), "infinite"),
        (lambda p, v: (p.assign(died="yes"), v), "must hold numbers"),
        (lambda p, v: (p.assign(start=0), v), "'start'"),
        (lambda p, v: (p, v.assign(day=0)), "different values of 'score'"),
        (lambda p, v: (p, v.assign(day=np.nan)), "Missing values"),
        (lambda p, v: (p, v.assign(day=v["day"].astype(str))), "holds text"),
        (lambda p, v: (p, v.assign(day=pd.Timestamp(0))), "entry="),
        (lambda p, v: (p, v.assign(died=0)), "outcome column"),
        (lambda p, v: (p, [v, v]), "two tables"),
        (lambda p, v: (p[:0], v), "no rows"),
    ],
)
def test_history_refuses(change, message, patients, visits):
    with pytest.raises(sn.DataError, match=message):
        build(*change(patients, visits))


def test_model_and_weights_equal_r(history, r, agree):
    cm = pickle.loads(pickle.dumps(model(history.sample(frac=1, random_state=0), ties="breslow")))
    agree(
        "censoring_model: coefficients, errors",
        "R coxph",
        [cm.params, cm.bse],
        list(r["censoring"].values()),
        1e-6,
    )
    ours = (
        cm.weights([20, 1, 7])
        .stack()
        .loc[list(zip(r["weights"]["id"], r["weights"]["tstop"], strict=True))]
    )
    agree("censoring_model: weights", "R basehaz, summed by day", ours, r["weights"]["W"], 1e-6)


def test_every_way_of_asking_gives_the_same_weight(history, patients):
    causes = [
        model(history, cap=3, ties="breslow"),
        sn.censoring_model(
            "Surv(days, 1 - died - transplanted) ~ age", patients, cap=1.5, ties="breslow"
        ),
    ]
    w, times = weights_of(causes, patients), np.arange(0, 36.0)
    grid = w.grid(times)
    np.testing.assert_allclose(grid, causes[0].weights(times).to_numpy() * causes[1].weights(times))
    rows, columns = np.indices(grid.shape).reshape(2, -1)
    np.testing.assert_allclose(w.at(times[columns], rows), grid.ravel())
    last, seen = np.minimum(patients["days"].to_numpy(), 36), np.zeros_like(grid)
    for at, block in w.blocks(times, last):
        seen[at, : block.shape[1]] = block
    np.testing.assert_allclose(seen, grid * (times < last[:, None]))


def test_a_status_in_the_formula_acts_as_eligible_does(history):
    with pytest.warns(sn.DataWarning, match="weights are still right"):
        term = sn.censoring_model(
            f"{CENSORING} + active", history, id="id", strata="dx", died="died"
        )
    history.loc[history["active"] == 0, "score"] = np.nan
    np.testing.assert_allclose(
        term.weights([5, 20]), model(history, eligible="active == 1").weights([5, 20]), rtol=1e-5
    )


def test_strata_that_change_with_time(history):
    history["high"] = history["score"] > 0
    cm = sn.censoring_model(
        "Surv(start, stop, transplanted) ~ 1", history, id="id", strata="high", ties="breslow"
    )
    hazard = pd.Series(0.0, index=history["id"].unique())
    for day in range(1, 15):
        rows = history[(history["start"] < day) & (day <= history["stop"])]
        events = rows["transplanted"] * (rows["stop"] == day)
        hazard[rows["id"].to_numpy()] += events.groupby(rows["high"]).transform("mean").to_numpy()
    staying = history["id"][history["stop"] >= 15].unique()
    np.testing.assert_allclose(cm.weights(15).loc[staying, 15], np.exp(hazard[staying]))


def test_caps(history, patients):
    free = weights_of(model(history), patients).own()
    for cap, value in ((2, 2), (0.9, np.quantile(free, 0.9))):
        cm = model(history, cap=cap)
        assert cm.cap == pytest.approx(value)
        np.testing.assert_allclose(weights_of(cm, patients).own(), np.minimum(free, value))
    for cap in (0, -1, "20", np.nan, True):
        with pytest.raises(ValueError, match="cap is a weight"):
            model(history, cap=cap)


def test_a_refit_equals_a_fit_to_the_resample(history, patients):
    drawn = np.random.default_rng(0).integers(160, size=130)
    refit = (
        weights_of(model(history, cap=0.9), patients)
        .refit(np.bincount(drawn, minlength=160))
        .take(drawn)
    )
    copies = pd.concat([history[history["id"] == i + 1].assign(id=k) for k, i in enumerate(drawn)])
    fresh = weights_of(model(copies, cap=0.9), patients.iloc[drawn].assign(id=range(130)))
    np.testing.assert_allclose(refit.own(), fresh.own(), rtol=1e-6)


def test_history_columns_are_read_at_a_time(history, patients):
    w = weights_of(model(history.sample(frac=1, random_state=1)), patients)
    assert w.history("score", history["stop"].to_numpy(), history["id"].to_numpy() - 1).equals(
        history["score"]
    )
    with pytest.raises(sn.DataError, match="'height'"):
        w.history("height", w.stop)


def test_terms_mean_a_model_of_all_censoring(patients):
    cm = sn.censoring_model("Surv(days, 1 - died) ~ age + dx", patients)
    np.testing.assert_allclose(
        weights_of("~ age + dx", patients).own(), weights_of(cm, patients).own()
    )


def test_the_close_of_the_study_does_not_dilute_the_model(patients):
    closed = patients.assign(
        days=patients["days"].clip(upper=10), died=patients["died"] * (patients["days"] <= 10)
    )
    cm = sn.censoring_model("Surv(days, 1 - died) ~ age", closed, ties="breslow")
    assert cm.params.equals(sn.cox("Surv(days, (died == 0) & (days < 10)) ~ age", closed).params)
    assert "close of follow-up" in repr(cm)


def test_matching_by_id_and_by_index(history, patients):
    by_id, by_index = (
        model(history),
        sn.censoring_model("Surv(days, transplanted) ~ age", patients, died="died"),
    )
    some = patients.sample(100, random_state=0)
    for cm, table in ((by_id, some), (by_id, some.set_index(["center", "id"])), (by_index, some)):
        np.testing.assert_allclose(
            weights_of(cm, table).own(), weights_of(cm, patients).own()[some.index]
        )
    with pytest.raises(sn.DataError, match="ends before their follow-up"):
        weights_of(by_index, some.reset_index(drop=True))
    same_label = patients.set_axis(["x"] * 160)
    repeated = sn.censoring_model("Surv(days, transplanted) ~ age", same_label, died="died")
    np.testing.assert_allclose(
        weights_of(repeated, same_label).own(), weights_of(by_index, patients).own()
    )
    with pytest.raises(sn.DataError, match="index label is repeated"):
        weights_of(repeated, same_label[:50])
    with pytest.raises(sn.DataError, match="one row for each patient"):
        weights_of(by_id, history)
    with pytest.raises(sn.DataError, match="no history for 5 "):
        weights_of(model(history[history["id"] != 5]), patients)


def test_units_and_shifts_change_no_weight(history):
    moved = history.assign(
        start=history["start"] * 0.1, stop=history["stop"] / 10, age=history["age"] + 1e9
    )
    np.testing.assert_allclose(
        model(moved).weights([0.3, 0.1 * 7]), model(history).weights([3, 7]), rtol=1e-6
    )


def test_a_broken_history_is_refused(history):
    middle = history.index[(history["start"] > 0) & (history["stop"] < history["days"])][0]
    patient = history["id"][middle]
    cases = {
        f"history of {patient} has a gap": history.drop(middle),
        "not start at time 0": history.assign(start=history["start"] + 1, stop=history["stop"] + 1),
        "overlap": pd.concat([history, history[:1]]),
        "goes on after censoring": history.assign(
            transplanted=history.groupby("id")["transplanted"].transform("max"), active=1
        ),
        "censored while not eligible": history.assign(active=0),
        "must be true or false": history.assign(active="yes"),
        "must be 0/1": history.assign(transplanted=history["transplanted"] + 1),
        "In the censoring model: The term 'age' is constant": history.assign(age=3),
        "'score': 1": history.assign(score=history["score"].drop(middle), active=1),
        "no rows": history[:0],
    }
    for message, table in cases.items():
        with pytest.raises(sn.DataError, match=message):
            model(table)
    with pytest.raises(sn.DataError, match="need id="):
        model(history, id=None)
    with pytest.warns(sn.DataWarning, match="Dropped whole"):
        dropped = model(cases["'score': 1"], missing="drop")
    assert (dropped.counts.patients, dropped.counts.dropped) == (
        159,
        (history["id"] == patient).sum(),
    )


def test_wrong_kinds_of_censoring_are_refused(history, patients):
    cm = model(history)
    for wrong in ([], [cm, cm], "age", CENSORING, sn.cox(CENSORING, history), 3):
        with pytest.raises(ValueError, match="censoring"):
            weights_of(wrong, patients)
    with pytest.warns(sn.DataWarning, match="and not death"):
        weights_of(sn.censoring_model("Surv(days, died) ~ 1", patients), patients)


def test_no_censoring_gives_weights_of_one(history, patients):
    with pytest.warns(sn.DataWarning, match="Nobody is censored"):
        cm = model(history.assign(transplanted=0))
    assert (cm.weights([1, 20]) == 1).all(axis=None) and "censoring" in repr(cm)
    assert (weights_of("~ age", patients.assign(died=1)).own() == 1).all()


def test_follow_up_of_no_length_needs_no_history(patients, visits):
    patients.loc[0, ["days", "died", "transplanted"]] = 0, 1, 0
    with pytest.warns(sn.DataWarning, match="follow-up of 1 has no length"):
        cm = model(build(patients, visits))
    assert sn.ipcw_survival(OUTCOME, patients, censoring=cm)["estimate"][0] == pytest.approx(
        159 / 160
    )


def test_extreme_weights_are_never_silent():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    data = pd.DataFrame(
        {"x": x, "days": rng.exponential(np.exp(-2 * x)), "died": rng.random(2000) < 0.1}
    )
    data.loc[0] = 1.0, 3.0, True
    with pytest.warns(sn.DataWarning, match="A cap would .* bias"):
        cm = sn.censoring_model("Surv(days, ~died) ~ x", data)
    with pytest.raises((sn.DataWarning, sn.DataError), match="smaller tau"):
        sn.pseudo_values(OUTCOME, data, tau=3, censoring=cm)
    assert np.isfinite(sn.pseudo_values(OUTCOME, data, tau=0.005, censoring=cm)).all()


def test_a_group_that_is_always_censored_is_noticed():
    data = pd.DataFrame(
        {"g": np.repeat([0, 1], 100), "days": np.r_[np.arange(1, 101), np.ones(100)]}
    )
    data["died"] = 1 - data["g"]
    cm = sn.censoring_model("Surv(days, g) ~ 1", data, strata="g")
    assert cm.diagnostics(50)["represented"].item() == pytest.approx(0.5)
    with pytest.warns(sn.DataWarning, match="only 50% of the cohort"):
        sn.pseudo_values(OUTCOME, data, tau=50, censoring=cm)
    with pytest.warns(sn.DataWarning, match="only 50% of the cohort"):
        assert "50% of the cohort represented" in repr(sn.cox(OUTCOME, data, censoring=cm))


def test_diagnostics_and_plots(history, patients):
    cm = model(history, cap=3)
    w = cm.weights(20)[20][patients.set_index("id")["days"] >= 20]
    row = cm.diagnostics([20]).iloc[0]
    assert row[["at_risk", "effective_size", "largest", "capped"]].tolist() == pytest.approx(
        [len(w), w.sum() ** 2 / (w**2).sum(), 3, (w > 3 - 1e-9).sum()]
    )
    assert (
        "Weight" in cm.plot().get_ylabel()
        and "Hazard ratio" in cm.plot(coefficients=True).get_xlabel()
    )
    with pytest.raises(sn.DataError, match="largest usable value"):
        cm.weights(1000)


def test_the_model_keeps_its_own_copy(history, patients):
    before, cm = history.copy(), model(history)
    assert history.equals(before)
    history.loc[:, "score"] = 0.0
    assert weights_of(cm, patients).history("score", np.ones(160)).any()


def test_weighted_cox_equals_r(history, patients, r, agree):
    cm, new = model(history, ties="breslow"), pd.DataFrame({"age": [45, 70], "dx": ["a", "b"]})
    check = partial(
        agree, "cox: with censoring weights", "R coxph and survfit, on a row a day", tolerance=1e-6
    )
    for fit in (
        sn.cox(f"{OUTCOME} ~ age + dx", patients, censoring=cm),
        sn.cox("Surv(start, stop, died) ~ age + dx", history, censoring=cm),
    ):
        check([fit.params, fit.bse], [r["cox"]["coef"], r["cox"]["se"]])
        check(fit.predict_survival(new, [3, 10, 20]), r["cox"]["survival"])
        check(fit.predict_rmst(new, 20), r["cox"]["rmst"])
    full = sn.cox(
        "Surv(start, stop, died) ~ age + score",
        history,
        censoring=cm,
        strata="dx",
        weights="w",
        cluster="center",
        ties="efron",
    )
    check([full.params, full.bse], list(r["cox_full"].values()))


def test_weighted_cox_with_terms(history, patients):
    rows = partial(sn.cox, "Surv(start, stop, died) ~ dx", history, censoring="~ age")
    whole = sn.cox(f"{OUTCOME} ~ dx", patients, censoring="~ age")
    pd.testing.assert_frame_equal(rows(id="id").summary(), whole.summary())
    with pytest.raises(sn.DataError, match="needs id="):
        rows()
    patients["copies"] = 1 + patients["id"] % 3
    counted = sn.cox(f"{OUTCOME} ~ dx", patients, censoring="~ age", weights="copies")
    repeated = sn.cox(
        f"{OUTCOME} ~ dx",
        patients.loc[patients.index.repeat(patients["copies"])],
        censoring="~ age",
    )
    np.testing.assert_allclose(counted.params, repeated.params, rtol=1e-6)


@pytest.mark.slow
def test_memory_is_bounded_with_continuous_times():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.random(3000), "days": rng.random(3000), "died": rng.random(3000) < 0.8}
    )
    tracemalloc.start()
    sn.cox(f"{OUTCOME} ~ x", data, censoring="~ x")
    sn.rmst_regression(f"{OUTCOME} ~ x", data, tau=0.9, censoring="~ x")
    sn.ipcw_survival(OUTCOME, data, censoring="~ x")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 2400 * 8 / 5  # a fifth of the table of patients by death times


def test_concordance_equals_r_and_lifelines(patients, r, agree):
    concordance_index = pytest.importorskip("lifelines.utils").concordance_index
    time, died = patients["days"].to_numpy(float), patients["died"].to_numpy(bool)
    agree(
        "concordance",
        "R concordance",
        concordance(time, died, -patients["age"].to_numpy(float)),
        r["concordance"],
        1e-9,
    )
    for predicted in (np.random.default_rng(0).random(160), np.zeros(160), time):
        agree(
            "concordance",
            "lifelines",
            concordance(time, died, predicted),
            concordance_index(time, predicted, died),
            1e-12,
        )
    with pytest.raises(sn.DataError, match="no concordance"):
        concordance(time, ~np.ones(160, bool), time)


def test_the_synthetic_lung_registry():
    candidates, history, recipients = sn.datasets.synthetic_lung()
    assert candidates["dx"].value_counts(sort=False).tolist() == [1317, 116, 428, 1840]
    assert len(recipients) == 4784 and abs(recipients["died"].mean() - 0.17) < 0.02
    assert abs(candidates["transplanted"].mean() - 0.73) < 0.02
    seen = candidates[candidates["transplanted"] == 0]
    assert seen["days"].equals(seen["true_days"]) and seen["died"].equals(seen["true_died"])
    assert history.equals(sn.datasets.synthetic_lung().history)
    cm = sn.censoring_model(LUNG_CENSORING, history, id="id", eligible="active", cap=20)
    printed = np.log([0.72, 0.81, 0.91, 0.80, 0.73, 0.54, 1.06, 0.92, 1.07, 1.12, 0.98, 0.95, 0.97])
    assert (np.abs(cm.params - printed) < 3 * cm.bse).all()


def test_a_close_that_some_outlast_is_noticed(patients):
    closed = patients.assign(
        days=patients["days"].clip(upper=10), died=patients["died"] * (patients["days"] < 10)
    )
    closed.loc[closed["days"].idxmax(), "days"] = 11
    with pytest.warns(sn.DataWarning, match="At time 10.*close of the study"):
        sn.censoring_model("Surv(days, 1 - died) ~ age", closed)
    sn.censoring_model("Surv(days, (died == 0) & (days < 10)) ~ age", closed)


@pytest.mark.parametrize(
    "call",
    [sn.cox, partial(sn.rmst_regression, tau=20), partial(sn.rmst_regression, tau=20, link="log")],
)
def test_a_sandwich_of_few_patients_or_clusters_warns(call, patients):
    patients["rare"] = patients.index == patients.query("died == 1 and 5 < days < 15").index[0]
    with pytest.warns(sn.DataWarning, match="errors of 'rare' rest, .* 5 patients"):
        fit = call(f"{OUTCOME} ~ age + rare", patients, robust=True)
    plain = call(f"{OUTCOME} ~ age + rare", patients, robust=False)
    assert fit.bse["rare"] < plain.bse["rare"] / 4
    assert "far too small" in repr(fit) and "far too small" not in repr(plain)
    with pytest.warns(sn.DataWarning, match="fewer than 5 clusters"):
        call(f"{OUTCOME} ~ age", patients.assign(half=patients["id"] % 2), cluster="half")


@pytest.mark.parametrize("eligible", [None, "active"])
def test_dropping_the_censored_is_reported(eligible):
    i = np.arange(300)
    table = pd.DataFrame(
        {"days": 1 + i, "left": i % 2, "age": 30 + i * 11 % 40, "active": i % 6 > 0}
    )
    table["age"] = table["age"].mask(i % 6 == 1)
    if eligible:  # a blank in a row that is not eligible drops nobody
        table["age"] = table["age"].where(table["active"])
    fit = partial(sn.censoring_model, "Surv(days, left) ~ age", eligible=eligible, cap=20)
    with pytest.raises(sn.DataError, match="impute blank covariates"):
        fit(table)
    with pytest.warns(sn.DataWarning, match="33.3% of the patients with the event and 0.0%"):
        found = fit(table, missing="drop")
    assert (found.counts.patients, found.counts.dropped) == (250, 50)
    assert found.params.equals(fit(table[i % 6 != 1]).params)
