"""Whether a dual vector proves a problem infeasible."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.certificate import lower_bound, row_sizes

FARTHEST = 1e10  # times its typical size: how far a variable without a limit is searched
_DENSE = 1_000_000  # entries


def refutes(conic: Conic, y: Array, low: Array, high: Array, typical: Array | None) -> bool:
    """No point of the box is feasible if `y` bounds the objective 0 from below by more than 0."""
    nothing = np.zeros(len(low))
    if lower_bound(nothing, conic.rows, conic.cones.layout, y, low, high) > 0:
        return True
    if typical is None or not conic.shift @ y < 0 or len(y) * len(low) > _DENSE:
        return False
    if not (wide := np.maximum(-low, high) > 1e4 * typical).any():
        return False
    far = FARTHEST * np.maximum(typical, np.abs(np.clip(0.0, low, high)))
    low, high = np.where(np.isinf(low), -far, low), np.where(np.isinf(high), far, high)
    # A wide range magnifies the solver's error, so remove it: drop the noise, and move each entry of the rest
    # by the least share of itself that makes the wide columns cancel.
    weight = np.abs(y) * row_sizes(conic.rows, typical)
    y = np.where(weight > 1e-7 * weight.max(), y, 0.0)
    terms = conic.matrix.toarray()[:, wide].T * y
    terms /= np.maximum(np.abs(terms).sum(axis=1, keepdims=True), 1e-300)
    y = y * (1 - np.linalg.lstsq(terms, terms.sum(axis=1))[0])
    return lower_bound(nothing, conic.rows, conic.cones.layout, y, low, high) > 0
