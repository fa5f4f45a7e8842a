"""Sphinx's settings. Build the site with `sphinx-build -W docs build/site`."""

import sys
from pathlib import Path

import gmot

sys.path.insert(0, str(Path(__file__).parent / "_site"))

project, release = "gmot", gmot.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    # Ours, in _site/.
    "gallery",
    "reference",
    "repository",
]

# The pages are Markdown as GitHub reads it, with maths between dollars or in a `math` block.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
smartquotes_action = "D"  # dashes only, since most quotes are those of Python strings

# Docstrings are written for help(). They put code in single backticks, and say in words what type
# and shape an argument has.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
napoleon_attr_annotations = False
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"gmot {release}"
html_static_path = ["_site/site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = False
