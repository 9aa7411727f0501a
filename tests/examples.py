"""Run the manual's examples. `python -m tests.examples [PAGE ...]` writes what they print into the pages.

A page's examples run in order, in one namespace and one empty folder that holds a copy of `models/`:

    ```python                 is executed, and must print what the ```output block after it shows, or nothing
    ```console                has commands after "$ ", each followed by what it prints
    ```csv title="log.csv"    is written to that file, in any language

An output whose first or last line is "..." shows only its last or first paragraphs.
"""

import contextlib
import io
import logging
import multiprocessing
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from unittest import mock

import cvxsched as cs
from cvxsched.cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TOLERANCE = 2e-3
ROUNDING_ERROR = 1e-6
FENCE = re.compile(r'^```(?P<language>\S*)(?: title="(?P<file>.*)")?\n(?P<text>(?s:.*?))^```$', re.M)
_COMMAND = re.compile(r"^\$ (?P<line>(?:.*\\\n)*.*)\n(?P<text>(?:(?!\$ ).*\n)*)", re.M)
_NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d*)?(?:e[-+]?\d+)?)")


class MissingProgram(Exception):
    pass


@dataclass
class Output:
    """What an example printed, and what the page shows between `start` and `end`."""

    source: str
    printed: str
    shown: str
    start: int
    end: int

    @property
    def current(self):
        text = "".join(f"{line.rstrip()}\n" for line in self.printed.rstrip().splitlines())
        paragraphs, count = text.rstrip().split("\n\n"), self.shown.count("\n\n") + 1
        if self.shown.startswith("...\n"):
            return "...\n" + "\n\n".join(paragraphs[-count:]) + "\n"
        return "\n\n".join(paragraphs[:count]) + "\n...\n" if self.shown.endswith("\n...\n") else text


def agree(shown, printed):
    """The same words, and nearly the same numbers. Spacing and the length of a table's rule do not count."""
    ours, theirs = (_NUMBER.split(text) for text in (shown, printed))
    words = [[re.sub(r"[\s─]", "", part) for part in parts[::2]] for parts in (ours, theirs)]
    return words[0] == words[1] and all(map(_close, ours[1::2], theirs[1::2]))


def _close(*texts):
    numbers = [Decimal(text.replace(",", "")) for text in texts]
    size = max(map(abs, numbers))
    if size < ROUNDING_ERROR and all(len(number.as_tuple().digits) <= 2 for number in numbers):
        return True  # a solver's gap or violation
    place = min(number.as_tuple().exponent for number in numbers)
    last_digit = 0 if all(text.lstrip("-").replace(",", "").isdigit() for text in texts) else 10.0**place
    return float(abs(numbers[0] - numbers[1])) <= max(TOLERANCE * float(size), 1.001 * last_digit)


@contextlib.contextmanager
def reader():
    """A process that prints the same on any processor.

    AVX-512 rounds the last digit otherwise, and a closed loop can amplify that into what a page shows.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        with mock.patch.dict(os.environ, NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR"):
            process.submit(os.getpid).result()
        yield process


def outputs(page, models=ROOT / "models"):
    """Run a page's examples in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(models, "models")
        with mock.patch.dict(os.environ, LOKY_MAX_CPU_COUNT="1"):  # a worker takes seconds to start
            return list(_outputs(page.read_text(encoding="utf-8"), page.name))


def _outputs(text, name):
    names, fences = {"__name__": "__main__"}, list(FENCE.finditer(text))
    for fence, after in zip(fences, [*fences[1:], None], strict=False):
        if fence["file"]:
            Path(fence["file"]).write_text(fence["text"], encoding="utf-8")
        elif fence["language"] == "python":
            is_shown = after and after["language"] == "output"
            shown, span = (after["text"], after.span("text")) if is_shown else ("", (fence.end(),) * 2)
            code = compile("\n" * text.count("\n", 0, fence.start("text")) + fence["text"], name, "exec")
            yield Output(fence["text"], _executed(code, names, shown), shown, *span)
        elif fence["language"] == "console":
            for command in _COMMAND.finditer(text, *fence.span("text")):
                yield Output(command["line"], _run(command["line"]), command["text"], *command.span("text"))


@contextlib.contextmanager
def _captured():
    stream, logger = io.StringIO(), logging.getLogger("cvxsched")
    with (
        mock.patch.object(logger, "handlers", [logging.StreamHandler(stream)]),
        contextlib.redirect_stdout(stream),
        contextlib.redirect_stderr(stream),
    ):
        yield stream


def _executed(code, names, shown):
    """An example may end in an error only if the page shows one of that kind."""
    with _captured() as stream:
        try:
            exec(code, names)
        except (cs.InputError, cs.SolveError) as error:
            if f"{type(error).__name__}:" not in shown:
                raise
            print(f"{type(error).__name__}: {error}")
    return stream.getvalue()


def _run(line):
    """A command must succeed, unless its comment says "exit status N"."""
    command, _, file = line.replace("\\\n", " ").partition(" > ")
    program, *arguments = shlex.split(command, comments=True)
    if program == "cvxsched":
        status = 0
        with _captured() as stream:
            try:
                main(arguments)
            except SystemExit as end:
                status = end.code
        printed = stream.getvalue()
    elif shutil.which(program):
        done = subprocess.run([program, *arguments], capture_output=True, encoding="utf-8", timeout=120)
        status, printed = done.returncode, done.stdout
    else:
        raise MissingProgram(f"{program} is not on the PATH")
    expected = re.search(r"# exit status (\d+)", line)
    assert status == (int(expected[1]) if expected else 0), f"{line}\n{printed}"
    if file:
        Path(file).write_text(printed, encoding="utf-8")
    return "" if file else printed


def program(page):
    """What a page runs, in order, less what it prints."""
    steps = []
    for fence in FENCE.finditer(page.read_text(encoding="utf-8")):
        if fence["file"] or fence["language"] == "python":
            steps.append((fence["file"], fence["text"]))
        elif fence["language"] == "console":
            steps += [("$", command["line"]) for command in _COMMAND.finditer(fence["text"])]
        elif fence["language"] == "output":
            steps += [("raises", error) for error in re.findall(r"^(\w+Error):", fence["text"], re.M)]
    return steps


def refresh(page):
    """Rewrite a page's outputs. Returns how many were stale."""
    text, found = page.read_text(encoding="utf-8"), outputs(page)
    for output in reversed(found):
        has_no_block = output.current and text[: output.start].endswith("```")
        new = f"\n\n```output\n{output.current}```" if has_no_block else output.current
        text = text[: output.start] + new + text[output.end :]
    page.write_text(text, encoding="utf-8")
    return sum(not agree(output.shown, output.current) for output in found)


if __name__ == "__main__":
    with reader() as process:
        for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
            started = time.monotonic()
            stale = process.submit(refresh, page).result()
            print(f"{page.name}: {stale} stale, {time.monotonic() - started:.1f} s", flush=True)
