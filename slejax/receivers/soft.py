"""The receiver that a study of rates assumes, tuned for each user and block."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from slejax._util import checks, programs, runtime
from slejax.core.blocks import over_blocks
from slejax.core.inputs import check_points
from slejax.core.loops import bounded_vmap, for_any
from slejax.modem.constellation import Modulation, factors_of, labels_of, modulation
from slejax.modem.modulo import fold
from slejax.modem.soft_bits import Factors, checked_noise
from slejax.receivers import tuning
from slejax.receivers.noise_nodes import Samples, samples_of

_DROWNED = 1e8  # Noise that is so many times the signal leaves no rate that float32 could show.


class Tuned(NamedTuple):
    """What :func:`tune_receiver` returns: the last two arguments of :meth:`Modulation.llr`."""

    noise_var: Array
    gain: Array


def _factors(mod: Modulation, modulo: bool, gain: Array | None) -> Factors:
    return factors_of(mod, modulo)._replace(at_gain=gain is not None)


def _divided(factors: Factors, y: Array, gain: Array) -> tuple[Array, Array]:
    """One user's complex block over the gain that it keeps, and that gain's size."""
    size = jnp.maximum(jnp.abs(gain), tuning.size_of(y.real, y.imag) / _DROWNED)
    point = y * jnp.exp(-1j * jnp.angle(gain)) / size
    point = fold(point, factors.base) if factors.base else point
    return tuning.flat(factors, point.real, point.imag), size


def _one_user(
    mod: Modulation, modulo: bool, y: Array, s: Array, noise_var: Array, kept: Array | None
) -> Tuned:
    factors, sigma = _factors(mod, modulo, kept), jnp.sqrt(noise_var)
    if kept is None:
        size = jnp.maximum(tuning.size_of(y.real, y.imag), sigma)
        received = tuning.flat(factors, y.real / size, y.imag / size)
    else:
        received, size = _divided(factors, y, kept)
    samples = samples_of(factors, factors.labels(labels_of(mod, s.real, s.imag)))
    start = tuning.fit(factors, samples, received)
    deviation = jnp.minimum(sigma / size, _DROWNED).astype(jnp.float32)
    a, b = tuning.tune(factors, samples, received, start, deviation).astype(size.dtype)
    if kept is not None:
        return Tuned(size**2 / a, kept)
    deaf = b == 0
    gain = jnp.where(deaf, 0, b / a)
    return Tuned(jnp.where(deaf, 1, gain / a) * size**2, gain * size)


@programs.jit(static=2)
def _tuned(
    mod: Modulation, modulo: bool, y: Array, s: Array, noise_var: Array, gain: Array | None
) -> Tuned:
    def all_blocks(y: Array, s: Array, *numbers: Array) -> Tuned:
        blocks, slots, K = y.shape
        variances, *kept = (jnp.broadcast_to(each, (blocks, 1, K)).ravel() for each in numbers)
        by_user = (each.mT.reshape(-1, slots) for each in (y, s))
        most = tuning.users_at_once(factors_of(mod), slots)
        one_user = functools.partial(_one_user, mod, modulo)
        found = bounded_vmap(one_user, most, *by_user, variances, kept[0] if kept else None)
        return jax.tree.map(lambda each: each.reshape(blocks, 1, K), found)

    y, s = (each.astype(jnp.result_type(y, jnp.complex64)) for each in (y, s))
    inputs = [y, s, jnp.atleast_2d(noise_var).astype(y.real.dtype)]
    inputs += [] if gain is None else [jnp.atleast_2d(gain).astype(y.dtype)]
    return over_blocks(all_blocks, jax.lax.stop_gradient(inputs))


class Streams(NamedTuple):
    """What was drawn for each user of each block, on one leading axis, by factors of symbols."""

    labels: Array
    noise: Array
    samples: Samples


@programs.jit(static=1)
@jax.numpy_rank_promotion("allow")
def streams(mod: Modulation, labels: Array, noise: Array) -> Streams:
    """The streams of the symbols' `labels` and their `noise`, both ``(blocks, K, Ns)``."""
    factors = factors_of(mod)

    def one_user(labels: Array, noise: Array) -> Streams:
        labels, noise = factors.labels(labels), tuning.flat(factors, noise.real, noise.imag)
        return Streams(labels, noise, samples_of(factors, labels))

    return jax.vmap(one_user)(lax.collapse(labels, 0, 2), lax.collapse(noise, 0, 2))


