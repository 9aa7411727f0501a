"""Cones, each with the map W under which a primal point `W s` and a dual one `W^-T z` coincide.

For the symmetric cones that is the scaling of Nesterov and Todd. A vector is the last axis of an array.
"""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof import semidefinite


class Cone(ABC):
    centre: Array  # a point that is central for the cone and for its dual

    @abstractmethod
    def scale_at(self, s: Array, z: Array) -> None:
        """Set W. Raises LinAlgError if rounding has taken a point to the boundary."""

    @abstractmethod
    def scaled(self, v: Array) -> Array:
        """W v."""

    @abstractmethod
    def dual_of(self, v: Array) -> Array:
        """W^T v."""

    @abstractmethod
    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        """What two scaled steps must add up to, to reach the path at `mu`. `ds` and `dz` predict them."""

    @abstractmethod
    def reach(self, step: Array, dual: bool) -> float:
        """How many times a scaled step can be taken within the cone."""

    def is_central(self, s: Array, z: Array, mu: float) -> bool:
        """Whether the next step can be trusted from here."""
        return True


def _reach(least_rate: float) -> float:
    return -1 / least_rate if least_rate < 0 else np.inf


class Orthant(Cone):
    def __init__(self, size: int) -> None:
        self.centre = np.ones(size)

    def scale_at(self, s: Array, z: Array) -> None:
        self._weight, self._point = np.sqrt(z / s), np.sqrt(z * s)

    def scaled(self, v: Array) -> Array:
        return v * self._weight

    def dual_of(self, v: Array) -> Array:
        return v * self._weight

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        return (mu - ds * dz) / self._point - self._point

    def reach(self, step: Array, dual: bool) -> float:
        return _reach(float(np.min(step / self._point)))


class SecondOrder(Cone):
    """Several of one size: (t, rest) with t >= |rest|."""

    def __init__(self, count: int, size: int) -> None:
        self._shape, self._first = (count, size), np.eye(1, size)
        self._signs, self.centre = 2 * self._first - 1, np.tile(self._first[0], count)

    def _length(self, v: Array) -> Array:
        rest = np.linalg.norm(v[:, 1:], axis=1, keepdims=True)
        return np.sqrt((v[:, :1] - rest) * (v[:, :1] + rest))

    def _boosted(self, unit: Array, v: Array) -> Array:
        """The hyperbolic rotation that takes the centre to `unit`."""
        middle = unit + self._first
        return middle * (np.sum(middle * v, axis=-1, keepdims=True) / middle[:, :1]) - self._signs * v

    def scale_at(self, s: Array, z: Array) -> None:
        s, z = s.reshape(self._shape), z.reshape(self._shape)
        s_length, z_length = self._length(s), self._length(z)
        cosine = np.sum(s * z, axis=1, keepdims=True) / (s_length * z_length)
        self._unit = (z / z_length + self._signs * s / s_length) / np.sqrt(2 + 2 * cosine)
        self._weight, self._size = np.sqrt(z_length / s_length), np.sqrt(z_length * s_length)
        self._point = self._weight * self._boosted(self._unit, s)

    def scaled(self, v: Array) -> Array:
        split = v.reshape(*v.shape[:-1], *self._shape)
        return (self._weight * self._boosted(self._unit, split)).reshape(v.shape)

    def dual_of(self, v: Array) -> Array:
        return self.scaled(v)

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        ds, dz, point = ds.reshape(self._shape), dz.reshape(self._shape), self._point
        wanted = -(ds[:, :1] * dz + dz[:, :1] * ds)
        wanted[:, 0] = mu - np.sum(ds * dz, axis=1)
        first = np.sum(self._signs * point * wanted, axis=1, keepdims=True) / self._size**2
        rest = (wanted - first * point)[:, 1:] / point[:, :1]
        return (np.hstack([first, rest]) - point).ravel()

    def reach(self, step: Array, dual: bool) -> float:
        rate = self._boosted(self._signs * self._point / self._size, step.reshape(self._shape)) / self._size
        return _reach(float(np.min(rate[:, 0] - np.linalg.norm(rate[:, 1:], axis=1))))


@lru_cache(maxsize=32)
def _coordinates(side: int, is_complex: bool) -> tuple[Array, Array, Array, Array]:
    """Where each coordinate stands among a matrix's floats, with its weight; and the same the other way.

    A real matrix has those of the conic form. A complex one has its real parts on and above the diagonal,
    and its imaginary parts below.
    """
    if is_complex:
        rows, columns = np.divmod(np.arange(side * side), side)
        imaginary = rows > columns
    else:
        rows, columns = semidefinite.entries(side * (side + 1) // 2)
        imaginary = np.zeros(len(rows), dtype=bool)
    width, weight = 1 + is_complex, np.where(rows == columns, 1.0, np.sqrt(2))
    place, mirror = (width * (a * side + b) + imaginary for a, b in ((rows, columns), (columns, rows)))
    source, factor = np.zeros(width * side * side, dtype=np.int64), np.zeros(width * side * side)
    source[place] = source[mirror] = np.arange(len(rows))
    factor[place], factor[mirror] = 1 / weight, np.where(imaginary, -1, 1) / weight
    return place, weight, source, factor


class Semidefinite(Cone):
    def __init__(self, side: int, is_complex: bool) -> None:
        self.side, self._type = side, complex if is_complex else float
        self._place, self._weight, self._source, self._factor = _coordinates(side, is_complex)
        self.centre = self.vector(np.eye(side, dtype=self._type))

    def matrix(self, v: Array) -> Array:
        floats = np.ascontiguousarray(v.take(self._source, axis=-1) * self._factor)
        return floats.view(self._type).reshape(*v.shape[:-1], self.side, self.side)

    def vector(self, matrix: Array) -> Array:
        floats = matrix.reshape(*matrix.shape[:-2], -1).view(float)
        return floats.take(self._place, axis=-1) * self._weight

    def scale_at(self, s: Array, z: Array) -> None:
        s_root, z_root = np.linalg.cholesky(self.matrix(s)), np.linalg.cholesky(self.matrix(z))
        product = z_root.conj().T @ s_root
        squares, vectors = np.linalg.eigh(product.conj().T @ product)
        if not squares[0] > 0:
            raise np.linalg.LinAlgError
        self._point = np.sqrt(squares)  # the diagonal of both scaled matrices
        self.root = s_root @ vectors / np.sqrt(self._point)  # W^-1 v is root v root^H
        self._dual_root = z_root @ (product @ vectors) / self._point**1.5

    def _between(self, left: Array, v: Array) -> Array:
        return self.vector(left @ self.matrix(v) @ left.conj().T)

    def scaled(self, v: Array) -> Array:
        return self._between(self._dual_root.conj().T, v)

    def dual_of(self, v: Array) -> Array:
        return self._between(self._dual_root, v)

    def primal_of(self, v: Array) -> Array:
        return self._between(self.root, v)

    def scaled_dual(self, v: Array) -> Array:
        return self._between(self.root.conj().T, v)

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        point = self._point
        aim = np.diag(mu / point - point).astype(self._type)
        if ds.any():
            product = self.matrix(ds) @ self.matrix(dz)
            aim -= (product + product.conj().T) / (point[:, None] + point)
        return self.vector(aim)

    def reach(self, step: Array, dual: bool) -> float:
        root = np.sqrt(self._point)
        return _reach(float(np.linalg.eigvalsh(self.matrix(step) / root[:, None] / root)[0]))
