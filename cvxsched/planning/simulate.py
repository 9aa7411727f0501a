"""`simulate`: run any policy, by name or as a function, in closed loop."""

from collections.abc import Iterator, Sequence

from cvxsched.arrays import Values
from cvxsched.declaration.trace import checked_trace
from cvxsched.errors import unknown_name
from cvxsched.model.system import System, checked_system
from cvxsched.offline.scales import tuned
from cvxsched.online.closed_loop import PolicyLike, runs_of
from cvxsched.online.run import Run
from cvxsched.planning.dynamic.policy import DYNAMIC_PROGRAMMING
from cvxsched.planning.lookahead import lookahead
from cvxsched.planning.priced import PRICED


def simulate(
    system: System, policy: PolicyLike | None = None, trace: Values | None = None, method: str = "auto"
) -> Run:
    """Run a policy on a trace, by default the system's first policy on `system.sample()`.

    `policy` is one of `system.policies`, or a function from a slot to a dictionary of decisions. That slot
    has the inputs, each queue's level, and each `<queue>_price`, as NumPy values without a slot axis.
    `method` is "closed-form", "cvxpy", or "auto" for a closed form wherever one solves the problem.
    """
    checked_system(system)
    trace = system.sample() if trace is None else checked_trace(system, trace)
    return next(simulate_many(system, policy, [trace], method))


def simulate_many(
    system: System, policy: PolicyLike | None, traces: Sequence[Values], method: str, name: str = ""
) -> Iterator[Run]:
    if system.per_run_inputs:  # each placement has its own prices and V
        return (next(simulate_many(system.placed(one), policy, [one], method, name)) for one in traces)
    system, policy = tuned(system), system.policies[0] if policy is None else policy
    if isinstance(policy, str):
        name, policy = name or policy, named_policy(system, policy)
    return runs_of(system, policy, traces, method, name)


def named_policy(system: System, name: str) -> PolicyLike:
    if name in system.rules or name == "drift-plus-penalty":
        return name
    if name == "priced":
        return PRICED
    if name == "dynamic-programming":
        return DYNAMIC_PROGRAMMING
    base, colon, window = name.partition(":")
    if base == "lookahead" and (not colon or (window.isdecimal() and 0 < int(window) <= 500)):
        return lookahead(int(window or 10))
    raise unknown_name("policy", name, system.policies)
