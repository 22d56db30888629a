"""Experiment files, and running a folder again from its config.yaml."""

import dataclasses
import functools
import inspect
import json
import re
import shutil
import subprocess
import sys
import types

import literal
import models
import networks
import numpy as np
import pytest
import yaml
from support import RELEASE, ROOT, SMALL_ARGS, column, random_weights, simulate, slow, sweep, table

import slejax

MINE = """
K: 4
snr: 10
blocks: 40
slots: 200
channel: rayleigh
precoders:
  zf: zf
  mine: {_target_: networks.push, step: 0.5}
"""


def counts(results):
    return sorted((r["precoder"], r["snr_db"], r["bit_errors"], r["ber"]) for r in results.rows)


@pytest.fixture
def again(in_process, tmp_path):
    def run(folder, *arguments, **more):
        out = tmp_path / f"again{len(list(tmp_path.glob('again*')))}"
        in_process(f"--config-dir={folder}", "-cn", "config", *arguments, f"out={out}", **more)
        return slejax.load_results(out)

    return run


@pytest.fixture
def shown(in_process, capsys):
    """The configuration that a command shows instead of running it."""

    def show(*arguments):
        with pytest.raises(SystemExit) as stop:
            in_process(*arguments, "--cfg", "job")
        assert not stop.value.code
        return types.SimpleNamespace(**yaml.safe_load(capsys.readouterr().out))

    return show


def defaults_of(function):
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.default is not each.empty}


def test_the_files_show_the_librarys_keys_and_defaults(in_process, capsys):
    keys = yaml.safe_load((ROOT / "conf" / "sweep.yaml").read_text())
    assert list(keys)[:4] == ["K", "mod", "R", "snr"]
    keys["precoders"] = tuple(keys["precoders"].split(", "))
    assert keys | {"out": None} == defaults_of(slejax.simulate)
    with pytest.raises(SystemExit):
        in_process("--help")
    sections = re.findall(r"With channel=(\w+):(.*?)\n\n", capsys.readouterr().out, re.DOTALL)
    wanted = {"rayleigh": {"name": "rayleigh"}} | {
        name: {"name": name}
        | {k: yaml.safe_load(v) for k, v in re.findall(r"\n  channel\.(\w+)=([^\s:]+)", text)}
        for name, text in sections
    }
    assert {p.stem: yaml.safe_load(p.read_text()) for p in ROOT.glob("conf/channel/*")} == wanted
    assert wanted["geometric"] == {"name": "geometric", **defaults_of(slejax.geometric_channel)}


@pytest.mark.parametrize("name", [path.stem for path in sorted(ROOT.glob("conf/experiment/*"))])
def test_a_ready_experiment_sweeps_its_key(name, in_process, monkeypatch):
    """Every job is checked and written down before a launcher gets any."""
    monkeypatch.setattr("joblib.Parallel", lambda **_: lambda jobs: [])
    in_process("-m", f"experiment={name}", "seed=3", "launcher=joblib", "out=a")
    key = {"users": "K", "modulations": "mod", "iterations": "R", "snr": "snr_db"}[name]
    results = slejax.load_results("a")
    assert len(set(column(results, key))) > 3 and set(column(results, "seed")) == {3}


@pytest.mark.parametrize(
    "file, head, arguments",
    [
        ("mine.yaml", "", "--config-dir . --config-name mine"),
        ("mine.yaml", "", "--config-name=mine.yaml"),
        ("mine.yaml", "defaults: [sweep, _self_]", "-cd . -cn mine"),
        ("sweep.yaml", "", "-cd . -cn sweep"),
        ("mine.yaml", "", "experiment=mine"),
        ("experiment/users.yaml", "# @package _global_", "+experiment=users"),
    ],
)
def test_a_users_own_file(file, head, arguments, tmp_path, shown):
    (tmp_path / "experiment").mkdir()
    (tmp_path / file).write_text(head + MINE)
    keys = shown(*arguments.split(), "R=2")
    assert (keys.K, keys.R, keys.channel) == (4, 2, {"name": "rayleigh"})
    assert keys.precoders["mine"]["step"] == 0.5
    keys = shown(*arguments.split(), "precoders=[mrt]", "channel=geometric")
    assert (keys.precoders, keys.channel["paths"]) == (["mrt"], 4)


