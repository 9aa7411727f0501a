"""The report: one HTML file with no scripts and no links to anything outside it."""

import base64
from collections.abc import Sequence
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from cvxsched.report.overview import headline, interval, number, overview, setting, with_unit
from cvxsched.report.style import Drawing, rendered

if TYPE_CHECKING:
    from cvxsched.studies.results import Results

MOST_ROWS = 500


def page(results: "Results", drawings: Sequence[Drawing]) -> str:
    scenario = results.manifest["scenario"]
    figures = [
        {
            "name": drawing.name,
            "caption": drawing.caption,
            "width": round(drawing.figure.get_figwidth() * 140),
            "image": base64.b64encode(rendered(drawing.figure, "svg", for_browser=True)).decode(),
        }
        for drawing in drawings
    ]
    study = results.manifest["kind"] == "study"
    sections = _of_study(results) if study else {"Branches of the closed forms": results.table("branches")}
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(source).render(
        title=headline(results),
        description=scenario["description"],
        overview=_cells(overview(results)),
        notes=results.notes,
        figures=figures,
        sections={
            title: _cells(table) for title, table in (sections | _of_scenario(results)).items() if len(table)
        },
    )


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    rows = [[number(value) for value in row.values()] for row in table.head(MOST_ROWS).to_dict("records")]
    numeric = [
        all(row[k][:1] in "-0123456789" and len(row[k]) < 40 for row in rows) for k in range(table.shape[1])
    ]
    numeric = [is_number and any(row[k] for row in rows) for k, is_number in enumerate(numeric)]
    return {"header": list(table.columns), "rows": rows, "numeric": numeric, "more": len(table) - len(rows)}


def _of_study(results: "Results") -> dict[str, pd.DataFrame]:
    metrics: dict[tuple[int, str], dict[str, str]] = {}
    for row in results.summary.to_dict("records"):
        head = {"point": setting(results, row["point"])} if results.manifest["over"] else {}
        head["metric"] = with_unit(row["metric"], row["unit"])
        head |= {
            f"{policy} ": "-" for policy in results.manifest["policies"]
        }  # a policy may be named "metric"
        cells = metrics.setdefault((row["point"], row["metric"]), head)
        cells[f"{row['policy']} "] = interval(row["mean"], row["high"])
    titles = {
        "bounds": "Hindsight bounds",
        "stationary": "The long-run optimum U*",
        "guarantees": "Guarantees",
    }
    titles["prices"] = "Prices, in utility per SI unit"
    tables = {title: results.table(name).drop(columns="point") for name, title in titles.items()}
    return {"All metrics": pd.DataFrame(list(metrics.values()))} | tables


def _of_scenario(results: "Results") -> dict[str, pd.DataFrame]:
    manifest, scenario = results.manifest, results.manifest["scenario"]
    parameters = [
        {"parameter": name, **facts, "value": number(facts["value"])}
        | ({"value": "swept", "origin": "given"} if name in manifest.get("over", ()) else {})
        for name, facts in scenario["parameters"].items()
    ]
    settings = ("slots", "runs", "cases", "seed", "method", "bound", "samples", "tolerance", "time_limit")
    made = {key: str(manifest[key]) for key in settings if manifest.get(key) is not None}
    made |= {
        key.replace("_", " "): ", ".join(scenario[key]) for key in ("user_constraints", "other_amendments")
    }
    return {
        "Parameters": pd.DataFrame(parameters),
        "Inputs": pd.DataFrame([{"input": name, **facts} for name, facts in scenario["inputs"].items()]),
        "How this was made": pd.DataFrame(
            [(key, value) for key, value in (made | manifest["versions"]).items() if value],
            columns=["setting", "value"],
        ),
    }
