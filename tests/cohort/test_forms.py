"""Follow-up on scheduled forms, and measurements that expire."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import survnb as sn
from survnb.base.checks import recorded
from survnb.cohort.unseen_time import deaths_without_time

CLOSE, FORMS = np.datetime64("2023-12-31"), [14, 182, 365, 730, 1095, 1460]
ROLES = {"entry": "entry", "death": "death", "closing": "2023-12-31", "day_zero": 0.5}


def dated(ago, death, seen):
    entry = CLOSE - np.asarray(ago)
    later = {"death": death, "seen": seen}
    days = {name: np.array(values, float).astype("m8[D]") for name, values in later.items()}
    return pd.DataFrame({"entry": entry} | {name: entry + d for name, d in days.items()})


@pytest.fixture(scope="module")
def yearly():
    """One death in 1,000 days, reported at once, and the living known from their forms."""
    rng, due = np.random.default_rng(0), np.array([0, *FORMS])
    ago, lives = rng.integers(0, 1800, 150_000), np.ceil(rng.exponential(1000, 150_000))
    seen = due[np.searchsorted(due, np.minimum(ago, lives), side="right") - 1]
    return dated(ago, np.where(lives <= ago, lives, np.nan), seen)


def test_follow_up_ends_at_the_last_due_form():
    cases = [  # days since entry, death, last seen; then the time and the exit
        (500, None, 365, 365, "closing"),
        (500, None, 480, 365, "closing"),
        (500, 400, 365, 365, "closing"),
        (500, 365, 182, 365, "death"),
        (500, 300, 182, 300, "death"),
        (500, None, 182, 182, "loss"),
        (500, None, 335, 365, "closing"),
        (500, None, 334, 334, "loss"),
        (365, None, 365, 365, "closing"),
        (364, None, 182, 182, "closing"),
        (20, None, 1, 1, "loss"),
        (3000, 2000, 1460, 1460, "closing"),
    ]
    ago, death, seen, time, cause = map(list, zip(*cases, strict=True))
    data = dated([*ago, 13, 13], [*death, 5, None], [*seen, 0, 0])
    found = sn.follow_up(data, **ROLES, last_contact="seen", forms=FORMS[::-1])
    assert found["time"].tolist() == time and found["exit"].tolist() == cause
    assert found["time_to_close"].tolist() == [365] * 9 + [182, 14, 1460]
    assert found.attrs["exclusions"] == {"no form due by the closing date": 2}
    strict = sn.follow_up(data, **ROLES, last_contact="seen", forms=FORMS, grace=0, unit="weeks")
    assert strict.loc[6, ["time", "exit"]].tolist() == [335 / 7, "loss"]


@pytest.mark.parametrize("opening", [None, "2023-01-01"])
def test_the_warning_and_both_of_its_remedies(yearly, opening):
    def ratio(**options):
        found = sn.follow_up(yearly, **ROLES, opening=opening, **options)
        return found["died"].sum() / (found["time"] - found.get("start", 0)).sum() * 1000

    with pytest.warns(sn.DataWarning, match="without their person-time.*leave out last_co.*forms="):
        assert ratio(last_contact="seen") > 1.1
    with recorded() as messages:
        assert ratio(last_contact="seen", forms=FORMS) == pytest.approx(1, abs=0.03)
        assert ratio() == pytest.approx(1, abs=0.03)
    assert messages == []


def test_a_wrong_schedule_is_noticed(yearly):
    with pytest.warns(sn.DataWarning, match="check that forms lists the right days"):
        sn.follow_up(yearly, **ROLES, last_contact="seen", forms=range(91, 1800, 91))


@pytest.mark.parametrize("epidemic", [0, 0.05])
def test_random_losses_seldom_warn(epidemic):
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        potential, (death, loss) = rng.uniform(0, 5, 2000), rng.exponential(6, (2, 2000))
        struck = (rng.random(2000) < epidemic) & (potential > 1)
        death = np.where(struck, np.minimum(death, potential - rng.random(2000)), death)
        time = np.minimum.reduce([potential, death, loss])
        found.append(deaths_without_time(time, time == death, time == loss, potential) is not None)
    assert np.mean(found) <= 0.1


@pytest.mark.parametrize("forms", [[], [-1, 365], "365", [0.5, 1, 2], [365, np.nan], [[365]]])
def test_bad_schedules_are_refused(forms):
    with pytest.raises(ValueError, match="forms lists the days"):
        sn.follow_up(dated([400], [None], [365]), **ROLES, forms=forms)


def test_no_form_due_is_refused():
    with pytest.raises(sn.DataError, match="No patient has a form due"):
        sn.follow_up(dated([100], [None], [0]), **ROLES, forms=[365])


@pytest.fixture
def measured():
    rng = np.random.default_rng(0)
    patients = pd.DataFrame({"id": range(60), "t": rng.integers(8, 40, 60), "died": 1})
    patients["enter"], patients["a"] = rng.choice([0, 7], 60), rng.choice([np.nan, 99], 60)
    labs = pd.DataFrame({"id": rng.integers(60, size=240), "day": rng.integers(-9, 45, 240)})
    labs[["a", "b"]] = np.where(rng.random((240, 2)) < 0.3, np.nan, rng.random((240, 2)))
    return patients, labs.drop_duplicates(["id", "day"])


def history(patients, labs, **options):
    names = {"id": "id", "time": "t", "measured": "day", "events": "died", "start": "enter"}
    return sn.build_history(patients, labs, **names, initial={"a": -1, "b": -1}, **options)


@pytest.mark.parametrize("max_age", [5, {"a": 3}, {"a": 8, "b": 2}])
def test_values_expire_as_a_day_by_day_search_says(measured, max_age):
    patients, labs = measured
    found, plain = history(patients, labs, max_age=max_age), history(patients, labs)
    ages = max_age if isinstance(max_age, dict) else dict.fromkeys("ab", max_age)
    for name in "ab":
        own = {k: g.set_index("day")[name].dropna().to_dict() for k, g in labs.groupby("id")}
        for row in found.itertuples():
            for day in range(int(row.start), int(row.stop)):
                values = {t: v for t, v in own.get(row.id, {}).items() if t <= day}
                if not values and name == "a" and patients["a"][row.id] == 99:
                    values = {0: 99}
                last = max(values, default=day)
                wanted = values.get(last, -1) if day - last < ages.get(name, np.inf) else np.nan
                assert np.array_equal(getattr(row, name), wanted, equal_nan=True)
    assert (found["stop"] - found["start"]).sum() == (plain["stop"] - plain["start"]).sum()
    assert found["died"].sum() == 60
    added = ~found.set_index(["id", "start"]).index.isin(plain.set_index(["id", "start"]).index)
    expired = found[["a", "b"]].isna() & found[["a", "b"]].shift().notna()
    assert added.any() and expired[added].any(axis=1).all()


def test_expiry_does_not_depend_on_the_unit(measured):
    patients, labs = measured
    days = history(patients, labs, max_age=5)
    tenths = patients.assign(t=patients["t"] * 0.1, enter=patients["enter"] * 0.1)
    found = history(tenths, labs.assign(day=labs["day"] * 0.1), max_age=0.5)
    assert_frame_equal(found[["id", "a", "b"]], days[["id", "a", "b"]])
    assert_frame_equal(history(patients, labs, max_age=1000), history(patients, labs))


@pytest.mark.parametrize("max_age", [0, -1, np.nan, "180", {"c": 5}])
def test_bad_ages_are_refused(measured, max_age):
    with pytest.raises(ValueError, match="max_age"):
        history(*measured, max_age=max_age)
