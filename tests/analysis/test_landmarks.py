"""The rows of `sn.landmark`, and the methods that take them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.analysis.prepare import prepare
from survnb.base.options import Supports
from survnb.methods.means.regression_result import values_of
from survnb.studies.additions.landmarks import cohort, history

LEFT, TERMS = "Surv(start, stop, died)", "Surv(time, died) ~ z + landmark"
BY = {"id": "id", "landmark": "landmark"}
MOVING = "Surv(start, stop, transplanted) ~ np.minimum(z, 2)"


@cache
def seen(n=300, coarse=False):
    table = history(*cohort(n, rng := np.random.default_rng(1)))
    listed = rng.integers(0, 12, n) + (0 if coarse else rng.random(n))
    table = table.assign(listed=listed[table["id"]], ward=table["id"] % 3)
    return table.assign(stop=np.ceil(table["stop"])) if coarse else table


def stacked(table=None, horizon=9, **options):
    options = options if "dates" in options else {"at": [0, 4, 9]} | options
    return sn.landmark(
        LEFT, seen() if table is None else table, id="id", horizon=horizon, **options
    )


@cache
def model():
    return sn.censoring_model(MOVING, seen(), id="id")


@pytest.mark.parametrize("seed", range(6))
def test_nothing_after_a_landmark_reaches_its_row(seed):
    """Rewrite the future: later values, the times of visits, and who leaves how and when."""
    rng, n = np.random.default_rng(seed), 80
    s, listed = int(rng.integers(0, 40)), rng.integers(0, 20, n) * (seed % 2)
    early = pd.DataFrame({"id": np.arange(n).repeat(4), "day": np.tile([0, 7, 14, s], n)})
    early = early.assign(z=rng.normal(size=4 * n)).drop_duplicates(["id", "day"])
    early = early[early["day"] <= (s - listed[early["id"]]).clip(0)]

    def rows():
        since = (s - listed).clip(0)
        patients = pd.DataFrame({"id": np.arange(n), "days": since + rng.integers(5, 60, n)})
        exit_ = rng.integers(0, 3, n)
        patients = patients.assign(died=exit_ == 1, moved=exit_ == 2, listed=listed)
        later = pd.DataFrame({"id": np.arange(n), "day": since + rng.uniform(1e-3, 9, n), "z": 99})
        visits = pd.concat([early, later])
        table = sn.build_history(
            patients, visits, id="id", time="days", measured="day", events=["died", "moved"]
        )
        when = {"dates": [s], "entry": "listed"} if seed % 2 else {"at": s}
        found = sn.landmark(
            LEFT, table.sample(frac=1, random_state=seed), id="id", horizon=30, **when
        )
        return found.drop(columns=["time", "died"]).sort_values("id", ignore_index=True)

    pd.testing.assert_frame_equal(first := rows(), rows())
    latest = early.sort_values("day").groupby("id")["z"].last()
    assert first["z"].tolist() == latest[listed <= s].tolist()


def test_rows_by_hand():
    table = pd.DataFrame(
        {
            "id": list("AABBC"),
            "start": [0, 10, 0, 10, 5],
            "stop": [10, 30, 10, 25, 10],
            "status": [0, 2, 0, 1, 2],
            "on": [1, 1, 1, 0, 1],
        }
    ).assign(
        moved=lambda d: d["status"] == 1,
        listed=pd.to_datetime(["2020-01-01"] * 2 + ["2020-01-06"] * 3),
    )
    left, options = "Surv(start, stop, status == 2)", {"id": "id", "horizon": 20, "exits": "moved"}
    rows = sn.landmark(left, table, at=[10, 0], **options)
    assert list(rows) == ["id", "landmark", "time", "event", "moved", "on", "listed"]
    expected = [["A", 0, 20, 0, 0], ["A", 10, 20, 1, 0], ["B", 0, 20, 0, 0], ["B", 10, 15, 0, 1]]
    assert rows.iloc[:, :5].to_numpy().tolist() == expected
    assert len(sn.landmark(left, table, at=[10, 0], active="on == 1", **options)) == 3
    dated = sn.landmark(left, table, dates="2020-01-13", entry="listed", unit="days", **options)
    assert dated[["landmark", "time"]].to_numpy().tolist() == [[12, 18], [7, 18], [7, 3]]
    assert (dated["landmark_date"] == "2020-01-13").all()


@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize("when", [{}, {"dates": [6, 11, 14], "entry": "listed"}])
def test_weights_are_ratios_of_those_on_the_original_clock(when, coarse):
    table = seen(coarse=coarse)
    fit = sn.censoring_model(f"{MOVING} + strata(ward)", table, id="id", died="died")
    rows = stacked(table, **when)
    analysis = prepare(TERMS, rows, Supports(landmarks=True), censoring=fit, **BY)
    sets = analysis.ipcw(9).risk_sets(None, analysis.stop, analysis.event)
    s, patient, u = rows["landmark"].to_numpy(), rows["id"].to_numpy(), sets.times
    start = fit._hazard.before(patient, s + 1e-6)
    literal = np.exp([fit._hazard.before(patient, s + each) - start for each in u]).T
    at_risk = analysis.stop[:, None] >= u
    assert np.allclose(sets.totals(np.eye(len(u))), literal * at_risk, rtol=1e-9, atol=1e-9)
    assert np.allclose(analysis.ipcw(9).grid(u)[at_risk], literal[at_risk])


def analyses(rows, terms="Surv(time, died) ~ z", **options):
    fit = sn.cox(terms, rows, **options)
    return [
        fit.summary(),
        sn.rmst_regression(terms, rows, tau=9, **options).summary(),
        sn.tobit(terms, rows, known_censoring=24, **options).summary(),
        pd.DataFrame(sn.ipcw_survival("Surv(time, died) ~ ward", rows, **options)),
        sn.validate(fit, rows, t=9, cv=3, progress=False, **options).summary(),
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
@pytest.mark.parametrize("coarse", [False, True])
def test_one_landmark_at_zero_is_the_plain_fit(coarse):
    table = seen(coarse=coarse)
    patients = table.groupby("id", as_index=False).agg(
        time=("stop", "max"), died=("died", "max"), z=("z", "first"), ward=("ward", "first")
    )
    fit = sn.censoring_model(MOVING, table, id="id")
    marked = analyses(stacked(table, 24, at=0), censoring=fit, **BY)
    for ours, plain in zip(marked, analyses(patients, censoring=fit), strict=True):
        pd.testing.assert_frame_equal(ours, plain, rtol=1e-8)


def test_stacked_cox_equals_r_with_cluster(agree, reference):
    r, visits = reference("landmarks.json"), sn.datasets.pbcseq()
    patients = visits.drop_duplicates("id")[["id", "days", "died", "transplanted", "age"]]
    options = {"id": "id", "time": "days", "measured": "day", "events": ["died", "transplanted"]}
    table = sn.build_history(patients, visits[["id", "day", "bili"]], **options)
    rows = stacked(table, 1095, at=[0, 365, 730, 1460])
    moving = "Surv(start, stop, transplanted) ~ log(bili) + age"
    weights = sn.censoring_model(moving, table, id="id", ties="breslow")
    left = "Surv(time, died) ~ log(bili)"
    fits = {
        "terms": sn.cox(f"{left} + landmark + age + log(bili):landmark", rows, **BY),
        "strata": sn.cox(f"{left} + age + strata(landmark)", rows, ties="efron", **BY),
        "weighted": sn.cox(f"{left} + age + landmark", rows, censoring=weights, **BY),
    }
    assert len(rows) == r["rows"] and fits["terms"].counts.patients == 312
    for name, fit in fits.items():
        ratios = np.append(fit.params / r[name]["coef"], fit.bse / r[name]["se"])
        agree(
            f"Cox fit on landmarks ({name})",
            "R coxph with cluster",
            ratios,
            np.ones(len(ratios)),
            1e-6,
        )


@pytest.mark.parametrize("when", [{}, {"dates": [6, 11], "entry": "listed"}])
def test_pseudo_values_are_made_within_each_cross_section(when):
    rows = stacked(**when)
    found = values_of(
        prepare(TERMS, rows, Supports(landmarks=True), **BY), 9, "rmst", "product-limit", "auto"
    )[0]
    for _, part in rows.groupby("landmark_date" if when else "landmark"):
        assert np.allclose(found[part.index], sn.pseudo_values("Surv(time, died)", part, tau=9))


def test_errors_are_those_of_clustering_by_patient():
    rows, curves = stacked(), "Surv(time, died) ~ landmark"
    for call in (
        lambda **o: sn.tobit(TERMS, rows.assign(k=rows["time"]), known_censoring="k", **o).bse,
        lambda **o: sn.ipcw_survival(curves, rows, **o).difference(8)["se"],
        lambda **o: sn.ipcw_survival("Surv(time, died) ~ 1", rows, **o)["se"],
        lambda **o: sn.validate(sn.cox(TERMS, rows, **o), rows, t=8).summary()["se"],
    ):
        assert np.allclose(call(**BY), call(cluster="id"))


def test_validation_by_landmark_and_by_patient():
    rows = stacked()
    fit = sn.rmst_regression(TERMS, rows, tau=9, censoring=model(), **BY)
    with pytest.warns(sn.DataWarning, match="outside"):
        fit.predict(rows.assign(z=-50))
    each = sn.validate(fit, rows, censoring=model()).by_landmark()
    alone = sn.validate(fit, rows[rows["landmark"] == 4], censoring=model()).summary()
    assert np.allclose(each.loc[4, list(alone)], alone)
    folds = sn.validate(fit, rows, censoring=model(), cv=4, progress=False)._landmarks[2]
    assert pd.Series(folds).groupby(rows["id"]).nunique().max() == 1


def test_row_order_and_time_unit_change_nothing():
    fit = sn.rmst_regression(TERMS, stacked(), tau=9, censoring=model(), **BY)
    table = seen().assign(start=lambda d: d["start"] / 12, stop=lambda d: d["stop"] / 12)
    rows = stacked(table, 9 / 12, at=np.array([0, 4, 9]) / 12).sample(frac=1, random_state=0)
    years = sn.censoring_model(MOVING, table, id="id")
    other = sn.rmst_regression(TERMS, rows, tau=9 / 12, censoring=years, **BY)
    assert np.allclose(other.params * [12, 12, 1], fit.params)
    assert np.allclose(other.bse * [12, 12, 1], fit.bse)


def test_tobit_refits_the_weights_with_whole_patients():
    rows = stacked()
    fit = sn.tobit(TERMS, rows, known_censoring=9, censoring=model(), **BY)
    copies = np.random.default_rng(0).integers(1, 3, 300)
    again = sn.censoring_model(
        MOVING, seen().assign(n=copies[seen()["id"]]), id="id", weights="n", ties="breslow"
    )
    rows["n"] = copies[rows["id"]]
    direct = sn.tobit(TERMS, rows, known_censoring=9, censoring=again, weights="n", **BY)
    assert np.isclose(fit._data.fit(rows["n"].to_numpy(float)).sigma, direct.sigma)
    assert fit._data.people()["unit"].nunique() == 300
    assert direct._data.people()["unit"].nunique() == copies.sum()


@pytest.mark.parametrize("call", [sn.cox, lambda *a, **o: sn.rmst_regression(*a, tau=9, **o)])
def test_a_saved_fit_validates_and_recalibrates_on_landmarks(call, tmp_path):
    rows = stacked()
    fit = call(TERMS, rows, censoring=model(), **BY)
    loaded = sn.load_model(fit.save(tmp_path / "score.json"))
    ours, live = (sn.validate(each, rows, t=9, censoring=model()) for each in (loaded, fit))
    pd.testing.assert_frame_equal(ours.by_landmark(), live.by_landmark())
    same = loaded.recalibrate("Surv(time, died)", rows, slope=True, censoring=model(), **BY)
    assert np.allclose(same.predict_rmst(rows, 9), fit.predict_rmst(rows, 9))


def test_what_is_refused():
    rows, table = stacked(), seen()
    short = rows[(rows["landmark"] < 9) | (rows["time"] < 5)]
    dated = table.assign(listed=pd.Timestamp("2020-01-01"))
    for message, call in {
        "needs id=": lambda: sn.cox(TERMS, rows, landmark="landmark"),
        "repeated at one": lambda: sn.cox(TERMS, pd.concat([rows, rows[:1]]), **BY),
        "nobody is followed until tau": lambda: sn.rmst_regression(
            TERMS, short.assign(died=short["died"] * (short["landmark"] < 9)), tau=9, **BY
        ),
        "does not end when|ends before": lambda: sn.cox(
            TERMS, rows.assign(landmark=rows["landmark"] / 2), censoring=model(), **BY
        ),
        "has a gap": lambda: stacked(table[table["start"] != 3]),
        "goes on after": lambda: stacked(table.assign(died=True)),
        "distinct": lambda: stacked(at=[0, 0]),
        "Nobody is followed": lambda: stacked(at=[365]),
        "may not be in days": lambda: stacked(dated, dates=["2020-06-01"], entry="listed"),
        "both be dates": lambda: stacked(dates=["2020-06-01"], entry="listed"),
        "Rename": lambda: stacked(table.assign(time=table["z"])),
    }.items():
        with pytest.raises(sn.DataError, match=message):
            call()


def test_the_shortcuts_draw_warnings():
    with pytest.warns(sn.DataWarning, match="taken for a separate patient"):
        sn.cox(TERMS, stacked())
    with pytest.warns(sn.DataWarning, match="changes between landmarks"):
        sn.cox(TERMS, stacked(), censoring="~ z", **BY)
