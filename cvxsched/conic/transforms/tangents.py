"""A relaxation for logarithms of almost exactly 1, where the rounding of a cone's dual can swamp a proof."""

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, Cones, Conic

_FAINT = 1e-7


def with_tangents(conic: Conic, point: Array) -> Conic:
    """Where z is nearly y at `point`, `x <= y log(z / y)` becomes `x <= z - y`, which it implies."""
    cones, matrix = conic.cones, conic.matrix
    at = matrix @ point + conic.shift
    y, z = at[cones.start + 1], at[cones.start + 2]
    faint = (cones.kind == EXPONENTIAL) & (np.abs(z - y) <= _FAINT * y)
    rows = sp.eye_array(len(conic.shift), format="csr")
    first, others = cones.start[faint], cones.linear + np.flatnonzero(np.repeat(~faint, cones.size))
    tangents = rows[first + 2] - rows[first + 1] - rows[first]
    chosen = sp.vstack([rows[: cones.linear], tangents, rows[others]], format="csr")
    matrix = sp.csr_array(chosen @ matrix)
    matrix.eliminate_zeros()
    return Conic(
        conic.cost,
        conic.offset,
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data,
        chosen @ conic.shift,
        Cones(
            cones.zero,
            cones.nonneg + len(first),
            cones.kind[~faint],
            cones.size[~faint],
            cones.exponent[~faint],
        ),
    )
