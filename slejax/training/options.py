"""The options of a training. Those of its link are the studies' too."""

import dataclasses
from typing import Any

from slejax._util import checks, targets
from slejax._util.decibels import parse_for_users, parse_levels
from slejax._util.options import Options, one_of, option, whole, within
from slejax.core.transmitters import TRANSMITTERS
from slejax.link.link import MAX_BLOCK_ENTRIES
from slejax.modem.constellation import modulation, names_code, written
from slejax.net.flax_modules import is_module
from slejax.net.weights import VARIANTS

MAX_LAYERS = 200
OUR_RATE, SER_RATE, YOUR_RATE = 0.05, 0.02, 0.01  # Dense layers can die at the rate of logarithms.


def _given(name: str, value: object) -> Any:
    """An object, which a command gives by its import path or its `_target_`."""
    if isinstance(value, str):
        return targets.imported(name, value)
    return targets.built(name, value, waits=is_module)


def _variant(name: str, value: object) -> Any:
    if isinstance(value, str) and not targets.is_path(value):
        return checks.choice(name, value, VARIANTS)
    if not is_module(module := _given(name, value)):
        raise ValueError(f"{name} must be {', '.join(VARIANTS)} or a Flax module, not {value!r}.")
    return module


def _optimizer(name: str, value: object) -> Any:
    if not hasattr(optimizer := _given(name, value), "init"):
        raise ValueError(f"{name} must be one of Optax's, such as optax.adam(1e-3), not {value!r}.")
    return optimizer


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TrainOptions(Options):
    """Train a network, and write its weights and its learning curve."""

    variant: Any = option(
        "sle_net",
        f"{', '.join(VARIANTS)}, or your Flax module, its class or its import path.",
        _variant,
    )
    mod: Any = option(
        "qpsk",
        "bpsk, qpsk, 8psk to 1024psk; 4qam to 1024qam, with 32qam and 128qam; 16apsk or 32apsk. Or "
        "your own: slejax.modulation(points), its import path, or {points: [[re, im], ...]}.",
        lambda _, value: value if names_code(value) else written(modulation(value)),
    )
    K: int | None = option(
        None, "Users. Unset: a stored channel's own, else 8.", whole(high=checks.MAX_USERS)
    )
    Mt: int | None = option(
        None, "Antennas. Unset: a stored channel's own, else K.", whole(high=checks.MAX_ANTENNAS)
    )
    R: int = option(5, "Layers.", lambda _, layers: checks.whole("layers", layers, high=MAX_LAYERS))

    channel: Any = option(
        "geometric",
        "geometric, rayleigh, rician, file, or your function of (key, K, Mt) by its import path. "
        "In Python also the function itself, a dictionary of name and options, such as "
        "{'name': 'file', 'path': 'H.mat'}, or a (blocks, K, Mt) array.",
    )
    snr: Any = option(
        "0:5:40", "Steps are spread evenly in dB from the lowest to the highest.", parse_levels
    )
    path_loss_db: Any = option(
        0.0,
        "A number, or one for each user. A user's SNR is snr less its path loss, so real losses of "
        "100 dB need an snr above 100.",
        parse_for_users,
    )
    rescale: str | None = option(
        None,
        "slot sends every slot at full power, with a gain that QAM receivers are assumed to know. "
        "block uses one gain a block, and full power on average. Unset: slot, but with pilots "
        "or dfrc block for an ideal transmitter.",
        one_of(["slot", "block"]),
    )
    transmitter: str = option(
        "ideal",
        "ideal, per_antenna, constant_envelope or one_bit. Every signal is fitted to it.",
        one_of(TRANSMITTERS),
    )
    csi_error: float = option(0.0, "ε. The precoder sees √(1 − ε) H + √ε E.", within(0, 1))
    pilots: int = option(
        0,
        "Known slots before each block's data, from which each user learns its gain. With 0 the "
        "users are told the precoder's own.",
        whole(0, MAX_BLOCK_ENTRIES),
    )
    slots: int = option(32, "The symbol vectors in each block.", whole(high=MAX_BLOCK_ENTRIES))

    seed: int = option(0, "Decides every random draw.", whole(0, checks.MAX_SEED))
    steps: int = option(400, "Steps, each as a rule on 16 blocks.", whole(high=10**7))
    loss: Any = option(
        None,
        "margin, the paper's −min(Ω); ser, the logarithm of the symbol error rate; a function of "
        "one slot's factors Ω; or a metric of a block's (H, s, x). Unset: margin for a network "
        "that returns Ω, else ser.",
    )
    learning_rate: float | None = option(
        None,
        f"Adam's first rate, which decays to 0 along a cosine. Unset: {OUR_RATE} for sle_net and "
        f"sle_net_plus, {SER_RATE} for sle_net_ser, and {YOUR_RATE} for yours.",
        checks.positive,
    )
    optimizer: Any = option(
        None, "Any of Optax's, with a learning rate of its own. Unset: Adam.", _optimizer
    )
