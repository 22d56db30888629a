"""The file of weights."""

import chex
import numpy as np
import pytest
from support import RELEASE, random_weights, simulate

import slejax


def test_weights_survive_a_round_trip(tmp_path):
    params = random_weights("sle_net", "qpsk")
    slejax.save_net(tmp_path / "w.npz", params)
    chex.assert_trees_all_equal(slejax.load_net(tmp_path / "w.npz"), params)
    given = simulate(precoders="sle_net", weights=tmp_path / "w.npz")
    assert given.rows == simulate(precoders="sle_net", weights=params).rows


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"K": 5}, "trained for K=4"),
        ({"mod": "8psk"}, "and qpsk, not"),
        ({"R": 3}, "5 layers, but R=3"),
        ({"precoders": "sle_net_plus"}, "not among the precoders"),
    ],
)
def test_weights_that_do_not_fit(keys, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"precoders": "sle_net", "weights": random_weights("sle_net", "qpsk"), **keys})


def test_released_weights_open(tmp_path):
    path = RELEASE / "partial" / "sle_net.weights.npz"
    params, stored = slejax.load_net(path), dict(np.load(path))
    assert (params.variant, params.K, params.layers) == ("sle_net", 4, 5)
    chex.assert_trees_all_equal(params.weights, {k: stored[k] for k in ("log_tau", "log_b")})
    np.savez(tmp_path / "later.npz", **{**stored, "format_version": 4})
    with pytest.raises(ValueError, match="format version 4"):
        slejax.load_net(tmp_path / "later.npz")
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged"):
        slejax.load_net(tmp_path / "cut.npz")
