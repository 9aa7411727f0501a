"""Tables as CSV that reads back exactly, and in which a spreadsheet finds no formula."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import pandas as pd

Columns = Mapping[str, str]  # each column's kind: "text", "number", "integer" or "flag"

_DTYPES = {"text": str, "number": "float64", "integer": "int64", "flag": "bool"}
_READERS: dict[str, Callable[[str], Any]] = {
    "text": lambda cell: cell.removeprefix("'"),
    "number": lambda cell: float(cell or "nan"),
    "integer": int,
    "flag": lambda cell: cell == "True",
}
_ACTIVE = re.compile(r"\s*[=+\-@]|['\t\r\n]")


def kind_of(values: Iterable[Any]) -> str:
    """The kind of a column of plain Python values, in which None is a missing one."""
    types = set(map(type, values))
    if types in ({bool}, {int}):
        return "flag" if bool in types else "integer"
    return "number" if types <= {int, float, type(None)} else "text"


def _inert(text: str) -> str:
    text = re.sub(r"\r\n?", "\n", text)
    return "'" + text if _ACTIVE.match(text) else text


def _cell(value: Any, kind: str) -> str:
    if value is None or value != value:
        return ""
    if kind == "text":
        return _inert(str(value))
    return repr(float(value)) if kind == "number" else str(value)


def csv_chunks(columns: Columns, rows: Iterable[Mapping[str, Any]]) -> Iterator[bytes]:
    """A few rows at a time, so that a long table is never in memory."""
    cells = ([_cell(row.get(name), kind) for name, kind in columns.items()] for row in rows)
    block = [[_inert(name) for name in columns]]
    while block:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(block)
        yield text.getvalue().encode(errors="backslashreplace")
        block = list(islice(cells, 1000))


def read_csv(data: bytes, columns: Columns) -> pd.DataFrame:
    # Numbers go through Python's float, since the parser of pandas 2 can miss the last digit.
    readers = {name: _READERS[kind] for name, kind in columns.items()}
    table = pd.read_csv(io.BytesIO(data), header=0, names=list(columns), converters=readers, na_filter=False)
    return table.astype({name: _DTYPES[kind] for name, kind in columns.items()})
