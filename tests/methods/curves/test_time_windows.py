"""A common start, curves that end at zero, updated covariates, events by tau, utilities."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn

SWITCH, HISTORY = "Surv(start, stop, died) ~ treated", "Surv(start, stop, died)"


@pytest.fixture
def d():
    i = np.arange(120)
    d = pd.DataFrame({"age": 30 + i * 37 % 45, "x": i * 7 % 5 // 3, "e": (i * 11 % 7 < 5) * 1})
    return d.assign(t=1 + (i * 53 % 41) * (100 - d.age) // (40 + 25 * d.x), id=i)


@pytest.fixture
def switching():
    """Two patients die every tenth day. One of each pair gets a useless treatment on day 90."""
    life = np.repeat(np.arange(10, 500, 10), 2)
    on = (life > 90) & (np.arange(len(life)) % 2 == 0)
    before = pd.DataFrame({"start": 0, "stop": np.where(on, 90, life), "died": ~on, "treated": 0})
    after = before[on].assign(start=90, stop=life[on], died=True, treated=1)
    return pd.concat([before, after]).reset_index(names="id")


@pytest.mark.parametrize(
    ("call", "area"),
    [(sn.ipcw_survival, "rmst_difference"), (sn.cumulative_incidence, "time_lost_difference")],
)
def test_immortal_time_is_refused_and_a_common_start_removes_it(switching, call, area):
    with pytest.warns(sn.DataWarning, match="group 1 begins at time 90.*immortal time"):
        curves = call(SWITCH, switching, id="id")
    fair = call(SWITCH, switching, id="id", start=90)
    for method in (area, "difference"):
        with pytest.raises(sn.DataError, match="immortal time.*start=90 "):
            getattr(curves, method)(365)
        assert getattr(fair, method)(365)["estimate"].item() == pytest.approx(0, abs=1e-9)
    assert (fair.counts.patients, fair.counts.events) == (80, 80)


def test_late_entry_before_any_death_is_not_immortal_time(d):
    late = d.assign(entry=0.5 * d.x)
    ours = sn.ipcw_survival("Surv(entry, t, e) ~ x", late).rmst_difference(20)
    np.testing.assert_allclose(ours, sn.ipcw_survival("Surv(t, e) ~ x", d).rmst_difference(20))


def test_start_equals_an_analysis_of_those_still_followed(d):
    left, cut = d[d.t > 5].assign(entry=5), "Surv(entry, t, e) ~ x"
    for call in (sn.ipcw_survival, sn.cumulative_incidence):
        ours, theirs = call("Surv(t, e) ~ x", d, start=5), call(cut, left)
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs))
        assert ours.counts.events == left.e.sum()
    ours, theirs = sn.logrank_test("Surv(t, e) ~ x", d, start=5), sn.logrank_test(cut, left)
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary())
    assert ours.statistic == pytest.approx(theirs.statistic)


def test_start_keeps_the_weights_from_time_zero(d):
    options = {"censoring": "~ age", "times": [5, 20]}
    whole = sn.ipcw_survival("Surv(t, e)", d, **options)["estimate"]
    later = sn.ipcw_survival("Surv(t, e)", d, start=5, **options)
    np.testing.assert_allclose(later["estimate"], whole / whole[5])
    every = sn.ipcw_survival("Surv(t, e)", d, start=5, censoring="~ age")
    assert every["se"].asof(20) == pytest.approx(later["se"][20])


def test_bad_starts(d):
    for options, message in [
        ({"start": -1}, "start must be zero or more"),
        ({"start": d.t[d.x == 1].max()}, "none of the follow-up of the group 1"),
        ({"start": 5, "times": [4]}, "comes before start"),
    ]:
        with pytest.raises(sn.DataError, match=message):
            sn.ipcw_survival("Surv(t, e) ~ x", d, **options)
    with pytest.raises(ValueError, match="start="):
        sn.cumulative_incidence("Surv(t, e) ~ x", d, start=5).gray_test()


def test_a_curve_that_reached_zero_stays_there():
    t, e = [1, 2, 3, 5, 4, 8, 12, 15], [1, 0, 1, 1, 1, 1, 0, 0]
    d, formula = pd.DataFrame({"t": t, "e": e, "g": list("aaaabbbb"), "u": 1}), "Surv(t, e) ~ g"
    assert sn.ipcw_survival(formula, d, times=[12])["estimate"].tolist() == [0, 0.5]
    means = sn.ipcw_survival(formula, d).rmst(12)[["estimate", "se"]]
    np.testing.assert_allclose(means["estimate"], [1 + 2 * 0.75 + 2 * 0.375, 9])
    quality = sn.quality_adjusted(formula, d, utility="u", tau=12)
    np.testing.assert_allclose(quality.mean()[["estimate", "se"]], means)
    lost = d.assign(e=d.e * (d.t != 5))
    for call in (
        lambda: sn.ipcw_survival(formula, lost).rmst(12),
        lambda: sn.ipcw_survival(formula, d, times=12, estimator="nelson-aalen"),
        lambda: sn.cumulative_incidence(formula, lost, times=12),
        lambda: sn.quality_adjusted(formula, lost, utility="u", tau=12),
        lambda: sn.cox("Surv(t, e) ~ strata(g)", d).predict_rmst(d, 12),
    ):
        with pytest.raises(
            sn.DataError, match="(group|stratum) 'a'. The largest usable value is 5"
        ):
            call()


@pytest.mark.parametrize("id", ["id", None])
def test_benefit_from_updated_covariates_warns_and_a_landmark_fit_is_right(id):
    # Patients fall ill and then die fast, with or without a transplant.
    rng, n = np.random.default_rng(0), 4000
    onset, well, ill = rng.exponential([[300], [2000], [100]], (3, n))
    falls, life = onset < well, np.where(onset < well, onset + ill, well)
    first = pd.DataFrame({"start": 0, "stop": np.minimum(onset, well), "died": ~falls, "ill": 0})
    second = first[falls].assign(start=onset[falls], stop=life[falls], died=True, ill=1)
    rows = pd.concat([first, second]).reset_index(names="id")
    listed = first.assign(stop=life, died=True)
    after = sn.rmst_regression("Surv(stop, died) ~ 1", listed, tau=365)
    with pytest.warns(sn.DataWarning, match="updated during follow-up.*landmark"):
        frozen = sn.transplant_benefit(sn.cox(f"{HISTORY} ~ ill", rows, id=id), after, listed)
    assert frozen["benefit"].mean() < -30
    landmark = sn.transplant_benefit(sn.cox("Surv(stop, died) ~ 1", listed), after, listed)
    assert abs(landmark["benefit"].mean()) < 0.1
    # Neither split rows with fixed covariates nor delayed entry draw the warning.
    for fixed in (rows, rows.drop_duplicates("id", keep="last")):
        sn.cox(f"{HISTORY} ~ I(id % 2)", fixed, id=id).predict_rmst(fixed, 365)


def test_headings_count_the_events_up_to_tau(d):
    within, formula = int(d.e[d.t <= 20].sum()), "Surv(t, e) ~ age"
    assert within < d.e.sum()
    fit, imputed = (
        sn.rmst_regression(formula, d, tau=20),
        sn.impute(formula, d, tau=20, m=2, seed=1),
    )
    quality = sn.quality_adjusted("Surv(t, e)", d.assign(u=1), utility="u", tau=20)
    checked = sn.validate(fit, d)
    for result in (fit, imputed, imputed.regression(), quality, quality.regression("~ x"), checked):
        assert result.counts.events == within
    assert f" {within} events" in sn.pseudo_values("Surv(t, e)", d, tau=20).attrs["counts"]
    assert "seem to be the fitted patients" in str(checked)


def test_utilities_below_zero(d):
    early = d.assign(start=0, stop=d.t / 2, died=0, u=0.8, state="well")
    rows = pd.concat([early, early.assign(start=d.t / 2, stop=d.t, died=d.e, u=-0.5, state="ill")])

    def fit(utility):
        return sn.quality_adjusted(HISTORY, rows, id="id", utility=utility, tau=20)

    # Every estimate of a mean is linear in the utilities.
    q, gains, losses = fit("u"), fit("u * (u > 0)"), fit("-u * (u < 0)")
    for value in (
        lambda r: r.mean("x")["estimate"],
        lambda r: r.compare("x")["estimate"].iloc[0],
        lambda r: r.regression("~ x").params,
    ):
        np.testing.assert_allclose(value(q), value(gains) - value(losses))
    varied = gains.sensitivity("~ x", "ill", [-0.5], method="pseudo-values")
    np.testing.assert_allclose(varied.table["estimate"], q.regression("~ x").params)
    assert sn.validate(q.regression("~ x"), rows).counts.patients == len(d)
    mixed = fit("-0.5 + x").compare("x")["estimate"]
    assert mixed.iloc[0] > 0 and np.isnan(mixed.iloc[1])  # no ratio of means of opposite sign
    for call in (
        q.survival,
        q.median,
        q.plot,
        q.impute,
        lambda: q.compare("x", t=3),
        lambda: q.regression("~ x", target="log_time"),
        lambda: q.pseudo_values(target="survival", t=3),
    ):
        with pytest.raises(sn.DataError, match="utility below 0"):
            call()
