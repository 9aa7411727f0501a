"""Compilation with numba, cached on disk wherever that is possible."""

from collections.abc import Callable
from typing import Any

from numba import njit


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with its cache, or without where no folder is writable, as in a read-only container."""

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:  # numba looks for a folder at once, and has no error type for finding none
            return njit(**options)(function)

    return decorate


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For an inner loop that makes no array. It counts no references, which would take most of its time."""
    return jit(_nrt=False, **options)
