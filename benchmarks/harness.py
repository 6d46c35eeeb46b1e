"""What a benchmark is, and how one is measured."""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


class NotInstalled(Exception):
    """The peer is absent, so its side of the benchmark is shown as not run."""


@dataclass(frozen=True)
class Seconds:
    """What a function returns when it has timed itself, as one that starts R must."""

    value: float


@dataclass(frozen=True)
class Case:
    """One comparison. Making the data is not timed."""

    name: str
    size: str  # the full size, in words
    data: Callable[[float], Any]  # the data at this fraction of the full size
    ours: Callable[[Any], object]
    peer_name: str = ""
    peer: Callable[[Any], object] | None = None
    max_ratio: float | None = None  # target for our time over the peer's
    max_megabytes: float | None = None  # target for the whole process's peak, data included
    max_growth: float | None = None  # target for the time at full size over that at a tenth
    in_release: bool = True  # False if the last release needs too much memory or time to try


def best_time(function: Callable[[Any], object], data: Any, budget: float = 2) -> float:
    """The best of up to five runs, stopping once they have taken `budget` seconds."""
    times: list[float] = []
    began = time.perf_counter()
    while len(times) < 5 and time.perf_counter() - began < budget:
        start = time.perf_counter()
        result = function(data)
        times.append(result.value if isinstance(result, Seconds) else time.perf_counter() - start)
        del result
    return min(times)


def time_in_r(packages: list[str], code: str, prepare: str = "", **tables: pd.DataFrame) -> Seconds:
    """Time `code` inside R. Loading the packages and the tables, and `prepare`, are left out."""
    if not shutil.which("Rscript"):
        raise NotInstalled("R")
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"if (!require({p}, quietly = TRUE)) quit(status = 3)" for p in packages]
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
            lines.append(f'{name} <- read.csv("{name}.csv", stringsAsFactors = TRUE)')
        lines += [prepare, f'cat("\\n", system.time({{ {code} }})[["elapsed"]])']
        (Path(folder) / "run.R").write_text("\n".join(lines), encoding="utf-8")
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode == 3:
        raise NotInstalled(", ".join(packages))
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Seconds(float(done.stdout.split()[-1]))
