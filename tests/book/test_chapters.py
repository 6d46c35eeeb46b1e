"""A reader can copy a chapter's code, edit its small table, and try its exercises."""

import ast
import random
import re

import nbformat
import pytest
from cells import NBS, code_cells, is_advice, names, reached, shown, statement, statements
from folding import EXPORTED, SOLUTION, is_chapter, jupyter_folds

CHAPTERS = sorted(p for p in NBS.rglob("*.ipynb") if is_chapter(p) and "checkpoint" not in p.name)
METHODS = [p for p in CHAPTERS if p.relative_to(NBS).parts[0] in ("methods", "censoring")]
EDITABLE = [p for p in CHAPTERS if "# edit me" in p.read_text("utf-8")]
MARKED = re.compile(r"\[[\d., ]+\](?=[^\[\n]*# edit me)")
BINARY = re.compile(r"\[[01](?:, [01])+\]")
NOT_A_NUMBER = re.compile(r"(?i)\b(nan|inf)\b")
EDITS = {
    "much larger": (MARKED, lambda old, k: old[k] * 10),
    "much smaller": (MARKED, lambda old, k: old[k] // 4 or old[k] / 4),
    "a fraction": (MARKED, lambda old, k: round(old[k] + 0.3, 9)),
    "zero": (MARKED, lambda old, k: 0),
    "a tie": (MARKED, lambda old, k: old[k - 1]),
    "flipped": (BINARY, lambda old, k: 1 - old[k]),
}


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}/{p.stem}")


def edits(table, kind):
    """The source of `table` after each possible edit of one number."""
    pattern, change = EDITS[kind]
    for found in pattern.finditer(table):
        old = ast.literal_eval(found[0])
        for k in range(len(old)):
            new = [*old[:k], change(old, k), *old[k + 1 :]]
            yield f"{table[: found.start()]}{new}{table[found.end() :]}"


class SmallTable:
    """The part of a chapter that depends on its small table."""

    def __init__(self, path):
        steps = statements(code_cells(path))
        (self.table,) = (step for step in steps if "# edit me" in step.source)
        self.steps = reached(steps, self.table)
        self.printed = self.run(self.table.source)

    def run(self, table):
        steps = [statement(table) if step is self.table else step for step in self.steps]
        return shown(steps, {"__name__": "__main__", "display": print})

    def check(self, table):
        try:
            printed = self.run(table)
        except Exception as error:
            if is_advice(error):
                return
            error.add_note(table)
            raise
        for old, new in zip(self.printed, printed, strict=True):
            assert NOT_A_NUMBER.search(old) or not NOT_A_NUMBER.search(new), f"{table}\n{new}"


@pytest.mark.slow
@each(EDITABLE)
def test_an_edited_table_runs_or_says_what_to_change(path):
    chapter, rng = SmallTable(path), random.Random(path.stem)
    assert any("assert" in step.source for step in chapter.steps)
    kinds = [tables for kind in EDITS if (tables := list(edits(chapter.table.source, kind)))]
    for tables in rng.sample(kinds, 3):
        chapter.check(rng.choice(tables))


@each(CHAPTERS)
def test_code_copied_from_the_page_defines_what_it_uses(path):
    """The library code is left out, as a reader leaves it, and hidden cells cannot be copied."""
    known = {"display"}
    for cell in code_cells(path):
        if not EXPORTED.search(cell) and "#| echo: false" not in cell:
            reads, binds = names(cell)
            known |= binds
            assert not reads - known, cell


@each(METHODS)
def test_a_method_has_a_table_to_edit_and_exercises(path):
    assert path in EDITABLE
    assert path.read_text("utf-8").count(SOLUTION) in (2, 3)


@each(CHAPTERS)
def test_run_all_leaves_the_solutions_folded(path):
    """JupyterLab hides the cells up to the next heading, unless the last cell is among them."""
    cells = nbformat.read(path, as_version=4).cells
    for k in (k for k, cell in enumerate(cells) if cell.source == SOLUTION):
        assert cells[k].metadata.get("jp-MarkdownHeadingCollapsed"), "run_notebooks.py --save"
        assert cells[k + 1].cell_type == "code"
        text = next((cell.source for cell in cells[k + 1 :] if cell.cell_type == "markdown"), "")
        assert text.startswith(("## ", "### ")), "A heading must follow a solution."


@each(CHAPTERS)
def test_the_example_comes_first_and_long_code_is_folded(path):
    cells = nbformat.read(path, as_version=4).cells
    cells = [c for c in cells if c.cell_type == "code" and "default_exp" not in c.source]
    assert not cells or not EXPORTED.search(cells[0].source)
    stored = [cell.metadata.get("jupyter", {}) for cell in cells]
    assert stored == [jupyter_folds(cell.source) for cell in cells], "run_notebooks.py --save"
