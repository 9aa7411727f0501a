"""The unit of a trace comes from its labels or from the user, and is never guessed."""

import sys

import pandas as pd
import pytest

from cvxsched import units
from cvxsched.errors import InputError
from cvxsched.io.traces import read_trace


def read(label, **options):
    return read_trace(pd.Series([20.0], name=label), shape=(), **options)[0]


@pytest.mark.parametrize(
    ("label", "options", "expected"),
    [
        *[(label, {}, 100) for label in ("device 1 (dB)", "GAIN [DB]", "gain_dB", "gain/dB", "gaindB")],
        *[(label, {}, 100) for label in ("gain in dB", "dB", "gain_db_3", "h(1) (dB)", "gain (a) (dB)")],
        *[(label, {}, 20) for label in ("gain", "h", "gain_h", "node B", "h(2)", "MS 1", "gain (linear)")],
        *[(label, {"to": "J"}, 0.02) for label in ("[mJ]", "harvest (mj)", "harvest_mJ", "e (millijoules)")],
        *[(label, {"to": "J"}, 2e-5) for label in ("E (\u00b5J)", "E (\u03bcJ)", "e_uJ")],
        *[(label, {"to": "bit"}, 2e7) for label in ("A (Mbit)", "a (mbit)", "A (MBIT)", "a_Mbit_per_slot")],
        ("Arrivals (KB)", {"to": "bit"}, 160_000),
        ("rate_kbit_s", {"to": "bit/s"}, 20_000),
        ("power (dBm)", {"to": "W"}, 0.1),
        ("load (%)", {}, 0.2),
        ("gain", {"unit": "dB", "scale": 3}, 300),
        ("gain (dB)", {"unit": "db"}, 100),
        ("gain (indoor)", {"unit": "linear"}, 20),
        ("E (MJ)", {"to": "J", "unit": "mJ"}, 0.02),
        ("E (mJ)", {"to": "J", "scale": 2}, 0.04),
        ("GHI (W/m²)", {"to": "J", "scale": 1}, 20),
        ("P (mW)", {"to": "J", "scale": 0.5}, 10),
        ("P (dBm)", {"to": "J", "scale": 0.5}, 50),
        ("light (lx)", {"to": "J", "scale": 0.5}, 10),
        ("G(h)", {"to": "J", "unit": "W/m^2", "scale": 0.5}, 10),
        ("bitrate (kbps)", {"to": "bit", "slot_length": 0.1}, 2000),
        ("bitrate", {"to": "bit", "unit": "MB/s", "slot_length": "100 ms"}, 1.6e7),
        ("P (mW)", {"to": "J", "scale": 0.5, "slot_length": 0.1}, 0.001),
        ("P (dBm)", {"to": "J", "slot_length": 0.5}, 0.05),
        ("A (kbit)", {"to": "bit", "slot_length": 0.1}, 20_000),
    ],
)
def test_units_are_converted(label, options, expected):
    assert read(label, **options) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("label", "options", "message"),
    [
        ("gain (dB)", {"unit": "linear"}, "contradicts unit=linear"),
        ("E (mJ)", {"to": "J", "unit": "uJ"}, "contradicts unit=uJ"),
        ("GHI (W/m^2)", {"to": "J"}, r"scale= in J per W/m\^2"),
        ("RSSI (dBm)", {}, "scale= in linear units per mW"),
        ("harvest_mW", {"to": "J"}, "scale= in J per mW"),
        ("light (lx)", {"to": "J"}, "not a known unit"),
        ("harvest_mAh", {"to": "J"}, "not a known unit"),
        ("harvest_æJ", {"to": "J"}, "not a known unit"),
        ("HARVEST (MJ)", {"to": "J"}, "unit=mJ or unit=MJ"),
        ("Harvest M J", {"to": "J"}, "unit=mJ or unit=MJ"),
        ("Harvest_Mj", {"to": "J"}, "unit=mJ or unit=MJ"),
        ("arrivals (mb)", {"to": "bit"}, "unit=MB or unit=Mb"),
        ("bitrate (kbps)", {"to": "bit"}, "slot_length="),
        ("bitrate", {"to": "bit", "slot_length": 0.1}, "has no unit.*unit="),
        ("E (mJ)", {"to": "J", "loss": True}, "loss= does not apply"),
        ("E (mJ) (J)", {"to": "J"}, "two units"),
        ("gain", {"unit": "dB", "scale": 1e308}, "overflows"),
    ],
)
def test_doubtful_units_are_refused(label, options, message):
    with pytest.raises(InputError, match=message):
        read(label, **options)


@pytest.mark.parametrize(
    "text",
    [
        "a (mJ),b (J)\n1500,2\n",
        "time,a,b\ns,mJ,J\n0,1500,2\n",
        "time,a,b\n-,[mJ],[J]\n0,1500,2\n",
        "# a (mJ) b (J)\n1500 2\n",
        "Harvest at 20 dBm\na,b\n1.5,2\n",
    ],
)
def test_each_column_has_its_own_unit(tmp_path, text):
    (tmp_path / "e.csv").write_text(text)
    assert read_trace(tmp_path / "e.csv", shape=(2,), to="J").tolist() == [[1.5, 2]]


@pytest.mark.parametrize("top", ["Harvest (mJ)\na,b", "# all in mJ, second day\na,b", "Unit: mJ", "a (mJ),b"])
def test_a_unit_beside_the_columns_must_be_confirmed(tmp_path, top):
    (tmp_path / "e.csv").write_text(top + "\n1500,2000\n")
    with pytest.raises(InputError, match="unit=mJ"):
        read_trace(tmp_path / "e.csv", shape=(2,), to="J")
    assert read_trace(tmp_path / "e.csv", shape=(2,), to="J", unit="mJ").tolist() == [[1.5, 2]]


def test_a_broken_install_is_not_blamed_on_the_unit(monkeypatch):
    monkeypatch.setitem(sys.modules, "pint", None)
    monkeypatch.setattr(units, "_registry", units._registry.__wrapped__)
    with pytest.raises(ImportError, match="pint"):
        units.quantity("2 MHz", "Hz")
