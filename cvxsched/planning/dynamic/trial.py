"""Runs of the learnt policy on draws whose law is known, with each slot's luck measured.

A slot's *luck* is how much better its inputs were for the stage's optimum than they are on average, from the
same state. Its mean is zero for any online policy, so taking it away removes noise and adds no bias.
"""

import time
from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.laws import InputLaws, distinct
from cvxsched.model.system import System
from cvxsched.online.closed_loop import pricing
from cvxsched.online.expecting import online_solver
from cvxsched.online.measures import long_run_limits, overshoot, violations, with_averages
from cvxsched.online.physics import initial_state, physics
from cvxsched.online.run import OVERSHOOT
from cvxsched.online.simulator import Simulator
from cvxsched.planning.dynamic.policy import Plan
from cvxsched.planning.dynamic.stage import Worth
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_WARM_UP, _FEWEST_SLOTS, _MOST_SLOTS = 30, 12, 300
_FINE = 256  # draws, where they take so few different values that each can be solved


@dataclass
class Trial:
    """Arrays are (slots, runs, ...). States and mean slopes have one more slot, for the end."""

    values: dict[str, Array]  # of the expected system, as far as the run has them
    states: dict[str, Array]
    mean_slopes: dict[str, Array]
    lucky_slopes: dict[str, Array]  # the slopes less their means
    utility: Array  # less the priced drifts
    luck: Array  # of the inputs that were seen
    late_luck: Array  # of those that were revealed after the decisions
    spread: float  # the standard deviation of a slot's luck
    imbalance: float  # by how much wrong prices may flatter the utility
    broken: set[str]


def run_trial(system: System, plan: Plan, seed: int, stop: float, deadline: float) -> Trial | None:
    """It ends at `stop` if it has enough slots. None if it still has too few at the `deadline`."""
    assert plan.learnt is not None
    worth, random, runs = plan.learnt.worth, np.random.default_rng([seed, 1]), SETTINGS.trial_runs
    laws = InputLaws(system, system.inputs, seed + 1)
    draws = _Draws(system, laws, random)
    entries = sum(len(entry.low) for entry in worth.entries.values())
    affordable = SETTINGS.trial_solves / (draws.count + 1) / runs / max(entries / 3, 1.0) ** 0.5
    slots = int(np.clip(affordable, 4 * _FEWEST_SLOTS, _MOST_SLOTS))
    chain = _input_states(laws, random, _WARM_UP + slots + 2, runs)
    simulator, solver = Simulator(system, runs, pricing(system)), online_solver(system, "auto")
    start = initial_state(system) | {name: plan.curves.reference[name] for name in worth.prices}
    simulator.reset(
        laws.values_of({name: states[1:] for name, states in chain.items()}), {**start, **plan.learnt.typical}
    )
    steps: list[dict[str, Array]] = []
    for slot in tracked(range(_WARM_UP + slots + 1), "measuring", _WARM_UP + slots + 1):
        if len(steps) > _FEWEST_SLOTS and time.monotonic() >= stop:
            break
        if time.monotonic() >= deadline:
            return None
        seen, decided = simulator.seen(), plan.decide(simulator, solver)
        executed = simulator.step(decided)
        if slot < _WARM_UP - 1:
            continue
        before = [{name: states[slot, run] for name, states in chain.items()} for run in range(runs)]
        rows = [
            _measured(worth, {n: v[run] for n, v in seen.items()}, *draws.after(before[run]))
            for run in range(runs)
        ]
        case = worth.case(seen)[0]
        step = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        step["left"] = worth.of_state(simulator.world, case | executed, simulator.levels)
        step["late luck"] = _late_luck(system, worth, laws, random, case, before, decided, executed)
        steps.append(step | {f"slot {name}": value for name, value in {**case, **executed}.items()})
    return _assembled(system, worth, {key: np.array([step[key] for step in steps]) for key in steps[0]})


def _input_states(laws: InputLaws, random: np.random.Generator, slots: int, runs: int) -> dict[str, Array]:
    firsts = [laws.first(random) for _ in range(runs)]
    states = [{name: np.array([first[name] for first in firsts]) for name in laws}]
    for _ in range(slots - 1):
        ranks = {name: random.random((runs, *law.rank_shape)) for name, law in laws.items()}
        states.append(laws.following(states[-1], ranks))
    return {name: np.array([one[name] for one in states]) for name in laws}


class _Draws:
    """Fresh inputs of one slot with their weights, whose weighted mean is unbiased."""

    def __init__(self, system: System, laws: InputLaws, random: np.random.Generator) -> None:
        self._laws, self._random = laws, random
        self._seen = [name for name in laws if name not in system.late_inputs]
        some = laws.values_of(_input_states(laws, random, 1, _FINE * 4))
        few = (
            distinct({name: some[name][0] for name in self._seen}, SETTINGS.trial_draws)
            if self._seen
            else None
        )
        self._fine = few is not None
        self.count = len(few[1]) if few else SETTINGS.trial_draws if self._seen else 1

    def after(self, states: Values) -> tuple[Values, Array]:
        drawn = self._laws.at(
            states, self._laws.spread_ranks(self._random, _FINE if self._fine else self.count)
        )
        drawn = {name: drawn[name] for name in self._seen}
        if not self._fine:
            return drawn, np.full(self.count, 1 / self.count)
        found = distinct(drawn, _FINE)
        assert found is not None
        return found


