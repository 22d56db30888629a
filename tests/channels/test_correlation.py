"""How many stored blocks make one independent draw."""

import literal
import numpy as np
import pytest
from support import column, simulate


def trajectory(H):
    return simulate(channel=H, blocks=len(H), slots=1, precoders="zf").rows[0]["channel.trajectory"]


def wideband(seed, drops, subcarriers):
    """Three taps, so that the channel changes slowly over the band. Every drop is independent."""
    taps = literal.rayleigh(np.random.default_rng(seed), drops, 3, 4, 4) / 3**0.5
    phases = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers), [5, 6, 7]) / (10 * subcarriers))
    return np.einsum("st,dtkm->dskm", phases, taps)


@pytest.mark.parametrize("blocks", [1, 9, 60, 3000])
def test_independent_blocks(blocks):
    assert {
        trajectory(literal.rayleigh(np.random.default_rng(n), blocks, 4, 4)) for n in range(10)
    } == {1}


def test_separate_runs_are_found_and_a_drift_gets_long_ones():
    assert trajectory(wideband(0, 50, 30).reshape(-1, 4, 4)) == 30
    H = literal.rayleigh(np.random.default_rng(0), 4000, 4, 4)
    for i in range(1, len(H)):
        H[i] = 0.95 * H[i - 1] + (1 - 0.95**2) ** 0.5 * H[i]
    assert 40 <= trajectory(H) <= 400  # Powers stay alike over (1 + p²) / (1 − p²) = 20 blocks.


@pytest.mark.thorough
@pytest.mark.parametrize("axes", [(0, 1, 2, 3), (1, 0, 2, 3)])
def test_whichever_block_axis_is_correlated_the_interval_covers(tmp_path, axes, capsys):
    file = {"name": "file", "path": tmp_path / "H.npy", "axes": "block,block,user,antenna"}
    keys, covered = {"blocks": None, "slots": 16, "precoders": "zf", "snr": 10}, []
    for seed in range(20):
        np.save(file["path"], wideband(seed, 40, 24).transpose(axes))
        row = simulate(channel=file, progress=True, **keys).rows[0]
        covered.append(row["ber_low"] < literal.zf_ber(4, 4, 10) < row["ber_high"])
        assert row["draws"] == 40
    assert sum(covered) >= 17 and "Estimated trajectory=24" in capsys.readouterr().err
    given = simulate(channel=file | {"trajectory": 1}, **keys).rows[0]
    assert (given["draws"], given["bit_errors"]) == (960, row["bit_errors"])
    part = simulate(channel=file, **keys | {"blocks": 100})
    same = simulate(channel=file | {"trajectory": 1}, **keys | {"blocks": 100})
    assert column(part, "bit_errors") == column(same, "bit_errors")


def test_a_begun_folder_keeps_its_trajectory_and_says_so(tmp_path):
    H, keys = wideband(0, 10, 24).reshape(-1, 4, 4), {"blocks": None, "slots": 16, "out": tmp_path}
    begun = simulate(channel={"name": "array", "data": H, "trajectory": 1}, **keys)
    with pytest.warns(UserWarning, match="begun with trajectory=1"):
        assert simulate(channel=H, **keys).rows == begun.rows


def test_a_real_array_is_warned_about():
    with pytest.warns(UserWarning, match="is real.*amplitudes"):
        simulate(channel=np.abs(wideband(0, 40, 1)[:, 0]))
