"""Arrays as blocks, and the messages for a width or an orientation that does not fit."""

import math
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.columns import listing, picked_columns
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.options import Request


def wrong_width(rows: int, labels: list[str], first: int, request: Request) -> InputError:
    width = request.width or 0
    found = f"{len(labels)} column(s)" + (f" ({listing(labels)})" if any(labels) else "")
    if request.columns is not None:
        return InputError(f"columns= picks {found}, but the input needs {width}.")
    if rows == width and not request.transpose:
        fix = "Devices and slots may be swapped: if each column is a slot, give transpose=true."
    elif rows == width:
        fix = "Try it without transpose=true."
    elif len(labels) > width:
        example = f"{first + 1}-{first + width}" if width > 1 else "NAME" if any(labels) else first + 1
        fix = f"Pick them by name or position, as in columns={example}."
    else:
        fix = "Give one column a device, or change the number of devices."
    return InputError(f"it has {found}, but the input needs {width}. {fix}")


def check_not_square(shape: tuple[int, ...], request: Request) -> None:
    """Without names, nothing in a square file tells slots from devices."""
    if request.transpose is None and request.columns is None and len(set(shape)) == 1 and shape[0] > 1:
        raise InputError(
            f"it is {' x '.join(map(str, shape))}, so devices and slots may be swapped. "
            "Give transpose=false if each row is a slot, or transpose=true if each column is."
        )


def check_real(dtype: np.dtype[Any], what: str) -> None:
    if dtype.kind not in "biufc":
        raise InputError(f"{what} holds {dtype} values, not numbers. Save it as an array of floats.")


def read_array(array: Array, request: Request, variable: str = "", from_file: bool = False) -> Block:
    """An array with slots along its first axis, or along its last under `transpose`."""
    request.refuse("an array", "header", "decimal", "delimiter", "encoding")
    what = f"variable {variable!r}" if variable else "the array"
    limits.check_array_size(array.shape, what)
    check_real(array.dtype, what)
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"{what} has the shape {array.shape}. Expected one row a slot.")
    if request.transpose:
        array = np.moveaxis(array, -1, 0)
    slot_shape = array.shape[1:]
    if array.ndim > 2 and request.columns is None and _differs(slot_shape, request.shape):
        fix = "Give transpose=true if slots come last." if not request.transpose else "Reorder its axes."
        raise InputError(
            f"{what} has slots of shape {slot_shape}, but the input needs {request.shape}. {fix}"
        )
    labels = [""] * math.prod(slot_shape)
    chosen = list(range(len(labels))) if request.columns is None else picked_columns(request.columns, labels)
    if request.width not in (None, len(chosen)):
        raise wrong_width(len(array), [""] * len(chosen), 0, request)
    if from_file and array.ndim > 1:
        check_not_square(array.shape, request)

    def place(row: int, column: int) -> str:
        within = [int(index) for index in np.unravel_index(chosen[column], slot_shape or (1,))]
        indices = [*within, row] if request.transpose and slot_shape else [row, *within]
        axes = ["row", "column", *["page"] * len(indices)]
        numbered = [f"{axis} {index + 1}" for axis, index in zip(axes, indices, strict=False)]
        return ", ".join([what, *numbered] if variable else numbered)

    values = array.reshape(len(array), -1)
    values = values if request.columns is None else values[:, chosen]
    if values.dtype.kind == "c":
        row, column = divmod(int((values.imag != 0).argmax()), values.shape[1])
        raise InputError(
            f"{place(row, column)}: {values[row, column]:g} is complex. "
            "Save real values; a power gain is abs(h)**2."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        floats = np.asarray(np.ma.filled(values.astype(float, copy=False), np.nan))
    return Block(floats, [variable] * len(chosen), place)


def _differs(found: tuple[int, ...], needed: tuple[int, ...] | None) -> bool:
    def long_axes(shape: tuple[int, ...]) -> list[int]:
        return [size for size in shape if size != 1]

    return needed is not None and long_axes(found) != long_axes(needed)
