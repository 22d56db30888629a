"""A gain for each user, the modulo and pilots, against a receiver that is written out in NumPy."""

import functools

import draws
import jax
import jax.numpy as jnp
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import case, column, drawn, interrupted, shared, simulate, slow, table, weighted

import slejax
from slejax import Signal

pytestmark = pytest.mark.filterwarnings("error:.*symbols arrive")
KEYS = {"mod": "16qam", "Mt": 5, "snr": 20, "blocks": 12, "slots": 40}
IMPAIRED = {"csi_error": 0.01, "path_loss_db": [0, 0, 2, 4]}


def zf_columns(H, s, mod):
    W = jnp.linalg.pinv(H)
    size = jnp.linalg.norm(W, axis=0)
    return Signal(s / size @ W.T, gain=1 / size)


def turned(H, s, mod):
    gain = jnp.exp(1j * jnp.arange(len(H))) * (1 + abs(H[:, 0]))
    return Signal(gain * s @ jnp.linalg.pinv(H).T, gain)


@slejax.from_numpy
def own_thp(H, s, mod):
    return Signal(*literal.thp(H, s, mod.name), modulo=True)


def wrapped_vp(H, s, mod):
    out = jax.jit(slejax.vp, static_argnums=2)(H, s, mod)
    return out._replace(x=3 * out.x, gain=3 * out.gain)


def sent(precoder, H, s, mod):
    """The x and gains of all blocks, with each slot at full power."""
    function = getattr(slejax, precoder) if isinstance(precoder, str) else precoder
    outs = [function(*block, slejax.modulation(mod)) for block in zip(H, s, strict=True)]
    x, modulo = np.array([out.x for out in outs]), getattr(outs[0], "modulo", False)
    gain = [out.gain if isinstance(out, Signal) else out.gain[:, None] for out in outs]
    size = np.linalg.norm(x, axis=-1, keepdims=True)
    return x / size, np.array([np.broadcast_to(g, s.shape[1:]) for g in gain]) / size, modulo


def evened(x, gain, pilots=0):
    level = np.sqrt(np.mean(abs(gain) ** 2, -1, keepdims=True))
    factor = np.mean(level[:, pilots:] ** -2, 1, keepdims=True) ** -0.5 / level
    return x * factor, gain * factor


def bit_errors(point, labels, mod, modulo):
    point = literal.fold(point, literal.modulo_base(mod)) if modulo else point
    wrong = np.abs(point[..., None] - slejax.modulation(mod).points).argmin(-1) ^ labels.mT
    return np.bitwise_count(wrong).sum()


@pytest.mark.parametrize(
    "precoder, keys",
    [
        (zf_columns, IMPAIRED),
        (zf_columns, {"rescale": "block"}),
        (turned, {"mod": "8psk"}),
        (own_thp, IMPAIRED | {"mod": "qpsk", "snr": 12}),
        ("thp", {"rescale": "block"}),
        (wrapped_vp, IMPAIRED),
        ("vp", {"mod": "64qam", "precision": "float32"}),
    ],
)
def test_a_receiver_divides_by_its_own_gain_and_folds(precoder, keys):
    keys = KEYS | keys
    H, estimate, s, labels, noise = drawn(**keys)
    x, gain, modulo = sent(precoder, estimate, s, keys["mod"])
    x, gain = evened(x, gain) if "rescale" in keys else (x, gain)
    y = x @ H.mT + 10 ** (-keys["snr"] / 20) * noise.mT
    wanted = bit_errors(
        y / gain / (1 - keys.get("csi_error", 0)) ** 0.5, labels, keys["mod"], modulo
    )
    assert column(simulate(precoders=precoder, **keys), "bit_errors") == [wanted] != [0]


@pytest.mark.parametrize("transmitter", ["per_antenna", "one_bit"])
def test_a_real_transmitter_keeps_the_users_proportions_and_the_modulos_aim(transmitter):
    H, _, s, labels, noise = drawn(**(keys := KEYS | {"Mt": 24, "snr": 10}))
    x, gain, _ = sent("thp", H, s, "16qam")
    aim, fitted = x @ H.mT, (np.sign(x.real) + 1j * np.sign(x.imag)) / 48**0.5
    if transmitter == "per_antenna":
        fitted = x / abs(x).max(-1, keepdims=True) / 24**0.5
    gain *= (np.vecdot(aim, fitted @ H.mT) / np.vecdot(aim, aim)).real[..., None]
    wanted = bit_errors((fitted @ H.mT + 10**-0.5 * noise.mT) / gain, labels, "16qam", True)
    found = simulate(precoders="thp", transmitter=transmitter, **keys)
    assert column(found, "bit_errors") == [wanted]


