"""Give the site's search what it needs to rank pages, and let it work from disk."""

import json
import re
import sys
from pathlib import Path

from folding import is_chapter
from run_notebooks import NBS

# Browsers refuse fetch() on file:// pages, so the index is loaded as a script.
LOAD = """await new Promise((resolve, reject) => {
  const script = document.createElement("script");
  script.src = offset + "search.js";
  script.onload = () => resolve({ json: () => window.searchIndex });
  script.onerror = reject;
  document.head.append(script);
})"""
PATCHES = {
    'await fetch(offset + "search.json")': LOAD,
    "fuse = new window.Fuse(index,": "fuse = window.rankedSearch(index,",
}


def tier(page: Path, section: str) -> str:
    """Chapters and guides come first; bibliographies and the appendix come last."""
    if re.fullmatch(r"References?|Bibliography", section):
        return "last"
    if page.parts[0] in ("reference", "studies", "evidence", "learn") or page.stem == "index":
        return "reference" if page.parts[0] != "reference" or is_chapter(page) else "last"
    return (
        "course"
        if is_chapter(page) or page.parts[0] == "guides" or page.stem == "data_quality"
        else "last"
    )


def about(page: Path, questions: list[str]) -> str:
    """A page's one-line description, and the front page's questions that lead to it."""
    source = page.with_suffix(".ipynb")
    opening = "".join(json.loads((NBS / source).read_text("utf-8"))["cells"][0]["source"])
    asked = [row.split("|")[1] for row in questions if f"({source.as_posix()}" in row]
    return " ".join([*re.findall(r"(?m)^> (.*)", opening), *asked])


def install_search(site: Path) -> None:
    """Write search.js, and make the renderer's search box use it."""
    cells = json.loads((NBS / "index.ipynb").read_text("utf-8"))["cells"]
    questions = [line for cell in cells for line in cell["source"] if line.startswith("|")]
    entries = json.loads((site / "search.json").read_text("utf-8"))
    pages = {e["href"]: Path(e["href"].partition("#")[0] or "index.html") for e in entries}
    abouts = {page: about(page, questions) for page in set(pages.values())}
    for entry in entries:
        page = pages[entry["href"]]
        entry.update(tier=tier(page, entry.get("section") or ""), about=abouts[page])
    ranking = Path(__file__).with_name("search.js").read_text("utf-8")
    (site / "search.js").write_text(
        f"window.searchIndex = {json.dumps(entries)};\n{ranking}", "utf-8"
    )
    script = next(site.rglob("smalldocs.js"))
    source = script.read_text("utf-8")
    for old, new in PATCHES.items():
        if old not in source:
            sys.exit(f"The renderer's script has changed: it has no {old!r} to replace.")
        source = source.replace(old, new)
    script.write_text(source, "utf-8")
