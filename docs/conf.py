"""Sphinx builds the site from the manual's own pages, the docstrings and the commands' help."""

import causalq

project = "causalq"
release = causalq.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_click"]

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
smartquotes = False  # which would turn a flag's two hyphens into a dash
default_role = "literal"  # docstrings mark code as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = True
suppress_warnings = ["misc.highlighting_failure"]

html_theme = "furo"
html_title = "causalq"
html_show_copyright = False
html_copy_source = False
