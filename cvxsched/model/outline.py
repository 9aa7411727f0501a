"""A system's parts as tables, for `cvxsched show` and for a notebook."""

import inspect
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from cvxsched.formulation.probe import Probe

if TYPE_CHECKING:
    from cvxsched.model.system import System

Rows = list[dict[str, Any]]


def arguments_of(system: "System") -> dict[str, Any]:
    """Those of the function that built the system, with the values that they had."""
    return dict(getattr(system.remake, "arguments", {}))


def description_of(policy: Any) -> str:
    """That of a `Policy`, or the first paragraph of a function's docstring."""
    written = inspect.getdoc(policy) if inspect.isroutine(policy) else getattr(policy, "description", "")
    return " ".join(str(written or "").partition("\n\n")[0].split())


def parameter_rows(system: "System") -> Rows:
    rows = {
        name: {
            "parameter": name,
            "value": json_value(value),
            "unit": "",
            "origin": "argument",
            "description": "",
        }
        for name, value in arguments_of(system).items()
    }
    for name, value in system.parameters or [("V", system.V)]:
        if system.parameters or name not in rows:
            facts = system.parameters.facts(name) if system.parameters else {}
            row = {"parameter": name, "value": json_value(value)}
            rows[name] = row | {key: facts.get(key) or "" for key in ("unit", "origin", "description")}
    return list(rows.values())


def json_value(value: Any) -> Any:
    """A value that JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [json_value(entry) for entry in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", type(value).__name__)


def outline(system: "System", generic_policies: dict[str, str]) -> dict[str, Rows]:
    def parts(kind: str, declared: dict[str, Any]) -> Rows:
        return [
            {
                kind: name,
                "shape": str(system.shapes[name]),
                "unit": part.unit,
                "description": part.description,
            }
            for name, part in declared.items()
        ]

    statement = Probe(system)
    constraints = statement.constraints | statement.queue_limits(statement.case_parameters())
    constraints |= {queue: [statement.drift(queue)] for queue in system.averages}
    policies = {name: description_of(rule) for name, rule in system.rules.items()} | generic_policies
    return {
        "parameters": parameter_rows(system),
        "inputs": parts("input", system.inputs),
        "decisions": parts("decision", system.decisions),
        "flows": parts("flow", system.flows),
        "queues": parts("queue", system.queues),
        "costs": [{"cost": name, "unit": system.utility_unit} for name in system.terms if name != "utility"],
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
        "policies": [{"policy": name, "description": text} for name, text in policies.items()],
    }


def outline_html(system: "System", generic_policies: dict[str, str]) -> str:
    """The longer and rarer tables are folded."""

    def line(tag: str, values: list[Any]) -> str:
        cells = (f'<{tag} style="text-align: left">{escape(_text(value))}</{tag}>' for value in values)
        return f"<tr>{''.join(cells)}</tr>"

    title = escape(" + ".join([system.name, *system.added]))
    blocks = [f"<p><b>{title}</b>{escape(f': {system.description}' * bool(system.description))}</p>"]
    for heading, rows in outline(system, generic_policies).items():
        if rows:
            keys = [key for key in rows[0] if any(row[key] != "" for row in rows)]
            body = "".join(line("td", [row[key] for key in keys]) for row in rows)
            state = "" if heading in ("parameters", "flows", "problems") else " open"
            blocks.append(
                f"<details{state}><summary>{heading.capitalize()} ({len(rows)})</summary>"
                f'<table style="margin-left: 1em"><thead>{line("th", keys)}</thead><tbody>{body}</tbody>'
                "</table></details>"
            )
    # Without these classes, a notebook would typeset what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value[:12])) + ", ..." * (len(value) > 12)
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
