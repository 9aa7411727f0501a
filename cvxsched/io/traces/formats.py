"""Which kind of source it is. A file's first bytes tell, since files are often saved under a wrong suffix."""

import gzip
import io
import os
import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.frames import read_frame
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.matlab import load_mat, load_mat_hdf5
from cvxsched.io.traces.numpy_files import load_npy, load_npz
from cvxsched.io.traces.octave import load_octave
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.shapes import dense, read_array
from cvxsched.io.traces.table import read_grid
from cvxsched.io.traces.text import text_grid
from cvxsched.io.traces.workbook import xls_or_ods_grid, xlsx_grid

_FORMATS = "Save the trace as CSV, xlsx, npy, npz or MAT."
_HDF5 = b"\x89HDF\r\n\x1a\n"
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed twice",
    b"%PDF": "a PDF document",
    _HDF5: "plain HDF5, whose order of axes is unknown",
    b"Octave-1-": "in Octave's binary format (use save -v7)",
} | {bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)}


def read_data(source: Any, request: Request) -> Block:
    request.refuse("data in memory", "variable")
    if hasattr(source, "iloc"):
        return read_frame(source, request)
    if hasattr(source, "toarray"):
        return read_array(dense(source, "the array"), request)
    try:
        array = np.asanyarray(source)
    except ValueError:
        raise InputError("its rows differ in length. Give every slot the same number of values.") from None
    return read_array(np.asarray(array) if isinstance(array, np.matrix) else array, request)


def read_file(source: str | os.PathLike[str], request: Request) -> Block:
    path = Path(os.path.expanduser(source))
    try:
        if not path.is_file():
            what = "it is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"{what}. Check the path.")
        with path.open("rb") as stream:
            return _read_by_content(_unpacked(stream), path.name.lower().removesuffix(".gz"), request)
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError("permission to read it is denied.") from None
    except Exception as error:  # the readers of zip, XML, MAT and HDF5 raise many types on a damaged file
        raise InputError(f"it seems damaged ({type(error).__name__}: {error}). Save it again.") from None


def _unpacked(stream: io.BufferedReader) -> IO[bytes]:
    if not stream.peek(2).startswith(b"\x1f\x8b"):
        return stream
    data = gzip.GzipFile(fileobj=stream).read(limits.MAX_BYTES + 1)
    limits.check_count(len(data), limits.MAX_BYTES, "or more unpacked bytes")
    return io.BytesIO(data)


def _read_by_content(stream: IO[bytes], name: str, request: Request) -> Block:
    start, size = stream.read(520), stream.seek(0, os.SEEK_END)
    stream.seek(0)
    if start.startswith(b"\x93NUMPY"):
        request.refuse("an npy file", "variable")
        return read_array(load_npy(stream), request, from_file=True)
    if start.startswith(b"PK\x03\x04"):
        return _read_archive(stream, request)
    if start.startswith(b"PAR1"):
        return _read_parquet(stream, request)
    if start[512:] == _HDF5:
        return _read_matrix(*load_mat_hdf5(stream, request.variable), request)
    for signature, description in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise InputError(f"it is {description}. {_FORMATS}")
    if start[124:128] in (b"\0\1IM", b"\1\0MI") or (name.endswith(".mat") and 0 in start[:4]):
        return _read_matrix(*load_mat(stream, request.variable), request)
    limits.check_count(size, limits.MAX_BYTES, "bytes")
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        return read_grid(xls_or_ods_grid(stream, request, may_hold_errors=True), request)
    if re.search(rb"^# name: .*\s+# type: ", start, re.M):
        return _read_matrix(*load_octave(stream.read().decode("latin-1"), request.variable), request)
    request.refuse("a text file", "variable")
    return read_grid(text_grid(stream.read(), request), request)


def _read_matrix(variable: str, array: Array, request: Request) -> Block:
    # MATLAB has no vectors: one value a slot is as often a row as a column.
    if request.width == 1 and array.shape[:-1] == (1,) and request.transpose is request.columns is None:
        request = replace(request, transpose=True)
    return read_array(array, request, variable, from_file=True)


def _read_archive(stream: IO[bytes], request: Request) -> Block:
    with ZipFile(stream) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
        if any(member.endswith(".npy") for member in sizes):
            variable, array = load_npz(stream, archive, request.variable)
            return read_array(array, request, variable, from_file=True)
        if not sizes.keys() & {"xl/workbook.xml", "content.xml"}:
            raise InputError("it is a zip archive, but not xlsx, ods or npz. Unpack it first.")
        limits.check_count(sum(sizes.values()), limits.MAX_BYTES, "unpacked bytes")
        held = sum(size for part, size in sizes.items() if not re.match("xl/worksheets/sheet|content", part))
        limits.check_count(held, limits.MAX_WORKBOOK_PART_BYTES, "unpacked bytes outside the sheets")
        if "xl/workbook.xml" not in sizes:
            has_formulas = b":formula=" in archive.read("content.xml")
            return read_grid(xls_or_ods_grid(stream, request, may_hold_errors=has_formulas), request)
    with xlsx_grid(stream, request) as grid:
        return read_grid(grid, request)


def _read_parquet(stream: IO[bytes], request: Request) -> Block:
    if find_spec("pyarrow") is None:
        raise InputError("Parquet needs one more package. Install it with `pip install pyarrow`.")
    from pyarrow.parquet import ParquetFile

    request.refuse("a Parquet file", "variable", "header", "delimiter", "encoding")
    file = ParquetFile(stream)
    limits.check_array_size((file.metadata.num_rows, file.metadata.num_columns), "the table", request.is_log)
    groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
    limits.check_count(sum(group.total_byte_size for group in groups), limits.MAX_BYTES, "unpacked bytes")
    return read_frame(file.read().to_pandas(), request)
