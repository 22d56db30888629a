"""The radar and communication waveforms, against their optimality conditions and the paper."""

import functools

import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from support import case, column, shared, simulate, table

import slejax

BEAMS = np.exp(1j * np.outer([-1, 0.3, 2], np.arange(5)))
R = BEAMS.conj().T @ BEAMS + 0.2 * np.eye(5)


def columns(function, H, s, mod, **keys):
    """The channel, S and X of one block, with the slots as columns."""
    return H[0], s[0].T, np.asarray(function(H, s, mod, covariance=R, **keys).x[0]).T


@pytest.mark.parametrize("K", [3, 7])
def test_the_strict_waveform(K):
    """For any X of that covariance, Re tr(Sᴴ H X) is at most a nuclear norm."""
    H, S, X = columns(slejax.dfrc, *case("16qam", K=K), "16qam", rho=0, power=2)
    wanted = 2 * R / np.trace(R)
    assert_allclose(X @ X.conj().T / 30, wanted, atol=1e-12)
    bound = 30**0.5 * np.linalg.norm(S.conj().T @ H @ np.linalg.cholesky(wanted), "nuc")
    assert np.vdot(S, H @ X).real == pytest.approx(bound)


def assert_optimal(H, S, X, X0, rho):
    """On a sphere, a stationary point whose shifted Hessian is not negative is the least."""
    A, B = rho * H.conj().T @ H + (1 - rho) * np.eye(len(X)), rho * H.conj().T @ S + (1 - rho) * X0
    shift = np.vdot(X, B - A @ X).real / 30
    assert np.linalg.norm(X) ** 2 == pytest.approx(30)
    assert_allclose(A @ X + shift * X, B, atol=1e-6)
    assert np.linalg.eigvalsh(A)[0] + shift > -1e-6


@pytest.mark.parametrize("K, size", [(1, 3), (3, 1), (3, 1e-3), (7, 1)])
@pytest.mark.parametrize("rho", [0.2, 0.99, 1])
def test_the_trade_off_is_the_global_optimum(K, size, rho):
    H, s = case("8psk", K=K)
    X0 = columns(slejax.dfrc, size * H, s, "8psk", rho=0)[2]
    assert_optimal(*columns(slejax.dfrc, size * H, s, "8psk", rho=rho), X0, rho)


def nearest(Y, S, mod):
    def one(y, s):
        parts, outer = literal.split(np.array([s]), mod)
        if not outer.any():
            return s
        rays = np.array([parts.real, parts.imag])[:, outer]
        return s + scipy.optimize.nnls(rays, [(y - s).real, (y - s).imag])[0] @ parts[outer]

    return np.vectorize(one)(Y, S)


@pytest.mark.parametrize("mod", ["qpsk", "8psk", "16qam"])
def test_each_constructive_step_aims_at_the_nearest_points(mod):
    H, s = case(mod, K=3)
    X0, before = (columns(slejax.dfrc, 2 * H, s, mod, rho=rho)[2] for rho in (0, 0.1))
    for steps in 1, 2:
        channel, S, X = columns(slejax.ci_dfrc, 2 * H, s, mod, rho=0.1, iterations=steps)
        aims, before = nearest(channel @ before, S, mod), X
        assert abs(aims - S).max() > 0.1
        assert_optimal(channel, aims, X, X0, 0.1)


def test_each_users_gain_is_its_least_squares_fit():
    H, s = case("16qam")
    out = slejax.dfrc(H * np.array([1, 0.5, 0.2, 0.1])[:, None], s, "16qam")
    y = out.x @ (H * np.array([1, 0.5, 0.2, 0.1])[:, None]).mT
    assert_allclose((s.conj() * (y - out.gain * s)).real.sum(1), 0, atol=1e-12)


def test_the_published_sum_rates():
    def rate(H, s, x, noise_var):
        return jnp.log2(1 + 1 / ((abs(x @ H.T - s) ** 2).mean(0) + noise_var)).sum()

    rows = table(shared("liu2018_sum_rate.csv"))
    precoders = [functools.partial(slejax.dfrc, rho=rho) for rho in (0, 0.2)]
    keys = {"Mt": 16, "channel": "rayleigh", "slots": 20, "blocks": 2000, "snr": "-2:2:12"}
    wanted = [float(row[key]) for key in ("omni_strict", "omni_total") for row in rows]
    assert_allclose(
        column(simulate(precoders=precoders, metrics=rate, **keys), "rate"), wanted, atol=0.1
    )


@pytest.mark.filterwarnings("ignore:Without noise")
def test_a_study_sends_the_waveform_as_it_is_also_from_a_users_function():
    def mine(H, s, mod):
        return slejax.dfrc(H, s, mod, rho=0)

    strict, keys = functools.partial(slejax.dfrc, rho=0), {"slots": 8, "mod": "16qam", "snr": 20}
    results = simulate(precoders=[strict, mine], metrics="beampattern_error", **keys)
    assert max(column(results, "beampattern_error")) < 1e-20
    assert len(set(column(results, "bit_errors"))) == 1 and results.rows[0]["rescale"] == "block"


def test_inside_jit_bad_input_is_flagged():
    H, s = case("qpsk")
    H[1, 0, 0] = np.nan
    out = jax.jit(lambda H, rho: slejax.ci_dfrc(H, s, "qpsk", rho=rho))(H, 0.3)
    assert out.status[:, 0].tolist() == [0, 4, 0, 0] and not out.x[1].any()
    with pytest.raises(ValueError, match="no derivative"):
        jax.grad(lambda rho: slejax.dfrc(H[0], s[0], "qpsk", rho=rho).x.real.sum())(0.3)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"rho": 1.5}, "rho must be a number from 0 to 1"),
        ({"covariance": np.eye(4)}, r"\(5, 5\), not \(4, 4\)"),
        ({"covariance": np.tri(5)}, "Hermitian"),
        ({"covariance": np.diag([1, 1, 1, 1, -1])}, "semidefinite"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(ValueError, match=words):
        slejax.dfrc(*case("qpsk"), "qpsk", **keys)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"slots": 3}, "at least Mt=4 slots"),
        ({"rescale": "slot"}, "Use rescale=block"),
        ({"transmitter": "one_bit"}, "an ideal transmitter"),
    ],
)
def test_links_that_cannot_send_it(keys, words):
    with pytest.raises(ValueError, match=words):
        simulate(precoders="ci_dfrc", **keys)
