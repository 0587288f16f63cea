"""A MkDocs hook that gives the site the layout of the repository.

The site has the pages of the navigation, and all that they link to. Each keeps its path, so no link
is rewritten. A notebook, a text file or a folder is shown as a page.
"""

import base64
import html
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel

LINK = re.compile(r'(?:\]\(|\b(?:src|href)="|^\[[^\]]+\]: +)([^\s)"]+)', re.MULTILINE)
TERMINAL_COLOR = re.compile(r"\x1b\[[0-9;]*m")
#: The text files that are shown as pages, with their languages. Other files are copied.
LANGUAGES = {".toml": "toml", ".py": "python", ".cff": "yaml", ".qasm": "text", ".cmnd": "text"}

Navigation = list["str | dict[str, str | Navigation]"]


class MarkdownPage(File):
    """A page, whatever the suffix of the file that it is made from."""

    def is_documentation_page(self) -> bool:
        return True


def on_config(config: MkDocsConfig) -> None:
    """Replace each pattern in the navigation by the pages that no other entry names."""
    config.nav = expanded(config.nav, root_of(config), set(paths_in(config.nav)))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Return the theme's files, the pages of the navigation, and all that they link to."""
    root = root_of(config)
    site = Files(file for file in files if file.src_dir != config.docs_dir)
    listed = list(paths_in(config.nav))
    waiting = [*listed, *config.extra_css]
    while waiting:
        name = waiting.pop()
        path = root / name
        # MkDocs reports what is missing, with the page that asks for it.
        if name in site.src_uris or name.startswith("..") or not path.exists():
            continue
        text = as_markdown(path)
        if text is None:
            site.append(File(name, str(root), config.site_dir, use_directory_urls=False))
            continue
        page = MarkdownPage(name, None, config.site_dir, False, dest_uri=address_of(name, path))
        if name not in listed:
            page.inclusion = InclusionLevel.NOT_IN_NAV
            text = "---\nsearch:\n  exclude: true\n---\n" + text
        page.content_string = text
        site.append(page)
        waiting += [os.path.relpath(target, root) for target in linked_from(path, text)]
    return site


def root_of(config: MkDocsConfig) -> Path:
    """Return the top folder of the repository."""
    return Path(config.config_file_path).parent


def paths_in(entry: Navigation | dict | str) -> Iterator[str]:
    """Yield the paths in a part of the navigation."""
    if isinstance(entry, str):
        yield entry
        return
    for child in entry.values() if isinstance(entry, dict) else entry:
        yield from paths_in(child)


def expanded(entries: Navigation, root: Path, named: set[str]) -> Navigation:
    """Return the entries with their patterns written out, leaving out the ``named`` pages."""
    result: Navigation = []
    for entry in entries:
        if isinstance(entry, dict):
            [(title, content)] = entry.items()
            is_section = isinstance(content, list)
            result.append({title: expanded(content, root, named) if is_section else content})
        elif "*" in entry:
            matches = sorted(path.relative_to(root).as_posix() for path in root.glob(entry))
            result += [name for name in matches if name not in named]
        else:
            result.append(entry)
    return result


def address_of(name: str, path: Path) -> str:
    """Return where a page goes in the site."""
    if path.is_dir():
        return f"{name}/files.html"
    if path.name == "README.md":
        return name.removesuffix("README.md") + "index.html"
    return name.removesuffix(".md").removesuffix(".ipynb") + ".html"


def linked_from(path: Path, text: str) -> Iterator[Path]:
    """Yield the local files and folders that a page links to."""
    for link in map(urlsplit, LINK.findall(text)):
        if link.path and not link.scheme and not link.path.startswith("/"):
            yield path.parent / unquote(link.path)


def as_markdown(path: Path) -> str | None:
    """Return the page that shows a file or a folder, or None for a file that is only copied."""
    if path.is_dir():
        names = sorted(child.name for child in path.glob("[!._]*") if child.is_file())
        items = [f"- [{name}]({path.name}/{name})" for name in names]
        return "\n".join([f"# {path.name}/\n", *items])
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    if path.suffix == ".ipynb":
        return "\n\n".join(notebook_blocks(path))
    if path.suffix in LANGUAGES:
        code = fenced(path.read_text(encoding="utf-8"), LANGUAGES[path.suffix])
        return f"# {path.name}\n\n{code}"
    return None


def fenced(code: str, language: str) -> str:
    """Return a block of code, with a fence that is longer than any in the code."""
    fence = "```" + max(re.findall("`+", code), key=len, default="")
    return f"{fence}{language}\n{code.rstrip()}\n{fence}"


def notebook_blocks(path: Path) -> Iterator[str]:
    """Yield a notebook's cells and their stored outputs. Nothing is executed."""
    for cell in json.loads(path.read_bytes())["cells"]:
        source = "".join(cell["source"])
        yield source if cell["cell_type"] == "markdown" else fenced(source, "python")
        for output in cell.get("outputs", []):
            if output["output_type"] == "error":
                raise PluginError(f"{path.name} has a cell that ended in {output['ename']}.")
            yield f'<div class="output">{output_as_html(output)}</div>'
    yield f"*To run this page, type `make lab` and open `{path.name}`.*"


def output_as_html(output: dict) -> str:
    """Return the richest form of a cell's output."""
    data = output.get("data") or {"text/plain": output["text"]}
    forms = {kind: "".join(content) for kind, content in data.items()}
    if "image/svg+xml" in forms:
        forms["image/svg+xml"] = base64.b64encode(forms["image/svg+xml"].encode()).decode()
    for kind in ("image/svg+xml", "image/png"):
        if kind in forms:
            # A picture of twice the resolution states the width at which to show it.
            width = output.get("metadata", {}).get(kind, {}).get("width")
            size = f' width="{width}"' if width else ""
            source = f"data:{kind};base64,{forms[kind].strip()}"
            return f'<img alt="The picture that the code above draws"{size} src="{source}">'
    if "text/html" in forms:
        return forms["text/html"]
    return f"<pre>{html.escape(TERMINAL_COLOR.sub('', forms['text/plain']))}</pre>"
