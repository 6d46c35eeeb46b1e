"""A hazard ratio after censoring, and the analysis over several of them."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.studies.additions.sensitivity import simulate, true_values

FORMULA = "Surv(years, died) ~ x"


@pytest.fixture(scope="module")
def d():
    return simulate(np.random.default_rng(0), 300).assign(arm=np.arange(300) % 2)


def impute(data, formula=FORMULA, **options):
    return sn.impute(formula, data, **{"tau": 2, "m": 3, "seed": 0, "progress": False} | options)


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [0.4, 3])
def test_the_true_ratio_gives_the_truth(ratio):
    data = simulate(np.random.default_rng(1), 30_000)
    filled = impute(data, hazard_ratio=ratio, ratio_for="picked", m=2, bootstrap=False)
    assert filled.survival(2).estimate.item() == pytest.approx(true_values(ratio)[0], abs=0.01)


def test_a_ratio_of_one_changes_no_draw(d):
    same = impute(d, hazard_ratio=1, ratio_for="picked")
    pd.testing.assert_frame_equal(same.datasets[0], impute(d).datasets[0])


def test_the_ratio_applies_to_the_modelled_exit_by_default(d):
    d = d.assign(id=d.index)
    options = {"censoring": sn.censoring_model("Surv(years, picked) ~ x", d, id="id")}
    plain, told = (impute(d, hazard_ratio=2, ratio_for=r, **options) for r in (None, "picked == 1"))
    pd.testing.assert_frame_equal(plain.datasets[0], told.datasets[0])
    assert f"after {(d.picked & (d.years < 2)).sum()} of the" in str(plain)


def test_a_ratio_for_one_arm_leaves_the_other_alone(d):
    options = {"exact": "arm", "ratio_for": "picked & (arm == 1)", "m": 20, "bootstrap": False}
    found = impute(d, **options).sensitivity(lambda filled: filled.mean("arm"), [4]).table.estimate
    moves = found.unstack().diff(axis=1)[4]
    assert abs(moves[0]) < 0.03 and moves[1] < -0.1


def test_the_table_holds_each_ratio_s_analysis_and_its_tipping_point(d):
    filled = impute(d)
    found = filled.sensitivity(hazard_ratios=[4, 0.5])
    table = found.table.droplevel("term")
    assert table.index.tolist() == [0.5, 1, 4] and table.estimate.is_monotonic_decreasing
    np.testing.assert_allclose(table.loc[4], impute(d, hazard_ratio=4).mean().iloc[0])
    point = found.tipping_points(null=table.lower[[1, 4]].mean()).iloc[0]
    assert point.conclusion == "above null" and np.isnan(point.below)
    assert point.above == pytest.approx(2)  # half way, on the log scale
    assert found.plot().get_xscale() == "log"


def test_fits_curves_and_ratios_can_be_analysed(d):
    filled = impute(d, exact="arm")
    gaps = filled.sensitivity(lambda f: f.compare("arm"), [2]).tipping_points()
    assert gaps["null"].tolist() == [0, 1, 0] and (gaps.conclusion == "includes null").all()
    assert filled.sensitivity(lambda f: f.regression(), [2]).plot().get_title() == "x"
    assert len(filled.sensitivity(lambda f: f.survival([1, 2], "arm"), [2]).tipping_points()) == 4


@pytest.mark.parametrize("ratio", [0, -1, np.nan, np.inf, "2", [1, 2], True])
def test_a_ratio_is_a_positive_number(d, ratio):
    with pytest.raises(ValueError, match="positive number"):
        impute(d, hazard_ratio=ratio)


def test_other_bad_input(d):
    with pytest.raises(sn.DataError, match="nobody"):
        impute(d, hazard_ratio=2, ratio_for="died")
    with pytest.raises(sn.DataError, match="0/1"):
        impute(d, ratio_for="x")
    with pytest.raises(sn.DataError, match="pickd"):
        impute(d, ratio_for="pickd")
    with pytest.raises(sn.DataError, match="estimate, lower and upper"):
        impute(d).sensitivity(lambda filled: 1.0)
