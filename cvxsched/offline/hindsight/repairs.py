"""A solver's rounding adds up over a replay, which may then miss its end. These make up for that."""

from dataclasses import replace

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget
from cvxsched.declaration.trace import window as rows
from cvxsched.formulation.probe import Probe
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import paths
from cvxsched.offline.hindsight.window import Bracket, Window
from cvxsched.online.run import Run
from cvxsched.settings import SETTINGS

# Times the objective's size. A low price is quick to solve, but a schedule that pays it fails its replay.
PRICES_OF_AN_END = (8.0, 80.0, 800.0)
LAST_SLOTS = 10
_EASINGS = (1e-2, 1e-1, 0.5)  # of the tolerance


def offer_repaired(bracket: Bracket, region: Region, x: Array, promising: bool) -> None:
    """Offer a solver's point, and mend it if it fails. One that is not `promising` gets a single try."""
    feasible, missed = bracket.offer(bracket.window.model.decisions(x))
    if feasible or missed is None:
        return
    if promising and _with_last_slots_again(bracket, missed):
        return
    if promising or bracket.effort.left > 0:
        _eased(bracket, region, x, _EASINGS if promising else _EASINGS[:1])


def _with_last_slots_again(bracket: Bracket, run: Run) -> bool:
    window = bracket.window
    count = max(LAST_SLOTS, window.slots // 50)
    if window.slots < 4 * count:
        return False
    bracket.tried.append("last slots again")
    first = window.slots - count
    tail = _tail(window, run, first)
    choice = {name: tail.reference[name] for name in window.binary}
    search = tail.model.schedule_search(tail.reference, choice, PRICES_OF_AN_END[0] * bracket.size, 1e-10)
    mended = False

    def meets_its_end(answer: Answer) -> bool:
        nonlocal mended
        assert answer.last is not None
        ending = tail.model.decisions(answer.last.x)
        mended = bracket.offer(
            {n: np.concatenate([run.values[n][:first], ending[n]]) for n in ending}
        ).feasible
        return mended

    search.run(meets_its_end, Budget(3, bracket.effort.deadline))
    return mended


def _tail(window: Window, run: Run, first: int) -> Window:
    """The window from one of its slots on, where a run has brought it."""
    system, path, theirs = window.system, paths(window.system, run), rows(run.values, first, window.slots)
    limits = dict(window.end.limits)
    for name in limits:
        if system.queues[name].is_virtual:
            limits[name] = limits[name] - path[name][first]
    start, end = {name: theirs[name][0] for name in window.start}, replace(window.end, limits=limits)
    inputs = rows(window.inputs, first, window.slots)
    return Window(system, inputs, start, window.recent_after(run, first), end, theirs)


def _eased(bracket: Bracket, region: Region, x: Array, shares: tuple[float, ...]) -> None:
    """A little more charging, and a little less of all else."""
    system, model = bracket.window.system, bracket.window.model
    bracket.tried.append("eased")
    for share in shares:
        eased, step = x.copy(), share * min(bracket.effort.tolerance, SETTINGS.rough_gap)
        for name, columns in model.columns.items():
            change = step if name in charging(system) else -step
            eased[columns] += change * (x[columns] - system.decisions[name].resting_value)
        if bracket.offer(model.decisions(region.inside(eased))).feasible:  # the box restores what is fixed
            return


def charging(system: System) -> set[str]:
    """The decisions that fill a battery."""

    def found() -> set[str]:
        probe = Probe(system)
        return probe.decisions_in([probe.inflow(name) for name, q in system.queues.items() if q.is_supply])

    return system.cached("charging", found)
