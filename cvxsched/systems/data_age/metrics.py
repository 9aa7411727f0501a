"""The true age of data, first in, first out, and the share that is dropped."""

from collections.abc import Callable, Mapping

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.jit import jit
from cvxsched.systems.data_age.parameters import Preset

_DUST = 1e-6  # a remainder below this share of a device's largest backlog is rounding, and does not age


@jit()
def _ages(backlog: Array, admitted: Array, sent: Array, dropped: Array) -> tuple[Array, Array]:
    slots, count = admitted.shape
    sent_at_age, oldest, left = np.zeros(slots + 1), np.zeros(count, dtype=np.int64), np.empty(slots + 1)
    for i in range(count):
        # Batch k can leave from slot k on, at the age of one slot. Batch 0 is the initial backlog.
        left[0], head, dust = backlog[0, i], 0, 0.0
        for slot in range(slots):
            left[slot + 1], dust = admitted[slot, i], max(dust, _DUST * backlog[slot, i])
            while head <= slot and left[head] <= dust:
                left[head + 1] += left[head]
                head += 1
            oldest[i] = max(oldest[i], slot + 1 - head)
            to_send, to_drop = sent[slot, i], dropped[slot, i]
            while head <= slot:
                taken = min(to_send, left[head])
                sent_at_age[slot + 1 - head] += taken
                to_send, left[head] = to_send - taken, left[head] - taken
                taken = min(to_drop, left[head])
                to_drop, left[head] = to_drop - taken, left[head] - taken
                if left[head] > 0:
                    break
                head += 1
    return sent_at_age, oldest


def ages(values: Values) -> tuple[Array, Array]:
    """The bits sent at each age in slots, and each device's oldest data: sent, dropped or waiting.

    Within a slot the oldest data is sent and the next oldest dropped, as (6) gives priority to offloading.
    """
    return _ages(*(np.ascontiguousarray(values[name]) for name in ("backlog", "admitted", "sent", "dropped")))


def metrics(p: Preset) -> Callable[[Values], Mapping[str, float]]:
    def measure(values: Values) -> Mapping[str, float]:
        (sent_at_age, oldest), T = ages(values), p.slot_length
        slots, up_to_age, dropped = len(values["sent"]), np.cumsum(sent_at_age), values["dropped"].sum()
        sent = up_to_age[-1]
        return {
            "age_max_s": T * oldest.max(),
            "age_mean_s": T * (sent_at_age @ np.arange(slots + 1)) / sent if sent > 0 else np.nan,
            "age_p99_s": T * np.searchsorted(up_to_age, 0.99 * sent) if sent > 0 else np.nan,
            "dropped_share": dropped / (values["admitted"].sum() or 1.0),
            "drop_cost": p.charged_drop_price * dropped / p.data_unit / slots,
            "processed_bps": values["served"].sum() / slots / T,
        }

    return measure
