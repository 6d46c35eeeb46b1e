import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.methods.center_survival.additive_hazards import shift_if_effects_vary
from survnb.profiling.funnel import funnel_limits, precision

FIT = "center_survival_ratios: additive fit"
RATIOS = "center_survival_ratios: ratios"
DIALYSIS = "Surv(months, died) ~ age + disease"


def small_registry(late):
    rng = np.random.default_rng(3)
    start = rng.integers(0, 3, 60) * late
    stop = start + rng.integers(1, 12, 60)
    x = rng.normal(6, 1, 60) - stop / 5  # far from zero, so that baselines fall between deaths
    columns = {"x": x, "z": rng.integers(0, 2, 60), "died": rng.random(60) < 0.7}
    return pd.DataFrame({"center": rng.integers(0, 3, 60), "start": start, "stop": stop} | columns)


def literal(data, w, t, monotone=False, among=(0, 1, 2)):
    """Equations 4.4 to 4.10 with case weights, in half units of time: beta, Lambda and psi."""
    grid, x = np.arange(1, 30)[:, None] / 2, data[["x", "z"]].to_numpy()
    start, stop, died, center = (data[c].to_numpy() for c in ("start", "stop", "died", "center"))
    at_risk, deaths = w * (start < grid) * (grid <= stop), w * died * (stop == grid)
    member = center[:, None] == np.arange(3)
    size = np.maximum(at_risk @ member, 1e-300)
    mean = np.einsum("ti,ij,ip->tjp", at_risk, member, x) / size[..., None]
    gap = x - mean[:, center]
    A = np.einsum("ti,tip,tiq->pq", at_risk, gap, gap) / 2
    beta = np.linalg.solve(A, np.einsum("ti,tip->p", deaths, gap))
    path = (deaths @ member / size - mean @ beta / 2).cumsum(axis=0)[: int(2 * t)]
    baseline = np.maximum(path.max(axis=0), 0) if monotone else path[-1]
    share = w @ member * np.isin(range(3), among)
    return np.r_[beta, baseline, np.exp(-baseline) * share.sum() / (share @ np.exp(-baseline))]


def literal_errors(data, t, **options):
    changes = [
        literal(data, 1 + h, t, **options) - literal(data, 1 - h, t, **options)
        for h in 1e-5 * np.eye(len(data))
    ]
    return np.linalg.norm(changes, axis=0) / 2e-5


def everything(result, t):
    parts = pd.concat([result.model.summary(), result.baseline_hazard(t), result.table(t=t)])
    return parts["estimate"].to_numpy(), parts["se"].to_numpy()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The running maximum")
@pytest.mark.parametrize("t", [4, 6.5])
@pytest.mark.parametrize("monotone", [False, True])
@pytest.mark.parametrize("late", [False, True])
def test_estimates_and_errors(late, monotone, t, agree):
    data, formula = small_registry(late), f"Surv({'start, ' * late}stop, died) ~ x + z"
    result = sn.center_survival_ratios(formula, data, center="center", monotone=monotone)
    estimates, errors = everything(result, t)
    agree(RATIOS, "the literal formula", estimates, literal(data, np.ones(60), t, monotone), 1e-10)
    label = "center_survival_ratios: errors"
    agree(label, "finite differences", errors, literal_errors(data, t, monotone=monotone), 1e-7)


def test_the_running_maximum_is_tested_where_it_matters():
    data = small_registry(False)
    assert not np.allclose(literal(data, np.ones(60), 6.5, True), literal(data, np.ones(60), 6.5))


@pytest.mark.parametrize("late", [False, True])
def test_the_fit_is_timeregs(late, reference, agree):
    r = reference("center_effects.json")["additive"]["late" if late else "plain"]
    data = reference("center_effects.csv")
    data = data.assign(
        center=data["center"] % 4,
        died=data["died"] * (data["years"] <= 6),
        years=data["years"].clip(upper=6),
    )
    formula = f"Surv({'start, ' * late}years, died) ~ x + z"
    result = sn.center_survival_ratios(formula, data, center="center")
    base = result.baseline_hazard(r["times"]).unstack("center")
    ours = np.r_[result.params, result.bse, base["estimate"].stack(), base["se"].stack()]
    theirs = np.r_[r["coef"], r["se"], np.ravel(r["baseline"]), np.ravel(r["baseline_se"])]
    agree(FIT, "R timereg", ours / theirs, np.ones(len(ours)), 1e-8)


