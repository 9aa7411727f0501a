"""What the papers' theorems say about run 0, and which of them say nothing."""

import math
from typing import Any

from cvxsched.report.digits import listed
from cvxsched.studies.stored import Stored, rows_of

VACUOUS = "A vacuous guarantee has no finite limit, or allows a gap larger than U* itself."


def judged(results: Stored) -> list[dict[str, Any]]:
    """The rows of the table "guarantees", each with its `verdict` and whether it is `vacuous`."""
    rows = rows_of(results, "guarantees")
    for row in rows:
        stated = results._details["first_run"][row["point"]][row["policy"]]["guarantees"]
        on_gap = any(each["on_gap"] for each in stated if each["guarantee"] == row["guarantee"])
        size = abs(results._details["stationary"][row["point"]]["value"]) if on_gap else math.inf
        row["vacuous"] = row["holds"] and row["limit"] >= size
        row["verdict"] = "vacuous" if row["vacuous"] else "holds" if row["holds"] else "fails"
        if row["unmet"]:
            row["verdict"] = "does not apply"
    return rows


def premises(rows: list[dict[str, Any]]) -> list[str]:
    """Why a theorem does not apply, once for all policies."""
    theorems: dict[str, dict[str, None]] = {}
    for row in rows:
        if row["unmet"]:
            theorems.setdefault(row["unmet"], {})[row["guarantee"].partition(":")[0]] = None
    verbs = ("does not apply: it assumes", "do not apply: they assume")
    return [f"{listed(list(names))} {verbs[len(names) > 1]} {unmet}." for unmet, names in theorems.items()]
