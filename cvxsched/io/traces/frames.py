"""DataFrames and Series as tables whose header is already known."""

from collections.abc import Callable, Iterator
from itertools import chain, islice
from numbers import Integral, Real
from typing import Any

import pandas as pd

from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import Cell
from cvxsched.io.traces.columns import is_device_name
from cvxsched.io.traces.grid import Block, Grid, Row, file_place
from cvxsched.io.traces.layout import HEAD_ROWS, Layout
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.table import CHUNK_CELLS, read_slots


def read_frame(source: Any, request: Request) -> Block:
    request.refuse("a DataFrame", "header", "delimiter", "encoding")
    limits.check_array_size(source.shape, "the table", request.is_log)
    frame = source.to_frame(name=source.name or "") if isinstance(source, pd.Series) else source
    turned = bool(request.transpose) and source.ndim == 2
    frame = frame.T if turned else frame
    if frame.empty:
        raise InputError("there are no numbers in it.")
    # An index that tells the time or the device becomes the last columns, so that positions stay.
    index = frame.index.rename(frame.index.name or "time") if frame.index.dtype.kind in "Mm" else frame.index
    if request.is_log or (index.nlevels > 1 and any(is_device_name(str(name)) for name in index.names)):
        levels = [name for name in index.names if name is not None and name not in frame.columns]
        frame = frame.assign(**{str(name): index.get_level_values(name) for name in levels})
    labels = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    place = (lambda row, column: file_place(column + 1, row - 1)) if turned else file_place
    return read_rows(frame, [label.strip() for label in labels], place, request)


def read_rows(frame: Any, labels: list[str], place: Callable[[int, int], str], request: Request) -> Block:
    rows = _rows(frame)
    layout = Layout(labels, list(islice(rows, HEAD_ROWS)), [])
    return read_slots(Grid(rows, place), layout, chain(layout.body, rows), request)


def _rows(frame: Any) -> Iterator[Row]:
    step = max(1, CHUNK_CELLS // frame.shape[1])
    for start in range(0, len(frame), step):
        chunk = frame.iloc[start : start + step].astype(object).to_numpy().tolist()
        for number, values in enumerate(chunk, start + 1):
            yield Row(number, [value if type(value) in (float, str) else _cell(value) for value in values])


def _cell(value: Any) -> Cell:
    is_long_code = isinstance(value, Integral) and abs(int(value)) > 2**53  # a float would merge devices
    return float(value) if isinstance(value, Real) and not is_long_code else str(value)
