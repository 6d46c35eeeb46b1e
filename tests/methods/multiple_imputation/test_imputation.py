import pickle

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import survnb as sn
from survnb.methods.multiple_imputation.donor_search import Neighbours, Search
from survnb.methods.multiple_imputation.donor_timeline import Timeline, WorkingModel
from survnb.methods.multiple_imputation.imputation import shifted_draw
from survnb.studies import imputation as study
from survnb.studies.restricted_means import CENSORING, SCENARIOS, simulate, true_survival

FORMULA = "Surv(days, died) ~ age + dx"


def registry(n=300, seed=0):
    rng = np.random.default_rng(seed)
    age, dx = rng.normal(55, 10, n).round(), rng.choice(["a", "b"], n)
    death = np.ceil(rng.exponential(40, n) / np.exp(0.04 * (age - 55) + 0.5 * (dx == "b")))
    exit_ = np.ceil(rng.exponential(60, n))
    days = np.minimum(death, exit_)
    return pd.DataFrame(
        {
            "days": days,
            "died": (death <= exit_).astype(int),
            "age": age,
            "dx": dx,
            "noise": rng.normal(size=n),
        }
    )


@pytest.fixture
def data():
    return registry()


def run(data, formula=FORMULA, **options):
    return sn.impute(formula, data, **{"tau": 30, "m": 3, "seed": 0} | options)


@pytest.fixture(scope="module")
def wait_list():
    patients, history = simulate(SCENARIOS[1], 6000, np.random.default_rng(0))
    return patients, history, sn.censoring_model(CENSORING, history, id="id", cap=50)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.base.checks.DataWarning")
@pytest.mark.parametrize("seed", range(30))
def test_every_time_is_admissible_in_tiny_tied_samples(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(5, 40)
    data = pd.DataFrame(
        {
            "days": rng.integers(0, 9, n),
            "died": rng.random(n) < 0.4,
            "x": rng.normal(size=n),
            "g": rng.integers(6, size=n),
        }
    )
    data.loc[0, ["days", "died"]] = [8, seed % 2 == 0]
    data.loc[1, ["days", "died"]] = [seed % 3, True]
    options = {
        "thin": ["borrow", "widen", "tau"][seed % 3],
        "procedure": "thesis" if seed % 5 == 0 else "default",
    }
    result = run(
        data,
        "Surv(days, died) ~ x",
        tau=8,
        exact=["g"][: seed % 4],
        censoring=[None, "~ 1"][seed % 2],
        **options,
    )
    censored = ~data["died"] & (data["days"] < 8)
    for d in result.datasets:
        assert d["imputed"].equals(censored)
        assert (d["days"] > data["days"])[censored].all() and (d["days"] <= 8).all()
        assert (d["days"] == data["days"])[~censored].all() and (d["died"] == data["died"])[
            ~censored
        ].all()
        assert (d["days"][d["died"] == 0] == 8).all()


def test_the_draw_ends_when_the_shift_rules_out_every_donor():
    values = np.array([[3.0, 4]])
    _, drawn = shifted_draw(
        np.array([[0.5, 0.5]]),
        np.zeros(1),
        values,
        values / 10,
        np.array([2.0]),
        np.random.default_rng(0),
    )
    assert drawn[0] in (3, 4)


def test_search_equals_brute_force(agree):
    rng = np.random.default_rng(0)
    points, group = rng.normal(size=(3000, 3)), rng.integers(4, size=3000) ** 2
    opens = rng.uniform(0, 10, 3000)
    closes, asked = opens + rng.exponential(0.2, 3000), rng.normal(size=(300, 3))
    when, among = rng.uniform(0, 11, 300), rng.integers(10, size=300)
    offered = (opens <= when[:, None]) & (when[:, None] < closes) & (group == among[:, None])
    distance = np.where(offered, ((asked[:, None] - points) ** 2).sum(axis=2), np.inf)
    literal = np.where(np.isinf(np.sort(distance)[:, :12]), -1, np.argsort(distance)[:, :12])
    found = Neighbours.of(points, opens, closes, group).nearest(asked, when, among, 12)
    agree("impute: choice of donors", "the literal formula", found, literal, 0)


@pytest.mark.parametrize("step", [1, 2e-4])
def test_the_search_by_pattern_equals_the_tree(step):
    """With rare patterns, patterns as close as the noise, and questions between patterns."""
    rng = np.random.default_rng(0)
    points = np.column_stack([step * rng.poisson(1, (5000, 2)), 1e-3 * rng.random(5000)])
    opens, group = rng.uniform(0, 10, 5000), rng.integers(2, size=5000)
    asked = points[:600] + np.outer(np.arange(600) < 50, [step / 3, 0, 0])
    search = Search(points, opens, opens + rng.exponential(size=5000), group)
    question = asked, rng.uniform(0, 11, 600), group[:600], 5
    assert 100 < (search.patterns.nearest(*question)[:, 0] >= 0).sum() < 550
    assert (np.sort(search.nearest(*question)) == np.sort(search.tree.nearest(*question))).all()


@pytest.mark.slow
def test_threads_give_the_draws_of_one_job():
    large, options = registry(20_000), {"m": 3, "censoring": "~ dx"}
    with threadpool_limits(2):
        threaded = run(large, "Surv(days, died) ~ dx", **options)
    alone = run(large, "Surv(days, died) ~ dx", n_jobs=1, **options)
    for ours, theirs in zip(threaded.datasets, alone.datasets, strict=True):
        pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize("bootstrap", [False, True])
def test_without_covariates_it_averages_to_kaplan_meier(data, bootstrap, agree):
    ours = run(data, "Surv(days, died) ~ 1", m=250, bootstrap=bootstrap).survival([10, 20, 30])
    theirs = sn.ipcw_survival("Surv(days, died)", data, times=[10, 20, 30])
    agree(
        "impute: curve without covariates",
        "Kaplan-Meier, over 250 draws",
        ours["estimate"],
        theirs["estimate"],
        0.003,
    )
    if bootstrap:
        np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.05)


