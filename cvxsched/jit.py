"""Compilation with numba, cached on disk wherever that is possible.

Compiled code has the functions that it calls and the constants that it reads built in, but numba watches only
the function's own file. So each cache file is named after every source file that the function can draw on.
"""

import ast
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

_PACKAGE = Path(__file__).parent
_ALWAYS = (_PACKAGE / "jit.py", _PACKAGE / "version.py")


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with its cache, or without where no folder is writable, as in a read-only container."""

    def decorate(function: Callable[..., Any]) -> Any:
        name = function.__qualname__
        try:
            # Numba names the cache's files after the function, here and now.
            function.__qualname__ = f"{name}-{_key(Path(function.__code__.co_filename))}"
            compiled = njit(cache=True, **options)(function)
        except (OSError, RuntimeError):  # no source to read, or no folder, for which numba has no error type
            compiled = njit(**options)(function)
        function.__qualname__ = compiled.__qualname__ = name
        return compiled

    return decorate


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For an inner loop that makes no array. It counts no references, which would take most of its time."""
    return jit(_nrt=False, **options)


def sources_of(file: Path) -> set[Path]:
    """The file, and all in this package that it imports, directly or through others."""
    found: set[Path] = set()
    waiting = [file, *_ALWAYS]
    while waiting:
        source = waiting.pop()
        if source not in found:
            found.add(source)
            waiting += _imported_by(source)
    return found


@cache
def _key(file: Path) -> str:
    digests = [hashlib.sha256(_text_of(source)).digest() for source in sorted(sources_of(file))]
    return hashlib.sha256(b"".join(digests)).hexdigest()[:12]


@cache
def _text_of(file: Path) -> bytes:
    """Read once, so that a key describes the code in memory even after an upgrade replaces the file."""
    return file.read_bytes()


@cache
def _imported_by(file: Path) -> list[Path]:
    """Imports are absolute throughout the package, which the linter enforces."""
    names = []
    for node in ast.walk(ast.parse(_text_of(file))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)]
    places = [
        _PACKAGE.parent.joinpath(*name.split(".")) for name in names if name.split(".")[0] == _PACKAGE.name
    ]
    files = [file for place in places for file in (place.with_suffix(".py"), place / "__init__.py")]
    return [file for file in files if file.is_file()]
