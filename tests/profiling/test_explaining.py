"""Patients, case mix and calibration add up to the table, and poor centers are no drift."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survnb as sn
from survnb.profiling.reports.drift import typical_ratio

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
FORMULA = "Surv(days, died) ~ age + diabetes + dx"


def registry(seed=0, n=1200, centers=8, rate=1.0):
    rng = np.random.default_rng(seed)
    center = rng.integers(centers, size=n)
    age, diabetes = rng.normal(50 + center, 10), rng.random(n) < 0.3
    dx = rng.choice(["cystic", "glomerular", "other"], n)
    hazard = np.exp(0.03 * (age - 50) + 0.5 * diabetes + 0.4 * (dx == "other")) / 1500
    death = np.ceil(rng.exponential(1 / hazard / np.broadcast_to(rate, centers)[center]))
    exit = np.ceil(rng.exponential(2500 / np.exp(0.03 * (age - 50)))).clip(max=900)
    days = np.minimum(death, exit)
    columns = {
        "center": [f"C{j:02}" for j in center],
        **{"age": age, "diabetes": diabetes.astype(int), "dx": dx, "days": days},
        "died": death <= exit,
        "moved": (exit < death) & (exit < 900) & (rng.random(n) < 0.7),
        **{"copies": rng.integers(0, 4, n), "sampled": rng.uniform(0.5, 3, n)},
        **{"sex": rng.choice(["f", "m"], n), "score": rng.normal(0, 0.2, n)},
        **{"family": np.arange(n) // 2, "on": rng.integers(400, size=n)},
        **{"who": [f"{k:05}" for k in range(n)], "start": 0.0},
    }
    return pd.DataFrame(columns, rng.permutation(n) + 5000)


def in_rows(data):
    """Two rows for those followed past day 200, in no order."""
    long = data["days"] > 200
    first = data.assign(days=data["days"].clip(upper=200))
    first[["died", "moved"]] = data[["died", "moved"]].mul(~long, axis=0)
    rows = pd.concat([first, data[long].assign(start=200.0)], ignore_index=True)
    return rows.sample(frac=1, random_state=0)


OPTIONS = {
    "copies": {"weights": "copies"},
    "sampled": {"weights": "sampled"},
    "censoring": {"censoring": "~ age"},
    "strata": {"strata": "sex"},
    "offset": {"offset": "score"},
    "cluster": {"cluster": "family"},
    "competing": {"competing": "moved"},
    "reference": {},
    "after": {"after": 90},
    "tau": {"tau": 600},
    "periods": {"periods": [150]},
    "rows": {"id": "who"},
    "pooled": {},
}
PAIRS = [pair for pair in itertools.combinations(OPTIONS, 2) if pair != ("copies", "sampled")]


def fit(names, call=sn.center_ratios, **more):
    data, formula = registry(), FORMULA
    options = {"center": "center", **more} | {k: v for n in names for k, v in OPTIONS[n].items()}
    if "reference" in names:
        terms = {
            name: options.pop(name) for name in ("strata", "offset", "periods") if name in options
        }
        options["reference"] = sn.cox(FORMULA, registry(1), **terms)
    if "rows" in names:
        data, formula = in_rows(data), FORMULA.replace("days", "start, days")
    if "pooled" not in names:
        return call(formula, data, **options), data
    tables = (data.assign(age=data["age"].mask(data["family"] % 5 == 0, v)) for v in (45, 60))
    return sn.pool([call(formula, table, **options) for table in tables]), data


def summed(result, *arguments):
    names = result.table().index
    each = [result.patients(name, *arguments).select_dtypes("number").sum() for name in names]
    return pd.DataFrame(each, names)


@pytest.mark.parametrize(
    "names",
    [(), *zip(OPTIONS), *(pytest.param(pair, marks=pytest.mark.slow) for pair in PAIRS)],
    ids="+".join,
)
def test_patients_add_up_to_the_table(names):
    result, data = fit(names)
    for measure in ("smr", "smr_stratified")[: 1 if names[1:] or "reference" in names else 2]:
        table, own = result.table(measure, t=365), result.patients("C03", measure, t=365)
        counts = [name for name in ("observed", "weighted", "expected") if name in table]
        assert np.allclose(own[counts].sum(), table.loc["C03", counts].astype(float), rtol=1e-10)
        groups = result.calibration(measure=measure, t=365)
        assert np.allclose(groups[counts].sum(), table[counts].sum(), rtol=1e-10)
        assert groups["n"].sum() == table["n"].sum() and len(groups) == 10
        assert (groups["lower"] < groups["estimate"]).all()
    patients = data.loc[own.index]
    assert (patients["center"] == "C03").all() and patients["who"].is_unique
    assert np.isfinite(result.case_mix("C03")["effect"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["copies", "strata", "competing", "reference", "rows", "periods", "pooled"]
)
def test_risks_expect_what_their_rule_counts(name):
    result = fit([name], sn.center_risks)[0]
    table, found = result._estimates("risk", 365).table, summed(result, None, 365)
    assert np.allclose(found[["observed", "expected"]], table[["observed", "expected"]])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sampled", "censoring"])
def test_weighted_risks_expect_what_the_stratified_ratio_does(name):
    table = fit([name])[0].table("smr_stratified", t=365)
    found = summed(fit([name], sn.center_risks)[0], None, 365)
    assert np.allclose(found[["weighted", "expected"]], table[["weighted", "expected"]])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["strata", "reference", "tau", "rows", "periods", "pooled"])
def test_a_cusum_s_patients_add_up(name):
    charts = fit([name], sn.center_cusum, entry="on")[0]
    counts = ["observed", "expected"]
    assert np.allclose(summed(charts)[counts], charts.table()[counts], rtol=1e-10)
    assert charts.case_mix("C07").loc["age", "effect"] > 1


@pytest.mark.slow
def test_the_other_methods_add_up():
    data = registry(rate=np.linspace(0.6, 1.6, 8))
    additive = sn.center_survival_ratios(FORMULA, data, center="center")
    means = sn.center_mean_survival(
        "Surv(days, died) ~ dx", data, center="center", age="age", units_per_year=365.25
    )
    for result, measure, t in [(additive, "survival_ratio", 365), (means, "direct", None)]:
        table = result._estimates(measure, t).table[["observed", "expected"]]
        assert np.allclose(summed(result, None, t)[list(table)], table)
        assert (
            result.case_mix("C00").loc["age", "effect"]
            < 1
            < result.case_mix("C07").loc["age", "effect"]
        )
    assert summed(means, None, 100)["expected"].sum() < table["expected"].sum() / 3


def test_each_patient_expects_the_reference_s_hazard():
    result, data = fit(["reference"])
    own, model = result.patients("C01", t=365), sn.cox(FORMULA, registry(1))
    rows = data[data["center"] == "C01"]
    assert own.index.equals(rows.index)
    survival = model.predict_survival(rows, rows["days"].clip(upper=365))
    assert np.allclose(own["expected"], -np.log(np.diag(survival)))
    assert (own["observed"] == (rows["died"] & (rows["days"] <= 365))).all()


def test_case_mix_by_hand():
    result, data = fit(["copies"])
    data = data.loc[data.index.repeat(data["copies"])]
    model, mix, own = (
        sn.cox(FORMULA, data, ties="breslow"),
        result.case_mix("C07"),
        data["center"] == "C07",
    )
    assert list(mix.index) == ["age", "diabetes", "dx: cystic", "dx: glomerular", "dx: other"]
    assert np.allclose(mix.loc["age"][:2], [data["age"][own].mean(), data["age"].mean()])
    assert np.isclose(mix.loc["dx: other", "center"], (data["dx"][own] == "other").mean())
    gap = data["diabetes"][own].mean() - data["diabetes"].mean()
    assert np.isclose(mix.loc["diabetes", "effect"], np.exp(model.params["diabetes"] * gap))
    assert np.isclose(
        mix["effect"].prod(),
        np.exp(model.predict(data)[own.to_numpy()].mean() - model.predict(data).mean()),
    )


def test_case_mix_does_not_depend_on_the_coding():
    data = registry()
    formulas = ["ns(age, df=3) + dx + age:diabetes", "ns(age, df=3) + C(dx) + age:diabetes"]
    recoded = data.assign(dx=pd.Categorical(data["dx"], ["other", "cystic", "glomerular"]))
    one, other = (
        sn.center_ratios(f"Surv(days, died) ~ {f}", d, center="center").case_mix("C02").sort_index()
        for f, d in zip(formulas, (data, recoded), strict=True)
    )
    pd.testing.assert_frame_equal(one, other, rtol=1e-6)
    assert len(one) == 5 and np.isclose(one.loc["age", "registry"], data["age"].mean())


def test_calibration_finds_what_the_model_leaves_out():
    data = registry(n=4000)
    result = sn.center_ratios("Surv(days, died) ~ age", data, center="center")
    with pytest.raises(sn.DataError, match=r"by=data\['diabetes'\]"):
        result.calibration(by="diabetes")
    table = result.calibration(by=data["diabetes"].sample(frac=1, random_state=0))
    assert table.loc[0, "upper"] < 1 < table.loc[1, "lower"]
    o, mean = table.loc[1, "observed"], table.loc[1, "upper"] * table.loc[1, "expected"]
    assert np.isclose(stats.poisson.cdf(o, mean) - stats.poisson.pmf(o, mean) / 2, 0.025)
    assert result.calibration()["n"].tolist() == [400] * 10
    assert len(result.calibration(by="age", groups=4)) == 4
    assert result.calibration(by=data["dx"].mask(data["age"] > 70)).index[-1] == "missing"
    same = ["observed", "expected", "lower", "upper"]
    assert np.allclose(result.calibration(by="center")[same], result.table("smr")[same])
    for bad in (5, [1, 2], data["dx"].iloc[:9]):
        with pytest.raises(sn.DataError, match="^by "):
            result.calibration(by=bad)


def test_weighted_groups_have_the_reference_s_robust_errors():
    result = fit(["sampled", "reference"])[0]
    same = ["estimate", "lower", "upper"]
    assert np.allclose(result.calibration(by="center")[same], result.table("smr")[same])


@pytest.mark.slow
@pytest.mark.parametrize("format", ["csv", "xlsx"])
def test_patient_lists_are_written_on_request(format, tmp_path):
    data = registry(centers=3).assign(who=lambda d: d["who"].replace("00001", "=1+1"))
    result = sn.center_ratios(FORMULA, data, center="center", id="who")
    (tmp_path / "patients-Gone.csv").write_text("old")
    with pytest.warns(sn.DataWarning, match="patients-Gone.csv"):
        paths = result.patient_lists(tmp_path, t=365, format=format)
    read = pd.read_csv if format == "csv" else pd.read_excel
    for center, path in paths.items():
        found, own = read(path, dtype={"id": str}), data[data["center"] == center]
        assert found["id"].str.lstrip("'").tolist() == own["who"].tolist()
        assert found["row"].tolist() == own.index.tolist() and (
            "=1+1" not in set(found["id"]) or format == "xlsx"
        )
        assert np.allclose(found["expected"], result.patients(center, t=365)["expected"])
    with pytest.raises(ValueError, match="format"):
        result.patient_lists(tmp_path / "other", format="txt")
    assert not (tmp_path / "other").exists()


@pytest.mark.slow
@pytest.mark.parametrize("call", [sn.center_ratios, sn.center_risks])
def test_a_drift_is_named_and_its_remedy_works(call):
    model, new = sn.cox(FORMULA, registry(1, 6000)), registry(2, 3000, 12, rate=1.5)
    result = call(FORMULA, new, center="center", reference=model)
    with pytest.warns(sn.DataWarning, match=r"drift together.*1\.[45]\d times.*recalibrate"):
        table = result.table(t=800)
    assert table["note"][table["flag"] == "worse"].str.contains("recalibrate").sum() >= 8
    assert "recalibrate" in repr(result) and "differences in care" not in repr(result)
    again = call(FORMULA, new, center="center", reference=model.recalibrate(FORMULA, new))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert (again.table(t=800)["flag"] != "as expected").sum() <= 2


def test_a_cusum_names_the_drift():
    model, new = sn.cox(FORMULA, registry(1, 6000)), registry(2, 3000, 12, rate=1.5)
    with pytest.warns(sn.DataWarning, match="drift together"):
        charts = sn.center_cusum(FORMULA, new, center="center", entry="on", reference=model)
    assert "recalibrate" in repr(charts)


@pytest.mark.slow
@pytest.mark.parametrize(("centers", "mean"), [(8, 40), (40, 10), (200, 1)])
def test_poor_centers_are_no_drift(centers, mean):
    rng, found = np.random.default_rng(0), []
    for truth in (np.ones(centers), np.r_[3, 3, np.ones(centers - 2)], np.full(centers, 2)):
        expected = mean * rng.lognormal(0, 0.6, (100, centers))
        found.append(
            np.mean([typical_ratio(rng.poisson(truth * e), e) is not None for e in expected])
        )
    assert max(found[:2]) <= 0.04 and found[2] > 0.95
    assert typical_ratio(np.zeros(centers), expected[0]) < 0.1


def test_a_loaded_model_explains_as_the_fit_does(tmp_path):
    formula = "Surv(days, died) ~ ns(age, df=3) + dx + age:diabetes + I(score > 0)"
    model = sn.cox(formula, registry(1))
    live, loaded = (
        sn.center_ratios(formula, registry(), center="center", reference=m).case_mix("C01")
        for m in (model, sn.load_model(model.save(tmp_path / "model.json")))
    )
    pd.testing.assert_frame_equal(live, loaded)
    assert len(live) == 7 and live.notna().all(axis=None)