@programs.jit(static=2)
def rates(
    mod: Modulation, modulo: bool, y: Array, gains: Array | None, drawn: Streams, sigma: Array
) -> Array:
    """Each user's bits a slot, ``(blocks, SNRs, K)``, from the noiseless ``(blocks, K, 2, Ns)``.

    The receiver is tuned with the noise averaged out, and scored on noise that it never saw. With
    `gains` ``(blocks, K, SNRs)`` it keeps those, and tunes its variance alone.
    """
    factors = _factors(mod, modulo, gains)

    def one_user(
        y: Array, gains: Array | None, labels: Array, noise: Array, samples: Samples
    ) -> Array:
        def fitted(received: Array, size: Array) -> tuple[Array, Array, tuning.Fit]:
            return received, size, tuning.fit(factors, samples, received)

        size = tuning.size_of(*y)
        for_all = fitted(tuning.flat(factors, *y / size), size) if gains is None else None

        def one_snr(level: tuple[Array, Any]) -> Array:
            received, size, start = for_all or fitted(*_divided(factors, lax.complex(*y), level[1]))
            sigma = jnp.minimum(level[0] / size, _DROWNED).astype(jnp.float32)
            metric = tuning.tune(factors, samples, received, start, sigma)
            # Without a branch around it, XLA would merge the loss with the slicing out of these
            # users, and then not vectorise it.
            return lax.cond(
                for_any(sigma >= 0),
                functools.partial(tuning.loss, factors),
                lambda *_: jnp.float32(jnp.nan),
                *(labels, received + sigma * noise, metric),
            )

        return lax.map(one_snr, (sigma, gains))

    most = tuning.users_at_once(factors, y.shape[-1])
    by_user = jax.tree.map(lambda array: lax.collapse(array, 0, 2), (y, gains))
    nats = bounded_vmap(one_user, most, *by_user, *drawn).astype(float)
    return (
        mod.bits_per_symbol - factors.per_symbol / math.log(2) * nats.reshape(*y.shape[:2], -1).mT
    )


def tune_receiver(
    y: ArrayLike,
    s: ArrayLike,
    mod: str | Modulation,
    noise_var: ArrayLike,
    *,
    gain: ArrayLike | None = None,
    modulo: bool = False,
) -> Tuned:
    """The `noise_var` and `gain` with which :meth:`Modulation.llr` gives each user its best rate.

    Both are ``(..., 1, K)``, so ``mod.llr(y + noise, *tune_receiver(y, s, mod, noise_var))`` is the
    receiver of :func:`simulate_rate`. They are constants for a gradient, since at the best rate
    their change does not matter to first order.

    Args:
        y: What the users receive in a block *without noise*, ``x @ H.mT``: ``(..., Ns, K)``.
        s: The symbols that were sent, ``(..., Ns, K)``.
        noise_var: The variance of the noise that will be added: a number, or ``(..., 1, K)``.
        gain: A gain that the users were told or have learnt, and keep. It may be complex, and has
            the shapes of `noise_var`.
        modulo: Whether they fold, which needs that `gain`. Give it to ``llr`` too.
    """
    mod, variance = modulation(mod), checked_noise(noise_var)
    received, sent = checks.numeric("y", y), checks.numeric("s", s)
    if received.ndim < 2 or not received.size or received.shape[-2:] != sent.shape[-2:]:
        raise ValueError(
            f"y has shape {received.shape} and s has shape {sent.shape}. Both must be "
            "(..., Ns, K), with no empty axis."
        )
    if modulo and gain is None:
        raise ValueError("A modulo folds by the receivers' gain, so give gain too.")
    kept = None if gain is None else checks.numeric("gain", gain)
    numbers = {"noise_var": variance} | ({} if kept is None else {"gain": kept})
    for name, value in numbers.items():
        shape = checks.broadcast_shape(y=received.shape, s=sent.shape, **{name: value.shape})
        if value.shape[-2:-1] not in ((), (1,)) or shape[-1] != received.shape[-1]:
            raise ValueError(
                f"{name} must be a number or (..., 1, K), not {value.shape}: the receiver knows "
                "nothing that changes from slot to slot."
            )
    for name, value in {"y": received, **numbers}.items():
        if not checks.is_traced(value) and not np.isfinite(value).all():
            raise ValueError(f"{name} must be finite.")
    check_points("s", sent, mod)
    with runtime.narrow_scope(received, sent):
        return _tuned(mod, bool(modulo), received, sent, variance, kept)
