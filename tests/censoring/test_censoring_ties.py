"""Censoring weights at tied times, the agreement of exits, and the share represented."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.censoring.hazard import fit_hazard, refit_nearby
from survnb.censoring.ties import _evaluate, tied_share
from survnb.studies.additions.time_units import _METHODS, simulate

OUTCOME, EXIT = "Surv(time, died)", "Surv(time, transplanted) ~ sick"
TRUTH = (0.85**6 + 0.99**6) / 2


def cohort(n, periods=1, design="one cause"):
    return simulate(np.random.default_rng(0), n, periods, design)[0]


def survival(data, censoring, t=6):
    return sn.ipcw_survival(OUTCOME, data, censoring=censoring, times=t)["estimate"].item()


@pytest.fixture(scope="module")
def daily():
    data = cohort(600, 365, "two causes")
    return data, sn.censoring_model(EXIT, data)


def test_whole_years_give_the_true_survival_and_hazard_ratio():
    data = cohort(100_000)
    model = sn.censoring_model(EXIT, data)
    assert abs(model.params["sick"] - np.log(np.log(0.6) / np.log(0.95))) < 3 * model.bse["sick"]
    for censoring in (model, "~ sick"):
        assert survival(data, censoring) == pytest.approx(TRUTH, abs=0.008)
    papers = sn.censoring_model(EXIT, data, ties="breslow")
    assert survival(data, papers) == pytest.approx(0.713, abs=0.008)


def test_saturated_models_of_two_causes_and_a_close_give_each_stratums_own_curve():
    data = cohort(40_000, design="two causes")
    each = [survival(rows, None) for _, rows in data.groupby(["sick", "arm"])]
    fit = partial(sn.censoring_model, data=data, strata=["sick", "arm"], died="died")
    models = [fit(f"Surv(time, {exit}) ~ 1") for exit in ("transplanted", "withdrew")]
    assert survival(data, models) == pytest.approx(survival(data, models[::-1]), 1e-12)
    # The close falls alike on every stratum only on average, which leaves a little noise.
    assert survival(data, models) == pytest.approx(np.mean(each), abs=0.003)
    note = repr(sn.ipcw_survival(OUTCOME, data, censoring=models))
    assert "100% of the cohort" in note and "order of exits" in note


def test_the_analysis_orders_the_exits_as_died_does():
    data = cohort(4000, design="two causes").query("~withdrew")
    alone, told = (sn.censoring_model(EXIT, data, died=died, cap=1e3) for died in (None, "died"))
    assert survival(data, alone) == pytest.approx(survival(data, told), abs=1e-7)
    with pytest.warns(sn.DataWarning, match="died="):
        survival(data[::3], alone)
    survival(data[::3], told)
    with pytest.raises(sn.DataError, match="died must be true or false"):
        sn.censoring_model(EXIT, data, died="time")


def test_without_tied_censorings_the_two_forms_are_identical():
    data = cohort(400)
    data["time"] -= data["transplanted"] * np.r_[0, np.linspace(0.1, 0.9, 399)]
    ours, papers = (sn.censoring_model(EXIT, data, ties=ties) for ties in ("discrete", "breslow"))
    assert ours.params.equals(papers.params) and survival(data, ours) == survival(data, papers)
    with pytest.raises(ValueError, match="ties"):
        sn.censoring_model(EXIT, data, ties="exact")


def test_the_score_and_information_are_derivatives(agree):
    data, rng = cohort(300, design="two causes"), np.random.default_rng(1)
    model = sn.censoring_model(f"{EXIT} + group + strata(arm)", data, died="died")
    rows = model._hazard.rows
    sets, offset = rows.risk_sets(rng.exponential(size=300)), rng.normal(size=300) / 3
    at = partial(_evaluate, rows.x, offset, sets, tied_share(sets), rows.x[sets.dying])
    beta = np.array([1.5, -0.3])
    pairs = [(at(beta + h), at(beta - h)) for h in 1e-4 * np.eye(2)]
    slopes = [[(a.loglik - b.loglik) / 2e-4, *(b.score - a.score) / 2e-4] for a, b in pairs]
    ours = np.column_stack([at(beta).score, at(beta).information])
    agree("censoring_model: tied times", "finite differences", ours, slopes, 1e-5)
    assert np.isfinite(model.ph_test()["p"]).all()


def test_a_nearby_refit_at_ties_equals_the_full_one():
    model = sn.censoring_model(f"{EXIT} + group", cohort(8000))
    rows, mass = model._hazard.rows, np.random.default_rng(0).exponential(size=8000)
    quick, full = refit_nearby(rows, model._rows.fit, mass), fit_hazard(rows, mass)[0]
    np.testing.assert_allclose(quick.cumulative, full.cumulative, 1e-7)


def test_a_right_model_expects_the_censorings_of_each_kind_of_patient():
    data = cohort(4000).eval("transplanted = transplanted & (time < 6)")
    hazard = sn.censoring_model(EXIT, data)._hazard
    expected = hazard.expected(np.arange(4000), data["time"].to_numpy())
    counts = (np.bincount(data["sick"], each) for each in (expected, data["transplanted"]))
    np.testing.assert_allclose(*counts, rtol=1e-6)


@pytest.mark.parametrize("method", _METHODS)
def test_every_method_refuses_a_model_in_days_on_years(method, daily):
    model = sn.censoring_model(EXIT, daily[0].eval("time = 365 * time"))
    with pytest.raises(sn.DataError, match="365 times these, so the units differ"):
        _METHODS[method](daily[0], model)


def test_other_clocks_are_refused_in_both_directions(daily):
    data, model = daily
    later = data.query("time > 1")
    since = later.eval("time = time - 1")
    cases = [
        (data.eval("time = 12 * time"), model, "units differ"),
        (since, model, "1 later, so the time origins differ"),
        (later, sn.censoring_model(EXIT, since), "1 earlier, so the time origins differ"),
        (data.assign(time=data["time"] * np.linspace(0.5, 1, 600)), model, "may differ"),
    ]
    for table, censoring, cause in cases:
        for t in (0.001, 4):  # however early the horizon
            with pytest.raises(sn.DataError, match=cause):
                sn.pseudo_values(OUTCOME, table, tau=t, censoring=censoring)
    with pytest.warns(sn.DataWarning, match="goes on after their event"):
        survival(data.assign(time=data["time"] * np.where(data["died"], 0.9, 1)), model, 3)


def test_shorter_follow_up_on_the_same_clock_is_accepted(daily):
    data, model = daily

    def cut(at):
        within = data["time"] <= at
        exits = {name: data[name] & within for name in ("died", "transplanted")}
        return data.assign(time=np.minimum(data["time"], at), **exits)

    whole = survival(data, model, 2)
    assert survival(cut(3), model, 2) == pytest.approx(whole)
    assert survival(cut(np.linspace(2.5, 5, 600)), model, 2) == pytest.approx(whole)
    assert survival(data, sn.censoring_model(EXIT, cut(3)), 2) == pytest.approx(whole, abs=0.01)
    assert survival(data.query("sick == 0"), model, 2) > whole


def test_a_cap_does_not_silence_the_warning():
    rng, sick = np.random.default_rng(0), np.arange(2000) % 2
    death, offer = rng.exponential(np.where(sick, [[8], [0.7]], [[50], [20]]))
    time = np.minimum(np.minimum(death, offer), 6)
    data = pd.DataFrame({"sick": sick, "time": time, "died": death == time})
    model = sn.censoring_model(EXIT, data.assign(transplanted=offer == time), cap=3)
    with pytest.warns(sn.DataWarning, match="stand for only .* no weight or cap"):
        survival(data, model)
    survival(data, model, 0.5)
