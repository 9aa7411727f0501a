"""The name and the unit in a column's label: "device 1 (dB)", "[mJ]", "gain_dB"."""

import re
import unicodedata
from functools import cache
from itertools import product

from cvxsched.units import is_unit

BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_SUBSCRIPT = re.compile(r"[\d\s,.:;#-]*|[ijknt](?:, ?[ijknt\d]+)*")
_WORD = re.compile(r"[^\W\d_]+")
# Surely units, though not known ones; the last is a micro sign in the wrong code page.
_FOREIGN = re.compile(r"(?i:mah|mv|lux|lx|packets|pkts|[kmg]ib)|[^ -~μ]{1,2}[JWs]")
_SPLIT_SYMBOL = re.compile(r"(?<![^\W_])(?:d[ _]bm?|[mnuμk][ _](?:j|w|bits?))(?![^\W_])", re.I)  # "gain_d_b"
_SMALL = [*product(["f", "p", "n", "u", "μ", "m", "", "k", "M"], ["J", "W", "Wh"]), *product("nuμm", "s")]
_LARGE = list(product(["", "k", "M", "G"], ["bit", "bits", "bps", "Hz", "B", "b", "byte", "bytes", "cycles"]))
_DECIBELS = ["dB", "dBm", "dBW", "dBi"]
_SYNONYMS = dict.fromkeys(["lin", "unitless", "dimensionless", "ratio"], "linear")
_SYNONYMS |= {"decibel": "dB", "decibels": "dB", "per": "/"}


@cache
def _spellings() -> dict[str, list[str]]:
    """The units of this field by their lower case. It has no millibits, so "mbit" is Mbit."""
    spellings = {word: [unit] for word, unit in _SYNONYMS.items()}
    for unit in [prefix + base for prefix, base in _SMALL + _LARGE] + _DECIBELS:
        spellings.setdefault(unit.lower(), []).append(unit)
    return spellings


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text.replace("⁻", "^-").replace("²", "^2").replace("^-^", "^-"))


def name_key(label: str) -> str:
    """A name, apart from its letter case and spacing."""
    return re.sub(r"[\s_]+", "", _normal(label).casefold())


def bare_name(label: str) -> str:
    """The label without its unit."""
    name = BRACKETS.sub(lambda part: part[0] if _SUBSCRIPT.fullmatch(part[1]) else " ", _normal(label))
    return re.sub(r"(?:[\s_/,]+in)?[\s_/,]+([^\s_]+)$", _without_unit, name.strip())


def _without_unit(ending: re.Match[str]) -> str:
    return "" if len(ending[1]) > 1 and _is_field_unit(ending[1]) else ending[0]


def _is_field_unit(text: str) -> bool:
    word = text.partition("/")[0].lower()
    return (word in _spellings() or word == "linear" or _is_long_name(word)) and bool(readings(text))


def _is_long_name(word: str) -> bool:
    return word.removesuffix("s").endswith(("joule", "watt", "bit", "byte", "percent"))


def readings(written: str, label: str = "") -> list[str]:
    """The units that `written` may stand for: none if it is unknown, several if its letter case is lost."""
    text = re.sub(r"^in\s+|^units?\s*[:=]\s*", "", _normal(written).strip(), flags=re.I)
    text = re.sub(r"(?<=/[mM])2$", "^2", text)
    if len(text) > 40 or re.search(r"\b(?:nan|inf|infinity)\b", text, re.I):  # pint takes these for factors
        return []
    case_is_lost = (label or text).isupper() or (label or text).islower()
    words = _WORD.findall(text)
    if len(words) > 5:
        return []
    template = _WORD.sub("{}", text.replace("{", "").replace("}", ""))
    choices = [_symbols(word, case_is_lost) for word in words]
    units = (template.format(*choice) for choice in product(*choices))
    return [unit for unit in units if unit and is_unit(unit)]


def _symbols(word: str, case_is_lost: bool) -> list[str]:
    known = _spellings().get(word.lower(), [word.lower()])
    if word[0] == "m" and word.lower() in ("mj", "mw", "mwh"):
        return [symbol for symbol in known if symbol[0] == "m"]
    if case_is_lost:
        return known
    # "KB" and "Kb" differ from their symbols only in the prefix.
    return [word] if word in known else [symbol for symbol in known if symbol[-1] == word[-1]] or known


def written_units(label: str, to: str) -> list[str]:
    """The parts of `label` that stand where a unit does; in brackets, they need not be known units."""
    label = _SPLIT_SYMBOL.sub(lambda parts: parts[0][0] + parts[0][2:].lower(), _normal(label))
    bracketed = [part.strip() for part in BRACKETS.findall(label) if not _SUBSCRIPT.fullmatch(part.strip())]
    known = [part for part in bracketed if readings(part, label)]
    return known or _unbracketed(BRACKETS.sub(" ", label), to) or bracketed


def _unbracketed(label: str, to: str) -> list[str]:
    label = re.sub(r"(?<=[a-z\d])(?=(?:dBm?|Db|[muμn][JW]|[kKM]bits?|[kKM]bps)(?![a-z]))", " ", label)
    label = re.sub(r"[ _]per[ _]|_(?=(?:s|sec|m2)$)", "/", label, flags=re.I)
    label = re.sub(r"(?<![a-z])(dbm?|[muμ]j|[km]bits?)(?=\d)", r"\1 ", label, flags=re.I)
    tokens = [token for token in re.split(r"[\s_,:.-]+", label) if token]
    found = []
    for index, token in enumerate(tokens):
        if index > 0 and _FOREIGN.fullmatch(token):
            found.append(token)
            continue
        if not _is_field_unit(token):
            token = token.partition("/")[2]  # "gain/dB"
        lower = token.lower()
        if len(token) == 1:  # "node B" and "user W" are names
            counts = token in "JW" and to in ("J", "W") and index > 0 and not re.search(r"\w [JW]$", label)
            counts = counts or (token in "JW" and index > 0 and tokens[index - 1].lower() == "in")
        elif lower in ("ms", "us", "ns"):  # also a mobile station
            counts = to == "s"
        else:
            counts = lower not in ("ratio", "lin", "per") and _is_field_unit(token)
            # "PW1" and "MB 2" are more likely names than units.
            counts = counts and not (index == 0 and len(tokens) > 1 and len(token) == 2 and token.isupper())
        if counts:
            found.append(token)
    return found


def is_unit_cell(text: str) -> bool:
    """Whether a cell under a column's name gives its unit."""
    return bool(BRACKETS.fullmatch(text)) or (text not in list("hbBmH1") and bool(readings(text)))
