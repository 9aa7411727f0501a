"""The exported table compiles in LaTeX, and the exported MAT file opens in Octave."""

import json
import shutil
import subprocess

import pytest

import cvxsched as cs

POLICY = r"[50% of $x_1^2$ & \more] <#1> ~{a|b}"
DOCUMENT = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
READ_BACK = """r = load("results.mat"); disp(jsonencode(r.runs.policy)); printf("%.17g\\n", r.runs.utility)"""


@pytest.fixture(scope="module")
def results():
    system = cs.load("ers", type1_devices=1, type2_devices=1).with_policy(POLICY, lambda slot: {})
    return cs.sweep(system, {"V": [10, 100]}, policies=[POLICY, "ers-rn"], slots=20, runs=2, workers=1)


def output_of(folder, *command):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_table_compiles(results, tmp_path):
    results.export(tmp_path, "tex")
    (tmp_path / "paper.tex").write_text(DOCUMENT)
    log = output_of(tmp_path, "pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex")
    assert "Output written on paper.pdf (1 page" in log


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_octave_reads_the_same_numbers(results, tmp_path):
    results.export(tmp_path, "mat")
    policies, *utilities = output_of(tmp_path, "octave", "--quiet", "--eval", READ_BACK).splitlines()
    assert json.loads(policies) == results.runs["policy"].tolist()
    assert list(map(float, utilities)) == results.runs["utility"].tolist()
