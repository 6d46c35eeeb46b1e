"""Every public method once, on a synthetic wait list of 1,000,000 patients at 280 centers."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.measure import peak_megabytes

TERMS = ["age", *(f"x{k}" for k in range(9))]
OUTCOME = "Surv(years, died)"
MODEL, GROUPS = f"{OUTCOME} ~ {' + '.join(TERMS)}", f"{OUTCOME} ~ group"
QUIET: dict[str, Any] = {"seed": 0, "progress": False}


class Registry:
    """Continuous times, ten covariates and up to two history rows each. Fits are made on demand."""

    def __init__(self, n: int, centers: int, folder: Path) -> None:
        made, rng = sn.datasets.synthetic_centers(n, centers), np.random.default_rng(0)
        noise = pd.DataFrame(rng.normal(size=(n, 9)), columns=TERMS[1:])
        entry = rng.integers(3650, size=n)
        self.history, self.folder = made.history, folder
        self.patients = made.patients.join(noise).assign(
            group=entry % 4, entry=entry / 365, close=3
        )

    def fit_censoring(self) -> sn.CensoringModel:
        formula = "Surv(start, stop, transplanted) ~ ill + strata(center)"
        return sn.censoring_model(formula, self.history, id="id")

    @cached_property
    def weights(self) -> sn.CensoringModel:
        return self.fit_censoring()

    @cached_property
    def cox(self) -> sn.CoxResult:
        return sn.cox(MODEL, self.patients)

    @cached_property
    def means(self) -> sn.RMSTResult:
        return sn.rmst_regression(MODEL, self.patients, tau=2)

    @cached_property
    def benefit(self) -> sn.Benefit:
        return sn.transplant_benefit(self.means, self.means, self.patients)

    @cached_property
    def dated(self) -> pd.DataFrame:
        days = (self.patients[["entry", "years"]].cumsum(axis=1) * 365).round()
        dates = days.apply(pd.to_datetime, unit="D", origin="2010-01-01")
        return self.patients.assign(
            listed=dates["entry"], death=dates["years"].where(self.patients["died"] == 1)
        )[["id", "center", *TERMS, "listed", "death"]]

    @cached_property
    def file(self) -> Path:
        return sn.export_table(self.dated, self.folder / "registry.csv")

    @cached_property
    def states(self) -> pd.DataFrame:
        return self.history.assign(utility=1 - self.history["ill"] / 2)


def _quality(r: Registry) -> object:
    q = sn.quality_adjusted("Surv(start, stop, died)", r.states, id="id", utility="utility", tau=2)
    return q.mean(), q.survival([0.5, 1, 1.5]), q.regression("~ age")


def _incomplete(r: Registry) -> object:
    table = r.patients.assign(x0=r.patients["x0"].mask(r.patients["group"] == 0))
    filled = sn.impute_covariates(MODEL, table, center="center", m=2, **QUIET)
    return sn.pool(sn.cox(MODEL, copy) for copy in filled)


def _qtwist(r: Registry) -> object:
    patients = r.patients.assign(relapse=(r.patients["years"] / 2).where(r.patients["group"] == 0))
    times: dict[str, Any] = {"time": "years", "toxicity": 0.2, "relapse": "relapse"}
    utilities = {"toxicity": 0.5, "relapse": 0.5}
    return sn.qtwist_history(patients, id="id", died="died", **times, utilities=utilities)


def _history(r: Registry) -> object:
    changes = r.history[["id", "start", "ill"]].rename(columns={"start": "seen"})
    return sn.build_history(
        r.patients, changes, id="id", time="years", measured="seen", events="died"
    )


# Each row: the call and what it does, the attribute that is made beforehand, and the timed work.
METHODS: list[tuple[str, str, Callable[[Registry], object]]] = [
    ("export_table: a CSV file", "dated", lambda r: r.file),
    ("read_registry: that file", "file", lambda r: sn.read_registry(r.file)),
    (
        "follow_up",
        "dated",
        lambda r: sn.follow_up(r.dated, entry="listed", death="death", closing="2023-12-31"),
    ),
    ("build_history", "", _history),
    (
        "landmark",
        "",
        lambda r: sn.landmark("Surv(start, stop, died)", r.history, id="id", at=[0, 1], horizon=1),
    ),
    ("cox", "", lambda r: r.cox),
    (
        "cox: residuals, hazards test, concordance",
        "cox",
        lambda r: (r.cox.residuals("dfbeta"), r.cox.ph_test(), r.cox.concordance()),
    ),
    ("cox: weighted", "weights", lambda r: sn.cox(MODEL, r.patients, censoring=r.weights)),
    ("censoring_model: stratified by center", "", Registry.fit_censoring),
    (
        "ipcw_survival: unweighted, by center",
        "",
        lambda r: sn.ipcw_survival(f"{OUTCOME} ~ center", r.patients),
    ),
    (
        "ipcw_survival: weighted, whole curves",
        "weights",
        lambda r: sn.ipcw_survival(GROUPS, r.patients, censoring=r.weights),
    ),
    (
        "logrank_test: weighted",
        "weights",
        lambda r: sn.logrank_test(GROUPS, r.patients, censoring=r.weights),
    ),
    (
        "cumulative_incidence",
        "",
        lambda r: sn.cumulative_incidence(GROUPS, r.patients, competing="transplanted"),
    ),
    (
        "adjusted_survival: doubly robust, four groups",
        "",
        lambda r: sn.adjusted_survival(MODEL, r.patients, group="group").difference(2),
    ),
    (
        "pseudo_values: weighted",
        "weights",
        lambda r: sn.pseudo_values(OUTCOME, r.patients, tau=2, censoring=r.weights),
    ),
    (
        "rmst_regression: weighted",
        "weights",
        lambda r: sn.rmst_regression(MODEL, r.patients, tau=2, censoring=r.weights),
    ),
    (
        "transplant_benefit: a regression and a Cox fit",
        "cox means",
        lambda r: sn.transplant_benefit(r.means, r.cox, r.patients),
    ),
    (
        "compare_benefit",
        "benefit",
        lambda r: sn.compare_benefit({"one": r.benefit, "two": r.benefit}),
    ),
    (
        "validate: weighted",
        "cox weights",
        lambda r: sn.validate(r.cox, r.patients, t=2, censoring=r.weights).summary(),
    ),
    ("tobit", "", lambda r: sn.tobit(MODEL, r.patients, known_censoring="close").mean_survival()),
    (
        "impute: two imputations, weighted",
        "weights",
        lambda r: sn.impute(
            MODEL, r.patients, tau=2, censoring=r.weights, m=2, **QUIET
        ).regression(),
    ),
    ("impute_covariates, pool: two copies, a Cox model", "", _incomplete),
    ("qtwist_history", "", _qtwist),
    ("quality_adjusted: mean, curve, regression", "states", _quality),
    ("kendall_test", "", lambda r: sn.kendall_test(f"{OUTCOME} ~ x0", r.patients)),
    (
        "center_ratios: SRR",
        "",
        lambda r: sn.center_ratios(MODEL, r.patients, center="center").table("srr"),
    ),
    (
        "center_ratios: weighted SMR",
        "weights",
        lambda r: sn.center_ratios(MODEL, r.patients, center="center", censoring=r.weights).table(
            "smr_stratified"
        ),
    ),
    (
        "center_risks: with a competing exit",
        "",
        lambda r: sn.center_risks(
            MODEL, r.patients, center="center", competing="transplanted"
        ).table(),
    ),
    (
        "center_mean_survival",
        "",
        lambda r: sn.center_mean_survival(
            MODEL.replace("age + ", ""), r.patients, center="center", age="age"
        ).table(),
    ),
    (
        "center_survival_ratios",
        "",
        lambda r: sn.center_survival_ratios(MODEL, r.patients, center="center").table(),
    ),
    (
        "center_cusum",
        "",
        lambda r: sn.center_cusum(MODEL, r.patients, center="center", entry="entry", tau=1),
    ),
    (
        "bootstrap: ten Cox fits",
        "",
        lambda r: sn.bootstrap(
            lambda d: sn.cox(MODEL, d).params, r.patients, replicates=10, **QUIET
        ),
    ),
]


def _seconds(position: int, sizes: list[tuple[int, int]]) -> list[float]:
    """Time one method at each size. A small run comes first, for imports and compilation."""
    _, prepared, work = METHODS[position]
    times = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for n, centers in [(4000, 10), *sizes]:
            registry = Registry(n, centers, Path(folder))
            for attribute in prepared.split():
                getattr(registry, attribute)
            began = time.perf_counter()
            work(registry)
            times.append(time.perf_counter() - began)
    return times[1:]


def measure_million(position: int) -> dict[str, object]:
    (seconds,) = _seconds(position, [(1_000_000, 280)])
    return {"method": METHODS[position][0], "seconds": seconds, "megabytes": peak_megabytes()}


def time_tenth(position: int) -> float:
    """The time for 100,000 patients, at which releases are compared."""
    return _seconds(position, [(100_000, 280)])[0]
