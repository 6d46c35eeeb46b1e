"""The series and the table behind weighted risk sets, against the weights made one by one."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.censoring import series
from survnb.censoring.hazard import fit_hazard, refit_nearby
from survnb.censoring.weights import resolve
from survnb.formula.formula import parse
from survnb.methods.means.pseudo_values import jackknife

N = 240


@pytest.fixture(params=["series", "table"])
def form(request, monkeypatch):
    def choose(factors, grid, times, low, high, stratum):
        if request.param == "table" and (low < high).any():
            return series.Table(grid, times, low, high, stratum)

    monkeypatch.setattr("survnb.censoring.weights.quicker_table", choose)


def wait_list(seed, daily=False, spread=1.0):
    """Three rows for each patient, three exits, and strata of which one changes with time."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=N)
    stop = np.cumsum(rng.exponential(10, (N, 3)) * np.exp(-spread * z / 2)[:, None], axis=1)
    stop = np.ceil(stop) + np.arange(3) if daily else stop
    rows = pd.DataFrame({"id": np.repeat(np.arange(N), 3), "stop": stop.ravel()})
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    last = rows.index % 3 == 2
    return rows.assign(
        z=np.repeat(z, 3) + rng.normal(size=3 * N),
        u=rng.normal(size=3 * N),
        center=np.repeat(rng.integers(40, size=N), 3),
        region=np.repeat(rng.integers(3, size=N), 3),
        status=rng.integers(2, size=3 * N),
        active=last | (rng.random(3 * N) < 0.8),
        exit=np.where(last, rng.choice([1, 1, 2, 2, 3, 4], 3 * N), 0),
    )


def weigh(rows, sides, caps=(None,) * 3, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.DataWarning)
        models = [
            sn.censoring_model(
                f"Surv(start, stop, exit == {2 + i}) ~ {side}",
                rows,
                id="id",
                eligible="active",
                cap=caps[i],
            )
            for i, side in enumerate(sides)
        ]
        sample = parse("Surv(start, stop, exit == 1)", rows, id="id")
        return sample, resolve(models, sample, **options)


def check(weights, start, stop, event, stratum, bound=1e-11):
    """Every single weight, through both sums, is within the bound of the exact one."""
    case = np.random.default_rng(0).uniform(0.5, 2, len(stop))
    sets = weights.risk_sets(start, stop, event, stratum, case)
    distinct, place = np.unique(sets.times, return_inverse=True)
    exact = weights.grid(distinct)[:, place] * case[:, None]
    exact *= (start[:, None] < sets.times) & (sets.times <= stop[:, None])
    exact *= sets.stratum[:, None] == sets.cell_stratum
    scale = np.maximum(exact, 1e-3 * exact.max(axis=1, keepdims=True)) + 1e-3
    assert (np.abs(sets.totals(np.eye(len(place))) - exact) < bound * scale).all()
    some = np.eye(len(stop))[:, ::12]
    assert (np.abs(sets.sums(np.ones(len(stop)), some).T - exact[::12]) < bound * scale[::12]).all()
    np.testing.assert_allclose(sets.sums(stop), stop @ exact, rtol=bound)
    np.testing.assert_allclose(sets.totals(sets.times), exact @ sets.times, bound, 1e-12)
    np.testing.assert_allclose(sets.death_weights, exact[sets.dying, sets.death_cell], rtol=1e-12)


DESIGNS = {
    "one cause": (["z"], {}),
    "no covariates": (["1"], {}),
    "many strata": (["z + strata(center)"], {}),
    "strata that change": (["z + strata(status)"], {}),
    "a cap": (["z + strata(region)"], {"caps": [1.5]}),
    "a cap of 1": (["z"], {"caps": [1]}),
    "crossed causes": (["z + strata(center)", "u + z + strata(region)"], {}),
    "every cap": (["z", "z + u + strata(region)"], {"caps": [2, 0.9], "cap": 2.2}),
    "three causes": (["z", "u + strata(center)", "z + u"], {}),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("daily", "form"), [(False, "series"), (True, "series"), (True, "table")], indirect=["form"]
)
@pytest.mark.parametrize("design", DESIGNS)
def test_the_series_equals_the_exact_weights(design, daily, form):
    rows, (sides, options) = wait_list(1, daily), DESIGNS[design]
    sample, weights = weigh(rows, sides, **options)
    center, region = rows["center"].to_numpy(), rows["region"].to_numpy()
    spans = sample.start, sample.stop, sample.event
    check(weights, *spans, None)
    check(weights.stabilized(center).squared(), *spans, region)
    last = np.arange(2, 3 * N, 3)  # one row for each patient, who enters late
    stop = sample.stop[last]
    check(weights.take(last), stop / 5, stop, sample.event[last], center[last])


def test_heavy_weights_keep_their_precision(form):
    rows = wait_list(2, spread=2)
    sample, weights = weigh(rows, ["offset(1.5 * u) + z"])
    assert weights.own().max() > 1e3
    check(weights, sample.start, sample.stop, sample.event, None, bound=1e-9)


