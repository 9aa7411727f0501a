"""Progress bars for long work. The command line turns them on, on a terminal only."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")
_wanted: ContextVar[bool] = ContextVar("progress wanted", default=False)
_display: ContextVar["Progress | None"] = ContextVar("progress", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Draw the bars of all `tracked` loops inside, if standard error is a terminal."""
    token = _wanted.set(sys.stderr.isatty())
    try:
        yield
    finally:
        if display := _display.get():
            display.stop()
        _wanted.reset(token)


def tracked(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    """The display lasts only while a loop runs, so that it never mixes with printed results."""
    if not _wanted.get():
        yield from items
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    display = _display.get() or Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    _display.set(display)
    task, drawn = display.add_task(escape(label), total=total), time.monotonic()
    display.start()
    try:
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() > drawn + 0.05:
                display.update(task, completed=done)
                drawn = time.monotonic()
    finally:
        display.remove_task(task)
        if not display.tasks:
            display.stop()
