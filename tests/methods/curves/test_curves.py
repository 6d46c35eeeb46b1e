"""Medians of curves, impossible predictions, mixed units, and the shape of these results."""

import pickle
import warnings
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.fitting.results import CurveTable

OUTCOME = "Surv(days, died)"
FORMULA = f"{OUTCOME} ~ age + dx"


@pytest.fixture
def patients(reference):
    return reference("censoring_patients.csv")


@pytest.mark.parametrize("times", [None, 0])
def test_quantiles_equal_r(times, reference, agree):
    r = reference("curves.json")
    curves = sn.ipcw_survival(f"{OUTCOME} ~ group", pd.DataFrame(r["data"]), times=times)
    for level, theirs in zip((None, 0.8), r["quantiles"], strict=True):
        ours, theirs = curves.quantile(r["q"], level), pd.DataFrame(theirs).astype(float)
        agree("ipcw_survival: quantiles", "R survfit", ours.fillna(-1), theirs.fillna(-1), 1e-12)
        assert ours.index.names == ["group", "quantile"]
        assert curves.median(level).equals(ours.xs(0.5, level="quantile"))


def test_the_median_is_a_time():
    five = pd.DataFrame({"days": [100, 200, 300, 400, 500], "died": 1})
    curve = sn.ipcw_survival(OUTCOME, five)
    assert curve.median().columns.tolist() == ["estimate", "lower", "upper"]
    assert curve.median()["estimate"].item() == 300
    assert curve.quantile([0, 0.2, 1])["estimate"].to_dict() == {0: 0, 0.2: 150, 1: 500}
    for q in (50, -0.1, np.nan, "half", []):
        with pytest.raises(ValueError, match="between 0 and 1"):
            curve.quantile(q)


def test_weighted_quantiles_use_the_whole_curve_and_its_level(patients):
    curves = partial(sn.ipcw_survival, f"{OUTCOME} ~ dx", patients, censoring="~ age")
    whole, few = curves(), pickle.loads(pickle.dumps(curves(times=[2], level=0.8)))
    assert few.quantile([0.1, 0.3]).equals(whole.quantile([0.1, 0.3], level=0.8))
    a = whole.loc["a", "estimate"]
    assert few.quantile(0.3).loc[("a", 0.3), "estimate"] == a.index[a <= 0.7][0]


def test_a_median_past_the_times_shown_checks_the_weights_there():
    rng = np.random.default_rng(0)
    x, death = np.arange(600) % 2, rng.exponential(10, 600)
    leaves = np.where(x, rng.uniform(0, 4, 600), 50)
    data = pd.DataFrame({"days": np.minimum(death, leaves), "died": death < leaves, "x": x})
    with pytest.warns(sn.DataWarning, match="near zero"):
        cm = sn.censoring_model("Surv(days, ~died) ~ 1", data, strata="x")
    curve = sn.ipcw_survival(OUTCOME, data, censoring=cm, times=1)
    curve.quantile(0.1)
    with pytest.warns(sn.DataWarning) as caught:
        curve.median()
    assert "stand for only" in str(caught[-1].message)


@pytest.mark.parametrize("name", ["std", "var", "sem", "sum", "describe", "skew", "corr"])
def test_statistics_of_the_rows_warn_and_still_run(name, patients):
    curves = sn.ipcw_survival(f"{OUTCOME} ~ dx", patients)
    plain = pd.DataFrame(curves)
    for ours, theirs in ((curves, plain), (curves.groupby("dx"), plain.groupby("dx"))):
        with pytest.warns(sn.DataWarning, match="no survival statistic"):
            assert getattr(ours, name)().equals(getattr(theirs, name)())


def test_other_ways_to_a_false_median_warn(patients):
    curves = sn.ipcw_survival(f"{OUTCOME} ~ dx", patients)
    table = pickle.loads(pickle.dumps(CurveTable(curves)))
    for call in (table.median, curves.groupby("dx").median, lambda: curves.agg(["median"])):
        with pytest.warns(sn.DataWarning, match="no survival statistic"):
            call()
    assert curves.groupby("dx").last()["estimate"].min() == curves.min()["estimate"]


