"""The preparation that all methods share, and the one form of influence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from calls import registry
from scipy import sparse

import survnb as sn
from survnb.analysis.data_quality import Supplied
from survnb.analysis.prepare import prepare
from survnb.base.options import Supports
from survnb.fitting.estimate import Estimate, Units

FORMULA = "Surv(t, died) ~ x + sex"


def test_the_dropped_are_recorded_by_center_whatever_the_window():
    data = registry()
    data.loc[(data.index % 7 == 0) | (data["center"] == "D"), "x"] = np.nan
    analysis = prepare(FORMULA, data, Supports(), center="center", missing="drop", after=1, tau=3)
    gone = data.assign(dropped=data["x"].isna())
    gone["dropped_events"] = (
        gone["dropped"] & (gone["died"] == 1) & gone["t"].between(1, 3, "right")
    )
    expected = gone.assign(supplied=1).groupby("center")[["supplied", "dropped", "dropped_events"]]
    found = Supplied(analysis, pd.factorize(analysis.frame["center"])[0], 3).table(None, {})
    pd.testing.assert_frame_equal(
        found[list(expected.sum())], expected.sum(), check_index_type=False
    )
    assert analysis.counts.dropped == data["x"].isna().sum()
    assert (analysis.kept == (data["x"].notna() & (data["t"] > 1))).all()
    assert (analysis.start == 1).all() and analysis.stop.max() == 3


def test_a_patient_with_one_incomplete_row_can_go_whole():
    rows = pd.DataFrame(
        {"id": [1, 1, 2, 2, 3], "a": [0, 2, 0, 1, 0], "b": [2, 5, 1, 4, 3], "e": [0, 1, 0, 1, 0]}
    ).assign(x=[1, np.nan, 2, 3, 5])
    options = {"id": "id", "missing": "drop"}
    assert prepare("Surv(a, b, e) ~ x", rows, Supports(), **options).counts.dropped == 1
    with pytest.warns(UserWarning, match="later visit: 1 of the 3"):
        whole = prepare("Surv(a, b, e) ~ x", rows, Supports(), histories="whole", **options)
    assert whole.frame["id"].tolist() == [2, 2, 3] and whole.counts.dropped == 2


def test_groups_get_no_matrix_and_keep_their_strata():
    formula = "Surv(t, died) ~ sex + I(age > 55) + strata(center)"
    analysis = prepare(formula, registry(), Supports(), right="groups")
    assert analysis.x.shape[1] == 0
    assert len(analysis.grouped[1]) == 4 and list(analysis.stratified[1]) == list("ABCD")


def test_an_option_that_is_not_taken_is_refused_with_its_reason():
    supports = Supports({"offset": "No linear predictor.", "weights + cluster": "Too much."})
    with pytest.raises(sn.DataError, match="an offset. No linear predictor"):
        prepare(FORMULA + " + offset(age)", registry(), supports)
    with pytest.raises(sn.DataError, match="weights= together with cluster. Too much"):
        prepare(FORMULA + " + cluster(center)", registry(), supports, weights="utility")


def test_a_cause_specific_cox_model_predicts_no_curve():
    data = registry().assign(moved=lambda d: (d["died"] == 0) & (d["t"] < 2))
    with pytest.raises(sn.DataError, match="cause-specific"):
        sn.cox(FORMULA, data, competing="moved").predict_survival(data, [1])


@pytest.mark.parametrize("copies", [False, True])
@pytest.mark.parametrize("grouped", [False, True])
def test_sparse_and_shared_influences_equal_the_full_table(grouped, copies):
    rng = np.random.default_rng(0)
    codes = np.arange(40) // (2 if grouped else 1)
    m = rng.integers(1, 4, codes.max() + 1).astype(float) if copies else None
    own, marks = (rng.normal(size=(40, k)) * (rng.random((40, k)) < 0.3) for k in (5, 7))
    features, g, h = (rng.normal(size=shape) for shape in ((40, 3), (3, 5), (7, 5)))
    full = pd.DataFrame(own + features @ g + marks @ h).groupby(codes).sum().to_numpy()
    literal = (full.T / (1 if m is None else m)) @ full
    units = Units(codes if grouped else None, m)
    shared = [(features, g), (sparse.csr_array(marks), h)]
    estimate = Estimate(np.zeros(5), sparse.csr_array(own), shared)
    np.testing.assert_allclose(estimate.cov(units), literal)
    np.testing.assert_allclose(
        estimate.variance(pickle.loads(pickle.dumps(units))), np.diag(literal)
    )
