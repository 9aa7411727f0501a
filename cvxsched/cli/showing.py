"""`cvxsched show` and `cvxsched init`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.output import print_json, print_table

if TYPE_CHECKING:
    from cvxsched.model.system import System


def init(name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in system.")]) -> None:
    """Print a scenario file, with each value's unit and origin."""
    from cvxsched.io.scenario_template import scenario_text
    from cvxsched.systems import preset

    print(scenario_text(preset(name.lower(), {})), end="")


def show(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A system or a scenario file.")
    ] = None,
    settings: o.Settings = None,
    as_json: o.Json = False,
) -> None:
    """List the systems, or one system's parameters, decisions, constraints and policies."""
    if scenario is None:
        from cvxsched.systems import PRESETS, preset

        sections = {
            "systems": [{"system": name, "description": preset(name, {}).description} for name in PRESETS]
        }
    else:
        sections = _described(o.load_system(scenario, settings, None))
    if as_json:
        print_json(sections)
        return
    for rows in filter(None, sections.values()):
        print_table(list(rows[0]), (row.values() for row in rows))


def _described(system: "System") -> dict[str, list[dict[str, Any]]]:
    from cvxsched.formulation.probe import Probe
    from cvxsched.model.system import GENERIC_POLICIES

    def parts(kind: str, declared: dict[str, Any]) -> list[dict[str, Any]]:
        return [
            {
                kind: name,
                "shape": str(system.shapes[name]),
                "unit": part.unit,
                "description": part.description,
            }
            for name, part in declared.items()
        ]

    parameters = []
    for name, value in system.parameters or [("V", system.V)]:
        facts = system.parameters.facts(name) if system.parameters else {}
        row = {"parameter": name, "value": "inf" if value == float("inf") else value}
        parameters.append(row | {key: facts.get(key) or "" for key in ("unit", "origin", "description")})
    statement = Probe(system)
    constraints = statement.constraints | statement.queue_limits(statement.case_parameters())
    constraints |= {queue: [statement.drift(queue)] for queue in system.averages}
    described = {
        name: getattr(rule, "description", "") for name, rule in system.rules.items()
    } | GENERIC_POLICIES
    return {
        "parameters": parameters,
        "inputs": parts("input", system.inputs),
        "decisions": parts("decision", system.decisions),
        "flows": parts("flow", system.flows),
        "queues": parts("queue", system.queues),
        "constraints": [
            {"constraint": name, "on": ", ".join(sorted(statement.decisions_in(stated)))}
            for name, stated in constraints.items()
        ],
        "problems": [
            {
                "slot problem": name,
                "decides": ", ".join(problem.decisions),
                "description": problem.description,
            }
            for name, problem in system.problems.items()
        ],
        "policies": [{"policy": name, "description": text} for name, text in described.items()],
    }
