"""Every method takes each shared option, alone and in each pair, or refuses it as it declares."""

import inspect
import re
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from calls import CALLS, registry

import survnb as sn
from survnb.base.options import OPTIONS
from survnb.fitting.origin import origin_of

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")
ARGUMENTS = {
    "id": "patient",
    "weights": "copies",
    "cluster": "ward",
    "strata": "band",
    "offset": "known",
    "censoring": "~ frail",
    "competing": "moved",
    "landmark": "since",
    "periods": [1.5],
}
USES = [(name,) for name in OPTIONS] + list(combinations(OPTIONS, 2))


@cache
def patients():
    data, rng = registry(), np.random.default_rng(1)
    n, left = len(data), (data["died"] == 0) & (data["t"] < 6)
    return data.assign(
        patient=np.arange(n),
        copies=rng.integers(1, 4, n),
        ward=rng.integers(0, 60, n),
        band=rng.choice(["low", "high"], n),
        known=rng.normal(0, 0.2, n),
        frail=rng.normal(size=n) + left,
        moved=(left & (rng.random(n) < 0.4)).astype(int),
        entered=np.where(rng.random(n) < 0.3, (data["t"] / 2 - 0.02).round(2), 0),
    )


def split(data):
    """Each patient's follow-up as two rows, where it goes on past time 1.05."""
    cut = (data["start"] < 1.05) & (data["t"] > 1.05)
    first, second = data[cut].assign(t=1.05, died=0, moved=0), data[cut].assign(start=1.05)
    return pd.concat([data[~cut], first, second]).sort_values(["patient", "t"], ignore_index=True)


def at_landmarks(data):
    """Each patient's follow-up from time 0, and again from time 1.05 if it goes on."""
    later = data[data["t"] > 1.05].assign(t=lambda d: (d["t"] - 1.05).round(2), since=1.05)
    later = later.assign(close=4.95, start=0.0)
    return pd.concat([data.assign(since=0.0), later], ignore_index=True)


def arguments(name, used, data):
    data = data.assign(start=data["entered"] * ("entry" in used))
    options = {option: ARGUMENTS[option] for option in used if option in ARGUMENTS}
    if "landmark" in used:
        data, options["id"] = at_landmarks(data), "patient"
        used = without(used, "id")
    if "id" in used and supports(name).refusal(["id"]) is None:
        data = split(data)
    if {"entry", "id"} & set(used):
        options["left"] = "Surv(start, t, died)"
    if used == ("entry", "censoring"):  # the time before entry needs a history of its own
        left = "Surv(t, died == 0 & t < 6) ~ frail"
        options["censoring"] = sn.censoring_model(left, data, id="patient")
    if "reference" in used:
        terms = [f"{role}({ARGUMENTS[role]})" for role in ("strata", "offset") if role in used]
        earlier = patients().assign(t=lambda d: d["t"] * 1.1)
        options["reference"] = sn.cox(" + ".join(["Surv(t, died) ~ x + sex", *terms]), earlier)
    return data, options


def supports(name):
    return getattr(sn, name).supports


@cache
def numbers(name, used, repeated=False):
    data = patients()
    if repeated:
        data = data.loc[data.index.repeat(data["copies"])].reset_index(drop=True)
        data["patient"] = data.index
    data, options = arguments(name, used, data)
    return CALLS[name].numbers(data, **options)


def without(used, option):
    return tuple(name for name in used if name != option)


def same(a, b):
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-9, equal_nan=True)


@pytest.mark.slow
@pytest.mark.parametrize("used", USES, ids="+".join)
@pytest.mark.parametrize("name", CALLS)
def test_options_work_or_are_refused_as_declared(name, used):
    call = CALLS[name]
    if supports(name).refusal(used):
        parts = [used, *((option,) for option in used), ("entry",)]
        reasons = filter(None, map(supports(name).refusal, parts))
        with pytest.raises(sn.DataError, match="|".join(map(re.escape, reasons))):
            numbers(name, used)
        return
    found = numbers(name, used)
    assert found.size and np.isfinite(found).all()
    for option in used:
        others = without(used, option)
        others = without(others, "id") if option == "landmark" else others
        if option == "id":  # cutting a patient's follow-up in two changes nothing
            assert call.random or same(found, numbers(name, others))
        elif not call.idle(option, others):
            assert not same(found, numbers(name, others)), f"{option} is ignored"
    if "weights" in used and call.repeats(used):
        assert same(found, numbers(name, without(used, "weights"), repeated=True))


@pytest.mark.parametrize("name", CALLS)
def test_an_option_is_an_argument_unless_it_is_refused(name):
    taken = {option for option in OPTIONS if supports(name).refusal([option]) is None}
    named = set(inspect.signature(getattr(sn, name)).parameters) & set(OPTIONS)
    taken |= {"id"} if "landmark" in taken else set()
    assert taken - {"entry"} == named - {"entry"}  # a CUSUM's entry= is a calendar date


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_result_remembers_its_call(name):
    assert origin_of(CALLS[name].result(registry())).function is getattr(sn, name)
