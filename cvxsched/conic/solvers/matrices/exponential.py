"""Exponential cones, scaled as by Dahl and Andersen, "A primal-dual interior-point algorithm for
nonsymmetric exponential-cone optimization".

The barrier of (x, y, z) is `-log(room) - log(y) - log(z)`, with `room = y log(z / y) - x`.
"""

import numpy as np
from scipy.special import wrightomega

from cvxsched.arrays import Array
from cvxsched.conic.solvers.matrices.cones import Cone

_CENTRE = np.array(
    [-0.827838399, 0.805102005, 1.290927709]
)  # where the barrier's gradient is minus the point
_FARTHEST = 10.0  # from the path, as a factor
_TRIED = 2 * 0.9 ** np.arange(120)  # lengths of a step


def _dot(a: Array, b: Array) -> Array:
    return np.sum(a * b, axis=-1, keepdims=True)


def _outer(a: Array) -> Array:
    return a[:, :, None] * a[:, None, :]


def _times(matrices: Array, v: Array) -> Array:
    return np.einsum("cij,...cj->...ci", matrices, v)


def _room(s: Array) -> Array:
    x, y, z = np.moveaxis(s, -1, 0)
    return np.where((y > 0) & (z > 0), y * np.log(z / y) - x, -1.0)


def _dual_room(dual: Array) -> Array:
    u, v, w = np.moveaxis(dual, -1, 0)
    return np.where((u < 0) & (w > 0), 1 - v / u + np.log(-w / u), -1.0)


def _slope(s: Array) -> Array:
    """The gradient of the room."""
    _, y, z = s.T
    return np.column_stack([-np.ones(len(s)), np.log(z / y) - 1, y / z])


def _dual_shadow(s: Array) -> Array:
    """Minus the barrier's gradient."""
    return _slope(s) / _room(s)[:, None] + np.column_stack([np.zeros(len(s)), 1 / s[:, 1:]])


def _primal_shadow(dual: Array) -> Array:
    """The point whose dual shadow this is."""
    price, w = -dual[:, 0], dual[:, 2]
    y = 1 / (price * (wrightomega(1 + _dual_room(dual)) - 1))
    z = (price * y + 1) / w
    return np.column_stack([y * np.log(z / y) - 1 / price, y, z])


class Exponential(Cone):
    def __init__(self, count: int) -> None:
        self.centre = np.tile(_CENTRE, count)

    def scale_at(self, s: Array, z: Array) -> None:
        self._s, self._z = s, z = s.reshape(-1, 3), z.reshape(-1, 3)
        room, (_, second, third) = _room(s), s.T
        factors = np.zeros((len(s), 4, 3))  # of the barrier's Hessian, which is too ill-conditioned to form
        factors[:, 0] = _slope(s) / room[:, None]
        factors[:, 1, 1], factors[:, 1, 2] = np.array([1 / second, -1 / third]) * np.sqrt(second / room)
        factors[:, 2, 1], factors[:, 3, 2] = 1 / second, 1 / third
        root = np.asarray(np.linalg.qr(factors, mode="r"))
        self._inverse_root = np.linalg.inv(root)
        # Where that Hessian is the identity, update it to take s to z, and one shadow to the other.
        shadow, z, s = _times(root, _primal_shadow(z)), _times(self._inverse_root.mT, z), _times(root, s)
        mu = _dot(s, z) / 3
        s_off, z_off = s - mu * shadow, z - mu * s
        across, off = s_off - s * _dot(s, s_off) / 3, _dot(s_off, z_off)
        apart = off > 1e-6 * mu
        hessian = mu[:, None] * (np.eye(3) - _outer(s) / 3) + _outer(z) / (3 * mu[:, None])
        hessian += _outer(np.where(apart, z_off / np.sqrt(off), 0.0))
        hessian -= _outer(np.where(apart, across * np.sqrt(mu / _dot(across, across)), 0.0))
        update = np.linalg.cholesky(hessian).mT
        self._map, self._inverse = update @ root, self._inverse_root @ np.linalg.inv(update)

    def scaled(self, v: Array) -> Array:
        return _times(self._map, v.reshape(*v.shape[:-1], len(self._s), 3)).reshape(v.shape)

    def dual_of(self, v: Array) -> Array:
        return _times(self._map.mT, v.reshape(-1, 3)).ravel()

    def aim(self, mu: float, ds: Array, dz: Array) -> Array:
        primal, dual = _times(self._inverse, ds.reshape(-1, 3)), self.dual_of(dz).reshape(-1, 3)
        as_primal = _times(self._inverse_root, _times(self._inverse_root.mT, dual))
        aim = mu * _dual_shadow(self._s) - self._z + self._third_derivative(primal, as_primal) / 2
        return _times(self._inverse.mT, aim).ravel()

    def _third_derivative(self, a: Array, b: Array) -> Array:
        """Of the barrier, along two directions."""
        s, zero = self._s, np.zeros(len(a))
        room, slope, (_, y, z) = _room(s)[:, None], _slope(s), s.T
        (_, ay, az), (_, by, bz) = a.T / s.T.clip(1e-300), b.T / s.T.clip(1e-300)
        bend = np.column_stack([zero, -np.ones(len(a)), y / z])  # the room's Hessian has rank one
        a_bend, b_bend = (ay - az)[:, None], (by - bz)[:, None]
        a_slope, b_slope = _dot(slope, a) / room, _dot(slope, b) / room
        of_room = np.column_stack([zero, ay * by - az * bz, y / z * (2 * az * bz - ay * bz - az * by)])
        mixed = bend * (a_bend * b_slope + b_bend * a_slope) - slope * y[:, None] * a_bend * b_bend / room
        edges = np.column_stack([zero, ay * by / y, az * bz / z])
        return (mixed - 2 * slope * a_slope * b_slope - of_room) / room - 2 * edges

    def reach(self, step: Array, dual: bool) -> float:
        if dual:
            room = _dual_room(self._z + _TRIED[:, None, None] * self.dual_of(step).reshape(-1, 3))
        else:
            room = _room(self._s + _TRIED[:, None, None] * _times(self._inverse, step.reshape(-1, 3)))
        return float(np.max(_TRIED, where=(room > 0).all(axis=1), initial=0.0))

    def is_central(self, s: Array, z: Array, mu: float) -> bool:
        s, z = s.reshape(-1, 3), z.reshape(-1, 3)
        if not ((_room(s) > 0).all() and (_dual_room(z) > 0).all()):
            return False
        return bool((mu * _dot(_primal_shadow(z), _dual_shadow(s)) <= 3 * _FARTHEST).all())
