"""Inputs that trip survival packages, put to every call that reads a formula."""

import inspect
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from calls import CALLS, CENTERS, PREDICTING, REGRESSIONS, RESTRICTED, registry

import survnb as sn

every = pytest.mark.parametrize("name", CALLS)
regressions = pytest.mark.parametrize("name", REGRESSIONS)
centers = pytest.mark.parametrize("name", CENTERS)
# Four centers of a small registry differ too little to estimate their variance.
pytestmark = pytest.mark.filterwarnings("ignore:.*variance.*:survnb.DataWarning")


@pytest.fixture
def data():
    return registry()


@cache
def clean(name):
    return CALLS[name].numbers(registry())


def assert_unchanged(name, data, scale=1, **options):
    assert np.isfinite(clean(name)).all() and clean(name).size
    assert np.allclose(CALLS[name].numbers(data, **options), scale * clean(name), rtol=1e-5, atol=0)


def refused(name, data, message, **options):
    with pytest.raises(sn.DataError, match=message):
        CALLS[name].numbers(data, **options)


def test_every_call_with_a_formula_is_listed():
    functions = {n: getattr(sn, n) for n in sn.__all__ if inspect.isfunction(getattr(sn, n))}
    # The imputation takes the blanks that these tests refuse, a published model has no data, and
    # `landmark` makes rows, not estimates.
    assert set(CALLS) - {"validate"} | {"impute_covariates", "risk_model", "landmark"} == {
        n for n, f in functions.items() if "formula" in inspect.signature(f).parameters
    }


@pytest.mark.slow
@every
def test_event_codes(name, data):
    refused(name, data.assign(died=data["died"] + 1), r"1, 2.*status == 2")
    refused(name, data.assign(died=np.where(data["died"], "dead", "alive")), "'alive', 'dead'")
    assert_unchanged(name, data.assign(status=data["died"] + 1), left="Surv(t, status == 2)")
    assert_unchanged(name, data.astype({"died": bool}))
    assert_unchanged(name, data.convert_dtypes().astype({"died": "Float64"}))


@pytest.mark.slow
@every
def test_impossible_times(name, data):
    for value in (-1, np.inf):
        refused(name, data.assign(t=data["t"].mask(data.index == 17, value)), "row 17")
    refused(name, data.astype({"t": str}), "'t'")
    refused(name, data.head(0), "no rows")


@pytest.mark.slow
@every
def test_start_stop_rows_are_honoured_or_refused(name, data):
    late = data.assign(start=np.where(data.index == 5, data["t"], 0))
    refused(name, late, "row 5|delayed entry|need id", left="Surv(start, t, died)")
    late["start"] = data["t"].clip(upper=2) / 2 * (data.index % 3 == 0)
    try:
        numbers = CALLS[name].numbers(late, left="Surv(start, t, died)")
    except sn.DataError:
        assert getattr(sn, name).supports.refusal(["entry"])
    else:
        assert not np.allclose(numbers, clean(name))


@pytest.mark.slow
@every
def test_a_death_at_time_zero_is_counted(name, data):
    first = data.index[data["died"] == 1][0]
    numbers = CALLS[name].numbers(data.assign(t=data["t"].mask(data.index == first, 0)))
    assert np.isfinite(numbers).all()
    assert not np.array_equal(numbers, CALLS[name].numbers(data.drop(first)))


@pytest.mark.slow
@every
def test_times_equal_but_for_rounding_are_tied(name, data):
    assert_unchanged(name, data.assign(t=data["t"] * (1 + 4e-16 * (data.index % 3 - 1))))


@pytest.mark.slow
@every
def test_time_units(name, data):
    longer = data.assign(t=data["t"] * 365.25, close=data["close"] * 365.25)
    assert_unchanged(name, longer, 365.25 if CALLS[name].scales else 1, unit=365.25)
    durations = longer.assign(**{c: pd.to_timedelta(longer[c], "D") for c in ("t", "close")})
    assert_unchanged(name, durations, 365.25 if CALLS[name].scales else 1, unit=365.25)
    result = CALLS[name].result(durations, unit=365.25)
    assert "days" in repr(result) + str(getattr(result, "attrs", ""))


@pytest.mark.slow
@every
def test_missing_values(name, data):
    assert_unchanged(name, data.assign(unused=np.nan))
    holed = data.assign(t=data["t"].mask(data.index.isin([3, 8])))
    refused(name, holed, r"'t': 2.*missing='drop'")
    kept = CALLS[name].numbers(data.drop([3, 8]))
    assert np.allclose(CALLS[name].numbers(holed, missing="drop"), kept)
    result = CALLS[name].result(holed, missing="drop")
    assert "2 rows dropped" in repr(result) + str(getattr(result, "attrs", ""))


