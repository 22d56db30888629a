"""Fixed values of the noise that stand for all others while a receiver is tuned.

Random noise would not do: a receiver that is fitted to a block's few hundred draws loses about a
hundredth of a bit. Here each sample gets one node of a golden-ratio lattice, and the samples of one
label get a run of consecutive nodes, which is evenly spread by itself.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

from slejax.modem.soft_bits import Factors

_FEWEST, _BANDS = 256, 4
_WIDER = 1.5


class Samples(NamedTuple):
    """One user's block, with a *sample* for each factor of each symbol. Short blocks repeat."""

    labels: Array
    points: Array
    nodes: Array
    """The points and the nodes are ``(coordinates, samples)``, for a complex variance of 1."""
    weights: Array
    wide_weights: Array

    def widened(self, where: Array) -> "Samples":
        """The samples with nodes that reach further into the tails, and are weighted back."""
        weights = jnp.where(where, self.wide_weights, self.weights)
        return self._replace(nodes=self.nodes * jnp.where(where, _WIDER, 1), weights=weights)


def repeated(samples: Array) -> Array:
    """The samples, repeated until there are enough on the last axis."""
    return jnp.tile(samples, math.ceil(_FEWEST / samples.shape[-1]))


def _lattice(coordinates: int, size: int) -> np.ndarray:
    """Nodes for real noise of variance 1 in each coordinate."""
    golden = np.arange(size) * (math.sqrt(5) - 1) / 2 % 1
    if coordinates == 1:
        return np.asarray(scipy.special.ndtri((golden.argsort().argsort() + 0.5) / size))[None]
    radius, angle = np.sqrt(-2 * np.log((np.arange(size) + 0.5) / size)), 2 * np.pi * golden
    return radius * np.stack([np.cos(angle), np.sin(angle)])


def samples_of(factors: Factors, labels: Array) -> Samples:
    """The samples for a user's labels of factors, in the order of their flattened coordinates.

    On an axis every level counts alike, as it does in the long run. Otherwise the receiver would
    learn which levels this block happens to favour, which is information that it was never sent.
    """
    labels = repeated(labels)
    points = jnp.asarray(factors.points, jnp.float32)[:, labels]
    nodes = jnp.asarray(_lattice(len(points), len(labels)), jnp.float32)
    if factors.are_axes:
        nodes = nodes.at[:, labels.argsort()].set(nodes, unique_indices=True)
        weights = 1 / jnp.bincount(labels, length=factors.order).astype(jnp.float32)[labels]
    else:  # Turned with the symbol, all nodes serve every point of a ring.
        turned = lax.complex(*nodes) * jnp.sign(lax.complex(*points))
        nodes, weights = jnp.stack([turned.real, turned.imag]), jnp.ones_like(nodes[0])
    if factors.shape:  # Up to four rings, or bands of sizes, stand for the levels.
        sizes = np.hypot(*factors.points).round(6)
        bands = np.searchsorted(np.sort(sizes), sizes) * _BANDS // len(sizes)
        own, shares = jnp.asarray(bands)[labels], np.bincount(bands, minlength=_BANDS)
        weights = (shares / jnp.bincount(own, length=_BANDS))[own].astype(jnp.float32)
    wide = weights * jnp.exp((1 - _WIDER**2) / 2 * (nodes**2).sum(0))
    nodes *= math.sqrt(0.5)
    return Samples(labels, points, nodes, weights / weights.sum(), wide / wide.sum())
