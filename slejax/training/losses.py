"""The loss of some weights on a batch: from a rule's own factors, or through the whole link."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax._util import draws
from slejax.core.factoring import to_real
from slejax.core.precoder import Precoder
from slejax.core.signal import Signal, as_signal
from slejax.core.slot import Coupling, Slot
from slejax.core.status import Status
from slejax.core.transmitters import DISCRETE
from slejax.custom.rules import moves_inner_parts
from slejax.link.blocks import Blocks
from slejax.link.link import Link
from slejax.link.transmit import all_slots, fitted
from slejax.metrics.parsing import Metric
from slejax.modem.constellation import has_levels
from slejax.modem.parts import Split
from slejax.net.flax_modules import Variables
from slejax.net.network import Network
from slejax.net.precoders import factors
from slejax.net.weights import NetParams
from slejax.precoders.running import vmapped
from slejax.precoders.vetting import with_options
from slejax.receivers.log_rate import log_ser
from slejax.receivers.pilots import pilot_points
from slejax.receivers.receiver import receive, turned_back
from slejax.training.batches import Batch, Couplings, unit_of
from slejax.training.recipe import MARGIN, SER, Recipe, one_number


class Report(NamedTuple):
    """The loss, and whether there was each kind of fault. Over some steps, their means."""

    loss: Any = 0.0
    moved_inner_parts: Any = 0.0
    bad_factors: Any = 0.0
    bad_signal: Any = 0.0
    normalised: Any = 0.0
    """Whether the size of `x` says nothing, where the receivers' gain has to come from it."""
    bad_gradient: Any = 0.0


Objective = Callable[[Any, Any, Batch], Report]
"""From the weights, a pool's couplings and one batch."""


def _of_factors(loss: Any, omega: Array) -> Array:
    # The gradient of min looks for equal entries, and finds none if XLA computes Ω anew and
    # rounds it differently.
    return -omega[omega.argmin()] if loss == MARGIN else one_number(loss, omega)


