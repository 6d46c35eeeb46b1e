"""Weighted risk sets on synthetic wait lists, beside a censoring fit."""

import warnings
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import survnb as sn

from .harness import Case

PATIENTS = 100_000
TRANSPLANT = "Surv(start, stop, transplanted) ~ ill + score + age"
FIT = "one fit of the censoring model"


def wait_list(
    fraction: float, centers: int = 280, stratified: bool = False, causes: int = 1
) -> SimpleNamespace:
    """Every patient has their own hazard of transplant, since equal hazards need less work."""
    n, rng = int(PATIENTS * fraction), np.random.default_rng(0)
    listed = sn.datasets.synthetic_centers(n, min(centers, n // 16), loss=0.05)
    history = listed.history.assign(score=lambda h: h["ill"] + rng.normal(size=len(h)))
    history["score"] += 0.5 * history.groupby("id")["transplanted"].transform("max")
    fit = partial(sn.censoring_model, data=history, id="id", cap=50)
    formulas = [
        TRANSPLANT + " + strata(center)" * stratified,
        "Surv(start, stop, lost) ~ score + age",
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.DataWarning)
        models = [fit(formula) for formula in formulas[:causes]]
    return SimpleNamespace(patients=listed.patients, models=models, fit=partial(fit, formulas[0]))


def sums_and_totals(data: SimpleNamespace) -> object:
    from survnb.censoring.weights import resolve
    from survnb.formula.formula import parse

    sample = parse("Surv(years, died)", data.patients, columns=["id"])
    sets = resolve(data.models, sample).risk_sets(None, sample.stop, sample.event)
    return sets.totals(sets.deaths() / sets.sums(np.ones(len(sample.stop))))


def weighted_cox(data: SimpleNamespace, strata: str | None = None) -> object:
    return sn.cox("Surv(years, died) ~ age", data.patients, strata=strata, censoring=data.models)


def whole_days(fraction: float) -> SimpleNamespace:
    """A year of follow-up, a score that changes each quarter, and transplant in 40 strata."""
    n, rng = int(30_000 * fraction), np.random.default_rng(0)
    age, z = rng.normal(size=(2, n))
    rates = np.exp([0.4 * z + 0.3 * age, 0.6 * z, 0.5 * age - 0.3 * z]).T / [550, 440, 1100]
    times = np.column_stack([rng.exponential(1 / rates), np.full(n, 365)])
    columns = {"age": age, "z": z, "center": rng.integers(40, size=n), "id": np.arange(n)}
    patients = pd.DataFrame(columns).assign(days=np.ceil(times.min(1)), exit=times.argmin(1))
    rows = patients.merge(pd.DataFrame({"start": np.arange(0, 365, 92)}), how="cross")
    rows = rows[rows["start"] < rows["days"]].copy()
    rows["stop"] = np.minimum(rows["start"] + 92, rows["days"])
    rows["exit"] = rows["exit"].where(rows["stop"] == rows["days"], 3)
    rows["score"] = rows["z"] + rng.normal(0, 0.5, len(rows))
    fit = partial(sn.censoring_model, data=rows, id="id")
    transplant = partial(fit, "Surv(start, stop, exit == 1) ~ score + age", strata="center")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.DataWarning)
        models = [transplant(), fit("Surv(start, stop, exit == 2) ~ score + age")]
    return SimpleNamespace(patients=patients, models=models, fit=transplant)


def case(
    name: str, ours: Callable[[Any], object], max_ratio: float | None = None, **design: Any
) -> Case:
    size, data = f"{PATIENTS:,} patients, continuous times", partial(wait_list, **design)
    return Case(name, size, data, ours, FIT, lambda d: d.fit(), max_ratio, max_growth=15)


CASES = [
    case("Weighted risk sets: a hazard and its totals", sums_and_totals, max_ratio=10),
    case("Weighted Cox, 280 censoring strata", weighted_cox, stratified=True),
    case("Weighted Cox, 6,000 censoring strata", weighted_cox, stratified=True, centers=6000),
    case("Weighted Cox by center, pooled censoring", partial(weighted_cox, strata="center")),
    case("Weighted Cox, two causes, one in 280 strata", weighted_cox, stratified=True, causes=2),
    Case(
        "Weighted Cox, two causes, whole days",
        "30,000 patients",
        whole_days,
        lambda d: sn.cox("Surv(days, exit == 0) ~ age + z", d.patients, censoring=d.models),
        FIT,
        lambda d: d.fit(),
        max_ratio=4.5,  # about what 0.1.0 takes
    ),
]
