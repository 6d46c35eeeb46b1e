"""Render the notebooks into _site/, as pages that need no network, and check the result."""

import argparse
import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import nbformat
from check_site import check_site
from folding import fold_for_site
from nbdev.processors import FilterDefaults
from nbdev.serve_drv import main as process_notebook
from run_notebooks import NBS, all_notebooks, run_all
from search_index import install_search

ROOT = NBS.parent
OUTPUT_FILE = re.compile(r'"output-file: [^"]*",')
KATEX_TAGS = re.compile(r"<link[^>]*katex[^>]*>|<script[^>]*katex[^>]*></script>")
# Only marked formulas are typeset, so a dollar sign or a backslash in data stays text.
MATHJAX_SETTINGS = (
    'window.MathJax = {startup: {elements: [".math"]}, options: {enableMenu: false}};'
)


def prepare(work: Path, paths: list[Path], execute: bool) -> None:
    """Lay out the pages as the renderer wants them, with nbdev's directives applied."""
    shutil.rmtree(work, ignore_errors=True)
    shutil.copytree(NBS, work, ignore=shutil.ignore_patterns("*.ipynb", ".*"))
    # The pages are rendered from a copy of nbs/, so that the landing page is the site's root.
    settings = (ROOT / "_quarto.yml").read_text(encoding="utf-8")
    (work / "_quarto.yml").write_text(settings.replace("nbs/", ""), encoding="utf-8")
    if execute:
        run_all(paths, into=work)
    for path in paths:
        page = work / path.resolve().relative_to(NBS)
        notebook = nbformat.read(page if execute else path, as_version=4)
        fold_for_site(notebook)
        nbformat.write(notebook, page)
        process_notebook((page, page, FilterDefaults))
        # nbdev names each page's output file, and the renderer warns that it ignores the name.
        page.write_text(OUTPUT_FILE.sub("", page.read_text(encoding="utf-8")), encoding="utf-8")


def make_offline(site: Path) -> None:
    """Swap the renderer's network KaTeX for a local MathJax."""
    files = metadata.files("django-static-mathjax") or []
    shutil.copy(
        str(next(f for f in files if f.match("es5/tex-svg-full.js")).locate()), site / "mathjax.js"
    )
    for page in site.rglob("*.html"):
        text, found = KATEX_TAGS.subn("", page.read_text(encoding="utf-8"))
        up = "../" * (len(page.relative_to(site).parts) - 1)
        scripts = f'<script>{MATHJAX_SETTINGS}</script><script defer src="{up}mathjax.js"></script>'
        page.write_text(text.replace("</head>", f"{scripts}</head>") if found else text, "utf-8")


def build(out: Path, paths: list[Path], execute: bool) -> list[str]:
    """Build the site in `out`/_site, and return what is wrong with it."""
    work, site = out / "_proc", out / "_site"
    prepare(work, paths, execute)
    subprocess.run([sys.executable, "-m", "smalldocs.cli", "render", "--quiet", work], check=True)
    shutil.rmtree(site, ignore_errors=True)
    shutil.move(work / "_site", site)
    make_offline(site)
    install_search(site)
    return check_site(site)


def build_with_quarto(out: Path, pages: list[Path]) -> Path:
    """Render `pages`, or all of them, with Quarto from the stored outputs. Returns the site."""
    if not (quarto := shutil.which("quarto")):
        sys.exit("Quarto is not on the PATH. Install it, or use `make site`, which needs only pip.")
    work = out / "_proc"
    prepare(work, all_notebooks(), execute=False)
    chosen = [page.resolve().relative_to(NBS).as_posix() for page in pages]
    subprocess.run([quarto, "render", *chosen, "--quiet"], cwd=work, check=True)
    shutil.rmtree(out / "_site", ignore_errors=True)
    return Path(shutil.move(work / "_site", out / "_site"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path, help="default: every notebook")
    parser.add_argument("--stored", action="store_true", help="use the stored outputs")
    parser.add_argument("--out", type=Path, default=ROOT, help="the folder to hold _site/")
    parser.add_argument("--quarto", action="store_true", help="render with Quarto instead")
    arguments = parser.parse_args()
    if arguments.quarto:
        build_with_quarto(arguments.out, arguments.paths)
    elif problems := build(arguments.out, arguments.paths or all_notebooks(), not arguments.stored):
        sys.exit("\n".join(problems))
    print(f"Open {arguments.out / '_site' / 'index.html'}")
