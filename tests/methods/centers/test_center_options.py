"""Case weights, strata, clusters and references in center ratios, against literal formulas."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import survnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:(Centers with|No flag|The chance of)")
FORMULA = "Surv(t, died) ~ x"
MEASURES = ["srr", "smr", "smr_stratified", "cumulative_hazard_ratio"]


def registry(n=240, seed=0, centers=3):
    rng = np.random.default_rng(seed)
    x, ill, donor = rng.normal(size=n), rng.integers(0, 2, n), rng.choice(["a", "b"], n)
    life = rng.weibull(np.where(donor == "a", 0.7, 1.6)) * 8 * np.exp(-0.4 * x - 0.5 * ill)
    leave = np.minimum(rng.exponential(20 / (1 + ill)), 9)
    columns = {"x": x, "ill": ill, "donor": donor, "center": np.arange(n) % centers}
    columns |= {"t": np.ceil(np.minimum(life, leave)), "died": (life < leave) * 1}
    columns |= {"w": rng.uniform(0.3, 3, n), "copies": rng.integers(0, 4, n)}
    return pd.DataFrame(columns).assign(ward=rng.integers(0, n // 3, n), id=range(n))


def ratios(data, formula=FORMULA, **options):
    return sn.center_ratios(formula, data, center="center", **options)


def literal(data, w, measure, strata):
    """Center 0's measure at time 6."""
    layers = [*(["center"] * (measure != "smr")), *strata]
    fit = sn.cox(FORMULA, data.assign(w=w), weights="w", strata=layers or None, robust=False)
    t, center = data["t"].to_numpy()[:, None], data["center"].to_numpy()
    times, stratum = np.tile(np.arange(1, 7), 2), np.repeat(["a", "b"], 6)
    inside = data["donor"].to_numpy()[:, None] == stratum if strata else stratum == "a"
    risk = (w * np.exp(fit.params["x"] * data["x"].to_numpy()))[:, None] * (t >= times) * inside
    dead = (w * data["died"].to_numpy())[:, None] * (t == times) * inside
    d, s = (np.array([v[center == j].sum(axis=0) for j in range(3)]) for v in (dead, risk))
    h = d / np.maximum(s, 1e-300)
    if measure == "srr":
        return s.sum(axis=0) @ h[0] / d.sum()
    if measure == "cumulative_hazard_ratio":
        return h[0].sum() / np.average(h.sum(axis=1), weights=np.bincount(center, w))
    return d[0].sum() / (s[0] @ (d.sum(axis=0) / np.maximum(s.sum(axis=0), 1e-300)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "strata"), [(MEASURES[3], []), *((m, ["donor"]) for m in MEASURES[:3])]
)
def test_weighted_and_clustered_errors_equal_finite_differences(measure, strata):
    data = registry(45)
    w, groups = data["w"].to_numpy(), data["ward"].to_numpy()
    nudges = [1e-5 * w * (groups == g) for g in np.unique(groups)]
    slopes = [
        (literal(data, w + h, measure, strata) - literal(data, w - h, measure, strata)) / 2e-5
        for h in nudges
    ]
    row = ratios(data, weights="w", cluster="ward", strata=strata).table(measure, 6).loc[0]
    assert row["estimate"] == pytest.approx(literal(data, w, measure, strata), rel=1e-7)
    assert row["se"] == pytest.approx(np.linalg.norm(slopes), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"cluster": "ward"}, {"after": 1, "tau": 7}])
@pytest.mark.parametrize("earlier", [False, True])
def test_whole_weights_are_repeated_rows(options, earlier):
    data = registry()
    options = options | {"reference": ratios(registry(600, 1)) if earlier else None}
    one = ratios(data, weights="copies", **options)
    other = ratios(data.loc[data.index.repeat(data["copies"])].reset_index(), **options)
    assert one.horizon == other.horizon
    np.testing.assert_allclose(one.bse, other.bse, rtol=1e-6)
    for measure in one._measures:
        assert_frame_equal(one.table(measure), other.table(measure), rtol=1e-6)
        assert_frame_equal(one.curve(1, measure), other.curve(1, measure), rtol=1e-6)


@pytest.mark.parametrize("earlier", [False, True])
def test_the_scale_of_sampling_weights_changes_no_test(earlier):
    data, reference = registry(), ratios(registry(600, 1)) if earlier else None
    one, other = (
        ratios(data.assign(w=data["w"] * scale), weights="w", cluster="ward", reference=reference)
        for scale in (1e-3, 50)
    )
    for measure in one._measures:
        tables = (
            r.table(measure).drop(columns=["weighted", "expected"], errors="ignore")
            for r in (one, other)
        )
        assert_frame_equal(*tables, rtol=1e-6)
    assert one.table()["n"].sum() == len(data)
    with pytest.raises(sn.DataError, match="with fractional weights= they are weighted"):
        one.table("smr", test="exact")


def expected_by(model, data, t=np.inf):
    """Each row's cumulative hazard under a Cox model, up to `t` or its own exit."""
    times = np.arange(10)
    hazard = -np.log(model.predict_survival(data, times).to_numpy())
    return hazard[np.arange(len(data)), np.clip(np.minimum(data["t"], t), 0, 9).astype(int)]


def test_a_stratified_reference_of_either_kind():
    old, new, formula = registry(900, 1), registry(), FORMULA + " + strata(donor)"
    expected = np.bincount(new["center"], expected_by(model := sn.cox(formula, old), new))
    for reference in (model, ratios(old, formula)):
        found = ratios(new, formula + " + strata(center) + cluster(id)", reference=reference)
        np.testing.assert_allclose(found.table("smr")["expected"], expected)
    with pytest.raises(sn.DataError, match=r"no term for 'strata\(x\)'"):
        ratios(new, strata="x", reference=model)


