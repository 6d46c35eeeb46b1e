"""A reader can copy a chapter's code, edit its small table, and try its exercises."""

import ast
import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from folding import EXPORTED, SOLUTION, is_chapter, jupyter_folds

NBS = Path(__file__).parents[2] / "nbs"
CHAPTERS = sorted(p for p in NBS.rglob("*.ipynb") if is_chapter(p) and "checkpoint" not in p.name)
METHODS = [p for p in CHAPTERS if p.relative_to(NBS).parts[0] in ("methods", "censoring")]
TIMES = re.compile(r"\[([\d., ]+)\](?=[^\[\n]*# edit me)")
EDITS = {
    "a later first time": lambda t: [t[0] + 1, *t[1:]],
    "a tie": lambda t: [t[0], t[2], *t[2:]],
    "a later last time": lambda t: [*t[:-1], t[-1] + 3],
}

pytestmark = pytest.mark.filterwarnings("ignore::survnb.DataWarning")


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


def code_cells(path):
    return [c for c in nbformat.read(path, as_version=4).cells if c.cell_type == "code"]


def edited(source, edit):
    return TIMES.sub(lambda found: str(edit(ast.literal_eval(found[0]))), source)


def names(source, use):
    return {
        n.id
        for n in ast.walk(ast.parse(source))
        if isinstance(getattr(n, "ctx", 0), use) and isinstance(n, ast.Name)
    }


def following(sources):
    """The small table's cell, and the later cells that use what it defines."""
    changed = set()
    for source in sources:
        defined = names(source, ast.Store) | set(re.findall(r"(?m)^def (\w+)", source))
        if TIMES.search(source) or (names(source, ast.Load) - defined) & changed:
            changed |= defined
            yield source
        else:
            changed -= defined


def run(sources, shown):
    """Run cells in order. What a hidden cell defines is out of reach of the cells on the page."""
    hidden = {}
    for source in sources:
        if "#| echo: false" in source:
            exec(source, hidden := hidden | shown)
        else:
            exec(source, shown)
        plt.close("all")


@pytest.mark.slow
@each(CHAPTERS)
def test_code_copied_from_the_page_runs_with_any_small_table(path, monkeypatch):
    """The library code is left out, as a reader leaves it."""
    sources = [cell.source for cell in code_cells(path) if not EXPORTED.search(cell.source)]
    if any("lifelines" in source for source in sources):
        pytest.importorskip("lifelines")
    monkeypatch.chdir(path.parent)
    first, *others = EDITS.values()
    shown = {"__name__": "__main__", "display": print}
    run([edited(source, first) for source in sources], shown)
    for edit in others:
        run([edited(s, edit) for s in following(sources) if "#| echo: false" not in s], shown)


@each(METHODS)
def test_a_method_has_a_table_to_edit_and_exercises(path):
    sources = [cell.source for cell in code_cells(path)]
    assert any(TIMES.search(source) for source in sources)
    assert sum(bool(SOLUTION.search(source)) for source in sources) in (2, 3)


@each(CHAPTERS)
def test_the_example_comes_first_and_long_code_is_folded(path):
    cells = [cell for cell in code_cells(path) if "default_exp" not in cell.source]
    assert not cells or not EXPORTED.search(cells[0].source)
    stored = [cell.metadata.get("jupyter", {}) for cell in cells]
    assert stored == [jupyter_folds(cell.source) for cell in cells], "run_notebooks.py --save"
