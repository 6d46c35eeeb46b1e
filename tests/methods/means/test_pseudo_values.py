"""Pseudo-values with competing exits, and their fast forms for large registries."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.methods.quality.curve import Paths, ZhaoTsiatis, log_quality_time

OUTCOME, OTHERS = "Surv(days, status == 1)", ["status == 2", "status == 3"]
FORMULA = f"{OUTCOME} ~ z"


@pytest.fixture
def r(reference):
    return reference("pseudo_values.json")


@pytest.fixture
def data(r):
    return pd.DataFrame(r["data"])


def wait_list(n, dependence, seed=0):
    """Death and transplant compete at rates that depend on z, and so does loss to follow-up."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    rates = np.column_stack([0.4 * np.exp(dependence * z), 0.3 * np.exp(0.7 * z), np.full(n, 0.2)])
    times = rng.exponential(1 / rates)
    return pd.DataFrame({"days": times.min(axis=1), "status": times.argmin(axis=1), "z": z})


def literal(data, w, tau, target, estimator, count):
    """The Aalen-Johansen sum as written, with patient i counted count[i] times."""
    total, survival = 0.0, 1.0
    days, status = data["days"].to_numpy(), data["status"].to_numpy()
    for t in np.unique(days[(status > 0) & (days <= tau)]):
        weight = count * (1 if w is None else w[t].to_numpy())
        if gone := weight @ ((status > 0) & (days == t)):
            hazard = gone / (weight @ (days >= t))
            drop = survival * (hazard if estimator == "product-limit" else -np.expm1(-hazard))
            share = weight @ ((status == 1) & (days == t)) / gone
            total += drop * share * (1 if target == "incidence" else tau - t)
            survival -= drop
    return total


@pytest.mark.parametrize(
    "kind, peer", [("exact", "R prodlim jackknife"), ("infinitesimal", "R survival pseudo")]
)
def test_pseudo_values_equal_r(kind, peer, data, r, agree):
    for target, theirs in r[kind].items():
        competing = OTHERS if target in r["exact"] else None
        ours = sn.pseudo_values(
            OUTCOME, data, tau=r["tau"], target=target, competing=competing, jackknife=kind
        )
        assert ours.name == target and ours.attrs["jackknife"] == kind
        agree("pseudo_values", peer, ours, theirs, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["product-limit", "nelson-aalen"])
@pytest.mark.parametrize("target", ["incidence", "time_lost"])
@pytest.mark.filterwarnings("ignore:Nobody has the competing")
def test_competing_exits_equal_the_definitions(target, estimator, agree):
    """Small tied samples reach every ending: a lone last exit, a tie there, no exit at all."""
    rng = np.random.default_rng(0)
    for _ in range(15):
        n = int(rng.integers(3, 13))
        status = rng.choice(3, n, p=rng.dirichlet(np.ones(3)))
        data = pd.DataFrame(
            {"days": rng.integers(1, 7, n), "status": status, "g": rng.integers(2, size=n)}
        )
        data.loc[0] = 1, 0, 0
        tau, one = data["days"].max() - rng.choice([0, 0, 0.5]), np.ones(n)
        cm = sn.censoring_model("Surv(days, status == 0) ~ 1", data, strata="g")
        for censoring, w in ((None, None), (cm, cm.weights(np.unique(data["days"])))):
            f = partial(literal, data, w, tau, target, estimator)
            options = {"tau": tau, "target": target, "estimator": estimator, "censoring": censoring}
            ours = partial(sn.pseudo_values, OUTCOME, data, competing="status == 2", **options)
            left_out = [n * f(one) - (n - 1) * f(1 - e) for e in np.eye(n)]
            agree("pseudo_values", "literal leave-one-out", ours(), left_out, 1e-12)
            nudged = [f(one) + n * (f(1 + h) - f(1 - h)) / 2e-5 for h in 1e-5 * np.eye(n)]
            agree(
                "pseudo_values", "finite differences", ours(jackknife="infinitesimal"), nudged, 1e-7
            )


