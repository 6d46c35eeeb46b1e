"""Doubly robust curves, beside riskRegression's `ate` and beside one stratified Cox fit."""

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.harness import Case, Seconds, time_in_r
from survnb.datasets.synthetic.kidney import LOG_HAZARD_RATIOS, synthetic_kidney
from survnb.studies.additions.adjusted import simulate

FORMULA = "Surv(days, died) ~ " + " + ".join(LOG_HAZARD_RATIOS)
ATE = """
event <- coxph(Surv(years, died) ~ x + square + strata(treated), d, x = TRUE, y = TRUE)
censor <- coxph(Surv(years, died == 0) ~ x + square, d, x = TRUE, y = TRUE)
treatment <- glm(treated ~ x + square, binomial, d)
ate(event, treatment, censor, data = d, times = 1.5, known.nuisance = FALSE, verbose = FALSE)
"""


def trial(scale: float) -> pd.DataFrame:
    return simulate(np.random.default_rng(0), int(5000 * scale)).astype({"died": int})


def two_groups(data: pd.DataFrame) -> object:
    formula, terms = "Surv(years, died) ~ x + square", "~ x + square"
    return sn.adjusted_survival(formula, data, group="treated", censoring=terms).difference(1.5)


def ate(data: pd.DataFrame) -> Seconds:
    return time_in_r(["survival", "riskRegression"], ATE, "d$treated <- factor(d$treated)", d=data)


def registry(scale: float) -> pd.DataFrame:
    """The ten smallest centers are cut down to between 1 and 10 patients."""
    data = synthetic_kidney(int(150_000 * scale), int(280 * scale))
    smallest = data["center"].value_counts().index[-10:]
    size = data["center"].astype(object).map(dict(zip(smallest, range(1, 11), strict=True)))
    return data[~(data.groupby("center", observed=True).cumcount() >= size)]


def centers(data: pd.DataFrame) -> object:
    return sn.center_risks(FORMULA, data, center="center", method="doubly-robust").table(t=1826)


def cox(data: pd.DataFrame) -> object:
    return sn.cox(FORMULA, data, strata="center")


CASES = [
    Case(
        "Doubly robust difference with errors",
        "5,000 patients, 2 groups; with all three fits",
        trial,
        two_groups,
        "riskRegression's ate",
        ate,
        max_ratio=1 / 20,
    ),
    Case(
        "Doubly robust center table",
        "150,000 patients, 280 centers, 15 covariates in both models",
        registry,
        centers,
        "survnb's stratified Cox fit",
        cox,
        max_ratio=150,
        max_megabytes=2000,
    ),
]