@pytest.mark.slow
@every
def test_row_order_and_index(name, data):
    assert_unchanged(name, data.set_axis(pd.Index(data.index.map("p{}".format), name="who")))
    assert_unchanged(name, data.set_axis(data.index // 2))
    if not CALLS[name].random:
        assert_unchanged(name, data.sample(frac=1, random_state=0))


@pytest.mark.slow
@every
def test_inputs_are_not_changed_and_results_pickle(name, data):
    result = CALLS[name].result(data)
    pd.testing.assert_frame_equal(data, registry())
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


@pytest.mark.slow
@every
def test_column_names(name, data):
    renamed = data.rename(columns={"t": "durée totale"})
    assert_unchanged(name, renamed, left="Surv(`durée totale`, died)")
    refused(name, data, "Did you mean 'died'", left="Surv(t, deid)")


@pytest.mark.slow
@every
def test_unused_categories(name, data):
    kinds = {"sex": ["female", "other", "male"], "center": [*"ABZCD"]}
    assert_unchanged(name, data.astype({n: pd.CategoricalDtype(v) for n, v in kinds.items()}))


@pytest.mark.slow
@every
@pytest.mark.filterwarnings("ignore:Nobody is censored:survnb.DataWarning")
def test_no_deaths_and_no_censoring(name, data):
    for died in (0, 1):
        try:
            numbers = CALLS[name].numbers(data.assign(died=died))
        except sn.DataError as error:
            assert not died, error
        else:
            assert np.isfinite(numbers).all()


@pytest.mark.slow
@regressions
def test_covariates_that_cannot_be_estimated(name, data):
    refused(name, data.assign(one=3.3), "'one' is constant", right="x + one")
    refused(name, data.assign(twice=2 * data["x"] + 1), "'twice' is collinear", right="x + twice")
    refused(name, data.astype({"x": str}), "'x' holds numbers")


@pytest.mark.slow
@regressions
def test_a_covariate_near_a_billion(name, data):
    assert_unchanged(name, data.assign(x=data["x"] + 1e9))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cox", "center_ratios", "center_mean_survival", "tobit"])
def test_separation(name, data):
    data["spared"] = (data["t"] == 6) & (data["died"] == 0) & (data.index % 3 == 0)
    with pytest.warns(sn.DataWarning) as caught:
        assert np.isfinite(CALLS[name].numbers(data, right="x + spared")[0]).all()
    assert any("spared" in str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.parametrize("name", PREDICTING)
def test_levels_when_predicting(name, data):
    fit, men = CALLS[name].result(data), data[data["sex"] == "male"].iloc[::-1]
    pd.testing.assert_series_equal(fit.predict(men), fit.predict(data).loc[men.index])
    with pytest.raises(sn.DataError, match="'unknown'"):
        fit.predict(men.assign(sex="unknown"))


@pytest.mark.parametrize("name", RESTRICTED)
def test_tau_beyond_follow_up(name, data):
    refused(name, data, "largest usable value is 6", tau=7)


@centers
def test_one_center(name, data):
    refused(name, data.assign(center="A"), "only one center")


@centers
@pytest.mark.filterwarnings("ignore:Centers with:survnb.DataWarning")
def test_tiny_centers_are_kept_and_not_flagged(name, data):
    data.loc[data.index[data["died"] == 1][0], "center"] = "one patient"
    data.loc[data.index[data["died"] == 0][:4], "center"] = "no deaths"
    table = CALLS[name].result(data).table()
    assert not table.loc[["one patient", "no deaths"], "flag"].isin(["better", "worse"]).any()


@pytest.mark.slow
@centers
def test_center_names_stay_text_in_plots(name, data):
    names = ["$x$", "007", "<b>A&B</b>", "=1+1"]
    result = CALLS[name].result(data.replace({"center": dict(zip("ABCD", names, strict=True))}))
    assert list(result.table().index) == names
    ax = result.plot()
    ax.figure.canvas.draw()
    assert {label.get_text() for label in ax.get_xticklabels()} == {r"\$x\$", *names[1:]}


def test_the_mean_of_a_table_of_curves_is_refused(data):
    curves = sn.ipcw_survival("Surv(t, died)", data)
    with pytest.raises(ValueError, match="rmst"):
        curves.mean()
    with pytest.warns(sn.DataWarning, match="no survival statistic"):
        assert curves.describe().loc["max", "estimate"] <= 1


def test_bootstrapping_a_patients_rows_apart_warns(data):
    with pytest.warns(sn.DataWarning, match="id='id'"):
        sn.bootstrap(lambda d: d["t"].mean(), data.assign(id=data.index // 2), replicates=2)


def test_a_unit_that_follow_up_recorded_is_not_ignored(data):
    data = data.rename(columns={"t": "time"})
    data.attrs["unit"] = "months"
    with pytest.warns(sn.DataWarning, match="units_per_year=12"):
        CALLS["center_mean_survival"].result(data, left="Surv(time, died)")


def test_rs_unbracketed_comparisons_are_read_as_r_reads_them(data):
    assert_unchanged("cox", data, left="Surv(t, died == 1 & age > 1)")


def test_exporting_a_fit_names_its_table(data, tmp_path):
    with pytest.raises(sn.DataError, match="summary"):
        sn.export_table(CALLS["cox"].result(data), tmp_path / "fit.csv")
