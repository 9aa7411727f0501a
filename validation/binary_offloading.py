"""Solve stored channels and modes of the DROO data set with models/binary_offloading.py.

    python -m validation.binary_offloading FILE.mat --weights 1,1.5 --rows 500 --out answers.csv

Only `input_h` and `output_mode` are read to solve. With `--choose-modes`, models/offloading_choice.py finds
the modes too, from `input_h` alone. A row that is not proven optimal is an error. With `--check`, the answers
are then held against `output_obj`. The data is by Huang, Bi and Zhang (github.com/revenol/DROO, MIT licence).
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cvxsched as cs
from models import binary_offloading, offloading_choice

TOLERANCE = 2e-6


def objectives(gain: np.ndarray, modes: np.ndarray | None, weights: list[float]) -> np.ndarray:
    """The system has no queues, so a run solves each row by itself. Without `modes`, it chooses them."""
    if modes is None:
        system, trace = offloading_choice.build(gain.shape[1], weights), {"gain": gain}
    else:
        system, trace = binary_offloading.build(gain.shape[1], weights), {"gain": gain, "offloads": modes}
    run = cs.simulate(system, "drift-plus-penalty", trace)
    if run.summary["failed_slots"]:
        raise cs.SolveError(" ".join(run.notes))
    return run.frame.groupby("slot")["utility"].first().to_numpy()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--weights", default="1,1.5", type=lambda text: [float(w) for w in text.split(",")])
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--choose-modes", action="store_true")
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    if arguments.rows < 1:
        parser.error("--rows must be at least 1")

    def stored(name: str) -> np.ndarray:
        return cs.read_trace(arguments.file, variable=name, transpose=False)[: arguments.rows]

    gain, modes = stored("input_h"), None if arguments.choose_modes else stored("output_mode")
    start = time.process_time()
    ours = objectives(gain, modes, arguments.weights)
    seconds = (time.process_time() - start) / len(ours)
    if arguments.out:
        pd.DataFrame({"objective": ours}).to_csv(arguments.out, index=False)
    print(f"Solved {len(ours)} rows; mean objective {ours.mean():.1f} bit/s.")
    print(f"Every row is proven optimal, in {seconds:.3f} s of CPU time a slot, set-up included.")
    if not arguments.check:
        return 0
    worst = float(np.abs(ours / stored("output_obj")[:, 0] - 1).max())
    print(f"Largest relative difference from the stored objectives: {worst:.1e} (limit {TOLERANCE:g}).")
    return int(not worst <= TOLERANCE)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except cs.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
