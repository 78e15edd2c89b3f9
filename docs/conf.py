"""The site's configuration. Build it from the repository's root: sphinx-build -W -c docs . site.

The pages hold plain Markdown, so that they read well in the repository. The site's navigation and
the API's directives are added here as the pages are read.
"""

import os
import re
from pathlib import Path

import tiltrisk

project = "tiltrisk"
release = tiltrisk.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md", "vignettes/*.py"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

os.environ.pop("MPLBACKEND", None)  # any other backend would leave the vignettes without figures
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "py:obj"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = "tiltrisk"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False

API = """
```{eval-rst}
.. currentmodule:: tiltrisk

.. autoclass:: TiltRisk
   :members:
   :inherited-members:

.. autoclass:: TiltRiskResults
   :members:
   :inherited-members:

.. automodule:: tiltrisk
   :members:
   :exclude-members: TiltRisk, TiltRiskResults

.. automodule:: tiltrisk.gmm
   :members:

.. automodule:: tiltrisk.datasets
   :members:
```
"""


def _add_directives(app, name, source):
    if name == "docs/api":
        source[0] += API
    if name == root_doc:
        # The README's lists give the order of the pages.
        pages = re.findall(r"\]\((\S+)\.(md|py)\)", source[0].partition("## Documentation")[2])
        for caption, suffix in (("Worked analyses", "py"), ("Manual", "md")):
            names = "\n".join(page for page, kind in pages if kind == suffix)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{names}\n```\n"


def _write_index(app, error):
    redirect = f'<meta http-equiv="refresh" content="0; url={root_doc}.html">'
    Path(app.outdir, "index.html").write_text(redirect)


def setup(app):
    """Connect the two steps to Sphinx."""
    app.connect("source-read", _add_directives)
    app.connect("build-finished", _write_index)
