"""What a manifest says of the model, so that a report needs nothing but the folder."""

from collections.abc import Mapping
from typing import Any

from cvxsched.arrays import Values
from cvxsched.declaration.sampling import Recorded
from cvxsched.expressions.shapes import as_list
from cvxsched.model.outline import description_of, parameter_rows
from cvxsched.model.system import GENERIC_POLICIES, System
from cvxsched.online.accounts import cost_metrics
from cvxsched.studies.digests import digest
from cvxsched.verification.draws import Subject


def scenario_of(system: System, trace: Values | None = None) -> dict[str, Any]:
    """The resolved scenario, for the manifest: SI values with units and origins."""
    parameters = {
        row["parameter"]: {key: row[key] for key in ("value", "unit", "origin", "description")}
        for row in parameter_rows(system)
    }
    for name, facts in parameters.items():
        field = type(system.parameters).model_fields.get(name) if system.parameters else None
        if facts["origin"] != "argument" and (not field or getattr(system.parameters, name) != field.default):
            facts["origin"] = "given"
    inputs = {}
    for name, spec in system.inputs.items():
        sampler: Any = spec.sampler
        source = f"{len(sampler.rows):,} measured rows" if isinstance(sampler, Recorded) else "sampled"
        if hasattr(sampler, "k_factor") and hasattr(sampler, "correlation"):
            source = f"fading, K factor {sampler.k_factor:g}, correlation {sampler.correlation:g}"
        if trace is not None:
            source, sampler = "a given trace", trace[name]
        inputs[name] = {"unit": spec.unit, "source": source, "digest": digest(sampler)}
    return {
        "system": system.name,
        "description": system.description,
        "parameters": parameters,
        "inputs": inputs,
        "queues": {name: {"kind": queue.kind, "unit": queue.unit} for name, queue in system.queues.items()},
        "decisions": {
            name: {
                "description": decision.description,
                "fills_from": _emptied_by(system, name) * decision.fill,
            }
            for name, decision in system.decisions.items()
        },
        "problems": {name: list(problem.decisions) for name, problem in system.problems.items()},
        "costs": list(cost_metrics(system).values()),
        "only_costs": "utility" not in system.terms,
        "utility_unit": system.utility_unit,
        "user_constraints": [name for name in system.added if name in system.constraints],
        "other_amendments": [name for name in system.added if name not in system.constraints],
    }


def _emptied_by(system: System, decision: str) -> list[str]:
    return [name for name, queue in system.queues.items() if decision in map(str, as_list(queue.outflow))]


def scenario_of_problem(subject: Subject) -> dict[str, Any]:
    """A plain problem has none of the parts of a system."""
    empty: dict[str, Any] = {key: {} for key in ("parameters", "inputs", "queues")}
    empty |= {"user_constraints": [], "other_amendments": [], "utility_unit": ""}
    return {"system": subject.name, "description": description_of(subject.model), **empty}


def policy_lines(system: System, rules: Mapping[str, Any]) -> dict[str, str]:
    """What each policy is, and whose. A rule is a policy, or the name of one."""
    lines = {}
    for name, rule in rules.items():
        if not isinstance(rule, str):
            lines[name] = description_of(rule) or "your own policy"
        elif rule not in system.rules:
            lines[name] = f"built into cvxsched: {GENERIC_POLICIES[rule.partition(':')[0]]}"
        elif system.parameters is not None and rule == system.policies[0]:  # a built-in system's first
            lines[name] = f"the paper's policy, {description_of(system.rules[rule])}"
        else:
            lines[name] = description_of(system.rules[rule]) or "your own policy"
    return lines


def baseline_lines(baselines: Mapping[str, Any]) -> dict[str, str]:
    lines = {name: description_of(baseline) or "your own baseline" for name, baseline in baselines.items()}
    return {"optimum": "the proven optimum of each draw"} | lines