def test_the_command_lines_channel_replaces_the_files_with_its_options(tmp_path, shown):
    (tmp_path / "mine.yaml").write_text("channel: {name: geometric, paths: 8}")
    assert shown("-cn", "mine", "channel=geometric").channel["paths"] == 8
    assert shown("-cn", "mine", "channel=rayleigh").channel == {"name": "rayleigh"}


def test_a_file_may_build_on_another_and_choose_as_hydra_does(tmp_path, shown):
    (tmp_path / "base.yaml").write_text("K: 3\nR: 2")
    (tmp_path / "mine.yaml").write_text(
        "defaults: [base, _self_, override /channel: rayleigh]\nR: 7"
    )
    keys = shown("-cn", "mine", "+seed=2", "~snr")
    assert (keys.K, keys.R, keys.seed, keys.channel) == (3, 7, 2, {"name": "rayleigh"})


def test_the_default_precoders_can_be_indexed(shown):
    assert shown("precoders.1=mrt").precoders[:3] == ["zf", "mrt", "sle_net"]


@pytest.mark.parametrize(
    "text, arguments, message",
    [
        ("k: 4", "-cn mine", "Did you mean 'K'"),
        ("K: [4", "-cn mine", "not valid YAML"),
        ("- 4", "-cn mine", "must hold keys"),
        ("snr: 5:5:30", "-cn mine", "put quotes"),
        ("format_version: 2", "-cn mine", "Upgrade slejax"),
        (MINE.replace("step", "stpe"), "-cn mine", "unexpected keyword argument 'stpe'"),
        (MINE.replace("push", "pull"), "-cn mine", "Cannot import the precoder"),
        ("", "-cn other", "no other.yaml"),
        ("", "experiment=user", "Did you mean 'users'"),
        ("", "-m experiment=users,snr", "must be run alone"),
    ],
)
def test_a_bad_file_gets_a_short_message(text, arguments, message, tmp_path, in_process):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(SystemExit, match=message):
        in_process(*arguments.split())


def test_a_parameter_is_swept_and_becomes_a_column_and_an_axis(
    tmp_path, in_process, again, monkeypatch
):
    (tmp_path / "mine.yaml").write_text(MINE)
    in_process("-cn", "mine", "-m", "precoders.mine.step=0,0.5", "out=a")
    repeated = again("a")
    monkeypatch.setitem(sys.modules, "networks", None)  # Importing it would now fail.
    results = slejax.load_results("a")
    assert results.rows == repeated.rows
    assert [row["precoders.mine.step"] for row in table(tmp_path / "a" / "results.csv")] == [
        *("0", "0", "0.5", "0.5")
    ]
    ax = results.plot()
    zf, mine = (line.get_xydata() for line in ax.lines if line.get_linestyle() != "None")
    assert ax.get_xlabel() == "step of mine" and list(mine[:, 0]) == [0, 0.5]
    assert mine[0, 1] == zf[0, 1] == zf[1, 1] > mine[1, 1]


def test_baselines_join_each_value_of_a_parameter():
    steps = [[{"mine": {"_target_": "networks.push", "step": step}}] for step in (0.0, 0.5)]
    results = simulate(precoders="zf") + sweep(precoders=steps)
    chosen = (results.select(**{"precoders.mine.step": step}) for step in (0, 0.5))
    none, some = (each.gain_db("mine", "zf", 0.1) for each in chosen)
    assert none == pytest.approx(0) and some > 0.5
    legend = [text.get_text() for text in results.plot().get_legend().texts]
    assert legend == ["ZF", "mine (step=0)", "mine (step=0.5)"]
    lines = results.select(snr_db=10).plot(intervals=False).lines
    assert [len(line.get_xdata()) for line in lines if line.get_linestyle() != "None"] == [2, 2]
    with pytest.raises(ValueError, match="No job has"):
        results.select(**{"precoders.mine.step": 0.3})
    together = sweep(precoders=[["zf", *each] for each in steps]).select(precoder="zf")
    assert (
        column(together.select(**{"precoders.mine.step": 0.5}), "precoders.mine.step") == [0.5] * 3
    )


