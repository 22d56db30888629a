"""A module that makes a block's signal, and what any module may name."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import models
import networks
import pytest
from networks import Ridge, Whole
from numpy.testing import assert_allclose
from support import case, column, link, simulate

import slejax


def idle(module, **keys):
    """Its first weights, as a training without a step would return them."""
    recipe = link(precoders=module, **keys).precoders[0].recipe
    return slejax.NetParams(recipe.first.weights, **recipe.facts())


def test_it_is_told_each_snr_and_sends_what_a_function_would(tmp_path):
    slejax.save_net(tmp_path / "w.npz", idle(Ridge(), mod="16qam"))
    keys = {"precoders": [Ridge(), "rzf"], "weights": tmp_path / "w.npz", "mod": "16qam"}
    errors = column(simulate(**keys), "bit_errors")
    assert errors[:3] == errors[3:]
    precoder, (H, s) = slejax.from_net(Ridge(), slejax.load_net(tmp_path / "w.npz")), case("16qam")
    ours, wanted = precoder(H, s, "16qam", noise_var=0.3), slejax.rzf(H, s, "16qam", 0.3)
    assert_allclose(ours.x, wanted.x, atol=1e-9)
    assert_allclose(ours.gain, wanted.gain)
    with pytest.raises(TypeError, match="needs noise_var="):
        precoder(H, s, "16qam")
    with pytest.raises(TypeError, match="does not name csi_error"):
        precoder(H, s, "16qam", noise_var=1, csi_error=0)


class Everything(nn.Module):
    @nn.compact
    def __call__(self, H, s, mod, noise_var, key, side, R, transmitter, csi_error, power):
        return everything(H, s, mod, noise_var, key, side, R, transmitter, csi_error, power) * (
            1 + self.param("w", nn.initializers.zeros, ())
        )


def everything(H, s, mod, noise_var, key, side, R, transmitter, csi_error, power):
    numbers = mod.order, noise_var, R, len(transmitter), csi_error, power
    dither = jax.random.normal(key, (len(s), H.shape[1])) * sum(numbers) / 30
    return s @ side["mean"].conj() + dither


def test_it_may_name_all_that_a_function_may():
    keys = {"channel": models.told, "csi_error": 0.5, "transmitter": "per_antenna", "R": 2}
    keys |= {"weights": idle(Everything(), **keys), "snr": [-10, 10]}
    errors = column(simulate(precoders=[Everything(), everything], **keys), "bit_errors")
    assert errors[:2] == errors[2:]
    with pytest.raises(ValueError, match="names side, but the channel"):
        simulate(precoders=Everything())


def test_a_signal_with_a_modulo_reaches_the_receivers():
    module = Whole(lambda H, s, w: (out := slejax.thp(H, s, "qpsk"))._replace(x=out.x * (1 + w)))
    errors = column(simulate(precoders=[module, "thp"], weights=idle(module)), "bit_errors")
    assert errors[:3] == errors[3:]


class Fixed(nn.Module):
    @nn.compact
    def __call__(self, H, s):
        return nn.Dense(len(s))((s @ H.conj()).T).T


def test_a_module_that_mixes_slots_is_trained_on_the_jobs_blocks():
    hidden = Whole(lambda H, s, w: (s + w * s[::-1]) @ H.conj())  # It mixes none at first.
    found = link(precoders=[Fixed(), hidden, Ridge()], slots=10, pilots=2).precoders
    assert [each.recipe.link.length for each in found] == [12, 12, 34]
    with pytest.raises(ValueError, match="trained for slots=10, and do not fit slots=20"):
        slejax.from_net(Fixed(), idle(Fixed(), slots=10))(*case("qpsk", slots=20, Mt=4), "qpsk")


def test_a_signal_that_is_not_finite_is_an_error():
    module = Whole(lambda H, s, w: s @ H.conj() / jnp.where(s[:, :1].real > 0, w, 1))
    with pytest.raises(ValueError, match="'Whole' gave an x that is 0 or not finite, in .* slot"):
        slejax.from_net(module, idle(module))(*case("qpsk"), "qpsk")


def test_a_field_for_the_noise_is_not_left_at_its_default_in_silence():
    class Deaf(networks.Linen):
        noise_var: float = 0.1

    with pytest.warns(UserWarning, match="keeps its field noise_var=0.1 .* name noise_var"):
        link(precoders=Deaf())
    assert link(precoders=Deaf(noise_var=0.2)).precoders[0].recipe


def test_a_module_with_its_own_weights_runs_as_it_is():
    nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)

    class Trained(nnx.Module):
        def __init__(self):
            self.w = nnx.Param(jnp.ones(()))

        def __call__(self, H, s, mod):
            return s @ H.conj() * self.w

    class Fresh(Trained):
        def __call__(self, H, s, *, mod):
            return super().__call__(H, s, mod)

    with pytest.warns(UserWarning, match="runs with the weights that it has"):
        found = link(precoders={"a": Trained(), "b": Trained, "c": Fresh()}).precoders
    assert [bool(each.recipe) for each in found] == [False, True, True]


def test_weights_of_a_changed_module_are_refused():
    params = idle(Ridge())
    with pytest.raises(ValueError, match="has changed since"):
        link(precoders=Ridge(2.0), weights=params)
    assert not link(precoders=Ridge(), weights=params, K=3, slots=7).precoders[0].recipe
