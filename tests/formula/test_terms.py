"""The terms of a formula: against R, and by properties that hold in every call."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from calls import CALLS, PREDICTING, REGRESSIONS, registry

import survnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:.*variance.*:survnb.DataWarning")


@pytest.fixture
def d():
    i = np.arange(60)
    columns = {"age": 20 + i, "t": 100 - i + i * 37 % 50, "died": (i % 5 > 0) * 1}
    columns |= {"sex": np.where(i % 2, "M", "F"), "site": np.array(list("abc"))[i % 3]}
    return pd.DataFrame(columns).assign(family=i // 3, grade=i % 4 + 1)


def cox(right, data, **options):
    return sn.cox(f"Surv(t, died) ~ {right}", data, **options)


def same(first, second):
    np.testing.assert_allclose([first.params, first.bse], [second.params, second.bse], rtol=1e-9)


@pytest.mark.slow
def test_formulas_typed_as_in_r_give_rs_results(d, reference, agree):
    new = d.iloc[[1, 29, 54]].assign(age=[10, 47.5, 95])
    for right, r in reference("formulas.json")["fits"].items():
        fit = cox(right, d)
        agree(
            "cox: R's formula terms", "R coxph", [fit.params, fit.bse], [r["coef"], r["se"]], 1e-6
        )
        if "survival" in r:
            survival = fit.predict_survival(new, 90)[90]
            np.testing.assert_allclose(survival, r["survival"], rtol=1e-6, err_msg=right)


def test_several_events_of_one_id_get_robust_errors(d, reference, agree):
    d["stop"] = d.groupby("family")["t"].cumsum()
    formula = "Surv(stop - t, stop, died) ~ age + sex"
    fit = sn.cox(formula, d, id="family")
    agree(
        "cox: repeated events",
        "R coxph(id=)",
        fit.bse,
        reference("formulas.json")["repeated"],
        1e-6,
    )
    with pytest.warns(sn.DataWarning, match="Pass id="):
        unlinked = sn.cox(formula, d)
    same(sn.cox(formula, d, id="family", robust=False), unlinked)
    d["died"] *= d.index % 3 == 2
    same(sn.cox(formula, d, id="family"), sn.cox(formula, d))


def test_patients_beyond_the_bands_are_missing(d):
    for right in ("pd.cut(age, [18, 40, 60, 70])", "C(pd.cut(age, [18, 40, 60, 70]))"):
        with pytest.raises(sn.DataError, match=r"Missing values.*: 9\) in rows 51.*missing='drop'"):
            cox(right, d)
        fit = cox(right, d, missing="drop")
        assert np.allclose(fit.params, [1.376851, 2.921089]) and fit.counts.dropped == 9
        with pytest.raises(sn.DataError, match="Missing values"):
            fit.predict(d.tail(1))
    assert cox("sex + strata(pd.cut(age, [18, 40, 70]))", d, missing="drop").counts.dropped == 9
    assert cox("C(site, levels=['b', 'a'])", d, missing="drop").counts.dropped == 20


def test_a_term_remembers_the_numbers_of_the_fit(d):
    survival = cox("I(age - min(age))", d).predict_survival(d[50:], 90)
    assert survival.iloc[0, 0] == pytest.approx(0.260, abs=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "right",
    [
        "I(age - np.mean(age))",
        "I(age > age.median())",
        "I(age / len(age))",
        "I(age / age.size)",
        "I(age - age.iloc[0])",
        "I(age - sorted(age)[3])",
        "np.minimum(age, age.quantile(0.9))",
        "age.clip(*age.quantile([0.1, 0.9]))",
        "age.cumsum()",
        "age.rank(pct=True)",
        "I(age.groupby(site, observed=True).transform('mean'))",
        "pd.qcut(age, 3)",
        "pd.cut(age, 3, labels=False)",
        "I(pd.factorize(site)[0])",
        "I(site.cat.codes)",
        "I(age.astype('category').cat.codes)",
        "grade.duplicated()",
        "sex + offset(age.rank() / 60)",
        "sex + strata(pd.qcut(age, 2, labels=False))",
    ],
)
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_a_prediction_never_depends_on_the_other_rows(right, d):
    fit = cox(right, d)
    try:
        whole = fit.predict_survival(d, 60)
    except sn.DataError as error:
        assert "whole table" in str(error)
        return
    for seed, size in enumerate([1, 1, 2, 7, 30]):
        part = d.sample(size, random_state=seed)
        pd.testing.assert_frame_equal(fit.predict_survival(part, 60), whole.loc[part.index])


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("age + age**2", "age ** 2"),
        ("age^2", "age ** 2"),
        ("age - 50", "age - 50"),
        ("age - grade", "age - grade"),
        ("age * age", "age * age"),
    ],
)
def test_arithmetic_between_terms_warns(right, advice, d):
    with pytest.warns(sn.DataWarning) as caught:
        same(cox(right, d), cox("age", d))
    assert [f"I({advice})" in str(warning.message) for warning in caught] == [True]


def test_operators_that_do_something_are_quiet(d):
    assert len(cox("(age + sex + site)**2 - sex:site - 1", d).params) == 7


@pytest.mark.parametrize(
    "event",
    [
        "~died.isin(['0'])",
        "died.ne('0')",
        "~np.isin(died, ['0'])",
        "~(died == '0')",
        "died + 0 != '0'",
    ],
)
def test_every_way_to_compare_with_the_wrong_kind_is_refused(event, d):
    with pytest.raises(sn.DataError, match="no row has the value '0'"):
        sn.cox(f"Surv(t, {event}) ~ age", d)


def test_one_misspelt_value_of_several_warns(d):
    d["exit"] = np.where(d["died"], "dead", np.where(d["age"] > 50, "alive", "lost"))
    with pytest.warns(sn.DataWarning, match="'Lost'"):
        sn.cox("Surv(t, ~exit.isin(['alive', 'Lost'])) ~ age", d)
    same(sn.cox("Surv(t, ~exit.isin(['alive', 'lost', 'moved'])) ~ age", d), cox("age", d))


def test_an_effect_in_each_stratum(d):
    each = cox("sex:site", d, strata="site").params
    for right in ("sex + sex:site", "sex * site", "sex * C(site)", "sex * strata(site)"):
        first, *contrasts = cox(right, d, strata="site").params
        assert np.allclose([first, *contrasts], [0.1056, 0.0143, 0.1280], atol=5e-5)
        assert np.allclose(first + np.array([0, *contrasts]), each)
    with pytest.raises(sn.DataError, match="constant within every stratum"):
        cox("sex + site", d, strata="site")


def test_special_terms_equal_the_arguments(d):
    d["known"] = np.log(d["age"])
    terms = cox("sex + strata(site) + cluster(family) + offset(log(age))", d)
    arguments = cox("sex", d, strata="site", cluster="family", offset="known")
    same(terms, arguments)
    pd.testing.assert_frame_equal(terms.baseline_hazard(), arguments.baseline_hazard())
    assert np.allclose(terms.predict_rmst(d[::7], 90), arguments.predict_rmst(d[::7], 90))
    assert len(terms.predict(d[["sex", "age"]])) == 60


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("strata(age > 50)", "strata(old)"),
        ("strata(pd.cut(age, [0, 50, 99]))", "strata(old)"),
        ("strata(age > 50, site)", "strata(old, site)"),
        ("factor(1 * (age > 50), labels=c('y', 'o'))", "old"),
    ],
)
def test_computed_groups_predict_as_columns_do(term, column, d):
    new = d.assign(old=d["age"] > 50)
    computed, made = cox(f"sex + {term}", d), cox(f"sex + {column}", new)
    assert np.allclose(computed.predict_rmst(d[50:], 60), made.predict_rmst(new[50:], 60))


def test_a_model_of_strata_and_an_offset_alone(d):
    fit = cox("strata(site) + offset(grade - grade)", d)
    pd.testing.assert_frame_equal(
        fit.baseline_hazard(), cox("1", d, strata="site").baseline_hazard()
    )


@pytest.mark.slow
def test_special_terms_in_a_censoring_model(d):
    right = "age + strata(sex) + offset(grade / 3)"
    model = sn.censoring_model(f"Surv(t, died == 0) ~ {right}", d)
    plain = sn.cox(f"Surv(t, died == 0) ~ {right}", d)
    same(model, plain)
    assert np.allclose(model.predict(d), plain.predict(d))
    assert np.allclose(
        model.weights([90.5]), 1 / plain.predict_survival(d, [90.5]).to_numpy(), rtol=1e-9
    )
    same(cox("age", d, censoring=f"~ {right}"), cox("age", d, censoring=model))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("pspline(age)", r"ns\(x, df=4\)"),
        ("tt(age)", "split the follow-up"),
        ("site %in% c('a', 'b')", r"I\(x %in% c"),
        ("log(ph.ecgo)", "Did you mean 'ph.ecog'"),
        ("cr(age, df=3)", r"ns\(x, df=3\)"),
        ("C(site, 'b')", r"relevel\(x, 'b'\)"),
        ("relevel(site, 'z')", "not among the levels"),
        ("relevel(grade + 1, 2)", "a level or a place"),
        ("age / 10", r"I\(age / 10\)"),
        ("age + strata(stie)", "Did you mean 'site'"),
        ("age:offset(grade)", "term of its own"),
        ("age + cluster(site) + cluster(sex)", "only one"),
        ("age + strata(sex)", "one place"),
        ("ns(pmin(age, 25), df=4)", "smaller df"),
        ("I(age.mean())", "one value for each row"),
    ],
)
def test_a_refusal_gives_the_spelling_that_works(right, message, d):
    with pytest.raises(sn.DataError, match=message):
        cox(right, d.assign(**{"ph.ecog": d["grade"]}), strata="site" if "(sex)" in right else None)


def test_a_level_for_each_patient_is_refused():
    table = pd.DataFrame({"t": np.arange(50_000) + 1, "died": 1, "id": np.arange(50_000)})
    with pytest.raises(sn.DataError, match=r"'C\(id\)' has 50,000 levels"):
        cox("C(id)", table)


def test_bands_are_categories_and_numbers_as_text_are_not(d):
    d["band"] = np.array(["<=20", "20-50", ">50"])[d.index % 3]
    same(cox("band", d), cox("C(band)", d))
    for values in (["<0.1", "0.4", "1.5"], ["2020-01-01", "2021-05-06", "?"], ["1,5", "2,5", "-3"]):
        with pytest.raises(sn.DataError, match="stored as text"):
            cox("band", d.assign(band=np.array(values)[d.index % 3]))


def test_an_ordered_category_keeps_its_order_in_predictions(d):
    fit = cox("I(site > 'b')", d.astype({"site": pd.CategoricalDtype(list("bca"), ordered=True)}))
    same(fit, cox("I(site != 'b')", d))
    assert np.allclose(fit.predict(d[:2]), fit.params.item() * np.array([1 / 3, -2 / 3]))


def test_a_history_from_polars_tables(d):
    patients, visits = d[["t", "died"]].assign(id=d.index), d[["grade"]].assign(id=d.index, day=9)
    options = {"id": "id", "time": "t", "measured": "day", "events": "died"}
    history = sn.build_history(pl.from_pandas(patients), pl.from_pandas(visits), **options)
    pd.testing.assert_frame_equal(history, sn.build_history(patients, visits, **options))


def test_a_term_cannot_write_into_the_table(d):
    d = d.astype({"age": float, "grade": float})
    before = d.copy()
    for term in (
        "np.log(age, grade)",  # NumPy's second argument is where the result goes
        "np.minimum(age, 50, grade)",
        "np.exp(age, out=grade)",
        "age.clip(30, 50, inplace=True)",
    ):
        with pytest.raises(sn.DataError, match=r"write the result|cannot change a column"):
            cox(term, d)
    # These do write into their argument, which is a copy that no other mention of it shares.
    for call in (
        "np.cumsum(grade.values, 0, None, age.values)[0]",
        "len([age.update(grade), age.values.fill(0)])",
    ):
        same(cox(f"I(0 * {call} + age)", d), cox("age", d))
    pd.testing.assert_frame_equal(d, before)
    same(cox("log(age, 2)", d), cox("np.log2(age)", d))


def test_a_column_may_share_a_functions_name(d):
    same(cox("center(age) + center", d.assign(center=d["site"])), cox("age + site", d))


def listed(data):
    days = pd.to_timedelta(np.arange(len(data)) * 7 % 730, "D")
    return data.assign(listed=pd.Timestamp("2019-01-01") + days, **{"lambda": data.index % 11 + 1})


COMPUTED = {
    "I(year**-1)": lambda d: 1 / d["year"],
    "log(`lambda`)": lambda d: np.log(d["lambda"]),
    "np.where(x > 55, 'old', 'young')": lambda d: np.where(d["x"] > 55, "old", "young"),
    "I(listed > '2020-01-01')": lambda d: d["listed"] > "2020-01-01",
    "pd.cut(x, [35, 50, 60, 200, 300])": lambda d: pd.cut(d["x"], [35, 50, 60, 200]),
    "relevel(factor(year % 3), '2')": lambda d: pd.Categorical(d["year"] % 3, [2, 0, 1]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_computed_term_equals_the_same_column(name):
    data = listed(registry()).assign(year=np.arange(240) % 7 + 1)
    data["last"] = np.sin(data.index)  # imputation breaks ties in time by the last column
    made = data.assign(**{f"c{k}": make(data) for k, make in enumerate(COMPUTED.values())})
    if name == "quality_adjusted":  # its regression comes after the rows have been chosen
        made = data = made.dropna()
    call, columns = CALLS[name], " + ".join(f"c{k}" for k in range(len(COMPUTED)))
    np.testing.assert_allclose(
        call.numbers(data, right=" + ".join([*COMPUTED, "last"]), missing="drop"),
        call.numbers(made, right=f"{columns} + last", missing="drop"),
        rtol=1e-7,
    )


@pytest.mark.parametrize(
    ("name", "right", "column"),
    [
        ("ipcw_survival", "pd.cut(x, [35, 55, 200])", lambda d: pd.cut(d["x"], [35, 55, 200])),
        ("ipcw_survival", "factor(x > 55)", lambda d: d["x"] > 55),
        ("kendall_test", "log(x - 35.05)", lambda d: np.log(d["x"].where(d["x"] > 35) - 35.05)),
    ],
)
def test_a_computed_group_or_rank_equals_the_same_column(name, right, column):
    data = registry().assign(made=column)
    computed, made = (CALLS[name].numbers(data, right=r, missing="drop") for r in (right, "made"))
    np.testing.assert_allclose(computed, made)


@pytest.mark.slow
@pytest.mark.parametrize("name", PREDICTING)
def test_a_prediction_for_a_subset_is_that_subset_of_the_predictions(name):
    data = listed(registry())
    right = "ns(x, 2) + I(age - min(age)) + relevel(sex, 'male')"
    right += " + I(listed > '2020-01-01') + factor(center)"
    fit = CALLS[name].result(data, right=right)
    whole = fit.predict(data)
    for seed, size in enumerate([1, 3, 50]):
        part = data.sample(size, random_state=seed)
        pd.testing.assert_series_equal(fit.predict(part), whole.loc[part.index])
    assert np.allclose(fit.predict(pl.from_pandas(part)), whole.loc[part.index])


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_other_tables_equal_pandas(name):
    data = registry().astype({"sex": pd.CategoricalDtype(["male", "female"], ordered=True)})
    arrow, expected = pa.Table.from_pandas(data), CALLS[name].numbers(data)
    polars = pl.from_pandas(registry()).cast(
        {"sex": pl.Enum(["male", "female"]), "center": pl.Categorical}
    )
    sparse = data.astype({"died": pd.SparseDtype(int, 0), "x": pd.SparseDtype(float)})
    for table in (arrow, polars, arrow.to_pandas(types_mapper=pd.ArrowDtype), sparse):
        np.testing.assert_array_equal(CALLS[name].numbers(table), expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("term", ["strata(group)", "cluster(group)", "offset(group / 90)"])
def test_a_special_term_is_honoured_or_refused_but_never_ignored(name, term):
    data = registry().assign(group=np.arange(240) // 2 % (2 if "strata" in term else 40))
    try:
        numbers = CALLS[name].numbers(data, right=f"x + sex + {term}")
    except sn.DataError as error:
        assert term.partition("(")[0] in str(error) or "'group'" in str(error)
    else:
        assert not np.allclose(numbers, CALLS[name].numbers(data))
