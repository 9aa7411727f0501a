"""Figures and tables for a paper, and what the report and Python show of a comparison.

The server sends its whole backlog in each slot, so its power is load^2 and its delay one slot.
"""

import io
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex

import cvxsched as cs
from cvxsched.report.latex import _cell
from tests.test_cli import BOUNDED, SMALL
from tests.test_cli import cli as cli
from tests.test_compare_command import words

SOURCE = '''
import cvxpy as cp
import cvxsched as cs

def prompt(slot):
    """Sends all at once."""
    return {"sent": slot.backlog}

def build(load, spread=0.0, length=0.01):
    return cs.System(
        "server",
        V=1,
        inputs={"arrivals": cs.Input(cs.uniform(load - spread, load + spread), unit="bit")},
        decisions={"sent": cs.Decision(unit="bit", description="on the link", most=10)},
        queues={"backlog": cs.Queue("arrivals", "sent", unit="bit", initial=load)},
        costs={"power": lambda s: 1e-3 * cp.square(s.sent)},
        utility_unit="W",
        slot_length=length,
    ).with_policy("prompt", prompt).with_policy("twin", prompt).with_policy("idle", lambda slot: {})
'''
NAMES = {"__name__": "users_model"}
exec(SOURCE, NAMES)
build = NAMES["build"]


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def results():
    options = {"slots": 20, "runs": 2, "bound": "stationary", "samples": 10, "workers": 1}
    return cs.sweep(build, {"load": [3, 1, 2]}, policies=["prompt", "twin", "idle"], **options)


def curve(axes, k=0):
    return np.array(axes.containers[k].lines[0].get_data(), dtype=float)


def test_a_cost_against_an_argument_with_its_bound(results):
    axes = results.plot("load", "power", {"prompt": "Proposed", "load": r"Load $\lambda$"})
    np.testing.assert_allclose(curve(axes), [[1, 2, 3], [1, 4, 9]])
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"Load $\lambda$", "power (mW)")
    legend = [text.get_text() for text in axes.get_legend().get_texts()]
    assert legend == ["Proposed", "twin", "idle", "C*", "flagged"]
    (bound,) = [line for line in axes.lines if line.get_label() == "C*"]
    np.testing.assert_allclose(bound.get_ydata(), [1, 4, 9], rtol=1e-4)
    hidden, hiding, _ = (bars.lines[0] for bars in axes.containers)
    assert hidden.get_markersize() > hiding.get_markersize() + 2
    axes.figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert axes.figure.get_figwidth() <= 3.49 and b"/Type3" not in pdf.getvalue()
    assert "C*" not in results.plot("load", "mean_delay").get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("metric", "label", "shown", "values"),
    [
        ("power", "Power", "Power (mW)", [1, 4, 9]),
        ("power", "Power (W)", "Power (W)", [1e-3, 4e-3, 9e-3]),
        ("power", r"$P$ [$\mu$W]", r"$P$ [$\mu$W]", [1e3, 4e3, 9e3]),
        ("power", "Power (dBm)", "Power (dBm)", 10 * np.log10([1, 4, 9])),
        ("power", "From $5 to $6 (in all)", r"From \$5 to \$6 (in all) (mW)", [1, 4, 9]),
        ("power", r"$\input{x}$", r"\$\input{x}\$ (mW)", [1, 4, 9]),
        ("mean_delay", "Delay (ms)", "Delay (ms)", [10, 10, 10]),
        ("total_backlog", "Backlog (kbit)", "Backlog (kbit)", [1e-3, 2e-3, 3e-3]),
        ("stable", "Stable (%)", "Stable (%)", [100, 100, 100]),
    ],
)
def test_a_label_and_its_numbers_have_one_unit(results, metric, label, shown, values):
    axes = results.plot("load", metric, {metric: label})
    assert axes.get_ylabel() == shown
    np.testing.assert_allclose(curve(axes)[1], values, atol=1e-12)


def test_a_metric_against_a_metric_on_axes_of_my_own(results):
    _, mine = pyplot.subplots()
    mine.plot([1], [1], label="theory")
    assert results.plot("total_backlog", "power", ax=mine) is mine
    np.testing.assert_allclose(curve(mine), [[1, 2, 3], [1, 4, 9]])
    assert mine.get_legend().get_texts()[0].get_text() == "theory"


