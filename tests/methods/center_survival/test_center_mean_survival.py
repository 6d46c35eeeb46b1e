from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg

import survnb as sn
from survnb.fitting.product_limit import thinning_time
from survnb.methods.center_survival.attained_age import split
from survnb.methods.center_survival.frailty import Rows, laplace
from survnb.methods.center_survival.life_years import scenario_grid
from survnb.studies.center_mean_survival import simulate, true_differences

CUTS = [1, 2.5, 5]
FIT = "center_mean_survival: frailty fit"
MEANS = "center_mean_survival: differences"


def fitted(data, formula="Surv(years, died) ~ x + z", **options):
    defaults = {"center": "center", "age": "age", "cuts": CUTS, "age_center": 50}
    return sn.center_mean_survival(formula, data, **defaults | options)


@pytest.fixture(scope="module")
def data(reference):
    return reference("center_effects.csv")


@pytest.fixture(scope="module")
def result(data):
    return fitted(data)


def decades(slope):
    """What turns our (x, z, age, four levels, random effects) into R's, whose age is in decades."""
    return np.r_[1, 1, 10, np.ones(24), np.full(20 * slope, 10)]


@pytest.mark.parametrize("slope", [True, False])
def test_the_fit_is_glmmtmbs(slope, data, reference, agree):
    r = reference("center_effects.json")["frailty"]["slope" if slope else "intercept"]
    m, used = fitted(data, random_slope=slope), 1 + slope
    base, effects, variances = m.baseline_hazard(), m.random_effects(), m.variance_table()
    estimates = np.r_[m.params, np.log(base["estimate"]), effects["intercept"], effects["slope"]]
    errors = np.r_[
        m.bse, base["se"] / base["estimate"], effects["intercept_se"], effects["slope_se"]
    ]
    scale = decades(slope)
    agree(FIT, "R glmmTMB", estimates[: len(scale)] * scale, np.r_[r["coef"], r["effects"]], 1e-4)
    agree(
        FIT,
        "R glmmTMB",
        errors[: len(scale)] * scale / np.diag(r["joint"]) ** 0.5,
        1 + 0 * scale,
        1e-4,
    )
    agree(
        FIT, "R glmmTMB", (m.variances * [1, 100])[:used] / np.square(r["sd"]), np.ones(used), 1e-4
    )
    agree(FIT, "R glmmTMB", variances["se"] / variances["estimate"] / 2, r["se"][7:], 1e-4)
    agree(FIT, "R glmmTMB", m.model.loglik, r["loglik"], 1e-8)
    assert slope or m.variances["slope"] == 0


def test_the_likelihoods_derivatives(result, agree):
    fit = result._fit
    rows = Rows(result._patients, fit.cuts, fit.age_center)
    beta, errors = fit.point.beta * 1.03, np.sqrt(np.diag(fit.cov))
    at = laplace(rows, beta, fit.point.effects)
    assert at.near
    for k, step in enumerate(1e-4 * np.diag(errors)):
        up, down = (laplace(rows, beta + sign * step, at.effects) for sign in (1, -1))
        ours = np.r_[at.score[k], -at.information[k] * errors, at.sensitivity[..., k].ravel()]
        change = np.r_[
            up.loglik - down.loglik,
            (up.score - down.score) * errors,
            (up.effects - down.effects).ravel(),
        ]
        agree(FIT, "finite differences", ours * errors[k], change / 2e-4, 1e-6)


class Literal:
    """The thesis's sums, over every patient and center, from a vector in glmmTMB's order."""

    def __init__(self, data, max_age=85, t=np.inf):
        self.data = data = data[data["age"] < max_age]
        age = data["age"].to_numpy()[:, None]
        edges = np.hstack([np.tile([0, *CUTS], (len(age), 1)), np.ceil(age) - age + np.arange(62)])
        self.edges = np.minimum(np.sort(edges.round(9)), np.minimum(max_age - age, t))
        self.age, self.length = age + self.edges[:, :-1] - 50, np.diff(self.edges)
        self.interval = np.searchsorted(CUTS, self.edges[:, :-1], side="right")
        self.member = pd.get_dummies(data["center"]).to_numpy(float).T

    def hazards(self, v):
        b0, b1 = (np.r_[b, 0][:, None, None] for b in np.split(v[7:], 2))
        score = self.data[["x", "z"]].to_numpy() @ v[:2]
        return np.exp(v[3:7][self.interval] + score[:, None] + b0 + (v[2] + b1) * self.age)

    def years(self, v):
        h = self.hazards(v)
        x = h * self.length
        return (np.exp(x - x.cumsum(axis=2)) * -np.expm1(-x) / h).sum(axis=2)

    def differences(self, v):
        years = self.years(v)
        direct = years[:-1].mean(axis=1) - (years[:-1] * self.member).sum(axis=0).mean()
        indirect = ((years[:-1] - years[-1]) * self.member).sum(axis=1) / self.member.sum(axis=1)
        return np.r_[direct, indirect]


