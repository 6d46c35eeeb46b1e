import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import survnb as sn
from survnb.fitting.concordance import concordance
from survnb.fitting.product_limit import thinning_time
from survnb.methods.tobit_regression.tobit import fit_tobit

FORMULA = "Surv(months, died) ~ age + dx"
NEW = pd.DataFrame({"age": [40, 70], "dx": ["c", "a"]}, index=["young", "old"])
both_distributions = pytest.mark.parametrize("distribution", ["normal", "lognormal"])


@pytest.fixture
def data(reference):
    return reference("tobit.csv")


def tobit(data, formula=FORMULA, **options):
    return sn.tobit(formula, data, **{"known_censoring": "closing"} | options)


def history_model(data):
    worse = data["worsens"] < data["months"]
    first = data.assign(start=0, stop=data[["months", "worsens"]].min(axis=1), worse=0)
    second = data[worse].assign(start=data["worsens"], stop=data["months"], worse=1)
    history = pd.concat([first.assign(left=data["left"] * ~worse), second])
    return sn.censoring_model(
        "Surv(start, stop, left) ~ marker + worse", history, id="id", ties="breslow"
    )


def breslow(data, terms="age + dx", event="left"):
    """A censoring model in the form that R's stored answers use."""
    return sn.censoring_model(f"Surv(months, {event}) ~ {terms}", data, ties="breslow")


@pytest.mark.slow
@pytest.mark.parametrize("case", range(12))
def test_equals_r(case, data, reference, agree):
    r = reference("tobit.json")[case]
    options = {
        "default": {"censoring": breslow(data)},
        "marker": {"censoring": breslow(data, "marker")},
        "capped": {"censoring": breslow(data, "marker"), "cap": 1.8},
        "history": {"censoring": history_model(data)},
        "cluster": {"cluster": "center", "censoring": breslow(data)},
        "unweighted": {"known_censoring": "months"},
    }[r["design"]] | {"distribution": r["dist"].replace("gaussian", "normal")}
    fit, paper = tobit(data, **options), tobit(data, **options | {"robust": False, "cluster": None})
    agree("tobit: weights", "R coxph", fit.weights, np.broadcast_to(r["weights"], 300), 1e-6)
    ours, theirs = [*fit.params, fit.sigma, fit.loglik], [*r["coef"], r["sigma"], r["loglik"]]
    agree("tobit: coefficients, sigma, log likelihood", "R survreg", ours, theirs, 1e-6)
    for result, cov, against in [
        (fit, np.array(r["robust"]), "R survreg, weighted dfbeta"),
        (paper, np.array(r["naive"]), "R survreg"),
    ]:
        errors = [*result.bse, result.sigma_se / result.sigma]
        agree("tobit: model and robust errors", against, errors, np.sqrt(np.diag(cov)), 1e-6)
        np.testing.assert_allclose(result.cov, cov[:-1, :-1], rtol=1e-5)
    if r["dist"] == "gaussian":
        table = fit.predict_interval(NEW)[["estimate", "se"]].T
        agree("tobit: predictions", "R survreg", table, [r["lp"], r["lp_se"]], 1e-6)
    else:
        means = stats.lognorm(r["sigma"], scale=np.exp(r["lp"])).mean()
        agree("tobit: predictions", "R survreg", fit.predict(NEW), means, 1e-6)
    curve = fit.survival_curves([10, 25, 40])["nonparametric"]
    agree("tobit: weighted Kaplan-Meier", "R survfit", curve, r["km"], 1e-6)
    agree("tobit: concordance", "R concordance", fit.concordance(), r["concordance"], 1e-6)


def test_the_default_censoring_model_has_the_terms_of_the_formula(data):
    model = sn.censoring_model("Surv(months, left) ~ age + dx", data)
    np.testing.assert_allclose(tobit(data).weights, tobit(data, censoring=model).weights)


def test_the_sandwich_sums_squared_derivatives_by_case_weight(data, agree):
    fit = tobit(data[:80], "Surv(months, died) ~ age", censoring="~ marker")
    x, w = np.column_stack([np.ones(80), data["age"][:80]]), fit.weights.to_numpy()
    y, dead = data["months"][:80].to_numpy(float), data["died"][:80].to_numpy(bool)

    def params(weights):
        refit = fit_tobit(x, y, dead, weights, ["Intercept", "age"])
        return refit.uncentered() @ refit.beta

    slopes = np.array([params(w * (1 + h)) - params(w * (1 - h)) for h in 0.01 * np.eye(80)]) / 0.02
    errors = np.sqrt((slopes**2).sum(axis=0))
    agree("tobit: model and robust errors", "finite differences", fit.bse, errors, 1e-4)


