"""The errors that a chunk of weighted blocks stands for."""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from slejax.constellation import Modulation
from slejax.core.factoring import to_real
from slejax.link.counted_errors import Counts, receive, summed
from slejax.link.importance.drawing import Weighted
from slejax.link.importance.tails import Landed, expected_errors
from slejax.link.precoding import Sent


@functools.partial(jax.jit, static_argnums=(0, 1))
@jax.numpy_rank_promotion("allow")
def _land(mod: Modulation, rescale: str, blocks: Weighted, sent: Sent) -> tuple[Landed, Array]:
    def one(block: Weighted, sent: Sent) -> tuple[Landed, Array]:
        y, gain, margin = receive(mod, rescale, block.H, block.s, sent)
        return Landed.of(mod, y, to_real(block.s.T).reshape(y.shape), gain), margin

    landed, margin = jax.vmap(one)(blocks, sent)
    # With the slots of all blocks on one axis, XLA vectorises the tails.
    return Landed._make(jnp.moveaxis(a, 0, -2).reshape(*a.shape[1:-1], -1) for a in landed), margin


@jax.jit
def _weigh(errors: tuple[Array, Array], status: Array, margin: Array, weights: Array) -> Counts:
    bits, symbols = (
        (each.reshape(-1, *weights.shape) * weights[None]).sum(-1).T for each in errors
    )
    return jax.vmap(summed)(bits, symbols, status, margin, weights)


def score(
    mod: Modulation, rescale: str, blocks: Weighted, sent: Sent, sigma: Array, by_user: bool
) -> Counts:
    """The weighted mean outcome of each block at every noise level `sigma`."""
    landed, margin = _land(mod, rescale, blocks, sent)
    return _weigh(expected_errors(mod, landed, sigma, by_user), sent.status, margin, blocks.weights)
