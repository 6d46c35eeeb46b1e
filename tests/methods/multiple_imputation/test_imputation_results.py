"""Formulas, tables, seeds and the shape of results, in imputation and the rank tests."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from test_imputation import registry, run
from test_quality_adjusted import COLUMNS, OUTCOME, UTILITIES, history, trial

import survnb as sn

BANDS = "pd.cut(age, [18, 50, 60, 65])"


def quality(rows=None, right="", **options):
    rows = history(200) if rows is None else rows
    options = {"id": "id", "utility": "utility", "tau": 12} | options
    return sn.quality_adjusted(OUTCOME + right, rows, **options)


def test_the_thesis_is_unbiased_with_its_own_match_on_health():
    eight = pd.DataFrame({"u": [1] * 4 + [0.5] * 4, "t": [8, 8, 6, 6] * 2, "d": [1, 1, 0, 0] * 2})
    q = sn.quality_adjusted("Surv(t, d)", pd.concat([eight] * 100), utility="u", tau=8)
    unmatched, matched = (
        q.impute(procedure="thesis", exact=exact, m=3, seed=0).survival([5])["estimate"].item()
        for exact in (None, "u")
    )
    assert unmatched > 0.58 and matched == 0.5


@pytest.mark.parametrize("terms", ["~ 1", "~ age", "~ arm"])
def test_imputations_keep_the_groups_of_the_formula(terms):
    kept = quality(right=" ~ arm").impute(terms, m=3, seed=0)
    spelt_out = quality().impute(terms, exact=[] if "arm" in terms else "arm", m=3, seed=0)
    assert_frame_equal(kept.summary(), spelt_out.mean("arm"))
    assert_frame_equal(kept.survival([3]), spelt_out.survival([3], "arm"))
    assert_frame_equal(kept.mean(by=[]), spelt_out.mean())
    assert len(kept.plot().lines) == 2


@pytest.mark.parametrize("right", ["factor(arm)", "strata(arm)", "C(arm)"])
def test_groups_can_be_written_as_in_r(right):
    assert_frame_equal(
        quality(right=f" ~ {right}").mean(), quality().mean("arm"), check_names=False
    )


def test_the_median_of_a_curve_does_not_pass_for_a_median_time():
    for result in (quality(), run(registry())):
        with pytest.warns(sn.DataWarning):
            result.survival().median()


def test_every_result_has_a_summary_and_draws_on_given_axes():
    from matplotlib.figure import Figure

    q, imputed = quality(), run(registry())
    results = [q, q.impute(m=2, seed=0), q.regression("~ arm"), imputed, imputed.regression()]
    results += [q.sensitivity("~ arm", "relapse", [0, 1], method="pseudo-values")]
    results += [sn.kendall_test("Surv(days, died) ~ age", registry())]
    results += [sn.trend_test([1, 5, 7], [9, 9, 9]), imputed.pool(lambda d: (d["days"].mean(), 1))]
    for result in results:
        ax = Figure().subplots()
        assert len(result.summary()) and result.plot(ax=ax) is ax and ax.lines


@pytest.mark.parametrize(
    ("link", "transform"),
    [("logit", lambda p: np.log(p / (1 - p))), ("cloglog", lambda p: np.log(-np.log(p)))],
)
def test_links_for_a_chance_reproduce_the_shares_of_two_groups(link, transform):
    q, options = quality(), {"target": "survival", "t": 5, "link": link}
    shares = q.pseudo_values(target="survival", t=5).groupby(trial(200)["arm"]).mean()
    fit = q.regression("~ arm", **options)
    assert np.allclose(fit.params.cumsum(), transform(shares), atol=1e-6)
    assert fit.notes[0].startswith("Ratios of")
    imputed = run(registry())
    by_set = [transform((d["days"] > 5).groupby(d["dx"]).mean()) for d in imputed.datasets]
    pooled = imputed.regression("~ dx", **options)
    assert np.allclose(pooled.params.cumsum(), np.mean(by_set, axis=0), atol=1e-6)
    with pytest.raises(ValueError, match="target='survival'"):
        imputed.regression(link=link)


def test_special_terms_equal_their_arguments():
    q = quality(history(200).eval("site = id % 20\nold = age > 60"))
    given = q.regression("~ arm * age", strata="old", cluster="site").summary()
    for terms in ("strata(old) + cluster(site)", "strata(age > 60) + cluster(site * 2)"):
        assert_frame_equal(q.regression(f"~ arm * age + {terms}").summary(), given)
    assert len(q.regression("~ arm * age", strata="arm").params) == 4
    imputed = run(registry().assign(site=np.arange(300) % 20))
    given = imputed.regression("~ age", cluster="site").summary()
    assert_frame_equal(imputed.regression("~ age + cluster(site)").summary(), given)
    for term in ("strata(dx)", "offset(age)"):
        with pytest.raises(sn.DataError, match="cannot honour"):
            imputed.regression(f"~ age + {term}")


def test_a_prediction_does_not_depend_on_the_other_rows():
    data = registry()
    for fit in (run(data).regression, quality().regression):
        model = fit("~ I(age - min(age))")
        assert np.allclose(model.predict_rmst(data[:5]), model.predict_rmst(data)[:5])


def test_patients_outside_every_band_are_missing():
    data = registry()
    inside = data[data["age"] <= 65]
    for call in (lambda f, d, **o: sn.kendall_test(f, d, **o), lambda f, d, **o: run(d, f, **o)):
        with pytest.raises(sn.DataError, match="missing='drop'"):
            call(f"Surv(days, died) ~ {BANDS}", data)
        dropped = call(f"Surv(days, died) ~ {BANDS}", data, missing="drop")
        assert dropped.counts.dropped == len(data) - len(inside) > 0
        assert_frame_equal(dropped.summary(), call(f"Surv(days, died) ~ {BANDS}", inside).summary())
    banded = data.assign(band=pd.cut(data["age"], [18, 50, 60, 65]))
    for call in (
        lambda: run(banded, exact="band"),
        lambda: run(banded).mean("band"),
        lambda: run(data).regression(f"~ {BANDS}"),
        lambda: quality().regression(f"~ {BANDS}"),
    ):
        with pytest.raises(sn.DataError, match=r"[Mm]issing"):
            call()


def test_kendall_reads_r_spellings_and_refuses_a_value_of_the_wrong_kind():
    def z(formula):
        return sn.kendall_test(formula, registry()).z

    plain = z("Surv(days, died) ~ dx")
    assert z("Surv(days, died) ~ factor(dx)") == plain
    assert z("Surv(days, died) ~ relevel(dx, 'b')") == pytest.approx(-plain)
    with pytest.raises(sn.DataError, match="no row has the value"):
        z("Surv(days, ~died.isin(['0'])) ~ dx")


def test_a_utility_can_be_an_expression():
    rows, code = history(200).eval("pain = 10 * (1 - utility)"), "np.where(pain > 1, 0.5, 1)"
    column = rows.assign(utility=np.where(rows["pain"] > 1, 0.5, 1))
    assert_frame_equal(quality(rows, utility=code).mean(), quality(column).mean())
    with pytest.raises(sn.DataError, match="pain"):
        quality(rows.assign(pain=rows["pain"].where(rows.index > 0)), utility=code)


def test_an_unknown_status_does_not_pass_for_alive_in_silence():
    patients = trial().assign(status=lambda d: (1 + d["died"]).where(d.index > 0))
    with pytest.raises(sn.DataError, match="Missing values .* in row 0"):
        sn.qtwist_history(
            patients.drop(columns="died"), **COLUMNS | {"died": "status == 2"}, utilities=UTILITIES
        )
    asked = sn.qtwist_history(trial(), **COLUMNS, relapsed="relapse.notna()", utilities=UTILITIES)
    assert_frame_equal(asked, history())


def test_polars_tables_give_what_pandas_gives():
    import polars

    for data, call in [
        (registry(), lambda d: run(d, exact="dx", censoring="~ age").regression().summary()),
        (registry(), lambda d: sn.kendall_test("Surv(days, died) ~ dx", d).summary()),
        (history(200), lambda d: quality(d, " ~ arm").summary()),
        (
            trial(),
            lambda d: sn.qtwist_history(d, **COLUMNS, utilities=UTILITIES)[["start", "stop"]],
        ),
    ]:
        assert_frame_equal(call(polars.from_pandas(data)), call(data), check_index_type=False)


def test_one_seed_sequence_gives_one_result():
    seed, q, data = np.random.SeedSequence(1), quality(), registry()
    for call in (
        lambda: run(data, seed=seed),
        lambda: q.impute(m=2, seed=seed),
        lambda: q.sensitivity("~ arm", "relapse", [0], m=2, seed=seed),
        lambda: sn.kendall_test("Surv(days, died) ~ noise", data, permutations=500, seed=seed),
    ):
        assert_frame_equal(call().summary(), call().summary())


@pytest.mark.filterwarnings("ignore:For .* of the patients")
def test_threads_give_the_same_draws_and_leave_the_warning_filters_alone():
    data = registry().assign(site=np.arange(300) % 30)
    options = {"exact": "site", "censoring": "~ age", "m": 8}
    alone, filters = run(data, **options).diagnostics(), list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        assert_frame_equal(run(data, n_jobs=4, **options).diagnostics(), alone)
    assert alone["borrowed"].any() and warnings.filters == filters
