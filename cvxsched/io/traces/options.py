"""The options of a trace: the same keys in Python, in a scenario file and on the command line."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from cvxsched.errors import InputError, unknown_name
from cvxsched.units import is_unit

_ALIASES = {"column": "columns", "sheet": "variable"}
_DECIMALS = {"point": ".", "comma": ","}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}
_TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_NEXT_KEY = re.compile(r",\s*([A-Za-z_]+)\s*=")


@dataclass(frozen=True)
class Request:
    """What the input needs, and what the user said about the source."""

    shape: tuple[int, ...] | None = None
    to: str = ""
    unit: str | None = None
    scale: float | None = None
    columns: str | list[str | int] | None = None
    variable: str | None = None
    transpose: bool | None = None
    header: int | None = None  # a row number, or False for no header
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None

    @property
    def width(self) -> int | None:
        return None if self.shape is None else math.prod(self.shape)

    def refuse(self, source: str, *keys: str) -> None:
        """An option without effect is a misunderstanding, so it is not ignored."""
        for key in keys:
            if getattr(self, key) is not None:
                raise InputError(f"{key}= does not apply to {source}. Leave it out.")


def _invalid(key: str, value: Any, expected: str) -> InputError:
    return InputError(f"The trace option {key}={value!r} is not valid. Expected {expected}.")


def _unit(value: Any) -> str:
    if not isinstance(value, str) or not is_unit(value):
        raise _invalid("unit", value, "a unit such as unit=dB, unit=mJ, unit=kbit or unit=linear")
    return value.strip()


def _scale(value: Any) -> float:
    try:
        number = float(value) if isinstance(value, str | Real) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not 0 < number < math.inf:
        raise _invalid("scale", value, "a positive number with a decimal point, such as scale=0.002")
    return number


def _columns(value: Any) -> str | list[str | int]:
    if isinstance(value, str) and value.strip():
        return value.strip()
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set | frozenset)
    items = list(value) if many else [value]
    if not items or not all(
        item.strip() if isinstance(item, str) else isinstance(item, Integral) and not isinstance(item, bool)
        for item in items
    ):
        raise _invalid("columns", value, "names or positions, such as columns=GHI or columns=2-11")
    return [item if isinstance(item, str) else int(item) for item in items]


def _variable(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _invalid("variable", value, "the name of a variable or a sheet, as text")
    return value


def _transpose(value: Any) -> bool:
    if str(value).lower() not in _TRUTH:
        raise _invalid("transpose", value, "transpose=true or transpose=false")
    return _TRUTH[str(value).lower()]


def _header(value: Any) -> int:
    if str(value).lower() in ("false", "no", "none"):
        return False
    if not re.fullmatch(r"[1-9][0-9]{0,8}", str(value)):
        raise _invalid("header", value, "the header's row, counted from 1, or header=false for none")
    return int(value)


def _mark(key: str, marks: dict[str, str]) -> Callable[[Any], str]:
    def checked(value: Any) -> str:
        mark = marks.get(str(value).lower(), str(value))
        if mark not in marks.values():
            raise _invalid(key, value, " or ".join(f"{key}={word}" for word in marks))
        return mark

    return checked


def _encoding(value: Any) -> str:
    try:
        "a".encode(value)
    except (LookupError, TypeError, ValueError):
        raise _invalid("encoding", value, "a text encoding, such as encoding=cp1251") from None
    return str(value)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "unit": _unit,
    "scale": _scale,
    "columns": _columns,
    "variable": _variable,
    "transpose": _transpose,
    "header": _header,
    "decimal": _mark("decimal", _DECIMALS),
    "delimiter": _mark("delimiter", _DELIMITERS),
    "encoding": _encoding,
}
_KEYS = [*_CHECKS, *_ALIASES]


def checked_options(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """The options in `mapping`, validated and named as the keywords of `read_trace`."""
    return _checked(mapping.items())


def _checked(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for written, value in pairs:
        key = str(written).strip().lower()
        key = _ALIASES.get(key, key)
        if key not in _CHECKS:
            raise unknown_name("trace option", written, _KEYS)
        if key in options:
            raise InputError(f"The trace option {key}= is given twice. Give it once.")
        if value is not None:
            options[key] = _CHECKS[key](value)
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
    options = (key.start() for key in keys if get_close_matches(key[1].lower(), _KEYS, cutoff=0.75))
    return next(options, len(text))
