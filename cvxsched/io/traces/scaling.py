"""From the numbers as written to SI: each column's unit, the scale, and the checks on the result."""

import re
from collections import defaultdict

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.labels import BRACKETS, readings, written_units
from cvxsched.io.traces.options import Request
from cvxsched.units import convert, is_decibel


def in_si(block: Block, request: Request, nonneg: bool) -> Array:
    _refuse(block, ~np.isfinite(block.values), "is not a finite number. Fill it in, or delete its slot.")
    by_label = {label: _unit_of(label, request) for label in dict.fromkeys(block.labels)}
    _check_unlabelled(by_label, block, request)
    _check_dimensions(by_label, request)
    columns = defaultdict(list)
    for column, label in enumerate(block.labels):
        columns[by_label[label]].append(column)

    values = np.empty(block.values.shape)
    with np.errstate(over="ignore"):
        for unit, chosen in columns.items():
            part = slice(None) if len(columns) == 1 else chosen
            values[:, part] = _linear(block.values[:, part], unit, request.to)
        values *= request.scale or 1.0
    _refuse(block, ~np.isfinite(values), "overflows once converted. Check unit= and scale=.")
    if nonneg:
        decibel = {"": "dB", "W": "dBm"}.get(request.to) if None in columns else None
        fix = f"If the values are in {decibel}, give unit={decibel}." if decibel else "Correct the value."
        _refuse(block, values < 0, f"is negative, which this input cannot be. {fix}")
    return values


def _refuse(block: Block, wrong: Array, why: str) -> None:
    if wrong.any():
        row, column = divmod(int(wrong.argmax()), wrong.shape[1])
        raise InputError(f"{block.place(row, column)}: {block.values[row, column]:.12g} {why}")


def _linear(values: Array, unit: str | None, to: str) -> Array:
    if unit is None:
        return values
    if _converts(unit, to):
        return convert(values, unit, to)
    return convert(values, "dB", "") if is_decibel(unit) else values


def _converts(unit: str, to: str) -> bool:
    try:
        convert(1.0, unit, to)
    except InputError:
        return False
    return True


def _same(unit: str, other: str) -> bool:
    if is_decibel(unit) or is_decibel(other):
        return unit.lower().replace("dbi", "db") == other.lower().replace("dbi", "db")
    return unit == other or (_converts(unit, other) and convert(1.0, unit, other) == 1)


def _unit_of(label: str, request: Request) -> str | None:
    """The unit of a column; None if nothing states one. Under `scale`, it may be one that is not known."""
    written = written_units(label, request.to)
    units = readings(written[0], label) if written else []
    for other in written[1:]:
        if units and not any(_same(one, two) for one in units for two in readings(other, label)):
            raise InputError(f"{label!r} names two units, {written[0]} and {other}. Keep one.")
    if request.unit is not None:
        if units and not any(_same(unit, request.unit) for unit in units):
            raise InputError(
                f"{label!r} is in {written[0]}, which contradicts unit={request.unit}. "
                "Leave unit= out, or correct the name."
            )
        return request.unit
    if len(units) > 1:
        choices = " or ".join(f"unit={unit}" for unit in units)
        raise InputError(f"the letter case of {label!r} leaves its unit open. Give {choices}.")
    if written and not units:
        if request.scale is None:
            raise InputError(
                f"{written[0]!r} in {label!r} is not a known unit. Give the unit, such as "
                f"unit={request.to or 'linear'}, or give scale= in {request.to or 'linear units'} "
                f"per {written[0]}."
            )
        return written[0]
    return units[0] if units else None


def _check_unlabelled(by_label: dict[str, str | None], block: Block, request: Request) -> None:
    """A column without a unit is SI, unless its neighbours or a title cast doubt on that."""
    bare = next((label for label, unit in by_label.items() if unit is None), None)
    if bare is None:
        return
    for label, unit in by_label.items():
        if unit is not None and not _same(unit, request.to):
            raise InputError(
                f"{label!r} is in {unit}, but {bare!r} has no unit. Give unit={unit} if it holds for all, "
                "name every column's unit, or pick columns with columns=."
            )
    for note in block.notes:
        for unit in _mentioned_units(note[:2000], request):
            raise InputError(
                f"the text {note[:80]!r} mentions {unit}, but the columns have no unit. "
                f"Give unit={unit} or unit={request.to or 'linear'}."
            )


def _mentioned_units(note: str, request: Request) -> list[str]:
    # "at 20 dBm" describes the experiment, not the columns.
    prose = re.sub(r"(?<![\w.])[-+]?\d[\d.,]* ?[^\W\d][^\s()\[\]]*", " ", note)
    loose = [unit for part in written_units(BRACKETS.sub(" ", prose), request.to) for unit in readings(part)]
    bracketed = [unit for part in BRACKETS.findall(note) if len(part) > 1 for unit in readings(part, note)]
    foreign_matters = request.scale is None and request.to != ""
    return [
        unit
        for unit in bracketed + loose
        if not _same(unit, request.to)
        and (_converts(unit, request.to) or (foreign_matters and (unit in bracketed or "W" in unit)))
    ]


def _check_dimensions(by_label: dict[str, str | None], request: Request) -> None:
    units = {unit: label for label, unit in by_label.items()}
    for unit, label in units.items():
        if unit is None or _converts(unit, request.to):
            continue
        if request.scale is None:
            subject = f"unit={unit} is given" if request.unit else f"{label!r} is in {unit}"
            per = re.sub(r"(?i)^db(m|w|i|)", lambda db: {"m": "mW", "w": "W"}.get(db[1].lower(), "1"), unit)
            raise InputError(
                f"{subject}, but this input is {f'in {request.to}' if request.to else 'a pure number'}. "
                f"To convert it, give scale= in {request.to or 'linear units'} per {per}."
            )
        for other, other_label in units.items():
            if other is None or not _same(unit, other):
                raise InputError(
                    f"one scale= cannot convert both {label!r} and {other_label!r}. "
                    "Give them the same unit, or pick columns with columns=."
                )
