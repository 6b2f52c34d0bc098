"""Lays out the docstrings, and links the names that they mention."""

import re
from typing import Any

from docutils.nodes import Element
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.ext.napoleon import Config
from sphinx.ext.napoleon.docstring import GoogleDocstring

_STYLE = Config(
    napoleon_use_param=False,
    napoleon_custom_sections=[("Attributes", "params_style"), ("Tuning", "params_style")],
)


def lay_out(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    # Napoleon's own hook would take whatever precedes a colon in a property's text for its type.
    lines[:] = GoogleDocstring(lines, _STYLE, what="function").lines()


def hide_private_arguments(
    app: Sphinx, what: str, name: str, obj: Any, options: Any, signature: str | None, returns: Any
) -> tuple[str, Any] | None:
    return (re.sub(r", _\w+=\w+", "", signature), returns) if signature else None


def link_class(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: Element
) -> Element | None:
    """Finds a class that a docstring names without its module."""
    target = node["reftarget"]
    if node.get("refdomain") != "py" or not target[:1].isupper():
        return None
    python = env.domains.python_domain
    homes = (f"gpurel.{target}", f"gpurel.parts.{target}")
    known = [name for name in homes if name in python.objects]
    known += [name for name in python.objects if name.endswith(f".{target}")]
    if not known:
        return None
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", known[0], node, text)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", lay_out)
    app.connect("autodoc-process-signature", hide_private_arguments)
    app.connect("missing-reference", link_class)
    return {"parallel_read_safe": True}
