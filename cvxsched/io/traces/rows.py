"""The rows of a table's body: each as wide as the header, down to the legend if there is one."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Kind, kind_of, tidy
from cvxsched.io.traces.grid import Grid, Row
from cvxsched.io.traces.layout import Layout
from cvxsched.io.traces.options import Request

_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|mean|average|avg|median|min|max|std|count):?", re.I)


def whole_rows(
    slots: Iterable[Row], grid: Grid, layout: Layout, chosen: list[int], request: Request
) -> Iterator[Row]:
    width, rows = len(layout.labels), iter(slots)
    most = min(limits.MAX_VALUES // width, limits.most_rows(request.is_log))
    previous = layout.body[0].number
    for count, row in enumerate(rows, 1):
        if count > most:
            limits.check_array_size((count, width), "the table", request.is_log)
        if isinstance(row.cells[0], str) and _SUMMARY.fullmatch(row.cells[0].strip()):
            raise InputError(f"{grid.place(row.number, 0)}: {row.cells[0]!r} is not a slot. Delete its row.")
        stands_apart = row.number > previous + 1 or (count > 1 and len(row.cells) < width)
        if stands_apart and _is_prose(row, chosen, width):
            return _skip_legend(chain([row], rows), grid, chosen, request)
        if len(row.cells) != width:
            _fit(row, width, grid)
        previous = row.number
        yield row


def _fit(row: Row, width: int, grid: Grid) -> None:
    if row.width > width:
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


def _is_prose(row: Row, chosen: list[int], width: int) -> bool:
    """Words, and no number where a slot has its values."""
    kinds = [kind_of(cell) for cell in row.cells]
    searched = range(width) if len(kinds) == width else chosen  # a reading with a gap still has its time
    has_values = any(kinds[column] is Kind.NUMBER for column in searched if column < len(kinds))
    return kind_of(row.first) is Kind.WORD and not has_values and len(" ".join(row.filled).split()) > 1


def _skip_legend(rows: Iterable[Row], grid: Grid, chosen: list[int], request: Request) -> None:
    legend: list[Row] = []
    for row in rows:
        if any(kind_of(row.cell(column)) is Kind.NUMBER for column in chosen):
            raise InputError(
                f"{grid.place(legend[0].number, 0)}: {legend[0].filled[0][:40]!r} interrupts the table. "
                "Begin it with '#' if it is a remark, or save each table in a file of its own."
            )
        legend.append(row)
    grid.notes.extend(" ".join(row.filled) for row in legend)
    request.changes.append(f"skipped {len(legend):,} row(s) of text below the table")
