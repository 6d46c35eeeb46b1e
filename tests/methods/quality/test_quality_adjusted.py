import pickle

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.methods.quality.curve import ZhaoTsiatis, log_quality_time
from survnb.methods.quality.draw import matching_outcome, quality_curve
from survnb.methods.quality.quality_adjusted import pseudo_values
from survnb.studies import quality_adjusted as study

OUTCOME = "Surv(start, stop, died)"
COLUMNS = {"id": "id", "time": "months", "died": "died", "toxicity": "ill", "relapse": "relapse"}
UTILITIES = {"toxicity": 0.5, "relapse": 0.25}


def trial(n=60, seed=0):
    """Whole months, so that deaths, censorings and changes of state are often tied."""
    rng = np.random.default_rng(seed)
    arm = rng.choice(["a", "b"], n)
    relapse = rng.geometric(np.where(arm == "a", 0.1, 0.06))
    death, exit_ = relapse + rng.integers(0, 9, n), rng.geometric(0.05, n)
    months = np.minimum(death, exit_)
    table = {
        "id": range(n),
        "arm": arm,
        "age": rng.normal(60, 9, n).round(),
        "ill": rng.integers(0, 4, n),
        "months": months,
    }
    return pd.DataFrame(table).assign(
        died=death <= exit_,
        relapse=np.where(relapse <= months, relapse, np.nan),
        death=death,
        back=relapse,
    )


def history(n=60, seed=0, **utilities):
    return sn.qtwist_history(trial(n, seed), **COLUMNS, utilities=UTILITIES | utilities)


def fit(rows, formula=OUTCOME, **options):
    return sn.quality_adjusted(
        formula, rows, **{"id": "id", "utility": "utility", "tau": 12} | options
    )


@pytest.fixture
def rows():
    return history()


def literal(rows, levels, w=None):
    """Equation 4.1 at each level, for whole months up to 12, with case weights `w`."""
    patients, months = rows.groupby("id"), np.arange(12)
    w = np.ones(patients.ngroups) if w is None else w
    end, died = patients["stop"].max().to_numpy(), patients["died"].max().to_numpy()
    g = np.cumprod(
        [w[end > t].sum() / w[(end > t) | ((end == t) & (died == 0))].sum() for t in months]
    )
    inside = (rows[["start"]].to_numpy() <= months) & (months < rows[["stop"]].to_numpy())
    accrued = (
        pd.DataFrame(inside * rows[["utility"]].to_numpy())
        .groupby(rows["id"].to_numpy())
        .sum()
        .cumsum(axis=1)
    )
    passed = accrued.to_numpy()[:, :, None] > np.asarray(levels)
    return w @ (passed[:, -1] / g[passed.argmax(axis=1)]) / w.sum()


GRID = np.arange(49) / 4  # every step of the curves lies on it


def literal_means(rows, floor, w=None):
    curve = literal(rows, GRID[:-1], w)
    return curve.sum() / 4, np.log(floor) + curve @ np.diff(np.log(np.maximum(GRID, floor)))


@pytest.mark.parametrize("utilities", [{}, {"toxicity": 0}, {"relapse": 0}])
def test_curve_and_mean_equal_equation_4_1(utilities, agree):
    rows, label = history(**utilities), "quality_adjusted: curve, mean"
    q = fit(rows)
    agree(
        label,
        "the literal formula",
        q.survival(GRID)["estimate"],
        literal(rows, GRID).clip(max=1),
        1e-12,
    )
    agree(label, "the literal formula", q.mean()["estimate"], literal_means(rows, 1)[0], 1e-12)
    by_arm = [literal(part, [3, 7.1]) for _, part in rows.groupby("arm")]
    agree(
        label,
        "the literal formula",
        q.survival([3, 7.1], by="arm")["estimate"],
        np.ravel(by_arm).clip(max=1),
        1e-12,
    )
    assert q.survival()[["lower", "upper"]].stack(future_stack=True).between(0, 1).all()


@pytest.mark.slow
def test_errors_equal_finite_differences(rows, agree):
    def both(w):
        curve = literal(rows, GRID[:-1], w)
        return np.append(curve[[12, 26]], curve.sum() / 4)

    slopes = np.array([(both(1 + h) - both(1 - h)) / 2e-5 for h in 1e-5 * np.eye(60)])
    ours = [*fit(rows).survival([3, 6.5])["se"], *fit(rows).mean()["se"]]
    agree(
        "quality_adjusted: errors",
        "finite differences",
        ours,
        np.sqrt((slopes**2).sum(axis=0)),
        1e-7,
    )


