"""Verify, simulate and bound schedulers for wireless-powered edge computing.

The names below are the whole public interface. They load on first use, so the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cvxsched.errors import InfeasibleError, InputError, SolveError
from cvxsched.version import __version__ as __version__

_HOMES = {
    "declaration.averages": ["average"],
    "expressions.field": [
        "cpu_bits",
        "cpu_energy",
        "fdma_rate",
        "rate",
        "saturating_harvest",
        "transmit_energy",
    ],
    "declaration.modes": ["either"],
    "declaration.parts": ["Decision", "Flow", "Guarantee", "Input", "Policy", "SlotProblem"],
    "declaration.queues": ["Queue"],
    "declaration.sampling": ["fading", "markov", "uniform"],
    "declaration.slot": ["next_level", "previous"],
    "plain.solve": ["solve"],
    "model.system": ["System"],
    "io.scenario": ["load"],
    "io.traces": ["read_trace"],
    "learning.environment": ["environment"],
    "offline.hindsight.interval": ["hindsight"],
    "offline.stationary.estimate": ["stationary"],
    "online.completion": ["complete"],
    "planning.dynamic.optimum": ["online_optimum"],
    "planning.simulate": ["simulate"],
    "report.compare": ["compare"],
    "report.results": ["load_results"],
    "report.sweep": ["sweep", "sweep_problem"],
    "timeshare.allocate": ["allocate_time"],
    "verification.problems": ["verify_problem"],
    "verification.verify": ["verify"],
}
__all__ = ["InfeasibleError", "InputError", "SolveError"]
__all__ += sorted(name for names in _HOMES.values() for name in names)

if TYPE_CHECKING:
    from cvxsched.declaration.averages import average as average
    from cvxsched.declaration.modes import either as either
    from cvxsched.declaration.parts import Decision as Decision
    from cvxsched.declaration.parts import Flow as Flow
    from cvxsched.declaration.parts import Guarantee as Guarantee
    from cvxsched.declaration.parts import Input as Input
    from cvxsched.declaration.parts import Policy as Policy
    from cvxsched.declaration.parts import SlotProblem as SlotProblem
    from cvxsched.declaration.queues import Queue as Queue
    from cvxsched.declaration.sampling import fading as fading
    from cvxsched.declaration.sampling import markov as markov
    from cvxsched.declaration.sampling import uniform as uniform
    from cvxsched.declaration.slot import next_level as next_level
    from cvxsched.declaration.slot import previous as previous
    from cvxsched.expressions.field import cpu_bits as cpu_bits
    from cvxsched.expressions.field import cpu_energy as cpu_energy
    from cvxsched.expressions.field import fdma_rate as fdma_rate
    from cvxsched.expressions.field import rate as rate
    from cvxsched.expressions.field import saturating_harvest as saturating_harvest
    from cvxsched.expressions.field import transmit_energy as transmit_energy
    from cvxsched.io.scenario import load as load
    from cvxsched.io.traces import read_trace as read_trace
    from cvxsched.learning.environment import environment as environment
    from cvxsched.model.system import System as System
    from cvxsched.offline.hindsight.interval import hindsight as hindsight
    from cvxsched.offline.stationary.estimate import stationary as stationary
    from cvxsched.online.completion import complete as complete
    from cvxsched.plain.solve import solve as solve
    from cvxsched.planning.dynamic.optimum import online_optimum as online_optimum
    from cvxsched.planning.simulate import simulate as simulate
    from cvxsched.report.compare import compare as compare
    from cvxsched.report.results import load_results as load_results
    from cvxsched.report.sweep import sweep as sweep
    from cvxsched.report.sweep import sweep_problem as sweep_problem
    from cvxsched.timeshare.allocate import allocate_time as allocate_time
    from cvxsched.verification.problems import verify_problem as verify_problem
    from cvxsched.verification.verify import verify as verify


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
