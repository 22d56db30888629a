"""`Modulation.llr` against a sum over the whole constellation."""

import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import slejax


@pytest.mark.parametrize("name", ["qpsk", "4qam", "8psk", "32psk", "16qam", "1024qam"])
def test_it_is_the_sum_over_all_points(name):
    mod, rng = slejax.modulation(name), np.random.default_rng(0)
    y, gain = 2 * literal.rayleigh(rng, 3, 5), literal.rayleigh(rng, 3, 1)
    noise_var = np.array([1e-5, 1e-2, 0.3, 2, 100])
    wanted = literal.llr(mod, y, noise_var, gain).reshape(3, -1)
    assert_allclose(mod.llr(y, noise_var, gain), wanted, 1e-9, 1e-9)


@pytest.mark.parametrize("name", ["qpsk", "8psk", "64qam"])
@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_at_any_snr_it_is_finite_and_positive_for_a_0(name, dtype):
    mod, bits = slejax.modulation(name), np.random.default_rng(0).integers(2, size=60)
    y = np.asarray(mod.modulate(bits)).astype(dtype)
    llr = np.asarray(mod.llr(1e3 * y, np.array([[0], [1e-300], [1e-30], [1e3], [np.inf]]), 1e3))
    assert np.isfinite(llr).all() and llr.dtype == y.real.dtype
    assert ((llr[:4] < 0) == bits).all() and not llr[4].any()


def test_under_jit_vmap_and_grad():
    mod, point = slejax.modulation("16qam"), np.array([[0, 0.3, 0.1, 1], [0.4, -1, 1e-4, 0.7]])

    def total(llr, at):
        return (llr(at[0] + 1j * at[1], at[2], at[3]).ravel() * np.arange(1, 5)).sum()

    def slope(at, step):
        ends = (total(lambda *a: literal.llr(mod, *a), at + each) for each in (step, -step))
        return np.subtract(*ends) / 2e-8

    found = jax.jit(jax.vmap(jax.grad(lambda at: total(mod.llr, at))))(point)
    assert_allclose(found, [[slope(at, step) for step in 1e-8 * np.eye(4)] for at in point], 1e-5)
    assert np.isnan(jax.jit(mod.llr)(0.3, -1.0)).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1j, -1), "negative"),
        ((1j, np.nan), "NaN"),
        ((1j, 1j), "real"),
        (("y", 1), "y must be an array of numbers"),
        ((np.ones(3), np.ones(2)), r"y \(3,\), noise_var \(2,\)"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        slejax.modulation("qpsk").llr(*arguments)


@pytest.mark.parametrize("name", ["qpsk", "16qam", "64qam"])
def test_with_a_modulo_every_copy_counts(name):
    mod, rng = slejax.modulation(name), np.random.default_rng(0)
    y, noise_var = 3 * literal.rayleigh(rng, 60), np.geomspace(1e-3, 30, 60)
    gain = np.exp(2j * np.pi * rng.random(60)) * rng.uniform(0.7, 2, 60)
    wanted = literal.folded_llr(mod, y, noise_var, gain).ravel()
    assert_allclose(mod.llr(y, noise_var, gain, modulo=True), wanted, rtol=1e-8, atol=1e-8)
    sure = mod.llr(mod.points + 5 * literal.modulo_base(name), 0, modulo=True)
    assert np.isfinite(sure).all() and ((sure < 0) == mod.demodulate(mod.points)).all()
    assert not mod.llr(y, 1, 0, modulo=True).any()
