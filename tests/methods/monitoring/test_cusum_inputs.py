"""The CUSUM notices units, dates and labels that do not mean what they seem to."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn

FORMULA = "Surv(days, died) ~ 1"


@pytest.fixture
def listed():
    i = np.arange(200)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(3 * i, "D")
    return pd.DataFrame({"days": 1 + i * 37 % 400, "died": i % 2, "c": 120 + i % 3, "date": dates})


def test_a_reference_in_another_unit_is_noticed(listed):
    earlier, months = sn.cox(FORMULA, listed), listed.assign(days=listed.days / 30)
    with pytest.warns(sn.DataWarning, match="same units"):
        sn.center_cusum(FORMULA, months, center="c", entry="date", unit="months", reference=earlier)


def test_numbers_that_spell_dates_or_years_are_noticed(listed):
    spelled = listed.assign(date=listed.date.dt.strftime("%Y%m%d").astype(int))
    with pytest.raises(sn.DataError, match="written as numbers"):
        sn.center_cusum(FORMULA, spelled, center="c", entry="date")
    with pytest.warns(sn.DataWarning, match="calendar years"):
        sn.center_cusum(FORMULA, listed.assign(date=listed.date.dt.year), center="c", entry="date")


def test_a_numbered_center_may_be_given_as_text(listed):
    charts = sn.center_cusum(FORMULA, listed, center="c", entry="date")
    pd.testing.assert_frame_equal(charts.curve("120"), charts.curve(120))
    with pytest.raises(ValueError, match="hazard ratio"):
        sn.center_cusum(FORMULA, listed, center="c", entry="date", ratio="2")


def test_a_chart_ends_when_the_last_patient_stops_counting():
    data = sn.datasets.dialysis().query("begin <= 12")
    watch = sn.center_cusum("Surv(months, died) ~ age", data, center="center", entry="begin", tau=6)
    assert watch.curve(data["center"].iloc[0]).index.max() == 12 + 6


def test_limits_ignore_times_at_which_no_chart_can_move():
    data, options = sn.datasets.dialysis(), {"center": "center", "entry": "begin", "tau": 12}
    moved = data.assign(months=data["months"] + 0.37 * (data["months"] > 30))
    one, other = (sn.center_cusum("Surv(months, died) ~ age", d, **options) for d in (data, moved))
    pd.testing.assert_frame_equal(one.table(), other.table())


def test_durations_as_entry_are_put_in_the_unit_of_follow_up(listed):
    data = listed.assign(days=listed.days / 7, since=listed.date - listed.date.min())
    dated, timed = (
        sn.center_cusum(FORMULA, data, center="c", entry=entry, unit="weeks").table()
        for entry in ("date", "since")
    )
    np.testing.assert_allclose(dated[["peak", "limit"]], timed[["peak", "limit"]])


@pytest.mark.slow
def test_a_report_that_hides_small_counts_does_not_date_a_signal(tmp_path):
    data, formula = sn.datasets.dialysis(), "Surv(months, died) ~ age"
    watch = sn.center_cusum(formula, data, center="center", entry="begin", tau=12)
    result = sn.center_ratios(formula, data, center="center")
    options = {"center": 120, "cusum": watch, "unit": "months"}
    hidden, shown = (
        result.report(tmp_path / "r.html", "smr", suppress_below=floor, **options).read_text(
            "utf-8"
        )
        for floor in (11, 0)
    )
    when = f"limit at calendar time {watch.table().loc[120, 'signal']:g}"
    assert when in shown and when not in hidden and "has reached its limit" in hidden
    assert "Each patient counts up to 12 months after entry" in hidden


def test_a_patient_has_one_date_of_entry(listed):
    first = listed.assign(id=listed.index, start=0, days=0.5, died=0)
    later = listed.assign(id=listed.index, start=0.5, date=listed.date + pd.Timedelta(days=1))
    rows = pd.concat([first, later])
    with pytest.raises(sn.DataError, match="changes within a patient"):
        sn.center_cusum("Surv(start, days, died) ~ 1", rows, center="c", entry="date", id="id")
