import pickle

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.fitting.labels import readable, term_of
from survnb.fitting.residuals import RESIDUALS

FORMULA = "Surv(stop, died) ~ age + dx"


@pytest.fixture
def data(reference):
    return reference("cox.csv")


@pytest.mark.slow
@pytest.mark.parametrize("case", range(8))
def test_equals_r(case, data, reference, agree):
    r = reference("cox_checks.json")[case]
    fit = sn.cox(
        r["formula"], data, ties=r["ties"], weights="w" if r["full"] else None, robust=False
    )
    for name, table in r["zph"].items():
        ours = fit.ph_test(np.sqrt if name == "sqrt" else name, robust=False)
        agree("cox: test of proportional hazards", "R cox.zph", ours, table, 1e-6)
    assert list(ours.index) == ["ns(age, df=2)", "dx", "family", "global"]
    for kind in RESIDUALS:
        ours = fit.residuals(kind)
        if kind == "scaled_schoenfeld" and r["full"]:  # R counts the deaths without their weights
            ours = fit.params + (ours - fit.params) / data["w"][data["died"] == 1].mean()
        ours = ours.iloc[:30] if "schoenfeld" in kind else ours.iloc[::8]
        agree("cox: residuals", "R residuals.coxph", ours, r[kind], 1e-6)
    agree("cox: concordance", "R concordance", fit.concordance(), r["concordance"], 1e-8)
    agree("cox: tests of terms", "R coxph.wtest", fit.term_tests()["statistic"], r["wald"], 1e-6)


def split(data, at=6):
    """The same follow-up in start-stop rows, shuffled."""
    data = data.assign(id=data.index, start=0)
    early = data.assign(stop=data["stop"].clip(upper=at), died=data["died"] * (data["stop"] <= at))
    late = data[data["stop"] > at].assign(start=at)
    return pd.concat([early, late], ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"censoring": "~ age"}, {"cluster": "family", "ties": "efron"}]
)
def test_splitting_and_shuffling_rows_changes_nothing(data, options):
    rows = split(data)
    whole = sn.cox(FORMULA, data, **options)
    parts = sn.cox("Surv(start, stop, died) ~ age + dx", rows, id="id", **options)
    np.testing.assert_allclose(parts.ph_test(), whole.ph_test(), rtol=1e-6)
    assert parts.concordance() == pytest.approx(whole.concordance())
    for kind in ("martingale", "score", "dfbeta", "schoenfeld"):
        ours = parts.residuals(kind)
        assert ours.index.equals(
            rows.index[rows["died"] == 1] if kind == "schoenfeld" else rows.index
        )
        np.testing.assert_allclose(ours.groupby(rows["id"]).sum(), whole.residuals(kind), atol=1e-7)


def test_whole_weights_equal_repeated_rows(data):
    data["times"] = np.arange(len(data)) % 3
    weighted = sn.cox(FORMULA, data, weights="times")
    repeated = sn.cox(FORMULA, data.loc[data.index.repeat(data["times"])])
    np.testing.assert_allclose(weighted.ph_test("log"), repeated.ph_test("log"), rtol=1e-6)
    assert weighted.concordance() == pytest.approx(repeated.concordance())
    for kind in set(RESIDUALS) - {"dfbeta"}:
        theirs = repeated.residuals(kind)
        np.testing.assert_allclose(weighted.residuals(kind).loc[theirs.index], theirs, atol=1e-6)
    assert (weighted.residuals("deviance")[data["times"] == 0] == 0).all()


def test_the_robust_test_equals_its_definition(data, agree):
    """Rows split at every time carry x g(t) as columns, and censoring weights as case weights."""
    cm = sn.censoring_model("Surv(stop, died == 0) ~ age", data)
    fit = sn.cox("Surv(stop, died) ~ age + off", data, censoring=cm, cluster="family")
    times = np.unique(data["stop"][data["died"] == 1])
    weights, x = cm.weights(times).to_numpy(), data[["age", "off"]].to_numpy()
    scores, information = np.zeros((len(data), 4)), np.zeros((4, 4))
    for t, w in zip(times, weights.T, strict=True):
        dies = w * data["died"].to_numpy() * (data["stop"].to_numpy() == t)
        share = w * np.exp(x @ fit.params.to_numpy()) * (data["stop"].to_numpy() >= t)
        z, share = np.hstack([x, x * np.log(t)]), share / share.sum()
        z -= share @ z
        scores += z * (dies - share * dies.sum())[:, None]
        information += dies.sum() * (z.T * share) @ z
    left = scores[:, 2:] - scores[:, :2] @ np.linalg.solve(information[:2, :2], information[:2, 2:])
    left = pd.DataFrame(left).groupby(data["family"]).sum().to_numpy()
    u, v = left.sum(axis=0), left.T @ left
    literal = [*u**2 / np.diag(v), u @ np.linalg.solve(v, u)]
    ours = fit.ph_test("log")["statistic"]
    agree("cox: robust test of proportional hazards", "its definition", ours, literal, 1e-6)


