"""Trace options from the command line and from scenario files."""

import pytest

from cvxsched.errors import InputError
from cvxsched.io.traces import checked_options, parse_trace_option


@pytest.mark.parametrize(
    ("text", "path", "options"),
    [
        ("a.csv", "a.csv", {}),
        ("data_10.mat,variable=input_h", "data_10.mat", {"variable": "input_h"}),
        ("s.csv,column=GHI (W/m^2),scale=0.002", "s.csv", {"columns": "GHI (W/m^2)", "scale": 0.002}),
        ("b.xlsx, Sheet=Day 2, columns=a,b,4-5", "b.xlsx", {"variable": "Day 2", "columns": "a,b,4-5"}),
        ("V=1,N=2/a,b.csv,unit=dB", "V=1,N=2/a,b.csv", {"unit": "dB"}),
        ("a.csv,decimal=,,transpose=false", "a.csv", {"decimal": ",", "transpose": False}),
        ("a.csv,by=user,ap,every=500 ms,clip=yes", "a.csv", {"by": "user,ap", "every": 0.5, "clip": True}),
        ("a.csv,header=false,delimiter=tab", "a.csv", {"header": False, "delimiter": "\t"}),
    ],
)
def test_command_line_form(text, path, options):
    assert parse_trace_option(f"gain={text}") == ("gain", path, options)
    assert checked_options(options) == options


def test_an_existing_path_wins_over_options(tmp_path):
    path = tmp_path / "run,scale=2.csv"
    path.touch()
    assert parse_trace_option(f"gain={path},unit=dB") == ("gain", str(path), {"unit": "dB"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.csv", "INPUT=FILE"),
        ("gain=", "INPUT=FILE"),
        ("gain=a.csv,scael=2", "Did you mean 'scale'"),
        ("gain=a.csv,scale=0,002", "decimal point"),
        ("gain=a.csv,column=a,columns=b", "twice"),
    ],
)
def test_bad_command_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_trace_option(text)


@pytest.mark.parametrize(
    "options",
    [
        {"scale": 0},
        {"scale": True},
        {"scale": float("nan")},
        {"unit": "furlong"},
        {"columns": []},
        {"columns": [1.5]},
        {"variable": 3},
        {"transpose": "maybe"},
        {"header": 0},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"by": True},
        {"time": ""},
        {"every": "5 kbit"},
        {"every": "0,5 s"},
        {"slot_length": -1},
        {"gaps": "guess"},
        {"clip": 2},
    ],
)
def test_bad_values_name_their_key(options):
    with pytest.raises(InputError, match=f"option {next(iter(options))}="):
        checked_options(options)