def vector(m):
    effects = m.random_effects()
    levels = np.log(m.baseline_hazard()["estimate"])
    return np.r_[m.params, levels, effects["intercept"], effects["slope"]]


def both(m, column, t=None):
    return np.r_[m.table("direct", t)[column], m.table("indirect", t)[column]]


@pytest.mark.slow
@pytest.mark.parametrize("max_age, t", [(85, None), (70.5, None), (70.5, 3.3), (None, 2.5)])
def test_differences_are_the_literal_sums(max_age, t, data, agree):
    m, literal = fitted(data, max_age=max_age), Literal(data, max_age or np.inf, t or np.inf)
    agree(
        MEANS, "the literal formula", both(m, "estimate", t), literal.differences(vector(m)), 1e-10
    )
    years, table = literal.years(vector(m))[:-1].mean(axis=1), m.table(t=t)
    thin = thinning_time(data["years"].to_numpy(), data["died"].to_numpy(bool))
    seen = Literal(data, max_age or np.inf, min(t or np.inf, thin)).years(vector(m))[:-1]
    agree(MEANS, "the literal formula", table["mean"], years, 1e-10)
    agree(MEANS, "the literal formula", table["extrapolated"], 1 - seen.mean(axis=1) / years, 1e-10)


def test_the_finite_sum_is_the_integral(data, result, agree):
    literal, v = Literal(data.query("center == 1").head(3)), vector(result)  # the first three lives
    for i, edges in enumerate(literal.edges):
        cumulative = np.r_[0, (literal.hazards(v)[0, i] * literal.length[i]).cumsum()]
        area = integrate.quad(
            lambda t, *curve: np.exp(-np.interp(t, *curve)),
            0,
            edges[-1],
            (edges, cumulative),
            points=np.unique(edges),
            limit=200,
        )[0]
        one = type(result._lives)(result._fit, result._lives.patients.take(np.array([i])))
        ours = one.everyone(np.array([99.0]), result._fit.point.effects[:1])[0, 0]
        agree(MEANS, "numerical integration", ours, area, 1e-9)


@pytest.mark.slow
def test_errors_are_the_delta_method_on_the_joint_covariance(data, reference, agree):
    m = fitted(data, max_age=76)
    literal, v, fit = Literal(data, 76, 8), vector(m), m._fit
    steps = 1e-5 * np.diag(1 / decades(True))
    gradient = np.array([literal.differences(v + h) - literal.differences(v - h) for h in steps])
    gradient /= 2 * steps.sum(axis=1, keepdims=True)

    spread = np.vstack([np.eye(7, 9), *fit.point.sensitivity.transpose(1, 0, 2)])
    spread[3:7, :2] = -m.model._mean  # our levels are for the mean covariates
    order = np.r_[np.arange(0, 40, 2), np.arange(1, 40, 2)]
    joint = spread @ fit.cov @ spread.T
    joint[7:, 7:] += linalg.block_diag(*fit.point.conditional)[np.ix_(order, order)]
    theirs = np.array(reference("center_effects.json")["frailty"]["slope"]["joint"])
    theirs /= np.outer(decades(True), decades(True))
    label = "center_mean_survival: errors"
    for against, cov, tolerance in (
        ("finite differences", joint, 1e-8),
        ("R glmmTMB", theirs, 1e-4),
    ):
        agree(
            label, against, both(m, "se", 8), np.diag(gradient.T @ cov @ gradient) ** 0.5, tolerance
        )


