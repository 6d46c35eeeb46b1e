"""Censoring weights, case weights and clusters on the quality scale."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn

OUTCOME, TAU, MONTHS = "Surv(start, stop, died)", 8, np.arange(1, 9)
pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")


@pytest.fixture(scope="module")
def rows():
    """60 synthetic patients, a row for each month. The ill die and are transplanted sooner."""
    rng, found = np.random.default_rng(0), []
    for id in range(60):
        own = {"id": id, "arm": id % 2, "ward": id // 6, "copies": rng.integers(1, 4)}
        for month in range(10):
            utility = rng.choice([0.25, 0.5, 1])
            exit_ = rng.choice(
                4, p=[0.92, 0.03, 0.03, 0.02] if utility == 1 else [0.8, 0.08, 0.1, 0.02]
            )
            ends = {"died": exit_ == 1, "moved": exit_ == 2}
            found.append(own | ends | {"start": month, "stop": month + 1, "utility": utility})
            if exit_:
                break
    return pd.DataFrame(found)


@pytest.fixture(scope="module")
def model(rows):
    return sn.censoring_model("Surv(start, stop, moved) ~ utility", rows, id="id")


def fit(rows, formula=OUTCOME, **options):
    return sn.quality_adjusted(formula, rows, id="id", utility="utility", tau=TAU, **options)


def literal(rows, weights, f, case):
    """The chance of being alive times the weighted mean gain of the living, month by month."""
    utility = rows.pivot(index="id", columns="stop", values="utility")[MONTHS].to_numpy()
    died = rows.pivot(index="id", columns="stop", values="died")[MONTHS].eq(True).to_numpy()
    w = case[:, None] * weights * ~np.isnan(utility)
    values = f(np.column_stack([np.zeros(60), np.nan_to_num(utility).cumsum(axis=1)]))
    alive = np.cumprod(np.append(1, 1 - (w * died).sum(axis=0) / w.sum(axis=0)))[:-1]
    return values[0, 0] + alive @ ((w * np.diff(values)).sum(axis=0) / w.sum(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("weighted", [False, True])
def test_estimates_and_influences_equal_the_literal_formula(rows, model, weighted):
    case = np.random.default_rng(1).uniform(0.5, 2, 60)
    q = fit(rows.assign(w=case[rows["id"]]), weights="w", censoring=model if weighted else None)
    weights = q._histories.weights.grid(MONTHS.astype(float))
    assert (weights.std(axis=0)[-1] > 0) == weighted
    floor = q._histories.paths.total[~q._histories.paths.censored].min()
    for table, target, f, tolerance in [
        (q.mean(), {}, lambda x: x, 1e-6),
        (q.survival([3]), {"target": "survival", "t": 3}, lambda x: 1.0 * (x > 3), 1e-6),
        (None, {"target": "log_time"}, lambda x: np.log(x.clip(floor)), 1e-2 if weighted else 1e-6),
    ]:
        value = literal(rows, weights, f, case)
        slopes = [(literal(rows, weights, f, case + h) - value) / 1e-7 for h in 1e-7 * np.eye(60)]
        expected = value + case.sum() * np.array(slopes)
        assert np.allclose(q.pseudo_values(**target), expected, atol=10 * tolerance)
        if table is not None:
            assert np.allclose(table[["estimate", "se"]], [value, np.linalg.norm(case * slopes)])


def test_with_full_health_it_is_the_weighted_survival_curve(rows, model):
    q, times = fit(rows.assign(utility=1), censoring=model), [2, 4.5, 7]
    curve = sn.ipcw_survival(OUTCOME, rows, censoring=model, times=times)
    assert np.allclose(q.survival(times)["estimate"], curve["estimate"])


def test_a_model_without_terms_changes_nothing(rows):
    flat = sn.censoring_model("Surv(start, stop, moved) ~ 1", rows, id="id")
    plain, weighted = fit(rows), fit(rows, censoring=flat)
    assert np.allclose(plain.mean("arm"), weighted.mean("arm"))
    assert np.allclose(plain.survival([2, 5]), weighted.survival([2, 5]))


def test_the_partition_adds_up_to_the_weighted_mean(rows, model):
    q = fit(rows, censoring=model, weights="copies")
    state, names = q._histories.states("utility")
    times, chances = q._histories.groups(None)[2][0].occupancy(state, 3)
    assert np.allclose(
        np.diff(times, append=TAU) @ chances, q.partition(column="utility")["estimate"]
    )
    assert np.isclose(
        np.diff(times, append=TAU) @ chances @ names.to_numpy(), q.mean()["estimate"].item()
    )


@pytest.mark.parametrize("options", [{}, {"censoring": "~ utility"}, {"cluster": "ward"}])
def test_whole_weights_equal_repeated_rows(rows, options):
    rows = rows.assign(copies=rows["copies"] * (rows["id"] != 7))
    copies = [rows[rows["copies"] > k].eval(f"id = id + {100 * k}") for k in range(3)]
    pair = fit(rows, weights="copies", **options), fit(pd.concat(copies), **options)
    for table in (
        lambda q: q.mean("arm"),
        lambda q: q.survival([2, 5]),
        lambda q: q.compare("arm", t=3),
        lambda q: q.regression("~ arm", target="log_time").summary(),
    ):
        assert np.allclose(*map(table, pair))


def test_groups_that_share_clusters_are_compared_within_them(rows):
    twins = pd.concat([rows.assign(arm=0), rows.assign(arm=1, id=rows["id"] + 100)])
    q = fit(twins, f"{OUTCOME} ~ arm + cluster(ward)")
    assert (q.mean()["se"] > 0.1).all() and np.allclose(q.compare("arm", t=3)["se"], 0)
    assert q.regression("~ arm").df == 9


def test_the_order_of_the_rows_does_not_matter(rows, model):
    pair = [fit(table, censoring=model) for table in (rows, rows.sample(frac=1, random_state=0))]
    assert np.allclose(*(q.mean("arm") for q in pair))
    assert np.allclose(*(q.impute(m=2, seed=0).mean() for q in pair))


def test_what_cannot_be_weighted_is_refused(rows, model):
    with pytest.raises(sn.DataError, match="changes within a patient"):
        fit(rows, weights="stop")
    with pytest.raises(sn.DataError, match="use the default procedure"):
        fit(rows, censoring=model).impute(procedure="thesis")
    for options in ({"weights": "copies"}, {"cluster": "ward"}):
        with pytest.raises(sn.DataError, match="cannot honour"):
            fit(rows, **options).impute()
