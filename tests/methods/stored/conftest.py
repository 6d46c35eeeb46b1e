import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from survnb.base.checks import recorded

SAMPLES = Path(__file__).parents[2] / "reference" / "models"


@pytest.fixture(scope="session")
def samples():
    """The script that made the sample files: its `patients`, `models` and `predictions`."""
    return SimpleNamespace(**runpy.run_path(SAMPLES / "make.py"))


@pytest.fixture(scope="session")
def cohort(samples):
    return samples.patients()


@pytest.fixture(scope="session")
def fits(samples, cohort):
    with recorded(quiet=True):
        return samples.models(cohort)