def test_interpolating_over_centers_loses_nothing(agree, monkeypatch):
    rng = np.random.default_rng(0)
    center, age = rng.integers(0, 400, 4000), rng.integers(30, 70, 4000)
    effect = rng.normal(0, 0.3, 400)[center] + rng.normal(0, 0.02, 400)[center] * (age - 50)
    data = pd.DataFrame({"center": center, "age": age, "died": 1})
    data["years"] = rng.exponential(3 * np.exp(-effect)).clip(max=20)
    m = fitted(data, "Surv(years, died) ~ 1")
    assert m.variances.all() and len(scenario_grid(m._fit.point.effects, 35)[0]) < 400
    quick = m.table()[["estimate", "se"]]
    module = "survnb.methods.center_survival.life_years"
    monkeypatch.setattr(f"{module}.scenario_grid", lambda b, reach: (b, np.eye(len(b))))
    exact = replace(m, _cache={}).table()[["estimate", "se"]]
    agree("center_mean_survival: interpolation", "the literal formula", quick, exact, 1e-7)


@pytest.mark.slow
def test_known_differences_are_recovered():
    data, effects = simulate(np.random.default_rng(1), size=1000)
    m = fitted(data, "Surv(years, died) ~ z", cuts=[1, 2, 3, 5, 10], age_center=0)
    truth = true_differences(data, effects)
    for measure in ("direct", "indirect"):
        table = m.table(measure)
        z = (table["estimate"] - truth[measure]) / table["se"]
        assert z.abs().max() < 4
        # Indirect errors are mostly one shared error, that of the typical center's level.
        assert measure == "indirect" or 0.7 < z.std() < 1.3


def test_a_death_on_a_birthday_or_a_cut_ends_its_piece():
    entry, years = np.array([18.3, 40, 40, 40, 40.1]), np.array([0.7, 2, 0.1 + 0.2, 0, 0.9])
    pieces = split(entry, years, np.array([0.3]))
    last = pieces.first[1:] - 1
    np.testing.assert_allclose(pieces.age[last], [18.6, 41, 40, 40, 40.4])
    assert list(pieces.interval[last]) == [1, 1, 0, 0, 1]
    np.testing.assert_allclose(np.bincount(pieces.patient, pieces.length), years)


@pytest.mark.slow
@pytest.mark.parametrize("per_year", [12, 365.25])
def test_results_are_in_years_whatever_the_unit(per_year, data, result):
    other = data.assign(years=data["years"] * per_year)
    m = fitted(other, cuts=np.multiply(CUTS, per_year), units_per_year=per_year)
    pd.testing.assert_frame_equal(m.table(t=3 * per_year), result.table(t=3))
    pd.testing.assert_frame_equal(m.table(), result.table())
    np.testing.assert_allclose(m.baseline_hazard(), result.baseline_hazard())


def test_durations_need_no_units_per_year(data, result):
    days = data.assign(years=pd.to_timedelta(data["years"] * 365.25, unit="D"))
    m = fitted(days, cuts=np.multiply(CUTS, 365.25))
    pd.testing.assert_frame_equal(m.table(), result.table())
    assert "time in days" in repr(m)
    with pytest.warns(sn.DataWarning, match="if you meant years, multiply them by 365.25"):
        fitted(days, cuts=[10])
    with pytest.raises(sn.DataError, match="read in days, but units_per_year is 12"):
        fitted(days, units_per_year=12)


@pytest.mark.slow
def test_curves_pass_through_the_tables(result):
    columns = ["estimate", "se", "lower", "upper", "mean", "reference", "extrapolated"]
    for measure in ("direct", "indirect"):
        rows = [result.table(measure, t).loc[7, columns] for t in (None, 3, 0.5, 3)]
        curve = pd.concat(
            [result.curve(7, measure).tail(1), result.curve(7, measure, times=[3, 0.5, 3])]
        )
        np.testing.assert_allclose(curve[columns], np.array(rows, dtype=float), atol=1e-12)
    assert result.curve(7, times=20)["extrapolated"].item() > 0
    with pytest.raises(sn.DataError, match="largest usable value"):
        result.curve(7, times=100)


def test_default_cuts_share_the_deaths(data):
    m = fitted(data, cuts=None, age_center=None)
    deaths = np.bincount(np.searchsorted(m.cuts, data["years"][data["died"] == 1]))
    assert len(deaths) == 6 and np.ptp(deaths) <= 1
    assert m.age_center == pytest.approx(data["age"].mean())


def test_an_interval_without_deaths_is_joined_to_its_neighbour(data, result):
    with pytest.warns(sn.DataWarning, match="Dropped the cuts at 1e-09, 30.0, 50.0"):
        m = fitted(data, cuts=[0, 1e-9, *CUTS, 30, 50, np.inf])
    pd.testing.assert_frame_equal(m.table(), result.table())