def test_tied_donors_take_turns():
    data = registry(5000)
    assert run(data, "Surv(days, died) ~ dx", m=10).mean()["fmi"].item() < 0.35


@pytest.mark.filterwarnings("ignore:The predicted")
def test_the_shift_is_the_difference_in_prediction():
    data = registry().assign(days=lambda d: d["days"] - np.linspace(0, 0.9, len(d)))
    eta = np.log(sn.rmst_regression(FORMULA, data, tau=30, target="log_time").predict(data))
    done = run(data, bootstrap=False).datasets[0]
    residuals = (np.log(data["days"]) - eta)[data["died"] == 1].to_numpy()
    drawn = (np.log(done["days"]) - eta)[done["imputed"] & (done["died"] == 1)].to_numpy()
    assert len(drawn) > 10 and np.abs(drawn[:, None] - residuals).min(axis=1).max() < 1e-9


def test_weights_decide_the_draw():
    """Of the donors left at day 3, the one who dies then stands for many who were transplanted."""
    rows = [(1, 0, 0)] * 200 + [(2, 0, 1)] * 30 + [(3, 1, 1)] * 10 + [(5, 0, 0)] * 10 + [(2, 0, 0)]
    data = pd.DataFrame(rows, columns=["days", "died", "sick"]).assign(
        gone=lambda d: d["days"] == 2
    )
    cm = sn.censoring_model("Surv(days, gone) ~ sick", data)
    result = run(
        data, "Surv(days, died) ~ 1", tau=5, censoring=cm, procedure="thesis", donors=51, m=20
    )
    weights = cm.weights([3]).iloc[230:250, 0].to_numpy()
    expected = 1 - np.exp(-(weights[:10] / (weights.sum() - weights[0] * np.arange(10))).sum())
    share = np.mean([d["died"][:200].mean() for d in result.datasets])
    assert abs(share - expected) < 0.025 and expected > 0.58


