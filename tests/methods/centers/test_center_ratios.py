import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survnb as sn
from survnb.fitting.partial_likelihood import fit_cox
from survnb.fitting.risk_sets import RiskSets
from survnb.profiling.curves import Process, cross_validation, smoothed
from survnb.studies.center_ratios import SETTINGS, simulate

MEASURES = ["smr", "smr_stratified", "srr", "cumulative_hazard_ratio"]
DIALYSIS = "Surv(months, died) ~ age + disease"


def small_registry(late):
    rng = np.random.default_rng(3)
    start = rng.integers(0, 3, 60) * late
    stop = start + rng.integers(1, 12, 60)
    columns = {"x": rng.normal(size=60), "z": rng.integers(0, 2, 60), "died": rng.random(60) < 0.7}
    return pd.DataFrame({"center": rng.integers(0, 3, 60), "start": start, "stop": stop} | columns)


def literal(data, w, measure, t):
    """The thesis's equations, as sums over patients and death times, with case weights."""
    start, stop = data["start"].to_numpy(float), data["stop"].to_numpy(float)
    died, center, x = (
        data["died"].to_numpy(),
        data["center"].to_numpy(),
        data[["x", "z"]].to_numpy(),
    )
    sets = RiskSets(start, stop, died, None if measure == "smr" else center, w)
    risk = w * np.exp(x @ fit_cox(x, sets, ["x", "z"]).beta)
    times = np.unique(stop[died & (stop <= t)])[:, None]
    at_risk, deaths = ((start < times) & (times <= stop)) * risk, (stop == times) * died * w
    member = center[:, None] == np.arange(3)
    hazard = deaths @ member / (at_risk @ member)
    if measure == "srr":
        return at_risk.sum(axis=1) @ hazard / deaths.sum()
    if measure == "cumulative_hazard_ratio":
        return hazard.sum(axis=0) / (hazard.sum(axis=0) @ (w @ member) / w.sum())
    average = (at_risk @ member / at_risk.sum(axis=1, keepdims=True) * hazard).sum(axis=1)
    return deaths.sum(axis=0) @ member / (average @ at_risk @ member)


