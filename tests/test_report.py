import csv
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from scipy.io import loadmat

import cvxsched as cs
from cvxsched.io.tables import csv_chunks, read_csv

VERSION_1 = Path(__file__).parent / "fixtures" / "results-v1"
POLICY = r"=1+1 $\bad{$ <script>document.title=1</script> 50%"
CONSTRAINT = "@cap_1 & <img src=x>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    system = cs.load("ers", type1_devices=1, type2_devices=1)
    system = system.with_constraint(CONSTRAINT, lambda slot: cs.average(slot.charge_time) <= 0.1)
    system = system.with_policy(POLICY, lambda slot: {"charge_time": 0.5, "admitted": slot.arrivals})
    system = system.with_policy("_idle", lambda slot: {})
    out = tmp_path_factory.mktemp("study")
    cs.sweep(system, {"V": [10, 100]}, policies=[POLICY, "_idle"], slots=20, runs=2, workers=1, out=out)
    return out


def test_csv_holds_no_formula_and_reads_back(folder):
    for path in folder.glob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text(encoding="utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if re.match(r"[=+@]|-[^\di]", cell)]
    runs = cs.load_results(folder).runs
    assert set(runs["policy"]) == {POLICY, "_idle"} and f"{CONSTRAINT}_overshoot" in runs


def test_awkward_cells_read_back_exactly():
    texts = ["NA", "", "007", "'quoted", "-x", " =1", 'a,"b"\nc', "None", "速率"]
    numbers = [0.1 + 0.2, np.inf, -np.inf, np.nan, 5e-324, -1e300, 1 / 3, 2.0, 0.0]
    columns = {"text": "text", "=x": "number"}
    rows = [{"text": text, "=x": x} for text, x in zip(texts, numbers, strict=True)]
    table = read_csv(b"".join(csv_chunks(columns, rows)), columns)
    assert table["text"].tolist() == texts
    np.testing.assert_array_equal(table["=x"], numbers)


def test_latex_and_mat(folder, tmp_path):
    results = cs.load_results(folder)
    results.export(tmp_path, ["tex", "mat"])
    lines = [line for line in (tmp_path / "table.tex").read_text().splitlines() if not line.startswith("%")]
    assert r"=1+1 \$\textbackslash{}bad\{\$ \textless{}script" in lines[4] and "unstable" in lines[4]
    assert r"misses @cap\_1 \& " in lines[4] and r"50\%" in lines[4]
    assert len({len(re.findall(r"(?<!\\)&", line)) for line in lines if line.endswith(r"\\")}) == 1
    runs = loadmat(tmp_path / "results.mat", simplify_cells=True)["runs"]
    np.testing.assert_array_equal(runs["utility"], results.runs["utility"])
    assert runs["policy"][0] == POLICY
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name) for name in runs)


def test_labels_stay_text(folder):
    legend = [
        text.get_text() for text in cs.load_results(folder).figures()["tradeoff"].legends[0].findobj(Text)
    ]
    assert POLICY.replace("$", r"\$") in legend and " _idle" in legend and "flagged" in legend


def test_figures_show_the_tables_in_their_units(tmp_path):
    results = cs.load_results(VERSION_1)
    figures, means = (
        results.figures(point=1),
        results.summary.query("policy == 'ers-on'").groupby("metric")["mean"],
    )
    (axes,) = figures["tradeoff"].axes
    assert axes.get_xlabel() == "mean backlog (kbit)"
    x, y = np.array(axes.containers[0].lines[0].get_data(), dtype=float)
    np.testing.assert_allclose(1000 * x, means.get_group("backlog_mean"))
    np.testing.assert_allclose(y, means.get_group("utility"))
    intervals = [line.get_xdata() for line in figures["bounds"].axes[0].lines if line.get_linewidth() == 3]
    np.testing.assert_array_equal(intervals, results.table("bounds").query("point == 1")[["lower", "upper"]])
    written = results.export(tmp_path, "pdf")
    assert len(written) == 5
    assert all(
        path.read_bytes().startswith(b"%PDF") and b"/Type3" not in path.read_bytes() for path in written
    )


def test_export_refuses_another_study_and_unknown_formats(folder, tmp_path):
    with pytest.raises(cs.InputError, match="different study"):
        cs.load_results(VERSION_1).export(folder)
    with pytest.raises(cs.InputError, match="Did you mean 'tex'"):
        cs.load_results(VERSION_1).export(tmp_path, "latex")


# Runs in the browser, in a page that frames the report; the report itself allows no script.
PROBE = """<iframe src="report.html" width="420" height="800" onload="
  const page = this.contentDocument, images = [...page.images];
  for (const section of page.querySelectorAll('details')) section.open = true;
  document.body.textContent = JSON.stringify({
    title: page.title,
    drawn: images.filter(image => image.complete && image.naturalWidth > 0).length,
    images: images.length,
    active: page.querySelectorAll('script, a, iframe').length,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    overflows: page.documentElement.scrollWidth > 420,
    cut: [...page.querySelectorAll('.scrolls')].filter(box => box.scrollWidth > box.clientWidth + 1).length,
    cells: [...page.querySelector('table').querySelectorAll('td')].map(cell => cell.innerText),
    notes: page.querySelector('#notes').innerText})"></iframe>"""


def test_the_report_in_a_browser(folder, tmp_path):

    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not on the PATH")
    shutil.copy(folder / "report.html", tmp_path)  # alone, so that it must be self-contained
    (tmp_path / "probe.html").write_text(PROBE)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", "allow-file-access-from-files", "dump-dom"]
    flags += [f"user-data-dir={tmp_path / 'profile'}", "host-resolver-rules=MAP * ~NOTFOUND"]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *(f"--{flag}" for flag in flags), (tmp_path / "probe.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    page = json.loads(html.unescape(re.search(r"<body>(.*)</body>", shown, re.S)[1]))
    assert page["title"].startswith(f"ers + {CONSTRAINT}: 2 runs")
    assert (page["drawn"], page["images"], page["active"], page["fetched"]) == (5, 5, 0, 0)
    assert not page["overflows"] and not page["cut"]
    assert POLICY in page["cells"] and any("unstable in 2 of 2 runs" in cell for cell in page["cells"])
    assert f"missed the long-run constraint '{CONSTRAINT}'" in page["notes"]
