"""The public names are a promise. released/names_*.txt lists what each release added or extended.

Run this file as a script to write the list of the current version. Earlier lists never change.
In that of 0.1.0, a report's `suppress_below=0` is written as None, which test_released.py shows to
mean the same.
"""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from calls import CALLS, registry

import survnb as sn
from survnb.reference.pages import described
from survnb.reference.surface import calls, members, results

RELEASED = Path(__file__).parent / "released"
CURRENT = RELEASED / f"names_{sn.__version__}.txt"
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


def parts(line):
    """A line as its name, its positional parameters, and its keywords or columns."""
    if line.startswith("columns of"):
        name, columns = line.split(": ")
        return name, [], columns.split(", ")
    name, bracket, rest = line.partition("(")
    if not bracket:
        return name, [], []
    exec(f"def f({rest}: ...", scope := {})
    parameters = inspect.signature(scope["f"]).parameters.values()
    by_name = [str(p) for p in parameters if p.kind >= p.KEYWORD_ONLY]
    return f"{name}()", [str(p) for p in parameters if p.kind < p.KEYWORD_ONLY], by_name


def keeps(old, new):
    """Whether a program written against the line `old` works with `new`."""
    (name, positional, named), (other, now_positional, now_named) = parts(old), parts(new)
    if name != other or now_positional[: len(positional)] != positional:
        return False
    now = now_positional[len(positional) :] + now_named
    added = [] if name.startswith("columns of") else set(now) - set(named)
    return set(named) <= set(now) and all("=" in p or "*" in p for p in added)


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("f(a, b=1, c=2, *, k=(1, 2), more=None)", True),
        ("f(a, *, b=1, k=(1, 2))", False),
        ("f(a, b=2, *, k=(1, 2))", False),
        ("f(a, b=1)", False),
        ("f(a, b=1, *, k=(1, 2), needed)", False),
    ],
)
def test_only_optional_arguments_may_be_added(new, kept):
    assert keeps("f(a, b=1, *, k=(1, 2))", new) is kept


def lines(path):
    return path.read_text(encoding="utf-8").splitlines()


def new_names(now):
    earlier = {line for path in RELEASED.glob("names_*") if path != CURRENT for line in lines(path)}
    return [line for line in dict.fromkeys(now) if line not in earlier]


@pytest.mark.slow
def test_the_names_of_every_release_are_kept():
    now = {parts(line)[0]: line for line in surface()}
    for path in RELEASED.glob("names_*"):
        broken = [line for line in lines(path) if not keeps(line, now.get(parts(line)[0], ""))]
        assert broken == [], f"a promise of {path.name} is broken"
        assert len({parts(line)[0] for line in lines(path)}) == len(lines(path))
    assert set(lines(CURRENT)) == set(new_names(now.values())), "run tests/test_surface.py"


def test_every_public_name_is_documented():
    entries = [("", e) for e in calls()] + [(r.__name__, e) for r in results() for e in members(r)]
    assert [f"{owner}.{entry.name}" for owner, entry in entries if not entry.doc] == []


@pytest.mark.slow
def test_importing_does_not_load_the_heavy_libraries():
    code = "import sys, survnb; survnb.cox, survnb.center_ratios; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numba", "matplotlib", "statsmodels", "lifelines"} & set(loaded.stdout.split())


def test_the_reference_has_every_name_once_and_an_example_of_each_call():
    pages = sorted((Path(__file__).parents[1] / "nbs" / "reference").glob("[0-9]*.ipynb"))
    names = {entry.name.split(".")[-1] for entry in calls()} | {c.__name__ for c in results()}
    assert sorted(name for page in pages for name in described(page)) == sorted(names)
    cells = (c for page in pages for c in json.loads(page.read_text(encoding="utf-8"))["cells"])
    text = "".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    assert [e.name for e in calls() if e.signature and f"{e.name}(" not in text] == []


def test_every_method_is_timed_at_a_million_patients():
    source = (Path(__file__).parents[1] / "benchmarks" / "million.py").read_text(encoding="utf-8")
    untimed = {e.name for e in calls() if e.signature and f"{e.name}(" not in source}
    no_patients = {
        "sn.copy_notebooks",
        "sn.load_model",
        "sn.risk_model",
        "sn.replicate",
        "sn.trend_test",
    }
    assert {name for name in untimed if "datasets" not in name} == no_patients


if __name__ == "__main__":
    CURRENT.write_text("".join(f"{line}\n" for line in new_names(surface())), encoding="utf-8")
