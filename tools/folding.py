"""Which cells a reader finds folded: one rule for the site and for JupyterLab."""

import re
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

EXPORTED = re.compile(r"(?m)^#\| exports?\n")
SOLUTION = "#### Solution"  # a cell of its own, before the code of a solution
DETAILS = re.compile(r"(?s)<details>\n<summary>(\w+)</summary>\n(.*?)</details>")
CALLOUT = '::::: {{.callout-note collapse="true" icon="false" title="{}"}}'
LONG = 20  # lines


def is_chapter(path: Path) -> bool:
    """Chapters are numbered. The other notebooks hold the code that supports them."""
    return path.name[0].isdigit()


def fold_label(source: str) -> str | None:
    """What a code cell is called while it is folded, or None if it stays open."""
    if EXPORTED.search(source):
        names = re.findall(r"(?m)^(?:def|class) (\w+)", source)
        return f"Library code: {', '.join(names)}" if names else "Library code"
    code = [line for line in source.splitlines() if not line.startswith("#|")]
    if "#| code-fold: true" in source or (len(code) > LONG and "# edit me" not in source):
        return "Code"
    return None


def jupyter_folds(source: str) -> dict[str, bool]:
    """The cell metadata by which JupyterLab opens a code cell of a chapter folded."""
    return {"source_hidden": True} if fold_label(source) or "#| echo: false" in source else {}


def fold_for_jupyter(notebook: NotebookNode) -> None:
    for cell in notebook.cells:
        cell.metadata.pop("jupyter", None)
        if cell.cell_type == "code" and (folds := jupyter_folds(cell.source)):
            cell.metadata["jupyter"] = folds
        # Running a cell unfolds its output, but leaves a folded heading closed.
        if cell.source == SOLUTION:
            cell.metadata["jp-MarkdownHeadingCollapsed"] = True


def fold_for_site(notebook: NotebookNode) -> None:
    """Show exported cells folded, where nbdev would drop them, and fold a solution's output too."""
    cells, rest = [], iter(notebook.cells)
    for cell in rest:
        if cell.source == SOLUTION:
            opening, closing = map(new_markdown_cell, (CALLOUT.format("Solution"), ":::::"))
            cells += [opening, next(rest), closing]
            continue
        if cell.cell_type == "markdown":  # a derivation, which JupyterLab folds as it is written
            cell.source = DETAILS.sub(lambda m: f"{CALLOUT.format(m[1])}\n{m[2]}:::::", cell.source)
        elif label := fold_label(cell.source):
            code = EXPORTED.sub("", cell.source).replace("#| code-fold: true\n", "")
            cell.source = f'#| code-fold: true\n#| code-summary: "{label}"\n{code}'
        cells.append(cell)
    notebook.cells = cells
