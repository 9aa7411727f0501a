"""The gap study: a policy beside the two optima and its own guarantee, over the values of a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsched.modeling.system import System
from cvxsched.offline.hindsight import Hindsight, hindsight
from cvxsched.offline.stationary import Stationary, stationary
from cvxsched.online.run import Run
from cvxsched.online.simulate import simulate
from cvxsched.progress import tracked


@dataclass(frozen=True)
class GapPoint:
    setting: dict[str, Any]
    run: Run
    hindsight: Hindsight
    stationary: Stationary

    @property
    def notes(self) -> list[str]:
        return [*self.run.notes, *self.hindsight.notes, *self.stationary.notes]

    def row(self) -> dict[str, Any]:
        system, figures = self.run.system, self.run.figures
        promised = [
            g.limit
            for g in system.guarantees
            if g.measure is None and self.run.policy in g.policies and not g.unmet
        ]
        first_queue = [name for name, queue in system.queues.items() if queue.kind == "data"][:1]
        return {
            **self.setting,
            "policy": self.run.policy,
            "utility": figures["utility"],
            "hindsight_lower": self.hindsight.lower,
            "hindsight_upper": self.hindsight.upper,
            "after_warmup": figures["utility_after_warmup"],
            "U*": self.stationary.value,
            "gap_to_U*": self.stationary.value - figures["utility_after_warmup"],
            "B/V": min(promised) if promised and not system.added else None,
            **{f"{name}_mean": figures[f"{name}_mean"] for name in first_queue},
        }


def gap_study(
    system: System,
    key: str,
    values: Sequence[Any],
    policies: Sequence[str],
    slots: int | None,
    seed: int,
    samples: int | None,
    tolerance: float,
    time_limit: float | None,
) -> list[GapPoint]:
    variants = [
        (value, system if key == "V" and value == system.V else system.with_parameters(**{key: value}))
        for value in values
    ]
    points: list[GapPoint] = []
    for value, variant in tracked(variants, "gap study", len(variants)):
        trace = variant.sample(slots, seed)
        runs = [simulate(variant, policy, trace) for policy in policies]
        # V reaches the stationary problem only through a battery that is sized by it.
        same = points and key == "V" and _capacities(variant) == _capacities(points[-1].run.system)
        limit = points[-1].stationary if same else stationary(variant, samples, seed)
        for run in runs:
            points.append(
                GapPoint(
                    {key: value},
                    run,
                    hindsight(variant, trace, run, tolerance=tolerance, time_limit=time_limit),
                    limit,
                )
            )
    return points


def _capacities(system: System) -> str:
    return repr([np.asarray(queue.capacity).tolist() for queue in system.queues.values()])
