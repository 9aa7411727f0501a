"""Compile a DPP problem once, then produce its conic form by one sparse product.

The conic data of a DPP problem are affine in its parameters. That map is read off through CVXPY's public
`get_problem_data`, by probing, and is checked against CVXPY at a random point before it is used.
"""

import math
from collections.abc import Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.extraction import Extraction
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.certificate import row_values
from cvxsched.errors import SolveError
from cvxsched.settings import SETTINGS

# A probe this large drowns the constant part of an entry, and a power of two divides out exactly.
_LARGE = 2.0**200

_Entries = tuple[Array, Array]


def parametric(problem: cp.Problem, parameters: Sequence[cp.Parameter]) -> "Parametric | Recompiled":
    """CVXPY's map from parameters to data takes memory in proportion to variables times parameters."""
    sizes = (sum(leaf.size for leaf in leaves) for leaves in (problem.variables(), parameters))
    return (Parametric if math.prod(sizes) <= SETTINGS.compiled_pairs else Recompiled)(problem, parameters)


class Recompiled:
    """For a problem so large that compiling it takes less time than solving it."""

    def __init__(self, problem: cp.Problem, parameters: Sequence[cp.Parameter]) -> None:
        self._problem, self._parameters = problem, list(parameters)
        self.extraction = self._at([np.full(p.shape, -1.0 if p.is_nonpos() else 1.0) for p in parameters])

    def _at(self, values: Sequence[Array]) -> Extraction:
        for parameter, value in zip(self._parameters, values, strict=True):
            parameter.value = np.reshape(value, parameter.shape)
        return Extraction(self._problem, once=True)

    def conic(self, values: Sequence[Array]) -> Conic:
        conic, first = self._at(values).conic, self.extraction.conic
        if conic.matrix.shape != first.matrix.shape:
            raise SolveError("The compiled slot model changed its shape. This is a fault in cvxsched.")
        return conic


class Parametric:
    def __init__(self, problem: cp.Problem, parameters: Sequence[cp.Parameter]) -> None:
        self._problem, self._parameters = problem, list(parameters)
        for parameter in self._parameters:
            parameter.value = np.zeros(parameter.shape)
        self.extraction = Extraction(problem)
        base = self.extraction.conic
        self._width, self._height = len(base.cost), len(base.shift)
        self._base = self._entries(base)
        keys, sources, slopes = self._probe_all()

        dense = self._width + 1 + self._height
        self._keys = np.unique(np.concatenate([np.arange(dense), self._base[0], keys]))
        self._constant = self._aligned(self._base)
        shape = (len(self._keys), sum(parameter.size for parameter in self._parameters))
        matrix = sp.csr_array((slopes, (np.searchsorted(self._keys, keys), sources)), shape)
        self._map = (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
            matrix.data,
            self._constant,
        )
        row, self._indices = np.divmod(self._keys[dense:] - dense, self._width)
        self._indptr = np.searchsorted(row, np.arange(self._height + 1))
        self._confirm()

    def conic(self, values: Sequence[Array]) -> Conic:
        """The conic form at the given parameter values, in the order of construction."""
        entries = self._all_entries(values)
        width, dense = self._width, self._width + 1 + self._height
        return Conic(
            entries[:width],
            float(entries[width]),
            self._indptr,
            self._indices,
            entries[dense:],
            entries[width + 1 : dense],
            self.extraction.conic.cones,
        )

    def _all_entries(self, values: Sequence[Array]) -> Array:
        if not values:
            return self._constant
        return row_values(self._map, np.concatenate(values, axis=None, dtype=float))

    def _entries(self, conic: Conic) -> _Entries:
        """Every number of the conic form under a sorted key: cost, offset, shift, then the matrix."""
        dense = np.concatenate([conic.cost, [conic.offset], conic.shift])
        row = np.repeat(np.arange(self._height), np.diff(conic.indptr))
        keys = np.concatenate([np.arange(len(dense)), len(dense) + row * self._width + conic.indices])
        return keys, np.concatenate([dense, conic.data])

    def _aligned(self, entries: _Entries) -> Array:
        aligned = np.zeros(len(self._keys))
        aligned[np.searchsorted(self._keys, entries[0])] = entries[1]
        return aligned

    def _response(self, parameter: cp.Parameter, direction: Array) -> _Entries:
        """The entries that move when one parameter moves along `direction`, and by how much."""
        step = -_LARGE if parameter.is_nonpos() else _LARGE
        parameter.value = step * direction.reshape(parameter.shape)
        keys, values = self._entries(Extraction(self._problem).conic)
        parameter.value = np.zeros(parameter.shape)
        values[np.searchsorted(keys, self._base[0])] -= self._base[1]
        moved = values != 0
        return keys[moved], values[moved] / step

    def _probe(self, parameter: cp.Parameter) -> list[tuple[Array, Array, Array]]:
        """Entries, the element of the parameter that each depends on, and the slope."""
        keys, slopes = self._response(parameter, np.ones(parameter.size))
        if parameter.size == 1:
            return [(keys, np.zeros(len(keys), dtype=np.int64), slopes)]
        # Square roots of distinct numbers as tags: a blend of several is not again such a tag.
        tagged_keys, tagged = self._response(parameter, np.sqrt(np.arange(parameter.size) + np.pi))
        if np.array_equal(keys, tagged_keys):
            element = (tagged / slopes) ** 2 - np.pi
            if np.allclose(element, np.rint(element), rtol=0, atol=1e-8):
                return [(keys, np.rint(element).astype(np.int64), slopes)]
        found = []
        for index in range(parameter.size):
            keys, slopes = self._response(parameter, (np.arange(parameter.size) == index).astype(float))
            found.append((keys, np.full(len(keys), index), slopes))
        return found

    def _probe_all(self) -> tuple[Array, Array, Array]:
        none = np.zeros(0, dtype=np.int64)
        found, first = [(none, none, np.zeros(0))], 0
        for parameter in self._parameters:
            found += [(keys, first + element, slopes) for keys, element, slopes in self._probe(parameter)]
            first += parameter.size
        keys, sources, slopes = (np.concatenate(part) for part in zip(*found, strict=True))
        return keys, sources, slopes

    def _confirm(self) -> None:
        random = np.random.default_rng(0)
        values = [random.uniform(1, 2, p.shape) * (-1 if p.is_nonpos() else 1) for p in self._parameters]
        for parameter, value in zip(self._parameters, values, strict=True):
            parameter.value = value
        expected = self._entries(Extraction(self._problem).conic)
        known = np.isin(expected[0], self._keys).all()
        if not known or not np.allclose(
            self._all_entries(values), self._aligned(expected), rtol=1e-9, atol=0
        ):
            raise SolveError("The compiled slot model differs from CVXPY's own. This is a fault in cvxsched.")
