"""The plausible values of every constant that a paper omits, fixed before the search was first run.

Widening a range after seeing a verdict would fit the range to the claim. Values are in SI.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

Constants = Mapping[str, Any]


@dataclass(frozen=True)
class Range:
    """`values` has the preset's first. Ranges that are `crossed` are tried in every combination."""

    values: Sequence[Constants]
    reason: str
    crossed: bool = True


def over(name: str, values: Sequence[Any], reason: str, crossed: bool = True) -> Range:
    return Range([{name: value} for value in values], reason, crossed)


_SERVICE = over(
    "max_service",
    (5e3, 10e3, 50e3),
    "The paper gives a largest rate of 50 kb/s, which is 5 kbit a slot, and no distribution. 10 kbit has the "
    "mean of an AP that always serves that rate, and 50 kbit reads the rate as a slot's worth",
)
_UNIT = "The paper's V is of the size of its backlogs only if data is counted in kbit"

RANGES: dict[str, list[Range]] = {
    "ers": [
        _SERVICE,
        over(
            "battery_weight",
            (1e16, 1e15, 1e17),
            "The paper adds squared data to squared energy and names no units. At these weights a battery "
            "1 mJ short prices a joule within a factor of ten of the data that it can send",
        ),
        over(
            "battery_capacity",
            (1e-3, 1e-4, 1e-2),
            "From about the largest harvest of one slot (0.16 mJ) to what a near device gathers in a run",
        ),
        over("max_arrival", (100e3, 1e6), "1 Mb/s over a slot, or read as a slot's worth", crossed=False),
    ],
    "data-age": [
        over(
            "age_arrival",
            (20e3, 500.0, 2e3, 5e3, 10e3, 50e3),
            "The paper asks only for epsilon <= A_max. From a fifth of a device's mean service to its mean "
            "arrivals",
        ),
        _SERVICE,
        over(
            "max_sent",
            (100e3, 30e3),
            "The value of Wu, Lyu and Tian, or about what a near device sends in a slot",
            crossed=False,
        ),
        over("feedback_interval", (4, 2, 12), "Wu, Lyu and Tian use 4 to 12 slots", crossed=False),
    ],
    "partial-info": [
        over(
            "cycles_per_bit",
            (1000.0, 500.0, 2000.0, 3000.0),
            "The paper has both radio and server as limits. They balance near 1,000 cycles a bit",
        ),
        over(
            "server_weight",
            (1e-9, 1e-12, 1e-10, 3e-10, 1e-8, 1e-6),
            "The paper adds squared cycles to squared kbit and names no unit: from Gcycles (1e-12) to "
            "Mcycles (1e-6)",
        ),
        over(
            "battery_weight",
            (1e12, 1e11, 1e13),
            "The paper's units, kbit and mJ, give 1e12; a factor of ten either way",
            crossed=False,
        ),
    ],
    "multi-ap": [
        over("ap_power", (4.0, 1.0, 40.0), "From a wireless router to a macro base station"),
        Range(
            [{"min_arrival": 2e3, "max_arrival": 5e3}, {"min_arrival": 6e3, "max_arrival": 15e3}],
            "20 to 50 kb/s, or three times that. A device computes at most 500 kb/s, and the paper's "
            "baselines both cope with 30 devices",
        ),
        over(
            "battery_weight",
            (1e9, 1e7),
            "The paper names no units. Against the APs' mJ, a shortage counts in µJ or in tens of µJ",
        ),
        over("backlog_weight", (1e-9, 1e-10, 1e-8), "kbit against mJ; a factor of ten either way", False),
        over("area_side", (10.0, 5.0, 20.0), "Radio charging reaches a few metres", False),
        over("ap_height", (2.0, 1.0), "Above the devices, on a ceiling or a shelf", False),
        over("max_power", (0.01, 0.1), "10 to 20 dBm, as for a low-power radio", False),
        Range(
            [
                {"slot_length": 0.1},
                {"slot_length": 0.5, "min_arrival": 1e4, "max_arrival": 2.5e4},
            ],
            "The channel must hold still for a slot. The longer slot carries 20 to 50 kb/s",
            crossed=False,
        ),
        over("layout_seed", (0, 1), "The paper shows no layout", False),
    ],
    "plyse": [
        over(
            "budget_scale",
            (1e7, 1e6, 1e8),
            "Lambda_c is not given. From a hundredth of lambda_e to lambda_e itself",
        ),
        over(
            "battery_sizing",
            ("corrected", "printed"),
            "The 385 J that (49) needs, or the 137.8 J that the paper reports",
        ),
    ],
}

# Constants that are assumed or inferred, and not searched, with the reason.
FIXED: dict[str, dict[str, str]] = {
    "ers": {
        "data_unit": _UNIT,
        "feedback_slack": "Read as seconds, the ten reports of Fig. 5 would outlast the slot",
        "battery_sizing": "The battery of (22) has a claim of its own",
    },
    "data-age": {
        "data_unit": _UNIT,
        "slot_length": "That of Wu, Lyu and Tian, whose other settings the paper shares",
        "max_arrival": "The devices are offered twenty times what the AP serves already",
        "max_age": "No online policy reads it",
    },
    "partial-info": {
        "data_unit": "Fig. 3 compares backlogs with (23) in kbit",
        "device_seed": "Hundreds of devices are drawn, so one draw is much like another",
    },
    "multi-ap": {
        "battery_capacity": "The algorithm sees only the shortage",
        "initial_charge": "A charge that nobody paid for would hide energy",
        **dict.fromkeys(("device_x", "device_y", "ap_x", "ap_y"), "Drawn from layout_seed"),
    },
    "plyse": {
        "battery_scale": "Only 1e8 gives the paper's 137.8 J",
        "battery_capacity": "Set by battery_sizing",
        "initial_charge": "Only the second half of a run is measured",
    },
}
