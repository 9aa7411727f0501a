"""MAT files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.variables import chosen_variable, has_arrays

_NUMERIC = {"double", "single", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_BUILT_IN_FILTERS = {1, 2, 3}  # deflate, shuffle, checksum; for any other, HDF5 would load a plug-in


def load_mat(stream: IO[bytes], variable: str | None) -> tuple[str, Array]:
    from scipy.io import loadmat, whosmat

    listed = whosmat(stream)
    shapes = {name: shape if kind in _NUMERIC else None for name, shape, kind in listed}
    if len(shapes) < len(listed):
        raise InputError("it holds two variables of one name. Save it again.")
    fields: dict[str, Any] = {}
    nested = [name for name, _, kind in listed if kind in ("struct", "cell")]
    if variable is not None:
        nested = [name for name in nested if variable.strip().lower().startswith(name.lower())]
    if nested and (variable or not has_arrays(shapes)):
        _check_unpacked_size(stream)
        for name in nested:
            fields |= _fields(name, loadmat(stream, variable_names=[name])[name])
            del shapes[name]
        shapes |= {name: None if array is None else array.shape for name, array in fields.items()}
    name = chosen_variable(variable, shapes)
    limits.check_array_size(shapes[name] or (), f"variable {name!r}")
    array = fields[name] if name in fields else loadmat(stream, variable_names=[name])[name]
    if not isinstance(array, np.ndarray):
        raise InputError(f"variable {name!r} is not a plain array of numbers. Save the trace as one.")
    return name, array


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


def _fields(name: str, value: Any) -> Iterator[tuple[str, Array | None]]:
    """The arrays within a struct or a cell array, named as in MATLAB, and None for anything else."""
    kind = value.dtype.kind if type(value) is np.ndarray else "?"
    for index, item in enumerate(value.ravel("F") if kind in "OV" else [], 1):
        if kind == "O":
            yield from _fields(f"{name}{{{index}}}", item)
        for field in value.dtype.names or ():
            yield from _fields(
                f"{name}({index}).{field}" if value.size > 1 else f"{name}.{field}", item[field]
            )
    if kind not in "OV":
        yield name, value if kind in "biufc" else None


def load_mat_hdf5(stream: IO[bytes], variable: str | None) -> tuple[str, Array]:
    import h5py

    with h5py.File(stream, "r") as file:
        shapes = dict(_shapes(file, ""))
        plain = {name: shape for name, shape in shapes.items() if name in file}
        name = chosen_variable(variable, plain if variable is None and has_arrays(plain) else shapes)
        dataset = file[name if name in file else name.replace(".", "/")]
        limits.check_array_size(dataset.shape, f"variable {name!r}")
        limits.check_array_size(dataset.chunks or (), f"a chunk of variable {name!r}")
        if dataset.size and not dataset.id.get_storage_size():
            raise InputError(f"variable {name!r} was declared but never written. Save it again.")
        array = np.asarray(dataset[()])
    # MATLAB stores columns first, so HDF5 sees the axes in reverse.
    return name, (array["real"] + 1j * array["imag"] if array.dtype.names else array).T


def _shapes(group: Any, prefix: str) -> Iterator[tuple[str, tuple[int, ...] | None]]:
    import h5py

    for name in (name for name in group if not name.startswith("#")):
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        if isinstance(item, h5py.Group) and item.attrs.get("MATLAB_class") in (b"struct", "struct"):
            yield from _shapes(item, f"{prefix}{name}.")
        else:
            yield prefix + name, _shape(item) if isinstance(item, h5py.Dataset) else None


def _shape(dataset: Any) -> tuple[int, ...] | None:
    """The shape of a numeric variable that lies wholly within the file."""
    if dataset.is_virtual or dataset.external:
        return None
    storage = dataset.id.get_create_plist()
    filters = {storage.get_filter(index)[0] for index in range(storage.get_nfilters())}
    kind = dataset.attrs.get("MATLAB_class", "double")
    is_complex = dataset.dtype.names == ("real", "imag") and dataset.dtype.itemsize <= 16
    if (
        (kind.decode() if isinstance(kind, bytes) else kind) not in _NUMERIC
        or not (dataset.dtype.kind in "biufc" or is_complex)
        or not filters <= _BUILT_IN_FILTERS
        or dataset.attrs.get("MATLAB_empty")
        or dataset.shape is None
    ):
        return None
    return tuple(reversed(dataset.shape))
