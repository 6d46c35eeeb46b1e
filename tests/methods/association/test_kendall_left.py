"""Left censoring in the Kendall tests."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from test_kendall import literal_test, numbers, signs

import survnb as sn

BOTH = "Surv(y, y_side == 0, left=y_side < 0) ~ Surv(x, x_side == 0, left=x_side < 0)"
LEFT = "Surv(y, y_side == 0, type='left') ~ x"
SIDES = [(0,), (-1, 0), (0, 1), (-1, 0, 1), (-1, 1)]


def table(n, y_sides=(-1, 0), x_sides=(0,), seed=0):
    """Heavily tied values, with zeros. A side is -1 for left censoring and 1 for right."""
    rng = np.random.default_rng(seed)
    y, x = rng.integers(0, 5, (2, n))
    y_side, x_side = rng.choice(y_sides, n), rng.choice(x_sides, n)
    return pd.DataFrame({"y": y, "x": x, "y_side": y_side, "x_side": x_side})


def certain(d, name):
    """The sign of each pair whose sets of possible values do not overlap."""
    value, side = d[name].to_numpy(), d[f"{name}_side"].to_numpy()
    low = np.where(side < 0, -np.inf, value + 0.1 * side)
    high = np.where(side > 0, np.inf, value + 0.1 * side)
    above = (low[:, None] > high).astype(float)
    return above - above.T


@pytest.mark.parametrize("y_sides", SIDES, ids=str)
@pytest.mark.parametrize("x_sides", SIDES, ids=str)
def test_simple_scores_equal_the_literal_pairs(y_sides, x_sides, agree):
    d = table(40, y_sides, x_sides)
    ours = numbers(sn.kendall_test(BOTH, d, method="simple"))
    theirs = literal_test(certain(d, "x"), certain(d, "y"))
    agree("kendall_test, left-censored", "the literal pair scores", ours, theirs, 1e-10)


def test_exact_p_equals_listing_every_permutation():
    d = table(7, (-1, 0, 1), (-1, 0, 1), seed=1)
    a, b = certain(d, "x"), certain(d, "y")
    every = np.array([(a[np.ix_(p, p)] * b).sum() for p in permutations(range(7))])
    k = sn.kendall_test(BOTH, d, method="simple", permutations="exact", alternative="less")
    assert [k.pvalue, k.variance] == pytest.approx([np.mean(every <= every[0]), every.var()])


def test_pooled_scores_average_over_the_curve_of_the_left_censored():
    d = table(30)
    y, seen, grid = d["y"].to_numpy(), d["y_side"].to_numpy() == 0, np.arange(-1, 5)
    hazard = np.array([1, *((seen & (y == t)).sum() / (y <= t).sum() for t in grid[1:])])
    mass = hazard * np.append(np.cumprod(1 - hazard[:0:-1])[::-1], 1)
    fills = np.where(seen[:, None], grid == y[:, None], mass * (grid < y[:, None]))
    fills /= fills.sum(axis=1, keepdims=True)
    literal = (signs(d["x"]) * (fills @ signs(pd.Series(grid)) @ fills.T)).sum()
    assert sn.kendall_test(LEFT, d, method="pseudo").statistic == pytest.approx(literal)


@pytest.mark.parametrize("method", ["simple", "km", "pseudo"])
def test_left_censoring_mirrors_right_censoring(method):
    d = table(60).rename(columns={"y_side": "y side"})
    left = sn.kendall_test('Surv(y, `y side` == 0, type="left") ~ x', d, method=method)
    right = sn.kendall_test("Surv(9 - y, `y side` == 0) ~ x", d, method=method)
    assert [left.z, left.correlation] == pytest.approx([-right.z, -right.correlation])
    assert f"y: {(d['y side'] < 0).sum()} left-censored" in repr(left)
    assert [line.get_marker() for line in left.plot().lines] == ["o", "v"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(y, y_side == 0, left=y_side < 0) ~ x", {}, "both sides"),
        (LEFT, {"method": "pseudo", "fill": "median"}, "single fill"),
        ("Surv(y, y_side <= 0, left=y_side < 0) ~ x", {}, "both as observed"),
        ("Surv(y, y_side == 0, left=y_side) ~ x", {}, "must be 0/1"),
        ("Surv(y, y_side == 0, type='interval') ~ x", {}, "for left censoring"),
        ("Surv(y, y_side == 9, type='left') ~ x", {}, "no events"),
        ("Surv(y, y < 0, left=y > 2) ~ x", {"method": "simple"}, "No two patients"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        sn.kendall_test(formula, table(40, (-1, 0, 1)), **options)
