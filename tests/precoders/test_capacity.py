"""The sum capacity against CVXPY and the cases that have a formula."""

import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import slejax

SNR = np.array([-10, 5, 25])


@pytest.mark.parametrize(("K", "Mt"), [(4, 5), (5, 2)])
def test_it_is_the_solvers(K, Mt):
    H = literal.rayleigh(np.random.default_rng(0), 3, K, Mt)
    H[1] *= np.logspace(0, -1.5, K)[:, None]
    H[2, 1], H[2, 2] = 1j * H[2, 0], 0
    wanted = [[literal.sum_capacity(h, snr) for h in H] for snr in SNR]
    assert_allclose(slejax.sum_capacity(H, SNR[:, None]), wanted, 2e-6)
    single = slejax.sum_capacity(H.astype("c8"), SNR[:, None])
    assert single.dtype == np.float32
    assert_allclose(single, wanted, 1e-4)


def test_at_the_extremes_it_serves_the_best_user_or_all_alike():
    H = literal.rayleigh(np.random.default_rng(1), 3, 4, 5)
    low, high, lifted = slejax.sum_capacity(H * 1e-9, np.array([[-20], [380], [400]]))
    assert_allclose(low, 1e-20 * (abs(H) ** 2).sum(2).max(1) / np.log(2), 1e-6)
    assert_allclose(high, np.log2(np.linalg.det(1e20 / 4 * H @ H.conj().mT).real), 1e-6)
    assert_allclose(lifted - high, 4 * np.log2(100))
    assert not slejax.sum_capacity(0 * H, SNR[:, None]).any()


def test_the_gradient():
    H, step = literal.rayleigh(np.random.default_rng(2), 2, 4, 5)
    found = jax.grad(lambda t: slejax.sum_capacity(H + t * step, 3 + t))(0.0)
    ends = (literal.sum_capacity(H + t * step, 3 + t) for t in (1e-3, -1e-3))
    assert_allclose(found, np.subtract(*ends) / 2e-3, 1e-3)


def test_what_is_not_certified_is_not_returned():
    H = literal.rayleigh(np.random.default_rng(1), 3, 4, 5).astype("c8")
    with pytest.raises(ValueError, match="cannot be certified in float32"):
        slejax.sum_capacity(H, 400 + SNR[:, None])
    assert np.isnan(jax.jit(slejax.sum_capacity)(H, 400 + SNR[:, None])).all()


@pytest.mark.parametrize(
    ("H", "snr_db", "cause"),
    [
        (np.ones(3), 0, "H must be"),
        ([[np.nan]], 0, "not finite"),
        (np.ones((3, 2, 2)), [0, 10], "broadcast"),
        (np.ones((2, 2)), np.inf, "snr_db must be"),
    ],
)
def test_bad_input(H, snr_db, cause):
    with pytest.raises(ValueError, match=cause):
        slejax.sum_capacity(H, snr_db)
