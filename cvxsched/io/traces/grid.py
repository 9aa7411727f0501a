"""The two forms that every source passes through: a grid of cells, then a block of numbers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import NamedTuple

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Cell, Kind, is_comment, kind_of, tidy
from cvxsched.io.traces.keys import Key


class Row(NamedTuple):
    number: int  # as the user's editor shows it
    cells: list[Cell]

    @property
    def width(self) -> int:
        """The number of cells up to the last filled one."""
        width = len(self.cells)
        while width and not tidy(self.cells[width - 1]):
            width -= 1
        return width

    @property
    def filled(self) -> list[str]:
        return [text for text in map(tidy, self.cells) if text]

    @property
    def first(self) -> Cell:
        """The first filled cell, or "" in an empty row."""
        return next((cell for cell in self.cells if not isinstance(cell, str) or tidy(cell)), "")

    @property
    def starts_with_digit(self) -> bool:
        """A quick sign that the row is neither empty nor a comment."""
        return bool(self.cells) and str(self.cells[0])[:1].isdigit()

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


def file_place(row: int, column: int) -> str:
    return f"row {row}, column {column + 1}"


@dataclass(frozen=True)
class Grid:
    """Rows of cells, to be read once."""

    rows: Iterator[Row]
    place: Callable[[int, int], str] = file_place  # from a row's number and a column's index
    notes: list[str] = field(default_factory=list)  # text around the table, which may mention a unit
    delimiter: str | None = None  # None where every cell has its own address, so that no row is ragged


@dataclass(frozen=True)
class Block:
    """The chosen numbers as they were written: one row a slot, or in a log one row a reading."""

    values: Array
    labels: Sequence[str]  # one a column; empty text where a column has no name
    place: Callable[[int, int], str]  # from indices into `values`
    notes: Sequence[str] = ()
    devices: Sequence[Key] = ()
    seconds: Array | None = None
    time_starts_over: bool = False
    are_events: bool = False  # each row counts as one


def transposed(grid: Grid) -> Grid:
    """A table with one row a device, turned to one row a slot. Places still refer to the file."""
    kept: list[Row] = []
    notes = list(grid.notes)
    count = widest = 0
    for row in grid.rows:
        if row.first == "":
            continue
        if is_comment(row.first) or (not kept and len(row.filled) == 1 and kind_of(row.first) is Kind.WORD):
            notes.append(" ".join(row.filled))
            continue
        kept.append(row)
        widest = max(widest, len(row.cells))
        count = widest * len(kept)
        limits.check_count(count, limits.MAX_TRANSPOSED_CELLS, "cells of a table to transpose")
    if not count:
        raise InputError("there are no numbers in it.")
    columns = zip_longest(*(row.cells for row in kept), fillvalue="")
    return replace(
        grid,
        rows=(Row(number, list(cells)) for number, cells in enumerate(columns, 1)),
        place=lambda row, column: grid.place(kept[min(column, len(kept) - 1)].number, row - 1),
        notes=notes,
    )