@pytest.mark.parametrize("case", [0, 4, 5])  # by patient, by center, and with weights of 1
def test_the_robust_errors_of_survival_3_5_3_leave_out_the_weights(case, data, reference):
    r = reference("tobit.json")[case]
    data = data.assign(w=r["weights"]).query("w > 0")
    x = np.column_stack([np.ones(len(data)), data["age"], data["dx"] == "b", data["dx"] == "c"])
    point, y = np.append(r["coef"], np.log(r["sigma"])), data["months"]

    def terms(p):
        life = x @ p[:-1], np.exp(p[-1])
        return np.where(data["died"], stats.norm.logpdf(y, *life), stats.norm.logsf(y, *life))

    scores = np.array([(terms(point + h) - terms(point - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    units = data["center" if r["design"] == "cluster" else "id"].to_numpy()
    for w, errors in [(1, r["printed_se"]), (data["w"].to_numpy(), np.sqrt(np.diag(r["robust"])))]:
        influence = pd.DataFrame((w * scores).T @ r["naive"]).groupby(units).sum()
        np.testing.assert_allclose(np.sqrt((influence**2).sum()), errors, rtol=1e-5)


def test_a_sandwich_of_few_patients_or_clusters_warns(data):
    data["rare"], data["half"] = data.index == data["died"].idxmax(), data["id"] % 2
    options = {"formula": FORMULA + " + rare", "censoring": "~ age"}
    with pytest.warns(sn.DataWarning, match="errors of 'rare' rest, .* 5 patients"):
        fit = tobit(data, **options)
    assert fit.bse["rare"] < tobit(data, **options, robust=False).bse["rare"] / 4
    assert "far too small" in repr(fit)
    with pytest.warns(sn.DataWarning, match="fewer than 5 clusters"):
        tobit(data, cluster="half")


def test_lognormal_errors_of_a_mean_equal_finite_differences(data, reference, agree):
    r, fit = (
        reference("tobit.json")[6],
        tobit(data, distribution="lognormal", censoring=breslow(data)),
    )
    x, point = np.array([[1, 40, 0, 1], [1, 70, 0, 0]]), np.append(r["coef"], np.log(r["sigma"]))

    def means(p):
        return np.exp(x @ p[:-1] + np.exp(2 * p[-1]) / 2)

    slopes = np.array([(means(point + h) - means(point - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    errors = np.sqrt(np.diag(slopes.T @ r["robust"] @ slopes))
    agree("tobit: predictions", "finite differences", fit.predict_interval(NEW)["se"], errors, 1e-6)


@pytest.mark.slow
@both_distributions
@pytest.mark.parametrize("cluster", [None, "family"])
def test_the_error_of_the_mean_is_the_limit_of_the_draws(distribution, cluster, data):
    data["family"] = data["age"].rank(method="first") // 3  # alike, so that clustering matters
    fit = tobit(data, distribution=distribution, cluster=cluster)
    exact, drawn = fit.mean_survival(), fit.mean_survival(replicates=4000, seed=0)
    assert exact["estimate"] == drawn["estimate"] == pytest.approx(fit.predict(data).mean())
    assert drawn["se"] == pytest.approx(exact["se"], rel=0.04)
    one = fit.mean_survival(NEW[:1], level=0.9)
    np.testing.assert_allclose(one, fit.predict_interval(NEW, 0.9).iloc[0])


@both_distributions
def test_the_extrapolated_share_is_the_area_beyond_follow_up(distribution, data, agree):
    fit = tobit(data, distribution=distribution)
    means, s = fit.predict(data).to_numpy(), fit.sigma
    life = stats.lognorm(s, scale=means / np.exp(s**2 / 2))
    life = stats.norm(means, s) if distribution == "normal" else life
    thin = thinning_time(data["months"].to_numpy(), data["died"].to_numpy(bool))
    area = integrate.quad(lambda t: life.sf(t).mean(), thin, np.inf)[0]
    restricted = integrate.quad_vec(life.sf, 0, 30)[0]
    agree(
        "tobit: restricted means",
        "numerical integration",
        fit.predict_rmst(data, 30),
        restricted,
        1e-7,
    )
    assert fit.extrapolated == pytest.approx(area / means.mean())
    assert f"{fit.extrapolated:.0%} lies beyond" in repr(fit)
    np.testing.assert_allclose(fit.predict_survival(data, [0, 30]).T, life.sf([[0], [30]]))
    assert fit.survival_curves(30)["fitted"].item() == pytest.approx(life.sf(30).mean())


@pytest.mark.slow
@both_distributions
def test_recovers_the_truth_and_lifetime_intervals_cover(distribution):
    rng, n, log = np.random.default_rng(0), 20_000, distribution == "lognormal"
    x, frail = rng.normal(size=(2, n))
    y = 3 + 0.2 * x + 0.5 * (0.6 * rng.normal(size=n) - 0.8 * frail)
    death = np.exp(y) if log else y
    closing = np.quantile(death, rng.uniform(0.4, 0.9, n))
    exit_ = np.minimum(closing, rng.exponential(3 * death.mean() * np.exp(-0.6 * frail)))
    table = pd.DataFrame({"x": x, "frail": frail, "closing": closing, "died": death <= exit_})
    table["months"] = np.minimum(death, exit_)
    fit = tobit(table, "Surv(months, died) ~ x", censoring="~ frail", distribution=distribution)
    assert (abs(fit.params - [3, 0.2]) < 3 * fit.bse).all()
    mean, limits = fit.mean_survival(), fit.predict_interval(table, 0.9, of="lifetime")
    assert abs(mean["estimate"] - death.mean()) < 3 * mean["se"]
    assert np.mean((limits["lower"] < death) & (death < limits["upper"])) == pytest.approx(
        0.9, abs=0.01
    )
    assert limits["se"].pow(2).mean() == pytest.approx(np.var(death - limits["estimate"]), rel=0.1)
    blind = tobit(table, "Surv(months, died) ~ x", distribution=distribution)
    assert blind.params["Intercept"] > 3 + 5 * blind.bse["Intercept"]


@pytest.mark.slow
@pytest.mark.parametrize("cluster", [None, "center"])
def test_the_bootstrap_equals_repeating_the_whole_call(cluster, data, agree):
    def analysis(rows):
        fit = tobit(rows, censoring="~ marker", cap=2.5)
        return [*fit.params, fit.sigma, fit.mean_survival()["estimate"]]

    ours = tobit(data, censoring="~ marker", cap=2.5, cluster=cluster).bootstrap(6, seed=1)
    # The fit numbers its clusters in order of appearance.
    ordered = data.assign(center=pd.factorize(data["center"])[0])
    theirs = sn.bootstrap(analysis, ordered, cluster=cluster, replicates=6, seed=1)
    agree("tobit: bootstrap", "refitting resampled tables", ours.draws, theirs.draws, 1e-6)


def test_the_bootstrap_refits_a_time_dependent_model(data, agree):
    def analysis(rows):
        rows = rows.assign(id=rows.index)
        return tobit(rows, censoring=history_model(rows))

    ours = tobit(data, censoring=history_model(data)).bootstrap(4, seed=2, n_jobs=1)
    theirs = sn.bootstrap(analysis, data, replicates=4, seed=2)
    agree(
        "tobit: bootstrap", "refitting resampled tables", ours.draws.iloc[:, :4], theirs.draws, 1e-6
    )


def test_cross_validation_equals_refitting_each_fold(data):
    order = np.lexsort((np.random.default_rng(3).random(300), data["died"]))
    fold, scores = np.argsort(order) % 3, []
    for k in range(3):
        train, test = data[fold != k], data[fold == k]
        predicted = tobit(train).predict(test), -sn.cox(FORMULA, train).predict(test)
        scores.append([concordance(test["months"], test["died"], p.round(9)) for p in predicted])
    table = tobit(data).concordance(cv=3, seed=3)
    np.testing.assert_allclose(table["cross_validated"], np.mean(scores, axis=0))


def test_cross_validation_exposes_noise(data):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 25))).add_prefix("n")
    formula = "Surv(months, died) ~ " + " + ".join(noise)
    table = tobit(data.join(noise), formula, censoring="~ 1").concordance(cv=5)
    assert (table["in_sample"] > 0.58).all() and (table["cross_validated"] < 0.55).all()


def test_without_censoring_it_is_least_squares(data):
    import statsmodels.formula.api as smf

    fit = tobit(data.assign(died=True), known_censoring=np.inf)
    ols = smf.ols("months ~ age + dx", data).fit(cov_type="HC0")
    np.testing.assert_allclose(
        [fit.params, fit.bse], [ols.params[fit.params.index], ols.bse[fit.params.index]]
    )
    assert fit.censoring_models == () and (fit.weights == 1).all()


@both_distributions
def test_order_units_and_shifts(distribution, data):
    before = data.copy()
    base = tobit(data, distribution=distribution)
    pd.testing.assert_frame_equal(data, before)
    order = np.random.default_rng(0).permutation(300)
    moved = data.iloc[order].set_axis(["same"] * 300)
    moved = moved.assign(
        age=moved["age"] + 1e9,
        months=moved["months"] * 0.1 * 1e7,
        closing=moved["closing"] / 10 * 1e7,
        died=moved["died"].astype("boolean"),
        dx=pd.Categorical(moved["dx"], ["a", "unused", "b", "c"]),
        unused=np.nan,
    )
    other = tobit(moved, distribution=distribution)
    np.testing.assert_allclose(other.weights, base.weights.iloc[order], rtol=1e-6)
    np.testing.assert_allclose(other.summary()["p"][1:], base.summary()["p"][1:], rtol=1e-5)
    np.testing.assert_allclose(other.mean_survival(), 1e6 * base.mean_survival(), rtol=1e-6)
    table = other.predict_interval(NEW.assign(age=NEW["age"] + 1e9))
    np.testing.assert_allclose(table, 1e6 * base.predict_interval(NEW), rtol=1e-6)


def test_a_model_without_an_intercept_and_one_with_nothing_else(data):
    cells, base = tobit(data, "Surv(months, died) ~ 0 + dx + age"), tobit(data)
    np.testing.assert_allclose(cells.predict_interval(NEW), base.predict_interval(NEW), rtol=1e-6)
    np.testing.assert_allclose(cells.concordance(), base.concordance())
    flat = tobit(data, "Surv(months, died) ~ 1")
    np.testing.assert_allclose(flat.mean_survival(), flat.summary().iloc[0, :4])
    assert (flat.concordance(cv=2) == 0.5).all(axis=None)
    assert len(flat.survival_curves([5, 10], groups=3)) == 2


def test_known_censoring_as_a_constant_or_a_duration(data):
    data = data[data["closing"] >= 40]
    data = data.assign(
        died=data["died"] * (data["months"] <= 40), months=data["months"].clip(upper=40)
    )
    column = tobit(data.assign(closing=40))
    days = data.assign(
        months=pd.to_timedelta(data["months"], unit="D"), closing=pd.Timedelta(days=40)
    )
    fits = [
        tobit(data, known_censoring=40),
        tobit(days),
        tobit(days, known_censoring=days["closing"].iloc[0]),
    ]
    for fit in fits:
        pd.testing.assert_frame_equal(fit.summary(), column.summary())
    assert fits[1].counts.unit == "days"


@pytest.mark.slow
def test_pickling_and_plots(data):
    data["dx"] = data["dx"].replace({"b": "<b>A&B</b>", "c": r"$\x$"})
    original = tobit(data, censoring=history_model(data))
    fit = pickle.loads(pickle.dumps(original))
    pd.testing.assert_frame_equal(fit.predict_interval(data), original.predict_interval(data))
    assert "<b>A" not in fit._repr_html_()
    for ax in (fit.plot(), fit.plot_fit(), fit.plot_fit(groups=4)):
        ax.figure.canvas.draw()
    at_30 = fit.survival_curves(30, groups=3)
    assert at_30["fitted"].is_monotonic_increasing and len(at_30) == 3


def test_missing_values(data):
    data.loc[:2, "closing"], data.loc[3, "marker"] = np.nan, np.nan
    with pytest.raises(sn.DataError, match="'closing': 3, 'marker': 1"):
        tobit(data, censoring="~ marker")
    fit = tobit(data, censoring="~ marker", missing="drop")
    assert fit.counts.dropped == 4 and list(fit.weights.isna()) == [True] * 4 + [False] * 296
    pd.testing.assert_series_equal(fit.params, tobit(data[4:], censoring="~ marker").params)


def test_time_zero(data):
    data.loc[0, ["months", "died", "closing"]] = 0, 0, 0
    with_row, without = (tobit(d, distribution="lognormal") for d in (data, data[1:]))
    pd.testing.assert_frame_equal(with_row.summary(), without.summary())
    data.loc[0, ["died", "closing"]] = 1, 30
    assert tobit(data).params["Intercept"] != pytest.approx(tobit(data[1:]).params["Intercept"])
    with pytest.raises(sn.DataError, match="no logarithm in row 0. Give it a small time"):
        tobit(data, distribution="lognormal")


def test_negative_predictions_warn(data):
    with pytest.warns(sn.DataWarning, match=r"negative for 1 of 2 patients \(rows 'old'\)"):
        tobit(data).predict(NEW.assign(age=[40, 400]))
    with pytest.warns(sn.DataWarning, match="negative for 2 of 2"):
        tobit(data).mean_survival(NEW.assign(age=400))
    data.loc[0, ["age", "months", "died"]] = 200, 1, 0
    with pytest.warns(sn.DataWarning, match="negative for 1 of 300"):
        assert "negative" in repr(tobit(data, censoring="~ 1"))


def test_separation_warns_and_leaves_the_other_terms_right(data):
    spared = data["dx"] == "c"
    data.loc[spared, "died"], data.loc[spared, "closing"] = 0, data["months"]
    with pytest.warns(sn.DataWarning, match=r"dx\[T.c\]|arbitrary") as caught:
        fit = tobit(data, known_censoring="months")
    assert "'dx[T.c]' is infinite" in str(caught[0].message)
    assert "arbitrary" in repr(fit) and fit.predict(data[~spared]).between(10, 60).all()
    for call in (fit.mean_survival, lambda: fit.predict(NEW)):
        with pytest.warns(sn.DataWarning, match="arbitrary"):
            call()
    assert fit.summary().notna().all(axis=None)
    np.testing.assert_allclose(
        fit.params[:3], tobit(data[~spared], known_censoring="months").params, rtol=1e-6
    )


def test_the_censoring_model_must_describe_those_who_left(data):
    data["transplanted"], data["lost"] = (
        data["left"] * (data["id"] % 9 > 0),
        data["left"] * (data["id"] % 9 == 0),
    )
    models = [breslow(data, "1", event) for event in ("transplanted", "lost")]
    with pytest.warns(sn.DataWarning, match="events in no censoring model"):
        tobit(data, censoring=models[0])
    np.testing.assert_allclose(
        tobit(data, censoring=models).weights, tobit(data, censoring=breslow(data, "1")).weights
    )
    with pytest.raises(sn.DataError, match="random censoring alone"):
        tobit(data, censoring=sn.censoring_model("Surv(months, died == 0) ~ 1", data))
    with pytest.raises(sn.DataError, match="no history for 300"):
        tobit(data, censoring=history_model(data[:-1]))


def test_weights_that_lose_part_of_the_cohort_warn(data):
    with pytest.warns(sn.DataWarning, match="add up to .* lift any cap"):
        tobit(data, cap=1)
    short = data.assign(
        died=data["died"] * (data["months"] <= 30), months=data["months"].clip(upper=30)
    )
    with pytest.warns(sn.DataWarning, match="Nobody alive reaches"):
        tobit(short, known_censoring=99, censoring="~ 1")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"closing": lambda d: d["closing"].mask(d.index.isin([7, 9]), 0.5)},
            "beyond .* in rows 7, 9",
        ),
        ({"closing": pd.Timestamp("2020-01-01")}, "holds dates"),
        ({"closing": "60"}, "holds text"),
        ({"closing": -1}, "negative"),
        ({"died": lambda d: d["died"] + 1}, "status == 2"),
        ({"died": 0}, "no events"),
        (
            {"died": lambda d: d.index < 3, "closing": lambda d: d["months"]},
            "more deaths than terms",
        ),
        ({"age": 50}, "'age' is constant"),
        ({"age": lambda d: 2.0 * (d["dx"] == "b")}, "collinear"),
        ({"age": lambda d: d["age"].astype(str)}, "stored as text"),
        ({"died": 1, "months": 10}, "leaves no sigma"),
        ({"died": 1, "age": lambda d: d["months"]}, "leaves no sigma"),
    ],
)
def test_bad_data_are_refused(changes, message, data):
    with pytest.raises(sn.DataError, match=message):
        tobit(data.assign(**changes))


def test_bad_requests_are_refused(data):
    fit = tobit(data)
    for call, message in [
        (lambda: tobit(data[:0]), "no rows"),
        (lambda: tobit(data, "Surv(id, months, died) ~ age"), "delayed entry"),
        (lambda: tobit(data, known_censoring="closng"), "Did you mean 'closing'"),
        (
            lambda: tobit(data, "Surv(months, died) ~ left", censoring="~ 1"),
            "not randomly censored",
        ),
        (lambda: tobit(data.assign(one=1), cluster="one"), "only one cluster"),
        (lambda: fit.predict(NEW.assign(dx="z")), "'z', which the fit never saw"),
        (lambda: fit.survival_curves(1e3), "largest usable value"),
        (lambda: fit.concordance(cv=200), "at most"),
    ]:
        with pytest.raises(sn.DataError, match=message):
            call()
    bad = [("distribution", "gaussian"), ("cap", -1), ("robust", "yes"), ("censoring", 3)]
    for name, value in [*bad, *(("known_censoring", v) for v in (None, 0, data["closing"]))]:
        with pytest.raises(ValueError, match=name):
            tobit(data, **{name: value})
    with pytest.raises(ValueError, match="robust"):
        tobit(data, cluster="center", robust=False)


@pytest.mark.slow
def test_memory_is_linear():
    waitlist = sn.datasets.synthetic_waitlist(100_000)
    tracemalloc.start()
    fit = tobit(waitlist, "Surv(months, died) ~ age + diabetes", known_censoring="months_to_close")
    fit.mean_survival(), fit.survival_curves([12, 24])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(waitlist)


def test_one_long_follow_up_does_not_hide_the_extrapolation():
    days = np.r_[np.linspace(1, 179, 220), np.full(780, 180)]
    short = pd.DataFrame({"days": days, "died": days < 180})
    long = short.assign(days=np.r_[days[:-1], 1300])
    fits = [sn.tobit("Surv(days, died) ~ 1", d, known_censoring="days") for d in (short, long)]
    assert round(fits[0].extrapolated, 2) == 0.44 and 0.44 < fits[1].extrapolated < 0.55
    assert "beyond time 180," in repr(fits[1])


def test_follow_up_thins_out_where_the_reverse_kaplan_meier_curve_passes_five_percent():
    rng = np.random.default_rng(0)
    death, exit_ = rng.exponential(5, 50_000), rng.uniform(0, 10, 50_000)
    assert thinning_time(np.minimum(death, exit_), death < exit_) == pytest.approx(9.5, abs=0.05)
    assert thinning_time(death, death > 0) == death.max()


def test_transplant_benefit_takes_tobit_fits(data):
    normal, lognormal = tobit(data), tobit(data, distribution="lognormal")
    benefit = sn.transplant_benefit(normal, lognormal, NEW, tau=24)
    gain = lognormal.predict_rmst(NEW, 24) - normal.predict_rmst(NEW, 24)
    np.testing.assert_allclose(benefit["benefit"], gain)
    with pytest.raises(sn.DataError, match="largest usable value"):
        normal.predict_rmst(NEW, 1e4)


def test_cluster_and_offset_as_terms(data):
    term, argument = tobit(data, f"{FORMULA} + cluster(center)"), tobit(data, cluster="center")
    pd.testing.assert_frame_equal(term.summary(), argument.summary())
    for distribution in ("normal", "lognormal"):
        plain = tobit(data, distribution=distribution)
        moved = tobit(data, f"{FORMULA} + offset(age / 50)", distribution=distribution)
        np.testing.assert_allclose(
            plain.params - moved.params, (plain.params.index == "age") / 50, atol=1e-6
        )
        np.testing.assert_allclose(moved.predict_interval(NEW), plain.predict_interval(NEW))
        np.testing.assert_allclose(moved.mean_survival(), plain.mean_survival())
        np.testing.assert_allclose(moved.concordance(), plain.concordance())
        assert moved.loglik == pytest.approx(plain.loglik)
    with pytest.raises(sn.DataError, match="strata"):
        tobit(data, f"{FORMULA} + strata(center)")


def test_polars_tables(data):
    table = pytest.importorskip("polars").from_pandas(data)
    fit = tobit(table)
    pd.testing.assert_series_equal(fit.predict_rmst(table, 24), tobit(data).predict_rmst(data, 24))
    pd.testing.assert_series_equal(fit.mean_survival(table), fit.mean_survival())
