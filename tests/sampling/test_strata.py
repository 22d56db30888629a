"""The stratified channels of a study of rates, against the law of plain ones."""

import numpy as np
import scipy
from numpy.testing import assert_allclose
from support import link

from slejax.link.blocks import plain_channels
from slejax.sampling.strata import stratified_channels


def test_stratified_blocks_are_plain_ones_whose_means_vary_less():
    """At K × K, a Rayleigh channel's least eigenvalue is exponential with the mean 1 / K."""
    job = link(channel="rayleigh")
    H = stratified_channels(job, 0, 4000)[0]
    quantiles = -np.expm1(-4 * np.linalg.svd(H, compute_uv=False)[:, -1] ** 2).reshape(-1, 8)
    for places in quantiles.ravel(), quantiles[:, 0]:
        assert scipy.stats.kstest(places, "uniform").pvalue > 1e-3
    assert_allclose([np.mean(quantiles < 0.02), np.mean(quantiles > 0.9)], [0.02, 0.1], 0.3)
    assert quantiles.mean(1).var() < 1 / 12 / 8 / 15
    assert (stratified_channels(job, 12, 4)[0] == H[12:16]).all()


def test_neighbouring_strata_give_channels_from_opposite_ends():
    def cost(H):
        return np.sum(np.linalg.svd(H.astype(complex), compute_uv=False) ** -2, -1)

    job = link(channel="rayleigh")
    offered = cost(plain_channels(job, 0, 5 * 256)[0]).reshape(5, 1, 256)
    kept = cost(stratified_channels(job, 0, 5 * 8)[0]).reshape(5, 8, 1)
    ranks = np.sort(np.sum(offered < kept, -1))
    assert (ranks // 32 == np.arange(8)).all()
    assert (ranks[:, ::2] % 32 + ranks[:, 1::2] % 32 == 31).all()


def test_late_blocks_are_stratified_from_new_channels():
    """Each block looks at 32 channels, whose index would pass 32 bits at block 2²⁶."""
    job = link(channel="rayleigh")
    firsts = 0, 2**26 - 64, 2**26, 2**27, 10**9 - 64
    H = np.array([stratified_channels(job, first, 64)[0] for first in firsts])
    assert len(np.unique(H[..., 0, 0])) == 5 * 64
    assert_allclose(np.mean(np.abs(H) ** 2, (1, 2, 3)), 1, 0.15)
