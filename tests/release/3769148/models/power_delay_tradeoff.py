"""The least power on a fading channel for a given mean delay: data may wait for a better channel.

The buffer model of Berry and Gallager, "Communication over Fading Channels with Delay Constraints". By
Little's law, the mean delay in slots is the mean backlog over the mean arrivals. Data can leave in the slot
after it arrives, so no delay is below 1. The paper's channel and arrivals are Markov chains; ours are
independent from slot to slot. The constants are our own. The gain never nears 0, where any forced
transmission would cost without limit. A slot lasts one second, and the utility is minus the energy.

Try: cvxsched compare models/power_delay_tradeoff.py --slots 200
"""

import cvxsched as cs

BANDWIDTH, NOISE = 1e6, 1e-13
WORST_GAIN, BEST_GAIN = 1e-12, 2e-11


def build(mean_delay: float = 3.0, mean_arrival: float = 1e6) -> cs.System:
    return cs.System(
        "power-delay-tradeoff",
        inputs={
            "arrivals": cs.Input(cs.uniform(0, 2 * mean_arrival), unit="bit"),
            "gain": cs.Input(cs.uniform(WORST_GAIN, BEST_GAIN)),
        },
        decisions={"sent": cs.Decision(unit="bit")},
        constraints={"mean delay": lambda s: cs.average(s.backlog) <= mean_delay * cs.average(s.arrivals)},
        queues={"backlog": cs.Queue("arrivals", "sent", "data", "bit")},
        costs={"energy": lambda s: cs.transmit_energy(s.sent, 1.0, s.gain, BANDWIDTH, NOISE)},
        utility_unit="J",
        delivered="sent",
    )
