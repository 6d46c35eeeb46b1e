"""Flags stay honest on designs that strain the center methods, and reports say what is true."""

import base64
import io
import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from scipy import stats

import survnb as sn
from survnb.profiling.funnel import funnel_limits

MEASURES = ["smr", "smr_stratified", "srr", "cumulative_hazard_ratio"]
REPEATED = "Surv(start, stop, event) ~ x"


def text_of(path):
    return " ".join(BeautifulSoup(path.read_bytes(), "html.parser").body.get_text(" ").split())


def share_flagged(table):
    return (table["flag"].dropna() != "as expected").mean()


def registry(rng, sizes, hazard=1.0, mix=0.0, shape=1.0):
    center = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=len(center)) + rng.normal(0, mix, len(sizes))[center]
    rate = 0.3 * np.broadcast_to(hazard, len(sizes))[center] * np.exp(0.5 * x)
    life, exit_ = (rng.exponential(1 / rate)) ** (1 / shape), rng.uniform(0.5, 3, len(center))
    time = np.ceil(50 * np.minimum(life, exit_)) / 50
    return pd.DataFrame({"center": center, "x": x, "t": time, "died": life <= exit_})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "mix", "shape"),
    [
        (np.full(1000, 80), 0, 1),
        (np.geomspace(20, 400, 1000).astype(int), 0, 0.5),
        (np.full(1000, 80), 0.7, 2),
        (np.r_[30_000, np.full(999, 60)], 0.4, 1),
    ],
    ids=["alike", "sizes and early deaths", "case mix and late deaths", "one giant"],
)
def test_equal_centers_stay_near_five_percent_flagged(sizes, mix, shape):
    data = registry(np.random.default_rng(0), sizes, mix=mix, shape=shape)
    result = sn.center_ratios("Surv(t, died) ~ x", data, center="center")
    for measure in MEASURES:
        table = result.table(measure, t=1.5)
        assert table["flag"].notna().mean() > 0.8
        assert 0.025 < share_flagged(table) < 0.075, measure  # 5% and 3.5 binomial errors
    assert "vary more than chance" not in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("hazard", "flag"), [(0.5, "better"), (2, "worse")])
def test_a_center_with_most_of_the_patients_is_judged(measure, hazard, flag):
    data = registry(np.random.default_rng(0), [3000, 500, 500], [hazard, 1, 1])
    row = sn.center_ratios("Surv(t, died) ~ x", data, center="center").table(measure, 1).loc[0]
    assert (row["flag"], row["note"]) == (flag, "")


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
def test_tau_equals_ending_follow_up_by_hand(measure):
    rng = np.random.default_rng(0)
    data = registry(rng, [200] * 4)
    data["start"] = data["t"] * rng.random(800) * (rng.random(800) < 0.4)
    data["era"] = np.where(data["start"] >= 1, "late", rng.choice(["a", "b"], 800))
    formula = "Surv(start, t, died) ~ x + era"
    by_hand = data.assign(died=data["died"] & (data["t"] <= 1), t=data["t"].clip(upper=1))
    ours = sn.center_ratios(formula, data, center="center", tau=1)
    theirs = sn.center_ratios(formula, by_hand.query("start < 1"), center="center")
    pd.testing.assert_frame_equal(ours.summary(measure), theirs.table(measure))
    assert ours.counts == theirs.counts


@pytest.mark.parametrize(
    ("tau", "message"), [(99, "beyond the follow-up"), (0, "above zero"), (1e-3, "no death by tau")]
)
def test_an_impossible_tau_is_refused(tau, message):
    data = registry(np.random.default_rng(0), [50, 50])
    with pytest.raises(sn.DataError, match=message):
        sn.center_ratios("Surv(t, died) ~ x", data, center="center", tau=tau)


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.filterwarnings("ignore:The effect of the term 'sick' changes")  # as it does here
def test_a_verdict_that_depends_on_later_follow_up_is_withheld(measure, tmp_path):
    # The same outcomes in each risk group; sickness matters only in the first ten days.
    groups = []
    for center, sick, n in [("A", 1, 4000), ("A", 0, 1000), ("B", 1, 1000), ("B", 0, 4000)]:
        early, late = n * (30 if sick else 6) // 100, n * 4 // 10
        days = np.r_[
            1 + np.arange(early) % 10, 20 + np.arange(late) % 100, [180] * (n - early - late)
        ]
        groups.append(pd.DataFrame({"center": center, "sick": sick, "t": days, "died": days < 180}))
    data, formula = pd.concat(groups), "Surv(t, died) ~ sick"
    result = sn.center_ratios(formula, data, center="center")
    with pytest.warns(sn.DataWarning, match="tau=14"):
        assert result.table(measure, t=14)["flag"].isna().all()
        assert "tau=14" in text_of(result.report(tmp_path / "r.html", measure, t=14))
    table = sn.center_ratios(formula, data, center="center", tau=14).table(measure)
    assert np.allclose(table["estimate"], 1, atol=0.02) and (table["flag"] == "as expected").all()