def test_a_center_that_ends_early_is_left_out_of_the_average(agree):
    data = small_registry(False)
    early = (data["center"] == 2) & (data["stop"] > 5)
    data.loc[early, ["stop", "died"]] = 5, False
    result = sn.center_survival_ratios("Surv(stop, died) ~ x + z", data, center="center")
    assert result.horizon == 5 and result.table()["estimate"].notna().all()
    with pytest.warns(sn.DataWarning, match="not followed throughout.*Use t = 5 or less"):
        table = result.table(t=7)
    assert table.loc[2, "note"].startswith("follow-up ends before t")
    assert np.isnan(table.loc[2, "estimate"])
    truth = literal(data, np.ones(60), 7, among=(0, 1)), literal_errors(data, 7, among=(0, 1))
    agree(RATIOS, "the literal formula", table["estimate"][:2], truth[0][5:7], 1e-10)
    agree(
        "center_survival_ratios: errors", "finite differences", table["se"][:2], truth[1][5:7], 1e-7
    )
    assert result.curve(2).index[-1] <= 5 and list(result.baseline_hazard(7).index) == [
        (0, 7),
        (1, 7),
    ]
    with pytest.raises(sn.DataError, match="largest usable value is 5"):
        result.curve(2, times=7)


def test_a_center_that_opens_late_is_left_out_too():
    data = small_registry(False).query("center != 1 or stop > 3")
    data = data.assign(start=3 * (data["center"] == 1))
    result = sn.center_survival_ratios("Surv(start, stop, died) ~ x", data, center="center")
    with pytest.warns(sn.DataWarning, match="not followed throughout"):
        row = result.table(t=6).loc[1]
    assert pd.isna(row["flag"]) and row["note"] == "nobody at risk for part of the time"


def test_a_death_that_empties_a_center_flags_nothing():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"center": np.arange(2000) % 20, "time": rng.exponential(10, 2000)})
    data = data.assign(died=data["time"] < 3, time=data["time"].clip(upper=3))
    data.loc[(data["center"] == 0) & ~data["died"], "time"] = 2.5
    data.loc[0, ["time", "died"]] = 3, True
    row = sn.center_survival_ratios("Surv(time, died)", data, center="center").table(t=3).loc[0]
    assert row["estimate"] < 0.5 and row["note"].startswith("a death left nobody at risk")


def test_splitting_a_patient_into_rows_changes_nothing():
    data = small_registry(True).assign(id=range(60))
    middle = (data["start"] + data["stop"]) / 2
    split = pd.concat([data.assign(stop=middle, died=False), data.assign(start=middle)])
    one, two = (
        sn.center_survival_ratios("Surv(start, stop, died) ~ x + z", d, center="center", id="id")
        for d in (data, split)
    )
    pd.testing.assert_frame_equal(one.table(t=7), two.table(t=7))
    np.testing.assert_allclose(everything(one, 7), everything(two, 7))


def test_without_covariates_the_baseline_is_nelson_aalen(agree):
    NelsonAalenFitter = pytest.importorskip("lifelines").NelsonAalenFitter
    data = small_registry(False)
    data.loc[:2, ["stop", "died"]] = 0, True  # deaths at time zero count
    ours = sn.center_survival_ratios("Surv(stop, died)", data, center="center").baseline_hazard()
    for center, rows in data.groupby("center"):
        theirs = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(rows["stop"], rows["died"])
        own = ours.loc[center, "estimate"]
        agree(FIT, "lifelines", own, theirs.cumulative_hazard_at_times(own.index), 1e-12)


@pytest.fixture(scope="module")
def dialysis():
    data = sn.datasets.dialysis()
    return data, sn.center_survival_ratios(DIALYSIS, data, center="center")


