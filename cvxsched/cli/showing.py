"""`cvxsched show` and `cvxsched init`."""

from typing import Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.output import print_json, print_table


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

        sections: dict[str, list[dict[str, Any]]] = {
            "systems": [{"system": name, "description": preset(name, {}).description} for name in PRESETS]
        }
    else:
        from cvxsched.model.outline import outline
        from cvxsched.model.system import GENERIC_POLICIES

        sections = outline(o.load_system(scenario, settings, None), GENERIC_POLICIES)
    if as_json:
        print_json(sections)
        return
    for rows in filter(None, sections.values()):
        print_table(list(rows[0]), (row.values() for row in rows))
