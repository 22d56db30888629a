"""The commands train, paper and bench."""

import pytest
from support import command, run, table

import slejax


def test_train(tmp_path, in_process):
    in_process("K=4", "steps=60", "out=a", script="train")
    curve = table(tmp_path / "a" / "learning.csv")
    assert float(curve[-1]["ci_opt_loss"]) < float(curve[-1]["validation_loss"]) < 0
    assert slejax.load_net(tmp_path / "a" / "weights.npz").steps == 60
    assert (tmp_path / "a" / "learning.png").exists()


@pytest.mark.thorough
def test_paper(tmp_path, in_process):
    figures = "figure=[ber_qpsk_k8,flops]"
    in_process(figures, "blocks=1000", "slots=200", "out=a", script="paper")
    table_only = command("paper", "figure=flops", "out=b")
    assert "FLOPs" in run(table_only, tmp_path, PYTHONIOENCODING="cp1252").stdout
    assert len(list((tmp_path / "a").iterdir())) == 12 and (tmp_path / "a" / "config.yaml").exists()
    verdicts = {row["claim"]: row for row in table(tmp_path / "a" / "claims.csv")[:8]}
    assert float(verdicts["SLE-CF beats ZF"]["low"]) > 0
    assert "SLE-CF beats ZF" in (report := (tmp_path / "a" / "report.md").read_text())
    assert "1e-4" in report


@pytest.mark.thorough
def test_bench(tmp_path, in_process, on_kernel):
    keys = "part=precoders", "K=4", "blocks=1", "slots=20", "rounds=2", "out=a"
    in_process(*keys, script="bench")
    rows = {row["method"]: row for row in table(tmp_path / "a" / "bench.csv")}
    assert len(rows) == 16 and float(rows["daqp"]["difference"]) < 1e-9
    assert float(rows["numba"]["ratio_one_thread"]) > 0
    assert float(rows["ci_opt"]["margin_share"]) == 1 > float(rows["zf"]["margin_share"])