def test_a_channel_and_metrics_by_their_import_paths(tmp_path, in_process, again):
    keys = {
        "channel": functools.partial(models.plain, size=0.5),
        "metrics": ["papr", models.strength],
    }
    wanted, arguments = simulate(**keys).rows, [*SMALL_ARGS, "metrics=[papr,models.strength]"]
    in_process(*arguments, "channel=models.plain", "channel.size=0.5", "out=a")
    assert slejax.load_results("a").rows == wanted == again("a").rows
    (tmp_path / "mine.yaml").write_text("channel: {_target_: models.plain, size: 0.5}")
    in_process(*arguments, "-m", "experiment=mine", "channel.size=0.5,2", "out=b")
    both = slejax.load_results("b")
    assert both.select(**{"channel.size": 0.5}).rows == wanted and again("b").rows == both.rows
    in_process(*SMALL_ARGS, "-m", "channel=rician,models.white,models:plain", "out=c")
    assert again("c").rows == slejax.load_results("c").rows
    in_process("inputs=b", "metric=strength", "x=size", "select={snr_db:0}", "out=d", script="plot")
    assert [row["channel.size"] for row in table(tmp_path / "d" / "curves.csv")] == ["0.5", "2"]
    assert "The mean of strength" in (tmp_path / "d" / "table.tex").read_text()


def test_variants_run_again(tmp_path, again):
    precoders = [functools.partial(networks.push, step=step) for step in (0.1, 0.5)]
    results = sweep(precoders=[*precoders, "zf"], seed=[0, 1], out=tmp_path / "a")
    assert again("a").rows == results.rows


def test_a_python_sweep_runs_again(tmp_path, again):
    results = sweep(mod=["qpsk", "16qam"], snr=[[0, 10], [20]], out=tmp_path / "a")
    assert again("a").rows == results.rows
    assert column(again("a/002_K4_qpsk_snr=20", "seed=5"), "seed") == [5, 5]
    swept = yaml.safe_load((tmp_path / "a" / "config.yaml").read_text())["hydra"]["sweeper"]
    assert list(swept["params"]) == ["snr", "mod"]


def test_saved_results_of_any_jobs_run_again(tmp_path, again, monkeypatch):
    H, axes = literal.rayleigh(np.random.default_rng(0), 40, 4, 4), ["block", "user", "antenna"]
    np.savez("H.npz", a=H.real, b=H.imag)
    np.savetxt("H.csv", H.reshape(-1, 4), delimiter=",")
    file = {"name": "file", "path": "H.npz", "axes": axes, "variable": ["a", "b"]}
    text = {"name": "file", "path": "H.csv", "axes": axes, "rows": 4}
    own = {
        "1e3": functools.partial(networks.matched, tilt=np.float64(0.1), shape=np.real),
        "${a}": functools.partial(slejax.from_rule(networks.stepped), step=0.2),
        "net": functools.partial(slejax.sle_net, params=random_weights("sle_net", "qpsk")),
    }
    results = simulate(precoders=own) + simulate(channel=file, path_loss_db=[0, 1, 2, 3])
    results += simulate(precoders="sle_net", weights=random_weights("sle_net", "qpsk"), seed=1)
    results += simulate(channel=text)
    results.save(tmp_path / "a")
    slejax.load_results("a").save(tmp_path / "b")
    shutil.rmtree("a")
    monkeypatch.chdir(shutil.move("b", "moved"))
    assert counts(again(".")) == counts(results)


def test_a_study_of_power_and_pooled_seeds_run_again(tmp_path, again):
    keys = {"K": 4, "blocks": 40, "precoders": "zf", "target_offset_db": [0, 1, 2, 3]}
    results = slejax.simulate_power(**keys, out="a")
    assert again("a", script="power").rows == results.rows
    (pooled := sweep(seed=[0, 1]).pool()).save("b")
    assert again("b").pool().rows == pooled.rows


