"""`periods=` equals a model of rows split by hand, and still speaks of the rows that were given."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survnb as sn

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
R = json.loads((Path(__file__).parents[1] / "reference" / "periods.json").read_text())
CUTS, FORMULA = [10, 25], "Surv(t, e) ~ g + age"
BY_HAND = "Surv(start, stop, died) ~ " + " + ".join(f"x{j}{k}" for j in range(3) for k in range(3))


@pytest.fixture
def d():
    d = pd.DataFrame(R["data"])
    d["center"], d["moved"] = d["id"] * 7 // 3 % 5, (d["e"] == 0) & (d["id"] % 3 > 0)
    return d.assign(entry=d["id"] % 50, one=1).set_axis([f"p{i}" for i in d["id"]])


def by_hand(d):
    parts = []
    for k, (low, high) in enumerate(zip([0, *CUTS], [*CUTS, np.inf], strict=True)):
        part = d[d["t"] > low]
        ends = part["t"] <= high
        part = part.assign(start=low, stop=part["t"].clip(upper=high), died=part["e"] * ends)
        for j, x in enumerate([part["g"] == "b", part["g"] == "c", part["age"] - 50]):
            part = part.assign(**{f"x{j}{m}": x * (m == k) * 1.0 for m in range(3)})
        parts.append(part.assign(moved=part["moved"] & ends))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    ("name", "options"),
    [("plain", {}), ("efron", {"ties": "efron", "strata": "s"}), ("weighted", {"weights": "w"})],
)
def test_cox_equals_r_on_split_rows(d, name, options):
    fit, r = sn.cox(FORMULA, d, periods=CUTS, **options), R[name]
    found = {
        "params": fit.params,
        "se": fit.bse,
        "loglik": fit.loglik,
        "martingale": fit.residuals(),
        "deviance": fit.residuals("deviance"),
        "dfbeta": fit.residuals("dfbeta")[:5],
        "concordance": fit.concordance(),
        "survival": fit.predict_survival(d[:4], [5, 10, 11, 25, 40]),
        "rmst": fit.predict_rmst(d[:4], 40),
    }
    for key, values in found.items():
        assert_allclose(values, r[key], rtol=1e-6, atol=1e-8, err_msg=key)


def test_a_fit_speaks_of_the_users_rows(d):
    fit = sn.cox(FORMULA, d, periods=CUTS)
    assert fit.counts == sn.cox(FORMULA, d).counts
    assert fit.residuals().index.equals(d.index)
    assert fit.residuals("schoenfeld").index.equals(d.index[d["e"] == 1])
    assert list(fit.params.index[-3:]) == [f"age:period[{p}]" for p in ("0-10", "10-25", "25+")]
    assert list(fit.predict(d)) == ["0-10", "10-25", "25+"]
    assert list(fit.ph_test()["df"]) == [6, 3, 9]
    assert fit.concordance(d) == pytest.approx(fit.concordance())
    zero = d[:1].assign(age=0, g="a")
    hazard = fit.baseline_hazard()["cumulative_hazard"]
    assert_allclose(
        -np.log(fit.predict_survival(zero, hazard.index[:40]).iloc[0]), hazard.iloc[:40]
    )


def test_units_shifts_and_a_death_at_time_zero(d):
    d["t"] -= 1
    fit = sn.cox(FORMULA, d, periods=CUTS)
    moved = d.assign(t=(d["t"] + 1) * 0.1, age=d["age"] + 2e6)
    other = sn.cox(FORMULA, moved, periods=[1.1, 2.6])
    assert_allclose(fit.params, other.params, rtol=1e-6)
    assert_allclose(
        fit.predict_survival(d, [0, 30]), other.predict_survival(moved, [0.1, 3.1]), 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"after": 12, "tau": 40}, {"weights": "w"}, {"strata": "s"}]
)
@pytest.mark.parametrize("measure", ["srr", "smr"])
def test_ratios_equal_those_of_split_rows(d, measure, options):
    ours = sn.center_ratios(FORMULA, d, center="center", periods=CUTS, **options)
    formula = BY_HAND
    for j in range(3 * ("after" in options)):
        formula = formula.replace(f"x{j}0 + ", "")
    theirs = sn.center_ratios(formula, by_hand(d), center="center", id="id", **options)
    pd.testing.assert_frame_equal(ours.table(measure, 30), theirs.table(measure, 30), rtol=1e-6)
    assert ours.counts.rows == ours.counts.patients


def test_censoring_weights_are_those_of_the_whole_rows(d):
    model = sn.censoring_model("Surv(t, moved) ~ age", d, id="id")
    options = {"center": "center", "censoring": model, "id": "id"}
    ours = sn.center_ratios(FORMULA, d, periods=CUTS, **options)
    theirs = sn.center_ratios(BY_HAND, by_hand(d), **options)
    pd.testing.assert_frame_equal(ours.table(t=30), theirs.table(t=30), rtol=1e-6)


def test_a_cusum_equals_that_of_split_rows(d):
    options = {"center": "center", "entry": "entry", "tau": 40}
    ours = sn.center_cusum(FORMULA, d, periods=[*CUTS, 40], **options)
    theirs = sn.center_cusum(BY_HAND, by_hand(d), id="id", **options)
    pd.testing.assert_frame_equal(ours.table(), theirs.table(), rtol=1e-6)
    pd.testing.assert_frame_equal(ours.curve(1), theirs.curve(1), rtol=1e-6, atol=1e-9)


def test_risks_are_the_means_of_predictions(d):
    risks = sn.center_risks(FORMULA, d, center="center", periods=CUTS)
    fit = sn.cox(FORMULA, d, strata="center", periods=CUTS)
    means = [1 - fit.predict_survival(d.assign(center=j), 30).mean(axis=None) for j in range(5)]
    assert_allclose(risks.table(t=30)["estimate"], means, atol=1e-5)
    assert list(risks.table(t=30)["n"]) == list(d.groupby("center").size())


@pytest.mark.parametrize("competing", [None, "moved"])
def test_influences_on_risks_equal_finite_differences(d, competing):
    def at(weights):
        options = {"periods": CUTS, "competing": competing, "weights": "w"}
        risks = sn.center_risks("Surv(t, e) ~ age", d.assign(w=weights), center="center", **options)
        return risks._standard, *risks._standard.at(30)

    direction = np.random.default_rng(0).normal(size=len(d))
    fitted, _, estimate, registry = at(d["w"])
    up, down = (at(d["w"] * (1 + h * direction))[1] for h in (1e-3, -1e-3))
    by_piece = direction[fitted.centers.sample.row]
    slope = by_piece @ estimate.influence + sum(by_piece @ f @ g for f, g in estimate.shared)
    assert_allclose(slope, (up.estimate - down.estimate) / 2e-3, atol=2e-4)
    assert by_piece @ registry == pytest.approx((up.registry - down.registry) / 2e-3, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cox", "center_ratios"])
def test_a_stored_model_serves_as_a_reference(d, kind, tmp_path):
    fit = sn.cox(FORMULA, d, periods=CUTS)
    source = fit if kind == "cox" else sn.center_ratios(FORMULA, d, center="center", periods=CUTS)
    loaded = sn.load_model(path := source.save(tmp_path / "model.json"))
    assert json.loads(path.read_text())["requires"] == ["periods"]
    expected = (d["e"] - fit.residuals()).groupby(d["center"]).sum()
    risk = 1 - fit.predict_survival(d, 30).mean(axis=None)
    for reference in (source, loaded):
        given = {"center": "center", "reference": reference}
        smr = sn.center_ratios("Surv(t, e) ~ 1", d, **given).table("smr")
        assert_allclose(smr["observed"] / smr["estimate"], expected)
        assert_allclose(
            sn.center_cusum(FORMULA, d, entry="entry", **given).table()["expected"], expected
        )
        assert sn.center_risks(FORMULA, d, **given).registry_risk(30)[
            "estimate"
        ].item() == pytest.approx(risk)
    for slope in (False, True):  # its own patients change nothing
        again = loaded.recalibrate("Surv(t, e)", d, slope=slope)
        assert_allclose(again.predict_rmst(d, 40), fit.predict_rmst(d, 40), rtol=1e-6)


def test_a_model_with_periods_validates(d):
    fit = sn.cox(FORMULA, d, periods=CUTS)
    assert np.isfinite(sn.validate(fit, d, t=30).summary()["estimate"]).all()


@pytest.mark.parametrize(
    ("periods", "said"),
    [
        ([25, 10], "rising order"),
        ([10, 10], "rising order"),
        ([0, 10], "above zero"),
        (["90d"], "numbers"),
        ([10, 365], r"no event in the period 365\+"),
    ],
)
def test_bad_periods_are_refused(d, periods, said):
    with pytest.raises(sn.DataError, match=said):
        sn.cox(FORMULA, d, periods=periods)
