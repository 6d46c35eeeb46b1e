"""A loaded model is the saved one, and its file names nobody."""

import datetime as dt
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.base.checks import recorded

REFERENCE = Path(__file__).parents[2] / "reference"
EXPECTED = json.loads((REFERENCE / "models" / "expected.json").read_text())
LEFT = "Surv(months, died)"


def again(fit, folder):
    return sn.load_model(fit.save(folder / "model.json"))


def same(a, b):
    np.testing.assert_allclose(a, b, rtol=1e-12, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_the_sample_files_of_format_1_give_their_predictions(name, samples):
    model = sn.load_model(samples.HERE / f"{name}.model.json")
    with recorded(quiet=True):
        found = samples.predictions(model, pd.read_csv(samples.HERE / "new.csv"))
    assert found.keys() == EXPECTED[name].keys() and model.counts.unit == "months"
    for kind, values in found.items():
        np.testing.assert_allclose(values, EXPECTED[name][kind], rtol=1e-11, atol=1e-12)


@pytest.mark.slow
def test_each_kind_loads_as_it_was_and_saves_again_unchanged(fits, samples, cohort, tmp_path):
    for name, fit in fits.items():
        model = again(fit, tmp_path)
        text = (tmp_path / "model.json").read_text()
        assert "patient-" not in text and "NaN" not in text and "Infinity" not in text
        assert model.save(tmp_path / "twice.json").read_text() == text
        assert "Loaded from a file" in repr(model) and "<table" in model._repr_html_()
        if name == "standard":
            continue
        with recorded(quiet=True):
            live, loaded = (samples.predictions(each, cohort) for each in (fit, model))
            pd.testing.assert_frame_equal(model.term_tests(), fit.term_tests(), rtol=1e-12)
        pd.testing.assert_frame_equal(model.summary(), fit.summary(), rtol=1e-12)
        assert model.plot() and model.provenance == fit.provenance
        for kind in live:
            same(loaded[kind], live[kind])


SCRIPT = """
import sys, numpy as np, pandas as pd, survnb as sn
folder, data = sys.argv[1], pd.read_csv(sys.argv[2])
for k, table in np.load(f"{folder}/expected.npz").items():
    model, new = sn.load_model(f"{folder}/{k}.json"), data.iloc[table[:, 0].astype(int)]
    found = np.column_stack([model.predict(new), model.predict_survival(new, 2)])
    np.testing.assert_allclose(found, table[:, 1:], rtol=1e-12, atol=1e-12, err_msg=k)
"""


@pytest.mark.slow
def test_random_formulas_predict_the_same_in_another_process(reference, tmp_path, every=6):
    data, expected = reference("formulas_generated.csv"), {}
    with recorded(quiet=True):
        for k, r in enumerate(reference("formulas_generated.json")[::every]):
            if "error" in r or r["aliased"] or r["infinite"]:
                continue
            fit = sn.cox(r["formula"], data, missing="drop")
            new = data.loc[fit.residuals().index[::9]]
            fit.save(tmp_path / f"{k}.json")
            expected[str(k)] = np.column_stack(
                [new.index, fit.predict(new), fit.predict_survival(new, 2)]
            )
    assert len(expected) > 400 / every
    np.savez(tmp_path / "expected.npz", **expected)
    command = [sys.executable, "-c", SCRIPT, tmp_path, REFERENCE / "formulas_generated.csv"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr[-2000:]


@pytest.fixture(scope="module")
def typed(cohort):
    listed = pd.Series(pd.date_range("2019-06-01", periods=len(cohort), freq="2D"), cohort.index)
    year = listed.dt.to_period("Y").dt.start_time
    return cohort.assign(
        listed=listed,
        year=year,
        day=[dt.date(y, 1, 1) for y in year.dt.year],
        zoned=year.dt.tz_localize("Europe/Paris"),
        band=pd.cut(cohort["age"], [-np.inf, 40.5, 60, np.inf]),
        grade=pd.Categorical(cohort["dx"], ["IPF", "CF", "COPD"], ordered=True),
        code=cohort["dx"].map({"CF": "007", "COPD": "=1+é", "IPF": '"<b>\n'}),
        gaps=cohort["bmi"].mask(cohort["stage"] == 1),
        big=cohort["stage"] + 2**60,
        **{"age at listing": cohort["age"], "scale": cohort["bmi"], "T": cohort["bmi"]},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "band * smoker + code",
        "age + strata(band, code)",
        "age + strata(year) + strata(smoker)",
        "C(year)",
        "age + strata(day)",
        "factor(big) + strata(zoned)",
        "age + strata(pd.cut(bmi, [0, 27, 99]))",
        "listed + I(listed > '2020-01-01') + I(listed.dt.month)",
        "I((listed - listed.min()).dt.days) + I(listed > pd.Timestamp('2020-03-01'))",
        "I(grade > 'CF') + log(`age at listing`) + sqrt(scale) + I(T ** 2)",
        "grade + center(age) + standardize(bmi) + I((-3) ** 2 * (age - age.max()) ** 2)",
        "C(dx, contr.helmert) * age + C(stage, contr.poly) + C(smoker, contr.sum)",
        "C(dx, Treatment('IPF')) + C(stage, levels=[3, 1, 2]):age + 2:bmi",
        "relevel(dx, 'IPF'):relevel(factor(stage), '3')",
        "gaps.fillna(gaps.median()) + gaps.isna() + dx.isin(['CF']) + np.power(age, 2)",
        "stage.map({1: 0.5, 2: 2, 3: 1}) + dx.str.startswith('C') + age.clip(30, 70)",
        "poly(age, 2, raw=True) + bs(bmi, knots=[25], degree=1, extrapolation='clip')",
        "dx:ns(age, knots=age.quantile([0.3, 0.6])) + I(ns(bmi, 2))",
        "age * strata(center, smoker)",
    ],
)
def test_levels_keep_their_types_and_terms_what_they_learnt(terms, typed, tmp_path):
    with recorded(quiet=True):
        fit = sn.cox(f"{LEFT} ~ {terms}", typed)
    model = again(fit, tmp_path)
    for new in (typed[::-7], typed[5:6]):
        same(model.predict(new), fit.predict(new))
        same(model.predict_rmst(new, 12), fit.predict_rmst(new, 12))
    same(model.baseline_hazard(), fit.baseline_hazard())


def test_a_loaded_model_refuses_what_the_fit_refuses(fits, cohort, tmp_path):
    model = again(fits["cox"], tmp_path)
    changes = {"never saw": {"dx": "PAH"}, "Missing": {"age": np.nan}, "stratum": {"center": "Z"}}
    for message, change in changes.items():
        with pytest.raises(sn.DataError, match=message):
            model.predict_survival(cohort.assign(**change), 12)
    with pytest.raises(sn.DataError, match="beyond the follow-up"):
        model.predict_survival(cohort, 99)
    with pytest.raises(ValueError, match="cannot be fitted again"):
        sn.validate(model, cohort, t=12, cv=2)
    with pytest.raises(ValueError, match="censoring"):
        sn.cox(f"{LEFT} ~ age", cohort, censoring=again(fits["censoring"], tmp_path))
    with pytest.raises(sn.DataError, match="cause-specific"):
        again(sn.cox(f"{LEFT} ~ age", cohort, competing="moved"), tmp_path).predict_rmst(cohort, 9)


@pytest.mark.parametrize(
    "term",
    [
        "age.apply(np.cbrt)",
        "age.rank()",
        "cr(age, df=3, constraints='center')",
        "np.arcsinh(age)",
    ],
)
def test_another_function_is_refused_with_the_remedy_and_the_old_file_stays(term, cohort, tmp_path):
    (path := tmp_path / "model.json").write_text("older")
    with pytest.raises(sn.DataError, match=r"cannot be saved.*as a column"):
        sn.cox(f"{LEFT} ~ {term}", cohort).save(path)
    assert path.read_text() == "older" and len(list(tmp_path.iterdir())) == 1


def test_a_write_that_fails_leaves_the_older_file(fits, tmp_path, monkeypatch):
    before = fits["mean"].save(path := tmp_path / "model.json").read_bytes()

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        fits["cox"].save(path)
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 1


def test_no_id_leaks_through_clusters_warnings_options_or_splines(cohort, tmp_path):
    d = cohort.rename_axis("mrn").reset_index().set_axis(cohort.index)
    d["age"] += np.arange(len(d)) * 1e-6 + 1e-7  # each patient's age is now a mark
    moved = sn.censoring_model("Surv(months, moved) ~ age", d, id="mrn")
    with recorded(quiet=True) as warned:
        far = d.assign(
            age=d["age"].mask(d.index == "patient-0003", 400),
            died=d["died"].mask(d.index == "patient-0003", 0),
            months=d["months"].mask(d.index == "patient-0003", 0.5),
        )
        fits = [
            moved,
            sn.cox(f"{LEFT} ~ ns(age, df=3) + cluster(mrn)", d, id="mrn", censoring=moved),
            sn.tobit(f"{LEFT} ~ age", far, known_censoring="close"),
        ]
    assert any("patient-" in message for message in warned)
    for fit in fits:
        text = fit.save(tmp_path / "model.json").read_text()
        assert "patient-" not in text
        assert sum(repr(age) in text for age in d["age"].tolist()) <= 2  # the boundary knots
    assert sn.load_model(tmp_path / "model.json").provenance["warnings"] > 0


@pytest.mark.parametrize(
    ("terms", "id"),
    [("age + strata(pair)", None), ("I(mrn > 'patient-0100')", None), ("number", "number")],
)
def test_levels_that_name_patients_are_refused(terms, id, cohort, tmp_path):
    number = np.arange(len(cohort))
    d = cohort.assign(pair=number // 2, number=number, mrn=cohort.index)
    with pytest.raises(sn.DataError, match="could identify them"):
        sn.cox(f"{LEFT} ~ {terms}", d, id=id).save(tmp_path / "model.json")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_a_loaded_model_serves_wherever_the_fit_does(fits, samples, cohort, tmp_path):
    new = samples.patients(seed=2).assign(day=np.arange(300) / 10)
    new["bmi"] = new["bmi"].clip(*cohort["bmi"].agg(["min", "max"]))
    for name in ("cox", "mean", "incidence", "quality", "pooled", "tobit", "published"):
        live, loaded = (
            sn.validate(m, new, t=24) for m in (fits[name], again(fits[name], tmp_path))
        )
        same(loaded.summary(), live.summary())
    for pair in (("cox", "pooled"), ("tobit", "mean")):
        live = [fits[name] for name in pair]
        loaded = [again(fit, tmp_path) for fit in live]
        same(*(sn.transplant_benefit(*each, new, tau=24) for each in (loaded, live)))
    plain = sn.cox(f"{LEFT} ~ ns(age, df=2) + dx + strata(smoker)", cohort)
    for fit in (plain, fits["standard"], fits["published"]):
        results = []
        for reference in (fit, again(fit, tmp_path)):
            options = {"center": "center", "reference": reference}
            ratios = sn.center_ratios(f"{LEFT} ~ 1", new, tau=24, **options)
            tables = [ratios.table(measure, t=12) for measure in ratios._measures]
            tables.append(sn.center_risks(f"{LEFT} ~ 1", new, tau=24, **options).table(t=12))
            tables.append(
                sn.center_cusum(f"{LEFT} ~ 1", new, entry="day", tau=12, **options).table()
            )
            results.append(pd.concat(tables).select_dtypes("number"))
        same(*results)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_fits_that_are_pooled_over_completed_tables_load_as_they_were(samples, cohort, tmp_path):
    shift = cohort["stage"] - 2
    copies = [
        cohort.assign(age=cohort["age"] + k * shift, smoker=cohort["age"] > 45 + 9 * k)
        for k in range(3)
    ]
    for call in (
        lambda d: sn.tobit(f"{LEFT} ~ age + dx", d, known_censoring="close"),
        lambda d: sn.rmst_regression(f"{LEFT} ~ age + dx", d, tau=24),
        lambda d: sn.cox(f"{LEFT} ~ age + dx + strata(smoker)", d),
    ):
        model = again(fit := sn.pool(map(call, copies)), tmp_path)
        live, loaded = (samples.predictions(each, cohort) for each in (fit, model))
        for kind in live:
            same(loaded[kind], live[kind])
        same(model.summary(), fit.summary())
        same(model.term_tests(), fit.term_tests())
        same(*(sn.validate(each, cohort, t=24).summary() for each in (model, fit)))
    assert model.recalibrate(LEFT, cohort).cov.equals(fit.recalibrate(LEFT, cohort).cov)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_a_standard_keeps_its_window_and_its_measures(cohort, tmp_path):
    d = cohort.assign(
        urban=cohort["center"] < "C", **{"died #": cohort["died"], "moved on": cohort["moved"]}
    )
    left, options = (
        "Surv(months, `died #`)",
        {"center": "center", "tau": 24, "competing": "moved on"},
    )
    for terms, after in (("age + urban", None), ("age + strata(smoker) + offset(bmi / 50)", 3)):
        old = sn.center_ratios(f"{left} ~ {terms}", d, after=after, **options)
        live, loaded = (
            sn.center_ratios(f"{left} ~ 1", d[::2], reference=each, after=after, **options)
            for each in (old, again(old, tmp_path))
        )
        assert list(loaded._measures) == list(live._measures)
        for measure in live._measures:
            same(loaded.table(measure)["expected"], live.table(measure)["expected"])
    with pytest.raises(sn.DataError, match="only the time after 3"):
        sn.center_ratios(f"{left} ~ 1", d, reference=again(old, tmp_path), **options)
    with pytest.raises(sn.DataError, match="Save its reference"):
        live.save(tmp_path / "model.json")


def test_the_unit_of_time_is_stated_and_checked(fits, cohort, tmp_path):
    days = sn.cox(f"{LEFT} ~ age", cohort.assign(months=pd.to_timedelta(cohort["months"], "D")))
    months = sn.load_model(fits["cox"].save(tmp_path / "months.json", unit="months"))
    with pytest.raises(sn.DataError, match="days and the other in months"):
        sn.transplant_benefit(again(days, tmp_path), months, cohort, tau=12)
    with pytest.raises(ValueError, match="counts time in days"):
        days.save(tmp_path / "model.json", unit="years")
