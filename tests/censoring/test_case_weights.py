"""Case weights, clusters and offsets in the censoring model and in the weights of an analysis."""

import warnings

import numpy as np
import pandas as pd
import pytest

import survnb as sn

FORMULA = "Surv(t, left) ~ x + strata(g)"


def cohort(n=200, step=0.25, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    life, stay = rng.exponential(3 * np.exp(-0.5 * x)), rng.exponential(4 * np.exp(-0.5 * x))
    t = np.ceil(np.minimum(np.minimum(life, stay), 3) / step) * step
    exits = {"died": (life < stay) & (life < 3), "left": (stay < life) & (stay < 3)}
    rest = {"g": rng.integers(0, 2, n), "k": rng.integers(0, 4, n), "w": rng.uniform(0.5, 2, n)}
    return pd.DataFrame({"t": t, "x": x, "ward": np.arange(n) % 40} | exits | rest)


@pytest.mark.parametrize("step", [0.25, 1e-6])
def test_whole_weights_equal_repeated_rows(step):
    data, found = cohort(step=step), []
    repeated = data.loc[data.index.repeat(data["k"])].reset_index(drop=True)
    for table, weights in ((data, "k"), (repeated, None)):
        model = sn.censoring_model(FORMULA, table, weights=weights, cap=0.9)
        tables = [model.summary(), model.diagnostics(), model.balance()]
        notes = [*model.notes]
        for censoring in (model, "~ x"):
            fit = sn.cox("Surv(t, died) ~ x", table, weights=weights, censoring=censoring)
            tables.append(fit.params.to_frame())
            notes.append(fit.notes[1])
        found.append((tables, notes))
    assert found[0][1] == found[1][1]
    for ours, theirs in zip(found[0][0], found[1][0], strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize("options", [{"weights": "w"}, {"cluster": "ward", "offset": "w"}])
def test_breslow_errors_are_those_of_cox(options):
    ours = sn.censoring_model(FORMULA, cohort(), ties="breslow", **options)
    theirs = sn.cox(FORMULA, cohort(), **options)
    pd.testing.assert_frame_equal(ours.summary(), theirs.summary())
    pd.testing.assert_series_equal(ours.predict(cohort()), theirs.predict(cohort()))


def test_the_tied_sandwich_equals_finite_differences():
    data = cohort().eval("ward = ward % 12")

    def beta(ward, change):
        nudged = data.assign(w=data["w"] * (1 + change * (data["ward"] == ward)))
        return sn.censoring_model(FORMULA, nudged, weights="w").params.item()

    slopes = [(beta(ward, 1e-3) - beta(ward, -1e-3)) / 2e-3 for ward in range(12)]
    model = sn.censoring_model(f"{FORMULA} + cluster(ward)", data, weights="w")
    assert model.bse.item() == pytest.approx(np.linalg.norm(slopes), rel=1e-4)


def test_a_model_that_ignores_informative_sampling_draws_a_warning():
    whole = cohort(3000, 1e-6)
    sample = whole[whole["left"] | (whole.index % 3 == 0)].eval("w = 1 + 2.01 * ~left")

    def analyse(model):
        return sn.cox("Surv(t, died) ~ x", sample, weights="w", censoring=model)

    with pytest.warns(sn.DataWarning) as caught:
        analyse(sn.censoring_model(FORMULA, sample, cap=20))
    assert any("censored less often" in str(each.message) for each in caught)
    with warnings.catch_warnings(action="error"):
        analyse(sn.censoring_model(FORMULA, sample, weights="w"))
        assert "no case weights" in analyse(sn.censoring_model(FORMULA, whole)).notes[1]
