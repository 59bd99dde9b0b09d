"""The one set-up for HTML templates, so that users' text is escaped alike everywhere."""

import jinja2


def templates_of(package: str) -> jinja2.Environment:
    """With those that the page and the report share."""
    return jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(package), jinja2.PackageLoader(__package__)]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
