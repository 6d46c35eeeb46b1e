import pickle
import tracemalloc
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import survnb as sn

FORMULA = "Surv(months, died) ~ age"
VERSIONS = [
    {"method": "simple"},
    {"method": "km"},
    {"method": "pseudo"},
    {"method": "pseudo", "fill": "random", "seed": 1},
    {"method": "pseudo", "fill": "median", "tail": "linear"},
]
every_version = pytest.mark.parametrize("options", VERSIONS, ids=str)


@pytest.fixture
def data(reference):
    return reference("kendall.csv")


def numbers(k):
    return [k.statistic, k.z, k.correlation, k.pvalue]


def small(seed, n):
    """Heavily tied data, with times of zero."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.integers(0, 6, n) for name in ("months", "age")})
    table = table.assign(died=rng.random(n) < 0.6, seen=rng.random(n) < 0.6)
    table.iloc[:2] = [[1, 1, True, True], [4, 3, True, True]]
    return table


def curve(z, d):
    return lambda t: np.prod([1 - d[z == s].sum() / (z >= s).sum() for s in np.unique(z[z <= t])])


def literal_scores(z, d, method="simple"):
    """Equation 4 or Table 2, cell by cell."""
    z, d = np.asarray(z), np.asarray(d, dtype=int)
    h, b = [curve(z, d)(t) for t in z], np.zeros((len(z), len(z)))
    for i, j in np.ndindex(b.shape):
        column = 1 - int(np.sign(z[i] - z[j]))
        if method == "simple":
            row = {(1, 1): [1, 0, -1], (0, 1): [1, 1, 0], (1, 0): [0, -1, -1], (0, 0): [0, 0, 0]}
        else:
            up, down = h[i] / max(h[j], 1e-300), h[j] / max(h[i], 1e-300)
            row = {
                (1, 1): [1, 0, -1],
                (0, 1): [1, 1, 2 * down - 1],
                (1, 0): [1 - 2 * up, -1, -1],
                (0, 0): [1 - up, 1 - up, down - 1],
            }
        b[i, j] = row[d[i], d[j]][column]
    return b


def literal_test(a, b):
    n, a2, b2, s = len(a), (a**2).sum(), (b**2).sum(), (a * b).sum()
    triples = ((a.sum(axis=1) ** 2).sum() - a2) * ((b.sum(axis=1) ** 2).sum() - b2)
    z = s / np.sqrt(4 * triples / (n * (n - 1) * (n - 2)) + 2 * a2 * b2 / (n * (n - 1)))
    return [s, z, s / np.sqrt(a2 * b2), 2 * stats.norm.sf(abs(z))]


def signs(x):
    return np.sign(np.subtract.outer(*[np.asarray(x, dtype=float)] * 2))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_equals_the_literal_formulas(seed, agree):
    d = small(seed, 8 + 3 * seed)
    label = "kendall_test: S, z, r, p", "sums over all pairs"
    for method in ("simple", "km"):
        b = literal_scores(d["months"], d["died"], method)
        ours = sn.kendall_test(FORMULA, d, method=method)
        agree(*label, numbers(ours), literal_test(signs(d["age"]), b), 1e-10)
    both = sn.kendall_test("Surv(months, died) ~ Surv(age, seen)", d, method="simple")
    a, b = literal_scores(d["age"], d["seen"]), literal_scores(d["months"], d["died"])
    agree(*label, numbers(both), literal_test(a, b), 1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_pooled_equals_the_average_over_all_fills(seed, agree):
    d = small(seed, 25)
    z, died = d["months"].to_numpy(), d["died"].to_numpy()
    h, support = curve(z, died), np.arange(7)  # 6 stands for the tail
    mass = np.array([h(t - 1) - h(t) * (t < 6) for t in support])
    chance = np.where(died[:, None], support == z[:, None], mass * (support > z[:, None]))
    chance /= chance.sum(axis=1, keepdims=True)
    average = (signs(d["age"]) * (chance @ signs(support) @ chance.T)).sum()
    ours = sn.kendall_test(FORMULA, d, method="pseudo").statistic
    agree("kendall_test: pooled S", "the average over all fills", ours, average, 1e-10)


@pytest.mark.parametrize("tail", ["exponential", "linear"])
def test_fills_equal_solving_for_the_times(tail, agree):
    rng = np.random.default_rng(2)
    z = np.append(np.sort(rng.uniform(1, 90, 36)), [100, 120, 121, 122])
    died = np.append(rng.random(36) < 0.6, [True, True, False, False])
    h, age = curve(z, died), rng.normal(size=40)
    grid, knots = np.linspace(0, 3000, 600_001), np.append(0, z[died])
    star = np.interp(grid, knots, [h(t) for t in knots])
    if tail == "exponential":
        star = np.where(grid > 122, np.exp(np.log(h(122)) * grid / 122), star)
    else:
        star = np.where(grid > 120, h(120) - (grid - 120) * (h(100) - h(120)) / 20, star)
    table = pd.DataFrame({"months": z, "died": died, "age": age})
    for fill, u in [("median", 0.5), ("random", np.random.default_rng(7).random((~died).sum()))]:
        filled = z.copy()
        filled[~died] = np.interp(-u * np.interp(z[~died], grid, star), -star, grid)
        ours = sn.kendall_test(FORMULA, table, method="pseudo", fill=fill, tail=tail, seed=7)
        theirs = literal_test(signs(age), signs(filled.round(5)))
        agree("kendall_test: S, z, r, p", "sums over all pairs", numbers(ours), theirs, 1e-10)


def test_equals_r(data, reference, agree):
    r = reference("kendall.json")
    simple = sn.kendall_test(FORMULA, data, method="simple")
    agree("kendall_test: simple S", "R concordance", simple.statistic, r["s"], 1e-12)
    pooled = sn.kendall_test("Surv(months, died) ~ arm", data, method="pseudo")
    agree("kendall_test: pooled z, two groups", "R survdiff, rho = 1", pooled.z**2, r["peto"], 1e-9)
    k = sn.kendall_test("months ~ age", data)
    label = "kendall_test: uncensored r, z, p", "R cor.test"
    agree(*label, [k.correlation, k.z, k.pvalue], r["tied"], 1e-10)
    exact = [
        sn.kendall_test("u ~ v", data[:30], permutations="exact", alternative=side).pvalue
        for side in ("two-sided", "greater", "less")
    ]
    agree(*label, exact, r["exact"], 1e-10)


def test_reproduces_table_3(agree):
    heart = sn.datasets.stanford_heart()
    formulas = [
        f"Surv(days, dead) ~ {x}" for x in ("sex", "age", "transplant_date", "waiting_days")
    ]
    formulas.append("Surv(waiting_days, transplanted) ~ acceptance_date")
    ours = [
        sn.kendall_test(f, heart, method=m, missing="drop").z
        for f in formulas
        for m in ("simple", "km")
    ]
    ours += [
        sn.kendall_test(f"{y} ~ acceptance_date", heart).z for y in ("sex", "age_at_acceptance")
    ]
    printed = [-665, -553, -2056, -2138, 1818, 1656, 2729, 2697, -567, -457, 1078, -677]
    agree("kendall_test: z", "Table 3 as printed", ours, np.divide(printed, 1000), 5e-4)


@every_version
def test_without_censoring_every_version_is_scipys(options, data):
    k = sn.kendall_test(FORMULA, data.assign(died=1), **options)
    theirs = stats.kendalltau(data["months"], data["age"])
    np.testing.assert_allclose([k.correlation, k.pvalue], theirs)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("method", "right"), [("simple", "age"), ("km", "age"), ("simple", "Surv(age, seen)")]
)
def test_exact_p_equals_listing_every_permutation(seed, method, right, agree):
    d = small(seed, 7)
    a = literal_scores(d["age"], d["seen"] | (right == "age"))
    b, order = (
        literal_scores(d["months"], d["died"], method),
        np.array(list(permutations(range(7)))),
    )
    s = (a[order[:, :, None], order[:, None]] * b).sum(axis=(1, 2)).round(9)
    shares = {"two-sided": abs(s) >= abs(s[0]), "greater": s >= s[0], "less": s <= s[0]}
    for side, extreme in shares.items():
        options = {"method": method, "permutations": "exact", "alternative": side}
        k = sn.kendall_test(f"Surv(months, died) ~ {right}", d, **options)
        agree("kendall_test: exact p", "all 5,040 permutations", k.pvalue, extreme.mean(), 1e-12)
        assert k.variance == pytest.approx(s.var())


@pytest.mark.filterwarnings("ignore:The test rests on a few events")
def test_pooled_permutations_compare_deviates():
    d = pd.DataFrame({"months": [1, 2, 3, 4, 5, 6], "died": [1, 0, 1, 1, 0, 1]})
    ages = sorted(set(permutations([1, 2, 2, 3, 3, 3])))
    z = np.array([sn.kendall_test(FORMULA, d.assign(age=a), method="pseudo").z for a in ages])
    k = sn.kendall_test(FORMULA, d.assign(age=ages[5]), method="pseudo", permutations="exact")
    assert k.pvalue == pytest.approx(np.mean(abs(z) >= abs(z[5]) - 1e-9))


@every_version
def test_monte_carlo_p_is_near_the_exact_one(options):
    d, options = small(5, 9), options | {"seed": 3}
    exact, sampled = (
        sn.kendall_test(FORMULA, d, permutations=p, **options) for p in ("exact", 40_000)
    )
    assert abs(exact.pvalue - sampled.pvalue) < 0.01
    assert exact.normal_pvalue == sampled.normal_pvalue != sampled.pvalue


def test_monte_carlo_p_depends_on_the_seed_alone_and_is_never_zero(data):
    from joblib import parallel_config

    def p(**options):
        return sn.kendall_test("Surv(months, died) ~ u", data, permutations=3000, **options).pvalue

    with parallel_config("threading"):
        assert p(seed=1) == p(seed=1, n_jobs=2) != p(seed=2)
    assert sn.kendall_test("u ~ u", data, permutations=99, seed=0).pvalue == 0.01


def test_too_many_arrangements_are_refused(data):
    with pytest.raises(ValueError, match="too many to list"):
        sn.kendall_test(FORMULA, data, permutations="exact")


@every_version
def test_row_order_units_and_shifts_change_nothing(options, data):
    before = data.copy()
    base = sn.kendall_test(FORMULA, data, permutations=200, **options | {"seed": 1})
    pd.testing.assert_frame_equal(data, before)
    moved = data.sample(frac=1, random_state=0).set_axis(["same"] * len(data))
    wobble = 1 + 1e-13 * np.random.default_rng(0).normal(size=len(data))
    moved = moved.assign(
        months=moved["months"] * 0.1 * wobble,
        age=moved["age"] / 100 + 1e9,
        died=moved["died"].astype("boolean"),
        unused=np.nan,
    )
    other = sn.kendall_test(FORMULA, moved, permutations=200, **options | {"seed": 1})
    np.testing.assert_allclose(numbers(other), numbers(base), rtol=1e-9)
    assert numbers(pickle.loads(pickle.dumps(base))) == numbers(base)


@pytest.mark.parametrize("method", ["simple", "km", "pseudo"])
def test_sides_and_signs(method, data):
    up, down, both = (
        sn.kendall_test(FORMULA, data, method=method, alternative=side)
        for side in ("greater", "less", "two-sided")
    )
    assert both.z < 0 and both.pvalue == 2 * down.pvalue == pytest.approx(2 - 2 * up.pvalue)
    assert sn.kendall_test("Surv(months, died) ~ -age", data, method=method).z == pytest.approx(
        -both.z
    )
    assert sn.kendall_test("age ~ Surv(months, died)", data, method=method).z == both.z


@pytest.mark.slow
def test_every_kind_of_ordered_column(data):
    age, expected = data["age"], sn.kendall_test(FORMULA, data).z
    dates = pd.Timestamp("1969-11-01") + pd.to_timedelta(age, unit="D")
    names = [f"n{100 - a}" for a in sorted(age.unique())]
    kinds = [
        dates,
        dates.dt.date,
        dates.dt.tz_localize("Asia/Tokyo"),
        pd.to_timedelta(age, unit="h"),
        age.astype("Int16"),
        age.astype("category"),
        pd.Categorical([f"n{100 - a}" for a in age], ["unused", *names], ordered=True),
    ]
    for column in kinds:
        k = sn.kendall_test("Surv(months, died) ~ `âge x`", data.assign(**{"âge x": column}))
        assert k.z == expected
        k.plot().figure.canvas.draw()
    assert sn.kendall_test("Surv(months, died) ~ I(age + 1)", data).z == expected


def test_two_level_text_says_which_level_is_higher(data):
    text = sn.kendall_test("Surv(months, died) ~ C(arm)", data)
    assert text.z == sn.kendall_test("Surv(months, died) ~ arm == 'old'", data).z
    assert "arm: new < old" in repr(text)
    data["arm"] = pd.Categorical(data["arm"], ["old", "unused", "new"])
    assert sn.kendall_test("Surv(months, died) ~ arm", data).z == pytest.approx(-text.z)


def test_labels_stay_text(data):
    k = sn.kendall_test(
        "Surv(months, died) ~ arm", data.replace({"new": "<b>A&B</b>", "old": r"$\x$"})
    )
    assert "<b>A" not in k._repr_html_()
    k.plot().figure.canvas.draw()


def test_durations_and_missing_values(data):
    data["months"] = pd.to_timedelta(data["months"], unit="D")
    data.loc[:4, "age"] = np.nan
    with pytest.raises(sn.DataError, match="'age': 5"):
        sn.kendall_test(FORMULA, data)
    k = sn.kendall_test(FORMULA, data, missing="drop")
    assert (k.counts.dropped, k.counts.unit, k.z) == (
        5,
        "days",
        sn.kendall_test(FORMULA, data[5:]).z,
    )


def test_a_failure_of_assumption_a_is_noted(data):
    assert "Assumption A" not in repr(sn.kendall_test(FORMULA, data))
    assert "Assumption A fails" in repr(sn.kendall_test("Surv(months, died) ~ arm", data))
    first, second, closing = np.random.default_rng(0).exponential(size=(3, 400))
    shared = {"a": np.minimum(first, closing), "b": np.minimum(second, closing)}
    table = pd.DataFrame(shared | {"closing": closing})
    k = sn.kendall_test("Surv(a, a < closing) ~ Surv(b, b < closing)", table, method="simple")
    assert "Assumption A fails" in repr(k)


@pytest.mark.parametrize("tail", ["exponential", "linear"])
@pytest.mark.parametrize(
    ("months", "died", "s"),
    [
        ([1, 2, 3, 4], [1, 1, 0, 1], 12),  # the curve reaches zero: the fill stays below 4
        ([1, 2, 3, 900], [1, 1, 1, 0], 12),  # the straight line would end too soon
        ([0, 0, 0, 5], [1, 1, 1, 0], 6),  # the only deaths are at time zero
    ],
)
def test_awkward_ends_of_the_curve(tail, months, died, s):
    table = pd.DataFrame({"months": months, "died": died, "age": range(4)})
    for fill in ("random", "median"):
        assert sn.kendall_test(FORMULA, table, method="pseudo", fill=fill, tail=tail).statistic == s


@pytest.mark.parametrize("method", ["simple", "km", "pseudo"])
def test_two_patients(method):
    table = pd.DataFrame({"months": [1, 2], "died": [1, 0], "age": [1, 2]})
    k = sn.kendall_test(FORMULA, table, method=method, permutations="exact")
    assert numbers(k) == pytest.approx([2, 1, 1, 1])


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        (FORMULA, {"age": 50}, "'age' is constant"),
        ("Surv(months, died) ~ arm", {"arm": "new"}, "'arm' is constant"),
        ("months ~ age", {"months": 3}, "'months' is constant"),
        (FORMULA, {"died": 0}, "no events"),
        (
            FORMULA,
            {"died": lambda d: d["u"] == d["u"].max(), "months": lambda d: d["u"] + 9},
            "No two",
        ),
        (FORMULA, {"died": lambda d: d["died"] + 1}, "status == 2"),
        (FORMULA, {"months": lambda d: d["months"] - 2}, "negative in rows"),
        (FORMULA, {"age": lambda d: d["age"].replace(50, np.inf)}, "infinite in rows"),
        (FORMULA, {"age": lambda d: d["age"].astype(str)}, "stored as text"),
        (FORMULA, {"age": ["9", "10"] * 75}, "stored as text"),
        (FORMULA, {"age": ["a", "b", "c"] * 50}, "no order"),
        ("Surv(months, died) ~ np.log(u)", {}, "Missing values"),
        ("Surv(months, died) ~ aeg", {}, "Did you mean 'age'"),
        ("Surv(months, died) ~ age + u", {}, "one variable on each side"),
        ("Surv(months, died)", {}, "one variable on each side"),
        ("~ age", {}, "one variable on each side"),
        ("Surv(u, months, died) ~ age", {}, "delayed entry"),
    ],
)
def test_bad_data_are_refused(formula, changes, message, data):
    with pytest.raises(sn.DataError, match=message):
        sn.kendall_test(formula, data.assign(**changes))


def test_bad_options_are_refused(data):
    with pytest.raises(sn.DataError, match="no rows"):
        sn.kendall_test(FORMULA, data[:0])
    with pytest.raises(ValueError, match="method='simple'"):
        sn.kendall_test("Surv(months, died) ~ Surv(age, u > 0)", data)
    bad = {"method": "gehan", "alternative": "two.sided", "permutations": -1, "fill": "median"}
    for name, value in bad.items():
        with pytest.raises(ValueError, match=name):
            sn.kendall_test(FORMULA, data, **{name: value})


@pytest.mark.slow
@every_version
def test_memory_is_linear(options, data):
    sn.kendall_test(FORMULA, data, **options)  # compiles
    age, death, limit = np.random.default_rng(0).exponential(size=(3, 100_000))
    table = pd.DataFrame({"age": age, "months": np.minimum(death, limit), "died": death < limit})
    tracemalloc.start()
    k = sn.kendall_test(FORMULA, table, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * len(table) and abs(k.z) < 4


def test_trend_equals_r_and_the_kendall_test(reference, agree):
    r = reference("kendall.json")
    trend, n = sn.trend_test(r["successes"], r["totals"]), sum(r["totals"])
    agree("trend_test: z", "R prop.trend.test", trend.z**2 * n / (n - 1), r["trend"], 1e-10)
    lived = np.concatenate(
        [np.arange(t) < s for s, t in zip(r["successes"], r["totals"], strict=True)]
    )
    rows = pd.DataFrame({"group": np.repeat(range(5), r["totals"]), "lived": lived})
    k = sn.kendall_test("lived ~ group", rows)
    np.testing.assert_allclose(numbers(trend), [k.statistic / 2, *numbers(k)[1:]])
    limits = stats.binomtest(15, 60).proportion_ci(0.9)
    np.testing.assert_allclose(trend.table(0.9).loc[0, ["lower", "upper"]], limits)


def test_trend_with_an_empty_group_labels_and_huge_counts():
    index = ["$x$", "<b>", "=1+1"]
    gap = sn.trend_test(pd.Series([0, 0, 9], index), [8, 0, 9], alternative="less")
    assert numbers(gap) == numbers(sn.trend_test([0, 9], [8, 9], alternative="less"))
    pickle.loads(pickle.dumps(gap)).plot().figure.canvas.draw()
    assert sn.trend_test([0, 10**9], [10**9, 10**9]).correlation == pytest.approx(1)


@pytest.mark.parametrize(
    ("successes", "totals", "message"),
    [
        ([1, 2], [5, 5, 5], "2 successes but 3 totals"),
        ([6, 2], [5, 5], "exceeds totals in row 0"),
        ([0.2, 0.4], [5, 5], "not proportions"),
        ([-1, 2], [5, 5], "negative"),
        ([1, np.nan], [5, 5], "Missing"),
        (["1", "2"], [5, 5], "holds text"),
        ([1], [5], "two groups"),
        ([], [], "two groups"),
        (1, 5, "one count for each group"),
        ([0, 0], [5, 5], "same outcome"),
        (pd.Series([1, 2], ["a", "b"]), pd.Series([5, 6], ["b", "a"]), "same order"),
    ],
)
def test_bad_counts_are_refused(successes, totals, message):
    with pytest.raises(sn.DataError, match=message):
        sn.trend_test(successes, totals)


def test_the_median_fill_warns_when_censoring_depends_on_x(data):
    with pytest.warns(sn.DataWarning, match="median fill"):
        sn.kendall_test("Surv(months, died) ~ arm", data, method="pseudo", fill="median")


def test_the_pooled_test_doubts_a_normal_p_from_few_events():
    heart = sn.datasets.stanford_heart().query("transplanted == 1")

    def pooled(right, **options):
        return sn.kendall_test(f"Surv(days, dead) ~ {right}", heart, method="pseudo", **options)

    with pytest.warns(sn.DataWarning, match="rests on a few events"):
        assert pooled("days == 0").pvalue < 1e-6
    assert pooled("days == 0", permutations="exact").pvalue == pytest.approx(1 / 52)
    assert "few events" in repr(pooled("sex")) and "few events" not in repr(pooled("age"))


def test_months_as_periods_are_dates():
    heart = sn.datasets.stanford_heart()
    month = heart["acceptance_date"].dt.to_period("M")
    periods, dates = (
        sn.kendall_test("Surv(total_days, dead) ~ x", heart.assign(x=x))
        for x in (month, month.dt.to_timestamp())
    )
    assert periods.z == dates.z


def test_trend_shows_the_order_of_the_groups_and_doubts_a_jumbled_one():
    lived = pd.Series([9, 1, 5], ["high", "low", "medium"])
    assert "groups: high, low, medium" in repr(sn.trend_test(lived, [10] * 3))
    years = [1970, 1968, 1969]
    for index in (years, pd.CategoricalIndex(years, ordered=True)):
        with pytest.warns(sn.DataWarning, match=r"order given \(1970, 1968, 1969\)"):
            sn.trend_test(lived.set_axis(index), [10] * 3)
    assert sn.trend_test(lived.set_axis(years).sort_index(), [10] * 3).z > 0


def test_a_median_fill_at_the_height_of_the_last_death_ties_with_it():
    """The curve is 5/7 at day 30 and 5/14 from day 80, so the fourth patient's median is 80."""
    age = np.array([61, 44, 57, 38, 50, 52, 35])
    days, dead = [10, 86, 30, 30, 60, 80, 90], [1, 0, 1, 0, 1, 1, 0]
    filled = np.array([10, 150, 30, 80, 60, 80, 150])
    by_hand = (np.sign(age[:, None] - age) * np.sign(filled[:, None] - filled)).sum()
    table = pd.DataFrame({"age": age, "days": days, "dead": dead})
    test = sn.kendall_test("Surv(days, dead) ~ age", table, method="pseudo", fill="median")
    assert test.statistic == by_hand == -30


@pytest.mark.parametrize("formula", ["Surv(months, died) ~ age", "age ~ Surv(months, died)"])
def test_dropping_the_dead_is_reported(formula):
    i = np.arange(300)
    table = pd.DataFrame({"months": 1 + i * 7 % 50, "died": i % 2, "age": 30 + i * 11 % 40})
    table["age"] = table["age"].mask(i % 6 == 1)
    with pytest.warns(sn.DataWarning, match="33.3% of the patients with the event and 0.0%"):
        result = sn.kendall_test(formula, table, missing="drop")
    assert (result.counts.patients, result.counts.events, result.counts.dropped) == (250, 100, 50)
    assert result.z == sn.kendall_test(formula, table.dropna()).z
