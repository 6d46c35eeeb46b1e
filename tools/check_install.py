"""Install survnb as a user would, outside the checkout, and run the README's code there."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TEST_TOOLS = ["pytest", "pytest-xdist", "beautifulsoup4", "latex2mathml", "nbclient", "ipykernel"]
TEST_TOOLS += ["playwright", "distributed", "polars", "lxml"]
SELF_CONTAINED = """
import importlib.util, sys, survnb as sn
assert sn.__file__.startswith(sys.prefix), sn.__file__
assert not any(map(importlib.util.find_spec, ["nbdev", "SurvSet", "pyarrow", "lifelines"]))
assert all(getattr(sn, name) for name in sn.__all__)
assert any(path.name == "own_registry.ipynb" for path in sn.copy_notebooks("notebooks"))
"""


def run(*command: str | Path, folder: Path) -> None:
    settings = os.environ | {"MPLBACKEND": "Agg", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"Failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")


def readme_code() -> list[str]:
    """The README's Python blocks. Only the first must run without extras."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.findall(r"(?ms)^```python\n(.*?)^```", text)


def lower_bounds() -> list[str]:
    """Every dependency that users get, pinned to its declared lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["examples"], *extras["files"]]
    return [requirement.split(",")[0].replace(">=", "==") for requirement in declared]


def address(source: str, folder: Path) -> str:
    if source == "git":
        # Older versions of pip want a host in a named requirement.
        return "git+" + ROOT.as_uri().replace("file://", "file://localhost", 1)
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, folder=ROOT)
    return next(folder.glob("*.whl")).as_uri()


def new_python(folder: Path) -> str:
    """Make an empty environment, and return its interpreter."""
    builder = venv.EnvBuilder(symlinks=os.name != "nt")
    builder.create(folder / "env")
    return str(builder.ensure_directories(folder / "env").env_exe)


def check(source: str, folder: Path) -> None:
    python, url = new_python(folder), address(source, folder)
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-compile"]
    if source in ("oldest", "newest"):
        versions = lower_bounds() if source == "oldest" else ["pandas>=3"]
        run(*pip, f"survnb[examples,files] @ {url}", *versions, *TEST_TOOLS, folder=folder)
        run(python, "-m", "pytest", "-q", "-n", "auto", ROOT / "tests", folder=folder)
        return
    pip += ["-c", str(ROOT / "constraints.txt")]
    if source == "notebooks":
        run(*pip, f"survnb[notebooks] @ {url}", folder=folder)
        run(python, "-c", "import survnb; survnb.copy_notebooks('nbs')", folder=folder)
        shutil.copytree(ROOT / "tools", folder / "tools")
        run(python, "tools/run_notebooks.py", "--save", folder=folder)  # in real kernels
        return
    run(*pip, f"survnb @ {url}", folder=folder)
    run(python, "-c", SELF_CONTAINED + readme_code()[0], folder=folder)
    run(*pip, f"survnb[examples] @ {url}", folder=folder)
    run(python, "-c", "\n".join(readme_code()), folder=folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sources",
        nargs="+",
        choices=["wheel", "git", "notebooks", "oldest", "newest"],
        help="git installs the last commit; notebooks runs the copied notebooks; oldest runs the "
        "tests on the declared lower bounds, with pandas 2, and newest on pandas 3",
    )
    for source in parser.parse_args().sources:
        with tempfile.TemporaryDirectory() as temporary:
            check(source, Path(temporary).resolve())
        print(f"The {source} install works.", flush=True)
