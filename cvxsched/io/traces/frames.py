"""DataFrames and Series as tables whose header is already known."""

from collections.abc import Iterator
from itertools import chain, islice
from numbers import Real
from typing import Any

from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Cell
from cvxsched.io.traces.grid import Block, Grid, Row, file_place
from cvxsched.io.traces.layout import Layout
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.table import HEAD_ROWS, read_slots

_CHUNK_CELLS = 200_000


def read_frame(source: Any, request: Request) -> Block:
    import pandas as pd

    request.refuse("a DataFrame", "header", "delimiter", "encoding")
    limits.check_array_size(source.shape, "the table")
    frame = source.to_frame(name=source.name or "") if isinstance(source, pd.Series) else source
    turned = bool(request.transpose) and source.ndim == 2
    frame = frame.T if turned else frame
    if frame.empty:
        raise InputError("there are no numbers in it.")
    labels = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    rows = _rows(frame)
    layout = Layout([label.strip() for label in labels], list(islice(rows, HEAD_ROWS)), [])
    grid = Grid(rows, (lambda row, column: file_place(column + 1, row - 1)) if turned else file_place)
    return read_slots(grid, layout, chain(layout.body, rows), request)


def _rows(frame: Any) -> Iterator[Row]:
    step = max(1, _CHUNK_CELLS // frame.shape[1])
    for start in range(0, len(frame), step):
        chunk = frame.iloc[start : start + step].astype(object).to_numpy().tolist()
        for number, values in enumerate(chunk, start + 1):
            yield Row(number, [value if type(value) is float else _cell(value) for value in values])


def _cell(value: Any) -> Cell:
    return float(value) if isinstance(value, Real) else str(value)
