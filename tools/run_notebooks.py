"""Execute each notebook in a fresh process, and fail on any error or warning that a page shows."""

import argparse
import json
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import nbformat
from folding import fold_for_jupyter, is_chapter
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

NBS = Path(__file__).resolve().parents[1] / "nbs"
LIBRARIES = [
    "nbclient",
    "execnb.shell",
    "formulaic",
    "joblib",
    "matplotlib.pyplot",
    "pandas",
    "scipy.optimize",
    "scipy.stats",
]


def all_notebooks() -> list[Path]:
    return sorted(p for p in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts)


def run_in_shell(path: Path) -> str:
    """Run one notebook in this process, with its outputs rendered, and return its complaints."""
    from execnb.shell import CaptureShell

    began, complaints = time.perf_counter(), ""
    os.chdir(path.parent)
    shell = CaptureShell(mpl_format="png")
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        for output in shell.run(source) if cell["cell_type"] == "code" else []:
            if output["output_type"] == "error":
                return f"{path}: {source}\n{''.join(output['traceback'])}"
            if output.get("name") == "stderr":
                complaints += f"{path}: {''.join(output['text'])}"
    print(f"{time.perf_counter() - began:5.1f} s  {path.relative_to(NBS)}", file=sys.__stdout__)
    return complaints


@cache
def preloaded() -> list[str]:
    """The libraries, and the package's modules."""
    paths = (path.relative_to(NBS.parent) for path in NBS.parent.glob("survnb/**/[a-z]*.py"))
    return [*LIBRARIES, *sorted(".".join(path.with_suffix("").parts) for path in paths)]


def check(path: Path) -> str:
    """`run_in_shell`, in a copy of a process that has the libraries and survnb loaded.

    Most notebooks take less time than a kernel needs to start and import them.
    """
    forks = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload(preloaded())
    with ProcessPoolExecutor(1, context) as process:
        return process.submit(run_in_shell, path.resolve()).result()


def run(path: Path, into: Path, tries: int = 2) -> str:
    """Run one notebook in a Jupyter kernel, save it under `into`, and return its complaints."""
    began = time.perf_counter()
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook,
        timeout=900,
        record_timing=False,
        coalesce_streams=True,
        shutdown_kernel="immediate",
        resources={"metadata": {"path": path.parent}},
        extra_arguments=["--log-level=ERROR"],
    )
    try:
        client.execute()
    except CellExecutionError as error:
        return f"{path}: {error}"
    except RuntimeError as error:  # kernels that start side by side can race for a port
        if "kernel_info" not in str(error) or tries == 1:
            raise
        return run(path, into, tries - 1)
    notebook.metadata["language_info"] = {"name": "python"}
    if is_chapter(path):
        fold_for_jupyter(notebook)
    target = into / path.resolve().relative_to(NBS)
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    print(f"{time.perf_counter() - began:5.1f} s  {path.resolve().relative_to(NBS)}", flush=True)
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return "".join(f"{path}: {o.text}" for o in outputs if o.get("name") == "stderr")


def run_all(paths: list[Path], into: Path | None = None) -> None:
    """Run notebooks side by side, one to a core, and exit if any complains."""
    # Progress bars and the first build of the font cache write to stderr, but are not warnings.
    os.environ.update(TQDM_DISABLE="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="inline")
    import matplotlib.font_manager  # noqa: F401

    executor = ProcessPoolExecutor if into else ThreadPoolExecutor
    with executor(min(len(paths), os.cpu_count() or 1, 8)) as pool:
        complaints = [c for c in pool.map(partial(run, into=into) if into else check, paths) if c]
    if complaints:
        sys.exit("\n".join(complaints))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="default: every notebook")
    parser.add_argument("--save", action="store_true", help="store the outputs in the notebooks")
    arguments = parser.parse_args()
    run_all(arguments.paths or all_notebooks(), NBS if arguments.save else None)
