"""The options of a training, and the recipe that they ask for."""

import dataclasses
import functools
import json
from collections.abc import Callable
from typing import Any

from jax import Array

from slejax._util import checks, options, targets
from slejax.channels.channel import Channel
from slejax.channels.parsing import parse_channel
from slejax.core.inputs import too_many_users
from slejax.modem.constellation import Modulation, modulation
from slejax.net.flax_modules import Variables, is_module
from slejax.net.network import Network
from slejax.net.weights import VARIANTS

MAX_LAYERS = 200
BATCH_BLOCKS, BATCH_SLOTS = 16, 32
VALIDATION_SHARE = 4  # One block in this many is held out.
_OUR_RATE, _YOUR_RATE = 0.05, 0.01  # Ours are logarithms. Dense layers can die at their rate.


def _given(name: str, value: object) -> Any:
    """An object, which a command gives by its import path or its `_target_`."""
    if isinstance(value, str):
        return targets.imported(name, value)
    return targets.built(name, value, waits=is_module)


def _variant(name: str, value: object) -> str | Network:
    if isinstance(value, str) and not targets.is_path(value):
        return checks.choice(name, value, VARIANTS)
    if not is_module(module := _given(name, value)):
        raise ValueError(
            f"{name} must be {', '.join(VARIANTS)} or a Flax module of (V, outer), not {value!r}."
        )
    return Network(module)


def _loss(name: str, value: object) -> Callable[[Array], Array]:
    if not callable(loss := _given(name, value)):
        raise ValueError(f"{name} must be a function of one slot's factors, not {value!r}.")
    return loss


def _optimizer(name: str, value: object) -> Any:
    if not hasattr(optimizer := _given(name, value), "init"):
        raise ValueError(f"{name} must be one of Optax's, such as optax.adam(1e-3), not {value!r}.")
    return optimizer


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TrainOptions(options.Options):
    """Train a network, and write its weights and its learning curve."""

    variant: Any = options.option(
        "sle_net",
        "sle_net, sle_net_plus, or your Flax module, its class or its import path.",
        _variant,
    )
    mod: str | Modulation = options.option(
        "qpsk", "qpsk, 8psk to 1024psk, or 4qam to 1024qam.", lambda _, name: modulation(name).name
    )
    K: int | None = options.option(
        None, "Users. Unset: a stored channel's own, else 8.", options.whole(high=checks.MAX_USERS)
    )
    Mt: int | None = options.option(
        None,
        "Antennas. Unset: a stored channel's own, else K.",
        options.whole(high=checks.MAX_ANTENNAS),
    )
    channel: Any = options.option(
        "geometric",
        "geometric, rayleigh, rician, file, or your function of (key, K, Mt) by its import path. "
        "In Python also the function itself, a dictionary of name and options, such as "
        "{'name': 'file', 'path': 'H.mat'}, or a (blocks, K, Mt) array.",
    )
    R: int = options.option(
        5, "Layers.", lambda _, layers: checks.whole("layers", layers, high=MAX_LAYERS)
    )
    seed: int = options.option(0, "Decides every random draw.", options.whole(0, checks.MAX_SEED))
    steps: int = options.option(
        400,
        f"Steps, each on {BATCH_BLOCKS} blocks of {BATCH_SLOTS} slots.",
        options.whole(high=10**7),
    )
    learning_rate: float | None = options.option(
        None,
        f"Adam's first rate, which decays to 0 along a cosine. Unset: {_OUR_RATE} for our "
        f"networks, and {_YOUR_RATE} for yours.",
        checks.positive,
    )
    loss: Any = options.option(
        None, "A function of one slot's factors Ω at unit power. Unset: −min(Ω).", _loss
    )
    optimizer: Any = options.option(
        None, "Any of Optax's, with a learning rate of its own. Unset: Adam.", _optimizer
    )

    def recipe(self) -> "Recipe":
        """Check the options against each other, and read the channel."""
        (channel, K, Mt), variant = parse_channel(self.channel, self.K, self.Mt), self.variant
        if isinstance(variant, Network):
            variant = variant.sized(K, Mt, self.R, self.seed)
            was_made = variant.given is variant.source
            if was_made and self.R not in (TrainOptions.R, getattr(variant.source, "layers", None)):
                raise ValueError(
                    f"layers={self.R} cannot change a module that is already made. Give it to "
                    f"{variant.__name__} itself, or pass the class."
                )
        if Mt < K:
            raise too_many_users(_name(variant), K, Mt)
        if (channel.available or VALIDATION_SHARE) < VALIDATION_SHARE:
            raise ValueError(f"Training needs at least {VALIDATION_SHARE} blocks of the channel.")
        if self.optimizer and self.learning_rate:
            raise ValueError("An optimizer has its own learning rate. Leave learning_rate out.")
        rest = self.R, self.seed, self.steps, self.learning_rate, self.loss, self.optimizer
        return Recipe(variant, modulation(self.mod), channel, K, Mt, *rest)


def _name(variant: str | Network) -> str:
    return variant if isinstance(variant, str) else variant.__name__


@dataclasses.dataclass(frozen=True)
class Recipe:
    """Everything that decides a network's weights."""

    variant: str | Network
    mod: Modulation
    channel: Channel
    K: int
    Mt: int
    layers: int
    seed: int = TrainOptions.seed
    steps: int = TrainOptions.steps
    learning_rate: float | None = None
    loss: Callable[[Array], Array] | None = None
    optimizer: Any = None

    @property
    def name(self) -> str:
        return _name(self.variant)

    @property
    def rate(self) -> float:
        """Adam's first learning rate."""
        home = "slejax.net" if isinstance(self.variant, str) else self.variant.source.__module__
        return self.learning_rate or (_OUR_RATE if home.startswith("slejax.") else _YOUR_RATE)

    @functools.cached_property
    def first(self) -> Variables:
        """What training starts from."""
        if isinstance(self.variant, Network):
            return self.variant.first_variables(self.K, self.seed)
        from slejax.net.modules import first_weights  # With Flax, slow to import.

        return Variables(first_weights(self.variant, self.layers, self.K), {})

    @functools.cached_property
    def module(self) -> str:
        """The fingerprint of a user's module as training starts. Ours have none."""
        if isinstance(self.variant, str):
            return ""
        return self.variant.code(self.K, self.first, drawn=True)

    def facts(self) -> dict[str, Any]:
        """What the weights record of this."""
        own_layers = getattr(getattr(self.variant, "source", None), "layers", None)
        return {
            "variant": self.name,
            "mod": self.mod.name,
            "K": self.K,
            "Mt": self.Mt,
            "layers": own_layers if type(own_layers) is int else self.layers,
            "channel": json.dumps(self.channel.settings(), sort_keys=True),
            "seed": self.seed,
            "steps": self.steps,
            "module": self.module,
        }
