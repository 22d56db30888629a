"""The least power, against CVXPY, reference values and closed forms."""

import functools

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import INVERTING, case, random_weights, shared

import slejax
from slejax import Status, min_power, sinr_beamformer

TARGETS = np.array([3.0, 15, -5, 8])
UNEQUAL = np.logspace(0, -2, 4)[:, None]  # 40 dB.


def power(out):
    return (np.abs(out.x) ** 2).sum(-1)


def test_reference_values():
    data = np.load(shared("power.npz"))
    H, target = data["3x4/H"], data["3x4/target_db"]
    assert_allclose(sinr_beamformer(H, target).power, data["3x4/linear_power"], rtol=1e-6)
    for mod in ("qpsk", "16qam"):
        out = min_power(H, data[f"3x4/{mod}/s"], mod, target)
        assert_allclose(power(out), data[f"3x4/{mod}/ci_power"], rtol=1e-6)


@pytest.mark.parametrize("mod", ["8psk", "16qam"])
def test_the_least_constructive_power_is_that_of_cvxpy(mod):
    H, s = case(mod)
    out = min_power(H * UNEQUAL, s, mod, TARGETS, noise_var=0.3)
    for b in range(4):
        wanted = literal.least_constructive_power(H[b] * UNEQUAL, s[b, 0], mod, TARGETS, 0.3)
        assert_allclose(power(out)[b, 0], wanted, rtol=1e-6)
    assert not out.status.any()


@pytest.mark.parametrize("name", [*INVERTING, "ci_opt", "rule", "function"])
def test_every_precoder_just_meets_the_targets(name):
    H, s = case("16qam")
    chosen = {
        "rule": slejax.from_rule(lambda V, outer: 1 + 0.2 * outer),
        "function": lambda H, s, mod: 7 * s @ jnp.linalg.pinv(H).T,
    }.get(name) or getattr(slejax, name)
    if "net" in name:
        chosen = functools.partial(chosen, params=random_weights(name, "16qam"))
    out = min_power(H, s, "16qam", TARGETS, noise_var=4, precoder=chosen)
    for at in [(0, 0), (1, 5), (3, 29)]:
        received = literal.factors(H[at[0]], s[at], np.asarray(out.x)[at], "16qam")
        assert_allclose(out.omega[at], received)
        excess = received / (2 * 10 ** (TARGETS.repeat(2) / 20))
        assert_allclose([excess.min(), *excess[~literal.split(s[at], "16qam")[1]]], 1)
    assert not out.status.any()


def test_targets_that_cannot_be_met():
    H, s = case("qpsk")
    H[:, 1] = H[:, 0]
    out = min_power(H, s, "qpsk", 10)
    clash = s[..., 0] != s[..., 1]
    assert (out.status == Status.INFEASIBLE * clash).all() and not power(out)[clash].any()
    assert (min_power(H, s, "qpsk", 10, precoder=slejax.zf).status != Status.OK).all()
    off_its_levels = min_power(*case("16qam"), "16qam", 10, precoder=slejax.mrt)
    assert np.mean(off_its_levels.status == Status.INFEASIBLE) > 0.95


def test_the_gradient_of_the_least_power():
    H, s = case("8psk")

    def total(scale, target):
        return jnp.sum(jnp.abs(min_power(H + scale * H[::-1], s, "8psk", target).x) ** 2)

    by_channel, by_target = jax.grad(total, (0, 1))(0.0, 6.0)
    assert_allclose(by_channel, (total(1e-6, 6.0) - total(-1e-6, 6.0)) / 2e-6, rtol=1e-5)
    assert_allclose(by_target, total(0.0, 6.0) * np.log(10) / 10)


@pytest.mark.parametrize("Mt, shift", [(5, 0), (3, -5)])
def test_the_beamformer_is_that_of_cvxpy(Mt, shift):
    H, target = case("qpsk", Mt=Mt)[0] * UNEQUAL, TARGETS + shift
    W, found, status = sinr_beamformer(H, target, noise_var=0.3)
    assert_allclose(found, [literal.least_linear_power(h, target, 0.3) for h in H], rtol=1e-6)
    gains = np.abs(H @ W) ** 2
    own = np.diagonal(gains, axis1=1, axis2=2)
    assert_allclose(10 * np.log10(own / (gains.sum(2) - own + 0.3)), [target] * 4, atol=1e-8)
    assert W.shape == (4, Mt, 4) and not status.any()
    assert_allclose(found, np.linalg.norm(W, axis=(1, 2)) ** 2)


@pytest.mark.parametrize("x64", [True, False])
def test_the_beamformer_finds_the_edge_of_what_is_feasible(x64):
    """In general Σ Γ / (1 + Γ) must stay below Mt, and for two users in one place Γ below 1."""
    crowded, twins, deaf = case("qpsk", Mt=2)[0], case("qpsk")[0], case("qpsk")[0]
    twins[:, 1], deaf[:, 2] = 2 * twins[:, 0], 0
    with jax.enable_x64(x64):
        for H in (crowded, twins):
            W, found, status = sinr_beamformer(H[:, None], np.array([-0.2, 0, 0.2, 30])[:, None])
            assert (status == np.array([0, 1, 1, 1]) * Status.INFEASIBLE).all()
            assert np.isinf(found[:, 1:]).all() and not W[:, 1:].any()
        assert (sinr_beamformer(deaf, -20).status == Status.INFEASIBLE).all()


def test_inside_jit_and_at_any_scale():
    H, _ = case("qpsk")
    wanted = sinr_beamformer(H, TARGETS)
    H[3, 0, 0] = np.nan
    out = jax.jit(sinr_beamformer)(1e-9 * H, TARGETS, noise_var=1e-18)
    assert_allclose(out.W[:3], wanted.W[:3], rtol=1e-9)
    assert out.status.tolist() == [0, 0, 0, Status.INVALID_INPUT]


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"target_db": [1, 2, 3]}, "K=4 users"),
        ({"target_db": np.nan}, "finite"),
        ({"target_db": 0, "noise_var": 0}, "noise_var"),
        ({"target_db": 0, "precoder": slejax.rzf}, "no least power"),
        ({"target_db": 0, "precoder": "zf"}, "must be a function"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(ValueError, match=message):
        min_power(*case("qpsk"), "qpsk", **keys)