def admissions(rng, centers, size, frailty=1.0):
    n = centers * size
    x, end = rng.normal(size=n), rng.uniform(1, 3, n)
    count = rng.poisson(0.7 * end * np.exp(0.3 * x) * rng.gamma(1 / frailty, frailty, n))
    id_ = np.repeat(np.arange(n), count)
    days = np.ceil(rng.random(len(id_)) * end[id_] * 200) / 200
    events = pd.DataFrame({"id": id_, "stop": days, "event": True})
    exits = pd.DataFrame({"id": np.arange(n), "stop": np.ceil(end * 200) / 200, "event": False})
    rows = pd.concat([events, exits]).drop_duplicates(["id", "stop"]).sort_values(["id", "stop"])
    start = rows.groupby("id")["stop"].shift(fill_value=0)
    return rows.assign(start=start.to_numpy(), x=x[rows["id"]], center=rows["id"] % centers)


@pytest.mark.slow
@pytest.mark.parametrize("size", [20, 60])
def test_repeated_events_do_not_flag_equal_centers(size):
    data = admissions(np.random.default_rng(0), 1000, size)
    result = sn.center_ratios(REPEATED, data, center="center", id="id")
    for measure in MEASURES:
        assert 0.025 < share_flagged(result.table(measure, t=2)) < 0.075, measure


@pytest.mark.slow
def test_a_report_says_that_late_entrants_are_not_counted(tmp_path):
    data = admissions(np.random.default_rng(0), 10, 40).groupby("id").tail(1).assign(event=True)
    result = sn.center_ratios(REPEATED, data, center="center", tau=2)
    page = text_of(result.report(tmp_path / "r.html", "smr", unit="years"))
    assert result.counts.patients == (data["start"] < 2).sum() < len(data)
    assert "those under observation before 2 years" in page


def test_repeated_events_get_one_negative_binomial_test(agree):
    data = admissions(np.random.default_rng(0), 150, 40)
    result = sn.center_ratios(REPEATED, data, center="center", id="id")
    verdict = result._verdict("smr", None)
    table, shape = verdict.table, 1 / verdict.estimates.extra_variance

    def mid_p(mean):
        count = stats.nbinom(shape, shape / (shape + mean))
        return count.cdf(table["observed"]) - count.pmf(table["observed"]) / 2

    q, tails = (
        mid_p(table["expected"]),
        [mid_p(table[s] * table["expected"]) for s in ("lower", "upper")],
    )
    agree(
        "flags: repeated events",
        "scipy's negative binomial",
        table["p"],
        2 * np.minimum(q, 1 - q),
        1e-9,
    )
    assert np.allclose(tails, [[0.975], [0.025]]) and "negative binomial" in table.attrs["rule"]
    ((_, limits),) = funnel_limits(verdict)
    assert (
        (table["estimate"] > limits["upper"][table["expected"]].to_numpy())
        == (table["flag"] == "worse")
    ).all()
    robust = sn.cox(REPEATED, data, strata="center", cluster="id", ties="breslow")
    assert np.allclose(result.bse, robust.bse)
    gamma, spread = result.table("smr", test="gamma"), 1 + table["expected"] / shape
    posterior = (table["observed"] / spread + 2) / (table["expected"] / spread + 2)
    assert np.allclose(gamma["estimate"], posterior)


