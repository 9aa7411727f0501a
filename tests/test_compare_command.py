"""`cvxsched compare`, and settled utility in studies and reports, on a queue small enough to follow."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cvxsched as cs
from cvxsched.cli.output import print_table
from cvxsched.report.digits import plus_minus
from cvxsched.studies import plan, workers
from tests.test_cli import cli as cli
from tests.test_study_folders import VERSION_1, files

# The server takes 1 bit a slot on average, so U* is log 2, and the backlog's price is 1/2.
MODEL = """
import cvxpy as cp
import cvxsched as cs

system = cs.System(
    "../tiny <queue>",
    V=V,
    inputs={"service": cs.Input(cs.uniform(0.5, 1.5), unit="bit")},
    decisions={"admitted": cs.Decision(unit="bit", most=4), "served": cs.Decision(unit="bit", fill=True)},
    constraints={"server": lambda s: s.served <= s.service, "least": lambda s: s.admitted >= 0.5},
    queues={"backlog": cs.Queue("admitted", "served", "data", "bit")},
    utility=lambda s: cp.log1p(s.admitted),
)
for name, amount in {
    "hoarder": lambda slot: 4,
    "steady": lambda slot: 1.2,
    "twin": lambda slot: 1.2,
    "more": lambda slot: 1.5,
    "cheat": lambda slot: 1.2 * (slot.service > 0.6),
}.items():
    system = system.with_policy(name, lambda slot, amount=amount: {"admitted": amount(slot)})
