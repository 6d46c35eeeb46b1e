"""What the checks of the data and of the model cost a sound analysis, on synthetic data."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.bench_center_risks import FORMULA, SIZE
from benchmarks.harness import Case

STUBS: dict[str, Callable[..., Any]] = {
    "analysis.intake.Intake.of": lambda *_: None,
    "analysis.prepare.Analysis.checksum": lambda _: 0,
    "analysis.prepare.warn_of_unmarked_rows": lambda *_: None,
    "analysis.data_quality.Supplied.__post_init__": lambda _: None,
    "profiling.data_notes.Review.warn_at_fit": lambda *_: None,
    "profiling.data_notes.Review.verdict": lambda _, verdict: verdict,
    "profiling.data_notes.Review.charts": lambda _, table, ratio: table,
    "profiling.centers.misfits": lambda *_: [],
    "methods.monitoring.result.misfits": lambda *_: [],
}
CALLS: dict[str, Callable[[pd.DataFrame], object]] = {
    "cox": lambda d: sn.cox(FORMULA, d, strata="center"),
    "center_ratios": lambda d: sn.center_ratios(FORMULA, d, center="center").table(),
    "center_risks": lambda d: sn.center_risks(FORMULA, d, center="center").table(),
    "center_cusum": lambda d: sn.center_cusum(FORMULA, d, center="center", entry="entry").table(),
    "ipcw_survival": lambda d: [
        sn.ipcw_survival("Surv(days, died) ~ diabetes", d) for _ in range(5)
    ],
}


def registry(scale: float) -> pd.DataFrame:
    data = sn.datasets.synthetic_kidney(int(150_000 * scale), 280)
    return data.assign(entry=np.random.default_rng(0).integers(1000, size=len(data)))


def unchecked(call: Callable[[pd.DataFrame], object], data: pd.DataFrame) -> object:
    with ExitStack() as stack:
        for name, stub in STUBS.items():
            stack.enter_context(patch(f"survnb.{name}", stub))
        return call(data)


CASES = [
    Case(
        f"{name}, with its checks",
        SIZE + "; five calls" * (name == "ipcw_survival"),
        registry,
        call,
        "the same without them",
        partial(unchecked, call),
        max_ratio=1.2,
    )
    for name, call in CALLS.items()
]