def test_one_stratum_leaves_no_rounding_in_another(form):
    rows = wait_list(3)
    sample, weights = weigh(rows, ["z"])
    region = rows["region"].to_numpy()
    sets = weights.risk_sets(sample.start, sample.stop, sample.event, region)
    size, cells = np.array([1, 1e12, 1]), sets.cell_stratum
    np.testing.assert_allclose(
        sets.sums(size[region]), sets.sums(np.ones(3 * N)) * size[cells], 1e-11
    )
    ones = sets.totals(np.ones(len(cells)))
    np.testing.assert_allclose(sets.totals(size[cells]), ones * size[region], 1e-11)


def test_risk_sets_without_deaths_or_columns(form):
    sample, weights = weigh(wait_list(4), ["z"])
    empty = weights.risk_sets(sample.start, sample.stop, np.zeros(3 * N, dtype=bool))
    assert empty.sums(np.ones(3 * N)).shape == (0,) and not empty.totals(np.empty((0, 2))).any()
    sets = weights.risk_sets(sample.start, sample.stop, sample.event)
    assert sets.totals(np.empty((len(sets.times), 0))).shape == (3 * N, 0)
    assert sets.sums(np.ones(3 * N), np.empty((3 * N, 0))).shape == (len(sets.times), 0)


def test_the_stabilizer_is_each_groups_chance_of_staying():
    rows = wait_list(5, daily=True)
    sample, weights = weigh(rows, ["z", "u"])
    region, t = rows["region"].to_numpy(), 30.0
    assert weights.exit_columns == ["exit"]
    assert (weights.censored() == rows["exit"].isin([2, 3])).all()
    hazard = np.zeros(3)
    for g, u in rows.query("exit in (2, 3) and stop < @t")[["region", "stop"]].to_numpy():
        hazard[int(g)] += 1 / ((region == g) & (sample.start < u) & (u <= sample.stop)).sum()
    stabilized = weights.stabilized(region)
    np.testing.assert_allclose(stabilized.at(t), weights.at(t) * np.exp(-hazard[region]))
    np.testing.assert_allclose(stabilized.refit(np.ones(3 * N)).at(t), stabilized.at(t), 1e-6)
    plain, steady = (
        w.risk_sets(sample.start, sample.stop, sample.event, region) for w in (weights, stabilized)
    )
    ones = np.ones(3 * N)  # it cancels from each group's own hazard
    np.testing.assert_allclose(
        steady.deaths() / steady.sums(ones), plain.deaths() / plain.sums(ones)
    )


def test_a_nearby_refit_equals_the_full_one():
    history = sn.datasets.synthetic_centers(8000, 4).history
    history["active"] = (history["id"] % 7 > 0) | (history["transplanted"] == 1)
    formula = "Surv(start, stop, transplanted) ~ ill + strata(center) + offset(age / 100)"
    cm = sn.censoring_model(formula, history, id="id", eligible="active", cap=20)
    rows, fit = cm._hazard.rows, cm._rows.fit
    mass = np.random.default_rng(0).exponential(size=8000)
    quick, full = refit_nearby(rows, fit, mass), fit_hazard(rows, mass)[0]
    for name in ("beta", "risk", "level", "cumulative"):
        np.testing.assert_allclose(getattr(quick, name), getattr(full, name), 1e-7, 1e-9)
    assert refit_nearby(rows, fit, np.floor(mass)) is None
    ill = history.groupby("id")["ill"].max().to_numpy()
    assert refit_nearby(rows, fit, mass * 0.01**ill) is None


def test_tables_keep_a_bounded_number_of_weights(monkeypatch):
    sample, weights = weigh(wait_list(6, daily=True), ["z", "u"])
    first, second = (weights.risk_sets(sample.start, sample.stop, sample.event) for _ in "ab")
    monkeypatch.setattr(series, "_ROOM", first._series.size)
    size, sums = len(pickle.dumps(first)), first.sums(sample.stop)
    assert first._series in series._KEPT and len(pickle.dumps(first)) == size
    second.sums(sample.stop)
    assert list(series._KEPT) == [second._series] and (first.sums(sample.stop) == sums).all()


@pytest.mark.parametrize("side", ["status", "strata(status)", "offset(status)", "1"])
def test_patients_of_a_kind_share_their_weights_and_pseudo_values(side):
    rows = wait_list(7)
    rows["stop"] = np.where(rows["exit"] > 0, 3 + rows["stop"] // 20, 1 + rows.index % 3)
    rows["start"] = rows.groupby("id")["stop"].shift(fill_value=0)
    sample, weights = weigh(rows, [side])
    last = np.arange(2, 3 * N, 3)
    weights, stop, event = weights.take(last), sample.stop[last], sample.event[last]
    kinds, table = weights.kinds(), pd.DataFrame(weights.grid(np.arange(1.0, 9)))
    assert len(np.unique(kinds)) <= 32
    np.testing.assert_allclose(table, table.groupby(kinds).transform("first"), rtol=1e-12)
    # Fractional case weights are never pooled, and these are all but 1.
    apart = jackknife(stop, event, 5, weights=weights, case=np.full(N, 1 + 1e-13))
    np.testing.assert_allclose(jackknife(stop, event, 5, weights=weights), apart, rtol=1e-9)
