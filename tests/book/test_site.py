"""The checks that make the site's build fail, and the built site in a browser."""

import re
from pathlib import Path

import pytest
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


def test_the_site_builds_without_problems(site):
    assert site[1] == []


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


def test_search_results_are_not_clipped(site, visit):
    page = visit(site[0] / "index.html")
    page.locator(".smalldocs-search input:visible").first.fill("IPCW")
    result = page.wait_for_selector("a.search-result").bounding_box()
    sidebar = page.locator("#quarto-sidebar").bounding_box()
    assert result["x"] + result["width"] <= sidebar["x"] + sidebar["width"]


def test_chapters_fit_a_phone_and_fold_their_library_code(site, visit):
    page = visit(site[0] / "index.html")
    page.set_viewport_size({"width": 375, "height": 700})
    for path in sorted(site[0].glob("methods/*/1_*.html")):
        page.goto(path.as_uri())
        page.wait_for_selector(".math svg")
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path.name
        assert page.locator("[data-mjx-error]").count() == 0, path.name
        assert page.locator("details.code-fold:not([open])").count() > 0, path.name
