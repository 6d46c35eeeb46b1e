import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from calls import registry
from pandas.testing import assert_frame_equal

import survnb as sn
from survnb.studies.additions.validation import AgeScore, true_measures, waitlist

FORMULA, OUTCOME = "Surv(t, died) ~ x + sex", "Surv(t, died)"
FITS = {
    "cox": lambda d: sn.cox(FORMULA + " + strata(center)", d, ties="efron"),
    "tobit": lambda d: sn.tobit(FORMULA, d, known_censoring="close", distribution="lognormal"),
    "rmst": lambda d: sn.rmst_regression(FORMULA, d, tau=3, link="log"),
    "log_time": lambda d: sn.rmst_regression(FORMULA, d, tau=3, target="log_time"),
    "survival": lambda d: sn.rmst_regression(FORMULA, d, tau=3, target="survival", link="logit"),
    "pooled": lambda d: sn.impute(FORMULA, d, tau=3, m=2, seed=0).regression("~ x"),
    "quality": lambda d: sn.quality_adjusted(OUTCOME, d, utility="utility", tau=3).regression(
        "~ x"
    ),
}


class Column:
    """A user's model, whose predicted risk is a column."""

    def predict_survival(self, new, times):
        return 1 - new["risk"]


@pytest.fixture(scope="module")
def data():
    return registry().eval("risk = x / 100")


@pytest.fixture(scope="module")
def fit(data):
    return sn.cox(FORMULA, data)


@pytest.fixture(scope="module")
def listed():
    listed = waitlist(20_000, 0)
    model = sn.censoring_model("Surv(start, stop, transplanted) ~ ill", listed.history, id="id")
    return listed, model


def test_equals_score_of_riskregression(reference, agree):
    table = reference("validation.csv")
    for r in reference("validation.json"):
        outcome, competing = f"Surv({r['time']}, status == 1)", ["status == 2"] * r["competing"]
        s = sn.validate(Column(), table, t=4.25, outcome=outcome, competing=competing).summary()
        agree("validate: Brier score, AUC", "R Score", s["estimate"][3:], r["estimate"], 1e-9)
        if r["time"] == "time":  # R's influences are for continuous times, and it divides by n - 1
            ratio = s["se"][["brier", "auc"]] * np.sqrt(400 / 399) / r["se"]
            agree("validate: standard errors", "R Score", ratio, [1, 1], 1e-4)


def literal(table, case, weights, times, t):
    """The measures from their definitions. `weights` is patients by `times`, which end at t."""
    stop, p = table["t"].to_numpy(), table["risk"].to_numpy()
    ended, q, left = (table["died"] + table["other"]).to_numpy() * (stop <= t) > 0, 0, 1
    for u, w in zip(times, (case[:, None] * weights).T, strict=True):
        drop = left * w * (ended & (stop == u)) / w[stop >= u].sum()
        q, left = q + drop, left - drop.sum()
    q = q + left * w * (~ended & (stop >= t)) / w[~ended & (stop >= t)].sum()
    y, expected = ended & (table["died"] == 1).to_numpy(), np.average(p, weights=case)
    o, brier, pairs = q @ y, q @ (y - p) ** 2, np.outer(q * y, q * ~y)
    auc = (pairs * (np.sign(p[:, None] - p) + 1) / 2).sum() / pairs.sum()
    return np.array([o, expected, o / expected, brier, 1 - brier / o / (1 - o), auc])


@pytest.mark.parametrize("cluster", [None, "center"])
def test_errors_are_case_weight_derivatives(data, cluster, agree):
    table = data[:70].assign(t=np.ceil(2 * data["t"]) / 2, risk=data["risk"].round(1))
    table["other"] = table["died"] * (table.index % 5 == 0)
    table = table.eval("died = died - other").eval("left = (died + other == 0) & (sex == 'male')")
    model, times = (
        sn.censoring_model("Surv(t, left) ~ age", table, died="died + other"),
        np.arange(1, 7) / 2,
    )
    options = {"outcome": OUTCOME, "censoring": model, "competing": "other", "cluster": cluster}
    found = sn.validate(Column(), table, t=3, **options).summary()
    weights, units = model.weights(times).to_numpy(), np.eye(70)
    units = units if cluster is None else pd.get_dummies(table[cluster]).to_numpy().T
    at = [[literal(table, 1 + h * u, weights, times, 3) for u in units] for h in (1e-5, -1e-5)]
    se = np.linalg.norm(np.subtract(*at) / 2e-5, axis=0)
    exact = literal(table, np.ones(70), weights, times, 3)
    agree("validate: weighted measures", "the literal formula", found["estimate"], exact, 1e-9)
    agree("validate: standard errors", "finite differences", found["se"], se, 1e-8)


