"""The options that commands share, and the system that they describe."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.errors import InputError, unknown_name

if TYPE_CHECKING:
    from cvxsched.modeling.system import System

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
        "--trace", metavar="INPUT=FILE", help="A measured input; add ,unit=dB or ,variable=h as needed."
    ),
]
Method = Annotated[str, typer.Option(help="auto, closed-form or cvxpy.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Store the results in this folder.")]
Samples = Annotated[int | None, typer.Option(help="Samples for U*.")]
TimeLimit = Annotated[float | None, typer.Option(help="Seconds for each hindsight bound; it stays true.")]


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


def load_system(scenario: str, settings: list[str] | None, traces: list[str] | None) -> "System":
    from cvxsched.io.scenario import load
    from cvxsched.io.traces import parse_trace_option, read_trace

    pairs = (split_setting(setting, "--set") for setting in settings or ())
    system = load(scenario, **{key: parse_value(value) for key, value in pairs})
    for name, path, options in map(parse_trace_option, traces or ()):
        if name not in system.inputs:
            raise unknown_name("input", name, system.inputs)
        spec = system.inputs[name]
        rows = read_trace(
            path, shape=system.shapes[name], to=spec.unit, name=name, nonneg=spec.nonneg, **options
        )
        system = system.with_inputs(**{name: rows})
    return system


def chosen_policies(system: "System", given: list[str] | None, default: list[str]) -> list[str]:
    from cvxsched.online.simulate import check_policy

    names = [name.strip() for text in given or () for name in text.split(",")] or default
    for name in names:
        check_policy(system, name)
    return list(dict.fromkeys(names))
