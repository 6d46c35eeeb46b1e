"""Random work gives the same numbers in one process, in several, and on a Dask cluster."""

from functools import partial

import joblib
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import survnb as sn
from survnb.studies.center_ratios import ratio_table

FORMULA = "Surv(days, died) ~ age + diabetes"


def random_work():
    data = sn.datasets.synthetic_kidney(300, centers=6)
    fit = partial(sn.cox, FORMULA)
    return [
        sn.bootstrap(fit, data, cluster="center", replicates=6, seed=1).draws,
        pd.concat(sn.impute(FORMULA, data, tau=730, censoring="~ age", m=3, seed=1).datasets),
        ratio_table(2, replicates=3),
    ]


@pytest.fixture(scope="module")
def serial():
    return random_work()


@pytest.mark.slow
def test_on_a_local_dask_cluster(serial):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            tables = random_work()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    for ours, theirs in zip(tables, serial, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
