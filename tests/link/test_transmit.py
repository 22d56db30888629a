"""The link holds every precoder to its transmitter."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import column, drawn, simulate

import slejax

KEYS = {"mod": "16qam", "Mt": 5, "snr": 20, "blocks": 5}


@pytest.mark.parametrize("transmitter", ["per_antenna", "constant_envelope", "one_bit"])
def test_a_precoder_that_does_not_know_is_fitted_in_the_plain_way(transmitter):
    H, estimate, s, labels, noise = drawn(csi_error=0.1, **KEYS)
    x = s @ np.linalg.pinv(estimate).mT
    gain = 1 / np.abs(x).max(-1, keepdims=True) / 5**0.5
    x = {
        "per_antenna": x * gain,
        "constant_envelope": x / np.abs(x) / 5**0.5,
        "one_bit": (np.sign(x.real) + 1j * np.sign(x.imag)) / 10**0.5,
    }[transmitter]
    fitted = np.abs(np.vecdot(s, x @ estimate.mT).real) / np.vecdot(s, s).real
    y = (x @ H.mT + 0.1 * noise.mT) / (fitted[..., None] * 0.9**0.5)
    wrong = np.abs(y[..., None] - slejax.modulation("16qam").points).argmin(-1) ^ labels.mT
    found = simulate(transmitter=transmitter, precoders="zf", csi_error=0.1, **KEYS)
    assert column(found, "bit_errors") == [np.bitwise_count(wrong).sum()]


def test_a_users_function_is_told_and_held_to_it():
    def signs(H, s, mod, transmitter):
        assert transmitter == "one_bit"
        x = s @ jnp.linalg.pinv(H).T
        return 3 * (jnp.sign(x.real) + 1j * jnp.sign(x.imag))

    precoders = {"zf": "zf", "jax": signs, "numpy": slejax.from_numpy(signs)}
    precoders["cheat"] = lambda H, s, mod, transmitter: slejax.zf(H, s, mod)
    assert (
        len(set(column(simulate(transmitter="one_bit", precoders=precoders, **KEYS), "ber"))) == 1
    )


def test_one_gain_a_block_is_refused():
    with pytest.raises(ValueError, match="Use rescale=slot"):
        simulate(transmitter="one_bit", rescale="block")


def test_squid_keeps_its_own_gain():
    H, _, s, labels, noise = drawn(**KEYS)
    out = slejax.squid(H, s, "16qam", 0.01)
    y = np.asarray((out.x @ H.mT + 0.1 * noise.mT) / out.gain[..., None])
    wrong = np.abs(y[..., None] - slejax.modulation("16qam").points).argmin(-1) != labels.mT
    found = simulate(transmitter="one_bit", precoders="squid", **KEYS)
    assert column(found, "symbol_errors") == [wrong.sum()]


@pytest.mark.thorough
@pytest.mark.parametrize("estimator", ["count", "importance"])
def test_one_bit_rates_at_16_by_64(estimator):
    """ZF's and C2PO's are counts from the simulators of Christoph Studer's group, at 6 dB.

    Our receivers remove no phase, which costs C2PO 12% there.
    """
    keys = {"K": 16, "Mt": 64, "channel": "rayleigh", "snr": 6, "blocks": 64, "slots": 16}
    precoders = ["zf", "c2po", "squid", "ci_constrained"]
    results = simulate(transmitter="one_bit", estimator=estimator, precoders=precoders, **keys)
    for row, wanted in zip(results.rows, [3.8352e-2, 1.12 * 1.2305e-2], strict=False):
        assert_allclose(row["ber"], wanted, atol=row["ber_high"] - row["ber_low"])
    assert column(results, "ber") == sorted(column(results, "ber"), reverse=True)
