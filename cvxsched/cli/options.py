"""The options that commands share, and the system that they describe."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.errors import InputError

if TYPE_CHECKING:
    from cvxsched.model.system import System

Scenario = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A system's name, a .toml file or a .py model.")
]
Policies = Annotated[list[str] | None, typer.Option("--policy", help="Policies, repeated or with commas.")]
Slots = Annotated[int | None, typer.Option(help="Slots a run. Default: 1,000, or the rows of a trace.")]
Runs = Annotated[int, typer.Option(help="Independent runs, the same for every policy.")]
Seed = Annotated[int, typer.Option(help="Of all random draws.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help='Such as "bandwidth=0.2 MHz".')
]
Traces = Annotated[
    list[str] | None,
    typer.Option(
        "--trace",
        metavar="INPUT=FILE",
        help="A measured input. Add options as needed: ,unit=dB ,variable=h ,column=gain ,by=user "
        ",every=0.5s ,gaps=previous ,clip=true",
    ),
]
Method = Annotated[str, typer.Option(help="auto, closed-form or cvxpy.")]
Nonconvex = Annotated[bool, typer.Option("--nonconvex", help="The plain problem need not be convex.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Store tables and a report in this folder.")]
Extend = Annotated[
    bool,
    typer.Option(
        "--extend", help="Add points, runs or policies to the study in --out; give the old ones too."
    ),
]
Over = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=A,B,...", help="A parameter's values, such as V=100,200,400. Repeat for a grid."
    ),
]
Workers = Annotated[int | None, typer.Option(help="Local processes. Default: one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster instead.")]
Tolerance = Annotated[float, typer.Option(help="Relative width at which a hindsight bound or ceiling stops.")]
Samples = Annotated[int | None, typer.Option(help="Samples for U*.")]
TimeLimit = Annotated[
    float | None, typer.Option(help="Seconds for each hindsight bound or ceiling; it stays true.")
]


def split_setting(text: str, option: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not key or not value:
        raise InputError(f"{option} takes KEY=VALUE, such as V=100; got {text!r}.")
    return key, value


def parse_value(text: str) -> Any:
    """A number, a truth value, a list with commas, or text such as "0.2 MHz" for the parameter to read."""
    text = text.strip()
    if "," in text or text.startswith("["):
        if re.fullmatch(r"[-+]?\d{1,3}(,\d{3})*,0\d\d(\s*\D.*)?", text):
            raise InputError(f"{text!r} could be a list or one number. Drop the commas of thousands.")
        return [parse_value(part) for part in text.strip("[]").split(",")]
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def swept_values(over: list[str] | None, settings: list[str] | None) -> dict[str, list[Any]]:
    """Commas separate the values, and brackets hold a list with one value a device."""
    axes: dict[str, list[Any]] = {}
    fixed = [split_setting(setting, "--set")[0] for setting in settings or ()]
    for key, text in (split_setting(axis, "--over") for axis in over or ()):
        if key in axes or key in fixed:
            raise InputError(f"{key} is given twice. Give all its values in one --over, such as {key}=1,2,4.")
        if re.search(r"\d,0\d", text):
            raise InputError(
                f"--over {key}={text}: commas separate values. Write 1000 and 0.05, without them."
            )
        if re.fullmatch(r"\[[^][]*\]", text):
            raise InputError(f"--over {key}={text} would be one point. Write the values without brackets.")
        axes[key] = [parse_value(part) for part in re.split(r",(?![^][]*\])", text)]
        numbers = [isinstance(value, int | float) and value not in (0, math.inf) for value in axes[key]]
        if any(numbers) and any(isinstance(v, str) and re.match(r"[-+.]?\d", v) for v in axes[key]):
            raise InputError(f"--over {key}={text}: give every value its unit, or none: a bare number is SI.")
    return axes


def set_values(settings: list[str] | None) -> dict[str, Any]:
    pairs = (split_setting(setting, "--set") for setting in settings or ())
    return {key: parse_value(value) for key, value in pairs}


def load_system(
    scenario: str,
    settings: list[str] | None,
    traces: list[str] | None,
    axes: dict[str, list[Any]] | None = None,
) -> "System":
    """A model file is built at the first point of the `axes`, since its arguments may have no defaults."""
    from cvxsched.io.scenario import load
    from cvxsched.io.scenario_file import read_input, with_measured

    first = {key: values[0] for key, values in (axes or {}).items() if scenario.lower().endswith(".py")}
    system = load(scenario, **first, **set_values(settings))
    if not traces:
        return system
    from cvxsched.io.traces import parse_trace_option

    files = map(parse_trace_option, traces)
    return with_measured(
        system, {name: read_input(system, name, path, options) for name, path, options in files}
    )


def listed(given: list[str] | None) -> list[str] | None:
    return [name.strip() for text in given or () for name in text.split(",")] or None
