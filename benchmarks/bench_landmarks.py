"""Scores that are updated: twelve landmarks of the synthetic lung registry."""

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.bench_restricted_means import FIT, Registry, registry
from benchmarks.harness import Case

MODEL = "Surv(time, died) ~ las * landmark + dx + sex + blood_type"
SIZE = "100,000 patients at 12 landmarks, 1,000,000 history rows"


def rows(data: Registry) -> pd.DataFrame:
    at = 16 * np.arange(12)
    return sn.landmark("Surv(start, stop, died)", data.history, id="id", at=at, horizon=180)


def means(data: Registry) -> object:
    return sn.rmst_regression(
        MODEL, rows(data), tau=180, censoring=data.model, id="id", landmark="landmark"
    )


def hazards(data: Registry) -> object:
    return sn.cox(MODEL, rows(data), censoring=data.model, id="id", landmark="landmark")


CASES = [
    Case(name, SIZE, registry, ours, FIT, Registry.fit, max_ratio=30, max_megabytes=3000)
    for name, ours in (
        ("Landmark rows and their weighted restricted mean regression", means),
        ("Landmark rows and their weighted Cox fit", hazards),
    )
]
