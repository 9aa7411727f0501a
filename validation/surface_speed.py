"""Time cs.solve on a reflecting surface in SI, against SCS on the same problem rescaled by hand.

    python -m validation.surface_speed

Both start from a CVXPY problem, and take turns. SCS is asked for the loosest accuracy at which its answers
are right to 1e-7, as those of cs.solve are proven to be. "SCS alone" leaves out CVXPY's compilation.
The exit status is 1 if cs.solve takes over three times as long as SCS, or the process over 1 GB.
"""

import resource
import sys
import time

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxsched as cs
from validation.antennas import rayleigh

_DRAWS, _TOLERANCE = 5, 1e-7


def problem_of(paths: np.ndarray) -> cp.Problem:
    v = cp.Variable((len(paths),) * 2, hermitian=True)
    power = cp.real(cp.trace(np.outer(paths, paths.conj()) @ v))
    return cp.Problem(cp.Maximize(power), [v >> 0, cp.diag(v) == 1])


def by_scs(paths: np.ndarray) -> tuple[float, float]:
    """CPU seconds with and without the compilation."""
    paths = paths / np.sqrt(np.mean(np.abs(paths) ** 2))
    for accuracy in (1e-7, 1e-8, 1e-9, 1e-10):
        problem, started = problem_of(paths), time.process_time()
        data, chain, inverse = problem.get_problem_data(cp.SCS)
        compiled = time.process_time()
        answer = chain.solve_via_data(problem, data, solver_opts={"eps_abs": accuracy, "eps_rel": accuracy})
        alone = time.process_time() - compiled
        problem.unpack_results(answer, chain, inverse)
        if abs(problem.value / np.abs(paths).sum() ** 2 - 1) <= _TOLERANCE:
            return time.process_time() - started, alone
    raise RuntimeError("SCS did not reach the accuracy.")


def by_cvxsched(paths: np.ndarray) -> float:
    problem, started = problem_of(paths), time.process_time()
    best = cs.solve(problem, _TOLERANCE)
    seconds = time.process_time() - started
    if abs(best.value / np.abs(paths).sum() ** 2 - 1) > _TOLERANCE:
        raise RuntimeError("cs.solve is wrong.")
    return seconds


def main() -> int:
    rng, rows = np.random.default_rng(0), []
    by_cvxsched(rayleigh(rng, 4))  # loads the compiled code
    for elements in (32, 64, 100):
        for _ in range(_DRAWS):
            paths = 1e-6 * rayleigh(rng, elements + 1)
            rows.append((elements, by_cvxsched(paths), *by_scs(paths)))
    table = (
        pd.DataFrame(rows, columns=["elements", "cs.solve", "SCS", "SCS alone"]).groupby("elements").median()
    )
    table["ratio"], table["to SCS alone"] = (table["cs.solve"] / table[name] for name in ("SCS", "SCS alone"))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Median CPU seconds of {_DRAWS} draws", table.round(3).to_string(), sep="\n")
    print(f"Peak memory of the process: {memory / 1e9:.2f} GB")
    return int((table["ratio"] > 3).any() or memory > 1e9)


if __name__ == "__main__":
    sys.exit(main())
