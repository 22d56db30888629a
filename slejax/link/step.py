"""The compiled stages of a simulation: draw, precode, count. Each maps over a chunk of blocks."""

import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax

from slejax import runtime
from slejax.channels.models import complex_normal
from slejax.constellation import Modulation, detect
from slejax.precoders.block import matmul
from slejax.precoders.custom import Precoder, call, scale_to_power
from slejax.precoders.result import Precoded, Status
from slejax.precoders.slots import Slots, least, to_real, total

_SYMBOL_ERROR = 2**16  # Both kinds of error of a slot are summed in one integer.


class Traffic(NamedTuple):
    """What every precoder and SNR shares. All have a leading axis of blocks."""

    H: Array
    estimate: Array
    """The channel as the precoder knows it."""
    s: Array
    labels: Array
    """``(K, Ns)``."""
    noise: Array
    """``(K, Ns)``, of unit variance."""


class Sent(NamedTuple):
    """What the link needs of a precoder's result."""

    x: Array
    gain: Array
    status: Array

    @classmethod
    def of(cls, out: Precoded) -> "Sent":
        return cls(out.x, out.gain, out.status)


class Counts(NamedTuple):
    """One block's outcome."""

    bit_errors: Array
    """For each SNR."""
    symbol_errors: Array
    """For each SNR."""
    flagged: Array
    nonpositive: Array
    """Slots without a positive margin."""
    margin_db: Array
    """The sum over the other slots."""
    least_power: Array
    most_power: Array
    """Both as the precoder returned `x`; 0 where `x` or the gain is unusable."""


def draw(mod: Modulation, slots: int, chunk: tuple[Array, Array], shared: Any) -> Traffic:
    """The symbols, noise and channel estimates of the blocks with those channels and indices."""
    seed, kept, error = shared

    def one(H: Array, index: Array) -> Traffic:
        def key(purpose: runtime.Stream) -> Array:
            return jax.random.fold_in(runtime.stream(seed, purpose), index)

        shape = (len(H), slots)
        bits = jax.random.bits(key(runtime.Stream.SYMBOLS), shape, jnp.uint32)
        labels = (bits & (mod.order - 1)).astype(jnp.int32)
        estimate = kept * H + error * complex_normal(key(runtime.Stream.CSI_ERROR), H.shape)
        s = jnp.asarray(mod.points).at[labels.T].get(mode="promise_in_bounds")
        return Traffic(H, estimate, s, labels, complex_normal(key(runtime.Stream.NOISE), shape))

    return jax.vmap(one)(*chunk)


def precode_ours(function: Precoder, mod: Modulation, chunk: Any, arguments: Any) -> Sent:
    """Run one of the library's precoders, which batch over blocks themselves."""
    return Sent.of(function(*chunk, mod, **arguments))


def precode_theirs(function: Precoder, mod: Modulation, chunk: Any, arguments: Any) -> Sent:
    """Run a user's precoder, which sees one block."""

    def one(H: Array, s: Array) -> Sent:
        out = call(function, H, s, mod, power=1.0, **arguments)
        return Sent.of(out if isinstance(out, Precoded) else scale_to_power(H, s, mod, out, 1.0))

    return jax.vmap(one)(*chunk)


def _one_gain(gain: Array, status: Array) -> tuple[Array, Array]:
    """The factor on each slot's `x`, and the block's gain ``(mean γ⁻²)^(−1/2)``."""
    counted = (status != Status.INFEASIBLE) & (gain > 0)
    smallest = jnp.min(jnp.where(counted, gain, jnp.inf))
    spread = jnp.sum(jnp.where(counted, (smallest / gain) ** 2, 0)) / counted.sum()
    common = jnp.where(counted.any(), smallest * lax.rsqrt(spread), gain.mean())
    return jnp.where(counted, common / gain, 1), common


def _count_block(
    mod: Modulation, rescale: str, sigma: Array, traffic: Traffic, sent: Sent
) -> Counts:
    chex.assert_shape(sent.x, (len(traffic.s), traffic.H.shape[1]))
    slots = Slots.unfactored(traffic.H, traffic.s, mod)
    x, gain = to_real(sent.x.astype(traffic.H.dtype)), sent.gain.astype(sigma.dtype)
    power = total(x * x)
    # Not NaN for an unusable slot: XLA's minimum may drop a NaN.
    power = jnp.where(jnp.isfinite(power + gain) & (gain > 0), power, 0)
    if rescale == "block":
        factor, gain = _one_gain(gain, sent.status)
        x *= factor
    margin = least(slots.received(x))

    y = matmul(slots.block.H, x).reshape(2, 1, *traffic.labels.shape)
    inverse = jnp.where(gain > 0, 1 / gain, 1) if mod.is_qam else 1
    re = (y[0] + sigma[:, None, None] * traffic.noise.real) * inverse
    im = (y[1] + sigma[:, None, None] * traffic.noise.imag) * inverse
    heard = functools.reduce(lambda label, bit: 2 * label + bit, detect(mod, re, im), jnp.int32(0))
    wrong = heard ^ traffic.labels
    errors = lax.population_count(wrong) + jnp.where(wrong != 0, jnp.int32(_SYMBOL_ERROR), 0)
    errors = errors.sum(1, dtype=jnp.int32)
    return Counts(
        bit_errors=(errors % _SYMBOL_ERROR).sum(1, dtype=jnp.int32),
        symbol_errors=(errors // _SYMBOL_ERROR).sum(1, dtype=jnp.int32),
        flagged=(sent.status != Status.OK).sum(),
        nonpositive=(~(margin > 0)).sum(),
        margin_db=20 * jnp.log10(jnp.where(margin > 0, margin, 1)).sum(),
        least_power=power.min(),
        most_power=power.max(),
    )


def count(mod: Modulation, rescale: str, chunk: tuple[Traffic, Sent], sigma: Array) -> Counts:
    """Send `x` through the true channel at every noise level `sigma`, detect, and count."""
    return jax.vmap(functools.partial(_count_block, mod, rescale, sigma))(*chunk)