@pytest.mark.slow
def test_pseudo_values_equal_leaving_each_patient_out(rows, agree):
    q = fit(rows)
    paths = q._histories.paths
    floor = paths.total[~paths.censored].min()

    def three(w):
        return np.array([*literal_means(rows, floor, w), *literal(rows, [6], w)])

    theirs = 60 * three(np.ones(60)) - 59 * np.array([three(1 - e) for e in np.eye(60)])
    ours = [
        q.pseudo_values(),
        q.pseudo_values(target="log_time"),
        q.pseudo_values(target="survival", t=6),
    ]
    agree(
        "quality_adjusted: pseudo-values", "the literal formula", np.transpose(ours), theirs, 1e-10
    )
    within = fit(rows[rows["arm"] == "b"]).pseudo_values()
    pd.testing.assert_series_equal(q.pseudo_values(strata="arm")[within.index], within)


def test_with_utilities_of_1_it_equals_r(reference, agree):
    data, r = reference("quality_adjusted.csv").assign(u=1), reference("quality_adjusted.json")
    q = sn.quality_adjusted("Surv(time, died) ~ arm", data, utility="u", tau=12)
    label = "quality_adjusted: all utilities 1"
    agree(label, "R survfit", q.survival(r["times"]), r["curve"], 1e-9)
    agree(label, "R survfit", q.mean()[["estimate", "se"]], r["mean"], 1e-9)
    agree(label, "R prodlim", q.pseudo_values(target="survival", t=7.5), r["pseudo"], 1e-9)
    for options in ({}, {"target": "log_time", "robust": False}, {"link": "log"}):
        theirs = sn.rmst_regression("Surv(time, died) ~ arm", data, tau=12, **options)
        np.testing.assert_allclose(
            q.regression("~ arm", **options).summary(), theirs.summary(), rtol=1e-6
        )


def test_the_thesis_draws_from_equation_4_1_made_monotone(agree):
    rows = history(200, toxicity=0.37, relapse=0.11)
    paths = fit(rows)._histories.paths
    donors = np.flatnonzero(paths.total > 2)[:40]
    donors = donors[np.lexsort((paths.censored[donors], paths.total[donors]))]
    drops, _ = quality_curve(paths, donors[None], np.ones((1, 40)), np.array([2.0]))
    values = np.unique(paths.total[donors][~paths.censored[donors]].round(9))
    curve = np.minimum.accumulate(literal(rows[rows["id"].isin(donors)], [2, *(values + 1e-7)]))
    ours = [1 - drops[0][paths.total[donors] <= v + 1e-7].sum() for v in values]
    agree(
        "quality_adjusted: donors' curve", "the literal formula", ours, curve[1:] / curve[0], 1e-10
    )
    assert (drops >= 0).all()


@pytest.fixture(scope="module")
def large():
    patients = trial(8000)
    whole = patients.assign(
        months=patients["death"].clip(upper=12),
        relapse=patients["back"].where(patients["back"] <= 12),
    )
    rows = sn.qtwist_history(whole, **COLUMNS, utilities=UTILITIES)
    truth = (rows["utility"] * (rows["stop"] - rows["start"])).groupby(rows["id"]).sum()
    return fit(history(8000)), truth, patients


def test_recovers_the_uncensored_values(large, agree):
    q, truth, patients = large
    imputed, levels = q.impute("~ arm", m=3, seed=0), np.array([3, 6, 9])
    for result in (q, imputed):
        ours = [*result.survival(levels)["estimate"], result.mean()["estimate"].item() / 12]
        theirs = [*(truth.to_numpy()[:, None] > levels).mean(axis=0), truth.mean() / 12]
        agree(
            "quality_adjusted: curve, mean, imputation",
            "simulation, 8,000 patients",
            ours,
            theirs,
            0.01,
        )
        effect = truth.groupby(patients["arm"]).mean().diff()["b"]
        assert abs(result.regression("~ arm").params.iloc[1] - effect) < 0.1
        assert abs(result.compare("arm")["estimate"].iloc[0] - effect) < 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.base.checks.DataWarning")
