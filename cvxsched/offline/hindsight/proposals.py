"""Hindsight on one window: a bound from its relaxation, and a list of ways to propose a schedule.

Binary decisions share time for the bound, and are fixed for a schedule.
"""

from collections.abc import Callable, Iterator

import numpy as np

from cvxsched.arrays import Values
from cvxsched.conic.gap import Gap
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Search
from cvxsched.offline.hindsight.repairs import LAST_SLOTS, PRICES_OF_AN_END, charging, offer_repaired
from cvxsched.offline.hindsight.rounding import rounded
from cvxsched.offline.hindsight.supply import resupplied
from cvxsched.offline.hindsight.window import Bracket
from cvxsched.settings import SETTINGS
from cvxsched.solving.branching import Whole, solve_whole

_SHARE = 0.1  # of the interval: with binaries, a solver's own gap need not be smaller than this
_STALLED = 4  # attempts at a large problem with binaries


def narrow(bracket: Bracket) -> Answer:
    """Narrow the bracket as far as its effort asks. Returns the answer of the relaxation, or of a proof."""
    window, before = bracket.window, bracket.lower
    relaxed = window.model.search(window.reference, accuracy=_accuracy(bracket, not window.binary))
    answer = _bound(bracket, relaxed)
    if answer.infeasible:
        return answer
    for name, propose in PROPOSALS:
        if bracket.lower > before or not bracket.open:
            break
        for search in propose(bracket, relaxed):
            bracket.tried.append(name)
            _schedule(bracket, search)
            if bracket.lower > before or not bracket.open:
                break
    if window.binary and bracket.open:
        answer = _bound(bracket, relaxed)
    binaries = sum(window.model.columns[name].size for name in window.binary)
    if bracket.open and window.model.is_small and 0 < binaries <= SETTINGS.hindsight_binaries:
        return _branch(bracket)
    return answer


def _accuracy(bracket: Bracket, for_schedule: bool) -> float:
    """A schedule is solved finely enough for its replay to meet its end."""
    window, tolerance = bracket.window, bracket.effort.tolerance
    if for_schedule and window.end.limits and window.slots < 4 * LAST_SLOTS:
        return 1e-10  # too short to be repaired in its last slots
    if window.binary and not len(window.model.conic.cones.kind):
        return SETTINGS.accuracy  # cheap for a linear program, whose binaries then round far better
    if window.model.is_small:
        return min(tolerance, SETTINGS.rough_gap) / 300
    if not window.binary:
        return min(tolerance, 1e-2) / 300
    return SETTINGS.replay_accuracy if for_schedule else min(max(tolerance, SETTINGS.rough_gap), 1e-2) / 30


def _budget(bracket: Bracket) -> Budget:
    rough = bracket.window.binary and not bracket.window.model.is_small
    return Budget(_STALLED if rough else np.inf, bracket.effort.deadline)


def _bound(bracket: Bracket, relaxed: Search) -> Answer:
    """Without binaries, each of the relaxation's answers is a schedule too."""
    window, offered = bracket.window, None

    def enough(answer: Answer) -> bool:
        nonlocal offered
        assert answer.last is not None and answer.best is not None
        bracket.upper = min(bracket.upper, -answer.bound)
        bracket.size, bracket.negligible = relaxed.size_of(answer.best.size), relaxed.negligible()
        claimed = -answer.last.value
        if window.binary:
            minor = bracket.upper - claimed <= _SHARE * (claimed - bracket.lower) < np.inf
            return bracket.near_upper(claimed) or (minor and not window.model.is_small)
        if answer.last is not offered:
            offered = answer.last
            offer_repaired(bracket, relaxed.region, answer.last.x, bracket.near_upper(claimed))
        return bracket.near_upper(bracket.lower)

    bracket.tried.append("relaxation")
    if not relaxed.answer.infeasible:
        bracket.upper = min(bracket.upper, -relaxed.answer.bound)  # the box alone gives one
    return relaxed.run(enough, _budget(bracket))


