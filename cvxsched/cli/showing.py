"""`cvxsched show` and `cvxsched init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.output import print_json, print_table


def init(name: Annotated[str, typer.Argument(metavar="NAME", help="A built-in system.")]) -> None:
    """Print a built-in system as a scenario file.

    Each value comes with its unit and origin. Edit the file, and give it to any command.

    \b
    Example:
      cvxsched init ers > network.toml
    """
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
    """List the systems, or the parts of one.

    These are its parameters, inputs, decisions, queues, costs, constraints and policies. The parameters
    of a model file include the arguments of its build().

    \b
    Example:
      cvxsched show ers
    """
    if scenario is None:
        from cvxsched.systems import PRESETS, preset

        sections: dict[str, list[dict[str, Any]]] = {
            "systems": [{"system": name, "description": preset(name, {}).description} for name in PRESETS]
        }
    else:
        sections = _of_problem(scenario) or _of_system(scenario, settings)
    if as_json:
        print_json(sections)
        return
    for rows in filter(None, sections.values()):
        keys = [key for key in rows[0] if any(row[key] != "" for row in rows)]
        print_table(keys, ([row[key] for key in keys] for row in rows))


def _of_system(scenario: str, settings: list[str] | None) -> dict[str, list[dict[str, Any]]]:
    from cvxsched.model.outline import outline
    from cvxsched.model.system import GENERIC_POLICIES

    return outline(o.load_system(scenario, settings, None), GENERIC_POLICIES)


def _of_problem(scenario: str) -> dict[str, list[dict[str, Any]]]:
    """Empty unless it is the file of a plain problem."""
    from cvxsched.io.model_file import load_problem
    from cvxsched.model.outline import json_value
    from cvxsched.studies.description import baseline_lines
    from cvxsched.studies.problem import arguments_of_draw, checked_baselines

    if not (names := load_problem(Path(scenario).expanduser())):
        return {}
    lines = baseline_lines(checked_baselines(names.get("baselines")))
    return {
        "parameters": [
            {"parameter": name, "value": None if each.default is each.empty else json_value(each.default)}
            for name, each in arguments_of_draw(names["draw"]).items()
        ],
        "policies": [{"policy": name, "description": line} for name, line in lines.items()],
    }
