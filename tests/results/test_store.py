"""Result folders, among them those that earlier releases wrote. See release/README.md."""

import json
import runpy
import shutil

import pytest
from numpy.testing import assert_allclose
from support import RELEASE, case, column, is_by_this_jax, job, simulate, table, weighted

import slejax

SECOND = {
    "counted": {"mod": "16qam", "blocks": 700, "slots": 200},
    "weighted": {"estimator": "importance", "blocks": 1000, "slots": 16},
}


def test_another_configuration_is_refused_untouched(tmp_path):
    simulate(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        simulate(out=tmp_path, seed=1)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    "name",
    [
        "plain",
        "partial",
        "multirun",
        "defaults",
        *(
            f"second/{name}{end}"
            for name in [*SECOND, "power", "users", "inexact"]
            for end in ("", "_partial")
        ),
    ],
)
def test_a_released_folder_opens_whole(name):
    rows, written = slejax.load_results(RELEASE / name).rows, table(RELEASE / name / "results.csv")
    assert len(rows) == len(written)
    for row, old in zip(rows, written, strict=True):
        for key, text in old.items():
            if isinstance(row[key], float):
                assert_allclose(row[key], float(text), rtol=1e-9)
            elif (name, key, row.get("snr_db")) == ("second/inexact_partial", "doubtful", 20):
                assert row[key]  # The release had no mark on this rate, which is a fifth too low.
            else:
                assert text == ("" if row[key] is None else str(row[key]))


def test_a_seed_still_gives_the_released_counts():
    released = slejax.load_results(RELEASE / "plain")
    assert column(simulate(), "bit_errors") == column(released, "bit_errors")


def test_a_released_run_resumes(tmp_path):
    keys = {"blocks": 700, "precoders": ["zf", "sle_net"]}
    shutil.copytree(RELEASE / "partial", tmp_path / "a")
    weights = slejax.load_net(RELEASE / "partial" / "sle_net.weights.npz")
    resumed, unbroken = simulate(out=tmp_path / "a", **keys), simulate(weights=weights, **keys)
    for key in ("bit_errors", "ber_high", "state"):
        assert column(resumed, key) == column(unbroken, key)


@pytest.mark.parametrize("name", SECOND)
def test_a_run_of_the_second_release_resumes_to_that_releases_own_end(name, tmp_path, on_kernel):
    folder = shutil.copytree(RELEASE / "second" / f"{name}_partial", tmp_path / "a")
    assert set(column(slejax.load_results(folder), "state")) == {"partial"}
    ideas = runpy.run_path(str(RELEASE / "ideas.py"))
    precoders = ["sle_cf", "ci_opt", "sle_net", *map(ideas.get, ["half_step", "jitter", "mine"])]
    resumed = simulate(out=folder, precoders=precoders, **SECOND[name])
    wanted = slejax.load_results(RELEASE / "second" / name)
    exact = is_by_this_jax(wanted)  # Then counts are. Importance weights are float32.
    rtol, atol = (1e-5, 0) if name == "weighted" else (1e-9, 0 if exact else 2 / 560_000)
    for key in ("ber", "ser", "ber_high"):
        assert_allclose(column(resumed, key), column(wanted, key), rtol, atol)
    (stored,) = json.loads((folder / "results.json").read_text())["jobs"]
    assert stored["versions"]["precoders"] == "jax+kernel"


def test_a_released_study_of_power_resumes_under_its_own_names(tmp_path):
    folder = shutil.copytree(RELEASE / "second" / "power_partial", tmp_path / "a")
    ideas = runpy.run_path(str(RELEASE / "ideas.py"))
    precoders = ["zf", "sinr_beamformer", ideas["half_step"], ideas["three_steps"]]
    slejax.simulate_power(K=4, target_db=[0, 10], blocks=700, precoders=precoders, out=folder)
    found, wanted = slejax.load_results(folder), table(RELEASE / "second" / "power" / "results.csv")
    for key in ("power_db", "power_high", "feasible", "flagged_slots"):
        assert_allclose(column(found, key), [float(row[key]) for row in wanted], 1e-6)
    assert "errors" not in (folder / "results.json").read_text()


def test_a_released_run_of_unequal_users_resumes(tmp_path):
    folder = shutil.copytree(RELEASE / "second" / "users_partial", tmp_path / "a")
    ideas = runpy.run_path(str(RELEASE / "ideas.py"))
    keys = {"K": 2, "snr": [0, 10], "path_loss_db": [0, 6], "blocks": 700, "slots": 16}
    precoders = ["zf", ideas["wrapping"], ideas["three_steps"]]
    found = simulate(estimator="importance", precoders=precoders, out=folder, **keys).per_user()
    wanted = table(RELEASE / "second" / "users" / "users.csv")
    for key in ("ber", "ser", "ber_high", "bit_errors", "bits"):
        assert_allclose(column(found, key), [float(row[key]) for row in wanted], 1e-5)


def test_a_released_run_with_an_inexact_estimate_keeps_its_draws_and_its_cap(tmp_path):
    folder = shutil.copytree(RELEASE / "second" / "inexact_partial", tmp_path / "a")
    keys = {"K": 2, "Mt": 4, "csi_error": 0.1, "precoders": "zf"}
    found, wanted = (
        weighted(out=folder, **keys),
        slejax.load_results(RELEASE / "second" / "inexact"),
    )
    for key in ("ber", "ber_high", "blocks", "max_blocks"):
        assert_allclose(column(found, key), column(wanted, key), 1e-5)
    assert job(blocks=None, slots=None, **keys).settings.max_blocks == 10**6


@pytest.mark.parametrize(
    "text, message", [('{"format_version": 99, "jobs": []}', "version 99"), ("{", "damaged")]
)
def test_a_file_that_cannot_be_read(text, message, tmp_path):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(ValueError, match=message):
        slejax.load_results(tmp_path)


def test_both_versions_merge(tmp_path):
    simulate(seed=1, out=tmp_path / "new")
    slejax.load_results(RELEASE / "plain", tmp_path / "new").pool().save(tmp_path / "both")
    found, wanted = (
        slejax.load_results(tmp_path / "both"),
        slejax.load_results(RELEASE / "multirun"),
    )
    for row, same in zip(found.rows, wanted.pool().rows, strict=True):
        assert row == {**same, "margin_db": pytest.approx(same["margin_db"], abs=1e-6)}


def test_stored_channels_are_told_apart_and_never_pooled(tmp_path):
    H = case("qpsk", blocks=40, Mt=4)[0]
    for seed in (0, 1):
        simulate(channel=H, seed=seed, out=tmp_path / str(seed))
    with pytest.raises(ValueError, match="channel.digest was"):
        simulate(channel=H.conj(), out=tmp_path / "0")
    with pytest.raises(ValueError, match="cannot be pooled"):
        slejax.load_results(tmp_path).pool()
