"""`read_trace`: any source to an array of slots in SI units."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.frames import read_frame
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.matlab import load_mat, load_mat_hdf5
from cvxsched.io.traces.numpy_files import load_npy, load_npz
from cvxsched.io.traces.options import Request, checked_options
from cvxsched.io.traces.scaling import in_si
from cvxsched.io.traces.shapes import read_array
from cvxsched.io.traces.table import read_grid
from cvxsched.io.traces.text import text_grid
from cvxsched.io.traces.workbook import check_unpacked_size, sheet_grid

_FORMATS = "Save the trace as CSV, xlsx, npy, npz or MAT."
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    _HDF5: "plain HDF5, whose order of axes is unknown",
    b"# Created by Octave": "in Octave's text format (use save -v7)",
} | {bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)}


def read_trace(
    source: Any,
    *,
    shape: tuple[int, ...] | None = None,
    to: str = "",
    unit: str | None = None,
    scale: float | None = None,
    columns: Sequence[str | int] | str | int | None = None,
    variable: str | None = None,
    transpose: bool | None = None,
    header: int | bool | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    name: str = "trace",
    nonneg: bool = True,
) -> Array:
    """Read a trace as float64 of shape (slots, *shape), in the SI unit `to`.

    Args:
        source: A path (CSV, TSV, txt, xlsx, npy, npz, MAT), an array, a Series or a DataFrame.
        shape: The shape of one slot. None accepts any width, and gives (slots, columns).
        to: The SI unit of the result; "" is a pure number, such as a power gain.
        unit: The unit of the source, where its labels give none. With neither, it is SI.
        scale: Multiplies the linear values. Where the source's unit has another dimension than `to`, it is
            required, and is in `to` per unit of the source.
        columns: Names, or positions from 1, with ranges such as "2-11".
        variable: The variable of a MAT or npz file, or the sheet of a workbook.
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
    options = {"unit": unit, "scale": scale, "columns": columns, "variable": variable, "transpose": transpose}
    options |= {"header": header, "decimal": decimal, "delimiter": delimiter, "encoding": encoding}
    request = Request(None if shape is None else tuple(shape), to, **checked_options(options))
    is_path = isinstance(source, str | os.PathLike)
    try:
        block = (
            _read_file(Path(os.path.expanduser(source)), request) if is_path else _read_data(source, request)
        )
        values = in_si(block, request, nonneg)
    except InputError as error:
        origin = os.fspath(source) if is_path else f"the {type(source).__name__}"
        raise InputError(f"Cannot read {name} from {origin}: {error}") from None
    return values if shape is None else values.reshape(len(values), *shape)


def _read_data(source: Any, request: Request) -> Block:
    request.refuse("data in memory", "variable")
    if hasattr(source, "iloc"):
        return read_frame(source, request)
    try:
        array = np.asanyarray(source)
    except ValueError:
        raise InputError("its rows differ in length. Give every slot the same number of values.") from None
    return _read_stored(np.asarray(array) if isinstance(array, np.matrix) else array, request)


def _read_stored(array: Array, request: Request, variable: str = "", from_file: bool = False) -> Block:
    if array.dtype.names and array.ndim == 1:
        import pandas as pd

        return read_frame(pd.DataFrame(array), request)
    return read_array(array, request, variable, from_file)


def _read_file(path: Path, request: Request) -> Block:
    try:
        if not path.is_file():
            what = "it is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"{what}. Check the path.")
        return _read_by_content(path, request)
    except InputError:
        raise
    except PermissionError:
        raise InputError("permission to read it is denied.") from None
    except Exception as error:  # the readers of zip, XML, MAT and HDF5 raise many types on a damaged file
        raise InputError(f"it seems damaged ({type(error).__name__}: {error}). Save it again.") from None


def _read_by_content(path: Path, request: Request) -> Block:
    """The first bytes tell the format, since files are often saved under the wrong suffix."""
    with path.open("rb") as stream:
        start = stream.read(520)
        if start.startswith(b"\x93NUMPY"):
            request.refuse("an npy file", "variable")
            stream.seek(0)
            return _read_stored(load_npy(stream), request, from_file=True)
    if start.startswith(b"PK\x03\x04"):
        return _read_archive(path, request)
    if start[512:] == _HDF5:
        return _read_matrix(*load_mat_hdf5(path, request.variable), request)
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"it is {description}. {_FORMATS}")
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or (path.suffix.lower() == ".mat" and 0 in start[:4]):
        return _read_matrix(*load_mat(path, request.variable), request)
    request.refuse("a text file", "variable")
    limits.check_count(path.stat().st_size, limits.MAX_BYTES, "bytes of text")
    return read_grid(text_grid(path.read_bytes(), request), request)


def _read_matrix(variable: str, array: Array, request: Request) -> Block:
    # MATLAB has no vectors: one value a slot is as often a row as a column.
    if request.width == 1 and array.shape[:-1] == (1,) and request.transpose is request.columns is None:
        request = replace(request, transpose=True)
    return read_array(array, request, variable, from_file=True)


def _read_archive(path: Path, request: Request) -> Block:
    with ZipFile(path) as archive:
        members = archive.namelist()
        if any(member.endswith(".npy") for member in members):
            variable, array = load_npz(archive, request.variable)
            return _read_stored(array, request, variable, from_file=True)
        if "xl/workbook.xml" not in members:
            raise InputError(f"it is a zip archive, but neither xlsx nor npz. {_FORMATS}")
        check_unpacked_size(archive)
    request.refuse("a workbook", "delimiter", "encoding")
    with sheet_grid(path, request.variable) as grid:
        return read_grid(grid, request)
