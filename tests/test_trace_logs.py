"""Logs with one row a reading: pivoted, sorted into slots, and never taken for one long trace."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import cvxsched as cs
from cvxsched.cli.main import main
from cvxsched.cli.options import load_system

SIMULATOR = "% time\tcell\tuser\tgain\n0.1\t1\t2\t4\n0.1\t1\t1\t1\n0.2\t1\t1\t2\n0.2\t1\t2\t5\n"
PACKETS = "time,receiver,level (dB)\n10.0,b,-30\n10.1,a,-10\n10.4,a,-20\n11.2,b,-40\n10.6,a,-20\n11.3,a,-30\n"


def log(header, *rows):
    return "\n".join([header, *rows, ""]).lstrip()


def timed(header, *times):
    return log(header + ",x", *(f"{time},{value}" for value, time in enumerate(times, 1)))


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "log.txt").write_text(text)
        return cs.read_trace(tmp_path / "log.txt", **options)

    return read


def test_a_long_table_is_pivoted_and_that_is_reported(read, caplog):
    assert read(SIMULATOR, shape=(2,), column="gain", by="user").tolist() == [[1, 4], [2, 5]]
    assert "pivoted 4 rows into 2 devices ('1', '2')" in caplog.text


def test_packets_are_averaged_as_powers(read, caplog):
    got = read(PACKETS, shape=(2,), column="level", by="receiver", every="0.5 s", gaps="previous")
    assert got == pytest.approx(np.array([[0.055, 1e-3], [1e-2, 1e-3], [1e-3, 1e-4]]))
    assert "averaged 6 readings in 3 slots of 0.5 s; filled 1 of 6 values" in caplog.text


def test_a_row_of_dashes_that_is_taken_for_units_is_reported(read, caplog):
    assert read("near,far\n-,-\n1,2\n", gaps="zero").tolist() == [[1, 2]]
    assert "dashes in row 2" in caplog.text


def test_a_column_that_describes_each_slot_is_mentioned_but_not_refused(read, caplog):
    text = log("slot,gain,mcs", *(f"{slot},{slot + 5},QAM{16 << 2 * (slot % 2)}" for slot in range(6)))
    assert read(text, shape=(), column="gain").tolist() == [5, 6, 7, 8, 9, 10]
    assert "by=mcs" in caplog.text


def test_runs_that_are_merged_are_mentioned(read, caplog):
    text = log("run,time,user,x", "1,0,a,5", "2,0,a,7")
    assert read(text, by="user", column="x", every=1).tolist() == [[6]]
    assert "did not tell the 2 values of 'run' apart" in caplog.text


def test_clipping_is_reported_and_a_clean_table_is_not(read, caplog):
    read("a\n1\n2\n", clip=True, gaps="zero")
    assert not caplog.text
    read("a\n1\n-9999\n-2\n", clip=True)
    assert "clipped 2 of 3 readings to zero, the lowest from -9999" in caplog.text


@pytest.mark.parametrize(
    ("label", "options", "expected"),
    [
        ("size (B)", {"to": "bit"}, [32, 40]),
        ("size", {"to": "bit"}, [4, 5]),
        ("rate (kbps)", {"to": "bit"}, [1000, 2500]),
        ("rate (kbps)", {"to": "bit", "slot_length": 0.1}, [200, 500]),
        ("A (kbit/slot)", {"to": "bit"}, [2000, 5000]),
        ("GHI (J/m^2)", {"to": "J", "scale": 2}, [8, 10]),
        ("load (packets)", {"to": "bit", "scale": 100}, [400, 500]),
        ("GHI (W/m^2)", {"to": "J", "scale": 2}, [4, 10]),
    ],
)
def test_amounts_add_up_and_rates_do_not(read, label, options, expected):
    text = log(f"time,{label}", "0,1", "0.2,3", "0.7,5")
    assert read(text, shape=(), every=0.5, **options) == pytest.approx(expected)


@pytest.mark.parametrize(
    "names", [["ue2", "UE9", "ue10"], ["-1", "2", "10"], ["0.25", "0.5", "3"], ["10.0.0.2", "10.0.0.10", "a"]]
)
def test_devices_are_in_natural_order(read, names):
    text = log("slot,who,gain", *(f"1,{names[index]},{index}" for index in (2, 0, 1)))
    assert read(text, by="who").tolist() == [[0, 1, 2]]


def test_two_columns_name_a_link(read):
    text = log("slot,ap,user,gain", *(f"0,{ap},{user},{user}{ap}" for ap in (1, 2) for user in (1, 2, 3)))
    assert read(text, by="user,ap", shape=(3, 2)).tolist() == [[[11, 12], [21, 22], [31, 32]]]
    with pytest.raises(cs.InputError, match=r"needs the shape \(3, 2\)"):
        read(text, by="ap,user", shape=(3, 2))


# In each, the first two readings fall into one minute, and the third into the next.
TIMES = [
    (timed("time (ms)", 0, 59999, 60000), {}),
    (timed("t_min", 0.1, 0.5, 1.1), {}),
    (timed("timestamp", 1700000000.1, 1700000001, 1700000060.1), {}),
    (timed("timestamp", 1700000000100, 1700000001000, 1700000060100), {"time": "timestamp (ms)"}),
    (timed("", 5, 6, 65).partition("\n")[2], {"time": 1}),
    (timed("at", "2024-02-29T23:59:00Z", "2024-03-01T00:59:30+01:00", "2024-03-01T00:00:00Z"), {}),
    (timed("at", "12/31/2024 11:59 PM", "12/31/2024 11:59:30 PM", "1/1/2025 12:00 AM"), {}),
    (timed("at", "01.02.2024 23:59", "01.02.2024 23:59:30", "02.02.2024 00:00"), {}),
    (timed("at", "1/2/24 23:59", "1/2/24 23:59", "2/2/24 0:00"), {"time": "at (DD/MM/YYYY)"}),
    (timed("Date (MM/DD/YYYY),Time", "01/02/1988,23:59", "01/02/1988,23:59", "01/02/1988,24:00"), {}),
    (timed("at", "1 Mar 2024 10:00", "1 Mar 2024 10:00:59", "1 Mar 2024 10:01"), {}),
    (timed("time(UTC)", "20200101:2359", "20200101:235930", "20200102:0000"), {}),
    (timed("clock", "9:59", "09:59:59.9", "10:00:00"), {}),
    (timed("year,month,day,hour,minute", "2023,2,28,23,59", "2023,2,28,23,59", "2023,3,1,0,0"), {}),
    (timed("timestamp", 45352.4166666667, 45352.417, 45352.4173611111), {"time": "timestamp (days)"}),
    (timed("slot,time", "1,0", "2,30", "3,61"), {}),
]


@pytest.mark.parametrize(("text", "options"), TIMES)
def test_ways_to_write_the_time(read, text, options):
    assert read(text, shape=(), every="1 min", **options).tolist() == [1.5, 3]


@pytest.mark.parametrize("start", [0, 1_700_000_000])
def test_a_reading_on_a_boundary_opens_its_slot(read, start):
    text = timed("time", *(f"{start + step / 10:.1f}" for step in range(1, 300)))
    assert read(text, shape=(), every=0.1).tolist() == list(range(1, 300))


GRID = [(time, user) for time in (1, 2, 3) for user in (1, 2)]
DOUBTS = [  # the file, the options, the option that the message names, and its value
    (SIMULATOR, {"column": "gain"}, "by", "user"),
    (SIMULATOR, {"column": "gain", "every": 1}, "by", "user"),
    (SIMULATOR, {"column": "gain", "every": 1}, "by", False),
    (SIMULATOR, {"by": "user"}, "column", "gain"),
    (log("user,gain", "1,5", "1,6", "2,7", "2,8"), {"column": "gain"}, "by", "user"),
    (
        log("id,time,wer,gain", *(f"{k},{t},{u},5" for k, (t, u) in enumerate(GRID))),
        {"column": 4},
        "by",
        "wer",
    ),
    (log("at,wer,gain", *(f"10:0{t},{u},5" for t, u in GRID)), {"shape": None}, "by", "wer"),
    (log("", *(f"0.{t} {u} 5" for t, u in GRID)), {"column": 3, "time": 1}, "by", "#2"),
    (log("", *(f"{t} {u} 5" for t, u in GRID)), {"column": 3}, "by", False),
    (log("", *(f"{t} {u} 5" for t, u in GRID)), {"column": 3, "by": 2}, "time", 1),
    (log("time,from,x", *(f"{k},b{k % 2}:0f,5" for k in range(6))), {"column": "x"}, "by", False),
    (log("wer,x", *(f"{name},5" for name in ["near", "far"] * 3)), {"column": "x"}, "by", "wer"),
    (log("time,from,x", *(f"{k},node_{k % 2},5" for k in range(6))), {"column": "x"}, "by", False),
    (timed("time", 0, 0.5), {"every": 1, "to": "J", "scale": 2}, "unit", "W/m^2"),
    (timed("millis", 0, 1), {"every": 1, "time": 1}, "time", "millis (ms)"),
    (timed("time", 1, 1, 2), {"column": "x"}, "time", False),
    (timed("time", 3, 2, 1), {"column": "x"}, "every", 1),
    (PACKETS, {"by": "receiver", "gaps": "zero"}, "every", 0.5),
    (PACKETS, {"by": "receiver", "every": 0.5}, "gaps", "previous"),
    (log("time,user,x", "1,a,5", "1,a,6"), {"by": "user"}, "every", 1),
    (log("time,user,x", "1,a,5", "1,b,6", "2,a,7"), {"by": "user"}, "gaps", "zero"),
    (timed("timestamp", 1.7e12, 1.7e12 + 1), {"every": 1}, "time", "timestamp (ms)"),
    (timed("time", 45352.25, 45352.5), {"every": "6 h"}, "time", "time (days)"),
    (timed("time", 739312.25, 739312.5), {"every": "6 h"}, "time", "time (days)"),
    (timed("time", 20240301, 20240302), {"every": 1}, "time", "time (s)"),
    (log("time,user,x", "n/a,a,5", "2,a,6"), {"by": "user", "column": "x"}, "time", False),
    (timed("frame", 1, 2), {"every": 1}, "time", "frame (s)"),
    (timed("at", "01/02/2024", "01/03/2024"), {"every": "24 h"}, "time", "at (MM/DD/YYYY)"),
    (timed("time,timestamp", "1,5", "2,6"), {"every": 1, "column": "x"}, "time", "time"),
    (log("clock,user,x", "23:59,a,5", "00:00,a,6"), {"by": "user", "column": "x"}, "time", False),
]


@pytest.mark.parametrize(("text", "options", "option", "value"), DOUBTS)
def test_a_refusal_names_the_option_that_gets_past_it(read, text, options, option, value):
    with pytest.raises(cs.InputError, match=f"{option}="):
        read(text, **options)
    assert np.isfinite(read(text, **options | {option: value})).all()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (log("time,user,x", "1,a,5", "1,,6"), {}, "row 3, column 2 .*names no device"),
        (log("time,user,x", "1,a,5", ",b,6"), {"gaps": "zero"}, "row 3, column 1 .*not a time"),
        (log("user,time,x", "#1,0,5", "b,0,6"), {}, "row 2, column 1: '#1' may name a device"),
        (log("user,time,x", "near,0,5", "", "near,1,"), {}, "row 4, column 3 .*empty"),
        (log("user,x", "a,5", "a,6", "b,7"), {}, "from 1 to 2 rows"),
        (log("time,user,x", "0,a,5", "1e9,a,6"), {"every": 1e-3, "gaps": "zero"}, "every=.*exceed the limit"),
        (SIMULATOR, {"column": "gain", "shape": (3,)}, r"2 devices \('1', '2'\)"),
        (SIMULATOR, {"column": "gain", "by": "usr"}, "Did you mean by=user"),
        (SIMULATOR, {"column": "user"}, "different columns"),
    ],
)
def test_broken_logs(read, text, options, message):
    with pytest.raises(cs.InputError, match=message):
        read(text, **{"by": "user"} | options)


SAVERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "with row numbers": lambda frame, path: frame.to_csv(path),
    "european": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "spaces": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "ods": lambda frame, path: (
        frame.to_excel(path.with_suffix(".ods"), index=False) or path.with_suffix(".ods")
    ),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "parquet with an index": lambda frame, path: frame.set_index(["time", "user"]).to_parquet(path),
}


@pytest.mark.parametrize("save", SAVERS.values(), ids=SAVERS)
@settings(max_examples=10)
@given(slots=st.integers(2, 40), users=st.integers(2, 12), seed=st.integers(0, 99), dated=st.booleans())
def test_a_shuffled_long_table_however_saved(tmp_path_factory, save, slots, users, seed, dated):
    gain = np.random.default_rng(seed).integers(1, 400, (slots, users)) / 4
    times = pd.date_range("2024", periods=slots, freq="500ms") if dated else np.arange(slots) / 2
    wide = pd.DataFrame(gain, pd.Index(times, name="time"), pd.Index(range(1, users + 1), name="user"))
    path = tmp_path_factory.mktemp("saved") / "log.xlsx"
    other = save(wide.stack().rename("gain").reset_index().sample(frac=1, random_state=seed), path)
    path = other if hasattr(other, "exists") else path
    for every in (None, 0.5):
        assert (
            cs.read_trace(path, shape=(users,), column="gain", by="user", every=every).tolist()
            == gain.tolist()
        )
    with pytest.raises(cs.InputError, match="by="):
        cs.read_trace(path, shape=(), column="gain")


def test_a_long_table_as_a_matrix(tmp_path):
    savemat(tmp_path / "log.mat", {"log_dB": [[t / 10, u, 10 * (t + u)] for t, u in GRID]})
    with pytest.raises(cs.InputError, match="by=#2"):
        cs.read_trace(tmp_path / "log.mat", column=3)
    got = cs.read_trace(tmp_path / "log.mat", column=3, by=2, time=1)
    assert got == pytest.approx(10.0 ** np.array([[2, 3], [3, 4], [4, 5]]))


def test_codes_too_long_for_a_float_stay_apart():
    frame = pd.DataFrame({"sim": [2**60 + 1, 2**60], "gain": [5.0, 7.0]})
    assert cs.read_trace(frame, by="sim").tolist() == [[7, 5]]


def test_the_command_line_runs_on_a_long_table(tmp_path, capsys, caplog):
    rows = (f"{slot / 10},ue{user},{-30 - user}" for slot in range(5) for user in range(10, 0, -1))
    (tmp_path / "log.csv").write_text(log("time,user,gain (dB)", *rows))
    trace = f"gain={tmp_path / 'log.csv'},by=user"
    assert load_system("ers", None, [trace]).sample()["gain"][4] == pytest.approx(
        1e-3 / 10 ** (np.arange(1, 11) / 10)
    )
    with pytest.raises(SystemExit) as end:
        main(["run", "ers", "--trace", trace, "--policy", "ers-rn", "--no-bound", "--json"])
    assert end.value.code == 0 and json.loads(capsys.readouterr().out)
    assert "pivoted 50 rows into 10 devices" in caplog.text


def test_a_rate_follows_the_length_of_the_slot(tmp_path):
    (tmp_path / "sun.csv").write_text("time,power (mW)\n0,-1\n1,20\n")
    (tmp_path / "sun.toml").write_text('system = "plyse"\n[inputs.harvest]\nfile = "sun.csv"\nclip = true\n')
    given = f"harvest={tmp_path / 'sun.csv'},clip=true"
    for system in (cs.load(tmp_path / "sun.toml"), load_system("plyse", None, [given])):
        assert system.sample()["harvest"] == pytest.approx([0, 0.02])
        shorter = system.with_parameters(slot_length=0.5).with_parameters(V=1e8)
        assert shorter.sample()["harvest"] == pytest.approx([0, 0.01])
    scaled = load_system("plyse", None, [given + ",scale=0.002"]).with_parameters(slot_length=0.5)
    assert scaled.sample()["harvest"] == pytest.approx([0, 0.04])


def test_the_scenario_in_the_manual(tmp_path):
    page = (Path(__file__).parents[1] / "docs" / "scenarios.md").read_text(encoding="utf-8")
    (tmp_path / "network.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.S)[-1])
    packets = [f"0.0{user},{user},-30" for user in range(10)]
    (tmp_path / "packets.csv").write_text(log("time,receiver,level", *packets, "0.15,0,-40"))
    np.savetxt(tmp_path / "video.csv", np.full((2, 10), 50.0))
    trace = cs.load(tmp_path / "network.toml").sample()
    assert trace["gain"] * 1e4 == pytest.approx(np.array([[10] * 10, [1] + [10] * 9]))
    assert trace["arrivals"] == pytest.approx(np.full((2, 10), 5000))
