"""Newton's method on the limits that a point nearly meets. It takes a solver's rounding out of them."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex.layers import Layers

_STEPS = 6
_NEAR = 1e-7  # of its size: a limit this close is held where it is
_MARGIN = 4e-15  # of its size: how far inside a limit the steps aim, and how closely an equality is met
_LARGEST = 10_000_000  # entries of the Jacobian


def repaired(layers: Layers, variables: Array, box: Array, typical: Array) -> Array | None:
    """A point nearby, with every column, that breaks no inequality at all. None if the steps find none."""
    low, high = layers.stated
    x, equal = np.clip(variables, *box), low == high
    x[layers.whole] = np.rint(x[layers.whole])
    for _ in range(_STEPS):
        point = layers.at(x)
        excess, sizes = layers.excess(point), layers.sizes(point)
        if (excess <= equal * _MARGIN * sizes).all():
            return point
        if not np.isfinite(excess).all() or layers.width * len(x) > _LARGEST:
            return None
        near = (point - low <= _NEAR * sizes) | (high - point <= _NEAR * sizes)
        near[: len(x)] = False
        margin = np.where(equal, 0.0, _MARGIN * sizes)
        wanted = (np.clip(point, low + margin, high - margin) - point)[near]
        scale = np.maximum(np.abs(x), 1e-3 * typical[: len(x)])
        scale[layers.whole] = 0.0
        x = _stepped(
            x, np.nan_to_num(layers.jacobian(point)[near], posinf=0.0, neginf=0.0), wanted, scale, box
        )
    return None


def _stepped(x: Array, jacobian: Array, wanted: Array, scale: Array, box: Array) -> Array:
    """The shortest step, without the variables that it would push through the limit at which they stand."""
    while True:
        scaled = jacobian * scale
        lengths = np.maximum(np.abs(scaled).max(axis=1, initial=0.0), 1e-300)
        step = scale * np.linalg.lstsq(scaled / lengths[:, None], np.clip(wanted / lengths, -1e9, 1e9))[0]
        blocked = ((x <= box[0]) & (step < 0)) | ((x >= box[1]) & (step > 0))
        if not blocked.any():
            return np.clip(x + step, *box)
        scale = np.where(blocked, 0.0, scale)
