"""One stage of the dynamic program: the slot problem with a value of the state that it leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values, row_totals
from cvxsched.conic.proof.box import unlimited
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Budget, Search
from cvxsched.conic.strategy import general
from cvxsched.declaration.declared import previous_name
from cvxsched.declaration.laws import InputLaws
from cvxsched.declaration.trace import slots_of
from cvxsched.expressions import atoms
from cvxsched.model.outcomes import expected
from cvxsched.model.system import WHOLE_SLOT, System
from cvxsched.online.expecting import with_outcomes
from cvxsched.online.grouping import groups
from cvxsched.online.physics import Physics, physics
from cvxsched.online.slot_model import SlotModel, lines_names
from cvxsched.planning.dynamic.values import INSIDE, EntryValues, features_of
from cvxsched.solving.lifting import Compiled


class Solved(NamedTuple):
    """Each has a row for each case. A case without an answer counts as idle, and has no slope."""

    answered: Array
    values: dict[str, Array]  # the case with its decisions
    after: dict[str, Array]  # the state that they leave
    slopes: dict[str, Array]  # of the optimum in each valued quantity, flattened


class Stage:
    """`valued` names the levels and previous decisions that have a value. Other queues only have a price.

    Its answers steer the learning and shape a penalty. Any would be valid for that, so none needs a proof.
    """

    def __init__(self, declared: System, valued: tuple[str, ...], laws: InputLaws) -> None:
        self.declared, self.system, self.valued, self.laws = declared, expected(declared), valued, laws
        (whole,) = groups(self.system, (WHOLE_SLOT,))
        self.group = replace(whole, valued=valued)
        self._model = model = SlotModel(self.system, replace(self.group, others_unlimited=True))
        ids = {key: leaf for leaf, key in model.keys.items()}
        stated = [*model.terms, *(c for group in model.constraints.values() for c in group)]
        leaves = {node.id: node for node in atoms.nodes(*stated) if isinstance(node, cp.Parameter)}
        read = {name: leaves[ids[0, name]] for name in valued if ids[0, name] in leaves}
        free = {leaf.id: cp.Variable(leaf.shape, nonneg=leaf.is_nonneg()) for leaf in read.values()}
        freed = atoms.rewriter(
            lambda node: free.get(node.id, node) if isinstance(node, cp.Parameter) else node
        )
        limits = {name: [freed(c) for c in group] for name, group in model.constraints.items()}
        self._compiled = Compiled(freed(cp.sum(sum(model.terms))), limits, model.keys)
        columns = self._compiled.extraction.columns
        self._states = {name: columns(free[leaf.id]).ravel() for name, leaf in read.items()}
        self._decisions = {name: columns(variable)[0] for name, variable in model.variables.items()}

    @cached_property
    def _sorted_memories(self) -> dict[str, Array]:
        random = np.random.default_rng(0)
        return {
            name: np.sort([self.laws[name].values(self.laws[name].first(random)) for _ in range(200)], axis=0)
            for name in self.laws.memories
        }

    def memories(self, seen: Values) -> dict[str, Array]:
        """Each input that has a memory, as its rank among its own draws."""
        found = {}
        for name, draws in self._sorted_memories.items():
            value = seen[name if name in seen else previous_name(name)][:, None]
            found[name] = (((draws < value) + 0.5 * (draws == value)).mean(axis=1)).reshape(len(value), -1)
        return found

    def after(self, values: Values) -> dict[str, Array]:
        with np.errstate(all="ignore"):
            return physics(self.system, slots_of(values), relaxed=True).advance(values, values)

    def idle(self, case: Values) -> dict[str, Array]:
        rows, shapes = slots_of(case), self.system.shapes
        return {
            **case,
            **{n: np.full((rows, *shapes[n]), d.resting_value) for n, d in self.system.decisions.items()},
        }

    def solve(self, case: Values, worth: "Worth") -> Solved:
        rows, values = slots_of(case), self.idle(case)
        pinned, answered = {}, np.zeros(rows, dtype=bool)
        slopes = {name: np.zeros((rows, len(worth.entries[name].low))) for name in self.valued}
        for name in self._states:
            entry, level = worth.entries[name], case[name].reshape(rows, -1)
            step = INSIDE * (entry.high - entry.low)
            level = np.where(level < entry.low + step, entry.low + step, level)
            pinned[name] = np.where(np.abs(level - entry.high) < step, entry.high - step, level)
        given = {
            (part, name): value
            for part in (0, 1)
            for name, value in case.items()
            if (part, name) in self._read
        }
        for row in range(rows):
            conic = self._compiled.conic({key: value[row : row + 1] for key, value in given.items()})
            low, high = unlimited(len(conic.cost))
            for name, columns in self._states.items():
                low[columns] = high[columns] = pinned[name][row]
            search = Search(Region(conic, (low, high)), general(["clarabel"]), 1e-7)
            guess = search.run(
                lambda answer: answer.last is not None and answer.last.violation < 1e-5, Budget(3)
            ).last
            if guess is None or not guess.violation < 1e-5:
                continue
            answered[row] = True
            pressure = np.bincount(
                conic.indices, conic.data * np.repeat(guess.y, np.diff(conic.indptr)), len(low)
            )
            for name, columns in self._states.items():
                slopes[name][row] = (pressure - conic.cost)[columns]
            for name, columns in self._decisions.items():
                values[name][row] = guess.x[columns]
        return Solved(answered, values, self.after(values), slopes)

    @cached_property
    def _read(self) -> set[object]:
        return set(self._model.keys.values())


@dataclass(frozen=True)
class Worth:
    """What has been learnt: the value of each valued quantity, and a price for every other queue."""

    stage: Stage
    entries: dict[str, EntryValues]
    prices: dict[str, Array]

    def features(self, case: Values) -> dict[str, Array]:
        """The other levels count as they would be if nothing were done, with this slot's inflows."""
        stage, idle, levels = self.stage, self.stage.after(self.stage.idle(case)), {}
        for name, entry in self.entries.items():
            level = (idle if name in stage.system.queues else case)[name].reshape(slots_of(case), -1)
            levels[name] = np.clip((level - entry.low) / (entry.high - entry.low), 0.0, 1.0)
        memories = stage.memories(case)
        return {name: features_of(name, levels, memories) for name in self.entries}

    def case(self, seen: Values) -> tuple[dict[str, Array], dict[str, Array]]:
        """What a scheduler sees, with the learnt lines and prices; and its features."""
        case, rows = dict(with_outcomes(self.stage.declared, seen)), slots_of(seen)
        for name in self.stage.system.queues:
            case[f"{name}_price"] = np.full(
                (rows, *self.stage.system.shapes[name]), self.prices.get(name, 0.0)
            )
        features = self.features(case)
        for name, entry in self.entries.items():
            case |= dict(zip(lines_names(name), entry.lines(features[name]), strict=True))
        return case, features

    def of_state(self, world: Physics, values: Values, state: Values) -> Array:
        """The value of the state that each row leaves, with what the next slot pays for merely holding it."""
        levels = [name for name in self.entries if name in world.system.queues]
        with np.errstate(all="ignore"):
            held, empty = (
                world.priced_utility(
                    {**values, **{name: share * state[name] for name in levels}}, self.prices
                )
                for share in (1.0, 0.0)
            )
            total = np.nan_to_num(held - empty, posinf=0.0, neginf=0.0)
        for name in self.entries:
            slopes, intercepts = (values[key] for key in lines_names(name))
            total += row_totals((intercepts + slopes * state[name].reshape(len(total), 1, -1)).min(axis=1))
        return total
