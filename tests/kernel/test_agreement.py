"""The kernel, the definition and the literal equations, on awkward sizes and awkward values."""

import chex
import jax
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ALL, case, check_certificates, each_slot, precoder, random_weights

from slejax import Status
from slejax.core import factoring
from slejax.kernel.factoring import factor_each
from slejax.precoders.catalogue import CATALOGUE

pytestmark = pytest.mark.usefixtures("on_kernel")
NOISE_VAR = 0.1  # That of support.precoder.


def literal_x(name, mod, H, s):
    """At unit power."""
    K = len(s)
    if name == "mrt":
        x = H.conj().T @ s
    elif name in ("rzf", "ci_mmse"):
        rule = literal.zf if name == "rzf" else literal.ci_opt
        x = literal.regularised(rule, H, s, mod, K * NOISE_VAR)
    else:
        weights = random_weights(name, mod, K).weights if "net" in name else {}
        options = {key.removeprefix("log_"): np.exp(w.astype(float)) for key, w in weights.items()}
        x = literal.precode(getattr(literal, name), H, s, mod, **options)[0]
    return x / np.linalg.norm(x)


def both(name, mod, H, s, monkeypatch, traced=False):
    """The kernel's result and the definition's."""
    results = []
    for choice in "10":
        monkeypatch.setenv("SLEJAX_KERNEL", choice)
        function = precoder(name, mod, H.shape[-2])
        results.append(jax.tree.map(np.asarray, (jax.jit(function) if traced else function)(H, s)))
    return results


# Around every multiple of a vector's length, and with antennas that fill no whole panel.
@pytest.mark.parametrize(
    "K, Mt, mod, x64",
    [
        (1, 1, "qpsk", True),
        (1, 9, "16qam", False),
        (2, 3, "1024psk", True),
        (3, 4096, "4qam", True),
        (4, 4, "256qam", True),
        (5, 17, "64qam", True),
        (7, 9, "16psk", False),
        (8, 11, "1024qam", False),
        (9, 9, "8psk", True),
        (12, 25, "16qam", True),
        pytest.param(17, 20, "qpsk", True, marks=pytest.mark.thorough),
        pytest.param(17, 40, "8psk", False, marks=pytest.mark.thorough),
        pytest.param(33, 35, "16qam", True, marks=pytest.mark.thorough),
        pytest.param(256, 300, "8psk", True, marks=pytest.mark.thorough),
        pytest.param(70, 130, "16qam", False, marks=pytest.mark.thorough),
    ],
)
def test_equals_the_literal_equations(K, Mt, mod, x64):
    H, s = case(mod, K, blocks=2 if K < 100 else 1, slots=9 if K < 100 else 2, K=K, Mt=Mt)
    for name in ALL:
        with jax.enable_x64(x64):
            out = precoder(name, mod, K)(H, s)
        wanted = each_slot(lambda h, s, name=name: literal_x(name, mod, h, s), H, s)
        # The networks' weights are float32.
        assert_allclose(out.x, wanted, atol=1e-3 if not x64 else 1e-6 if "net" in name else 1e-9)
        assert not out.status.any()
        received = literal.factors(H[0], s[0, 1], np.asarray(out.x[0, 1], complex), mod)
        assert_allclose(out.omega[0, 1], received, atol=(1e-9 if x64 else 1e-4) * received.max())
        assert (out.margin == out.omega.min(-1)).all()