@pytest.mark.slow
def test_ratios_average_to_one_and_ignore_a_covariates_zero(dialysis):
    data, result = dialysis
    table = result.table(t=24)  # some centers have ended by then
    known = table.dropna(subset="estimate")
    assert len(known) < 67 and np.average(known["estimate"], weights=known["n"]) == pytest.approx(1)
    shifted = data.assign(age=data["age"] - 50)
    plain, peak = (
        [
            sn.center_survival_ratios(DIALYSIS, d, center="center", monotone=m)
            for d in (data, shifted)
        ]
        for m in (False, True)
    )
    pd.testing.assert_frame_equal(plain[1].table(t=24), table)
    with pytest.warns(sn.DataWarning, match="running maximum"):
        moved = peak[0].table(t=24)["estimate"] - peak[1].table(t=24)["estimate"]
    assert moved.abs().max() > 0.1
    assert (peak[0].baseline_hazard()["estimate"].groupby("center").diff().dropna() > -1e-12).all()
    centered = (fit.baseline_hazard(12, centered=True) for fit in plain)
    pd.testing.assert_frame_equal(*centered)


def test_time_units_only_scale_the_coefficients(dialysis):
    data, result = dialysis
    years = sn.center_survival_ratios(
        DIALYSIS.replace("months", "months / 12"), data, center="center"
    )
    pd.testing.assert_frame_equal(years.table(t=14 / 12), result.table(t=14))
    pd.testing.assert_series_equal(years.params, 12 * result.params)
    new = data.head(2).assign(age=[50, 60], disease="renal")
    assert result.model.predict(new).diff()[1] == pytest.approx(10 * result.params["age"])


@pytest.mark.slow
@pytest.mark.parametrize("interval", ["cube-root", "log", "plain"])
@pytest.mark.parametrize("rule", [{}, {"adjust": "fdr"}, {"empirical_null": True}, {"level": 0.8}])
def test_interval_p_flag_and_funnel_agree(interval, rule, dialysis):
    result = sn.center_survival_ratios(DIALYSIS, dialysis[0], center="center", interval=interval)
    verdict = result._verdict(None, 24, **rule)
    table = verdict.table.dropna()
    assert ((table["flag"] == "worse") == (table["upper"] < 1)).all()
    assert ((table["flag"] == "better") == (table["lower"] > 1)).all()
    assert ((table["flag"] == "as expected") == (table["p"] >= 1 - verdict.rule.level)).all()
    for centers, limits in funnel_limits(verdict):
        at, rows = limits.loc[precision(verdict)[centers]], table.loc[centers]
        inside = rows["estimate"].between(at["lower"].to_numpy(), at["upper"].to_numpy())
        assert (inside == (rows["flag"] == "as expected")).all()


@pytest.mark.slow
def test_the_limit_touches_one_at_the_level_of_the_p_value(dialysis):
    result = dialysis[1]
    for center, row in result.table(t=24).query("0.001 < p < 0.4").head(8).iterrows():
        limits = result.table(t=24, level=1 - row["p"]).loc[center]
        assert limits["upper" if row["estimate"] < 1 else "lower"] == pytest.approx(1)


def test_the_thesis_interval_is_symmetric(dialysis):
    plain = sn.center_survival_ratios(DIALYSIS, dialysis[0], center="center", interval="plain")
    table = plain.table(t=24).dropna()
    np.testing.assert_allclose(table["upper"], table["estimate"] + 1.959964 * table["se"])


def test_curves_pass_through_the_table(dialysis):
    result = dialysis[1]
    curve = result.curve(120, level=0.9)
    row = result.table(t=24, level=0.9).loc[120, curve.columns]
    np.testing.assert_allclose(curve.loc[24], row.astype(float))
    assert result.curve(917)["lower"].isna().all()  # a center without deaths


@pytest.mark.slow
def test_small_identical_centers_are_rarely_flagged():
    rng = np.random.default_rng(0)
    death, exit_ = rng.exponential(20, 150_000), rng.uniform(0, 10, 150_000)
    data = pd.DataFrame({"time": np.minimum(death, exit_), "died": death < exit_})
    data["center"] = data.index // 50
    default, log = (
        sn.center_survival_ratios("Surv(time, died)", data, center="center", interval=interval)
        .table(t=3)["flag"]
        .value_counts(normalize=True)
        for interval in ("cube-root", "log")
    )
    assert default[["better", "worse"]].between(0.01, 0.04).all() and log["better"] > 0.06