def _each_slot(
    of_slot: Callable[..., Any], slots: int, pool: Couplings, batch: Batch
) -> tuple[Array, Any]:
    """The mean of ``of_slot(V, outer, own)[0]``, and all of its second results."""

    def one(G: Array, s: Array, own: Any) -> Any:
        e, _, outer = pool.split.parts(s)
        return of_slot(Coupling(G, e), outer, own)

    s = pool.points[draws.leading(batch.labels, pool.G.shape[1] // 2, slots).mT]
    values, rest = jax.vmap(jax.vmap(one, (None, 0, None)))(pool.G[batch.places], s, batch.own)
    return jnp.where(pool.usable[batch.places, None], values, 0).mean(), rest


@dataclasses.dataclass(frozen=True)
class Papers:
    """The paper's loss (53), ``−mean(min Ω_fin)``, for a rule of ours. Its program can be kept."""

    variant: str
    slots: int

    def __call__(self, weights: Any, pool: Couplings, batch: Batch) -> Report:
        def of_slot(V: Coupling, outer: Array, _: object) -> tuple[Array, None]:
            # With Ω ≥ 1 its least entry is almost always a constant 1, so the power steers.
            omega = factors(self.variant, V, outer, weights)
            return omega.min() * lax.rsqrt((omega * (V @ omega)).sum()), None

        return Report(-_each_slot(of_slot, self.slots, pool, batch)[0])


def _on_factors(recipe: Recipe, weights: Any, pool: Couplings, batch: Batch) -> Report:
    """The same for any rule, and any function of its factors."""
    offered = recipe.trial.offered() | recipe.link.told() | {"noise_var": batch.noise_var}

    def of_slot(V: Coupling, outer: Array, own: Any) -> tuple[Array, Any]:
        if isinstance(recipe.variant, Network):
            arrays = Variables(weights, recipe.first.constants)
            omega = recipe.variant.factors(V.matrix() * pool.unit**2, outer, arrays, offered | own)
        else:
            omega = factors(recipe.variant, V, outer, weights)
        value = _of_factors(recipe.loss, omega * lax.rsqrt((omega * (V @ omega)).sum()))
        return value, (moves_inner_parts(omega, outer), ~jnp.isfinite(omega).all())

    value, (moved, bad) = _each_slot(of_slot, recipe.link.slots, pool, batch)
    return Report(value, moved.any(), bad.any())


def _log_ser(link: Link, drawn: Blocks, signal: Signal, sigma: Array) -> Array:
    def one_block(block: Blocks, signal: Signal) -> tuple[Array, Array]:
        y, gain, _ = receive(link.mod, block.H, block.s, signal, block.pilots)
        if block.pilots:
            gain = gain[:, :1] + block.pilots.error(sigma)
        elif link.tuned and not signal.modulo:  # Much as if each such symbol were a pilot.
            known = jnp.where(jnp.isin(block.s, pilot_points(link.mod)), block.s, 0).T
            fit = (y[0] * known.real + y[1] * known.imag).sum(1) / (abs(known) ** 2 + 1e-9).sum(1)
            gain = jnp.where(fit > 0, fit, 1)[:, None]
        y, gain = turned_back(y, gain)
        return y, jnp.broadcast_to(gain, y.shape[1:])

    y, gain = jax.vmap(one_block, out_axes=(1, 0))(drawn, signal)
    return log_ser(link.mod, signal.modulo, drawn.labels, y, gain, sigma)


def _sent(recipe: Recipe, precoder: Precoder, batch: Batch) -> tuple[Signal, Report]:
    """What leaves the antennas, by the simulator's own steps, and the network's faults."""
    link, drawn = recipe.link, batch.drawn
    assert drawn
    s, noise = (
        all_slots(drawn),
        {"noise_var": batch.noise_var} if precoder.needs("noise_var") else {},
    )
    if precoder.batched:
        out = precoder.function(drawn.estimate, s, link.mod, **noise)
    else:
        out = vmapped(precoder, link.mod, link.transmitter)(drawn.estimate, s, noise, batch.own)
    report, meant = Report(bad_signal=(out.status == Status.INVALID_OUTPUT).any()), as_signal(out)
    needs_size = has_levels(link.mod) and link.transmitter not in DISCRETE
    if needs_size and not (recipe.is_rule or link.learns_gains or isinstance(out, Signal)):
        sizes = (out.gain**-2).mean(1)
        report = report._replace(normalised=jnp.ptp(sizes) < 1e-5 * sizes.mean())
    signal = fitted(link, precoder, drawn, s, meant)
    if link.transmitter == "one_bit":  # A sign has no slope, so the gradient passes it by.
        signal = signal._replace(x=signal.x + (meant.x - lax.stop_gradient(meant.x)))
    return signal, report


def _on_link(recipe: Recipe, first: NetParams, weights: Any, _: None, batch: Batch) -> Report:
    link, loss, drawn = recipe.link, recipe.loss, batch.drawn
    assert drawn
    precoder = with_options(recipe.precoder, link.told(), recipe.layers)
    precoder = precoder.given(params=dataclasses.replace(first, weights=weights))
    signal, report = _sent(recipe, precoder._replace(in_turn=recipe.decomposes), batch)
    if loss == SER:
        return report._replace(loss=_log_ser(link, drawn, signal, jnp.sqrt(batch.noise_var)))

    def of_slot(H: Array, s: Array, x: Array) -> Array:
        omega = Slot.unfactored(H, s, Split.of(link.mod, link.precision)).received(to_real(x))
        return _of_factors(loss, omega * unit_of(link))

    def of_block(block: tuple[Any, ...]) -> Array:
        H, s, x, own = block
        if not isinstance(loss, Metric):
            return jax.vmap(of_slot, (None, 0, 0))(H, s, x).mean()
        key = {"key": jax.random.split(own["key"])[1]} if "key" in own else {}  # Not the network's.
        return loss.of_block(link.mod, H, s, x, {"noise_var": batch.noise_var, **own, **key})

    values = lax.map(of_block, (drawn.H, drawn.s, signal.x[:, link.pilots :], batch.own))
    return report._replace(loss=values.mean())


def objective(recipe: Recipe, first: NetParams) -> Objective:
    """The recipe's loss. `first` are the parameters that training starts from."""
    if isinstance(recipe.variant, str) and recipe.on_factors and recipe.loss == MARGIN:
        return Papers(recipe.variant, recipe.link.slots)
    if recipe.on_factors:
        return functools.partial(_on_factors, recipe)
    return functools.partial(_on_link, recipe, first)
