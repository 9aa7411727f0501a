"""Solve the stored slots of a LyDROO run with models/queued_offloading.py, at their stored queues and modes.

    python -m validation.queued_offloading result_10.mat
    python -m validation.queued_offloading result_10.mat --choose-modes --every 10

With `--choose-modes`, models/queued_offloading_choice.py finds the modes too. The stored modes came from a
neural network, so the optimum may lie above the stored objective, but never below it.
The data is by Bi, Huang, Wang and Zhang (github.com/revenol/LyDROO, MIT licence).
"""

import argparse
import sys
import time
from collections.abc import Mapping
from pathlib import Path

import numpy as np

import cvxsched as cs
from cvxsched.online.slot_solver import SlotSolver
from models import queued_offloading, queued_offloading_choice
from models.queued_offloading import BANDWIDTH, CYCLES_PER_BIT, KAPPA, MAX_POWER, MBIT, NOISE, OVERHEAD

TOLERANCE = 1e-6
Arrays = Mapping[str, np.ndarray]


def paper_objective(slots: Arrays) -> np.ndarray:
    """The decisions' worth in the paper's units. Nothing that its limits forbid earns anything."""
    offloads = slots["offloads"].round()
    share = offloads * np.maximum(slots["offload_time"], 0)
    share /= np.maximum(share.sum(axis=1, keepdims=True), 1)
    radio_energy = np.clip(slots["radio_energy"], 0, MAX_POWER * share)
    snr = slots["gain"] * radio_energy / (NOISE * np.where(share > 0, share, 1))
    sent = np.minimum(slots["sent"], BANDWIDTH / OVERHEAD * share * np.log1p(snr) / np.log(2))
    frequency = (1 - offloads) * np.clip(CYCLES_PER_BIT * slots["computed"], 0, 300e6)
    rate = np.minimum(sent + frequency / CYCLES_PER_BIT, slots["backlog"]) / MBIT
    worth = slots["backlog"] / MBIT + 20 * np.resize([1.5, 1.0], rate.shape[1])
    return (worth * rate - 1e4 * slots["energy_debt"] * (radio_energy + KAPPA * frequency**3)).sum(axis=1)


def objectives(path: Path, choose_modes: bool = False, every: int = 1) -> tuple[np.ndarray, np.ndarray, int]:
    """Ours and theirs, and the number of slots in which ours is not proven optimal."""
    names = ("input_h", "off_mode", "data_queue", "energy_queue")
    gain, modes, backlog, debt = (
        cs.read_trace(path, variable=name, transpose=False)[::every] for name in names
    )
    system = (queued_offloading_choice if choose_modes else queued_offloading).build(gain.shape[1])
    case = {"gain": gain, "arrivals": 0 * gain, "backlog": backlog * MBIT, "energy_debt": debt / 1e3}
    if not choose_modes:
        case["offloads"] = modes
    solver = SlotSolver(system, "cvxpy")
    ours = paper_objective(case | solver({"slot": case | system.prices(case)}))
    theirs = cs.read_trace(path, variable="objective", transpose=False, nonneg=False).ravel()[::every]
    return ours, theirs, solver.answers["unproven"] + solver.answers["failed"]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    parser.add_argument("--choose-modes", action="store_true")
    parser.add_argument("--every", type=int, default=1, help="solve only every so many slots")
    arguments = parser.parse_args()
    if arguments.every < 1:
        parser.error("--every must be at least 1")
    start = time.process_time()
    ours, theirs, unproven = objectives(arguments.file, arguments.choose_modes, arguments.every)
    seconds = (time.process_time() - start) / len(ours)
    lead = (ours - theirs) / np.maximum(np.abs(theirs), 1.0)
    print(
        f"{len(lead)} slots: at worst {max(-lead.min(), 0):.1e} below the stored objective "
        f"(limit {TOLERANCE:g}); more than that above it in {(lead > TOLERANCE).sum()}, "
        f"by up to {lead.max():.1e}, and {lead.mean():.1e} on average over all."
    )
    print(f"{unproven} slots are unproven. {seconds:.3f} s of CPU time a slot, set-up included.")
    # At the stored modes, far above would mean that the model allows something that the paper's does not.
    plausible = arguments.choose_modes or lead.max() <= 1e-4
    return int(not (lead.min() >= -TOLERANCE and plausible and unproven == 0))


if __name__ == "__main__":
    sys.exit(main())
