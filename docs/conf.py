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
nb_merge_streams = True
smartquotes = False
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"inherited-members": "dict, Mapping, BaseException"}
napoleon_use_rtype = False
napoleon_use_ivar = True

html_title = f"axprod {release}"
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_copy_source = False
html_math_renderer = "mathml"


def with_contents(app, name, source):
    """The README's tables of pages are the site's contents too, each under the heading of its first column."""
    if name != root_doc:
        return
    for table in re.findall(r"(?:^\|.*\n)+", source[0].partition("## Documentation")[2], re.MULTILINE):
        caption = table.split("|")[1].strip()
        pages = re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb)\)", table)
        source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def mathml(translator, node):
    """Browsers draw MathML themselves, so equations need no script and no network."""
    block = isinstance(node, nodes.math_block)
    # The converter sets sized brackets and norms askew, and leaves no space after these functions.
    latex = re.sub(r"\\[bB]ig\b", "", node.astext())
    latex = re.sub(r"\\[lr]Vert", r"\\text{‖}", latex)
    latex = re.sub(r"\\(log|exp)\b", r"\\operatorname{\1}", latex)
    markup = convert(latex, display="block" if block else "inline")
    translator.body.append(f'<div class="equation">{markup}</div>' if block else markup)
    raise nodes.SkipNode


def as_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.add_html_math_renderer("mathml", (mathml, None), (mathml, None))
    app.connect("source-read", with_contents)
    app.connect("build-finished", as_index)
