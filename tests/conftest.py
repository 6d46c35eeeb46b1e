"""Shared fixtures. `agree` is both an assertion and a row of the validation page."""

import json
import os
import shutil
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

matplotlib.use("Agg")
os.environ.setdefault("OPENPYXL_LXML", "False")  # lxml is here for the site; users need not have it
REFERENCE = Path(__file__).parent / "reference"
CHECKS = []
# Test files borrow each other's data makers, across folders too.
sys.path += sorted({str(path.parent) for path in Path(__file__).parent.rglob("test_*.py")})


def pytest_addoption(parser):
    parser.addoption("--record", type=Path, help="write the largest differences to this CSV file")


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node, error):
    CHECKS.extend(getattr(node, "workeroutput", {}).get("checks", []))


def pytest_sessionfinish(session, exitstatus):
    path = session.config.getoption("--record")
    if hasattr(session.config, "workeroutput"):  # a worker hands its checks to the main process
        session.config.workeroutput["checks"] = CHECKS
    elif path and exitstatus == 0:
        checks = pd.DataFrame(CHECKS).groupby(["estimator", "against"])
        checks.agg({"values": "sum", "difference": "max", "tolerance": "max"}).to_csv(
            path, float_format="%.2g"
        )


@pytest.fixture
def agree():
    """Assert that |ours - theirs| / max(1, |theirs|) is within the tolerance everywhere."""

    def check(estimator, against, ours, theirs, tolerance):
        ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
        assert ours.size and ours.squeeze().shape == theirs.squeeze().shape
        difference = np.max(
            np.abs(ours.ravel() - theirs.ravel()) / np.maximum(1, np.abs(theirs.ravel()))
        )
        assert difference <= tolerance, f"{estimator} differs from {against} by {difference:.3g}"
        CHECKS.append(
            {
                "estimator": estimator,
                "against": against,
                "values": ours.size,
                "difference": float(difference),
                "tolerance": float(tolerance),
            }
        )

    return check


@pytest.fixture(scope="session")
def reference():
    """Load a stored file of tests/reference/: a CSV table, or R's numbers as JSON."""

    def load(name):
        path = REFERENCE / name
        return pd.read_csv(path) if path.suffix == ".csv" else json.loads(path.read_text())

    return load


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def browser():
    """Headless Chromium, if it is on the PATH."""
    from playwright.sync_api import sync_playwright

    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
    if not found:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found)


@pytest.fixture
def visit(browser):
    """Open a local file with the network off. A script error, dialog or request fails the test."""
    context, trouble = browser.new_context(offline=True), []

    def open_page(path):
        page = context.new_page()
        page.on("pageerror", trouble.append)
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or trouble.append(r.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not trouble
