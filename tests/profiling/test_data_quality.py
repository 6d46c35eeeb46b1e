"""No patient and no center disappears unseen."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import survnb as sn

FORMULA = "Surv(time, died) ~ bmi"
CLOSE = pd.Timestamp("2023-12-31")
ignoring = pytest.mark.filterwarnings("ignore::survnb.DataWarning")


def registry(seed=0, centers=20, size=300, ratio=1):
    """Five years of entries, in which C00 has `ratio` times the hazard."""
    rng, n = np.random.default_rng(seed), centers * size
    center, bmi = np.repeat([f"C{j:02}" for j in range(centers)], size), rng.normal(27, 4, n)
    hazard = 0.1 / 365 * np.exp(0.05 * (bmi - 27)) * np.where(center == "C00", ratio, 1)
    potential, life = rng.integers(1, 1826, n), np.ceil(rng.exponential(1 / hazard))
    columns = {"center": center, "bmi": bmi, "potential": potential, "life": life}
    entry = CLOSE - pd.to_timedelta(potential, "D")
    return pd.DataFrame(columns).assign(entry=entry, u=rng.random(n), v=rng.random(n))


def followed(data, seen=None, deaths_known=False, **options):
    """Follow-up of patients of whom nothing is heard after day `seen`."""
    seen = data["potential"] if seen is None else np.minimum(seen, data["potential"])
    died = data["life"] <= (data["potential"] if deaths_known else seen)
    dates = {
        "death": data["entry"] + pd.to_timedelta(data["life"].where(died), "D"),
        "seen": data["entry"] + pd.to_timedelta(np.minimum(seen, data["life"]), "D"),
    }
    options = {"closing": CLOSE, "last_contact": "seen"} | options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.DataWarning)
        return sn.follow_up(data.assign(**dates), entry="entry", death="death", **options)


def hiding(seed=0):
    data = followed(registry(seed, ratio=2))
    blank = (data["center"] == "C00") & (data["died"] == 1) & (data["u"] < 0.55)
    return data.assign(bmi=data["bmi"].mask(blank))


def losing(seed=0):
    data = registry(seed)
    lost = (data["center"] == "C00") & (data["u"] < 0.53)
    return followed(data, np.floor(data["potential"] * data["v"].where(lost, 1)))


def yearly(seed=0, **options):
    """An earlier period's model, and a year in which the living are known to their last form."""
    data = registry(seed, size=600)
    model = sn.cox(FORMULA, followed(registry(seed + 1000, size=600)))
    options |= {"opening": "2023-01-01", "day_zero": 0.5}
    return model, followed(data, data["potential"] // 365 * 365, True, **options)


def cusum(formula, data, **options):
    return sn.center_cusum(formula, data, entry="entry", **options)


CALLS = [sn.center_ratios, sn.center_risks, sn.center_survival_ratios, cusum]
CALLS += [
    lambda f, d, **o: sn.center_mean_survival(
        f, d.assign(age=40 + 20 * d["v"]), age="age", units_per_year=365, **o
    )
]


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sn.DataWarning)
        result = call(*arguments, **options)
    return result, " ".join(str(w.message) for w in caught)


@pytest.mark.slow
@ignoring
@pytest.mark.parametrize("call", CALLS)
def test_hidden_deaths_and_an_empty_center_show_in_every_method(call):
    data = hiding().query("center < 'C08'")
    data = data.assign(bmi=data["bmi"].mask(data["center"] == "C03"))
    result, warned = said(call, FORMULA, data, center="center", missing="drop")
    assert "could change the result of 'C00'" in warned and "blank at 'C03'" in warned
    table, gone = result.table(), data["bmi"].isna().groupby(data["center"]).sum()
    assert f"({gone['C00']} patients, {gone['C00']} deaths)" in table.loc["C00", "note"]
    assert table.loc["C03", "n"] == 0 and "all have a blank in bmi" in table.loc["C03", "note"]
    assert table["note"].str.contains("incomplete data").sum() == 1
    quality = result.data_quality()
    assert quality["dropped"].tolist() == quality["blank_bmi"].tolist() == gone.tolist()
    assert quality["n"].equals(table["n"]) and (quality["supplied"] == 300).all()
    result.plot()
    with pytest.raises(sn.DataError, match="no patient could be analysed"):
        result.curve("C03")
    if call is not cusum:
        result.funnel(outer=0.998)
        assert pd.isna(table.loc["C03", "flag"])


