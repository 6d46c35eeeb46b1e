import json
import pickle
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import survnb as sn

ROLES = {"entry": "listed", "death": "death", "transplant": "tx", "closing": "2020-12-31"}
START, CLOSE = date(2020, 1, 1), date(2020, 12, 31)


def table(**days):
    """Dates from days since 1 January 2020."""
    size = len(next(iter(days.values())))
    days = {"listed": [0] * size, "death": [None] * size, "tx": [None] * size} | days
    # Not pd.to_timedelta, which on floats with NaN now and then warns of an overflow.
    spans = {k: (np.array(v, float) * 86400).round().astype("m8[s]") for k, v in days.items()}
    return pd.DataFrame({k: np.datetime64(START, "ns") + v for k, v in spans.items()})


def outcome(data, **options):
    found = sn.follow_up(data, **ROLES | options)
    return list(zip(found["time"], found["exit"], strict=True))


@pytest.fixture
def cohort():
    """Dates on a coarse grid, so that every kind of tie occurs."""
    rng = np.random.default_rng(0)
    listed = 73 * rng.integers(0, 6, 600)
    days = {name: listed + 73.0 * rng.integers(0, 5, 600) for name in ("death", "tx", "gone")}
    for values in days.values():
        values[rng.random(600) < 0.5] = np.nan
    for name in ("tx", "gone"):
        days[name][days[name] > days["death"]] = np.nan
    return table(listed=listed, **days)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Deaths that come after")
def test_equals_walking_through_the_calendar(cohort, agree):
    def walk(row):
        day, events = row.listed.date(), {"transplant": row.tx, "death": row.death}
        while True:
            today = [name for name, when in events.items() if when == pd.Timestamp(day)]
            today += ["closing"] * (day == CLOSE) + ["loss"] * (row.gone == pd.Timestamp(day))
            if today:
                return (day - row.listed.date()).days, today[0], (CLOSE - row.listed.date()).days
            day += timedelta(days=1)

    time, cause, possible = zip(*map(walk, cohort.itertuples()), strict=True)
    found = sn.follow_up(cohort, **ROLES, loss="gone")
    ours = [found["time"], found["time_to_close"]]
    agree("follow_up: times", "a day-by-day count", ours, [time, possible], 0)
    assert tuple(found["exit"]) == cause and len(set(cause)) == 4
    for name, role in {"died": "death", "transplanted": "transplant", "lost": "loss"}.items():
        assert found[name].tolist() == [int(c == role) for c in cause]


def test_reproduces_the_stanford_days(agree):
    heart = sn.datasets.stanford_heart()
    roles = {"death": "death_date", "last_contact": "last_date", "closing": date(1973, 3, 1)}
    total = sn.follow_up(heart, entry="acceptance_date", birth="birth_date", **roles)
    after = sn.follow_up(heart, entry="transplant_date", missing="drop", **roles)
    printed = [*heart["total_days"], *heart["days"].dropna()]
    against = "Brown, Hollander and Korwar (1973), Table 1"
    agree("follow_up: times", against, [*total["time"], *after["time"]], printed, 0)
    assert total["died"].equals(heart["dead"])
    np.testing.assert_allclose(total["age_at_entry"], heart["age_at_acceptance"])


def test_same_day_rules():
    data = table(death=[10, 0, 365, 366], tx=[10, None, None, None])
    assert outcome(data) == [(10, "transplant"), (0, "death"), (365, "death"), (365, "closing")]
    assert outcome(data, same_day="death", day_zero=0.5)[:2] == [(10, "death"), (0.5, "death")]
    last_day = sn.follow_up(table(listed=[365]), **ROLES, day_zero=0.5)
    assert last_day["time"][0] == last_day["time_to_close"][0] == 0.5


def test_a_last_contact_does_not_hide_a_death_but_a_loss_does():
    data = table(death=[50, None, None, 400], seen=[20, 20, 365, 20])
    expected = [(50, "death"), (20, "loss"), (365, "closing"), (365, "closing")]
    assert outcome(data, last_contact="seen") == expected
    with pytest.warns(sn.DataWarning, match="not counted: 1 of them.*last_contact"):
        assert outcome(data, loss="seen")[0] == (20, "loss")


def test_other_exits_and_a_closing_date_for_each_patient():
    data = table(death=[50, 50, 50], well=[20, 50, None], close=[99, 99, 30])
    found = sn.follow_up(data, **ROLES | {"closing": "close"}, other={"recovered": "well"})
    assert found["exit"].tolist() == ["recovered", "death", "closing"]
    assert found["recovered"].tolist() == [1, 0, 0]
    assert found["time_to_close"].tolist() == [99, 99, 30]


