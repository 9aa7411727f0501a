"""Tables for LaTeX, with booktabs: the overview of a study, and one metric over its points."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cvxsched.arrays import Array
from cvxsched.report.digits import number, power_of, to_place
from cvxsched.report.labels import joined, name_and_unit, pieces
from cvxsched.report.notes import notes
from cvxsched.report.overview import headline, overview, swept
from cvxsched.report.series import Series
from cvxsched.studies.stored import Stored, rows_of

_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"} | {"[": "{[}", "]": "{]}", "*": "{*}", "±": r"$\pm$"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"|": r"\textbar{}", "<": r"\textless{}", ">": r"\textgreater{}"}
_LATEX |= {"≤": r"$\le$", "≥": r"$\ge$", "µ": r"$\mu$", "μ": r"$\mu$"}
_ROUNDING = 1e-7  # of a mean: runs that differ by less differ only by a solver's tolerance


def _escaped(label: str) -> str:
    def plain(text: str) -> str:
        text = "".join(_LATEX.get(letter, letter if letter.isprintable() else " ") for letter in text)
        return re.sub(r"(?<!\S)-(?=\d)", "$-$", text)

    return "".join(text if is_formula else plain(text) for text, is_formula in pieces(label))


def _tabular(alignment: str, head: list[str], rows: Iterable[Sequence[str]], comments: Iterable[str]) -> str:
    lines = [f"% {' '.join(text.split())}" for text in ("Needs booktabs.", *comments)]
    lines += [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", *head, r"\midrule", *map(_line, rows)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _line(cells: Sequence[str]) -> str:
    line = " & ".join(cells)
    return line + r" \\" + "[3pt]" * ("^{+" in line)  # room for the two sides of an interval


def overview_table(results: Stored) -> str:
    table = overview(results)
    alignment = "".join("r" if table[name].str.match(r"[-\d]").all() else "l" for name in table.columns)
    header, *rows = (list(map(_escaped, row)) for row in (table.columns, *table.to_numpy()))
    return _tabular(alignment, [_line(header)], rows, [headline(results), *notes(results)])


def metric_table(results: Stored, metric: str, labels: Mapping[str, str] | None) -> str:
    """The points run down and the policies across, unless the other way round is narrower."""
    series = Series(results, labels)
    quantity, points = series.metric(metric), range(len(series.points))
    columns = []
    lopsided = any(_is_lopsided(*values[:, point]) for values in quantity.values.values() for point in points)
    for policy in series.policies:
        marks = [r"\rlap{$^\dagger$}" * ((point, policy) in series.flagged) for point in points]
        cells = [_cell(quantity.values[policy][:, point], lopsided) + marks[point] for point in points]
        columns.append([_escaped(series.labels.of(policy)), *cells])
    for name, values in quantity.bounds.items():
        cells = list(map(_bound, values.tolist(), rows_of(results, "stationary")))
        columns.append([_escaped(series.labels.of(name)), *cells])
    parameters = [series.parameter(key) for key in series.varied]
    settings = [
        [_escaped(label), *(_escaped(swept(value)) for value in values)] for label, values in parameters
    ]
    comments = [headline(results), *notes(results)]
    if faults := dict.fromkeys(fault for found in series.flagged.values() for fault in found):
        comments.append(f"A dagger marks a flag: {'; '.join(faults)}.")
    if not settings:
        head = [_line([_escaped(series.labels.of("policy")), _escaped(quantity.label)])]
        return _tabular("lr", head, columns, comments)
    if len(settings) == 1 and len(points) < len(columns):
        title, rows = joined(quantity.label, " at ", parameters[0][0], " ="), columns
        above, header = [""], [_escaped(series.labels.of("policy")), *settings[0][1:]]
    else:
        header, *rows = map(list, zip(*settings, *columns, strict=True))
        title, names = quantity.label, [name_and_unit(label) for label, _ in parameters]
        above = [_escaped(name) if unit else "" for name, unit in names]  # two lines make a narrower column
        header[: len(names)] = [_escaped(unit or name) for name, unit in names]
    across = len(header) - len(above)
    head = [
        _line([*above, rf"\multicolumn{{{across}}}{{c}}{{{_escaped(title)}}}"]),
        rf"\cmidrule(l){{{len(above) + 1}-{len(header)}}}",
        _line(header),
    ]
    return _tabular("l" * len(above) + "r" * across, head, rows, comments)


def _is_lopsided(mean: float, low: float, high: float) -> bool:
    if not math.isfinite(mean):
        return False
    shorter, longer = sorted([mean - low, high - mean])
    return bool(longer > 1.25 * shorter and longer > _ROUNDING * abs(mean))


def _cell(values: Array, lopsided: bool) -> str:
    """The digits stop at the first of the interval, or at the second after a 1. One run gets three digits."""
    mean, low, high = values.tolist()
    halves = [half for half in (high - mean, mean - low) if math.isfinite(half)]
    if not halves:
        return _typeset(number(mean, 3))
    if max(halves) <= _ROUNDING * abs(mean):
        return _typeset(number(mean, 4))
    place = power_of(max(halves) / 1.95)
    if not lopsided:
        return _typeset(" ± ".join(to_place([mean, max(halves)], place)))
    centre, above, below = [*to_place([mean, *halves], place), "inf"][:3]
    return _typeset(f"{centre}^{{+{above}}}_{{-{below}}}")


def _bound(value: float, limit: dict[str, Any]) -> str:
    """With no more than four digits, and no more than the standard error of U* leaves."""
    error = limit["stderr"] / abs(limit["value"] or 1.0)
    return _typeset(number(value, min(1 - power_of(error), 4) if 0 < error < 1 else 4))


def _typeset(text: str) -> str:
    if text == "-":
        return "--"
    text = text.replace(",", "{,}").replace("±", r"\pm").replace("inf", r"\infty")
    if power := re.search(r"e([-+]\d+)", text):
        digits = text.replace(power[0], "")
        text = (f"({digits})" if "pm" in digits else digits) + rf" \cdot 10^{{{int(power[1])}}}"
    return f"${text}$"
