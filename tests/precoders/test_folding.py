"""THP against its equations, and vector perturbation against an exhaustive search."""

import itertools

import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case

import slejax
from slejax import Status


def misses(H, s, mod, out):
    """How far each symbol is from its point once it is folded."""
    return abs(literal.fold(np.asarray(out.x @ H.mT / out.gain) - s, literal.modulo_base(mod)))


@pytest.mark.parametrize("mod, K, Mt", [("qpsk", 1, 1), ("16qam", 4, 5), ("256qam", 7, 7)])
def test_thp_equals_its_equations(mod, K, Mt):
    H, s = case(mod, K=K, Mt=Mt)
    out = slejax.thp(H, s, mod, power=2)
    for block, (x, gains) in enumerate(literal.thp(*each, mod) for each in zip(H, s, strict=True)):
        factor = 2**0.5 / np.linalg.norm(x, axis=1, keepdims=True)
        assert_allclose(out.x[block], x * factor, atol=1e-9)
        assert_allclose(out.gain[block], gains * factor, rtol=1e-9)
    assert out.modulo is True and not out.status.any()


@pytest.mark.parametrize(
    "mod, K, Mt, reach", [("16qam", 1, 9, 1), ("qpsk", 2, 2, 6), ("16qam", 3, 4, 2)]
)
def test_no_perturbation_needs_less_power(mod, K, Mt, reach, either_path):
    H, s = case(mod, K=K, Mt=Mt, blocks=12, slots=10)
    whole = np.array(list(itertools.product(range(-reach, reach + 1), repeat=2 * K)))
    shifts = literal.modulo_base(mod) * (whole[:, :K] + 1j * whole[:, K:])
    x = (s[:, :, None] + shifts) @ np.linalg.pinv(H).mT[:, None]
    sizes, out = np.linalg.norm(x, axis=-1), slejax.vp(H, s, mod)
    assert_allclose(out.gain, np.repeat(1 / sizes.min(-1, keepdims=True), K, 2), rtol=1e-9)
    assert_allclose(np.linalg.norm(out.x, axis=-1), 1)
    assert misses(H, s, mod, out).max() < 1e-9 and not out.status.any() and out.modulo is True
    assert K == 1 or shifts[sizes.argmin(-1)].any(-1).mean() > 0.1


@pytest.mark.parametrize("K, Mt, x64", [(8, 8, True), (11, 25, True), (7, 7, False)])
def test_the_kernel_finds_the_points_of_the_definition(K, Mt, x64, on_kernel, monkeypatch):
    H, s = case("16qam", K=K, Mt=Mt, blocks=6, slots=21)
    with jax.enable_x64(x64):
        kernel = slejax.vp(H, s, "16qam")
        monkeypatch.setenv("SLEJAX_KERNEL", "0")
        definition = slejax.vp(H, s, "16qam")
    assert_allclose(kernel.gain, definition.gain, rtol=1e-9 if x64 else 1e-3)
    assert not kernel.status.any() and not definition.status.any()


def test_a_nearly_singular_channel_costs_no_more_than_its_lattice(either_path):
    """Whole-number row operations change neither the lattice nor the least power."""
    H, s = case("qpsk", K=4, Mt=4)
    H = np.round(H * 2**10)  # So that all products are exact.
    A = np.eye(4) + 400 * np.eye(4, k=1)  # It keeps each symbol, modulo τ.
    wanted, out = slejax.vp(H, s, "qpsk"), slejax.vp(A @ H, s, "qpsk")
    assert np.linalg.cond(A @ H).min() > 1e10
    # A s differs from s by 400 times a symbol, which is 100 τ on each axis.
    assert_allclose(out.gain, wanted.gain, rtol=1e-5)
    assert misses(A @ H, s, "qpsk", out).max() < 1e-3


def test_a_search_that_reaches_its_bound_is_flagged_and_still_arrives(either_path):
    H, s = case("16qam", K=8, Mt=8)
    best, cut = slejax.vp(H, s, "16qam"), slejax.vp(H, s, "16qam", max_nodes=120)
    flagged = np.asarray(cut.status == Status.INACCURATE)
    assert 0.2 < flagged.mean() < 0.8 and misses(H, s, "16qam", cut).max() < 1e-9
    assert_allclose(cut.gain[~flagged], best.gain[~flagged])
    assert (cut.gain <= best.gain * (1 + 1e-9)).all() and (cut.gain < 0.99 * best.gain).any()


@pytest.mark.parametrize("function", [slejax.thp, slejax.vp])
def test_awkward_blocks_under_jit_and_vmap(function, either_path):
    H, s = case("16qam", blocks=7)
    H[1], H[2], H[3], H[4, 0], H[5, 1], H[6, 0, 0] = (
        H[0] * 1e120,
        H[0] / 1e120,
        0,
        0,
        H[5, 0],
        np.nan,
    )
    s[1:3] = s[0]
    out = jax.jit(jax.vmap(lambda H, s: function(H, s, "16qam")))(H, s)
    assert out.modulo is True and np.isfinite(out.x).all() and np.isfinite(out.gain).all()
    assert_allclose(out.x[1:3], [out.x[0]] * 2, atol=1e-9)
    wanted = [Status.OK] * 3 + [Status.SINGULAR] * 3 + [Status.INVALID_INPUT]
    assert (out.status == np.array(wanted)[:, None]).all()
    assert_allclose(function(H[0], s[0, 3], "16qam").gain, out.gain[0, 3])


@pytest.mark.parametrize("function", [slejax.thp, slejax.vp])
def test_the_gradient(function):
    H, s = case("16qam", blocks=1, slots=5)
    step = literal.rayleigh(np.random.default_rng(1), *H.shape)

    def total(t):
        return function(H + t * step, s, "16qam").gain.sum()

    assert_allclose(jax.grad(total)(0.0), (total(1e-6) - total(-1e-6)) / 2e-6, rtol=1e-5)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: slejax.thp(*case("8psk"), "8psk"), "square grid"),
        (lambda: slejax.vp(*case("8psk"), "8psk"), "square grid"),
        (lambda: slejax.thp(*case("qpsk", Mt=3), "qpsk"), "thp needs at least as many antennas"),
        (lambda: slejax.vp(*case("qpsk", Mt=3), "qpsk"), "vp needs at least as many antennas"),
        (lambda: slejax.vp(*case("qpsk", K=33, Mt=33), "qpsk"), "up to 32 users"),
        (lambda: slejax.vp(*case("qpsk"), "qpsk", max_nodes=0), "max_nodes must be"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_constellation_is_folded():
    H, s = case("16qam")
    dots = slejax.plot_constellation(H, s, "16qam", slejax.thp(H, s, "16qam")).lines[0]
    assert_allclose(dots.get_xdata() + 1j * dots.get_ydata(), s.ravel(), atol=1e-9)