@pytest.mark.parametrize(
    "precoder, keys",
    [
        ("ci_opt", IMPAIRED),
        ("zf", {"mod": "8psk", "rescale": "slot"}),
        ("ci_blp", {"slots": 8, "snr": 15}),
        (turned, {}),
        ("thp", IMPAIRED),
        (wrapped_vp, {"mod": "qpsk", "snr": 8}),
    ],
)
def test_users_learn_their_gains_from_pilots(precoder, keys):
    keys = KEYS | keys
    (H, estimate, data, labels, noise), mod = drawn(**keys), keys["mod"]
    pilots, their_noise = draws.pilots(3, 4, keys["blocks"], mod)
    x, gain, modulo = sent(precoder, estimate, np.concatenate([pilots, data], 1), mod)
    if modulo:
        x[:, :3] = gain[:, :3] * pilots @ np.linalg.pinv(estimate).mT
    x = x if "rescale" in keys else evened(x, gain, 3)[0]
    assert_allclose(np.mean(np.linalg.norm(x[:, 3:], axis=-1) ** 2, 1), 1)
    y = x @ H.mT + 10 ** (-keys["snr"] / 20) * np.concatenate([their_noise, noise.mT], 1)
    learnt = (y[:, :3] * pilots.conj()).sum(1) / (abs(pilots) ** 2).sum(1)
    (row,) = simulate(precoders=precoder, pilots=3, **keys).rows
    assert row["bit_errors"] == bit_errors(y[:, 3:] / learnt[:, None], labels, mod, modulo) > 0
    assert row["rescale"] == keys.get("rescale", "block")
    assert row["bits"] == data.size * slejax.modulation(mod).bits_per_symbol


def test_with_pilots_a_precoder_may_be_normalised_and_state_no_gain():
    def bare(H, s, mod):
        return zf_columns(H, s, mod).x

    with pytest.raises(ValueError, match=r"by \d+% of the distance.*gain.*modulo.*pilots"):
        simulate(precoders=bare, **KEYS)
    errors = column(simulate(precoders=[bare, zf_columns], pilots=4, **KEYS), "bit_errors")
    assert errors[0] == errors[1]


def unannounced_thp(H, s, mod):
    x, gains = literal.thp(np.asarray(H), np.asarray(s), mod.name)
    return x @ H.T / gains @ np.linalg.pinv(H).T


def shrunk(H, s, mod):
    return Signal(0.83 * s @ jnp.linalg.pinv(H).T)


@pytest.mark.parametrize(
    "precoder, keys, message",
    [
        (shrunk, {}, "by (3[5-9]|4[01])% .* 0.83 times"),  # 0.17 × 0.71 / 0.32, on a few slots.
        (unannounced_thp, {"Mt": 4}, r"by \d{3}% "),
        (unannounced_thp, {"Mt": 4, "pilots": 4}, "best gain for each user"),
        (lambda H, s, mod: slejax.vp(H, s, mod)._replace(modulo=False), {"Mt": 4}, r"by \d{3}% "),
        (lambda H, s, mod: Signal(slejax.vp(H, s, mod).x, modulo=True), {"mod": "qpsk"}, "by"),
    ],
)
def test_symbols_that_miss_get_a_warning_with_the_three_remedies(precoder, keys, message):
    with pytest.warns(UserWarning, match=f"{message}.*gain.*modulo=True.*pilots"):
        simulate(precoders=precoder, **KEYS | keys)


def with_fields(**fields):
    return lambda H, s, mod: zf_columns(H, s, mod)._replace(**fields)


@pytest.mark.parametrize(
    "precoder, keys, message",
    [
        ("thp", {"mod": "8psk"}, "square grid"),
        (with_fields(modulo=True), {"mod": "8psk"}, "square grid"),
        ("vp", {"pilots": 2, "rescale": "slot"}, "each slot's exact gain"),
        (own_thp, {"pilots": 2, "transmitter": "per_antenna"}, "each slot's exact gain"),
        (with_fields(modulo=True, gain=9), {"pilots": 2}, "must state its gain even with pilots"),
        (with_fields(modulo=jnp.array(True)), {}, "plain True or False"),
        (with_fields(gain=jnp.ones(3)), {}, r"shape \(3,\), which must broadcast"),
        (with_fields(gain="1"), {}, "array of numbers"),
        (with_fields(gain=jnp.arange(4)), {"mod": "qpsk"}, "not finite, or has zero power"),
        (with_fields(gain=np.nan), {}, "not finite, or has zero power"),
        (lambda H, s, mod: Signal(*slejax.zf(H, s, mod)[0:4:3]), {"slots": 4}, r"is \(Ns, 1\)"),
        ("zf", {"pilots": -1}, "pilots must be"),
        ("zf", {"pilots": 2**24}, r"slots \+ pilots"),
        ("ci_blp", {"pilots": 30}, "up to 64 slots"),
    ],
)
def test_what_has_no_meaning_is_refused(precoder, keys, message):
    with pytest.raises(ValueError, match=message):
        simulate(precoders=precoder, **KEYS | keys)


def test_the_modulo_is_part_of_what_a_precoder_is(tmp_path):
    def with_modulo(modulo):
        return {"mine": lambda H, s, mod: zf_columns(H, s, mod)._replace(modulo=modulo)}

    keys = KEYS | {"snr": 10}
    plain = simulate(precoders=with_modulo(False), out=tmp_path, **keys)
    assert simulate(precoders=with_modulo(True), **keys).rows[0]["ber"] > plain.rows[0]["ber"]
    with pytest.raises(ValueError, match="has changed"):
        simulate(precoders=with_modulo(True), out=tmp_path, **keys)


