"""Sphinx's settings. Build the site with: sphinx-build -W docs build/site"""

from docutils import nodes
from latex2mathml.converter import convert

from odl_brt import __version__

project, release = "odl-brt", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give them in words
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"odl-brt {release}"
html_show_copyright = False


html_math_renderer = "mathml"


def setup(app):
    """Write formulas as MathML, which browsers draw without fetching a script."""

    def writer(display):
        def visit(translator, node):
            formula = convert(node.astext(), display=display)
            translator.body.append(formula.replace("<math ", '<math style="padding: 0.5em 0" ', 1))
            raise nodes.SkipNode

        return visit, None

    app.add_html_math_renderer("mathml", writer("inline"), writer("block"))
