"""The rule for missing values and R's reading of a formula, by example and in every call."""

import numpy as np
import pandas as pd
import pytest
from calls import CALLS, PREDICTING, registry

import survnb as sn
from survnb.formula.formula import parse


@pytest.fixture
def d():
    i = np.arange(120)
    d = pd.DataFrame({"age": 30 + i * 37 % 45, "x": i * 7 % 5 // 3, "e": (i * 11 % 7 < 5) * 1})
    d["g"] = np.array(list("abc"))[i * i % 7 % 3]
    d["t"] = 1 + (i * 53 % 41) * (100 - d.age) // (40 + 25 * d.x)
    d["nodes"] = i % 4 * 3
    d["positive"] = np.minimum(d.nodes, i % 7)
    return d.assign(pra=np.where(i % 5 < 2, 0, 1 + i * 29 % 99), bmi=np.where(i % 9, i, np.nan))


def test_an_undefined_comparison_is_missing(d):
    formula = "Surv(t, e) ~ I(positive / nodes > 0.5)"
    with pytest.raises(sn.DataError, match=r"Missing values.*: 30\)"):
        sn.cox(formula, d)
    fit = sn.cox(formula, d, missing="drop")
    assert fit.params.to_dict() == {"I(positive / nodes > 0.5)": pytest.approx(-0.231070, abs=1e-6)}
    with pytest.raises(sn.DataError, match="Missing values"):
        fit.predict(d.head(1))


@pytest.mark.parametrize("negation", ["!x", "~x"])
def test_both_negations(negation, d):
    curve = sn.ipcw_survival(f"Surv(t, ifelse({negation}, e, 0))", d, times=[20])
    assert curve["estimate"].item() == pytest.approx(0.773835, abs=1e-6)


def test_a_logical_is_a_factor_and_in_nests(d):
    slopes = sn.cox("Surv(t, e) ~ age:factor(x)", d).params.to_numpy()
    for term in ("age:I(x > 0)", "l:age", "age %in% l"):
        assert np.allclose(sn.cox(f"Surv(t, e) ~ {term}", d.assign(l=d.x > 0)).params, slopes)
    terms = parse("Surv(t, e) ~ age * I(x > 0)", d).design.terms
    assert terms == ["age", "I(x > 0)", "age:I(x > 0)"]
    assert sn.cox("Surv(t, e) ~ age %in% g", d).loglik == pytest.approx(-322.28, abs=0.005)


@pytest.mark.parametrize("spline", ["ns(pra, 3)", "bs(pra, 5)"])
def test_a_knot_on_the_boundary_is_named(spline, d):
    with pytest.raises(sn.DataError, match="knot at 0 lies on or beyond the boundary"):
        sn.cox(f"Surv(t, e) ~ {spline}", d)


@pytest.mark.parametrize("wild", [99999, -99999, 1e12])
@pytest.mark.parametrize("left", ["Surv(t, e)", "Surv(0 * t, t, e)"])
def test_a_row_in_no_risk_set_changes_nothing(wild, left, d):
    more = pd.concat([d, d.head(1).assign(age=wild, t=0.5, e=0)], ignore_index=True)
    fit, without = (sn.cox(f"{left} ~ age + x", table, robust=True) for table in (more, d))
    assert np.allclose(fit.params, [0.034266, 0.890919], atol=1e-6)
    assert np.allclose(fit.bse, without.bse)
    assert np.allclose(fit.predict_survival(d, [20]), without.predict_survival(d, [20]))


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_the_first_of_several_dates(zone):
    days = pd.DataFrame({"death": [9, None, None], "tx": [5, 7, None], "close": [3, 8, 8], "s": 0})
    dates = days.apply(lambda c: pd.Timestamp("2020-01-01", tz=zone) + pd.to_timedelta(c, "D"))
    sample = parse("Surv(pmin(death, tx, close, na.rm = TRUE) - s, death.notna())", dates)
    assert (sample.stop.tolist(), sample.event.tolist()) == ([3, 7, 8], [True, False, False])
    sample = parse("Surv(pmin(death, tx, close) - s, !is.na(tx))", dates, missing="drop")
    assert sample.stop.tolist() == [3]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["float64", "Int64", "Float32", object])
def test_any_function_is_missing_where_its_argument_is(kind, d):
    d = d.assign(dx=d.g.where(d.bmi.notna())).astype({"bmi": kind})
    for term in (
        "np.where(bmi > 30, 1, 0)",
        "np.select([bmi > 30, bmi > 9], [2, 1])",
        "bmi.between(20, 50)",
        "bmi.isin([1, 2, 3])",
        "bmi.astype(int)",
        "bmi.where(bmi > 50, 0)",
        "np.digitize(bmi, [30, 60])",
        "center(bmi)",
        "I(bmi > bmi.median())",
        "pd.qcut(bmi, 3)",
        "C(bmi > 30)",
        "dx.str.contains('a')",
        "I(dx.cat.codes)",
    ):
        dropped = parse(f"Surv(t, e) ~ {term}", d, missing="drop")
        complete = parse(f"Surv(t, e) ~ {term}", d.dropna())
        assert np.array_equal(dropped.x, complete.x), term
        assert dropped.design.terms == complete.design.terms


def test_blanks_are_reported_by_term(d):
    assert parse("Surv(t, e) ~ bmi.fillna(27)", d).blanks == {}
    formula = "Surv(t, e | bmi > 9) ~ I(positive / nodes) + age"
    blanks = parse(formula, d, columns=["bmi"], missing="drop").blanks
    expected = {"e | (bmi > 9)": d.bmi.isna() & (d.e == 0), "I(positive / nodes)": d.nodes == 0}
    assert pd.DataFrame(blanks).equals(pd.DataFrame(expected | {"bmi": d.bmi.isna()}))


def test_in_counts_a_blank_as_false_and_says_so(d):
    with pytest.warns(sn.DataWarning, match="14 missing values as false"):
        assert parse("Surv(t, bmi %in% c(1, 2))", d).counts.events == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n in CALLS if n != "pseudo_values"])
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_a_blank_that_a_term_fills_is_not_missing_in_any_call(name):
    data = registry()
    data["dose"] = data["x"].where(data.index % 7 > 0)
    data["made"] = data["dose"].fillna(60) > 55
    data["last"] = np.sin(data.index)  # imputation breaks ties in time by the last column
    more = " + last" if name == "impute" else ""
    computed, made = (
        CALLS[name].numbers(data, right=r + more) for r in ("I(dose.fillna(60) > 55)", "made")
    )
    np.testing.assert_allclose(computed, made, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", PREDICTING)
def test_a_prediction_fills_blanks_as_the_fit_did(name):
    data = registry()
    fit, new = CALLS[name].result(data, right="x.fillna(x.median()) + sex"), data.head(1)
    assert np.allclose(
        fit.predict(new.assign(x=None)), fit.predict(new.assign(x=data["x"].median()))
    )


@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_the_rule_holds_in_censoring_terms_and_competing_exits(d):
    d["made"], d["other"] = d.bmi.fillna(27), d.bmi.isna() & (d.e == 0)
    computed, made = (
        sn.cox("Surv(t, e) ~ age", d, censoring=f"~ {term}") for term in ("bmi.fillna(27)", "made")
    )
    assert np.allclose(computed.params, made.params)
    fit = sn.cox("Surv(t, e) ~ age", d, censoring="~ I(positive / nodes > 0.5)", missing="drop")
    assert fit.counts.dropped == 30
    computed, made = (
        sn.cumulative_incidence("Surv(t, e) ~ 1", d, competing=exit, times=[20])
        for exit in ("is.na(bmi) & !e", "other")
    )
    assert np.allclose(computed.select_dtypes("number"), made.select_dtypes("number"))


@pytest.mark.parametrize(("sign", "function"), [("&", np.bitwise_and), ("|", np.bitwise_or)])
def test_a_column_of_whole_numbers_is_joined_with_a_number_bit_by_bit(d, sign, function):
    with pytest.warns(sn.DataWarning, match="bit by bit"):
        sample = parse(f"Surv(t, e) ~ I(age {sign} 4)", d)
    assert sample.x[:, 0].tolist() == function(d.age, 4).tolist()
    for code in (f"x == 1 {sign} 2", f"x == (1 {sign} 2)", f"bmi {sign} 4"):
        with pytest.raises(sn.DataError, match="join tests"):
            parse(f"Surv(t, e) ~ I({code})", d, missing="drop")


def test_python_repeats_only_what_is_written_out(d):
    def x(term):
        return parse(f"Surv(t, e) ~ {term}", d).x

    bands = "pd.cut(age, [0, 40, 60, 99], labels=['low'] * 2 + ['high'], ordered=False)"
    assert x(bands)[:, 0].tolist() == (d.age <= 60).tolist()
    assert x("I(g == '%s' % 'b')")[:, 0].tolist() == (d.g == "b").tolist()
    for term in ("I(g * 2)", "pd.cut(age, c(0, 25, 50) * 2)"):
        with pytest.raises(sn.DataError, match="take numbers"):
            x(term)
