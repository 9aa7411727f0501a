"""U* of a system whose inputs are not all drawn anew, and seen, in each slot."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.trace import STATIONARY, draw
from cvxsched.model.outcomes import expected, outcomes_of
from cvxsched.model.system import System
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

if TYPE_CHECKING:
    from cvxsched.offline.stationary.estimate import Stationary

# U* of an ordinary system, from a seed and within some seconds
Estimate = Callable[[System, int, float], "Stationary"]


def placements(system: System, seed: int, most_distinct: int) -> Counter[System]:
    """Placed systems, with how often each was drawn. Repeats cost nothing, so many are drawn."""
    drawn = Counter[System]()
    for part in range(SETTINGS.placement_draws):
        drawn[system.placed(draw(system, 1, seed, STATIONARY, part))] += 1
        if len(drawn) == most_distinct:
            break
    return drawn


def mean_over_placements(values: Array, errors: Array, counts: Array) -> tuple[float, float]:
    """Each value's own error counts in full, as it may be a bias that all share."""
    each = np.repeat(values, counts)
    spread = each.var(ddof=1) / len(each) if len(each) > 1 else 0.0
    return float(each.mean()), float(np.sqrt(spread + np.average(errors, weights=counts) ** 2))


def over_placements(system: System, estimate: Estimate, seed: int, deadline: float) -> "Stationary":
    drawn, limits = placements(system, seed, SETTINGS.placements), list["Stationary"]()
    for placed in tracked(drawn, "placements", len(drawn)):
        if len(limits) >= 2 and time.monotonic() >= deadline:
            break
        limits.append(
            estimate(placed, seed + len(limits), (deadline - time.monotonic()) / (len(drawn) - len(limits)))
        )
    counts = np.array(list(drawn.values())[: len(limits)])
    values, errors = np.array([(one.value, one.stderr) for one in limits]).T
    value, stderr = mean_over_placements(values, errors, counts)

    def mean(each: list[Any]) -> Any:
        return {name: np.average([one[name] for one in each], axis=0, weights=counts) for name in each[0]}

    class Shadow:
        def by_part(self) -> dict[str, Array]:
            return mean([one.shadow_prices for one in limits])

        def both_sides(self, name: str) -> tuple[float, ...]:
            return tuple(np.average([one._shadow.both_sides(name) for one in limits], axis=0, weights=counts))

    note = (
        f"U* and the prices are means over {counts.sum():,} placements of {', '.join(system.per_run_inputs)}."
    )
    return replace(
        limits[0],
        system=system,
        value=value,
        stderr=stderr,
        prices=mean([one.prices for one in limits]),
        worth={name: float(worth) for name, worth in mean([one.worth for one in limits]).items()},
        seed=seed,
        notes=(note, *dict.fromkeys(note for one in limits for note in one.notes)),
        _shadow=cast(Any, Shadow()),
    )


def before_outcomes(system: System, estimate: Estimate, seed: int, deadline: float) -> "Stationary":
    """A second, coarser list of outcomes shows how much of the answer is owed to the list."""
    seconds = (deadline - time.monotonic()) / 2
    fine = outcomes_of(system, seed=seed)
    found = estimate(expected(system, levels=False, outcomes=fine), seed, seconds)
    coarse = outcomes_of(
        system, max(SETTINGS.outcomes // 2, min(len(fine.chances), SETTINGS.outcomes - 1)), seed + 1
    )
    other = estimate(expected(system, levels=False, outcomes=coarse), seed, seconds)
    late = ", ".join(system.late_inputs)
    note = f"Decisions are made before {late} is revealed, for {len(fine.chances)} outcomes of it."
    return replace(
        found,
        system=system,
        stderr=float(np.hypot(found.stderr, found.value - other.value)),
        notes=(note, *found.notes),
    )
