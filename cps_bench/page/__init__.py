"""The HTML page, which needs no network, that each report fills with its own content."""

from collections.abc import Iterable
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined


def render_page(
    package: str, template: str, title: str, versions: Iterable[str | None], **content: Any
) -> str:
    """Render a package's template, which extends page.html. All content is escaped."""
    environment = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader(__package__)]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    known = sorted(set(filter(None, versions)))
    return environment.get_template(template).render(title=title, versions=known, **content)
