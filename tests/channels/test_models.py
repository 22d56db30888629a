"""The models' statistics. Each tolerance is about five standard errors."""

import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import slejax

KEY = jax.random.key(0)


def test_rayleigh_is_circular_white_and_normal():
    h = np.asarray(slejax.rayleigh_channel(KEY, 20_000, 2, 3)).reshape(-1, 6)
    assert_allclose(h.conj().T @ h / len(h), np.eye(6), atol=0.035)
    assert_allclose(h.T @ h / len(h), 0, atol=0.05)
    assert scipy.stats.kstest(np.abs(h.ravel()) ** 2, "expon").pvalue > 1e-4


def test_geometric_power_and_correlation_in_time():
    H = np.asarray(slejax.geometric_channel(KEY, 40_000, 4, 3)).reshape(-1, 5, 4, 3)
    assert_allclose((np.abs(H) ** 2).mean((0, 2)), 1, atol=0.03)
    # Antenna m sees each path turn by m·d·2π/N when its angle moves d grid points.
    d = np.arange(-2, 3)
    turn = np.cos(np.arange(3)[:, None] * d * 2 * np.pi / 128) @ 0.5 ** np.abs(d) / 2.5
    assert_allclose((H[:, 1:] * H[:, :-1].conj()).mean((0, 1, 2)), 0.9 * turn, atol=0.03)
    assert abs((H[1:, 0] * H[:-1, -1].conj()).mean()) < 0.03  # Trajectories are independent.


def test_geometric_angles_walk_on_the_grid():
    H = np.asarray(slejax.geometric_channel(KEY, 20_000, 2, 3, paths=1, grid=16))
    assert_allclose(H[..., 2] / H[..., 1], H[..., 1] / H[..., 0], atol=1e-9)
    n = (np.angle(H[..., 1] / H[..., 0]) - np.pi / 16) / (2 * np.pi / 16)
    assert_allclose(n, np.round(n), atol=1e-9)
    n = np.round(n).astype(int).reshape(-1, 5, 2) % 16
    assert scipy.stats.chisquare(np.bincount(n[:, 0].ravel())).pvalue > 1e-4
    steps = np.bincount(((np.diff(n, axis=1) + 2) % 16).ravel())
    assert_allclose(steps / steps.sum(), np.array([1, 2, 4, 2, 1]) / 10, atol=0.014)


@pytest.mark.parametrize("model", [slejax.rayleigh_channel, slejax.geometric_channel])
def test_a_block_depends_on_its_index_alone(model):
    long = np.asarray(model(KEY, 12, 2, 3))
    with jax.enable_x64(False):
        assert_allclose(model(KEY, 7, 2, 3), long[:7], atol=1e-6)


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        ((0, 1, 2, 2), {}, "random key"),
        ((KEY, 0, 2, 2), {}, "blocks must be"),
        ((KEY, 1, 300, 300), {}, "past the limit"),
        ((KEY, 1, 2, 2), {"correlation": 1.5}, "correlation must be"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        slejax.geometric_channel(*arguments, **options)
