"""The report: one HTML file with no scripts and no links to anything outside it."""

import base64
import re
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

from cvxsched.report.causes import PRICES
from cvxsched.report.digits import interval, number, plus_minus, with_unit
from cvxsched.report.figures import drawings
from cvxsched.report.guarantees import VACUOUS, judged, premises
from cvxsched.report.notes import notes
from cvxsched.report.overview import headline, overview, policy_meanings, setting
from cvxsched.report.ranking import Ranking, is_comparison, order_of, score_of
from cvxsched.report.standings import limits, loss_meanings, loss_table, loss_title
from cvxsched.report.style import rendered, stacked
from cvxsched.report.verdict import verdict
from cvxsched.report.wording import is_problem, shown_summary, wording_of
from cvxsched.studies.records import SETTLED
from cvxsched.studies.stored import Stored, rows_of

MOST_ROWS = 500
_PHONE, _TABLET, _LAPTOP = 44, 75, 125  # the characters of a table that fit across
_SHORT = 24  # a shorter text is not wrapped
_NUMBER = re.compile(r"(-|-?(\d[\d,.]*(e[-+]\d+)?|inf))( (±|to) \S+)?")


def page(results: Stored, point: int) -> str:
    study, figures = results.manifest["kind"] == "study", _figures(results, point)
    ranking = Ranking(results) if is_comparison(results) else None
    promises = judged(results)
    shown = [row for row in promises if not row["vacuous"]]
    sections = _of_study(results) if study else {"Branches of the closed forms": results.table("branches")}
    sections["Vacuous guarantees"] = _guarantees(results, [row for row in promises if row["vacuous"]])
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    return environment.from_string(source).render(
        title=headline(results),
        description=results.manifest["scenario"]["description"],
        verdict=verdict(results),
        leading=figures.pop(0) if study and figures else None,
        overview=_cells(overview(results)),
        settled=study and score_of(results) == SETTLED,
        wording=wording_of(results),
        prices=PRICES,
        policies=policy_meanings(results),
        limits=limits(ranking) if ranking else [],
        losses=_cells(loss_table(ranking)) if ranking else None,
        loss_title=loss_title(ranking) if ranking else "",
        causes=loss_meanings(ranking) if ranking else {},
        short=_SHORT,
        notes=notes(results),
        figures=figures,
        guarantees=_cells(_guarantees(results, shown)) if shown else None,
        premises=premises(shown),
        remarks={"Vacuous guarantees": " ".join([VACUOUS, *premises([r for r in promises if r["vacuous"]])])},
        sections={
            title: _cells(table) for title, table in (sections | _of_scenario(results)).items() if len(table)
        },
    )


def _figures(results: Stored, point: int) -> list[dict[str, Any]]:
    """Each is one column wide, so that it can be read on a phone."""
    with stacked():
        drawn = drawings(results, point)
    return [
        {
            "name": drawing.name,
            "caption": drawing.caption,
            "width": round(drawing.figure.get_figwidth() * 140),
            "image": base64.b64encode(rendered(drawing.figure, "svg", for_browser=True)).decode(),
        }
        for drawing in sorted(drawn, key=lambda drawing: drawing.name == "queues")  # the tallest goes last
    ]


def _cells(table: pd.DataFrame) -> dict[str, Any]:
    """`stack` names the widest screen on which the columns do not fit, so that each row becomes a block."""
    rows = [list(map(number, row)) for row in table.head(MOST_ROWS).astype(object).to_numpy().tolist()]
    columns = [(name.split(), [row[k] for row in rows]) for k, name in enumerate(table.columns)]
    numeric = [all(map(_NUMBER.fullmatch, texts)) for _, texts in columns]
    whole = wrapped = 0
    for (head, texts), is_number in zip(columns, numeric, strict=True):
        pieces = [text if len(text) < _SHORT else text[:12] for text in texts]
        whole += 2 + max(map(len, [*head, *pieces]), default=0)
        pieces = [word for text in texts for word in text.split()] if is_number else pieces
        wrapped += 2 + max(map(len, [*head, *pieces]), default=0)
    fits = {"laptop": wrapped <= _LAPTOP, "tablet": whole <= _TABLET, "phone": whole <= _PHONE}
    stack = next((screen for screen in fits if not fits[screen]), "")
    return {
        "header": list(table.columns),
        "rows": rows,
        "numeric": numeric,
        "stack": stack,
        "more": len(table) - len(rows),
    }


def _point(results: Stored, row: dict[str, Any]) -> dict[str, str]:
    return {"point": setting(results, row["point"])} if results.manifest["over"] else {}


def _guarantees(results: Stored, rows: list[dict[str, Any]]) -> pd.DataFrame:
    columns = ("guarantee", "policy", "limit", "measured", "unit", "verdict")
    return pd.DataFrame([_point(results, row) | {key: row[key] for key in columns} for row in rows])


def _of_study(results: Stored) -> dict[str, pd.DataFrame]:
    metrics: dict[tuple[int, str], dict[str, str]] = {}
    wording, order = wording_of(results), order_of(results)
    for row in shown_summary(results).to_dict("records"):
        head = _point(results, row) | {"metric": with_unit(row["metric"], row["unit"])}
        # The space, because a policy may be named "metric".
        head |= {f"{policy} ": "-" for policy in order}
        metrics.setdefault((row["point"], row["metric"]), head)[f"{row['policy']} "] = interval(row)
    pairs = [
        _point(results, row)
        | {
            "policy": row["policy"],
            "less": row["other_policy"],
            wording.metric(row["metric"]): plus_minus(wording.sign * row["mean"], row["high"] - row["mean"]),
        }
        for row in rows_of(results, "pairs")
    ]
    optima = [
        _point(results, row)
        | {f"{wording.optimum} ± standard error": plus_minus(wording.sign * row["value"], row["stderr"])}
        | {key: row[key] for key in ("samples", "method", "bottleneck")}
        for row in rows_of(results, "stationary")
    ]

    def plainly(table: str) -> pd.DataFrame:
        """Its notes are in the list of notes."""
        rows = pd.DataFrame(rows_of(results, table)).drop(columns=["point", "notes"], errors="ignore")
        if wording.sign < 0 and "lower" in rows:
            rows["lower"], rows["upper"] = -rows["upper"], -rows["lower"]
            rows = rows.assign(**{name: -rows[name] for name in ("utility", "price_bound") if name in rows})
        return rows.rename(columns={"utility": wording.word})

    each = "draw" if is_problem(results) else "run"
    return {
        "All metrics": pd.DataFrame(list(metrics.values())),
        f"Differences between policies, {each} by {each}": pd.DataFrame(pairs),
        f"The {wording.ceiling} of each run": plainly("ceilings"),
        "Hindsight bounds": plainly("bounds"),
        f"The long-run optimum {wording.optimum}": pd.DataFrame(optima),
        f"Prices, in {wording.word} per SI unit": plainly("prices"),
    }


def _of_scenario(results: Stored) -> dict[str, pd.DataFrame]:
    manifest, scenario = results.manifest, results.manifest["scenario"]
    parameters = [
        {"parameter": name, **facts, "value": number(facts["value"])}
        | ({"value": "swept", "origin": "given"} if name in manifest.get("over", ()) else {})
        for name, facts in scenario["parameters"].items()
    ]
    for row in parameters:
        if row["parameter"] == "V" and row["value"] == "-" and "V" in results._details:
            row |= {"value": number(list(dict.fromkeys(results._details["V"]))), "origin": "chosen"}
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
