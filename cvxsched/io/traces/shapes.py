"""Arrays as blocks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.columns import picked_columns
from cvxsched.io.traces.frames import read_frame, read_rows
from cvxsched.io.traces.gains import power_gains
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.widths import check_not_square, same_axes, wrong_width

_WIDEST_LOG = 20  # a wider matrix has one column a device, and is not searched for a column that names them


def dense(matrix: Any, what: str) -> Array:
    """One of SciPy's sparse matrices, in full."""
    limits.check_array_size(matrix.shape, what)
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # SciPy would follow a damaged file's indices out of the array
    return matrix.toarray()


def read_array(array: Array, request: Request, variable: str = "", from_file: bool = False) -> Block:
    """An array with slots along its first axis, or along its last under `transpose`."""
    if array.dtype.names and array.ndim == 1:
        return read_frame(pd.DataFrame(array), request)
    request.refuse("an array", "header", "decimal", "delimiter", "encoding")
    what = f"variable {variable!r}" if variable else "the array"
    limits.check_array_size(array.shape, what, request.is_log)
    if array.dtype.kind not in "biufc":
        raise InputError(f"{what} holds {array.dtype} values, not numbers. Save it as an array of floats.")
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"{what} has the shape {array.shape}. Expected one row a slot.")
    if request.transpose:
        array = np.moveaxis(array, -1, 0)
    slot_shape = array.shape[1:]
    if array.ndim > 2 and request.columns is None and not same_axes(slot_shape, request.shape):
        fix = "Give transpose=true if slots come last." if not request.transpose else "Reorder its axes."
        raise InputError(
            f"{what} has slots of shape {slot_shape}, but the input needs {request.shape}. {fix}"
        )
    labels = [""] * math.prod(slot_shape)

    def place(row: int, column: int) -> str:
        within = [int(index) for index in np.unravel_index(column, slot_shape or (1,))]
        indices = [*within, row] if request.transpose and slot_shape else [row, *within]
        axes = ["row", "column", *["page"] * len(indices)]
        numbered = [f"{axis} {index + 1}" for axis, index in zip(axes, indices, strict=False)]
        return ", ".join([what, *numbered] if variable else numbered)

    values = array.reshape(len(array), -1)
    if values.dtype.kind == "c":
        values = power_gains(values, variable, request)
    with np.errstate(over="ignore", invalid="ignore"):
        floats = np.asarray(np.ma.filled(values.astype(float, copy=False), np.nan))
    if request.is_log or (request.columns and array.ndim == 2 and len(labels) <= _WIDEST_LOG):
        block = read_rows(pd.DataFrame(floats), labels, lambda row, column: place(row - 1, column), request)
        return replace(block, labels=[variable] * len(block.labels))
    chosen = picked_columns(request.columns, labels) if request.columns else list(range(len(labels)))
    if request.width not in (None, len(chosen)):
        raise wrong_width(len(array), [""] * len(chosen), 0, request)
    if from_file and array.ndim > 1:
        check_not_square(array.shape, request)
    floats = floats[:, chosen] if request.columns else floats
    return Block(floats, [variable] * len(chosen), lambda row, column: place(row, chosen[column]))
