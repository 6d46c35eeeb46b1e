"""Every result keeps the conventions that the API reference states."""

import inspect
import pickle
import tempfile
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from calls import CALLS, CENTERS, registry

import survnb as sn
from survnb.reference.surface import results

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
DATA, FORMULA = registry(), "Surv(t, died) ~ x + sex"
QUIET = {"seed": 0, "progress": False}
CLASSES = [
    c
    for c in results()
    if issubclass(c, sn.Result) and c not in (sn.Result, sn.CenterResult, sn.Savable)
]


def reloaded(fit):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := f"{folder}/model.json")
        return sn.load_model(path)


def others():
    """The results that no entry of CALLS returns."""
    fit = sn.rmst_regression(FORMULA, DATA, tau=3)
    benefit = sn.transplant_benefit(fit, sn.cox(FORMULA, DATA), DATA)
    imputed = sn.impute(FORMULA, DATA, tau=3, m=2, **QUIET)
    quality = sn.quality_adjusted(
        "Surv(t, died) ~ sex", DATA.assign(state="well"), utility="utility", tau=3
    )
    holed = DATA.assign(x=DATA["x"].mask(DATA.index < 20))
    filled = sn.impute_covariates(FORMULA, holed, center="center", m=2, iterations=1, **QUIET)
    return [
        *(reloaded(CALLS[name].result(DATA)) for name in ("cox", "tobit")),
        filled,
        *(
            filled.pool(CALLS[name].result)
            for name in ("cox", "tobit", "center_ratios", "center_cusum")
        ),
        benefit,
        sn.compare_benefit({"one": benefit, "two": benefit}, top=20),
        imputed,
        imputed.pool(lambda table: (table["x"].mean(), 0.1)),
        quality,
        quality.impute(m=2, **QUIET),
        quality.sensitivity("~ x", "well", (0.5, 1), m=2, **QUIET),
        sn.trend_test([1, 3, 5], [10, 10, 10]),
        sn.bootstrap(lambda table: table["x"].mean(), DATA, replicates=20, **QUIET),
        sn.replicate(
            lambda rng: sn.cox(FORMULA, DATA.sample(200, random_state=rng)).summary(),
            replicates=3,
            **QUIET,
        ),
        *(CALLS[name].result(DATA).model for name in CENTERS),
        sn.center_ratios(FORMULA, DATA, center="center", reference=sn.cox(FORMULA, DATA)).model,
    ]


@cache
def examples():
    found = [call.result(DATA) for call in CALLS.values()] + others()
    return {type(result): result for result in found}


@pytest.fixture(params=CLASSES, ids=lambda c: c.__name__)
def result(request):
    return examples()[request.param]


@pytest.mark.slow
def test_the_class_is_whole_and_offered_for_annotations(result):
    kind = type(result)
    assert getattr(sn, kind.__name__) is kind
    ours = [base for base in kind.__mro__ if base.__module__.startswith("survnb.")]
    assert [base for base in ours if base.__name__.startswith("_")] == []


def test_summary_is_a_plain_table(result):
    table = result.summary()
    assert type(table) is pd.DataFrame and len(table)
    if "lower" in table and "estimate" in table:
        assert not ((table["lower"] > table["upper"]).any())


@pytest.mark.slow
def test_plot_draws_on_the_axes_given_and_leaves_global_settings_alone(result):
    settings, (figure, ax) = dict(plt.rcParams), plt.subplots()
    assert result.plot(ax=ax) is ax
    assert ax.has_data() and plt.get_fignums() == [figure.number]
    assert dict(plt.rcParams) == settings


@pytest.mark.slow
def test_it_shows_as_text_and_as_html_and_pickles(result):
    assert "<strong>" in result._repr_html_()
    copy = pickle.loads(pickle.dumps(result))
    assert repr(copy) == repr(result) and " object at 0x" not in repr(result)
    pd.testing.assert_frame_equal(copy.summary(), result.summary())


def test_the_columns_of_its_kind(result):
    table = result.summary()
    if isinstance(result, sn.Regression):
        assert list(table.columns[:5]) == ["estimate", "se", "lower", "upper", "p"]
        assert table.index.equals(result.params.index) and result.cov.columns.equals(table.index)
        np.testing.assert_allclose(result.conf_int(), table[["lower", "upper"]])
    elif isinstance(result, sn.CenterResult):
        assert {"n", "observed", "estimate", "se", "lower", "upper", "p", "flag"} <= set(table)
        pd.testing.assert_frame_equal(table, result.table())
    else:
        assert not hasattr(result, "params")


@pytest.mark.parametrize("kind", CLASSES, ids=lambda c: c.__name__)
def test_a_fit_that_predicts_survival_predicts_a_restricted_mean(kind):
    assert hasattr(kind, "predict_rmst") or not hasattr(kind, "predict_survival")
    if hasattr(kind, "predict_rmst"):
        assert list(inspect.signature(kind.predict_rmst).parameters)[1:3] == ["new", "tau"]
        fit = examples()[kind]
        benefit = sn.transplant_benefit(fit, fit, DATA, tau=3)
        assert benefit.index.equals(DATA.index) and (benefit["benefit"] == 0).all()
