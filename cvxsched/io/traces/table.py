"""From a grid of cells to the block of numbers that the input needs."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Kind, NumberReader, is_comment, kind_of, rough_number, tidy
from cvxsched.io.traces.columns import (
    in_device_order,
    is_calendar_name,
    is_device_id,
    is_index,
    is_remark,
    listing,
    looks_like_index,
    picked_columns,
)
from cvxsched.io.traces.grid import Block, Grid, Row, transposed
from cvxsched.io.traces.layout import Layout, find_layout
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.shapes import check_not_square, wrong_width

HEAD_ROWS = 200
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|mean|average|avg|median|min|max|std|count):?", re.I)


def read_grid(grid: Grid, request: Request) -> Block:
    if request.transpose:
        grid = transposed(grid)
    filled = (row for row in grid.rows if row.first != "")
    head: list[Row] = []
    count = 0
    for row in filled:
        head.append(row)
        count += not is_comment(row.first) and row.number > (request.header or 0)
        if count == HEAD_ROWS:
            break
    layout = find_layout(head, request.header)
    slots = chain(layout.body, (row for row in filled if not is_comment(row.first)))
    block = read_slots(grid, layout, slots, request)
    if not request.header and not any(label and not label.isdigit() for label in block.labels):
        check_not_square(block.values.shape, request)
    return block


def read_slots(grid: Grid, layout: Layout, slots: Iterable[Row], request: Request) -> Block:
    def place(row: int, column: int) -> str:
        label = layout.labels[column] if column < len(layout.labels) else ""
        return grid.place(row, column) + (f" ({label[:40]!r})" if label else "")

    chosen, left_out = _choose(layout, request)
    if request.width not in (None, len(chosen)):
        raise _wrong_table_width(layout, chosen, _whole_rows(slots, grid, layout), request)
    numbers = NumberReader(request.decimal, grid.delimiter == ";", place)
    values, row_numbers = array("d"), array("q")
    latest = dict.fromkeys(left_out, -math.inf)
    kinds = {column: kind_of(layout.body[0].cell(column)) for column in left_out}
    for row in _whole_rows(slots, grid, layout):
        for column in left_out:
            if why := _why_no_index(row, column, kinds[column], latest, layout):
                raise InputError(
                    f"{place(row.number, column)}: {tidy(row.cells[column])[:40]!r} {why} "
                    "Keep one row a slot, in order, or pick the columns with columns=."
                )
        values.extend(numbers.row([row.cells[column] for column in chosen], row.number, chosen))
        row_numbers.append(row.number)
    numbers.finish()
    if sum(tidy(cell) != "" for cell in layout.body[0].cells) == 1 and sum(map(bool, layout.labels)) <= 1:
        header = [layout.header_end] if layout.header_end else []
        _check_no_gaps(chain(header, row_numbers), chosen[0], grid)
    return Block(
        values=np.frombuffer(values).reshape(-1, len(chosen)),
        labels=[layout.labels[column] for column in chosen],
        place=lambda row, column: place(row_numbers[row], chosen[column]),
        notes=grid.notes + layout.notes,
    )


def _choose(layout: Layout, request: Request) -> tuple[list[int], list[int]]:
    """The columns to read, and those left out unasked, which must then stay what they seemed."""
    labels = layout.labels
    if request.columns is not None:
        return picked_columns(request.columns, labels), []

    def cells(column: int) -> list[str | float]:
        return [row.cell(column) for row in layout.body]

    used = [c for c, label in enumerate(labels) if label or any(tidy(row.cell(c)) for row in layout.body)]
    remarks = {c for c in used if is_remark(labels[c], layout.body[0].cell(c))}
    used = [c for c in used if c not in remarks]
    chosen = [c for c in used if len(used) == 1 or not is_index(labels[c], cells(c), first=c == used[0])]
    if len(chosen) > 1 and chosen[0] == used[0] and looks_like_index(cells(chosen[0])):
        first = chosen[0]
        unnamed = not labels[first]
        unnumbered = not re.search(r"\d", labels[first])
        if (unnumbered and request.width == len(chosen) - 1) or (unnamed and any(labels)):
            chosen = chosen[1:]
        elif (unnamed or (unnumbered and len(layout.body) >= 8)) and request.width in (None, len(chosen)):
            raise InputError(
                f"column {first + 1} rises in equal steps, like an index. If it is one, the trace is "
                f"columns={first + 2}-{used[-1] + 1}; if not, give columns={first + 1}-{used[-1] + 1}."
            )
    if len(chosen) > 1 and (ids := [labels[c] for c in chosen if is_device_id(labels[c], cells(c))]):
        raise InputError(
            f"{ids[0]!r} seems to number the devices, one row each. "
            "Save one row a slot and one column a device, or pick the columns with columns=."
        )
    if not chosen:
        raise InputError(f"{listing(labels)} all look like an index, a time or remarks. Pick with columns=.")
    return in_device_order(chosen, labels), sorted(set(range(len(labels))) - set(chosen) - remarks)


def _why_no_index(row: Row, column: int, kind: Kind, latest: dict[int, float], layout: Layout) -> str | None:
    cell = row.cells[column]
    if kind is not Kind.NUMBER:
        return None if kind_of(cell) is kind else "is unlike the cells above it."
    number = rough_number(cell)
    if number is None:
        return "is unlike the cells above it."
    if not number > latest[column] and not is_calendar_name(layout.labels[column]):
        return "does not rise, although the column looks like an index or a time."
    latest[column] = number
    return None


def _whole_rows(slots: Iterable[Row], grid: Grid, layout: Layout) -> Iterator[Row]:
    """The rows, each with a cell for every column."""
    width = len(layout.labels)
    for count, row in enumerate(slots, 1):
        if count * width > limits.MAX_VALUES or count > limits.MAX_SLOTS:
            limits.check_array_size((count, width), "the table")
        if isinstance(row.cells[0], str) and _SUMMARY.fullmatch(row.cells[0].strip()):
            raise InputError(f"{grid.place(row.number, 0)}: {row.cells[0]!r} is not a slot. Delete its row.")
        if len(row.cells) > width and row.width > width:
            extra = next(column for column in range(width, row.width) if tidy(row.cells[column]))
            commas = " If commas are decimal marks, give decimal=comma." if grid.delimiter == "," else ""
            raise InputError(
                f"{grid.place(row.number, extra)}: {tidy(row.cells[extra])[:40]!r} lies outside the "
                f"{width} column(s) of the other rows. Give every row the same columns.{commas}"
            )
        if len(row.cells) < width and grid.delimiter:
            raise InputError(
                f"{grid.place(row.number, len(row.cells))}: the row ends after "
                f"{tidy(row.cells[-1])[:40]!r}, but the table has {width} columns. "
                "Complete the row, or begin it with '#' if it is a remark."
            )
        row.cells.extend([""] * (width - len(row.cells)))
        yield row


def _check_no_gaps(row_numbers: Iterable[int], column: int, grid: Grid) -> None:
    """In a single column, an empty row is also how a missing value is saved."""
    steps = [(after - before, before) for before, after in pairwise(row_numbers)]
    double_spaced = len(steps) > 1 and all(step == 2 for step, _ in steps)
    for step, before in [] if double_spaced else steps:
        if step > 1:
            raise InputError(
                f"{grid.place(before + 1, column)}: a row without a number, in a single column, may be a "
                "missing slot. Fill it in, or delete the row."
            )


def _wrong_table_width(
    layout: Layout, chosen: list[int], rows: Iterator[Row], request: Request
) -> InputError:
    # Counting further than the width tells nothing more about a swap.
    count = sum(1 for _ in zip(range((request.width or 0) + 2), rows, strict=False))
    return wrong_width(count, [layout.labels[column] for column in chosen], chosen[0], request)
