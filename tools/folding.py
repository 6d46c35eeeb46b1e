"""Which cells a reader finds folded: one rule for the site and for JupyterLab."""

import re
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

EXPORTED = re.compile(r"(?m)^#\| exports?\n")
SOLUTION = re.compile(r'(?m)^#\| code-summary: "Solution"\n')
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
    if SOLUTION.search(source):
        return "Solution"
    code = [line for line in source.splitlines() if not line.startswith("#|")]
    if "#| code-fold: true" in source or (len(code) > LONG and "# edit me" not in source):
        return "Code"
    return None


def jupyter_folds(source: str) -> dict[str, bool]:
    """The cell metadata by which JupyterLab opens a cell of a chapter folded."""
    label = fold_label(source)
    folds = {"source_hidden": bool(label) or "#| echo: false" in source}
    folds["outputs_hidden"] = label == "Solution"
    return {name: True for name, folded in folds.items() if folded}


def fold_for_jupyter(notebook: NotebookNode) -> None:
    for cell in notebook.cells:
        cell.metadata.pop("jupyter", None)
        if cell.cell_type == "code" and (folds := jupyter_folds(cell.source)):
            cell.metadata["jupyter"] = folds


def fold_for_site(notebook: NotebookNode) -> None:
    """Show exported cells folded, where nbdev would drop them, and fold a solution's output too."""
    cells = []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":  # a derivation, which JupyterLab folds as it is written
            cell.source = DETAILS.sub(lambda m: f"{CALLOUT.format(m[1])}\n{m[2]}:::::", cell.source)
        label = fold_label(cell.source) if cell.cell_type == "code" else None
        if label == "Solution":
            cell.source = SOLUTION.sub("", cell.source)
            cells += [new_markdown_cell(CALLOUT.format(label)), cell, new_markdown_cell(":::::")]
            continue
        if label:
            code = EXPORTED.sub("", cell.source).replace("#| code-fold: true\n", "")
            cell.source = f'#| code-fold: true\n#| code-summary: "{label}"\n{code}'
        cells.append(cell)
    notebook.cells = cells
