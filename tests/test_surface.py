"""The public names are a promise: public_surface.txt may grow, but no line of it may change."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from calls import CALLS, registry

import survnb as sn
from survnb.core.surface import calls, members, results

pytestmark = pytest.mark.filterwarnings("ignore:.*variance.*:survnb.DataWarning")


def tables():
    data = registry()
    for name, call in CALLS.items():
        yield f"sn.{name}", call.table(call.result(data))
    lung = sn.datasets.synthetic_lung(300, 300)
    yield from ((f"synthetic_lung().{name}", table) for name, table in lung._asdict().items())
    for name in ("colon", "dialysis", "pbcseq", "stanford_heart", "transplant", "udca"):
        yield f"{name}()", getattr(sn.datasets, name)()
    yield "synthetic_kidney()", sn.datasets.synthetic_kidney(100, 2)
    yield "synthetic_waitlist()", sn.datasets.synthetic_waitlist(100)
    fit = sn.rmst_regression("Surv(t, died) ~ x", data, tau=3)
    yield "sn.transplant_benefit", sn.transplant_benefit(fit, fit, data)
    dates = {"entry": "acceptance_date", "death": "death_date", "closing": "1973-03-01"}
    stanford = sn.datasets.stanford_heart()[["acceptance_date", "death_date"]]
    yield "sn.follow_up", sn.follow_up(stanford, **dates).drop(columns=stanford.columns)


def surface():
    yield from map(str, calls())
    yield from (f"{result.__name__}.{entry}" for result in results() for entry in members(result))
    for name, table in tables():
        if isinstance(table, pd.DataFrame):
            yield f"columns of {name}: {', '.join(table.columns)}"


def test_the_public_surface_is_as_pinned():
    pinned = Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8").splitlines()
    now = list(surface())
    assert [line for line in pinned if line not in now] == [], "a promise is broken"
    assert [line for line in now if line not in pinned] == [], "add these to public_surface.txt"


def test_every_public_name_is_documented():
    entries = [("", e) for e in calls()] + [(r.__name__, e) for r in results() for e in members(r)]
    assert [f"{owner}.{entry.name}" for owner, entry in entries if not entry.doc] == []


def test_type_checkers_see_the_same_names():
    guarded = next(n for n in ast.parse(inspect.getsource(sn)).body if isinstance(n, ast.If))
    assert {alias.asname for line in guarded.body for alias in line.names} == set(sn.__all__)


def test_importing_does_not_load_the_heavy_libraries():
    code = "import sys, survnb; survnb.cox, survnb.center_ratios; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numba", "matplotlib", "statsmodels", "lifelines"} & set(loaded.stdout.split())
