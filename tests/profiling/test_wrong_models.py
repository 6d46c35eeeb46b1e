"""Center results notice a misfit that matters, name a remedy, and compare other models."""

import json
import re

import pandas as pd
import pytest
from numpy.random import default_rng

import survnb as sn
from survnb.base.checks import recorded
from survnb.studies.additions.wrong_models import FORMULA, registry


def patients(design, size=300):
    return registry(design, default_rng(0), size).query("center <= 15")


def warnings(data, formula=FORMULA, **options):
    with recorded(quiet=True) as warned:
        sn.center_ratios(formula, data, center="center", **options).table("smr", 365)
    return [text for text in warned if text.startswith("The effect of the term")]


@pytest.mark.parametrize("design", ["right", "harmless"])
def test_no_warning_where_no_center_would_move(design):
    assert not warnings(patients(design))


def test_the_suggested_periods_end_the_warning():
    (said,) = warnings(data := patients("fading"))
    assert "'severity' changes during follow-up" in said
    assert not warnings(data, periods=json.loads(re.search(r"periods=(\[.*\])", said)[1]))


def test_the_suggested_spline_ends_the_warning():
    data = patients("right").assign(score=lambda d: (d["severity"] + 5).clip(0) ** 5)
    (said,) = warnings(data, "Surv(days, died) ~ score")
    assert "the spline 'ns(score, df=4)'" in said
    assert not warnings(data, "Surv(days, died) ~ ns(score, df=4)")


def test_a_reference_is_checked_too():
    data = patients("fading")
    (said,) = warnings(data.query("center == 1"), reference=sn.cox(FORMULA, data))
    assert "Fit the reference again with periods=" in said


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
def test_robustness_equals_the_refits_and_reaches_the_reports(tmp_path):
    data = patients("fading")
    data.loc[(data["center"] == 15) & (data.index % 2 == 0), "died"] = True
    result = sn.center_ratios(FORMULA, data, center="center")
    table = result.robustness("smr", 1095)
    models = table.attrs["models"]
    cuts = json.loads(models["periods"].removeprefix("periods="))
    for name, formula, periods in [
        ("periods", FORMULA, cuts),
        ("splines", models["splines"], None),
    ]:
        again = sn.center_ratios(formula, data, center="center", periods=periods)
        pd.testing.assert_series_equal(
            table[name], again.table("smr", 1095)["flag"], check_names=False
        )
    robust = sn.center_risks(FORMULA, data, center="center", method="doubly-robust")
    pd.testing.assert_series_equal(
        table["doubly_robust"],
        robust.table("risk", min(1095, robust.horizon))["flag"],
        check_names=False,
    )
    agrees = table[list(models)].eq(table["flag"], axis=0).all(axis=1).astype("boolean")
    unsure = table["doubly_robust"].isna() & table[list(models)].astype(object).nunique(axis=1).eq(
        1
    )
    unsure &= table["periods"] == table["flag"]
    assert table["holds"].equals(agrees.mask(unsure))
    assert table["holds"][15] and not table["holds"].all()
    full = result.report(tmp_path / "all.html", "smr", 1095).read_text()
    assert "depends on the model" in full and "judged again under other models" in full
    own = result.report(tmp_path / "own.html", "smr", 1095, center=15).read_text()
    assert "flag holds under all the other models" in own
