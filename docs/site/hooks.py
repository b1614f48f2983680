"""Make the site from pages that also read well in a repository, with nothing from the network."""

import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "data/README.md": "data.md",
}
"""The pages that do not live in docs/, and their names on the site."""

_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
_EQUATIONS = re.compile(r"^```math\n(.*?)^```", re.M | re.S)


def on_files(files: Files, config: Any) -> Files:
    """Add those pages, and one for each other file that a page links to."""
    pages = [*OUTSIDE, *(f"docs/{page.src_uri}" for page in files.documentation_pages())]
    targets = {_target(page, link) for page in pages for link in _LINK.findall(_read(page))}
    for path in sorted({*OUTSIDE, *targets}):
        if not path.startswith("docs/") and (ROOT / path).is_file():
            content = _read(path) if path in OUTSIDE else _listing(path)
            files.append(File.generated(config, _on_site(path), content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at the site's pages, and turn equations into MathML, which browsers draw."""
    name = page.file.src_uri
    if name.startswith("files/"):
        return markdown
    source = next((path for path, own in OUTSIDE.items() if own == name), f"docs/{name}")
    markdown = _LINK.sub(lambda link: _on_site(_target(source, link[0])), markdown)
    return _EQUATIONS.sub(
        lambda found: f'<div class="equation">{convert(found[1], display="block")}</div>', markdown
    )


def _read(path: str) -> str:
    return (ROOT / path).read_text("utf-8")


def _listing(path: str) -> str:
    language = "python" if path.endswith(".py") else "text"
    return f"---\nsearch: {{exclude: true}}\n---\n# `{path}`\n\n````{language}\n{_read(path)}````\n"


def _target(page: str, link: str) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def _on_site(path: str) -> str:
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return OUTSIDE.get(path) or f"files/{path.replace('/', '-')}.md"
