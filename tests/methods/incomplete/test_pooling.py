"""Pooling the results of completed tables."""

import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy import stats

import survnb as sn
from survnb.base.checks import recorded
from survnb.datasets.synthetic.incomplete import synthetic_incomplete

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
F = "Surv(days, died) ~ age + severity + diagnosis"
GROUPS = "Surv(days, died) ~ diagnosis"
CENTERS = {
    "ratios": partial(sn.center_ratios, F, center="center"),
    "risks": partial(sn.center_risks, F, center="center"),
    "survival_ratios": partial(sn.center_survival_ratios, F, center="center"),
    "mean_survival": partial(
        sn.center_mean_survival, F, center="center", age="age", units_per_year=365.25, max_age=80
    ),
}
REGRESSIONS = {
    "cox": partial(sn.cox, F),
    "clustered": partial(sn.cox, F, cluster="ward"),
    "rmst": partial(sn.rmst_regression, F, tau=365, link="log"),
    "tobit": partial(sn.tobit, F, known_censoring="close", distribution="lognormal"),
}
OTHERS = {
    "survival": partial(sn.ipcw_survival, GROUPS),
    "incidence": partial(sn.cumulative_incidence, GROUPS, competing="moved"),
    "cusum": partial(sn.center_cusum, F, center="center", entry="entry"),
}
EVERY = CENTERS | REGRESSIONS | OTHERS


@pytest.fixture(scope="module")
def data():
    table, _ = synthetic_incomplete(
        "worse", centers=6, size=80, incomplete=["severity", "diagnosis"]
    )
    row, alive = np.arange(len(table)), table["died"] == 0
    return table.assign(
        entry=row % 80 * 5,
        ward=row % 30,
        moved=alive & (row % 9 == 0),
        close=table["days"].where(alive, 1096),
    )


@pytest.fixture(scope="module")
def filled(data):
    return sn.impute_covariates(F, data, center="center", m=3, iterations=3, seed=0, progress=False)


@pytest.fixture(scope="module")
def ratios(filled):
    return filled.pool(CENTERS["ratios"])


def test_mices_imputations_pool_as_in_mice(reference, agree):
    long, r = reference("pooling.csv"), reference("pooling.json")
    tables = [table for k, table in long.groupby(".imp") if k > 0]
    fits = [sn.cox("Surv(days, died) ~ x + dx", table) for table in tables]
    fit, theirs = sn.pool(fits, df=r["dfcom"]), pd.DataFrame(r["cox"])
    ours = fit.summary()[["estimate", "se", "df", "p", "lower", "upper", "fmi"]]
    names = ["estimate", "std.error", "df", "p.value", "2.5 %", "97.5 %", "fmi"]
    agree("Pooled Cox model", "R mice", ours, theirs[names], 1e-6)
    curves = sn.pool(sn.ipcw_survival("Surv(days, died) ~ dx", table) for table in tables)
    rows = {
        "survival": curves.loc["b"].loc[:150].iloc[-1],
        "difference": curves.difference(150).loc["b"],
    }
    for name, row in rows.items():
        agree(
            "Pooled curves",
            "R mice",
            row[["estimate", "se"]],
            [r[name]["estimate"], r[name]["se"]],
            1e-8,
        )
    gap = r["difference"]
    assert rows["difference"]["p"] == pytest.approx(
        2 * stats.t.sf(abs(gap["estimate"]) / gap["se"], gap["df"])
    )
    predicted = fit.predict_survival(pd.DataFrame({"x": [1.0], "dx": ["b"]}), 150).iloc[0, 0]
    hazards = np.log(-np.log(r["predicted"]))
    # The baselines are averaged, and not their logarithms: the two differ in the second order.
    assert abs(np.log(-np.log(predicted)) - hazards.mean()) < hazards.var()


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY)
def test_with_nothing_missing_it_is_the_ordinary_result(name, filled):
    plain = EVERY[name](table := filled[0])
    pooled = sn.pool([plain, EVERY[name](table), plain])
    assert_frame_equal(pooled.summary()[plain.summary().columns], plain.summary(), check_exact=True)
    if name in REGRESSIONS:
        assert pooled.predict(table).equals(plain.predict(table))
        assert pooled.predict_rmst(table, 365).equals(plain.predict_rmst(table, 365))
        assert_frame_equal(pooled.term_tests(), plain.term_tests())
    if name in CENTERS:
        assert_frame_equal(pooled.curve("C01"), plain.curve("C01"), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY)
