"""A fit in parts is the fit of the whole, on any number of threads."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from survnb.fitting import partial_likelihood
from survnb.fitting.partial_likelihood import fit_cox, weighted_gram
from survnb.fitting.risk_sets import RiskSets


def fitted(seed, ties, delayed):
    """Uneven strata: the first has no deaths, and codes 3 and 4 are not in use."""
    rng, n = np.random.default_rng(seed), 600
    stratum = rng.choice([0, 1, 2, *range(5, 14)], n, p=rng.dirichlet(np.ones(12)))
    x, stop = rng.normal(size=(n, 3)), rng.integers(2, 30, n).astype(float)
    start = np.floor(stop * rng.random(n)) if delayed else None
    event = (rng.random(n) < 0.6) & (stratum > 0)
    sets = RiskSets(start, stop, event, stratum, rng.choice([0, 0.5, 1, 3], n))
    return fit_cox(x, sets, list("abc"), offset=rng.normal(size=n) / 3, ties=ties)


def numbers(fit):
    logliks = [fit.null_loglik, fit.point.loglik]
    return [logliks, fit.beta, fit.cov, fit.hazard, fit.risk, fit.influence(), fit.schoenfeld()]


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("size", [1, 25, 200])
def test_parts_give_the_fit_of_the_whole(size, ties, delayed, monkeypatch):
    whole = fitted(size, ties, delayed)
    monkeypatch.setattr(partial_likelihood, "PART", size)
    assert len(partial_likelihood._rows_of_parts(whole.sets)) > 1
    with threadpool_limits(1):
        one = fitted(size, ties, delayed)
    with threadpool_limits(2):
        two = fitted(size, ties, delayed)
    for a, b, c in zip(numbers(whole), numbers(one), numbers(two), strict=True):
        np.testing.assert_allclose(b, a, rtol=1e-10, atol=1e-13)
        np.testing.assert_array_equal(c, b)


@pytest.mark.parametrize("shape", [(0, 3), (5, 0), (2049, 7), (4096, 8)])
def test_the_gram_matrix_is_its_definition(shape):
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=shape), rng.random(shape[0])
    np.testing.assert_allclose(weighted_gram(x, w), np.einsum("i,ij,ik->jk", w, x, x), atol=1e-10)