def test_a_stratified_cusum_accrues_each_patients_own_baseline():
    data, formula = registry().assign(entry=lambda d: d["id"] % 7), FORMULA + " + strata(donor)"
    for reference in (None, sn.cox(formula, registry(900, 1))):
        watch = sn.center_cusum(formula, data, center="center", entry="entry", reference=reference)
        own, model = data.query("center == 1"), reference or sn.cox(formula, data)
        curve = watch.curve(1)["expected"]
        by_hand = [expected_by(model, own, now - own["entry"]).sum() for now in curve.index]
        np.testing.assert_allclose(curve, by_hand, atol=1e-9)


def test_one_center_is_judged_alone_as_among_others():
    data, model = registry(), sn.cox("Surv(t, died) ~ x + donor", registry(900, 1))
    data = data.query("center != 1 or donor == 'a'")
    call = {"formula": "Surv(t, died) ~ x + donor", "reference": model}
    assert_frame_equal(
        ratios(data.query("center == 1"), **call).table(), ratios(data, **call).table().loc[[1]]
    )


@pytest.mark.slow
@pytest.mark.parametrize("window", [{}, {"after": 1, "tau": 5}])
def test_a_period_without_deaths(window, tmp_path):
    data, model = registry(30).assign(died=0), sn.cox(FORMULA, registry(900, 1))
    result = ratios(data, reference=model, **window)
    table = result.table(test="exact")
    np.testing.assert_allclose(table["upper"], -np.log(0.025) / table["expected"])
    assert not table["estimate"].any() and not result.curve(0)["estimate"].any()
    assert result.constancy_test()["p"].isna().all() and "3 centers" in repr(result)
    assert result.report(tmp_path / "a.html").exists()
    assert result.report(tmp_path / "b.html", center=0).exists()


def test_a_reference_with_censoring_weights():
    old, new, formula = registry(900, 1), registry(), FORMULA + " + strata(donor)"
    model = sn.cox(formula, old, censoring="~ ill")
    result = ratios(new, reference=model, censoring="~ ill", tau=8)
    times, t = np.arange(1.0, 9), new["t"].to_numpy()[:, None]
    weights = result._registry.own_weights.grid(times)
    steps = np.diff(-np.log(model.predict_survival(new, np.arange(9)).to_numpy()))
    observed = (weights * (t == times)).sum(axis=1) * new["died"]
    expected = (weights * (t >= times) * steps).sum(axis=1)
    total = np.bincount(new["center"], expected)
    smr = np.bincount(new["center"], observed) / total
    se = np.bincount(new["center"], (observed - smr[new["center"]] * expected) ** 2) ** 0.5 / total
    np.testing.assert_allclose(result.table()[["estimate", "se"]], np.c_[smr, se], rtol=1e-7)
    np.testing.assert_allclose(result.curve(2).iloc[-1][["estimate", "se"]], [smr[2], se[2]])
    with pytest.warns(sn.DataWarning, match="reference was fitted without censoring="):
        ratios(new, reference=sn.cox(formula, old), censoring="~ ill", tau=8)


def test_strata_under_censoring_weights():
    data = registry()
    result = ratios(data, strata="donor", censoring="~ ill", weights="w", tau=8)
    times, t = np.arange(1.0, 9), data["t"].to_numpy()[:, None]
    sums = {}
    for name in ("weights", "own_weights"):
        w = getattr(result._registry, name).grid(times) * data["w"].to_numpy()[:, None]
        sums[name, "d"] = pd.DataFrame(w * (t == times) * data["died"].to_numpy()[:, None])
        sums[name, "s"] = pd.DataFrame(w * (t >= times)).mul(
            np.exp(result.params["x"] * data["x"]), axis=0
        )
    d, s = (sums["weights", v].groupby(data["donor"]).sum() for v in "ds")
    own_d, own_s = (
        sums["own_weights", v][data["center"] == 1].groupby(data["donor"]).sum() for v in "ds"
    )
    srr = (s * own_d / own_s).sum().sum() / d.sum().sum()
    assert result.table("srr", 8).loc[1, "estimate"] == pytest.approx(srr)
    with pytest.raises(sn.DataError, match="a cumulative hazard in each"):
        result.table("cumulative_hazard_ratio")


def test_retransplants_are_clustered_rows():
    data = registry()
    twice = ratios(pd.concat([data, data], ignore_index=True), FORMULA + " + cluster(id)")
    once = ratios(data)
    np.testing.assert_allclose(twice.table("smr")["se"], once.table("smr")["se"], rtol=1e-6)
    assert "negative binomial" in twice.table("smr").attrs["rule"]
    with pytest.raises(sn.DataError, match="Each center lies within one cluster"):
        ratios(data.assign(region=data["center"] // 2), cluster="region")


def test_a_term_that_is_constant_within_centers():
    data = registry(centers=5).assign(kind=lambda d: np.array(list("aabbc"))[d["center"]])
    result, formula = ratios(data, FORMULA + " + kind"), FORMULA + " + kind"
    table = result.table()
    expected = np.bincount(data["center"], expected_by(sn.cox(formula, data), data))
    np.testing.assert_allclose(table["expected"], expected)
    assert table["flag"].isna().tolist() == [False] * 4 + [True]
    assert "only center of its kind" in table.loc[4, "note"]
    for measure in set(MEASURES) - {"smr"}:
        with pytest.raises(sn.DataError, match="kind.* only between centers"):
            result.table(measure)
    assert list(ratios(data, reference=result)._measures) == ["smr"]
    with pytest.raises(sn.DataError, match="constant"):
        ratios(data.assign(name="c" + data["center"].astype(str)), FORMULA + " + name")