def test_a_signal_leaves_the_host_inside_jit_too():
    H, s = case("16qam")
    out, wanted = jax.jit(functools.partial(own_thp, mod="16qam"))(H, s), slejax.thp(H, s, "16qam")
    assert out.modulo is True
    assert_allclose(np.c_[out.x, out.gain], np.c_[wanted.x, wanted.gain], atol=1e-9)
    fickle = slejax.from_numpy(lambda H, s, mod: Signal(s @ H.conj(), 1, H[0, 0].real > 0))
    with pytest.raises(ValueError, match="same modulo for every block"):
        fickle(H, s, "16qam")


@pytest.mark.parametrize("precoder", [slejax.thp, slejax.vp, turned])
def test_the_least_power_gives_the_weakest_user_its_target(precoder):
    H, s = case("16qam")
    out = slejax.min_power(H, s, "16qam", targets := np.arange(4), precoder=precoder)
    point = np.asarray(out.x @ H.mT / out.gain)
    assert_allclose(literal.fold(point, literal.modulo_base("16qam")), s, atol=1e-9)
    assert_allclose((abs(out.gain) / 10 ** (targets / 20)).min(-1), 1)
    assert out.modulo is (precoder is not turned) and not out.status.any()
    (row,) = slejax.simulate_power(K=4, target_db=3, precoders=precoder, **keys_of_power()).rows
    H, _, s, *_ = drawn(**keys_of_power())
    gains = abs(sent(precoder, H, s, "16qam")[1]).min(-1)
    assert_allclose(row["power_db"], 3 + np.mean(10 * np.log10(np.mean(gains**-2, 1))))


def keys_of_power():
    return {"mod": "16qam", "blocks": 12, "slots": 40, "progress": False}


@pytest.mark.parametrize("estimator", ["count", "importance"])
def test_it_resumes(estimator, tmp_path, small_chunks):
    keys = {"K": 2, "snr": 20, "blocks": 700, "slots": 8, "pilots": 2, "estimator": estimator}
    keys["precoders"] = ["vp", zf_columns]
    with interrupted(after=1):
        simulate(**keys, out=tmp_path)
    assert slejax.load_results(tmp_path).rows[0]["state"] == "partial"
    assert simulate(**keys, out=tmp_path).rows == simulate(**keys).rows
    with pytest.raises(ValueError, match="pilots"):
        simulate(**keys | {"pilots": 3}, out=tmp_path)


ESTIMATES = {
    "rayleigh": {"channel": "rayleigh", "mod": "16qam", "pilots": 1, **IMPAIRED, "csi_error": 0.05},
    "geometric": {"mod": "8psk", "pilots": 2, "csi_error": 0.05, "precoders": [turned, "ci_opt"]},
    "told": {"mod": "qpsk", "snr": [-5, 5, 10], "precoders": ["thp", "vp", turned], **IMPAIRED},
}


@pytest.mark.parametrize("name", slow(ESTIMATES, "geometric", "told"))
def test_the_two_estimators_agree(name):
    keys = {"Mt": 6, "snr": [10, 30], "slots": 16, "precoders": ["zf", "thp"]} | ESTIMATES[name]
    counted = simulate(blocks=30_000, **keys)
    for row, other in zip(
        weighted(target_width=0.05, estimator="importance", **keys | {"blocks": 20_000}).rows,
        counted.rows,
        strict=True,
    ):
        both = sum(each["ber_high"] - each["ber_low"] for each in (row, other)) / 2
        assert abs(row["ber"] - other["ber"]) < both < 0.1 * other["ber"]
        assert_allclose(row["ser"], other["ser"], rtol=both / other["ber"])


def test_deep_errors_that_need_a_rare_noise_in_the_pilots():
    """The rates are exact, from docs/measure/true_rates.py. A told gain gives a ninth of them."""
    keys = {"K": 1, "Mt": 4, "channel": "rayleigh", "snr": [20, 40], "estimator": "importance"}
    results = weighted(**keys, precoders="zf", pilots=1, slots=16)
    assert_allclose(column(results, "ber"), [1.840e-7, 2.072e-15], rtol=0.15)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name, keys",
    [
        ("thp", {"precoders": "thp"}),
        ("vp", {"precoders": "vp"}),
        ("zf_columns", {"precoders": zf_columns}),
        (
            "zf csi_error=0.02 pilots=8 slots=32",
            {"precoders": "zf", "Mt": 8, "csi_error": 0.02, "pilots": 8, "slots": 32},
        ),
    ],
)
def test_the_reference_rates(name, keys):
    wanted = [row for row in table(shared("link_errors.csv")) if row["case"] == name]
    keys |= {"snr": [float(row["snr_db"]) for row in wanted], "estimator": "importance"}
    rows = weighted(mod="16qam", channel="rayleigh", target_width=0.06, **keys).rows
    for row, other in zip(rows, wanted, strict=True):
        both = (row["ber_high"] - row["ber_low"]) / 2 / row["ber"] + float(other["half_width"])
        assert_allclose(row["ber"], float(other["value"]), rtol=both)