@pytest.mark.slow
@pytest.mark.parametrize("matching", [{"exact": ["z0", "z1"]}, {"near": ["z10", "z01", "z11"]}, {}])
def test_recovers_the_truth_under_dependent_censoring(wait_list, matching, agree):
    patients, _, cm = wait_list
    result = run(patients, "Surv(time, died) ~ z0 + z2", tau=2, censoring=cm, **matching)
    truth = true_survival(SCENARIOS[1], [1, 2])
    agree(
        "impute: curve under dependent censoring",
        "simulation, 6,000 patients",
        result.survival([1, 2])["estimate"],
        truth,
        0.02,
    )
    full = sn.rmst_regression("Surv(true_time, true_time > 0) ~ z0 + z2", patients, tau=2)
    naive = sn.rmst_regression("Surv(time, died) ~ z0 + z2", patients, tau=2)
    assert (
        abs(result.regression().params - full.params)["z0"]
        < abs(naive.params - full.params)["z0"] / 2
    )


@pytest.mark.parametrize("how", ["exact", "near"])
def test_matching_reads_the_history_at_the_censoring_time(how):
    """All are alike at entry. The sign on day 3 tells who dies on day 6; later it flips."""
    doomed, censored = np.tile([0, 1], 40), np.arange(80) < 16
    patients = pd.DataFrame(
        {"id": range(80), "sign": 0, "died": doomed * ~censored, "gone": censored}
    )
    patients["days"] = np.where(censored, 3, np.where(doomed, 6, 10))
    visits = pd.concat(
        pd.DataFrame({"id": range(80), "day": day, "sign": sign})
        for day, sign in [(0, 0), (2, doomed), (4, 1 - doomed)]
    )
    history = sn.build_history(
        patients.drop(columns="sign"), visits, id="id", time="days", measured="day", events=["gone"]
    )
    cm = sn.censoring_model("Surv(start, stop, gone) ~ 1", history, id="id")
    for d in run(patients, "Surv(days, died)", tau=10, censoring=cm, **{how: "sign"}).datasets:
        assert d["days"][:16].tolist() == [10, 6] * 8


def test_borrowing_keeps_the_hazard_of_a_cell_that_runs_out():
    rng = np.random.default_rng(0)
    frail = np.arange(4000) < 800
    death = rng.exponential(size=4000) / np.where(frail, 0.4, 0.1)
    days = np.minimum(death, np.where(frail, 2, 6))
    data = pd.DataFrame({"days": days, "died": death == days, "frail": frail})
    results = {
        thin: run(data, "Surv(days, died) ~ 1", tau=5, exact="frail", thin=thin, m=10)
        for thin in ("borrow", "widen", "tau")
    }
    alive = {
        thin: r.survival([5], by="frail")["estimate"][True].item() for thin, r in results.items()
    }
    np.testing.assert_allclose(list(alive.values()), np.exp([-2, -1.1, -0.8]), atol=0.04)
    assert (results["borrow"].diagnostics()["borrowed"] == 1).all()
    assert (results["tau"].diagnostics()["ran_out"] == 1).all()
    assert "100.0% borrowed" in repr(results["borrow"])
    with pytest.warns(sn.DataWarning, match="ran out before tau"):
        run(data[:1200], "Surv(days, died) ~ 1", tau=5, exact="frail")


