"""Quantiles of quality-adjusted and of imputed times."""

import numpy as np
import pandas as pd
import pytest
from test_quality_adjusted import fit, history

import survnb as sn

SHARES, LIMITS = [0.1, 0.25, 0.5], ["estimate", "lower", "upper"]


def lives(n, seed=0):
    rng = np.random.default_rng(seed)
    death, exit_ = rng.exponential(1, n), rng.exponential(3, n)
    table = {"time": np.minimum(death, exit_), "died": death <= exit_, "death": death}
    return pd.DataFrame(table).assign(arm=rng.choice(["a", "b"], n), u=rng.choice([0.5, 1], n))


def constant(data, utility="u", formula="Surv(time, died)"):
    return sn.quality_adjusted(formula, data, utility=utility, tau=2)


def first_crossings(curve, shares):
    return [[(curve[edge] <= 1 - q).idxmax() for edge in LIMITS] for q in shares]


@pytest.mark.parametrize("n", [100, 1500])
def test_with_utilities_of_one_they_are_those_of_kaplan_meier(n, agree):
    data = lives(n).assign(u=1)
    ours = constant(data, formula="Surv(time, died) ~ arm").quantile(SHARES)
    theirs = sn.ipcw_survival("Surv(time, died) ~ arm", data).quantile(SHARES)
    agree("quality_adjusted: quantiles", "Kaplan-Meier, with utilities of 1", ours, theirs, 1e-10)
    assert list(ours.index) == list(theirs.index) and ours.index.names == theirs.index.names


def test_they_are_the_first_crossings_of_the_curve():
    q = fit(history(200))
    grid = np.arange(0, 12.01, 0.25)  # holds every possible total
    for result in (q, q.impute(m=3, seed=0)):
        expected = first_crossings(result.survival(grid), [0.11, 0.26, 0.47])
        assert np.allclose(result.quantile([0.11, 0.26, 0.47]), expected)


def test_the_search_among_many_imputed_values_is_exact():
    imputed = sn.impute("Surv(time, died) ~ arm + u", lives(1201), tau=2, m=3, seed=0)
    times = np.unique([d["time"] for d in imputed.datasets])
    for arm, curve in imputed.survival(times, by="arm").groupby("arm"):
        expected = first_crossings(curve.droplevel(0), [0.1013, 0.5013])
        assert np.allclose(imputed.quantile([0.1013, 0.5013], by="arm").loc[arm], expected)
    assert imputed.quantile(0.99).isna().all(axis=None)
    assert imputed.median("arm").index.equals(imputed.mean("arm").index)


def test_without_censoring_they_are_sample_quantiles():
    data = lives(200).assign(time=lambda d: d["death"], died=True)
    expected = np.quantile(
        data["u"] * data["time"].clip(upper=2), SHARES, method="averaged_inverted_cdf"
    )
    for result in (q := constant(data), q.impute(m=2, seed=0)):
        assert np.allclose(result.quantile(SHARES)["estimate"], expected)
        assert np.allclose(result.median(), result.quantile(0.5))


def test_the_highest_value_seen_is_not_an_upper_limit():
    q = constant(lives(40).assign(u=0.5))
    for result in (q, q.impute(m=2, seed=0)):
        assert np.allclose(result.quantile(0.999)[["estimate", "upper"]], [1, 2])


@pytest.mark.parametrize("options", [{"q": 50}, {"q": "half"}, {"q": []}, {"level": 95}])
def test_bad_arguments_are_refused(options):
    q = constant(lives(40))
    for result in (q, q.impute(m=2, seed=0)):
        with pytest.raises(ValueError, match=next(iter(options))):
            result.quantile(**options)
