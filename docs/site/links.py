"""A MkDocs hook that checks the finished site.

MkDocs checks the links that are written in Markdown. This checks those written in HTML too, and
that no page loads anything from the network.
"""

import logging
import os
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from mkdocs.config.defaults import MkDocsConfig

log = logging.getLogger("mkdocs.hooks.links")


class References(HTMLParser):
    """The ``anchors`` of a page, and its ``links``, each as a tag and an address."""

    def __init__(self, page: Path) -> None:
        super().__init__()
        self.anchors: set[str] = {""}
        self.links: list[tuple[str, str]] = []
        self.feed(page.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name == "id":
                self.anchors.add(value)
            elif value and name in ("href", "src"):
                self.links.append((tag, value))


def on_post_build(config: MkDocsConfig) -> None:
    """Warn of each link that leads nowhere, and of all that needs a network."""
    site = Path(config.site_dir)
    # The page for a wrong address has absolute links, since it can be shown anywhere.
    pages = {page: References(page) for page in site.rglob("*.html") if page.name != "404.html"}
    for page, references in pages.items():
        for tag, address in references.links:
            fault = fault_of(tag, address, page, pages)
            if fault:
                log.warning("%s: %s %s", page.relative_to(site), address, fault)


def fault_of(tag: str, address: str, page: Path, pages: dict[Path, References]) -> str | None:
    """Return what is wrong with one link of a page, if anything."""
    link = urlsplit(address)
    if link.netloc:
        return None if tag == "a" else "would be loaded from the network"
    if link.scheme:
        return None
    target = Path(os.path.normpath(page.parent / unquote(link.path))) if link.path else page
    if not target.exists():
        return "is not in the site"
    if target in pages and unquote(link.fragment) not in pages[target].anchors:
        return "names an anchor that its page does not have"
    return None
