"""Requests that are far too large are refused at once, by name, and the limits can be raised."""

import subprocess
import sys
import tracemalloc
from contextlib import contextmanager
from dataclasses import asdict
from importlib import import_module
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import psutil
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


def wide(n=3000, p=30):
    """Mostly 0/1 terms, stored in every usual way, with a competing exit."""
    rng = np.random.default_rng(0)
    x = (rng.random((p, n)) < 0.3).astype(int)
    data = pd.DataFrame({f"x{j}": x[j] for j in range(p)})
    data = data.assign(x0=rng.normal(50, 9, n), x1=x[1] * 1.0, x2=np.where(x[2], "yes", "no"))
    t, exit = np.ceil(100 * rng.exponential(np.exp(-0.4 * x[1]))) / 100, rng.integers(4, size=n)
    data = data.assign(t=t, died=(exit < 2) * 1, other=(exit == 2) * 1, start=0.0, id=np.arange(n))
    return data.assign(center=rng.integers(6, size=n), w=rng.integers(1, 4, n), many=data.id % 60)


WIDE = "Surv(t, died) ~ " + " + ".join(f"x{j}" for j in range(30))
HUNGRY = {
    "factor": ("C\\(many\\)", lambda d: sn.cox("Surv(t, died) ~ C(many)", d)),
    "influence": ("Robust errors", lambda d: sn.cox(WIDE, d, robust=True)),
    "periods": ("periods=", lambda d: sn.cox(WIDE, d, periods=[0.2, 0.5, 1])),
    "landmarks": (
        "fewer landmarks",
        lambda d: sn.landmark("Surv(start, t, died)", d, id="id", at=np.arange(20) / 20, horizon=1),
    ),
    "bootstrap": (
        "replicates",
        lambda d: sn.bootstrap(lambda _: d["x0"], d[["x0"]][:20], replicates=30),
    ),
    "doubly robust": (
        "method='regression'",
        lambda d: sn.center_risks(
            "Surv(t, died) ~ x1", d, center="many", method="doubly-robust"
        ).table(t=0.5),
    ),
    "prediction": (
        "3,000 rows at 200 times",
        lambda d: sn.cox("Surv(t, died) ~ x0", d).predict_survival(d, TIMES[::20]),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HUNGRY)
def test_what_cannot_fit_is_refused_and_what_just_fits_is_not(name, limits, monkeypatch):
    (cause, call), data, module = HUNGRY[name], wide(), import_module("survnb.base.limits")
    limits.memory, room = 0, np.inf  # 0, so that every request is looked at
    monkeypatch.setattr(
        module, "free_memory", lambda: (room - tracemalloc.get_traced_memory()[0], "here")
    )
    call(data)  # imports take memory too
    with within(100):
        call(data)
        room = 1.02 * tracemalloc.get_traced_memory()[1]
    with within(100):
        call(data)
    room *= 0.8 if name == "influence" else 0.3
    with within(100), pytest.raises(MemoryError, match=f"{cause}.*sn.limits.memory"):
        call(data)


def test_many_imputations_are_refused_at_once(limits, monkeypatch):
    limits.memory, data = 1e7, wide(p=3)
    with pytest.raises(MemoryError, match="m = 1,000 .* 24 MB .* 10 MB .* smaller m"):
        sn.impute("Surv(t, died) ~ x0", data, tau=1, m=1000)
    data["x0"] = data["x0"].mask(data["id"] % 2 == 0)
    with pytest.raises(MemoryError, match="smaller m"):
        sn.impute_covariates("Surv(t, died) ~ x0", data, m=1000)
    filled = sn.impute_covariates("Surv(t, died) ~ x0", data, m=8, iterations=1, seed=0)
    module, done = import_module("survnb.methods.incomplete.result"), []
    monkeypatch.setattr(module, "LARGE", 0)
    monkeypatch.setattr(module, "memory_in_use", lambda: 3e6 * len(done))
    with pytest.raises(MemoryError, match="all 8 completed tables"):
        filled.pool(lambda d: done.append(1) or sn.cox("Surv(t, died) ~ x0", d))
    assert len(done) == 2


@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/jobs/7", "jobs", "memory.max", "anon"),
        ("4:memory:/jobs/7", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_tightest_limit_counts(line, folder, limit, used, tmp_path, monkeypatch):
    module, free = import_module("survnb.base.limits"), SimpleNamespace(available=9e9, total=9e12)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: free)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(psutil, "RLIMIT_AS", 9, raising=False)
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (-1, -1), raising=False)
    monkeypatch.setattr(module, "_GROUPS", tmp_path)
    monkeypatch.setattr(module, "_OWN_GROUPS", tmp_path / "own")
    assert module.free_memory() == (9e9, "on this machine")
    (tmp_path / "own").write_text(f"1:cpu:/\n{line}\n")
    for place, quota in ((tmp_path / folder / "7", "max"), (tmp_path / folder, "5000")):
        place.mkdir(parents=True, exist_ok=True)
        (place / limit).write_text(quota)
        (place / "memory.stat").write_text(f"file 3000\n{used} 1000\n")
    assert module.free_memory() == (4000, "in this container or job")
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (10, -1))
    assert "ulimit" in module.free_memory()[1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "strata": "w", "tau": 2},
        {"cluster": "id", "censoring": "~ x0"},
        {"periods": [0.5]},
    ],
)
def test_the_savings_for_large_tables_change_no_result(options, monkeypatch):
    data, formula = wide(900, 4), "Surv(t, died) ~ x0 + x1 + x0 * x3 + x2"
    data.index = data.index // 2  # labels that repeat

    def tables():
        given = {"center": "center", "competing": "other"} | options
        ratios, risks = (f(formula, data, **given) for f in (sn.center_ratios, sn.center_risks))
        curve = risks.curve(2, times=[0.5, 1], band="simultaneous")
        explained = ratios.case_mix(2), ratios.calibration(), ratios.calibration(by="x1")
        base = ratios._registry.predictor("smr").center
        return [
            ratios.table(),
            risks.table(),
            risks.registry_risk(),
            curve,
            *explained,
            pd.DataFrame(base),
        ]

    plain = tables()
    for name, module in list(sys.modules.items()):
        if name.startswith("survnb.") and "LARGE" in vars(module):
            monkeypatch.setattr(module, "LARGE", 0)
    for small, large in zip(plain, tables(), strict=True):
        pd.testing.assert_frame_equal(small, large, rtol=1e-9, atol=1e-12)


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
