"""The precoders that are told of the CSI's error and of the path losses."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from networks import rise
from numpy.testing import assert_allclose
from support import case, column, drawn, each_slot, simulate

import slejax

LOSSES = [0, 3, 6, 10]
LINK = {"csi_error": 0.2, "path_loss_db": LOSSES, "snr": 25, "mod": "16qam", "blocks": 10}
STRENGTH = np.mean(10 ** (np.array(LOSSES) / -10))


@pytest.mark.parametrize("name, rule", [("rzf", literal.zf), ("ci_mmse", literal.ci_opt)])
def test_they_equal_their_equations(name, rule):
    (H, s), function = case("16qam"), getattr(slejax, f"robust_{name}")
    ridge = 4 * (0.1 / 2 + 0.2 * STRENGTH) / 0.8
    x = each_slot(lambda H, s: literal.regularised(rule, H, s, "16qam", ridge), H, s)
    call = functools.partial(function, H, s, "16qam", 0.1, power=2)
    for run in call, jax.jit(call):
        out = run(0.2, path_loss_db=np.array(LOSSES))
        assert_allclose(out.x, 2**0.5 * x / np.linalg.norm(x, axis=-1, keepdims=True), atol=1e-9)
    assert (jax.jit(call)(-0.1).status == slejax.Status.INVALID_INPUT).all()
    for arguments, message in (
        ((1, 0), "tells nothing"),
        ((-1, 0), "from 0"),
        ((0, [1, 2]), "4 users"),
    ):
        with pytest.raises(ValueError, match=message):
            call(arguments[0], path_loss_db=arguments[1])


def test_its_ridge_has_the_least_squared_error():
    H, estimate, s, *_ = drawn(**LINK | {"blocks": 4000, "slots": 8, "channel": "rayleigh"})

    def error(factor):
        out = slejax.robust_rzf(
            estimate, s, "16qam", 0.01, 0.2, path_loss_db=np.add(LOSSES, factor)
        )
        gain = 0.8**0.5 * out.gain[..., None]
        return np.mean(abs(out.x @ H.mT / gain - s) ** 2 + 0.01 / gain**2)

    assert error(0) < min(error(-1.5), error(1.5))


def in_jax(H, s, mod, noise_var, csi_error, path_loss_db):
    strength = (10 ** (path_loss_db[jnp.argsort(abs(H[:, 0]))] / -10)).mean()
    return slejax.rzf(H, s, mod, (noise_var + csi_error * strength) / (1 - csi_error))


@slejax.from_numpy
def in_numpy(H, s, mod, noise_var, csi_error=0.5, path_loss_db=None):
    assert isinstance(path_loss_db, np.ndarray)
    return slejax.robust_rzf(H, s, mod, noise_var, csi_error, path_loss_db=path_loss_db)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_simulator_tells_ours_and_a_users(precision):
    by_hand = functools.partial(slejax.rzf, noise_var=(10**-2.5 + 0.2 * STRENGTH) / 0.8)
    precoders = ["robust_rzf", in_jax, in_numpy, {"by hand": by_hand}, "rzf"]
    *same, plain = column(simulate(precoders=precoders, precision=precision, **LINK), "bit_errors")
    assert len(set(same)) == 1 and same[0] < plain


def test_the_strength_of_stored_channels_counts_as_a_loss():
    H = case("qpsk", blocks=10, Mt=4)[0]
    H /= np.sqrt(np.mean(abs(H) ** 2))
    keys = {"precoders": "robust_rzf", "csi_error": 0.1, "blocks": 10}
    weak = simulate(channel={"name": "array", "data": H / 10, "normalize": "none"}, snr=30, **keys)
    assert column(weak, "bit_errors") == column(simulate(channel=H, snr=10, **keys), "bit_errors")


def told(V, outer, csi_error, path_loss_db):
    return 1 + rise(V, outer) * (csi_error + path_loss_db.repeat(2) / 10)


class Told(nn.Module):
    @nn.compact
    def __call__(self, V, outer, csi_error, path_loss_db):
        idle = 0 * self.param("w", nn.initializers.zeros, ())
        return told(V, outer, csi_error + idle, path_loss_db)


def test_rules_and_networks_are_told_too():
    fixed = slejax.from_rule(lambda V, outer: told(V, outer, 0.2, jnp.array(LOSSES)))
    params = slejax.train_net("16qam", 4, variant=Told(), steps=1)
    precoders = [fixed, slejax.from_rule(told), Told(), {"net": slejax.from_net(Told(), params)}]
    *same, zf = column(simulate(precoders=[*precoders, "zf"], weights=params, **LINK), "bit_errors")
    assert len(set(same)) == 1 and same[0] != zf
