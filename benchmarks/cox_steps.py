"""Where the time of a stratified Cox fit goes, beside the bare passes that each step needs."""

import time
from collections.abc import Callable
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.bench_cox import our_cox, registry
from benchmarks.harness import best_time
from survnb.censoring import weights
from survnb.datasets.synthetic.kidney import LOG_HAZARD_RATIOS
from survnb.fitting import partial_likelihood
from survnb.methods.cox import regression, result


def timed_fit(data: pd.DataFrame) -> tuple[dict[str, float], int]:
    """The seconds of each step of one fit, and the number of evaluations of the likelihood."""
    spent: dict[str, list[float]] = {}

    def timing(owner: object, name: str) -> "mock._patch[Callable[..., object]]":
        function = getattr(owner, name)

        def timed(*arguments: object, **options: object) -> object:
            began, value = time.perf_counter(), function(*arguments, **options)
            spent.setdefault(name, []).append(time.perf_counter() - began)
            return value

        return mock.patch.object(owner, name, timed)

    with (
        timing(result, "prepare"),
        timing(weights.Weights, "risk_sets"),
        timing(regression, "fit_cox"),
        timing(partial_likelihood, "_total"),
    ):
        began = time.perf_counter()
        our_cox(data)
        whole = time.perf_counter() - began
    read, index, fit, climb = (sum(spent[n]) for n in ("prepare", "risk_sets", "fit_cox", "_total"))
    steps = {"read": read, "index": index, "arrange": fit - climb, "evaluate": climb}
    return steps | {"result": whole - read - index - fit}, len(spent["_total"])


def bare_passes(data: pd.DataFrame, evaluations: int) -> dict[str, float]:
    """The time that NumPy, pandas and BLAS take for the operations that no step can do without."""
    table = data[list(LOG_HAZARD_RATIOS)]
    x = np.ascontiguousarray(table.to_numpy(float))
    beta = np.full(x.shape[1], 1e-3)
    passes: dict[str, Callable[[None], object]] = {
        "read": lambda _: (table.to_numpy(float), pd.factorize(data["center"])),
        "index": lambda _: pd.factorize(data["days"]),
        "arrange": lambda _: x.copy(),
        "evaluate": lambda _: [(np.exp(x @ beta) @ x, x.T @ x) for _ in range(evaluations)],
    }
    return {name: best_time(work, None) for name, work in passes.items()}


def measure_steps(scale: float) -> list[dict[str, object]]:
    """The best of five fits on one core, with the bare passes, and on every core."""
    data = registry(scale)

    def best() -> pd.Series:
        return pd.DataFrame([timed_fit(data)[0] for _ in range(5)]).min()

    evaluations, every = timed_fit(data)[1], best()
    with threadpool_limits(1):
        one, bare = best(), bare_passes(data, evaluations)
    shared = {"patients": len(data), "evaluations": evaluations}
    return [
        shared | {"step": s, "one_core": one[s], "all_cores": every[s], "bare": bare.get(s, 0.0)}
        for s in one.index
    ]
