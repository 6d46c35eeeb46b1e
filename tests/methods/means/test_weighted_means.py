"""Case weights, offsets and clusters in pseudo-values, their regression and Tobit fits."""

import numpy as np
import pandas as pd
import pytest
from calls import registry
from pandas.testing import assert_frame_equal
from scipy import stats

import survnb as sn
from survnb.methods.means.regression import fit_mean

OUTCOME, FORMULA = "Surv(t, died)", "Surv(t, died) ~ x + sex"


@pytest.fixture(scope="module")
def data():
    rows, rng = registry().round({"x": 1}), np.random.default_rng(2)
    moved = (rows["died"] == 0) & (rows["t"] < 6) & (rng.random(240) < 0.5)
    return rows.assign(n=rng.integers(0, 4, 240), w=rng.uniform(0.2, 3, 240), moved=moved)


@pytest.fixture(scope="module")
def repeated(data):
    return data.loc[data.index.repeat(data["n"])]


@pytest.fixture(scope="module")
def sampled(reference):
    r = reference("sampled_means.json")
    return reference("tobit.csv").assign(w=r["w"]), r


@pytest.mark.parametrize("kind", ["exact", "infinitesimal"])
def test_sampling_weights_give_the_pseudo_values_of_r(sampled, kind, agree):
    rows, r = sampled
    ours = sn.pseudo_values("Surv(months, died)", rows, tau=30, weights="w", jackknife=kind)
    agree("pseudo_values", f"R survfit with weights, {kind}", ours, r[kind], 1e-8)


@pytest.mark.parametrize("link", ["identity", "log"])
def test_weights_offset_and_clusters_give_the_regression_of_r(sampled, link, agree):
    rows, r = sampled
    formula = "Surv(months, died) ~ age + offset(marker / 10)"
    fit = sn.rmst_regression(formula, rows, tau=30, link=link, weights="w", cluster="center")
    theirs = [*r[link]["coef"], *np.sqrt(np.diag(r[link]["cov"]))]
    ours = np.array([*fit.params, *fit.bse])
    agree("rmst_regression", f"R geeglm with weights, {link} link", ours / theirs, np.ones(4), 1e-5)
    new = pd.DataFrame({"age": 70, "marker": [0, -10]})
    first, second = fit.predict(new) if link == "identity" else np.log(fit.predict(new))
    assert np.isclose(first - second, 1)
    assert np.allclose(fit.predict_interval(new)["estimate"], fit.predict(new))


@pytest.mark.parametrize("cluster", [None, "center"])
def test_sampling_weights_give_the_tobit_fit_of_r(sampled, cluster, agree):
    rows, r = sampled[0], sampled[1]["tobit"]
    formula = "Surv(months, died) ~ age"
    fit = sn.tobit(formula, rows, known_censoring="months", weights="w", cluster=cluster)
    theirs = [*r["coef"], *np.ravel(r["clustered" if cluster else "cov"])]
    agree(
        "tobit", "R survreg with sampling weights", [*fit.params, *np.ravel(fit.cov)], theirs, 1e-6
    )


def test_clusters_leave_one_degree_of_freedom_fewer_than_their_number(data):
    fit = sn.rmst_regression(FORMULA, data.assign(ward=data.index % 12), tau=3, cluster="ward")
    table = fit.summary()
    assert np.allclose((table["upper"] - table["estimate"]) / table["se"], stats.t.ppf(0.975, 11))
    assert np.allclose(table["p"], 2 * stats.t.sf((table["estimate"] / table["se"]).abs(), 11))


def test_a_sampled_patient_is_left_out_whole(data):
    rows = data[:60]
    model = sn.censoring_model("Surv(t, died == 0 & ~moved) ~ age", rows, weights="w")
    times = np.unique(rows.query("(died == 1 | moved) & t <= 3")["t"])
    weight, t = model.weights(times).to_numpy(), rows[["t"]].to_numpy()

    def incidence(w):
        at_risk = w @ (weight * (t >= times))
        died, moved = (
            w * rows[c].to_numpy() @ (weight * (t == times)) / at_risk for c in ("died", "moved")
        )
        return np.append(1, np.cumprod(1 - died - moved)[:-1]) @ died

    w, one = rows["w"].to_numpy(), np.eye(60)
    exact = [(w.sum() / w[i] - 1) * (incidence(w) - incidence(w * (1 - one[i]))) for i in range(60)]
    slope = [w.sum() * (incidence(w + h) - incidence(w - h)) / 2e-5 for h in 1e-5 * one]
    options = {"target": "incidence", "competing": "moved", "weights": "w", "censoring": model}
    for kind, change in {"exact": exact, "infinitesimal": slope}.items():
        ours = sn.pseudo_values(OUTCOME, rows, tau=3, jackknife=kind, **options)
        assert np.allclose(ours, incidence(w) + change, atol=1e-7)


