"""Programs written against release 0.1.0 still run. tests/released/ is frozen."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import survnb as sn

RELEASED = Path(__file__).parent / "released"
RESULTS = {  # what each guide leaves behind
    "own_registry": "'Survival after kidney transplant' in REPORT.read_text(encoding='utf-8')",
    "center_measures": "len(ratios.table()) == 67",
    "from_r_or_sas": "len(dialysis) == 6805",
}


@pytest.mark.parametrize("line", (RELEASED / "modules.txt").read_text().splitlines())
def test_a_released_module_imports_with_its_public_names(line):
    path, *names = line.split()
    module = import_module(path)
    assert [getattr(module, name).__name__ for name in names] == names


@pytest.mark.slow
def test_an_old_path_is_the_same_module_however_it_is_reached():
    code = """
import survnb as sn
assert sn.core.checks.DataError is sn.DataError
import survnb.methods.tobit
from survnb.core import cox
assert survnb.methods.tobit.tobit is sn.tobit and cox.cox is sn.cox
assert cox.__spec__.name == cox.__name__ == 'survnb.methods.cox.regression'
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    with pytest.raises(ModuleNotFoundError):
        import_module("survnb.core.absent")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
@pytest.mark.parametrize("guide", RESULTS)
def test_a_released_guide_runs_unchanged(guide, tmp_path, monkeypatch):
    """Each file holds the code cells of that guide."""
    monkeypatch.chdir(tmp_path)
    exec((RELEASED / f"{guide}.py.txt").read_text(encoding="utf-8"), names := {})
    assert eval(RESULTS[guide], names)


@pytest.mark.slow
def test_a_registry_report_hides_nothing_by_default(tmp_path):
    """The default of suppress_below is None, which for this report means 0."""
    data = sn.datasets.synthetic_kidney(300, 3)
    result = sn.center_ratios(
        "Surv(days, died) ~ age", data.assign(center=data.index // 148), center="center"
    )
    assert result.table("smr")["n"].min() == 4
    default = result.report(tmp_path / "a.html", "smr").read_text(encoding="utf-8")
    assert default == result.report(tmp_path / "b.html", "smr", suppress_below=0).read_text(
        encoding="utf-8"
    )