@pytest.mark.parametrize("unit, days", [("weeks", 7), ("months", 30.4375), ("years", 365.25)])
def test_units(cohort, unit, days):
    plain, scaled = sn.follow_up(cohort, **ROLES), sn.follow_up(cohort, **ROLES, unit=unit)
    times = ["time", "time_to_close"]
    np.testing.assert_allclose(scaled[times] * days, plain[times])
    closed = scaled[scaled["exit"] == "closing"]
    assert closed["time"].equals(closed["time_to_close"]) and scaled.attrs["unit"] == unit


@pytest.mark.parametrize(
    "store",
    [
        lambda c: c.dt.date,
        lambda c: c.dt.strftime("%Y-%m-%d").fillna(""),
        lambda c: c.dt.strftime("%d/%m/%Y"),
        lambda c: c.astype("datetime64[s]"),
        lambda c: c.astype("category"),
        lambda c: c.astype("date32[pyarrow]"),
        lambda c: c + pd.Timedelta(hours=23 if c.name == "listed" else 1),
        lambda c: (c + pd.Timedelta(hours=23)).dt.tz_localize("America/New_York"),
    ],
)
def test_any_way_of_storing_dates(cohort, store):
    assert outcome(cohort.apply(store)) == outcome(cohort)


def test_dates_before_1970_keep_their_day():
    data = pd.DataFrame({"listed": ["1969-12-30 18:00"], "death": ["1970-01-01"], "tx": np.nan})
    assert outcome(data.astype({"listed": "datetime64[ns]"})) == [(2, "death")]


def test_order_index_and_input_are_kept(cohort):
    shuffled = cohort.sample(frac=1, random_state=0)
    labelled = shuffled.set_axis(pd.Index(["a", "b"] * 300, name="label"))
    before = labelled.copy()
    found = sn.follow_up(labelled, **ROLES)
    assert_frame_equal(labelled, before)
    assert not labelled.attrs and found.index.equals(labelled.index)
    assert found["time"].tolist() == sn.follow_up(cohort, **ROLES)["time"][shuffled.index].tolist()
    assert pickle.loads(pickle.dumps(found)).attrs == found.attrs
    assert_frame_equal(sn.follow_up(found, **ROLES), found)


def test_impossible_rows_are_named_together_or_dropped_and_counted():
    data = table(
        listed=[0, 10, 0, 400, None, 0],
        death=[5, 5, 5, None, None, None],
        tx=[None, 4, 9, None, None, None],
        born=[-9000] * 5 + [3],
    ).assign(id=list("abcdef"))
    with pytest.raises(sn.DataError) as error:
        sn.follow_up(data, **ROLES, birth="born", id="id")
    for line in [
        "death before listed: patient 'b'",
        "tx after death: patient 'c'",
        "listed after the closing date: patient 'd'",
        "no listed: patient 'e'",
        "born after listed: patient 'f'",
    ]:
        assert line in str(error.value)
    with pytest.raises(sn.DataError, match=r"no listed: row 4\n.*pass missing='drop' to"):
        sn.follow_up(data, **ROLES, impossible="drop")
    found = sn.follow_up(data, **ROLES, birth="born", missing="drop", impossible="drop")
    assert found["id"].tolist() == ["a"] and sum(found.attrs["exclusions"].values()) == 5


