"""The sweep and merge, run as a user runs them."""

import inspect
import json
import os
import pickle
import re
import shutil
import signal
import subprocess
import time
from dataclasses import replace

import literal
import numpy as np
import pytest
from support import RELEASE, SMALL_ARGS, column, command, run, simulate, table

import slejax

TWO_SEEDS = ["-m", *SMALL_ARGS, "seed=0,1"]


def errors(folder):
    return [int(row["bit_errors"]) for row in table(folder / "results.csv")]


def serial_errors():
    return [count for seed in (0, 1) for count in column(simulate(seed=seed), "bit_errors")]


def test_multirun_with_the_real_compiler_then_merge(tmp_path, in_process):
    arguments = command("sweep", *TWO_SEEDS, "mod=QPSK", "snr=0:10:20", "out=a")
    said = run(arguments, tmp_path, XLA_FLAGS="")
    assert "a/ber.png" in said.stdout and "40/40 blocks" in said.stderr
    assert errors(tmp_path / "a") == serial_errors()
    for name in ("ber.png", "ber.pdf", "001_K4_qpsk_seed=1/results.csv"):
        assert (tmp_path / "a" / name).stat().st_size
    in_process("inputs=a/00*", "pool=true", "out=b", script="merge")
    assert errors(tmp_path / "b") == np.reshape(serial_errors(), (2, -1)).sum(0).tolist()


@pytest.mark.parametrize(
    "launcher", ["joblib", pytest.param("submitit_local", marks=pytest.mark.thorough)]
)
def test_launchers_give_the_serial_result(tmp_path, launcher):
    said = run(command("sweep", *TWO_SEEDS, f"launcher={launcher}"), tmp_path).stderr
    assert bool(re.search(r"Submitted as job \d+", said)) == ("submitit" in launcher)
    (dated,) = (tmp_path / "outputs").iterdir()
    assert errors(dated) == serial_errors()


@pytest.mark.thorough
@pytest.mark.parametrize("gpus", [None, "2,3"])
def test_local_jobs_see_the_gpus_that_the_command_does(gpus, tmp_path, monkeypatch):
    (tmp_path / "looking.py").write_text(
        f"import os\nassert os.environ.get('CUDA_VISIBLE_DEVICES') == {gpus!r}\n"
        "def mine(H, s, mod): return s @ H.conj()"
    )
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    keys = "-m", *SMALL_ARGS, "precoders=looking.mine", "launcher=submitit_local", "out=a"
    run(command("sweep", *keys), tmp_path, **{"CUDA_VISIBLE_DEVICES": gpus} if gpus else {})
    assert all(errors(tmp_path / "a"))


@pytest.mark.thorough
@pytest.mark.parametrize("workers", [1, 2])
def test_only_a_process_that_runs_jobs_starts_their_backend(workers, tmp_path):
    keys = *TWO_SEEDS, "launcher=joblib", f"hydra.launcher.n_jobs={workers}", "out=a"
    said = run(command("sweep", *keys), tmp_path, ok=False, JAX_PLATFORMS="absent").stderr
    assert "absent" in said
    assert (tmp_path / "a" / "results.csv").exists() == (workers > 1)


@pytest.mark.thorough
def test_several_devices_give_the_figures_of_one(tmp_path):
    """This estimator counts too, in its plain blocks."""
    keys = {"estimator": "importance", "blocks": 1000, "slots": 16, "precoders": "zf"}
    arguments = command("sweep", *SMALL_ARGS, *(f"{k}={v}" for k, v in keys.items()), "out=a")
    run(arguments, tmp_path, JAX_NUM_CPU_DEVICES="3")
    assert slejax.load_results(tmp_path / "a").rows == simulate(**keys).rows


