"""Sphinx's settings for `make docs`. The pages are plain Markdown, and this adds what a site needs.

The README is the front page, and its lists of pages become the menu. Equations become MathML, which
browsers draw by themselves, so the site loads nothing from elsewhere.
"""

import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer

project, release = "escc-env", metadata.version("escc-env")
root_doc, include_patterns = "README", ["*.md", "docs/*.md", "docs/*.ipynb", "docs/site/*.md"]
exclude_patterns = [".*", "build", "tests"]
extensions = ["myst_nb", "sphinx.ext.autodoc"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
nb_execution_mode = "off"  # a test runs the tutorial
default_role, autodoc_typehints, autodoc_member_order = "literal", "none", "bysource"
autodoc_inherit_docstrings = False
html_theme, html_math_renderer = "furo", "mathml"
html_show_copyright = html_copy_source = False
toc_object_entries_show_parents = "hide"

PACKAGES = ("escc_env", "escc_solvers", "escc_agents", "escc_experiments")


def menu(readme):
    parts = re.findall(r"^### (.*)\n((?:(?!#).*\n)*)", readme.partition("## Manual")[2], re.M)
    menus = {caption: re.findall(r"^\| \[.*?\]\((\S*?)\)", table, re.M) for caption, table in parts}
    for caption, names in (menus | {"From the code": GENERATED}).items():
        pages = "\n".join(names)
        yield f"```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def python_reference(_):
    for package in PACKAGES:
        options = "   :members:\n   :undoc-members:\n   :exclude-members: model_config, metadata\n"
        options += "   :inherited-members: tuple, object\n" * (package == "escc_experiments")
        yield f"## {package}\n\n```{{eval-rst}}\n.. automodule:: {package}\n{options}```\n"


def command_reference(_):
    typer = [sys.executable, "-m", "typer", "escc_experiments.cli", "utils", "docs"]
    text = subprocess.check_output([*typer, "--name", "escc"], text=True)
    yield text[text.index("\n## ") :]


GENERATED = {"docs/site/python": python_reference, "docs/site/command": command_reference}
ADDED = {"README": menu, **GENERATED}


def complete(app, name, source):
    source[0] = re.sub(r'^```(\w+) title="(.*?)"$', r"`\2`:\n\n```\1", source[0], flags=re.M)
    if name in ADDED:
        source[0] = "\n".join([source[0], *ADDED[name](source[0])])


def write_mathml(writer, node):
    if isinstance(node, nodes.math_block):
        equation = convert(node.astext(), display="block")
        writer.body.append(f'<div class="math" style="padding: 0.5em 0">{equation}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def lead_to_the_front_page(app, error):
    page = '<!doctype html><meta http-equiv="refresh" content="0; url=README.html">\n'
    Path(app.outdir, "index.html").write_text(page, encoding="utf-8")


def setup(app):
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", complete)
    app.connect("build-finished", lead_to_the_front_page)