def _measured(worth: Worth, seen: Values, fresh: Values, weights: Array) -> dict[str, Array]:
    """One run's slot as it came, in the first row, against its fresh draws in the others."""
    stage, rows = worth.stage, len(weights) + 1
    both = {name: np.repeat(value[None], rows, axis=0) for name, value in seen.items()}
    for name, values in fresh.items():
        both[name][1:] = values
    case, features = worth.case(both)
    solved = stage.solve(case, worth)
    world = physics(stage.system, rows, relaxed=True)
    with np.errstate(all="ignore"):
        gained = world.priced_utility(solved.values, worth.prices)
    optimum = np.nan_to_num(
        gained + worth.of_state(world, solved.values, solved.after), posinf=0.0, neginf=0.0
    )
    summary = _summary(worth, features, solved.after)
    found = {
        "luck": optimum[0] - weights @ optimum[1:],
        "features": summary[0],
        "mean features": weights @ summary[1:],
    }
    for name, slopes in solved.slopes.items():
        found[f"mean {name}"], found[f"lucky {name}"] = weights @ slopes[1:], slopes[0] - weights @ slopes[1:]
    return found


def _summary(worth: Worth, features: Values, after: Values) -> Array:
    """A few numbers for each row, of which the value of what it leaves is nearly a linear function."""
    columns = []
    for name, entry in worth.entries.items():
        root = np.sqrt(
            np.abs(after[name].reshape(len(after[name]), -1) - entry.low) / (entry.high - entry.low)
        )
        columns += [(features[name] * root[..., None] ** power).mean(axis=1) for power in range(4)]
    return np.hstack(columns)


def _late_luck(
    system: System,
    worth: Worth,
    laws: InputLaws,
    random: np.random.Generator,
    case: Values,
    before: list[dict[str, Array]],
    decided: Values,
    executed: Values,
) -> Array:
    """What the same decisions gained with the outcomes that came, over their mean with fresh ones."""
    found, rows = np.zeros(len(before)), SETTINGS.outcomes + 1
    for run, states in enumerate(before if system.late_inputs else ()):
        fresh, world = laws.at(states, laws.spread_ranks(random, rows - 1)), physics(system, rows)
        values = {
            name: np.repeat(value[run][None], rows, axis=0) for name, value in {**case, **executed}.items()
        }
        for name in system.late_inputs:
            values[name][1:] = fresh[name]
        with np.errstate(all="ignore"):
            world.execute(
                values, {name: np.repeat(value[run][None], rows, axis=0) for name, value in decided.items()}
            )
            gained = world.priced_utility(values, worth.prices) + worth.of_state(
                world, values, world.advance(values, values)
            )
        found[run] = gained[0] - gained[1:].mean()
    return found


def broken_in(system: System, runs: list[dict[str, Array]]) -> set[str]:
    """The limits that some stretches of runs break, and the long-run ones that they miss beyond doubt."""
    ages = {f"{name} age" for name in system.queues}  # a stretch does not show how old its first data is
    broken = {name for run in runs for name in violations(system, run)} - ages
    for name in long_run_limits(system):
        missed = np.array([overshoot(system, name, run) for run in runs])
        pooled = overshoot(system, name, {key: np.concatenate([run[key] for run in runs]) for key in runs[0]})
        if pooled > OVERSHOOT + 3.5 * missed.std(ddof=1) / np.sqrt(len(runs)):
            broken.add(name)
    return broken


def unbalanced(priced_drifts: Array) -> float:
    """The worth of the drifts that stand out from their noise.

    A priced utility is the policy's own only where the drifts are zero. Otherwise it is too high by the drift
    times the error of its price, which is taken to be at most the price itself.
    """
    each = np.nan_to_num(priced_drifts, posinf=0.0, neginf=0.0).mean(axis=0)
    noise = each.std(axis=0, ddof=1) / np.sqrt(len(each))
    return float(np.maximum(np.abs(each.mean(axis=0)) - 2 * noise, 0.0).sum())


def _assembled(system: System, worth: Worth, table: Values) -> Trial:
    """The first step only gives the second its start, and the last only gives the end."""
    slot = {key.removeprefix("slot "): rows[1:] for key, rows in table.items() if key.startswith("slot ")}
    values = {name: rows[:-1] for name, rows in slot.items()}
    slots, runs = table["luck"][1:-1].shape
    pooled = with_averages(
        system, {name: v.reshape(slots * runs, *v.shape[2:]) for name, v in values.items()}
    )
    with np.errstate(all="ignore"):
        world = physics(system, slots * runs)
        utility = world.priced_utility(pooled, worth.prices).reshape(slots, runs)
        imbalance = sum(
            unbalanced((price * world.drift(name, pooled)).reshape(slots, runs, -1))
            for name, price in worth.prices.items()
        )
    late_luck = table["late luck"][1:-1]
    luck = table["luck"][1:-1] - np.diff(table["left"][:-1], axis=0)
    # The change of any function of the state has the mean zero too, so fit what the learnt values lack.
    change = (table["features"][:-2] - table["mean features"][1:-1]).reshape(slots * runs, -1)
    score = np.nan_to_num(utility - luck - late_luck, posinf=0.0, neginf=0.0).ravel()
    fit = np.linalg.lstsq(np.column_stack([np.ones(len(change)), change]), score, rcond=1e-6)[0]
    return Trial(
        values,
        {name: slot[name].reshape(slots + 1, runs, -1) for name in worth.entries},
        {name: table[f"mean {name}"][1:] for name in worth.entries},
        {name: table[f"lucky {name}"][1:-1] for name in worth.entries},
        utility,
        luck + (change @ fit[1:]).reshape(slots, runs),
        late_luck,
        float(table["luck"].std()),
        imbalance,
        broken_in(system, [{name: rows[:, run] for name, rows in values.items()} for run in range(runs)]),
    )
