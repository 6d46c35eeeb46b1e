"""Covariate balance under censoring weights, and the censoring model's Cox checks."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import survnb as sn

EXIT = "Surv(start, stop, transplanted)"


@pytest.fixture
def history(reference):
    patients, visits = reference("censoring_patients.csv"), reference("censoring_visits.csv")
    events = ["died", "transplanted"]
    return sn.build_history(patients, visits, id="id", time="days", measured="day", events=events)


def model(history, **options):
    formula = f"{EXIT} ~ score + age + strata(dx)"
    return sn.censoring_model(formula, history, id="id", eligible="active", **options)


@pytest.mark.parametrize("cap", [None, 1.5])
def test_balance_equals_the_sums_as_written(history, cap, agree):
    """With tied times, strata, ineligible rows and a score that changes."""
    cm, ends = model(history, cap=cap), history.groupby("id")["stop"].transform("max")
    parts = []
    for u in np.unique(history.query("transplanted == 1 and stop <= 20")["stop"]):
        rows = history.query("start < @u <= stop")
        before, after = cm.weights([u, u + 0.01]).loc[rows["id"]].to_numpy().T
        leaves, stays = (rows["transplanted"] == 1) & (rows["stop"] == u), ends[rows.index] > u
        weights = {"a": before * leaves, "b": (after - before) * stays, "c": 1.0 * leaves}
        parts.append(rows.assign(late=u > 8, d=stays * leaves.mean(), **weights))
    rows = pd.concat(parts)
    spread = np.sqrt(np.mean([np.cov(rows["score"], aweights=rows[w], ddof=0) for w in "cd"]))
    literal = []
    for _, p in rows.groupby("late"):
        a, b, c, d = (np.average(p["score"], weights=p[w]) for w in "abcd")
        moves = p["a"] * (p["score"] - a) / p["a"].sum() - p["b"] * (p["score"] - b) / p["b"].sum()
        se = np.linalg.norm(moves.groupby(p["id"].to_numpy()).sum())
        literal.append([p["c"].sum(), a, b, (c - d) / spread, (a - b) / spread, se / spread])
    ours = cm.balance("score", [20, 8])
    agree("censoring model: balance", "the sums as written", ours.to_numpy(), literal, 1e-9)
    shuffled = history.sample(frac=1, random_state=0).assign(score=lambda h: 3 * h["score"] + 7)
    other = model(shuffled, cap=cap).balance("score", [8, 20])
    np.testing.assert_allclose(other.iloc[:, 3:], ours.iloc[:, 3:], 1e-6)


def test_a_right_model_balances_and_wrong_ones_do_not():
    history = sn.datasets.synthetic_centers(10_000, 5, transplant=(0.02, 0.15)).history
    fit = partial(sn.censoring_model, data=history, id="id")
    check = {"covariates": ["ill", "center"], "times": [1, 2, 3]}
    right = fit(f"{EXIT} ~ ill + strata(center)").balance(**check)
    assert (right["weighted"].abs() < 3 * right["se"]).all() and right["se"].max() < 0.1
    assert right.loc["ill", "unweighted"].min() > 0.5
    assert fit(f"{EXIT} ~ strata(center)").balance(**check).loc["ill", "weighted"].min() > 0.5
    assert fit(f"{EXIT} ~ ill").balance(**check).drop("ill", level=0)["weighted"].abs().max() > 0.5


def test_balance_of_categories_gaps_and_empty_periods(history):
    history["gaps"] = history["score"].where(history["id"] % 2 == 0).astype("Float64")
    cm = model(history.assign(same=1, note=history["id"].astype(str)))
    assert list(cm.balance().index.unique("covariate")) == ["score", "age"]
    assert cm.balance("age")["censored"].sum() == history["transplanted"].sum()
    table = cm.balance(["dx", "gaps", "same", "age > 50"], [0, 20])
    assert table.xs(0, level="until")["weighted"].isna().all()
    table = table.xs(20, level="until")
    assert table.filter(like="dx[", axis=0)["mean_stand_ins"].sum() == pytest.approx(1)
    assert 0 < table.loc["gaps", "censored"] < table.loc["same", "censored"]
    assert list(table.index[table["weighted"].isna()]) == ["same"]
    ax = cm.plot_balance(["age", "same"], labels={"age": "Age"})
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Age", "same"]
    for call, message in [
        (partial(cm.balance, "note"), "too many"),
        (partial(cm.balance, "scor"), "scor"),
        (partial(cm.balance, times=1e6), "beyond the follow-up"),
        (sn.censoring_model(f"{EXIT} ~ 1", history, id="id").balance, "Name some"),
    ]:
        with pytest.raises(sn.DataError, match=message):
            call()


def test_the_censoring_model_has_the_checks_of_the_same_cox_fit(history):
    history = history.sample(frac=1, random_state=0)
    cm = pickle.loads(pickle.dumps(model(history, ties="breslow")))
    active = history.query("active == 1")
    cox = sn.cox(f"{EXIT} ~ score + age + strata(dx)", active)
    np.testing.assert_allclose(cm.residuals()[active.index], cox.residuals(), atol=1e-6)
    np.testing.assert_allclose(cm.ph_test(), cox.ph_test(), 1e-5)
    np.testing.assert_allclose(cm.term_tests(), cox.term_tests(), 1e-6)
    assert cm.concordance() == pytest.approx(cox.concordance())
    assert cm.plot_ph("score").lines and cm.plot_form("score").lines
