"""The site, which `make docs` builds with Sphinx. It loads nothing from the network."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from pbigamp_dist import __version__

project, release = "pbigamp-dist", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc", "docs.generating"]
myst_heading_anchors = 4
myst_enable_extensions = ["deflist"]
default_role = "literal"
highlight_language = "text"
smartquotes = False  # it would turn the -- of a flag into a dash

autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sphinx = False
html_copy_source = False
