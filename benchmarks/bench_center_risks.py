"""Standardized risks by center, beside the table of standardized rate ratios."""

from functools import partial

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.harness import Case
from survnb.datasets.synthetic.centers import SyntheticCenters, synthetic_centers
from survnb.datasets.synthetic.kidney import LOG_HAZARD_RATIOS, synthetic_kidney

FORMULA = "Surv(days, died) ~ " + " + ".join(LOG_HAZARD_RATIOS)


def registry(n: int, scale: float) -> pd.DataFrame:
    """The synthetic kidney registry, and graft loss, an exit with risk factors of its own."""
    data, rng = synthetic_kidney(int(n * scale), 280), np.random.default_rng(0)
    eta = (
        0.02 * (data["donor_age"] - data["age"])
        + 0.1 * data["mismatches"]
        + 0.3 * data["sensitized"]
    )
    loss = np.ceil(rng.exponential(10_000 * np.exp(-eta)))
    lost = loss < data["days"]
    return data.assign(
        days=np.minimum(data["days"], loss), died=data["died"] * ~lost, graft_loss=lost
    )


def wide_registry(scale: float) -> pd.DataFrame:
    """Synthetic patients with 3 continuous and 97 0/1 covariates, stored as read_csv gives them."""
    n, rng = int(500_000 * scale), np.random.default_rng(0)
    columns, eta = {}, np.zeros((2, n))
    for j in range(100):
        x = rng.normal(size=n) if j < 3 else (rng.random(n) < rng.uniform(0.03, 0.4)) * 1
        columns[f"x{j}"] = x
        eta += rng.normal(0, 0.12, (2, 1)) * (x - x.mean())
    death, loss = rng.exponential([[1500], [4000]] * np.exp(-eta))
    time = np.minimum.reduce([death, loss, rng.uniform(300, 2200, n)])
    columns |= {"days": np.ceil(time), "died": time == death, "graft_loss": time == loss}
    return pd.DataFrame(columns | {"center": rng.integers(int(7500 * scale), size=n)}, copy=False)


WIDE = "Surv(days, died) ~ " + " + ".join(f"x{j}" for j in range(100))
WIDE_SIZE = "500,000 patients, 7,500 centers, 100 covariates"


def waitlist(n: int, scale: float) -> SyntheticCenters:
    return synthetic_centers(int(n * scale), 280, years=2, age_sd=3)


def srr_table(data: pd.DataFrame) -> object:
    return sn.center_ratios(FORMULA, data, center="center").table("srr", t=1826)


def risk_table(data: pd.DataFrame, competing: str | None = None) -> object:
    return sn.center_risks(FORMULA, data, center="center", competing=competing).table(t=1826)


def weighted_table(data: SyntheticCenters) -> object:
    transplant = "Surv(start, stop, transplanted) ~ ill + strata(center)"
    model = sn.censoring_model(transplant, data.history, id="id")
    risks = sn.center_risks(
        "Surv(years, died) ~ age", data.patients, center="center", censoring=model
    )
    return risks.table(t=2)


NATIONAL, SIZE = partial(registry, 150_000), "150,000 patients, 280 centers, 15 covariates"
COMPETING, SRR = partial(risk_table, competing="graft_loss"), "survnb's SRR table"
CASES = [
    Case("Risk table with errors", SIZE, NATIONAL, risk_table, SRR, srr_table, 3, 1000),
    Case("Risk table, a competing exit", SIZE, NATIONAL, COMPETING, SRR, srr_table, 6, 1000),
    Case(
        "Risk table, censoring weights",
        "150,000 patients, 280 centers, continuous times; with the censoring fit",
        partial(waitlist, 150_000),
        weighted_table,
        max_megabytes=1000,
        max_growth=15,
    ),
    Case(
        "Risk table, a competing exit, many covariates",
        WIDE_SIZE,
        wide_registry,
        lambda data: sn.center_risks(WIDE, data, center="center", competing="graft_loss").table(),
        max_megabytes=2500,
        in_release=False,
    ),
]