@pytest.mark.slow
def test_a_variance_of_zero(data):
    clones = pd.concat([data.head(200).assign(center=j) for j in range(4)])
    with pytest.warns(sn.DataWarning, match="estimated as zero"):
        m = fitted(clones)
    assert (m.variances == 0).all() and (m.variance_table()["upper"] > 0).all()
    for measure in ("direct", "indirect"):
        table = m.table(measure)
        assert (table[["estimate", "se"]] == 0).all(axis=None) and table["flag"].isna().all()
        assert m.curve(0, measure, times=2)[["lower", "upper"]].isna().all(axis=None)

    scaled = clones.assign(years=clones["years"] / (1 + clones["center"] / 4))
    free, fixed = fitted(scaled, cuts=[1]), fitted(scaled, cuts=[1], random_slope=False)
    assert free.variances["slope"] == 0 < free.variances["intercept"]
    pd.testing.assert_frame_equal(free.table(), fixed.table())


def test_patients_older_than_max_age(data, result):
    old = data.assign(age=data["age"].where(data["center"] != 3, 86))
    m = fitted(old)
    assert f"{(old['age'] > 85).sum()} patients entered at 85 or older" in repr(m)
    assert m.table()["flag"].notna().all()
    notes = m.table("indirect")["note"]
    assert notes[3] == "no patient younger than max_age" and (notes.drop(3) == "").all()
    with pytest.raises(sn.DataError, match="Nobody is younger than max_age = 20"):
        fitted(data, max_age=20)


def test_the_checks_add_up_and_follow_a_right_model(data, result):
    for by in ("time", "age"):
        table = result.check(by)
        assert table["observed"].sum() == data["died"].sum()
        assert table["expected"].sum() == pytest.approx(data["died"].sum(), rel=1e-2)
        assert table["fitted"].between(table["lower"], table["upper"]).mean() > 0.8
        assert len(result.plot_check(by).lines[-1].get_xdata()) == len(table)
    levels = result.baseline_hazard(centered=True)["estimate"]
    np.testing.assert_allclose(pd.unique(result.check()["fitted"].round(9)), levels, rtol=1e-6)


def test_predictions_use_age_at_entry(data, result):
    new = pd.DataFrame({"x": 0.0, "z": 1, "age": [50, 60]}, ["a", "b"])
    assert result.model.predict(new).diff()["b"] == pytest.approx(
        10 * result.params["attained_age"]
    )


def test_separation_is_named_and_spoils_nothing_else(data):
    spared = (data["died"] == 0) & (data.index % 9 == 0)
    with pytest.warns(sn.DataWarning, match="coefficient of 'spared' is infinite"):
        m = fitted(data.assign(spared=spared * 1), "Surv(years, died) ~ x + spared")
    assert (m.table()["se"] < 5).all() and m.bse["x"] < 0.1


@pytest.mark.slow
def test_mistakes_with_age(data):
    with pytest.raises(sn.DataError, match="past 120.*units_per_year"):
        fitted(data.assign(years=data["years"] * 365))
    with pytest.raises(sn.DataError, match="'age' is negative"):
        fitted(data.assign(age=data["age"] - 50))
    with pytest.raises(sn.DataError, match="'age' must hold numbers"):
        fitted(data.assign(age=data["age"].astype(str)))
    with pytest.raises(sn.DataError, match=r"Missing values \('age': 1\)"):
        fitted(data.assign(age=data["age"].mask(data.index == 0)))
    with pytest.raises(sn.DataError, match="its own term"):
        fitted(data.assign(attained_age=data["x"]), "Surv(years, died) ~ attained_age")
    for term in ("age", "x + I(age / 10)", "C(age // 5)"):
        with pytest.warns(sn.DataWarning, match="already has attained age"):
            fitted(data, f"Surv(years, died) ~ {term}")
    with pytest.raises(sn.DataError, match="cannot honour delayed entry"):
        fitted(data, "Surv(start, years, died) ~ x")


@pytest.mark.parametrize(
    "option",
    [
        {"cuts": [2, 1]},
        {"cuts": [-1]},
        {"cuts": [np.nan]},
        {"cuts": "1"},
        {"max_age": np.inf},
        {"age_center": "mean"},
        {"units_per_year": 0},
        {"random_slope": "no"},
    ],
)
def test_wrong_options_are_named(option, data):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must"):
        fitted(data, **option)


