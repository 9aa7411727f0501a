"""CVXPY defines `x**3` only for x >= 0. Someone who writes a polynomial does not expect that constraint."""

import warnings
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.expressions import atoms
from cvxsched.expressions.advice import shown
from cvxsched.nonconvex.layers import Layers
from cvxsched.nonconvex.reading import Reading
from cvxsched.nonconvex.root import SWEEPS


def warn_of_hidden_limits(
    variables: Sequence[cp.Variable], objective: Any, constraints: Sequence[Any]
) -> None:
    """For each whole power whose base the other constraints are not seen to keep from being negative."""
    if not (powers := _whole_powers(objective, *constraints)):
        return
    others = [constraint for constraint in constraints if not _whole_powers(constraint)]
    reading = Reading(variables, cp.Constant(0.0), others, watched=[power.args[0] for power in powers])
    layers = Layers(reading.graph)
    box = layers.stated.copy()
    with np.errstate(all="ignore"):
        layers.tighten(box, SWEEPS)
    for power in powers:
        low, high = box[:, reading.columns(power.args[0])]
        if (low < -1e-12 * np.nan_to_num(np.abs(high), posinf=0.0)).any():
            warnings.warn(
                f"CVXPY defines {shown(power)} only where its base is not negative, so no other point "
                "counts. If that is meant, state it as a constraint. If not, write the power as a product.",
                stacklevel=7,
            )


def _whole_powers(*roots: Any) -> list[Any]:
    powers = [
        node for node in atoms.nodes(*roots) if atoms.family_of(node) == "power" and atoms.lower_limits(node)
    ]
    return [
        node for node in powers if atoms.exponent_of(node).is_integer() and abs(atoms.exponent_of(node)) > 1
    ]
