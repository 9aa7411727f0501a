"""Which sides of which steps a problem presses on. The others can be left out.

A column that the problem would like lower needs only `z >= f`: nothing is gained by putting it higher.
"""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.nonconvex.layers import Layers, Steps, Sums
from cvxsched.nonconvex.operations import ABOVE, BELOW


class Sides:
    """For the variables within `box`."""

    def __init__(self, layers: Layers, box: Array) -> None:
        self.layers, self._ranges = layers, layers.stated.copy()
        self._ranges[:, : layers.variables] = box[:, : layers.variables]
        # The stated limits, low and high, that the ranges of the variables do not imply.
        self.binding = np.zeros((2, layers.width), dtype=bool)
        for layer in layers.layers:
            (low, high), stated = layer.enclose(self._ranges[:, :, None]), layers.stated[:, layer.z]
            implied = np.array([low[:, 0] >= stated[0], high[:, 0] <= stated[1]])
            self.binding[:, layer.z] = np.isfinite(stated) & ~implied
            self._ranges[:, layer.z] = np.fmax(low[:, 0], stated[0]), np.fmin(high[:, 0], stated[1])
        self._needs = {BELOW: self.binding[0].copy(), ABOVE: self.binding[1].copy()}
        self._needs[ABOVE][layers.objective] = True
        self._as_written = np.isin(np.arange(layers.width), layers.restated[0], invert=True)
        count = -1
        while count < (now := sum(need.sum() for need in self._needs.values())):
            count = now
            self._pass_down()
        self.used = self._needs[ABOVE] | self._needs[BELOW]
        self.used[: layers.variables] = True

    def steps(self, side: int, also_other: bool | None = None) -> list[Steps]:
        """Those that need this side. `also_other` keeps only those that need, or do not need, the other."""
        chosen = self._needs[side] & self._as_written
        if also_other is not None:
            chosen &= self._needs[-side] == also_other
        layers = (layer for layer in self.layers.layers if isinstance(layer, Steps))
        return [layer.taken(chosen[layer.z]) for layer in layers if chosen[layer.z].any()]

    def variables_under(self, columns: Array) -> Array:
        """Whether each variable is one that these columns depend on."""
        marked = np.isin(np.arange(self.layers.width), columns)
        for layer in reversed(self.layers.layers):
            if isinstance(layer, Sums):
                marked[layer.column[marked[layer.z][layer.row]]] = True
            else:
                marked[layer.a[marked[layer.z]]] = marked[layer.b[marked[layer.z]]] = True
        return marked[: self.layers.variables]

    def _pass_down(self) -> None:
        written, equal = self.layers.restated
        for need in self._needs.values():
            need[equal[need[written]]] = True
        for layer in reversed(self.layers.layers):
            if isinstance(layer, Sums):
                self._inherit(layer.z[layer.row], layer.column, np.sign(layer.slope))
                continue
            own = layer.taken(self._as_written[layer.z])
            directions = own.operation.directions(*own.ranges(self._ranges))
            for arguments, direction in zip((own.a, own.b), directions, strict=False):
                self._inherit(own.z, arguments, direction)

    def _inherit(self, columns: Array, arguments: Array, direction: Array) -> None:
        for side, need in self._needs.items():
            self._needs[side][arguments[need[columns] & (direction >= 0)]] = True
            self._needs[-side][arguments[need[columns] & (direction <= 0)]] = True