@ignoring
@pytest.mark.slow
def test_notes_reach_exports_and_reports_without_small_counts(tmp_path):
    data = hiding().query("center < 'C08'")
    data = data.assign(bmi=data["bmi"].mask(data["center"] == "C03"))
    options = {"center": "center", "missing": "drop"}
    result = sn.center_ratios(FORMULA, data, **options)
    assert len(result.tiers()) == len(result.ranks("smr")) == 8
    for floor, counts in [(0, True), (11, False), (100, False)]:  # nobody dropped survived
        notes = pd.read_csv(result.export(tmp_path / "t.csv", "smr", suppress_below=floor))["note"]
        assert "could change" in notes[0] and ("patients," in notes[0]) == counts
        assert "no patient could be analysed" in notes[3]
    paths = result.reports(
        tmp_path / "own", "smr", progress=False, cusum=cusum(FORMULA, data, **options)
    )
    pages = paths.map(lambda path: re.sub(r'base64,[^"]*', "", path.read_text("utf-8")))
    assert "dropped for blanks" in pages["C00"] and "C00" not in pages["C01"]
    assert "cannot say" in pages["C03"] and "all have a blank in bmi" in pages["C03"]
    assert "blank in bmi" in result.report(tmp_path / "a.html", center="C03").read_text("utf-8")
    assert "blank in bmi" in result.report(tmp_path / "all.html", "smr").read_text("utf-8")


@ignoring
@pytest.mark.parametrize("call", [sn.center_ratios, cusum])
def test_a_pooled_result_counts_imputed_patients_as_incomplete(call):
    data = hiding().query("center < 'C04'")
    data = data.assign(
        bmi=data["bmi"].mask((data["center"] == "C01") & (data["u"] < 0.3)),
        v=data["v"].mask(data["center"] == "C03"),
    )
    filled = sn.impute_covariates(FORMULA, data, center="center", m=2, iterations=2, seed=1)
    each = [call(FORMULA + " + v", d, center="center", missing="drop") for d in filled]
    pooled, blank = sn.pool(each, blank=filled.blank), data[["bmi", "v"]].isna()
    quality = pooled.data_quality()
    assert (
        quality["incomplete"].tolist() == blank.any(axis=1).groupby(data["center"]).sum().tolist()
    )
    assert (quality["dropped"][:3] == 0).all() and (pooled.table()["n"] == [300, 300, 300, 0]).all()
    assert sn.pool(each).data_quality()["incomplete"].isna().all()
    assert each[0].data_quality()["incomplete"].tolist() == [0, 0, 0, 300]


def test_a_center_that_the_window_empties_keeps_its_row():
    data = followed(registry(centers=4))
    data = data[(data["center"] != "C01") | (data["time"] < 90)]
    table = sn.center_ratios(FORMULA, data, center="center", after=90).table("smr")
    assert pd.isna(table.loc["C01", "flag"]) and "none was followed" in table.loc["C01", "note"]


@ignoring
@pytest.mark.parametrize("years", [False, True])
def test_data_quality_is_the_literal_count(years):
    data = losing().assign(copies=lambda d: 1 + d.index % 3)
    data["bmi"], t = data["bmi"].mask(data["v"] < 0.1), 365
    formula, unit = ("Surv(time / 365, died) ~ bmi", 365) if years else (FORMULA, 1)
    options = {"center": "center", "missing": "drop"}
    found = sn.center_ratios(formula, data, weights="copies", **options).data_quality(t / unit)
    data = data.loc[data.index.repeat(data["copies"])]
    blank, lost, seen = data["bmi"].isna(), data["lost"] == 1, data["time"].clip(upper=t)
    counts = {"supplied": 1, "n": ~blank, "dropped": blank, "incomplete": blank}
    counts["dropped_events"] = blank & (data["died"] == 1) & (data["time"] <= t)
    counts["lost"] = lost & (data["time"] < t)
    due = data["time_to_close"].clip(upper=t).where(lost, seen)
    sums = (
        data.assign(**counts, seen=seen, due=due).groupby("center")[[*counts, "seen", "due"]].sum()
    )
    assert (found[list(counts)] == sums[list(counts)]).all(axis=None)
    np.testing.assert_allclose(found["completeness"], sums["seen"] / sums["due"])


def test_histories_have_the_quality_of_their_patients():
    data = losing().query("time > 0 and center < 'C05'").assign(id=lambda d: d.index)
    visits = pd.DataFrame({"id": data["id"], "day": 100, "x": data["v"]})
    rows = sn.build_history(data, visits, id="id", time="time", measured="day", events="died")
    one, _ = said(sn.center_ratios, FORMULA, data, center="center")
    many, warned = said(
        sn.center_ratios, "Surv(start, stop, died) ~ bmi", rows, center="center", id="id"
    )
    assert "result of 'C00'," in warned
    pd.testing.assert_frame_equal(one.data_quality(500), many.data_quality(500))


def test_one_center_that_loses_half_its_patients_has_a_note():
    result, warned = said(sn.center_ratios, FORMULA, data := losing(), center="center")
    notes = result.table("smr")["note"]
    assert "result of 'C00'," in warned and "lost to follow-up" in notes["C00"]
    assert (notes[1:] == "").all()
    bare = sn.center_ratios(FORMULA, data[["time", "died", "bmi", "center"]], center="center")
    notes = bare.table("smr", t=365)["note"]
    assert "leave follow-up early" in notes["C00"] and (notes[1:] == "").all()
    assert bare.data_quality()[["lost", "completeness"]].isna().all(axis=None)