def test_terms_that_r_users_type(patients):
    curves = sn.ipcw_survival(f"{OUTCOME} ~ dx + center", patients)
    for right in ("dx + strata(center)", "strata(dx, center)", "factor(dx) + C(center)"):
        np.testing.assert_array_equal(sn.ipcw_survival(f"{OUTCOME} ~ {right}", patients), curves)
    fit = partial(sn.rmst_regression, data=patients, tau=20)
    assert fit(f"{FORMULA} + cluster(center)").cov.equals(fit(FORMULA, cluster="center").cov)
    for call, term in ((fit, "strata"), (partial(sn.ipcw_survival, data=patients), "offset")):
        with pytest.raises(sn.DataError, match=term):
            call(f"{OUTCOME} ~ dx + {term}(center)")


@pytest.mark.parametrize("term", ["factor(center)", "pd.cut(center, [-1, 1, 99])", "I(center > 1)"])
def test_a_computed_level_without_deaths_warns(term, patients):
    data = patients.assign(died=patients["died"] * (patients["center"] > 1))
    with pytest.warns(sn.DataWarning) as caught:
        sn.rmst_regression(f"{OUTCOME} ~ age + {term}", data, tau=20)
    assert "dies by tau" in str(caught[0].message)


def test_a_group_that_comes_out_missing(patients):
    formula, young = f"{OUTCOME} ~ pd.cut(age, [0, 50, 60])", patients["age"] <= 60
    with pytest.raises(sn.DataError, match="missing='drop'"):
        sn.ipcw_survival(formula, patients)
    with pytest.warns(sn.DataWarning, match="of the patients with the event"):
        curves = sn.ipcw_survival(formula, patients, missing="drop")
    assert curves.equals(sn.ipcw_survival(formula, patients[young]))
    assert curves.counts.dropped == (~young).sum() > 0


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_links_for_a_chance(link, patients, reference, agree):
    fit = sn.rmst_regression(FORMULA, patients, tau=10, target="survival", link=link)
    r = reference("curves.json")["links"][link]
    agree("rmst_regression: logit and cloglog links", "R prodlim and nls", fit.params, r, 1e-6)
    table = fit.predict_interval(pd.DataFrame({"age": [-1e5, 20, 90, 1e5], "dx": "a"}))
    assert table["estimate"].is_monotonic_decreasing and fit.concordance() > 0.5
    ordered = table[["lower", "estimate", "upper"]].to_numpy()
    assert (np.diff(ordered, prepend=0, append=1) >= 0).all()
    assert ("odds of survival" if link == "logit" else "hazard of death") in fit.ratio


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_saturated_model_of_a_chance_does_not_depend_on_the_link(link, patients):
    fit = partial(sn.rmst_regression, f"{OUTCOME} ~ dx", tau=10, target="survival")
    a, b = pd.DataFrame({"dx": ["a"]}), pd.DataFrame({"dx": ["b"]})
    ours, linear = fit(patients, link=link), fit(patients)
    np.testing.assert_allclose(ours.contrast(b, a), linear.contrast(b, a), rtol=1e-6)
    np.testing.assert_allclose(ours.predict_interval(b)["se"], linear.predict_interval(b)["se"])
    in_a = patients["dx"] == "a"
    for days in (patients["days"].where(in_a, 2), patients["days"].where(in_a, 30), in_a * 28 + 2):
        with pytest.raises(sn.DataError, match="did not converge"):
            fit(patients.assign(died=1, days=days), link=link)


@pytest.mark.parametrize("target, most", [("survival", 1), ("rmst", 10)])
def test_impossible_predictions_warn(target, most, patients):
    fit = sn.rmst_regression(FORMULA, patients, tau=10, target=target)
    new = pd.DataFrame({"age": [-300, 60, 900], "dx": "a"})
    for call in (fit.predict, fit.predict_interval, partial(fit.contrast, reference=new[1:2])):
        with pytest.warns(sn.DataWarning, match=rf"outside 0 to {most} for 2 of 3 rows \(0, 2\)"):
            call(new)
    assert 0 < fit.predict(new[1:2]).item() < most


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(0)
    x, death = rng.normal(size=400), np.ceil(rng.exponential(1500, 400))
    death[:2] = 1
    return pd.DataFrame({"days": np.minimum(death, 1800), "died": death < 1800, "x": x})


