"""Solve published cases of the sum rate under interference, in SI, and hold each against its stored optimum.

    python -m validation.nonconvex.sum_rate DATA/sum-rate/optima.npz --links 4 8 10

The cases are those of Matthiesen, Hellings, Jorswieck and Utschick, "Mixed Monotonic Programming for Fast
Global Optimization". Each optimum lies between the stored value and 0.01 bit more. With --scip, SCIP solves
each case in turn, rescaled by hand to a noise of 1 and powers up to 1; that needs PySCIPOpt.
"""

import argparse
import sys
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

import cvxsched as cs
from models.plain.interference import NOISE, POWER, model

BITS = 0.01
GAIN_IN_SI = 1e-10


class Result(NamedTuple):
    value: float
    bound: float
    seconds: float


def bits_of(gains: np.ndarray, power: np.ndarray) -> float:
    wanted = np.diag(gains) * power
    return float(np.log2(1 + wanted / (NOISE + (gains - np.diag(np.diag(gains))) @ power)).sum())


def with_cvxsched(gains: np.ndarray, tolerance: float, time_limit: float) -> Result:
    started, problem = time.process_time(), model(gains)
    best = cs.solve(problem, nonconvex=True, tolerance=tolerance, time_limit=time_limit)
    seconds, power = time.process_time() - started, problem.var_dict["power"].value
    inside = (power >= 0).all() and (power <= POWER).all()
    return Result(bits_of(gains, power) if inside else np.nan, best.bound, seconds)


def with_scip(gains: np.ndarray, tolerance: float, time_limit: float, split: bool) -> Result:
    """With `split`, each rate is written as a difference of logarithms."""
    import pyscipopt as scip

    started, problem, snr = time.process_time(), scip.Model(), gains * POWER / NOISE
    problem.hideOutput()
    problem.setParams({"limits/gap": tolerance, "limits/time": time_limit, "timing/clocktype": 1})
    share, total, nats = [problem.addVar(ub=1) for _ in snr], problem.addVar(), []
    for i, row in enumerate(snr):
        noise = 1 + scip.quicksum(gain * share[j] for j, gain in enumerate(row) if j != i)
        wanted = row[i] * share[i]
        nats.append(scip.log(noise + wanted) - scip.log(noise) if split else scip.log(1 + wanted / noise))
    problem.addCons(total <= sum(nats[1:], nats[0]) / np.log(2))
    problem.setObjective(total, "maximize")
    problem.optimize()
    power = POWER * np.clip([problem.getVal(x) for x in share], 0, 1)
    return Result(bits_of(gains, power), problem.getDualbound(), time.process_time() - started)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file")
    parser.add_argument("--links", type=int, nargs="+", choices=(4, 8, 10, 20), default=[4, 8, 10])
    parser.add_argument("--cases", type=int, default=50)
    parser.add_argument("--time-limit", type=float, default=30.0)
    parser.add_argument(
        "--scip", type=float, metavar="SECONDS", help="of CPU time, that SCIP gets for a case"
    )
    options = parser.parse_args()
    data, rows = np.load(options.file), []
    with_cvxsched(GAIN_IN_SI * data["gain_4"][0], 1e-3, 30.0)  # loads the compiled code
    for links in options.links:
        for gains, stored in list(zip(data[f"gain_{links}"], data[f"value_{links}"], strict=True))[
            : options.cases
        ]:
            given = GAIN_IN_SI * gains, BITS / (stored + BITS)
            results = {"cs.solve": with_cvxsched(*given, options.time_limit)}
            if options.scip:
                results |= {
                    "SCIP, as written": with_scip(*given, options.scip, False),
                    "SCIP, split": with_scip(*given, options.scip, True),
                }
            for method, (value, bound, seconds) in results.items():
                wrong = not (value <= stored + BITS and bound >= stored - 1e-9 * stored)
                agrees = not wrong and value >= stored - BITS
                rows.append((links, method, 1, agrees, bound - value <= BITS, wrong, seconds, bound - value))
    table = pd.DataFrame(
        rows, columns=["links", "method", "cases", "agree", "closed", "wrong", "seconds", "gap"]
    )
    groups = table.groupby(["links", "method"], sort=False)
    summary = groups[["cases", "agree", "closed", "wrong"]].sum()
    summary["median CPU s"], summary["most CPU s"] = groups["seconds"].median(), groups["seconds"].max()
    summary["widest gap"] = groups["gap"].max()
    print(summary.round(3).to_string())
    ours = table[table["method"] == "cs.solve"]
    small = ours[ours["links"] <= 10]
    return int(ours["wrong"].any() or not (small["agree"] & small["closed"]).all())


if __name__ == "__main__":
    sys.exit(main())