def test_a_failed_job_loses_nothing_and_is_not_written_as_zero(tmp_path, in_process, monkeypatch):
    (tmp_path / "picky.py").write_text(
        "def mine(H, s, mod):\n    assert mod.name == 'qpsk', 'PSK only'\n    return s @ H.conj()\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(SystemExit, match="picky.py:2: PSK only"):
        in_process("-m", *SMALL_ARGS, "precoders=picky.mine", "mod=16qam,qpsk", "out=a")
    rows = table(tmp_path / "a" / "results.csv")
    assert [(row["ber"], row["state"]) for row in rows[:3]] == [("", "not simulated")] * 3
    assert [int(row["bit_errors"]) for row in rows[3:]] == column(
        simulate(precoders="mrt"), "bit_errors"
    )


@pytest.mark.thorough
def test_kill_then_ctrl_c_then_finish(tmp_path, in_process, monkeypatch):
    """A precoder that waits while a file exists keeps the second job open, whatever the speed."""
    (tmp_path / "slow.py").write_text(
        "import os, time\nimport numpy as np\n"
        "def zf(H, s, mod):\n"
        "    time.sleep(0.1 * (mod.name == 'qpsk' and os.path.exists('wait')))\n"
        "    return np.asarray(s) @ np.linalg.pinv(H).T\n"
    )
    keys = [
        "-m",
        *SMALL_ARGS,
        "mod=8psk,qpsk",
        "blocks=300",
        "slots=2000",
        "precoders=[slow.zf]",
        "out=a",
    ]
    saved, done = tmp_path / "a" / "001_K4_qpsk" / "results.json", 0

    def blocks():
        return (
            json.loads(saved.read_text())["jobs"][0]["tally"]["blocks"][0][0]
            if saved.exists()
            else 0
        )

    (tmp_path / "wait").touch()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs inherit SIG_IGN.
    for blow, code in ((signal.SIGKILL, -9), (signal.SIGINT, 130)):
        with subprocess.Popen(
            command("sweep", *keys),
            cwd=tmp_path,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            while blocks() <= done and process.poll() is None:
                time.sleep(0.1)
            process.send_signal(blow)
            said = process.communicate(timeout=200)[1]
        assert process.returncode == code and "Traceback" not in said, said
        before, done = done, blocks()
        assert before < done < 300
    assert "already finished" in said and "resuming" in said
    assert [row["state"] for row in table(tmp_path / "a" / "results.csv")] == ["complete"] * 3 + [
        "partial"
    ] * 3
    (tmp_path / "wait").unlink()
    monkeypatch.syspath_prepend(tmp_path)
    in_process(*keys)
    unbroken = [simulate(mod=m, blocks=300, slots=2000, precoders="zf") for m in ("8psk", "qpsk")]
    assert errors(tmp_path / "a") == [n for each in unbroken for n in column(each, "bit_errors")]

    before = {path: path.read_bytes() for path in (tmp_path / "a").rglob("*.*")}
    with pytest.raises(SystemExit, match="different configuration"):
        in_process(*keys, "R=3")
    assert before == {path: path.read_bytes() for path in (tmp_path / "a").rglob("*.*")}


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("-m K=4,8 mod=qpsk,16qan", "Did you mean '16qam'"),
        ("-m K=4,8 Mt=6", "K=8 > Mt=6"),
        ("-m K=4,4", "are the same"),
        ("-m seed=range(1000000000)", "seed is past the limit"),
        ("-m seed=range(8000) R=range(1,8000) blocks=range(1,8000)", "jobs=.* past the limit"),
        ("mod=64apsk", "64apsk"),
        ("blocks=nan", "blocks must be"),
        ("k=4", "Did you mean 'K'"),
        ("+slot=4", "Did you mean 'slots'"),
        ("channel=raleigh", "Did you mean 'rayleigh'"),
        ("channel=nowhere.mine", "Cannot import the channel"),
        ("channel=models.plain channel.sise=2", "unexpected keyword argument 'sise'"),
        ("channel.path=H.mat", "belongs to channel=file"),
        ("channel=file channel.path=H.mat", "no channel file"),
        ("snr=0,10", r"snr=\[0,10\].*-m"),
        ("snr=[0,10", "key=value"),
    ],
)
def test_bad_input_gets_a_short_message(arguments, message, tmp_path, in_process):
    with pytest.raises(SystemExit, match=message) as stop:
        in_process(*arguments.split())
    assert len(str(stop.value).splitlines()) <= 2 and not list(tmp_path.iterdir())


def test_shuffled_jobs_keep_their_names_and_resume(tmp_path, in_process, capsys):
    for _ in range(2):
        in_process("-m", *SMALL_ARGS, "seed=shuffle(range(6))", "out=a")
    assert capsys.readouterr().err.count("already finished") == 6
    for seed in range(6):
        found = slejax.load_results(tmp_path / "a" / f"00{seed}_K4_qpsk_seed={seed}")
        assert set(column(found, "seed")) == {seed}


def test_a_multirun_reads_its_file_once(tmp_path, in_process, monkeypatch):
    np.save(tmp_path / "H.npy", literal.rayleigh(np.random.default_rng(0), 40, 4, 4))
    calls, read = [], np.lib.format.read_array
    monkeypatch.setattr(
        np.lib.format, "read_array", lambda *a, **k: calls.append(a) or read(*a, **k)
    )
    file = "channel=file", "channel.path=H.npy", "channel.axes=[block,user,antenna]"
    in_process(*TWO_SEEDS, *file, "out=a")
    assert len(calls) == 1 and len(errors(tmp_path / "a")) == 12