FITS = {
    "rmst": lambda data, tau: sn.rmst_regression(f"{OUTCOME} ~ x", data, tau=tau),
    "cox": lambda data, tau: sn.cox(f"{OUTCOME} ~ x", data),
    "tobit": lambda data, tau: sn.tobit(f"{OUTCOME} ~ x", data, known_censoring="days"),
}


@pytest.mark.parametrize("name", FITS)
def test_benefit_from_days_and_years_is_refused(name, cohort):
    years, months = (cohort.assign(days=cohort["days"] / k) for k in (365.25, 30.4))
    with warnings.catch_warnings(action="ignore"):
        days_1, days_365, months_1 = (
            FITS[name](cohort, 1),
            FITS[name](cohort, 365),
            FITS[name](months, 1),
        )
    years_1 = FITS["rmst"](years, 1)
    for fits in ((days_1, years_1), (years_1, days_1)):
        with pytest.raises(sn.DataError, match="different units"):
            sn.transplant_benefit(*fits, cohort)
    with pytest.raises(sn.DataError, match="different units"):
        sn.transplant_benefit(days_365, FITS["cox"](years, 1), cohort, tau=365)
    if name != "tobit":  # a normal model loses too much of its first month to give the unit away
        with pytest.warns(sn.DataWarning, match="different units"):
            sn.transplant_benefit(months_1, years_1, cohort)
    first_year = cohort.assign(days=cohort["days"].clip(0, 365), died=cohort["days"] < 365)
    scores = sn.transplant_benefit(FITS["rmst"](first_year, 365), days_365, cohort)
    np.testing.assert_allclose(scores["post_transplant"], days_365.predict_rmst(cohort, 365))


def test_a_fit_of_ones_own_in_another_unit(cohort):
    class Fixed:
        def __init__(self, time):
            self.time = time

        def predict_rmst(self, new, tau):
            return pd.Series(self.time, new.index)

    with pytest.raises(sn.DataError, match="different units"):
        sn.transplant_benefit(Fixed(0.7), Fixed(300), cohort, tau=1)
    with pytest.warns(sn.DataWarning, match="different units"):
        sn.transplant_benefit(Fixed(0.7), Fixed(300), cohort, tau=365)


@pytest.mark.slow
def test_each_result_has_a_summary_and_a_plot(patients):
    fit = sn.rmst_regression(FORMULA, patients, tau=20)
    benefit = sn.transplant_benefit(fit, sn.cox(FORMULA, patients), patients)
    for result in (
        fit,
        benefit,
        sn.compare_benefit({"$a$": benefit, "_b": benefit}),
        sn.ipcw_survival(f"{OUTCOME} ~ dx", patients),
        sn.bootstrap(
            lambda d: d.groupby(["dx", "died"])["age"].mean(),
            patients[["dx", "died", "age"]],
            replicates=5,
        ),
        sn.replicate(lambda rng: pd.DataFrame({"p": rng.random(2)}), replicates=5),
    ):
        ax = plt.subplots()[1]
        assert result.plot(ax=ax) is ax and ax.has_data()
        assert type(result.summary()) is pd.DataFrame
        ax.figure.canvas.draw()
    with pytest.warns(sn.DataWarning, match="allocation rank"):
        benefit.rank()
    assert benefit.describe().loc["mean", "score"] == benefit["score"].mean()


def test_polars_tables_give_the_same_results(patients):
    table = pytest.importorskip("polars").from_pandas(patients)
    fit = partial(sn.rmst_regression, FORMULA, tau=20, censoring="~ age")
    for call in (
        partial(sn.ipcw_survival, f"{OUTCOME} ~ dx"),
        partial(sn.pseudo_values, OUTCOME, tau=20),
        lambda d: sn.transplant_benefit(fit(d), fit(d), d),
        lambda d: sn.bootstrap(lambda s: s["age"].mean(), d, replicates=3, seed=0).draws,
    ):
        np.testing.assert_array_equal(call(table), call(patients))
