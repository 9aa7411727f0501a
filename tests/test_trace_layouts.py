"""Layouts of public measurement files, with made-up rows: what the numbers mean, and which are strays."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import cvxsched as cs
from cvxsched.cli.options import load_system
from tests.test_trace_formats import save_workbook


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "trace.txt").write_text(text, encoding="utf-8")
        return cs.read_trace(tmp_path / "trace.txt", **options)

    return read


RATES = "time (s),rate (Mbps)\n0,80\n1,120\n2,95\n"


def test_scale_does_not_switch_off_the_unit_of_a_rate(read):
    options = {"shape": (), "to": "bit", "every": "1 s", "scale": 0.001}
    with pytest.raises(cs.InputError, match=r"add slot_length=1\. .*scale=1e-09"):
        read(RATES, **options)
    assert read(RATES, slot_length=1, **options) == pytest.approx([80_000, 120_000, 95_000])
    assert read(RATES, slot_length=1, **options | {"scale": 1e-9}) == pytest.approx([0.08, 0.12, 0.095])


def test_nor_does_it_with_the_slots_of_a_system(tmp_path):
    (tmp_path / "sun.csv").write_text("power (mW)\n20\n")
    with pytest.raises(cs.InputError, match="slot_length="):
        load_system("plyse", None, [f"harvest={tmp_path / 'sun.csv'},scale=0.3"])


@pytest.mark.parametrize("every", [None, 1])
def test_a_scale_that_converts_a_rate_is_reported(read, caplog, every):
    assert read(RATES, shape=(), to="bit", scale=1e5, every=every) == pytest.approx([8e6, 12e6, 9.5e6])
    assert "took scale=100000 to be in bit per Mbps" in caplog.text


@pytest.mark.parametrize(
    ("label", "value", "options", "expected"),
    [
        *[(name, 60, {}, 1e-6) for name in ("path loss 1 (dB)", "PL_dB", "pathlossDb", "Attenuation [dB]")],
        ("PathLoss", 60, {"unit": "dB"}, 1e-6),
        ("path loss (linear)", 1e6, {}, 1e-6),
        ("path loss (dB)", 60, {"scale": 2}, 2e-6),
        ("ue1 (dB)", 60, {"loss": True}, 1e-6),
        ("path loss (dB)", -60, {}, 1e-6),
        ("path loss", 1e-6, {}, 1e-6),
        ("path loss (dB)", 60, {"loss": False}, 1e6),
        ("path loss (dB)", 60, {"name": "path_loss"}, 1e6),
        ("path loss exponent", 3, {}, 3),
        ("packet loss", 3, {}, 3),
        ("amplitude (dB)", 10, {}, 10),
    ],
)
def test_a_path_loss_becomes_a_gain(read, label, value, options, expected):
    assert read(f"slot,{label}\n1,{value}\n", shape=(), **options) == pytest.approx([expected])


def test_losses_are_averaged_as_gains(read, caplog):
    assert read("time,path loss (dB)\n0,10\n0.5,20\n", shape=(), every=1) == pytest.approx([0.055])
    assert "losses into gains" in caplog.text


@pytest.mark.parametrize(
    ("label", "options", "warns"),
    [
        ("gain", {}, True),
        ("ue1", {"name": "gain"}, True),
        ("ue1 (dB)", {}, True),
        ("gain", {"scale": 1e-3}, False),
        ("SINR (dB)", {}, False),
        ("load", {}, False),
    ],
)
def test_a_passive_gain_above_one_gets_a_warning(read, caplog, label, options, warns):
    read(f"slot,{label}\n1,118\n", **options)
    assert ("passive" in caplog.text) == warns


@pytest.mark.parametrize(
    ("text", "options", "fix"),
    [
        ("slot,path loss\n1,118\n", {}, "unit=dB"),
        ("slot,path loss (dB)\n1,60\n2,-60\n", {}, "loss=true"),
        ("0\n3\n", {"time": "1 (ms)", "every": 1, "to": "bit"}, "scale= in bit per event"),
        ("time\n0\n3\n", {"every": 1, "combine": "mean"}, "counted but not averaged"),
        ("time,frames\n0,7\n3,9\n", {"every": 1}, "columns=.*combine=count"),
        ("time,x\n0,1\n", {"combine": "sum"}, "without every="),
        (RATES, {"every": 2, "to": "bit", "combine": "sum"}, "do not add up"),
        ("at,x\n2025-02-10 09:00 EST,1\n2025-02-10 09:00 PST,2\n", {"every": 1}, "'EST', 'PST'.*UTC"),
        ("at,x\n2025-02-10 09:00 GMT+1,1\n2025-02-10 09:00 GMT+2,2\n", {"every": 1}, "UTC"),
        ("at,x\n2025-02-10 09:00 Mars/Gale,1\n", {"every": 1}, "UTC"),
    ],
)
def test_doubts_about_the_meaning_are_refused(read, text, options, fix):
    with pytest.raises(cs.InputError, match=fix):
        read(text, **options)


@pytest.mark.parametrize("kind", ["text", "mat", "frame"])
@pytest.mark.parametrize("seed", range(3))
def test_uneven_times_without_a_header_are_not_a_device(tmp_path, kind, seed):
    rng = np.random.default_rng(seed)
    table = np.column_stack([np.cumsum(rng.exponential(1, 40)), rng.uniform(0.2, 3, 40)])
    np.savetxt(tmp_path / "text", table, delimiter="\t")
    savemat(tmp_path / "mat", {"log": table}, appendmat=False)
    source = pd.DataFrame(table) if kind == "frame" else tmp_path / kind
    with pytest.raises(cs.InputError, match="like a time"):
        cs.read_trace(source, to="bit", unit="Mbps", slot_length=1)
    assert cs.read_trace(source, columns="#2", shape=()) == pytest.approx(table[:, 1])
    assert cs.read_trace(source, time=False) == pytest.approx(table)


def test_a_rising_column_that_may_be_data_is_kept(read, caplog):
    rows = [f"{k**2 / 100},{1 - k / 10}\n" for k in range(9)]
    assert read("".join(rows)).shape == (9, 2)  # two devices that move
    assert read("".join(f"{k**2}\n" for k in range(9))).shape == (9, 1)
    assert caplog.text.count("rises like a time") == 2


PACKETS = [0, 3, 3, 41, 120, 121, 350]
STAMPS = [f"2025-02-10 09:15:00.{ms:03}" for ms in PACKETS]


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("", PACKETS, {"time": "1 (ms)"}),
        ("time (ms)", PACKETS, {}),
        ("timestamp", STAMPS, {}),
        ("kind,timestamp", [f"udp,{stamp}" for stamp in STAMPS], {"combine": "count"}),
        ("", [f"{stamp} CET" for stamp in STAMPS], {}),
        ("time (ms),size", [f"{ms},1400" for ms in PACKETS], {"combine": "count"}),
    ],
)
def test_events_are_counted_in_each_slot(read, header, rows, options):
    text = "\n".join([header, *map(str, rows)])
    got = read(text, shape=(), to="bit", every="100 ms", scale=12_000, **options)
    assert got.tolist() == [48_000, 24_000, 0, 12_000]


def test_events_are_counted_for_each_device(read):
    text = "at,user\n10:00:00,a\n10:00:00,a\n10:00:01,b\n10:00:02,a\n"
    assert read(text, by="user", every=2).tolist() == [[2, 1], [1, 0]]


def test_counts_of_one_slot_are_not_averaged(read, caplog):
    text = "time (s),PromptTokens\n0.0,400\n0.2,100\n0.7,100\n1.5,50\n"
    with pytest.raises(cs.InputError, match=r"added.*combine=sum"):
        read(text, shape=(), every="1 s")
    assert read(text, shape=(), every="1 s", combine="sum").tolist() == [600, 50]
    assert read(text, shape=(), every="1 s", combine="mean").tolist() == [200, 50]
    assert read(text.replace("PromptTokens", "CQI"), shape=(), every="1 s").tolist() == [200, 50]
    assert "for counts, give combine=sum" in caplog.text


# In each, the first two readings fall into one minute, and the third into the next.
@pytest.mark.parametrize(
    "times",
    [
        ["2025-02-10 09:15:01.250 EST", "2025-02-10 09:15:31.750 EST", "2025-02-10 09:16:02.250 EST"],
        ["2025-03-09 01:59:00 EST", "2025-03-09 01:59:30 EST", "2025-03-09 03:00:00 EDT"],
        ["26.10.2025 02:59 CEST", "26.10.2025 02:59 CEST", "26.10.2025 02:00 CET"],
        [f"2025-03-30 {clock} Europe/London" for clock in ("00:59", "00:59:30", "02:00")],
        ["2025-03-30 01:59 +0100 CET", "2025-03-30 01:59 +0100 CET", "2025-03-30 03:00 +0200 CEST"],
        ["2/13/2025 11:59 AM PST", "2/13/2025 11:59:30 AM PST", "2/13/2025 12:00 PM PST"],
        ["09:59:00 IST", "09:59:30 IST", "10:00:00 IST"],
        [f"2025-02-10 {clock} GMT+8" for clock in ("09:59", "09:59:30", "10:00")],
    ],
)
def test_times_that_end_in_the_name_of_a_zone(read, times):
    text = "timestamp,down (Mbps)\n" + "".join(f"{time},{k}\n" for k, time in enumerate(times, 1))
    assert read(text, shape=(), to="bit", every="1 min") == pytest.approx([90e6, 180e6])


LEVELS = [["packet", "mode A", "mode B"], [1, -40, -50], [2, -42, -53], [3, -44, -50], [4, -40, -52]]


@pytest.mark.parametrize(
    "tail",
    [
        [[], [None, -41.5, -51.25]],
        [[None, -41.5, -51.25], [None, 1.9, 1.5]],
        [["Mittelwert", -41.5, -51.25]],
        [[], [None, -44, -53]],
        [[], [2.5, -41.5, -51.3]],
        [[], [10, -166, -205]],
    ],
)
def test_a_row_of_means_is_not_a_slot(tmp_path, tail):
    save_workbook(tmp_path / "book.xlsx", near=LEVELS + tail)
    with pytest.raises(cs.InputError, match=f"row {6 if tail[0] else 7}, .*means or totals"):
        cs.read_trace(tmp_path / "book.xlsx", columns="2-3", unit="dB")
    kept = cs.read_trace(tmp_path / "book.xlsx", columns="2-3", unit="dB", time=False)
    assert len(kept) == 4 + sum(map(bool, tail))


def test_a_last_row_that_only_its_values_give_away(read, caplog):
    text = "a,b\n1,5\n4,6\n2,9\n3,4\n"
    assert len(read(text + "\n2,7\n")) == 5 and not caplog.text
    assert len(read(text + "2.5,6\n")) == 5 and "mean or sum" in caplog.text
    with pytest.raises(cs.InputError, match="means or totals"):
        read(text + "\n2.5,6\n")


def test_the_option_sheet(tmp_path):
    save_workbook(tmp_path / "book.xlsx", near=[["gain"], [0.5]], far=[["gain"], [0.02], [0.01]])
    assert cs.read_trace(tmp_path / "book.xlsx", shape=(), sheet="far").tolist() == [0.02, 0.01]


@pytest.mark.parametrize(
    ("one", "other"), [("UE1", "ue1"), ("ue 1", "ue_01"), ("1", "1.0"), ("a:0f", "A-0F")]
)
def test_one_device_spelled_in_two_ways(read, one, other):
    with pytest.raises(cs.InputError, match="may be one device") as refusal:
        read(f"time,user,x\n1,{one},0.1\n1,z,0.2\n2,{other},0.3\n2,z,0.4\n", by="user", gaps="zero")
    assert {one, other} <= set(re.findall("'(.*?)'", str(refusal.value)))


def test_names_that_report_at_one_time_are_two_devices(read):
    assert read("time,user,x\n1,A,0.1\n1,a,0.2\n", by="user").tolist() == [[0.1, 0.2]]
