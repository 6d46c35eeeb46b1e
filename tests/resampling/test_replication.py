import numpy as np
import pandas as pd
import pytest

import survnb as sn


def trial(rng):
    x = rng.normal(1.1, 0.5)
    if x > 2:
        raise sn.DataError("too large")
    return pd.DataFrame({"estimate": x, "se": 0.5, "lower": x - 0.98, "upper": x + 0.98}, ["x"])


def test_summary_follows_its_definitions_and_counts_failures():
    study = sn.replicate(trial, {"x": 1}, replicates=300)
    x, row = study.draws["estimate"], study.summary().loc["x"]
    covered = ((x - 1).abs() <= 0.98).mean()
    assert row["failed"] == 300 - len(x) == study.failures["too large"] > 0
    expected = [x.mean() - 1, x.std(), x.sem(), covered, np.sqrt(covered * (1 - covered) / len(x))]
    np.testing.assert_allclose(
        row[["bias", "spread", "bias_mcse", "coverage", "coverage_mcse"]], expected
    )
    assert "too large" in repr(study)


def test_a_bug_in_the_trial_is_not_counted_as_a_failure():
    with pytest.raises(ZeroDivisionError):
        sn.replicate(lambda rng: 1 / 0, replicates=3)
