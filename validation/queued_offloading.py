"""Solve the stored slots of a LyDROO run with models/queued_offloading.py, at their stored queues and modes.

    python -m validation.queued_offloading result_10.mat

The data is by Bi, Huang, Wang and Zhang (github.com/revenol/LyDROO, MIT licence).
"""

import argparse
import sys
from pathlib import Path

import numpy as np

import cvxsched as cs
from cvxsched.online.slot_solver import SlotSolver
from models.queued_offloading import CYCLES_PER_BIT, KAPPA, MBIT, build

TOLERANCE = 1e-6


def objectives(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Ours and theirs, in the paper's units."""
    names = ("input_h", "off_mode", "data_queue", "energy_queue")
    gain, modes, backlog, debt = (cs.read_trace(path, variable=name, transpose=False) for name in names)
    system = build(gain.shape[1])
    case = {
        "gain": gain,
        "offloads": modes,
        "arrivals": 0 * gain,
        "backlog": backlog * MBIT,
        "energy_debt": debt / 1e3,
    }
    decided = SlotSolver(system, "cvxpy")({"slot": case | system.prices(case)})
    rate = (decided["computed"] + decided["sent"]) / MBIT
    energy = decided["radio_energy"] + KAPPA * (CYCLES_PER_BIT * decided["computed"]) ** 3
    ours = ((backlog + 20 * np.resize([1.5, 1.0], gain.shape[1])) * rate - 10 * debt * energy).sum(axis=1)
    return ours, cs.read_trace(path, variable="objective", transpose=False, nonneg=False).ravel()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    ours, theirs = objectives(parser.parse_args().file)
    lead = (ours - theirs) / np.maximum(np.abs(theirs), 1.0)
    print(
        f"{len(lead)} slots: at worst {max(-lead.min(), 0):.1e} below the stored objective "
        f"(limit {TOLERANCE:g}); more than that above it in {(lead > TOLERANCE).sum()}, "
        f"by up to {lead.max():.1e}."
    )
    # Far above would mean that the model allows something that the paper's does not.
    return int(not (lead.min() >= -TOLERANCE and lead.max() <= 1e-4))


if __name__ == "__main__":
    sys.exit(main())
