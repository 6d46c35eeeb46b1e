"""What mean survival and the survival ratios must both do with awkward input, and with output."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import survnb as sn

FORMULA = "Surv(years, died) ~ x + z"
CALLS = {
    "mean": partial(sn.center_mean_survival, center="center", age="age", cuts=[1, 2.5]),
    "ratio": partial(sn.center_survival_ratios, center="center"),
}


@pytest.fixture(scope="module")
def data(reference):
    return reference("center_effects.csv")


@pytest.fixture(params=CALLS)
def call(request):
    return CALLS[request.param]


def same(one, two, tolerance=1e-7):
    pd.testing.assert_frame_equal(one.table(t=3), two.table(t=3), rtol=tolerance)


@pytest.mark.slow
def test_order_index_and_unused_things_change_nothing(call, data):
    other = data.sample(frac=1, random_state=0).assign(unused=np.nan)
    other["center"] = pd.Categorical(other["center"], range(30))
    other["died"] = other["died"].astype("boolean")
    other.index = pd.Index(["same"] * len(other), name="patient")
    before = other.copy()
    same(call(FORMULA, other), call(FORMULA, data))
    pd.testing.assert_frame_equal(other, before)


@pytest.mark.slow
def test_huge_covariates_and_odd_names(call, data):
    other = data.assign(x=1e9 + 100 * data["x"]).rename(columns={"x": "créat. level"})
    same(call("Surv(years, died) ~ `créat. level` + z", other), call(FORMULA, data), 1e-6)


def test_times_equal_but_for_rounding_are_tied(call, data):
    rounded = data.assign(years=np.ceil(10 * data["years"]) / 10)
    noisy = rounded.assign(years=rounded["years"] * (1 + 2e-16 * (data.index % 3 - 1)))
    same(call(FORMULA, noisy), call(FORMULA, rounded))


@pytest.mark.slow
def test_a_death_at_time_zero_counts(call, data):
    zero = pd.concat([data, data.head(5).assign(years=0.0, died=1)])
    result, without = call(FORMULA, zero).table(t=3), call(FORMULA, data).table(t=3)
    assert result["observed"].sum() == without["observed"].sum() + 5
    assert result.loc[data["center"][0], "estimate"] < without.loc[data["center"][0], "estimate"]


def test_no_censoring(call, data):
    table = call(FORMULA, data.assign(died=1)).table(t=1)
    assert np.isfinite(table[["estimate", "se"]]).all(axis=None)


@pytest.mark.slow
def test_missing_values(call, data):
    holed = data.assign(x=data["x"].mask(data.index < 4))
    with pytest.raises(sn.DataError, match=r"Missing values \('x': 4\)"):
        call(FORMULA, holed)
    dropped = call(FORMULA, holed, missing="drop")
    assert dropped.counts.dropped == 4
    same(dropped, call(FORMULA, data[4:]))


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda d: d.assign(died=d["died"] + 1), "status == 2"),
        (lambda d: d.assign(years=-d["years"]), "negative in rows 0, 1"),
        (lambda d: d.assign(years=d["years"].mask(d.index == 7, np.inf)), "infinite in row 7"),
        (lambda d: d.assign(x=d["x"].astype(str)), "'x' holds numbers or dates stored as text"),
        (lambda d: d.rename(columns={"center": "Centre"}), "Did you mean 'Centre'"),
        (lambda d: d.assign(z=5), "'z' is constant"),
        (lambda d: d.assign(z=2 * d["x"] + 1), "'z' is collinear with 'x'"),
        (lambda d: d.assign(died=0), "no events"),
        (lambda d: d.assign(center=1), "only one center"),
        (lambda d: d.head(0), "no rows"),
        (lambda d: d.assign(years=0.0), "Every follow-up time is zero"),
    ],
)
def test_bad_data_is_refused(call, data, change, message):
    with pytest.raises(sn.DataError, match=message):
        call(FORMULA, change(data))


def test_bad_requests_are_refused(call, data):
    result = call(FORMULA, data)
    for request, message in [
        (lambda: result.table(t=10), "largest usable value is 8.9"),
        (lambda: result.table(t=0), "above zero"),
        (lambda: result.table(t=[1, 2]), "one time"),
        (lambda: result.table("smr"), "measure must be one of"),
        (lambda: result.curve(99), "no center 99"),
        (lambda: result.curve(1, level=95), "confidence level"),
    ]:
        with pytest.raises(ValueError, match=message):
            request()


def test_predictions_keep_the_fitted_coding(call, data):
    model = call("Surv(years, died) ~ dx", data.assign(dx=np.where(data["z"], "b", "a"))).model
    new = pd.DataFrame({"dx": ["b", "a"], "age": 50})
    assert model.predict(new[:1])[0] - model.predict(new[1:])[1] == pytest.approx(
        model.params.iloc[0]
    )
    with pytest.raises(sn.DataError, match="never saw"):
        model.predict(new.assign(dx="c"))


def test_tiny_and_deathless_centers_are_kept_and_not_flagged(call, data):
    extra = [
        data.head(1).assign(center=98, years=0.1, died=1),
        data.head(30).assign(center=99, years=8.0, died=0),
    ]
    table = call(FORMULA, pd.concat([data, *extra])).table(t=3)
    assert list(table.loc[[98, 99], "n"]) == [1, 30] and table.loc[[98, 99], "flag"].isna().all()
    assert table["flag"].notna().sum() >= 18


@pytest.mark.slow
def test_results_pickle(call, data):
    result = call(FORMULA, data)
    copy = pickle.loads(pickle.dumps(result))
    same(copy, result)
    pd.testing.assert_frame_equal(copy.curve(5), result.curve(5))


@pytest.mark.slow
def test_every_output_works_and_keeps_names_as_text(call, data, tmp_path):
    names = ["<b>A&B</b>", "=1+1", "$x$", "007", *(f"C{j}" for j in range(16))]
    result = call(FORMULA, data.assign(center=np.array(names)[data["center"] - 1]))
    table = result.table(t=3)
    assert list(table)[:8] == ["n", "observed", "estimate", "se", "lower", "upper", "p", "flag"]
    assert "<b>" not in result._repr_html_() and "900 patients" in repr(result)
    for ax in (result.plot(), result.funnel(t=3), result.plot_curve("$x$")):
        ax.figure.canvas.draw()
        assert ax.get_xlabel() and ax.get_ylabel()
    for options in ({}, {"t": 3, "suppress_below": 8, "adjust": "holm"}):
        page = result.report(tmp_path / "report.html", **options).read_text(encoding="utf-8")
        assert (
            "&lt;b&gt;A&amp;B" in page
            and "<b>A" not in page
            and "nan" not in page.split("Center table")[1]
        )
        assert page.count("<polyline") >= 15
    sheet = pd.read_excel(
        result.export(tmp_path / "table.xlsx", t=3), index_col=0, dtype={"center": str}
    )
    assert list(sheet.index) == list(table.index)
    np.testing.assert_allclose(sheet["estimate"], table["estimate"])
    text = pd.read_csv(result.export(tmp_path / "table.csv", t=3))
    np.testing.assert_allclose(text["se"], table["se"])


def test_tau_is_censoring_by_hand(call, data):
    cut = data.assign(died=data["died"] * (data["years"] <= 4), years=data["years"].clip(upper=4))
    ended, by_hand = call(FORMULA, data, tau=4), call(FORMULA, cut)
    pd.testing.assert_frame_equal(ended.summary(), by_hand.table())
    assert ended.tau == 4 and ended.counts == by_hand.counts


def twins(late_deaths=0):
    """Two centers with the same outcomes to day 14 in each risk group, and opposite case mixes."""
    groups = []
    for center, sick, n in [("A", 1, 2000), ("A", 0, 500), ("B", 1, 500), ("B", 0, 2000)]:
        i = np.arange(n)
        days = np.where(i < n * (30 if sick else 6) // 100, 1 + i % 10, 180)
        days = np.where(i >= n * (1 - late_deaths * (center == "A")), 20 + i % 150, days)
        groups.append(pd.DataFrame({"center": center, "sick": sick, "days": days}))
    return pd.concat(groups).eval("died = days < 180")


def test_a_ratio_that_depends_on_later_follow_up_gets_no_flag():
    call = partial(sn.center_survival_ratios, "Surv(days, died) ~ sick", twins(), center="center")
    with pytest.warns(sn.DataWarning, match="tau=14"):
        assert call().table(t=14)["flag"].isna().all()
    table = call(tau=14).table()
    assert (table["estimate"].round(2) == 1).all() and (table["flag"] == "as expected").all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The centers differ no more")
def test_a_mean_that_depends_on_later_follow_up_gets_no_flag():
    call = partial(sn.center_mean_survival, "Surv(days, died) ~ sick", center="center", age=None)
    assert not call(twins()).table(t=14)["flag"].isin(["better", "worse"]).any()
    with pytest.warns(sn.DataWarning, match="tau=14"):
        assert call(twins(0.3)).table(t=14)["flag"].isna().all()
    assert (call(twins(0.3), tau=14).table()["estimate"] == 0).all()


def test_repeated_events_are_not_survival(data):
    rows = data.assign(id=data.index, start=0.0)
    again = rows[:50].assign(start=rows["years"], years=rows["years"] + 1, died=1)
    with pytest.warns(sn.DataWarning, match="more than one event"):
        CALLS["ratio"]("Surv(start, years, died) ~ x", pd.concat([rows, again]), id="id")


HAZARDS = {  # the time of death, from a unit exponential and whether the patient is sick
    "constant": lambda e, sick: e / (0.08 + 0.12 * sick),
    "falling": lambda e, sick: (e / (0.15 + 0.2 * sick)) ** 2.5,
    "rising": lambda e, sick: (e / (0.02 + 0.03 * sick)) ** 0.5,
    "early risk": lambda e, sick: np.where(e < 0.3 * sick, e, (e - 0.3 * sick) / 0.08 + 0.3 * sick),
    "high early risk": lambda e, sick: (
        np.minimum(e, 0.9 * sick) / 10 + (e - 0.9 * sick).clip(0) / 0.08
    ),
}


def equal_centers(rng, hazard, centers=150):
    sizes = np.exp(rng.uniform(np.log(40), np.log(800), centers)).astype(int)
    center = np.repeat(np.arange(centers), sizes)
    sick = rng.random(len(center)) < rng.uniform(0.1, 0.9, centers)[center]
    death, exit_ = (
        HAZARDS[hazard](rng.exponential(size=len(sick)), sick),
        rng.uniform(1, 8, len(sick)),
    )
    columns = {"center": center, "sick": sick * 1, "age": rng.integers(30, 70, len(sick))}
    return pd.DataFrame(columns).assign(years=np.minimum(death, exit_), died=death < exit_)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
@pytest.mark.parametrize("hazard", HAZARDS)
@pytest.mark.parametrize("tau", [None, 2])
def test_equal_centers_are_seldom_flagged(hazard, tau):
    data, formula = equal_centers(np.random.default_rng(0), hazard), "Surv(years, died) ~ sick"
    ratios = CALLS["ratio"](formula, data, tau=tau)
    for table in (ratios.table(), ratios.table(t=2)):
        assert table["p"].count() > 50 and (table["p"].dropna() < 0.05).mean() < 0.1
    means = CALLS["mean"](formula, data, tau=tau, cuts=None)
    assert all((means.table(t=t)["p"] < 0.05).mean() < 0.05 for t in (None, 2))


@pytest.mark.slow
def test_polars_tables(call, data):
    table = pytest.importorskip("polars").from_pandas(data)
    one, two = call(FORMULA, table), call(FORMULA, data)
    same(one, two)
    pd.testing.assert_series_equal(one.model.predict(table), two.model.predict(data))


def test_effects_that_fade_before_t_are_not_called_variation_between_centers():
    data = equal_centers(np.random.default_rng(0), "high early risk")
    ratios = CALLS["ratio"]("Surv(years, died) ~ sick", data)
    with pytest.warns(sn.DataWarning, match="same hazard at all times"):
        assert "vary more than chance" not in repr(ratios)
