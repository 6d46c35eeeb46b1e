"""The CUSUM against its literal definition, simulated Poisson processes and its promises."""

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.methods.monitoring.control_limits import control_limits

FORMULA, WHERE = "Surv(t, died) ~ x", {"center": "center", "entry": "entry"}


def registry(seed=0, tied=True, n=150):
    """Synthetic patients at three centers, whose hazards are 3, 1 and 0.2 times a baseline."""
    rng = np.random.default_rng(seed)
    x, center = rng.normal(size=n), np.arange(n) % 3
    life = rng.exponential(15 * np.exp(-0.5 * x) / np.array([3, 1, 0.2])[center])
    entry, leaves = rng.uniform(0, 30, n), rng.uniform(2, 25, n)
    if tied:
        entry, life, leaves = np.floor(entry), np.floor(life), np.floor(leaves)
    columns = {"center": center, "entry": entry, "x": x, "t": np.minimum(life, leaves)}
    return pd.DataFrame(columns).assign(died=life <= leaves)


def literal(data, center, model, tau, ratio):
    """The log likelihood ratio's walk at every time at which it can move."""
    hazard = model.baseline_hazard(centered=True)["cumulative_hazard"]
    steps, u = np.diff(hazard, prepend=0), hazard.index.to_numpy()
    own = data[data["center"] == center]
    at_risk = (u <= np.minimum(own[["t"]].to_numpy(), tau)) & (
        u > own.get("start", pd.Series(-1, own.index)).to_numpy()[:, None]
    )
    when = (own[["entry"]].to_numpy() + u)[at_risk].round(9)
    expected = np.outer(np.exp(model.predict(own)), steps)[at_risk]
    deaths = (own["entry"] + own["t"])[own["died"] & (own["t"] <= tau)].round(9)
    moves = pd.concat([pd.Series(-(ratio - 1) * expected, when), pd.Series(np.log(ratio), deaths)])
    return moves.groupby(level=0).sum().cumsum()


def ended(data, tau):
    return data.assign(t=data["t"].clip(upper=tau), died=data["died"] & (data["t"] <= tau))


@pytest.mark.slow
@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize("ratio", [2, 0.5])
def test_the_chart_is_the_literal_double_maximum(tied, ratio, agree):
    data = registry(tied=tied)
    watch = sn.center_cusum(FORMULA, data, **WHERE, tau=10, ratio=ratio, limit=1.5)
    model, table = sn.cox(FORMULA, ended(data, 10)), watch.table()
    assert table["signal"].notna().any()
    assert np.isclose(table["expected"].sum(), table["observed"].sum())
    for center in range(3):
        walk = literal(data, center, model, 10, ratio)
        z = np.append(0, walk)
        heights = np.tril(z[:, None] - z).max(axis=1)
        curve = watch.curve(center)
        theirs = heights[np.searchsorted(walk.index, curve.index + 1e-8)]
        agree("CUSUM", "the literal double maximum", curve["cusum"], theirs, 1e-9)
        agree("CUSUM", "the literal double maximum", table["peak"][center], heights.max(), 1e-9)
        first = walk.index[heights[1:] >= 1.5].min()
        np.testing.assert_allclose(table["signal"][center], first, atol=1e-7)


@pytest.mark.parametrize("tied", [True, False])
@pytest.mark.parametrize(("ratio", "center"), [(2, 0), (0.5, 2)])
def test_a_restart_is_the_literal_recursion(tied, ratio, center):
    data = registry(1, tied)
    watch = sn.center_cusum(FORMULA, data, **WHERE, tau=10, ratio=ratio, limit=1.2, restart=True)
    walk = literal(data, center, sn.cox(FORMULA, ended(data, 10)), 10, ratio)
    height, signals = 0, []
    for time, move in zip(walk.index, np.diff(walk, prepend=0), strict=True):
        if (height := max(0, height + move)) >= 1.2:
            height, signals = 0, [*signals, time]
    curve = watch.curve(center)
    assert watch.table()["signals"][center] == len(signals) > 1
    np.testing.assert_allclose(curve.index[curve["cusum"] >= 1.2], signals, atol=1e-7)


def test_late_entry_and_split_rows():
    data = registry(2).query("t > 3").assign(start=3, id=lambda d: d.index)
    formula = "Surv(start, t, died) ~ x"
    watch = sn.center_cusum(formula, data, **WHERE, tau=12)
    z = np.append(0, literal(data, 0, sn.cox(formula, ended(data, 12)), 12, 2))
    assert np.isclose(watch.table()["peak"][0], (z - np.minimum.accumulate(z)).max())
    long = data["t"] > 14
    rows = pd.concat(
        [data[~long], data[long].assign(t=14, died=False), data[long].assign(start=14)]
    )
    split = sn.center_cusum(formula, rows, **WHERE, tau=12, id="id")
    pd.testing.assert_frame_equal(split.table(), watch.table())


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [1.5, 2, 0.5])
@pytest.mark.parametrize("expected", [4.5, 16, 64])
def test_limits_hold_their_chance_for_a_poisson_process(ratio, expected, agree):
    limit = control_limits(np.array([float(expected)]), ratio, 0.05, np.inf)[0]
    gaps = np.random.default_rng(0).exponential(size=(int(2 * expected) + 20, 20_000))
    times = np.minimum(gaps.cumsum(axis=0), expected)
    height, peak = np.zeros((2, 20_000))
    for gap, dies in zip(np.diff(times, axis=0, prepend=0), times < expected, strict=True):
        before = np.maximum(height - (ratio - 1) * gap, 0)
        height = np.maximum(before + np.log(ratio) * dies, 0)
        peak = np.maximum(peak, np.maximum(before, height))
    agree("CUSUM false alarms", "simulated Poisson processes", (peak >= limit).mean(), 0.05, 0.01)


