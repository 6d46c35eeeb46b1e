"""The formula layer itself. test_bad_input.py puts every public call through the same faults."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.formula.formula import parse


@pytest.fixture
def data():
    return pd.DataFrame(
        {"t": [3, 1, 4, 2], "status": [2, 0, 1, 2], "age": [60, 50, 40, 45], "d": [1, 0, 0, 1]}
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("t ~ age", "must start with Surv"),
        ("Surv(t) ~ age", r"Write Surv\(time, event\)"),
        ("Surv(t, d ~ age", "Cannot read"),
        ("Surv(t, d) ~ age +", "Cannot read"),
        ("Surv(t, status == 1 | 2) ~ age", "join tests, not numbers"),
        ("Surv(t, d, type = 'left') ~ age", r"Write Surv\(time, event\)"),
        ("Surv(t, status = d) ~ age", r"Write Surv\(time, event\)"),
        ("Surv(t, d) ~ I(age == NA)", r"is.na\(x\)"),
        ("Surv(t, d) ~ age + strata(status)", "cannot honour strata"),
        ("Surv(t, d) ~ np.log(age - 40)", "infinite or undefined in row 2"),
        ("Surv(t, d) ~ nonsense(age)", "nonsense"),
        ("Surv(t, d) ~ bs(agee, df=4)", "Did you mean 'age'"),
    ],
)
def test_a_bad_formula_names_its_cause(formula, message, data):
    with pytest.raises(sn.DataError, match=message):
        parse(formula, data)


def test_expressions(data):
    sample = parse("Surv(t / 2, (status == 2) | (age < 41)) ~ sqrt(age) - 1", data)
    assert sample.stop.tolist() == [1.5, 0.5, 2, 1]
    assert sample.event.tolist() == [True, False, True, True]
    np.testing.assert_allclose(sample.x[:, 0], np.sqrt(data["age"]))


def test_a_missing_status_is_not_read_as_censored(data):
    with pytest.raises(sn.DataError, match="'status': 1"):
        parse("Surv(t, status == 2) ~ age", data.assign(status=[2, np.nan, 1, 2]))


def test_names_and_values_are_never_evaluated(data):
    name = "1 / 0 ~ (x)"
    data[name], data["dx"] = data["t"], ["1/0", "exit()", "exit()", "f(1/0)"]
    sample = parse(f"Surv(`{name}`, d) ~ `{name}` + dx", data)
    assert sample.stop.tolist() == sample.x[:, 0].tolist() == [3, 1, 4, 2]


def test_narrow_integers_do_not_overflow(data):
    sample = parse("Surv(t * age, d) ~ I(age ** 2)", data.astype("int8"))
    assert (sample.stop[0], sample.x[0, 0]) == (180, 3600)


def test_dates_are_refused_as_times(data):
    data["exit"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["t"], "D")
    data["entry"] = pd.Timestamp("2020-01-01")
    with pytest.raises(sn.DataError, match="has dates"):
        parse("Surv(exit, d) ~ age", data)
    sample = parse("Surv(exit - entry, d) ~ age", data)
    assert (sample.stop.tolist(), sample.counts.unit) == ([3, 1, 4, 2], "days")


def test_rows_of_a_patient_must_not_overlap(data):
    data = data.assign(start=[0, 0, 2, 1], id=["a", "b", "a", "b"])
    with pytest.raises(sn.DataError, match="overlap in rows 0, 2"):
        parse("Surv(start, t, d) ~ age", data, id="id")
    with pytest.raises(sn.DataError, match="'t' is not before 't' in rows 0, 1, 2, 3"):
        parse("Surv(t, t, d) ~ age", data)


def test_an_unused_category_does_not_change_the_reference_level():
    arm = pd.Categorical(["old", "new"] * 3, ["old", "unused", "new"])
    table = pd.DataFrame({"t": [1, 2, 3, 4, 6, 5], "died": 1, "arm": arm})
    assert list(sn.cox("Surv(t, died) ~ arm", table).params.index) == ["arm[T.new]"]


@pytest.fixture
def ward():
    rng = np.random.default_rng(0)
    columns = {
        "t": rng.integers(1, 30, 80) / 10,
        "died": rng.integers(0, 2, 80),
        "age": rng.normal(size=80),
    }
    return pd.DataFrame(columns).assign(a=rng.random(80) < 0.5, b=rng.random(80) < 0.5)


@pytest.mark.parametrize(
    ("values", "event"),
    [(("0", "1"), "s != 0"), ((0, 1), "s != '0'"), (("Alive", "Dead"), "s != 'alive'")],
)
def test_a_comparison_that_cannot_match_is_not_all_events(values, event, ward):
    with pytest.raises(sn.DataError, match="no row has the value"):
        sn.cox(f"Surv(t, {event}) ~ age", ward.assign(s=np.array(values)[ward["died"]]))


def test_booleans_are_counted(ward):
    counted = sn.cox("Surv(t, died) ~ n", ward.assign(n=ward["a"].astype(int) + ward["b"]))
    for term in ("I(a + b)", "I(1 * a + b)"):
        assert sn.cox(f"Surv(t, died) ~ {term}", ward).params.item() == counted.params.item()
    assert (parse("Surv(t, a + b)", ward).event == (ward["a"] | ward["b"])).all()


def test_booleans_and_indicators_predict_alike(ward):
    whole = ward.astype({"a": int})
    for fitted, new in ((ward, whole), (whole, ward)):
        fit = sn.cox("Surv(t, died) ~ C(a)", fitted)
        assert fit.predict(new).equals(fit.predict(fitted))


def test_a_term_that_depends_on_the_whole_table_does_not_predict(ward):
    with pytest.raises(sn.DataError, match="whole table"):
        sn.cox("Surv(t, died) ~ I(age.rank())", ward).predict(ward.head(1))
    fit = sn.cox("Surv(t, died) ~ center(age) + pd.cut(age, [-9, 0, 9])", ward)
    assert np.allclose(fit.predict(ward.head(1)), fit.predict(ward).head(1))


def test_single_precision_times_mean_their_decimals(ward):
    fits = (sn.cox("Surv(t, died) ~ age", ward.astype({"t": kind})) for kind in (float, "float32"))
    double, single = (fit.predict_survival(ward, np.unique(ward["t"])) for fit in fits)
    assert np.allclose(double, single, rtol=1e-12)


def test_a_scaled_duration_is_refused(ward):
    with pytest.raises(sn.DataError, match="scales a duration"):
        sn.cox("Surv(t / 365.25, died) ~ age", ward.assign(t=pd.to_timedelta(ward["t"], "D")))
