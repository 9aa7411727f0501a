"""Numbers that stand among the readings and are none: a column of times, or a closing row of means."""

from collections.abc import Sequence

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.cells import Kind, kind_of, rough_number, tidy
from cvxsched.io.traces.grid import Block, Row
from cvxsched.io.traces.layout import HEAD_ROWS, Layout
from cvxsched.io.traces.options import Request

LAST_ROWS = 12  # where a summary may begin: means, deviations, extremes and so on
_RISES = 7  # eight random readings are in order once in 40,320 times


def check_not_times(block: Block, request: Request) -> None:
    if request.columns or request.is_log or request.time is False:
        return
    head = block.values[:HEAD_ROWS]
    rises, falls = (head[1:] > head[:-1]).sum(axis=0), (head[1:] < head[:-1]).sum(axis=0)
    like_times = (rises >= _RISES) & (falls == 0) & (head[0] >= 0)
    if not like_times.any():
        return
    column, width = int(like_times.argmax()), len(block.labels)
    has_names = len({label for label in block.labels if not label.isdigit()}) > 1
    # Where all columns drift one way, as for devices that move, the first is no more a time than the rest.
    if column == 0 and not has_names and np.any((rises > 0) & (falls > 0)):
        raise InputError(
            f"{block.place(0, 0)}: this column never falls, like a time. If it is one, give time=#1 with "
            f"every=, or columns={f'2-{width}' if width > 2 else 2}; if not, give time=false."
        )
    if like_times.sum() == 1:
        request.changes.append(f"kept the column from {block.place(0, column)}, though it rises like a time")


def check_no_summary(block: Block, last: Sequence[Row], layout: Layout, request: Request) -> None:
    """`last` are the last rows of the block."""
    if request.time is False:
        return
    index = layout.body[0].cells.index(layout.body[0].first)
    steps = np.diff([row.number for row in last])
    for position in range(1, len(last)):
        row = len(block.values) - len(last) + position
        is_apart = steps[position - 1] > steps.min()
        is_unnumbered = not any(_is_index_cell(later, index) for later in last[position:])
        if row < 2 or not (is_apart or is_unnumbered or position == len(last) - 1):
            continue
        distance = _distance_from_summary(block.values[:row], block.values[row])
        if (is_unnumbered and _is_index(layout.body[:row], index)) or (is_apart and distance < 0.05):
            raise InputError(
                f"{block.place(row, 0)}: this row is unlike those above it, and may hold their means or "
                "totals. Delete it, or give time=false if it is a slot."
            )
        if row > 3 and distance < 1e-3:
            request.changes.append(f"kept {block.place(row, 0)}, though it is the mean or sum of those above")


def _is_index_cell(row: Row, column: int) -> bool:
    return kind_of(tidy(row.cell(column))) in (Kind.NUMBER, Kind.DATE)


def _is_index(rows: Sequence[Row], column: int) -> bool:
    """Whether a column holds dates, or numbers that rise."""
    if all(kind_of(row.cell(column)) is Kind.DATE for row in rows):
        return True
    numbers = np.array([rough_number(row.cell(column)) for row in rows], dtype=float)
    return bool(len(rows) > 2 and np.all(numbers[1:] > numbers[:-1]))


def _distance_from_summary(above: Array, row: Array) -> float:
    """From the means or the sums, in standard deviations, in the column where that is farthest."""
    with np.errstate(all="ignore"):
        spread = above.std(axis=0)
        varying = spread > 0
        if not varying.any():
            return np.inf
        summaries = (above.mean(axis=0), above.sum(axis=0))
        return min(np.max((np.abs(row - summary) / spread)[varying]) for summary in summaries)
