"""Named rules, tiers, outer limits, reliability and ranks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survnb as sn
from survnb.profiling.funnel import funnel_limits, precision, stricter
from survnb.profiling.reliability import count_scores, posterior_ranks
from survnb.profiling.rules import tier_score

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")


def registry(seed, ratios, size=150):
    rng, center = np.random.default_rng(seed), np.repeat(np.arange(len(ratios)), size)
    time = rng.exponential(4 / np.asarray(ratios)[center])
    return pd.DataFrame({"center": center, "time": np.minimum(time, 1), "died": time < 1})


def fit(data, method=sn.center_ratios, **options):
    return method("Surv(time, died) ~ 1", data, center="center", **options)


RATIOS = np.exp(0.4 * stats.norm.ppf((np.arange(40) + 0.5) / 40))


@pytest.fixture(scope="module")
def result():
    return fit(registry(0, RATIOS))


def test_named_rules(result):
    new, old = result.table("smr", rule="optn-2022"), result.table("smr", test="gamma")
    median = stats.gamma.median(new["observed"] + 2, scale=1 / (new["expected"] + 2))
    assert ((new["flag"] == "worse") == (median > 1.75)).all() and (median > 1.75).any()
    pd.testing.assert_frame_equal(old, result.table("smr", rule="optn-2014"))
    assert "before July 2022" in old.attrs["source"] and "optn-2022" in new.attrs["rule"]
    assert "source" not in result.table("smr", test="gamma", prior=3).attrs


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.table("smr", rule="optn"), "optn-2022"),
        (lambda r: r.table("srr", rule="optn-2022"), "needs an SMR"),
        (lambda r: r.table("smr", rule="optn-2022", prior=3), "Leave those out"),
        (lambda r: r.table("smr", rule="optn-2022", test="midp"), "Leave those out"),
        (lambda r: r.tiers("srr"), "Tiers need"),
        (lambda r: r.funnel("smr", test="gamma", outer=0.998), "no outer level"),
        (lambda r: r.funnel(outer=0.9), "above the flags"),
        (lambda r: r.funnel(outer=99.8), "confidence level"),
        (lambda r: r.reliability(groups=0), "groups"),
        (lambda r: r.ranks(method="best"), "method"),
        (lambda r: fit(registry(0, [1, 2])).reliability(), "needs 3 centers"),
        (
            lambda r: fit(registry(0, [1, 3, 9]), sn.center_mean_survival, age=None).ranks(),
            "already drawn",
        ),
    ],
)
def test_refusals(result, call, message):
    with pytest.raises(ValueError, match=message):
        call(result)


def test_tiers(result, agree):
    observed, expected = np.array([[0, 0, 1, 7, 40, 3000.0], [0.01, 30, 0.2, 7, 25, 2900]])
    grid = (np.arange(100_000)[:, None] + 0.5) / 100_000
    ratios = stats.gamma.ppf(grid[::1], observed + 2) / (expected + 2)
    literal = (1 / (1 + ratios**10)).mean(axis=0)
    agree(
        "Five-tier score",
        "a sum over posterior quantiles",
        tier_score(observed, expected),
        literal,
        1e-5,
    )
    tiers = result.tiers().sort_values("score")
    assert tiers["tier"].is_monotonic_increasing and set(tiers["tier"]) == {1, 2, 3, 4, 5}
    assert tiers["estimate"].iloc[0] > 1 and result.tiers(min_expected=1e4)["tier"].isna().all()


@pytest.mark.parametrize("measure", ["smr", "srr"])
def test_outer_limits_invert_the_stricter_test(result, measure):
    verdict = result._verdict(measure, None)
    [(centers, limits)] = funnel_limits(stricter(verdict, 0.998))
    table, at = result.table(measure, level=0.998), limits.loc[precision(verdict)[centers]]
    outside = (table["estimate"].values > at["upper"]) | (table["estimate"].values < at["lower"])
    assert outside.any() and (outside.values == (table["flag"] != "as expected")).all()
    assert "99.8% limits" in result.funnel(measure, outer=0.998).get_legend_handles_labels()[1]


def test_reliability_is_that_of_an_analysis_of_variance(agree):
    """With one time of death, an SMR is a scaled proportion, and the IUR is 1 - 1 / F."""
    data = registry(0, RATIOS, 1000).assign(time=1)
    f = stats.f_oneway(*data["died"].to_numpy(float).reshape(40, -1)).statistic
    ours = fit(data).reliability("smr")["estimate"].iloc[0]
    agree("Inter-unit reliability", "one-way analysis of variance", ours, 1 - 1 / f, 5e-3)


def test_reliability_is_the_correlation_between_two_cohorts():
    ratios = np.tile(RATIOS, 10)
    one, other = (fit(registry(seed, ratios, 40)) for seed in (0, 1))
    correlation = one.table("smr")["estimate"].corr(other.table("smr")["estimate"])
    assert abs(one.reliability("smr")["estimate"].iloc[0] - correlation) < 0.1  # 2.5 errors


def test_larger_centers_are_more_reliable():
    table = fit(registry(0, np.tile(RATIOS, 3), np.repeat([30, 120, 480], 40))).reliability("smr")
    assert table["centers"].tolist() == [120, 40, 40, 40]
    assert table["estimate"].iloc[1:].is_monotonic_increasing


def test_the_pairwise_test_is_the_binomial_mid_p():
    observed, expected = np.array([[0, 3, 12, 0.0], [2, 1, 9, 5]])
    for j in range(4):
        count = stats.binom(observed[j] + observed, expected[j] / (expected[j] + expected))
        q = count.cdf(observed[j]) - count.pmf(observed[j]) / 2
        assert np.allclose(count_scores(observed, expected, j), stats.norm.ppf(q))


@pytest.mark.parametrize("method", [sn.center_ratios, sn.center_survival_ratios, sn.center_risks])
def test_rank_one_is_the_best_and_the_limits_hold_the_truth(method):
    result = fit(registry(0, RATIOS, 400), method)
    tests, posterior = (result.ranks(method=name) for name in ("tests", "posterior"))
    truth = pd.Series(np.arange(1, 41))
    assert (
        truth.between(tests["lower"], tests["upper"]).mean() >= 0.95 and tests["lower"].max() > 25
    )
    assert truth.between(posterior["lower"], posterior["upper"]).mean() >= 0.85
    assert (posterior["upper"] - posterior["lower"]).mean() < (
        tests["upper"] - tests["lower"]
    ).mean()
    assert min(tests["rank"].corr(truth), posterior["rank"].corr(truth)) > 0.9


def test_posterior_ranks_of_precise_centers_are_their_order():
    mean, limits = posterior_ranks(np.array([3.0, 1, 2, 4]), np.full(4, 1e-6), 0.95, 0)
    assert mean.tolist() == [3, 1, 2, 4] and (mean == limits.T).all()
