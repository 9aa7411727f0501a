"""Which columns hold the trace: those the user picked, or all but the index."""

import re
from collections import defaultdict
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import pairwise

from cvxsched.errors import InputError
from cvxsched.io.traces.cells import Cell, Kind, kind_of, rough_number
from cvxsched.io.traces.labels import bare_name, name_key

_POSITIONS = re.compile(r"(#?)\s*(-?\d{1,9})(?:\s*(?:[-:\u2013]|\.\.)\s*#?(\d{1,9}))?")
_ROW_NUMBER_NAME = re.compile(
    r"(?:row|index|idx)s?(?:index|id|no|number)?|[ikn#]|id|no\.?|nr\.?|unnamed:0|level0|序号"
)
_COUNTER_NAME = re.compile(
    r"(?:time)?(?:slot|step|frame|sample|row|index|idx|iteration|period)s?(?:index|id|no|number)?|时隙"
)
_TIME_NAME = re.compile(
    r"(?:time)?(?:stamp|epoch)s?(?:index|id|no|number)?|(?:elapsed|unix)?time(?:s|sec|h|min|utc)?"
    r"|date(?:time)?|sec(?:onds?)?|t(?:s|sec|min)?|zeit|datum|时间"
)
_DEVICE_NAME = re.compile(
    r"(?:device|dev|user|node|sensor|ue|wd|receiver|transmitter|sender|link|station|client|terminal|mote|tag"
    r"|beacon|gateway|imsi|rnti|mac)(?:id|no|index|idx|name|number|addr|address)?|id|用户|设备"
)
_REMARK_NAME = re.compile(r"(?:remark|note|comment)s?")
_CALENDAR_NAME = re.compile(r"(year|month|day|hour|minute)s?")


def is_row_number_name(label: str) -> bool:
    return bool(_ROW_NUMBER_NAME.fullmatch(name_key(bare_name(label))))


def is_counter_name(label: str) -> bool:
    return is_row_number_name(label) or bool(_COUNTER_NAME.fullmatch(name_key(bare_name(label))))


def is_index_name(label: str) -> bool:
    return bool(
        is_counter_name(label) or _TIME_NAME.fullmatch(name_key(bare_name(label))) or calendar_part(label)
    )


def calendar_part(label: str) -> str:
    """The part of a date that the label names, if any. Unlike an index, it starts over."""
    return part[1] if (part := _CALENDAR_NAME.fullmatch(name_key(bare_name(label)))) else ""


def looks_like_index(cells: Sequence[Cell]) -> bool:
    """Whether the cells count 0, 1, 2..., or rise in equal steps for longer than chance allows."""
    numbers = [number for number in map(rough_number, cells) if number is not None]
    if len(numbers) < max(3, len(cells) - 1):  # a closing "Total" is reported later, as what it is
        return False
    steps = [after - before for before, after in pairwise(numbers)]
    if numbers[0] in (0, 1) and set(steps) == {1}:
        return True
    return len(numbers) >= 8 and min(steps) > 0 and max(steps) < 1.01 * min(steps)


def is_index(label: str, cells: Sequence[Cell], first: bool) -> bool:
    """Whether a column that begins with `cells` tells when each slot was, by its name or its dates."""
    if kind_of(cells[0]) is Kind.DATE and (first or not label or len(cells) > 1):
        return 2 * sum(kind_of(cell) is Kind.DATE for cell in cells) > len(cells)
    # Further right, "n" or "t" is as likely a device's name.
    return is_index_name(label) and (first or len(name_key(bare_name(label))) > 2)


def is_device_name(label: str) -> bool:
    return bool(_DEVICE_NAME.fullmatch(re.sub(r"[-.#]", "", name_key(label))))


def is_run_name(label: str) -> bool:
    return bool(re.fullmatch(r"(?:run|seed|trial|repetition|experiment)(?:id|no)?", name_key(label)))


def is_remark(label: str, first: Cell) -> bool:
    return kind_of(first) is not Kind.NUMBER and bool(_REMARK_NAME.fullmatch(name_key(label)))


def in_device_order(columns: list[int], labels: Sequence[str]) -> list[int]:
    """Names that number the devices decide their order: sorted as text, "h10" comes before "h2"."""
    parts = [re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name_key(bare_name(labels[column]))) for column in columns]
    numbers = [int(part[2]) for part in parts if part]
    one_pattern = len({(part[1], part[3]) for part in parts if part}) == 1
    if one_pattern and sorted(numbers) in (list(range(start, start + len(columns))) for start in (0, 1)):
        return [column for _, column in sorted(zip(numbers, columns, strict=True))]
    return columns


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def split_picks(text: str) -> list[str]:
    return re.split(r"[,;](?![^(\[]*[)\]])", text)


def picked_columns(
    columns: str | list[str | int], labels: Sequence[str], option: str = "columns"
) -> list[int]:
    """The indices of the columns that `columns` picks by name or position, in its order."""
    by_name: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
    for index, label in enumerate(labels):
        for names, key in zip(by_name, (label, name_key(label), name_key(bare_name(label))), strict=True):
            names[key].append(index)

    def named(name: str) -> list[int]:
        keys = (name.strip(), name_key(name), name_key(name))
        return next((names[key] for names, key in zip(by_name, keys, strict=True) if key in names), [])

    if isinstance(columns, str):
        columns = [columns] if named(columns) else [*split_picks(columns)]
    picked: dict[int, None] = {}
    for item in (str(item).strip() for item in columns):
        if span := _POSITIONS.fullmatch(item):
            indices = _positions(span, labels, named(span[2]), option)
        else:
            indices = _only(item, named(item) if item else [], labels, option)
        for index in indices:
            if index in picked:
                raise InputError(f"{option}= picks column {index + 1} twice. Pick each once.")
            picked[index] = None
    return list(picked)


def _positions(span: re.Match[str], labels: Sequence[str], namesakes: list[int], option: str) -> list[int]:
    first, last = int(span[2]), int(span[3] or span[2])
    if not span[1] and namesakes and namesakes != [first - 1]:
        shift = namesakes[0] + 1 - first
        by_name = f"{first + shift}-{last + shift}" if span[3] else str(first + shift)
        raise InputError(
            f"{option}={span[0]} may be a name or a position, since the columns are named by numbers. "
            f"Give the position, counted from 1, after a '#': {option}=#{by_name} for the name."
        )
    if not 1 <= first <= last <= len(labels):
        raise InputError(f"{option}={span[0]} is outside the columns, which count from 1 to {len(labels)}.")
    return list(range(first - 1, last))


def _only(name: str, matches: list[int], labels: Sequence[str], option: str) -> list[int]:
    if len(matches) > 1:
        choices = " or ".join(f"{option}={index + 1}" for index in matches[:5])
        raise InputError(f"{len(matches)} columns are named {name!r}. Give {choices}.")
    if matches:
        return matches
    if not any(labels):
        raise InputError(
            f"the columns have no names, so none is {name!r}. Give a position, as in {option}=1."
        )
    by_key = {name_key(form): label for label in labels[:1000] for form in (label, bare_name(label))}
    nearest = get_close_matches(name_key(name), by_key, n=1)
    hint = f" Did you mean {option}={by_key[nearest[0]]}?" if nearest else ""
    if not all(map(str.isascii, [name, *labels])):
        hint += " If the names look garbled, give the file's code page, as in encoding=cp1251."
    raise InputError(f"no column is named {name!r}.{hint} The columns are {listing(labels)}.")
