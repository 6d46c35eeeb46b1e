"""Case weights, strata, clusters and a reference in center risks and center survival."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
FORMULA = "Surv(t, died) ~ x"


def registry(n, seed=0, centers=3):
    rng = np.random.default_rng(seed)
    x, center = rng.normal(size=n), np.arange(n) % centers
    life = rng.exponential(3 * np.exp(-0.5 * x - 0.4 * center / centers))
    exit_ = np.minimum(rng.exponential(10, n), 3)
    columns = {"t": np.minimum(life, exit_), "died": life <= exit_, "x": x, "c": center}
    return pd.DataFrame(columns).assign(
        donor=np.arange(n) // centers % 2,
        w=rng.uniform(0.5, 3, n),
        copies=rng.integers(0, 4, n),
        id=rng.integers(0, n, n),
        age=rng.uniform(40, 70, n),
    )


def literal_ratios(data, w, earlier=None):
    """Each center's risk ratio at time 2, with a baseline for each donor at each center."""
    fit = earlier or sn.cox(FORMULA, data.assign(w=w), strata=["c", "donor"], weights="w")
    r, t = np.exp(data["x"].to_numpy() * fit.params["x"]), data["t"].to_numpy()
    center, donor = data["c"].to_numpy(), data["donor"].to_numpy()
    peers = (center == center[:, None]) & (donor == donor[:, None]) & (t >= t[:, None])
    hazard = np.zeros((3, 2))
    np.add.at(hazard, (center, donor), w * data["died"] * (t <= 2) / (peers @ (w * r)))
    risks = 1 - np.exp(-hazard[:, donor] * r)
    standard = risks[center, np.arange(len(t))]
    if earlier:
        standard = 1 - earlier.predict_survival(data, [2]).to_numpy()[:, 0]
    return risks @ w / (standard @ w)


@pytest.mark.parametrize("reference", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_weighted_clustered_errors_with_strata_equal_finite_differences(reference):
    data = registry(42)
    earlier = sn.cox(FORMULA, registry(600, 1), strata="donor") if reference else None
    options = {"weights": "w", "strata": "donor", "cluster": "id", "reference": earlier}
    table = sn.center_risks(FORMULA, data, center="c", **options).table("risk_ratio", 2)
    w = data["w"].to_numpy()
    steps = [1e-4 * w * (data["id"] == k).to_numpy() for k in data["id"].unique()]
    nudged = [
        literal_ratios(data, w + h, earlier) - literal_ratios(data, w - h, earlier) for h in steps
    ]
    assert np.allclose(table["estimate"], literal_ratios(data, w, earlier), rtol=1e-5)
    assert np.allclose(table["se"], np.linalg.norm(nudged, axis=0) / 2e-4, rtol=1e-4)


@pytest.mark.slow
def test_whole_weights_give_the_tables_and_curves_of_repeated_rows():
    data = registry(300)
    weighted = sn.center_risks(FORMULA, data, center="c", weights="copies")
    repeated = sn.center_risks(FORMULA, data.loc[data.index.repeat(data["copies"])], center="c")
    for get in (lambda r: r.table("risk_ratio"), lambda r: r.curve(1, band="simultaneous")):
        pd.testing.assert_frame_equal(get(weighted), get(repeated), rtol=1e-4)


def test_a_center_without_a_stratum_gets_no_estimate():
    data = registry(600).query("c > 0 or donor == 0")
    result = sn.center_risks(f"{FORMULA} + strata(donor)", data, center="c")
    table = result.table(t=2)
    assert table["estimate"].isna().tolist() == [True, False, False]
    assert table["note"].tolist() == ["no patients in one of the strata", "", ""]
    with pytest.raises(sn.DataError, match="one of the strata"):
        result.curve(0)


@pytest.mark.slow
def test_against_a_reference_one_center_will_do(tmp_path):
    earlier, data = sn.cox(FORMULA, registry(3000, 1)), registry(300).query("c == 2")
    result = sn.center_risks("Surv(t, died) ~ 1", data, center="c", reference=earlier)
    predicted = 1 - earlier.predict_survival(data, [1, 2]).mean()
    assert np.allclose(result.registry_risk([1, 2])["estimate"], predicted)
    assert result.table("risk_ratio", 2)["flag"].notna().all()
    assert result.curve(2, band="simultaneous")["upper"].notna().any()
    assert "earlier period" in result.report(tmp_path / "r.html", t=2).read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("censoring", [None, "~ x"])
def test_against_a_reference_a_period_needs_no_deaths(censoring, tmp_path):
    earlier, data = sn.cox(FORMULA, registry(3000, 1)), registry(90).assign(died=False)
    result = sn.center_risks(FORMULA, data, center="c", reference=earlier, censoring=censoring)
    table = result.table("risk_difference", 2)
    assert np.allclose(table["estimate"], earlier.predict_survival(data, [2]).mean().item() - 1)
    assert (table["note"] == "no deaths").all()
    assert result.report(tmp_path / "r.html", t=2).exists()


def test_a_reference_that_adjusts_for_the_center_is_refused():
    data = registry(300)
    with pytest.raises(sn.DataError, match="cannot go with a patient"):
        sn.center_risks(FORMULA, data, center="c", reference=sn.cox(FORMULA, data, strata="c"))


@pytest.mark.parametrize("call", [sn.center_risks, sn.center_survival_ratios])
def test_a_row_and_its_copy_in_one_cluster_count_once(call):
    data = registry(300).assign(id=np.arange(300))
    twice = call(f"{FORMULA} + cluster(id)", pd.concat([data, data]), center="c")
    once, columns = call(FORMULA, data, center="c"), ["estimate", "se"]
    assert np.allclose(twice.table(t=2)[columns], once.table(t=2)[columns], rtol=1e-5)


def test_mean_survival_allows_for_copies_in_one_cluster():
    data = registry(3000, centers=6).assign(id=np.arange(3000), t=lambda d: d["t"] / (1 + d["c"]))
    options = {"center": "c", "age": "age", "cuts": [0.2], "random_slope": False, "tau": 0.5}
    once = sn.center_mean_survival(FORMULA, data, **options)
    alone = sn.center_mean_survival(FORMULA, data, cluster="id", **options)
    twice = sn.center_mean_survival(FORMULA, pd.concat([data, data]), cluster="id", **options)
    pd.testing.assert_frame_equal(alone.table(), once.table())
    assert np.allclose(twice.bse, once.bse, rtol=0.05)
    assert np.allclose(twice.table(t=0.5)["se"], once.table(t=0.5)["se"], rtol=0.1)


@pytest.mark.parametrize("call", [sn.center_risks, sn.center_survival_ratios])
def test_clusters_as_large_as_a_center_give_no_flag(call):
    result = call(FORMULA, registry(300), center="c", cluster="c")
    with pytest.warns(sn.DataWarning, match="fewer than 20 clusters"):
        assert result.table(t=2)["flag"].isna().all()
