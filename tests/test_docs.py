"""The examples in the README and the docs run, their output is real, and their links lead somewhere."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import cvxsched as cs
from cvxsched.cli.main import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [text for language, text in found if language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, *languages)], ids=lambda page: page.stem
    )


@pages_with("python", "pycon")
def test_python_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "models", tmp_path / "models")
    monkeypatch.chdir(tmp_path)
    run_examples(page)


def run_examples(page):
    names = {"__name__": "__main__"}
    for text in blocks(page, "python", "pycon"):
        if text.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        else:
            exec(compile(text, str(page), "exec"), names)


@pages_with("console", "sh")
def test_commands_parse(page):
    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "console", "sh")).replace("\\\n", " ").splitlines():
        if line.removeprefix("$ ").startswith("cvxsched "):
            _, name, *arguments = shlex.split(line.removeprefix("$ ").partition(" > ")[0], comments=True)
            assert name.startswith("--") or commands[name].make_context(name, arguments).params


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_public_name_loads_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in cs.__all__:
        assert getattr(cs, name).__doc__
        assert f"`{name}" in page
