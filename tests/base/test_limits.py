"""Requests that are far too large are refused at once, by name, and the limits can be raised."""

import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from dataclasses import asdict

import joblib
import numpy as np
import pytest
from calls import CALLS, registry

import survnb as sn

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
FORMULA = "Surv(t, died) ~ x + sex"
TIMES = np.linspace(0.2, 2.9, 4000)


def patients(n):
    """The shared registry, repeated to about n rows, with distinct times and an identifier."""
    data = registry().sample(n, replace=True, random_state=0, ignore_index=True)
    return data.assign(id=data.index, t=data["t"] * (1 - np.arange(n) / (10 * n)))


@contextmanager
def within(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def large():
    return patients(50_000)


@pytest.fixture
def limits():
    before = asdict(sn.limits)
    yield sn.limits
    for name, value in before.items():
        setattr(sn.limits, name, value)


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, c in CALLS.items() if c.right in ("x + sex", "sex")])
def test_the_patient_as_a_category_is_refused_by_name(name, large):
    with pytest.raises(sn.DataError, match=r"\bid\b.* 50,000"):
        CALLS[name].numbers(large, right="id" if CALLS[name].right == "sex" else "C(id)")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CALLS if name.startswith("center_")])
def test_the_patient_as_the_center_is_refused_by_name(name, large):
    with pytest.raises(sn.DataError, match=r"'center' has 50,000.*sn\.limits"):
        CALLS[name].numbers(large.assign(center=large["id"]))


def test_an_interaction_is_counted_before_it_is_built(large):
    data = large.assign(a=large["id"] % 500, b=large["id"] // 100)
    with within(200), pytest.raises(sn.DataError, match="sn.limits.terms"):
        sn.cox("Surv(t, died) ~ C(a) * C(b)", data)


def quality(data, right="1"):
    return sn.quality_adjusted(f"Surv(t, died) ~ {right}", data, utility="utility", tau=3)


def ratios(data):
    return sn.center_ratios(FORMULA, data, center="center")


@pytest.mark.parametrize(
    "call",
    [
        lambda d: sn.kendall_test("Surv(t, died) ~ x", d, permutations=10**9),
        lambda d: sn.impute(FORMULA, d, tau=3, m=10**8),
        lambda d: sn.impute(FORMULA, d, tau=3, m=5 * 10**6),
        lambda d: quality(d).impute(m=10**8),
        lambda d: sn.bootstrap(lambda table: table["x"].mean(), d, replicates=10**9),
        lambda d: sn.replicate(lambda rng: rng.normal(), replicates=10**9),
        lambda d: CALLS["tobit"].result(d).mean_survival(replicates=10**9),
        lambda d: ratios(d).constancy_test("A", draws=10**9),
    ],
)
def test_too_many_repetitions(call):
    with within(200), pytest.raises(sn.DataError, match="sn.limits"):
        call(registry())


MANY_TIMES = {
    "curves": lambda d: sn.ipcw_survival("Surv(t, died) ~ sex", d, times=TIMES),
    "weighted curves": lambda d: sn.ipcw_survival(
        "Surv(t, died)", d, times=TIMES, censoring="~ age"
    ),
    "incidence": lambda d: sn.cumulative_incidence("Surv(t, died) ~ sex", d, times=TIMES),
    "Cox": lambda d: sn.cox(FORMULA, d).predict_survival(d, TIMES),
    "weights": lambda d: sn.censoring_model(FORMULA, d).weights(TIMES),
    "Tobit": lambda d: CALLS["tobit"].result(d).predict_survival(d, TIMES),
    "quality": lambda d: quality(d).survival(TIMES * 0.8),
    "imputed": lambda d: sn.impute(FORMULA, d, tau=3, m=2, seed=0).survival(TIMES),
    "ratios": lambda d: ratios(d).curve("A", times=TIMES),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MANY_TIMES)
def test_many_times_take_bounded_memory_or_are_refused(name, limits):
    data, limits.values = patients(7500), 10_000_000  # patients by times would take 240 MB
    with within(150):
        try:
            assert len(MANY_TIMES[name](data)) >= len(TIMES)
        except sn.DataError as error:
            assert "sn.limits" in str(error)


def test_the_message_says_how_to_raise_the_limit(limits):
    limits.groups = 3
    with pytest.raises(sn.DataError) as refusal:
        ratios(registry())
    exec(str(refusal.value).rpartition("set ")[2].rstrip("."))
    assert len(ratios(registry()).table()) == 4
    with pytest.raises(AttributeError):
        limits.centres = 10


@pytest.mark.slow
def test_workers_keep_the_callers_limits(limits):
    limits.terms = 7777
    with joblib.parallel_config(backend="loky", n_jobs=2):
        seen = sn.bootstrap(lambda table: sn.limits.terms, registry(), replicates=2, seed=0)
    assert seen.summary()["upper"].item() == 7777


@pytest.mark.slow
def test_compiled_methods_run_where_no_cache_can_be_written():
    """Root can write anywhere, so numba is left without any place to look."""
    code = """
from numba.core import caching
caching.CacheImpl._locator_classes.clear()
import survnb as sn
assert all(getattr(sn, name) for name in sn.__all__)
recipients = sn.datasets.stanford_heart().dropna(subset="age")
print(sn.kendall_test("Surv(days, dead) ~ age", recipients).pvalue)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 0 < float(done.stdout or "nan") < 1, done.stderr
