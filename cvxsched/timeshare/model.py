"""The time allocation as a DCP model, compiled once for each number of devices."""

from functools import lru_cache

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.checked import solve_checked
from cvxsched.conic.parametric import Parametric
from cvxsched.errors import SolveError

TOLERANCE = 1e-6


class _Compiled:
    def __init__(self, devices: int) -> None:
        weight, snr = cp.Parameter(devices), cp.Parameter(devices, nonneg=True)
        charge_time, offload_time, nats = cp.Variable(), cp.Variable(devices), cp.Variable(devices)
        constraints = [
            charge_time >= 0,
            offload_time >= 0,
            charge_time + cp.sum(offload_time) <= 1,
            nats >= 0,
            nats <= -cp.rel_entr(offload_time, offload_time + snr * charge_time),
        ]
        self.form = Parametric(cp.Problem(cp.Minimize(-weight @ nats), constraints), [weight, snr])
        self.charge_column = self.form.extraction.columns(charge_time)
        self.offload_columns = self.form.extraction.columns(offload_time)


_compiled = lru_cache(maxsize=16)(_Compiled)


def solve_case(weight: Array, snr: Array) -> tuple[float, Array, float, str]:
    """The charging share, the offloading shares, their value in bits, and the solver that found them."""
    useful = (weight > 0) & (snr > 0)
    if not useful.any():
        return 1.0, np.zeros(len(weight)), 0.0, "none needed"
    model, top = _compiled(len(weight)), weight[useful].max()
    answer = solve_checked(model.form.conic([np.where(useful, weight / top, 0.0), snr]), TOLERANCE / 20)
    error = np.inf
    if answer.x is not None:
        shares = np.append(answer.x[model.offload_columns] * useful, answer.x[model.charge_column])
        shares /= shares.sum() or 1.0
        time, charge_time = shares[:-1], float(shares[-1])
        nats = float(weight / top @ (time * np.log1p(snr * charge_time / np.maximum(time, 1e-200))))
        error = (-answer.bound - nats) / nats if nats > 0 else np.inf
    if not error <= TOLERANCE:
        raise SolveError(
            f"No conic solver proved the time allocation to {TOLERANCE:g} (best: {error:.1e}) at a best SNR "
            f"of {snr[useful].max():.3g}. Use method='closed-form', which holds at any SNR."
        )
    return charge_time, time, top * nats / np.log(2), answer.solver
