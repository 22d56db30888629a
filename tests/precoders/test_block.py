"""CI-BLP against CVXPY, and between its two limits."""

import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, column, simulate

import slejax
from slejax import Status, ci_blp


def one_gain(out):
    return np.mean(np.asarray(out.gain) ** -2, axis=1) ** -0.5


@pytest.mark.parametrize("mod", ["qpsk", "16qam"])
def test_it_is_the_best_matrix(mod):
    H, s = case(mod, slots=6)
    H[1] *= np.logspace(0, -2, 4)[:, None]
    s[2, :, 1] = 1j * s[2, :, 0]  # Fewer independent sequences than users.
    out = jax.tree.map(np.asarray, ci_blp(H, s, mod, power=4))
    wanted = [2 * literal.one_matrix_margin(*block, mod) for block in zip(H, s, strict=True)]
    assert_allclose(out.margin.min(1), wanted, rtol=1e-6)
    assert_allclose(out.gain, np.transpose([wanted] * 6), rtol=1e-6)
    assert_allclose(s @ (np.linalg.pinv(s) @ out.x), out.x, atol=1e-8)
    assert_allclose((np.abs(out.x) ** 2).sum(-1).mean(1), 4)
    assert not out.status.any()
    with jax.enable_x64(False):
        single = ci_blp(H, s, mod, power=4)
    assert_allclose(single.gain, out.gain, rtol=1e-2)
    assert not single.status.any()


def test_it_falls_from_the_optimum_to_zf_as_blocks_grow():
    H, s = case("16qam", slots=64)
    short = ci_blp(H, s[:, :3], "16qam").gain[:, 0]
    optimum = slejax.ci_opt(H, s[:, :3], "16qam")
    assert_allclose(short, one_gain(optimum), rtol=1e-6)
    assert_allclose(ci_blp(H, s, "16qam").gain[:, 0], one_gain(slejax.zf(H, s, "16qam")), rtol=1e-6)


def test_statuses():
    H, s = case("qpsk", slots=6)
    H[0, 1], H[1, 0, 0], s[2, 5, 0] = H[0, 0], np.inf, 3
    out = jax.jit(ci_blp, static_argnums=2)(H, s, "qpsk")
    assert out.status[:, 0].tolist() == [Status.SINGULAR, 4, 4, 0] and np.isfinite(out.x).all()


def test_an_unfinished_solve_is_not_called_ok(monkeypatch):
    monkeypatch.setattr(slejax.solvers.block_level, "_MOST_STEPS", 2)
    out = ci_blp(*case("8psk", slots=5), "8psk")
    assert (out.status == Status.INACCURATE).all()


def test_the_least_power_keeps_one_matrix():
    H, s = case("qpsk", slots=6)
    out, at_unit_power = slejax.min_power(H, s, "qpsk", 0, precoder=ci_blp), ci_blp(H, s, "qpsk")
    assert_allclose(out.x, at_unit_power.x / at_unit_power.gain[..., None])


def test_long_blocks_are_refused_with_what_to_type():
    with pytest.raises(ValueError, match="gain over ZF fades. Set slots=8"):
        simulate(precoders="ci_blp")
    with pytest.raises(ValueError, match="up to 64 slots"):
        ci_blp(*case("qpsk", slots=65), "qpsk")


@pytest.mark.thorough
def test_in_the_simulator_it_lies_between_the_optimum_and_zf():
    keys = {"Mt": 5, "slots": 6, "blocks": 256, "estimator": "importance", "rescale": "block"}
    best, ours, zf = column(simulate(precoders=["ci_opt", "ci_blp", "zf"], snr=10, **keys), "ber")
    assert best < ours < zf