@pytest.mark.parametrize(
    "change, options, message",
    [
        ({"death": [43900.0, np.nan]}, {}, "excel_date"),
        ({"death": ["03/04/2020", None]}, {}, "order or century"),
        ({"death": ["2020-03-04", "unknown"]}, {}, r"'unknown' \(row 1\)"),
        ({"death": np.array(["9999-12-31", "NaT"], "M8[s]")}, {}, "stands for no date"),
        ({"seen": pd.NaT}, {"last_contact": "seen"}, "no seen or other exit: row 1"),
        ({}, {"closing": "03/04/2021"}, "closing must be a date"),
        ({}, {"closing": 2020}, "closing must be a date"),
        ({}, {"closing": pd.NaT}, "closing must be a date"),
        ({}, {"closing": "2019-01-01", "impossible": "drop"}, "No rows are left"),
        ({}, {"entry": "Listed"}, "Did you mean 'listed'"),
        ({}, {"entry": "tx"}, "both entry and transplant"),
        ({}, {"unit": "day"}, "unit must be one of"),
        ({}, {"day_zero": -1}, "day_zero"),
        ({}, {"other": {"time": "tx"}}, "cannot name"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(ValueError, match=message):
        sn.follow_up(table(death=[5, None]).assign(**change), **ROLES | options)


def test_a_last_contact_before_entry_matters_only_if_it_is_used():
    assert outcome(table(death=[3], seen=[-20]), last_contact="seen") == [(3, "death")]
    with pytest.raises(sn.DataError, match="seen before listed: row 0"):
        outcome(table(seen=[-20]), last_contact="seen")


def test_warns_when_dropping_impossible_rows_removes_many_deaths():
    data = table(death=[5, 5, 5, 5], seen=[9, 9, 9, 5])
    with pytest.warns(sn.DataWarning, match="3 of the 4 deaths"):
        outcome(data, last_contact="seen", impossible="drop")


def test_empty_table():
    with pytest.raises(sn.DataError, match="no rows"):
        sn.follow_up(table(death=[5]).iloc[:0], **ROLES)


@pytest.mark.parametrize(
    "change, options, message",
    [
        ({"died": [1, 1]}, {}, "already has 'died'"),
        ({"id": [7, 7]}, {"id": "id"}, "more than one row: id 7"),
        ({}, {"closing": date.today() + timedelta(days=30)}, "in the future"),
    ],
)
def test_doubts(change, options, message):
    with pytest.warns(sn.DataWarning, match=message):
        found = sn.follow_up(table(death=[5, None]).assign(**change), **ROLES | options)
    assert found["died"].tolist() == [1, 0]


def run_guide(first_cell):
    """Run the guide's code with another first cell."""
    path = Path(__file__).parents[2] / "nbs" / "guides" / "own_registry.ipynb"
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code, scope = ["".join(c["source"]) for c in cells if c["cell_type"] == "code"], {}
    for source in [first_cell, *code[1:]]:
        exec(source, scope)
    return scope


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["xlsx", "dta"])
def test_the_guide_runs_on_another_file_with_only_its_first_cell_changed(tmp_path, ending):
    truth = sn.datasets.synthetic_kidney(1200, 8, seed=1)
    entry = pd.Timestamp("2022-12-31") - pd.to_timedelta(truth["days"], "D")
    export = pd.DataFrame(
        {
            "pid": truth.index + 1,
            "unit": truth["center"].str[1:].astype(int),
            "age": truth["age"],
            "diabetes": truth["diabetes"].map({0: "no", 1: "yes"}),
            "start": entry.dt.strftime("%m/%d/%y"),
            "ended": pd.Timestamp("2022-12-31"),
            "status": truth["died"].map({0: "alive", 1: "dead"}),
        }
    )
    path = tmp_path / f"mine.{ending}"
    if ending == "xlsx":
        export.to_excel(path, index=False, startrow=2)
    else:
        export.to_stata(path, write_index=False)
    scope = run_guide(f"""
from pathlib import Path
import survnb as sn
FILE, REPORT, TITLE = {str(path)!r}, {str(tmp_path / "mine.html")!r}, "Our registry"
READING = {{"latest_year": 2022}}
PATIENT, CENTER, CASE_MIX, YEARS = "pid", "unit", "age + diabetes", 2
DATES = {{"entry": "start", "death": "dod", "last_contact": "ended", "closing": "2022-12-31"}}
RULE, IMPUTATIONS = {{"measure": "smr"}}, 2
def prepare(table):
    return table.assign(dod=table["ended"].where(table["status"] == "dead")).query("age >= 25")
""")
    chosen = truth[truth["age"] >= 25]
    direct = sn.center_ratios("Surv(days, died) ~ age + diabetes", chosen, center="center")
    np.testing.assert_allclose(
        scope["centers"].table("smr", 2)["estimate"], direct.table("smr", 730.5)["estimate"]
    )
    assert scope["exclusions"] == {
        "No center": 0,
        "Outside the chosen cohort": len(truth) - len(chosen),
    }
    assert "Our registry" in (tmp_path / "mine.html").read_text(encoding="utf-8")


def test_warns_of_the_date_that_databases_write_for_none():
    data = table(death=[10, 20]).assign(born=pd.to_datetime(["1900-01-01", "1950-06-01"]))
    with pytest.warns(sn.DataWarning, match="'born' holds 1900-01-01 in rows 0"):
        sn.follow_up(data, **ROLES, birth="born")


@pytest.mark.slow
@pytest.mark.parametrize("eve", [0, 72, 73, 145, 146, 364])
@pytest.mark.parametrize("day_zero", [0, 0.5])
@pytest.mark.filterwarnings("ignore:Rows that end on the day", "ignore:Deaths that come after")
def test_adjacent_windows_add_up_to_the_whole(cohort, eve, day_zero):
    options = ROLES | {"day_zero": day_zero, "loss": "gone", "impossible": "drop", "unit": "weeks"}
    whole, last = sn.follow_up(cohort, **options), START + timedelta(days=eve)
    early = sn.follow_up(cohort, **options | {"opening": START, "closing": last})
    late = sn.follow_up(cohort, **options, opening=last + timedelta(days=1))
    both = pd.concat([early, late]).eval("time = time - start")
    for name in ("time", "died", "transplanted"):
        np.testing.assert_allclose(both[name].groupby(level=0).sum(), whole[name])
    assert sum(late.attrs["exclusions"].values()) == len(cohort) - len(late)
    assert day_zero == 0 or (both["time"] > 0).all()


def test_a_window_counts_its_first_day():
    data = table(listed=[0, 0, 9, 10, 12], death=[9, 10, 10, 10, None])
    with pytest.warns(sn.DataWarning, match="no time at risk: 1 of them.*day_zero=0.5"):
        found = sn.follow_up(data, **ROLES, opening="2020-01-11")
    rows = found[["start", "time", "died"]].to_numpy().tolist()
    assert rows == [[9, 10, 1], [0, 1, 1], [0, 0, 1], [0, 353, 0]]
    assert found.attrs["exclusions"] == {"left before the opening date": 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"opening": "2021-01-01"}, "opens on 2021-01-01, after it closes on 2020-12-31"),
        ({"opening": "2020-06-01"}, "all 2 patients ends before the opening"),
        ({"opening": "soon"}, "opening must be a date"),
        ({"opening": "tx"}, "no opening date"),
        ({"opening": "2020-01-01", "closing": "2020-01-02"}, "listed after the closing date"),
        ({"opening": "2020-01-01", "day_zero": 1}, "less than a whole day"),
    ],
)
def test_bad_windows(options, message):
    with pytest.raises(ValueError, match=message):
        sn.follow_up(table(listed=[0, 5], death=[9, 10]), **ROLES | options)


