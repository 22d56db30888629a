"""`sle_net_ser`, and the search for the least error rate that it is held against."""

import jax
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose
from support import case, column, link, weighted

import slejax
from slejax.reproduce.least_errors import least_errors


def ser(H, s, x, sigma):
    """Of 16QAM in one slot, for an unscaled x."""
    y, own = (np.r_[v.real, v.imag] * 10**0.5 for v in (H @ x, s))
    deviation = sigma * np.linalg.norm(x) * 5**0.5
    low, high = np.where(own < -2, -np.inf, own - 1), np.where(own > 2, np.inf, own + 1)
    right = scipy.special.ndtr((high - y) / deviation) - scipy.special.ndtr((low - y) / deviation)
    return 1 - right.reshape(2, -1).prod(0).mean()


def test_any_scale_power_and_precision_give_one_signal(tmp_path):
    recipe, rng = link(precoders="sle_net_ser").precoders[0].recipe, np.random.default_rng(0)
    weights = jax.tree.map(
        lambda w: w + rng.normal(0, 0.05, w.shape).astype("f4"), recipe.first.weights
    )
    slejax.save_net(tmp_path / "w.npz", slejax.NetParams(weights, **recipe.facts()))
    params, (H, s) = slejax.load_net(tmp_path / "w.npz"), case("16qam", K=5, Mt=4)
    plain = slejax.sle_net_ser(H, s, "16qam", params, 0.03 / 0.99 + 0.01 / 0.99)
    other = slejax.sle_net_ser(H / 1e3, s, "16qam", params, 12e-8, 0.01, path_loss_db=60, power=4)
    assert_allclose(other.x, 2 * plain.x, atol=1e-4)
    single = (each.astype("c8") for each in (H[..., :4, :], s[..., :4]))
    extreme = jax.vmap(slejax.sle_net_ser, (None,) * 4 + (0,))
    out = extreme(*single, "16qam", params, np.float32([1e-12, 1e6]))
    assert_allclose((abs(out.x) ** 2).sum(-1), 1, rtol=1e-4)


@pytest.mark.thorough
def test_it_has_fewer_errors_than_ci_mmse_at_every_snr():
    keys = {"K": 4, "mod": "16qam", "csi_error": 0.01, "snr": "0:10:30", "blocks": 1000, "slots": 4}
    precoders = ["sle_net_ser", "robust_ci_mmse"]
    found = weighted(precoders=precoders, training={"steps": 100}, estimator="importance", **keys)
    ours, theirs = np.reshape(column(found, "ser"), (2, -1))
    assert (ours < 0.95 * theirs).all()


@pytest.mark.thorough
def test_the_limit_is_as_low_as_a_general_search_gets():
    (H,), (s,) = case("16qam", blocks=1, slots=12, K=3, Mt=3)
    found = np.asarray(least_errors(H, s, slejax.modulation("16qam"), 0.02, 0.0))
    rng, best = np.random.default_rng(0), []
    for slot in s:
        starts = np.linalg.solve(H, slot).view(float) * rng.uniform(0, 1.5, (8, 6))

        def rate(x, slot=slot):
            return ser(H, slot, x.view(complex), 0.02**0.5)

        best.append(min(scipy.optimize.minimize(rate, x).fun for x in starts))
    ours = np.mean([ser(H, slot, x, 0.02**0.5) for slot, x in zip(s, found, strict=True)])
    assert ours == pytest.approx(np.mean(best), rel=0.02)