def test_borrowing_keeps_its_slope_beside_a_column_that_repeats_it(wait_list):
    """Among those at risk in a cell, `near` is the score plus a step in time."""
    patients, rows, _ = wait_list
    near = (rows["z2"] + (rows["start"] > 0)).to_numpy()[:, None]
    cell, end = (2 * rows["z0"] + rows["z1"]).to_numpy(), patients["time"].to_numpy()
    died, score = patients["died"].to_numpy() == 1, patients["z2"].to_numpy()
    line = Timeline.of(5, end, died, rows["id"].to_numpy(), rows["stop"].to_numpy(), cell, near)
    theirs = sn.cox("Surv(start, stop, died) ~ z2", rows, strata=["z0", "z1"])
    beta, se = theirs.params.item() * score.std(), theirs.bse.item() * score.std()
    np.testing.assert_allclose(WorkingModel(line, score).slopes, [beta / (1 + se**2), 0], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.base.checks.DataWarning")
@pytest.mark.parametrize("stream", [238, 563, 669])
def test_borrowing_when_the_prediction_hardly_varies_within_cells(stream):
    patients, history = simulate(SCENARIOS[2], 150, np.random.default_rng(32).spawn(1000)[stream])
    options = {"censoring": sn.censoring_model(CENSORING, history, id="id"), "exact": ["z0", "z1"]}
    result = run(patients, "Surv(time, died) ~ z0 + z2", tau=5, m=10, **options)
    assert all(d["time"].between(patients["time"], 5).all() for d in result.datasets)


def test_summaries_equal_the_same_analyses_through_pool(data, agree):
    from statsmodels.formula.api import ols

    result, check = (
        run(data, m=5),
        ("impute: pooled regression, curve, means", "statsmodels on the data sets"),
    )
    for options, formula, errors in [
        ({}, "days", "HC0"),
        ({"target": "log_time", "robust": False}, "np.log(days)", "nonrobust"),
        ({"target": "survival"}, "I(1 - died)", "HC0"),
    ]:
        theirs = result.pool(
            lambda d, f=formula, e=errors: ols(f"{f} ~ age + dx", d).fit(cov_type=e)
        )
        ours = result.regression(**options).summary()
        agree(*check, ours[theirs.summary().columns], theirs.summary().loc[ours.index], 1e-7)

    def contrasts(d):
        time, alive = (v.groupby(d["dx"]) for v in (d["days"], d["days"] > 12))
        mean, spread, p = time.mean(), time.var() / time.size(), alive.mean()
        estimates = [v["b"] - v["a"] for v in (mean, np.log(mean), p)]
        return estimates, [
            spread.sum(),
            (spread / mean**2).sum(),
            (p * (1 - p) / time.size()).sum(),
        ]

    ours, theirs = result.compare("dx", t=12), result.pool(contrasts).summary()
    agree(*check, ours.iloc[[0, 2]], theirs.iloc[[0, 2]], 1e-7)
    agree(
        *check,
        ours.iloc[1][["estimate", "lower", "upper"]],
        np.exp(theirs.iloc[1][["estimate", "lower", "upper"]]),
        1e-7,
    )
    assert np.isclose(result.mean("dx")["estimate"].diff()["b"], ours["estimate"].iloc[0])
    assert np.isclose(
        result.survival([20, 12], "dx")["estimate"][:, 12].diff()["b"], ours["estimate"].iloc[2]
    )
    assert np.isclose(
        result.compare("dx", ("a", "b"))["estimate"].iloc[0], -ours["estimate"].iloc[0]
    )


def test_pool_takes_cox_models(data):
    CoxPHFitter = pytest.importorskip("lifelines").CoxPHFitter
    result = run(data)
    ours = result.pool(lambda d: sn.cox(f"{result.outcome} ~ age", d, ties="efron"))
    theirs = result.pool(lambda d: CoxPHFitter().fit(d[["days", "died", "age"]], "days", "died"))
    np.testing.assert_allclose(
        [ours.params, ours.bse, ours.fmi], [theirs.params, theirs.bse, theirs.fmi], rtol=1e-3
    )


@pytest.mark.filterwarnings("ignore:The predicted")
def test_predictive_checks_and_benefit(data, agree):
    concordance_index = pytest.importorskip("lifelines.utils").concordance_index
    result, cox = run(data), sn.cox(FORMULA, data)
    checks, known = (
        result.predictive_checks({"cox": cox}),
        (data["died"] == 1) | (data["days"] >= 30),
    )
    time, died = data["days"].clip(upper=30), data["died"] * (data["days"] <= 30)
    for name, fit in {"imputation": result.regression(), "cox": cox}.items():
        days = fit.predict_rmst(data, 30).round(9)
        literal = [
            (days < time)[~known].mean(),
            ((days - time)[known] ** 2).sum(),
            concordance_index(time, days, died),
        ]
        agree("impute: predictive checks", "the literal formula", checks.loc[name], literal, 1e-7)
    assert np.isclose(result.regression().concordance(), result.regression().concordance(data))
    benefit = sn.transplant_benefit(result.regression(), cox, data)
    np.testing.assert_allclose(benefit["urgency"], result.regression().predict(data).clip(0, 30))


def test_seeds_jobs_pickling_and_inputs(data):
    from joblib import parallel_config

    before, result = data.copy(), run(data, censoring="~ age", exact="dx")
    pd.testing.assert_frame_equal(data, before)
    with parallel_config(backend="threading"):
        pd.testing.assert_frame_equal(
            result.datasets[2], run(data, censoring="~ age", exact="dx", n_jobs=2).datasets[2]
        )
    assert not result.datasets[0].equals(result.datasets[1])
    assert not result.datasets[0].equals(
        run(data, censoring="~ age", exact="dx", seed=1).datasets[0]
    )
    data["age"] = 0
    result.pool(lambda d: (d.pop("days").mean(), 1))
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(result)).datasets[1], result.datasets[1]
    )
    assert pickle.loads(pickle.dumps(result.regression())).fmi.equals(result.regression().fmi)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.sample(frac=1, random_state=0).set_axis(["x"] * len(d)),
        lambda d: d.assign(
            died=d["died"].astype("boolean"), dx=pd.Categorical(d["dx"], ["a", "z", "b"])
        ),
        lambda d: d.assign(days=pd.to_timedelta(d["days"], unit="D"), unused=np.nan),
        lambda d: d.assign(days=d["days"] * (1 + 1e-13 * (d["noise"] > 0))),
        lambda d: d.assign(age=d["age"] + 1e9),
    ],
)
def test_harmless_changes_give_the_same_result(data, change):
    options = {"censoring": "~ age", "exact": "dx", "near": "age"}
    changed = change(data)
    ours, theirs = run(changed, **options), run(data, **options)
    np.testing.assert_allclose(
        ours.regression().summary()[1:], theirs.regression().summary()[1:], rtol=1e-4
    )
    assert ours.datasets[0].index.equals(changed.index)
    np.testing.assert_array_equal(ours.datasets[0]["noise"], changed["noise"])


