"""The age-aware policy with complete and partial feedback, the paper's baselines, and one without drops."""

from functools import partial

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.parts import Decide, Policy, Solve
from cvxsched.model.system import System
from cvxsched.systems.data_age.parameters import Preset


def policies(p: Preset) -> dict[str, Policy]:
    return {
        "pcf": Policy(partial(_algorithm, p, True, False), "Algorithm 1 with complete feedback"),
        "ppf": Policy(partial(_algorithm, p, True, True), "Algorithm 1 on reports up to m slots old"),
        "pf": Policy(partial(_proportional_fair, p), "proportional fair, with no reports and no drops"),
        "hdo": Policy(partial(_algorithm, p, False, True), "ppf with no age queue and no drops"),
        "never-drop": Policy(partial(_algorithm, p, False, False), "pcf with no age queue and no drops"),
    }


def _algorithm(p: Preset, age_aware: bool, outdated: bool, system: System, solve: Solve, runs: int) -> Decide:
    """Devices collect and discard on their true state, and the AP shares out time on what it was told.

    With `outdated`, devices take turns to report, each every m slots. A report is used from the next slot on.
    """
    most_sent, turn = p.each("max_sent"), np.arange(p.devices) % p.feedback_interval
    names = ["backlog", "backlog_price", "age_queue", "age_queue_price"]
    told = {name: np.zeros((runs, p.devices)) for name in names}
    reported = names if age_aware else names[:2]
    own_problems = ("collection", "discard") if age_aware else ("collection",)
    slot = 0

    def decide(seen: Values, previous: Values | None) -> Values:
        nonlocal slot
        if not outdated:
            told.update({name: seen[name] for name in reported})
        decided = solve(dict.fromkeys(own_problems, seen) | {"time": {**seen, **told}})
        if outdated:
            due = turn == slot % p.feedback_interval
            told.update({name: np.where(due, seen[name], told[name]) for name in reported})
        slot += 1
        return decided | {"sent": np.minimum(decided["sent"], most_sent)}

    return decide


def _proportional_fair(p: Preset, system: System, solve: Solve, runs: int) -> Decide:
    """Each device's weight is one over what it has delivered. Collection still follows (17)."""
    delivered, nothing = np.full((runs, p.devices), p.data_unit), np.zeros((runs, p.devices))
    most_sent = p.each("max_sent")

    def decide(seen: Values, previous: Values | None) -> Values:
        if previous is not None:
            delivered[:] += previous["sent"]
        weight = delivered.mean(axis=1, keepdims=True) / delivered / p.data_unit
        prices = {"backlog_price": weight, "server_backlog_price": nothing, "age_queue_price": nothing}
        decided = solve({"collection": seen, "time": {**seen, **prices}})
        return decided | {"sent": np.minimum(decided["sent"], most_sent)}

    return decide
