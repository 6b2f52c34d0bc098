"""Sphinx's settings. The source folder is the repository, so that pages can link to notebooks."""

import sys
from pathlib import Path

import gpurel

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "gpurel"
version = release = gpurel.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "contents",
    "docstrings",
    "offline",
]
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*"]
exclude_patterns = [".*", "build", "docs/_*", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

nb_execution_mode = "off"
nb_merge_streams = True
# A widget needs a kernel and scripts from the network, so its plain text is shown instead.
nb_ipywidgets_js: dict[str, dict[str, str]] = {}
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
python_maximum_signature_line_length = 160
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"gpurel {version}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_extra_path = ["_root"]
html_copy_source = False
html_show_copyright = False