def test_a_released_folder_runs_again_once_it_is_saved(again):
    (released := slejax.load_results(RELEASE / "multirun")).save("a")
    assert counts(again("a")) == counts(released)


@pytest.mark.parametrize(
    "name", slow(["multirun", "power", "users", "plain_rates"], "users", "plain_rates")
)
def test_the_last_releases_own_config_runs_again(name, again):
    script = {"plain_rates": "rate", "power": "power"}.get(name, "sweep")
    found, wanted = (
        again(RELEASE / "third" / name, script=script),
        slejax.load_results(RELEASE / "third" / name),
    )
    value = list(wanted.rows[0])[7]
    assert column(found, "precoder") == column(wanted, "precoder")
    np.testing.assert_allclose(column(found, value), column(wanted, value), 1e-3)


def test_the_file_says_what_it_could_not_name(tmp_path, again):
    H = literal.rayleigh(np.random.default_rng(0), 40, 4, 4)
    simulate(precoders={"mine": lambda H, s, mod: s @ H.conj()}, channel=H, out="a")
    text = (tmp_path / "a" / "config.yaml").read_text()
    assert "precoders.mine could not be named: <lambda>" in text and "it was an array" in text
    with pytest.raises(SystemExit, match=r"channel holds \?\?\?|precoders holds \?\?\?"):
        again("a")


def test_a_users_own_config_is_not_overwritten(tmp_path, in_process):
    (tmp_path / "config.yaml").write_text("K: 4")
    with pytest.warns(UserWarning, match="ours is slejax_config.yaml"):
        in_process(*SMALL_ARGS, "out=.")
    assert (tmp_path / "config.yaml").read_text() == "K: 4"


def test_the_train_command_takes_a_module(tmp_path, in_process, again):
    module, adam = "{_target_:networks.Linen,width:2}", "{_target_:optax.adam,learning_rate:0.03}"
    in_process(f"variant={module}", f"optimizer={adam}", "K=4", "steps=40", "out=a", script="train")
    curve = table(tmp_path / "a" / "learning.csv")
    assert float(curve[-1]["validation_loss"]) < float(curve[0]["validation_loss"])
    assert yaml.safe_load((tmp_path / "a" / "config.yaml").read_text())["variant"]["width"] == 2
    params = slejax.load_net("a/weights.npz")
    given = simulate(precoders=networks.Linen(2), weights="a/weights.npz", out="b")
    other = dataclasses.replace(params, seed=1)  # Which decides nothing any more.
    made = simulate(precoders=slejax.from_net(networks.Linen(2), other), out="c")
    assert counts(again("b")) == counts(given) == counts(made) == counts(again("c"))


def test_results_record_the_version_and_the_commit(tmp_path):
    simulate(out=tmp_path)
    recorded = json.loads((tmp_path / "results.json").read_text())["jobs"][0]["versions"]
    assert recorded["slejax"] == slejax.__version__
    if (ROOT / ".git").exists():
        head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
        assert re.fullmatch(f"{head}(-dirty)?", recorded["commit"])


def test_an_experiment_says_how_its_networks_train(tmp_path, in_process, again):
    (tmp_path / "mine.yaml").write_text(
        "precoders: [sle_net, zf]\ntraining: {sle_net: {loss: networks.log_margin}}"
    )
    keys = [key for key in SMALL_ARGS if not key.startswith("precoders")]
    in_process("-m", "experiment=mine.yaml", *keys, "training.steps=1,20", "out=a")
    results = slejax.load_results("a")
    assert set(column(results, "precoders.sle_net.training.steps")) == {1, 20}
    assert column(results, "precoders.sle_net.training.loss")[0].startswith("log_margin ")
    assert counts(again("a")) == counts(results)


def test_own_points_by_their_path_run_again_without_it(tmp_path, in_process, again):
    in_process("-m", *SMALL_ARGS, "mod=constellations.STAR,qpsk", "out=a")
    assert "STAR" not in (tmp_path / "a" / "config.yaml").read_text()
    assert counts(again("a")) == counts(slejax.load_results("a"))