@pytest.mark.parametrize("seed", range(12))
def test_imputed_values_are_reachable(seed):
    rows = history(25, seed, toxicity=0.5 * (seed % 2), relapse=0.25 * (seed % 3))
    rows = rows.assign(stop=rows["stop"].where(rows.index != len(rows) - 1, 40))
    options = [
        {},
        {"exact": "state"},
        {"thin": "tau", "exact": ["arm", "state"]},
        {"procedure": "thesis", "near": "age"},
    ][seed % 4]
    cut = rows.assign(start=rows["start"].clip(upper=12), stop=rows["stop"].clip(upper=12)).groupby(
        "id"
    )
    seen = cut[["start", "stop", "utility"]].apply(
        lambda d: d["utility"] @ (d["stop"] - d["start"])
    )
    most = 12 if "procedure" in options else seen + 12 - cut["stop"].max()
    for d in fit(rows).impute("~ age", m=3, seed=seed, **options).datasets:
        assert d["quality_time"].between(seen, most + 1e-12).all()
        assert (d["quality_time"] == seen)[~d["imputed"]].all()
        assert d["imputed"].equals((cut["died"].max() == 0) & (cut["stop"].max() < 12))


def test_coarse_censoring_times_barely_move_the_prediction():
    rows = study.simulate(2, 1500, np.random.default_rng(0))
    paths = fit(rows, tau=1.5)._histories.paths
    exact = pseudo_values(ZhaoTsiatis(paths), log_quality_time)
    assert 0 < np.abs(matching_outcome(paths) - exact).mean() < 0.01


def test_partition(rows):
    q = fit(rows)
    parts = q.partition(by="arm")
    assert parts.index.names == ["arm", "state"] and list(q.partition().index) == [
        "toxicity",
        "twist",
        "relapse",
    ]
    months = parts["estimate"].unstack()[["toxicity", "twist", "relapse"]]
    np.testing.assert_allclose(months @ [0.5, 1, 0.25], q.mean("arm")["estimate"])
    curves = sn.ipcw_survival("Surv(months, died) ~ arm", trial())
    np.testing.assert_allclose(months.sum(axis=1), curves.rmst(12)["estimate"])
    ax = q.plot_partition(by="arm", group="b")
    for band, area in zip(ax.collections, months.loc["b"], strict=True):
        x, y = band.get_paths()[0].vertices.T
        assert np.isclose(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2, area)
    with pytest.raises(ValueError, match="group must be one of"):
        q.plot_partition(by="arm")


def test_sensitivity_equals_rebuilding_the_history(rows):
    varied = fit(rows).sensitivity(
        "~ arm + age", "relapse", [1, 0], method="pseudo-values", link="log"
    )
    for u in (0, 1):
        theirs = fit(history(relapse=u)).regression("~ arm + age", link="log").summary()
        np.testing.assert_allclose(varied.table.xs(u, level="utility"), theirs)
    line = varied.plot("age").lines[0]
    np.testing.assert_allclose(line.get_ydata(), varied.table.loc["age", "ratio"])
    imputed = fit(history(600)).sensitivity("~ arm", "relapse", [0, 1], m=4, seed=0)
    direct = fit(history(600)).sensitivity("~ arm", "relapse", [0, 1], method="pseudo-values")
    assert (abs(imputed.table - direct.table)["estimate"] < direct.table["se"]).all()
    assert "fmi" in imputed.table and "relapse" in repr(imputed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.sample(frac=1, random_state=0).set_axis(["x"] * len(d)),
        lambda d: d.assign(
            died=d["died"].astype("boolean"), arm=pd.Categorical(d["arm"], ["a", "z", "b"])
        ),
        lambda d: d.assign(
            **{c: pd.to_timedelta(d[c], unit="D") for c in ("start", "stop")}, unused=np.nan
        ),
        lambda d: d.assign(stop=d["stop"] * (1 + 1e-13), age=d["age"] + 1e9),
        lambda d: pd.concat(
            [d.assign(stop=d["start"] + 0.5, died=0), d.assign(start=d["start"] + 0.5)]
        ),
    ],
)
def test_harmless_changes_give_the_same_result(rows, change):
    def numbers(q):
        imputed = q.impute("~ arm + age", m=3, seed=0)
        return [
            *q.survival([3, 6], "arm")["se"],
            *q.regression("~ arm + age").bse[1:],
            *imputed.regression().params[1:],
        ]

    np.testing.assert_allclose(numbers(fit(change(rows))), numbers(fit(rows)), rtol=1e-5)


