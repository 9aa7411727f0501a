"""Times in seconds, from numbers, dates, clock times or the parts of a date."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces.cells import ZONE, Kind, NumberReader, is_gap, kind_of, tidy
from cvxsched.io.traces.columns import calendar_part, is_counter_name, listing
from cvxsched.io.traces.keys import Key
from cvxsched.io.traces.labels import readings, written_units
from cvxsched.io.traces.options import Request
from cvxsched.units import convert

_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_DATE, _CLOCK = ["year", "month", "day"], ["hour", "minute", "second"]
_NO_TIME = "is not a time. Correct it, or give time=NAME or time=false."
# The years 1970 to 2100 in days, as spreadsheets, MATLAB and Julian dates count them.
_DAY_COUNTS = [(25_569, 73_051), (719_529, 767_011), (2_440_587, 2_488_070)]
_YEAR_LAST = r"^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b"


def seconds(keys: Sequence[Key], numbers: NumberReader, request: Request) -> tuple[Array, bool]:
    """The time of each row, and whether it starts over, as a clock does at midnight."""
    total, months = np.zeros((2, len(keys[0].codes)))
    covered: list[str] = []
    for key in keys:
        part = calendar_part(key.label) or ("second" if covered and key.label.lower()[:3] == "sec" else "")
        is_missing = [not str(cell)[:1].isdigit() and is_gap(tidy(cell)) for cell in key.distinct]
        key.refuse(np.array(is_missing)[key.codes], _NO_TIME)
        if kind_of(key.distinct[0]) is Kind.DATE:
            values, parts = _dates(key)
        else:
            values, parts = _numbers(key, numbers), [part] if part else _DATE + _CLOCK
            values = values * _SECONDS.get(part, 1) if part else _in_seconds(values, key, request)
        key.refuse(~np.isfinite(values)[key.codes], _NO_TIME)
        if parts in (["year"], ["month"]):
            months += (12 * (values - 1970) if part == "year" else values - 1)[key.codes]
        else:
            total += values[key.codes]
        covered += parts
    if len(set(covered)) < len(covered):
        names = [key.name for key in keys]
        raise InputError(f"{listing(names)} may each tell the time. Pick one, as in time={names[0]}.")
    if "year" not in covered:  # a leap year only if the 29th of February occurs
        months += 24 * np.any((months == 1) & (total // 86400 == 29))
    return total + months.astype("datetime64[M]").astype("datetime64[s]").astype(float), "year" not in covered


def _numbers(key: Key, numbers: NumberReader) -> Array:
    return np.array(numbers.read(key.distinct, lambda code: key.place(int(np.argmax(key.codes == code)))))


def _in_seconds(values: Array, key: Key, request: Request) -> Array:
    if not request.every:
        return values  # only their order matters
    if re.search(r"(?i)[(\[](?:d|days?)[)\]]$", key.label):
        return np.round(values * 86400, 3)  # a count of days does not resolve microseconds
    ending = re.findall(r"(?i)(?:time|[\s_/])(s|sec|min|h)$|\b(sec)(?:onds?)?$", key.label)
    for written in reversed(written_units(key.label, "s") or ["".join(match) for match in ending]):
        for unit in readings(written, key.label) or ([] if written.upper() == "UTC" else [written]):
            try:
                return convert(values, unit, "s")
            except InputError:
                raise InputError(f"{written!r} is no unit of time. Give one: time={key.name} (ms).") from None
    # Seconds since 1970 stay below 1e10 for centuries.
    may_be_days = any(first <= values.min() and values.max() <= last for first, last in _DAY_COUNTS)
    may_be_date = re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d{4})?", tidy(key.distinct[0]))
    is_otherwise = is_counter_name(key.label) or re.search(r"(?i)milli|micro|nano|[mun]s(ec)?$", key.label)
    if is_otherwise or np.abs(values).max() > 1e10 or may_be_days or may_be_date:
        raise InputError(
            f"{key.name!r} may not be in seconds. Give its unit: time={key.name} (s), (ms) or (days)."
            + " Write a date as 2024-03-01." * bool(may_be_date)
        )
    request.changes.append(f"took {key.name!r} to be in seconds")
    return values


def _dates(key: Key) -> tuple[Array, list[str]]:
    """The seconds in each distinct cell, and the parts of a date that the column gives."""
    texts = pd.Series(map(tidy, key.distinct), dtype=object).str.replace(r"(:\d\d),", r"\1.", regex=True)
    zones = None
    if ZONE.search(texts[0]):
        zones, texts = texts.str.extract(ZONE)[0].fillna(""), texts.str.replace(ZONE, "", regex=True)
    if zones is None and re.fullmatch(r"(?:\d+ days? )?\d{1,7}:[\d:.]+", texts[0]):
        whole = texts.str.replace(r"^(\d+:\d\d)$", r"\1:00", regex=True).where(texts.str.contains(":"))
        return pd.to_timedelta(whole, errors="coerce").dt.total_seconds().to_numpy(), _CLOCK
    if is_clock := bool(re.match(r"\d+:\d\d\b", texts[0])):
        texts = "1970-01-01 " + texts
    elif re.match(_YEAR_LAST, texts[0]):
        texts = _year_first(texts, key)
    elif re.match(r"\d{8}", texts[0]):
        texts = texts.str.replace(r"^(\d{8})[:_]", r"\1T", regex=True)
    stamps = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    if stamps.isna().any():
        dates = texts.where([kind_of(cell) is Kind.DATE for cell in key.distinct])
        stamps = pd.to_datetime(dates, format="mixed", utc=True, errors="coerce")
    values = _since_1970(stamps)
    parts = _CLOCK if is_clock else _DATE + _CLOCK * bool(np.any(values % 86400))
    has_offset = re.search(r":[\d.]+ ?[-+]\d", texts[0])  # which says more than a name
    if zones is not None and not has_offset:
        values = _in_one_zone(stamps, zones, key)
    return values, parts


def _since_1970(stamps: pd.Series) -> Array:
    return (stamps - pd.Timestamp(0, unit="s", tz="UTC")).dt.total_seconds().to_numpy()


def _in_one_zone(stamps: pd.Series, zones: pd.Series, key: Key) -> Array:
    """Only differences of times matter, so of a name such as CST it is enough to know its summer time."""
    if "/" in zones[0] and zones.nunique() == 1:
        with suppress(Exception):  # for an unknown place or a doubtful hour, each pandas has its own errors
            return _since_1970(stamps.dt.tz_localize(None).dt.tz_localize(zones[0], ambiguous="infer"))
    else:
        names = zones.str.upper()
        winter = names.replace({r"DT$": "ST", r"^([CEMW]E)S([TZ])$": r"\1\2", "^BST$": "GMT"}, regex=True)
        if winter.nunique() == 1:
            return _since_1970(stamps) - 3600 * (names != winter).to_numpy()
    raise InputError(
        f"the times of {key.name!r} cannot be put in order in the zone(s) {listing(list(zones.unique()))}. "
        "Write them in UTC, or with an offset such as +01:00."
    )


def _year_first(texts: pd.Series, key: Key) -> pd.Series:
    """01/02/2024 is read only if the label or another date shows which part is the day."""
    parts = texts.str.extract(_YEAR_LAST)
    first, second = parts[0].astype(float), parts[2].astype(float)
    if stated := re.findall(r"(?i)(d|m)\1?[-/.][dm]{1,2}[-/.]y", key.label):
        day_first = stated[-1].lower() == "d"
    elif len(parts[3][0]) == 4 and (parts[1][0] == "." or first.max() > 12 or second.max() > 12):
        day_first = not second.max() > 12
    else:
        raise InputError(
            f"{key.place(0)}: {texts[0]!r} may begin with the day or the month. "
            f"Give time={key.name} (DD/MM/YYYY) or time={key.name} (MM/DD/YYYY)."
        )
    day, month = (1, 3) if day_first else (3, 1)
    return texts.str.replace(
        _YEAR_LAST, lambda date: f"{('20' + date[4])[-4:]}-{date[month]:0>2}-{date[day]:0>2}", regex=True
    )
