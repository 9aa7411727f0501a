"""From the numbers as written to SI: each column's unit, the scale, and the checks on the result."""

import re
from collections import defaultdict

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.cells import FILL_GAPS
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.labels import BRACKETS, readings, written_units
from cvxsched.io.traces.options import Request
from cvxsched.units import convert, is_decibel


def column_units(block: Block, request: Request) -> list[str | None]:
    by_label = {label: _unit_of(label, request) for label in dict.fromkeys(block.labels)}
    _check_unlabelled(by_label, block, request)
    _check_dimensions(by_label, request)
    return [by_label[label] for label in block.labels]


def in_si(block: Block, units: list[str | None], losses: list[int], request: Request) -> Array:
    """Linear SI values, with NaN for the gaps that are to be filled."""
    _refuse(block, np.isinf(block.values), "is not a finite number. Correct it, or delete its slot.")
    if not request.gaps:
        _refuse(block, np.isnan(block.values), f"is not a finite number. {FILL_GAPS}")
    columns = defaultdict(list)
    for column, unit in enumerate(units):
        columns[unit].append(column)

    to, factor, length = request.to, request.scale or 1.0, _slot_length(request)
    if is_rate(units[0], request):
        to, factor = f"{request.to}/s", factor * length
        request.changes.append(f"turned {units[0]} into {request.to} in a slot of {length:g} s")
    elif _is_per_second(units[0], request.to):
        _check_scale_converts(units[0] or "", factor, request)
    values = np.empty(block.values.shape)
    with np.errstate(over="ignore", divide="ignore"):
        for unit, chosen in columns.items():
            part = slice(None) if len(columns) == 1 else chosen
            values[:, part] = _linear(block.values[:, part], unit, to)
        values[:, losses] = 1 / values[:, losses]
        values *= factor
    _refuse(block, np.isinf(values), "overflows once converted. Check unit= and scale=.")
    negative = values < 0
    if request.clip and negative.any():
        count, lowest = f"{negative.sum():,} of {values.size:,}", block.values[negative].min()
        request.changes.append(f"clipped {count} readings to zero, the lowest from {lowest:g}")
        values[negative] = 0.0
    elif request.nonneg:
        decibel = {"": "dB", "W": "dBm"}.get(request.to) if None in columns else None
        fix = f"If the values are in {decibel}, give unit={decibel}. " if decibel else ""
        _refuse(block, negative, f"is negative, which this input cannot be. {fix}For zero, give clip=true.")
    return values


def _slot_length(request: Request) -> float:
    return request.slot_length or request.system_slot_length or request.every or 0.0


def _is_per_second(unit: str | None, to: str) -> bool:
    return bool(unit and to) and _converts(unit or "", f"{to}/s")


def is_rate(unit: str | None, request: Request) -> bool:
    """Whether the slot's length converts the column. A `scale` without `slot_length` takes its place."""
    length = request.slot_length if request.scale else _slot_length(request)
    return bool(length) and _is_per_second(unit, request.to)


def _check_scale_converts(unit: str, scale: float, request: Request) -> None:
    """A scale that is nearer to 1 than to the conversion which it replaces may be meant as a mere factor."""
    length, meaning = _slot_length(request), f"in {request.to} per {_linear_name(unit)}"
    conversion = length * convert(1.0, _linear_name(unit), f"{request.to}/s")
    if length and abs(np.log(scale)) < abs(np.log(scale / conversion)):
        raise InputError(
            f"scale={scale:g} may be a mere factor, or {meaning}. For a factor, add slot_length={length:g}. "
            f"If it is {meaning}, also change it to scale={scale / conversion:.12g}."
        )
    request.changes.append(f"took scale={scale:g} to be {meaning} (for a mere factor, add slot_length=)")


def _linear_name(unit: str) -> str:
    return re.sub(r"(?i)^db(m|w|i|)", lambda db: {"m": "mW", "w": "W"}.get(db[1].lower(), "1"), unit)


def is_amount(unit: str | None, request: Request) -> bool:
    """Whether the readings are data or energy that arrived, so that those of one slot add up."""
    if request.to not in ("bit", "J") or "slot" in (unit or ""):
        return False
    if unit is None or unit.lower() in ("packets", "pkts"):
        return True
    return _converts(unit, request.to) or _converts(unit, f"{request.to}/m^2")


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
        # G(h) is on the horizontal, not in hours.
        is_subscript = request.to != "s" and re.fullmatch(r"\w+\([hms]\)", label)
        if units and not is_subscript and not any(_same(unit, request.unit) for unit in units):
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
    if all(is_rate(unit, request) for unit in units):
        return
    for unit, label in units.items():
        if request.slot_length and (unit is None or not _converts(unit, request.to)):
            raise InputError(
                f"slot_length= converts rates only, in every column, but {label!r} "
                f"{f'is in {unit}' if unit else 'has no unit'}. Give the rate's unit=, or leave it out."
            )
        if unit is None or _converts(unit, request.to):
            continue
        if request.scale is None:
            subject = f"unit={unit} is given" if request.unit else f"{label!r} is in {unit}"
            per = _linear_name(unit)
            rate = "slot_length=, or " if all(_is_per_second(other, request.to) for other in units) else ""
            raise InputError(
                f"{subject}, but this input is {f'in {request.to}' if request.to else 'a pure number'}. "
                f"To convert it, give {rate}scale= in {request.to or 'linear units'} per {per}."
            )
        for other, other_label in units.items():
            if other is None or not _same(unit, other):
                raise InputError(
                    f"one scale= cannot convert both {label!r} and {other_label!r}. "
                    "Give them the same unit, or pick columns with columns=."
                )
