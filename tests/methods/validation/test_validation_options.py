"""Validation with case weights, with delayed entry, and of a model of centers."""

import numpy as np
import pandas as pd
import pytest
from calls import registry
from pandas.testing import assert_frame_equal

import survnb as sn
from survnb.fitting.origin import origin_of
from survnb.methods.validation.folds import deal_folds

LATE = "Surv(entry, t, died)"


class Column:
    def predict_survival(self, new, times):
        return 1 - new["risk"]


def check(rows, outcome=LATE, t=3, **options):
    return sn.validate(Column(), rows, t=t, outcome=outcome, **options)


@pytest.fixture(scope="module")
def data():
    rows, rng = registry().eval("risk = x / 100"), np.random.default_rng(3)
    entry = (rows["t"] * rng.uniform(-1, 0.9, 240)).clip(0).round(2)
    return rows.assign(entry=entry, n=rng.integers(0, 4, 240), w=rng.uniform(0.2, 3, 240))


def test_the_observed_risk_is_that_of_r(reference, agree):
    r = reference("sampled_means.json")
    rows = reference("tobit.csv").assign(w=r["w"], entry=r["entry"], risk=0.4)
    found = check(rows, "Surv(entry, months, died)", 30, weights="w", id="id").summary()
    ours = found.loc["observed", ["estimate", "se"]]
    agree("validate", "R survfit with weights and delayed entry", ours, r["late"], 1e-9)


@pytest.mark.parametrize("outcome", ["Surv(t, died)", LATE])
def test_whole_weights_repeat_rows(data, outcome):
    weighted = check(data, outcome, weights="n")
    repeated = check(data.loc[data.index.repeat(data["n"])], outcome)
    assert_frame_equal(weighted.summary(), repeated.summary())
    assert_frame_equal(weighted.calibration(), repeated.calibration())
    assert weighted._notes == repeated._notes


@pytest.mark.slow
def test_errors_are_those_of_finite_differences(data):
    rows = data[:45].assign(entry=lambda d: d["entry"] / 2)
    found = check(rows, weights="w").summary()
    nudged = [
        check(rows.assign(w=rows["w"] * (1 + h)), weights="w").summary()["estimate"]
        for h in 1e-6 * np.eye(45)
    ]
    slopes = (np.array(nudged) - found["estimate"].to_numpy()) / 1e-6
    assert np.allclose(np.linalg.norm(slopes, axis=0), found["se"], rtol=1e-4)


def test_late_entry_recovers_the_whole_cohort():
    rng = np.random.default_rng(0)
    rate, entry = np.exp(rng.normal(-1.5, 0.8, 40_000)), rng.uniform(-1, 4, 40_000).clip(0)
    life, end = rng.exponential(1 / rate), entry + rng.exponential(5, 40_000)
    cohort = pd.DataFrame({"entry": entry, "t": life, "died": 1, "risk": 1 - np.exp(-3 * rate)})
    seen = cohort.assign(t=np.minimum(life, end), died=life <= end)[life > entry]
    whole, found = check(cohort, "Surv(t, died)"), check(seen)
    assert ((found.summary() - whole.summary())["estimate"].abs() < 3 * found.summary()["se"]).all()
    table = found.calibration(5)
    assert ((table["observed"] - table["expected"]).abs() < 3 * table["se"]).all()


def test_entry_that_hides_the_early_deaths_is_refused(data):
    with pytest.raises(sn.DataError, match="nobody is followed"):
        check(data.query("t > 1").assign(entry=0.95))
    rows = data.query("t > 1")
    with pytest.warns(sn.DataWarning, match="fewer than 10 patients"):
        check(rows.assign(entry=0.95 * (np.arange(len(rows)) > 4)))


def test_a_history_needs_no_gap_and_one_weight(data):
    first = data.assign(id=data.index, entry=0, t=data["t"] / 2, died=0)
    second = data.assign(id=data.index, entry=data["t"] / 2)
    with pytest.raises(sn.DataError, match="has a gap"):
        check(pd.concat([first, second.eval("entry = entry * 1.1")]), id="id")
    with pytest.raises(sn.DataError, match="differ in weight"):
        check(pd.concat([first, second.assign(w=1)]), id="id", weights="w")
    with pytest.raises(sn.DataError, match="Pass id="):
        check(pd.concat([first, second]))


def test_a_validation_can_be_repeated(data):
    again = origin_of(check(data)).repeat(data[:200])
    assert_frame_equal(again.summary(), check(data[:200]).summary())


@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_a_model_of_centers_is_cross_validated(data):
    rows = data.assign(center=data["center"].where(data.index > 7, data.index // 2).astype(str))

    def fit(part):
        return sn.center_mean_survival("Surv(t, died) ~ sex", part, center="center", age="age")

    crossed = sn.validate(fit(rows), rows, t=3, cv=3)
    within = pd.factorize(rows["center"])[0]
    fold = deal_folds(rows.eval("died == 1 and t <= 3").to_numpy(), 3, 0, within=within)
    expected = fit(rows[fold != 1]).predict_rmst(rows[fold == 1], 3)
    assert np.allclose(crossed.predicted[fold == 1], expected)