def test_every_kind_shows_plots_and_pickles(name, filled):
    pooled = filled.pool(EVERY[name])
    assert "imput" in repr(pooled) and pooled.plot().has_data()
    assert_frame_equal(pickle.loads(pickle.dumps(pooled)).summary(), pooled.summary())


@pytest.mark.slow
@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_regression_predicts_the_mean_of_its_copies_and_keeps_no_rows(name, filled):
    fits, new = [REGRESSIONS[name](table) for table in filled], filled[0].head(20)
    pooled = sn.pool(fits)
    each = np.array([fit._predictor.linear(new) for fit in fits])
    ours = pooled._predictor.linear(new)
    assert np.allclose(ours - ours[0], (each - each[:, :1]).mean(axis=0))
    assert name in ("cox", "clustered") or np.allclose(ours, each.mean(axis=0))
    means = np.mean([fit.predict_rmst(new, 365) for fit in fits], axis=0)
    assert np.allclose(pooled.predict_rmst(new, 365), means, rtol=0.005)
    assert filled[0]["severity"].to_numpy()[:8].tobytes() not in pickle.dumps(pooled)
    with pytest.raises(sn.DataError, match="keeps no patients' rows"):
        pooled.concordance()


def test_a_tobit_prediction_has_rubins_error(filled):
    fits, new = [sn.tobit(F, d, known_censoring="close") for d in filled], filled[0].head(5)
    value, se = np.array([fit.predict_interval(new)[["estimate", "se"]] for fit in fits]).T
    total = (se**2).mean(axis=1) + 4 / 3 * value.var(axis=1, ddof=1)
    assert np.allclose(sn.pool(fits).predict_interval(new)["se"] ** 2, total)


def test_imputed_strata_get_the_mean_baseline(filled):
    fits = [sn.cox("Surv(days, died) ~ strata(diagnosis)", table) for table in filled]
    new, times = pd.DataFrame({"diagnosis": list("ABC")}), np.arange(0, 900, 7)
    each = [np.log(fit.predict_survival(new, times)) for fit in fits]
    assert np.allclose(np.log(sn.pool(fits).predict_survival(new, times)), np.mean(each, axis=0))


def test_counts_are_tested_by_the_negative_binomial(ratios):
    expected = np.array([r.table("smr")["expected"] for r in ratios.results])
    table, mean = ratios.table("smr", test="exact"), expected.mean(axis=0)
    between = 4 / 3 * expected.var(axis=0, ddof=1) / mean**2
    share = np.maximum(between / (between + 1 / mean), 1e-4)
    v = (1 / mean + between) * (
        stats.t.ppf(0.975, 2 / share**2) / stats.norm.ppf(0.975)
    ) ** 2 - 1 / mean
    count, observed = stats.nbinom(1 / v, 1 / (1 + v * mean)), table["observed"]
    assert np.allclose(
        table["p"], np.minimum(1, 2 * np.minimum(count.cdf(observed), count.sf(observed - 1)))
    )
    assert np.allclose(table["estimate"], observed / mean)
    assert ratios.missing_information("smr").idxmax() in ("C01", "C06")


def test_wald_limits_are_those_of_students_t(ratios):
    value, se = np.array(
        [r.table("smr", test="wald")[["estimate", "se"]] for r in ratios.results]
    ).T
    between = 4 / 3 * value.var(axis=1, ddof=1)
    total, table = (se**2).mean(axis=1) + between, ratios.table("smr", test="wald")
    half = stats.t.ppf(0.975, 2 * (total / between) ** 2) * np.sqrt(total) / table["estimate"]
    assert np.allclose(table["se"] ** 2, total)
    assert np.allclose(table["upper"], table["estimate"] * np.exp(half))


@pytest.mark.slow
@pytest.mark.parametrize("name", CENTERS)
def test_a_center_result_has_tables_plots_reports_and_exports(name, filled, tmp_path):
    pooled = filled.pool(CENTERS[name])
    table, nulls = pooled.table().dropna(subset="flag"), pooled._verdict(None, None).measure.null
    outside = (table["lower"] > nulls) | (table["upper"] < nulls)
    assert (outside == (table["flag"] != "as expected")).all() and (
        outside == (table["p"] < 0.05)
    ).all()
    assert pooled.funnel().has_data() and pooled.plot_curve("C01").has_data()
    assert pooled.blank.equals(filled.blank)
    cusum = filled.pool(OTHERS["cusum"])
    for path, options in {"all.html": {}, "own.html": {"center": "C01", "cusum": cusum}}.items():
        assert "imputed 3 times" in pooled.report(tmp_path / path, **options).read_text("utf-8")
    exported = pd.read_csv(pooled.export(tmp_path / "table.csv"))
    assert np.allclose(exported["estimate"], pooled.table()["estimate"])


