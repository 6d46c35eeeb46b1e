"""Run the part of a notebook that a reader's edit reaches, and judge how it ends."""

import ast
import builtins
import contextlib
import io
import re
import symtable
import traceback
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType

import matplotlib.pyplot as plt
import nbformat

import survnb as sn

NBS = Path(__file__).parents[2] / "nbs"
PACKAGE = Path(sn.__file__).parent
SENTENCE = re.compile(r"(?s)\S+( \S+){4,}.*[.?]$")


def code_cells(path):
    return [c.source for c in nbformat.read(path, as_version=4).cells if c.cell_type == "code"]


def names(source):
    """The global names that `source` reads, and those that it binds."""
    top = symtable.symtable(source, "<cell>", "exec")
    reads = {s.get_name() for s in top.get_symbols() if s.is_referenced()}
    binds = {s.get_name() for s in top.get_symbols() if s.is_assigned() or s.is_imported()}
    scopes = top.get_children()
    for scope in scopes:
        scopes += scope.get_children()
        reads |= {s.get_name() for s in scope.get_symbols() if s.is_global() and s.is_referenced()}
        binds |= {s.get_name() for s in scope.get_symbols() if s.is_global() and s.is_assigned()}
    return reads - set(dir(builtins)), binds


@dataclass
class Statement:
    source: str
    code: CodeType
    reads: set  # what it needs from earlier statements
    binds: set
    alters: set  # what it changes in place, as in `table["x"] = 1`


def needs(node):
    """The names that a statement reads before it binds them."""
    if not isinstance(node, ast.For):
        reads, binds = names(ast.unparse(node))
        return reads | binds if isinstance(node, ast.AugAssign) else reads
    reads, bound = needs(node.iter), names(ast.unparse(node.target))[0]
    for inner in node.body:
        reads |= needs(inner) - bound
        bound |= names(ast.unparse(inner))[1]
    return reads


@cache
def statement(source):
    node = ast.parse(source).body[0]
    reads, binds = needs(node), names(source)[1]
    alters = set(re.findall(r"(?m)^\s*(\w+)(?:[.\[]\S.*? [-+*/|]?= |\.append\()", source))
    mode = "eval" if isinstance(node, ast.Expr) else "exec"
    return Statement(source, compile(source, "<cell>", mode), reads, binds, alters & reads)


def statements(cells):
    found = []
    for cell in cells:
        lines = cell.splitlines()
        for node in ast.parse(cell).body:
            first = min(n.lineno for n in [node, *getattr(node, "decorator_list", [])])
            found.append(statement("\n".join(lines[first - 1 : node.end_lineno]).rstrip(";")))
    return found


def reached(steps, edited):
    """The statement `edited`, those that depend on it, and those that they need, in order."""
    changed, kept = set(), set()
    for k, step in enumerate(steps):
        if step is edited or step.reads & changed:
            kept.add(k)
            changed |= step.binds | step.alters
        else:
            changed -= step.binds
    needed = set()
    for k, step in reversed(list(enumerate(steps))):
        if k in kept or (step.binds | step.alters) & needed:
            kept.add(k)
            needed = needed - step.binds | step.reads
    return [steps[k] for k in sorted(kept)]


def shown(steps, scope):
    """Run statements, and return what each one shows. A numerical warning is an error."""
    outputs = []
    plt.close("all")
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", RuntimeWarning)
        for step in steps:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                value = eval(step.code, scope)
            outputs.append(printed.getvalue() + _text(value))
    return outputs


def _text(value):
    return value.data if type(value).__name__ == "Markdown" else repr(value)


def is_advice(error):
    """Whether `error` is a sentence of the page or of the package, and no library's complaint."""
    place = traceback.extract_tb(error.__traceback__)[-1].filename
    on_page = isinstance(error, AssertionError) and place == "<cell>"
    in_package = type(error) in (ValueError, sn.DataError) and Path(place).is_relative_to(PACKAGE)
    return (on_page or in_package) and bool(SENTENCE.match(str(error)))
