"""Derivatives, against finite differences."""

import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case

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


def test_gradient_of_zf():
    H, s = case("16qam")

    def margin(t):
        return slejax.zf(H + t * H[::-1], s, "16qam").margin.sum()

    assert_allclose(jax.grad(margin)(0.0), (margin(1e-6) - margin(-1e-6)) / 2e-6, rtol=1e-6)
