"""Draw more often the angles that make a geometric channel bad in more than one direction.

There are two ways. A user's own paths fall close together, and so fade together. Or other users'
paths crowd round that user's. Each block picks one *kernel* for each: a law for the distance on the
grid between a path and the one that attracts it. The first kernel of each kind is uniform.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp

_OWN_KERNELS = 4


class Kernels(NamedTuple):
    """Each kernel is a row of probabilities over the grid, times the grid's size."""

    own: Array
    """A path is attracted by one of the user's earlier paths."""
    own_shares: Array
    crowd: Array
    """A path is attracted by the first path of the chosen user."""
    crowd_shares: Array
    joining: Array
    """For each kernel of `crowd`, the chance that another user takes part."""

    @classmethod
    def of(cls, K: int, Mt: int, paths: int, grid: int, deepest: float) -> "Kernels":
        """The kernels for fades down to `deepest`, which is a ratio of powers."""
        angle = 2 * np.pi * np.arange(grid) / grid
        overlap = np.sinc(Mt * angle / 2 / np.pi) / np.sinc(angle / 2 / np.pi)
        apart = np.maximum(1 - overlap**2, 0)
        sharpest = max(min(5 / max(apart[1 % grid], 1e-30), deepest), 4 * math.sqrt(grid))
        own = 1 / (1 + np.r_[0, np.geomspace(3, sharpest, _OWN_KERNELS)][:, None] * apart) ** 2

        def bunch(concentration: float, loose: float) -> np.ndarray:
            shape = np.exp(concentration * (np.cos(angle) - 1))
            return loose + (1 - loose) * shape / shape.mean()

        beam, drift = (Mt / np.pi) ** 2, 3 / math.sqrt(K * paths)
        crowd = [bunch(0, 1), bunch(2 * beam, 0.25), bunch(beam / 3, 0.15)]
        crowd += [bunch(drift, 0), bunch(2 * drift, 0)]
        kernels = (
            own / own.mean(1, keepdims=True),
            [0.3, *[0.7 / _OWN_KERNELS] * _OWN_KERNELS],
            crowd,
            [0.4, 0.15, 0.15, 0.15, 0.15],
            [1, min(1.5 / K, 0.5), min(3 / K, 0.7), 1, 1],
        )
        return cls._make(np.array(each, np.float32) for each in kernels)

    def draw(self, uniform: Array, plain: Array, user: Array) -> Array:
        """Grid indices ``(K, paths)`` in place of the `plain` ones, round that user."""
        (K, paths), grid = plain.shape, self.own.shape[1]

        def sample(weights: Array, share: Array) -> Array:
            edges = jnp.cumsum(weights)
            return jnp.searchsorted(edges[:-1], share * edges[-1], "right").astype(jnp.int32)

        own, crowd = (
            sample(self.own_shares, uniform[K, 0]),
            sample(self.crowd_shares, uniform[K, -1]),
        )
        steps, mine = sample(self.own[own], uniform[user, :-1]), plain[user]
        for path in range(1, paths):
            earlier = (uniform[K + 1, path] * path).astype(jnp.int32)
            mine = mine.at[path].set(mine[earlier] + steps[path])
        near = mine[0] + sample(self.crowd[crowd], uniform[:K, :-1])
        joins = uniform[:K, -1:] < self.joining[crowd]
        return jnp.where(joins, near, plain).at[user].set(mine) % grid

    def log_ratios(self, indices: Array) -> Array:
        """For each user, the log ratio of these indices had they been drawn round that user."""
        (K, paths), grid = indices.shape, self.own.shape[1]
        earlier = np.tri(paths, k=-1, dtype=np.float32)[1:]
        pulls = self.own[:, (indices[:, 1:, None] - indices[:, None]) % grid]
        own = jnp.log((pulls * earlier).sum(-1) / earlier.sum(-1)).sum(-1)

        joined = jnp.log(self.crowd[:, (indices - indices[:, :1, None]) % grid]).sum(-1)
        joining = self.joining[:, None, None]
        either = jnp.logaddexp(jnp.log1p(-joining), jnp.log(joining) + joined)
        crowd = jnp.where(np.eye(K, dtype=bool), 0, either).sum(-1)
        return logsumexp(own, 0, self.own_shares[:, None]) + logsumexp(
            crowd, 0, self.crowd_shares[:, None]
        )
