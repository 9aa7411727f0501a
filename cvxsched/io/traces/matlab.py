"""MAT files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

from pathlib import Path
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.variables import chosen_variable

_NUMERIC = {"double", "single", "logical"} | {f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)}
_BUILT_IN_FILTERS = {1, 2, 3}  # deflate, shuffle, checksum; for any other, HDF5 would load a plug-in


def load_mat(path: Path, variable: str | None) -> tuple[str, Array]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        listed = whosmat(stream)
        shapes = {name: shape if kind in _NUMERIC else None for name, shape, kind in listed}
        name = chosen_variable(variable, shapes)
        if sum(entry[0] == name for entry in listed) > 1:
            raise InputError(f"it holds two variables named {name!r}. Save it again.")
        limits.check_array_size(shapes[name] or (), f"variable {name!r}")
        array = loadmat(stream, variable_names=[name])[name]
    if not isinstance(array, np.ndarray):
        raise InputError(f"variable {name!r} is not a plain array of numbers. Save the trace as one.")
    return name, array


def load_mat_hdf5(path: Path, variable: str | None) -> tuple[str, Array]:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        shapes = {name: _shape(file, name) for name in file if not name.startswith("#")}
        name = chosen_variable(variable, shapes)
        dataset = file[name]
        limits.check_array_size(dataset.shape, f"variable {name!r}")
        limits.check_array_size(dataset.chunks or (), f"a chunk of variable {name!r}")
        if dataset.size and not dataset.id.get_storage_size():
            raise InputError(f"variable {name!r} was declared but never written. Save it again.")
        array = np.asarray(dataset[()])
    # MATLAB stores columns first, so HDF5 sees the axes in reverse.
    return name, (array["real"] + 1j * array["imag"] if array.dtype.names else array).T


def _shape(file: Any, name: str) -> tuple[int, ...] | None:
    """The shape of a numeric variable that lies wholly within the file."""
    import h5py

    if not isinstance(file.get(name, getlink=True), h5py.HardLink):
        return None
    dataset = file[name]
    if not isinstance(dataset, h5py.Dataset) or dataset.is_virtual or dataset.external:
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
