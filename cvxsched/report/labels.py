"""A user's labels for a figure or a table, and the units that they ask for."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsched.errors import InputError
from cvxsched.report.digits import prefixed, with_unit
from cvxsched.studies.metric_units import SLOTS

SHARE = "share"  # in place of the unit of a probability, which a label may ask for in percent
# As in Markdown: no space inside either dollar sign, and no digit after the second, so prices stay text.
_FORMULA = re.compile(r"(\$[^\s$](?:[^$]*[^\s$\\])?\$(?!\d))")
_UNIT = re.compile(r"(?:\(([^()]*)\)|\[([^][]*)\])\s*$")


class Words(str):
    """A label that the user gave. Unlike a name, it may hold formulas between dollar signs."""


@dataclass(frozen=True)
class Scale:
    """A quantity as it is shown: its label, with the unit, and the way from SI to that unit."""

    label: str
    convert: Callable[[Any], Any] = lambda values: values


class Labels:
    def __init__(self, given: Mapping[str, str] | None) -> None:
        """A name that the results lack is passed over, so that one dictionary can serve a whole paper."""
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(isinstance(label, str) for label in given.values()):
            raise InputError(f"labels maps names to text, as in {{'priced': 'Proposed'}}; got {given!r}.")
        self._given = dict(given)

    def of(self, name: str, default: str | None = None) -> str:
        return Words(self._given[name]) if name in self._given else name if default is None else default

    def scale(self, name: str, default: str, unit: str, values: Any) -> Scale:
        """A label that ends in a unit, such as "Delay (ms)", gets its values in that unit."""
        label = self.of(name, default)
        if unit and isinstance(label, Words) and (asked := _unit_in(label, unit)):
            return Scale(label, _conversion(label, unit, asked))
        divisor, shown = prefixed("" if unit == SHARE else unit, np.asarray(values, dtype=float))
        return Scale(type(label)(with_unit(label, shown)), lambda values: values / divisor)


def name_and_unit(label: str) -> tuple[str, str]:
    """The second is the bracket in which the label ends, if that stands apart."""
    name, space, last = label.rpartition(" ")
    if not space or not _UNIT.fullmatch(last) or last.count("$") % 2:
        return label, ""
    return type(label)(name), type(label)(last)


def _unit_in(label: str, own: str) -> str | None:
    from cvxsched.units import is_unit

    if (match := _UNIT.search(label)) is None:
        return None
    unit = (match[1] or match[2] or "").replace("$", "").replace(r"\mu", "u").replace("u ", "u").strip()
    if own == SHARE:
        return unit if unit == "%" else None
    return unit if unit == own or (unit and is_unit(unit)) else None


def _conversion(label: str, unit: str, asked: str) -> Callable[[Any], Any]:
    from cvxsched.units import convert, is_decibel

    if asked == unit or (unit, asked) == (SLOTS, "slot"):
        return lambda values: values
    try:
        size = float(
            convert(0.0 if is_decibel(asked) else 1.0, asked, {SHARE: "", SLOTS: "s"}.get(unit, unit))
        )
    except InputError:
        raise InputError(f"The label {label!r} asks for {asked}, but the values are in {unit}.") from None

    def in_decibels(values: Any) -> Any:
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.maximum(values, 0.0) / size)

    return in_decibels if is_decibel(asked) else lambda values: values / size


def joined(*parts: str) -> str:
    """Names and labels as one label, in which the names are still text."""
    return Words("".join(part if isinstance(part, Words) else part.replace("$", r"\$") for part in parts))


def pieces(label: str) -> list[tuple[str, bool]]:
    """The stretches of a label, and whether each is a formula."""
    if not isinstance(label, Words):
        return [(label, False)]
    parts = _FORMULA.split(label.replace(r"\$", "\0"))
    found = [(part, k % 2 == 1 and _is_formula(part)) for k, part in enumerate(parts)]
    return [(part.replace("\0", "$"), is_formula) for part, is_formula in found]


def _is_formula(text: str) -> bool:
    """Only what Matplotlib can typeset, which leaves out all of TeX that is not mathematics."""
    from matplotlib.mathtext import MathTextParser

    if re.search(r"(?<!\\)[%#&]|\0", text):
        return False
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True
