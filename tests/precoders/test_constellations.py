"""The precoders with BPSK and with any points."""

import cvxpy as cp
import jax
import literal
import numpy as np
import pytest
from constellations import drawn, named
from numpy.testing import assert_allclose
from support import random_weights, simulate, slow

import slejax
from slejax import Status


def case(mod, K=4, Mt=5, seed=0, slots=30):
    rng = np.random.default_rng(seed)
    return literal.rayleigh(rng, 4, K, Mt), rng.choice(mod.points, (4, slots, K))


def rays(points, point):
    """The directions that span its region, from the distances to all other points alone."""
    away = point - points[points != point]
    candidates = np.sign(np.r_[1j * away, -1j * away])
    kept = np.unique(candidates[(candidates[:, None].conj() * away).real.min(1) > -1e-9].round(9))
    if len(kept) == 2 and (point.conjugate() * away).real.min() <= 0:
        return kept[[(kept.conj() * point).real.argmax()]]  # The point is no sum of the two.
    return kept


def best_margin(H, s, points, most=lambda x: cp.norm(x)):
    x, t, wanted = cp.Variable(H.shape[1], complex=True), cp.Variable(), []
    for h, point in zip(H, s, strict=True):
        if len(points) == 2:
            wanted.append(cp.real(h @ x) * point.real >= t)
        else:
            pushes = sum(ray * cp.Variable(nonneg=True) for ray in rays(points, point))
            wanted.append(h @ x == t * point + pushes)
    return cp.Problem(cp.Maximize(t), [*wanted, most(x) <= 1]).solve(cp.CLARABEL)


@pytest.mark.parametrize(
    "name, K", [("16apsk", 4), ("32qam", 4), ("star", 4), ("star", 6), ("bpsk", 4), ("bpsk", 11)]
)
def test_the_optimum_is_cvxpys(name, K, either_path):
    mod = named(name)
    H, s = case(mod, K)
    out = slejax.ci_opt(H, s, mod)
    best = np.array([best_margin(H[0], slot, mod.points) for slot in s[0, :12]])
    feasible = best > 1e-6
    assert (out.status[0, :12] == np.where(feasible, Status.OK, Status.INFEASIBLE)).all()
    assert_allclose(out.margin[0, :12][feasible], best[feasible], rtol=2e-6)
    assert_allclose((abs(out.x) ** 2).sum(-1), 1)


def test_the_optimum_is_cvxpys_on_random_constellations(either_path):
    for seed in range(8):
        mod = drawn(8, seed)
        H, s = case(mod, seed=seed)
        out = slejax.ci_opt(H, s, mod)
        assert not out.status.any()
        best = [best_margin(H[0], slot, mod.points) for slot in s[0, :3]]
        assert_allclose(out.margin[0, :3], best, rtol=2e-6)


@pytest.mark.parametrize("dtype", slow(["c16", "c8"], "c8"))
@pytest.mark.parametrize("name", slow(["star", "bpsk", "random1024"], "random1024"))
def test_the_kernel_reads_the_table_as_the_definition_does(name, dtype, on_kernel, monkeypatch):
    mod, plus = named(name), random_weights("sle_net_plus", "qpsk")
    H, s = (each.astype(dtype) for each in case(mod, K=3))  # So that the kernel has padding.
    s[0, 0, 0] += 9e-5

    def results():
        some = [each(H, s, mod) for each in (slejax.zf, slejax.sle_sub, slejax.ci_cf)]
        return [*some, slejax.sle_net_plus(H, s, mod, plus), slejax.ci_mmse(H, s, mod, 0.1)]

    by_kernel = results()
    s[1, 2, 0] += 2e-4j
    assert np.argwhere(jax.jit(slejax.zf, static_argnums=2)(H, s, mod).status).tolist() == [[1, 2]]
    s[1, 2, 0] -= 2e-4j
    monkeypatch.setenv("SLEJAX_KERNEL", "0")
    for one, other in zip(by_kernel, results(), strict=True):
        assert not (one.status.any() or other.status.any())
        for field in ("x", "omega", "gain"):
            allowed = 1e-7 if dtype == "c16" else 2e-3
            assert_allclose(getattr(one, field), getattr(other, field), atol=allowed)


