"""A statement over a few slots, for looking at formulas, and the proof that they have not changed."""

import hashlib
from collections.abc import Iterator
from itertools import count
from typing import Any

import cvxpy as cp

from cvxsched.declaration.declared import Declaration
from cvxsched.declaration.parts import as_shape
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Defined
from cvxsched.expressions.shapes import as_list
from cvxsched.formulation.statement import Statement


def free_rows(system: Declaration) -> Iterator[int]:
    """Numbers of slots that are the size of no other axis, so that no wrong broadcast works by luck."""
    shapes = [part.shape for parts in (system.inputs, system.decisions) for part in parts.values()]
    sizes = {size for shape in shapes for size in as_shape(shape)}
    return (rows for rows in count(7, 4) if rows not in sizes)


class Probe(Statement):
    """The state is variable here, as it is in hindsight, so a formula must be convex in it too."""

    def __init__(self, system: Declaration, rows: int | None = None) -> None:
        super().__init__(system, rows or next(free_rows(system)))

    def _new_state(self, name: str, shape: tuple[int, ...], nonneg: bool) -> Any:
        return cp.Variable(shape, name, nonneg=nonneg)

    def declared(self) -> dict[str, Any]:
        """What each formula gives, by its kind and name."""
        system = self.system
        stated = {f"constraint {name}": self.give(formula) for name, formula in system.constraints.items()}
        stated |= {f"term {name}": self.give(formula) for name, formula in system.terms.items()}
        return stated | {f"queue {name}": self.queue_flows(name) for name in system.queues}

    def expressions(self) -> list[Any]:
        return [part for part in as_list(list(self.declared().values())) if hasattr(part, "args")]

    def fingerprints(self) -> dict[str, str]:
        return {name: _fingerprint(parts) for name, parts in self.declared().items()}


def _fingerprint(stated: Any) -> str:
    """Equal for formulas with the same atoms and numbers on the same quantities."""
    digest = hashlib.sha256()
    for node in atoms.nodes(*(part for part in as_list(stated) if hasattr(part, "args"))):
        if isinstance(node, cp.Constant):
            digest.update(atoms.constant_value(node).tobytes())
        elif isinstance(node, cp.Variable | cp.Parameter):
            digest.update(b"" if isinstance(node, Defined) else node.name().encode())
        elif isinstance(node, cp.Constraint):
            digest.update(type(node).__name__.encode())
        else:
            digest.update(atoms.settings_of(node).encode())
    return digest.hexdigest()


def unchanged(system: Declaration) -> Any:
    """The system, once its formulas are seen to give what they gave when they were declared."""
    for name, now in Probe(system).fingerprints().items():
        if now != system.fingerprints.get(name, now):
            kind, _, name = name.partition(" ")
            raise InputError(
                f"The {kind} {name!r} no longer gives what it gave when it was declared. It draws random "
                "numbers, or reads something that has changed, such as a file or a class. Compute that value "
                "first, and let the formula use it."
            )
    return system
