"""The search's results as Markdown, in a page beside each paper's command, and their counts in the manual."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from validation.search.ranges import FIXED, RANGES, Constants
from validation.search.verdicts import ELSEWHERE, NOT_REPRODUCED, REPRODUCED, VERDICTS, Search, Verdict

_VALIDATION = Path(__file__).parent.parent
OVERVIEW = _VALIDATION.parent / "docs" / "reproduction.md"


def page_of(system: str) -> Path:
    return _VALIDATION / f"{system.replace('-', '_')}.md"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _value(value: object) -> str:
    return value if isinstance(value, str) else re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")


def named(constants: Constants) -> str:
    return ", ".join(f"`{name}={_value(value)}`" for name, value in constants.items()) or "the preset"


def _ranges(system: str) -> str:
    rows = []
    for span in RANGES[system]:
        names = list(span.values[0])
        values = "; ".join(
            ", ".join(map(_value, value.values())) if list(value) == names else named(value)
            for value in span.values
        )
        tried = "crossed" if span.crossed else "singly"
        rows.append((", ".join(f"`{name}`" for name in names), values, tried, span.reason))
    for reason in dict.fromkeys(FIXED[system].values()):
        fixed = ", ".join(f"`{name}`" for name, why in FIXED[system].items() if why == reason)
        rows.append((fixed, "the preset's", "fixed", reason))
    return table(("Constant", "Values", "Tried", "Reason"), rows)


def _constants(verdict: Verdict, search: Search) -> str:
    if verdict.claim.guess:
        reading = verdict.at_preset.outcome.replace("unresolved", "is unresolved")
        return f"The preset. We had to guess {verdict.claim.guess}; on our guess it {reading}"
    if verdict.word == NOT_REPRODUCED:
        return f"Fails at all {search.settings} settings"
    if verdict.constants is not None and verdict.there is not None:
        outcome = "Holds" if verdict.word == ELSEWHERE else "Unresolved"
        return f"{outcome} at {named(verdict.constants)}: {verdict.there.measured}"
    if verdict.word == REPRODUCED:
        return "The preset"
    return f"Unresolved at the preset, and confirmed at none of the {search.settings} settings"


def section(system: str, search: Search) -> str:
    at_preset, at_fit = search.held
    fit = f"Of the {search.testable} claims that rest on no guess, {at_preset} hold at the preset."
    if search.fit is not None:
        fit += f" The best fit is {named(search.fit)}" + (f", where {at_fit} hold." if search.fit else ".")
    rows = [
        (
            v.claim.text,
            v.claim.source,
            v.word,
            v.at_preset.measured,
            _constants(v, search),
            v.claim.corrections,
        )
        for v in search.verdicts
    ]
    verdicts = table(("Claim", "Paper", "Verdict", "At the preset", "Constants", "Corrections"), rows)
    return f"{_ranges(system)}\n\n{fit}\n\n{verdicts}"


def _rewrite(page: Path, name: str, text: str) -> None:
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    new, found = block.subn(lambda match: f"{match[1]}{text}\n{match[2]}", page.read_text(encoding="utf-8"))
    if found != 1:
        raise ValueError(f"{page} needs one block from <!-- {name} --> to <!-- end -->, and has {found}.")
    page.write_text(new, encoding="utf-8")


def counts() -> str:
    """Counted from the pages' own tables, so that one paper can be run again without the others."""
    rows = []
    for system in RANGES:
        verdicts = page_of(system).read_text(encoding="utf-8")
        rows.append((f"`{system}`", *(str(verdicts.count(f" | {word} | ")) for word in VERDICTS)))
    return table(("Paper", *(word.capitalize() for word in VERDICTS)), rows)


def write(system: str, search: Search) -> None:
    _rewrite(page_of(system), "search", section(system, search))
    _rewrite(OVERVIEW, "counts", counts())