def _schedule(bracket: Bracket, search: Search) -> None:
    """Solve for the other decisions, where some are fixed, until that can gain little more."""
    width, offered = len(bracket.window.model.conic.cost), None

    def enough(answer: Answer) -> bool:
        nonlocal offered
        guess, most = answer.last, min(-answer.bound, bracket.upper)
        assert guess is not None
        paid = float(search.conic.cost[width:] @ guess.x[width:])  # for missing a soft end
        cannot_end = paid > 2 * abs(answer.bound - guess.value) + SETTINGS.rough_gap * bracket.size
        if most < bracket.lower or cannot_end:
            return True

        def near_most(value: float) -> bool:
            minor = Gap(value, most, bracket.upper - most).within(_SHARE)
            return minor or bracket.effort.met(value, most, bracket.negligible)

        if guess is not offered:
            offered = guess
            offer_repaired(bracket, search.region, guess.x, near_most(-guess.value))
        return near_most(bracket.lower)

    search.run(enough, _budget(bracket))


def _fixing(bracket: Bracket, choice: Values, price: float | None, sizes: Values | None = None) -> Search:
    """With a `price`, the ends are soft."""
    window, accuracy = bracket.window, _accuracy(bracket, for_schedule=True)
    price = None if price is None else price * bracket.size
    return window.model.schedule_search(sizes or window.reference, choice, price, accuracy)


def _rounded(bracket: Bracket, x: np.ndarray) -> Values:
    window = bracket.window
    columns = {name: window.model.columns[name] for name in window.binary}
    return rounded(window.model.conic, x, columns, window.reference)


def _with_supply_chosen_again(bracket: Bracket, relaxed: Search) -> Iterator[Search]:
    """After each miss, its prices show who went short, and more of the last slots keep the run's choices."""
    window, guess = bracket.window, relaxed.answer.last
    if not window.binary or guess is None:
        return
    prices, plain = guess.y[: window.model.conic.cones.linear], _rounded(bracket, guess.x)
    for price, kept in zip(PRICES_OF_AN_END, (0, 2, 5), strict=True):
        ending = {name: window.reference[name][max(window.slots - kept, 0) :] for name in window.binary}
        x = resupplied(window.model, relaxed, prices, plain, ending, bracket.effort.left / 4)
        if x is None:
            return
        search = _fixing(bracket, _rounded(bracket, x), price)
        yield search
        if search.answer.last is not None:
            prices = prices + 0.1 * search.answer.last.y[: len(prices)]


def _with_rounded_binaries(bracket: Bracket, relaxed: Search) -> Iterator[Search]:
    if bracket.window.binary and relaxed.answer.last is not None:
        yield _fixing(bracket, _rounded(bracket, relaxed.answer.last.x), PRICES_OF_AN_END[0])


def _with_binaries_of_the_run(bracket: Bracket, relaxed: Search) -> Iterator[Search]:
    window = bracket.window
    if window.binary:
        yield _fixing(bracket, {name: window.reference[name] for name in window.binary}, PRICES_OF_AN_END[-1])


def _with_charging_of_the_run(bracket: Bracket, relaxed: Search) -> Iterator[Search]:
    """Where the run charged all it could, no solver matches it exactly."""
    window = bracket.window
    if charging(window.system) - set(window.binary):
        kept = charging(window.system) | set(window.binary)
        yield _fixing(bracket, {name: window.reference[name] for name in kept}, None)


# The most promising comes first, and the first that gives a better schedule ends the list.
PROPOSALS: tuple[tuple[str, Callable[[Bracket, Search], Iterator[Search]]], ...] = (
    ("supply chosen again", _with_supply_chosen_again),
    ("rounded binaries", _with_rounded_binaries),
    ("binaries of the run", _with_binaries_of_the_run),
    ("charging of the run", _with_charging_of_the_run),
)


def _branch(bracket: Bracket) -> Answer:
    window, effort, model = bracket.window, bracket.effort, bracket.window.model
    bracket.tried.append("branch and bound")
    whole = Whole.binary(np.concatenate([model.columns[name] for name in window.binary], axis=None))
    tolerance = min(effort.tolerance / 10, SETTINGS.slot_gap)
    region = Region(model.conic)
    answer = solve_whole(region, whole, tolerance, SETTINGS.hindsight_nodes, deadline=effort.deadline)
    if answer.infeasible:
        return answer
    bracket.upper = min(bracket.upper, -answer.bound)
    if answer.best is not None:
        found = model.decisions(answer.best.x)
        if not bracket.offer(found).feasible:
            _schedule(bracket, _fixing(bracket, {name: found[name] for name in window.binary}, None, found))
    return answer
