"""Keeps the site readable with no network."""

import re
import shutil
from importlib.resources import files
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

# This one file holds every TeX extension, and draws with outlines, so it needs no fonts.
_MATHJAX = "tex-svg-full.js"
_REMOTE = re.compile(r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)"')


def finish(app: Sphinx, error: Exception | None) -> None:
    """Puts MathJax beside the pages, and warns of any page that would fetch something."""
    if error is not None or app.builder.format != "html":
        return
    script = files("sphinx-mathjax-offline") / "static" / "mathjax" / _MATHJAX
    shutil.copy(str(script), Path(app.outdir, "_static"))
    for page in Path(app.outdir).rglob("*.html"):
        for address in _REMOTE.findall(page.read_text(encoding="utf-8")):
            logging.getLogger(__name__).warning("%s needs the network for %s", page, address)


def setup(app: Sphinx) -> dict[str, bool]:
    app.config.mathjax_path = _MATHJAX
    app.connect("build-finished", finish)
    return {"parallel_read_safe": True}
