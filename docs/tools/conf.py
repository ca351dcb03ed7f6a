"""The site. From the top of the repository: ``sphinx-build -W -c docs/tools . site``.

Its source is the repository itself, so that a page has the same links here as in a code browser.
"""

import os
import shutil
import sys
from pathlib import Path

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parents[2]))

from ssmjax import __version__

NAVIGATION = {
    "Start": "docs/installing docs/tutorials/nowcasting docs/tutorials/accounts docs/changes",
    "Data": "docs/data docs/file-formats docs/preparing-data",
    "Nowcasting": "docs/nowcaster docs/nowcasts docs/weekly docs/backtests "
    "docs/extreme-months docs/command-line docs/plots",
    "Monthly accounts": "docs/monthly-gdp docs/accounts",
    "Models": "docs/models docs/static-factors docs/gradients docs/arrays docs/nonlinear "
    "docs/from-statsmodels",
    "Notebooks": "notebooks/*",
    "Reference": "docs/reference/commands docs/reference/data docs/reference/models "
    "docs/reference/fits docs/reference/*",
    "The project": "docs/accuracy docs/benchmarks docs/saved-format docs/architecture",
}

project, release = "ssmjax", __version__
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "notebooks/*.ipynb"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "docs.tools.equations",
    "docs.tools.reference",
]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
smartquotes = False  # or the dashes of --flags would be joined
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_merge_streams = True
# For the notebooks' kernels: neither XLA's log nor tqdm's advice on widgets is a result.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
os.environ.setdefault("PYTHONWARNINGS", "ignore:IProgress not found")

default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ssmjax {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False


def add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name == root_doc:
        for caption, pages in NAVIGATION.items():
            lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages.split()]
            source[0] += "\n" + "\n".join(lines) + "\n```\n"


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
