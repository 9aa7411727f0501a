"""Theorems 1 to 3 as numbers."""

from collections.abc import Callable

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Guarantee
from cvxsched.systems.data_age.metrics import ages
from cvxsched.systems.data_age.parameters import Preset


def drift_constants(p: Preset) -> tuple[Array, Array]:
    """Each device's part of B1 and B2, in data units squared. The paper prints B1 without its sum."""
    arrival, service, sent, epsilon = (
        p.each(name) / p.data_unit for name in ("max_arrival", "max_service", "max_sent", "age_arrival")
    )
    relief = sent * p.drop_price**-2
    age_term = np.maximum(epsilon**2, (arrival + relief - epsilon) ** 2)
    first = (age_term + (sent + arrival) ** 2 + arrival**2 + sent**2 + service**2) / 2
    return first, p.feedback_interval * sent * (sent + relief + 2 * arrival)


def guarantees(p: Preset) -> list[Guarantee]:
    epsilon, proposed = p.each("age_arrival"), ("pcf", "ppf")
    backlog = p.V * p.data_unit * (2 - np.exp(-p.drop_price)) + p.each("max_arrival")  # (24a)
    age_queue = p.V * p.data_unit + epsilon  # (24b), over p
    server_backlog = backlog + age_queue + p.each("max_sent")  # (24c)
    age = np.ceil((backlog + age_queue) / epsilon - 1e-9) * p.slot_length  # (25)
    first, second = (float(constant.sum()) for constant in drift_constants(p))

    def each_device(name: str, limits: Array, highest: Callable[[Values], Array], unit: str) -> Guarantee:
        """Where devices have different limits, each one's measure is scaled up to the largest limit."""
        limit = float(limits.max())
        return Guarantee(name, limit, proposed, lambda v: float(np.max(highest(v) * (limit / limits))), unit)

    unmet = []
    if p.drop_price != 1:
        unmet.append("a drop price of 1, at which alone (13b) and (13c) follow from the Lyapunov function")
    if np.any(epsilon > p.each("max_service") / 2 * p.drop_price**-2):
        unmet.append("an age_arrival that offloading can match without drops")
    return [
        Guarantee("Theorem 1: gap to U*", first / p.V, ["pcf"], unmet="; ".join(unmet)),
        each_device("Theorem 2: device backlog", backlog, lambda v: v["backlog"].max(axis=0), "bit"),
        each_device("Theorem 2: age queue", age_queue, lambda v: v["age_queue"].max(axis=0), "bit"),
        each_device(
            "Theorem 2: AP backlog", server_backlog, lambda v: v["server_backlog"].max(axis=0), "bit"
        ),
        each_device("Theorem 2: data age", age, lambda v: ages(v)[1] * p.slot_length, "s"),
        Guarantee("Theorem 3: gap to U*", (first + second) / p.V, ["ppf"], unmet="; ".join(unmet)),
    ]