def test_a_center_too_small_to_tell_does_not_signal():
    expected = np.linspace(0, 2.9, 30)  # no death at all has a chance above 5%
    assert (control_limits(expected, 0.5, 0.05, np.inf) > 0.5 * expected).all()
    assert (control_limits(expected, 2, 0.05, np.inf) > np.log(2)).all()


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [{"limit": 2}, {"projected": {0: 30, 1: 20, 2: 20}}])
@pytest.mark.parametrize("ratio", [2, 0.5])
def test_next_months_data_do_not_change_the_past(fixed, ratio):
    data, reference = registry(3, n=300), sn.cox(FORMULA, registry(4, n=600))
    options = {**WHERE, **fixed, "tau": 10, "reference": reference, "ratio": ratio, "restart": True}
    now = sn.center_cusum(FORMULA, data, **options)
    for month in (6, 15, 28):
        seen = data[data["entry"] <= month]
        allowed = month - seen["entry"]
        seen = seen.assign(
            t=np.minimum(seen["t"], allowed), died=seen["died"] & (seen["t"] <= allowed)
        )
        then = sn.center_cusum(FORMULA, seen, **options)
        for center in range(3):
            past = then.curve(center)
            np.testing.assert_allclose(past, now.curve(center).loc[past.index], atol=1e-12)
        signal = now.table()["signal"]
        pd.testing.assert_series_equal(then.table()["signal"], signal.where(signal <= month))


def test_a_reference_lets_one_center_without_deaths_be_watched():
    data = registry().assign(sex=lambda d: np.where(d.index % 2, "F", "M"), known=0.1)
    reference = sn.cox(f"{FORMULA} + sex + offset(known)", data)
    alone = data.query("center == 2 and sex == 'F' and not died")
    table = sn.center_cusum(
        "Surv(t, died) ~ 1", alone, **WHERE, tau=10, reference=reference
    ).table()
    survival = [
        reference.predict_survival(alone.loc[[i]], min(t, 10)).squeeze()
        for i, t in alone["t"].items()
    ]
    assert table["observed"][2] == 0 and np.isclose(table["expected"][2], -np.log(survival).sum())


@pytest.mark.parametrize(("unit", "days"), [("days", 1), ("years", 365.25)])
def test_dates_give_what_numbers_give(unit, days):
    data, first = registry(), pd.Timestamp("2021-03-01")
    numbers = sn.center_cusum(FORMULA, data, **WHERE, tau=10)
    dated = data.assign(entry=first + pd.to_timedelta(data["entry"], unit="D"), t=data["t"] / days)
    dated.attrs["unit"] = unit
    watch = sn.center_cusum(FORMULA, dated, **WHERE, tau=10 / days)
    expected = numbers.table().assign(
        signal=lambda t: first + pd.to_timedelta(t["signal"], unit="D")
    )
    pd.testing.assert_frame_equal(watch.table(), expected, check_dtype=False)
    np.testing.assert_allclose(watch.curve(0), numbers.curve(0), atol=1e-9)
    assert f"{expected['signal'][0]:%Y-%m-%d}" in watch.describe(0)
    assert "not reached" in watch.describe(2) and watch.plot(0).has_data()


def test_years_that_pass_for_days_are_noticed():
    data = registry()
    dated = data.assign(entry=pd.to_datetime(60 * data["entry"], unit="D"), t=data["t"] / 12)
    with pytest.warns(sn.DataWarning, match="unit='years'"):
        sn.center_cusum(FORMULA, dated, **WHERE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratio": 1}, "ratio is the hazard ratio"),
        ({"false_alarm": 5}, "false_alarm is a chance"),
        ({"limit": {0: 3, 1: 3}}, "limit needs .* center 2"),
        ({"limit": 3, "projected": 9}, "not both"),
        ({"tau": -1}, "tau must be above zero"),
        ({"reference": sn.cox("Surv(t, died) ~ entry", registry())}, "no term for 'x'"),
        ({"reference": sn.cox(FORMULA, ended(registry(), 5))}, "reference.s ends at 5"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        sn.center_cusum(FORMULA, registry(), **WHERE, **options)


def test_the_chart_ends_at_the_counts_of_the_smr():
    data, earlier = registry(), sn.center_ratios(FORMULA, registry(5, n=600), center="center")
    for reference in (None, earlier):
        options = {"center": "center", "tau": 10, "reference": reference}
        smr = sn.center_ratios(FORMULA, data, **options).table("smr")
        table = sn.center_cusum(FORMULA, data, entry="entry", **options).table()
        np.testing.assert_allclose(table[["observed", "expected"]], smr[["observed", "expected"]])
