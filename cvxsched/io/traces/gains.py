"""Channels as power gains: from losses, from complex amplitudes, and never above one without a word."""

import re
from collections.abc import Sequence

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.grid import Block
from cvxsched.io.traces.labels import written_units
from cvxsched.io.traces.options import Request
from cvxsched.units import is_decibel

_PATH_LOSS = re.compile(r"path[\W_]*loss(?![\W_]*exp)|路径损耗|路损", re.I)
# In dB, these are enough. Without, they may as well name a share of lost packets.
_LOSS = re.compile(r"loss|atten|verlust|dämpf|损|(?<![a-z])(?:fs)?pl(?:db)?(?![a-z])", re.I)
_GAIN = re.compile(r"gain|^h(?![a-z])", re.I)
_RATIO = re.compile(r"s[in]+r|cin?r|ratio", re.I)


def power_gains(amplitudes: Array, variable: str, request: Request) -> Array:
    has_unit = request.to or request.unit not in (None, "linear") or written_units(variable, "")
    if has_unit or not request.nonneg or not amplitudes.imag.any():
        raise InputError(
            "it is complex, but not surely a channel, whose power gain has no unit. Save real values."
        )
    request.changes.append("took abs(h)**2 of its complex values, as power gains")
    return np.abs(amplitudes.astype(complex)) ** 2


def losses(block: Block, units: Sequence[str | None], name: str, request: Request) -> list[int]:
    """The columns to invert. What is named a loss but never exceeds one, or 0 dB, is a gain already."""
    if request.to:
        request.refuse(f"an input in {request.to}", "loss")
    if request.loss is not None:
        return list(range(len(units))) if request.loss else []
    if request.to or _LOSS.search(name):  # such an input wants the loss itself
        return []
    found = []
    for column, (label, unit) in enumerate(zip(block.labels, units, strict=True)):
        in_decibels = is_decibel(unit or "")
        values, one = block.values[:, column], 0 if in_decibels else 1
        if not (_LOSS if in_decibels else _PATH_LOSS).search(label) or not (values > one).any():
            continue
        if unit is None:
            raise InputError(f"{label!r} is a loss without a unit. Give unit=dB or unit=linear.")
        if (values < one).any() or _GAIN.search(label):
            raise InputError(f"{label!r} may hold losses or gains. Give loss=true or loss=false.")
        found.append(column)
    if found:
        request.changes.append(f"turned {len(found):,} column(s) of losses into gains")
    return found


def check_passive(
    values: Array, block: Block, units: Sequence[str | None], name: str, request: Request
) -> None:
    if request.to or request.loss is False or _LOSS.search(name) or values.max() <= 1:
        return
    names = [name, *set(block.labels)]
    may_be_gain = is_decibel(units[0] or "") and not any(map(_RATIO.search, names))
    if may_be_gain or any(map(_GAIN.search, names)):
        request.changes.append(
            f"it reaches {values.max():.3g}, but the gain of a passive channel is below 1 "
            "(check unit= and loss=, unless it is normalised)"
        )
