"""Real transmitters, against CVXPY, exhaustive search and the published algorithms."""

import itertools

import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case

import slejax
from slejax import Status, ci_constrained

SMALL = {"blocks": 40, "slots": 1, "K": 2, "Mt": 8}


@pytest.mark.parametrize("mod", ["8psk", "16qam"])
def test_per_antenna_is_the_optimum(mod):
    H, s = case(mod)
    H[1] *= np.logspace(0, -2, 4)[:, None]
    H[2, 1] = H[2, 0]
    out, bound = ci_constrained(H, s, mod, transmitter="per_antenna", power=5, return_bound=True)
    assert_allclose(np.abs(out.x).max(-1), 1)
    for at in [(0, 0), (0, 1), (1, 0), (1, 1), (3, 0)]:
        best = literal.relaxed_margin(H[at[0]], s[at], mod, "per_antenna")
        assert (
            best * (1 - 1e-3) < out.margin[at] < best * (1 + 1e-3)
            and best <= bound[at] < best * 1.001
        )
        received = literal.factors(H[at[0]], s[at], np.asarray(out.x)[at], mod)
        assert_allclose([received.min(), *received[~literal.split(s[at], mod)[1]]], best, rtol=1e-3)
    assert not np.delete(out.status, 2, 0).any()
    apart = np.abs(s[2, :, 0] - s[2, :, 1]) > 1.5
    assert apart.any() and (out.status[2, apart] == Status.INFEASIBLE).all()


def test_per_antenna_says_where_it_is_not_certified(monkeypatch):
    monkeypatch.setattr(slejax.solvers.relaxation, "_MOST_STEPS", 1)
    out = ci_constrained(*case("32psk"), "32psk", transmitter="per_antenna")
    assert (out.status == Status.INACCURATE).all()


def test_one_bit_comes_close_to_an_exhaustive_search():
    H, s = case("qpsk", **SMALL)
    out, bound = ci_constrained(H, s, "qpsk", transmitter="one_bit", power=16, return_bound=True)
    every = np.array(list(itertools.product([-1, 1], repeat=16))).T
    best = np.array(
        [
            (literal.factor_matrix(h, z, "qpsk") @ every).min(0).max()
            for h, (z,) in zip(H, s, strict=True)
        ]
    )
    assert_allclose(np.abs([out.x.real, out.x.imag]), 1)
    assert 0.97 * best.mean() < out.margin.mean() and (out.margin[:, 0] < best + 1e-9).all()
    for b in range(3):
        assert_allclose(
            bound[b], literal.relaxed_margin(H[b], s[b, 0], "qpsk", "one_bit"), rtol=1e-3
        )


@pytest.mark.parametrize(
    "transmitter, power, share", [("one_bit", 16, 0.72), ("constant_envelope", 8, 0.97)]
)
def test_for_qam_the_margin_is_the_distance_from_the_boundaries(transmitter, power, share):
    H, s = case("16qam", **SMALL)
    out, bound = ci_constrained(
        H, s, "16qam", transmitter=transmitter, power=power, return_bound=True
    )
    y, gain = np.asarray(out.x @ H.mT) * 10**0.5, np.asarray(out.gain)[..., None]
    y, s_parts = (np.concatenate([a.real, a.imag], -1) for a in (y, s))
    y, outer = y * np.sign(s_parts), np.abs(s_parts) > 0.5
    distance = np.where(outer, np.minimum(y - 2 * gain, gain), np.minimum(y, 2 * gain - y))
    assert_allclose(out.margin, distance.min(-1), atol=1e-9)
    assert_allclose(np.abs(out.x) ** 2, power / 8)
    assert (out.margin <= bound).all() and out.margin.mean() > share * bound.mean()
    for b in range(3):
        assert_allclose(
            bound[b], literal.relaxed_margin(H[b], s[b, 0], "16qam", transmitter), rtol=1e-3
        )


def test_constant_envelope_improves_on_keeping_the_phases():
    H, s = case("8psk")
    relaxed = np.asarray(ci_constrained(H, s, "8psk", transmitter="per_antenna").x)
    out = ci_constrained(H, s, "8psk", transmitter="constant_envelope")
    kept = [
        literal.factors(H[0], z, x / abs(x) / 5**0.5, "8psk").min()
        for z, x in zip(s[0], relaxed[0], strict=True)
    ]
    assert (out.margin[0] > np.array(kept) - 1e-9).all()
    assert out.margin[0].mean() > np.mean(kept) + 0.1 * out.margin[0].mean()


def test_the_ideal_transmitter_is_the_optimum():
    out, bound = ci_constrained(*case("qpsk"), "qpsk", transmitter="ideal", return_bound=True)
    assert_allclose(
        [out.margin, bound], [slejax.ci_opt(*case("qpsk"), "qpsk").margin] * 2, rtol=2e-6
    )
    with pytest.raises(ValueError, match="Did you mean 'one_bit'"):
        ci_constrained(*case("qpsk"), "qpsk", transmitter="1bit")


def test_the_baselines_are_the_published_algorithms_at_any_scale():
    H, s = case("16qam", blocks=2, slots=3, K=16, Mt=64)
    H /= np.sqrt(np.mean(np.abs(H) ** 2, axis=(1, 2), keepdims=True))
    found = {
        "squid": slejax.squid(1e-5 * H, s, "16qam", 0.2e-10, power=2),
        "c2po": slejax.c2po(1e-5 * H, s, "16qam", power=2),
    }
    for (name, out), at in itertools.product(found.items(), np.ndindex(2, 3)):
        x, gain = getattr(literal, name)(H[at[0]], s[at], *[0.1] * (name == "squid"))
        assert_allclose(out.x[at], x * 2**0.5)
        assert_allclose(out.gain[at], gain * 2**0.5 * 1e-5)


def test_the_baselines_defaults_suit_high_snrs_and_correlated_channels():
    H, s = case("qpsk", blocks=2, slots=200, K=16, Mt=64)
    margins = [slejax.squid(H, s, "qpsk", noise).margin.mean() for noise in (1e-2, 1e-5)]
    assert_allclose(*margins)
    H += H[:, :1]  # Every user shares one strong direction.
    assert np.mean(slejax.c2po(H, s, "qpsk").omega < 0) < 0.1


@pytest.mark.parametrize("name", ["per_antenna", "constant_envelope", "one_bit", "squid", "c2po"])
def test_in_float32_inside_jit_on_bad_channels(name):
    H, s = (array.astype("c8") for array in case("16qam", slots=2))
    H[0], H[1, 0, 0], H[2, 1] = 0, np.nan, 0
    run = {
        "squid": lambda H: slejax.squid(H, s, "16qam", 0.1),
        "c2po": lambda H: slejax.c2po(H, s, "16qam"),
    }.get(name, lambda H: ci_constrained(H, s, "16qam", transmitter=name))
    out = jax.jit(run)(H)
    assert all(np.isfinite(field).all() for field in out) and out.x.dtype == np.complex64
    assert (out.status[1] == Status.INVALID_INPUT).all() and not out.status[3].any()
