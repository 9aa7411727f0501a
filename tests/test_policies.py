"""A policy, written in any ordinary way, cannot change the run except by its decisions."""

import cvxpy as cp
import numpy as np
import pytest

import cvxsched as cs
from cvxsched.cli.main import main
from cvxsched.online import boundary
from validation.random_systems.policy_laws import untidy_policies
from validation.random_systems.trial import Trial


def link(**more):
    return cs.System(
        "link",
        V=1,
        inputs={"arrivals": cs.Input(cs.uniform(0, 2)), "gain": cs.Input(cs.uniform(0.5, 1.5))},
        decisions={"sent": cs.Decision(most=3)},
        queues={"backlog": cs.Queue("arrivals", "sent", **more)},
        costs={"energy": lambda s: cp.multiply(1 / s.gain, cp.square(s.sent))},
    )


@pytest.mark.parametrize("seed", [0, 3])
def test_a_decision_that_only_some_runs_name(seed):
    system = cs.System(
        "threshold",
        V=1,
        inputs={"g": cs.Input(cs.fading(1))},
        decisions={"x": cs.Decision(most=1)},
        utility=lambda s: cp.multiply(s.g, s.x),
    ).with_policy("threshold", lambda slot: {"x": 1} if slot.g > 5 else {})
    study = cs.sweep(system, over={"V": [1]}, policies=["threshold"], slots=100, runs=4, seed=seed, workers=1)
    gains = [system.sample(100, seed, run)["g"] for run in range(4)]
    assert study.runs["utility"].tolist() == pytest.approx([np.mean(g * (g > 5)) for g in gains])


def test_a_policy_that_does_its_own_bookkeeping_in_place():
    def decide(seen, previous):
        left, weight = seen["backlog"], seen["gain"]
        sent = np.minimum(left / 2, 0.5)
        left -= sent
        weight *= 2
        return {"sent": sent}

    system = link()
    trace = system.sample(300)
    gains = trace["gain"].copy()
    run = cs.simulate(system, cs.Policy(lambda *_: decide), trace)
    assert run.final["backlog"] == pytest.approx(trace["arrivals"].sum() - run.values["sent"].sum())
    assert run.summary["utility"] == pytest.approx(-np.mean(run.values["sent"] ** 2 / gains))
    assert np.array_equal(trace["gain"], gains)


def test_one_number_for_three_devices_does_not_evade_their_sum():
    system = cs.System(
        "channel",
        V=1,
        inputs={"g": cs.Input(cs.fading(1), 3)},
        decisions={"share": cs.Decision(3, most=1)},
        constraints={"one channel": lambda s: cp.sum(s.share, axis=1) <= 1},
        utility=lambda s: cp.multiply(s.g, s.share),
    )
    trace = system.sample(50)
    policy = cs.Policy(lambda _, __, runs: lambda seen, previous: {"share": np.ones((runs, 1))})
    assert cs.simulate(system, policy, trace).summary["utility"] == pytest.approx(trace["g"].mean(), 1e-5)


def test_a_policy_with_memory_meets_only_the_slots_of_its_run():
    class Ramp:
        calls = 0

        def __call__(self, slot):
            self.calls += 1
            return {"sent": min(1, self.calls / 100)}

    system = link(initial=100).with_policy("ramp", Ramp())
    result = cs.compare(system, ["ramp"], slots=100, samples=200)
    assert result.runs["ramp"].values["sent"] == pytest.approx(np.arange(1, 101) / 100)


def test_the_engine_does_not_size_its_weights_with_a_users_policy():
    seen = []
    system = link().with_policy("mine", lambda slot: seen.append(float(slot.gain)) or {})
    system = system.with_constraint("budget", lambda s: cs.average(s.sent) <= 2)
    trace = system.sample(20)
    cs.simulate(system, "mine", trace)
    cs.stationary(system, 20)
    assert seen == trace["gain"].tolist()


def test_an_error_names_the_policy_the_slot_and_the_line():
    def careless(slot):
        return {"sent": 1 // int(slot.backlog == 0)}

    with pytest.raises(
        cs.InputError, match=r"'careless', slot 1 .*test_policies.py, line \d+: return"
    ) as caught:
        cs.simulate(link(), careless)
    assert isinstance(caught.value, ZeroDivisionError)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "dictionary"),
        ({"snet": 1}, "Did you mean 'sent'"),
        ({"sent": [1, 2]}, "shape"),
        ({"sent": np.nan}, "NaN"),
        ({"sent": None}, "None"),
        ({"sent": "all"}, "real numbers"),
        ({"sent": 1j}, "real numbers"),
    ],
)
def test_an_answer_that_is_no_decision_is_refused(answer, message):
    for policy in (lambda slot: answer, cs.Policy(lambda *_: lambda seen, previous: answer)):
        if not (isinstance(policy, cs.Policy) and answer == {"snet": 1}):  # which it records
            with pytest.raises(cs.InputError, match=f"slot 0.*{message}"):
                cs.simulate(link(), policy)


@pytest.mark.parametrize("command", ["run", "compare --samples 20"])
@pytest.mark.parametrize(
    ("parts", "culprit"),
    [
        ("policies={'mine': lambda slot: sys.exit()}", "policy 'mine', slot 0"),
        ("policies={'mine': lambda slot: {}['x']}", "policy 'mine', slot 0"),
        ("policies={'mine': lambda slot: {}}, metrics=lambda values: sys.exit(0)", "metrics"),
    ],
)
def test_a_command_fails_with_the_users_line(command, parts, culprit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(
        "import sys, cvxsched as cs\n"
        "def build():\n"
        "    return cs.System('m', V=1, inputs={'g': cs.Input(cs.uniform(0, 1))}, utility=lambda s: s.x,\n"
        f"        decisions={{'x': cs.Decision(most=1)}}, {parts})\n"
    )
    with pytest.raises(SystemExit) as end:
        main([*command.split(), "model.py", "--policy", "mine", "--slots", "5", "--workers", "1"])
    assert end.value.code == 2
    message = " ".join(capsys.readouterr().err.split())
    assert culprit in message and "model.py, line 4" in message


def test_the_law_for_untidy_policies_notices_a_boundary_that_does_not_copy(monkeypatch):
    monkeypatch.setattr(boundary, "_copied", dict)
    trial = Trial(0)
    trial.hold(untidy_policies)
    assert not trial.outcomes["untidy_policies", "held"]
