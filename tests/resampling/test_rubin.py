import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.formula.formula import Counts
from survnb.resampling.rubin import Pooled, pool_analyses, rubin

COLUMNS = ["estimate", "se", "lower", "upper", "p", "df", "fmi"]


def pooled(results, df=None):
    return Pooled(**pool_analyses(results, df), counts=Counts(1, 1, 1), title="")


@pytest.mark.parametrize(
    ("case", "formula", "df"),
    [
        ("small_sample", "y ~ x + g", None),
        ("large_sample", "y ~ x + g", np.inf),
        ("nothing_missing", "x ~ g", None),
    ],
)
def test_equals_mice(case, formula, df, reference, agree):
    from statsmodels.formula.api import ols

    fits = [ols(formula, copy).fit() for _, copy in reference("rubin.csv").groupby("copy")]
    theirs = pd.DataFrame(reference("rubin.json")[case])
    agree(
        "impute: Rubin's rules",
        "R mice",
        pooled(fits, df).summary()[COLUMNS],
        theirs[COLUMNS],
        1e-8,
    )


def test_covariances_are_pooled_too():
    rng = np.random.default_rng(0)
    estimates, within = rng.normal(size=(6, 2)), np.array([[2, 0.5], [0.5, 1]])
    total = rubin(estimates, [within] * 6).total
    np.testing.assert_allclose(total, within + (1 + 1 / 6) * np.cov(estimates.T))


@pytest.mark.parametrize(
    "form",
    [
        lambda e, v: (e, v),
        lambda e, v: (e, np.diag(v)),
        lambda e, v: ({"a": e[0], "b": e[1]}, {"b": v[1], "a": v[0]}),
        lambda e, v: (
            pd.Series(e, ["a", "b"]),
            pd.DataFrame(np.diag(v[::-1]), ["b", "a"], ["b", "a"]),
        ),
        lambda e, v: pd.DataFrame({"estimate": e, "se": np.sqrt(v)}),
    ],
)
def test_every_form_of_result_pools_alike(form):
    estimates, variance = np.random.default_rng(0).normal(size=(4, 2)), np.array([1.0, 4])
    fit = pooled([form(e, variance) for e in estimates])
    np.testing.assert_allclose(fit.params, estimates.mean(axis=0))
    np.testing.assert_allclose(fit.bse**2, variance + 1.25 * estimates.var(axis=0, ddof=1))


def test_no_variance_within_or_between():
    table = rubin([[1.0, 1], [1, 2]], np.zeros((2, 2))).table(["same", "differs"])
    assert table.loc["same", ["se", "lower", "upper"]].tolist() == [0, 1, 1]
    assert table.loc["differs", "fmi"] == 1


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ([1.0, 2.0], "pair"),
        ([(1, 1), (np.nan, 1)], "data set 1"),
        ([(1, -1), (1, 1)], "data set 0"),
        ([({"a": 1}, 1), ({"b": 1}, 1)], "same terms"),
        ([([1, 2], [1, 2, 3])] * 2, "2 estimates"),
    ],
)
def test_unusable_results_are_refused(results, message):
    with pytest.raises(sn.DataError, match=message):
        pool_analyses(results)


@pytest.mark.parametrize(("case", "m", "df"), [(0, 5, None), (1, 5, np.inf), (2, 2, np.inf)])
def test_a_term_is_tested_as_by_mice(case, m, df, reference, agree):
    from statsmodels.formula.api import ols

    copies = [copy for _, copy in reference("rubin.csv").groupby("copy")][:m]
    fit = pooled([ols("y ~ bs(x, df=2, degree=2) + g", copy).fit() for copy in copies], df)
    tests = fit.term_tests()
    ours = tests.loc["bs(x, df=2, degree=2)", ["F", "df", "df_denominator", "p"]]
    agree("impute: tests of terms", "R mice D1", ours, reference("rubin.json")["joint"][case], 1e-8)
    assert tests.loc["g", "p"] == pytest.approx(fit.summary().loc["g", "p"])


def test_a_term_without_covariances_has_no_test():
    names = ["dx[T.b]", "dx[T.c]", "age"]
    tables = [pd.DataFrame({"estimate": [1, 2, 3.0 + k], "se": 1.0}, names) for k in range(3)]
    with pytest.warns(sn.DataWarning, match="'dx' has no test"):
        tests = pooled(tables).term_tests()
    assert tests["p"].isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="no concordance"):
        pooled(tables).concordance()
