"""The folders show the architecture: imports run one way, and no folder is crowded."""

import ast
import json
import re
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import survnb as sn

ROOT = Path(__file__).parents[1]
NOTEBOOKS = [p for p in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts]
MODULES = sorted(p for p in (ROOT / "survnb").glob("*/**/*.py"))
# A folder may import from itself and from those before it.
ORDER = """
base formula fitting files storage cohort censoring analysis resampling datasets profiling
methods.cox methods.curves methods.means methods.validation methods.tobit_regression
methods.multiple_imputation methods.quality methods.association methods.adjusted
methods.centers methods.center_survival methods.monitoring methods.incomplete methods.stored
studies reference
""".split()  # noqa: SIM905


def rank(module):
    """The place of a module's folder. `survnb` itself comes after the methods that it offers."""
    places = [i for i, folder in enumerate(ORDER) if f"{module}.".startswith(f"survnb.{folder}.")]
    return places[0] if places else ORDER.index("studies")


def upward_imports(module, source):
    package, found = module.rpartition(".")[0], []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            found += [f"{origin}.{alias.name}" for alias in node.names]
    return [name for name in found if name.startswith("survnb") and rank(name) > rank(module)]


def dotted(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


@pytest.mark.parametrize(
    "source", ["from ..fitting.results import Result", "def f():\n    import survnb"]
)
def test_an_upward_import_is_noticed(source):
    assert upward_imports("survnb.base.checks", source)


@pytest.mark.slow
def test_imports_run_one_way():
    found = {dotted(p): upward_imports(dotted(p), p.read_text(encoding="utf-8")) for p in MODULES}
    assert {module: names for module, names in found.items() if names} == {}
    folders = {dotted(p.parent / "_").removesuffix("._") for p in MODULES} - {"survnb.methods"}
    assert [f for f in folders if not f.removeprefix("survnb.").startswith(tuple(ORDER))] == []


def test_a_folder_holds_about_a_dozen_notebooks_at_most():
    sizes = Counter(path.parent for path in NOTEBOOKS)
    assert {folder.name: size for folder, size in sizes.items() if size > 14} == {}


def test_the_package_mirrors_the_notebooks():
    """A chapter's number is not part of its module's name."""
    for path in NOTEBOOKS:
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        place = ".".join(path.relative_to(ROOT / "nbs").with_suffix("").parts)
        place = re.sub(r"\.\d+_", ".", place).replace("index", "__init__")
        for cell in cells:
            if found := re.match(r"#\| default_exp (\S+)", "".join(cell["source"])):
                assert found[1] == place.replace("reference.names", "__init__")


def test_no_public_name_hides_a_folder():
    folders = {path.name for path in (ROOT / "survnb").iterdir()}
    assert folders & set(sn.__all__) == {"datasets"}


def test_the_tests_mirror_the_package():
    """Those at the top hold for every call, and those in book/ are about the pages."""
    folders = {
        p.parent.relative_to(ROOT / "tests") for p in (ROOT / "tests").glob("*/**/test_*.py")
    }
    assert [f for f in folders if not (ROOT / "survnb" / f).is_dir()] == [Path("book")]
