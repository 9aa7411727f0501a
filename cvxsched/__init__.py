"""Verify, simulate and bound schedulers for wireless-powered edge computing.

The names below are the whole public interface. They load on first use, so the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cvxsched.errors import InfeasibleError, InputError, SolveError
from cvxsched.version import __version__ as __version__

_HOMES = {
    "modeling.averages": ["average"],
    "modeling.expressions": [
        "cpu_bits",
        "cpu_energy",
        "fdma_rate",
        "rate",
        "saturating_harvest",
        "transmit_energy",
    ],
    "modeling.modes": ["either"],
    "modeling.parts": ["Decision", "Flow", "Guarantee", "Input", "Policy", "Queue", "SlotProblem"],
    "modeling.sampling": ["fading", "uniform"],
    "modeling.slot": ["next_level", "previous"],
    "modeling.solve": ["solve"],
    "modeling.system": ["System"],
    "io.scenario": ["load"],
    "io.traces": ["read_trace"],
    "offline.hindsight": ["hindsight"],
    "offline.stationary": ["stationary"],
    "planning.compare": ["compare"],
    "planning.simulate": ["simulate"],
    "report.results": ["load_results"],
    "report.sweep": ["sweep"],
    "timeshare.allocate": ["allocate_time"],
    "verification.problems": ["verify_problem"],
    "verification.verify": ["verify"],
}
__all__ = ["InfeasibleError", "InputError", "SolveError"]
__all__ += sorted(name for names in _HOMES.values() for name in names)

if TYPE_CHECKING:
    from cvxsched.io.scenario import load as load
    from cvxsched.io.traces import read_trace as read_trace
    from cvxsched.modeling.averages import average as average
    from cvxsched.modeling.expressions import cpu_bits as cpu_bits
    from cvxsched.modeling.expressions import cpu_energy as cpu_energy
    from cvxsched.modeling.expressions import fdma_rate as fdma_rate
    from cvxsched.modeling.expressions import rate as rate
    from cvxsched.modeling.expressions import saturating_harvest as saturating_harvest
    from cvxsched.modeling.expressions import transmit_energy as transmit_energy
    from cvxsched.modeling.modes import either as either
    from cvxsched.modeling.parts import Decision as Decision
    from cvxsched.modeling.parts import Flow as Flow
    from cvxsched.modeling.parts import Guarantee as Guarantee
    from cvxsched.modeling.parts import Input as Input
    from cvxsched.modeling.parts import Policy as Policy
    from cvxsched.modeling.parts import Queue as Queue
    from cvxsched.modeling.parts import SlotProblem as SlotProblem
    from cvxsched.modeling.sampling import fading as fading
    from cvxsched.modeling.sampling import uniform as uniform
    from cvxsched.modeling.slot import next_level as next_level
    from cvxsched.modeling.slot import previous as previous
    from cvxsched.modeling.solve import solve as solve
    from cvxsched.modeling.system import System as System
    from cvxsched.offline.hindsight import hindsight as hindsight
    from cvxsched.offline.stationary import stationary as stationary
    from cvxsched.planning.compare import compare as compare
    from cvxsched.planning.simulate import simulate as simulate
    from cvxsched.report.results import load_results as load_results
    from cvxsched.report.sweep import sweep as sweep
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