def test_help_lists_every_key(in_process, capsys):
    with pytest.raises(SystemExit):
        in_process("--help")
    text = capsys.readouterr().out
    assert all(f"\n  {key}" in text for key in inspect.signature(slejax.simulate).parameters)
    assert "channel.paths=4" in text


def test_a_released_multirun_resumes(tmp_path, in_process, capsys):
    shutil.copytree(RELEASE / "multirun", tmp_path / "a")
    shutil.rmtree(tmp_path / "a" / "001_K4_qpsk")
    in_process(*TWO_SEEDS, "out=a")
    assert capsys.readouterr().err.count("already finished") == 1
    assert errors(tmp_path / "a") == errors(RELEASE / "multirun") == serial_errors()


@pytest.mark.parametrize("many", [(), ("-m", "seed=0,1")])
def test_paths_may_hold_any_character(tmp_path, in_process, monkeypatch, many):
    monkeypatch.setenv("HOME", str(tmp_path))
    name = "K=4 (Ann's), 信道 [1]"
    np.save(tmp_path / f"{name}.npy", literal.rayleigh(np.random.default_rng(0), 40, 4, 4))
    file = "channel=file", f"channel.path=~/{name}.npy", "channel.axes=[block,user,antenna]"
    in_process(*many, *SMALL_ARGS, *file, f"out=~/{name}")
    in_process(f"inputs={name}", "out=007", script="merge")
    assert errors(tmp_path / "007") == errors(tmp_path / name) and not (tmp_path / "~").exists()


def test_a_comma_still_sweeps_over_paths(tmp_path, in_process):
    for seed, name in enumerate(["a(1).npy", "b.npy"]):
        np.save(name, literal.rayleigh(np.random.default_rng(seed), 40, 4, 4))
    file = "channel=file", "channel.path=a(1).npy,b.npy", "channel.axes=[block,user,antenna]"
    in_process("-m", *SMALL_ARGS, *file, "out=c,d=1")
    paths = [os.path.basename(row["channel.path"]) for row in table(tmp_path / "c,d=1/results.csv")]
    assert paths[::6] == ["a(1).npy", "b.npy"]
    for job, name in zip(sorted(tmp_path.glob("c,d=1/00*")), ["e=1", "f"], strict=True):
        job.rename(name)
    in_process("inputs=[e=1,f]", "out=g", script="merge")
    assert errors(tmp_path / "g") == errors(tmp_path / "c,d=1")


def test_a_job_that_did_not_run_as_planned_stays_in_the_table(tmp_path, in_process, monkeypatch):
    def on_a_device_without_float64(tasks, *_):
        for task in tasks:
            task._replace(options=replace(task.options, precision="float32")).run()

    monkeypatch.setattr("slejax.cli.launchers.launch", on_a_device_without_float64)
    for _ in range(2):
        with pytest.warns(UserWarning, match="did not run as planned.*float32"):
            in_process(*TWO_SEEDS, "launcher=joblib", "out=a")
        assert {row["state"] for row in table(tmp_path / "a" / "results.csv")} == {"complete"}


@pytest.mark.parametrize(
    "launcher, asks", [("slurm", "--mem=8GB"), ("slurm_gpu", "--gpus-per-node=1")]
)
def test_slurm_gets_the_launchers_keys_and_a_job_that_can_be_queued_again(
    launcher, asks, tmp_path, in_process, monkeypatch
):
    """Stand-ins for Slurm's commands keep the script that they are given, and refuse it."""
    for name in ("sbatch", "srun"):
        (tmp_path / name).write_text('#!/bin/sh\ncp "$1" submitted.sh; echo no cluster >&2; exit 1')
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    with pytest.raises(SystemExit, match="no cluster"):
        in_process(*TWO_SEEDS, f"launcher={launcher}", "hydra.launcher.partition=cpu", "out=a")
    script = (tmp_path / "submitted.sh").read_text()
    for line in ("--partition=cpu", "--array=0-1", "--time=240", "--cpus-per-task=4", asks):
        assert f"#SBATCH {line}" in script
    files = sorted((tmp_path / "a" / ".submitit").rglob("*.pkl"))
    submitted = [pickle.loads(file.read_bytes()) for file in files]
    assert [each._timeout_countdown for each in submitted] == [10, 10]
    again = [each.function.checkpoint(*each.args) for each in submitted]
    assert sorted(each.args[0].options.seed for each in again) == [0, 1]


