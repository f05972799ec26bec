"""The manual as a site: `make docs`. A broken link is a warning, and a warning fails the build."""

import abm_network

project = "abm-network"
release = abm_network.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
python_use_unqualified_type_names = True
autodoc_inherit_docstrings = False
python_maximum_signature_line_length = 90
napoleon_use_ivar = True
napoleon_use_param = False  # which would repeat a description that several names share
html_theme = "furo"
html_title = project
html_show_copyright = False
html_show_sourcelink = False


def hide_settings_machinery(app, kind, name, member, skip, options):
    return True if name.startswith("model_") else None


def setup(app):
    app.connect("autodoc-skip-member", hide_settings_machinery)
