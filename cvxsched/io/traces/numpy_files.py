"""npy and npz files, sized from their headers and never unpickled."""

import math
from typing import IO, Any
from zipfile import ZipFile

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.variables import chosen_variable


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


def load_npz(archive: ZipFile, variable: str | None) -> tuple[str, Array]:
    shapes: dict[str, tuple[int, ...] | None] = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                shape, dtype = _header(stream)
            is_numeric = dtype.kind in "biufcV" and not dtype.hasobject
            shapes[member.removesuffix(".npy")] = shape if is_numeric else None
    name = chosen_variable(variable, shapes)
    with archive.open(name + ".npy") as stream:
        return name, load_npy(stream)
