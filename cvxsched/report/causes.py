"""What each cause of a loss means, in a line, from the manifest alone."""

import re
from collections.abc import Iterable
from typing import Any

from cvxsched.report.digits import listed
from cvxsched.studies.stored import Stored

PRICES = "A stationary price is what one more unit in a queue costs, or is worth, in the long run."
_WASTE = {
    "battery": "energy that {} lost, as when it was full",
    "data": "data that {} lost",
    "virtual": "what the long-run constraint behind {} allowed, and the policy left unused",
}


def explained(results: Stored, causes: Iterable[str]) -> dict[str, str]:
    """Folders of earlier releases describe no decisions, so their lines are shorter."""
    return {cause: _explained(results.manifest["scenario"], cause) for cause in causes}


def _explained(scenario: dict[str, Any], cause: str) -> str:
    queue = cause.removeprefix("waste at ")
    if queue != cause and queue in scenario["queues"]:
        return _WASTE[scenario["queues"][queue]["kind"]].format(queue)
    if cause.startswith("balance of the averages in "):
        return "the run's averages differed from the best ones"
    problem = re.sub(r".* \((.*)\)", r"\1", cause)
    chosen = cause.removeprefix("choice of ").split(", ") if cause.startswith("choice of ") else []
    chosen = scenario.get("problems", {}).get(problem, chosen)
    facts = [scenario.get("decisions", {}).get(name, {}) for name in chosen]
    if not chosen:
        return "this part of each slot differed from the best choice"
    names = chosen
    if len(chosen) == 1 and facts[0].get("description"):
        names = [f"{chosen[0]} ({facts[0]['description']})"]
    line = f"{listed(names)} differed from the best choice"
    if len(chosen) == 1 and facts[0].get("fills_from"):
        line += f", as when {listed(facts[0]['fills_from'])} runs empty and leaves capacity idle"
    return line
