"""Find what a reader must never see: a broken link, raw LaTeX, a directive, a remote asset."""

import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from latex2mathml.converter import convert
from lxml import html


def of_class(name: str) -> str:
    return f"*[contains(concat(' ', @class, ' '), ' {name} ')]"


@lru_cache(4096)  # every page repeats the sidebar's links
def destination(folder: Path, path: str) -> Path:
    return Path(os.path.normpath(folder / unquote(path)))


def broken_links(
    page: Path, root: html.HtmlElement, anchors: dict[Path, set[str]]
) -> Iterator[str]:
    for tag in root.xpath("//*[@href or @src]"):
        address = str(tag.get("href") or tag.get("src"))
        parts = urlsplit(address)
        if parts.netloc and tag.tag != "a":
            yield f"needs the network: {address}"
        if parts.scheme or parts.netloc:
            continue
        target = destination(page.parent, parts.path) if parts.path else page
        fragment = unquote(parts.fragment)
        exists = target in anchors or target.exists()
        if not exists or (fragment and fragment not in anchors.get(target, {fragment})):
            yield f"broken link: {address}"


def bad_formulas(root: html.HtmlElement) -> Iterator[str]:
    """Formulas with unbalanced braces, or with a command that a LaTeX parser does not know."""
    for span in root.find_class("math"):
        tex = span.text_content().strip()[2:-2]
        braces = re.sub(r"\\.", "", tex)
        try:
            unknown = re.findall(r">(\\[a-zA-Z]+)<", convert(tex))
        except Exception as error:  # the parser's errors share no base class
            unknown = [repr(error)]
        if unknown or braces.count("{") != braces.count("}"):
            yield f"raw LaTeX: cannot typeset {tex[:60]!r} {unknown}"


def leaks(root: html.HtmlElement) -> Iterator[str]:
    """Directives in code cells, and LaTeX or directives in prose. It empties parts of `root`."""
    for code in root.xpath(f"//pre[ancestor::{of_class('cell')}]"):
        directives = re.findall(r"(?m)^#\|.*", code.text_content())
        yield from (f"leaked directive: {directive}" for directive in directives)
    not_prose = [*root.iter("script", "style", "pre", "code"), *root.find_class("math")]
    for tag in (*not_prose, *root.xpath("//table[contains(@class, 'dataframe')]")):
        tag.drop_tree()
    for found in re.findall(r"\$[^\n]{0,30}|\\[a-zA-Z]{2,}|#\|[^\n]*|:::", root.text_content()):
        yield f"{'raw LaTeX' if found[0] in '$' + chr(92) else 'leaked directive'}: {found}"


def check_site(site: Path) -> list[str]:
    """Every problem on every page."""
    site, parser = site.resolve(), html.HTMLParser(huge_tree=True)
    pages = {
        path: html.document_fromstring(path.read_text(encoding="utf-8"), parser)
        for path in sorted(site.rglob("*.html"))
    }
    anchors = {path: set(map(str, root.xpath("//@id"))) for path, root in pages.items()}
    return [
        f"{path.relative_to(site)}: {problem}"
        for path, root in pages.items()
        for problem in (*broken_links(path, root, anchors), *bad_formulas(root), *leaks(root))
    ]