def test_a_grid_has_a_curve_for_each_other_value_in_the_colour_of_its_policy():
    over = {"length": [1, 2], "load": [1, 2], "spread": [0.5]}
    grid = cs.sweep(build, over, policies="prompt", slots=4, runs=3, workers=1)
    axes = grid.plot("load", "mean_delay", {"length": "$T$", "mean_delay": "Delay (s)"})
    assert axes.get_legend_handles_labels()[1] == ["prompt, $T$ = 1", "prompt, $T$ = 2"]
    assert len({bars.lines[0].get_color() for bars in axes.containers}) == 1
    rows = grid.summary.query("metric == 'mean_delay' and length == 2")
    ends = np.array(axes.containers[1].lines[2][0].get_segments())[:, :, 1]
    np.testing.assert_allclose(ends, rows[["low", "high"]])
    assert grid.latex("power").count(r"\pm") == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("lode", "power"), "Did you mean 'load'"),
        (("load", "delay"), "Did you mean 'mean_delay'"),
        (("load", "power", {"power": "Power (s)"}), "asks for s, but the values are in W"),
        (("load", "power", ["Power"]), "labels maps"),
    ],
)
def test_a_figure_that_would_mislead_is_refused(results, arguments, message):
    with pytest.raises(cs.InputError, match=message):
        results.plot(*arguments)


def test_a_table_of_one_metric(results, tmp_path):
    table = results.latex("power", {"prompt": "R&D 100%", "twin": r"$\alpha_1$", "load": "Load (bit)"})
    assert r"R\&D 100\% & $9$ & $1$ & $4$ \\" in table and r"$\alpha_1$ &" in table
    assert r"idle & $0$\rlap{$^\dagger$}" in table and "power (mW)" in table and "utility" not in table
    if shutil.which("pdflatex") and subprocess.run(["kpsewhich", "booktabs.sty"], capture_output=True).stdout:
        body = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{table}\end{{document}}"
        (tmp_path / "paper.tex").write_text(body, encoding="utf-8")
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, check=True)


@pytest.mark.parametrize(
    ("values", "lopsided", "text"),
    [
        ((12.3456, 12.3, 12.3912), False, r"$12.35 \pm 0.05$"),
        ((12.3456, 12.2, 12.4912), False, r"$12.35 \pm 0.15$"),
        ((246834, 226834, 266834), False, r"$250{,}000 \pm 20{,}000$"),
        ((-1.234e-12, -1.274e-12, -1.194e-12), False, r"$(-1.23 \pm 0.04) \cdot 10^{-12}$"),
        ((0.016, 0.007, 0.031), True, r"$0.016^{+0.015}_{-0.009}$"),
        ((3.14159, np.nan, np.nan), False, "$3.14$"),
        ((0.1, 0.1 - 1e-17, 0.1 + 2e-17), False, "$0.1$"),
        ((np.nan, np.nan, np.nan), False, "--"),
    ],
)
def test_a_cell_has_the_digits_that_it_deserves(values, lopsided, text):
    assert _cell(np.array(values, dtype=float), lopsided) == text


def test_a_function_with_any_keywords_and_one_that_lacks_a_value():
    small = {"type1_devices": 1, "type2_devices": 1}
    options = {"policies": "gan", "slots": 3, "workers": 1}
    wrapped = cs.sweep(lambda **more: cs.load("ers", **small, **more), {"bandwidth": ["1 MHz"]}, **options)
    assert wrapped.runs.equals(cs.sweep(cs.load("ers", **small), {"bandwidth": [1e6]}, **options).runs)
    with pytest.raises(cs.InputError, match="needs a value of load"):
        cs.sweep(build, {"spread": [0]})
    with pytest.raises(cs.InputError, match="Did you mean 'spread'"):
        cs.sweep(build, {"load": [1], "spred": [0]})


def test_the_shell_shows_a_system_of_costs_by_its_cost(cli):
    Path("server.py").write_text(SOURCE)
    shown = json.loads(cli("show server.py --set load=2 --json"))["parameters"]
    assert {row["parameter"]: row["value"] for row in shown} == {
        "load": 2,
        "spread": 0,
        "length": 0.01,
        "V": 1,
    }
    common = "server.py --policy prompt --slots 8 --samples 10 --workers 1"
    lines = [
        "compare --set load=2",
        "run --set load=2",
        "bound --set load=2",
        "sweep --over load=2,3 --bound --out o",
    ]
    texts = [cli(f"{line} {common}") for line in lines]
    texts += [words(page.read_text(encoding="utf-8")) for page in Path().glob("*/*.html")]
    assert len(texts) == 6
    for text in texts:
        assert "utility" not in text and "U*" not in text and not re.search(r"(?<!e)-(0\.00)?4\b", text), text
        assert re.search(r"\b(0\.004|4\.0|4 )", text), text


