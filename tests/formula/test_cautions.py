"""Valid calls whose data are not what the call takes them for give a warning."""

import numpy as np
import pandas as pd
import pytest
from test_center_verdicts import REPEATED, admissions

import survnb as sn

pytestmark = pytest.mark.filterwarnings("ignore:.*no length:survnb.DataWarning")
PLAIN, LATE = "Surv(time, died) ~ age", "Surv(start, time, died) ~ age"


def cohort(unit="days", **options):
    rng, n = np.random.default_rng(0), 2000
    age, days = rng.normal(50, 10, n), rng.integers(1500, size=n)
    listed = pd.Timestamp("2018-01-01") + pd.to_timedelta(days, "D")
    death = listed + pd.to_timedelta(np.ceil(rng.exponential(900 * np.exp(1 - age / 50))), "D")
    data = pd.DataFrame({"age": age, "center": np.arange(n) % 4, "listed": listed})
    data["death"] = death.where(death <= "2022-12-31")
    dates = {"entry": "listed", "death": "death", "closing": "2022-12-31"}
    return sn.follow_up(data, **dates, unit=unit, **options)


@pytest.mark.parametrize(
    "call",
    [
        sn.cox,
        lambda f, d: sn.ipcw_survival(f.replace("age", "1"), d, times=[365]),
        lambda f, d: sn.center_ratios(f, d, center="center"),
        lambda f, d: sn.center_cusum(f, d, center="center", entry="listed"),
    ],
)
def test_a_window_without_its_start_is_noticed(call):
    window = cohort(opening="2020-01-01")
    with pytest.warns(sn.DataWarning, match="before the window opened"):
        call(PLAIN, window)
    call(LATE, window)  # a warning would fail the test
    call(PLAIN, window[window["start"] == 0])


def test_validating_in_a_window_is_noticed():
    with pytest.warns(sn.DataWarning, match="before the window opened"):
        sn.validate(sn.cox(PLAIN, cohort()), cohort(opening="2020-01-01"), t=365)


@pytest.mark.parametrize(
    "call",
    [
        lambda fit, d: sn.validate(fit, d, t=12),
        lambda fit, d: sn.center_cusum(PLAIN, d, center="center", entry="listed", reference=fit),
        lambda fit, d: sn.transplant_benefit(fit, sn.cox(PLAIN, d), d, tau=12),
    ],
)
def test_a_model_in_another_unit_is_noticed(call):
    with pytest.warns(sn.DataWarning) as caught:
        call(sn.cox(PLAIN, cohort("weeks")), cohort("months"))
    assert any("made in weeks and the other's in months" in str(w.message) for w in caught)
    call(sn.cox(PLAIN, cohort("months")), cohort("months"))


def test_a_covariate_in_another_unit_is_noticed():
    data = cohort()
    fit, in_days = sn.cox(PLAIN, data), data.assign(age=data["age"] * 365)
    with pytest.warns(sn.DataWarning, match="units that the fit had"):
        fit.predict_survival(in_days, [365])
    earlier = sn.center_ratios(PLAIN, data, center="center")
    with pytest.raises(sn.DataError, match="same units in both periods"):
        sn.center_cusum(PLAIN, in_days, center="center", entry="listed", reference=earlier)


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sn.cox(REPEATED, d),
        lambda d: sn.logrank_test("Surv(start, stop, event) ~ center", d),
        lambda d: sn.center_ratios(REPEATED, d, center="center"),
        lambda d: sn.center_cusum(REPEATED, d.assign(entry=0), center="center", entry="entry"),
    ],
)
def test_repeated_events_without_an_id_are_noticed(call):
    data = admissions(np.random.default_rng(0), 10, 40).sample(frac=1, random_state=0)
    with pytest.warns(sn.DataWarning, match="Pass id="):
        call(data)
    call(data.assign(event=data["stop"] == data.groupby("id")["stop"].transform("max")))


def test_late_entry_in_whole_months_is_not_taken_for_repeated_events():
    data = sn.datasets.dialysis().query("months > 2")
    start = np.where(np.arange(len(data)) % 20, 0, data["months"] // 2 + 2)
    late = data.assign(start=np.where(start < data["months"], start, 0))
    assert not sn.cox("Surv(start, months, died) ~ age", late).counts.linked


def test_a_reference_whose_effects_change_after_t_is_noticed():
    """Two centers with equal outcomes by risk group, where sickness matters only at first."""
    rng, n = np.random.default_rng(0), 6000
    center = np.arange(n) % 2
    sick = rng.random(n) < np.where(center, 0.8, 0.2)
    early, later = rng.random((2, n)) < np.where(sick, [[0.3], [0.1]], [[0.06], [0.5]])
    days = np.select([early, later], [rng.uniform(1, 10, n), rng.uniform(20, 170, n)], 180)
    data = pd.DataFrame({"days": days, "died": days < 180, "sick": sick, "c": center, "entry": 0})
    formula = "Surv(days, died) ~ sick"

    def judge(reference):
        options = {"center": "c", "tau": 14, "reference": reference}
        yield lambda: sn.center_ratios(formula, data, **options).table("smr")
        yield lambda: sn.center_cusum(formula, data, entry="entry", **options).table()

    for reference in (sn.cox(formula, data), sn.center_ratios(formula, data, center="c")):
        for call in judge(reference):
            with pytest.warns(sn.DataWarning, match=r"reference again with periods=\[14"):
                call()
    for call in judge(sn.cox(formula, data, periods=[14, 130])):
        np.testing.assert_allclose(call().eval("observed / expected"), 1, atol=0.05)
    for call in judge(sn.center_ratios(formula, data, center="c", tau=14)):
        np.testing.assert_allclose(call().eval("observed / expected"), 1, atol=0.05)


def test_a_reference_with_constant_effects_gives_no_warning():
    data = cohort()
    data["center"] = pd.qcut(data["age"], 4, labels=False)
    result = sn.center_ratios(PLAIN, data, center="center", reference=sn.cox(PLAIN, data))
    assert result.table(t=200)["flag"].notna().all()
