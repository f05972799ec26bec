"""Filling in the page templates. All text is escaped."""

import functools
import re

import jinja2
import markupsafe

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("abm_network.viz"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def _with_code(text: object) -> markupsafe.Markup:
    """Messages mark a key or a command with backticks, as suits a terminal."""
    return markupsafe.Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(markupsafe.escape(text))))


_TEMPLATES.filters["with_code"] = _with_code


@functools.cache
def templates_in(package: str) -> jinja2.Environment:
    """Those that lie in another package's own folder. They may build on the usual ones."""
    assert _TEMPLATES.loader
    loaders = [jinja2.PackageLoader(package, ""), _TEMPLATES.loader]
    return _TEMPLATES.overlay(loader=jinja2.ChoiceLoader(loaders))


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(**values)
