import codecs
from pathlib import Path

import numpy as np
import pytest

import cvxsched as cs
from cvxsched.io.scenario_template import scenario_text
from cvxsched.systems import PRESETS

MODELS = Path(__file__).parents[1] / "models"
SMALL = 'system = "ers"\n[parameters]\ntype1_devices = 1\ntype2_devices = 1\n'


def saved(folder, text, encoding="utf-8"):
    path = folder / "scenario.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("name", PRESETS)
def test_init_reads_back_as_the_preset(name, tmp_path):
    preset = cs.load(name)
    text = scenario_text(preset)
    assert dict(cs.load(saved(tmp_path, text)).parameters) == dict(preset.parameters)
    for key, _ in preset.parameters:
        (entry,) = [part for part in text.split("\n\n") if f"\n{key} =" in part.replace("\n# ", "\n")]
        assert f"# [{preset.parameters.facts(key)['origin']}]" in entry


@pytest.mark.parametrize("name", ["ers", "data-age", "partial-info", "multi-ap", "plyse"])
def test_model_files_are_the_presets(name):
    system = cs.load(MODELS / f"{name}.toml")
    assert system.name == name
    assert dict(system.parameters) == dict(cs.load(name).parameters)


def test_units_lists_and_changes(tmp_path):
    path = saved(
        tmp_path, SMALL + 'bandwidth = "0.3 MHz"\nap_power = "30 dBm"\ndistance = [2, "400 cm"]\nV = 5'
    )
    p = cs.load(path, V=7).with_parameters(noise="1 uW").parameters
    assert (p.bandwidth, p.ap_power, p.distance, p.V, p.noise) == (3e5, 1.0, (2.0, 4.0), 7.0, 1e-6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_as_editors_save_it(tmp_path, encoding, newline):
    text = (SMALL + 'noise = "2 µW"  # für Jürgen\n').replace("\n", newline)
    assert cs.load(saved(tmp_path, text, encoding)).parameters.noise == 2e-6


def test_another_code_page_never_gives_another_number(tmp_path):
    assert cs.load(saved(tmp_path, SMALL + "V = 9  # вес", "cp1251")).V == 9
    with pytest.raises(cs.InputError, match="not a known unit"):
        cs.load(saved(tmp_path, SMALL + 'noise = "2 μW"', "cp1253"))
    (tmp_path / "cut.toml").write_bytes(codecs.BOM_UTF16_LE + b"s\0y")
    with pytest.raises(cs.InputError, match="Save it as UTF-8"):
        cs.load(tmp_path / "cut.toml")


def test_trace_is_relative_to_the_file_and_read_once(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "h.csv").write_text("a,b\n-30,-40\n-50,-60\n-30,-30\n")
    path = saved(tmp_path, SMALL + "[inputs.gain]\nfile = 'data\\h.csv'\nunit = 'dB'")
    monkeypatch.chdir(tmp_path / "data")
    system = cs.load(Path("..") / path.name)
    (tmp_path / "data" / "h.csv").unlink()
    gains = system.with_parameters(V=10).sample()["gain"]
    np.testing.assert_allclose(gains, [[1e-3, 1e-4], [1e-5, 1e-6], [1e-3, 1e-3]])


def test_fading_keeps_the_mean_of_each_point(tmp_path):
    inputs = '[inputs.gain]\nsampler = "fading"\nk_factor = "10 dB"\n'
    inputs += '[inputs.arrivals]\nsampler = "uniform"\nlow = "1 kbit"\nhigh = ["2 kbit", 3000]'
    trace = cs.load(saved(tmp_path, SMALL + inputs)).with_parameters(distance=[1, 10]).sample(20_000)
    np.testing.assert_allclose(trace["gain"].mean(axis=0), [1e-3, 1e-5], rtol=0.02)
    np.testing.assert_allclose(trace["gain"].var(axis=0), np.square([1e-3, 1e-5]) * 21 / 121, rtol=0.06)
    np.testing.assert_allclose(trace["arrivals"].mean(axis=0), [1500, 2000], rtol=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL + "bandwith = 1", "Did you mean 'bandwidth'"),
        (SMALL + 'bandwidth = "1 W"', "expected Hz"),
        (SMALL + "bandwidth = 0.2 MHz", "Put text and units in quotation marks"),
        (SMALL + "bandwidth = “0.2 MHz”\n", "straight quotation"),
        (SMALL + "V =\u00a01\n", "non-breaking space"),
        (SMALL + "V = 0,5\n", "decimal point"),
        (SMALL + "V = 1\nV = 2\n", "given twice"),
        (SMALL + "distance = [1, 2, 3]", "3 values for 2 devices"),
        ('system = "ers"\nV = 1', r"below the line \[parameters\]"),
        ('system = "model.py"', "Unknown system"),
        ("", "must begin with"),
        (SMALL + '[inputs]\ngian = "h.csv"', "Did you mean 'gain'"),
        (SMALL + '[inputs]\ngain = "h.csv"', "no such file"),
        (SMALL + '[inputs]\ngain = "data\\trace.csv"', "single quotation marks"),
        (SMALL + '[inputs.gain]\nfile = "h.csv"\nunits = "dB"', "Did you mean 'unit'"),
        (SMALL + '[inputs.gain]\nfile = "h.csv"\nsampler = "fading"', "give either"),
        (SMALL + '[inputs.gain]\nsampler = "fading"\nkfactor = 1', "Did you mean 'k_factor'"),
        (SMALL + '[inputs.gain]\nsampler = "fading"\nmean = [1, 2, 3]', "shape"),
        (SMALL + '[inputs.gain]\nsampler = "fading"\nmean = -30', "not in dB"),
        (SMALL + '[inputs.service]\nsampler = "fading"', "give mean"),
    ],
)
def test_faults_name_the_file_and_the_fix(tmp_path, text, message):
    with pytest.raises(cs.InputError, match=f"scenario.toml: .*({message})"):
        cs.load(saved(tmp_path, text))