def test_units_of_time(data):
    years = run(data.assign(days=data["days"] / 365.25), tau=30 / 365.25, censoring="~ age")
    np.testing.assert_allclose(
        years.datasets[0]["days"] * 365.25, run(data, censoring="~ age").datasets[0]["days"]
    )


def test_names_in_the_completed_data(data):
    table = data.rename(columns={"days": "días vivos"}).assign(
        status=data["died"] + 1, imputed="no"
    )
    result = run(table, "Surv(`días vivos`, status == 2) ~ age")
    assert result.outcome == "Surv(`días vivos`, died_)"
    kept = table.rename(columns={"status": "status_before_imputation"}).columns
    assert list(result.datasets[0].columns) == [*kept, "died_", "imputed_"]
    assert (
        sn.cox(f"{result.outcome} ~ age", result.datasets[0]).counts.events
        > result.counts.events - 60
    )


def test_no_censoring_leaves_the_data_as_they_are(data):
    data["died"] = 1
    result = run(data)
    assert len(result.diagnostics()) == 0 and "0 patients imputed" in repr(result)
    theirs = sn.rmst_regression(FORMULA, data, tau=30)
    np.testing.assert_allclose(result.regression().cov, theirs.cov)


def test_a_death_at_time_zero_counts(data):
    data.loc[7, ["days", "died"]] = [0, 1]
    result = run(data, censoring="~ age")
    assert np.isclose(result.survival([0])["estimate"].item(), 1 - 1 / len(data))
    with pytest.raises(sn.DataError, match="no logarithm in row 7"):
        result.regression(target="log_time")


