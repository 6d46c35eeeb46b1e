"""Center risks by weighting and doubly robust, and their restricted means."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
FORMULA, METHODS = "Surv(t, died) ~ x", ["regression", "weighting", "doubly-robust"]


@pytest.fixture(scope="module")
def d():
    rng, center = np.random.default_rng(0), np.arange(360) % 3
    x = rng.normal(0.3 * center)
    clocks = rng.exponential([2, 6, 8], (360, 3)) * np.exp(-np.outer(x, [0.5, -0.3, 0.4]))
    clocks[:, 0] *= np.where(center == 2, 0.4, 1)
    t, how = clocks.min(axis=1).round(2) + 0.01, clocks.argmin(axis=1)
    columns = {"t": t, "died": how == 0, "moved": how == 1, "x": x, "center": center}
    return pd.DataFrame(columns).assign(
        ward=rng.permutation(360) % 6, band=rng.integers(2, size=360)
    )


def risks(data, formula=FORMULA, **options):
    return sn.center_risks(formula, data, center="center", **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{}, {"competing": "moved", "strata": "band"}])
def test_centers_have_the_adjusted_curves_of_their_groups(d, method, options):
    ours = risks(d, method=method, **options)
    theirs = sn.adjusted_survival(FORMULA, d, group="center", method=method, **options)
    for measure in ("risk", "time_lost", *([] if options else ["rmst"])):
        one, other = (fit.table(measure, t=1.5)[["estimate", "se"]] for fit in (ours, theirs))
        np.testing.assert_allclose(one, other, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_error_of_a_difference_is_that_of_finite_differences(d, method):
    def gap(weights):
        fit = risks(d.assign(w=weights), method=method, weights="w", cluster="ward", strata="band")
        return fit.table("rmst_difference", t=1.5)

    base = gap(0.5)
    moves = [(gap(0.5 + 0.5e-5 * (d.ward == k)).estimate - base.estimate) / 1e-5 for k in range(6)]
    np.testing.assert_allclose(np.linalg.norm(moves, axis=0), base.se, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS[1:])
def test_without_censoring_the_registry_has_its_observed_risk(d, method):
    found = risks(d.assign(died=True), method=method).registry_risk(1.5)
    share = (d.t <= 1.5).mean()
    assert found.estimate.item() == pytest.approx(share, abs=1e-6)
    assert found.se.item() == pytest.approx(np.sqrt(share * (1 - share) / len(d)), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["late entry", "reference"])
@pytest.mark.parametrize("periods", [None, [0.2, 1]])
def test_a_restricted_mean_is_the_area_under_the_curve(d, case, periods):
    if case == "reference":
        fit = risks(d, reference=sn.cox(FORMULA + " + strata(band)", d, periods=periods))
    else:
        fit = risks(
            d.assign(start=d.t / 2 * (d.ward == 0)), "Surv(start, t, died) ~ x", periods=periods
        )
    times = np.unique(d.t[d.died & (d.t < 0.505)])
    area = np.diff(times, append=0.505) @ fit.curve(1, times=times)[["estimate", "registry"]]
    found = fit.curve(1, "rmst", times=[0.505])[["estimate", "registry"]].iloc[0]
    np.testing.assert_allclose(found, 0.505 - area, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["regression", "doubly-robust"])
def test_a_short_mean_is_worse_in_tables_plots_and_reports(d, method, tmp_path):
    fit = risks(d, method=method)
    for measure in ("rmst", "rmst_difference", "time_lost"):
        table = fit.table(measure, t=2)
        assert table.flag[2] == "worse" and "worse" not in table.flag[:2].tolist()
        assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert fit.ranks("rmst", 2)["rank"][2] == 3
    assert fit.plot("rmst", 2).has_data() and fit.funnel("rmst", 2).has_data()
    narrow, wide = (
        fit.curve(0, "rmst", times=[1, 2], band=b) for b in ("pointwise", "simultaneous")
    )
    assert (wide.lower < narrow.lower).all()
    assert "lower is worse" in fit.report(tmp_path / "all.html", "rmst", 2).read_text("utf-8")


@pytest.mark.parametrize("method", METHODS)
def test_a_center_that_lacks_a_kind_of_patient_gets_no_flag(d, method):
    data = d.assign(child=(d.ward < 3) & (d.center != 1))
    fit = risks(data, method=method, propensity="~ x + child")
    table = fit.table(t=1.5)
    assert table.flag.isna().tolist() == [False, True, False]
    assert table.note[1] == "lacks some kinds of patient" and "child" in fit.overlap().note[1]


def test_tiny_centers_and_missing_strata_keep_their_rows(d):
    data = d.assign(center=d.center.mask(d.index == 0, 3).mask(d.index.isin([1, 2, 3]), 4))
    table = risks(data, method="doubly-robust", strata="band").table(t=1.5)
    assert table.flag.isna().tolist() == [False] * 3 + [True] * 2


@pytest.mark.parametrize("method", METHODS[1:])
def test_whole_weights_and_split_rows_change_nothing(d, method):
    d = d.assign(w=1 + d.band, id=d.index, start=0.0, t=np.ceil(d.t * 4) / 4)  # a bin for each time
    long = d[d.t > 1]
    rows = pd.concat([long.assign(start=1.0), d[d.t <= 1], long.assign(t=1.0, died=False)])
    options = {"method": method, "censoring": "~ x"}
    one = risks(rows, "Surv(start, t, died) ~ x", weights="w", id="id", **options)
    other = risks(d.loc[d.index.repeat(d.w)], **options)
    tables = (f.table("risk_ratio", t=1.5)[["estimate", "se", "lower"]] for f in (one, other))
    np.testing.assert_allclose(*tables, rtol=1e-5)


def test_what_cannot_be_done_is_refused(d):
    with pytest.raises(sn.DataError, match="reference"):
        risks(d, method="weighting", reference=sn.cox(FORMULA, d))
    with pytest.raises(sn.DataError, match="delayed entry"):
        risks(d.assign(start=d.t / 2), "Surv(start, t, died) ~ x", method="doubly-robust")
    with pytest.raises(sn.DataError, match="predicts 'center'"):
        risks(d, propensity="~ C(center)")
    with pytest.raises(sn.DataError, match="time_lost"):
        risks(d, competing="moved").table("rmst")
    with pytest.raises(ValueError, match="method"):
        risks(d, method="robust")
    with pytest.raises(sn.DataError, match="needs no periods"):
        risks(d, method="doubly-robust", periods=[1])


@pytest.mark.slow
def test_the_propensity_of_small_centers_without_some_diseases_is_fitted():
    data = sn.datasets.dialysis()
    fit = risks(data, "Surv(months, died) ~ age + disease", method="weighting", tau=12)
    assert fit.table(t=12).flag.notna().sum() > 20
