"""The manual as a site: `./run sphinx-build -W docs build/manual`."""

import gpudpp

project, release = "gpudpp", gpudpp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"
highlight_language = "none"
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
