"""The one meaning of feasible: named residuals of some values, and the cuts that mend them."""

from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from cvxsched.arrays import Array, along_rows, row_most
from cvxsched.declaration.parts import Decision
from cvxsched.settings import SETTINGS
from cvxsched.solving.limit import Limit, Point

UNLIMITED = 1e40  # stands for infinity, which a zero coefficient would turn into NaN


def _outside_range(decision: Decision, value: Array) -> Array:
    nearest, sound = decision.nearest(value), np.abs(value) < UNLIMITED
    if np.count_nonzero(sound & (value == nearest)) == value.size:
        return np.zeros(value.shape)
    size = 1.0 if decision.binary else np.maximum(np.abs(value), np.abs(nearest))
    return np.where(sound, np.where(value == nearest, 0.0, np.abs(value - nearest) / size), 1.0)


class Feasibility:
    """Some decisions under their ranges and some named constraints. With `relaxed`, none is binary."""

    def __init__(
        self,
        decisions: Mapping[str, Decision],
        constraints: Mapping[str, list[Any]],
        keys: Mapping[int, Any],
        relaxed: bool = False,
    ) -> None:
        self.decisions = {name: d.relaxed() if relaxed else d for name, d in decisions.items()}
        self.limits = [
            Limit(name, c, keys, self.decisions) for name, group in constraints.items() for c in group
        ]
        self._in_turn = sorted(
            (limit for limit in self.limits if limit.decisions), key=lambda limit: limit.turn
        )
        # These may shrink an allowance that an earlier limit has already given out.
        self._reopening = {
            limit
            for k, limit in enumerate(self._in_turn)
            if any(limit.users & (earlier.decisions - earlier.users) for earlier in self._in_turn[:k])
        }

    def residuals(self, values: Point) -> list[tuple[str, Limit | None, Array]]:
        """The name and residuals of every limit; and of each decision's range, which has no `Limit`."""
        found: list[tuple[str, Limit | None, Array]] = []
        with np.errstate(all="ignore"):
            for name, decision in self.decisions.items():
                found.append((f"{name} range", None, _outside_range(decision, values[name])))
            return found + [(limit.name, limit, limit.residual(values)) for limit in self.limits]

    def worst_of_rows(self, values: Point) -> Array:
        found = [residual for *_, residual in self.residuals(values)]
        broken = [row_most(residual) for residual in found if np.count_nonzero(residual)]
        return reduce(np.maximum, broken, np.zeros(len(found[0])))

    def worst(self, values: Point) -> tuple[float, str]:
        """The largest residual, and a sentence on it."""
        name, limit, residual = max(self.residuals(values), key=lambda found: found[2].max())
        if residual.max() <= SETTINGS.residual:
            return float(residual.max()), ""
        entry = tuple(int(i) for i in np.unravel_index(residual.argmax(), residual.shape))
        place = f" at entry {', '.join(map(str, entry[1:]))}" if len(entry) > 1 else ""
        if limit is not None:
            with np.errstate(all="ignore"):
                claim = f"{limit.claim(values, entry)} is false"
        else:
            decision, value = self.decisions[name.removesuffix(" range")], values[name.removesuffix(" range")]
            least, most = (np.broadcast_to(side, value.shape)[entry] for side in decision.bounds)
            wanted = f"between {least:.9g} and {most:.9g}"
            if decision.binary and least < most:
                wanted = "0 or 1" if (least, most) == (0, 1) else f"a whole number {wanted}"
            claim = f"{value[entry]:.9g} is not {wanted}"
        return float(residual.max()), f"it breaks {name!r}{place}: {claim}"

    def cut(
        self, values: Point, only: Collection[str] | None = None, equalities: bool = False
    ) -> dict[Limit | str, Array]:
        """Cut the decisions in `values`, or `only` some. Returns each row's excess over whatever cut them."""
        cuts: dict[Limit | str, Array] = {}
        for name in self.decisions if only is None else only:
            offered, (least, most) = values[name], self.decisions[name].bounds
            if np.count_nonzero(offered < least) or np.count_nonzero(offered > most):
                values[name] = np.clip(offered, least, most)
                cuts[name] = row_most(np.abs(values[name] - offered))
        limits = [
            limit
            for limit in self._in_turn
            if (only is None or (limit.users and limit.users <= set(only)))
            and (equalities or not limit.equality)
        ]
        open_rows = self._cut_in_turn(limits, values, cuts, np.True_)
        for _ in range(2):
            if not np.count_nonzero(open_rows):
                break
            # A pass also trims rounding errors, and a row must not depend on the others.
            trial, rows = dict(values), open_rows
            open_rows = self._cut_in_turn(limits, trial, cuts, rows)
            for name in (name for name in self.decisions if trial.get(name) is not values.get(name)):
                values[name] = np.where(along_rows(rows, trial[name]), trial[name], values[name])
        return cuts

    def _cut_in_turn(
        self, limits: list[Limit], values: Point, cuts: dict[Limit | str, Array], rows: Any
    ) -> Any:
        """Adds to the `cuts` of these rows. Returns those of them in which an earlier limit may now fail."""
        reopened: Any = np.False_
        for limit in limits:
            if (excess := limit.cut(values)) is not None:
                excess = np.where(rows, excess, 0.0)
                cuts[limit] = np.maximum(cuts[limit], excess) if limit in cuts else excess
                reopened = reopened | (excess > 0) if limit in self._reopening else reopened
        return reopened

    def mend(self, values: Point) -> float:
        """Take a solver's rounding out of the decisions in `values`. Returns the largest residual left."""
        values |= {name: decision.nearest(values[name]) for name, decision in self.decisions.items()}
        with np.errstate(all="ignore"):
            for attempt in range(4):  # one cut may break a limit that came before it
                self.cut(values, equalities=attempt > 0)
                if (worst := float(self.worst_of_rows(values).max())) <= SETTINGS.residual:
                    break
        return worst
