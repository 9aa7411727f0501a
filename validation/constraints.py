"""Added constraints and the CVXPY loop at full length: `python -m validation.constraints [SYSTEM ...]`."""

import sys

import cvxsched as cs

SLOTS = 5000


def check(name: str) -> bool:
    system = cs.load(name)
    trace = system.sample(SLOTS)
    plain = cs.simulate(system, None, trace, "cvxpy")
    print(f"{name}: {SLOTS:,} slots through CVXPY, answered by {plain.answers}")

    def capped(share: float) -> cs.System:
        return system.with_constraint("charge cap", lambda slot: slot.charge_time <= share)

    run = cs.simulate(capped(0.4), None, trace)
    low, limit, high = (cs.stationary(capped(share)) for share in (0.39, 0.4, 0.41))
    price, cost = limit.constraints.loc["charge cap", ["price", "cost"]]
    slope = (high.value - low.value) / 0.02
    print(
        f"  charge cap 0.4: at most {run.values['charge_time'].max():.6f}, cuts {run.cuts}; "
        f"it costs {cost:.4f} of U*"
    )
    print(f"  its shadow price is {price:.4f}, and the finite difference {slope:.4f}")

    thrifty = cs.simulate(
        system.with_constraint("budget", lambda slot: cs.average(slot.charge_time) <= 0.3), None, trace
    )
    used = thrifty.values["charge_time"].mean()
    print(
        f"  power budget 0.3: {used:.4f} used; utility {thrifty.summary['utility_after_warmup']:.3f}",
        flush=True,
    )
    failed = sum(one.summary["failed_slots"] for one in (plain, run, thrifty))
    print(f"  answers with the cap {run.answers}, and with the budget {thrifty.answers}")
    held = run.values["charge_time"].max() <= 0.4 and "charge cap" not in run.cuts
    return not failed and held and cost > 0 and abs(price / slope - 1) <= 0.02 and used <= 0.3 * 1.02


if __name__ == "__main__":
    sys.exit(int(not all([check(name) for name in sys.argv[1:] or ["ers", "data-age"]])))
