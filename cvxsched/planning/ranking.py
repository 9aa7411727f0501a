"""The order of policies: first by whether they keep the constraints, then by score."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

Figures = Mapping[str, Any]  # a run's summary, or its means over runs

FAR = 0.2  # the overshoot at which a long-run constraint counts as not kept. A short run may have a little.
_ROUNDING = 1e-4  # of a score, which is as accurate as the prices in it


def standing(figures: Figures) -> int:
    """0 if every constraint is kept, 1 if a long-run one is missed by far, and 2 if a slot's is broken."""
    if figures["violations"] > 0:
        return 2
    return int(any(name.endswith("_overshoot") and value > FAR for name, value in figures.items()))


def is_rounding(lead: float, one: Figures, other: Figures, score: str) -> bool:
    """Whether the scores of two policies differ by no more than their rounding."""
    size = max(abs(figures[name]) for figures in (one, other) for name in (score, "utility"))
    return bool(abs(lead) <= _ROUNDING * size < np.inf)


def error_of_lead(batches: Sequence[float], others: Sequence[float]) -> tuple[float, float]:
    """The standard error of one run's lead over another, and half the width of its 95% interval."""
    with np.errstate(invalid="ignore"):
        leads = np.subtract(batches, others)
    if len(leads) < 2 or not np.isfinite(leads).all():
        return np.nan, np.nan
    error = float(leads.std(ddof=1) / np.sqrt(len(leads)))
    return error, error * float(stdtrit(len(leads) - 1, 0.975))


def ranked(figures: Mapping[str, Figures], score: str, tied: Callable[[str, str], bool]) -> list[str]:
    """Best first. A policy moves ahead of those less stable ones with which it is `tied`."""

    def rank(policy: str) -> tuple[int, bool, float]:
        value = figures[policy][score]
        return standing(figures[policy]), bool(np.isnan(value)), -value

    def overtakes(policy: str, other: str) -> bool:
        own, theirs = figures[policy], figures[other]
        return standing(own) == standing(theirs) and own["stable"] > theirs["stable"] and tied(policy, other)

    order: list[str] = []
    for policy in sorted(figures, key=rank):
        place = len(order)
        while place and overtakes(policy, order[place - 1]):
            place -= 1
        order.insert(place, policy)
    return order
