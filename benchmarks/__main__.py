"""Run the benchmarks. Without arguments, write the tables that the performance page shows."""

import argparse
import multiprocessing
import os
import platform
import re
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module, metadata
from pathlib import Path

import pandas as pd

from benchmarks.harness import Case, NotInstalled, best_time

HERE = Path(__file__).resolve().parent
EVIDENCE = HERE.parent / "nbs" / "evidence"


def cases(module: str) -> list[Case]:
    return list(import_module(f"benchmarks.bench_{module}").CASES)


def peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would include the parent's peak
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(module: str, position: int) -> dict[str, object]:
    """Measure one case. The tenth-size run comes first, and absorbs imports and compilation."""
    case = cases(module)[position]
    small = case.data(0.1)
    case.ours(small)
    tenth = best_time(case.ours, small)
    del small
    data = case.data(1)
    seconds, megabytes, peer = best_time(case.ours, data), peak_megabytes(), float("nan")
    try:
        peer = best_time(case.peer, data) if case.peer else peer
    except (NotInstalled, ImportError):
        print(f"{case.peer_name}: not installed, so not run", file=sys.stderr)
    return {
        "case": case.name,
        "size": case.size,
        "seconds": seconds,
        "peer": case.peer_name,
        "peer_seconds": peer,
        "ratio": seconds / peer,
        "max_ratio": case.max_ratio,
        "megabytes": megabytes,
        "max_megabytes": case.max_megabytes,
        "growth": seconds / tenth,
        "max_growth": case.max_growth,
    }


def hardware() -> dict[str, object]:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return {
        "processor": f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores",
        "memory": f"{memory:.0f} GiB",
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
    } | {name: metadata.version(name) for name in ("numpy", "scipy", "pandas", "numba")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", help="such as cox, for bench_cox.py")
    chosen = parser.parse_args().modules
    rows = []
    for module in chosen or sorted(path.stem[6:] for path in HERE.glob("bench_*.py")):
        for position in range(len(cases(module))):
            # A process for each case makes the peak memory that case's own.
            with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
                rows.append(pool.submit(measure, module, position).result())
            print(
                {k: round(v, 3) if isinstance(v, float) else v for k, v in rows[-1].items()},
                flush=True,
            )
    if not chosen:
        pd.DataFrame(rows).to_csv(EVIDENCE / "benchmarks.csv", index=False, float_format="%.4g")
        pd.Series(hardware(), name="value").to_csv(EVIDENCE / "hardware.csv", index_label="item")
