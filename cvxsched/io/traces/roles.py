"""What each column of a table is for: values, time, device, or nothing."""

import re
from dataclasses import dataclass

from cvxsched.errors import InputError
from cvxsched.io.traces import columns
from cvxsched.io.traces.cells import Cell, Kind, kind_of, rough_number, tidy
from cvxsched.io.traces.labels import BRACKETS
from cvxsched.io.traces.layout import Layout
from cvxsched.io.traces.options import Picks, Request

_MOST_WATCHED = 4  # logs put the time and the device first, and each watched column costs memory


@dataclass(frozen=True)
class Roles:
    values: list[int]  # none in a list of events
    times: list[int]
    devices: list[int]
    left_out: list[int]  # unasked, so they must stay what they seemed
    watched: list[int]  # they may name devices, though the user did not say so
    keys: dict[int, tuple[str, str]]  # all but the values, each with its label and its name in an option


def assign_roles(layout: Layout, request: Request) -> Roles:
    labels = layout.labels
    picked = columns.picked_columns(request.columns, labels) if request.columns else []
    devices = columns.picked_columns(request.by, labels, "by") if request.by else []
    stated = _stated_times(request.time, labels) if request.time else {}
    if len({*picked, *devices, *stated}) < len(picked) + len(devices) + len(stated):
        raise InputError("column=, by= and time= must pick different columns.")
    taken = {*picked, *devices, *stated}
    free = [c for c, label in enumerate(labels) if c not in taken and (label or _is_used(layout, c))]
    remarks = {c for c in free if columns.is_remark(labels[c], layout.body[0].cell(c))}
    free = [c for c in free if c not in remarks]
    indices = [
        c
        for c in (free if taken or len(free) > 1 or request.every else [])
        if columns.is_index(labels[c], layout.cells(c), first=c == min([free[0], *taken]) or request.is_log)
    ]
    times = list(stated) or ([] if request.time is False else _times(indices, layout, request))
    holds_only_times = bool(request.every) and not picked and set(free) <= set(times)
    if request.combine == "count" or holds_only_times:
        _check_countable(request)
        values = []
    else:
        values = picked or _unpicked_values([c for c in free if c not in indices], free, layout, request)
    left_out = [] if picked else sorted(set(range(len(labels))) - {*values, *taken, *remarks})
    if not times and not request.is_log:
        times = [c for c in left_out if c in free]  # a first column that counts
    _check_timed(times, [c for c in free if c not in values], request)
    others = [c for c in free if c not in times and (times or c not in values)]
    named = [c for c in others if columns.is_device_name(labels[c]) and _are_codes(layout.cells(c))]
    # Where no time is known, the first column may be one.
    coded = [c for c in others[:50] if (not times and c == others[0]) or _are_codes(layout.cells(c))]
    watched = list(dict.fromkeys(named + coded))[:_MOST_WATCHED]
    keys = {
        c: (labels[c] + stated.get(c, ""), _name(c, labels)) for c in times + devices + left_out + watched
    }
    return Roles(values, times, devices, left_out, watched, keys)


def _check_countable(request: Request) -> None:
    request.refuse("events that are counted", "columns", "unit", "loss", "gaps", "slot_length")
    if request.combine == "mean":
        raise InputError("it holds only times, which can be counted but not averaged. Leave combine= out.")
    if request.to and not request.scale:
        raise InputError(f"to count its events, give scale= in {request.to} per event.")


def _is_used(layout: Layout, column: int) -> bool:
    return any(tidy(row.cell(column)) for row in layout.body)


def _name(column: int, labels: list[str]) -> str:
    label = labels[column]
    return label if label and not label.isdigit() and labels.count(label) == 1 else f"#{column + 1}"


def _are_codes(cells: list[Cell]) -> bool:
    return all((rough_number(cell) or 0.0).is_integer() for cell in cells)


def _stated_times(picks: Picks, labels: list[str]) -> dict[int, str]:
    """The columns in `time=`, each with the unit or the order of a date that follows it in brackets."""
    items = map(str, columns.split_picks(picks) if isinstance(picks, str) else picks)
    stated = {}
    for item in (item.strip() for item in items):
        brackets = "" if item in labels else "".join([part[0] for part in BRACKETS.finditer(item)][-1:])
        for column in columns.picked_columns([item.removesuffix(brackets)], labels, "time"):
            stated[column] = " " + brackets if brackets else ""
    return stated


def _times(indices: list[int], layout: Layout, request: Request) -> list[int]:
    """The number of a row tells the time only if nothing else does; for a log, so does that of a slot."""
    vague = columns.is_counter_name if request.is_log else columns.is_row_number_name
    for is_vague in (vague, columns.is_row_number_name):
        if times := [c for c in indices if not is_vague(layout.labels[c])]:
            return times
    return indices[:1]


def _check_timed(times: list[int], unused: list[int], request: Request) -> None:
    if request.every and not times:
        raise InputError("every= needs a column of times. Give time=NAME, or its position.")
    if request.by and not times and unused and request.time is None:
        raise InputError(
            "no column is named like a time. Give time=NAME or its position, or time=false to take each "
            "device's rows in their order."
        )


def _unpicked_values(chosen: list[int], used: list[int], layout: Layout, request: Request) -> list[int]:
    """Without `columns`, all but the index."""
    labels = layout.labels
    if not chosen:
        names = columns.listing(labels)
        raise InputError(
            f"{names} all look like an index, a time or remarks. "
            "Pick with columns=, or count the rows with every= and combine=count."
        )
    if request.by and len(chosen) > 1:
        names = columns.listing([_name(c, labels) for c in chosen])
        raise InputError(f"{names} may each hold the values. Pick one with column=.")
    if len(chosen) > 1 and chosen[0] == used[0] and columns.looks_like_index(layout.cells(chosen[0])):
        first = chosen[0]
        unnamed = not labels[first]
        unnumbered = not re.search(r"\d", labels[first])
        if (unnumbered and request.width == len(chosen) - 1) or (unnamed and any(labels)):
            chosen = chosen[1:]
        elif (unnamed or (unnumbered and len(layout.body) >= 8)) and request.width in (None, len(chosen)):
            raise InputError(
                f"column {first + 1} rises in equal steps, like an index. If it is one, the trace is "
                f"columns={first + 2}-{used[-1] + 1}; if not, give columns={first + 1}-{used[-1] + 1}."
            )
    for c in chosen if len(chosen) > 1 and request.by is None else []:
        is_text = kind_of(layout.body[0].cell(c)) is not Kind.NUMBER
        if columns.is_device_name(labels[c]) and (is_text or all(tidy(x).isdigit() for x in layout.cells(c))):
            raise InputError(
                f"{labels[c]!r} seems to number the devices, one row each. "
                f"Give by={labels[c]}, or by=false if it does not."
            )
    return columns.in_device_order(chosen, labels)
