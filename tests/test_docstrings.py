"""`help` on any public function says what it returns, shows an example, and names its chapter."""

import doctest
import inspect
import re
import tempfile
from pathlib import Path

import pytest

import survnb as sn
from survnb.reference.pages import _prose

NBS = Path(__file__).parents[1] / "nbs"
FUNCTIONS = {
    name: value
    for module in (sn, sn.datasets)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
}
each_function = pytest.mark.parametrize("name", FUNCTIONS)


def section(name, title):
    found = re.search(rf"(?s)\n{title}\n-+\n(.+?)(\n\n|$)", inspect.getdoc(FUNCTIONS[name]))
    assert found, f"The docstring of {name} needs the section {title}."
    return found[1]


@each_function
def test_a_docstring_has_its_result_an_example_and_its_chapter(name):
    assert section(name, "Returns").strip()
    assert f".{name}(" in section(name, "Examples")
    path = re.search(r"\S+\.ipynb", section(name, "See Also"))[0]
    assert f"{name}(" in (NBS / path).read_text("utf-8")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")  # real data earn real cautions
@each_function
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(FUNCTIONS[name]))
    assert examples
    exec("".join(example.source for example in examples), {"sn": sn})


@each_function
def test_the_reference_shows_the_example_as_code(name):
    page = _prose(inspect.getdoc(FUNCTIONS[name]))
    assert "---\n" not in page and ">>>" not in page and "**Returns.**" in page
    compile(re.search(r"(?s)```python\n(.*)```$", page)[1], name, "exec")


def test_help_on_the_package_says_where_to_start():
    paths = re.findall(r"\S+\.ipynb", sn.__doc__)
    assert paths and all((NBS / path).is_file() for path in paths)
    assert set(re.findall(r"sn\.(\w+)", sn.__doc__)) <= set(sn.__all__)
