"""Every precoder against the literal equations, and the properties that all must have."""

import chex
import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ALL, INVERTING, SIGNED, case, each_slot, precoder, random_weights, shared

import slejax
from slejax import Status

pytestmark = pytest.mark.usefixtures("either_path")
both_families = pytest.mark.parametrize("mod", ["8psk", "16qam"])


@both_families
@pytest.mark.parametrize("name", ["zf", "sle_sub", "sle_cf", "ci_cf", "ci_opt"])
def test_equals_the_literal_algorithm(name, mod):
    H, s = case(mod)
    out = precoder(name, mod)(H, s, power=2.5)
    for i, found in enumerate([out.x, out.omega, slejax.precoding_matrix(out.x, s)]):
        rule = getattr(literal, name)
        wanted = each_slot(lambda h, s, i=i, r=rule: literal.precode(r, h, s, mod, 2.5)[i], H, s)
        assert_allclose(found, wanted, atol=1e-10)


@both_families
@pytest.mark.parametrize("name", ["sle_cf", "ci_cf"])
@pytest.mark.parametrize("R", [1, 2, 30])
def test_stops_after_r_steps(name, mod, R):
    H, s = case(mod, seed=R)
    out = precoder(name, mod)(H, s, iterations=R)
    wanted = each_slot(
        lambda h, s: literal.precode(getattr(literal, name), h, s, mod, R=R)[0], H, s
    )
    assert_allclose(out.x, wanted, atol=1e-10)
    assert 0 < out.iterations.max() <= R and not out.status.any()


def test_ci_cf_binds_parts_again_as_the_textbook_does():
    H, s = case("qpsk", blocks=3, slots=600, K=12, Mt=12)  # Also several batches to a block.
    wanted = each_slot(lambda h, s: literal.precode(literal.ci_cf, h, s, "qpsk", R=9)[1], H, s)
    out = slejax.ci_cf(H, s, "qpsk", iterations=9)
    assert_allclose(out.omega, wanted, rtol=1e-8)
    still_free = (wanted > wanted.min(-1, keepdims=True) * (1 + 1e-9)).sum(-1)
    assert (still_free < out.iterations).any()


@both_families
def test_sle_net_equals_the_printed_layer(mod):
    (H, s), params = case(mod), random_weights("sle_net", mod)
    tau, b = (np.exp(params.weights[name].astype(float)) for name in ("log_tau", "log_b"))
    wanted = each_slot(
        lambda h, s: literal.precode(literal.sle_net, h, s, mod, tau=tau, b=b)[0], H, s
    )
    assert_allclose(slejax.sle_net(H, s, mod, params).x, wanted, atol=1e-6)  # Weights are float32.


@pytest.mark.parametrize("mod, K, Mt", [("8psk", 4, 5), ("16qam", 4, 5), ("16qam", 5, 4)])
@pytest.mark.parametrize("name", ["mrt", "rzf", "ci_mmse"])
def test_baselines_equal_their_formulas(name, mod, K, Mt):
    H, s = case(mod, K=K, Mt=Mt)

    def unscaled(h, s):
        if name == "mrt":
            return h.conj().T @ s * K / np.linalg.norm(h) ** 2
        rule = literal.zf if name == "rzf" else literal.ci_opt
        return literal.regularised(rule, h, s, mod, K * 0.1 / 2.5)

    x, out = each_slot(unscaled, 3 * H, s), precoder(name, mod)(3 * H, s, power=2.5)
    gain = np.sqrt(2.5) / np.linalg.norm(x, axis=-1)
    assert_allclose(out.gain, gain, rtol=1e-10)
    assert_allclose(out.x, gain[..., None] * x, atol=1e-10)
    assert not out.status.any()


@pytest.mark.parametrize("name", ["zf", "sle_sub", "sle_cf", "ci_opt"])
def test_reference_values(name):
    data = np.load(shared("equations.npz"))
    for mod in {key.split("/")[0] for key in data}:
        out = precoder(name, mod)(data[f"{mod}/H"], data[f"{mod}/s"])
        assert_allclose(out.x, data[f"{mod}/{name}/x"], atol=1e-10)
        assert_allclose(out.omega, data[f"{mod}/{name}/omega"], atol=1e-10)


@both_families
@pytest.mark.parametrize("name", ALL)
def test_full_power_and_truthful_factors(name, mod):
    for seed in range(3):
        H, s = case(mod, seed)
        out = jax.tree.map(np.asarray, precoder(name, mod)(H, s, power=2.5))
        assert_allclose(np.linalg.norm(out.x, axis=-1) ** 2, 2.5, rtol=1e-12)
        for at in np.ndindex(s.shape[:2]):
            received = literal.factors(H[at[0]], s[at], out.x[at], mod)
            assert np.abs(out.omega[at] - received).max() < 1e-10
            if name not in SIGNED:
                inner = ~literal.split(s[at], mod)[1]
                assert (np.abs(received[inner] - out.gain[at]) < 1e-10).all()
                assert received.min() > out.gain[at] - 1e-10
        assert_allclose(out.margin, out.omega.min(-1))
        assert not out.status.any()


@both_families
@pytest.mark.parametrize("seed", range(10))
def test_margins_are_ordered(mod, seed):
    margin = {name: precoder(name, mod)(*case(mod, seed)).margin for name in [*INVERTING, "ci_opt"]}
    for name in INVERTING:
        assert (margin[name] <= margin["ci_opt"] * (1 + 1e-10)).all()
    for name in ("sle_cf", "ci_cf", "sle_net_plus"):
        assert (margin[name] >= margin["zf"] * (1 - 1e-10)).all()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("x64", [True, False])
def test_scale_and_singular_channels(name, x64):
    (H, s), run = case("16qam"), precoder(name, "16qam")
    with jax.enable_x64(x64):
        plain = run(H, s)
        assert plain.x.dtype == (np.complex128 if x64 else np.complex64)
        for scale in (1e-7, 1e4):
            noise = {"noise_var": 0.1 * scale**2} if "noise_var" in run.keywords else {}
            out = run(H * scale, s, **noise)
            assert_allclose(out.x, plain.x, atol=1e-10 if x64 else 1e-3)
            assert_allclose(out.margin / scale, plain.margin, atol=1e-10 if x64 else 1e-3)
            assert not out.status.any()

        H[0, 1], H[1, 2], H[2] = H[0, 0], 0, 0
        out = jax.tree.map(np.asarray, run(H, s))
    chex.assert_tree_all_finite(out)
    assert_allclose(out.x[3], plain.x[3], atol=1e-12 if x64 else 1e-5)
    assert out.status[2].all() and not out.status[3].any()
    if name in INVERTING:
        assert (out.status[:3] == Status.SINGULAR).all()


@pytest.mark.parametrize("name", INVERTING)
def test_rounding_damage_is_flagged(name):
    _, s = case("16qam")
    H = np.pad(literal.conditioned(np.random.default_rng(0), 4, 4, 3e5), [(0, 0), (0, 0), (0, 1)])
    with jax.enable_x64(False):
        out = jax.tree.map(np.asarray, precoder(name, "16qam")(H, s))
    assert out.status.any()
    for at in zip(*np.nonzero(out.status == Status.OK), strict=True):
        true = literal.factors(H[at[0]], s[at], out.x[at].astype(complex), "16qam")
        assert_allclose(true[~literal.split(s[at], "16qam")[1]], out.gain[at], rtol=2e-2)
