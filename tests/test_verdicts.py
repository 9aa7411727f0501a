"""The rules by which a paper's claim gets its verdict, and the page that reports them."""

from importlib import import_module

import numpy as np
import pytest

import cvxsched as cs
from cvxsched.systems import PRESETS
from validation.reproduction import fitted_constants
from validation.search import tables
from validation.search.bench import Bench, Experiment, RunLog
from validation.search.claims import Check, Claim
from validation.search.ranges import FIXED, RANGES, over
from validation.search.verdicts import preset_values, search

TOY_RANGES = [over("x", (1, 2, 3), ""), over("y", (0, 10), "", crossed=False)]
NOISE = np.array([-0.1, 0.1, -0.1, 0.1])


@pytest.fixture
def bench(tmp_path):
    return Bench(Experiment("partial-info", lambda system: (20, 2)), RunLog(tmp_path / "runs.jsonl"))


def positive(formula, guess=""):
    def checks(bench):
        yield Check("value", formula(**{"x": 1, "y": 0, **bench.constants}, seed=bench.seed) + NOISE, low=0)

    return Claim("It is positive", "", checks, "none", guess)


@pytest.mark.parametrize(
    ("claim", "word", "constants"),
    [
        (positive(lambda x, y, seed: 2 - x), "reproduced", None),
        (positive(lambda x, y, seed: x - 2.5), "reproduced at other constants", {"x": 3}),
        (positive(lambda x, y, seed: y - 5), "reproduced at other constants", {"y": 10}),
        (positive(lambda x, y, seed: -x), "not reproduced", None),
        (positive(lambda x, y, seed: x - 2.99), "undecidable", {"x": 3}),
        (positive(lambda x, y, seed: x - 2.5 - seed), "undecidable", {"x": 3}),
        (positive(lambda x, y, seed: -x, guess="a baseline"), "undecidable", None),
    ],
    ids=["preset", "crossed", "single", "nowhere", "within noise", "one seed only", "guessed"],
)
def test_verdicts(bench, claim, word, constants):
    (found,) = search([claim], bench, TOY_RANGES, None).verdicts
    assert (found.word, found.constants) == (word, constants)


def test_the_best_fit_holds_the_most_claims_together(bench):
    formulas = (lambda x, y, seed: x - 1.5, lambda x, y, seed: 2.5 - x, lambda x, y, seed: y - 5)
    found = search([positive(formula) for formula in formulas], bench, TOY_RANGES, {"x": 3})
    assert (found.fit, found.held, found.settings) == ({"x": 2, "y": 10}, (1, 3), 4)


def test_an_unfair_comparison_is_left_open(bench):
    checks = [Check("processed", 0.5, low=0.99, premise=True), Check("saving", -1.0, low=0)]
    assert Claim("", "", lambda bench: iter(checks), "none").at(bench).outcome == "unresolved"


def test_a_check_refuses_nan():
    with pytest.raises(ValueError, match="no verdict"):
        Check("gain", [1.0, np.nan], low=0)


def test_the_bench_gives_what_simulate_gives_and_resumes(bench, tmp_path):
    system = cs.load("partial-info", devices=5)
    alone = [cs.simulate(system, "round-robin", system.sample(20, 0, k)).summary["utility"] for k in (0, 1)]
    assert bench("round-robin", devices=5)["utility"] == pytest.approx(alone)
    resumed = Bench(bench.experiment, RunLog(tmp_path / "runs.jsonl", resume=True))
    assert resumed("round-robin", devices=5)["utility"] == pytest.approx(alone)
    assert len((tmp_path / "runs.jsonl").read_text().splitlines()) == 1


@pytest.mark.parametrize("name", RANGES)
def test_every_omitted_constant_has_a_range_or_a_reason(name):
    parameters, searched = cs.load(name).parameters, preset_values(RANGES[name])
    omitted = {key for key, _ in parameters if parameters.facts(key)["origin"] != "paper"}
    assert omitted == searched.keys() | FIXED[name].keys()
    assert searched == {key: getattr(parameters, key) for key in searched}


@pytest.mark.parametrize("name", [name for name in PRESETS if name.endswith("-fitted")])
def test_a_fitted_preset_is_the_best_fit_and_says_so(name):
    paper = name.removesuffix("-fitted")
    fitted, preset = cs.load(name).parameters, dict(cs.load(paper).parameters)
    changed = {key for key, value in fitted if value != preset[key]}
    assert changed == {key for key, _ in fitted if fitted.facts(key)["origin"] == "fitted"}
    assert changed == fitted_constants(paper).keys()
    page = tables.page_of(paper).read_text(encoding="utf-8")
    assert f"The best fit is {tables.named(fitted_constants(paper))}," in page


def test_the_page_counts_its_own_verdicts():
    page = tables.OVERVIEW.read_text(encoding="utf-8")
    assert tables.counts() in page and "| 0 | 0 | 0 | 0 |" not in page


@pytest.mark.parametrize("name", RANGES)
def test_the_page_has_a_verdict_on_each_claim_of_the_papers_command(name):
    claims = import_module(f"validation.{name.replace('-', '_')}").claim.listed
    rows = [row.split(" | ") for row in tables.page_of(name).read_text(encoding="utf-8").splitlines()]
    judged = [(row[0].removeprefix("| "), row[1], row[5].removesuffix(" |")) for row in rows if len(row) == 6]
    assert judged[2:] == [(claim.text, claim.source, claim.corrections) for claim in claims]


def test_a_search_rewrites_its_own_page_and_the_counts(bench, tmp_path, monkeypatch):
    for page in [tables.OVERVIEW, *map(tables.page_of, RANGES)]:
        (tmp_path / page.name).write_bytes(page.read_bytes())
    monkeypatch.setattr(tables, "OVERVIEW", tmp_path / tables.OVERVIEW.name)
    monkeypatch.setattr(tables, "_VALIDATION", tmp_path)
    tables.write("ers", search([positive(lambda x, y, seed: x)], bench, TOY_RANGES, None, False))
    assert "| It is positive |" in tables.page_of("ers").read_text(encoding="utf-8")
    assert "| `ers` | 1 | 0 | 0 | 0 |" in tables.OVERVIEW.read_text(encoding="utf-8")
