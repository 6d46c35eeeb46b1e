"""Published models, recalibration and the calibration slope."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import survnb as sn
from survnb.base.checks import recorded

LEFT = "Surv(months, died)"
PUBLISHED = {
    "coefficients": {"age": 0.03, "smoker": 0.4},
    "survival": {12: 0.92, 3: 0.97, 24: 0.85},
}


def baseline_survival(t):
    return np.exp(np.interp(t, [0, 3, 12, 24], np.log([1, 0.97, 0.92, 0.85])))


def test_a_published_model_is_its_literal_formula(cohort, agree):
    model = sn.risk_model("~ age + smoker", **PUBLISHED)
    risk, times = (
        np.exp(0.03 * cohort["age"] + 0.4 * cohort["smoker"]).to_numpy(),
        [0, 1, 3, 7.5, 24],
    )
    literal = baseline_survival(times) ** risk[:, None]
    agree(
        "risk_model: survival",
        "the literal formula",
        model.predict_survival(cohort, times),
        literal,
        1e-13,
    )
    areas = [
        quad(lambda t, r=r: baseline_survival(t) ** r, 0, 20, points=[3, 12])[0] for r in risk[:9]
    ]
    agree(
        "risk_model: restricted mean",
        "numerical integration",
        model.predict_rmst(cohort[:9], 20),
        areas,
        1e-11,
    )
    ratios = sn.center_ratios(f"{LEFT} ~ 1", cohort, center="center", reference=model, tau=24)
    expected = (-risk * np.log(baseline_survival(cohort["months"].clip(upper=20)))) * cohort[
        "died"
    ].notna()
    agree(
        "risk_model: expected deaths",
        "the literal formula",
        ratios.table(t=20)["expected"],
        expected.groupby(cohort["center"]).sum(),
        1e-12,
    )
    with recorded(quiet=True):
        weighted = sn.center_ratios(
            f"{LEFT} ~ 1",
            cohort.assign(died=1),
            center="center",
            reference=model,
            tau=24,
            censoring="~ 1",
        )
    assert np.allclose(weighted.table(t=20)["expected"], ratios.table(t=20)["expected"], rtol=1e-3)
    assert model.bse.isna().all() and "Without a covariance" in repr(model) and model.plot()
    assert np.allclose(model.baseline_hazard()["cumulative_hazard"], -np.log([0.97, 0.92, 0.85]))
    with pytest.raises(sn.DataError, match="largest usable value is 24"):
        model.predict_survival(cohort, 25)


def test_publishing_a_fit_gives_its_predictions_at_the_published_times(cohort):
    terms = "ns(age, knots=c(50), Boundary.knots=c(25, 75)) + dx * I(bmi > 27) + factor(stage)"
    terms += " + offset(bmi / 40)"
    fit = sn.cox(f"{LEFT} ~ {terms}", cohort)
    base = np.exp(-fit.baseline_hazard()["cumulative_hazard"].loc[[6, 12]])
    levels = {"dx": ["CF", "COPD", "IPF"], "stage": [1, 2, 3]}
    model = sn.risk_model(
        f"~ {terms}", coefficients=fit.params, survival=base, levels=levels, cov=fit.cov
    )
    assert np.allclose(*(m.predict_survival(cohort, [6, 12]) for m in (model, fit)), rtol=1e-12)
    pd.testing.assert_frame_equal(model.term_tests(), fit.term_tests())
    shifted = sn.risk_model(
        "~ I(age - 50) + smoker", coefficients={"I(age-50)": 0.03, "smoker": 0.4}, survival={9: 0.9}
    )
    centred = sn.risk_model(
        "~ age + smoker", **PUBLISHED | {"survival": {9: 0.9}}, center={"age": 50}
    )
    assert np.allclose(shifted.predict_survival(cohort, 5), centred.predict_survival(cohort, 5))


@pytest.mark.parametrize(
    ("terms", "changes", "message"),
    [
        ("age", {}, "no column 'smoker'"),
        ("age + smoker + bmi", {}, "'bmi' needs 1 coefficient"),
        (
            "dx",
            {"coefficients": {"dx[IPF]": 1}, "levels": {"dx": ["CF", "COPD", "IPF"]}},
            "needs 2",
        ),
        ("dx", {"coefficients": {"dx[IPF]": 1}}, "needs its levels"),
        ("scale(age)", {}, "no table to learn"),
        ("I(age - age.mean())", {}, "no table to learn"),
        ("age + smoker + strata(dx)", {}, "a model for each"),
        ("age + smoker", {"survival": {12: 92}}, "97% as 0.97"),
        ("age + smoker", {"survival": {3: 0.03, 12: 0.08}}, "never rise"),
        ("age + smoker", {"survival": {}}, "one or more times"),
        ("age + smoker", {"coefficients": {"age": "0.03", "smoker": 1}}, "finite numbers"),
        ("age + smoker", {"coefficients": [0.03, 0.4]}, "dictionary"),
        ("age + smoker", {"survival": None}, "dictionary"),
        ("age + smoker", {"cov": [0.1, 0.2]}, "covariance matrix"),
        ("age + smoker", {"center": {"Age": 50}}, "'Age'"),
    ],
)
def test_a_publication_that_is_entered_wrongly_is_refused(terms, changes, message):
    with pytest.raises(sn.DataError, match=message):
        sn.risk_model(f"~ {terms}", **PUBLISHED | changes)


@pytest.mark.parametrize(("name", "strata"), [("plain", ""), ("stratified", "+ strata(site)")])
def test_recalibration_and_the_slope_are_rs(name, strata, reference, agree):
    """Our Newton steps stop within 1e-7 standard errors of the maximum, in each of the two fits."""
    d, r = reference("formulas_generated.csv"), reference("recalibration.json")[name]
    d = d.assign(t=np.ceil(d["t"] * np.exp((50 - d["age"]) / 40)))
    formula, new = f"Surv(t, e) ~ age + x {strata}", d[100:]
    fit = sn.cox(formula, d[:100])
    kept, scaled = (fit.recalibrate(formula, new, slope=slope) for slope in (False, True))
    ours = [*kept.predict_survival(new, 30)[30], *scaled.predict_survival(new, 30)[30]]
    agree(
        "recalibrate: Cox survival", "R's coxph", ours, r["baseline_only"] + r["with_slope"], 1e-7
    )
    agree(
        "recalibrate: Cox slope", "R's coxph", scaled.recalibration.loc["slope"], r["slope"], 1e-7
    )
    for target in ("survival", "rmst"):
        slope = sn.validate(fit, new, t=30, target=target).slope()[["estimate", "se"]]
        agree("validate: calibration slope", "R's coxph", slope, r["slope_by_30"], 1e-7)
    assert kept.cov.equals(fit.cov) and kept.params.equals(fit.params)


@pytest.mark.slow
@pytest.mark.parametrize("slope", [False, True])
@pytest.mark.parametrize("censoring", [None, "~ age"])
def test_recalibrating_to_the_fitted_patients_changes_nothing(slope, censoring, cohort):
    formula = f"{LEFT} ~ age + dx + offset(bmi / 100)"
    fits = [sn.cox(formula, cohort, censoring=censoring)]
    for options in (
        {"link": "log"},
        {"target": "log_time"},
        {"target": "survival", "link": "cloglog"},
    ):
        fits.append(sn.rmst_regression(formula, cohort, tau=24, censoring=censoring, **options))
    for fit in fits:
        model = fit.recalibrate(formula, cohort, slope=slope, censoring=censoring)
        with recorded(quiet=True):
            assert np.allclose(model.predict(cohort), fit.predict(cohort), atol=1e-6)
    assert np.allclose(
        *(
            m.predict_rmst(cohort, 20)
            for m in (fits[0], fits[0].recalibrate(LEFT, cohort, slope=slope, censoring=censoring))
        )
    )


def test_a_mean_is_recalibrated_by_regressing_pseudo_values_on_its_score(samples, cohort, agree):
    fit, new = sn.rmst_regression(f"{LEFT} ~ age + dx", cohort, tau=24), samples.patients(seed=3)
    y, score = sn.pseudo_values(LEFT, new, tau=24), fit.predict(new)
    shifted, scaled = (fit.recalibrate(LEFT, new, slope=slope) for slope in (False, True))
    line = np.polyfit(score, y, 1)
    ours = [*shifted.predict(new), *scaled.predict(new), *scaled.recalibration["estimate"][::-1]]
    literal = [*score + (y - score).mean(), *np.polyval(line, score), *line]
    agree("recalibrate: restricted mean", "least squares", ours, literal, 1e-10)
    # The average patient's new mean owes nothing to the old coefficients.
    average = shifted._predictor.matrix(new).mean(axis=0)
    assert np.isclose(average @ shifted.cov @ average, (y - score).var(ddof=0) / len(new))


def test_with_one_term_the_new_slope_leaves_none_of_the_old_error(samples, cohort):
    formula, new = f"{LEFT} ~ age", samples.patients(seed=3)
    for call in (sn.cox, lambda *given: sn.rmst_regression(*given, tau=24, link="log")):
        model, refit = call(formula, cohort).recalibrate(LEFT, new, slope=True), call(formula, new)
        assert np.allclose(model.params, refit.params) and np.allclose(model.cov, refit.cov, atol=0)


def test_a_recalibrated_model_records_where_it_came_from(fits, samples, tmp_path):
    model = fits["published"]
    for seed in (3, 4):
        model = model.recalibrate(LEFT, samples.patients(seed=seed), slope=True)
        model = sn.load_model(model.save(tmp_path / "model.json"))
    chain = [model.provenance, *model.provenance["earlier"]]
    assert [each["call"]["function"] for each in chain] == [
        "recalibrate",
        "recalibrate",
        "risk_model",
    ]
    assert model.bse.isna().all() and model.recalibration["se"].gt(0).all()


def test_a_new_baseline_is_not_labelled_with_the_old_unit(cohort):
    model = sn.risk_model("~ age + smoker", **PUBLISHED, unit="days")
    assert model.recalibrate(LEFT, cohort).counts.unit is None


def test_recalibration_refuses_or_warns_of_another_question(fits, cohort):
    fit = sn.cox(f"{LEFT} ~ age", cohort, censoring="~ age")
    with pytest.raises(sn.DataError, match="no term for 'bmi'"):
        fit.recalibrate(f"{LEFT} ~ age + bmi", cohort, censoring="~ age")
    with pytest.warns(sn.DataWarning, match="without them"):
        fit.recalibrate(LEFT, cohort)
    with pytest.warns(sn.DataWarning, match="opposite order"):
        fit.recalibrate(LEFT, cohort.assign(age=100 - cohort["age"]), slope=True, censoring="~ 1")
    with pytest.raises(sn.DataError, match="units"):
        fit.recalibrate(LEFT, cohort.assign(age=365 * cohort["age"]), censoring="~ 1")
    with pytest.raises(sn.DataError, match="quality-adjusted"):
        fits["quality"].recalibrate(LEFT, cohort)
    gaps = cohort.assign(age=cohort["age"].mask(cohort["stage"] == 1))
    model = fits["pooled"].recalibrate(LEFT, gaps, missing="drop")
    assert model.counts.dropped == gaps["age"].isna().sum()


def test_the_slope_of_a_mean_is_that_of_least_squares_without_censoring(cohort, samples, agree):
    fit, new = (
        sn.rmst_regression(f"{LEFT} ~ age", cohort, tau=24),
        samples.patients(seed=3).assign(died=1),
    )
    line = sn.rmst_regression(f"{LEFT} ~ score", new.assign(score=fit.predict(new)), tau=24)
    ours, theirs = sn.validate(fit, new).slope(), line.summary().loc["score"]
    agree(
        "validate: slope of a mean",
        "least squares",
        ours[["estimate", "se"]],
        theirs[["estimate", "se"]],
        1e-9,
    )