def test_tiers_and_what_is_not_pooled(ratios):
    assert (
        ratios.tiers()["tier"].between(1, 5).all() and ratios.horizon == ratios.results[0].horizon
    )
    assert sorted(ratios.ranks()["rank"]) == [1, 2, 3, 4, 5, 6]
    with pytest.raises(AttributeError, match=r"results\[0\].constancy_test"):
        ratios.constancy_test()


@pytest.mark.slow
def test_a_pooled_result_serves_as_a_reference(filled, ratios):
    new = filled[0].assign(days=filled[0]["days"].clip(upper=700))
    cox = [sn.cox(F, table) for table in filled]
    each = [
        sn.center_ratios(F, new, center="center", reference=fit).table()["expected"] for fit in cox
    ]
    for reference in (sn.pool(cox), ratios):
        found = sn.center_ratios(F, new, center="center", reference=reference).table()["expected"]
        assert np.allclose(found, np.mean(each, axis=0), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_pooled_fit_is_saved_and_loaded(name, filled, tmp_path):
    pooled, new = filled.pool(REGRESSIONS[name]), filled[0].head(20)
    loaded = sn.load_model(pooled.save(tmp_path / "fit.json"))
    assert np.allclose(loaded.predict_rmst(new, 365), pooled.predict_rmst(new, 365), rtol=1e-12)
    assert np.allclose(loaded.conf_int(), pooled.conf_int())


def test_a_pooled_standard_is_saved_and_loaded(filled, ratios, tmp_path):
    loaded = sn.load_model(ratios.save(tmp_path / "standard.json"))
    one, other = (CENTERS["ratios"](filled[0], tau=700, reference=r) for r in (ratios, loaded))
    for measure in ("smr", "smr_stratified"):
        assert_frame_equal(one.table(measure), other.table(measure))


def test_a_cusum_follows_the_mean_expected_deaths(filled):
    charts = [OTHERS["cusum"](table, limit=2.0) for table in filled]
    pooled = sn.pool(charts)
    excess = np.mean([chart.curve("C01")["excess"] for chart in charts], axis=0)
    assert (
        np.allclose(pooled.curve("C01")["excess"], excess) and (pooled.table()["limit"] == 2).all()
    )
    assert (pooled.table()["signal"].notna() == (pooled.table()["peak"] >= 2)).all()
    own = [OTHERS["cusum"](table) for table in filled]
    assert (
        sn.pool(own).table()["limit"] > np.mean([c.table()["limit"] for c in own], axis=0)
    ).all()


@pytest.mark.slow
def test_curves_of_imputed_groups(filled):
    each, times = [OTHERS["survival"](table) for table in filled], [100, 400]
    whole, some = sn.pool(each), filled.pool(partial(OTHERS["survival"], times=times))
    for group, t in some.index:
        assert np.allclose(whole.loc[group].loc[:t].iloc[-1, :4], some.loc[group, t][:4])
    for ask in (
        lambda c: c.rmst(365),
        lambda c: c.rmst_difference(365),
        lambda c: c.difference(365),
    ):
        value, se = np.array([ask(curves)[["estimate", "se"]] for curves in each]).T
        assert np.allclose(ask(whole)["estimate"], value.mean(axis=1))
        assert np.allclose(
            ask(whole)["se"] ** 2, (se**2).mean(axis=1) + 4 / 3 * value.var(axis=1, ddof=1)
        )
    quantile = whole.quantile(0.1).loc["A", 0.1]["estimate"]
    assert quantile == (whole.loc["A"]["estimate"] <= 0.9).idxmax()
    incidence = filled.pool(OTHERS["incidence"])
    assert len(incidence.plot_stacked()) == 3 and len(incidence.time_lost_difference(365)) == 4
    with pytest.raises(sn.DataError, match="no estimate to pool"):
        incidence.gray_test()


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda d: sn.center_ratios(F + " + diabetes", d, center="center"), "formulas"),
        (lambda d: sn.center_ratios(F, d, center="center", tau=500), "'tau'"),
        (lambda d: sn.cox(F, d), "kind"),
        (lambda d: CENTERS["ratios"](d.iloc[1:]), "patients"),
        (lambda d: CENTERS["ratios"](d.assign(days=d["days"] + 1)), "outcomes"),
        (lambda d: CENTERS["ratios"](d.assign(died=np.roll(d["died"], 1))), "outcomes"),
        (lambda d: CENTERS["ratios"](d.assign(center=np.roll(d["center"], 1))), "centers"),
        (lambda d: CENTERS["ratios"](d.assign(center=d["center"].str.lower())), "centers"),
    ],
)
def test_results_that_do_not_belong_together_are_refused(other, message, filled, ratios):
    with pytest.raises(sn.DataError, match=f"Results 0 and 1 cannot be pooled.*{message}"):
        sn.pool([ratios.results[0], other(filled[1])])


