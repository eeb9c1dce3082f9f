"""Sphinx's settings. The sources are the repository's own pages, so links work on the site and in a clone alike."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import axprod

project = "axprod"
release = axprod.__version__
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "data/README.md", "docs/*.md", "vignettes/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The notebooks are shown as they are stored. `make vignettes` runs them.
nb_execution_mode = "off"
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "dict, Mapping, BaseException"}
napoleon_use_rtype = False
napoleon_use_ivar = True

html_theme = "furo"
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"


def with_contents(app, name, source):
    """The README's table of pages is the site's too."""
    if name == root_doc:
        pages = re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb)\)", source[0].partition("## Documentation")[2])
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", *dict.fromkeys(pages), "```"])


def mathml(translator, node):
    """Browsers draw MathML themselves, so equations need no script and no network."""
    block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if block else "inline")
    translator.body.append(f'<div style="overflow: auto hidden; padding: 0.6em 0">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def as_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (mathml, None), (mathml, None))
    app.connect("source-read", with_contents)
    app.connect("build-finished", as_index)
