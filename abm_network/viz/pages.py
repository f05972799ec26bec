"""Filling in the page templates. All text is escaped."""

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


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(**values)
