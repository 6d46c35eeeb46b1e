"""The Cox fit and the center ratios, on the synthetic kidney registry."""

from copy import copy
from functools import partial

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.harness import Case
from survnb.datasets.synthetic.kidney import LOG_HAZARD_RATIOS, synthetic_kidney

PEER = "coxph of the Python package survival 2.0.0"
CHECKS = "coxph, residuals and cox_zph of the Python package survival 2.0.0"


def registry(scale: float, centers: int = 280) -> pd.DataFrame:
    return synthetic_kidney(int(150_000 * scale), centers).drop(columns="true_center_effect")


def continuous(scale: float, centers: int = 280) -> pd.DataFrame:
    data = registry(scale, centers)
    return data.assign(days=data["days"] - np.random.default_rng(0).random(len(data)))


def many_covariates(scale: float) -> pd.DataFrame:
    data = registry(scale)
    noise = np.random.default_rng(0).normal(size=(len(data), 185))
    return data.join(pd.DataFrame(noise).add_prefix("noise"))


def start_stop(scale: float) -> pd.DataFrame:
    """Each patient's follow-up in eight rows."""
    data = synthetic_kidney(int(125_000 * scale), 280)
    rows = data.loc[data.index.repeat(8)].reset_index(drop=True)
    piece, days = np.arange(len(rows)) % 8, rows["days"] + 8
    return rows.assign(
        start=days * piece // 8, days=days * (piece + 1) // 8, died=rows["died"] * (piece == 7)
    )


def formula(data: pd.DataFrame) -> str:
    terms = [*LOG_HAZARD_RATIOS, *data.columns[data.columns.str.startswith("noise")]]
    return f"Surv({'start, ' if 'start' in data else ''}days, died) ~ {' + '.join(terms)}"


def our_cox(data: pd.DataFrame) -> object:
    return sn.cox(formula(data), data, strata="center")


def peer_cox(data: pd.DataFrame) -> object:
    import survival

    return survival.coxph(formula(data) + " + strata(center)", data, ties="breslow")


def fitted(scale: float) -> tuple[pd.DataFrame, sn.CoxResult]:
    data = registry(scale)
    return data, sn.cox(formula(data), data, strata="center")


def fit_alone(given: tuple[pd.DataFrame, sn.CoxResult]) -> object:
    return our_cox(given[0])


def our_checks(given: tuple[pd.DataFrame, sn.CoxResult]) -> object:
    fit = copy(given[1])
    fit._rows = copy(fit._rows)  # without the risk sets that an earlier check has built
    return fit.residuals("martingale"), fit.residuals("schoenfeld"), fit.ph_test()


def our_checked_cox(data: pd.DataFrame) -> object:
    return our_checks((data, sn.cox(formula(data), data, strata="center")))


def peer_checked_cox(data: pd.DataFrame) -> object:
    import survival

    fit = peer_cox(data)
    kinds = ("martingale", "schoenfeld")
    return [survival.r_api.residuals(fit, type=kind) for kind in kinds], survival.cox_zph(fit)


def srr_table(data: pd.DataFrame) -> object:
    return sn.center_ratios(formula(data), data, center="center").table("srr")


NATIONAL = "150,000 patients, 280 centers, 15 covariates"
CASES = [
    Case("Stratified Cox fit", NATIONAL, registry, our_cox, PEER, peer_cox, max_ratio=1 / 2.5),
    Case(
        "Stratified Cox fit, ten times the patients",
        "1,500,000 patients, 280 centers, 15 covariates",
        lambda scale: registry(10 * scale),
        our_cox,
        PEER,
        peer_cox,
        max_ratio=1 / 2.5,
    ),
    Case(
        "Cox checks",
        NATIONAL,
        fitted,
        our_checks,
        "our Cox fit",
        fit_alone,
        max_ratio=2,
        max_growth=15,
    ),
    Case("Cox fit and checks", NATIONAL, registry, our_checked_cox, CHECKS, peer_checked_cox),
    Case(
        "Cox fit, start-stop",
        "1,000,000 rows",
        start_stop,
        our_cox,
        PEER,
        peer_cox,
        max_ratio=1 / 2,
    ),
    Case("Cox fit, continuous times", NATIONAL, continuous, our_cox, PEER, peer_cox),
    Case("Cox fit, 200 covariates", "150,000 patients", many_covariates, our_cox, PEER, peer_cox),
    Case(
        "SRR table with errors",
        NATIONAL,
        registry,
        srr_table,
        PEER,
        peer_cox,
        max_ratio=3,
        max_megabytes=1000,
    ),
    Case("SRR table, continuous times", NATIONAL, continuous, srr_table, PEER, peer_cox),
    Case(
        "SRR table, 6,000 centers",
        "150,000 patients",
        partial(registry, centers=6000),
        srr_table,
        PEER,
        peer_cox,
    ),
]