def test_a_few_odd_blanks_that_cannot_change_a_flag_bring_no_note():
    data = followed(registry(size=1000, centers=5))
    data.loc[data.query("center == 'C00' and died == 0").index[:8], "bmi"] = np.nan
    result = sn.center_ratios(FORMULA, data, center="center", missing="drop")
    assert result._centers.review.supplied.doubts(None).loc["C00", "dropped"] == 8
    assert (result.table("smr")["note"] == "").all()


@pytest.mark.slow
def test_even_blanks_and_losses_seldom_warn():
    def warns(seed):
        data = registry(seed, centers=10, size=150)
        data = followed(
            data.assign(bmi=data["bmi"].mask(data["u"] < 0.2)), -3000 * np.log(data["v"]) // 1
        )
        return bool(said(sn.center_ratios, FORMULA, data, center="center", missing="drop")[1])

    assert sum(map(warns, range(40))) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("call", [sn.center_ratios, cusum])
def test_deaths_without_person_time_warn_and_the_remedies_work(call):
    formula, (model, data) = "Surv(start, time, died) ~ bmi", yearly()
    result, warned = said(call, formula, data, center="center", reference=model)
    assert "without their person-time" in warned and "forms=" in warned
    assert "vary more than chance" not in repr(result)
    for remedy in [{"last_contact": None}, {"forms": [365, 730, 1095, 1460, 1825]}]:
        table = call(formula, yearly(**remedy)[1], center="center", reference=model).table()
        observed, expected = table[["observed", "expected"]].sum()
        assert abs(np.log(observed / expected)) < 3 * np.sqrt(
            1 / expected + 1 / model.counts.events
        )


@pytest.mark.parametrize(
    "call",
    [sn.cox, sn.ipcw_survival, lambda f, d, **o: sn.rmst_regression(f, d, tau=365, **o)],
)
def test_dropping_the_dead_warns_in_any_method(call):
    data = followed(registry(centers=4)).assign(bmi=lambda d: (d["bmi"] > 27) * 1.0)
    with pytest.raises(sn.DataError, match="impute_covariates"):
        call(FORMULA, data.assign(bmi=data["bmi"].mask(data["u"] < 0.3)))
    call(FORMULA, data.assign(bmi=data["bmi"].mask(data["u"] < 0.3)), missing="drop")
    with pytest.warns(sn.DataWarning, match="of the patients with the event.*too low"):
        call(
            FORMULA,
            data.assign(bmi=data["bmi"].mask(data["u"] < 0.3 * data["died"])),
            missing="drop",
        )


def visits(n=3000):
    """Monthly visits, of which 5% after the first lack their values."""
    rng = np.random.default_rng(0)
    sick = rng.integers(0, 2, n)
    life, leave = rng.exponential([np.where(sick, 12, 40), np.where(sick, 25, 100)])
    time = np.minimum(np.minimum(life, leave), 24)
    id = np.repeat(np.arange(n), np.ceil(time).astype(int))
    rows = pd.DataFrame({"id": id, "sick": sick[id] * 1.0, "utility": 0.9 - 0.3 * sick[id]})
    rows["start"] = rows.groupby("id").cumcount()
    rows["stop"] = np.minimum(rows["start"] + 1, time[id])
    rows["died"], rows["left"] = rows["stop"] == life[id], rows["stop"] == leave[id]
    blank, holed = (rng.random(len(rows)) < 0.05) & (rows["start"] > 0), rows.copy()
    holed.loc[blank, ["sick", "utility"]] = np.nan
    return rows, holed, rows["id"][blank].nunique()


def weighted_survival(rows, **options):
    model = sn.censoring_model("Surv(start, stop, left) ~ sick", rows, id="id", **options)
    return model.params.iloc[0]


def mean_quality(rows, **options):
    formula = "Surv(start, stop, died) ~ 1"
    fit = sn.quality_adjusted(formula, rows, utility="utility", id="id", tau=20, **options)
    return fit.summary()["estimate"].iloc[0]


@pytest.mark.parametrize("call", [weighted_survival, mean_quality])
def test_a_blank_at_a_visit_is_to_be_carried_forward(call):
    rows, holed, count = visits()
    with pytest.raises(sn.DataError, match="last value forward") as error:
        call(holed)
    assert "drop" not in str(error.value)
    assert f"later visit: {count:,} of the 3,000" in said(call, holed, missing="drop")[1]
    holed[["sick", "utility"]] = holed.groupby("id")[["sick", "utility"]].ffill()
    assert call(holed) == pytest.approx(call(rows))
