"""Center ratios under censoring weights, and with repeated events ended by death."""

import pickle

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.censoring.weights import resolve
from survnb.formula.formula import parse
from survnb.methods.centers import weighted

MEASURES = ["smr", "smr_stratified", "srr", "cumulative_hazard_ratio"]
FORMULA, ROWS = "Surv(years, died) ~ age", "Surv(start, stop, died) ~ age"
pytestmark = pytest.mark.filterwarnings("ignore:(Centers with|The chance of|No flag)")


def wait_list(n, centers, terms="ill + strata(center)", **options):
    w = sn.datasets.synthetic_centers(n, centers, **options)
    return w, sn.censoring_model(f"Surv(start, stop, transplanted) ~ {terms}", w.history, id="id")


def ratios(data, formula=FORMULA, **options):
    return sn.center_ratios(formula, data, center="center", **options)


def literal(data, model, measure, t, after):
    """The measure as a function of the case weights, from arrays of patients by death times."""
    stop, died, x = (data[name].to_numpy(float) for name in ("years", "died", "age"))
    center, times = pd.factorize(data["center"], sort=True)[0], np.unique(stop[died == 1])
    times, x, member = times[times > after], x - 50, np.eye(3)[center]
    weights = resolve(model, parse(FORMULA, data, id="id"), horizon=times[-1])
    plain, stable = weights.grid(times), weights.stabilized(center).grid(times)
    at_risk, dies = stop[:, None] >= times, (stop[:, None] == times) * died[:, None]
    groups, fitted = (np.ones((len(x), 1)), plain) if measure == "smr" else (member, stable)

    def beta(w):
        b, events = 0.0, w[:, None] * fitted * dies
        for _ in range(8):
            r = (w * np.exp(b * x))[:, None] * fitted * at_risk
            s0, s1, s2 = (groups.T @ (r * x[:, None] ** p) for p in range(3))
            d, s0 = groups.T @ events, np.maximum(s0, 1e-100)
            score = x @ events.sum(axis=1) - (d * s1 / s0).sum()
            b += score / (d * (s2 / s0 - (s1 / s0) ** 2)).sum()
        return b

    def estimate(w):
        risk, deaths = (
            (w * np.exp(beta(w) * x))[:, None] * at_risk,
            w[:, None] * dies * (times <= t),
        )
        d, s = (deaths * plain).sum(axis=0), (risk * plain).sum(axis=0)
        own_d, own_s = member.T @ (deaths * stable), member.T @ (risk * stable)
        if measure.startswith("smr"):
            return own_d.sum(axis=1) / (own_s @ (d / s))
        hazard, sizes = own_d / np.maximum(own_s, 1e-100), (w * (stop > after)) @ member
        if measure == "srr":
            return hazard @ s / d.sum()
        return hazard.sum(axis=1) / (hazard.sum(axis=1) @ sizes / sizes.sum())

    return estimate


@pytest.mark.slow
@pytest.mark.parametrize(("terms", "after"), [("ill + strata(center)", None), ("ill", 0.4)])
@pytest.mark.parametrize("measure", MEASURES)
def test_weighted_estimates_and_errors(measure, terms, after, agree):
    w, model = wait_list(75, 3, terms, transplant=(0.05, 0.2), illness=4, seed=1)
    result = ratios(w.patients, censoring=model, after=after)
    table, estimate = result.table(measure, 2), literal(w.patients, model, measure, 2, after or 0)
    name = "center_ratios with censoring weights"
    agree(name, "the literal formula", table["estimate"], estimate(np.ones(75)), 1e-8)
    influence = np.array([estimate(1 + h) - estimate(1 - h) for h in 1e-4 * np.eye(75)]) / 2e-4
    agree(f"{name}: errors", "finite differences", table["se"], np.hypot.reduce(influence), 1e-6)
    columns, center = ["estimate", "se"], table.index[0]
    curve = result.curve(center, measure, times=[1, 2])
    assert np.allclose(curve.loc[2, columns], table.loc[center, columns].astype(float))


def test_binning_the_death_times_changes_the_errors_little(monkeypatch):
    w, model = wait_list(900, 3, center_sd=0.4)

    def errors(binned):
        monkeypatch.setattr(weighted, "_BINNED", binned)
        result = ratios(w.patients, censoring=model)
        return [result._estimates(m, t).table["se"] for m in MEASURES for t in (0.5, 3)]

    np.testing.assert_allclose(errors(0), errors(900**2), rtol=0.01)