def influences(data, measure, t):
    nudges = 1e-4 * np.eye(len(data))
    return (
        np.array(
            [literal(data, 1 + h, measure, t) - literal(data, 1 - h, measure, t) for h in nudges]
        )
        / 2e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("measure", MEASURES)
def test_estimates_and_errors(measure, late, agree):
    data = small_registry(late)
    result = sn.center_ratios(f"Surv({'start, ' * late}stop, died) ~ x + z", data, center="center")
    table, at_7 = result.table(measure, t=7), influences(data, measure, 7)
    agree(
        "center_ratios: four measures",
        "the literal formula",
        table["estimate"],
        literal(data, np.ones(60), measure, 7),
        1e-10,
    )
    agree(
        "center_ratios: errors",
        "finite differences",
        table["se"],
        np.linalg.norm(at_7, axis=0),
        1e-7,
    )
    both = np.column_stack([influences(data, measure, 4)[:, 1], at_7[:, 1]])
    process = result._registry.process(measure, 1, np.array([4.0, 7.0]))[0]
    agree(
        "center_ratios: covariance over time",
        "finite differences",
        process.cov,
        both.T @ both,
        1e-7,
    )


@pytest.mark.parametrize("measure", MEASURES)
def test_splitting_a_patient_into_rows_changes_nothing(measure):
    data = small_registry(True).assign(id=range(60))
    middle = (data["start"] + data["stop"]) / 2
    split = pd.concat([data.assign(stop=middle, died=False), data.assign(start=middle)])
    formula = "Surv(start, stop, died) ~ x + z"
    one, two = (sn.center_ratios(formula, d, center="center", id="id") for d in (data, split))
    pd.testing.assert_frame_equal(one.table(measure, 7), two.table(measure, 7))
    assert one.horizon == two.horizon


@pytest.fixture(scope="module")
def dialysis():
    data = sn.datasets.dialysis()
    return data, sn.center_ratios(DIALYSIS, data, center="center")


@pytest.mark.filterwarnings("ignore:The effect of the term 'age' changes")  # as it does here
def test_centers_that_end_early_or_have_no_deaths_are_not_called_better(dialysis):
    data, result = dialysis
    by_center = data.groupby("center").agg({"months": "max", "died": "sum"})
    early, none = by_center["months"] < 36, by_center["died"] == 0
    assert (len(by_center), early.sum(), none.sum()) == (67, 10, 2)
    with pytest.warns(sn.DataWarning, match="12% of the patients end their follow-up"):
        tables = [result.table(measure, 36) for measure in ("srr", "cumulative_hazard_ratio")]
    for table in tables:
        assert set(table["flag"][early | none].dropna()) == {"worse"}


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.filterwarnings("ignore:The effect of the term 'age' changes")  # as it does here
def test_interval_p_and_flag_agree(measure, dialysis):
    table = dialysis[1].table(measure, 24, level=0.9)
    assert (table["note"][table["flag"].isna()] != "").all()
    table = table.dropna()
    assert ((table["flag"] == "worse") == (table["lower"] > 1)).all()
    assert ((table["flag"] == "better") == (table["upper"] < 1)).all()
    assert ((table["flag"] == "as expected") == (table["p"] >= 0.1)).all()


def test_mid_p_and_expected_deaths(dialysis, agree):
    table = dialysis[1].table("smr").dropna()
    q = (
        stats.poisson.cdf(table["observed"], table["expected"])
        - stats.poisson.pmf(table["observed"], table["expected"]) / 2
    )
    agree(
        "flags: mid-p test",
        "scipy's Poisson distribution",
        table["p"],
        2 * np.minimum(q, 1 - q),
        1e-10,
    )
    assert dialysis[1].table("smr_stratified")["expected"].sum() == pytest.approx(1603)


@pytest.mark.filterwarnings("ignore:The effect of the term 'age' changes")  # as it does here
def test_curves_match_tables_and_bands_nest(dialysis):
    data, result = dialysis
    center = data["center"].mode()[0]
    pointwise, band = result.curve(center), result.curve(center, band="simultaneous")
    row = result.table("srr", 24).loc[center, pointwise.columns]
    np.testing.assert_allclose(pointwise.loc[24], row.astype(float))
    assert (band["upper"] > pointwise["upper"]).all() and (band["lower"] < pointwise["lower"]).all()


def test_the_thesis_smoother_is_the_integral_of_its_kernel_estimate(dialysis, agree):
    data, result = dialysis
    center = data["center"].mode()[0]
    steps, s = result.curve(center)["estimate"], (np.arange(20_000) + 0.5) / 1000
    kernel = 0.75 * np.clip(1 - ((s[:, None] - steps.index.to_numpy()) / 4) ** 2, 0, None) / 4
    ours = result.curve(center, times=20, smooth=4, boundary=False)["estimate"]
    agree(
        "center_ratios: smoothed SRR",
        "numerical integration",
        ours,
        (kernel @ np.diff(steps, prepend=0)).sum() / 1000,
        1e-6,
    )


@pytest.mark.slow
@pytest.mark.parametrize("reference", ["end", "average"])
def test_constancy_test_finds_a_changing_effect(reference):
    data = simulate(SETTINGS[2], np.random.default_rng(0), size=3000)
    result = sn.center_ratios("Surv(time, died) ~ z1 + z2", data, center="center")
    tests = result.constancy_test(reference=reference, draws=500)
    assert tests.loc[[1, 10], "p"].max() < 0.01
    pd.testing.assert_frame_equal(
        result.constancy_test(5, reference=reference, draws=500), tests.loc[[5]]
    )


def test_a_center_that_opens_late_is_not_called_better():
    data = simulate(SETTINGS[1], np.random.default_rng(0), size=500)
    data["start"] = np.where(data["center"] == 1, 3, 0)
    data = data[data["time"] > data["start"]]
    row = (
        sn.center_ratios("Surv(start, time, died) ~ z1", data, center="center")
        .table("srr", 5)
        .loc[1]
    )
    assert row["estimate"] < 0.6 and pd.isna(row["flag"]) and "nobody at risk" in row["note"]


def test_the_death_of_a_last_patient_is_no_evidence_of_a_bad_center():
    life = np.random.default_rng(0).exponential(10, 3000)
    others = pd.DataFrame(
        {"center": np.arange(3000) % 30, "t": life.clip(max=10), "died": life < 10}
    )
    times = [*np.linspace(0.3, 2.8, 7), *[3.0] * 22, 5.0]
    thin = pd.DataFrame({"center": 99, "t": times, "died": [True] * 7 + [False] * 22 + [True]})
    result = sn.center_ratios("Surv(t, died) ~ 1", pd.concat([others, thin]), center="center")
    for measure in ("srr", "cumulative_hazard_ratio"):
        row = result.table(measure, t=5).loc[99]
        assert row["estimate"] - 2 * row["se"] > 1
        assert row["flag"] != "worse"
        assert result.curve(99, measure, times=[5])["lower"].item() < 1


@pytest.mark.parametrize("t", [None, 120])
@pytest.mark.filterwarnings("ignore:Centers with")
def test_identical_centers_are_not_flagged_too_often(t):
    rng = np.random.default_rng(0)
    x, exit_ = rng.normal(size=60_000), rng.exponential(36, 60_000)
    life = rng.exponential(80 * np.exp(-0.7 * x))
    columns = {"x": x, "months": np.ceil(np.minimum(life, exit_)), "died": life <= exit_}
    data = pd.DataFrame(columns).assign(center=np.arange(60_000) % 600)
    result = sn.center_ratios("Surv(months, died) ~ x", data, center="center")
    for measure in ("srr", "cumulative_hazard_ratio"):
        # 5% and three binomial errors
        assert result.table(measure, t)["flag"].isin(["better", "worse"]).mean() < 0.077


def test_an_unusual_case_mix_is_noted():
    rng, center = np.random.default_rng(0), np.arange(1000) % 10
    x = rng.normal(size=1000) + 3 * (center == 0)
    data = pd.DataFrame(
        {"center": center, "x": x, "t": rng.exponential(np.exp(-0.3 * x)), "died": 1}
    )
    result = sn.center_ratios("Surv(t, died) ~ x", data, center="center")
    assert (
        list(result.table("smr_stratified")["note"].str.contains("case mix"))
        == [True] + [False] * 9
    )
    assert (result.table("smr_stratified", test="wald")["note"] == "").all()


@pytest.mark.slow
def test_untidy_center_labels_do_not_pass_in_silence(tmp_path):
    data = small_registry(False)
    with pytest.warns(sn.DataWarning, match="differ only in case"):
        twins = data.replace({"center": {0: "H1", 1: "h1 ", 2: "H2"}})
        result = sn.center_ratios("Surv(stop, died) ~ x", twins, center="center")
    assert "differ only in case" in result.report(tmp_path / "r.html").read_text(encoding="utf-8")
    with pytest.raises(sn.DataError, match="blank"):
        sn.center_ratios("Surv(stop, died) ~ x", twins.replace({"H2": " "}), center="center")


def test_the_bandwidth_criterion_is_that_of_leaving_out_each_patient():
    """The two differ by terms of order 1 / n, so the sample is large, with few kinds of patient."""
    data = simulate(SETTINGS[1][:3], np.random.default_rng(0), size=10_000)
    data["died"] *= data["time"] <= 6
    data["stop"] = np.ceil(data["time"] * 4).clip(upper=24)
    result, n = sn.center_ratios("Surv(stop, died) ~ 1", data, center="center"), len(data)
    center, stop, died, count = data.value_counts(["center", "stop", "died"]).reset_index().T.values
    times, own = result.curve(3).index.to_numpy(), center == 3
    at_risk, dies = stop >= times[:, None], (stop == times[:, None]) * died

    def srr(w):
        hazard = dies @ (w * own) / (at_risk @ (w * own))
        return np.cumsum(at_risk @ w * hazard) / np.cumsum(dies @ w)

    without = np.array([srr(count - one) for one in np.eye(len(count))]).T
    pseudo, so_far = n * srr(count)[:, None] - (n - 1) * without, np.cumsum(dies @ count)
    ours = cross_validation(result._registry.process("srr", 2, times)[0], so_far)
    left_out = Process(times, without, np.eye(len(times)))
    predicted = np.array([smoothed(left_out, times, b).estimate for b in ours.index])
    errors = so_far @ (predicted - pseudo) ** 2 @ count / n
    assert np.ptp(ours - errors) < 0.01 * np.ptp(errors)
    chosen = result.curve(3, smooth="cv")
    assert chosen.attrs["bandwidth"] == ours.index[np.argmin(errors)]
    assert chosen.equals(result.curve(3, smooth=chosen.attrs["bandwidth"]))


def test_the_cross_validated_curve_does_not_depend_on_the_unit_of_time():
    data = small_registry(late=False)
    days, weeks = (
        sn.center_ratios("Surv(stop, died) ~ x", d, center="center")
        for d in (data.assign(stop=7 * data["stop"]), data)
    )
    assert np.allclose(days.curve(0, smooth="cv"), weeks.curve(0, smooth="cv"), equal_nan=True)
    with pytest.raises(ValueError, match="a bandwidth or 'cv'"):
        days.curve(0, smooth="auto")
