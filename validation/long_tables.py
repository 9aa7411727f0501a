"""The time to read a long table, beside pandas alone and as it grows: `python -m validation.long_tables`."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import cvxsched as cs
from cvxsched.arrays import Array

USERS = 10


def saved_log(path: Path, rows: int) -> Array:
    """Write a simulator's log, and return the trace in it."""
    gain = np.random.default_rng(0).exponential(1e-6, (rows // USERS, USERS))
    slot, user = np.indices(gain.shape).reshape(2, -1)
    pd.DataFrame({"time": slot / 10, "cell": 1, "user": user + 1, "gain": gain.ravel()}).to_csv(
        path, index=False
    )
    return gain


def main() -> None:
    print("| Rows | read_trace | pandas, unchecked | Ratio | Growth |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path, before = Path(folder) / "log.csv", 0.0
        saved_log(path, 100)
        cs.read_trace(path, column="gain", by="user")  # the imports are not timed
        for rows in (10**5, 10**6, 10**7):
            gain = saved_log(path, rows)
            started = time.process_time()
            trace = cs.read_trace(path, shape=(USERS,), column="gain", by="user")
            ours = time.process_time() - started
            np.testing.assert_array_equal(trace, gain)
            started = time.process_time()
            pd.read_csv(path).pivot(index="time", columns="user", values="gain")
            baseline = time.process_time() - started
            growth = f"{ours / before:.1f}" if before else ""
            print(
                f"| {rows:,} | {ours:.1f} s | {baseline:.2f} s | {ours / baseline:.1f} | {growth} |",
                flush=True,
            )
            before = ours


if __name__ == "__main__":
    main()
