"""Mean errors under noise, against the density of the phase and sums over the decision regions."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import slejax
from slejax.receivers.tails import Noiseless, expected_errors

SIGMAS = np.array([3, 0.5, 0.1, 0.03])


def chances(mod, y, sigma):
    """The probability of detecting each label."""
    if mod.is_qam:
        half = np.abs(mod.points.real).min()

        def axis(level, y):
            low = np.where(level > level.min() + half, level - half, -np.inf) - y
            high = np.where(level < level.max() - half, level + half, np.inf) - y
            low, high = np.where(low > 0, [-high, -low], [low, high]) * 2**0.5 / sigma
            return special.ndtr(high) - special.ndtr(low)

        return axis(mod.points.real, y.real) * axis(mod.points.imag, y.imag)

    def density(phase):
        z = y * np.exp(-1j * phase) / sigma
        ahead = z.real * np.pi**0.5 * np.exp(-(z.imag**2)) * special.erfc(-z.real)
        return (np.exp(-(abs(z) ** 2)) + ahead) / (2 * np.pi)

    half = np.pi / mod.order
    return np.array(
        [integrate.fixed_quad(density, a - half, a + half, n=200)[0] for a in np.angle(mod.points)]
    )


@pytest.mark.parametrize("name", ["qpsk", "8psk", "16psk", "64psk", "4qam", "16qam", "256qam"])
def test_inside_and_outside_their_own_regions(name):
    mod, rng = slejax.modulation(name), np.random.default_rng(0)
    labels, gain = rng.integers(mod.order, size=40), rng.uniform(0.5, 2, 40)
    s = mod.points[labels]
    y = gain * (s + np.geomspace(0.01, 2, 40) * np.exp(2j * np.pi * rng.random(40)))
    y[-1] = 0
    landed = Noiseless.of(mod, *(np.array([[v.real], [v.imag]]) for v in (y, s)), gain)
    bits, symbols = expected_errors(mod, landed, SIGMAS)
    p = np.array(
        [[chances(mod, a / g, n / g) for a, g in zip(y, gain, strict=True)] for n in SIGMAS]
    )
    apart = np.bitwise_count(labels[:, None] ^ np.arange(mod.order))
    assert_allclose(bits, (p * apart).sum(-1), rtol=1e-4, atol=1e-30)
    assert_allclose(symbols, (p * (apart > 0)).sum(-1), rtol=1e-4, atol=1e-30)


@pytest.mark.parametrize("name", ["qpsk", "16qam", "256qam"])
def test_with_a_modulo_the_tails_sum_over_all_copies(name):
    mod, rng = slejax.modulation(name), np.random.default_rng(0)
    labels, gain = rng.integers(mod.order, size=40), rng.uniform(0.5, 2, (1, 40))
    s, half, base = mod.points[labels], np.abs(mod.points.real).min(), literal.modulo_base(name)
    y = gain[0] * (s + np.geomspace(0.01, 20, 40) * np.exp(2j * np.pi * rng.random(40)))
    sigmas = np.array([9, 1, 0.7, 0.5, 0.1, 0.03])
    landed = Noiseless.of(mod, *(np.array([[v.real], [v.imag]]) for v in (y, s)), gain, True)
    bits, symbols = expected_errors(mod, landed, sigmas, modulo=True)

    def axis(levels, y):
        far = abs(levels + base * np.arange(-60, 61)[:, None, None, None] - (y / gain).T)
        sharpness = 2**0.5 * gain.T / sigmas[:, None, None]
        return (
            special.ndtr((half - far) * sharpness) - special.ndtr(-(half + far) * sharpness)
        ).sum(0)

    p = axis(mod.points.real, y.real) * axis(mod.points.imag, y.imag)
    apart = np.bitwise_count(labels[:, None] ^ np.arange(mod.order))
    assert_allclose(bits, (p * apart).sum(-1), rtol=1e-4, atol=1e-30)
    assert_allclose(symbols, (p * (apart > 0)).sum(-1), rtol=1e-4, atol=1e-30)
