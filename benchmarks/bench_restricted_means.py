"""Censoring weights and pseudo-values, on the synthetic lung registry."""

from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.bench_weights import case, wait_list
from benchmarks.harness import Case, Seconds, time_in_r
from survnb import CensoringModel, censoring_model
from survnb.datasets.synthetic.lung import LUNG_CENSORING, LUNG_WAITLIST, synthetic_lung

OUTCOME = "Surv(days, died)"


@dataclass
class Registry:
    patients: pd.DataFrame
    history: pd.DataFrame
    strata: str | None = None

    def fit(self) -> CensoringModel:
        return censoring_model(
            LUNG_CENSORING, self.history, id="id", eligible="active", strata=self.strata, cap=20
        )

    @cached_property
    def model(self) -> CensoringModel:
        return self.fit()


def registry(
    scale: float, n: int = 100_000, continuous: bool = False, centers: int = 0
) -> Registry:
    """About ten rows for each candidate, with the censoring model fitted beforehand."""
    patients, history, _ = synthetic_lung(int(n * scale), 1, visit_days=16)
    rng = np.random.default_rng(0)
    if continuous:
        ended = patients["died"] + patients["transplanted"]
        patients["days"] = patients["days"] - ended * rng.random(len(patients))
        history["stop"] = np.minimum(
            history["stop"], patients["days"].to_numpy()[history["id"] - 1]
        )
    if centers:
        history["center"] = rng.integers(int(centers * scale), size=len(patients))[
            history["id"] - 1
        ]
    data = Registry(patients, history, "center" if centers else None)
    _ = data.model  # fitted now, so that it is not timed
    return data


def ten_thousand(scale: float) -> pd.DataFrame:
    return registry(scale, 10_000).patients[["days", "died"]]


def unweighted(patients: pd.DataFrame) -> object:
    return sn.pseudo_values(OUTCOME, patients, tau=360, target="survival")


def prodlim(patients: pd.DataFrame) -> Seconds:
    code = "jackknife(prodlim(Hist(days, died) ~ 1, d), times = 360)"
    return time_in_r(["prodlim"], code, d=patients)


def listed(scale: float) -> pd.DataFrame:
    patients: pd.DataFrame = wait_list(scale, causes=0).patients
    return patients[["years", "died"]]


def years_alive(patients: pd.DataFrame) -> object:
    return sn.pseudo_values("Surv(years, died)", patients, tau=2.5)


def peer_years_alive(patients: pd.DataFrame) -> object:
    import survival

    curve = survival.survfit("Surv(years, died) ~ 1", patients)
    return survival.pseudo(curve, times=2.5, type="rmst")


def years_without_transplant(data: SimpleNamespace) -> object:
    return sn.pseudo_values("Surv(years, died)", data.patients, tau=3, censoring=data.models)


def weighted(data: Registry) -> object:
    return sn.pseudo_values(OUTCOME, data.patients, tau=365, censoring=data.model)


def from_scratch(data: Registry) -> object:
    return sn.pseudo_values(OUTCOME, data.patients, tau=365, censoring=data.fit())


def curve(data: Registry) -> object:
    return sn.ipcw_survival(OUTCOME, data.patients, censoring=data.model)


def weighted_cox(data: Registry) -> object:
    return sn.cox(LUNG_WAITLIST, data.patients, censoring=data.model)


NATIONAL, FIT = "100,000 patients, 1,000,000 history rows", "the censoring model's own fit"
CONTINUOUS = partial(registry, continuous=True)
CASES = [
    Case(
        "Unweighted pseudo-values of the restricted mean",
        "100,000 patients, continuous times",
        listed,
        years_alive,
        "survfit and pseudo of the Python package survival 2.0.0",
        peer_years_alive,
        max_ratio=1,
    ),
    case("Weighted pseudo-values, one or two history rows each", years_without_transplant, 10),
    case(
        "Weighted pseudo-values, 280 censoring strata",
        years_without_transplant,
        10,
        stratified=True,
    ),
    case(
        "Weighted pseudo-values, two causes",
        years_without_transplant,
        10,
        stratified=True,
        causes=2,
    ),
    Case(
        "Unweighted pseudo-values",
        "10,000 patients",
        ten_thousand,
        unweighted,
        "jackknife of R prodlim",
        prodlim,
        max_ratio=1 / 10,
    ),
    Case(
        "Censoring model, weights and pseudo-values",
        NATIONAL,
        registry,
        from_scratch,
        FIT,
        Registry.fit,
        max_ratio=3,
        max_megabytes=1500,
    ),
    Case(
        "Weighted pseudo-values, continuous times",
        NATIONAL,
        CONTINUOUS,
        weighted,
        FIT,
        Registry.fit,
        max_ratio=10,
        max_megabytes=1500,
    ),
    Case(
        "Weighted pseudo-values, 6,000 censoring strata",
        NATIONAL,
        partial(registry, centers=6000),
        weighted,
        FIT,
        Registry.fit,
    ),
    Case("Weighted survival curve with errors", NATIONAL, registry, curve, FIT, Registry.fit),
    Case(
        "Cox fit with censoring weights",
        NATIONAL,
        registry,
        weighted_cox,
        FIT,
        Registry.fit,
        max_megabytes=1500,
    ),
    Case(
        "Cox fit with censoring weights, continuous times",
        NATIONAL,
        CONTINUOUS,
        weighted_cox,
        FIT,
        Registry.fit,
        max_megabytes=1500,
    ),
]
