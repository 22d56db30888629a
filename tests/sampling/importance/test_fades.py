"""The fade of any Gaussian rows, against its density written out."""

import functools

import jax
import models
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from support import link, slow

from slejax.link.engine import computing
from slejax.sampling.importance import fades
from slejax.sampling.importance.drawing import draw_weighted
from slejax.sampling.importance.ladder import Ladder
from slejax.sampling.importance.latent import draw_latent, fade
from slejax.sampling.importance.mixture import Component, Mixture

KEYS = {"K": 3, "Mt": 5, "snr": 20, "slots": 3, "estimator": "importance", "precoders": "zf"}
ROWS = {
    "few gains": ({"L": 2}, {}),
    "one factor": ({"L": 4, "shared": True}, {"mod": "16qam", "path_loss_db": [0, 6, 3]}),
    "a factor each": ({"L": 7}, {"mod": "8psk", "path_loss_db": [0, 6, 3]}),
}


def own_link(name, **more):
    numbers, keys = ROWS[name]
    return link(channel=functools.partial(models.uneven, **numbers), **KEYS | keys | more)


def written_out(H, A, gains, u, rhos):
    """The mean ratio of exp(−ρ d²) over the ρ, given the combinations of rows across u."""
    across = scipy.linalg.null_space(u.conj()[None]).conj().T
    N, every = scipy.linalg.null_space(across @ H), np.broadcast_to(A, (len(H), *A.shape[1:]))

    def moving(v):
        return np.concatenate([weight * rows for weight, rows in zip(v, every, strict=True)])

    free = scipy.linalg.null_space(np.hstack([moving(v) for v in across]).T, 1e-12).T
    B, residual = free @ moving(u.conj()) @ N, u.conj() @ H @ N
    b, ratios = residual - gains.ravel() @ free.conj().T @ B, []
    for rho in rhos:
        M = np.eye(len(b)) + rho * B.conj().T @ B
        exponent = rho * (b @ np.linalg.solve(M, b.conj()) - residual @ residual.conj()).real
        ratios.append(np.linalg.det(M).real * np.exp(exponent))
    return np.mean(ratios)


@pytest.mark.parametrize("name", ROWS)
def test_the_ratios_are_the_formulas(name):
    own = own_link(name)
    with computing(own):
        latent = draw_latent(own, Mixture(own), 0, 8)
        faded = fade(own, latent)
        along = faded.along and np.exp(faded.along(latent.s))
    directions = min(faded.gains.shape[2], 3)
    ladder = Ladder.up_to(fades.deepest_fade(own), directions, own.channel.rms**2 * 3 / directions)
    rhos, share = np.asarray(ladder.rho(np.arange(ladder.rungs))), 0.8 if along is None else 0.4
    assert (along is None) == (name == "few gains")
    for i, block in enumerate(
        zip(*jax.device_get((faded.H, latent.paths.rows, faded.gains)), strict=True)
    ):
        users = np.mean([written_out(*block, u, rhos) for u in np.eye(3)])
        assert_allclose(np.exp(faded.log_ratio[i]), 0.2 + share * users, 5e-3)  # With its ridge.
        for slot, s in enumerate(
            np.asarray(latent.s[i]) / own.amplitudes[:, 0] if faded.along else ()
        ):
            wanted = 0.4 * written_out(*block, s / np.linalg.norm(s), rhos)
            assert_allclose(along[i, slot], wanted, 5e-3)


def weighted_blocks(own, components=(), blocks=2**14):
    with computing(own):
        chunks = [
            draw_weighted(own, Mixture(own, components), n, 2048) for n in range(0, blocks, 2048)
        ]
    return (np.concatenate([getattr(c, name) for c in chunks]) for name in ("H", "s", "weights"))


def assert_mean(values, wanted):
    deviation = values.std() / len(values) ** 0.5
    assert abs(values.mean() - wanted) < 4 * deviation < 0.3 * wanted


@pytest.mark.parametrize("name", slow(ROWS, "few gains", "one factor"))
def test_the_draws_have_that_density(name):
    """Then weighted means are the plain ones, also of what is largest in a deep fade."""
    own = own_link(name)
    H, s, weights = weighted_blocks(own)
    plain = own.channel.draw(jax.random.key(1), 0, 2**17, 3, 5) * own.amplitudes

    def faded(H, s):
        power = (abs(s @ np.linalg.pinv(H).mT) ** 2).sum(-1)
        return power**3 / (power**3 + 5**3)

    symbols = np.random.default_rng(0).choice(own.mod.points, (len(plain), 3, 3))
    assert_mean(weights.mean(1), 1)
    assert_mean((weights * faded(H, s)).mean(1), faded(np.asarray(plain), symbols).mean())
    assert faded(H, s).mean() > 1.3 * faded(np.asarray(plain), symbols).mean()


def test_rayleighs_closed_form_is_the_same_tilt():
    general, special = (link(channel=each, **KEYS) for each in (models.white, "rayleigh"))
    with computing(general):
        latent = draw_latent(general, Mixture(general), 0, 8)
        one = fade(general, latent)
        unmoved = latent.variates._replace(gains=one.H, choices=0 * latent.variates.choices)
        same = fade(special, latent._replace(variates=unmoved, paths=None))
        assert_allclose(one.log_ratio, same.log_ratio, atol=5e-3)
        assert_allclose(one.along(latent.s), same.along(latent.s), atol=5e-3)


@pytest.mark.thorough
def test_short_vectors_with_a_mean():
    mean = np.array([[1, 0.5j], [0.8, -0.3]])
    keys = KEYS | {"K": 2, "Mt": 2, "slots": 1, "precoders": "vp", "rescale": "block"}
    own = link(channel=lambda key, K, Mt: models.white(key, K, Mt, 0.7)._replace(mean=mean), **keys)
    H, _, weights = weighted_blocks(own, [Component("short vector", 1.0, 0.9)], 2**17)
    for u, rho in ([0, 0], 0), ([1, 0], 30), ([1, -1], 30), ([1, 1j], 10):
        growth = 1 + rho * 0.49 * np.linalg.norm(u) ** 2
        wanted = np.exp(-rho * np.linalg.norm(u @ mean) ** 2 / growth) / growth**2
        assert_mean(weights[:, 0] * np.exp(-rho * (abs(u @ H) ** 2).sum(1)), wanted)


@pytest.mark.parametrize("name", ["few gains", "one factor"])
def test_the_estimates_error_is_white_and_independent_of_the_channel(name):
    own = own_link(name, csi_error=0.5, path_loss_db=0)
    with computing(own):
        drawn = draw_weighted(own, Mixture(own), 0, 2048)
    error, weights = (drawn.estimate - 0.5**0.5 * drawn.H) / own.channel.rms, drawn.weights.mean(1)
    moments = [(error * each.conj()).real.mean((1, 2)) for each in (error, drawn.H)]
    assert_allclose(np.average(moments, 1, weights), [0.5, 0], atol=0.02)
