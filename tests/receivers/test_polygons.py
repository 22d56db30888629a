"""Mean errors among any points, against rays and against counted noise."""

import jax
import literal
import numpy as np
import pytest
from constellations import named
from numpy.testing import assert_allclose
from support import slow

from slejax.receivers.tails import Noiseless, expected_errors

SIGMAS = np.array([30, 1, 0.3, 0.05, 0.02])


def along_rays(points, y):
    """Each label's chance. A ray spends r₁ to r₂ in its region, with the chance of exp(−r²/σ²)."""
    ways = np.exp(2j * np.pi * (np.arange(3000) + 0.3) / 3000)[:, None, None]
    slopes = 2 * (ways.conj() * (points - points[:, None])).real
    rooms = abs(y - points) ** 2 - abs(y - points[:, None]) ** 2
    limits = rooms / np.where(slopes == 0, 1, slopes)
    first = np.where(slopes < 0, limits, 0).max(2).clip(0)
    last = np.maximum(np.where(slopes > 0, limits, np.inf).min(2), first)
    enters, leaves = (np.exp(-((r / SIGMAS[:, None, None]) ** 2)) for r in (first, last))
    return (enters - leaves).mean(1)


def errors(mod, y, s, gain):
    def both(y, s):
        return expected_errors(mod, Noiseless.of(mod, y, s, gain), SIGMAS * 2)

    return jax.jit(both)(*(np.array([[v.real], [v.imag]]) for v in (y, s)))


@pytest.mark.parametrize(
    "name", slow(["bpsk", "16apsk", "star", "circle", "32qam", "random16"], "32qam", "random16")
)
def test_inside_and_outside_their_own_regions(name):
    mod, rng = named(name), np.random.default_rng(0)
    labels = rng.integers(mod.order, size=16)
    s = mod.points[labels]
    y = s + np.geomspace(0.01, 5, 16) * np.exp(2j * np.pi * rng.random(16))
    bits, symbols = errors(mod, 2 * y, s, np.full(16, 2.0))
    p = np.stack([along_rays(mod.points, each) for each in y], 1)
    apart = np.bitwise_count(labels[:, None] ^ np.arange(mod.order))
    assert_allclose(bits, (p * apart).sum(-1), rtol=1e-3, atol=1e-30)
    assert_allclose(symbols, (p * (apart > 0)).sum(-1), rtol=1e-3, atol=1e-30)


@pytest.mark.parametrize("name", ["16apsk", "circle"])
def test_on_a_boundary_and_at_the_origin_the_noise_is_counted_right(name):
    mod, noise = named(name), literal.rayleigh(np.random.default_rng(0), 40_000)
    y = np.array([0, 0.2, 3, (mod.points[0] + mod.points[1]) / 2])
    bits, _ = errors(mod, 2 * y, np.full(4, mod.points[1]), np.full(4, 2.0))
    for sigma, ours in zip(SIGMAS, bits, strict=True):
        decided = abs((y + sigma * noise[:, None])[..., None] - mod.points).argmin(2)
        assert_allclose(ours, np.bitwise_count(decided ^ 1).mean(0), atol=0.02)
