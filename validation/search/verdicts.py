"""The search through a paper's ranges: one verdict a claim, and the setting at which most claims hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from validation.search.bench import Bench
from validation.search.claims import Claim, Finding
from validation.search.ranges import Constants, Range

REPRODUCED, ELSEWHERE, NOT_REPRODUCED, UNDECIDABLE = VERDICTS = (
    "reproduced",
    "reproduced at other constants",
    "not reproduced",
    "undecidable",
)


@dataclass(frozen=True)
class Verdict:
    """`constants` and `there` give the setting other than the preset that decided it, if one did."""

    claim: Claim
    word: str
    at_preset: Finding
    constants: Constants | None = None
    there: Finding | None = None


def preset_values(ranges: Sequence[Range]) -> Constants:
    return {name: value for span in ranges for name, value in span.values[0].items()}


def _changes(ranges: Sequence[Range], *parts: Constants) -> Constants:
    """Later parts override earlier ones. What equals the preset is left out."""
    merged = {name: value for part in parts for name, value in part.items()}
    return {name: value for name, value in merged.items() if value != preset_values(ranges)[name]}


def grid(ranges: Sequence[Range]) -> list[Constants]:
    """Every combination of the crossed ranges, from the preset outward."""
    combinations = product(*(span.values for span in ranges if span.crossed))
    return sorted((_changes(ranges, *parts) for parts in combinations), key=len)


def neighbours(ranges: Sequence[Range], centre: Constants) -> list[Constants]:
    """`centre` with one of the other ranges changed."""
    return [
        _changes(ranges, centre, value) for span in ranges if not span.crossed for value in span.values[1:]
    ]


def best_fit(claims: Sequence[Claim], bench: Bench, settings: Sequence[Constants]) -> Constants:
    """The first of `settings` at which the most claims hold. One is given up once it cannot win."""
    order, best, fewest_misses = list(claims), settings[0], len(claims) + 1
    for constants in settings:
        missed: list[Claim] = []
        for claim in order:
            if len(missed) == fewest_misses:
                break
            if not claim.holds(replace(bench, constants=constants)):
                missed.append(claim)
        if len(missed) < fewest_misses:
            best, fewest_misses = constants, len(missed)
        # Likely misses go first, to stop early.
        order = missed + [claim for claim in order if claim not in missed]
    return best


def verdict(claim: Claim, bench: Bench, others: Sequence[Constants]) -> Verdict:
    at_preset = claim.at(bench)
    if claim.guess:
        return Verdict(claim, UNDECIDABLE, at_preset)
    if at_preset.outcome == "holds":
        return Verdict(claim, REPRODUCED, at_preset)
    found = Verdict(claim, NOT_REPRODUCED if at_preset.outcome == "fails" else UNDECIDABLE, at_preset)
    for constants in others:
        elsewhere = replace(bench, constants=constants)
        if found.word == UNDECIDABLE and not claim.holds(elsewhere):
            continue
        there = claim.at(elsewhere)
        if there.outcome == "holds":
            # Among many settings one may pass by chance, so it must pass on fresh traces too.
            there = claim.at(replace(elsewhere, seed=bench.seed + 1))
            if there.outcome == "holds":
                return Verdict(claim, ELSEWHERE, at_preset, constants, there)
        elif there.outcome == "fails":
            continue
        if found.word == NOT_REPRODUCED:
            found = Verdict(claim, UNDECIDABLE, at_preset, constants, there)
    return found


@dataclass(frozen=True)
class Search:
    """`fit` is the best setting, and `held` counts the claims that hold at the preset and there."""

    verdicts: list[Verdict]
    settings: int
    fit: Constants | None
    held: tuple[int, int]
    testable: int


def search(
    claims: Sequence[Claim],
    bench: Bench,
    ranges: Sequence[Range],
    start: Constants | None,
    refine: bool = True,
) -> Search:
    """`start` is a setting to try early for the best fit, which saves runs. With None, no fit is sought.

    Without `refine`, the fit is the best crossed setting. The verdicts use every setting all the same.
    """
    testable, settings = [claim for claim in claims if not claim.guess], grid(ranges)
    fit: Constants = {}
    if start is not None:
        crossed = [constants for constants in settings if constants.items() <= start.items()][-1]
        fit = best_fit(testable, bench, [{}, crossed, *settings])
    settings += (around := neighbours(ranges, fit))
    if start is not None and refine:
        fit = best_fit(testable, bench, [fit, *around])
    others = sorted(settings[1:], key=lambda constants: constants != fit)
    at_preset, at_fit = (
        sum(claim.holds(replace(bench, constants=constants)) for claim in testable) for constants in ({}, fit)
    )
    verdicts = [verdict(claim, bench, others) for claim in claims]
    return Search(verdicts, len(settings), None if start is None else fit, (at_preset, at_fit), len(testable))