def test_copies_in_a_cluster_and_the_size_of_weights_add_no_evidence(data):
    once = sn.cox(FORMULA, data, robust=True).ph_test()
    copies = sn.cox(FORMULA, pd.concat([data.assign(id=data.index)] * 3), cluster="id")
    np.testing.assert_allclose(copies.ph_test(), once, rtol=1e-6)
    scaled = sn.cox(FORMULA, data.assign(w=2.5), weights="w")
    np.testing.assert_allclose(scaled.ph_test(robust=True), once, rtol=1e-6)
    with pytest.warns(sn.DataWarning, match="robust=True"):
        pd.testing.assert_frame_equal(scaled.ph_test(), scaled.ph_test(robust=False))


def test_units_and_origins_do_not_matter(data):
    moved = data.assign(age=data["age"] * 1e4 + 1e9, stop=data["stop"] / 365.25)
    ours, plain = sn.cox(FORMULA, moved), sn.cox(FORMULA, data)
    for transform in ("km", "rank", "identity", "log"):
        np.testing.assert_allclose(ours.ph_test(transform), plain.ph_test(transform), rtol=1e-6)
    np.testing.assert_allclose(ours.term_tests(), plain.term_tests(), rtol=1e-6)


def test_a_fit_keeps_no_matrix_and_does_not_follow_its_table(data):
    fit = sn.cox("Surv(stop, died) ~ C(age % 25) + I(age.rank())", data)
    size, expected = (
        len(pickle.dumps(fit)),
        sn.cox("Surv(stop, died) ~ C(age % 25) + I(age.rank())", data).residuals(),
    )
    assert size < len(data) * len(fit.params) * 8
    data.loc[:, ["age", "stop"]] = 1
    pd.testing.assert_series_equal(fit.residuals(), expected)
    assert len(pickle.dumps(fit)) < 1.05 * size
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).residuals(), expected)


def test_case_weights_do_not_follow_the_table(data):
    fit = sn.cox(FORMULA, data, weights="w")
    expected = sn.cox(FORMULA, data, weights="w").residuals()
    data.loc[:, "w"] = 1.0
    pd.testing.assert_series_equal(fit.residuals(), expected)


def test_concordance_of_new_rows(data):
    fit = sn.cox("Surv(start, stop, died) ~ age + dx + strata(center) + offset(off)", data)
    assert fit.concordance(data[::-1]) == pytest.approx(fit.concordance())
    assert fit.concordance(data.assign(age=50, dx="a", off=0)) == 0.5


