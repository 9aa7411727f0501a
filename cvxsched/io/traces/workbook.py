"""One sheet of a workbook as a grid.

calamine reads an error such as #N/A as an empty cell, and a row of them would vanish. So it reads only what
openpyxl cannot.
"""

import datetime
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from typing import IO, Any

from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Cell, Kind, is_complex, kind_of
from cvxsched.io.traces.columns import listing
from cvxsched.io.traces.grid import Grid, Row
from cvxsched.io.traces.layout import HEAD_ROWS
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.variables import named_variable

_EXCEL_ROWS = 2**20


def xls_or_ods_grid(stream: IO[bytes], request: Request, may_hold_errors: bool) -> Grid:
    from python_calamine import CalamineWorkbook

    stream.seek(0)
    book = CalamineWorkbook.from_filelike(stream)  # type: ignore[arg-type]

    def cells(title: str) -> Iterator[list[Cell]]:
        sheet = book.get_sheet_by_name(title)
        limits.check_array_size([last + 1 for last in sheet.end or ()], f"the used range of sheet {title!r}")
        return _cells(sheet.to_python(skip_empty_area=False))

    title = _chosen_sheet(book.sheet_names, cells, request)
    rows = (Row(number, row) for number, row in enumerate(cells(title), 1))
    return _grid(_without_hidden_errors(rows) if may_hold_errors else rows, title)


def _without_hidden_errors(rows: Iterable[Row]) -> Iterator[Row]:
    last = 0  # the number of the last filled row
    for row in (row for row in rows if row.first != ""):
        if 0 < last < row.number - 1 and all(kind_of(text) is Kind.NUMBER for text in row.filled):
            raise InputError(
                f"row {last + 1} is empty or holds only errors such as #N/A, which cannot be told apart in "
                "this format. Delete the row, or save the workbook as xlsx."
            )
        last = row.number
        yield row


@contextmanager
def xlsx_grid(stream: IO[bytes], request: Request) -> Iterator[Grid]:
    import openpyxl

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it skips

        def sheets(values: bool) -> dict[str, Any]:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
            return {sheet.title: sheet for sheet in stack.enter_context(closing(book)).worksheets}

        found = sheets(values=True)
        declared = {name: (sheet.max_row or 0, sheet.max_column or 0) for name, sheet in found.items()}
        title = _chosen_sheet(found, lambda title: _xlsx_cells(found[title]), request)
        limits.check_array_size(declared[title], f"the used range of sheet {title!r}")
        yield _grid(_rows(found[title], lambda: sheets(values=False)[title]), title)


def _grid(rows: Iterator[Row], title: str) -> Grid:
    from openpyxl.utils import get_column_letter as letter

    return Grid(rows, lambda row, column: f"sheet {title!r}, row {row}, column {letter(column + 1)}", [title])


def _chosen_sheet(
    sheets: Collection[str], cells: Callable[[str], Iterator[list[Cell]]], request: Request
) -> str:
    request.refuse("a workbook", "delimiter", "encoding")
    if request.variable:
        return named_variable(request.variable, sheets, "sheet")
    titles = [
        title
        for title in sheets
        if len(sheets) == 1
        or any(_is_number(cell) for row in islice(cells(title), HEAD_ROWS) for cell in row)
    ]
    if not titles:
        raise InputError("no sheet begins with numbers. Pick one with variable=SHEET.")
    if len(titles) > 1:
        raise InputError(
            f"several sheets hold numbers: {listing(titles)}. Pick one, as in variable={titles[0]}."
        )
    return titles[0]


def _is_number(cell: Cell) -> bool:
    return kind_of(cell) is Kind.NUMBER or is_complex(cell)


def _xlsx_cells(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # some writers declare too small a range, which would cut off slots
    return _cells(sheet.iter_rows(values_only=True))


def _cells(rows: Iterable[Collection[Any]]) -> Iterator[list[Cell]]:
    count = 0
    for number, values in enumerate(rows, 1):
        count += len(values)
        limits.check_count(number, _EXCEL_ROWS, "rows")
        limits.check_count(count, limits.MAX_VALUES, "cells")
        yield [_cell(value) for value in values]


def _rows(sheet: Any, with_formulas: Callable[[], Any]) -> Iterator[Row]:
    """A formula that was never calculated reads as empty, so a row that seems empty gets a second look."""
    formulas: Iterator[tuple[int, list[Cell]]] | None = None
    for number, cells in enumerate(_xlsx_cells(sheet), 1):
        if cells and all(cell == "" for cell in cells):
            formulas = formulas or enumerate(_xlsx_cells(with_formulas()), 1)
            cells = next(written for index, written in formulas if index == number)
        yield Row(number, cells)


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        seconds = value.total_seconds() % 60
        return f"{value.days * 24 + value.seconds // 3600}:{value.seconds // 60 % 60:02}:{seconds:06.3f}"
    return "" if value is None else str(value)
