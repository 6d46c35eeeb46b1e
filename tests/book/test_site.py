"""The checks that make the site's build fail, and the built site in a browser."""

import csv
import re
import shutil
from pathlib import Path

import pytest
from bs4 import BeautifulSoup
from check_site import check_site


@pytest.mark.parametrize(
    ("body", "problem"),
    [
        ('<a href="gone.html">x</a>', "broken link"),
        ('<a href="page.html#gone">x</a>', "broken link"),
        ('<img src="gone.png">', "broken link"),
        ('<script src="https://example.org/x.js"></script>', "needs the network"),
        ("<p>the mean $\\mu$</p>", "raw LaTeX"),
        ('<span class="math">\\(\\frac{a}{b\\)</span>', "raw LaTeX"),
        ('<span class="math">\\(\\betta\\)</span>', "raw LaTeX"),
        ('<div class="cell"><pre>#| export\nx = 1</pre></div>', "leaked directive"),
        ("<p>::: {.callout-note}</p>", "leaked directive"),
    ],
)
def test_the_build_notices(body, problem, tmp_path):
    good = '<h1 id="top">T</h1><a href="page.html#top">x</a><span class="math">\\(\\beta\\)</span>'
    (tmp_path / "page.html").write_text(good)
    assert check_site(tmp_path) == []
    (tmp_path / "page.html").write_text(good + body)
    assert problem in check_site(tmp_path)[0]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("smalldocs")
    from build_site import all_notebooks, build

    out = tmp_path_factory.mktemp("site")
    return out / "_site", build(out, all_notebooks(), execute=False)


@pytest.mark.slow
def test_the_site_builds_without_problems(site):
    assert site[1] == []


@pytest.mark.slow
def test_maths_figures_and_search_work_offline(site, visit):
    page = visit(site[0] / "methods" / "centers" / "1_ratios.html")
    page.wait_for_selector(".math svg")
    assert page.locator("[data-mjx-error]").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.locator(".smalldocs-search input:visible").first.fill("empirical null")
    page.wait_for_selector("a.search-result[href*='rules']")


def test_the_configuration_resolves_and_its_sidebar_lists_every_page_once():
    root = Path(__file__).parents[2]
    patterns = re.findall(r'nbs/[^\s"]+', (root / "_quarto.yml").read_text().split("website:\n")[1])
    assert [pattern for pattern in patterns if not any(root.glob(pattern))] == []
    listed = [path for pattern in patterns for path in root.glob(pattern)]
    pages = [*(root / "nbs").rglob("*.ipynb"), root / "nbs" / "styles.css"]
    assert sorted(p for p in listed if ".ipynb_checkpoints" not in p.parts) == sorted(
        p for p in pages if ".ipynb_checkpoints" not in p.parts
    )


@pytest.mark.slow
def test_search_results_are_not_clipped(site, visit):
    page = visit(site[0] / "index.html")
    page.locator(".smalldocs-search input:visible").first.fill("IPCW")
    result = page.wait_for_selector("a.search-result").bounding_box()
    sidebar = page.locator("#quarto-sidebar").bounding_box()
    assert result["x"] + result["width"] <= sidebar["x"] + sidebar["width"]


@pytest.mark.slow
def test_chapters_fit_a_phone_and_fold_their_library_code(site, visit):
    page = visit(site[0] / "index.html")
    page.set_viewport_size({"width": 375, "height": 700})
    for path in sorted(site[0].glob("methods/*/1_*.html")):
        page.goto(path.as_uri())
        page.wait_for_selector(".math svg")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path.name
        assert page.locator("[data-mjx-error]").count() == 0, path.name
        assert page.locator("details.code-fold:not([open])").count() > 0, path.name


def hits(page, question):
    box = page.locator(".smalldocs-search input:visible").first
    box.fill("")
    page.evaluate("document.querySelectorAll('a.search-result').forEach(a => a.remove())")
    box.fill(question)
    page.wait_for_selector("a.search-result")
    return page.locator("a.search-result").evaluate_all("all => all.map(a => a.href)")


@pytest.mark.slow
def test_search_answers_a_clinicians_questions(site, visit):
    """Each row of questions.csv has a question, and a pattern for the pages that answer it."""
    page = visit(site[0] / "index.html")
    with Path(__file__).with_name("questions.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    first = {row["question"]: " ".join(hits(page, row["question"])[:3]) for row in rows}
    assert len(rows) >= 20
    assert [r["question"] for r in rows if not re.search(r["page"], first[r["question"]])] == []


@pytest.mark.slow
def test_bibliographies_and_the_appendix_rank_last(site, visit):
    found = hits(visit(site[0] / "index.html"), "Chebyshev jackknife")
    last = [bool(re.search(r"#references?$|/(fitting|base|analysis)/", href)) for href in found]
    chapters = [k for k, href in enumerate(found) if re.search(r"/\d+_", href) and not last[k]]
    assert any(last) and chapters and max(chapters) < last.index(True)


def sidebar(page):
    """Each entry of a page's sidebar, with its depth."""
    soup = BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")
    entries = soup.select("#quarto-sidebar .menu-text")
    return [(len(e.find_parents("ul")), e.get_text().replace("\u2019", "'")) for e in entries]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("quarto"), reason="Quarto is not on the PATH")
def test_quarto_renders_pages_with_the_same_sidebar(site, tmp_path):
    from build_site import NBS, build_with_quarto

    pages = ["index", "methods/centers/1_ratios"]
    theirs = build_with_quarto(tmp_path, [NBS / f"{page}.ipynb" for page in pages])
    assert sidebar(theirs / "index.html") == sidebar(site[0] / "index.html") != []
    chapter = BeautifulSoup((theirs / f"{pages[1]}.html").read_text("utf-8"), "html.parser")
    assert chapter.select(".math") and chapter.select("details.code-fold")
    assert chapter.select("main a[href*='primer.html']")