@pytest.mark.parametrize("kind", ["exact", "infinitesimal"])
def test_uncensored_patients_get_their_own_outcomes(kind):
    data = wait_list(2000, 0).query("status > 0")
    lost = (data["status"] == 1) * (2 - data["days"]).clip(0)
    for target, own in {"incidence": lost > 0, "time_lost": lost}.items():
        ours = sn.pseudo_values(
            OUTCOME, data, tau=2, target=target, competing="status == 2", jackknife=kind
        )
        np.testing.assert_allclose(ours, own, atol=1e-9)


@pytest.mark.parametrize("link", ["log", "logit", "cloglog"])
def test_links_of_an_incidence_equal_r(link, data, r, agree):
    fit = sn.rmst_regression(
        FORMULA, data, tau=r["tau"], target="incidence", link=link, competing=OTHERS
    )
    agree(
        "rmst_regression: coefficients, errors",
        "R nls of an incidence",
        fit.params,
        r["links"][link],
        1e-6,
    )


@pytest.mark.filterwarnings("ignore:The predicted")
@pytest.mark.parametrize(
    "target, mirror, link, sign, whole",
    [
        ("incidence", "survival", "cloglog", 1, 1),
        ("incidence", "survival", "logit", -1, 1),
        ("time_lost", "rmst", "identity", -1, 14),
    ],
)
def test_without_competing_exits_the_targets_mirror_survival(
    target, mirror, link, sign, whole, data
):
    ours, theirs = (
        sn.rmst_regression(FORMULA, data, tau=14, target=name, link=link, censoring="~ z")
        for name in (target, mirror)
    )
    np.testing.assert_allclose(ours.params["z"], sign * theirs.params["z"], rtol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    np.testing.assert_allclose(
        ours.predict_interval(data)[["estimate", "lower", "upper"]],
        whole - theirs.predict_interval(data)[["estimate", "upper", "lower"]],
        rtol=1e-6,
    )
    assert ours.concordance() == theirs.concordance() and ours.predict(data).name == target
    if target == "time_lost":
        pd.testing.assert_series_equal(ours.predict_rmst(data), theirs.predict_rmst(data))


def test_a_model_with_competing_exits_says_so_and_ranks_by_incidence():
    data = wait_list(300, 0)
    fit = sn.rmst_regression(
        FORMULA, data, tau=2, target="incidence", link="cloglog", competing="status == 2"
    )
    fit = pickle.loads(pickle.dumps(fit))
    assert "subdistribution hazard at 2, for the event 'status == 1' with 'status == 2'" in str(fit)
    days, status, risk = (
        data["days"].to_numpy(),
        data["status"].to_numpy(),
        fit.predict(data).to_numpy(),
    )
    pairs = ((status == 1) & (days <= 2))[:, None] & ((days[:, None] < days) | (status == 2))
    expected = (risk[:, None] > risk)[pairs].mean()
    assert fit.concordance() == fit.concordance(data) == pytest.approx(expected)


@pytest.mark.slow
def test_weights_recover_the_true_incidence_and_time_lost():
    data, tau = wait_list(20_000, 0.6), 2
    death = 0.3 * np.exp(0.7 * data["z"])
    exit_ = death + 0.2
    gone = -np.expm1(-exit_ * tau)
    truths = {"incidence": death / exit_ * gone, "time_lost": death / exit_ * (tau - gone / exit_)}
    for target, truth in truths.items():
        low, high = truth.groupby(data["z"] > 0).mean()
        for censoring, unbiased in (("~ z", True), (None, False)):
            fit = sn.rmst_regression(
                f"{OUTCOME} ~ I(z > 0)",
                data,
                tau=tau,
                target=target,
                competing="status == 2",
                censoring=censoring,
            )
            assert (np.abs(fit.params - [low, high - low]) < 3 * fit.bse).all() == unbiased


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
@pytest.mark.parametrize("dependence, tau", [(0.3, 2), (1, 4)])
@pytest.mark.parametrize(
    "options", [{}, {"target": "incidence", "link": "logit", "competing": "status == 2"}]
)
def test_the_default_stays_within_a_hundredth_of_an_error(dependence, tau, options):
    data = wait_list(5001, dependence)
    fit = partial(sn.rmst_regression, FORMULA, tau=tau, censoring="~ z", **options)
    exact, auto = fit(data, jackknife="exact"), fit(data)
    assert exact.jackknife == "exact" and "Jackknife: infinitesimal, and exact for" in str(auto)
    assert 0 < ((auto.params - exact.params) / exact.bse).abs().max() < 0.01
    np.testing.assert_allclose(auto.bse, exact.bse, rtol=0.01)


def test_the_order_of_the_rows_does_not_decide_who_gets_an_exact_value():
    twins = pd.concat([wait_list(2000, 0.3)] * 3, ignore_index=True)
    values = partial(sn.pseudo_values, OUTCOME, tau=2, censoring="~ z")
    np.testing.assert_allclose(values(twins[::-1])[::-1], values(twins), atol=1e-9)


def test_small_tied_and_unweighted_problems_stay_exact():
    data = wait_list(5001, 0.3)
    for table, censoring in ((data[1:], "~ z"), (data.round(2), "~ z"), (data, None)):
        assert (
            sn.pseudo_values(OUTCOME, table, tau=2, censoring=censoring).attrs["jackknife"]
            == "exact"
        )


def test_what_competing_exits_cannot_do_is_refused(data):
    fit = partial(sn.rmst_regression, FORMULA, data, tau=14, competing="status == 2")
    transplant = sn.censoring_model("Surv(days, status == 2) ~ z", data)
    for message, call in {
        "needs target='incidence'": fit,
        "Use it with target='incidence'": partial(fit, target="time_lost", link="logit"),
        "cannot be both": partial(fit, target="incidence", censoring=transplant),
        "two exits": partial(fit, target="incidence", competing="status > 0"),
        "jackknife": partial(fit, target="incidence", jackknife="quick"),
        "does not predict the time alive": partial(fit(target="time_lost").predict_rmst, data),
        "model of incidence": partial(fit(target="incidence", competing=None).predict_rmst, data),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.filterwarnings("ignore:The sandwich")
@pytest.mark.parametrize("term", ["factor(g)", "pd.cut(g, [-1, 0, 1, 2])", "C(g)", "I(g == 2)"])
def test_warnings_about_levels_see_computed_categories(term):
    data = wait_list(600, 0).assign(g=np.arange(600) % 3)
    last, fit = data["g"] == 2, partial(sn.rmst_regression, f"{OUTCOME} ~ {term}", tau=2)
    with pytest.warns(sn.DataWarning, match="Nobody with .* dies by tau"):
        fit(data.assign(status=data["status"] * ~last))
    cut = last & (data["days"] > 1)
    with pytest.warns(sn.DataWarning, match="followed nearly to tau"):
        fit(data.assign(days=data["days"].mask(cut, 1), status=data["status"] * ~cut))


@pytest.mark.parametrize("continuous", [False, True])
def test_the_series_for_log_quality_time_equals_its_table(continuous, agree):
    """Some paths start at a utility of zero, and so rise through the floor long after entry."""
    rng, n = np.random.default_rng(0), 1500 if continuous else 40_000
    stop = np.cumsum(1e-3 + rng.exponential(size=(n, 3)), axis=1)
    stop = stop if continuous else np.cumsum(rng.integers(1, 3, (n, 3)), axis=1).astype(float)
    start, utility = np.column_stack([np.zeros(n), stop[:, :2]]), rng.random((n, 3))
    utility[:, :2] *= rng.random((n, 2)) < 0.7
    columns = np.repeat(np.arange(n), 3), start.ravel(), stop.ravel(), utility.ravel()
    z = ZhaoTsiatis(paths := Paths(stop.max(), rng.random(n) < 0.5, *columns))
    floor, weights = paths.total[~paths.censored].min(), rng.random(len(z.times))
    since = z.times - paths.start[:, None]
    table = np.log(np.maximum(paths.before[:, None] + paths.utility[:, None] * since, floor))
    table *= (since >= 0) & (z.times < paths.stop[:, None])
    ours = np.concatenate(log_quality_time(z, weights)[1:])
    agree(
        "quality_adjusted: sums of logarithms",
        "literal table",
        ours,
        [*table.sum(axis=0), *table @ weights],
        1e-10,
    )
