"""All that decides a network's weights, checked."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from slejax._util import runtime, targets
from slejax._util.decibels import check_users
from slejax._util.functions import name_of
from slejax._util.tracing import Trace
from slejax.channels.parsing import parse_channel
from slejax.core.precoder import Precoder
from slejax.custom.probe import Case
from slejax.link.link import Link
from slejax.metrics.parsing import METRICS, Metric, parse_metrics
from slejax.modem.constellation import outer_parts, parse_modulation, written
from slejax.net.flax_modules import Variables
from slejax.net.network import Network, Trial
from slejax.precoders.catalogue import CATALOGUE, describe
from slejax.training.options import OUR_RATE, SER_RATE, YOUR_RATE, TrainOptions

MARGIN, SER = "margin", "ser"
VALIDATION_SHARE = 4  # Of a file's blocks, one in this many is held out.
Loss = str | Metric | Callable[[Array], Array]
"""MARGIN, SER, a metric of a block, or a function of one slot's factors."""


def _loss(value: object) -> Loss:
    found = targets.resolved("loss", value, {MARGIN: MARGIN, SER: SER, **METRICS})
    if isinstance(found, str):
        return found
    if not callable(found):
        raise ValueError(f"loss must be {MARGIN}, {SER} or a function, not {value!r}.")
    try:
        inspect.signature(found).bind("omega")
    except TypeError:
        return parse_metrics(found)[0]
    return found


