"""Weighted survival, pseudo-values, their regression and transplant benefit."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.censoring import weights as weights_module
from survnb.datasets.synthetic.lung import LUNG_POST_TRANSPLANT, LUNG_WAITLIST
from survnb.fitting.concordance import concordance
from survnb.studies.restricted_means import CENSORING, SCENARIOS, simulate, true_survival

OUTCOME = "Surv(days, died)"
FORMULA = f"{OUTCOME} ~ age + dx"
TIMES, TAU = [3, 10, 20], 20
LIMITS = ["estimate", "se", "lower", "upper"]
CALLS = {
    "survival": lambda data, **options: sn.ipcw_survival(
        OUTCOME, data, times=options.pop("tau", TAU), **options
    ),
    "pseudo": partial(sn.pseudo_values, OUTCOME, tau=TAU),
    "regression": lambda data, **options: sn.rmst_regression(
        FORMULA, data, **{"tau": TAU} | options
    ).summary(),
}


@pytest.fixture
def patients(reference):
    return reference("censoring_patients.csv")


@pytest.fixture
def cm(patients, reference):
    history = sn.build_history(
        patients,
        reference("censoring_visits.csv"),
        id="id",
        time="days",
        measured="day",
        events="transplanted",
    )
    return sn.censoring_model(
        "Surv(start, stop, transplanted) ~ score + age",
        history,
        id="id",
        strata="dx",
        ties="breslow",
        eligible="active",
    )


@pytest.fixture
def r(reference):
    return reference("censoring.json")


@pytest.fixture(autouse=True)
def many_blocks(monkeypatch):
    monkeypatch.setattr(weights_module, "_BLOCK", 256)


def literal(data, w, tau, target, estimator, count):
    """Equations 1 and 5 of Xiang and Murray as written, with patient i counted count[i] times."""
    total, survival = 0.0, 1.0
    value = {"rmst": lambda t: t, "log_time": np.log, "survival": lambda t: 0}[target]
    days, died = data["days"].to_numpy(), data["died"].to_numpy()
    for t in np.unique(days[(died == 1) & (days <= tau)]):
        weight = count * (1 if w is None else w[t])
        dead = weight @ (died * (days == t))
        hazard = dead / (weight @ (days >= t)) if dead else 0
        after = survival * (1 - hazard if estimator == "product-limit" else np.exp(-hazard))
        total, survival = total + value(t) * (survival - after), after
    return total + survival * (1 if target == "survival" else value(tau))


def by_time(cm, data):
    return {t: w.to_numpy() for t, w in cm.weights(np.unique(data["days"])).items()}


def test_curves_equal_r(patients, cm, r, agree):
    curves = partial(sn.ipcw_survival, f"{OUTCOME} ~ dx", patients, times=TIMES)
    check = partial(
        agree, "ipcw_survival: curves, errors, restricted means", "R survfit", tolerance=1e-7
    )
    check(curves()[LIMITS], pd.DataFrame(r["km"]))
    check(curves().rmst(TAU)[["estimate", "se"]], r["km_rmst"])
    check(curves(censoring=cm)[LIMITS], pd.DataFrame(r["weighted"]))
    check(curves(censoring=cm, estimator="nelson-aalen")["estimate"], r["weighted_na"])


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["product-limit", "nelson-aalen"])
@pytest.mark.parametrize("weighted", [False, True])
def test_errors_equal_finite_differences(estimator, weighted, patients, cm, agree):
    w = by_time(cm, patients) if weighted else None
    curve = sn.ipcw_survival(
        OUTCOME, patients, censoring=cm if weighted else None, estimator=estimator
    )
    for target, ours in (
        ("survival", curve.loc[:TAU, "se"].iloc[-1]),
        ("rmst", curve.rmst(TAU)["se"].item()),
    ):
        f = partial(literal, patients, w, TAU, target, estimator)
        slopes = [(f(1 + 1e-5 * e) - f(1 - 1e-5 * e)) / 2e-5 for e in np.eye(160)]
        agree(
            "ipcw_survival: curves, errors, restricted means",
            "finite differences",
            ours,
            np.linalg.norm(slopes),
            1e-7,
        )


def test_curves_by_group_pickle_and_draw(patients, cm):
    patients["arm $x$"] = pd.Categorical(
        patients["dx"].map({"a": "_z", "b": "$y$"}), ["_z", "unused", "$y$"]
    )
    curves = pickle.loads(
        pickle.dumps(
            sn.ipcw_survival(f"{OUTCOME} ~ `arm $x$` + I(age > 55)", patients, censoring=cm)
        )
    )
    alone = sn.ipcw_survival(OUTCOME, patients.query("dx == 'b' and age > 55"), censoring=cm)
    np.testing.assert_allclose(curves.xs(("$y$", True), level=[0, 1]), alone)
    assert curves.index.names == ["arm $x$", "age > 55", "time"] and curves.counts.patients == 160
    assert curves.rmst(10).loc["$y$", True]["estimate"] == pytest.approx(
        alone.rmst(10)["estimate"].item()
    )
    ax = curves.plot()
    assert {" _z, True", r"\$y\$, False"} < {t.get_text() for t in ax.get_legend().get_texts()}
    assert "160 patients" in curves._repr_html_()
    coded = sn.ipcw_survival(f"{OUTCOME} ~ C(`arm $x$`, levels=['_z', '$y$'])", patients, times=5)
    assert coded.index.tolist() == [("_z", 5), ("$y$", 5)]
    with pytest.raises(ValueError, match="stop at 5"):
        sn.ipcw_survival(OUTCOME, patients, censoring=cm, times=5).rmst(10)
    with pytest.raises(sn.DataError, match="continuous"):
        sn.ipcw_survival(f"{OUTCOME} ~ w", patients)


def test_a_curve_that_reaches_zero_claims_no_certainty():
    data = pd.DataFrame({"days": [1, 2, 3, 4, 4], "died": [1, 0, 1, 1, 1], "x": [2, 1, 0, 3, 1]})
    end = sn.ipcw_survival(OUTCOME, data, censoring="~ x").iloc[-1]
    assert end["estimate"] == end["lower"] == 0 < end["upper"] < 1


def test_pseudo_values_equal_r(patients, cm, r, agree):
    agree(
        "pseudo_values",
        "R prodlim jackknife",
        sn.pseudo_values(OUTCOME, patients, tau=TAU, target="survival"),
        r["jackknife"],
        1e-8,
    )
    agree(
        "pseudo_values",
        "R survfit, weighted, without each patient",
        sn.pseudo_values(OUTCOME, patients, tau=TAU, censoring=cm),
        r["pseudo"],
        1e-6,
    )


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["product-limit", "nelson-aalen"])
@pytest.mark.parametrize("target", ["rmst", "log_time", "survival"])
def test_pseudo_values_equal_leaving_each_out(target, estimator, agree):
    """Small tied samples reach every ending: a lone last death, a tie there, no death at all."""
    rng = np.random.default_rng(0)
    for _ in range(15):
        n = int(rng.integers(2, 12))
        data = pd.DataFrame(
            {
                "days": rng.integers(1, 7, n),
                "died": rng.random(n) < rng.random(),
                "g": rng.integers(2, size=n),
            }
        )
        data.loc[n] = 1, False, 0
        tau = data["days"].max() - rng.choice([0, 0, 0.5])
        cm = sn.censoring_model("Surv(days, ~died) ~ 1", data, strata="g")
        for censoring, w in ((None, None), (cm, by_time(cm, data))):
            f = partial(literal, data, w, tau, target, estimator)
            expected = [(n + 1) * f(np.ones(n + 1)) - n * f(1 - e) for e in np.eye(n + 1)]
            ours = sn.pseudo_values(
                OUTCOME, data, tau=tau, target=target, estimator=estimator, censoring=censoring
            )
            agree("pseudo_values", "literal leave-one-out", ours, expected, 1e-12)


@pytest.mark.slow
def test_uncensored_patients_get_their_own_outcomes():
    days = np.random.default_rng(0).exponential(size=100_000)
    data = pd.DataFrame({"days": days, "died": 1})
    for tau in (1.0, days.max()):
        own = {
            "rmst": np.minimum(days, tau),
            "log_time": np.log(np.minimum(days, tau)),
            "survival": days > tau,
        }
        for target, values in own.items():
            np.testing.assert_allclose(
                sn.pseudo_values(OUTCOME, data, tau=tau, target=target), values, atol=1e-6
            )


@pytest.mark.slow
@pytest.mark.parametrize(
    "target, link",
    [("rmst", "identity"), ("rmst", "log"), ("log_time", "identity")]
    + [("survival", link) for link in ("log", "logit", "cloglog")],
)
@pytest.mark.filterwarnings("ignore:The predicted", "ignore:.*respect the domain")
def test_regression_equals_statsmodels(target, link, patients, cm, agree):
    import statsmodels.api as sm

    y = sn.pseudo_values(OUTCOME, patients, tau=TAU, target=target, censoring=cm)
    x = np.column_stack([np.ones(160), patients["age"], patients["dx"] == "b"])
    links = sm.families.links
    function = {"log": links.Log, "logit": links.Logit, "cloglog": links.CLogLog}
    family = sm.families.Gaussian(function.get(link, links.Identity)(), check_link=False)
    y = 1 - y if link == "cloglog" else y
    fit = partial(
        sn.rmst_regression, FORMULA, patients, tau=TAU, target=target, link=link, censoring=cm
    )
    check = partial(
        agree, "rmst_regression: coefficients, errors", "statsmodels OLS and GEE", tolerance=1e-6
    )
    for cluster in (None, "center"):
        theirs = sm.GEE(y, x, patients[cluster or "id"], family=family).fit(
            start_params=np.array([family.link(y.mean()), 0, 0]), ctol=1e-10, maxiter=200
        )
        ours = fit(cluster=cluster)
        check([ours.params, ours.bse], [theirs.params, theirs.bse])
    if link == "identity":
        ols, ours = sm.OLS(y, x).fit(), fit(robust=False)
        check(ours.conf_int(), ols.conf_int())
        means = ols.get_prediction(x).conf_int()
        check(
            ours.predict_interval(patients)[["lower", "upper"]],
            np.exp(means) if target == "log_time" else means,
        )


def test_contrasts_do_not_depend_on_the_link_of_a_saturated_model(patients, cm):
    days, ratios = (
        sn.rmst_regression(f"{OUTCOME} ~ dx", patients, tau=TAU, link=link, censoring=cm)
        for link in ("identity", "log")
    )
    a, b = pd.DataFrame({"dx": ["a"]}), pd.DataFrame({"dx": ["b"]})
    for fit in (days, ratios):
        np.testing.assert_allclose(fit.contrast(b, a).iloc[0], days.summary().iloc[1], rtol=1e-6)
        np.testing.assert_allclose(
            fit.contrast(b, a, measure="ratio").iloc[0][["estimate", "lower", "upper", "p"]],
            ratios.summary().iloc[1][["ratio", "ratio_lower", "ratio_upper", "p"]],
            rtol=1e-6,
        )


@pytest.mark.filterwarnings("ignore:The predicted")
def test_predictions(patients, cm):
    fit = pickle.loads(
        pickle.dumps(
            sn.rmst_regression(FORMULA, patients, tau=TAU, target="log_time", censoring=cm)
        )
    )
    new = pd.DataFrame({"age": [-200, 60], "dx": "b"}, index=["young", "old"])
    with pytest.warns(sn.DataWarning, match=r"outside 0 to 20 for 1 of 2 rows \('young'\)"):
        predicted = fit.predict(new)
    assert predicted.name == "geometric_mean" and predicted["young"] > TAU
    assert fit.predict_rmst(new).tolist() == [TAU, predicted["old"]]
    early = (patients["died"] == 1) & (patients["days"] <= TAU)
    expected = concordance(
        patients["days"].to_numpy(float),
        early.to_numpy(),
        fit.predict(patients).round(9).to_numpy(),
    )
    assert fit.concordance() == fit.concordance(patients) == expected
    with pytest.raises(sn.DataError, match="never saw"):
        fit.predict(new.assign(dx="z"))
    with pytest.raises(ValueError, match="fitted for tau = 20"):
        fit.predict_rmst(new, 10)


def test_weights_remove_the_bias_of_dependent_censoring():
    beta = SCENARIOS[1]
    patients, history = simulate(beta, 8000, np.random.default_rng(0))
    cm = sn.censoring_model(CENSORING, history, id="id", cap=500)
    for censoring, unbiased in ((cm, True), (None, False)):
        fit = sn.rmst_regression(
            "Surv(time, died) ~ z0 + z2", patients, tau=5, target="log_time", censoring=censoring
        )
        assert (np.abs(fit.params - beta) < 3 * fit.bse).all() == unbiased
        curve = sn.ipcw_survival("Surv(time, died)", patients, censoring=censoring, times=2).iloc[0]
        assert (abs(curve["estimate"] - true_survival(beta, 2)[0]) < 3 * curve["se"]) == unbiased


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_the_form_of_the_table_changes_nothing(name, patients, cm):
    call, before = partial(CALLS[name], censoring=cm), patients.copy()
    expected, order = call(patients), np.random.default_rng(0).permutation(160)
    assert patients.equals(before)
    for table in (
        patients.assign(died=patients["died"].astype("boolean"), unused=np.nan),
        patients.assign(days=pd.to_timedelta(patients["days"], "D")),
        patients.assign(days=patients["days"] * (1 + 1e-13 * (order % 3 - 1))),
    ):
        np.testing.assert_allclose(call(table), expected, rtol=1e-7)
    shuffled = call(patients.iloc[order].set_axis(["same"] * 160))
    np.testing.assert_allclose(
        shuffled, expected.iloc[order] if name == "pseudo" else expected, rtol=1e-7
    )


@pytest.mark.parametrize("link", ["identity", "log"])
def test_units_and_shifts(link, patients):
    fit = partial(sn.rmst_regression, FORMULA, link=link, censoring="~ age")
    days = fit(patients, tau=TAU).summary()
    years = fit(
        patients.assign(days=patients["days"] / 365, age=patients["age"] + 1e9), tau=TAU / 365
    ).summary()
    np.testing.assert_allclose(
        years[LIMITS][1:] * (365 if link == "identity" else 1), days[LIMITS][1:], rtol=1e-6
    )


@pytest.mark.parametrize("name", CALLS)
def test_bad_input_is_refused(name, patients):
    call = CALLS[name]
    for message, table in {
        "status == 2": patients.assign(died=patients["died"] + 1),
        "negative": patients.assign(days=patients["days"] - 2),
        "holds text": patients.assign(days=patients["days"].astype(str)),
        "no rows": patients[:0],
        "'w': 1": patients.assign(w=patients["w"][1:]),
        "Did you mean 'W'": patients.rename(columns={"w": "W"}),
    }.items():
        with pytest.raises(sn.DataError, match=message):
            call(table, censoring="~ w")
    with pytest.raises(sn.DataError, match=f"largest usable value is {patients['days'].max()}"):
        call(patients, tau=99)
    with pytest.raises(ValueError, match="estimator must be"):
        call(patients, estimator="km")
    dropped = call(patients.assign(w=patients["w"][1:]), censoring="~ w", missing="drop")
    np.testing.assert_allclose(dropped.dropna(), call(patients[1:], censoring="~ w"))


def test_delayed_entry_and_terms_are_refused(patients):
    for call in (sn.pseudo_values, sn.rmst_regression):
        with pytest.raises(sn.DataError, match="delayed entry"):
            call("Surv(days - 1, days, died) ~ 1", patients, tau=5)
    with pytest.raises(sn.DataError, match="take no terms"):
        sn.pseudo_values(FORMULA, patients, tau=5)


def test_death_at_time_zero(patients):
    patients.loc[3, ["days", "died"]] = 0, 1
    assert sn.pseudo_values(OUTCOME, patients, tau=TAU, censoring="~ age")[3] == pytest.approx(
        0, abs=1e-9
    )
    with pytest.raises(sn.DataError, match="row 3. Use target='rmst'"):
        sn.rmst_regression(FORMULA, patients, tau=TAU, target="log_time")


def test_no_deaths(patients):
    alive = patients.assign(died=0)
    assert (sn.pseudo_values(OUTCOME, alive, tau=TAU, censoring="~ age") == TAU).all()
    curve = sn.ipcw_survival(OUTCOME, alive, censoring="~ age")
    assert (curve["estimate"] == 1).all() and curve.rmst(TAU)["estimate"].item() == TAU
    with pytest.raises(sn.DataError, match="no events"):
        sn.rmst_regression(FORMULA, alive, tau=TAU)


def test_models_that_cannot_be_fitted(patients):
    fit = partial(sn.rmst_regression, tau=TAU)
    with pytest.raises(sn.DataError, match="collinear with 'age'"):
        fit(f"{FORMULA} + I(2 * age)", patients)
    with pytest.raises(sn.DataError, match="only one cluster"):
        fit(FORMULA, patients.assign(center=1), cluster="center")
    with pytest.warns(sn.DataWarning, match="dx = a"):
        fit(FORMULA, patients.assign(died=patients["died"] * (patients["dx"] == "b")))
    doomed = patients.assign(died=1, days=patients["days"].where(patients["dx"] == "a", 2))
    with pytest.raises(sn.DataError, match=r"dx\[T.b\]"):
        fit(FORMULA, doomed, target="survival", link="log")
    for options in (
        {"target": "log_time", "link": "log"},
        {"cluster": "center", "robust": False},
        {"link": "logit"},
    ):
        with pytest.raises(ValueError, match="link|robust"):
            fit(FORMULA, patients, **options)


class Column:
    def __init__(self, name):
        self.name = name

    def predict_rmst(self, new, tau):
        return new[self.name]


def test_the_printed_patient_and_the_ends_of_the_score(agree):
    table = pd.DataFrame(
        {"waiting": [63, -5, 400, 63], "after": [254, 999, 0, 254]}, index=list("aabc")
    )
    result = sn.transplant_benefit(Column("waiting"), Column("after"), table, tau=365)
    agree(
        "transplant_benefit: benefit, score",
        "the paper's patient",
        result.iloc[0][["benefit", "score"]],
        [191, 100 * (191 - 63 + 730) / 1095],
        1e-12,
    )
    assert result["score"].tolist()[1:3] == [100, 0] and result["rank"].tolist() == [2, 1, 4, 2]
    assert result.index.equals(table.index)


def test_benefit_from_any_pair_of_fits(patients, cm):
    cox = sn.cox(FORMULA, patients, censoring=cm)
    mean, logged = (
        sn.rmst_regression(FORMULA, patients, tau=TAU, target=t) for t in ("rmst", "log_time")
    )
    result = pickle.loads(pickle.dumps(sn.transplant_benefit(cox, mean, patients)))
    np.testing.assert_allclose(
        result["benefit"], mean.predict_rmst(patients) - cox.predict_rmst(patients, TAU)
    )
    assert result.tau == TAU and "without transplant" in result.plot().get_xlabel()
    assert "geometric" in repr(sn.transplant_benefit(cox, logged, patients))
    for message, arguments in {
        "Pass tau": (cox, cox, patients),
        "share one tau": (mean, sn.rmst_regression(FORMULA, patients, tau=10), patients),
        "cannot predict": (patients, mean, cox),
        "model of survival": (
            sn.rmst_regression(FORMULA, patients, tau=TAU, target="survival"),
            mean,
            patients,
        ),
        "no column 'age'": (cox, mean, patients.drop(columns="age")),
    }.items():
        with pytest.raises(ValueError, match=message):
            sn.transplant_benefit(*arguments)


def test_comparing_the_top():
    table = pd.DataFrame(
        {"a": [10, 20, 30, 40], "b": [10, 50, 30, 30], "after": 90, "g": list("uuvv")},
        index=list("wxyz"),
    )
    results = {
        name: sn.transplant_benefit(Column(name), Column("after"), table, tau=100) for name in "ab"
    }
    comparison = sn.compare_benefit(results, top=2)
    assert comparison.table.loc["b"].tolist()[:3] == pytest.approx([3, 1, -10])
    assert comparison.overlap.to_numpy().tolist() == [[2, 1], [1, 3]]
    assert comparison.ranks["b"].to_dict() == {"w": 1, "x": 4, "y": 2, "z": 2}
    assert len(comparison.plot(by="g").patches) == 4
    assert comparison.plot_scores("b", by="g").lines[2].get_ydata().tolist() == [
        results["a"]["score"]["x"]
    ]
    with pytest.raises(sn.DataError, match="same candidates"):
        sn.compare_benefit(
            results
            | {"c": sn.transplant_benefit(Column("a"), Column("after"), table[::-1], tau=100)}
        )


def test_results_behave_as_data_frames(patients):
    fits = sn.rmst_regression(FORMULA, patients, tau=TAU), sn.cox(FORMULA, patients)
    curves = sn.ipcw_survival(f"{OUTCOME} ~ dx", patients, times=TIMES)
    a, b = sn.transplant_benefit(*fits, patients), sn.transplant_benefit(*fits[::-1], patients)
    for x in (curves, a):
        derived = x.head(2), x.round(1), x.sort_index(), pd.concat([x, x]), x.merge(x), x * 2
        assert all(isinstance(table, pd.DataFrame) and not table.attrs for table in derived)
        assert not any(isinstance(table, sn.Result) for table in derived)
        assert x.to_csv() == pd.DataFrame(x).to_csv()
    curves.reset_index(inplace=True)
    with pytest.raises(ValueError, match="changed in place"):
        curves.plot()
    a["age"] = patients["age"]
    comparison = sn.compare_benefit({"a": a, "b": b}, top=10)
    before = comparison.plot_scores("b", by="dx").lines[0].get_xydata()
    b.sort_values("rank", inplace=True, ignore_index=True)
    assert np.array_equal(comparison.plot_scores("b", by="dx").lines[0].get_xydata(), before)
    with pytest.raises(sn.DataError, match="'b' was changed in place"):
        sn.compare_benefit({"a": a, "b": b})


def test_a_level_whose_follow_up_stops_short_of_tau_warns(patients):
    recent = patients["id"] % 3 == 0
    cut = recent & (patients["days"] > 8)
    data = patients.assign(
        recent=recent, days=patients["days"].mask(cut, 8), died=patients["died"].mask(cut, 0)
    )
    with pytest.warns(sn.DataWarning, match="'recent' is True is followed.* tau of 8 or less"):
        sn.rmst_regression(f"{OUTCOME} ~ recent", data, tau=TAU)
    sn.rmst_regression(f"{OUTCOME} ~ recent", data, tau=8)


@pytest.mark.slow
def test_the_models_of_tables_5_and_6_equal_statsmodels(agree):
    """Ties are broken, so that the two Cox fits need not share a rule for them."""
    import statsmodels.formula.api as smf

    candidates, _, recipients = sn.datasets.synthetic_lung(1500, 1500)
    candidates["days"] += np.random.default_rng(0).random(1500)
    cox_terms, mean_terms = (f.split("~")[1] for f in (LUNG_WAITLIST, LUNG_POST_TRANSPLANT))
    pairs = [
        (
            sn.cox(LUNG_WAITLIST, candidates),
            smf.phreg(f"days ~ {cox_terms}", candidates, status="died"),
        ),
        (
            sn.rmst_regression(
                LUNG_POST_TRANSPLANT, recipients, tau=365, target="log_time", robust=False
            ),
            smf.ols(f"np.log(days) ~ {mean_terms}", recipients),
        ),
    ]
    for ours, model in pairs:
        theirs = model.fit()
        agree(
            "the lung models of Tables V and VI: coefficients, errors",
            "statsmodels PHReg and OLS",
            [ours.params, ours.bse],
            [theirs.params, theirs.bse],
            1e-6,
        )