@pytest.mark.slow
def test_weights_remove_the_false_flags():
    w, model = wait_list(24_000, 60)
    plain, fair = (ratios(w.patients, censoring=c) for c in (None, model))
    for measure in ("srr", "smr"):
        assert plain.table(measure, 3)["estimate"].iloc[-6:].mean() < 0.87
        table = fair.table(measure, 3)
        assert abs(table["estimate"].iloc[-6:].mean() - 1) < 0.12  # 2.5 standard errors
        assert table["flag"].isin(["better", "worse"]).sum() <= 7


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_rows_order_and_pickles_change_nothing(measure):
    w, model = wait_list(200, 3)
    one = ratios(w.patients, censoring=model, tau=2).table(measure, 2)
    rows = ratios(w.history.sample(frac=1, random_state=0), ROWS, censoring=model, tau=2)
    pd.testing.assert_frame_equal(one, pickle.loads(pickle.dumps(rows)).table(measure, 2))


@pytest.mark.slow
def test_a_weighted_result_is_complete_and_refuses_count_tests(tmp_path):
    w, model = wait_list(1200, 4, loss=0.1)
    result = ratios(w.patients, censoring=model, competing="lost")
    table = result.table("smr")
    assert np.allclose(table["weighted"] / table["expected"], table["estimate"])
    assert table["observed"].sum() == w.patients["died"].sum() and "Wald" in table.attrs["rule"]
    assert "Censoring weights" in result.report(tmp_path / "r.html", "smr").read_text("utf-8")
    assert result.model.ph_test()["p"].between(0, 1).all()
    assert len(result.constancy_test(draws=50)) == 4
    for options in [{"test": "midp"}, {"test": "gamma"}, {"rule": "optn-2022"}]:
        with pytest.raises(sn.DataError, match="plain count"):
            result.table("smr", **options)
    with pytest.raises(sn.DataError, match="cannot be both"):
        ratios(w.patients, censoring=model, competing="transplanted")


def test_a_censoring_model_that_ignores_unequal_centers_is_warned_of():
    w, model = wait_list(2000, 10, "ill")
    with pytest.warns(sn.DataWarning, match=r"strata\(center\)"):
        ratios(w.patients, censoring=model)


@pytest.fixture(scope="module")
def infections():
    return sn.datasets.rhdnase()


def repeated(data, **options):
    formula = "Surv(start, stop, infection) ~ fev + treated"
    return sn.center_ratios(formula, data, center="institution", id="id", **options)


def test_time_in_a_gap_adds_no_expected_events(infections, agree):
    result = repeated(infections, event_name="infection")
    fit = sn.cox(result.formula, infections, id="id")
    times = np.unique(infections.query("infection == 1")["stop"])[:, None]
    start, stop, event = (infections[name].to_numpy() for name in ("start", "stop", "infection"))
    risk = ((start < times) & (times <= stop)) * np.exp(fit.predict(infections).to_numpy())
    by_row = ((stop == times) @ event / risk.sum(axis=1)) @ risk
    expected = pd.Series(by_row).groupby(infections["institution"]).sum()
    ours = result.table("smr")["expected"]
    agree("center_ratios: repeated events", "the literal formula", ours, expected, 1e-9)
    assert "death" not in repr(result).lower() + repr(repeated(infections)).lower()


def test_rows_after_death_are_refused(infections):
    last = ~infections["id"].duplicated(keep="last")
    dying = repeated(infections.assign(died=last), competing="died")  # some on an infection's day
    tables = (r.table("smr").drop(columns="note") for r in (dying, repeated(infections)))
    pd.testing.assert_frame_equal(*tables)  # only exits that are not deaths earn a note
    with pytest.raises(sn.DataError, match="goes on after"):
        repeated(infections.assign(died=~last), competing="died")


def test_curves_allow_for_repeated_events(infections):
    result = repeated(infections)
    end, extra = infections.query("infection == 1")["stop"].max(), result._verdict("smr", None)
    table, ends = extra.table, infections.groupby("institution")["stop"].max()
    for center in table.index[(ends >= end) & (table["observed"] > 0)]:
        row = result.curve(center, "smr", times=end).iloc[0]
        least = 1 / table["observed"][center] + extra.estimates.extra_variance[center]
        assert np.log(row["upper"] / row["estimate"]) >= 1.959 * np.sqrt(least)
    assert (ends >= end).any()


def test_a_curve_at_too_many_times_is_refused(infections):
    with pytest.raises(sn.DataError, match="fewer times"):
        repeated(infections).curve(1, times=np.linspace(20, 100, 20_000))
