"""Random streams, and warnings on every backend."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import survnb as sn
from survnb.base.checks import warn
from survnb.base.parallel import on_threads, run_seeded, streams

TABLE = pd.DataFrame({"x": np.arange(20.0)})


def mean_that_warns(table):
    time.sleep(0.001)  # lets the threads interleave
    if (mean := table["x"].mean()) > 10.5:
        warn("high")
    elif mean < 8.5:
        warnings.warn("low", FutureWarning, stacklevel=1)
    time.sleep(0.001)
    return mean


def assert_all_counted(result):
    means = result.draws[0]
    assert result.warnings == {"high": (means > 10.5).sum(), "low": (means < 8.5).sum()}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["sequential", "threading", "multiprocessing"])
def test_every_warning_is_counted_and_later_ones_are_shown(backend):
    run = partial(sn.bootstrap, lambda d: mean_that_warns(d), TABLE, replicates=60, seed=0)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        filters = list(warnings.filters)
        with joblib.parallel_config(backend=backend, n_jobs=4):
            result = run()
        assert warnings.filters == filters
        warn("later")
    assert [str(w.message) for w in shown if w.category is not DeprecationWarning] == ["later"]
    assert_all_counted(result)
    assert result.draws.equals(run().draws)


def test_runs_on_the_programs_own_threads():
    handler, filters = warnings.showwarning, list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        runs = pool.map(
            lambda n: sn.bootstrap(mean_that_warns, TABLE, replicates=n, seed=0), [30, 60, 45]
        )
    for result in runs:
        assert_all_counted(result)
    assert warnings.showwarning is handler and warnings.filters == filters


def test_a_run_inside_a_trial_keeps_its_own_warnings():
    def trial(rng):
        with warnings.catch_warnings(record=True) as shown:
            assert_all_counted(sn.bootstrap(mean_that_warns, TABLE, replicates=30, seed=0))
        warn("outer")
        return pd.DataFrame({"estimate": [len(shown)]})

    study = sn.replicate(trial, replicates=2)
    assert study.warnings == {"outer": 2} and not study.draws["estimate"].any()


def test_a_seed_sequence_gives_one_result_and_a_generator_moves_on():
    def means(seed):
        return sn.bootstrap(lambda d: d["x"].mean(), TABLE, replicates=4, seed=seed).draws

    sequence, rng = np.random.SeedSequence(5), np.random.default_rng(5)
    assert means(sequence).equals(means(sequence)) and means(sequence).equals(means(5))
    assert means(rng).equals(means(5)) and not means(rng).equals(means(5))
    first, second = (sn.datasets.synthetic_lung(50, 50, seed=sequence) for _ in range(2))
    assert first.candidates.equals(second.candidates)


def test_streams_are_numpys_and_are_made_as_needed():
    pairs = zip(streams(7, 10**12), np.random.default_rng(7).spawn(3), strict=False)
    assert all(ours.random() == theirs.random() for ours, theirs in pairs)


def leaves_its_thread(_=None):
    return threading.get_ident() not in on_threads(lambda _: threading.get_ident(), range(4))


def blas_threads(_=None):
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


@pytest.mark.skipif(not blas_threads(), reason="this BLAS does not say how many threads it has")
def test_a_fit_takes_only_the_cores_that_are_free():
    with threadpool_limits(1):
        assert not leaves_its_thread()
    with threadpool_limits(2):
        assert leaves_its_thread() and all(run_seeded(leaves_its_thread, 2, seed=1))
        assert on_threads(blas_threads, range(2)) == [{1}, {1}] and blas_threads() == {2}
        assert not any(on_threads(leaves_its_thread, range(2)))
        with joblib.parallel_config(backend="threading"):
            assert not any(run_seeded(leaves_its_thread, 4, seed=1, n_jobs=2))
