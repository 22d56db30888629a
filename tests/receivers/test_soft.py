"""The tuned receiver against a general optimiser and the exact likelihood."""

import itertools

import jax
import literal
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import slejax

SLOTS, K = 128, 4


def block(mod, name, sigma):
    """What the users get with one gain a block. Each user is sent every point equally often."""
    rng = np.random.default_rng(0)
    H, s = literal.rayleigh(rng, K, K), np.resize(mod.points, (K, SLOTS))
    s = rng.permuted(s, axis=1).T
    sent = getattr(slejax, name)(H, s, mod, **{"noise_var": sigma**2} if name == "rzf" else {})
    common = np.mean(sent.gain**-2) ** -0.5
    return np.array(sent.x * (common / sent.gain)[:, None]) @ H.T, s


def shortfall(mod, y, s, sigma):
    """What Nelder and Mead's method gains from the first user's tuned receiver on."""
    tuned = np.array(slejax.tune_receiver(y, s, mod, sigma**2))[:, 0, 0]

    def loss(step):
        return -literal.bit_metric_rate(mod, y[:, 0], s[:, 0], sigma, *tuned * np.exp(step), 8)

    options = {"initial_simplex": 0.3 * np.eye(3, 2), "fatol": 1e-4, "xatol": 1}
    best = scipy.optimize.minimize(loss, [0, 0], method="Nelder-Mead", options=options)
    return loss(np.zeros(2)) - best.fun


@pytest.mark.parametrize("name", ["qpsk", "8psk", "16qam"])
def test_no_other_pair_is_much_better(name):
    """Nor with an outlier, or interference that is far from Gaussian. A fit alone loses 0.1 bit."""
    mod = slejax.modulation(name)
    for precoder, sigma in ("rzf", 0.5), ("ci_opt", 0.25):
        assert shortfall(mod, *block(mod, precoder, sigma), sigma) < 0.01
    y, s = block(mod, "zf", 0.01)
    y[0] *= -20
    assert shortfall(mod, y, s, 0.01) < 0.01
    outer = mod.split(s)[1].reshape(SLOTS, K, 2).all(-1)
    assert shortfall(mod, s * (1 + outer * np.arange(SLOTS)[:, None] % 3), s, 0.5) < 0.01


def test_on_a_gaussian_channel_it_is_the_true_one_whatever_the_block_favours():
    mod, gain = slejax.modulation("16qam"), np.array([1e-9, -2, 3e4, 0])
    s, noise_var = np.random.default_rng(0).choice(mod.points, (SLOTS, K)), [1e-19, 4e3, 1, 2]
    found = slejax.tune_receiver(gain * s, s, mod, noise_var)
    assert_allclose(found, np.array([noise_var, gain])[:, None], 1e-3)


def test_it_comes_close_to_the_exact_likelihood():
    """Two users of QPSK have 16 symbol vectors, so all that a user can receive is known."""
    mod, sigma = slejax.modulation("qpsk"), 0.6
    s, H = np.array([*itertools.product(mod.points, repeat=2)]), np.array([[1, 0.6j], [0.5, 1]])
    for sent in slejax.ci_opt(H, s, mod), slejax.rzf(H, s, mod, sigma**2):
        y = np.array(sent.x) @ H.T
        noise_var, gain = np.array(slejax.tune_receiver(y, s, mod, sigma**2))[:, 0, 0]
        ours = literal.bit_metric_rate(mod, y[:, 0], s[:, 0], sigma, noise_var, gain, 12)
        assert 0.98 < ours / literal.exact_likelihood_rate(mod, y[:, 0], s[:, 0], sigma) <= 1


def test_the_rates_gradient_passes_through_it():
    mod = slejax.modulation("16qam")
    y, s = block(mod, "rzf", 0.5)

    def llr(y, receiver=None):
        return mod.llr(y, *receiver or slejax.tune_receiver(y, s, mod, 0.25)).sum()

    fixed = slejax.tune_receiver(y, s, mod, 0.25)
    assert_allclose(jax.jit(jax.grad(llr))(y), jax.grad(llr)(y, fixed), 1e-4, 1e-4)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"y": np.ones((4, 3))}, "Both must be"),
        ({"y": np.full((3, 4), np.nan)}, "y must be finite"),
        ({"s": np.ones((3, 4))}, "not a qpsk point"),
        ({"noise_var": np.ones((3, 1))}, "slot to slot"),
        ({"noise_var": -1}, "negative"),
    ],
)
def test_bad_input(changed, cause):
    s = np.full((3, 4), 1j**0.5)
    with pytest.raises(ValueError, match=cause):
        slejax.tune_receiver(**{"y": s, "s": s, "mod": "qpsk", "noise_var": 1} | changed)


@pytest.mark.parametrize("name, modulo", [("16qam", False), ("16qam", True), ("qpsk", True)])
def test_a_receiver_that_keeps_its_gain_tunes_its_variance(name, modulo):
    mod, rng, gain = (
        slejax.modulation(name),
        np.random.default_rng(0),
        2 * np.exp(1j * np.arange(K)),
    )
    s = np.resize(mod.points, (K, SLOTS)).T
    copies = modulo * literal.modulo_base(name) * rng.integers(-1, 2, s.shape)
    y, noise = gain * [1, 1.1, 0.85, 1j**0.2] * (s + copies), literal.rayleigh(rng, 300, SLOTS, K)
    variance, kept = slejax.tune_receiver(y, s, mod, 0.3, gain=gain, modulo=modulo)
    assert_allclose(kept, [gain])
    signs = 1 - 2 * mod.demodulate(s)

    def losses(factor):
        llr = mod.llr(y + 0.3**0.5 * noise, factor * variance, gain, modulo=modulo)
        return np.logaddexp(0, -llr * signs).reshape(-1, K, mod.bits_per_symbol).sum(2).mean(0)

    assert_allclose(variance[0, 0], 0.3, rtol=1e-4)
    assert (losses(1) < np.min([losses(f) for f in (0.5, 0.8, 1.25, 2)], 0) + 0.005).all()
    with pytest.raises(ValueError, match="give gain too"):
        slejax.tune_receiver(y, s, mod, 0.3, modulo=True)
