"""A study's notes. Those that differ only in the policy, the point or a count are given once."""

import re
from collections import defaultdict
from typing import Any

from cvxsched.report.digits import listed
from cvxsched.report.overview import setting
from cvxsched.report.wording import is_problem
from cvxsched.studies.statistics import COUNTS, without_counts
from cvxsched.studies.stored import Stored, rows_of

Row = dict[str, Any]
_GROWING = re.compile(r"(.* is not stable over this run: )(.*)( kept growing\.)", re.S)
_PLURALS = {
    "is": "are",
    "keeps": "keep",
    "has": "have",
    "leaves": "leave",
    "breaks": "break",
    "gives": "give",
}


def notes(results: Stored) -> list[str]:
    if results.manifest["kind"] != "study":
        return list(results._details["counterexamples"])
    alike: dict[tuple[str, bool, str], list[Row]] = defaultdict(list)
    for row in _by_queue(rows_of(results, "notes")):
        text = row["note"].removeprefix(f"{row['policy']} ") if row["policy"] else row["note"]
        alike[without_counts(text), text != row["note"], row["policy"]].append(row | {"note": text})
    merged: dict[tuple[Any, ...], list[Row]] = defaultdict(list)
    for (kind, subject, policy), rows in alike.items():
        merged[kind, subject, bool(policy), tuple(sorted({row["point"] for row in rows}))] += rows
    return [_worded(results, rows, subject, points) for (_, subject, _, points), rows in merged.items()]


def _by_queue(rows: list[Row]) -> list[Row]:
    """One note a growing queue, or every combination of queues would have its own."""
    found: dict[tuple[int, str, str], Row] = {}
    for row in rows:
        match = _GROWING.fullmatch(row["note"])
        for note in [match[1] + name + match[3] for name in match[2].split(", ")] if match else [row["note"]]:
            own = found.setdefault((row["point"], row["policy"], note), row | {"note": note, "runs": 0})
            own["runs"] += row["runs"]
    return list(found.values())


def _worded(results: Stored, rows: list[Row], subject: bool, points: tuple[int, ...]) -> str:
    """With `subject`, the note goes on from the name of its policy."""
    facts, policies = results.manifest, list(dict.fromkeys(row["policy"] for row in rows))
    text = _spanned([row["note"] for row in rows])
    if subject:
        verb, _, rest = text.partition(" ")
        text = f"{listed(policies)} {_PLURALS.get(verb, verb) if len(policies) > 1 else verb} {rest}"
    elif policies != [""]:
        text = f"{listed(policies)}: {text}"
    if facts["runs"] > 1 and rows[0]["runs"]:
        runs = _span([f"{row['runs']:,}" for row in rows])
        counted = any(not quoted for quoted in COUNTS.findall(text))
        whole = f"{facts['runs']:,} {'draws' if is_problem(results) else 'runs'}"
        text += f" (In {runs} of {whole}{'; the figures are of the first' * counted}.)"
    if len(points) < len(facts["points"]):
        text = f"At {'; '.join(setting(results, point) for point in points)}: {text}"
    return text


def _spanned(texts: list[str]) -> str:
    """The first text, with each count replaced by its range over all of them."""
    columns = zip(*([match[0] for match in COUNTS.finditer(text)] for text in texts), strict=False)
    return COUNTS.sub(lambda match: _span(list(next(columns, [match[0]]))), texts[0])


def _span(counts: list[str]) -> str:
    if len(set(counts)) == 1:
        return counts[0]
    counts = sorted(counts, key=lambda count: float(count.replace(",", "")))
    return f"{counts[0]} to {counts[-1]}"
