"""Data collection under the utility log(1 + a), for every system that has it."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import ClosedForm
from cvxsched.jit import jit


@jit(error_model="numpy")
def _admit(price: Array, arrivals: Array, data_unit: float) -> Array:
    return np.minimum(np.maximum(1 / np.abs(price) - data_unit, 0.0), arrivals)


def admission(data_unit: float) -> ClosedForm:
    """V / Q - 1 data units, clipped to what arrives."""
    return lambda case: {"admitted": _admit(case["backlog_price"], case["arrivals"], data_unit)}


def admission_branches(case: Values, decided: Values) -> dict[str, Array]:
    admitted, arrivals = decided["admitted"], case["arrivals"]
    return {
        "admit all": (admitted == arrivals) & (arrivals > 0),
        "admit some": (admitted > 0) & (admitted < arrivals),
        "admit none": (admitted == 0) & (arrivals > 0),
    }
