"""Derivatives, against finite differences."""

import functools

import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, precoder

import slejax
from slejax import Status


@pytest.mark.parametrize("mod, K, Mt", [("16qam", 4, 5), ("8psk", 5, 4)])
def test_gradient_equals_finite_differences(mod, K, Mt):
    H, s = case(mod, K=K, Mt=Mt)
    rng = np.random.default_rng(5)
    direction, mix = literal.rayleigh(rng, *H.shape), literal.rayleigh(rng, *s.shape[:2], Mt)
    solved = np.asarray(slejax.ci_opt(H, s, mod).status == Status.OK)

    def objectives(t):
        out = slejax.ci_opt(H + t[0] * direction, s, mod, power=2 + t[1])
        fields = out.margin, (mix * out.x).real.sum(-1), out.omega.sum(-1)
        return jax.numpy.stack([(field * solved).sum() for field in fields])

    numeric = [(objectives(h) - objectives(-h)) / 2e-7 for h in 1e-7 * np.eye(2)]
    assert_allclose(jax.jacrev(objectives)(np.zeros(2)).T, numeric, rtol=1e-5)


def test_a_singular_channel_has_a_finite_gradient_that_is_zero_where_infeasible():
    H, s = case("8psk")
    H[:, 1] = H[:, 0]
    infeasible = np.asarray(slejax.ci_opt(H, s, "8psk").status == Status.INFEASIBLE)

    @jax.jit
    @functools.partial(jax.grad, argnums=(0, 1))
    def gradient(H, power, counted):
        return (slejax.ci_opt(H, s, "8psk", power=power).margin * counted).sum()

    assert infeasible.any() and not any(map(np.any, gradient(H, 1.0, infeasible)))
    assert all(np.isfinite(each).all() and each.any() for each in gradient(H, 1.0, ~infeasible))


def along_a_line(function):
    """A number that depends on the whole result, and its slope by finite differences."""
    H, s = case("16qam")
    mix = np.random.default_rng(0).normal(size=H.shape[-1])

    def objective(t):
        out = function(H + t * H[::-1], s, power=2 + t)
        return out.margin.sum() + out.gain.sum() + (out.x.real @ mix).sum()

    return objective, (objective(1e-7) - objective(-1e-7)) / 2e-7


SMOOTH = {
    **{
        name: precoder(name, "16qam")
        for name in ("zf", "sle_sub", "sle_cf", "sle_net", "sle_net_plus", "mrt", "rzf", "ci_mmse")
    },
    "squid": functools.partial(slejax.squid, mod="16qam", noise_var=0.1),
    "c2po": functools.partial(slejax.c2po, mod="16qam"),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_gradients_of_the_others(name):
    objective, slope = along_a_line(SMOOTH[name])
    assert_allclose(jax.jit(jax.grad(objective))(0.0), slope, rtol=1e-5)


def test_without_a_gradient_forward_mode_still_works():
    objective, slope = along_a_line(precoder("ci_cf", "16qam"))
    assert_allclose(jax.jit(jax.jacfwd(objective))(0.0), slope, rtol=1e-5)


@pytest.mark.parametrize(
    "function, message",
    [
        (lambda H, s, R: slejax.ci_cf(H, s, "qpsk").margin, "ci_cf has no reverse-mode"),
        (lambda H, s, R: slejax.sle_cf(H, s, "qpsk", iterations=R).margin, "a Python number"),
        (lambda H, s, R: slejax.ci_blp(H, s, "qpsk").margin, "ci_blp has no reverse-mode"),
        (lambda H, s, R: slejax.sinr_beamformer(H, 3).power, "sinr_beamformer has no reverse"),
        (
            lambda H, s, R: slejax.ci_constrained(H, s, "qpsk", transmitter="per_antenna").margin,
            "transmitter=per_antenna has no reverse-mode",
        ),
        (
            lambda H, s, R: slejax.from_numpy(lambda H, s, mod: s @ H)(H, s, "qpsk").margin,
            "in from_numpy, so it has no derivative",
        ),
    ],
)
def test_where_there_is_no_gradient_the_error_says_so(function, message):
    with pytest.raises(ValueError, match=message):
        jax.jit(jax.grad(lambda *arguments: function(*arguments).sum())).trace(*case("qpsk"), 3)