@pytest.fixture(scope="module")
def compared():
    policies = {"mine": lambda slot: {"sent": slot.backlog / 2}, "renamed": "prompt"}
    return cs.compare(build(2, 1), policies, slots=12, samples=30), policies


def test_a_comparison_in_python_has_the_report_with_one_distance(compared, tmp_path):
    result, _ = compared
    (report,) = result.export(tmp_path)
    page, figures = words(report.read_text(encoding="utf-8")), result.figures()
    assert "renamed: Sends all at once." in page and "mine: your own policy." in page
    assert "choice of sent: sent (on the link) differed from the best" in page
    (axes,) = figures["losses"].axes
    ends = [max(bars[k].get_x() + bars[k].get_width() for bars in axes.containers) for k in range(2)]
    np.testing.assert_allclose(ends, 1e3 * result.ranking["gap"], atol=1e-3)
    for gap in (text.get_text() for text in axes.texts):
        assert page.count(f" {gap} ") >= 2 and result._repr_html_().count(f"<td>{gap}</td>") >= 2
    order, (dots,), (levels,) = list(result.ranking.index), figures["bounds"].axes, figures["queues"].axes
    assert [text.get_text() for text in figures["queues"].legends[0].get_texts()] == order
    colours = [to_hex(bars.lines[0].get_color()) for bars in dots.containers]
    assert colours == [to_hex(line.get_color()) for line in levels.lines] and len(set(colours)) == 2
    assert "shaded band" not in page and "settled cost" in repr(result)


def test_several_runs_in_python_are_the_runs_one_by_one(compared):
    first, policies = compared
    system = build(2, 1)
    second = cs.compare(system, policies, system.sample(12, 0, 1), samples=30)
    both = cs.compare(system, policies, slots=12, samples=30, runs=2, workers=1)
    for name in ("ranking", "losses"):
        columns = ["settled_utility", "gap", "power"] if name == "ranking" else list(first.losses)
        one, other, mean = (
            getattr(each, name).loc[list(policies), columns] for each in (first, second, both)
        )
        np.testing.assert_allclose(mean, (one + other) / 2, rtol=1e-6, atol=1e-12)
    assert both.ceiling.upper == pytest.approx((first.ceiling.upper + second.ceiling.upper) / 2)
    assert both.limit.value == first.limit.value and len(both.table("pairs")) == 1
    with pytest.raises(cs.InputError, match="One trace is one run"):
        cs.compare(system, policies, system.sample(3), runs=2)


def test_the_folder_of_one_run_knows_its_trace(tmp_path, monkeypatch):
    monkeypatch.setattr("cvxsched.report.results.Results.export", lambda *arguments: [])
    system, options = build(2, 1), {"samples": 10, "out": tmp_path}
    result = cs.compare(system, "prompt", system.sample(4, 1), **options)
    assert cs.load_results(tmp_path).ranking["gap"].tolist() == result.ranking["gap"].tolist()
    with pytest.raises(cs.InputError, match="differs in: inputs"):
        cs.compare(system, "prompt", system.sample(4, 2), **options)


@pytest.mark.parametrize(
    "line",
    [
        f"run {SMALL} --slots 5 --runs 2 --no-bound --workers 1",
        f"bound {BOUNDED} --slots 4 --samples 10 --over V=10 --over bandwidth=1e5",
        f"sweep {BOUNDED} --policy gan --slots 4 --runs 2 --over V=10,20 --over bandwidth=1e5",
        f"verify {SMALL} --cases 3 --as-printed --problem P3 --no-vary",
        "init multi-ap",
        "show",
        "show multi-ap",
        *(
            f"{name} --help"
            for name in ("", "compare", "run", "verify", "bound", "sweep", "report", "init", "show")
        ),
    ],
)
def test_output_fits_80_columns(line, capsys):
    from cvxsched.cli.main import main

    with pytest.raises(SystemExit):
        main(line.split())
    printed = capsys.readouterr().out
    assert 40 < max(map(len, printed.splitlines())) <= 80
    if line == " --help":
        assert "..." not in printed.partition("Commands:")[2]
    elif line.endswith("--help"):
        assert f"  cvxsched {line.split()[0]} " in printed.partition("Example")[2]
