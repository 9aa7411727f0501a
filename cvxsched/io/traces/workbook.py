"""One sheet of an xlsx workbook as a grid."""

import datetime
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Cell, Kind, kind_of
from cvxsched.io.traces.columns import listing
from cvxsched.io.traces.grid import Grid, Row
from cvxsched.io.traces.table import HEAD_ROWS
from cvxsched.io.traces.variables import named_variable

_EXCEL_ROWS = 2**20


def check_unpacked_size(archive: ZipFile) -> None:
    parts = archive.infolist()
    limits.check_count(sum(part.file_size for part in parts), limits.MAX_BYTES, "unpacked bytes")
    held = sum(part.file_size for part in parts if not part.filename.startswith("xl/worksheets/sheet"))
    limits.check_count(held, limits.MAX_WORKBOOK_PART_BYTES, "unpacked bytes outside the sheets")


@contextmanager
def sheet_grid(path: Path, wanted: str | None) -> Iterator[Grid]:
    import openpyxl
    from openpyxl.utils import get_column_letter

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it skips

        def sheets(values: bool) -> dict[str, Any]:
            stream = stack.enter_context(path.open("rb"))
            book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
            return {sheet.title: sheet for sheet in stack.enter_context(closing(book)).worksheets}

        found = sheets(values=True)
        declared = {name: (sheet.max_row or 0, sheet.max_column or 0) for name, sheet in found.items()}
        title = named_variable(wanted, found, "sheet") if wanted else _only_sheet(found)
        limits.check_array_size(declared[title], f"the used range of sheet {title!r}")
        yield Grid(
            _rows(found[title], lambda: sheets(values=False)[title]),
            place=lambda row, column: f"sheet {title!r}, row {row}, column {get_column_letter(column + 1)}",
            notes=[title],
        )


def _only_sheet(sheets: dict[str, Any]) -> str:
    titles = [
        title
        for title, sheet in sheets.items()
        if len(sheets) == 1
        or any(kind_of(cell) is Kind.NUMBER for row in islice(_cells(sheet), HEAD_ROWS) for cell in row)
    ]
    if not titles:
        raise InputError("no sheet begins with numbers. Pick one with variable=SHEET.")
    if len(titles) > 1:
        raise InputError(
            f"several sheets hold numbers: {listing(titles)}. Pick one, as in variable={titles[0]}."
        )
    return titles[0]


def _cells(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # some writers declare too small a range, which would cut off slots
    count = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values)
        limits.check_count(number, _EXCEL_ROWS, "rows")
        limits.check_count(count, limits.MAX_VALUES, "cells")
        yield [_cell(value) for value in values]


def _rows(sheet: Any, with_formulas: Callable[[], Any]) -> Iterator[Row]:
    """A formula that was never calculated reads as empty, so a row that seems empty gets a second look."""
    formulas: Iterator[tuple[int, list[Cell]]] | None = None
    for number, cells in enumerate(_cells(sheet), 1):
        if cells and all(cell == "" for cell in cells):
            formulas = formulas or enumerate(_cells(with_formulas()), 1)
            cells = next(written for index, written in formulas if index == number)
        yield Row(number, cells)


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value.days * 24 + value.seconds // 3600}:{value.seconds // 60 % 60:02}"
    return "" if value is None else str(value)
