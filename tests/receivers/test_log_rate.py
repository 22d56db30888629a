"""The logarithm of the symbol error rate, against the textbook's tails."""

import jax
import literal
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, logsumexp

import slejax
from slejax.receivers.log_rate import log_ser


def by_axes(mod, modulo, s, y, sigma):
    d, edge = np.abs(mod.points.real).min(), mod.points.real.max() - 1e-9
    off, own = np.array([(y - s).real, (y - s).imag]), np.array([s.real, s.imag])
    if modulo:  # At these SNRs, no noise reaches another copy.
        off = literal.fold(off, literal.modulo_base(mod.name)).real
    tails = [log_ndtr(-(d - way * off) * 2**0.5 / sigma) for way in (1, -1)]
    tails = np.where([modulo | (own < edge), modulo | (own > -edge)], tails, -np.inf)
    re, im = logsumexp(tails, 0)
    return np.logaddexp(re, im + np.log1p(-np.exp(re)))


def by_craig(mod, _, s, y, sigma):
    """Craig's integral for each of the wedge's two rays, from a point inside it."""

    def ray(size, angle):
        power = (size * np.sin(angle) / sigma) ** 2
        area, _ = scipy.integrate.quad(
            lambda t: np.exp(-power / np.tan(t) ** 2), 0, np.pi - angle, points=[np.pi / 2]
        )
        return np.log(area / 2 / np.pi) - power

    half = np.pi / mod.order
    return [logsumexp([ray(abs(z), half + w * np.angle(z)) for w in (1, -1)]) for z in y / s]


@pytest.mark.parametrize(
    "name, modulo, truth",
    [("16qam", False, by_axes), ("qpsk", True, by_axes), ("8psk", False, by_craig)],
)
def test_the_value_and_its_slope_from_10_to_60_db(name, modulo, truth):
    mod, rng = slejax.modulation(name), np.random.default_rng(0)
    labels = rng.integers(mod.order, size=12)
    s, way = mod.points[labels], literal.rayleigh(rng, 12)
    y = s + 0.08 * literal.rayleigh(rng, 12) + modulo * literal.modulo_base("qpsk")

    @jax.jit
    @jax.value_and_grad
    def ours(t, sigma):
        moved = 2 * (y + t * way)
        return log_ser(
            mod, modulo, labels, jax.numpy.stack([moved.real, moved.imag]), 2.0, 2 * sigma
        )

    for sigma in 10 ** (-np.array([10, 20, 28, 40, 60]) / 20):
        below, at, above = (
            logsumexp(truth(mod, modulo, s, y + t * way, sigma)) - np.log(12)
            for t in (-1e-5, 0, 1e-5)
        )
        value, slope = ours(0.0, sigma)
        assert_allclose(value, at, rtol=1e-5, atol=1e-4)
        assert_allclose(slope, (above - below) / 2e-5, rtol=2e-3)