def test_follow_up_of_no_length_needs_no_history(wait_list):
    patients, history = wait_list[0][:300].copy(), wait_list[1].query("2 <= id < 300")
    patients.loc[[0, 1], ["time", "died"]] = [[0, 1], [0, 0]]
    cm = sn.censoring_model(CENSORING, history, id="id", cap=20)
    options = {"formula": "Surv(time, died) ~ z0", "tau": 2, "censoring": cm}
    done = run(patients, **options, exact="z1", near="z2").datasets[0]
    assert done["time"][0] == 0 < done["time"][1]
    assert run(patients.drop(index=1), **options, near="z01").datasets[0]["died"][0] == 1
    with pytest.raises(sn.DataError, match="'z01' is missing.* for 1"):
        run(patients, **options, near="z01")


def test_several_causes_with_their_own_histories(wait_list):
    patients, history = wait_list[0][:400], wait_list[1].query("id < 400")
    odd = patients["id"] % 2
    first = sn.censoring_model(
        CENSORING,
        history.assign(censored=history["censored"] * (history["id"] % 2)),
        id="id",
        cap=20,
    )
    visits = pd.concat(
        pd.DataFrame({"id": patients["id"], "day": d, "lab": patients["z2"] * d}) for d in (0, 1)
    )
    lost = patients[["id", "time"]].assign(lost=patients["censored"] * (1 - odd))
    other = sn.build_history(lost, visits, id="id", time="time", measured="day", events=["lost"])
    second = sn.censoring_model("Surv(start, stop, lost) ~ lab", other, id="id", cap=20)
    options = {"tau": 2, "censoring": [first, second], "exact": ["z0", "z1"], "near": "lab"}
    curve = run(patients, "Surv(time, died) ~ z0", **options, m=10).survival([2]).iloc[0]
    assert abs(curve["estimate"] - (patients["true_time"] > 2).mean()) < 1.5 * curve["se"]


def test_missing_values(data):
    data.loc[[3, 4], "noise"] = np.nan
    with pytest.raises(sn.DataError, match="'noise': 2"):
        run(data, near="noise")
    result = run(data, near="noise", missing="drop")
    assert result.counts.dropped == 2 and result.datasets[0].index.equals(data.index.drop([3, 4]))


def test_bad_histories(wait_list):
    patients, history = wait_list[0][:300], wait_list[1].query("id < 300")
    for table, options, message in [
        (history.query("id != 17"), {}, "no history for 17"),
        (
            history.assign(z1=history["z1"].where(history["id"] != 23)),
            {"exact": "z1"},
            "'z1' is missing.*23",
        ),
    ]:
        cm = sn.censoring_model(CENSORING, table, id="id", cap=20)
        with pytest.raises(sn.DataError, match=message):
            run(patients, "Surv(time, died) ~ z0", tau=2, censoring=cm, **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(died=d["died"] + 1), {}, "status == 2"),
        (lambda d: d.assign(days=-d["days"]), {}, "negative"),
        (lambda d: d.assign(died=0), {}, "no events"),
        (lambda d: d.assign(age=5), {}, "'age' is constant"),
        (lambda d: d.assign(age=d["age"].astype(str)), {}, "stored as text"),
        (lambda d: d[:0], {}, "no rows"),
        (lambda d: d, {"tau": 1e4}, "largest usable value"),
        (lambda d: d, {"formula": "Surv(0 * days, days, died) ~ age"}, "delayed entry"),
        (lambda d: d, {"near": "agee"}, "Did you mean 'age'"),
        (lambda d: d, {"near": "dx"}, "'dx'.*exact="),
        (lambda d: d, {"exact": "noise"}, "continuous.*near="),
        (lambda d: d.assign(noise=np.inf), {"near": "noise"}, "infinite"),
    ],
)
def test_bad_data(data, change, options, message):
    with pytest.raises(sn.DataError, match=message):
        run(change(data), **options)