@pytest.mark.slow
def test_weights_find_the_truth_when_the_sickest_leave(listed):
    (listed, model), truth = listed, true_measures(300_000)
    ways = {
        "unweighted": {},
        "weighted": {"censoring": model},
        "weighted mean": {"censoring": model, "target": "rmst"},
        "competing": {"competing": "transplanted"},
    }
    for name, options in ways.items():
        s = sn.validate(AgeScore(), listed.patients, t=2, outcome="Surv(years, died)", **options)
        z = (s.summary()["estimate"] - truth[name]) / s.summary()["se"]
        assert (z.abs().max() > 6) if name == "unweighted" else (z.abs().max() < 3.5), name


def test_calibration_is_each_groups_own_curve(data, fit, agree):
    model = sn.censoring_model("Surv(t, died == 0) ~ age", data)
    v = sn.validate(fit, data, t=3, censoring=model)
    table = v.calibration(4)
    grouped = data.assign(group=(v.predicted.rank() - 0.5) // 60)
    curves = sn.ipcw_survival(OUTCOME + " ~ group", grouped, censoring=model, times=[3])
    agree("validate: calibration", "ipcw_survival", table["observed"], 1 - curves["estimate"], 1e-9)
    assert np.allclose(table["expected"], v.predicted.groupby(grouped["group"]).mean())
    assert table["n"].sum() == 240 and np.isclose(v.weights.mean(), 1)


def test_groups_without_events_or_follow_up():
    t, died = [5] * 10 + [1] * 10 + [2] * 10, [0] * 10 + [1, 0] * 5 + [1] * 10
    table = pd.DataFrame({"t": t, "died": died, "risk": np.repeat([0.1, 0.5, 0.9], 10)})
    for censoring in (None, "~ 1"):
        v = sn.validate(Column(), table, t=5, outcome=OUTCOME, censoring=censoring)
        found, edge = v.calibration(10)[["observed", "lower", "upper"]], 0.025**0.1
        np.testing.assert_allclose(found, [[0, 0, 1 - edge], [np.nan] * 3, [1, edge, 1]])
        assert v.plot(groups=3).get_xlabel().startswith("Predicted risk")


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_every_fit_is_validated_and_cross_validated(name, data):
    fit = pickle.loads(pickle.dumps(FITS[name](data)))
    same, crossed = (sn.validate(fit, data, t=3, cv=cv) for cv in (None, 4))
    for v in (same, pickle.loads(pickle.dumps(crossed))):
        s = v.summary()
        assert np.isfinite(s).all(axis=None) and np.isfinite(v.calibration()).all(axis=None)
        assert s["estimate"]["auc"] > 0.55 and abs(s["estimate"].iloc[2] - 1) < 0.06
    assert "fitted patients" in repr(same) and "4 folds" in repr(crossed)
    assert not np.allclose(same.predicted, crossed.predicted)
    assert_frame_equal(crossed.summary(), sn.validate(fit, data, t=3, cv=4).summary())


def test_observed_means_are_those_of_the_curve(data):
    mean = sn.pseudo_values(OUTCOME, data, tau=3).mean()
    for name, worth in {"rmst": 1, "quality": 0.8}.items():
        observed = sn.validate(FITS[name](data), data).summary()["estimate"]["observed"]
        assert np.isclose(observed, worth * mean)


@pytest.mark.slow
def test_cross_validation_refits_without_each_fold(data, fit):
    v = sn.validate(fit, data, t=3, cv=4, cluster="center")
    for center, rows in data.groupby("center"):
        other = sn.cox(FORMULA, data[data["center"] != center])
        assert np.allclose(v.predicted[rows.index], 1 - other.predict_survival(rows, 3)[3])
    with joblib.parallel_config(backend="threading", n_jobs=2):
        threaded = sn.validate(fit, data, t=3, cv=5, seed=1).predicted
    assert threaded.equals(sn.validate(fit, data, t=3, cv=5, seed=1).predicted)
    assert not threaded.equals(sn.validate(fit, data, t=3, cv=5, seed=2).predicted)


@pytest.mark.slow
def test_start_stop_rows_keep_patients_whole(data, fit):
    early = data.assign(start=0, t=data["t"] / 2, died=0)
    rows = pd.concat([data.assign(start=data["t"] / 2), early]).rename_axis("id").reset_index()
    split = sn.cox("Surv(start, t, died) ~ x + sex", rows, id="id")
    for options in ({}, {"cv": 3}, {"censoring": "~ age"}):
        ours, whole = (sn.validate(*both, t=3, **options) for both in [(split, rows), (fit, data)])
        assert_frame_equal(ours.summary(), whole.summary(), rtol=1e-7)
    with pytest.warns(sn.DataWarning, match="delayed entry"):
        sn.validate(split, rows[:240], t=3)
    blank = rows.assign(x=rows["x"].where(rows.index > 0))  # which drops that patient whole
    with pytest.warns(sn.DataWarning, match="Dropped whole"):
        dropped = sn.validate(split, blank, t=3, missing="drop")
    assert_frame_equal(dropped.summary(), sn.validate(fit, data[1:], t=3).summary())


def test_order_units_and_dropped_rows(data, fit):
    base = sn.validate(fit, data[3:], t=3).summary()
    holes = data.assign(x=data["x"].where(data.index > 2)).sample(frac=1, random_state=0)
    v = sn.validate(fit, holes, t=3, missing="drop")
    assert_frame_equal(v.summary(), base)
    assert v.counts.dropped == 3 and v.predicted.index.equals(holes.dropna().index)
    scaled = data.eval("t = t / 7")
    assert_frame_equal(sn.validate(sn.cox(FORMULA, scaled), scaled[3:], t=3 / 7).summary(), base)


def test_the_checks_of_the_thesis_are_those_of_an_imputation(data):
    completed = sn.impute(FORMULA, data, tau=3, m=2, seed=0)
    ours = sn.validate(completed.regression(), data).predictive_checks()
    assert np.allclose(ours, completed.predictive_checks().loc["imputation"])


class Reordered:
    def predict_survival(self, new, times):
        return 1 - new["risk"].sort_values()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("cox", {"t": None}, "Pass t"),
        ("cox", {"t": 7}, "largest usable value is 6"),
        ("cox", {"t": 0.01}, "no events"),
        ("cox", {"cv": 1}, "at least 2"),
        ("cox", {"cv": 200}, "Each fold needs two deaths"),
        ("cox", {"cv": 5, "cluster": "center"}, "4 at most"),
        ("cox", {"cv": 2, "cluster": "center"}, "In one fold.*never saw the stratum"),
        ("cox", {"target": "log_time"}, "target must be one of"),
        ("rmst", {"t": 2}, "Pass t=3"),
        ("rmst", {"competing": "died == 0"}, "without competing exits"),
        (Column(), {}, "Name the outcome"),
        (Column(), {"outcome": OUTCOME, "cv": 3}, "does not keep"),
        (Reordered(), {"outcome": OUTCOME}, "in order"),
        ("text", {}, "A str predicts neither"),
    ],
)
def test_bad_requests(data, model, options, message):
    with pytest.raises(ValueError, match=message):
        sn.validate(FITS[model](data) if model in FITS else model, data, **{"t": 3} | options)