def one_number(loss: Callable[[Array], Array], omega: Array) -> Array:
    """What a user's function makes of one slot's factors."""
    if (value := jnp.asarray(loss(omega))).shape or jnp.iscomplexobj(value):
        raise ValueError(
            f"loss must return one real number for a slot's factors, but gave {value.dtype} "
            f"of shape {value.shape}."
        )
    return value.astype(omega.dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    """A network, and how it is trained on a link."""

    variant: str | Network
    link: Link
    """It has the training's seed and length of block, and no precoders."""
    layers: int
    steps: int
    loss: Loss
    learning_rate: float | None
    optimizer: Any

    @classmethod
    def of(cls, options: TrainOptions, **of_job: Any) -> "Recipe":
        """Check the options, and read the channel. A job may set further fields of the link."""
        channel, K, Mt = parse_channel(options.channel, options.K, options.Mt)
        check_users("path_loss_db", options.path_loss_db, K)
        given = {k: v for k, v in vars(options).items() if k in Link.__dataclass_fields__}
        given |= {"channel": channel, "K": K, "Mt": Mt, "mod": parse_modulation(options.mod)}
        link = Link(**given | of_job, precoders=(), precision=runtime.best_precision())
        variant, R = options.variant, options.R
        if not isinstance(variant, str):
            variant = Network(variant).sized(K, Mt, R, options.seed)
        is_rule = variant.is_rule if isinstance(variant, Network) else CATALOGUE[variant].inverts
        loss = _loss((MARGIN if is_rule else SER) if options.loss is None else options.loss)
        link = dataclasses.replace(link, rescale=link.rescaling())
        recipe = cls(
            variant, link, R, options.steps, loss, options.learning_rate, options.optimizer
        )
        recipe._check()
        return recipe

    def _check(self) -> None:
        link = self.link
        link.check_length()
        link.check_side(f"The network {self.name!r}", self.precoder.function)
        if isinstance(self.loss, Metric):
            link.check_side(f"The loss {self.loss.name!r}", self.loss.function)
        self.precoder.check_users(link.mod, link.K, link.Mt)
        if (link.channel.available or VALIDATION_SHARE) < VALIDATION_SHARE:
            raise ValueError(f"Training needs at least {VALIDATION_SHARE} blocks of the channel.")
        if self.optimizer and self.learning_rate:
            raise ValueError("An optimizer has its own learning rate. Leave learning_rate out.")
        if self.loss == MARGIN and not (self.is_rule or outer_parts(link.mod).all()):
            raise ValueError(
                f"loss={MARGIN} would let {self.name} move the inner parts of {link.mod.name} "
                f"unseen. Use loss={SER}."
            )
        self.settings  # noqa: B018  It tries the loss and the optimizer.

    @functools.cached_property
    def precoder(self) -> Precoder:
        """The network's record."""
        return CATALOGUE[self.variant] if isinstance(self.variant, str) else describe(self.variant)

    @property
    def name(self) -> str:
        return self.precoder.name

    @property
    def is_rule(self) -> bool:
        """Whether the network returns a slot's factors."""
        return self.precoder.inverts

    @property
    def on_factors(self) -> bool:
        """Whether the loss takes a rule's own factors, so that nothing has to be sent."""
        return self.is_rule and self.loss != SER and not isinstance(self.loss, Metric)

    def needs(self, argument: str) -> bool:
        """Whether the network or the loss names it."""
        in_loss = isinstance(self.loss, Metric) and self.loss.needs(argument)
        return in_loss or self.precoder.needs(argument)

    @property
    def has_noise(self) -> bool:
        """Whether the SNR matters."""
        return self.loss == SER or self.needs("noise_var")

    @functools.cached_property
    def decomposes(self) -> bool:
        """Whether the network calls on LAPACK."""
        own = self.variant
        return isinstance(own, Network) and own.trace(self.trial, self.first).decompositions > 0

    @property
    def rate(self) -> float:
        """Adam's first learning rate."""
        home = "slejax.net" if isinstance(self.variant, str) else self.variant.source.__module__
        usual = OUR_RATE if self.is_rule else SER_RATE
        return self.learning_rate or (usual if home.startswith("slejax.") else YOUR_RATE)

    @property
    def trial(self) -> Trial:
        """The blocks that a user's module is made for."""
        return self.link.trial(self.layers)

    @functools.cached_property
    def first(self) -> Variables:
        """What training starts from."""
        if isinstance(self.variant, Network):
            return self.variant.first_variables(self.trial, self.link.seed)
        from slejax.net.modules import first_weights  # With Flax, slow to import.

        return Variables(first_weights(self.variant, self.layers, self.link.K, self.link.seed), {})

    @functools.cached_property
    def module(self) -> str:
        """The fingerprint of a user's module as training starts. Ours have none."""
        if isinstance(self.variant, str):
            return ""
        return self.variant.code(self.trial, self.first, drawn=True)

    def _known_loss(self) -> str:
        """A user's function is known by its name and its trace."""
        link, loss = self.link, self.loss
        if isinstance(loss, str):
            return loss
        if isinstance(loss, Metric):
            case = Case(link.mod, link.K, link.Mt, 1, link.slots, link.channel.examples)
            return f"{loss.name} {runtime.digest(loss.vetted(case, link.precision).code)[:8]}"
        with runtime.precision_scope(link.precision):
            with_slope = jax.value_and_grad(functools.partial(one_number, loss))
            trace = Trace(with_slope, np.ones(2 * link.K, link.precision))
        trace.require_pure(f"The loss {name_of(loss)!r}")
        return f"{name_of(loss)} {trace.digest[:8]}"

    def _known_optimizer(self) -> str:
        from slejax.training import descent  # With Optax, slow to import.

        with runtime.precision_scope(self.link.precision):
            return f"optax {descent.trace_of(self.optimizer, self.first.weights).digest[:8]}"

    @functools.cached_property
    def settings(self) -> dict[str, Any]:
        """What else decides the weights than a `NetParams` has fields for. The rest is left out."""
        link = self.link
        found: dict[str, Any] = {"loss": self._known_loss(), "R": self.layers, "slots": link.slots}
        found |= {"optimizer": self._known_optimizer()} if self.optimizer else {}
        found |= {} if self.optimizer else {"learning_rate": self.rate}
        found |= {"snr": [min(link.snr), max(link.snr)]} if self.has_noise else {}
        found |= {"csi_error": link.csi_error, "path_loss_db": link.losses}
        found |= own if isinstance(own := written(link.mod), dict) else {}
        if not self.on_factors or "transmitter" in getattr(self.variant, "named", ()):
            found["transmitter"] = link.transmitter
        if not self.on_factors:
            found |= {"rescale": link.rescale, "pilots": link.pilots, "tuned": link.tuned}
        return found

    def facts(self) -> dict[str, Any]:
        """What the weights record of this."""
        link, own_layers = self.link, getattr(getattr(self.variant, "source", None), "layers", None)
        return {
            "variant": self.name,
            "mod": link.mod.name,
            "K": link.K,
            "Mt": link.Mt,
            "layers": own_layers if type(own_layers) is int else self.layers,
            "channel": json.dumps(link.channel.settings(), sort_keys=True),
            "seed": link.seed,
            "steps": self.steps,
            "module": self.module,
            "training": json.dumps(self.settings, sort_keys=True),
        }