@pytest.fixture(scope="module")
def dialysis():
    data = sn.datasets.dialysis()
    return data, sn.center_ratios("Surv(months, died) ~ age + disease", data, center="center")


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.filterwarnings("ignore:The effect of the term 'age' changes")  # as it does here
def test_the_dialysis_report_agrees_with_the_numbers(measure, dialysis, tmp_path):
    data, result = dialysis
    text = text_of(result.report(tmp_path / "r.html", measure, 12, unit="months"))
    flags, peers = (result.table(measure, 12, empirical_null=e)["flag"] for e in (False, True))
    strata = None if measure == "smr" else "center"
    age = np.exp(sn.cox(result.formula, data, strata=strata, ties="breslow").params["age"])
    for sentence in [
        "vary more than chance",
        f"flags {flags.isin(['better', 'worse']).sum()} of the {flags.notna().sum()} that",
        f"{(peers == 'worse').sum()} would be flagged worse and {(peers == 'better').sum()} better",
        f"Deaths up to 12 months {data.query('months <= 12')['died'].sum():,}",
        f"age {age:.4g} ",
    ]:
        assert sentence in text
    assert ("stratified by center" in text) == (measure != "smr")
    assert "would be if" not in text and not re.search(r"\bt\b", text)


@pytest.mark.filterwarnings("ignore:The effect of the term 'age' changes")  # as it does here
def test_what_a_result_prints_is_in_its_report(dialysis, tmp_path):
    result = dialysis[1]
    text, notes = text_of(result.report(tmp_path / "r.html")), result._display()[1][2:]
    sentences = [s for note in notes for s in re.split(r"(?<=\.) ", note)]  # advice stands apart
    assert len(notes) == 3 and all(sentence in text for sentence in sentences)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_any_name_or_unit_is_shown_as_text(tmp_path):
    names = ["北京协和医院", "مستشفى", "$\\x$", "<a&b>\x07"]
    data = registry(np.random.default_rng(0), [200] * 4)
    data["center"] = np.array(names)[data["center"]]
    result = sn.center_ratios("Surv(t, died) ~ x", data, center="center")
    page = result.report(tmp_path / "r.html", unit="$\\x$ 天").read_bytes()
    image = BeautifulSoup(page, "html.parser").img["src"].split(",")[1]
    drawn = " ".join(ElementTree.fromstring(base64.b64decode(image)).itertext())
    assert all(name.strip("\x07") in drawn for name in [*names, "天"]) and drawn.count("$\\x$") == 2


def test_plots_find_a_font_for_any_installed_script():
    from matplotlib import font_manager
    from matplotlib.figure import Figure

    if not any("CJK" in font.name for font in font_manager.fontManager.ttflist):
        pytest.skip("no Chinese font is installed")
    data = registry(np.random.default_rng(0), [200] * 2).replace({"center": {0: "北京", 1: "上海"}})
    result, figure = sn.center_ratios("Surv(t, died) ~ x", data, center="center"), Figure()
    left, right = figure.subplots(1, 2)
    assert result.plot(ax=left) is left and result.plot_curve("北京", ax=right) is right
    with warnings.catch_warnings(action="error"):  # matplotlib warns of a missing glyph
        figure.savefig(io.BytesIO(), format="png")


def test_strata_cluster_and_offset_terms():
    data = admissions(np.random.default_rng(0), 5, 60)
    usual = sn.center_ratios(REPEATED, data, center="center", id="id", tau=2)
    terms = sn.center_ratios(
        f"{REPEATED} + strata(center) + cluster(id)", data, center="center", tau=2
    )
    pd.testing.assert_frame_equal(terms.table("smr"), usual.table("smr"))
    known = data.assign(score=data["x"] * usual.params["x"])
    fixed = sn.center_ratios(
        "Surv(start, stop, event) ~ offset(score)", known, center="center", id="id", tau=2
    )
    for measure in MEASURES[1:]:
        assert np.allclose(fixed.table(measure)["estimate"], usual.table(measure)["estimate"])


@pytest.mark.slow
def test_a_caveat_gives_away_no_small_count(tmp_path):
    data = registry(np.random.default_rng(0), [200] * 6, [0.5, 1, 2] * 2)
    data["age"] = np.where(data.index < 3, 90, 40 + data.index % 40)
    result = sn.center_mean_survival("Surv(t, died) ~ x", data, center="center", age="age")
    assert "3 patients" in text_of(result.report(tmp_path / "r.html"))
    text = text_of(result.report(tmp_path / "r.html", suppress_below=11))
    assert "3 patients" not in text and "Fewer than 11 patients" in text
