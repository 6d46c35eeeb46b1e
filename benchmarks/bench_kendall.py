"""The Kendall tests on a million synthetic patients, against scipy on the uncensored columns."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import survnb as sn
from benchmarks.harness import Case


def patients(scale: float, whole_days: bool = False) -> pd.DataFrame:
    rng, n = np.random.default_rng(0), int(1_000_000 * scale)
    age = rng.normal(50, 12, n)
    death, limit = rng.exponential(2000 * np.exp(0.02 * (50 - age))), rng.uniform(0, 3650, n)
    table = pd.DataFrame({"age": age, "lifetime": death, "days": np.minimum(death, limit)})
    return (np.ceil(table) if whole_days else table).assign(died=death <= limit)


def ours(data: pd.DataFrame, outcome: str = "Surv(days, died)", **options: Any) -> object:
    return sn.kendall_test(f"{outcome} ~ age", data, seed=0, **options)


def scipy_tau(data: pd.DataFrame) -> object:
    return stats.kendalltau(data["lifetime"], data["age"])


def case(name: str, whole_days: bool = False, **options: Any) -> Case:
    return Case(
        f"Kendall test, {name}",
        f"1,000,000 patients, {'whole days and years' if whole_days else 'no ties'}",
        partial(patients, whole_days=whole_days),
        partial(ours, **options),
        "scipy.stats.kendalltau, uncensored",
        scipy_tau,
        max_ratio=5,
    )


CASES = [
    case("uncensored", outcome="lifetime"),
    case("simple scores", method="simple"),
    case("Kaplan-Meier scores", method="km"),
    case("pseudo-conditional, pooled", method="pseudo"),
    case("pseudo-conditional, one fill", method="pseudo", fill="random"),
    case("Kaplan-Meier scores, tied", whole_days=True, method="km"),
    case("pseudo-conditional, one fill, tied", whole_days=True, method="pseudo", fill="random"),
]
