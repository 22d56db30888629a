"""The folders that earlier releases wrote. See release/README.md."""

import json
import runpy
import shutil

import networks
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pinned import JOBS
from support import RELEASE, column, is_by_this_jax, job, simulate, slow, table, weighted

import slejax

FOLDERS = sorted(str(file.parent.relative_to(RELEASE)) for file in RELEASE.rglob("results.json"))
THIRD = RELEASE / "third"
# The search's fit can tip with rounding, and so can training. Those agree as two seeds do.
ROUGH = ("inexact", "network")


def assert_rows(rows, written, rtol=1e-9, doubtful=()):
    """The rows are those of a release's CSV, in every column and in the columns' order."""
    assert len(rows) == len(written)
    for place, (row, old) in enumerate(zip(rows, written, strict=True)):
        for key, text in old.items():
            if isinstance(row[key], float):
                assert_allclose(
                    row[key], float(text), rtol, 1e-5 * (key == "margin_db"), err_msg=key
                )
            elif key == "doubtful" and place in doubtful:
                assert row[key]
            else:
                assert text == ("" if row[key] is None else str(row[key])), key


def assert_within_intervals(found, wanted, value="ber"):
    low, high = (np.array(column(wanted, f"{value}_{end}")) for end in ("low", "high"))
    assert (np.abs(np.subtract(column(found, value), column(wanted, value))) < high - low).all()


@pytest.mark.parametrize("name", FOLDERS)
def test_a_released_folder_opens_whole_and_is_saved_again(name, tmp_path):
    results = slejax.load_results(RELEASE / name)
    # The release had no mark on that rate, which is a fifth too low.
    marked = [2] * (name == "second/inexact_partial")
    assert_rows(results.rows, table(RELEASE / name / "results.csv"), doubtful=marked)
    if (users := RELEASE / name / "users.csv").exists():
        assert_rows(results.per_user().rows, table(users))
    results.save(tmp_path)
    assert slejax.load_results(tmp_path).rows == results.rows


@pytest.mark.parametrize("name", [".", "second", "third"])
def test_released_folders_merge_and_plot(name):
    own = [RELEASE / each for each in FOLDERS if (RELEASE / each).parent == RELEASE / name]
    finished = [each for each in own if "_partial" not in each.name]
    merged = slejax.load_results(own)
    assert len(merged.rows) == len(slejax.load_results(finished).rows) > 0
    assert not [name for name in column(merged, "precoder") if "(2)" in name]
    assert all(ax.lines for ax in merged.plot())


@pytest.mark.filterwarnings("ignore:.*(singular|apart)")
@pytest.mark.parametrize("name", slow(JOBS, "inexact", "network", "rayleigh"))
def test_a_job_gives_the_rows_of_the_last_release(name, on_kernel):
    run, options = JOBS[name]
    found, written = run(**options, progress=False), table(THIRD / name / "results.csv")
    added = "pilots", "ebn0_db", "precoders.two.iterations"
    assert [key for key in found.rows[0] if key not in added] == list(written[0])
    if name in ROUGH:
        assert_within_intervals(found, slejax.load_results(THIRD / name))
    elif is_by_this_jax(THIRD / name):
        assert_rows(found.rows, written, rtol=1e-4)  # Weights and soft bits are float32.
    else:
        value = next(key for key in ("ber", "rate", "power_db") if key in written[0])
        assert_allclose(column(found, value), [float(row[value]) for row in written], 1e-3)


@pytest.mark.parametrize("name", ["counted", "unequal", "weighted", "inexact", "rates", "power"])
def test_a_run_of_the_last_release_resumes(name, tmp_path, on_kernel, capsys):
    (run, options), folder = JOBS[name], shutil.copytree(THIRD / f"{name}_partial", tmp_path / "a")
    found = run(**options, out=folder)
    assert "resuming at block" in capsys.readouterr().err
    if name in ROUGH:
        assert_within_intervals(found, slejax.load_results(THIRD / name))
    else:
        value = next(key for key in ("ber", "rate", "power_db") if key in found.rows[0])
        exact = name in ("counted", "unequal") and is_by_this_jax(THIRD / name)
        wanted = column(slejax.load_results(THIRD / name), value)
        assert_allclose(column(found, value), wanted, 0 if exact else 1e-4)


