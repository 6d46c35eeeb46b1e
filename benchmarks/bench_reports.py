"""A report for each center of a national registry, on synthetic data."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import survnb as sn
from benchmarks.harness import Case, Seconds


def fitted(centers: int, scale: float) -> tuple[Any, Any]:
    data = sn.datasets.synthetic_kidney(int(150_000 * scale), max(int(centers * scale), 8))
    data["entry"] = np.random.default_rng(0).integers(1000, size=len(data))
    formula = "Surv(days, died) ~ age + diabetes"
    ratios = sn.center_ratios(formula, data, center="center")
    return ratios, sn.center_cusum(formula, data, center="center", entry="entry")


def all_reports(results: tuple[Any, Any]) -> Seconds:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        results[0].reports(folder, "smr", cusum=results[1], n_jobs=2, progress=False)
        return Seconds(time.perf_counter() - began)


def many_centers(scale: float) -> Any:
    return sn.datasets.synthetic_kidney(int(500_000 * scale), max(int(7500 * scale), 8))


def timed(step: Callable[[Any, Path], object], data: Any) -> Seconds:
    """A result remembers its tables and refits, so each run gets a new one, outside the time."""
    ratios = sn.center_ratios("Surv(days, died) ~ age + diabetes", data, center="center")
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        step(ratios, Path(folder) / "report.html")
        return Seconds(time.perf_counter() - began)


def own_report(ratios: Any, path: Path) -> None:
    center = ratios.table("smr")["n"].idxmax()
    if (size := ratios.report(path, "smr", center=center).stat().st_size) > 200_000:
        raise AssertionError(f"A center's own report has {size:,} bytes, over its 200 kB.")


CASES = [
    Case(
        "The report on all centers, against their table",
        "500,000 patients, 7,500 centers",
        many_centers,
        partial(timed, lambda ratios, path: ratios.report(path, "smr")),
        "the table",
        partial(timed, lambda ratios, path: ratios.table("smr")),
        in_release=False,
    ),
    Case(
        "One center's report, in under 200 kB",
        "500,000 patients, 7,500 centers",
        many_centers,
        partial(timed, own_report),
        in_release=False,
    ),
    Case(
        "A report for each center, with its CUSUM, on two cores",
        "150,000 patients, 280 centers",
        partial(fitted, 280),
        all_reports,
    ),
]