def test_bad_predictions_and_exits(data):
    for risk in (data["x"], np.nan):
        with pytest.raises(sn.DataError, match="missing or outside 0 to 1"):
            sn.validate(Column(), data.assign(risk=risk), t=3, outcome=OUTCOME)
    model = sn.censoring_model("Surv(t, died == 0) ~ age", data)
    with pytest.raises(sn.DataError, match="One exit cannot be both"):
        sn.validate(Column(), data, t=3, outcome=OUTCOME, censoring=model, competing="died == 0")


def test_warns_when_the_fit_answers_another_question(data, fit):
    with pytest.warns(sn.DataWarning, match="judged without them"):
        sn.validate(sn.cox(FORMULA, data, censoring="~ age"), data, t=3)
    with pytest.warns(sn.DataWarning, match="if there were no competing exits"):
        sn.validate(fit, data, t=3, competing="(died == 0) & (t < 2)")
    with pytest.warns(sn.DataWarning, match="case weights"):
        sn.validate(sn.cox(FORMULA, data, weights="risk"), data, t=3)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "link"), [("incidence", "logit"), ("time_lost", "log")])
def test_a_regression_with_competing_exits_is_judged_with_them(data, target, link):
    table = data.assign(other=data["died"] * (data.index % 4 == 0)).eval("died = died - other")
    options = {"tau": 3, "target": target, "competing": "other"}
    fit = sn.rmst_regression(FORMULA, table, link=link, **options)
    found = sn.validate(fit, table, cv=3).summary()["estimate"]
    assert np.isclose(found["observed"], sn.pseudo_values(OUTCOME, table, **options).mean())
    assert found["auc"] > 0.5 and abs(found["observed_over_expected"] - 1) < 0.05
