"""npy and npz files, sized from their headers and never unpickled."""

import math
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.shapes import dense
from cvxsched.io.traces.variables import NO_NUMBERS, Shape, chosen_variable


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        # NumPy reads a header of any declared length before it finds that too long.
        start = stream.tell()
        limits.check_count(int.from_bytes(stream.read(4), "little"), 2**20, "bytes of array header")
        stream.seek(start)
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def load_npy(stream: IO[bytes]) -> Array:
    shape, dtype = _header(stream)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save it as an array of floats.")
    limits.check_array_size(shape, "the array")
    limits.check_count(math.prod(shape) * dtype.itemsize, limits.MAX_BYTES, "bytes in the array")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def load_npz(file: IO[bytes], archive: ZipFile, variable: str | None) -> tuple[str, Array]:
    shapes: dict[str, Shape] = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                shape, dtype = _header(stream)
            shape = shape if dtype.kind in "biufcV" else NO_NUMBERS
            shapes[member.removesuffix(".npy")] = None if dtype.hasobject else shape
    if variable is None and {"format", "shape", "data"} <= shapes.keys():  # as scipy.sparse.save_npz writes
        from scipy.sparse import load_npz as load_sparse

        unpacked = sum(member.file_size for member in archive.infolist())
        limits.check_count(unpacked, limits.MAX_BYTES, "unpacked bytes")
        file.seek(0)
        return "", dense(load_sparse(file), "the array")
    name = chosen_variable(variable, shapes)
    with archive.open(name + ".npy") as stream:
        return name, load_npy(stream)