"""
NAMES = ["hoarder", "steady", "twin", "more", "cheat"]
LINE = f"compare tiny.py --policy {','.join(NAMES)} --slots 30 --samples 50"


@pytest.fixture
def tiny(cli):
    Path("tiny.py").write_text(MODEL.replace("V=V", "V=10"))
    return cs.load("tiny.py")


def words(page):
    return " ".join(html.unescape(re.sub(r"<style>.*</style>|<[^>]*>", " ", page, flags=re.S)).split())


def test_the_command_gives_the_numbers_of_the_library(cli, tiny):
    document = json.loads(cli(f"{LINE} --seed 2 --workers 1 --json"))
    expected = cs.compare(tiny, NAMES, slots=30, seed=2, samples=50)
    assert [row["policy"] for row in document["ranking"]] == list(expected.ranking.index)
    assert list(expected.ranking.index) == ["steady", "twin", "more", "hoarder", "cheat"]
    for row in document["ranking"]:
        ranked = expected.ranking.loc[row["policy"]]
        assert row["summary"]["settled_utility"] == pytest.approx(ranked["settled_utility"])
        assert row["summary"]["gap_to_ceiling"] == pytest.approx(ranked["gap"])
        assert row["losses"] == pytest.approx(expected.losses.loc[row["policy"]].to_dict())
    assert document["ceiling"]["upper"] == pytest.approx(expected.ceiling.upper)
    assert document["price_bound"] == pytest.approx(expected.price_bound)
    assert document["stationary"]["value"] == pytest.approx(expected.limit.value)
    assert not Path("results").exists()
    unbounded = json.loads(cli(f"{LINE} --seed 2 --workers 1 --json --no-bound"))
    assert unbounded["ceiling"] is None
    assert [row["losses"] for row in unbounded["ranking"]] == [row["losses"] for row in document["ranking"]]


def test_intervals_are_paired_and_the_report_opens_with_the_result(cli, tiny):
    printed = cli(f"{LINE} --runs 4 --workers 1 --out four")
    assert max(map(len, printed.splitlines())) <= 80 and printed.endswith(f"{Path('four/report.html')}\n")
    results = cs.load_results("four")
    scores = results.runs.pivot(index="run", columns="policy", values="settled_utility")
    pair = results.table("pairs").set_index(["policy", "other_policy"]).loc["steady", "more"]
    paired = stats.ttest_rel(scores["steady"], scores["more"]).confidence_interval()
    assert (pair["low"], pair["high"]) == pytest.approx(tuple(paired)) and pair["low"] > 0
    ceilings = results.table("ceilings")
    assert (scores.drop(columns="cheat").max(axis=1) <= ceilings["upper"]).all()
    lost = results.table("losses").groupby("policy")["mean"].sum()
    np.testing.assert_allclose(lost, ceilings["price_bound"].mean() - scores.mean()[lost.index])

    page = Path("four/report.html").read_text(encoding="utf-8")
    for text in (" ".join(printed.split()), words(page)):
        assert "There is no clear winner" in text and "cannot tell steady from twin: the 95%" in text
        assert "hoarder has the highest raw utility" in text and "cheat broke a constraint" in text
        assert 'more falls behind mostly in "choice of admitted"' in text and "wider than" not in text
    assert page.index("<table") < page.index('id="verdict"') < page.index('<figure id="losses">')
    assert "<queue>" not in page
    assert cli("report four").startswith(printed.rpartition("Report:")[0])
    bars = results.figures()["losses"].axes[0].containers
    order = ["steady", "twin", "more", "hoarder", "cheat"]
    np.testing.assert_allclose(np.sum([bar.datavalues for bar in bars], axis=0), lost[order], atol=1e-3)


def test_workers_and_an_interruption_change_nothing(cli, tiny, monkeypatch):
    monkeypatch.setattr("cvxsched.report.results.Results.export", lambda *arguments: [])
    monkeypatch.setattr(plan, "_BATCH_RUNS", 1)
    line, perform, done = f"{LINE} --runs 3 --json", workers.perform, []
    cli(f"{line} --workers 2 --out two")

    def interrupted_once(task, *rest):
        done.append((task.kind, task.first))
        if done.count(("comparison", 1)) == 1 == task.first and task.kind == "comparison":
            raise KeyboardInterrupt
        return perform(task, *rest)

    monkeypatch.setattr(workers, "perform", interrupted_once)
    cli(f"{line} --workers 1 --out one", 130)
    before = len(done)
    cli(f"{line} --workers 1 --out one")
    assert files(Path("one")) == files(Path("two")) and {first for _, first in done[before:]} == {1, 2}


def test_by_default_priced_takes_part_and_a_report_is_written(cli):
    Path("tiny.py").write_text(MODEL.replace("V=V,", ""))
    Path("service.csv").write_text("service\n" + "0.5\n1.5\n1.25\n0.75\n" * 3)
    printed = cli("compare tiny.py --trace service=service.csv --workers 1 --time-limit 0")
    (report,) = Path("results").iterdir()
    assert printed.endswith(f"Report: {report}\n") and "12 slots" in printed and "\npriced " in printed
    assert "ceiling is wider than 1%" in " ".join(printed.split())
    assert re.search(r"V [\d.,e+-]+ chosen", words(report.read_text(encoding="utf-8")))


def test_no_curve_of_a_sweep_climbs_by_hoarding(tiny):
    options = {"policies": ["hoarder", "more"], "slots": 30, "samples": 50, "workers": 1}
    results = cs.sweep(tiny, {"V": [1, 10]}, bound="stationary", **options)
    optimum, runs, figures = results.table("stationary")["value"].max(), results.runs, results.figures()
    assert runs["settled_utility"].max() < optimum < runs["utility"].min()
    for name in ("tradeoff", "sweep"):
        axes = figures[name].axes[0]
        drawn = np.concatenate([bars.lines[0].get_ydata() for bars in axes.containers])
        assert sorted(drawn) == sorted(runs["settled_utility"]) and "settled" in axes.get_ylabel()
    assert "settled_utility" not in cs.sweep(tiny, **options).runs
    assert [note for note in results.notes if "not stable" in note] == [
        "hoarder and more are not stable over this run: backlog kept growing."
    ]


def test_a_theorem_that_promises_nothing_is_not_shown_as_a_result(tmp_path):
    (report,) = cs.load_results(VERSION_1).export(tmp_path)
    page = report.read_text(encoding="utf-8")
    shown = words(re.search(r'<details id="guarantees" open>.*?</details>', page, re.S)[0])
    assert re.search(r"drain a battery ers-on 0 \d+ slot does not apply", shown) and "fails" not in shown
    assert "gap to U*" not in shown and "gap to U*" in page.partition("<details><summary>Vacuous")[2]
    assert "Raw utility counts data that is still queued" in page


def test_theorem_4_gives_the_capacity_at_both_weights(ers):
    (unmet,) = {guarantee.unmet for guarantee in ers.guarantees} - {""}
    assert "0.9 J" in unmet and "8 kJ" in unmet
    assert cs.load("ers-printed").parameters.capacity.max() == pytest.approx(8e3, rel=1e-4)


@pytest.mark.parametrize(
    ("mean", "half", "place", "text"),
    [
        (246_834.0, 23_012.0, None, "247,000 ± 23,000"),
        (11.99612, 0.0996, None, "12.00 ± 0.10"),
        (-0.0004, 0.31, None, "0.00 ± 0.31"),
        (-1.23456e-9, 2.3e-11, None, "-1.235e-09 ± 0.023e-09"),
        (0.1, 1e-17, None, "0.1 ± 1.0e-17"),
        (3.14159, float("nan"), None, "3.1416"),
        (-float("inf"), 1.0, -2, "-inf"),
        (3.14159, 0.0001, -2, "3.14 ± 0.01"),
        (7_691_234.0, 0.0, 3, "7,691,000"),
    ],
)
def test_digits_stop_where_the_interval_begins(mean, half, place, text):
    assert plus_minus(mean, half, place) == text


def test_a_wide_table_fits_the_terminal_with_every_number_whole(capsys):
    header = ["policy", *(f"waste at the queue_with_a_long_name_{k}" for k in range(9))]
    rows = [["\x1b[31m[bold]" + "x" * 90, *(f"{k},691,000 ± 120,000" for k in range(9))]]
    print_table(header, rows)
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 80 and "\x1b" not in printed and "[bold]" in printed
    assert all(printed.count(number) == 1 for number in rows[0][1:])
