"""MAT files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.shapes import dense
from cvxsched.io.traces.variables import NO_NUMBERS, Shape, chosen_variable, without_settings

_NUMERIC = {"double", "single", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_WITHOUT_NUMBERS = {"char", "string", "datetime", "function", "function_handle"}
_BUILT_IN_FILTERS = {1, 2, 3}  # deflate, shuffle, checksum; for any other, HDF5 would load a plug-in


def load_mat(stream: IO[bytes], variable: str | None) -> tuple[str, Array]:
    from scipy.io import loadmat

    listed = [entry for entry in _listed(stream) if entry[0] != "__function_workspace__"]
    shapes = {name: _offered_shape(kind, shape) for name, shape, kind in listed}
    if len(shapes) < len(listed):
        raise InputError("it holds two variables of one name. Save it again.")
    fields: dict[str, Any] = {}
    nested = [name for name, _, kind in listed if kind in ("struct", "cell")]
    if variable is not None:
        nested = [name for name in nested if variable.strip().lower().startswith(name.lower())]
    if nested:
        _check_unpacked_size(stream)
    for name in nested:
        fields |= _fields(name, loadmat(stream, variable_names=[name])[name])
        del shapes[name]
    shapes |= {name: _offered_shape(_kind(value), value.shape) for name, value in fields.items()}
    name = chosen_variable(variable, shapes if variable else without_settings(shapes))
    limits.check_array_size(shapes[name] or (), f"variable {name!r}")
    array = fields[name] if name in fields else loadmat(stream, variable_names=[name])[name]
    return name, dense(array, f"variable {name!r}") if hasattr(array, "toarray") else array


def _listed(stream: IO[bytes]) -> list[tuple[str, tuple[int, ...], str]]:
    """The name, shape and class of each variable."""
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    with suppress(TypeError):  # SciPy cannot list a file that holds an object, such as a table
        return list(whosmat(stream))
    _check_unpacked_size(stream)
    listed = []
    for name, part in varmats_from_mat(stream):
        try:
            listed += whosmat(part)
        except TypeError:
            value = loadmat(part)[name]
            # Before SciPy 1.18, an object is named "None", and has its name in its first field.
            listed.append((_text(value.item(0)[0]) if name == "None" else name, (), _kind(value)))
    return listed


def _kind(value: Any) -> str:
    """MATLAB's class of what SciPy has loaded, as far as it matters here."""
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if isinstance(value, MatlabOpaque):
        return _text(value.item(0)[-2])
    if isinstance(value, MatlabFunction):
        return "function"
    if value.dtype.kind == "U":
        return "char"
    return "double" if value.dtype.kind in "biufc" else "object"


def _text(text: str | bytes) -> str:
    return text.decode("latin-1") if isinstance(text, bytes) else text


def _offered_shape(kind: str, shape: tuple[int, ...]) -> Shape:
    if kind in _WITHOUT_NUMBERS:
        return NO_NUMBERS
    return shape if kind in _NUMERIC or kind == "sparse" else None


def _check_unpacked_size(stream: IO[bytes]) -> None:
    """A struct does not declare the size of its fields, so the file is measured before it is loaded."""
    stream.seek(126)
    order: Any = "little" if stream.read(2) == b"IM" else "big"
    total = 0
    while tag := stream.read(8):
        is_packed, left = int.from_bytes(tag[:4], order) == 15, int.from_bytes(tag[4:], order)
        unpacker = zlib.decompressobj()
        while piece := stream.read(min(left, 2**16)):
            left -= len(piece)
            total += len(unpacker.decompress(piece) if is_packed else piece)
            limits.check_count(total, limits.MAX_BYTES, "or more unpacked bytes")


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The values within a struct or a cell array, named as in MATLAB."""
    if value is None:  # a struct without fields
        return
    if type(value) is not np.ndarray or value.dtype.kind not in "OV":
        yield name, value
        return
    for index, item in enumerate(value.ravel("F"), 1):
        if value.dtype.kind == "O":
            yield from _fields(f"{name}{{{index}}}", item)
        for field in value.dtype.names or ():
            yield from _fields(
                f"{name}({index}).{field}" if value.size > 1 else f"{name}.{field}", item[field]
            )


def load_mat_hdf5(stream: IO[bytes], variable: str | None) -> tuple[str, Array]:
    import h5py
    from scipy.sparse import csc_array

    with h5py.File(stream, "r") as file:
        shapes = dict(_shapes(file, ""))
        name = chosen_variable(variable, shapes if variable else without_settings(shapes))
        item, what = file[name if name in file else name.replace(".", "/")], f"variable {name!r}"
        if isinstance(item, h5py.Dataset):
            return name, _values(item, what).T  # MATLAB stores columns first, so HDF5 sees the axes reversed
        # A sparse matrix of zeros has neither values nor rows.
        parts = [
            _values(item[part], what) if part in item else np.zeros(0, int) for part in ("data", "ir", "jc")
        ]
        return name, dense(csc_array(tuple(parts), shapes[name]), what)


def _values(dataset: Any, what: str) -> Array:
    limits.check_array_size(dataset.shape, what)
    limits.check_array_size(dataset.chunks or (), f"a chunk of {what}")
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError(f"{what} was declared but never written. Save it again.")
    array = np.asarray(dataset[()])
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _shapes(group: Any, prefix: str) -> Iterator[tuple[str, Shape]]:
    import h5py

    for name in (name for name in group if not name.startswith("#")):
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield prefix + name, None
            continue
        item = group[name]
        kind = _text(item.attrs.get("MATLAB_class", "double"))
        if kind in _WITHOUT_NUMBERS or item.attrs.get("MATLAB_empty"):
            yield prefix + name, NO_NUMBERS
        elif isinstance(item, h5py.Dataset):
            yield prefix + name, _shape(item) if kind in _NUMERIC else None
        elif kind == "struct":
            yield from _shapes(item, f"{prefix}{name}.")
        elif "MATLAB_sparse" in item.attrs and None not in dict(_shapes(item, "")).values():
            yield prefix + name, (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
        else:
            yield prefix + name, None


def _shape(dataset: Any) -> Shape:
    """The shape of numbers that lie wholly within the file."""
    if dataset.is_virtual or dataset.external or dataset.shape is None:
        return None
    storage = dataset.id.get_create_plist()
    filters = {storage.get_filter(index)[0] for index in range(storage.get_nfilters())}
    is_complex = dataset.dtype.names == ("real", "imag") and dataset.dtype.itemsize <= 16
    is_numeric = dataset.dtype.kind in "biufc" or is_complex
    return tuple(reversed(dataset.shape)) if is_numeric and filters <= _BUILT_IN_FILTERS else None
