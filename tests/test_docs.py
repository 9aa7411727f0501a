"""The examples in the README and the docs run, their output is real, and their links lead somewhere."""

import doctest
import re
import shlex

import pytest
import typer

import cvxsched as cs
from cvxsched.cli.main import app
from tests.examples import FENCE, PAGES, ROOT, MissingProgram, agree, outputs, reader, refresh


def blocks(page, *languages):
    fences = FENCE.finditer(page.read_text(encoding="utf-8"))
    return [fence["text"] for fence in fences if fence["language"] in languages]


def stale(page):
    return [output for output in outputs(page) if not agree(output.shown, output.current)]


def run_examples(page):
    """Run a page of an earlier release, whose examples check themselves."""
    names = {"__name__": "__main__"}
    for text in blocks(page, "python", "pycon"):
        if text.startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
            names = example.globs
        else:
            exec(compile(text, str(page), "exec"), names)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pytest.fixture(scope="session")
def process():
    with reader() as started:
        yield started


@each([page for page in PAGES if blocks(page, "python", "console")])
def test_examples_print_what_the_page_shows(page, process):
    try:
        found = process.submit(stale, page).result()
    except MissingProgram as error:
        pytest.skip(str(error))
    changes = [f"{one.source}\nThe page shows:\n{one.shown}\nIt prints:\n{one.current}" for one in found]
    assert not changes, "\n".join([*changes, "If that is right, run `make docs-refresh`."])


@each(PAGES)
def test_no_example_escapes_the_runner(page):
    text = page.read_text(encoding="utf-8")
    fences = list(FENCE.finditer(text))
    assert 2 * len(fences) == len(re.findall(r"^\s*```", text, re.M))
    assert not blocks(page, "pycon", "py")
    assert all(block.startswith("$ ") for block in blocks(page, "console"))
    for before, fence in zip([None, *fences], fences, strict=False):
        if fence["language"] == "output":
            assert before["language"] == "python" and not before["file"]


def test_commands_that_are_not_run_parse():
    commands = typer.main.get_command(app).commands
    text = "".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"^cvxsched (.*)", text, re.M)
    assert lines
    for line in lines:
        name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        assert commands[name].make_context(name, arguments).params


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("U* = 12.49", "U*  =  12.50", True),
        ("7,375,670 bit", "7,375,702 bit", True),
        ("gap 7.4e-09", "gap 0", True),
        ("U* = 12.49", "U* = 12.55", False),
        ("0.52", "-0.52", False),
        ("price 3.91e-07", "price 4.91e-07", False),
        ("0 failed", "1 failed", False),
        ("stable True", "stable False", False),
        ("1.0", "1.0 2.0", False),
        ("1.0", "nan", False),
    ],
)
def test_what_counts_as_stale(shown, printed, same):
    assert agree(shown, printed) == same


def test_a_refresh_mends_stale_and_missing_output(tmp_path):
    page = tmp_path / "page.md"
    sums = "```python\nprint(1 + 1)\n```\n\n```output\n{}\n```\n\n```python\nprint(2 + 2)\n```\n"
    page.write_text(sums.format(3) + "\n```console\n$ cvxsched --version\n```\n")
    assert len(stale(page)) == refresh(page) == 3
    version = f"\n```console\n$ cvxsched --version\ncvxsched {cs.__version__}\n```\n"
    assert page.read_text() == sums.format(2) + "\n```output\n4\n```\n" + version


def test_a_refresh_does_not_write_a_new_error_into_a_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nimport cvxsched as cs\ncs.load('no such system')\n```\n")
    with pytest.raises(cs.InputError):
        refresh(page)


@each(PAGES)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r":: cvxsched\.(\w+)$", page, re.M)) == sorted(cs.__all__)
    assert all(getattr(cs, name).__doc__ for name in cs.__all__)
