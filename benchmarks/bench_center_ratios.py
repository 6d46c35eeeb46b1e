"""Center ratios on synthetic data: with censoring weights, and with many centers and covariates."""

from functools import partial
from typing import Any

import survnb as sn
from benchmarks.bench_center_risks import WIDE, WIDE_SIZE, wide_registry
from benchmarks.harness import Case


def wait_list(n: int, scale: float) -> Any:
    world = sn.datasets.synthetic_centers(int(n * scale), 280)
    formula = "Surv(start, stop, transplanted) ~ ill + strata(center)"
    return world.patients, sn.censoring_model(formula, world.history, id="id", cap=100)


def table(measure: str, weighted: bool, data: Any) -> object:
    patients, model = data
    result = sn.center_ratios(
        "Surv(years, died) ~ age",
        patients,
        center="center",
        censoring=model if weighted else None,
        tau=3,
    )
    return result.table(measure, 3)


CASES = [
    Case(
        f"Weighted {name} table with errors",
        "100,000 patients, 280 centers, continuous times",
        partial(wait_list, 100_000),
        partial(table, measure, True),
        "the same without weights",
        partial(table, measure, False),
        max_growth=15,
        max_megabytes=1000,
    )
    for name, measure in [("SRR", "srr"), ("SMR", "smr")]
] + [
    Case(
        "SRR table with errors, many covariates",
        WIDE_SIZE,
        wide_registry,
        lambda data: sn.center_ratios(WIDE, data, center="center").table(),
        max_megabytes=2500,
        in_release=False,
    )
]