@pytest.mark.slow
def test_without_age_the_fit_is_glmmtmbs(data, reference, agree):
    r = reference("center_effects.json")["frailty"]["ageless"]
    m = fitted(data.drop(columns="age"), age=None, age_center=None)
    base, effects, variance = m.baseline_hazard(), m.random_effects(), m.variance_table().iloc[0]
    estimates = np.r_[
        m.params, np.log(base["estimate"]), effects["intercept"], variance["estimate"]
    ]
    agree(FIT, "R glmmTMB", estimates, np.r_[r["coef"], r["effects"], r["sd"] ** 2], 1e-4)
    errors = np.r_[m.bse, base["se"] / base["estimate"], variance["se"] / variance["estimate"] / 2]
    theirs = np.r_[r["se"], r["effects_se"]]
    agree(FIT, "R glmmTMB", np.r_[errors, effects["intercept_se"]] / theirs, 1 + 0 * theirs, 1e-4)
    agree(FIT, "R glmmTMB", m.model.loglik, r["loglik"], 1e-8)

    literal, v = Literal(data, np.inf, 4), np.insert(vector(m), 2, 0)
    interpolated = "center_mean_survival: interpolation"  # twenty intercepts take the grid
    agree(interpolated, "the literal formula", both(m, "estimate", 4), literal.differences(v), 1e-7)
    steps = 1e-5 * np.eye(47)[[0, 1, 3, 4, 5, 6, *range(7, 27)]]
    gradient = np.array([literal.differences(v + h) - literal.differences(v - h) for h in steps])
    ours = both(m, "se", 4) ** 2 / np.diag(gradient.T @ r["joint"] @ gradient / 4e-10)
    agree("center_mean_survival: errors", "R glmmTMB", ours, np.ones(40), 1e-3)


@pytest.mark.slow
def test_without_age_times_stay_in_their_unit(data):
    ageless = {"formula": "Surv(years, died) ~ x + age", "age": None, "age_center": None}
    days, cuts = data.assign(years=data["years"] * 365), np.multiply(CUTS, 365)
    one, raw = fitted(data, **ageless), fitted(days, **ageless, cuts=cuts)
    years = fitted(days, **ageless, cuts=cuts, units_per_year=365)
    np.testing.assert_allclose(raw.table()["estimate"], 365 * one.table()["estimate"], rtol=1e-6)
    pd.testing.assert_frame_equal(years.table(), one.table())
    assert "year" not in repr(raw).lower() and "Years of life gained up to" in repr(years)
    assert list(one.model.predict(data[:2]).index) == [0, 1] and len(one.check()) > 3
    with pytest.raises(ValueError, match="need the column of ages"):
        fitted(data, **ageless, max_age=70)


def test_predicted_restricted_means_are_the_literal_sums(data, result, agree):
    literal = Literal(data, np.inf, 3)
    own = (literal.years(vector(result))[:-1] * literal.member).sum(axis=0)
    m = fitted(data.assign(years=12 * data["years"]), cuts=np.multiply(CUTS, 12), units_per_year=12)
    agree(MEANS, "the literal formula", m.predict_rmst(data, 36) / 12, own, 1e-8)
    assert (sn.transplant_benefit(m, m, data[:5], tau=36)["benefit"] == 0).all()
    with pytest.raises(sn.DataError, match="never saw the center"):
        m.predict_rmst(data.assign(center=99), 36)


def test_one_long_follow_up_does_not_hide_the_extrapolation(data):
    short = data.assign(died=data["died"] * (data["years"] < 2), years=data["years"].clip(upper=2))
    long = short.copy()
    long.loc[short.query("died == 0")["age"].idxmin(), "years"] = 40
    shares = [fitted(d, cuts=[1]).table()["extrapolated"].median() for d in (short, long)]
    assert shares[0] > 0.6 and shares[1] == pytest.approx(shares[0], abs=0.03)


@pytest.mark.slow
def test_the_report_has_every_caveat_and_counts_deaths_up_to_t(data, tmp_path):
    m = fitted(data, max_age=70)
    page = m.report(tmp_path / "all.html").read_text("utf-8")
    caveats = [
        line for line in repr(m).splitlines() if "extrapolated by" in line or "older" in line
    ]
    assert len(caveats) == 2 and all(line in page for line in caveats)
    assert "By chance alone" not in page and "Years of life gained to age 70:" in page
    page = m.report(tmp_path / "t.html", t=3, unit="years").read_text("utf-8")
    assert "Years of life gained up to 3 years:" in page and "extrapolated" not in page
    deaths = data.query("years <= 3").groupby("center")["died"].sum()
    assert list(m.table(t=3)["observed"]) == list(deaths) and f"<td>{deaths.sum()}</td>" in page