def test_row_order_and_index_do_not_matter(filled, ratios):
    tables = (d.sample(frac=1, random_state=k, ignore_index=True) for k, d in enumerate(filled))
    assert_frame_equal(sn.pool(map(CENTERS["ratios"], tables)).table(), ratios.table())


@pytest.mark.slow
def test_a_censoring_model_may_differ_between_copies_but_a_reference_may_not(filled):
    def weighted(d, terms="severity"):
        model = sn.censoring_model(f"Surv(days, moved) ~ {terms}", d)
        return sn.ipcw_survival("Surv(days, died) ~ 1", d, censoring=model, times=365)

    assert filled.pool(weighted)["estimate"].item() == pytest.approx(
        np.mean([weighted(d)["estimate"] for d in filled])
    )
    with pytest.raises(sn.DataError, match="'censoring'"):
        sn.pool([weighted(filled[0]), weighted(filled[1], "age")])
    with pytest.raises(sn.DataError, match="one model for all copies"):
        filled.pool(lambda d: sn.center_ratios(F, d, center="center", reference=sn.cox(F, d)))


@pytest.mark.slow
@pytest.mark.parametrize("term", ["ns(severity, df=3)", "bs(severity, df=5)"])
def test_knots_are_shared_or_refused_with_a_remedy_that_gives_the_same_fit(term, filled):
    formula = f"Surv(days, died) ~ age + {term}"
    shared = filled.pool(partial(sn.cox, formula))
    with pytest.raises(sn.DataError, match="learns its coding") as refusal:
        sn.pool(sn.cox(formula, table) for table in filled)
    fixed = re.sub(r"df=\d", re.search(r"replace df by (.*)\.$", str(refusal.value))[1], formula)
    assert np.allclose(
        sn.pool(sn.cox(fixed, table) for table in filled).summary(), shared.summary()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", ["scale(severity)", "poly(severity, 2)", "I(severity - severity.mean())"]
)
def test_other_terms_that_learn_are_shared_or_refused(term, filled):
    formula = f"Surv(days, died) ~ {term}"
    plain = filled.pool(
        partial(sn.cox, "Surv(days, died) ~ severity" + " + I(severity^2)" * ("poly" in term))
    )
    assert np.allclose(
        filled.pool(partial(sn.cox, formula)).predict(filled[0]), plain.predict(filled[0])
    )
    with pytest.raises(sn.DataError, match="fixed numbers"):
        sn.pool(sn.cox(formula, table) for table in filled)


def test_an_analysis_that_knows_more_than_the_imputation_draws_a_warning(data, filled):
    blind = sn.impute_covariates(F, data, m=2, iterations=1, seed=0, progress=False)
    with pytest.warns(sn.DataWarning, match="did not know 'center'"):
        blind.pool(CENTERS["ratios"])
    with pytest.warns(sn.DataWarning, match="did not know 'diabetes'"):
        filled.pool(partial(sn.cox, F + " + diabetes"))
    with recorded() as warned:
        filled.pool(CENTERS["ratios"])
    assert warned == []


def test_results_from_elsewhere_and_bad_input(filled, ratios):
    fits = [smf.logit("died ~ severity", table).fit(disp=0) for table in filled]
    assert np.allclose(sn.pool(fits).params, np.mean([fit.params for fit in fits], axis=0))
    for results, message in [
        (ratios, "a list of results"),
        (ratios.results[:1], "two tables or more"),
        ([r.table() for r in ratios.results], "center results themselves"),
        ([sn.logrank_test(GROUPS, table) for table in filled], "term_tests"),
        (list(filled), "must return a fitted model"),
    ]:
        with pytest.raises(sn.DataError, match=message):
            sn.pool(results)
