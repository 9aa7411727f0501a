"""The options of a trace: the same keys in Python, in a scenario file and on the command line."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, Literal

from cvxsched.errors import InputError, unknown_name
from cvxsched.units import is_unit, quantity

Picks = str | list[str | int]


@dataclass(frozen=True)
class Request:
    """What the input needs, and what the user said about the source."""

    shape: tuple[int, ...] | None = None
    to: str = ""
    nonneg: bool = True
    system_slot_length: float | None = None  # unlike `slot_length`, it need not have an effect
    unit: str | None = None
    scale: float | None = None
    loss: bool | None = None
    columns: Picks | None = None
    by: Picks | Literal[False] | None = None
    time: Picks | Literal[False] | None = None
    every: float | None = None
    combine: str | None = None
    gaps: str | None = None
    clip: bool | None = None
    slot_length: float | None = None
    variable: str | None = None
    transpose: bool | None = None
    header: int | None = None  # a row number, or False for no header
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    changes: list[str] = field(default_factory=list)  # what was done to the readings, to tell the user

    @property
    def width(self) -> int | None:
        return None if self.shape is None else math.prod(self.shape)

    @property
    def is_log(self) -> bool:
        """Whether the rows are readings that have yet to be sorted into slots."""
        return bool(self.by or self.every or self.time)

    def refuse(self, source: str, *keys: str) -> None:
        """An option without effect is a misunderstanding, so it is not ignored."""
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(f"{key}= does not apply to {source}. Leave it out.")


def _positive(value: Any) -> float | None:
    is_number = isinstance(value, str | Real) and not isinstance(value, bool)
    return float(value) if is_number and 0 < float(value) < math.inf else None


def _duration(value: Any) -> float | None:
    return _positive(quantity(value, "s") if isinstance(value, str) else value)


def _picks(value: Any) -> Picks | None:
    if isinstance(value, str):
        return value.strip() or None
    many = isinstance(value, Iterable) and not isinstance(value, bytes | Mapping | set | frozenset)
    items = list(value) if many else [value]
    if not all(
        isinstance(item, str | Integral) and str(item).strip() and type(item) is not bool for item in items
    ):
        return None
    return [item if isinstance(item, str) else int(item) for item in items] or None


def _row(value: Any) -> int | None:
    return int(value) if re.fullmatch(r"[1-9][0-9]{0,8}", str(value)) else None


def _or_false(check: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: False if str(value).lower() in ("false", "no", "none") else check(value)


def _one_of(**words: Any) -> tuple[Callable[[Any], Any], str]:
    meanings = words | {str(meaning).lower(): meaning for meaning in words.values()}
    return lambda value: meanings.get(str(value).lower()), " or ".join(words)


_TRUTH = _one_of(true=True, false=False, yes=True, no=False)[0], "true or false"
# Each check gives the value to keep. It gives None, or raises, for one that is not valid.
_CHECKS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "unit": (lambda text: text.strip() if is_unit(text) else None, "a unit such as dB, mJ, kbit or linear"),
    "scale": (_positive, "a positive number with a decimal point, such as scale=0.002"),
    "loss": _TRUTH,
    "columns": (_picks, "names or positions, such as columns=GHI or columns=2-11"),
    "by": (_or_false(_picks), "the column that names the device, such as by=user, or by=false for none"),
    "time": (_or_false(_picks), "the column of times, such as time=stamp, or time=false for none"),
    "every": (_duration, "a positive time with a decimal point, such as every=0.5 s"),
    "combine": _one_of(sum="sum", mean="mean", count="count"),
    "gaps": _one_of(previous="previous", linear="linear", zero="zero"),
    "clip": _TRUTH,
    "slot_length": (_duration, "a positive time with a decimal point, such as slot_length=0.1 s"),
    "variable": (
        lambda text: text + "" if text.strip() else None,
        "the name of a variable or sheet, as text",
    ),
    "transpose": _TRUTH,
    "header": (_or_false(_row), "the header's row, counted from 1, or header=false for none"),
    "decimal": _one_of(point=".", comma=","),
    "delimiter": _one_of(comma=",", semicolon=";", tab="\t", space=" ", pipe="|"),
    "encoding": (lambda name: "a".encode(name) and name, "a text encoding, such as encoding=cp1251"),
}
_ALIASES = {"column": "columns", "sheet": "variable"}
_NEXT_KEY = re.compile(r",\s*([A-Za-z_]+)\s*=")
KEYS = [*_CHECKS, *_ALIASES]


def checked_options(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """The options in `mapping`, validated and named as the keywords of `read_trace`."""
    return _checked((key, value) for key, value in mapping.items() if value is not None)


def _checked(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for written, value in pairs:
        key = str(written).strip().lower()
        key = _ALIASES.get(key, key)
        if key not in _CHECKS:
            raise unknown_name("trace option", written, KEYS)
        if key in options:
            raise InputError(f"The trace option {key}= is given twice. Give it once.")
        check, expected = _CHECKS[key]
        try:
            options[key] = check(value)
        except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
            options[key] = None
        if options[key] is None:
            raise InputError(f"The trace option {key}={value!r} is not valid. Expected {expected}.")
    return options


def parse_trace_option(text: str) -> tuple[str, str, dict[str, Any]]:
    """Split `INPUT=FILE[,key=value...]` into the input's name, the path and the options."""
    name, _, rest = text.partition("=")
    end = _end_of_path(rest)
    if not name.strip() or not rest[:end].strip():
        raise InputError(f"--trace {text!r} is not INPUT=FILE. Write it like --trace gain=gains.csv,unit=dB.")
    parts = _NEXT_KEY.split(rest[end:])[1:]
    values = [value.strip() or value for value in parts[1::2]]
    return name.strip(), rest[:end].strip(), _checked(zip(parts[::2], values, strict=True))


def _end_of_path(text: str) -> int:
    """A path may hold commas and '=', so the longest start of `text` that is a file wins."""
    keys = list(_NEXT_KEY.finditer(text))
    for end in [len(text), *(key.start() for key in reversed(keys))]:
        if os.path.isfile(os.path.expanduser(text[:end].strip())):
            return end
    options = (key.start() for key in keys if get_close_matches(key[1].lower(), KEYS, cutoff=0.75))
    return next(options, len(text))
