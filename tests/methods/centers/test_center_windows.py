"""Conditional windows, calendar windows and standards from an earlier period."""

import pickle

import numpy as np
import pandas as pd
import pytest

import survnb as sn

FORMULA = "Surv(days, died) ~ age + diabetes"
MEASURES = ["smr", "smr_stratified", "srr", "cumulative_hazard_ratio"]


@pytest.fixture(scope="module")
def data():
    return sn.datasets.synthetic_kidney(4000, centers=6)


def ratios(data, formula=FORMULA, **options):
    return sn.center_ratios(formula, data, center="center", **options)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_conditional_window_restarts_the_clock_for_its_survivors(data, measure):
    window = ratios(data, after=90, tau=365)
    reached = data.query("days > 90").eval("days = days - 90")
    pd.testing.assert_frame_equal(
        window.table(measure, 365), ratios(reached, tau=275).table(measure, 275)
    )
    assert window.counts.patients == len(reached) and window.counts.dropped == 0
    assert "from 90 to" in repr(window)


def test_an_empty_window_is_refused(data):
    for options in [{"after": 365, "tau": 365}, {"after": 400, "tau": 90}, {"after": 1e6}]:
        with pytest.raises(sn.DataError, match="window is empty"):
            ratios(data, **options)
    with pytest.raises(sn.DataError, match="zero or more"):
        ratios(data, after=-1)
    with pytest.raises(sn.DataError, match="Nobody has died between after = 90 and t = 30"):
        ratios(data, after=90).table(t=30)


@pytest.mark.slow
@pytest.mark.parametrize("after", [None, 90])
@pytest.mark.parametrize("measure", MEASURES[:2])
def test_a_period_as_its_own_reference_gives_its_own_smr(data, measure, after):
    own = ratios(data, after=after, tau=900)
    again = pickle.loads(pickle.dumps(ratios(data, after=after, tau=900, reference=own)))
    columns = ["n", "observed", "expected", "estimate", "lower", "upper", "p", "flag"]
    pd.testing.assert_frame_equal(again.table(measure)[columns], own.table(measure)[columns])


def test_expected_deaths_come_from_the_reference_s_survival(data, agree, tmp_path):
    earlier, now = data.iloc[:3000], data.iloc[3000:]
    model = sn.cox("Surv(days, died) ~ age + strata(diabetes)", earlier)
    result = ratios(now, "Surv(days, died) ~ 1", after=90, tau=365, reference=model)
    now = now.query("days > 90")
    hazard = -np.log(model.predict_survival(now, np.arange(366)).to_numpy())
    expected = hazard[np.arange(len(now)), now["days"].clip(upper=365).astype(int)] - hazard[:, 90]
    died, table = now["died"] * (now["days"] <= 365), result.table()
    by_center = pd.Series(expected, now.index).groupby(now["center"], observed=True).sum()
    agree("center_ratios: reference", "predicted survival", table["expected"], by_center, 1e-10)
    residual = died - expected * table["estimate"][now["center"]].to_numpy()
    squares = (residual**2).groupby(now["center"], observed=True).sum()
    assert np.allclose(table["se"], np.sqrt(squares) / by_center)
    center, columns = table["observed"].idxmax(), ["estimate", "se"]
    assert np.allclose(result.curve(center, times=365)[columns], table.loc[[center], columns])
    assert len(result.constancy_test(draws=50)) == len(table)
    assert "earlier period" in result.report(tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_reference_that_does_not_fit_is_refused(data):
    short, late = ratios(data, tau=365), ratios(data, after=365)
    late_cox = sn.cox(FORMULA, data.query("days > 900"))
    for match, options in [
        ("pass tau=365", {"reference": short}),
        ("after=365", {"reference": late}),
        ("before the reference's first", {"reference": late_cox}),
        ("sn.cox", {"reference": data}),
        ("without a reference", {"reference": ratios(data, tau=365, reference=short)}),
        ("no term for 'id'", {"reference": short, "formula": f"{FORMULA} + id"}),
    ]:
        with pytest.raises(sn.DataError, match=match):
            ratios(data.assign(id=range(len(data))), **options)
    with pytest.warns(sn.DataWarning, match="same units"):
        ratios(data.assign(age=data["age"] * 12), tau=365, reference=short)


def test_adjacent_calendar_windows_add_up(data):
    days = np.random.default_rng(0).integers(0, 1000, len(data))
    entry = pd.Timestamp("2018-01-01") + pd.to_timedelta(days, "D")
    end = entry + pd.to_timedelta(data["days"].to_numpy(), "D")
    dated = data.assign(entry=entry, last=end, death=end.where(data["died"] == 1))
    dated, reference = dated.drop(columns=["days", "died"]), sn.cox(FORMULA, data)

    def counts(opening, closing):
        dates = {"entry": "entry", "death": "death", "last_contact": "last", "day_zero": 0.5}
        rows = sn.follow_up(dated, **dates, opening=opening, closing=closing, impossible="drop")
        formula = "Surv(start, time, died) ~ age + diabetes"
        own = ratios(rows, formula, after=90, tau=365).table("smr")
        assert own["expected"].sum() == pytest.approx(own["observed"].sum())
        table = ratios(rows, formula, after=90, tau=365, reference=reference).table()
        return table[["observed", "expected"]]

    halves = counts("2019-01-01", "2019-12-31") + counts("2020-01-01", "2020-12-31")
    pd.testing.assert_frame_equal(halves, counts("2019-01-01", "2020-12-31"))
