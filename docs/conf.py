"""How ``make docs`` builds the manual."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from fastmldfm import __version__ as release

project = "fastmldfm"
html_title = f"{project} {release}"
html_theme = "furo"
html_show_copyright = html_show_sourcelink = False
html_math_renderer = "mathml"
extensions = ["myst_parser", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autosummary_generate_overwrite = True
templates_path = ["templates"]
exclude_patterns = ["templates"]
napoleon_use_rtype = False


def _typeset(translator: Any, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        # The theme's scrolling box would clip the top of a fraction.
        formula = convert(node.astext(), display="block")
        translator.body.append(f'<div style="padding: 0.4em 0">{formula}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
