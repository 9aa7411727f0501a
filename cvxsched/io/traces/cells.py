"""What one cell of a table holds, and its number, whichever decimal mark the file uses."""

import math
import re
from collections.abc import Callable, Sequence
from enum import Enum, auto

from cvxsched.errors import InputError
from cvxsched.units import is_unit

Cell = str | float
FILL_GAPS = "To fill gaps, give gaps=previous, gaps=linear or gaps=zero."

_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\uff0d", "-")
    | dict.fromkeys("\u00a0\u202f\u2009", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {"\u2019": "'", "\uff0e": "."}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TO_FLOAT = {
    mark: str.maketrans({mark: ".", group: "", " ": "", "'": "", "d": "e", "D": "e"})
    for mark, group in (".,", ",.")
}
_NOT_PLAIN = {mark: re.compile(rf"[^0-9eE+\- {mark}]") for mark in ("", ".", ",")}
_MARK_NAMES = {".": "point", ",": "comma"}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
ZONE = re.compile(r" ((?![ap]m$)[a-z]{2,5}|[a-z]+/[a-z_/-]+|(?:utc|gmt)[-+][\d:]+)$", re.I)
_DATE = re.compile(
    rf"(?:\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{2,4}}|\d{{4}}([-/.])\d\d?\2\d|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}"
    rf"|{_MONTH} \d\d?,? \d{{4}}|(?:\d+ days? )?\d+:\d\d)(?:[T ,:.+-][\d:.,+\- ]*[a-z]{{0,4}})? ?(?:[ap]m)?"
    r"|\d{8}[:T_]\d{4}(?:\d\d)?Z?",
    re.I,
)
_GAP = re.compile(r"|[-+]?nan|<?n[./]?a\.?>?|nat|null|none|nil|missing|no ?data|#n/?[av]|[-?.*—]{1,3}", re.I)
_MISSING = re.compile(
    rf"{_GAP.pattern[1:]}|[-+]?(?:inf|infinity|∞)|err(?:or)?|true|false|#[a-z/0]+[!?]|=[^= ].*", re.I
)
_STARTS_AS_NUMBER = re.compile(r"[-+<>~≈($'\" ]*(?:[.,]?\d|[Ol][.,]\d)[\d.,]*\s*(.*)", re.S)
_COMPLEX = re.compile(r"\(?[-+\d.,eE ]*\d ?[ij]\)?")


class Kind(Enum):
    EMPTY = auto()
    NUMBER = auto()
    DATE = auto()
    BROKEN = auto()  # stands where a number should: "n/a", "1.2.3", "5 mJ"
    WORD = auto()


def tidy(cell: Cell) -> str:
    if not isinstance(cell, str):
        return repr(cell).removesuffix(".0")
    return cell.translate(_LOOKALIKES).strip()


def kind_of(cell: Cell) -> Kind:
    if not isinstance(cell, str):
        return Kind.NUMBER
    text = tidy(cell)
    if not text:
        return Kind.EMPTY
    if _NUMBER["."].fullmatch(text) or _NUMBER[","].fullmatch(text):
        return Kind.NUMBER
    if _DATE.fullmatch(ZONE.sub("", text) if ":" in text else text):
        return Kind.DATE
    if _MISSING.fullmatch(text):
        return Kind.BROKEN
    if start := _STARTS_AS_NUMBER.fullmatch(text):
        is_name = re.search(r"[^\W\d]{3}|^[(\[][^\W\d]", start[1]) and not is_unit(start[1])
        return Kind.WORD if is_name else Kind.BROKEN
    return Kind.WORD


def _readings(text: str) -> dict[str, float]:
    """The value of `text` under each decimal mark that gives it one."""
    return {mark: float(text.translate(_TO_FLOAT[mark])) for mark in ".," if _NUMBER[mark].fullmatch(text)}


def rough_number(cell: Cell) -> float | None:
    """The number in an index cell, where only the order matters."""
    return min(_readings(tidy(cell)).values(), key=abs, default=None) if isinstance(cell, str) else cell


def is_comment(cell: Cell) -> bool:
    text = tidy(cell)
    return text.startswith(("#", "%", "//")) and not _MISSING.fullmatch(re.split(r"[,;\t |]", text)[0])


def is_gap(text: str) -> bool:
    return bool(_GAP.fullmatch(text))


def is_complex(cell: Cell) -> bool:
    return bool(_COMPLEX.fullmatch(tidy(cell)))


def _why_no_number(text: str) -> str:
    if is_gap(text):
        return f"{repr(text) + ' is not a finite number' if text else 'the cell is empty'}. {FILL_GAPS}"
    if text.startswith("="):
        return f"the formula {text[:40]!r} has no stored value. Recalculate and save it, or delete its slot."
    if is_complex(text):
        return f"{text[:60]!r} is complex. Save abs(h)**2, or save the channel as MAT or npy."
    start = _STARTS_AS_NUMBER.fullmatch(text)
    if start and start[1] and is_unit(start[1]):
        return f"{text[:40]!r} holds a unit. Keep only the number in the cell, and give unit={start[1]}."
    return f"{text[:40]!r} is not a finite number. Correct it, delete its row, or pick others with columns=."


class NumberReader:
    """Reads the cells of one table, and holds them all to one decimal mark.

    "1,234" alone may be a thousand times off, so another cell or the user must settle the mark.
    """

    def __init__(self, decimal: str | None, point_may_group: bool, gaps: bool) -> None:
        self._mark = decimal or ""
        self._given = decimal is not None
        self._point_may_group, self._gaps = point_may_group, gaps
        self._doubts: dict[str, tuple[str, str]] = {}  # by mark, the first cell with two readings

    def read(self, cells: Sequence[Cell], place: Callable[[int], str], start: int = 0) -> list[float]:
        """Plain numbers are read in bulk, and the search for the others is narrowed by halves."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        if not _NOT_PLAIN[self._mark].search("".join(texts)):
            try:
                if self._mark == "," and len(texts) == len(cells):
                    return [float(text.replace(",", ".")) for text in texts]
                return list(map(float, cells))
            except ValueError:
                pass
        if (half := len(cells) // 2) > 8:
            return self.read(cells[:half], place, start) + self.read(cells[half:], place, start + half)
        return [self._number(cell, place, index) for index, cell in enumerate(cells, start)]

    def _number(self, cell: Cell, place: Callable[[int], str], index: int) -> float:
        if not isinstance(cell, str):
            return cell
        text = tidy(cell)
        readings = _readings(text)
        if not readings:
            if self._gaps and is_gap(text):
                return math.nan
            raise InputError(f"{place(index)}: {_why_no_number(text)}")
        if len(readings) == 1:
            (mark,) = readings
            if self._mark not in ("", mark):
                source = "decimal= says" if self._given else "earlier cells have"
                raise InputError(
                    f"{place(index)}: {text!r} needs a decimal {_MARK_NAMES[mark]}, but {source} "
                    f"a decimal {_MARK_NAMES[self._mark]}. Write every number the same way."
                )
            self._mark = mark
        elif not self._given and readings["."] != readings[","]:
            mark = "," if "," in text else "."
            if mark not in self._doubts:
                self._doubts[mark] = text, place(index)
            return readings[mark]
        return readings[self._mark or "."]

    def finish(self) -> None:
        """Refuse the cells whose mark was taken as decimal, if nothing bore that out."""
        settled = self._mark or ("" if self._point_may_group else ".")
        for mark, (text, place) in self._doubts.items():
            if mark != settled:
                readings = _readings(text)
                raise InputError(
                    f"{place}: {text!r} may be {readings['.']:g} or {readings[',']:g}. "
                    "Give decimal=point for the first, or decimal=comma for the second."
                )
