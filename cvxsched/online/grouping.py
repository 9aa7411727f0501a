"""Which slot problems a user's amendments change, and which they tie together."""

from dataclasses import dataclass

from cvxsched.expressions.shapes import as_list
from cvxsched.formulation.coupling import anticipated
from cvxsched.formulation.probe import Probe
from cvxsched.model.system import WHOLE_SLOT, System


@dataclass(frozen=True)
class Group:
    """Slot problems solved as one, with the amendments on them and the `further` decisions that those use.

    The case gives the `fixed` decisions. With `nearest`, the only aim is to come as near to those as can be.
    """

    problems: tuple[str, ...]
    amendments: tuple[str, ...] = ()
    further: tuple[str, ...] = ()
    keeps_ages: bool = False
    fixed: tuple[str, ...] = ()
    nearest: bool = False
    valued: tuple[str, ...] = ()  # the state whose next value counts, in place of a price on its drift
    others_unlimited: bool = False  # whether all other queues give any amount


def touched(system: System) -> dict[str, set[str]]:
    """The decisions that each added constraint, cost or utility bears on."""
    statement, found = Probe(system), {}
    for name in system.added:
        stated = [statement.drift(queue) for queue, source in system.averages.items() if source == name]
        if name in system.constraints:
            stated += statement.constraint(name)
        elif name in system.terms:
            replaced = system.declared_utility if name == "utility" else None
            stated += [statement.term(name), *as_list(statement.give(replaced) if replaced else [])]
        else:
            continue
        found[name] = statement.decisions_in([stated, [anticipated(statement, part) for part in stated]])
    return found


def groups(system: System, asked: tuple[str, ...]) -> list[Group]:
    """An amendment on a decision that the policy sets by itself is left to the simulator's cuts and audit."""
    declared = {decision for problem in system.problems.values() for decision in problem.decisions}
    pieces = [(set(system.problem(name).decisions), Group((name,))) for name in asked]
    chosen = {decision for decisions, _ in pieces for decision in decisions}
    free = {
        name
        for name, decision in system.decisions.items()
        if name not in chosen
        and (name in (*system.added, *system.stand_ins) or (decision.fill and name not in declared))
    }
    for name, decisions in touched(system).items():
        if not decisions <= chosen | free:
            continue
        joined = [piece for piece in pieces if piece[0] & decisions]
        pieces = [piece for piece in pieces if not piece[0] & decisions]
        decisions = decisions.union(*(piece[0] for piece in joined))
        problems = tuple(problem for _, group in joined for problem in group.problems)
        amendments = (*(amendment for _, group in joined for amendment in group.amendments), name)
        pieces.append((decisions, Group(problems, amendments, tuple(sorted(decisions & free)))))
    return [group for _, group in pieces]


def whole_group(system: System) -> Group:
    """All decisions of a slot as one problem."""
    (whole,) = system.cached("whole slot", lambda: groups(system, (WHOLE_SLOT,)))
    return whole
