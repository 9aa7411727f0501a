"""From readings to slots: one column a device, one row a slot, and the gaps filled on request."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.cells import FILL_GAPS, is_gap, rough_number, tidy
from cvxsched.io.traces.columns import listing
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.keys import Key, joint_codes
from cvxsched.io.traces.options import Request
from cvxsched.io.traces.scaling import is_amount
from cvxsched.io.traces.widths import same_axes


def into_slots(values: Array, block: Block, units: Sequence[str | None], request: Request) -> Array:
    names = [label or f"column {column + 1}" for column, label in enumerate(block.labels)]
    if request.is_log:
        device, devices = _devices(block, request)
        slot = _slot_of_rows(block, device, request)
        limits.check_array_size((slot.max() + 1, len(devices) * values.shape[1]), "the slots (check every=)")
        values = _gathered(values, slot, device, units, block, request)
        names = [device or name for device in devices for name in names]
    return _filled(values, names, request)


def _natural(name: str) -> tuple[Any, ...]:
    """Sorts "ue2" before "ue10", and numbers by their value."""
    parts = re.split(r"([0-9]{1,100})", name.casefold())
    number = rough_number(name)
    pieces = [int(part) if index % 2 else part for index, part in enumerate(parts)]
    return number is None, number or 0, pieces, name


def _ranked(key: Key) -> tuple[Array, list[str]]:
    texts = list(map(tidy, key.distinct))
    key.refuse(np.array([is_gap(text) for text in texts])[key.codes], "names no device. Fill it in.")
    names = sorted(set(texts), key=_natural)
    return pd.Index(names).get_indexer(texts)[key.codes], names


def _devices(block: Block, request: Request) -> tuple[Array, list[str]]:
    """The device of each row, and the devices' names in their order."""
    if not block.devices:
        return np.zeros(len(block.values), dtype=np.int64), [""]
    ranks, levels = zip(*map(_ranked, block.devices), strict=True)
    device = joint_codes(*ranks)
    rows = pd.Series(device).drop_duplicates().sort_values().index
    names = ["/".join(level[rank[row]] for rank, level in zip(ranks, levels, strict=True)) for row in rows]
    found = f"{len(names):,} device{'s' * (len(names) != 1)} ({listing(names)})"
    columns = block.values.shape[1]
    axes = (*map(len, levels), columns)
    # Where the input has two axes, equal products could still pair the wrong links.
    crossed = sum(size > 1 for size in axes) > 1 and sum(size > 1 for size in request.shape or ()) > 1
    if request.width not in (None, len(names) * columns) or (crossed and not same_axes(axes, request.shape)):
        raise InputError(
            f"by= finds {found}, with {columns} value(s) each, but the input needs the shape "
            f"{request.shape}. Check by= and column=, or change the number of devices."
        )
    request.changes.append(f"pivoted {len(device):,} rows into {found}")
    return device, names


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
    values: Array, slot: Array, device: Array, units: Sequence[str | None], block: Block, request: Request
) -> Array:
    slots, devices = int(slot.max()) + 1, int(device.max()) + 1
    cell = slot * devices + device
    repeats = pd.Index(cell).duplicated()
    if repeats.any() and not request.every:
        raise InputError(
            f"{block.place(int(repeats.argmax()), 0)}: a second reading of one device at one time. Give "
            "by= all the columns that tell the readings apart, or every= to combine them."
        )
    add, *mixed = {is_amount(unit, request) for unit in units}
    if repeats.any() and (mixed or (add and request.scale and None in units)):
        raise InputError(
            "the readings of one slot may be amounts, to be added, or rates, to be averaged. "
            "Give the columns one kind of unit, such as unit=B or unit=W/m^2."
        )
    groups = pd.DataFrame(values).groupby(cell)
    combined = groups.sum(min_count=1) if add else groups.mean()
    if request.every:
        count, how = np.count_nonzero(~np.isnan(values)), "added" if add else "averaged"
        request.changes.append(f"{how} {count:,} readings in {slots:,} slots of {request.every:g} s")
        if count < values.size:
            request.changes.append(f"left out {values.size - count:,} missing reading(s)")
        if not math.isclose(request.system_slot_length or request.every, request.every):
            request.changes.append(
                f"each stands for one of the system's, of {request.system_slot_length:g} s"
            )
    return np.array(combined.reindex(range(slots * devices)), order="C").reshape(slots, -1)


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