def history_of(patients, **options):
    visits = pd.DataFrame({"id": [0, 1, 1, 1], "day": [0, 0, 2, 6], "lab": [5, 1, 2, 3]})
    return sn.build_history(
        patients, visits, id="id", time="days", measured="day", events="died", **options
    )


def test_a_history_keeps_deaths_on_day_zero():
    patients = pd.DataFrame(
        {"id": range(6), "days": [0, 9, 1, 0, 4, 7], "died": [1, 1, 1, 0, 0, 1]}
    ).assign(age=[60, 50, 40, 70, 30, 55])
    with pytest.warns(sn.DataWarning, match="given 0.5. Pass day_zero="):
        history = history_of(patients)
    assert_frame_equal(history, history_of(patients, day_zero=0.5))
    assert history.loc[0, ["start", "stop", "died", "lab"]].tolist() == [0, 0.5, 1, 5]
    split = sn.cox("Surv(start, stop, died) ~ age", history)
    np.testing.assert_allclose(split.params, sn.cox("Surv(days, died) ~ age", patients).params)
    with pytest.warns(sn.DataWarning, match="not in the history"):
        assert set(history_of(patients, day_zero=0)["id"]) == {1, 2, 4, 5}
    with pytest.raises(sn.DataError, match="in years, half a day"):
        history_of(patients.eval("days = days / 365.25"), day_zero=0.5)


def test_a_history_inside_a_window():
    patients = pd.DataFrame({"id": [0, 1], "start": [0, 3], "days": [4, 9], "died": [0, 1]})
    rows = history_of(patients, start="start")[["start", "stop", "lab", "died"]]
    assert rows.to_numpy().tolist() == [[0, 4, 5, 0], [3, 6, 2, 0], [6, 9, 3, 1]]
    with pytest.raises(sn.DataError, match="pass it as start="):
        history_of(patients)
    with pytest.raises(sn.DataError, match="'start' is not from 0 to before 'days' in row 0"):
        history_of(patients.assign(start=4), start="start")
