"""The manual as a site. `make docs` builds it, and fails on any warning."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging

from cvxsched import __version__

ROOT = Path(__file__).parent.parent

project, release = "cvxsched", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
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


def write_mathml(translator: Any, node: nodes.Element) -> None:
    """Browsers draw MathML themselves, so a formula needs no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    if unknown := re.findall(r"\\\w+", mathml):
        logging.getLogger(__name__).warning("Unknown LaTeX: %s", " ".join(unknown), location=node)
    translator.body.append(f'<div class="formula">{mathml}</div>' if is_block else mathml)
    raise nodes.SkipNode


def adapt_page(app: Sphinx, name: str, source: list[str]) -> None:
    """The pages are plain Markdown, so that they can also be read in the repository."""
    text = source[0]
    if name == "index":
        readme = (ROOT / "README.md").read_text(encoding="utf-8")
        text = re.sub(r"\]\((?!http|#)", "](../", readme).replace("](../docs/", "](") + "\n" + text
    text = re.sub(r"^```(\w+) title=\"(.*)\"$", r"```{code-block} \1\n:caption: \2\n", text, flags=re.M)
    text = text.replace("```output\n", "```{code-block} text\n:class: output\n\n")
    text = text.replace("```{code-block} csv", "```{code-block} text")
    listing = r"\g<0><details><summary>Show \1</summary>\n\n```{literalinclude} \2\n```\n\n</details>\n\n"
    source[0] = re.sub(r"^\[(\w+\.py)\]\((\.\./models/\1)\)(?:.+\n)+\n", listing, text, flags=re.M)


def keep_columns(app: Sphinx, what: str, name: str, obj: Any, options: Any, lines: list[str]) -> None:
    """Show a docstring's paragraph as it is typed, if it is laid out in columns."""
    paragraphs = [
        "::\n\n" + re.sub(r"(?m)^", "    ", paragraph) if re.match(r"\w+  +\S", paragraph) else paragraph
        for paragraph in "\n".join(lines).split("\n\n")
    ]
    lines[:] = "\n\n".join(paragraphs).split("\n")


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", keep_columns)
