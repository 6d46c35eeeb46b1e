import pickle

import numpy as np
import pandas as pd
import pytest

import survnb as sn

FORMULA = "Surv(stop, died) ~ age + dx"


@pytest.fixture
def data(reference):
    return reference("cox.csv")


@pytest.mark.parametrize("case", range(12))
def test_equals_r(case, data, reference, agree):
    r = reference("cox.json")[case]
    options = {"ties": r["ties"], "strata": None if r["design"] == "plain" else "center"}
    if r["design"] == "full":
        options |= {"weights": "w", "offset": "off", "cluster": "family"}
    fit, robust = (
        sn.cox(f"{r['outcome']} ~ age + dx", data, robust=b, **options) for b in (False, True)
    )
    agree(
        "cox: coefficients, log likelihood",
        "R coxph",
        [*fit.params, fit.null_loglik, fit.loglik],
        r["coef"] + r["loglik"],
        1e-6,
    )
    agree(
        "cox: model and robust errors",
        "R coxph",
        [fit.bse, robust.bse],
        np.sqrt([np.diag(r["naive"]), np.diag(r["robust"])]),
        1e-6,
    )
    np.testing.assert_allclose(robust.cov, r["robust"], rtol=1e-6)
    if "basehaz" in r:
        new = pd.DataFrame({"age": [40, 70], "dx": ["c", "a"], "center": 2})
        agree("cox: baseline hazard", "R basehaz", fit.baseline_hazard(), r["basehaz"], 1e-6)
        agree(
            "cox: survival, restricted mean",
            "R survfit",
            fit.predict_survival(new, [3, 8, 15]),
            r["survival"],
            1e-6,
        )
        agree(
            "cox: survival, restricted mean",
            "R survfit",
            fit.predict_rmst(new, 15),
            r["rmst"],
            1e-6,
        )


def test_an_offset_predicts_as_the_fitted_term_does(data):
    free = sn.cox(FORMULA, data)
    data["known"] = free.params["age"] * data["age"]
    fixed = sn.cox("Surv(stop, died) ~ dx", data, offset="known")
    np.testing.assert_allclose(fixed.predict_rmst(data, 10), free.predict_rmst(data, 10), rtol=1e-6)
    np.testing.assert_allclose(fixed.baseline_hazard(), free.baseline_hazard(), rtol=1e-6)


def test_whole_weights_equal_repeated_rows(data):
    data["times"] = np.arange(len(data)) % 3
    weighted = sn.cox(FORMULA, data, weights="times")
    repeated = sn.cox(FORMULA, data.loc[data.index.repeat(data["times"])])
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary())


def test_splitting_follow_up_changes_nothing(data):
    data["id"] = data.index
    middle = (data["start"] + data["stop"]) / 2
    split = pd.concat([data.assign(stop=middle, died=0), data.assign(start=middle)])
    fits = [
        sn.cox("Surv(start, stop, died) ~ age + dx", d, id="id", robust=True) for d in (data, split)
    ]
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary())
    assert (fits[1].counts.patients, fits[1].counts.rows) == (240, 480)


def test_two_strata_columns_equal_their_combination(data):
    data["old"] = data["age"] > 55
    data["both"] = data["center"] * 2 + data["old"]
    two, one = (sn.cox(FORMULA, data, strata=s) for s in (["center", "old"], "both"))
    np.testing.assert_allclose(two.predict_survival(data, 5), one.predict_survival(data, 5))
    assert two.baseline_hazard().index.names == ["center", "old", "time"]


def test_without_covariates_the_baseline_is_nelson_aalen():
    data = pd.DataFrame({"t": [0, 1, 1, 2], "d": [1, 1, 0, 1]})
    hazard = sn.cox("Surv(t, d) ~ 1", data).baseline_hazard()["cumulative_hazard"]
    np.testing.assert_allclose(hazard, np.cumsum([1 / 4, 1 / 3, 1]))


def test_separation_warns_and_leaves_the_other_terms_right(data):
    data.loc[data["dx"] == "c", "died"] = 0
    with pytest.warns(sn.DataWarning, match=r"dx\[T.c\]"):
        fit = sn.cox(FORMULA, data)
    without = sn.cox(FORMULA, data[data["dx"] != "c"])
    assert fit.summary().notna().all(axis=None)
    np.testing.assert_allclose(fit.params[:2], without.params, atol=1e-6)
    fit.plot().figure.canvas.draw()


def test_a_perfect_predictor_is_never_silent():
    data = pd.DataFrame({"t": np.arange(1.0, 201), "d": 1})
    with pytest.raises((sn.DataError, sn.DataWarning), match="'x'"):
        sn.cox("Surv(t, d) ~ x", data.assign(x=-data["t"]))


def test_prediction_refuses_what_the_fit_cannot_know(data):
    fit = sn.cox(FORMULA, data, strata="center")
    with pytest.raises(sn.DataError, match="stratum 9"):
        fit.predict_survival(data.assign(center=9), 1)
    with pytest.raises(sn.DataError, match="'z', which the fit never saw"):
        fit.predict(data.assign(dx="z"))
    with pytest.raises(sn.DataError, match="largest usable value"):
        fit.predict_rmst(data, 1e4)


def test_prediction_reuses_the_fitted_coding(data):
    fit = pickle.loads(
        pickle.dumps(sn.cox("Surv(stop, died) ~ bs(age, df=3) + dx + C(center)", data))
    )
    some = data[(data["dx"] == "c") & (data["center"] == 3)]
    pd.testing.assert_series_equal(fit.predict(some), fit.predict(data).loc[some.index])
    with pytest.raises(sn.DataError, match="7"):
        fit.predict(some.assign(center=7))


def test_one_cluster_and_negative_weights_are_refused(data):
    with pytest.raises(sn.DataError, match="only one cluster"):
        sn.cox(FORMULA, data.assign(one=1), cluster="one")
    with pytest.raises(sn.DataError, match="'off' is negative"):
        sn.cox(FORMULA, data, weights="off")
