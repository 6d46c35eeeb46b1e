"""Find what a reader must never see: a broken link, raw LaTeX, a directive, a remote asset."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup
from latex2mathml.converter import convert


def broken_links(page: Path, soup: BeautifulSoup, anchors: dict[Path, set[str]]) -> Iterator[str]:
    for tag in soup.select("[href], [src]"):
        address = str(tag.get("href") or tag.get("src"))
        parts = urlsplit(address)
        if parts.netloc and tag.name != "a":
            yield f"needs the network: {address}"
        if parts.scheme or parts.netloc:
            continue
        target = (page.parent / unquote(parts.path)).resolve() if parts.path else page
        fragment = unquote(parts.fragment)
        if not target.exists() or (fragment and fragment not in anchors.get(target, {fragment})):
            yield f"broken link: {address}"


def bad_formulas(soup: BeautifulSoup) -> Iterator[str]:
    """Formulas with unbalanced braces, or with a command that a LaTeX parser does not know."""
    for span in soup.select(".math"):
        tex = span.get_text().strip()[2:-2]
        braces = re.sub(r"\\.", "", tex)
        try:
            unknown = re.findall(r">(\\[a-zA-Z]+)<", convert(tex))
        except Exception as error:  # the parser's errors share no base class
            unknown = [repr(error)]
        if unknown or braces.count("{") != braces.count("}"):
            yield f"raw LaTeX: cannot typeset {tex[:60]!r} {unknown}"


def leaks(soup: BeautifulSoup) -> Iterator[str]:
    """Directives in code cells, and LaTeX or directives in prose. It empties parts of `soup`."""
    for code in soup.select(".cell pre"):
        yield from (f"leaked directive: {m}" for m in re.findall(r"(?m)^#\|.*", code.get_text()))
    for tag in soup.select("script, style, pre, code, .math, table.dataframe"):
        tag.extract()
    for found in re.findall(r"\$[^\n]{0,30}|\\[a-zA-Z]{2,}|#\|[^\n]*|:::", soup.get_text()):
        yield f"{'raw LaTeX' if found[0] in '$' + chr(92) else 'leaked directive'}: {found}"


def check_site(site: Path) -> list[str]:
    """Every problem on every page."""
    pages = {
        path.resolve(): BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
        for path in sorted(site.rglob("*.html"))
    }
    anchors = {path: {str(t["id"]) for t in soup.select("[id]")} for path, soup in pages.items()}
    return [
        f"{path.relative_to(site.resolve())}: {problem}"
        for path, soup in pages.items()
        for problem in (*broken_links(path, soup, anchors), *bad_formulas(soup), *leaks(soup))
    ]
