import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import survnb as sn
from survnb.profiling.funnel import funnel_limits, precision
from survnb.profiling.rules import empirical_null
from survnb.studies.flags import RULES, simulate

POISSON = [("smr_stratified", options) for options in RULES.values()]
WALD = [("srr", o) for o in ({}, {"adjust": "holm"}, {"empirical_null": True, "adjust": "fdr"})]
TWO_SIDED_GAMMA = ("smr", {"test": "gamma", "thresholds": [(1.2, 0.75), (0.8, 0.75)]})


@pytest.fixture(scope="module")
def result():
    data, _ = simulate(0.3, np.random.default_rng(0))
    return sn.center_ratios("Surv(months, died) ~ risk", data, center="center")


def test_exact_test_and_interval(result, agree):
    table = result.table("smr", test="exact").query("observed > 0")
    o, e = table["observed"], table["expected"]
    p = np.minimum(1, 2 * np.minimum(stats.poisson.cdf(o, e), stats.poisson.sf(o - 1, e)))
    garwood = [stats.chi2.ppf(0.025, 2 * o) / 2 / e, stats.chi2.ppf(0.975, 2 * o + 2) / 2 / e]
    ours, theirs = table[["p", "lower", "upper"]].T, [p, *garwood]
    agree("flags: exact Poisson test", "scipy's Poisson and Garwood's limits", ours, theirs, 1e-9)


def test_gamma_rule(result, agree):
    table = result.table("smr", test="gamma")
    posterior = stats.gamma(table["observed"] + 2, scale=1 / (table["expected"] + 2))
    theirs = [posterior.mean(), posterior.ppf(0.025), posterior.sf(1.2), posterior.sf(2.5)]
    ours = table[["estimate", "lower", "p_above_1.2", "p_above_2.5"]].T
    agree("flags: gamma posterior", "scipy's gamma distribution", ours, theirs, 1e-9)
    worse = (posterior.sf(1.2) > 0.75) | (posterior.sf(2.5) > 0.10)
    assert ((table["flag"] == "worse") == worse).all()
    strict = result.table("smr", test="gamma", thresholds=[(1.5, 0.95)])
    assert 0 < (strict["flag"] == "worse").sum() < worse.sum()


@pytest.mark.slow
@pytest.mark.parametrize(("adjust", "method"), [("fdr", "fdr_bh"), ("holm", "holm")])
def test_adjustment_counts_only_the_judged_centers(adjust, method, result):
    raw = result.table("smr", min_expected=10)
    assert (raw["flag"].isna() == (raw["expected"] < 10)).all()
    adjusted = result.table("smr", min_expected=10, adjust=adjust)
    assert np.allclose(adjusted["p"].dropna(), multipletests(raw["p"].dropna(), method=method)[1])


def test_the_empirical_null_finds_the_bulk_despite_outliers():
    z = np.random.default_rng(0).normal(0.5, 2, 4000)
    z[:40] = 40
    _, mean, spread = empirical_null(z, np.ones(4000), np.ones(4000, dtype=bool))
    assert mean[0] == pytest.approx(0.5, abs=0.15)
    assert spread[0] == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("measure", "options"), [*POISSON, *WALD])
def test_interval_p_and_flag_come_from_one_test(measure, options, result):
    table = result.table(measure, **options).dropna(subset="flag")
    if options.get("test") == "gamma":
        assert (table["estimate"][table["flag"] == "worse"] > 1).all()
        return
    assert ((table["lower"] > 1) == (table["flag"] == "worse")).all()
    assert ((table["upper"] < 1) == (table["flag"] == "better")).all()
    assert ((table["p"] < 0.05) == (table["flag"] != "as expected")).all()


@pytest.mark.slow
@pytest.mark.parametrize(("measure", "options"), [*POISSON, *WALD, TWO_SIDED_GAMMA])
def test_funnel_limits_agree_with_the_flags(measure, options, result):
    verdict, checked = result._verdict(measure, None, **options), 0
    for centers, limits in funnel_limits(verdict):
        rows, at = verdict.table.loc[centers], limits.loc[precision(verdict)[centers]]
        assert ((rows["estimate"] > at["upper"].to_numpy()) == (rows["flag"] == "worse")).all()
        assert ((rows["estimate"] < at["lower"].to_numpy()) == (rows["flag"] == "better")).all()
        checked += len(rows)
    assert checked == verdict.table["flag"].notna().sum() > 0
    assert result.funnel(measure, **options).lines


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        ("srr", {"test": "midp"}, "needs an SMR"),
        ("smr", {"test": "gamma", "adjust": "fdr"}, "neither"),
        ("smr", {"thresholds": [(1.2, 0.9)]}, "belong to test='gamma'"),
        ("smr", {"test": "gamma", "thresholds": [(1.2, 75)]}, "pairs"),
        ("smr", {"adjust": "bonferroni"}, "adjust must be one of"),
        ("smr", {"level": 0.05}, "confidence level"),
        ("srr", {"t": [12, 24]}, "one time"),
    ],
)
def test_options_that_make_no_sense_are_refused(measure, options, message, result):
    with pytest.raises(ValueError, match=message):
        result.table(measure, **options)


def test_an_empirical_null_needs_enough_centers():
    data = sn.datasets.synthetic_kidney(1000, centers=4)
    few = sn.center_ratios("Surv(days, died) ~ age", data, center="center")
    with pytest.raises(sn.DataError, match="at least 10 centers"):
        few.table("smr", empirical_null=True)
    assert isinstance(few.table("smr"), pd.DataFrame)
