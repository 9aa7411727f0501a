"""Branch and bound, apart from what a node is and how it is bounded."""

import heapq
import time
from collections.abc import Sequence
from itertools import count
from typing import Generic, Protocol, TypeVar

Node = TypeVar("Node")


class Tree(Protocol, Generic[Node]):
    """Of a minimisation. It keeps the best point that it meets."""

    @property
    def good_enough(self) -> float:
        """A node whose bound reaches this cannot improve on the best point by the tolerance."""

    def visit(self, node: Node) -> tuple[float, Sequence[Node]]:
        """A proven bound on the node, and children that cover it, the most promising first.

        There are none if splitting cannot help.
        """


def explore(tree: Tree[Node], root: Node, most_nodes: float, deadline: float) -> float:
    """A proven bound on the root. At the limit of nodes or the deadline, it shows what is left open.

    The open node with the lowest bound is taken next, and followed down to its end: among tied nodes, going
    by bounds alone would visit every one.
    """
    waiting: list[tuple[float, int, Node]] = []  # each with its parent's bound
    node, bound, closed_bound, order, visited = root, -float("inf"), float("inf"), count(), 0
    while visited < most_nodes:
        own, children = tree.visit(node)
        bound, visited = max(bound, own), visited + 1
        if children:
            node = children[0]
            for other in children[1:]:
                heapq.heappush(waiting, (bound, next(order), other))
        else:
            closed_bound = min(closed_bound, bound)
            if not waiting or waiting[0][0] >= tree.good_enough:
                break
            bound, _, node = heapq.heappop(waiting)
        if time.monotonic() >= deadline:
            break
    return min([bound, closed_bound, *(entry[0] for entry in waiting[:1])])
