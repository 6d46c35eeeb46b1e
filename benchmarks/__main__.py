"""Run the benchmarks: each case beside its peer and beside the last release."""

import argparse
import multiprocessing
import os
import platform
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TypeVar, cast

import pandas as pd
import psutil

from benchmarks.cox_steps import measure_steps
from benchmarks.measure import cases, measure, then_stop_workers, time_case
from benchmarks.million import METHODS, measure_million, time_tenth
from benchmarks.release import LAST_RELEASE, imported_from, unpacked, version_in

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parent / "nbs" / "evidence" / "timings"
SLOWER = 1.15
T = TypeVar("T")
Row = dict[str, object]


def hardware() -> dict[str, object]:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    memory = psutil.virtual_memory().total / 2**30
    return {
        "processor": f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores",
        "memory": f"{memory:.0f} GiB",
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
    } | {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "numba")}


def alone(function: Callable[[], T]) -> T:
    """Measure in a new process, so that the peak memory is that case's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(then_stop_workers, function).result()


def beside_release(timer: Callable[[], float], release: Path, ours: float | None = None) -> Row:
    """Our time over the release's. What looks slower is timed again on both sides."""

    def theirs() -> float:
        with imported_from(release):
            return alone(timer)

    try:
        old = theirs()
    except (AttributeError, ImportError, TypeError, ValueError, MemoryError) as error:
        print(f"The release cannot run the next case: {error!r:.100}")
        return {"release_ratio": float("nan")}
    new = alone(timer) if ours is None else ours
    if new > SLOWER * old:
        new, old = min(new, alone(timer)), min(old, theirs())
    return {"release_ratio": new / old}


def row_of(module: str, k: int, release: Path) -> Row:
    if module == "million":
        row = alone(partial(measure_million, k)) | beside_release(partial(time_tenth, k), release)
    else:
        row = alone(partial(measure, module, k))
        seconds = cast(float, row["seconds"])
        row["release_ratio"] = float("nan")
        if cases(module)[k].in_release:
            row |= beside_release(partial(time_case, module, k), release, seconds)
    print({k: round(v, 3) if isinstance(v, float) else v for k, v in row.items()}, flush=True)
    return row


def rows_of(module: str, release: Path) -> pd.DataFrame:
    if module == "cox_steps":
        table = pd.DataFrame([row for s in (1, 10) for row in alone(partial(measure_steps, s))])
        print(table.round(3).to_string(index=False))
        return table
    count = len(METHODS if module == "million" else cases(module))
    return pd.DataFrame([row_of(module, k, release) for k in range(count)])


def slower(tables: list[pd.DataFrame]) -> list[str]:
    """Each case that is more than 15% slower than in the release."""
    rows = (row for table in tables for row in table.to_dict("records"))
    return [
        f"{row['release_ratio']:5.2f} times as long: {row.get('case') or row['method']}"
        for row in rows
        if row.get("release_ratio", 0) > SLOWER
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", help="cox, for bench_cox.py; cox_steps; or million")
    parser.add_argument("--save", action="store_true", help="write the performance page's tables")
    parser.add_argument("--against", default=LAST_RELEASE, help="the commit to compare with")
    arguments, tables = parser.parse_args(), []
    every = [*sorted(path.stem[6:] for path in HERE.glob("bench_*.py")), "cox_steps", "million"]
    with unpacked(arguments.against) as release:
        about = hardware() | {"release": version_in(release)}
        for module in arguments.modules or every:
            tables.append(table := rows_of(module, release))
            if arguments.save:
                table.to_csv(RESULTS / f"{module}.csv", index=False, float_format="%.4g")
                pd.Series(about, name="value").to_csv(RESULTS / "hardware.csv", index_label="item")
    print(f"More than 15% slower than {about['release']}:", *slower(tables) or ["none"], sep="\n")
