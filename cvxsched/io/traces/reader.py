"""`read_trace`: any source to an array of slots in SI units."""

import logging
import os
from collections.abc import Sequence
from typing import Any

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.formats import read_data, read_file
from cvxsched.io.traces.gains import check_passive, losses
from cvxsched.io.traces.options import KEYS, Request, checked_options
from cvxsched.io.traces.scaling import column_units, in_si, is_rate
from cvxsched.io.traces.slots import into_slots
from cvxsched.io.traces.strays import check_not_times


def read_trace(
    source: Any,
    *,
    shape: tuple[int, ...] | None = None,
    to: str = "",
    unit: str | None = None,
    scale: float | None = None,
    loss: bool | None = None,
    columns: Sequence[str | int] | str | int | None = None,
    column: str | int | None = None,
    by: Sequence[str | int] | str | int | None = None,
    time: Sequence[str | int] | str | int | None = None,
    every: float | str | None = None,
    combine: str | None = None,
    gaps: str | None = None,
    clip: bool | None = None,
    slot_length: float | str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    transpose: bool | None = None,
    header: int | bool | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    name: str = "trace",
    nonneg: bool = True,
) -> Array:
    """Read a trace as float64 of shape (slots, *shape), in the SI unit `to`.

    Whatever is pivoted, combined, inverted, filled or clipped is reported by the logger "cvxsched".

    Args:
        source: A path (text, xlsx, xls, ods, Parquet, npy, npz, MAT, Octave; each may be gzipped), an array,
            a Series or a DataFrame.
        shape: The shape of one slot. None accepts any width, and gives (slots, columns).
        to: The SI unit of the result; "" is a pure number, such as a power gain.
        unit: The unit of the source, where its labels give none. With neither, it is SI.
        scale: Multiplies the linear values. Where the source's unit has another dimension than `to`, it is
            in `to` per unit of the source. For a rate with `slot_length`, it is a mere factor.
        loss: True if the values are losses, to be turned into gains; False to keep them as they are.
        columns: Names, or positions from 1, with ranges such as "2-11".
        column: The same as `columns`.
        by: The column that names each row's device, in a long table. False confirms that none does.
        time: The column of times, where its name does not show it. False takes the rows in their order.
        every: Sorts readings into slots of this length.
        combine: What becomes of the readings of one slot: "sum", "mean" (in linear units) or "count". By
            default, amounts of data or energy are added, times alone are counted, and the rest is averaged.
        gaps: Fills missing values: "previous", "linear" or "zero".
        clip: Whether to raise negative values to zero.
        slot_length: Turns a rate, such as kbit/s or mW, into the amount in one slot. By default, `every`.
        variable: The variable of a file, the field of a struct ("result.gain"), or the sheet of a workbook.
        sheet: The same as `variable`.
        transpose: True if each column is a slot; False to confirm that each row is.
        header: The row of the header, from 1, or False for none.
        decimal: "point" or "comma".
        delimiter: "comma", "semicolon", "tab", "space" or "pipe".
        encoding: The encoding of a text file.
        name: What messages call the trace.
        nonneg: Whether to refuse negative values.

    Raises:
        InputError: If anything is missing or ambiguous. The message names the place and the fix.
    """
    options = checked_options({key: value for key, value in locals().items() if key in KEYS})
    return read(source, Request(None if shape is None else tuple(shape), to, nonneg, **options), name)[0]


def read(source: Any, request: Request, name: str) -> tuple[Array, bool]:
    """The trace, and whether it was a rate, so that it grows with the slot's length."""
    is_path = isinstance(source, str | os.PathLike)
    origin = os.fspath(source) if is_path else f"the {type(source).__name__}"
    try:
        if not request.every:
            request.refuse("a trace without every=", "combine")
        block = read_file(source, request) if is_path else read_data(source, request)
        if is_path or hasattr(source, "iloc"):
            check_not_times(block, request)
        units = column_units(block, request)
        values = in_si(block, units, losses(block, units, name, request), request)
        values = into_slots(values, block, units, name, request)
        check_passive(values, block, units, name, request)
    except InputError as error:
        raise InputError(f"Cannot read {name} from {origin}: {error}") from None
    if request.changes:
        logging.getLogger("cvxsched").warning(
            "Read %s from %s: %s.", name, origin, "; ".join(request.changes)
        )
    shaped = values if request.shape is None else values.reshape(len(values), *request.shape)
    return shaped, is_rate(units[0], request)