def test_merge_passes_over_what_holds_no_results(tmp_path, in_process):
    simulate(out=tmp_path / "outputs" / "a")
    (tmp_path / "outputs" / "paper").mkdir()
    (tmp_path / "outputs" / "notes.txt").touch()
    in_process("inputs=outputs/*", "out=b", script="merge")
    assert len(errors(tmp_path / "b")) == 6


def test_plot_exports_what_a_release_stored(tmp_path, in_process):
    options = "style=ieee", "compare=seed", "labels={zf:'a=$1_%'}", "select={snr_db:[0,10]}"
    with pytest.warns(UserWarning, match="not paired"):
        in_process(f"inputs={RELEASE / 'multirun'}", *options, "ber=0.2", "out=a", script="plot")
    names = "curves_seed0.csv curves_seed1.csv figure.pdf figure.png results.mat table.tex"
    assert sorted(path.name for path in (tmp_path / "a").glob("[!.]*")) == names.split()
    assert r"a=\$1\_\%" in (tmp_path / "a" / "table.tex").read_text()
    assert len(table(tmp_path / "a" / "curves_seed0.csv")) == 2


@pytest.mark.parametrize("name", ["table.tex", "figure.pdf"])
def test_plot_replaces_its_own_files_and_never_a_users(name, tmp_path, in_process):
    for label in "AB":
        in_process(f"inputs={RELEASE / 'plain'}", f"labels={{zf:{label}}}", "out=a", script="plot")
    assert "B &" in (tmp_path / "a" / "table.tex").read_text()
    (tmp_path / "a" / name).write_text("Mine.")
    with pytest.raises(SystemExit, match=f"already holds {name}"):
        in_process(f"inputs={RELEASE / 'plain'}", "out=a", script="plot")
    assert (tmp_path / "a" / name).read_text() == "Mine."


def test_the_power_command_is_a_sweep_too(tmp_path, in_process, capsys):
    keys = "K=4", "blocks=40", "channel=rayleigh", "precoders=[zf]", "target_db=[0,10]"
    for _ in range(2):
        in_process("-m", *keys, "path_loss_db=0,[10,10,10,10]", "out=a", script="power")
    assert capsys.readouterr().err.count("already finished") == 2
    power = [float(row["power_db"]) for row in table(tmp_path / "a" / "results.csv")]
    np.testing.assert_allclose(np.subtract(power, power[0]), [0, 10, 10, 20], atol=1e-9)
    in_process("inputs=a", "out=b", "compare=true", script="plot")
    assert list(table(tmp_path / "b" / "curves_path_loss_db0.csv")[0])[:2] == ["target_db", "zf"]


def test_the_rate_command_is_a_sweep_too_and_its_folder_runs_again(tmp_path, in_process):
    keys = "K=4", "blocks=40", "channel=rayleigh", "snr=[0,10,20]", "precoders=[zf,capacity]"
    in_process("-m", *keys, "seed=0,1", "out=a", script="rate")
    assert "slejax-rate --config-dir" in (tmp_path / "a" / "config.yaml").read_text()
    in_process("--config-dir", "a", "--config-name", "config", "out=b", script="rate")
    assert len(rows := table(tmp_path / "a" / "results.csv")) == 12
    assert rows == table(tmp_path / "b" / "results.csv")
    with pytest.warns(UserWarning, match="at a rate of 5"):
        in_process("inputs=a", "out=c", "pool=true", "rate=5", script="plot")
    assert "$5$ bits/slot" in (tmp_path / "c" / "table.tex").read_text()


def test_an_index_changes_the_commands_own_precoders(tmp_path, in_process):
    keys = "K=4", "blocks=40", "channel=rayleigh", "target_db=[0,10]", "precoders.1=sle_sub"
    in_process(*keys, "out=a", script="power")
    names = [row["precoder"] for row in table(tmp_path / "a" / "results.csv")[::2]]
    assert names == ["zf", "sle_sub", "sle_cf", "ci_opt"]


@pytest.mark.figures
def test_a_figure_that_cannot_be_drawn_hides_no_table(tmp_path, in_process, monkeypatch, capsys):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    with pytest.warns(UserWarning, match="could not be drawn"):
        in_process(*TWO_SEEDS, "out=a")
    printed = capsys.readouterr().out
    assert printed.count("BER at dB") == 2 and "Figure: none" in printed
    with pytest.raises(SystemExit, match="ZeroDivision"):
        in_process("inputs=a", "out=b", script="plot")
    assert (tmp_path / "b" / "table.tex").exists()
