import numpy as np
import pandas as pd
import pytest

import survnb as sn


@pytest.fixture(scope="module")
def registry():
    return sn.datasets.synthetic_kidney(600, centers=12).assign(
        id=lambda d: d.index.map("p{}".format)
    )


@pytest.mark.slow
def test_the_error_of_a_mean(registry, agree):
    result = sn.bootstrap(lambda d: d["age"].mean(), registry[["age"]], replicates=1000, seed=0)
    ratio = result.summary()["se"].iloc[0] / registry["age"].sem()
    # Four Monte Carlo errors of a standard deviation from 1,000 draws.
    agree("bootstrap: error of a mean", "s / sqrt(n), as a ratio", ratio, 1, 4 / np.sqrt(2000))


def test_patients_keep_their_histories_and_repeats_are_new_patients(registry):
    history = registry.loc[registry.index.repeat(registry.index % 3 + 1), ["id", "age"]]
    patients = registry.assign(rows=registry.index % 3 + 1)

    def check(sample, rows):
        by_id = sample.set_index("id", verify_integrity=True)
        assert rows.groupby("id").size().reindex(by_id.index).equals(by_id["rows"])
        assert (rows["age"].to_numpy() == by_id.loc[rows["id"], "age"].to_numpy()).all()
        return sample["age"].mean()

    for cluster in (None, "center"):
        options = {"id": "id", "history": history, "cluster": cluster, "replicates": 10, "seed": 0}
        assert sn.bootstrap(check, patients, **options).summary()["se"].iloc[0] > 0


def test_whole_centers_are_drawn_and_strata_keep_their_sizes(registry):
    sizes = registry["center"].value_counts()

    def whole(sample):
        assert sample["center"].nunique() == 12
        assert sample["center"].value_counts().isin(sizes).all()
        return len(sample)

    by_center = sn.bootstrap(whole, registry, cluster="center", replicates=10, seed=0)
    assert by_center.summary()["se"].iloc[0] > 0
    count = lambda d: d["center"].value_counts()  # noqa: E731
    within = sn.bootstrap(count, registry, strata="center", replicates=10, seed=0)
    assert (within.summary()["se"] == 0).all()


def test_failed_replicates_are_counted_and_warned_of():
    data = pd.DataFrame({"t": np.arange(1.0, 9), "died": [1, 0, 0, 0, 0, 0, 0, 0]})

    def analysis(sample):
        return sn.cox("Surv(t, died) ~ 1", sample).loglik

    with pytest.warns(sn.DataWarning, match="no events"):
        result = sn.bootstrap(analysis, data, replicates=30, seed=0)
    assert result.summary()["failed"].iloc[0] == result.failures.total() > 0


def test_a_history_of_unknown_patients_is_refused(registry):
    with pytest.raises(sn.DataError, match="'stranger'"):
        sn.bootstrap(len, registry, id="id", history=pd.DataFrame({"id": ["p1", "stranger"]}))


def test_a_replicate_without_the_reference_level_gives_no_coefficients():
    level = ["a", *"bc" * 20]
    data = pd.DataFrame({"t": np.r_[20.5, np.arange(1, 41)], "died": 1, "g": level})
    with pytest.warns(sn.DataWarning, match="not drawn"):
        result = sn.bootstrap(lambda d: sn.cox("Surv(t, died) ~ g", d), data, replicates=12, seed=0)
    assert result.draws["g[T.b]"].isna().equals(result.draws["g[T.c]"].isna())
