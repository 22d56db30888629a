"""Result folders."""

import pytest
from support import RELEASE, case, simulate

import slejax


def test_another_configuration_is_refused_untouched(tmp_path):
    simulate(out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="seed was 0 and is now 1"):
        simulate(out=tmp_path, seed=1)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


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
