"""Case weights and clusters in curves, incidence and the log-rank test."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import survnb as sn

REFERENCE = Path(__file__).parents[2] / "reference"
DATA = pd.read_csv(REFERENCE / "curve_weights.csv").eval("died = status == 1")
ANSWERS = json.loads((REFERENCE / "curve_weights.json").read_text())
FORMULA, LATE, MOVED = "Surv(t, died) ~ g", "Surv(entry, t, died) ~ g", "status == 2"
TIMES = [0.5, 1, 2, 3]


@pytest.mark.parametrize("r", ANSWERS, ids=lambda r: f"{r['weights']}-{r['cluster']}-{r['late']}")
def test_equal_to_r(r):
    options = {"weights": r["weights"], "cluster": "ward" if r["cluster"] == "ward" else None}
    formula = LATE if r["late"] else FORMULA
    curves = sn.ipcw_survival(formula, DATA, times=TIMES, **options)
    theirs = [r[name] for name in ("survival", "se", "lower", "upper")]
    np.testing.assert_allclose(curves[["estimate", "se", "lower", "upper"]].T, theirs, 1e-8)
    test = sn.logrank_test(formula, DATA, strata="band", **options)
    assert test.statistic == pytest.approx(r["score"], rel=1e-8)
    risks = sn.cumulative_incidence(FORMULA, DATA, competing=MOVED, times=TIMES, **options)
    risks = risks.xs("died", level="cause")[["estimate", "se"]]
    np.testing.assert_allclose(risks.T, [r["incidence"], r["incidence_se"]], 1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        (LATE, {"start": 0.4}),
        (FORMULA, {"censoring": "~ band", "start": 0.2}),
        (FORMULA, {"cluster": "ward"}),
    ],
)
def test_whole_weights_equal_repeated_rows(formula, options):
    data, found = DATA.eval("k = k - 1"), []
    repeated = data.loc[data.index.repeat(data["k"])].reset_index(drop=True)
    for table, more in ((data, options | {"weights": "k"}), (repeated, options)):
        curves = sn.ipcw_survival(formula, table, **more)
        risks = sn.cumulative_incidence(formula, table, competing=MOVED, **more)
        test = sn.logrank_test(formula, table, **more)
        found.append([curves, curves.median(), curves.rmst_difference(2), risks])
        found[-1] += [risks.time_lost(2), test.summary().assign(statistic=test.statistic)]
        found[-1] += [] if options else [risks.gray_test()]
    for ours, theirs in zip(*found, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), atol=1e-7)


@pytest.mark.parametrize("options", [{"weights": "w"}, {"weights": "k"}, {"cluster": "ward"}])
def test_every_step_has_the_error_of_that_time_alone(options):
    first = DATA.query("t > 1.05").assign(t=1.05, status=0, died=False, entry=0)
    split = pd.concat([first, DATA.assign(entry=1.05 * (DATA["t"] > 1.05))], ignore_index=True)
    whole = sn.cumulative_incidence(LATE, split, competing=MOVED, id="row", **options)
    few = sn.cumulative_incidence(FORMULA, DATA, competing=MOVED, times=TIMES, **options)
    stepped = [whole.loc[(g, cause), "se"].asof(t) for g, cause, t in few.index]
    np.testing.assert_allclose(stepped, few["se"])


@pytest.mark.slow
def test_differences_allow_for_clusters_that_span_groups():
    def gaps(data, **options):
        curves = sn.ipcw_survival(FORMULA, data, weights="w", times=2, **options)
        risks = sn.cumulative_incidence(
            FORMULA, data, competing=MOVED, weights="w", times=2, **options
        )
        tables = [curves.difference(2, "b"), curves.rmst_difference(2), risks.difference(1)]
        return np.vstack(
            [table[["estimate", "se"]] for table in [*tables, risks.time_lost_difference(2)]]
        )

    def nudged(ward, by):
        return gaps(DATA.assign(w=DATA["w"] * (1 + by * (DATA["ward"] == ward))))[:, 0]

    slopes = [(nudged(ward, 1e-6) - nudged(ward, -1e-6)) / 2e-6 for ward in DATA["ward"].unique()]
    np.testing.assert_allclose(
        gaps(DATA, cluster="ward")[:, 1], np.linalg.norm(slopes, axis=0), 1e-6
    )


def test_intervals_that_r_lacks_use_t_on_the_clusters_of_each_group():
    data = DATA.query("g != 'c' or ward <= 15")
    df = data.groupby("g")["ward"].nunique().to_numpy() - 1
    assert df[2] < df[0] != df[1]
    t, options = stats.t.ppf(0.975, df), {"cluster": "ward", "times": 2}
    weighted = sn.ipcw_survival(FORMULA, data, censoring="~ band", **options)
    risks = sn.cumulative_incidence(FORMULA, data, competing=MOVED, **options)
    for table in (weighted, risks.xs("died", level="cause")):
        value, se, lower = (table[name].to_numpy() for name in ("estimate", "se", "lower"))
        np.testing.assert_allclose(lower, value ** np.exp(-t * se / (value * np.log(value))))
    curves = sn.ipcw_survival(FORMULA, data, **options)
    share, se, lower, _ = curves.rmst(2).to_numpy().T / 2
    np.testing.assert_allclose(
        special.logit(lower), special.logit(share) - t * se / (share - share**2)
    )
    gap = curves.difference(2)
    np.testing.assert_allclose(
        (gap["upper"] - gap["estimate"]) / gap["se"], np.maximum(t, t[0])[1:]
    )


def test_the_scale_of_sampling_weights_changes_nothing():
    tiny = DATA.eval("w = w * 1e-9")
    for call, read in (
        (sn.ipcw_survival, np.asarray),
        (sn.logrank_test, lambda test: test.statistic),
    ):
        np.testing.assert_allclose(*(read(call(FORMULA, d, weights="w")) for d in (DATA, tiny)))


def test_too_few_clusters_are_reported():
    with pytest.raises(sn.DataError, match="within one cluster"):
        sn.ipcw_survival(f"{FORMULA} + cluster(g)", DATA)
    with pytest.warns(sn.DataWarning, match="fewer than 10 clusters"):
        sn.logrank_test(FORMULA, DATA, cluster="band")
    with pytest.raises(sn.DataError, match="clusters or sampling weights"):
        sn.cumulative_incidence(FORMULA, DATA, competing=MOVED, weights="w").gray_test()
