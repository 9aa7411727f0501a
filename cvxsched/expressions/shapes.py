"""Expressions and constraints whose first axis is the slot."""

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.expressions.dependence import dependence

# A formula's entries, in C order, are `blocks` blocks that each run through the slots; and one slot's shape.
Layout = tuple[int, tuple[int, ...]]


def as_list(stated: Any) -> list[Any]:
    return [c for part in stated for c in as_list(part)] if isinstance(stated, list | tuple) else [stated]


def totals(expression: Any) -> Any:
    """One sum a slot."""
    return expression if expression.ndim == 1 else cp.sum(expression, axis=tuple(range(1, expression.ndim)))


def spread(expression: Any, shape: tuple[int, ...]) -> Any:
    """Repeat over trailing axes."""
    if expression.shape == shape:
        return expression
    aligned = cp.reshape(expression, expression.shape + (1,) * (len(shape) - expression.ndim), order="C")
    return cp.multiply(np.ones(shape), aligned)


def limited(expression: Any, limit: Any, upper: bool = True, less: Any = None) -> list[Any]:
    """`expression <= limit - less` (or >=), for the entries of a slot whose limit is finite."""
    limit = np.broadcast_to(np.asarray(limit, dtype=float), expression.shape[1:])
    finite = np.isfinite(limit)
    if not finite.any():
        return []
    if not finite.all():
        entries = (slice(None), *np.nonzero(finite))
        expression, limit, less = expression[entries], limit[finite], None if less is None else less[entries]
    limit = limit if less is None else limit - less
    return [expression <= limit if upper else expression >= limit]


@lru_cache(maxsize=64)
def _slot_of_each_entry(rows: int, size: int) -> sp.csr_array:
    return sp.csr_array((np.ones(size), np.arange(size) // (size // rows), np.arange(size + 1)), (size, rows))


def layout_of(expression: Any, quantities: Iterable[Any], rows: int) -> Layout | None:
    """Where the slot axis of an expression lies, or None if some entry mixes slots."""
    sources = {
        leaf.id: _slot_of_each_entry(rows, leaf.size)
        for leaf in quantities
        if isinstance(leaf, cp.Variable | cp.Parameter) and leaf.shape[0] == rows
    }
    read = dependence(expression, sources, rows)
    counts, numbers = read @ np.ones(rows), read @ np.arange(rows)
    if counts.max(initial=0) > 1 or expression.size % rows:
        return None
    width, shape = expression.size // rows, expression.shape
    for blocks in (blocks for blocks in range(1, width + 1) if width % blocks == 0):
        slots = np.broadcast_to(np.arange(rows)[:, None], (blocks, rows, width // blocks))
        if np.array_equal(numbers, slots.ravel() * counts):
            axes = [k for k, size in enumerate(shape) if size == rows and math.prod(shape[:k]) == blocks]
            return blocks, (shape[: axes[0]] + shape[axes[0] + 1 :] if axes else (width,))
    return None


def slots_first(part: Any, layout: Layout) -> Any:
    blocks, shape = layout
    order = np.arange(part.size).reshape(blocks, -1, math.prod(shape) // blocks).swapaxes(0, 1).ravel()

    def gathered(side: Any) -> Any:
        flat = cp.vec(side if side.shape == part.shape else cp.multiply(np.ones(part.shape), side), order="C")
        return cp.reshape(flat[order], (part.size // math.prod(shape), *shape), order="C")

    return gathered(part) if isinstance(part, cp.Expression) else type(part)(*map(gathered, part.args))
