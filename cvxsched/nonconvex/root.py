"""What is worked out once for a problem: its box, its better forms, and the sides that it presses on."""

from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.transforms.sizes import typical_sizes
from cvxsched.nonconvex.graph import Graph
from cvxsched.nonconvex.layers import Layers
from cvxsched.nonconvex.relaxation import Relaxation
from cvxsched.nonconvex.restating import restate
from cvxsched.nonconvex.sides import Sides

SWEEPS = 200  # a limit may have to travel along a whole path


class Root(NamedTuple):
    written: Layers  # before any column was restated
    sides: Sides
    relaxation: Relaxation
    box: Array  # holds every feasible point
    guess: Array  # at the size of each variable


def root_of(graph: Graph) -> Root | None:
    """None if intervals alone show that no point is feasible."""
    written = Layers(graph)
    box = written.stated.copy()
    if not written.tighten(box, SWEEPS):
        return None
    restate(graph, box)
    layers = Layers(graph) if graph.restated else written
    box = np.hstack([box, layers.stated[:, written.width :]])
    if not layers.tighten(box, SWEEPS):
        return None
    sides = Sides(layers, box)
    relaxation, guess = Relaxation(sides), np.ones(layers.variables)
    if not np.isfinite(box[:, : layers.variables]).all():
        guess = typical_sizes(relaxation.conic(box)[0])[: layers.variables]
    return Root(written, sides, relaxation, box, guess)