@pytest.mark.parametrize(
    "options", [{"m": 1}, {"donors": 2}, {"thin": "x"}, {"procedure": "x"}, {"bootstrap": "no"}]
)
def test_bad_options(data, options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        run(data, **options)


def test_bad_questions(data):
    result = run(data.assign(three=np.arange(len(data)) % 3), exact="three")
    for ask, message in [
        (lambda: result.survival([31]), "largest usable value is 30"),
        (lambda: result.compare("three"), "two different groups"),
        (lambda: result.compare("three", (0, 5)), "two different groups"),
        (lambda: result.regression("Surv(age, died) ~ dx"), "only terms"),
        (lambda: result.regression().predict(data.assign(dx="c")), "never saw"),
    ]:
        with pytest.raises(sn.DataError, match=message):
            ask()
    with pytest.warns(sn.DataWarning, match="'noise' had no part"):
        result.regression("~ noise")


def test_levels_with_little_information_warn(data):
    with pytest.warns(sn.DataWarning, match="Nobody with 'dx = b' dies"):
        run(data.assign(died=data["died"] * (data["dx"] == "a")))
    data.loc[data.index[(data["died"] == 1) & (data["days"] < 30)][:2], "dx"] = "rare"
    with pytest.warns(sn.DataWarning, match="rare.*fewer than 5 patients"):
        run(data).regression()


def test_labels_stay_text(data):
    data["dx"] = data["dx"].map({"a": "$x$", "b": "<b>A&B</b>"})
    result = run(data)
    assert [text.get_text() for text in result.plot(by="dx").get_legend().get_texts()] == [
        r"\$x\$",
        "<b>A&B</b>",
    ]
    assert "<b>" not in result.regression()._repr_html_()


@pytest.mark.slow
def test_the_study_runs():
    tables = study.tables(replicates=2, n_jobs=1)
    assert (tables["main"]["failed"] == 0).all() and len(tables["coverage"]) == 2
    assert tables["main"]["printed_bias"].notna().sum() == 2 * (4 * 3 + 3 * 5)


@pytest.mark.parametrize("quality", [False, True])
def test_coarse_times_do_not_inflate_survival(quality):
    rng = np.random.default_rng(0)
    x = rng.normal(size=10_000)
    life, exit_ = np.ceil(rng.exponential(5 * np.exp(0.5 * x))), np.ceil(rng.exponential(5, len(x)))
    data = pd.DataFrame({"years": np.minimum(life, exit_), "died": life <= exit_, "x": x, "u": 1})
    if quality:
        adjusted = sn.quality_adjusted("Surv(years, died)", data, utility="u", tau=5)
        result = adjusted.impute("~ x", m=5, seed=0)
    else:
        result = sn.impute("Surv(years, died) ~ x", data, tau=5, m=5, seed=0)
    curve = result.survival([2, 3, 4])
    truth = [(life > t).mean() for t in curve.index]
    assert (np.abs(curve["estimate"] - truth) < 2 * curve["se"]).all()


@pytest.mark.slow
def test_pool_refuses_a_stale_outcome_and_a_p_value():
    WeibullAFTFitter = pytest.importorskip("lifelines").WeibullAFTFitter
    from scipy import stats

    data = sn.datasets.synthetic_kidney(400, 2).eval("status = died + 1")[["days", "status", "age"]]
    formula = "Surv(days, status == 2) ~ age"
    result = sn.impute(formula, data, tau=1000, m=2, seed=0)
    with pytest.raises(sn.DataError, match="no column 'status'"):
        result.pool(lambda d: sn.cox(formula, d))
    with pytest.raises(sn.DataError, match="pair"):
        result.pool(lambda d: stats.pearsonr(d["days"], d["age"]))
    assert "ratio" in result.pool(lambda d: sn.cox(f"{result.outcome} ~ age", d)).summary()
    pooled = result.pool(lambda d: WeibullAFTFitter().fit(d, "days", "died", formula="age"))
    assert pooled.params["lambda_: age"] < 0