def test_the_last_releases_weights_of_a_module_give_its_counts():
    params = slejax.load_net(THIRD / "network" / "Linen.weights.npz")
    found = simulate(precoders=[networks.Linen(), "zf"], weights=params, blocks=700)
    assert_allclose(
        column(found, "ber"), column(slejax.load_results(THIRD / "network"), "ber"), 1e-4
    )


def test_a_seed_still_gives_the_first_releases_counts():
    released = slejax.load_results(RELEASE / "plain")
    assert column(simulate(), "bit_errors") == column(released, "bit_errors")


def test_a_run_of_the_first_release_resumes(tmp_path):
    keys = {"blocks": 700, "precoders": ["zf", "sle_net"]}
    shutil.copytree(RELEASE / "partial", tmp_path / "a")
    weights = slejax.load_net(RELEASE / "partial" / "sle_net.weights.npz")
    resumed, unbroken = simulate(out=tmp_path / "a", **keys), simulate(weights=weights, **keys)
    for key in ("bit_errors", "ber_high", "state"):
        assert column(resumed, key) == column(unbroken, key)


@pytest.mark.parametrize(
    "name, run, keys",
    [
        ("counted", simulate, {"mod": "16qam", "blocks": 700}),
        ("weighted", simulate, {"estimator": "importance", "blocks": 1000, "slots": 16}),
        ("power", slejax.simulate_power, {"K": 4, "target_db": [0, 10], "blocks": 700}),
    ],
)
def test_our_precoders_of_the_second_release_resume_to_its_own_end(
    name, run, keys, tmp_path, on_kernel
):
    ours = ["zf", "sinr_beamformer"] if name == "power" else ["sle_cf", "ci_opt", "sle_net"]
    old, value = RELEASE / "second" / f"{name}_partial", "power_db" if name == "power" else "ber"
    slejax.load_results(old).select(precoder=ours).save(tmp_path)
    for file in old.glob("*.npz"):
        shutil.copy(file, tmp_path)
    resumed = run(out=tmp_path, precoders=ours, **keys)
    wanted = slejax.load_results(RELEASE / "second" / name).select(precoder=ours)
    exact = name == "counted" and is_by_this_jax(old)
    if name == "weighted":  # Without the users' precoders, its symbols are tilted from here on.
        assert_within_intervals(resumed, wanted)
    else:
        assert_allclose(column(resumed, value), column(wanted, value), 0 if exact else 1e-4)
    (stored,) = json.loads((tmp_path / "results.json").read_text())["jobs"]
    assert stored["versions"]["precoders"] == "jax+kernel"


def test_a_released_run_with_an_inexact_estimate_keeps_its_cap_and_is_unbiased(tmp_path):
    folder = shutil.copytree(RELEASE / "second" / "inexact_partial", tmp_path / "a")
    keys = {"K": 2, "Mt": 4, "csi_error": 0.1, "precoders": "zf"}
    found, wanted = (
        weighted(out=folder, **keys),
        slejax.load_results(RELEASE / "second" / "inexact"),
    )
    assert_within_intervals(found, wanted)
    assert column(found, "max_blocks") == column(wanted, "max_blocks") == [200_000] * 3
    assert job(blocks=None, slots=None, **keys).record.options.max_blocks == 10**6


@pytest.mark.parametrize("name", ["custom", "third/users_partial"])
def test_a_released_run_of_a_users_precoder_is_refused_untouched(name, tmp_path):
    folder = shutil.copytree(RELEASE / name, tmp_path / "a")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    mine = runpy.run_path(str(RELEASE / "idea.py"))["mine"]
    with pytest.raises(ValueError, match="the precoder .* another version of slejax"):
        simulate(
            precoders=mine if name == "custom" else JOBS["users"][1]["precoders"],
            blocks=700,
            out=folder,
        )
    assert before == {path: path.read_bytes() for path in folder.iterdir()}
