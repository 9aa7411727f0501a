"""The examples in models/ run, use only the public interface, and do what they say."""

import ast
from pathlib import Path

import numpy as np
import pytest

import cvxsched as cs

MODELS = Path(__file__).parent.parent / "models"


def run(name, slots, policy=None, **parameters):
    system = cs.load(MODELS / f"{name}.py", **parameters)
    return cs.simulate(system, policy, system.sample(slots))


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.py")), ids=lambda path: path.stem)
def test_each_model_is_public_and_bounded(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    assert not [
        node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("cvxsched")
    ]
    result = run(path.stem, 8)
    bound = cs.hindsight(result.system, ends_like=result)
    assert result.summary["utility"] <= bound.upper + 1e-9 * abs(bound.upper)
    assert bound.gap <= 1e-4


def test_charge_cap():
    assert run("charge_cap", 10, cap=0.25, V=100).values["charge_time"].max() == pytest.approx(0.25, abs=1e-5)


def test_power_budget():
    assert 2 * run("power_budget", 500).values["charge_time"][250:].mean() == pytest.approx(0.6, rel=0.03)


def test_minimum_rate():
    free = cs.load("ers", max_service="50 kbit")
    runs = [run("minimum_rate", 2000, "ers-rn"), cs.simulate(free, "ers-rn", free.sample(2000))]
    held, starved = (one.values["sent"].mean(axis=0).min() for one in runs)
    assert held > 0.97 * 1500 > starved


def test_saturating_harvester():
    v = run("saturating_harvester", 10).values
    linear = 1.6 * v["gain"]
    assert np.all(
        v["harvested"] <= (1 + 1e-9) * 0.1 * v["charge_time"][:, None] * linear * 20e-6 / (linear + 20e-6)
    )


def test_custom_policy():
    v = run("custom_policy", 10, "longest-first").values
    assert ((v["sent"] > 0).sum(axis=1)[1:] == 1).all()


def test_binary_offloading_in_its_two_pure_modes():
    system, gain = cs.load(MODELS / "binary_offloading.py", devices=2), np.array([[2e-6, 5e-6]])
    local, remote = (
        cs.simulate(system, None, {"gain": gain, "offloads": np.full((1, 2), mode)}) for mode in (0, 1)
    )
    assert local.summary["utility"] == pytest.approx(
        np.cbrt(2.1 * gain[0] / 1e-26) @ [1, 1.5] / 100, rel=1e-6
    )
    shares = cs.allocate_time([1, 1.5], 2.1 * gain[0] ** 2 / 1e-10)
    assert remote.summary["utility"] == pytest.approx(2e6 / 1.1 * shares.value, rel=1e-6)


def test_queued_offloading_is_paid_only_for_what_arrives():
    system = cs.load(MODELS / "queued_offloading.py", devices=2, mean_arrival=2e5)
    limit = cs.stationary(system, 400)
    assert abs(limit.value - 0.2 * 2.5) < 3 * limit.stderr < 0.1
    assert cs.verify(system, 20).passed


def test_a_faulty_model_file_names_its_line(tmp_path):
    (tmp_path / "mine.py").write_text("import cvxsched as cs\nsystem = cs.load('erz')\n")
    with pytest.raises(cs.InputError, match=r"mine.py, line 2: Unknown system 'erz'"):
        cs.load(tmp_path / "mine.py")
