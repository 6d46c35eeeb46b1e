"""The last release, unpacked from git, so that a case can be timed in it too."""

import io
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

LAST_RELEASE = "2f92fee"  # 0.2.0
ROOT = Path(__file__).resolve().parents[1]


@contextmanager
def unpacked(commit: str) -> Iterator[Path]:
    """A folder that holds the package as it was at `commit`."""
    done = subprocess.run(["git", "archive", commit, "survnb"], cwd=ROOT, capture_output=True)
    if done.returncode:
        sys.exit(f"Cannot unpack {commit}; this needs a full clone. {done.stderr.decode()}")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(folder, filter="data")
        yield Path(folder)


def version_in(folder: Path) -> str:
    text = (folder / "survnb" / "__init__.py").read_text(encoding="utf-8")
    return str(re.findall(r'__version__ = "(.*)"', text)[0])


@contextmanager
def imported_from(folder: Path) -> Iterator[None]:
    """Processes that are spawned in the block import survnb from `folder`."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
