"""What a network is trained on."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import literal
import models
import networks
import numpy as np
import optax
import pytest
from networks import Ridge, Whole
from numpy.testing import assert_allclose
from support import column, simulate, slow

import slejax

STILL = {"optimizer": optax.sgd(0.0), "steps": 1, "progress": False}
LINKS = {
    "pilots": {"mod": "16qam", "csi_error": 0.1, "pilots": 2, "path_loss_db": [0, 0, 3, 9]},
    "told": {"mod": "16qam", "csi_error": 0.1, "rescale": "block", "channel": "rician"},
    "one_bit": {"mod": "8psk", "transmitter": "one_bit", "channel": "rayleigh"},
}


@pytest.mark.parametrize("name", slow(LINKS, "pilots", "one_bit"))
def test_ser_is_the_error_rate_that_the_simulator_counts(name):
    """320 fresh blocks leave the loss uncertain by about 1%."""
    keys = {"K": 4, "Mt": 8, "snr": 20, "slots": 32, **LINKS[name]}
    params = slejax.train_net(variant=Ridge(), **keys, **STILL)
    (counted,) = column(simulate(precoders="rzf", blocks=2000, **keys), "ser")
    assert np.exp(params.validation_curve[0, 1]) == pytest.approx(counted, rel=0.04)


def test_training_on_ser_finds_the_ridge_of_rzf_and_is_drawn(tmp_path):
    params = slejax.train_net("qpsk", 4, variant=Ridge(0.05), snr=[0, 15], learning_rate=0.05)
    assert 0.5 < 0.05 * np.exp(params.weights["w"]) < 2
    slejax.save_net(tmp_path / "w.npz", params)
    seen, fresh = slejax.plot_training(slejax.load_net(tmp_path / "w.npz")).get_lines()
    assert_allclose(seen.get_xydata(), params.learning_curve)
    assert list(fresh.get_xdata()) == list(range(0, 401, 20))
    assert fresh.get_ydata()[-1] < fresh.get_ydata()[0] - 0.1


@pytest.mark.parametrize("mod", slow(["qpsk", "16qam", "8psk"], "16qam", "8psk"))
def test_it_is_finite_and_learns_where_the_rate_is_below_every_float(mod):
    module = Whole(lambda H, s, w: s @ jnp.linalg.pinv(H).T * jnp.exp(0.1j + 1j * w))
    params = slejax.train_net(mod, 2, Mt=32, channel="rayleigh", variant=module, snr=40, steps=60)
    assert params.validation_curve[-1, 1] < params.validation_curve[0, 1] < -1000
    assert params.weights["w"] == pytest.approx(-0.1, abs=0.02)


@pytest.mark.thorough
def test_one_bit_antennas_pass_a_gradient_on():
    module = Whole(lambda H, s, w: s @ H.conj() * jnp.exp(0.5j + 1j * w))
    keys = {"transmitter": "one_bit", "snr": 0, "learning_rate": 0.02, "steps": 200}
    params = slejax.train_net("qpsk", 2, Mt=16, variant=module, **keys)
    assert params.weights["w"] == pytest.approx(-0.5, abs=0.1)


def test_a_metric_sees_the_signal_the_side_and_the_noise():
    def aim(H, s, x, side, noise_var, key):
        """One user on one antenna receives exp(j w) s at full power."""
        turn = jnp.angle((x * side["mean"] / s).sum())
        return (turn - 5 * noise_var) ** 2 + 0 * jax.random.normal(key)

    module = Whole(lambda H, s, w: s @ H.conj() * jnp.exp(1j * w))
    keys = {"channel": models.told, "snr": 10, "steps": 20, "optimizer": optax.sgd(0.05)}
    params = slejax.train_net("qpsk", 1, variant=module, loss=aim, **keys)
    assert_allclose(params.weights["w"], 0.5 * (1 - 0.9**20), rtol=1e-6)


def test_a_rule_is_told_the_link_and_the_range_of_snrs():
    class Told(nn.Module):
        @nn.compact
        def __call__(self, V, outer, noise_var, csi_error, path_loss_db, side, key):
            told = -10 * jnp.log10(noise_var) + csi_error + path_loss_db[1] + side["index"]
            return jnp.ones(len(V)).at[0].set(told + 0 * self.param("w", nn.initializers.ones, ()))

    keys = {"channel": models.told, "snr": [30, 10], "csi_error": 0.5, "path_loss_db": [0, 6]}
    params = slejax.train_net(
        "qpsk", 2, variant=Told(), loss=lambda o: o[0] / o[1], **keys, **STILL
    )
    assert params.validation_curve[0, 1] == pytest.approx(20 + 0.5 + 6 + 3)


@pytest.mark.thorough
def test_a_rule_and_a_module_of_blocks_can_take_each_others_loss():
    zf = Whole(lambda H, s, w: s @ jnp.linalg.pinv(H).T * (1 + w))
    for loss in ("margin", "ser"):
        both = (
            slejax.train_net(
                "qpsk", 4, Mt=8, variant=v, loss=loss, snr=0, channel="rayleigh", **STILL
            )
            for v in (networks.Linen(), zf)
        )
        rule, block = (params.validation_curve[0, 1] for params in both)
        assert rule == pytest.approx(block, rel=0.01)
    assert np.exp(rule) / 2 == pytest.approx(literal.zf_ber(4, 8, 0), rel=0.1)


def normalised(H, s, w):
    x = s @ H.conj() + w
    return x / jnp.linalg.norm(x, axis=1, keepdims=True)


@pytest.mark.parametrize(
    "change, keys, message",
    [
        (normalised, {}, "normalises its x"),
        pytest.param(lambda H, s, w: w * s, {}, "an x that is 0", marks=pytest.mark.thorough),
        (lambda H, s, w: s.T + w, {}, r"must return x with shape \(32, 4\)"),
        (normalised, {"loss": "margin"}, "move the inner parts"),
        (normalised, {"loss": "ber"}, "loss 'ber'"),
        (normalised, {"loss": lambda H, s, x: x}, "one real number for a block"),
        (normalised, {"loss": models.mismatch}, "names side"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_trained(change, keys, message):
    with pytest.raises(ValueError, match=message):
        slejax.train_net("16qam", 4, variant=Whole(change), steps=20, **keys)
