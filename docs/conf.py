"""Settings for ``sphinx-build -W docs docs/_build``."""

import re
import shutil
from pathlib import Path

import sphinx_autosummary_accessors

import xr_raindown

project, release = "xr_raindown", xr_raindown.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_autosummary_accessors",
]
templates_path = [sphinx_autosummary_accessors.templates_path]
exclude_patterns = ["_build", "jupyter_execute"]
default_role = "code"
html_theme = "furo"
# At this size a line of 100 characters fits the column without scrolling.
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}
html_show_copyright = False

autodoc_typehints = "none"
napoleon_use_rtype = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
# A warning in a notebook fails the build, except in the one whose cluster writes logs.
nb_output_stderr = "warn"

# Sphinx reads only below this folder. Links to ../notebooks still work in the repository.
_HERE = Path(__file__).parent
shutil.rmtree(_HERE / "notebooks", ignore_errors=True)
(_HERE / "notebooks").mkdir()
for _notebook in _HERE.parent.glob("notebooks/*.ipynb"):
    shutil.copy2(_notebook, _HERE / "notebooks")


def _link_to_copies(_app: object, _page: str, source: list[str]) -> None:
    source[0] = re.sub(r"\]\(\.\./((?:\.\./)*notebooks/)", r"](\1", source[0])


def setup(app) -> None:
    """Register the hook above."""
    app.connect("source-read", _link_to_copies)