@pytest.mark.parametrize("weights", ["n", "w"])
def test_without_censoring_a_weighted_pseudo_value_is_the_outcome(data, weights):
    rows = data.assign(died=1, t=data["t"] + data.index / 1000)
    tau = rows.query("n > 0")["t"].max()
    values = sn.pseudo_values(OUTCOME, rows, tau=tau, weights=weights)
    assert np.allclose(values, rows["t"].clip(upper=tau).where(rows[weights] > 0), equal_nan=True)


def test_the_influences_of_the_regression_are_its_derivatives(data):
    x, y, w = (
        np.column_stack([np.ones(30), data["x"][:30]]),
        data["t"][:30].to_numpy(),
        data["w"][:30].to_numpy(),
    )

    def fit(case):
        return fit_mean(x, y, ["Intercept", "x"], case=case, offset=np.arange(30) / 30)

    slopes = (
        np.array([fit(w * (1 + h)).beta - fit(w * (1 - h)).beta for h in 1e-5 * np.eye(30)]) / 2e-5
    )
    assert np.allclose(fit(w).cov, slopes.T @ slopes, rtol=1e-5)


@pytest.mark.parametrize("options", [{"robust": False}, {"link": "log", "censoring": "~ age"}])
def test_whole_weights_repeat_rows_in_a_regression(data, repeated, options):
    fit = sn.rmst_regression(FORMULA, data, tau=3, weights="n", **options)
    same = sn.rmst_regression(FORMULA, repeated.reset_index(), tau=3, **options)
    assert_frame_equal(fit.summary(), same.summary(), rtol=1e-6)
    assert np.isclose(fit.concordance(), same.concordance())


def test_whole_weights_repeat_rows_in_the_default_for_large_registries():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"t": rng.exponential(size=900), "z": rng.normal(size=900)})
    rows = rows.assign(died=rng.random(900) < 0.7, n=rng.integers(3, 10, 900))
    long = rows.loc[rows.index.repeat(rows["n"])]
    values = sn.pseudo_values(OUTCOME, rows, tau=2, censoring="~ z", weights="n")
    assert "most influential" in values.attrs["jackknife"]
    assert np.allclose(values[long.index], sn.pseudo_values(OUTCOME, long, tau=2, censoring="~ z"))


@pytest.mark.slow
def test_whole_weights_repeat_rows_in_all_that_a_tobit_fit_gives(data, repeated):
    options = {"known_censoring": "close", "distribution": "lognormal", "cap": 0.9}
    fit, same = (
        sn.tobit(FORMULA, data, weights="n", **options),
        sn.tobit(FORMULA, repeated, **options),
    )
    for figures in (
        lambda f: [f.sigma, f.sigma_se, f.loglik, f.extrapolated, *f.bse, *f.mean_survival()],
        lambda f: f.bootstrap(4, seed=0).summary()["se"],
        lambda f: f.concordance(),
        lambda f: f.survival_curves([1, 3], groups=3),
    ):
        assert np.allclose(figures(fit), figures(same), rtol=1e-6)
    drawn = fit.mean_survival(replicates=1000, seed=0)["se"]
    assert np.isclose(drawn, same.mean_survival()["se"], rtol=0.1)


@pytest.mark.parametrize(
    ("call", "options"),
    [(sn.rmst_regression, {"tau": 3}), (sn.tobit, {"known_censoring": "close"})],
)
def test_sampling_weights_have_no_scale_and_need_robust_errors(data, call, options):
    fit = call(FORMULA, data, weights="w", **options)
    scaled = call(FORMULA, data.eval("w = w / 1000"), weights="w", **options)
    assert_frame_equal(fit.summary(), scaled.summary(), rtol=1e-6)
    with pytest.raises(ValueError, match="sampling weights"):
        call(FORMULA, data, weights="w", robust=False, **options)
    with pytest.raises(sn.DataError, match="is 0"):
        call(FORMULA, data.assign(w=0), weights="w", **options)


def test_a_row_of_many_patients_is_not_taken_for_one():
    rows = pd.DataFrame({"t": [1, 2, 4] * 2, "died": [1, 1, 0] * 2, "arm": [0, 0, 0, 1, 1, 1]})
    fit = sn.rmst_regression("Surv(t, died) ~ arm", rows.assign(n=40), tau=3, weights="n")
    assert not any("fewer than" in note for note in fit.notes)