def test_units_order_pickling_and_inputs(rows):
    shuffled = rows.sample(frac=1, random_state=0)
    before, q = shuffled.copy(), fit(shuffled)
    years = fit(shuffled.assign(start=shuffled["start"] / 12, stop=shuffled["stop"] / 12), tau=1)
    np.testing.assert_allclose(years.survival(GRID / 12), q.survival(GRID), atol=1e-9)
    np.testing.assert_allclose(years.pseudo_values() * 12, q.pseudo_values(), atol=1e-9)
    assert q.pseudo_values().index.tolist() == shuffled["id"].unique().tolist()
    pd.testing.assert_frame_equal(shuffled, before)
    shuffled["age"] = 0
    for result in (q, q.impute("~ age", m=2, seed=0)):
        assert (
            pickle.loads(pickle.dumps(result))
            .regression("~ age")
            .cov.equals(result.regression("~ age").cov)
        )


def test_no_censoring_no_deaths_and_a_death_at_time_zero():
    data = pd.DataFrame({"t": [0, 2, 4, 9], "died": [1, 1, 1, 0], "u": [1, 0.5, 0, 1]})
    q = sn.quality_adjusted("Surv(t, died)", data, utility="u", tau=8)
    assert q.pseudo_values().tolist() == [0, 1, 0, 8] and q.survival([0])["estimate"].item() == 0.5
    assert q.impute(m=2).datasets[1]["quality_time"].tolist() == [0, 1, 0, 8]
    with pytest.raises(sn.DataError, match="no logarithm in rows 0, 2"):
        q.pseudo_values(target="log_time")
    alive = sn.quality_adjusted("Surv(t, died)", data.assign(died=0, u=0.5), utility="u", tau=8)
    assert np.allclose([alive.mean()["estimate"], alive.impute(m=2).mean()["estimate"]], 4)


def test_missing_values_drop_the_whole_patient(rows):
    rows.loc[1, "utility"] = np.nan
    with pytest.raises(sn.DataError, match="'utility': 1"):
        fit(rows)
    others = rows[rows["id"] != rows.loc[1, "id"]]
    q = fit(rows, missing="drop")
    assert q.counts.dropped == len(rows) - len(others) and q.mean().equals(fit(others).mean())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: d.assign(utility=d["utility"] * 100),
            {},
            r"'utility' is outside \[-2, 1\] in rows 0",
        ),
        (lambda d: d.assign(utility=d["utility"] - 9), {}, "missing-value code"),
        (lambda d: d.assign(utility=d["utility"].astype(str)), {}, "must hold numbers"),
        (lambda d: d.assign(died=d["died"] + 1), {}, "status == 2"),
        (lambda d: d[d["state"] != "twist"], {}, "has a gap"),
        (lambda d: d[d["start"] > 0], {}, "does not start"),
        (lambda d: pd.concat([d, d[:1]]), {}, "overlap"),
        (lambda d: d.assign(died=1), {}, "goes on after a death"),
        (lambda d: d[:0], {}, "no rows"),
        (lambda d: d, {"id": None}, "need id="),
        (lambda d: d, {"utility": "utilty"}, "Did you mean 'utility'"),
        (lambda d: d, {"tau": 1000}, "largest usable value"),
        (lambda d: d, {"formula": f"{OUTCOME} ~ age"}, "beyond the follow-up of the group"),
        (lambda d: d, {"formula": f"{OUTCOME} ~ np.log(age)"}, "Cut it into groups"),
        (lambda d: d, {"formula": f"{OUTCOME} ~ arm:ill"}, "regression"),
    ],
)
def test_bad_data(rows, change, options, message):
    with pytest.raises(sn.DataError, match=message):
        fit(change(rows), **options)