def test_a_check_that_does_not_apply_says_why(data):
    with pytest.raises(sn.DataError, match="no coefficients"):
        sn.cox("Surv(stop, died) ~ 1", data).ph_test()
    with pytest.raises(sn.DataError, match="share one"):
        sn.cox(FORMULA, data.assign(stop=1)).ph_test()
    with pytest.raises(sn.DataError, match="time 0"):
        sn.cox(FORMULA, data.assign(stop=data["stop"] - 1)).ph_test("log")
    fit = sn.cox(FORMULA, data)
    for call, message in [
        (lambda: fit.residuals("pearson"), "martingale"),
        (lambda: fit.ph_test("sqrt"), "rank"),
        (lambda: fit.plot_ph("sex"), "age"),
        (lambda: fit.plot_form("dx"), "categories"),
        (lambda: fit.plot_form("off"), "pass its values"),
        (lambda: fit.plot_form(data["off"][:9]), "index"),
        (lambda: fit.plot(labels=["Age"]), "dict"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_model_without_a_cox_fit_of_its_own_says_why_it_has_no_such_checks(data):
    formula = "Surv(stop, died) ~ age"
    judged = sn.center_ratios(formula, data, center="dx", reference=sn.cox(formula, data))
    for model in (judged.model, sn.rmst_regression(formula, data, tau=data["stop"].median())):
        with pytest.raises(AttributeError, match="needs a Cox model with the rows"):
            model.ph_test()
        assert not hasattr(model, "plot_ph")


def test_a_term_that_acts_at_one_time_has_no_test(data):
    fit = sn.cox("Surv(start, stop, died) ~ off + I(age * (start == 0))", split(data, 1))
    with pytest.warns(sn.DataWarning, match="one event time"):
        table = fit.ph_test()
    assert table["df"].tolist() == [1, 0, 1]
    assert table["p"].isna().tolist() == [False, True, False]


def test_too_few_clusters_give_no_test(data):
    with pytest.warns(sn.DataWarning, match="fewer than 5"):
        fit = sn.cox("Surv(stop, died) ~ ns(age, df=3) + off", data, cluster="center")
    for test in (fit.term_tests, fit.ph_test):
        with pytest.warns(sn.DataWarning, match="clusters"):
            assert test()["p"].isna().tolist()[:2] == [True, False]


def test_the_plots_recover_a_known_effect():
    """The hazard ratio of `treated` is e up to time 0.5 and 1 after; that of x is exp(x ** 2)."""
    rng = np.random.default_rng(0)
    x, treated = rng.uniform(-1, 1, 20_000), rng.integers(2, size=20_000)
    unit, early = rng.exponential(size=20_000) / np.exp(x**2), np.exp(treated)
    time = np.where(unit < early / 2, unit / early, unit - early / 2 + 0.5)
    data = pd.DataFrame({"time": time, "x": x, "treated": treated})
    fit = sn.cox("Surv(time, time > 0) ~ x + treated", data)
    curve = fit.plot_ph("treated", residuals=True).lines[0].get_ydata()
    assert curve[25] == pytest.approx(1, abs=0.15)
    assert curve[-1] < 0.2
    model, seen = fit.plot_form("x").lines
    assert np.ptp(np.log(model.get_ydata())) < 0.1
    assert np.ptp(np.log(seen.get_ydata()) - seen.get_xdata() ** 2) < 0.15


@pytest.mark.parametrize(
    ("name", "term", "label"),
    [
        ("blood_type[T.AB]", "blood_type", "Blood type: AB"),
        ("relevel(blood_type, 'O')[T.A]", "relevel(blood_type, 'O')", "Blood type: A"),
        (
            "band[T.(40, 60]]:dx[T.a: b]",
            "band:dx",
            "band: (40, 60] \N{MULTIPLICATION SIGN} dx: a: b",
        ),
        ("ns(age, knots=[40, 60])[2]", "ns(age, knots=[40, 60])", "age: spline 2"),
        ("I(age > 60)", "I(age > 60)", "age > 60"),
        ("log(age)", "log(age)", "log(age)"),
        ("weight (kg", "weight (kg", "weight (kg"),
        ("mu_: age", "mu_: age", "mu_: age"),
    ],
)
def test_names_become_terms_and_labels(name, term, label):
    assert (term_of(name), readable(name, {"blood_type": "Blood type"})) == (term, label)


def test_terms_come_from_the_formula_and_plots_show_labels(data):
    data = data.rename(columns={"age": "dose[1]", "off": "dose[2]"})
    fit = sn.cox("Surv(stop, died) ~ `dose[1]` + `dose[2]` + dx + dx:w", data)
    assert fit.term_tests()["df"].to_dict() == {"dose[1]": 1, "dose[2]": 1, "dx": 2, "dx:w": 3}
    shown = [text.get_text() for text in fit.plot(labels={"dx": "Diagnosis"}).get_yticklabels()]
    assert shown[2:4] == ["Diagnosis: b", "Diagnosis: c"]


def test_a_huge_model_is_refused_by_name():
    n = np.arange(50_000)
    data = pd.DataFrame({"t": n + 1, "a": n % 90, "b": n % 91, "c": n % 9_000})
    for terms, name in [("C(a) * C(b)", r"C\(a\):C\(b\)"), ("a + factor(c)", r"factor\(c\)")]:
        with pytest.raises(sn.DataError, match=f"{name}.*sn.limits.terms"):
            sn.cox(f"Surv(t, t > 0) ~ {terms}", data)


def test_a_linear_model_tests_its_terms_as_its_table_does(data):
    fit = sn.rmst_regression(f"{FORMULA} + cluster(family)", data, tau=10)
    tests = fit.term_tests()
    assert list(tests.index) == ["age", "dx"]
    assert tests.loc["age", "p"] == pytest.approx(fit.summary().loc["age", "p"])


def test_the_censoring_model_is_checked_on_its_eligible_rows(data):
    rows = split(data).assign(open=lambda rows: (rows["family"] % 5 > 0) | (rows["died"] == 1))
    formula = "Surv(start, stop, died) ~ age + dx"
    ours = sn.censoring_model(formula, rows, id="id", eligible="open", cap=20, ties="breslow")
    plain = sn.cox(formula, rows[rows["open"]])
    np.testing.assert_allclose(ours.ph_test(), plain.ph_test(), rtol=1e-6)
    expected = plain.residuals().reindex(rows.index, fill_value=0)
    pd.testing.assert_series_equal(ours.residuals(), expected, atol=1e-7)
    drawn = ours.plot_form(rows["age"]), plain.plot_form("age")
    np.testing.assert_allclose(*(ax.lines[1].get_xydata() for ax in drawn), rtol=1e-6)
