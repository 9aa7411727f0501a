"""From a grid of cells to the block of numbers that the input needs."""

from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from cvxsched.errors import InputError
from cvxsched.io.traces.cells import FILL_GAPS, Cell, NumberReader, is_comment
from cvxsched.io.traces.columns import is_device_name, is_run_name
from cvxsched.io.traces.grid import Block, Grid, Row, transposed
from cvxsched.io.traces.keys import Key, check_index, check_rising, device_column, joint_codes, takes_turns
from cvxsched.io.traces.layout import HEAD_ROWS, Layout, find_layout
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.roles import Roles, assign_roles
from cvxsched.io.traces.rows import whole_rows
from cvxsched.io.traces.strays import LAST_ROWS, check_no_summary
from cvxsched.io.traces.times import seconds
from cvxsched.io.traces.widths import check_not_square, wrong_width

CHUNK_CELLS = 4096


def read_grid(grid: Grid, request: Request) -> Block:
    if request.transpose:
        grid = transposed(grid)
    if request.by:
        grid = replace(grid, rows=_without_hidden_devices(grid))
    head: list[Row] = []
    count = 0
    for row in (row for row in grid.rows if row.first != ""):
        head.append(row)
        count += not is_comment(row.first) and row.number > (request.header or 0)
        if count == HEAD_ROWS:
            break
    layout = find_layout(head, request.header)
    for row in head:
        if row.number == layout.header_end and not "".join(row.filled).strip("-"):
            request.changes.append(f"took the dashes in row {row.number} for a row of units, not for a slot")
    rest = (
        row for row in grid.rows if row.starts_with_digit or not (row.first == "" or is_comment(row.first))
    )
    block = read_slots(grid, layout, chain(layout.body, rest), request)
    if not request.header and not any(label and not label.isdigit() for label in block.labels):
        check_not_square(block.values.shape, request)
    return block


def _without_hidden_devices(grid: Grid) -> Iterator[Row]:
    for row in grid.rows:
        if len(row.cells) > 1 and (first := str(row.cells[0]))[:1] == "#" and first[1:].isdigit():
            raise InputError(
                f"{grid.place(row.number, 0)}: {first!r} may name a device or begin a comment. "
                "Remove the '#', or put a space after it if the row is a comment."
            )
        yield row


def read_slots(grid: Grid, layout: Layout, slots: Iterable[Row], request: Request) -> Block:
    row_numbers, values = array("q"), array("d")

    def place(row: int, column: int) -> str:
        label = layout.labels[column]
        return grid.place(row_numbers[row], column) + (f" ({label[:40]!r})" if label else "")

    def place_of_value(before: int, index: int) -> str:
        row, column = divmod(before + index, len(chosen))
        return place(row, chosen[column])

    roles = assign_roles(layout, request)
    chosen = roles.values or roles.times[:1]
    rows = whole_rows(slots, grid, layout, chosen, request)
    last_rows: deque[Row] = deque(maxlen=LAST_ROWS)
    numbers = NumberReader(request.decimal, grid.delimiter == ";", gaps=bool(request.gaps))
    seen: dict[int, tuple[dict[Cell, int], array[int]]] = {column: ({}, array("i")) for column in roles.keys}
    labels = [layout.labels[column] for column in roles.values] or ["events"]
    if request.width not in (None, len(chosen)) and not request.by:
        # Counting further than the width tells nothing more about a swap.
        raise wrong_width(len(list(islice(rows, (request.width or 0) + 2))), labels, chosen[0], request)
    for chunk in _chunks(rows, len(layout.labels)):
        row_numbers.extend([row.number for row in chunk])
        last_rows.extend(chunk)
        cells = [row.cells[column] for row in chunk for column in roles.values] or [1.0] * len(chunk)
        values.extend(numbers.read(cells, partial(place_of_value, len(values))))
        for column, (distinct, codes) in seen.items():
            codes.extend([distinct.setdefault(row.cells[column], len(distinct)) for row in chunk])
    keys = {
        column: Key(*roles.keys[column], list(distinct), np.asarray(codes), partial(place, column=column))
        for column, (distinct, codes) in seen.items()
    }
    _check_rows(keys, roles, request)
    block = Block(
        values=np.frombuffer(values).reshape(-1, len(chosen)),
        labels=labels,
        place=lambda row, column: place(row, chosen[column]),
        notes=grid.notes + layout.notes,
        devices=[keys[column] for column in roles.devices],
        are_events=not roles.values,
    )
    if not request.is_log:
        check_no_summary(block, list(last_rows), layout, request)
    if request.is_log and roles.times:
        times, starts_over = seconds([keys[column] for column in roles.times], numbers, request)
        block = replace(block, seconds=times, time_starts_over=starts_over)
    numbers.finish()
    if roles.values and len(layout.body[0].filled) == 1 and sum(map(bool, layout.labels)) <= 1:
        block = _with_empty_rows(block, row_numbers, layout, lambda row: grid.place(row, chosen[0]), request)
    return block


def _chunks(rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
    return iter(lambda: list(islice(rows, max(1, CHUNK_CELLS // width))), [])


def _check_rows(keys: dict[int, Key], roles: Roles, request: Request) -> None:
    times, others = [keys[column] for column in roles.times], [keys[column] for column in roles.watched]
    if request.by:
        devices = [keys[column].codes for column in roles.devices]
        for key in [key for key in others if is_device_name(key.label) or is_run_name(key.label)]:
            if joint_codes(*devices, key.codes).max() > joint_codes(*devices).max():
                request.changes.append(f"did not tell the {len(key.distinct):,} values of {key.name!r} apart")
    elif request.by is None and (device := device_column(times, others)):
        raise InputError(
            f"{device.name!r} seems to name the devices, with one row for each device and time. "
            f"Give by={device.name}, or by=false if it does not."
        )
    for key in [key for key in others if request.by is None and takes_turns(key)]:
        request.changes.append(f"took {key.name!r} not to name devices; give by={key.name} if it does")
    if not request.is_log and request.time is None:
        for column in roles.left_out:
            check_index(keys[column])
        check_rising(times)


def _with_empty_rows(
    block: Block, row_numbers: Iterable[int], layout: Layout, place: Callable[[int], str], request: Request
) -> Block:
    """In a single column, an empty row is also how a missing value is saved."""
    numbers = np.array([*([layout.header_end] if layout.header_end else []), *row_numbers])
    steps = np.diff(numbers)
    if np.all(steps == 1) or (len(steps) > 1 and np.all(steps == 2)):
        return block
    if not request.gaps:
        raise InputError(
            f"{place(numbers[np.argmax(steps > 1)] + 1)}: a row without a number, in a single column, may be "
            f"a missing slot. Delete the row if it is not. {FILL_GAPS}"
        )
    first = numbers[0] + bool(layout.header_end)
    values = np.full((numbers[-1] - first + 1, 1), np.nan)
    values[np.asarray(row_numbers) - first] = block.values
    return replace(block, values=values, place=lambda row, _: place(first + row))
