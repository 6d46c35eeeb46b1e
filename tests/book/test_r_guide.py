"""The recipes and differences that the guide for R users states, against R's stored answers."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn

OUTCOME = "Surv(months, died)"


@pytest.fixture
def r(reference):
    return reference("guide.json")


@pytest.fixture
def d(r):
    return pd.DataFrame(r["data"])


def test_start_against_start_time(d, r, agree):
    def curves(start):
        return sn.ipcw_survival(OUTCOME, d, start=start, times=[6, 12])

    ours = [curves(2.5)["estimate"], curves(3.5)["estimate"], curves(3.5).rmst(12).iloc[0, :2]]
    theirs = [r["start"][key] for key in ("at3", "at3.5", "rmean")]
    agree("ipcw_survival: a common start", "R survfit", ours, theirs, 1e-10)
    assert (curves(3)["estimate"] > np.add(r["start"]["at3"], 0.01)).all()


def test_quantile_limits_differ_only_where_the_band_rises_again(r):
    r = r["quantiles"]
    curves = sn.ipcw_survival("Surv(entry, months, died)", pd.DataFrame(r["data"]))
    ours, q, edge = curves.quantile(r["q"]), np.array(r["q"]), np.array(r["edge"])
    np.testing.assert_allclose(ours["estimate"], r["quantile"])
    np.testing.assert_allclose(curves["lower"].iloc[1:], edge)
    first = 1 + (edge <= 1 - q[:, None]).argmax(axis=1)
    assert ours["lower"].tolist() == first.tolist()
    differs = ours["lower"].to_numpy() != r["lower"]
    assert differs.any() and np.diff(edge).max() > 0
    assert not differs[1 - q < edge[:-1][np.diff(edge) > 0].min()].any()


def test_tmerge_does_not_split_at_a_missing_value(r):
    visits, theirs = pd.DataFrame(r["visits"]), pd.DataFrame(r["rows"])
    patient = pd.DataFrame({"id": [1], "days": 9})

    def rows(visits):
        history = sn.build_history(patient, visits, id="id", time="days", measured="day")
        return history[["start", "stop", "a", "b"]].to_numpy().tolist()

    assert rows(visits) == [[0, 2, 1, 5], [2, 4, 1, 5], *theirs.to_numpy()[1:].tolist()]
    assert rows(visits.dropna(how="all", subset=["a", "b"])) == theirs.to_numpy().tolist()


def test_aalen_agrees_while_every_center_is_followed(d, r, agree):
    def fit(tau):
        result = sn.center_survival_ratios("Surv(exact, died) ~ x", d, center="g", tau=tau)
        return result.params.item(), result.bse.item()

    names = "default", "at12", "shortest"
    default, at12, shortest = ([r["additive"][k][v] for v in ("coef", "se")] for k in names)
    agree("center_survival_ratios: tau", "R timereg, max.time", fit(12), at12, 1e-10)
    np.testing.assert_allclose(fit(d.groupby("g")["exact"].max().min()), shortest)
    assert fit(None)[0] != pytest.approx(default[0], rel=0.05)


def test_other_counterparts(d, r):
    efron = sn.cox(f"{OUTCOME} ~ x + strata(g)", d, ties="efron")
    assert efron.params.item() == pytest.approx(r["efron"])
    table = sn.center_ratios(f"{OUTCOME} ~ x", d, center="g").table("smr")
    np.testing.assert_allclose(table["expected"], r["expected"])
    pseudo = sn.pseudo_values(OUTCOME, d, tau=12, jackknife="infinitesimal")
    np.testing.assert_allclose(pseudo, r["pseudo"])


def test_a_day_of_the_cusum_is_one_move(d):
    # bk_cusum floors the chart at zero after a day's expected deaths, and then adds the observed.
    watch = sn.center_cusum(f"{OUTCOME} ~ x", d.assign(entry=0), center="g", entry="entry", limit=9)
    curve, ours, theirs = watch.curve(0), [0], [0]
    for dead, expected in np.diff(curve[["observed", "expected"]], axis=0, prepend=0):
        ours.append(max(0, ours[-1] - expected + np.log(2) * dead))
        theirs.append(max(0, theirs[-1] - expected) + np.log(2) * dead)
    np.testing.assert_allclose(curve["cusum"], ours[1:], atol=1e-12)
    assert max(theirs) > max(ours)
