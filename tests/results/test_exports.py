"""The tables for a manuscript."""

import re
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
from support import column, run, simulate, sweep, table, weighted

import slejax

AWKWARD = "[=a_b$c%d&#{e}\\,~"


def test_a_wide_table_for_each_job(tmp_path):
    results = sweep(seed=[0, 1], snr=[0, 10, 200])
    files = results.save_csv(tmp_path / "ber.csv", order="sle_cf", labels={"zf": "=ZF"})
    assert [file.name for file in files] == ["ber_seed0.csv", "ber_seed1.csv"]
    rows = table(files[1])
    assert list(rows[0])[:3] == ["snr_db", "sle_cf", "'=ZF"]
    wanted = column(results, "ber", precoder="zf", seed=1)
    assert [row["'=ZF"] for row in rows] == [*map(str, wanted[:2]), "nan"]


def test_a_wide_table_has_intervals_on_request_and_always_marks_doubt(tmp_path):
    results = simulate(snr=[0, 25], precoders="zf")
    (file,) = results.save_csv(tmp_path / "a.csv", intervals=True)
    found = np.genfromtxt(file, delimiter=",", names=True)
    assert found["zf_high"].tolist() == column(results, "ber_high")
    assert found["zf_doubtful"].tolist() == column(results, "doubtful") == [False, True]
    with pytest.raises(ValueError, match="Two columns"):
        results.save_csv(file, labels={"zf": "snr_db"})


def test_the_latex_table_holds_the_gain_and_its_interval(tmp_path):
    results = weighted()
    results.save_latex(tmp_path / "a.tex", 0.05, labels={"sle_cf": "a_b$5%"})
    (line,) = re.findall(r"a\\_b\\\$5\\% &(.*)", text := (tmp_path / "a.tex").read_text())
    snr, *gain = map(float, re.findall(r"[\d.]+", line))
    assert snr == round(results.snr_for("sle_cf", 0.05), 1)
    assert gain == [round(g, 2) for g in results.gain_db("sle_cf", "zf", 0.05, interval=True)]
    assert r"5 \times 10^{-2}" in text and "dagger" not in text and "Not reached" not in text
    results.save_latex(tmp_path / "a.tex", 1e-9)
    assert "ZF & -- &" in (tmp_path / "a.tex").read_text()
    simulate(snr=[10, 25]).save_latex(tmp_path / "a.tex", 0.05)
    assert r"ZF & $^\dagger$" in (tmp_path / "a.tex").read_text()


def has_latex(*files):
    found = ["kpsewhich", "booktabs.sty", *files]
    return shutil.which("pdflatex") and not subprocess.run(found, capture_output=True).returncode


@pytest.mark.skipif(not has_latex("IEEEtran.cls"), reason="no LaTeX with booktabs and IEEEtran")
def test_tables_of_long_labels_fit_an_ieee_column(tmp_path):
    label = "Proposed unfolded network with a shared perceptron and five layers, trained on QPSK"
    weighted().save_latex(tmp_path / "gains.tex", 0.05, over="sle_cf", labels={"sle_cf": label})
    powers = slejax.simulate_power(K=2, blocks=20, progress=False)
    powers.save_latex(tmp_path / "powers.tex", labels={"sle_cf": label})
    (tmp_path / "main.tex").write_text(
        r"\documentclass[journal]{IEEEtran}\usepackage{booktabs}\begin{document}"
        r"\begin{table}\centering\input{gains}\par\input{powers}\end{table}\end{document}"
    )
    done = run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main"], tmp_path)
    assert "Output written" in done.stdout and "Overfull" not in done.stdout


@pytest.mark.skipif(not has_latex("pgfplots.sty"), reason="no LaTeX with booktabs and pgfplots")
def test_latex_reads_both_tables_whatever_the_labels(tmp_path):
    results = sweep(csi_error=[0, 0.01], precoders={AWKWARD: "zf", "b_1": "sle_cf"})
    results.save_latex(
        tmp_path / "gains.tex", 0.1, math_labels={"b_1": r"$\alpha_1 ≥ β$ & é ≥ −1 " * 9}
    )
    name = results.save_csv(tmp_path / "c.csv")[0].name
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,pgfplots}\begin{document}\input{gains}"
        r"\begin{tikzpicture}\begin{semilogyaxis}"
        rf"\addplot table[col sep=comma,x=snr_db,y=b_1]{{{name}}};"
        r"\end{semilogyaxis}\end{tikzpicture}\end{document}"
    )
    run(["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main"], tmp_path)


def test_a_latex_table_is_ascii_and_names_its_link(tmp_path):
    results = sweep(seed=[0, 1], csi_error=0.01, channel="rayleigh")
    results.save_latex(tmp_path / "a.tex", 0.1, labels={"zf": "α ≥ −1"})
    text = (tmp_path / "a.tex").read_text("ascii")
    assert r"\ensuremath{\alpha} \ensuremath{\geq} \ensuremath{-}1" in text
    for fact in "QPSK", "Mt = K = 4", "Rayleigh", "error 0.01", "seed = 1":
        assert fact in text


def test_every_column_gets_a_matlab_variable_of_its_own(tmp_path):
    labels = {"a-b": 0.1, "a_b": 0.2, "c" * 70 + "1": 0.3, "c" * 70 + "2": 0.4}
    results = simulate(
        precoders={k: {"_target_": "networks.push", "step": v} for k, v in labels.items()}
    )
    results.save_mat(tmp_path / "a.mat")
    stored = scipy.io.loadmat(tmp_path / "a.mat", squeeze_me=True)
    names = dict(stored["columns"])
    assert list(names) == list(results.rows[0]) and max(map(len, names.values())) == 63
    assert {k: stored[names[f"precoders.{k}.step"]][0] for k in labels} == labels