def test_bpsk_takes_every_step_on_the_real_channel():
    H, s = case(slejax.modulation("bpsk"), K=9, Mt=5)
    R, out = np.c_[H[0].real, -H[0].imag], slejax.sle_cf(H, s, "bpsk", iterations=2)
    mmse = slejax.ci_mmse(H, s, "bpsk", 0.2)
    for n, slot in enumerate(s[0].real):
        for found, rule, ridge in (
            (out, lambda *a: literal.sle_cf(*a, 2), 0),
            (mmse, literal.ci_opt, 0.9),
        ):
            G = np.linalg.inv(R @ R.T + ridge * np.eye(9))
            x = R.T @ G @ (slot * rule(slot[:, None] * G * slot, np.ones(9, bool)))
            assert_allclose(found.x[0, n], (x[:5] + 1j * x[5:]) / np.linalg.norm(x), atol=1e-9)
    assert_allclose(out.omega, ((out.x @ H.mT).real * s.real).repeat(2, -1))
    with pytest.raises(ValueError, match="K=9 > Mt=5"):
        slejax.zf(H, s, "bpsk")
    with pytest.raises(ValueError, match="K=9 > 2 × Mt=4"):
        simulate(K=9, Mt=4, mod="bpsk", precoders="sle_cf")


def test_the_linear_precoders_stay_the_textbooks_for_bpsk():
    H, s = case(slejax.modulation("bpsk"))
    gram = H @ H.conj().mT
    for out, G in [
        (slejax.zf(H, s, "bpsk"), np.linalg.inv(gram)),
        (slejax.rzf(H, s, "bpsk", 0.1), np.linalg.inv(gram + 0.4 * np.eye(4))),
        (slejax.mrt(H, s, "bpsk"), np.eye(4)),
    ]:
        x = s @ G.mT @ H.conj()
        assert_allclose(out.x, x / np.linalg.norm(x, axis=-1, keepdims=True), atol=1e-9)
        assert_allclose(out.margin, ((out.x @ H.mT).real * s.real).min(-1), atol=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["bpsk", "16apsk", "star"])
def test_the_other_problems(name):
    mod = named(name)
    H, s = case(mod, slots=4)
    best = slejax.ci_opt(H, s, mod)
    least = slejax.min_power(H, s, mod, 10.0)
    assert_allclose((abs(least.x) ** 2).sum(-1), 10 / best.margin**2, rtol=1e-6)

    block = slejax.ci_blp(H[:, :3], s[:, :1, :3], mod)  # One slot is free to be any x.
    assert not block.status.any()
    assert_allclose(block.margin, slejax.ci_opt(H[:, :3], s[:, :1, :3], mod).margin, rtol=2e-6)

    limited = slejax.ci_constrained(H, s, mod, transmitter="per_antenna")
    wanted = [best_margin(H[0], slot, mod.points, lambda x: 5**0.5 * cp.abs(x)) for slot in s[0]]
    assert not limited.status.any()
    assert_allclose(limited.margin[0], wanted, rtol=2e-3)

    H, s = case(mod, K=2, Mt=48, slots=48)
    coarse = slejax.ci_constrained(H, s, mod, transmitter="one_bit")
    radar = slejax.ci_dfrc(H, s, mod, rho=0.9)
    for y in coarse.x @ H.mT / coarse.gain[..., None], radar.x @ H.mT / radar.gain:
        assert_allclose(mod.modulate(mod.demodulate(y)), s)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["bpsk", "star"])
def test_the_optimums_gradient(name):
    mod = named(name)
    H, s = case(mod)
    way = literal.rayleigh(np.random.default_rng(1), *H.shape)

    def margin(t):
        return slejax.ci_opt(H + t * way, s, mod).margin.mean()

    assert_allclose(jax.grad(margin)(0.0), (margin(1e-6) - margin(-1e-6)) / 2e-6, rtol=1e-4)


@pytest.mark.parametrize("name", ["bpsk", "16apsk", "32qam", "circle"])
def test_a_modulo_is_refused(name):
    with pytest.raises(ValueError, match="A modulo repeats a square grid"):
        simulate(mod=named(name), precoders="thp")
