"""Measure one case, in a process of its own."""

import multiprocessing
import re
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import psutil

from benchmarks.harness import Case, NotInstalled, best_time

T = TypeVar("T")


def cases(module: str) -> list[Case]:
    return list(import_module(f"benchmarks.bench_{module}").CASES)


def peak_megabytes() -> float:
    """The most memory that this process has held. Each system keeps it in another place."""
    if sys.platform == "linux":  # getrusage would include the parent's peak
        status = Path("/proc/self/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
    elif sys.platform == "win32":
        return float(psutil.Process().memory_info().peak_wset / 1e6)
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def then_stop_workers(function: Callable[[], T]) -> T:
    """The process cannot end before joblib's workers, which would wait five minutes for more."""
    try:
        return function()
    finally:
        for worker in multiprocessing.active_children():
            worker.terminate()


def time_case(module: str, position: int) -> float:
    """Our side of one case alone, after a small run that absorbs imports and compilation."""
    case = cases(module)[position]
    case.ours(case.data(0.1))
    return best_time(case.ours, case.data(1))


def measure(module: str, position: int) -> dict[str, object]:
    """Measure one case. The tenth-size run comes first, and absorbs imports and compilation."""
    case = cases(module)[position]
    small = case.data(0.1)
    case.ours(small)
    tenth = best_time(case.ours, small, budget=0.5)
    del small
    data = case.data(1)
    seconds, megabytes, peer = best_time(case.ours, data), peak_megabytes(), float("nan")
    try:
        peer = best_time(case.peer, data) if case.peer else peer
    except (NotInstalled, ImportError):
        print(f"{case.peer_name}: not installed, so not run", file=sys.stderr)
    if case.peer and seconds + peer < 5:  # a machine's speed drifts, so short cases take turns
        for _ in range(3):
            seconds = min(seconds, best_time(case.ours, data, budget=0.3))
            peer = min(peer, best_time(case.peer, data, budget=0.3))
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
