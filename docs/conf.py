"""Sphinx settings. The pages are plain Markdown, and `_site/generating.py` completes them."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("_site")))

project = html_title = "bilevel_vnt"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generating"]

nb_execution_mode = "force"  # the notebook is stored without its outputs
nb_execution_raise_on_error = True
nb_execution_timeout = -1

default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings say it in words
autodoc_member_order = "bysource"
napoleon_use_ivar = True
add_module_names = False
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_css_files = ["site.css"]
html_static_path = ["_site/site.css"]
html_show_copyright = html_copy_source = False
