"""Which device each row of a long table belongs to."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.cells import is_gap, rough_number, tidy
from cvxsched.io.traces.columns import listing
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.keys import Key, joint_codes
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.widths import same_axes


def _natural(name: str) -> tuple[Any, ...]:
    """Sorts "ue2" before "ue10", and numbers by their value."""
    parts = re.split(r"([0-9]{1,100})", name.casefold())
    number = rough_number(name)
    pieces = [int(part) if index % 2 else part for index, part in enumerate(parts)]
    return number is None, number or 0, pieces, name


def _spelling(name: str) -> Any:
    """The same for "UE 1", "ue_01" and "ue1", and for "1" and "1.0"."""
    number = rough_number(name)
    if number is not None and len(name) < 16:  # a float would merge longer codes
        return number
    return tuple(re.findall(r"0*(\d+)|([^\W\d_]+|[^\w\s:-])", name.casefold()))


def _check_spellings(names: list[str], ranks: Array, key: Key, times: Array | None) -> None:
    """Names that are spelled alike are surely two devices only if both report at one time."""
    first: dict[Any, int] = {}
    for rank, name in enumerate(names):
        other = first.setdefault(_spelling(name), rank)
        if other == rank:
            continue
        if times is None or not np.isin(times[ranks == rank], times[ranks == other]).any():
            fix = "Spell them alike, or tell them apart more clearly."
            key.refuse(ranks == rank, f"and {names[other]!r} may be one device. {fix}")


def _ranked(key: Key, times: Array | None) -> tuple[Array, list[str]]:
    texts = list(map(tidy, key.distinct))
    key.refuse(np.array([is_gap(text) for text in texts])[key.codes], "names no device. Fill it in.")
    names = sorted(set(texts), key=_natural)
    ranks = pd.Index(names).get_indexer(texts)[key.codes]
    _check_spellings(names, ranks, key, times)
    return ranks, names


def devices_of(block: Block, request: Request) -> tuple[Array, list[str]]:
    """The device of each row, and the devices' names in their order."""
    if not block.devices:
        return np.zeros(len(block.values), dtype=np.int64), [""]
    ranks, levels = zip(*(_ranked(key, block.seconds) for key in block.devices), strict=True)
    device = joint_codes(*ranks)
    rows = pd.Series(device).drop_duplicates().sort_values().index
    names = ["/".join(level[rank[row]] for rank, level in zip(ranks, levels, strict=True)) for row in rows]
    found = f"{len(names):,} device{'s' * (len(names) != 1)} ({listing(names)})"
    columns = block.values.shape[1]
    axes = (*map(len, levels), columns)
    # Where the input has two axes, equal products could still pair the wrong links.
    crossed = sum(size > 1 for size in axes) > 1 and sum(size > 1 for size in request.shape or ()) > 1
    if request.width not in (None, len(names) * columns) or (crossed and not same_axes(axes, request.shape)):
        raise InputError(
            f"by= finds {found}, with {columns} value(s) each, but the input needs the shape "
            f"{request.shape}. Check by= and column=, or change the number of devices."
        )
    request.changes.append(f"pivoted {len(device):,} rows into {found}")
    return device, names
