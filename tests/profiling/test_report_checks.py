"""The report's section on its model, against known truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survnb as sn
from survnb.profiling.reports.model_checks import model_section

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
METHODS = {
    "ratios": lambda f, d: sn.center_ratios(f, d, center="center"),
    "survival": lambda f, d: sn.center_survival_ratios(f, d, center="center"),
    "risks": lambda f, d: sn.center_risks(f, d, center="center"),
    "mean": lambda f, d: sn.center_mean_survival(f, d, center="center", age=None, max_age=None),
}


def registry(seed, n=3000, fades=False, curved=False):
    """Both additive and multiplicative in `x`, unless its effect ends at time 1."""
    rng = np.random.default_rng(seed)
    x, z, center = rng.integers(2, size=n), rng.normal(size=n), rng.integers(6, size=n)
    base = 0.3 * np.exp((0.3 * z + 0.6 * z**2) * curved)
    time = rng.exponential(1 / (base * (1 + 2 * x)))
    if fades:
        time = np.where(time > 1, 1 + rng.exponential(1 / base), time)
    end, kind = rng.uniform(1, 6, n), rng.choice(list("abc"), n)
    columns = {"time": np.minimum(time, end), "died": time < end, "center": center}
    return pd.DataFrame(columns).assign(x=x, z=z, kind=kind)


def section(method, data, terms="x + z"):
    result = METHODS[method](f"Surv(time, died) ~ {terms}", data)
    found = model_section(result.model, result._checkable(result.model), 0)
    return " ".join(text for _, text in found["checks"]), found["calibration"]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_sound_model_passes_and_a_broken_one_does_not(method):
    data = registry(0)
    said, rows = section(method, data)
    assert "do not contradict" in said and "Chance could explain" in said
    totals = np.array([row[1:3] for row in rows], dtype=float).sum(axis=0)
    assert np.allclose(totals, data["died"].sum(), rtol=0.005)
    assert "contradict that for x (" in section(method, registry(0, fades=True))[0]
    assert "more than chance" in section(method, registry(0, curved=True), "z")[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_check_that_does_not_apply_says_why(method):
    data = registry(0, 600)
    assert "every patient the same risk" in section(method, data, "1")[0]
    assert "a term for each kind of patient" in section(method, data, "kind")[0]


@pytest.mark.parametrize("method", ["survival", "mean"])
def test_concordance_and_term_tests(method, agree):
    data = registry(1, 400)
    model = METHODS[method]("Surv(time, died) ~ x + z + kind", data).model
    risk, (time, died, center) = model.predict(data).values, data.iloc[:, :3].T.values
    pairs = (time[:, None] < time) & died.astype(bool)[:, None] & (center[:, None] == center)
    literal = (risk[:, None] > risk)[pairs].mean()
    agree(
        f"Concordance of the {model.title.lower()}",
        "a count of pairs",
        model.concordance(),
        literal,
        1e-12,
    )
    b, cov = model.params.filter(like="kind"), model.cov
    wald = b @ np.linalg.solve(cov.loc[b.index, b.index], b)
    assert np.allclose(model.term_tests().loc["kind"], [wald, 2, stats.chi2.sf(wald, 2)])


@pytest.mark.slow
def test_the_additive_test_of_constant_effects_has_its_size():
    results = (
        METHODS["survival"]("Surv(time, died) ~ x + kind", registry(s, 400)) for s in range(150)
    )
    p = np.array([r._checkable(r.model).changes()["p"] for r in results])
    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in p.T)
