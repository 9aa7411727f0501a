"""From readings to slots: one column a device, one row a slot, and the gaps filled on request."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import FILL_GAPS
from cvxsched.io.traces.devices import devices_of
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.scaling import is_amount, is_rate
from cvxsched.units import is_unit

_COUNT = re.compile(r"count|token|packet|pkt|request|arrival|task|job|call|event|message|byte|bits", re.I)
_PER = re.compile(r"/|(?<![a-z])per(?![a-z])|rate(?![a-z])", re.I)


def into_slots(
    values: Array, block: Block, units: Sequence[str | None], name: str, request: Request
) -> Array:
    names = [label or f"column {column + 1}" for column, label in enumerate(block.labels)]
    if request.is_log:
        device, devices = devices_of(block, request)
        slot = _slot_of_rows(block, device, request)
        limits.check_array_size((slot.max() + 1, len(devices) * values.shape[1]), "the slots (check every=)")
        values = _gathered(values, slot, device, units, block, name, request)
        names = [device or column for device in devices for column in names]
    return _filled(values, names, request)


def _slot_of_rows(block: Block, device: Array, request: Request) -> Array:
    times = block.seconds
    if times is None:
        if np.ptp(counts := np.bincount(device)):
            raise InputError(
                f"the devices have from {counts.min():,} to {counts.max():,} rows, and no time tells "
                "which are missing. Give time=NAME, or the same number of rows for each."
            )
        return pd.Series(device).groupby(device).cumcount().to_numpy()
    back = -pd.Series(times).groupby(device).diff().to_numpy()
    if block.time_starts_over and (jumps := back > np.ptp(times) / 2).any():
        raise InputError(
            f"{block.place(int(jumps.argmax()), 0)}: the time starts over. Add the date to the table, or "
            "give time=false to take each device's rows in their order."
        )
    if late := np.count_nonzero(back > 0):
        request.changes.append(f"sorted the rows by time, which ran backwards {late:,} time(s)")
    if request.every:
        # A reading on a slot's boundary belongs to that slot, though 0.3 / 0.1 falls short of 3.
        rounding = 1e-7 + 4 * np.spacing(np.abs(times).max()) / request.every
        return np.minimum((times - times.min()) / request.every + rounding, 2**62).astype(np.int64)
    slot, instants = pd.factorize(times, sort=True)
    steps = np.diff(instants)
    if len(steps) and steps.max() > 1.5 * steps.min():
        raise InputError(
            f"its times are uneven, from {steps.min():.6g} to {steps.max():.6g} apart. Give every= with the "
            "length of a slot, or time=false to take each device's rows in their order."
        )
    return slot


def _gathered(
    values: Array,
    slot: Array,
    device: Array,
    units: Sequence[str | None],
    block: Block,
    name: str,
    request: Request,
) -> Array:
    slots, devices = int(slot.max()) + 1, int(device.max()) + 1
    cell = slot * devices + device
    repeats = pd.Index(cell).duplicated()
    if repeats.any() and not request.every:
        raise InputError(
            f"{block.place(int(repeats.argmax()), 0)}: a second reading of one device at one time. Give "
            "by= all the columns that tell the readings apart, or every= to combine them."
        )
    add = _adds(block, units, name, request) if repeats.any() else is_amount(units[0], request)
    groups = pd.DataFrame(values).groupby(cell)
    combined = groups.sum(min_count=1) if add else groups.mean()
    combined = combined.reindex(range(slots * devices), fill_value=0.0 if block.are_events else np.nan)
    if request.every:
        count = np.count_nonzero(~np.isnan(values))
        how = "counted" if block.are_events else "added" if add else "averaged"
        request.changes.append(f"{how} {count:,} readings in {slots:,} slots of {request.every:g} s")
        if count < values.size:
            request.changes.append(f"left out {values.size - count:,} missing reading(s)")
        if not math.isclose(request.system_slot_length or request.every, request.every):
            request.changes.append(
                f"each stands for one of the system's, of {request.system_slot_length:g} s"
            )
    return np.array(combined, order="C").reshape(slots, -1)


def _adds(block: Block, units: Sequence[str | None], name: str, request: Request) -> bool:
    """Whether the readings of one slot are added, or else averaged."""
    if request.combine == "sum" and is_rate(units[0], request):
        raise InputError(f"readings in {units[0]} are rates, which do not add up. Leave combine= out.")
    if request.combine or block.are_events:
        return request.combine != "mean"
    add, *mixed = {is_amount(unit, request) for unit in units}
    if mixed or (add and request.scale and None in units):
        raise InputError(
            "the readings of one slot may be amounts, to be added, or rates, to be averaged. "
            "Give the columns one kind of unit, such as unit=B or unit=W/m^2, or give combine=."
        )
    if add or is_unit(units[0] or "?") or np.any(block.values % 1 > 0):
        return add
    if any(map(_COUNT.search, [name, *block.labels])) and not any(map(_PER.search, block.labels)):
        raise InputError(
            "its whole numbers may be counts, to be added, or levels, to be averaged. "
            "Give combine=sum or combine=mean."
        )
    request.changes.append("took its whole numbers for levels (for counts, give combine=sum)")
    return False


def _filled(values: Array, names: list[str], request: Request) -> Array:
    missing = np.isnan(values)
    if not missing.any():
        return values
    count = f"{missing.sum():,} of {missing.size:,} values"
    if not request.gaps:
        slot, column = divmod(int(missing.argmax()), len(names))
        raise InputError(
            f"{count} are missing, the first of {names[column]!r} in slot {slot + 1}. {FILL_GAPS}"
        )
    if (absent := missing.all(axis=0)).any():
        raise InputError(f"{names[absent.argmax()]!r} has no reading at all. Pick others with columns=.")
    table = pd.DataFrame(values)
    if request.gaps == "zero":
        table, how = table.fillna(0.0), "with zero"
    elif request.gaps == "linear":
        table, how = table.interpolate(), "by linear interpolation"
    else:
        table, how = table.ffill(), "with the previous one"
    early = np.count_nonzero(table.isna())
    start = f" ({early:,} at the start with the first reading)" if early else ""
    request.changes.append(f"filled {count} {how}{start}")
    return np.array(table.bfill(), order="C")