def test_bad_questions(rows):
    q = fit(rows)
    for ask, message in [
        (lambda: q.survival([13]), "largest usable value is 12"),
        (lambda: q.regression("~ state"), "changes between the rows"),
        (lambda: q.mean(by="state"), "changes between the rows"),
        (lambda: q.impute("~ age + I(2 * age)"), "collinear"),
        (lambda: q.regression("~ arm", target="survival"), "needs t"),
        (lambda: q.regression("~ arm", t=3), "target='survival'"),
        (lambda: q.impute(procedure="thesis", thin="borrow"), "only the rule"),
        (lambda: q.sensitivity("~ arm", "relaps"), "never 'relaps'"),
        (lambda: q.sensitivity("~ arm", "relapse", [2]), "between -2 and 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            ask()


def test_little_chance_of_staying_uncensored_warns():
    data = pd.DataFrame({"t": np.arange(1, 101), "died": 0, "u": 1})
    with pytest.warns(sn.DataWarning, match="smaller tau"):
        sn.quality_adjusted("Surv(t, died)", data, utility="u", tau=100)


def test_a_rare_level_warns(rows):
    with pytest.warns(sn.DataWarning, match="rare.*fewer than 5 patients"):
        fit(rows.assign(arm=rows["arm"].where(rows["id"] > 1, "rare"))).regression("~ arm")


def test_labels_stay_text(rows):
    q = fit(rows.assign(arm=rows["arm"].map({"a": "$x$", "b": "<b>A&B</b>"})), f"{OUTCOME} ~ arm")
    assert [text.get_text() for text in q.plot().get_legend().get_texts()] == [
        r"\$x\$",
        "<b>A&B</b>",
    ]
    assert q.plot_partition(group="$x$").get_title() == r"\$x\$" and "<b>" not in q._repr_html_()


def test_the_builder_equals_the_q_twist_formula(agree):
    patients, rows = trial(300), history(300)
    well = patients["relapse"].fillna(patients["months"])
    ill = np.minimum(patients["ill"], well)
    theirs = 0.5 * ill + (well - ill) + 0.25 * (patients["months"] - well)
    ours = (rows["utility"] * (rows["stop"] - rows["start"])).groupby(rows["id"]).sum()
    agree("qtwist_history", "the literal formula", ours, theirs, 1e-12)
    assert rows.groupby("id")["died"].sum().tolist() == patients["died"].tolist()
    flagged = patients.assign(
        relapse=well, had=patients["relapse"].notna(), status=patients["died"] + 1
    )
    options = COLUMNS | {"died": "status == 2", "relapsed": "had", "utilities": UTILITIES}
    same = sn.qtwist_history(flagged.drop(columns="died"), **options)
    assert same[["start", "stop", "state", "died"]].equals(rows[["start", "stop", "state", "died"]])
    with pytest.warns(sn.DataWarning, match="follow-up for relapse ends"):
        sn.qtwist_history(flagged.drop(columns="died").assign(relapse=well / 2), **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d, {"utilities": {"toxicity": 1.5, "relapse": 0}}, "between -2 and 1"),
        (lambda d: d, {"utilities": {"toxicity": np.nan, "relapse": 0}}, "between -2 and 1"),
        (lambda d: d, {"utilities": {"tox": 1, "relapse": 0}}, "must give 'toxicity'"),
        (lambda d: d, {"toxicity": -1}, "negative"),
        (lambda d: d.assign(relapse=d["months"] + 1), {}, "'relapse' is after 'months'"),
        (lambda d: d.assign(had=1), {"relapsed": "had"}, "missing for a relapse"),
        (lambda d: d.assign(months=0, relapse=np.nan), {}, "'months' is zero"),
        (lambda d: d.assign(ill=np.nan), {}, "Missing values"),
        (lambda d: d.assign(id=1), {}, "repeated"),
        (lambda d: d.assign(state="Ohio"), {}, "already has a column 'state'"),
    ],
)
def test_the_builder_refuses(change, options, message):
    with pytest.raises(sn.DataError, match=message):
        sn.qtwist_history(change(trial()), **COLUMNS | {"utilities": UTILITIES} | options)


@pytest.mark.slow
def test_the_study_runs():
    tables = study.tables(replicates=3, n_jobs=1)
    assert (tables["main"]["failed"] < 3).all() and len(tables["coverage"]) == 4
    assert tables["main"]["printed_bias"].notna().sum() == 3 * (3 + 4 + 7)
