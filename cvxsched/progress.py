"""Progress bars for long work. The command line turns them on, on a terminal only."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")
_display: ContextVar["Progress | None"] = ContextVar("progress", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Draw the bars of all `tracked` loops inside, if standard error is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not console.file.isatty():
        yield
        return
    with Progress(console=console, transient=True, redirect_stdout=False) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


def tracked(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    display = _display.get()
    if display is None:
        yield from items
        return
    from rich.markup import escape

    task = display.add_task(escape(label), total=total)
    try:
        for item in items:
            yield item
            display.advance(task)
    finally:
        display.remove_task(task)
