"""The columns that say when and where a reading was taken, and whether each row is then a slot."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.cells import Cell, Kind, kind_of, rough_number, tidy
from cvxsched.io.traces.columns import calendar_part, is_device_name

_DEVICE_CODE = re.compile(r"[a-z]{1,2}[-_ ]?\d+|(?:0x)?[\da-f]+(?:[-:.][\da-f]+)+|(?:0x)?[\da-f]{4,}", re.I)
_AS_THEY_ARE = "Give every= to sort the rows into slots, or time=false to take each row as a slot."


@dataclass(frozen=True)
class Key:
    """A column as its distinct cells, in the order in which they first appear."""

    label: str
    name: str  # as an option takes it: the label, or the position
    distinct: list[Cell]
    codes: Array  # one a row, into `distinct`
    place: Callable[[int], str]  # from an index into `codes`

    def refuse(self, wrong: Array, why: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{self.place(row)}: {tidy(self.distinct[self.codes[row]])[:40]!r} {why}")

    def rough_numbers(self) -> Array:
        """One a row; NaN where there is none."""
        try:
            return np.array(self.distinct, dtype=float)[self.codes]
        except ValueError:
            return np.array([rough_number(cell) for cell in self.distinct], dtype=float)[self.codes]


def joint_codes(*codes: Array) -> Array:
    """Numbers from 0 for the distinct combinations, in their sorted order."""
    joint = np.zeros(len(codes[0]), dtype=np.int64)
    for part in codes:
        joint = pd.factorize(joint * (part.max() + 1) + part, sort=True)[0]
    return joint


def check_index(key: Key) -> None:
    """A column that was left out unasked must stay what it seemed."""
    unlike = "is unlike the cells above it. Correct it, or pick the columns with columns=."
    if (kind := kind_of(key.distinct[0])) is not Kind.NUMBER:
        return key.refuse(np.array([kind_of(cell) is not kind for cell in key.distinct])[key.codes], unlike)
    key.refuse(np.isnan(key.rough_numbers()), unlike)


def check_rising(times: Sequence[Key]) -> None:
    """Numeric times must rise. A frame's number may repeat while that of its slot moves on."""
    numeric = [key for key in times if kind_of(key.distinct[0]) is Kind.NUMBER]
    if numeric and not any(calendar_part(key.label) for key in times):
        repeats = pd.Index(joint_codes(*(key.codes for key in times))).duplicated()
        falls = np.diff(numeric[0].rough_numbers(), prepend=-np.inf) < 0
        numeric[0].refuse(
            repeats | (falls & (len(numeric) == len(times))),
            "does not rise, although the column looks like an index or a time. "
            f"If a column names the devices, give by=NAME. {_AS_THEY_ARE}",
        )


def device_column(times: Sequence[Key], others: Sequence[Key]) -> Key | None:
    """The column, if any, by which the table seems to have one row for each device and time."""
    repeating = [key for key in others if 1 < len(key.distinct) < len(key.codes)]
    for key in repeating:
        if is_device_name(key.label) or (takes_turns(key) and _reads_like_devices(key, bool(times))):
            return key
    if times:
        instants = joint_codes(*(key.codes for key in times))
        return next((key for key in repeating if _crosses(instants, key.codes, 0.5)), None)
    pairs = (pair for pair in combinations(repeating, 2) if _crosses(pair[0].codes, pair[1].codes, 0.8))
    return next((second for _, second in pairs), None)


def takes_turns(key: Key) -> bool:
    """A few names, which change from row to row."""
    is_few = 3 * len(key.distinct) <= len(key.codes) < 3 * np.count_nonzero(np.diff(key.codes))
    return bool(is_few) and all(kind_of(cell) in (Kind.WORD, Kind.BROKEN) for cell in key.distinct)


def _reads_like_devices(key: Key, is_timed: bool) -> bool:
    """Names such as "ue3", addresses, or a fixed rota. "QAM16" and "QAM64" may as well describe a slot."""
    if not is_timed and np.array_equal(key.codes, np.arange(len(key.codes)) % len(key.distinct)):
        return True
    texts = map(tidy, key.distinct)
    return all(_DEVICE_CODE.fullmatch(text) or is_device_name(text.rstrip("0123456789")) for text in texts)


def _crosses(first: Array, second: Array, share: float) -> bool:
    """Whether at least `share` of the pairs of their values occur, and nearly all of those just once."""
    counts = [int(codes.max()) + 1 for codes in (first, second, joint_codes(first, second))]
    both_repeat = min(counts) > 1 and max(counts[:2]) <= 0.75 * len(first)
    return both_repeat and counts[2] >= max(share * counts[0] * counts[1], 0.9 * len(first))
