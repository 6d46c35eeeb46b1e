"""Intervals, two horizons and a candidate's course in `sn.transplant_benefit`."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.methods.means.prediction_errors import rmst_errors

FORMULA = "Surv(t, died) ~ x"


@cache
def patients(n=120, scale=1):
    rng = np.random.default_rng(scale)
    x = rng.normal(size=n)
    life, close = scale * rng.exponential(np.exp(-0.7 * x)), scale * rng.uniform(1, 3, n)
    columns = {"t": np.minimum(life, close), "died": life < close, "x": x, "close": close}
    return pd.DataFrame(columns).assign(ward=np.arange(n) % 12, band=np.arange(n) % 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "formula"),
    [
        (sn.cox, f"{FORMULA} + strata(band)"),
        (
            lambda *a, **o: sn.tobit(*a, known_censoring="close", distribution="lognormal", **o),
            FORMULA,
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_the_error_of_a_prediction_matches_finite_differences(call, formula):
    table, h = patients(), 1e-5
    new, base = table[:7], call(formula, table, cluster="ward")

    def predicted(weights):
        return call(formula, table.assign(w=weights), weights="w").predict_rmst(new, 1)

    steps = [h * (table["ward"] == k) for k in range(12)]
    influence = np.array([(predicted(1 + d) - predicted(1 - d)) / (2 * h) for d in steps])
    assert np.allclose(rmst_errors(base, new, 1), np.linalg.norm(influence, axis=0), rtol=2e-4)


def test_intervals_and_two_horizons():
    before = sn.rmst_regression(FORMULA, patients(), tau=1)
    after = sn.rmst_regression(FORMULA, patients(scale=3), tau=4)
    new = pd.DataFrame({"x": [0.5, 0, 1], "id": "A", "landmark": [2, 0, 5]}, index=list("aab"))
    with pytest.raises(ValueError, match="pass both"):
        sn.transplant_benefit(before, after, new)
    with pytest.raises(ValueError, match="fitted for tau = 4"):
        sn.transplant_benefit(before, after, new, tau=(1, 5))
    result = sn.transplant_benefit(before, after, new, tau=(1, 4))
    u, p, found = before.predict_interval(new), after.predict_interval(new), result.intervals()
    assert np.allclose(result["score"], 100 * (p["estimate"] - 2 * u["estimate"] + 2) / 6)
    assert np.allclose(found["urgency"], u) and np.allclose(found["post_transplant"], p)
    assert np.allclose(found["benefit", "se"] ** 2, u["se"] ** 2 + p["se"] ** 2)
    line = result.plot_course("A").lines[0]
    assert line.get_xdata().tolist() == [0, 2, 5]
    assert np.allclose(line.get_ydata(), u["estimate"].iloc[[1, 0, 2]])
    with pytest.raises(sn.DataError, match="No candidate"):
        result.plot_course("B")
    plt.close("all")


def test_a_loaded_cox_model_gives_scores_but_no_intervals(tmp_path):
    loaded = sn.load_model(sn.cox(FORMULA, patients()).save(tmp_path / "cox.json"))
    result = sn.transplant_benefit(loaded, loaded, patients(), tau=1)
    with pytest.raises(ValueError, match="hold their patients"):
        result.intervals()
