"""The manual as a site. `make docs` builds it, and fails on any warning."""

import re
from pathlib import Path
from textwrap import indent
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.ext.napoleon.docstring import GoogleDocstring
from sphinx.util import logging

from cvxsched import __version__

ROOT = Path(__file__).parent.parent

project, release = "cvxsched", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_copybutton"]
nitpicky = True
smartquotes = False  # it would turn the two hyphens of an option into a dash
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"
copybutton_prompt_text = "$ "
copybutton_line_continuation_character = "\\"
copybutton_selector = "div:not(.output) > div.highlight > pre"

html_theme = "furo"
html_title = "cvxsched"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = html_use_index = False
html_show_search_summary = False  # a page that is opened from disk may not fetch the others


def as_mathml(latex: str, display: str) -> str:
    mathml = convert(latex, display=display)
    # Chromium does not stretch an overline, so the style sheet draws it.
    mathml = mathml.replace('<mo accent="true">&#x02015;</mo>', '<mspace class="overline"/>')
    if mathml.count('"overline"') != latex.count(r"\overline"):
        logging.getLogger(__name__).warning("An overline would be drawn too short in %s", latex)
    return re.sub(r"<mi>(log|ln|exp)</mi>", r'<mo lspace="0.17em" rspace="0.1em">\1</mo>', mathml)


def write_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, with no script or network. A displayed formula wraps at each qquad."""
    if isinstance(node, nodes.math_block):
        parts = [as_mathml(part, "block") for part in node.astext().split(r"\qquad")]
        html = f'<div class="formula">{"".join(parts)}</div>'
    else:
        html = as_mathml(node.astext(), "inline")
    if unknown := re.findall(r"\\\w+", html):
        logging.getLogger(__name__).warning("Unknown LaTeX: %s", " ".join(unknown), location=node)
    translator.body.append(html)
    raise nodes.SkipNode


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    """The pages are plain Markdown, so that they can also be read in the repository."""
    text = source[0]
    if name == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!http|#)", "](../", readme).replace("](../docs/", "](") + "\n" + text
    text = re.sub(r"^```(\w+) title=\"(.*)\"$", r"```{code-block} \1\n:caption: \2\n", text, flags=re.M)
    text = re.sub(r"```output\n(?=\w+Error:)", "```{code-block} text\n:class: output message\n\n", text)
    text = text.replace("```output\n", "```{code-block} text\n:class: output\n\n")
    text = text.replace("```{code-block} csv", "```{code-block} text")
    listing = r"\g<0><details><summary>Show \1</summary>\n\n```{literalinclude} \2\n```\n\n</details>\n\n"
    source[0] = re.sub(r"^\[(\w+\.py)\]\((\.\./models/\1)\)(?:.+\n)+\n", listing, text, flags=re.M)


def adapt_docstring(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Docstrings are plain text: a star is no emphasis, and a paragraph laid out in columns stays so."""
    text = re.sub(r"`[^`]*`|(\*)", lambda found: r"\*" if found[1] else found[0], "\n".join(lines))
    text = "\n\n".join(
        "::\n\n" + indent(paragraph.replace(r"\*", "*"), "    ")
        if re.match(r"\w+  +\S", paragraph)
        else paragraph
        for paragraph in text.split("\n\n")
    )
    lines[:] = GoogleDocstring(text).lines() if "Args:" in lines else text.split("\n")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", adapt_docstring)
