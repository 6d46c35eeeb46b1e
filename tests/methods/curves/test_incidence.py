"""Cumulative incidence, delayed entry, comparisons of groups, and the errors of large curves."""

import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.methods.curves import steps

EXITS = ["status == 2", "status == 3"]
EARLY, LATE = "Surv(days, status == 1)", "Surv(entry, days, status == 1)"
incidence = partial(sn.cumulative_incidence, competing=EXITS)


@pytest.fixture(scope="module")
def r(reference):
    return reference("incidence.json")


@pytest.fixture
def data(r):
    return pd.DataFrame(r["data"])


def model(data):
    return sn.censoring_model(
        "Surv(days, status == 0) ~ site + strata(group)", data, id="id", ties="breslow"
    )


def in_two_rows(data):
    cut = data[data["days"] - data["entry"] > 1]
    first = cut.assign(days=cut["entry"] + 1, status=0)
    rest = data.assign(entry=data["entry"] + data.index.isin(cut.index))
    return pd.concat([rest, first], ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize("left, key", [(EARLY, "survfit"), (LATE, "survfit_entry")])
def test_incidence_equals_survfit(left, key, data, r, agree):
    curves = incidence(f"{left} ~ group", data, times=r["times"])
    for name in ("estimate", "se"):
        agree("cumulative_incidence", "R survfit", curves[name], r[key][name], 1e-10)
    lost = curves.time_lost(25)
    agree("cumulative_incidence: time lost", "R survfit", lost["estimate"], r[key]["lost"], 1e-10)


def test_incidence_equals_prodlim_and_cmprsk(data, r, agree):
    curves = incidence(f"{EARLY} ~ group", data, times=r["times"])
    for name in ("estimate", "se"):
        agree("cumulative_incidence", "R prodlim", curves[name], r["prodlim"][name], 1e-10)
    by_cause = curves["estimate"].to_numpy().reshape(3, 3, 4).transpose(1, 0, 2).reshape(9, 4)
    agree("cumulative_incidence", "R cmprsk", by_cause, r["cmprsk"]["estimate"], 1e-10)
    test = curves.gray_test()
    agree("cumulative_incidence: Gray", "R cmprsk", test["statistic"], r["cmprsk"]["gray"], 1e-9)
    assert (test["df"] == 2).all()


def test_delayed_entry_equals_survfit(data, r, agree):
    curves = sn.ipcw_survival(f"{LATE} ~ group", data, times=r["times"])
    at_risk = [len(data.query(f"group == '{g}' and entry < {t} <= days")) for g, t in curves.index]
    theirs = pd.DataFrame(r["late"]).fillna(1).assign(at_risk=at_risk)
    agree("ipcw_survival: delayed entry", "R survfit", curves, theirs, 1e-10)
    ours = curves.rmst(25)[["estimate", "se"]]
    agree("ipcw_survival: delayed entry", "R survfit", ours, r["late_rmst"], 1e-10)
    gap = curves.rmst_difference(25, reference="b")
    np.testing.assert_allclose(gap["estimate"], (ours - ours.loc["b"])["estimate"].drop("b"))
    np.testing.assert_allclose(gap["se"], np.hypot(ours["se"].drop("b"), ours.loc["b", "se"]))


def test_logrank_equals_survdiff(data, r, agree):
    for right, key in (("group", "logrank"), ("group + strata(site)", "logrank_strata")):
        test = sn.logrank_test(f"{EARLY} ~ {right}", data)
        ours = [test.statistic, *test.summary()["expected"]]
        agree("logrank_test", "R survdiff", ours, [r[key]["statistic"], *r[key]["expected"]], 1e-10)
        assert test.df == 2 and test.pvalue == pytest.approx(np.exp(-test.statistic / 2))
    assert sn.logrank_test(f"{EARLY} ~ group", data, strata="site").statistic == test.statistic
    late = sn.logrank_test(f"{LATE} ~ group", data.eval("days = days + id / 1000"))
    agree("logrank_test: delayed entry", "R coxph", late.statistic, r["logrank_entry"], 1e-9)


def literal(data, entry, weights, case):
    """Survival and the incidence of status 1 on days 1 to 25, and the areas under them."""
    days, status, t = data[["days"]].to_numpy(), data[["status"]].to_numpy(), np.arange(1, 26)
    w = case[:, None] * weights * (entry[:, None] < t) * (t <= days)
    own, every = ((w * (days == t) * s).sum(0) / w.sum(0) for s in (status == 1, status > 0))
    curves = np.cumprod(1 - own), np.cumsum(np.append(1, np.cumprod(1 - every))[:-1] * own)
    return np.array([[*c, start + c[:-1].sum()] for c, start in zip(curves, (1, 0), strict=True)])


@pytest.mark.slow
@pytest.mark.parametrize("left, weighted", [(EARLY, False), (EARLY, True), (LATE, True)])
@pytest.mark.parametrize("times", [None, np.arange(1, 26)])
def test_errors_are_derivatives(left, weighted, times, data, agree):
    cm, entry = model(data) if weighted else None, data["entry"].to_numpy() * (left == LATE)
    at = partial(literal, data, entry, cm.weights(np.arange(1, 26)).to_numpy() if weighted else 1)
    se = np.linalg.norm([at(1 + 1e-5 * e) - at(1 - 1e-5 * e) for e in np.eye(300)], axis=0) / 2e-5
    for table in [data, *([in_two_rows(data)] if left == LATE else [])]:
        alive = sn.ipcw_survival(left, table, censoring=cm, times=times)
        dead = incidence(left, table, censoring=cm, times=times)
        found = (alive, alive.rmst(25)), (dead.loc["status == 1"], dead.time_lost(25)[:1])
        for (curve, area), value, error in zip(found, at(np.ones(300)), se, strict=True):
            ours = pd.concat([curve.reindex(range(1, 26), method="ffill"), area])
            np.testing.assert_allclose(ours["estimate"], value, atol=1e-9)
            agree(
                "curves, incidence and their areas: errors",
                "finite differences",
                ours["se"],
                error,
                1e-7,
            )


def test_the_weighted_logrank_test_is_the_robust_score_test(data, agree):
    cm, t = model(data), np.unique(data["days"][data["status"] == 1])
    days, z = data[["days"]].to_numpy(), pd.get_dummies(data["group"]).to_numpy(float)
    left = np.unique(days[data["status"] == 0])
    rate = (
        z.T @ ((days == left) & (data[["status"]] == 0).to_numpy()) / (z.T @ (days >= left) + 1e-99)
    )
    w = cm.weights(t).to_numpy() * (z @ np.exp(-rate @ (left[:, None] < t))) * (days >= t)
    dead = w * (days == t) * (data[["status"]] == 1).to_numpy()

    def score(case):
        zw = z.T * case
        return (zw @ dead - (zw @ w) * (case @ dead) / (case @ w)).sum(axis=1)[1:]

    u = np.array([score(1 + 1e-5 * e) - score(1 - 1e-5 * e) for e in np.eye(300)]) / 2e-5
    theirs = score(np.ones(300)) @ np.linalg.solve(u.T @ u, score(np.ones(300)))
    ours = sn.logrank_test(f"{EARLY} ~ group", data, censoring=cm).statistic
    agree("logrank_test: weighted", "finite differences", ours, theirs, 1e-7)
    late = partial(sn.logrank_test, f"{LATE} ~ group", censoring=cm)
    assert late(in_two_rows(data)).statistic == pytest.approx(late(data).statistic)
    assert late(in_two_rows(data)).summary()["n"].sum() == 300


def test_groups_rows_and_units_do_not_matter(data):
    cm = model(data)
    for censoring in (None, cm):
        curves = incidence(f"{LATE} ~ group", data, censoring=censoring)
        alone = incidence(LATE, data[data["group"] == "b"][::-1], censoring=censoring)
        np.testing.assert_allclose(curves.loc["b"], alone, atol=1e-7)
    years = data.assign(days=data["days"] / 365.25)
    np.testing.assert_allclose(incidence(EARLY, years), incidence(EARLY, data))
    whole = incidence(EARLY, data)
    waiting = sn.ipcw_survival("Surv(days, status > 0)", data)
    np.testing.assert_allclose(whole["estimate"].groupby("time").sum(), 1 - waiting["estimate"])
    assert whole.time_lost(30)["estimate"].sum() + waiting.rmst(30)[
        "estimate"
    ].item() == pytest.approx(30)
    one = sn.cumulative_incidence("Surv(days, status > 0)", data)
    np.testing.assert_allclose(one["se"], waiting["se"], atol=1e-8)


def test_terms_as_censoring_leave_the_competing_exits_alone(data):
    cm = sn.censoring_model("Surv(days, status == 0) ~ site", data)
    np.testing.assert_allclose(*(incidence(EARLY, data, censoring=c) for c in (cm, "~ site")))


def test_mgus2_progression():
    at_30 = partial(
        sn.cumulative_incidence, "Surv(months, progressed)", sn.datasets.mgus2(), times=360
    )
    found = [at_30(competing=c)["estimate"].iloc[0] for c in ("died", None)]
    assert np.round(found, 2).tolist() == [0.13, 0.42]


@pytest.mark.slow
def test_interpolated_errors_are_close_and_declared(monkeypatch, agree):
    w = sn.datasets.synthetic_centers(4000, 2, years=2, loss=0.1)
    cm = sn.censoring_model(
        "Surv(start, stop, transplanted) ~ ill + strata(center)", w.history, id="id"
    )
    monkeypatch.setattr(steps, "_PAIRS", 0)
    monkeypatch.setattr(steps, "_PAIRS_PER_ROW", 0)
    for call in (sn.ipcw_survival, partial(sn.cumulative_incidence, competing="lost")):
        curves = partial(call, "Surv(years, died) ~ center", w.patients, censoring=cm)
        quick, exact = curves(), curves(exact=True)
        assert "interpolated" in repr(quick) and "interpolated" not in repr(exact)
        assert "interpolated" not in repr(curves(times=[1, 1.5]))
        assert quick["estimate"].equals(exact["estimate"])
        ratio = (quick["se"] / exact["se"]).fillna(1)
        agree(
            "weighted curves: interpolated errors", "exact ones", ratio, np.ones(len(ratio)), 0.01
        )


@pytest.mark.parametrize("censoring", [None, "~ x"])
def test_a_curve_that_ends_keeps_an_open_limit(censoring):
    six = pd.DataFrame({"t": range(1, 7), "died": [1, 0, 1, 0, 1, 1], "x": [0, 1, 1, 0, 0, 1]})
    for call, side in ((sn.ipcw_survival, "upper"), (sn.cumulative_incidence, "lower")):
        whole, last = (call("Surv(t, died)", six, censoring=censoring, times=t) for t in (None, 6))
        assert 0 < whole[side].iloc[-1] == whole[side].iloc[-2] < 1
        np.testing.assert_allclose(last, whole.tail(1))


def test_groups_without_exits_and_times_after_all_have_left():
    table = pd.DataFrame(
        {"t": [9, 9, 0, 2], "died": [0, 0, 1, 0], "left": [0, 0, 0, 1], "g": list("aabb")}
    )
    for censoring in (None, "~ 1"):
        curves = sn.cumulative_incidence(
            "Surv(t, died) ~ g", table, competing="left", times=8, censoring=censoring
        )
        assert curves["estimate"].tolist() == [0, 0, 0.5, 0.5]
        assert curves.time_lost(8)["estimate"].tolist() == [0, 0, 4, 3]


def test_bad_exits_are_refused(data):
    transplant = sn.censoring_model("Surv(days, status != 1) ~ site", data)
    for options, message in (
        ({"competing": "status > 0"}, "two exits"),
        ({"competing": ["status == 2", "status >= 2"]}, "two exits"),
        ({"competing": "status"}, "must be 0/1"),
        ({"competing": "stauts"}, "Did you mean 'status'"),
        ({"competing": data["status"]}, "name of a 0/1 column"),
        ({"competing": EXITS * 2}, "twice"),
        ({"censoring": transplant}, "cannot be both"),
    ):
        with pytest.raises(sn.DataError, match=message):
            incidence(EARLY, data, **options)
    for status in (1, 2):
        with pytest.raises(sn.DataError, match="goes on after"):
            incidence(
                LATE,
                in_two_rows(data).assign(status=status),
                id="id",
                competing=EXITS[: status - 1],
            )
    with pytest.raises(sn.DataError, match="neither censoring weights"):
        incidence(f"{LATE} ~ group", data).gray_test()


def test_comparisons_need_groups_that_meet(data, monkeypatch):
    for call in (
        lambda: sn.logrank_test(EARLY, data),
        lambda: incidence(EARLY, data).gray_test(),
        lambda: incidence(EARLY, data).difference(5),
        lambda: sn.ipcw_survival(EARLY, data).difference(5),
        lambda: sn.ipcw_survival(EARLY, data).rmst_difference(5),
    ):
        with pytest.raises(sn.DataError, match="only one group"):
            call()
    for censoring in (None, model(data)):
        with pytest.raises(sn.DataError, match="cannot be compared"):
            sn.logrank_test(f"{EARLY} ~ group + strata(group)", data, censoring=censoring)
    assert sn.logrank_test(f"{EARLY} ~ site + strata(site > 2)", data).df == 2
    monkeypatch.setattr(sn.limits, "groups", 100)
    for call in (sn.ipcw_survival, sn.logrank_test, incidence):
        with pytest.raises(sn.DataError, match="'id' make 300 groups"):
            call(f"{EARLY} ~ id", data)


@pytest.mark.parametrize("first", [(0, 1, 1), (0, 1, 0)])
def test_thin_early_risk_sets_warn(first):
    table = pd.DataFrame([first, (2, 5, 1), (2, 6, 0)], columns=["entry", "exit", "died"])
    with pytest.warns(sn.DataWarning, match="others enter later"):
        sn.ipcw_survival("Surv(entry, exit, died)", table)


def test_the_median_of_a_slice_warns(data):
    curves = sn.ipcw_survival(f"{EARLY} ~ group", data)
    for part in (
        curves.loc["a"],
        curves.xs("a").round(2),
        pickle.loads(pickle.dumps(curves.head(9))),
    ):
        with pytest.warns(sn.DataWarning, match="no survival statistic"):
            assert part.median().equals(pd.DataFrame(part).median())
    assert type(curves.isna()) is pd.DataFrame


@pytest.mark.slow
@pytest.mark.parametrize("call", [sn.ipcw_survival, incidence])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_numbers_at_risk_stay_in_the_figure(call, layout, data):
    figure, ax = plt.subplots(layout=layout)
    labels = {"a": "A long $name$ for a", "group": "Arm"}
    call(f"{EARLY} ~ group", data).plot(ax, at_risk=[0, 10], labels=labels)
    call(EARLY, data).plot(ax, label="all", at_risk=True)
    figure.canvas.draw()
    counts = [(data.loc[data["group"] == "a", "days"] >= t).sum() for t in (0, 10)]
    assert [t.get_text() for t in ax.texts[1:4]] == [r"A long \$name\$ for a", *map(str, counts)]
    boxes = [text.get_window_extent() for text in ax.texts]
    assert all(figure.bbox.contains(*box.min) and box.count_overlaps(boxes) == 1 for box in boxes)
    with pytest.raises(ValueError, match="keys are among"):
        call(f"{EARLY} ~ group", data).plot(labels={"z": "Z"})


def test_a_stacked_panel_for_each_group(data):
    curves = pickle.loads(pickle.dumps(incidence(f"{EARLY} ~ group", data, times=20)))
    axes = curves.plot_stacked(labels={"status == 1": "died"})
    assert [ax.get_title() for ax in axes] == ["a", "b", "c"]
    assert axes[-1].get_legend().get_texts()[-1].get_text() == "died"
    with pytest.raises(ValueError, match="each of the 3 groups"):
        curves.plot_stacked(axes[0])
