"""One line of progress that overwrites itself, for a search that someone is waiting for."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET, _EVERY = 2.0, 0.5  # seconds


@contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """It shows only on a terminal or in a notebook, and leaves nothing behind."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    due, width = time.monotonic() + _QUIET, 0

    def show(text: str) -> None:
        nonlocal due, width
        if watched and time.monotonic() >= due:
            due, width = time.monotonic() + _EVERY, max(width, len(text))
            print(f"\r{text:{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
