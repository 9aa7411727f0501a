"""Solvers of discard and time allocation that share nothing with the CVXPY model but the parameters."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.jit import jit
from cvxsched.systems.data_age.kinked import share_kinked
from cvxsched.systems.data_age.parameters import Preset
from cvxsched.timeshare.closed_form import share_slot


@jit(error_model="numpy")
def _carried(snr: float, charge: float, time: float) -> float:
    """Nats a hertz, by (3). A share so small that the SNR overflows carries nothing."""
    return time * np.log1p(snr * charge / time) if time > 1e-200 else 0.0


@jit(error_model="numpy")
def _time(weight: Array, gain: Array, snr_a_gain: Array, bits_a_nat: float) -> tuple[Array, Array, Array]:
    cases, count = gain.shape
    charge, time, sent, snr = np.empty(cases), np.empty(gain.shape), np.empty(gain.shape), np.empty(count)
    for k in range(cases):
        for i in range(count):
            snr[i] = snr_a_gain[i] * gain[k, i] ** 2
        charge[k] = share_slot(weight[k], snr, time[k])[0]
        for i in range(count):
            sent[k, i] = bits_a_nat * _carried(snr[i], charge[k], time[k, i])
    return charge, time, sent


@jit(error_model="numpy")
def _transfer(
    send_weight: Array, drop_weight: Array, backlog: Array, gain: Array, network: Array, bits_a_nat: float
) -> tuple[Array, Array, Array, Array]:
    """Where dropping pays, a bit sent beyond `backlog - most_dropped` is a bit less dropped: a kink."""
    snr_a_gain, most_sent, most_dropped = network
    cases, count = gain.shape
    charge, time = np.empty(cases), np.empty(gain.shape)
    sent, dropped = np.empty(gain.shape), np.zeros(gain.shape)
    snr, slopes, ends = np.empty(count), np.empty((2, count)), np.empty((2, count))
    for k in range(cases):
        for i in range(count):
            first, second = send_weight[k, i], send_weight[k, i] - max(drop_weight[k, i], 0.0)
            cap = min(most_sent[i], backlog[k, i])
            kink = min(max(backlog[k, i] - most_dropped[i], 0.0), cap) if second < first else cap
            if kink == 0:
                first, kink = second, cap
            if second <= 0:
                second, cap = first, kink
            useful = first > 0 and kink > 0
            snr[i] = snr_a_gain[i] * gain[k, i] ** 2 if useful else 0.0
            slopes[0, i], slopes[1, i] = first, second
            ends[0, i], ends[1, i] = kink / bits_a_nat, cap / bits_a_nat
            sent[k, i] = cap
        charge[k] = share_kinked(slopes, ends, snr, time[k])
        for i in range(count):
            sent[k, i] = min(sent[k, i], bits_a_nat * _carried(snr[i], charge[k], time[k, i]))
            if drop_weight[k, i] > 0:
                dropped[k, i] = min(most_dropped[i], backlog[k, i] - sent[k, i])
    return charge, time, sent, dropped


def printed_weight(case: Values) -> Array:
    """Q + Z / p - S of (13c), in prices."""
    return case["backlog_price"] + case["age_queue_price"] - case["server_backlog_price"]


class Solvers:
    def __init__(self, p: Preset) -> None:
        self._network = np.array([p.snr_a_gain_squared, p.each("max_sent"), p.each("max_arrival")])
        self._bits_a_nat = p.slot_length * p.bandwidth / np.log(2)
        self._price, self._charged, self._unit = p.drop_price, p.charged_drop_price, p.data_unit

    def discard(self, case: Values) -> Values:
        """(18), divided by p."""
        stale = case["backlog_price"] / self._price + case["age_queue_price"] > 1 / self._unit
        return {"dropped": stale * self._network[2]}

    def time(self, case: Values) -> Values:
        gain = np.ascontiguousarray(case["gain"])
        charge, time, sent = _time(printed_weight(case), gain, self._network[0], self._bits_a_nat)
        return {"charge_time": charge, "offload_time": time, "sent": sent}

    def transfer(self, case: Values) -> Values:
        backlog, age = case["backlog_price"], case["age_queue_price"]
        decided = _transfer(
            backlog + age * self._price**-2 - case["server_backlog_price"],
            backlog + age - self._charged / self._unit,
            np.ascontiguousarray(case["backlog"]),
            np.ascontiguousarray(case["gain"]),
            self._network,
            self._bits_a_nat,
        )
        return dict(zip(("charge_time", "offload_time", "sent", "dropped"), decided, strict=True))

    def discard_branches(self, case: Values, decided: Values) -> dict[str, Array]:
        return {"drop": decided["dropped"] > 0, "keep": decided["dropped"] == 0}

    def time_branches(self, case: Values, decided: Values) -> dict[str, Array]:
        eligible, time = printed_weight(case) > 0, decided["offload_time"]
        log_snr = decided["sent"] / (self._bits_a_nat * time)
        return {
            "nobody eligible": ~eligible.any(axis=1),
            "excluded": ~eligible,
            "no channel": eligible & (case["gain"] == 0),
            "SNR below 0.002": (time > 0) & (log_snr < 2e-3),
            "moderate SNR": (log_snr > 0.1) & (log_snr < 2),
            "high SNR": (log_snr > 2.5) & (log_snr < 36),
            "share all but zero": eligible & (case["gain"] > 0) & ~(log_snr < 37),
        }

    def transfer_branches(self, case: Values, decided: Values) -> dict[str, Array]:
        _, most_sent, most_dropped = self._network
        sent, dropped, nearly = decided["sent"], decided["dropped"], 1 - 1e-9
        emptied = (sent > 0) & (sent + dropped >= nearly * case["backlog"])
        capped, drops_most = sent >= nearly * most_sent, dropped >= nearly * most_dropped
        return {
            "silent": sent == 0,
            "no limit binds": sent.any(axis=1) & ~(emptied | capped).any(axis=1),
            "c_max binds": capped,
            "sends all": emptied & (dropped == 0),
            "sends some, drops the rest": emptied & (dropped > 0) & ~drops_most,
            "sends what it cannot drop": emptied & drops_most,
            "drops the most": drops_most & ~emptied,
            "time to spare": sent.any(axis=1)
            & (decided["charge_time"] + decided["offload_time"].sum(1) < 0.999),
        }