def awkward_blocks(mod, K, Mt, x64):
    """Returns H, s, and which blocks are so well posed that two roundings agree on them."""
    H, s = case(mod, K, blocks=16, slots=40, K=K, Mt=Mt)
    huge = 1e120 if x64 else 1e15
    H[1] *= huge
    H[2] /= huge
    H[3] = np.eye(K, Mt)
    H[4, 0] *= 0.01
    H[5, -1, -1] = np.nan
    H[6, 0, 0] = 1j * np.inf
    H[7] = 0
    s[8, ::3, -1], s[8, 1, 0], s[8, 2, 0], s[8, 4, 0] = np.nan, np.inf, 0, 1.001 * s[8, 4, 0]
    H[9, 0] = 0
    H[10, -1] = H[10, 0]
    H[11] = H[11, :, :1] * H[11, :1]
    H[12] = H[12].real
    H[13] *= 0.1 * np.finfo(float if x64 else "f4").max
    H[14] *= 1e-3 * np.finfo(float if x64 else "f4").tiny
    H[15, 0] *= huge
    return H, s, np.isin(np.arange(16), [0, 1, 2, 3, 4, 5, 6, 7, 8])


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    "K, Mt, mod, x64", [(5, 6, "8psk", True), (7, 9, "16qam", False), (6, 5, "16qam", True)]
)
@pytest.mark.parametrize("name", ALL)
def test_equals_the_definition(name, K, Mt, mod, x64, monkeypatch):
    record = CATALOGUE[name]
    if Mt < K and record.inverts:
        K, Mt = Mt, K
    H, s, posed = awkward_blocks(mod, K, Mt, x64)
    if record.needs("noise_var") and Mt < K:
        posed[1] = False  # Beside so large a channel the ridge is lost in rounding.
    with jax.enable_x64(x64):
        kernel, definition = both(name, mod, H, s, monkeypatch, traced=True)
    chex.assert_trees_all_equal_shapes_and_dtypes(kernel, definition)
    assert np.isfinite(kernel.x).all() and np.isfinite(definition.x).all()
    assert (kernel.status[:13] == definition.status[:13]).all()
    assert (kernel.status[5:7] == Status.INVALID_INPUT).all()
    assert (kernel.status[8, :5] == Status.INVALID_INPUT).all() and kernel.status[8, 5] != 4

    same = posed[:, None] | ((kernel.status == Status.OK) & (definition.status == Status.OK))
    same[13:], allowed = False, 1e-7 if x64 else 1e-2
    size = np.abs(definition.omega).max(-1) + definition.gain
    assert (np.abs(kernel.x - definition.x).max(-1) <= allowed)[same].all()
    assert (np.abs(kernel.omega - definition.omega).max(-1) <= allowed * size)[same].all()
    assert (np.abs(kernel.margin - definition.margin) <= allowed * size)[same].all()
    assert (np.abs(kernel.gain - definition.gain) <= allowed * size)[same].all()
    if x64:
        assert (kernel.iterations == definition.iterations)[0].all()


@pytest.mark.parametrize("ridge", [None, np.float64(0.3)])
@pytest.mark.parametrize("K, Mt, x64", [(1, 1, True), (5, 19, True), (6, 5, True), (7, 9, False)])
def test_the_factorisation_equals_the_definition(K, Mt, x64, ridge):
    H = 5 * case("qpsk", K=K, Mt=Mt)[0].astype(complex if x64 else "c8")
    H[1, 0] = 0
    with jax.enable_x64(x64):
        found, wanted = factor_each(H, ridge), factoring.factor_each(H, ridge)
    chex.assert_trees_all_equal_shapes_and_dtypes(found, wanted)
    assert found.singular[1] == (ridge is None)
    for ours, theirs in zip(found, map(np.asarray, wanted), strict=True):
        for block, same in zip(np.asarray(ours, float), theirs, strict=True):
            assert_allclose(block, same, atol=(1e-7 if x64 else 1e-3) * np.abs(same).max())


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("K", [2, 3, 7, pytest.param(11, marks=pytest.mark.thorough)])
def test_no_wrong_optimum_is_ok(K, x64):
    rng = np.random.default_rng(K)
    for mod in ("qpsk", "32psk", "64qam"):
        s = case(mod, K, blocks=12, slots=20, K=K)[1]
        H = np.concatenate(
            [literal.conditioned(rng, 2, K, cond) for cond in (1e1, 1e3, 1e5, 1e7, 1e30)]
            + [literal.rayleigh(rng, 2, K, K) * 10.0 ** rng.uniform(-2, 0, (2, K, 1))]
        )
        for antennas in (K, K - 1):
            some = H[..., :antennas].astype("c8").astype(complex)
            best = each_slot(lambda h, s, mod=mod: literal.best_margin(h, s, mod), some, s)
            usable = check_certificates(some, s, mod, best, x64)
            assert usable.sum() >= 0.97 * len(usable)


@pytest.mark.filterwarnings("ignore:overflow|invalid value")
@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("K, Mt", [(3, 3), (7, 10)])
def test_random_bits_give_finite_signals(K, Mt, x64):
    rng, real = np.random.default_rng(K), np.dtype(float if x64 else "f4")

    def with_noise(array, share):
        parts = np.stack([array.real, array.imag], -1).astype(real)
        noise = np.frombuffer(rng.bytes(parts.nbytes), real).reshape(parts.shape)
        mixed = np.where(rng.random(parts.shape) < share, noise, parts)
        return mixed.view(np.result_type(real, 1j))[..., 0]

    H, s = case("16qam", blocks=5000, slots=9, K=K, Mt=Mt)
    H, s = with_noise(H, rng.random((5000, 1, 1, 1)) ** 4), with_noise(s, 0.01)
    power = with_noise(np.ones(5000), 0.3).real
    for name in ALL:
        function = precoder(name, "16qam", K)
        with jax.enable_x64(x64):
            out = jax.vmap(lambda H, s, p, f=function: f(H, s, power=p))(H, s, power)
        sent, good = np.asarray(out.x, complex), np.asarray(out.status) == Status.OK
        assert np.isfinite(sent).all() and good.any() and not good.all()
        size = np.sqrt(np.abs(power.astype(float)))[:, None, None]
        assert_allclose(np.linalg.norm((sent / size)[good], axis=-1), 1, rtol=1e-3)
