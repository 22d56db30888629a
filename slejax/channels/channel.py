"""The first part of a link: where each block's channel comes from."""

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from slejax._util import draws


class Channel(abc.ABC):
    """A model or a store of channels. Only `draw` has to be written."""

    trajectory: int = 1
    """How many consecutive blocks make one independent draw."""
    available: int | None = None
    """How many blocks there are, if they are stored."""
    rms: float = 1.0
    """The size of a typical entry."""
    paths: int = 0
    """How many paths make a user's channel, if it is a sum of paths."""
    factor_shape: tuple[int, ...] | None = None
    """The shape of its factor, if it is a function that returns `GaussianRows`."""
    examples: Sequence[tuple[np.ndarray, Any]] = ()
    """If it has sides, two fixed blocks with theirs, on which users' functions are tried."""

    @abc.abstractmethod
    def draw(self, key: Array, first: int, count: int, K: int, Mt: int) -> Array | np.ndarray:
        """The `count` blocks from index `first`, as ``(count, K, Mt)``.

        A block follows from the key and its index alone. A model draws in pure JAX, and its
        `first` may be traced.
        """

    def with_side(self, key: Array, first: int, count: int, K: int, Mt: int) -> tuple[Any, Any]:
        """Those blocks, and what the channel tells of each besides."""
        return self.draw(key, first, count, K, Mt), None

    def gains_a_user(self, Mt: int) -> int:
        """How many Gaussian numbers it takes to make a user's row."""
        return min(self.factor_shape[1] if self.factor_shape else self.paths or Mt, Mt)

    def settings(self) -> dict[str, Any]:
        """The `name` and all else that identifies these channels in results, as plain data."""
        return {"name": getattr(self, "name", type(self).__name__), **vars(self)}

    def written(self) -> Any:
        """The value of the `channel` option that gives these channels again."""
        return self.settings()

    def indices(self, first: int, count: int) -> np.ndarray:
        """The numbers from which the symbols and the noise of those blocks follow."""
        return draws.span(first, count)

    def uncorrelated(self) -> "Channel":
        """A channel of the same law, with each block drawn afresh if that is possible."""
        return self

    def describe(self) -> str:
        """What a run should tell its user about these channels, if anything."""
        return ""