def test_a_baseline_stuck_at_its_running_maximum_flags_nothing():
    rng = np.random.default_rng(0)
    age = rng.uniform(30, 80, 8000)
    death, exit_ = rng.exponential(10 * np.exp(0.04 * (55 - age))), rng.uniform(0, 5, 8000)
    data = pd.DataFrame({"age": age, "time": np.minimum(death, exit_), "died": death < exit_})
    data["center"] = data.index // 100
    newborn, typical = (
        sn.center_survival_ratios(f"Surv(time, died) ~ {x}", data, center="center", monotone=True)
        for x in ("age", "I(age - 55)")
    )
    with pytest.warns(sn.DataWarning, match="running maximum replaces the baseline"):
        table = newborn.table(t=3)
    assert (table["p"] < 0.05).mean() < 0.05 and table["note"].str.contains("maximum").any()
    assert typical.table(t=3)["flag"].notna().all()


def test_a_term_constant_within_centers_is_named(dialysis):
    with pytest.raises(sn.DataError, match="'size' is constant within every center"):
        data = dialysis[0].assign(size=dialysis[0]["center"] % 7)
        sn.center_survival_ratios(f"{DIALYSIS} + size", data, center="center")


def test_wrong_options_are_named(dialysis):
    with pytest.raises(ValueError, match="interval must be one of"):
        sn.center_survival_ratios(DIALYSIS, dialysis[0], center="center", interval="wald")
    with pytest.raises(ValueError, match="needs an SMR"):
        dialysis[1].table(test="midp")


def identical_centers(close):
    rng = np.random.default_rng(0)
    death, exit_ = rng.exponential(20, 100_000), rng.uniform(0, close, 100_000)
    data = pd.DataFrame({"time": np.minimum(death, exit_), "died": death < exit_})
    return sn.center_survival_ratios(
        "Surv(time, died)", data.assign(center=data.index // 100), center="center"
    )


@pytest.mark.slow
def test_few_left_at_risk_do_not_make_a_center_look_good():
    table = identical_centers(3.15).table(t=3)
    assert (
        table["flag"].value_counts(normalize=True)[["better", "worse"]].between(0.005, 0.045).all()
    )


@pytest.mark.slow
def test_identical_centers_at_the_default_time():
    table = identical_centers(10).table()
    assert table["flag"].notna().mean() > 0.9 and table["p"].min() > 1e-5
    assert 0.02 < (table["p"] < 0.05).mean() < 0.07


@pytest.mark.parametrize("late", [False, True])
def test_the_shift_is_that_of_a_fit_with_effects_by_window(late, agree):
    data = small_registry(late).assign(id=range(60))
    windows = [
        data.assign(
            start=data["start"].clip(lower=a),
            stop=data["stop"].clip(upper=b),
            died=data["died"] & (data["stop"] <= b),
            **{f"{c}{j}": data[c] * (j == k) for c in "xz" for j in range(2)},
        ).query("start < stop")
        for k, (a, b) in enumerate([(0, 3), (3, 6.5)])
    ]
    constant, varying = (
        sn.center_survival_ratios(f"Surv(start, stop, died) ~ {terms}", d, center="center", id="id")
        for terms, d in [("x + z", data), ("x0 + z0 + x1 + z1", pd.concat(windows))]
    )
    fall = (constant.baseline_hazard(6.5) - varying.baseline_hazard(6.5))["estimate"]
    shift = shift_if_effects_vary(constant._estimator.fit, np.array([3, 6.5]), np.ones(3) / 3)[0]
    agree(RATIOS, "the literal formula", shift, fall - fall.mean(), 1e-10)


def test_minus_the_log_ratio_is_the_cumulative_excess_hazard(agree):
    """Andersen and Vaeth's estimator, with a standard hazard of any constant plus beta * age."""
    data = sn.datasets.dialysis()
    fit = sn.center_survival_ratios("Surv(months, died) ~ age", data, center="center")
    standard, excess = 0.01 + fit.model.params["age"] * data["age"], 0
    for month in range(1, 13):
        residual = data["died"] * (data["months"] == month) - standard
        excess += residual[data["months"] >= month].groupby(data["center"]).mean()
    table = fit.table(t=12).dropna(subset="estimate")
    excess = excess[table.index]
    excess += np.log(np.average(np.exp(-excess), weights=table["n"]))
    agree(RATIOS, "the excess mortality estimator", -np.log(table["estimate"]), excess, 1e-10)
